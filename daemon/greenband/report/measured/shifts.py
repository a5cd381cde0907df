"""What moving an approach's green would have done to its arrivals on green, had the arrivals stayed where they were."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greenband.events.conditions import FREE_PATTERN
from greenband.events.measuring import PhaseMeasures
from greenband.traffic.confidence import t_95

_BLOCKS = 20  # runs of consecutive cycles
_FEWEST_ARRIVALS = 100
_LEAST_GAIN_POINTS = 1
_LONGEST_SHIFT_S = 150


class Shift(NamedTuple):
    later_s: int  # negative for earlier
    gain_points: float


class PatternShift(NamedTuple):
    pattern: int
    cycles: int  # the normal ones, as for the arrivals
    arrivals: int
    on_green: int
    tried: bool  # not when running free, or with too few cycles or arrivals
    best: Shift | None  # None if no shift is clearly better


def shifts_of(phase: PhaseMeasures) -> list[PatternShift]:
    cycles, found = phase.cycles, []
    normal = cycles.normal
    for pattern in np.unique(cycles.pattern[normal]).tolist():
        chosen = normal & (cycles.pattern == pattern)
        count, arrivals = int(chosen.sum()), int(cycles.arrivals[chosen].sum())
        tried = pattern != FREE_PATTERN and count >= _BLOCKS and arrivals >= _FEWEST_ARRIVALS
        best = _best(*_on_green_by_shift(phase, chosen), arrivals) if tried else None
        found.append(PatternShift(pattern, count, arrivals, int(cycles.arrivals_on_green[chosen].sum()), tried, best))
    return found


def _on_green_by_shift(phase: PhaseMeasures, chosen: NDArray[np.bool_]) -> tuple[NDArray[np.int64], int]:
    """Arrivals on green by block and by shift, from -reach to +reach seconds, and that reach.

    Each green keeps its length, and what leaves its cycle at one end comes in at the other.
    """
    cycles = phase.cycles
    lengths_s = cycles.length_s
    reach_s = min(int(np.median(lengths_s[chosen]) / 2), _LONGEST_SHIFT_S)
    counted = chosen[phase.arrival_cycle]
    cycle = phase.arrival_cycle[counted]
    block = ((np.cumsum(chosen) - 1) * _BLOCKS // chosen.sum())[cycle]
    into_green = _tenths(phase.arrival_s[counted] - cycles.red_s[cycle])
    green, length = _tenths(cycles.green_s[cycle]), _tenths(lengths_s[cycle])
    columns = 2 * reach_s + 2
    steps = np.zeros(_BLOCKS * columns, np.int64)
    for turn in (-1, 0, 1):
        # An arrival is on green for every shift after the first of these, up to and including the second.
        for edge, step in ((into_green + turn * length - green, 1), (into_green + turn * length, -1)):
            column = np.clip(edge // 10 + 1 + reach_s, 0, columns - 1)
            steps += step * np.bincount(block * columns + column, minlength=len(steps))
    return steps.reshape(_BLOCKS, columns).cumsum(axis=1)[:, :-1], reach_s


def _tenths(seconds: NDArray[np.float32]) -> NDArray[np.int64]:
    return np.rint(seconds * 10).astype(np.int64)


def _best(on_green: NDArray[np.int64], reach_s: int, arrivals: int) -> Shift | None:
    """The best of many shifts is partly lucky, so the gain of each half's choice is counted on the other half."""
    gains = on_green - on_green[:, [reach_s]]
    smallest_first = np.argsort(np.abs(np.arange(-reach_s, reach_s + 1)), kind="stable")

    def choice(blocks: NDArray[np.int64]) -> int:
        return int(smallest_first[blocks.sum(axis=0)[smallest_first].argmax()])

    held_out = np.concatenate([gains[::2, choice(gains[1::2])], gains[1::2, choice(gains[::2])]])
    # The halves share their luck, which can double the variance.
    doubt = t_95(_BLOCKS - 1) * held_out.std(ddof=1) * math.sqrt(2 * _BLOCKS)
    gain_points = 100 * float(held_out.sum()) / arrivals
    if held_out.sum() <= doubt or gain_points < _LEAST_GAIN_POINTS:
        return None
    return Shift(choice(gains) - reach_s, gain_points)
