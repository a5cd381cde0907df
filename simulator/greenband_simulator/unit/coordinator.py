"""Directing the rings, one barrier group at a time, so that local zero falls at the pattern's offset.

At each barrier the coordinator compares the time with when the next group should start, and stretches or shrinks
that group. It keeps no memory of a transition, so a new pattern, a stepped clock and a preemption all end the same way.

Its times are those of whole splits. Rings that gap out run ahead of them, and that is no transition.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.database import Database
from greenband_simulator.unit import transitions
from greenband_simulator.unit.calls import Calls
from greenband_simulator.unit.clock import NEVER
from greenband_simulator.unit.legs import Leg, Turn
from greenband_simulator.unit.patterns import Group, Program, Slot, Timing

_CYCLES_TO_ALARM = 3


class _Pass(NamedTuple):
    """One running of a barrier group."""

    program: Program
    group: Group
    start_ms: int
    stretch_ms: int
    on_time: bool

    @property
    def timing(self) -> Timing:
        return self.program.timing

    @property
    def end_ms(self) -> int:
        return self.start_ms + self.group.length_ms + self.stretch_ms


class Coordinator:
    def __init__(self, database: Database, calls: Calls, program: Program, since_sync_ms: Callable[[int], int]) -> None:
        """`since_sync_ms` gives, for a time in ticks, how long ago the system reference was."""
        self._database, self._calls, self._since_sync_ms = database, calls, since_sync_ms
        self.program = program
        self.held: tuple[int, ...] | None = None  # a phase or 0 for each ring, while flash or preemption has them
        self._leg: _Pass | None = None
        self._upcoming = self._entry_group()
        self._trying_since_ms = 0
        self._zeros_ms = (-1, -1)  # the last two local zeros planned; the later may be yet to come

    @property
    def leg(self) -> _Pass | None:
        """The barrier group that is running; None from the start of a flash or a preemption until it is left."""
        return self._leg

    def start_in_step(self, now_ms: int) -> int:
        """Make ready to serve the group that should be running now, and return when it should have started."""
        position_ms = self._due_position_ms(now_ms)
        self._upcoming = [group for group in self.program.timing.groups if group.start_ms <= position_ms][-1]
        return now_ms - (position_ms - self._upcoming.start_ms)

    def adopt(self, program: Program, now_ms: int) -> bool:
        """Run `program` from the next barrier. Returns whether it is a new one."""
        if program == self.program:
            return False
        self.program, self._trying_since_ms = program, now_ms
        self._upcoming = self._group_after(self._leg.group) if self._leg else self._entry_group()
        return True

    def hold(self, phases: tuple[int, ...] | None, now_ms: int) -> None:
        """Leave the cycle to show these phases, or with None return to it at the coordinated phases."""
        self.held, self._leg, self._trying_since_ms = phases, None, now_ms
        self._upcoming = self._entry_group()
        if self._zeros_ms[1] > now_ms:
            self._zeros_ms = (-1, self._zeros_ms[0])

    def legs_ahead(self, crossing_ms: int, held_until_ms: int) -> Iterator[Leg]:
        if self.held is not None:
            return iter([self._dwell(self.held, crossing_ms)])
        return map(self._with_turns, self._passes(crossing_ms, held_until_ms))

    def enter(self, skipped: int, crossing_ms: int, held_until_ms: int) -> Leg:
        if self.held is not None:
            return self._dwell(self.held, crossing_ms)
        passes = list(islice(self._passes(crossing_ms, held_until_ms), skipped + 1))
        for each in passes if self.program.coordinated else ():
            if each.on_time:
                self._trying_since_ms = each.end_ms
            if 0 <= (to_zero_ms := each.timing.zero_ms - each.group.start_ms) < each.group.length_ms:
                zero_ms = each.start_ms + to_zero_ms + each.stretch_ms * to_zero_ms // each.group.length_ms
                self._zeros_ms = (self._zeros_ms[1], zero_ms)
        self._leg, self._upcoming = passes[-1], self._group_after(passes[-1].group)
        return self._with_turns(self._leg)

    def _passes(self, crossing_ms: int, held_until_ms: int) -> Iterator[_Pass]:
        """Each group once. In coordination each starts when the last is due to end; running free, at once."""
        program, group, start_ms = self.program, self._upcoming, crossing_ms
        if self._leg and self._leg.program.coordinated and program.coordinated:
            start_ms = max(self._leg.end_ms, held_until_ms)
        for _ in program.timing.groups:
            late_ms = 0
            if program.coordinated:
                late_ms = (self._due_position_ms(start_ms) - group.start_ms) % program.timing.cycle_ms
            stretch_ms = transitions.stretch_ms(self._database.mode(o.CORRECTION_MODE), program.timing, group, late_ms)
            this = _Pass(program, group, start_ms, stretch_ms, on_time=late_ms == 0)
            yield this
            group, start_ms = self._group_after(group), this.end_ms if program.coordinated else start_ms

    def _with_turns(self, leg: _Pass) -> Leg:
        if self._calls.has_traffic and not leg.program.coordinated:
            return self._by_maximums(leg)
        mode, rings = self._database.mode(o.CORRECTION_MODE), []
        floating = self._database.number(o.FORCE_MODE) == o.FLOATING or not leg.program.coordinated
        maximum = self._database.maximum_in(leg.program.pattern) if leg.program.coordinated else None
        for slots in leg.group.rings:
            start_ms, turns = leg.start_ms, []
            for slot, split_ms in zip(slots, transitions.splits_ms(mode, slots, leg.stretch_ms), strict=True):
                green_ms = split_ms - slot.yellow_ms - slot.red_ms
                longest_ms = self._longest_ms(slot, green_ms if floating else NEVER, maximum)
                turns.append(Turn(slot.phase, start_ms, start_ms + green_ms, longest_ms, slot.coordinated, slot.mode))
                start_ms += split_ms
            rings.append(turns)
        return Leg(leg.start_ms, leg.end_ms, rings, self._rest_until_ms(leg))

    def _by_maximums(self, leg: _Pass) -> Leg:
        """Running free there is no force-off, and no time at which the barrier is due."""

        def turn(slot: Slot) -> Turn:
            longest_ms = slot.split_ms - slot.spare_ms - slot.yellow_ms - slot.red_ms
            return Turn(slot.phase, leg.start_ms, NEVER, longest_ms, held=False, mode=slot.mode)

        return Leg(leg.start_ms, NEVER, [list(map(turn, slots)) for slots in leg.group.rings], self._rest_until_ms(leg))

    def _rest_until_ms(self, leg: _Pass) -> int:
        """Greens cannot rest on the way out of a preemption, or into or out of coordination: nothing would end it."""
        if self._leg is None or self._leg.program.coordinated != leg.program.coordinated:
            return 0
        return leg.start_ms if leg.program.coordinated else NEVER

    def _longest_ms(self, slot: Slot, floating_ms: int, maximum: o.Object | None) -> int:
        if slot.coordinated:
            return NEVER
        if slot.mode == o.FIXED_SPLIT:
            return floating_ms
        return min(floating_ms, self._database.number(maximum, slot.phase) * 1000) if maximum else floating_ms

    @staticmethod
    def _dwell(phases: tuple[int, ...], start_ms: int) -> Leg:
        rings = [[Turn(phase, start_ms, NEVER, NEVER, held=True)] if phase else [] for phase in phases]
        return Leg(start_ms, NEVER, rings, 0 if any(phases) else NEVER, binding=True)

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
        length_ms = leg.end_ms - leg.start_ms
        stretch_left_ms = leg.stretch_ms * min(max(0, leg.end_ms - now_ms), length_ms) // length_ms
        return max(0, (timing.zero_ms - self._position_ms(leg, now_ms)) % timing.cycle_ms + stretch_left_ms)

    def passed_local_zero(self, after_ms: int, now_ms: int) -> bool:
        return any(after_ms < zero_ms <= now_ms for zero_ms in self._zeros_ms)

    def _due_position_ms(self, now_ms: int) -> int:
        """Where in the cycle the rings should be, from the start of the first group."""
        timing = self.program.timing
        return (self._since_sync_ms(now_ms) - self.program.offset_ms + timing.zero_ms) % timing.cycle_ms

    def _position_ms(self, leg: _Pass, now_ms: int) -> int:
        """Where they are, in the cycle of the present program even if the leg began under another."""
        groups = self.program.timing.groups
        group = groups[self._index_of(leg.group)]
        inside_ms = min(max(now_ms, leg.start_ms), leg.end_ms)  # the rings may have come early, or be resting on
        through_ms = (inside_ms - leg.start_ms) * group.length_ms // (leg.end_ms - leg.start_ms)
        return group.start_ms + through_ms + now_ms - inside_ms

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
