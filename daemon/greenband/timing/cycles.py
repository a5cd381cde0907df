"""The same group on another cycle: greens are scaled, while minimums and clearances stay as they are."""

import math
from collections.abc import Sequence

from greenband.timing.problem import Phase, Problem, Signal

DEFAULT_MIN_GREEN_S = 5.0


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


def on_cycle(problem: Problem, cycle_s: float) -> Problem:
    """The problem on one of its usable cycles, in whole-second splits."""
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


def _minimum_s(phase: Phase) -> int:
    least_s = phase.min_split_s or min(phase.split_s, phase.clearance_s + DEFAULT_MIN_GREEN_S)
    return max(math.ceil(least_s - 1e-9), math.floor(phase.clearance_s + 1e-9) + 1)


def _barrier_minimums_s(signal: Signal) -> list[int]:
    return [
        max(sum(_minimum_s(signal.phases[number]) for number in group) for group in groups)
        for groups in zip(*signal.rings, strict=True)
    ]


def _scaled(signal: Signal, problem: Problem, cycle_s: int) -> Signal:
    own_s = _own_cycle_s(signal, problem, cycle_s)
    barriers = list(zip(*signal.rings, strict=True))
    lengths_s = [max(sum(signal.phases[n].split_s for n in group) for group in groups) for groups in barriers]
    phases = {}
    for groups, length_s in zip(barriers, _share(own_s, lengths_s, _barrier_minimums_s(signal)), strict=True):
        for group in filter(None, groups):
            old = [signal.phases[number] for number in group]
            splits_s = _share(length_s, [phase.split_s for phase in old], [_minimum_s(phase) for phase in old])
            for number, phase, split_s in zip(group, old, splits_s, strict=True):
                phases[number] = phase.model_copy(update={"split_s": float(split_s)})
    offset_s = float(round(signal.offset_s * cycle_s / problem.cycle_s) % own_s)
    own_cycle_s = float(own_s) if signal.cycle_s else None
    return signal.model_copy(update={"phases": phases, "offset_s": offset_s, "cycle_s": own_cycle_s})


def _share(total_s: int, present_s: Sequence[float], minimums_s: Sequence[int]) -> list[int]:
    """Whole seconds that add up to the total, as nearly in the present proportions as the minimums allow."""
    shares_s = list(minimums_s)
    used = [index for index, seconds in enumerate(present_s) if seconds]
    for _ in range(total_s - sum(shares_s)):
        shares_s[min(used, key=lambda index: (shares_s[index] + 0.5) / present_s[index])] += 1
    return shares_s
