"""What each signal head shows, and the fixed-time program of a controller.

Lamps are in SUMO's letters: G green, g green but give way, y yellow, r red, s stop and go.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element

from greenband.sumo.install import add
from greenband.sumo.lanes import Carriageway
from greenband.sumo.layout import Layout, Movement, Road
from greenband.synchro.network import OPPOSITE
from greenband.timing.bands import Setting, Timing
from greenband.timing.fields import Rings
from greenband.timing.greens import PhaseTimes, barrier_times, movement_greens, reference_s
from greenband.timing.problem import Phase, Problem, Signal


class Head(NamedTuple):
    """What one movement is shown. With no phase at all, it is never stopped."""

    movement: Movement
    protected: tuple[int, ...]
    permitted: tuple[int, ...]

    @property
    def phases(self) -> tuple[int, ...]:
        return self.protected + self.permitted


class Interval(NamedTuple):
    start_s: float  # in barrier time
    length_s: float
    lamps: str  # a letter for each head


@dataclass(frozen=True)
class Program:
    """One controller, at all of its nodes."""

    signal: Signal  # in whole seconds
    cycle_s: float
    heads: tuple[Head, ...]

    def intervals(self, rings: Rings) -> list[Interval]:
        times = barrier_times(self.signal, rings)
        moments_s = sorted({0.0, self.cycle_s} | {round(moment, 3) for events in times.values() for moment in events})
        return [
            Interval(start_s, round(end_s - start_s, 3), self._lamps_at(times, (start_s + end_s) / 2))
            for start_s, end_s in pairwise(moments_s)
        ]

    def reference_s(self, rings: Rings) -> float:
        return reference_s(self.signal, barrier_times(self.signal, rings))

    def capacities_vph(self) -> dict[Movement, float]:
        """What the file's saturation flows let through in the greens, for the movements that have one.

        A movement whose lanes are shared has this for all that use them. One that may turn on red has no such limit.
        """
        intervals = self.intervals(self.signal.rings)
        capacities_vph = {}
        for index, (movement, _, _) in enumerate(self.heads):
            group = movement.group
            if group.lanes and group.saturation_vph and not group.turns_on_red:
                flows_vph = {"G": group.saturation_vph, "g": group.permitted_saturation_vph or group.saturation_vph}
                passed = sum(each.length_s * flows_vph.get(each.lamps[index], 0) for each in intervals)
                capacities_vph[movement] = passed / self.cycle_s
        return capacities_vph

    def write(self, parent: Element, name: str, setting: Setting, first: int = 0) -> None:
        """SUMO's offset is the system time at which the first interval written starts, whatever ours refers to."""
        intervals = self.intervals(setting.rings)
        start_s = round(setting.offset_s - self.reference_s(setting.rings)) + intervals[first].start_s
        logic = add(parent, "tlLogic", id=self.signal.id, type="static", programID=name, offset=start_s % self.cycle_s)
        for interval in intervals[first:] + intervals[:first]:
            add(logic, "phase", duration=interval.length_s, state=interval.lamps)

    def lamps(self, green: Callable[[Sequence[int]], bool], yellow: Callable[[Sequence[int]], bool]) -> str:
        """A letter for each head, given whether a lamp that is wired to some phases is green, or yellow."""
        going = {head.movement: green(head.protected) for head in self.heads if green(head.phases) or not head.phases}
        lamps = ""
        for head in self.heads:
            if head.movement in going:
                lamps += "g" if _gives_way(head, going) else "G"
            elif yellow(head.phases):
                lamps += "y"
            else:
                lamps += "s" if head.movement.group.turns_on_red else "r"
        return lamps

    def _lamps_at(self, times: Mapping[int, PhaseTimes], at_s: float) -> str:
        def green(phases: Sequence[int]) -> bool:
            greens = movement_greens(times, phases, self.cycle_s) if phases else []
            return any((at_s - start_s) % self.cycle_s < length_s for start_s, length_s in greens)

        return self.lamps(green, lambda phases: any(times[n].green_end < at_s < times[n].yellow_end for n in phases))


def _gives_way(head: Head, going: Mapping[Movement, bool]) -> bool:
    """`going` holds the movements that are green, and whether each is protected."""
    movement, group = head.movement, head.movement.group
    others = [other for other in going if other.node == movement.node and other.road is not movement.road]
    if group.crosses:
        oncoming = any(other.group.is_through and other.group.heading == OPPOSITE[group.heading] for other in others)
        return oncoming or not going[movement]
    if group.is_through:
        return not head.phases and not group.free
    return any(other.onto is movement.onto and (going[other] or other.group.is_through) for other in others)


def programs_of(problem: Problem, layout: Layout, carriageways: Mapping[Road, Carriageway]) -> list[Program]:
    programs = []
    for signal in problem.signals:
        movements = [movement for movement in layout.movements() if layout.signals.get(movement.node) == signal.id]
        if heads := tuple(_head(movement, signal, carriageways[movement.road]) for movement in movements):
            cycle_s = problem.cycle_of(signal)
            programs.append(Program(_in_whole_seconds(signal, cycle_s), cycle_s, heads))
    return programs


def _head(movement: Movement, signal: Signal, carriageway: Carriageway) -> Head:
    """A turn with no phase goes with the movement whose lane it shares, or else with the others of its approach."""

    def running(phases: Sequence[int]) -> tuple[int, ...]:
        return tuple(phase for phase in phases if phase in signal.phases)

    group, used = movement.group, carriageway.used
    if group.free:
        return Head(movement, (), ())
    if running(group.phases):
        return Head(movement, running(group.protected), running(group.permitted))
    hosts = sorted(used, key=lambda other: (set(used[other]).isdisjoint(used[movement]), not other.group.is_through))
    return Head(movement, (), next(filter(None, (running(host.group.phases) for host in hosts)), ()))


def _in_whole_seconds(signal: Signal, cycle_s: float) -> Signal:
    """SUMO steps a second at a time. Rounding here, once, gives every offset and order the very same greens."""
    times = barrier_times(signal, signal.rings)
    phases = {}
    for number, phase in signal.phases.items():
        start_s, end_s = (
            cycle_s if cycle_s - moment_s < 0.1 else int(round(moment_s, 3) + 0.5)
            for moment_s in (times[number].green_start, times[number].red_end)
        )
        split_s = round(end_s - start_s, 3)
        green_s = min(max(round(phase.split_s - phase.clearance_s), 1), split_s)
        yellow_s = min(int(phase.yellow_s + 0.5), split_s - green_s)
        phases[number] = Phase.model_construct(split_s=split_s, yellow_s=yellow_s, red_s=split_s - green_s - yellow_s)
    return signal.model_copy(update={"phases": phases})


def logics(programs: Sequence[Program], name: str, timing: Timing, root: str = "additional") -> Element:
    parent = Element(root)
    for program in programs:
        program.write(parent, name, timing.settings[program.signal.id])
    return parent
