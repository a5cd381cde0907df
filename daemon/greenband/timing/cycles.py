"""The same group on another cycle or other splits. Minimums and clearances stay as they are."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

from greenband.timing.problem import Problem, Signal

DEFAULT_MIN_GREEN_S = 5.0
_SHORTEST_ADVISED_S, _LONGEST_ADVISED_S, _ADVISED_STRIDE_S = 50, 180, 5
_MOST_LENGTHENING = 1.25

Splits = Mapping[str, Mapping[int, float]]
"""Seconds, by signal and phase."""


class CycleError(ValueError):
    """The group cannot run on this cycle. The message says what prevents it."""


def usable_cycles(problem: Problem) -> list[float]:
    """The cycles a plan may have, nearest the present one first. Raises CycleError if there is none."""
    if problem.cycle_range_s is None:
        return [problem.cycle_s]
    shortest_s, longest_s = problem.cycle_range_s
    cycles_s: list[float] = []
    obstacle = None
    for cycle_s in range(shortest_s, longest_s + 1):
        try:
            for signal in problem.signals if cycle_s != problem.cycle_s else ():
                _own_cycle_s(signal, problem, cycle_s)
        except CycleError as error:
            obstacle = error
        else:
            cycles_s.append(cycle_s)
    if not cycles_s:
        raise CycleError(f"no cycle from {shortest_s} s to {longest_s} s can be run: at {longest_s} s, {obstacle}")
    return sorted(cycles_s, key=lambda cycle_s: abs(cycle_s - problem.cycle_s))


def advisable_cycles(problem: Problem) -> list[float]:
    """The cycles among which a re-timing chooses, nearest the present one first: its range, or else round numbers."""
    if problem.cycle_range_s:
        return usable_cycles(problem)
    longest_s = min(int(problem.cycle_s * _MOST_LENGTHENING), _LONGEST_ADVISED_S)
    others_s = []
    with suppress(CycleError):
        others_s = usable_cycles(problem.model_copy(update={"cycle_range_s": (_SHORTEST_ADVISED_S, longest_s)}))
    return [problem.cycle_s, *(s for s in others_s if s != problem.cycle_s and not s % _ADVISED_STRIDE_S)]


def least_split_s(signal: Signal, number: int) -> float:
    """The shortest that a phase may be made. A split that is already too short for its crossing is not cut further."""
    phase = signal.phases[number]
    actuated = signal.actuation.phases.get(number) if signal.actuation else None
    green_s = actuated.min_green_s if actuated else 0 if phase.min_split_s else DEFAULT_MIN_GREEN_S
    if crossing := signal.crossings.get(number):
        green_s = max(green_s, crossing.length_s)
    return max(phase.min_split_s or 0, min(phase.split_s, phase.clearance_s + green_s))


def with_splits(problem: Problem, cycle_s: float, splits: Splits) -> Problem:
    """The problem on a cycle, with these splits. A signal that has none given is scaled.

    Raises CycleError if a signal could not run them, or if one is below its minimum.
    """
    scaled = on_cycle(problem, cycle_s)
    if not splits:
        return scaled
    signals = tuple(
        _given(signal, was, splits[signal.id], cycle_s) if signal.id in splits else signal
        for signal, was in zip(scaled.signals, problem.signals, strict=True)
    )
    return scaled.model_copy(update={"signals": signals})


def _given(signal: Signal, was: Signal, splits_s: Mapping[int, float], cycle_s: float) -> Signal:
    place = f'signal "{signal.id}"'
    if splits_s.keys() != signal.phases.keys():
        raise CycleError(f"{place} has other phases")
    for number, split_s in splits_s.items():
        if split_s != was.phases[number].split_s and was.locked:
            raise CycleError(f"{place} is locked to its present splits")
        if split_s < least_split_s(was, number) - 1e-6 or split_s <= was.phases[number].clearance_s:
            raise CycleError(f"{place}: a split of {split_s:g} s is too short for phase {number}")
    signal = _resplit(signal, splits_s)
    try:
        signal.check_cycle(cycle_s)
    except ValueError as error:
        raise CycleError(f"{place}: {error}") from None
    return signal


def in_whole_seconds(problem: Problem) -> Problem:
    """The problem with each signal's splits rounded, where its cycle and its minimums allow that."""
    signals = []
    for signal in problem.signals:
        try:
            signals.append(signal if problem.cycle_s % 1 else _scaled(signal, problem, int(problem.cycle_s)))
        except CycleError:
            signals.append(signal)
    return problem.model_copy(update={"signals": tuple(signals)})


