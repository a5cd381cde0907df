"""Matching a saved plan to the file that it is to be exported from, and checking that its controllers can run it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from greenband.files.words import listed
from greenband.report.notes import with_early_ends
from greenband.report.retiming import Retiming
from greenband.timing.approaches import served
from greenband.timing.bands import Timing
from greenband.timing.clipping import clipped
from greenband.timing.cycles import CycleError, least_split_s, on_cycle, usable_cycles
from greenband.timing.fields import MAX_CYCLE_S, Rings, repeated
from greenband.timing.greens import EPSILON_S
from greenband.timing.merit import breaches
from greenband.timing.plan import Plan, PlannedSignal, as_planned, make_plan
from greenband.timing.problem import Phase, Problem, Signal
from greenband.timing.rings import describe

_MIN_CYCLE_S = 10
_SPEEDS_KMH = (1, 250)
_LONGEST_DELAY_S = 1e9
_DELAY_TOLERANCE_S = 0.05


class MisfitError(Exception):
    """The file's controllers could not run the plan at all."""


class Fit(NamedTuple):
    retiming: Retiming  # with the bands measured afresh, on the file's streets
    doubts: list[str]  # what could be run, but suggests that the plan was made for something else
    warnings: list[str]  # what does not stop the export


def fitted(plan: Plan, problems: Sequence[Problem], tolerance_s: float) -> Fit:
    """The plan on the group that holds its signals. It may leave some of them out, as the daemon's plans do."""
    problem = _part(plan, problems)
    plan = _with_neighbours(plan, problem)
    try:
        problem, warnings = _with_old_limits(problem, plan)
        after = _on_planned_splits(problem, plan)
    except CycleError as error:
        raise MisfitError(str(error)) from None
    _check_cycles_tried(plan)
    signals = {signal.id: signal for signal in after.signals}
    for planned in plan.signals:
        signal = signals[planned.id]
        if _contents(planned.rings) != _contents(signal.rings):
            raise MisfitError(
                f'signal "{signal.id}" runs {describe(planned.rings)} in the plan, '
                f"and {describe(signal.rings)} in the file"
            )
        if not 0 <= planned.offset_s < after.cycle_of(signal):
            raise MisfitError(f'signal "{signal.id}": the offset of {planned.offset_s:g} s is not inside its cycle')

    saved, links = plan.timing(), {route.key: len(route.signals) - 1 for route in after.routes()}
    speeds_kmh = {key: speeds for key, speeds in saved.speeds_kmh.items() if key in links}
    for (arterial, heading), speeds in speeds_kmh.items():
        if (
            len(speeds) != links[arterial, heading]
            or not _SPEEDS_KMH[0] <= min(speeds) <= max(speeds) <= _SPEEDS_KMH[1]
        ):
            raise MisfitError(f'arterial "{arterial}": the {heading} speeds do not fit its links')
    timing = Timing(saved.settings, speeds_kmh)
    measured = make_plan(problem, timing, plan.method, after)
    if problem.has_volumes:
        from greenband.traffic.forecasts import Forecaster  # only where there are volumes is numpy loaded

        measured = Forecaster(problem).added_to(measured)
    doubts = [*breaches(after, timing), *_other_bands(plan, measured, tolerance_s)]
    notes = (
        *warnings,
        *with_early_ends(plan.notes, after, timing),
        *_other_delay(plan, measured),
        *(f"The plan differs from the file: {doubt}." for doubt in doubts),
    )
    measured = measured.model_copy(update={"notes": notes, "cycles": plan.cycles, "stages": plan.stages})
    return Fit(Retiming(problem, measured, plan.traffic_before), doubts, warnings)


