"""SNMP's other carrier: one drop of a serial line."""

from collections.abc import Callable

from greenband_drivers.channel import Answer
from greenband_drivers.lines.frames import Frame
from greenband_drivers.lines.line import Line
from greenband_drivers.ntcip import pmpp


class PmppChannel:
    def __init__(self, line: Line, drop: int) -> None:
        self.where = f"{line.where} drop {drop}"
        self._line, self._drop = line, drop

    async def ask(self, request: bytes, answer_in: Callable[[bytes], Answer | None], timeout_s: float) -> Answer:
        sent = pmpp.encode(Frame(self._drop, request))
        reply_bytes = len(sent) * 3 // 2  # a reply repeats the request, with the values filled in
        return await self._line.ask(self._drop, sent, lambda frame: answer_in(frame.payload), timeout_s, reply_bytes)

    def close(self) -> None:
        self._line.leave(self._drop)