def on_cycle(problem: Problem, cycle_s: float) -> Problem:
    """The problem on one of its usable cycles, with its splits scaled to whole seconds."""
    if cycle_s == problem.cycle_s:
        return problem
    signals = tuple(_scaled(signal, problem, int(cycle_s)) for signal in problem.signals)
    return problem.model_copy(update={"cycle_s": cycle_s, "signals": signals})


def _own_cycle_s(signal: Signal, problem: Problem, cycle_s: int) -> int:
    repeats = round(problem.cycle_s / problem.cycle_of(signal))
    own_s, rest_s = divmod(cycle_s, repeats)
    needed_s = sum(_barrier_minimums_s(signal))
    if signal.locked:
        raise CycleError(f'signal "{signal.id}" is locked to its present cycle')
    if rest_s:
        raise CycleError(f'signal "{signal.id}" cannot run {repeats} whole-second cycles in it')
    if own_s < needed_s:
        raise CycleError(f'the minimum splits of signal "{signal.id}" need {needed_s * repeats} s')
    if (signal.pinned_offset_s or 0) >= own_s:
        raise CycleError(f'the pinned offset of signal "{signal.id}" lies outside it')
    return own_s


def _minimum_s(signal: Signal, number: int) -> int:
    some_green_s = math.floor(signal.phases[number].clearance_s + 1e-9) + 1
    return max(math.ceil(least_split_s(signal, number) - 1e-9), some_green_s)


def _barrier_minimums_s(signal: Signal) -> list[int]:
    return [
        max(sum(_minimum_s(signal, number) for number in group) for group in groups)
        for groups in zip(*signal.rings, strict=True)
    ]


def _scaled(signal: Signal, problem: Problem, cycle_s: int) -> Signal:
    own_s = _own_cycle_s(signal, problem, cycle_s)
    barriers = list(zip(*signal.rings, strict=True))
    lengths_s = [max(sum(signal.phases[n].split_s for n in group) for group in groups) for groups in barriers]
    splits_s: dict[int, float] = {}
    for groups, length_s in zip(barriers, _share(own_s, lengths_s, _barrier_minimums_s(signal)), strict=True):
        for group in filter(None, groups):
            present_s = [signal.phases[number].split_s for number in group]
            shares_s = _share(length_s, present_s, [_minimum_s(signal, number) for number in group])
            splits_s.update(zip(group, shares_s, strict=True))
    offset_s = float(round(signal.offset_s * cycle_s / problem.cycle_s) % own_s)
    own_cycle_s = float(own_s) if signal.cycle_s else None
    return _resplit(signal, splits_s).model_copy(update={"offset_s": offset_s, "cycle_s": own_cycle_s})


def _resplit(signal: Signal, splits_s: Mapping[int, float]) -> Signal:
    """A maximum green moves with its split."""
    phases = {n: phase.model_copy(update={"split_s": float(splits_s[n])}) for n, phase in signal.phases.items()}
    actuation = signal.actuation
    if actuation:
        actuated = dict(actuation.phases)
        for number, each in actuated.items():
            if each.max_green_s is not None:
                moved_s = round(each.max_green_s + splits_s[number] - signal.phases[number].split_s, 3)
                actuated[number] = each.model_copy(update={"max_green_s": max(moved_s, each.min_green_s)})
        actuation = actuation.model_copy(update={"phases": actuated})
    return signal.model_copy(update={"phases": phases, "actuation": actuation})


def _share(total_s: int, present_s: Sequence[float], minimums_s: Sequence[int]) -> list[int]:
    """Whole seconds that add up to the total, as nearly in the present proportions as the minimums allow."""
    shares_s = list(minimums_s)
    used = [index for index, seconds in enumerate(present_s) if seconds]
    for _ in range(total_s - sum(shares_s)):
        shares_s[min(used, key=lambda index: (shares_s[index] + 0.5) / present_s[index])] += 1
    return shares_s
