"""Directing the rings, one barrier group at a time, so that local zero falls at the pattern's offset.

At each barrier the coordinator compares the time with when the next group should start, and stretches or shrinks
that group. It keeps no memory of a transition, so a new pattern, a stepped clock and a preemption all end the same way.
"""

from collections.abc import Callable
from typing import NamedTuple

from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.database import Database
from greenband_simulator.unit import transitions
from greenband_simulator.unit.clock import NEVER
from greenband_simulator.unit.patterns import Group, Program, Timing

_CYCLES_TO_ALARM = 3


class _Leg(NamedTuple):
    """One running of a barrier group."""

    timing: Timing
    group: Group
    start_ms: int
    stretch_ms: int


class Coordinator:
    def __init__(self, database: Database, program: Program, since_sync_ms: Callable[[int], int]) -> None:
        """`since_sync_ms` gives, for a time in ticks, how long ago the system reference was."""
        self._database, self._since_sync_ms = database, since_sync_ms
        self.program = program
        self.held: tuple[int, ...] | None = None  # a phase or 0 for each ring, while flash or preemption has them
        self._leg: _Leg | None = None
        self._upcoming = self._entry_group()
        self._trying_since_ms = 0
        self._zeros_ms = (-1, -1)  # the last two local zeros planned; the later may be yet to come

    def start_in_step(self, now_ms: int) -> int:
        """Make ready to serve the group that should be running now, and return when it should have started."""
        position_ms = self._due_position_ms(now_ms)
        self._upcoming = [group for group in self.program.timing.groups if group.start_ms <= position_ms][-1]
        return now_ms - (position_ms - self._upcoming.start_ms)

    def adopt(self, program: Program, now_ms: int) -> None:
        """Run `program` from the next barrier."""
        if program != self.program:
            self.program, self._trying_since_ms = program, now_ms
            self._upcoming = self._group_after(self._leg.group) if self._leg else self._entry_group()

    def hold(self, phases: tuple[int, ...] | None, now_ms: int) -> None:
        """Leave the cycle to show these phases, or with None return to it at the coordinated phases."""
        self.held, self._leg, self._trying_since_ms = phases, None, now_ms
        self._upcoming = self._entry_group()
        if self._zeros_ms[1] > now_ms:
            self._zeros_ms = (-1, self._zeros_ms[0])

    def leading_phase(self, ring: int) -> int:
        if self.held is not None:
            return self.held[ring]
        slots = self._upcoming.rings[ring]
        return slots[0].phase if slots else 0

    def cross_barrier(self, now_ms: int) -> transitions.ForceOffs:
        if self.held is not None:
            return [[(phase, NEVER)] if phase else [] for phase in self.held]
        timing, group, stretch_ms = self.program.timing, self._upcoming, 0
        mode = self._database.number(o.CORRECTION_MODE)
        if self.program.coordinated:
            late_ms = (self._due_position_ms(now_ms) - group.start_ms) % timing.cycle_ms
            stretch_ms = transitions.stretch_ms(mode, timing, group, late_ms)
            if late_ms == 0:
                self._trying_since_ms = now_ms + group.length_ms
            if 0 <= (to_zero_ms := timing.zero_ms - group.start_ms) < group.length_ms:
                zero_ms = now_ms + to_zero_ms + stretch_ms * to_zero_ms // group.length_ms
                self._zeros_ms = (self._zeros_ms[1], zero_ms)
        self._leg, self._upcoming = _Leg(timing, group, now_ms, stretch_ms), self._group_after(group)
        return transitions.force_offs(mode, group, now_ms, stretch_ms)

    def in_step(self, now_ms: int) -> bool:
        leg = self._leg
        if leg is None or leg.stretch_ms or leg.timing != self.program.timing:
            return False
        return self.offset_error_ms(now_ms) == 0

    def overdue(self, now_ms: int) -> bool:
        """Whether the pattern has been called for three cycles and is still not in step."""
        waited = now_ms - self._trying_since_ms > _CYCLES_TO_ALARM * self.program.timing.cycle_ms
        return waited and self.program.coordinated and self.held is None and not self.in_step(now_ms)

    def offset_error_ms(self, now_ms: int) -> int | None:
        """How late the cycle is running, within half a cycle either way; None with no cycle to measure."""
        if self._leg is None or not self.program.coordinated:
            return None
        cycle_ms = self.program.timing.cycle_ms
        late_ms = self._due_position_ms(now_ms) - self._position_ms(self._leg, now_ms)
        return (late_ms + cycle_ms // 2) % cycle_ms - cycle_ms // 2

    def system_position_ms(self, now_ms: int) -> int:
        return self._since_sync_ms(now_ms) % self.program.timing.cycle_ms if self.program.coordinated else 0

    def to_local_zero_ms(self, now_ms: int) -> int:
        """Exact when in step. In transition it allows for the correction of the running group only."""
        leg, timing = self._leg, self.program.timing
        if leg is None or not self.program.coordinated:
            return 0
        if self._zeros_ms[1] >= now_ms:
            return self._zeros_ms[1] - now_ms
        length_ms = leg.group.length_ms + leg.stretch_ms
        stretch_left_ms = leg.stretch_ms * max(0, leg.start_ms + length_ms - now_ms) // length_ms
        return max(0, (timing.zero_ms - self._position_ms(leg, now_ms)) % timing.cycle_ms + stretch_left_ms)

    def passed_local_zero(self, after_ms: int, now_ms: int) -> bool:
        return any(after_ms < zero_ms <= now_ms for zero_ms in self._zeros_ms)

    def _due_position_ms(self, now_ms: int) -> int:
        """Where in the cycle the rings should be, from the start of the first group."""
        timing = self.program.timing
        return (self._since_sync_ms(now_ms) - self.program.offset_ms + timing.zero_ms) % timing.cycle_ms

    def _position_ms(self, leg: _Leg, now_ms: int) -> int:
        """Where they are, in the cycle of the present program even if the leg began under another."""
        groups = self.program.timing.groups
        group = groups[self._index_of(leg.group)]
        length_ms = leg.group.length_ms + leg.stretch_ms
        return group.start_ms + min(now_ms - leg.start_ms, length_ms) * group.length_ms // length_ms

    def _index_of(self, group: Group) -> int:
        """The present program's place for a group, which may be another program's. -1 if it is wholly omitted."""
        for index, candidate in enumerate(self.program.timing.groups):
            if not candidate.phases.isdisjoint(group.phases):
                return index
        return -1

    def _group_after(self, group: Group) -> Group:
        groups = self.program.timing.groups
        return groups[(self._index_of(group) + 1) % len(groups)]

    def _entry_group(self) -> Group:
        return max(self.program.timing.groups, key=lambda group: group.coordinated)
