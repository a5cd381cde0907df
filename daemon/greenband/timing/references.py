"""Which offset references would put a signal's greens in the same place."""

import math
from collections.abc import Iterable
from itertools import combinations
from typing import get_args

from greenband.timing.fields import OffsetReference, Rings
from greenband.timing.greens import barrier_times, reference_s
from greenband.timing.problem import Signal
from greenband.timing.rings import Pair, orders

REFERENCES: tuple[OffsetReference, ...] = get_args(OffsetReference)
_ALIKE_S = 0.5


def lateness_s(timing: Signal, other: OffsetReference, rings: Rings | None = None) -> float:
    """How much later every green would fall than the timing says, if the controller used this other reference."""
    times = barrier_times(timing, rings or timing.rings)
    return reference_s(timing, times) - reference_s(timing.model_copy(update={"offset_reference": other}), times)


def fit_references(timing: Signal, late_s: float, within_s: float) -> list[OffsetReference]:
    """The references that would make the greens about this late: the best, and any that are as good."""
    assert timing.cycle_s
    misses_s = {each: abs(math.remainder(lateness_s(timing, each) - late_s, timing.cycle_s)) for each in REFERENCES}
    best_s = min(misses_s.values())
    found = [each for each, miss_s in misses_s.items() if miss_s <= best_s + _ALIKE_S]
    return sorted(found, key=lambda each: round(misses_s[each], 1)) if best_s <= within_s else []


def safe_pairs(timing: Signal, others: Iterable[OffsetReference]) -> tuple[Pair, ...]:
    """As many of the swappable pairs as can be swapped without knowing which of the references is right."""
    now_s = {other: lateness_s(timing, other) for other in others}

    def safe(rings: Rings) -> bool:
        return all(abs(lateness_s(timing, other, rings) - late_s) <= _ALIKE_S for other, late_s in now_s.items())

    choices = (pairs for size in range(len(timing.swappable), -1, -1) for pairs in combinations(timing.swappable, size))
    return next(pairs for pairs in choices if all(map(safe, orders(timing.rings, pairs))))
