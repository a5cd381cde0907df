"""Fitting fractional times to the whole seconds that NTCIP carries."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise


def nearest(value: float) -> int:
    """Halves go up, and so does a sum of tenths that falls a hair short of one."""
    return math.floor(value + 0.5 + 1e-9)


def apportion(total_s: int, wanted_s: Sequence[float], least_s: Sequence[int]) -> list[int]:
    """Whole shares of `total_s`, in proportion to `wanted_s` and none below its least. The leasts must fit.

    The boundaries are rounded rather than the shares, so that errors do not add up along the cycle.
    """
    scale = total_s / sum(wanted_s)
    ends_s = [nearest(end_s * scale) for end_s in accumulate(wanted_s)]
    shares_s = [max(end - start, least) for (start, end), least in zip(pairwise([0, *ends_s]), least_s, strict=True)]
    while sum(shares_s) > total_s:
        able = [k for k, share_s in enumerate(shares_s) if share_s > least_s[k]]
        shares_s[max(able, key=lambda k: shares_s[k] - wanted_s[k] * scale)] -= 1
    return shares_s


def whole_splits(
    cycle_s: int, rings: Sequence[Sequence[Sequence[int]]], wanted_s: Mapping[int, float], least_s: Mapping[int, int]
) -> dict[int, int] | None:
    """Splits that fill the cycle with every ring at each barrier together, or None if the leasts do not fit."""
    groups = [[order for order in group if order] for group in zip(*rings, strict=True) if any(group)]
    group_least_s = [max(sum(least_s[phase] for phase in order) for order in group) for group in groups]
    if sum(group_least_s) > cycle_s:
        return None
    group_wanted_s = [max(sum(wanted_s[phase] for phase in order) for order in group) for group in groups]
    splits_s: dict[int, int] = {}
    for group, length_s in zip(groups, apportion(cycle_s, group_wanted_s, group_least_s), strict=True):
        for order in group:
            shares_s = apportion(length_s, [wanted_s[phase] for phase in order], [least_s[phase] for phase in order])
            splits_s.update(zip(order, shares_s, strict=True))
    return splits_s