def _part(plan: Plan, problems: Sequence[Problem]) -> Problem:
    ids = [signal.id for signal in plan.signals]
    if not ids:
        raise MisfitError("it has no signals")
    if twice := repeated(ids):
        raise MisfitError(f'it lists signal "{twice[0]}" twice')
    wanted = set(ids)
    groups = [{signal.id for signal in problem.signals} for problem in problems]
    if strangers := sorted(wanted.difference(*groups)):
        raise MisfitError(f"these signals are in no coordinated group of the file: {listed(strangers)}")
    problem = next((problem for problem, group in zip(problems, groups, strict=True) if wanted <= group), None)
    if problem is None:
        raise MisfitError("its signals are in different groups of the file")
    if plan.cycle_s == problem.cycle_s:
        wanted |= problem.neighbours
    update = {
        "name": plan.name or problem.name,
        "signals": tuple(signal for signal in problem.signals if signal.id in wanted),
        "arterials": tuple(part for arterial in problem.arterials for part in clipped(arterial, wanted)),
        "approaches": served(problem.approaches, {s.id: s.rings for s in problem.signals if s.id in wanted}),
    }
    return problem.model_copy(update=update)


def _with_neighbours(plan: Plan, problem: Problem) -> Plan:
    listed_ids = {signal.id for signal in plan.signals}
    held = [
        PlannedSignal(id=s.id, offset_s=s.offset_s, rings=s.rings) for s in problem.signals if s.id not in listed_ids
    ]
    return plan.model_copy(update={"signals": (*plan.signals, *held)})


def _check_cycles_tried(plan: Plan) -> None:
    for index, each in enumerate(plan.cycles):
        if not (0 < each.cycle_s <= MAX_CYCLE_S and 0 <= each.delay_s <= _LONGEST_DELAY_S):
            raise MisfitError(f"cycles[{index}]: no cycle of {each.cycle_s:g} s has a delay of {each.delay_s:g} s")


def _contents(rings: Rings) -> list[list[list[int]]]:
    return [[sorted(group) for group in ring] for ring in rings]


def _other_delay(saved: Plan, measured: Plan) -> Iterator[str]:
    """The delays by cycle cannot be predicted again, since a plan holds the timing of only one."""
    if not (saved.cycles and saved.traffic and measured.traffic):
        return
    was_s, now_s = saved.traffic.delay_s, measured.traffic.delay_s
    if abs(was_s - now_s) > _DELAY_TOLERANCE_S:
        yield (
            f"The figures under Delay by cycle were saved with the plan. Its delay was {was_s:.1f} s then, "
            f"and is {now_s:.1f} s on this file."
        )


def _other_bands(saved: Plan, measured: Plan, tolerance_s: float) -> Iterator[str]:
    """A plan holds no distances, and often no splits, but its bands show when those have changed."""
    promised, found = saved.bands(), measured.bands()
    if promised and promised.keys().isdisjoint(found):
        yield "none of its arterials is in the file"
    for (arterial, heading), band in found.items():
        if (promise := promised.get((arterial, heading))) and abs(promise.band_s - band.band_s) > tolerance_s:
            yield (
                f'arterial "{arterial}": the {heading} band is {promise.band_s:.1f} s in the plan, '
                f"and {band.band_s:.1f} s on the file's splits and distances"
            )


def _on_planned_splits(problem: Problem, plan: Plan) -> Problem:
    """The problem on the plan's cycle and splits. Raises CycleError, with the place, if they are not for it."""
    if not _allows_cycle(problem, plan):
        raise CycleError(f"its cycle is {plan.cycle_s:g} s, and the file's {problem.cycle_s:g} s")
    for signal, phases in _listed_phases(problem, plan):
        _check_phases(signal, phases)
    after = as_planned(problem, plan)
    cycles_s = {signal.id: after.cycle_of(signal) for signal in after.signals}
    for each in plan.signals:
        if each.cycle_s not in (None, cycles_s[each.id]):
            raise CycleError(
                f'signal "{each.id}": its cycle is {each.cycle_s:g} s, and its splits fill {cycles_s[each.id]:g} s'
            )
    return after


