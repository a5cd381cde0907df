"""Modbus RTU, whose replies do not say which request they answer.

A reply shows only its unit and its shape, and no amount of waiting proves that a late one will not still come. But a
unit answers in order. Once it has answered a request of one shape, it has finished with every earlier request of
another. So the ledger lists the shapes that may still come, and a request is sent only when its own is not listed.
To clear the list we read a landmark: a few registers, of a count that is not listed, whose values are thrown away.

An exception shows only its function, so a landmark is also read after any request that may yet draw one.

As a second guard, which does not rest on order, a shape that has lost a reply is avoided for some minutes, where a
read can be made longer to change it.
"""

import asyncio
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from greenband_drivers.driver import Patience, RefusedError
from greenband_drivers.lines.line import Line
from greenband_drivers.modbus import wire
from greenband_drivers.modbus.messages import Request, Shape
from greenband_drivers.modbus.unit import Exchange, Unit

_AVOID_S = 600


@dataclass
class Ledger:
    """What one unit may still send. It outlives any one driver."""

    shapes: list[Shape] = field(default_factory=list)  # two at most, besides that of `landmark`
    landmark: Request | None = None  # asked for, and not yet answered
    settled: bool = False  # no exception can still come. At first nothing is known
    avoid_until_loop_s: dict[Shape, float] = field(default_factory=dict)
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)


class RtuUnit(Unit):
    def __init__(self, line: Line, drop: int, patience: Patience, ledger: Ledger, landmarks: Sequence[Request]) -> None:
        """There are three landmarks, of different shapes."""
        super().__init__(line, drop, patience)
        self._ledger, self._landmarks = ledger, landmarks

    async def ask(self, choices: Iterator[Request]) -> Exchange:
        ledger = self._ledger
        async with ledger.turn:
            first = next(choices)
            request = next(filter(self._distinct, itertools.chain([first], choices)), first)
            while not ledger.settled or request.shape in ledger.shapes:
                await self._read_landmark(request.shape)
            ledger.settled = False
            ledger.shapes.append(request.shape)
            exchange = await self._send(request)
            if exchange.reply.refusal is None:
                ledger.shapes = [request.shape]  # a second copy of the reply may follow
                ledger.settled = not (request.registers and exchange.repeated)  # a write may be refused the second time
            return exchange

    def _distinct(self, request: Request) -> bool:
        return request.shape not in self._ledger.shapes and request.shape not in self._ledger.avoid_until_loop_s

    async def _read_landmark(self, next_shape: Shape) -> None:
        ledger = self._ledger
        ledger.settled = False
        if ledger.landmark is None:
            free = [landmark for landmark in self._landmarks if landmark.shape not in ledger.shapes]
            ledger.landmark = min(free, key=lambda mark: (mark.shape == next_shape, not self._distinct(mark)))
        for _ in range(1 + self._patience.attempts):  # an exception may be left over from an earlier request
            reply = (await self._send(ledger.landmark)).reply
            if reply.refusal is None:
                ledger.shapes, ledger.landmark, ledger.settled = [reply.shape], None, True
                return
        raise RefusedError(f"it refused to give register {ledger.landmark.address}: {reply.reason}; check the map")

    async def _send(self, request: Request) -> Exchange:
        exchange = None
        try:
            exchange = await self._persist(request, wire.encode_rtu)
        finally:
            now_s = asyncio.get_running_loop().time()
            avoided = {shape: end_s for shape, end_s in self._ledger.avoid_until_loop_s.items() if end_s > now_s}
            if exchange is None or exchange.repeated:
                avoided[request.shape] = now_s + _AVOID_S
            self._ledger.avoid_until_loop_s = avoided
        return exchange
