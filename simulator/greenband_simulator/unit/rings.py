"""The rings: each times green, yellow and all-red for one phase after another, and all cross a barrier together.

Whoever directs the rings chooses the phases and asks for a time to end each green. Minimum green and the clearances
are timed here, whatever is asked.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from greenband_simulator.objects.database import Database
from greenband_simulator.unit.clock import NEVER
from greenband_simulator.unit.transitions import ForceOffs

# RESTING is green in place of a clearance; WAITING is at the barrier, in red or still resting.
_GREEN, _YELLOW, _ALL_RED, _RESTING, _WAITING = range(5)


class Director(Protocol):
    def leading_phase(self, ring: int) -> int:
        """The phase that this ring, counted from 0, would serve first after the barrier, or 0 for none."""

    def cross_barrier(self, now_ms: int) -> ForceOffs:
        """The next barrier group. With no phases in it, the rings wait in red until they are hurried."""


@dataclass(slots=True)
class _Ring:
    number: int
    state: int = _WAITING
    until_ms: int = NEVER
    phase: int = 0
    min_green_end_ms: int = 0
    red_ms: int = 0
    turns: list[tuple[int, int]] = field(default_factory=list)


class Rings:
    def __init__(
        self, database: Database, director: Director, start_ms: int, show: Callable[[int, int, int], None]
    ) -> None:
        """`show` gets the time and the green and yellow lamps, as masks with phase 1 in bit 0, at each change."""
        self._database, self._director, self._show = database, director, show
        self._rings = [_Ring(number) for number in range(database.max_rings)]
        self.now_ms = self._next_ms = start_ms
        self.greens = self.yellows = 0

    def run_to(self, end_ms: int) -> None:
        while self._next_ms <= end_ms:
            self.now_ms = now_ms = self._next_ms
            before = self.greens, self.yellows
            waiting = True
            for ring in self._rings:
                while ring.until_ms <= now_ms:
                    self._step(ring)
                waiting = waiting and ring.state == _WAITING
            if waiting:
                self._cross_barrier()
            self._next_ms = min([ring.until_ms for ring in self._rings])
            if before != (self.greens, self.yellows):
                self._show(now_ms, self.greens, self.yellows)
        self.now_ms = max(self.now_ms, end_ms)

    def hurry(self) -> None:
        """Go to the barrier as soon as minimum greens and clearances allow, skipping the phases not yet served."""
        for ring in self._rings:
            ring.turns.clear()
            if ring.state in (_GREEN, _RESTING):
                ring.until_ms = max(self.now_ms, ring.min_green_end_ms)
        self._next_ms = self.now_ms

    def _step(self, ring: _Ring) -> None:
        if ring.state == _GREEN:
            if not ring.turns and self._director.leading_phase(ring.number) == ring.phase:
                ring.state = _RESTING
                ring.until_ms += sum(self._database.clearance_ms(ring.phase))
            else:
                self._end_green(ring)
        elif ring.state == _YELLOW:
            self.yellows &= ~(1 << ring.phase - 1)
            ring.state, ring.until_ms = _ALL_RED, self.now_ms + ring.red_ms
        else:
            if ring.state == _ALL_RED:
                ring.phase = 0
            self._serve_next(ring)

    def _end_green(self, ring: _Ring) -> None:
        yellow_ms, ring.red_ms = self._database.clearance_ms(ring.phase)
        self.greens &= ~(1 << ring.phase - 1)
        if yellow_ms:
            self.yellows |= 1 << ring.phase - 1
            ring.state, ring.until_ms = _YELLOW, self.now_ms + yellow_ms
        else:
            ring.state, ring.until_ms = _ALL_RED, self.now_ms + ring.red_ms

    def _serve_next(self, ring: _Ring) -> None:
        if not ring.turns:
            ring.state, ring.until_ms = _WAITING, NEVER
            return
        phase, force_off_ms = ring.turns.pop(0)
        if phase != ring.phase:
            ring.phase, ring.min_green_end_ms = phase, self.now_ms + self._database.min_green_ms(phase)
            self.greens |= 1 << phase - 1
        ring.state, ring.until_ms = _GREEN, max(force_off_ms, ring.min_green_end_ms)

    def _cross_barrier(self) -> None:
        # A phase may have rested in green for a turn that has since been called off. It clears before anything starts.
        unwanted = [r for r in self._rings if r.phase and r.phase != self._director.leading_phase(r.number)]
        for ring in unwanted:
            self._end_green(ring)
        if not unwanted:
            for ring, turns in zip(self._rings, self._director.cross_barrier(self.now_ms), strict=True):
                ring.turns = turns
                self._serve_next(ring)
