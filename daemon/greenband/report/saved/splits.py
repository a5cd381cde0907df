"""Whether the controllers of a file can run the cycle and splits of a saved plan."""

from collections.abc import Iterator

from greenband.files.words import listed
from greenband.timing.cycles import CycleError, least_split_s, on_cycle, usable_cycles
from greenband.timing.fields import MAX_CYCLE_S
from greenband.timing.greens import EPSILON_S
from greenband.timing.plan import Plan, as_planned
from greenband.timing.problem import Phase, Problem, Signal

_MIN_CYCLE_S = 10


def checked(problem: Problem, plan: Plan) -> Problem:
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


def excused(problem: Problem, plan: Plan) -> tuple[Problem, list[str]]:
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
