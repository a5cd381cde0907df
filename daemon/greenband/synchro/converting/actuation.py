"""A controller's actuation, crossings and detectors, from the rows of [Phases] and [Lanes]."""

from collections.abc import Iterator
from typing import NamedTuple

from greenband.synchro.network import Control, LaneGroup, Loop, Network, PhaseRow, Plan
from greenband.timing.actuation import MAX_EXTENSION_S, ActuatedPhase, Actuation, Crossing, Recall
from greenband.timing.approaches import DETECTOR_M
from greenband.timing.fields import MAX_CYCLE_S
from greenband.timing.problem import Signal

_RECALLS: dict[int | None, Recall] = {
    None: "none",
    0: "none",
    1: "minimum",
    2: "pedestrian",
    3: "maximum",
    4: "pedestrian",  # rest in walk
}
_USUAL_LOOPS = (Loop(0.0, DETECTOR_M),)

TurnKey = tuple[int, str, str]
"""Node, heading and turn, as in (14, "EB", "L")."""


class Detection(NamedTuple):
    """The loops in each lane of one turn, and the phases that they call and extend."""

    phases: tuple[int, ...]
    loops: tuple[Loop, ...]


def describes_actuation(plan: Plan) -> bool:
    return any(row.extension_s is not None for row in plan.phases.values())


def actuation_of(plan: Plan, signal: Signal) -> Actuation | None:
    """None for a pretimed controller, and for one whose actuation the file does not give."""
    if plan.control != Control.COORDINATED or not describes_actuation(plan):
        return None
    others = [row for number, row in plan.phases.items() if number not in signal.coordinated_phases]
    floating = bool(others) and all(row.inhibits_max is False for row in others)
    phases = {}
    for number, row in plan.phases.items():
        phase = signal.phases[number]
        green_s = round(phase.split_s - phase.clearance_s, 3)
        capped = row.inhibits_max is False and not floating and number not in signal.coordinated_phases
        phases[number] = _actuated(row, green_s, capped)
    return Actuation(force_offs="floating" if floating else "fixed", phases=phases)


def _actuated(row: PhaseRow, green_s: float, capped: bool) -> ActuatedPhase:
    usual = ActuatedPhase()
    return ActuatedPhase(
        min_green_s=min(usual.min_green_s if row.min_green_s is None else row.min_green_s, green_s),
        extension_s=usual.extension_s if row.extension_s is None else min(row.extension_s, MAX_EXTENSION_S),
        max_green_s=green_s if capped else None,
        recall=_RECALLS[row.recall],
        dual_entry=row.dual_entry,
    )


def crossings_of(plan: Plan) -> dict[int, Crossing]:
    return {
        number: Crossing(
            walk_s=min(row.walk_s, MAX_CYCLE_S),
            dont_walk_s=min(row.dont_walk_s, MAX_CYCLE_S),
            calls_ph=row.pedestrian_calls_ph,
        )
        for number, row in plan.phases.items()
        if row.walk_s and row.dont_walk_s
    }


def actuation_remarks(plan: Plan, signal: Signal) -> Iterator[str]:
    """What could not be taken as the file has it. Each remark is to be followed by the controllers it concerns."""
    for number, actuated in signal.actuation.phases.items() if signal.actuation else ():
        row = plan.phases[number]
        if row.extension_s is None:
            yield f"A phase has no VehExt, and is given {actuated.extension_s:g} s, at"
        elif row.extension_s > actuated.extension_s:
            yield f"VehExt is over {MAX_EXTENSION_S:g} s, and is cut to that, at"
        if (row.min_green_s or 0) > signal.phases[number].split_s:  # a second or two over the green is common
            yield "MinGreen is longer than its whole split, and is cut to the green, at"
    if any(crossing.length_s > (plan.cycle_s or 0) for crossing in signal.crossings.values()):
        yield "Walk and DontWalk are longer than the cycle, so check them, at"
    if any(bool(row.walk_s) != bool(row.dont_walk_s) for row in plan.phases.values()):
        yield "A phase has only one of Walk and DontWalk, and is given no crossing, at"


def detection_of(network: Network, plan: Plan, signal: Signal) -> dict[TurnKey, Detection]:
    """The detectors of an actuated signal. A turn that nothing would ever bring a green is given one of its own."""
    if signal.actuation is None:
        return {}
    groups = dict(_groups_with_lanes(network, plan))
    found = {}
    for key, group in groups.items():
        phases = _own(group, signal) if group.detector_phases is None else _running(group.detector_phases, signal)
        loops = _USUAL_LOOPS if group.loops is None else group.loops
        if phases and loops:
            found[key] = Detection(phases, loops)
    recalled = {number for number, phase in signal.actuation.phases.items() if phase.recall != "none"}
    called = {*signal.coordinated_phases, *recalled, *(phase for each in found.values() for phase in each.phases)}
    for key, group in groups.items():
        if called.isdisjoint(group.phases) and (own := _own(group, signal)):
            found[key] = Detection(own, group.loops or _USUAL_LOOPS)
    return found


def _groups_with_lanes(network: Network, plan: Plan) -> Iterator[tuple[TurnKey, LaneGroup]]:
    for node in (network.nodes[each] for each in plan.nodes if each in network.nodes):
        for group in node.lane_groups:
            if group.lanes and not group.free:
                yield (node.id, group.heading, group.turn), group


def _own(group: LaneGroup, signal: Signal) -> tuple[int, ...]:
    return _running(group.protected, signal) or _running(group.permitted, signal)


def _running(phases: tuple[int, ...], signal: Signal) -> tuple[int, ...]:
    return tuple(phase for phase in phases if phase in signal.phases)
