"""The rings: each times green, yellow and all-red for one phase after another, and all cross a barrier together.

A green is *done* once it has had its minimum and its crossing, and has gapped out or met its force-off. It then ends
only if there is somewhere to go: a later phase of its ring that is called, or the barrier. The barrier is crossed when
every ring is done, and leads to the first group that has a call. With no call elsewhere, the greens rest.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from greenband_simulator.objects.database import Database
from greenband_simulator.unit.calls import Calls
from greenband_simulator.unit.clock import NEVER
from greenband_simulator.unit.legs import Leg, Turn
from greenband_simulator.unit.overlaps import Overlaps
from greenband_simulator.unit.watching import Watcher

_GREEN, _YELLOW, _ALL_RED, _RED = range(4)


class Director(Protocol):
    def legs_ahead(self, crossing_ms: int, held_until_ms: int) -> Iterator[Leg]:
        """The legs of one cycle from the next barrier, if it is crossed at `crossing_ms`.

        Minimums and crossings hold the rings on this side of it until `held_until_ms`.
        """

    def enter(self, skipped: int, crossing_ms: int, held_until_ms: int) -> Leg:
        """Move on to one of those legs."""


class _Way(NamedTuple):
    """Where the rings go at the barrier."""

    skipped: int  # barrier groups
    rest_until_ms: int
    phases: tuple[int, ...]  # the first in each ring, or 0


@dataclass(slots=True)
class _Ring:
    state: int = _RED
    turn: Turn | None = None  # until its all-red ends
    until_ms: int = NEVER  # the end of a yellow or an all-red
    walk_end_ms: int = 0
    least_end_ms: int = 0  # of its green
    latest_end_ms: int = 0  # running free, never, until somebody has to wait
    clearance_ms: int = 0
    red_ms: int = 0
    turns: list[Turn] = field(default_factory=list)  # yet to come on this side of the barrier
    next: Turn | None = None  # chosen as the last green ended, and served even if its call goes away

    @property
    def green_phase(self) -> int:
        return self.turn.phase if self.turn and self.state == _GREEN else 0


class Rings:
    def __init__(
        self, database: Database, calls: Calls, director: Director, start_ms: int, show: Callable[[], None]
    ) -> None:
        """`show` is called at each change of the lamps. They are masks, with phase 1 in bit 0."""
        self._database, self._calls, self._director, self._show = database, calls, director, show
        self._rings = [_Ring() for _ in range(database.max_rings)]
        self.overlaps = Overlaps(database)
        self.now_ms = self._next_ms = self._leg_end_ms = self._hurried_until_ms = start_ms
        self.greens = self.yellows = 0
        self.watchers: Sequence[Watcher] = ()
        self._way: _Way | None = None  # fixed once a green has ended for it
        self._rest_until_ms = NEVER
        calls.forget_greens(start_ms)

    @property
    def walks(self) -> int:
        return sum(1 << r.green_phase - 1 for r in self._rings if r.green_phase and self.now_ms < r.walk_end_ms)

    def run_to(self, end_ms: int) -> None:
        while self._next_ms <= end_ms:
            self.now_ms = self._next_ms
            before = self.greens, self.yellows
            overlaps_changed = self._follow_overlaps()
            while sum(map(self._step, self._rings)) or self._approach_barrier() or self._start_maximums():
                pass
            overlaps_changed |= self._follow_overlaps()
            self._next_ms = self._next_event_ms()
            if overlaps_changed or before != (self.greens, self.yellows):
                self._show()
        self.now_ms = max(self.now_ms, end_ms)

    def wake(self) -> None:
        """A call or a setting has changed."""
        self._next_ms = self.now_ms

    def reconsider(self) -> None:
        """What lies beyond the barrier has changed."""
        self._way = None
        self.wake()

    def hurry(self) -> None:
        """Go to the barrier as soon as minimum greens and clearances allow, skipping the phases not yet served."""
        self._leg_end_ms = self._hurried_until_ms = now_ms = self.now_ms
        for ring in self._rings:
            ring.turns, ring.next, ring.latest_end_ms = [], None, now_ms
            if ring.state == _GREEN:  # one that stays green is given the time of its clearance too
                self._hurried_until_ms = max(self._hurried_until_ms, max(now_ms, ring.least_end_ms) + ring.clearance_ms)
        self.reconsider()

    def _step(self, ring: _Ring) -> bool:
        """Make the ring's next change on this side of the barrier, if one is due."""
        now_ms = self.now_ms
        if ring.state == _GREEN:
            if not (ring.turns and self._done_ms(ring) <= now_ms and self._choose_next(ring)):
                return False
            self._end_green(ring)
        elif ring.state == _RED:
            if now_ms < self.overlaps.clear_ms or not (turn := ring.next or self._choose_next(ring)):
                return False
            self._start(ring, turn)
        elif now_ms < ring.until_ms:
            return False
        elif ring.state == _YELLOW and ring.turn:
            self.yellows &= ~(1 << ring.turn.phase - 1)
            ring.state, ring.until_ms = _ALL_RED, now_ms + ring.red_ms
            for watcher in self.watchers:
                watcher.yellow_ends(ring.turn.phase, ring.red_ms)
        else:
            for watcher in self.watchers:
                if ring.turn and ring.red_ms:
                    watcher.red_clearance_ends(ring.turn.phase)
            ring.state, ring.turn, ring.until_ms = _RED, None, NEVER
        return True

    def _done_ms(self, ring: _Ring) -> int:
        assert ring.turn
        return max(ring.least_end_ms, min(ring.latest_end_ms, self._calls.extended_until_ms(ring.turn)))

    def _choose_next(self, ring: _Ring) -> Turn | None:
        clearing_ms = ring.clearance_ms if ring.state == _GREEN else 0
        for index, turn in enumerate(ring.turns):
            if self._calls.wants(turn, clearing_ms):
                ring.next, ring.turns = turn, ring.turns[index + 1 :]
                self._hold_barrier(turn, self.now_ms + clearing_ms + self._database.service(turn.phase).min_green_ms)
                return turn
        return None

    def _start(self, ring: _Ring, turn: Turn) -> None:
        """A phase that is green already carries on, and owes no second minimum."""
        now_ms, service = self.now_ms, self._database.service(turn.phase)
        if ring.green_phase != turn.phase:
            ring.least_end_ms = now_ms + service.min_green_ms
            self.greens |= 1 << turn.phase - 1
            for watcher in self.watchers:
                watcher.green_starts(turn.phase)
        if self._calls.serve(turn, now_ms):
            ring.walk_end_ms = now_ms + service.walk_ms
            ring.least_end_ms = max(ring.least_end_ms, now_ms + service.crossing_ms)
        ring.state, ring.turn, ring.next = _GREEN, turn, None
        ring.latest_end_ms = NEVER if turn.force_off_ms == NEVER else min(turn.force_off_ms, now_ms + turn.longest_ms)
        ring.clearance_ms = sum(self._database.clearance_ms(turn.phase))
        self._hold_barrier(turn, ring.least_end_ms)

    def _hold_barrier(self, turn: Turn, green_end_ms: int) -> None:
        """While one ring overruns, the others wait for it in green."""
        self._leg_end_ms = max(self._leg_end_ms, green_end_ms + sum(self._database.clearance_ms(turn.phase)))

    def _start_maximums(self) -> bool:
        """Running free, a maximum counts from the first call that has to wait. Returns whether any started."""
        waiting = [(r, r.turn) for r in self._rings if r.turn and r.latest_end_ms == NEVER and not r.turn.held]
        if not (waiting and self._is_opposed()):
            return False
        for ring, turn in waiting:
            ring.latest_end_ms = self.now_ms + turn.longest_ms
        return True

    def _is_opposed(self) -> bool:
        legs = list(self._director.legs_ahead(self.now_ms, self.now_ms))
        if self._walk_is_due() or any(leg.rest_until_ms < NEVER for leg in legs):
            return True
        turns = (turn for leg in legs for turns in leg.rings for turn in turns)
        return any(self._calls.wants(turn, 0) for turn in turns if not self.greens >> turn.phase - 1 & 1)

    def _walk_is_due(self) -> bool:
        """A pedestrian waits beside a green that has begun already."""
        return any(ring.green_phase in self._calls.pedestrians_since_ms for ring in self._rings)

    def _end_green(self, ring: _Ring) -> None:
        phase = ring.green_phase
        for watcher in self.watchers:
            assert ring.turn
            watcher.green_ends(ring.turn, ring.latest_end_ms)
        yellow_ms, ring.red_ms = self._database.clearance_ms(phase)
        self._calls.end(phase, self.now_ms)
        self.greens &= ~(1 << phase - 1)
        self.yellows |= 1 << phase - 1
        ring.state, ring.until_ms = _YELLOW, self.now_ms + yellow_ms

    def _approach_barrier(self) -> bool:
        """Called when no ring has a change of its own to make. Returns whether anything changed."""
        now_ms, rings = self.now_ms, self._rings
        self._rest_until_ms = NEVER
        ready = [r for r in rings if not r.next and (r.state != _GREEN or self._done_ms(r) <= now_ms)]
        together = len(ready) == len(rings)
        due = [r for r in ready if r.state == _GREEN and (together or now_ms >= self._leg_end_ms - r.clearance_ms)]
        if not (due or together) or (way := self._way or self._find_way()) is None:
            return False
        if not self._way and way.phases == tuple(ring.green_phase for ring in rings):
            self._rest_until_ms = way.rest_until_ms
            if now_ms < way.rest_until_ms and not (way.rest_until_ms == NEVER and self._walk_is_due()):
                return False
        self._way = way
        for ring in ready:
            ring.turns = []
        if ending := [ring for ring in due if ring.green_phase not in way.phases]:
            for ring in ending:
                self._end_green(ring)
            return True
        open_ms = max(self.overlaps.clear_ms, self._hurried_until_ms)
        cleared = together and now_ms >= open_ms and all(r.state in (_GREEN, _RED) for r in rings)
        if cleared:
            self._cross(way)
        return cleared

    def _find_way(self) -> _Way | None:
        clearing_ms = max(ring.clearance_ms if ring.state == _GREEN else 0 for ring in self._rings)
        legs = self._director.legs_ahead(self.now_ms + clearing_ms, self._held_until_ms())
        for skipped, leg in enumerate(legs):
            called = [next((t.phase for t in turns if self._calls.wants(t, clearing_ms)), 0) for turns in leg.rings]
            if leg.binding or any(called):
                entries = zip(called, self._rings, leg.rings, strict=True)
                phases = (phase or self._companion(ring, turns, clearing_ms) for phase, ring, turns in entries)
                return _Way(skipped, leg.rest_until_ms, tuple(phases))
        return None

    def _companion(self, ring: _Ring, turns: list[Turn], clearing_ms: int) -> int:
        """What a ring with no call shows beside the others: the green that it has, or its dual entry phase."""
        if any(turn.phase == ring.green_phase for turn in turns):
            return ring.green_phase
        for turn in reversed(turns):
            service = self._database.service(turn.phase)
            if service.dual_entry and self.now_ms + clearing_ms + service.min_green_ms <= turn.force_off_ms:
                return turn.phase
        return 0

    def _held_until_ms(self) -> int:
        return max(ring.least_end_ms + ring.clearance_ms for ring in self._rings)

    def _cross(self, way: _Way) -> None:
        leg = self._director.enter(way.skipped, self.now_ms, self._held_until_ms())
        self._way, self._leg_end_ms = None, leg.end_ms
        for watcher in self.watchers:
            watcher.barrier_crossed()
        for ring, phase, turns in zip(self._rings, way.phases, leg.rings, strict=True):
            ring.turns = turns
            if phase:
                index = [turn.phase for turn in turns].index(phase)
                ring.turns = turns[index + 1 :]
                self._start(ring, turns[index])

    def _follow_overlaps(self) -> bool:
        if not self.overlaps.in_use:
            return False
        coming_ms = dict.fromkeys(self._way.phases, 0) if self._way else {}
        for ring in self._rings:
            if ring.next:
                cleared_ms = {_YELLOW: ring.until_ms + ring.red_ms, _ALL_RED: ring.until_ms}
                coming_ms[ring.next.phase] = cleared_ms.get(ring.state, self.now_ms)
        return self.overlaps.follow(self.now_ms, self.greens, coming_ms)

    def _next_event_ms(self) -> int:
        times_ms = [self._rest_until_ms, self._hurried_until_ms, self.overlaps.next_ms, self.overlaps.clear_ms]
        for ring in self._rings:
            if ring.state == _GREEN:
                times_ms += self._done_ms(ring), self._leg_end_ms - ring.clearance_ms
            else:
                times_ms.append(ring.until_ms)
        return min([time_ms for time_ms in times_ms if time_ms > self.now_ms], default=NEVER)