def _with_old_limits(problem: Problem, plan: Plan) -> tuple[Problem, list[str]]:
    """The problem without the limits that a plan from an earlier version could not know of, and a warning of them.

    Such a plan has no `cycles` key, and its splits are the file's, scaled with no regard to crossings or actuation.
    """
    if "cycles" in plan.model_fields_set or not _is_plainly_scaled(problem, plan):
        return problem, []
    signals, places = {signal.id: signal for signal in problem.signals}, []
    for signal, phases in _listed_phases(problem, plan):
        for number, phase in phases.items():
            if _is_short(signal, number, phase):
                signals[signal.id] = _without_limits(signals[signal.id], number, phase)
                places.append(f'phase {number} at "{signal.id}"')
    if not places:
        return problem, []
    warning = (
        "An earlier version scaled these splits, and they are too short for the file's crossings or minimum greens: "
        f"{listed(places)}. Solve again before entering them."
    )
    return problem.model_copy(update={"signals": tuple(signals.values())}), [warning]


def _listed_phases(problem: Problem, plan: Plan) -> Iterator[tuple[Signal, dict[int, Phase]]]:
    signals = {signal.id: signal for signal in problem.signals}
    return ((signals[each.id], each.phases) for each in plan.signals if each.phases is not None)


def _allows_cycle(problem: Problem, plan: Plan) -> bool:
    """A file's own range binds. Without one, a new cycle needs splits for every signal."""
    if plan.cycle_s == problem.cycle_s:
        return True
    if plan.cycle_s % 1 or not _MIN_CYCLE_S <= plan.cycle_s <= MAX_CYCLE_S:
        return False
    if problem.cycle_range_s:
        return problem.cycle_range_s[0] <= plan.cycle_s <= problem.cycle_range_s[1]
    return all(each.phases for each in plan.signals)


def _check_phases(signal: Signal, phases: dict[int, Phase]) -> None:
    if phases.keys() != signal.phases.keys():
        raise CycleError(
            f'signal "{signal.id}": the splits do not follow its phases, which are {listed(sorted(signal.phases))}'
        )
    for number, phase in phases.items():
        place, own = f'signal "{signal.id}", phase {number}', signal.phases[number]
        if (phase.yellow_s, phase.red_s) != (own.yellow_s, own.red_s):
            raise CycleError(
                f"{place}: yellow and all-red are {phase.yellow_s:g} s and {phase.red_s:g} s in the plan, "
                f"and {own.yellow_s:g} s and {own.red_s:g} s in the file"
            )
        if _is_short(signal, number, phase):
            least_s = least_split_s(signal, number)
            for_vehicles_s = least_split_s(signal.model_copy(update={"crossings": {}}), number)
            limit = "pedestrian split" if least_s > for_vehicles_s else "minimum"
            raise CycleError(f"{place}: the split of {phase.split_s:g} s is below its {limit} of {least_s:g} s")


def _is_short(signal: Signal, number: int, phase: Phase) -> bool:
    return phase.split_s < least_split_s(signal, number) - EPSILON_S


def _is_plainly_scaled(problem: Problem, plan: Plan) -> bool:
    signals = tuple(signal.model_copy(update={"crossings": {}, "actuation": None}) for signal in problem.signals)
    plain = problem.model_copy(update={"signals": signals})
    if plan.cycle_s == problem.cycle_s or plan.cycle_s not in usable_cycles(plain):
        return False
    return all(signal.phases == phases for signal, phases in _listed_phases(on_cycle(plain, plan.cycle_s), plan))


def _without_limits(signal: Signal, number: int, phase: Phase) -> Signal:
    """The signal with no crossing on a phase, and a minimum green that fits the phase's new split."""
    crossings = {key: crossing for key, crossing in signal.crossings.items() if key != number}
    actuation = signal.actuation
    if actuation and (settings := actuation.phases.get(number)):
        min_green_s = min(settings.min_green_s, phase.split_s - phase.clearance_s)
        shortened = {number: settings.model_copy(update={"min_green_s": min_green_s})}
        actuation = actuation.model_copy(update={"phases": actuation.phases | shortened})
    return signal.model_copy(update={"crossings": crossings, "actuation": actuation})
