"""Overlaps: a lamp that is green with any of its phases, and stays green from one of them into the next."""

from collections.abc import Mapping
from dataclasses import dataclass

from greenband_simulator.objects.database import Database
from greenband_simulator.unit.clock import NEVER
from greenband_simulator.unit.monitor import phases_in


@dataclass(slots=True)
class _Green:
    parent: int  # the last of its phases to be green
    alone_since_ms: int | None = None


class Overlaps:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._greens: dict[int, _Green] = {}
        self._yellow_ends_ms: dict[int, int] = {}
        self.clear_ms = 0  # no phase may start before this: an overlap has had to clear after its phase did

    @property
    def green(self) -> frozenset[int]:
        return frozenset(self._greens)

    @property
    def yellow(self) -> frozenset[int]:
        return frozenset(self._yellow_ends_ms)

    @property
    def next_ms(self) -> int:
        return min(self._yellow_ends_ms.values(), default=NEVER)

    def follow(self, now_ms: int, greens: int, coming_ms: Mapping[int, int]) -> bool:
        """`coming_ms` has the phases that are sure to be next, and when. Returns whether any lamp changed."""
        before = self.green, self.yellow
        for number, included in self._database.overlaps.items():
            if parents := greens & included:
                self._greens[number] = _Green(max(phases_in(parents), key=self._clearance_ms))
                self._yellow_ends_ms.pop(number, None)
            elif green := self._greens.get(number):
                green.alone_since_ms = green.alone_since_ms or now_ms
                cleared_ms = green.alone_since_ms + self._clearance_ms(green.parent)
                if not any(coming_ms.get(phase, NEVER) <= cleared_ms for phase in phases_in(included)):
                    self._clear(number, now_ms)
        for number in self._greens.keys() - self._database.overlaps.keys():
            self._clear(number, now_ms)
        self._yellow_ends_ms = {number: ms for number, ms in self._yellow_ends_ms.items() if ms > now_ms}
        return before != (self.green, self.yellow)

    @property
    def in_use(self) -> bool:
        return bool(self._database.overlaps or self._greens or self._yellow_ends_ms)

    def _clear(self, number: int, now_ms: int) -> None:
        green = self._greens.pop(number)
        self._yellow_ends_ms[number] = now_ms + self._database.clearance_ms(green.parent)[0]
        if green.alone_since_ms != now_ms:
            self.clear_ms = max(self.clear_ms, now_ms + self._clearance_ms(green.parent))

    def _clearance_ms(self, phase: int) -> int:
        return sum(self._database.clearance_ms(phase))
