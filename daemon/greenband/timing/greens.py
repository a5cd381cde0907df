"""When each phase and each movement of one signal is green.

Two clocks appear here. *Barrier time* counts from the start of the signal's first barrier group.
*System time* counts from system zero, which the whole group shares.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from greenband.timing.fields import Rings
from greenband.timing.problem import Signal

EPSILON_S = 1e-6


class PhaseTimes(NamedTuple):
    """The events of one phase. The names are those that end an offset reference."""

    green_start: float
    green_end: float
    yellow_end: float
    red_end: float


class Green(NamedTuple):
    """An unbroken green that recurs every cycle of its signal. One that never ends is infinitely long."""

    start_s: float
    length_s: float


def barrier_times(signal: Signal, rings: Rings) -> dict[int, PhaseTimes]:
    """The events of every phase in barrier time, when the signal runs in the given order."""
    times: dict[int, PhaseTimes] = {}
    barrier_s = 0.0
    for groups in zip(*rings, strict=True):
        for group in groups:
            start_s = barrier_s
            for number in group:
                phase = signal.phases[number]
                end_s = start_s + phase.split_s
                times[number] = PhaseTimes(start_s, end_s - phase.clearance_s, end_s - phase.red_s, end_s)
                start_s = end_s
        barrier_s = max((events.red_end for events in times.values()), default=0.0)
    return times


def reference_s(signal: Signal, times: Mapping[int, PhaseTimes]) -> float:
    """The moment that the offset is measured to. Swapping lead and lag can move it."""
    which, event = signal.offset_reference.split("_", 1)
    moments: list[float] = [getattr(times[number], event) for number in signal.coordinated_phases]
    return min(moments) if which == "first" else max(moments)


def system_times(signal: Signal, rings: Rings, offset_s: float) -> dict[int, PhaseTimes]:
    """The events of every phase in system time. They are not wrapped into the cycle."""
    times = barrier_times(signal, rings)
    shift_s = offset_s - reference_s(signal, times)
    return {
        number: PhaseTimes(green_start + shift_s, green_end + shift_s, yellow_end + shift_s, red_end + shift_s)
        for number, (green_start, green_end, yellow_end, red_end) in times.items()
    }


def movement_greens(times: Mapping[int, PhaseTimes], phases: Sequence[int], cycle_s: float) -> list[Green]:
    """The greens of a movement in one cycle, on the clock of `times`.

    Where one of its phases follows another with no gap, the movement stays green through the clearance between.
    """
    runs: list[PhaseTimes] = []
    for events in sorted(times[number] for number in phases):
        if runs and events.green_start <= runs[-1].red_end + EPSILON_S:
            runs[-1] = _joined(runs[-1], events)
        else:
            runs.append(events)
    if runs[0].green_start + cycle_s <= runs[-1].red_end + EPSILON_S:
        if len(runs) == 1:
            return [Green(runs[0].green_start, math.inf)]
        next_cycle = PhaseTimes(*(moment + cycle_s for moment in runs.pop(0)))
        runs[-1] = _joined(runs[-1], next_cycle)
    return [Green(run.green_start, run.green_end - run.green_start) for run in runs]


def _joined(first: PhaseTimes, second: PhaseTimes) -> PhaseTimes:
    return PhaseTimes(first.green_start, *map(max, first[1:], second[1:]))


def behind_queue(greens: Sequence[Green], queue_s: float) -> list[Green]:
    """What is left of the greens once the standing queue has had its seconds at the start of each."""
    return [Green(start_s + queue_s, length_s - queue_s) for start_s, length_s in greens if length_s > queue_s]
