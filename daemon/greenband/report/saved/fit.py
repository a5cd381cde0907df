"""Matching a saved plan to the file that it is to be exported from."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from greenband.files.words import listed
from greenband.report.notes import with_early_ends
from greenband.report.retiming import Retiming
from greenband.report.saved.splits import checked, excused
from greenband.timing.approaches import served
from greenband.timing.bands import Timing
from greenband.timing.clipping import clipped
from greenband.timing.cycles import CycleError
from greenband.timing.fields import MAX_CYCLE_S, Rings, repeated
from greenband.timing.merit import breaches
from greenband.timing.plan import Plan, PlannedSignal, make_plan
from greenband.timing.problem import Problem
from greenband.timing.rings import describe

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
        problem, warnings = excused(problem, plan)
        after = checked(problem, plan)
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
