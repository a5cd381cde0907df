"""Modbus TCP, whose replies carry their request's number."""

import random
from collections.abc import Iterator

from greenband_drivers.driver import Patience
from greenband_drivers.lines.line import Line
from greenband_drivers.modbus import wire
from greenband_drivers.modbus.messages import Request
from greenband_drivers.modbus.unit import Exchange, Unit

_MOST_NUMBER = 0xFFFF


class TcpUnit(Unit):
    def __init__(self, line: Line, drop: int, patience: Patience) -> None:
        super().__init__(line, drop, patience)
        self._number = random.randrange(_MOST_NUMBER)  # so that a reply to an earlier driver is not taken

    async def ask(self, choices: Iterator[Request]) -> Exchange:
        self._number = self._number % _MOST_NUMBER + 1
        return await self._persist(next(choices), wire.encode_tcp, self._number)
