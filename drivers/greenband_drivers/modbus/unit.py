"""Putting requests to one Modbus unit until it answers. TCP and RTU differ in how they tell whose reply is whose."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

from greenband_drivers.driver import Patience
from greenband_drivers.lines.frames import Frame
from greenband_drivers.lines.line import Line
from greenband_drivers.modbus import wire
from greenband_drivers.modbus.messages import Refusal, Reply, Request

_NOT_NOW = (Refusal.ACKNOWLEDGE, Refusal.DEVICE_BUSY, Refusal.GATEWAY_PATH_UNAVAILABLE)
_BUSY_PAUSE_S = 0.2
_REPLY_OVERHEAD_BYTES = 8


class Exchange(NamedTuple):
    request: Request
    reply: Reply
    repeated: bool  # the request was sent more than once


class Unit(ABC):
    def __init__(self, line: Line, drop: int, patience: Patience) -> None:
        self.where = f"{line.where} unit {drop}"
        self._line, self._drop, self._patience = line, drop, patience

    @abstractmethod
    async def ask(self, choices: Iterator[Request]) -> Exchange:
        """Make one of these requests, any of which would do, and by preference the first. Raises DriverError."""

    def close(self) -> None:
        self._line.leave(self._drop)

    async def _persist(self, request: Request, encode: Callable[[Frame], bytes], number: int = 0) -> Exchange:
        """Every copy is the same, so a late reply to one copy answers the next."""
        sent = encode(Frame(self._drop, wire.encode_request(request), number))
        reply_bytes = _REPLY_OVERHEAD_BYTES + (0 if request.registers else 2 * request.size)

        def answer_in(frame: Frame) -> Reply | None:
            reply = wire.decode_reply(frame.payload) if frame.number == number else None
            return reply if reply and reply.fits(request) else None

        async def attempt() -> Reply:
            reply = await self._line.ask(self._drop, sent, answer_in, self._patience.timeout_s, reply_bytes)
            if reply.refusal in _NOT_NOW:
                await asyncio.sleep(_BUSY_PAUSE_S)
            if reply.refusal in (*_NOT_NOW, Refusal.GATEWAY_TARGET_FAILED_TO_RESPOND):
                raise ConnectionError(reply.reason)
            return reply

        return Exchange(request, *await self._patience.persist(attempt, self.where, "the address and the unit id"))
