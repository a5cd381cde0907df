"""A change in a figure, such as the share of arrivals on green, and its 95% interval with the day as the unit.

A cell is one approach in one quarter of an hour on one kind of day. The change is a weighted mean of the cells' own
changes. Its variance comes from how far whole days stray from their cells' means, with Bell and McCaffrey's (2002)
corrections for few and unequal days.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from greenband.traffic.confidence import t_95

MOST_DAYS = 365
FEWEST_WITH_INTERVAL = 50  # counted on each side, for any figure to be given
FEWEST_WITHOUT_INTERVAL = 500  # more, since nothing then shows how rough the figure is


class Verdict(StrEnum):
    BETTER = "better"
    WORSE = "worse"
    LITTLE_CHANGE = "little change"
    TOO_LITTLE_DATA = "too little data to tell"


@dataclass(frozen=True)
class Share:
    """A figure in percent, whose changes are in points."""

    rise_is_better: bool
    scale = 100

    def small(self, _percent: float) -> float:
        """A change that is surely less than this is none to speak of."""
        return 3.0

    def usual_scatter(self, _percent: float) -> float:
        """The standard deviation of a day, until the log can show it."""
        return 2.0

    def variance_of_one(self, shares: NDArray[np.float64]) -> NDArray[np.float64]:
        return shares * (1 - shares)

    def change_from_volume(self, _percent: float, _volume_change: float) -> float:
        """The most that more traffic, or less, is allowed to explain."""
        return 0.0


@dataclass(frozen=True)
class Delay:
    """A figure in seconds a vehicle. It has the methods of a `Share`."""

    rise_is_better = False
    scale = 1

    def small(self, delay_s: float) -> float:
        return max(0.05 * delay_s, 0.1)

    def usual_scatter(self, delay_s: float) -> float:
        return max(0.08 * delay_s, 0.1)

    def variance_of_one(self, delays_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Waits at a signal differ by about as much as their mean, or more."""
        return delays_s**2

    def change_from_volume(self, delay_s: float, volume_change: float) -> float:
        """Short of saturation, delay grows more slowly than the traffic does."""
        return delay_s * volume_change


Figure = Share | Delay


class Counts(NamedTuple):
    """Of one side, by cell and then by day. A figure is the part over the total."""

    total: NDArray[np.float64]  # arrivals, greens or vehicles
    part: NDArray[np.float64]  # those on green, those that failed, or their seconds of delay

    @classmethod
    def stacked(cls, counts: Sequence["Counts"]) -> "Counts":
        return cls(*map(np.concatenate, zip(*counts, strict=True))) if counts else cls(*np.zeros((2, 0, 0)))

    @property
    def daily_total(self) -> float:
        """On a day that has every cell."""
        return float((self.total.sum(axis=1) / np.count_nonzero(self.total, axis=1)).sum())

    def only(self, cells: NDArray[np.bool_]) -> "Counts":
        days = self.total[cells].any(axis=0)
        return Counts(self.total[cells][:, days], self.part[cells][:, days])


@dataclass(frozen=True)
class Change:
    figure: Figure  # in whose unit the next three are
    before: float
    after: float
    margin: float | None  # half the interval's width. There is none without two like days on each side
    days: tuple[int, int]  # before and after, as are the next two
    counts: tuple[int, int]
    days_to_settle: tuple[int, int]  # how many more, if the change and the scatter of days stay as they are
    volume_change: float  # in what was counted on a day at like times, as a share
    freedom: float = 1.0  # the interval's degrees of freedom

    @property
    def difference(self) -> float:
        return self.after - self.before

    @property
    def interval(self) -> tuple[float, float] | None:
        return None if self.margin is None else (self.difference - self.margin, self.difference + self.margin)

    @property
    def small(self) -> float:
        return self.figure.small(self.before)

    @property
    def is_improvement(self) -> bool:
        """On its face, however unsure."""
        return (self.difference > 0) == self.figure.rise_is_better

    @property
    def may_be_from_volume(self) -> bool:
        explained = self.figure.change_from_volume(self.before, self.volume_change)
        return min(explained, 0) < self.difference < max(explained, 0)

    @property
    def verdict(self) -> Verdict:
        if self.margin is None or self.margin >= _settling_margin(self.difference, self.small):
            return Verdict.TOO_LITTLE_DATA
        if self.margin >= abs(self.difference):
            return Verdict.LITTLE_CHANGE
        if self.may_be_from_volume:
            return Verdict.TOO_LITTLE_DATA
        return Verdict.BETTER if self.is_improvement else Verdict.WORSE

    def at_confidence(self, t_of: Callable[[float], float]) -> Self:
        """With another interval than that of 95%. `t_of` gives its Student's t."""
        return replace(self, margin=self.margin and self.margin * t_of(self.freedom) / t_95(self.freedom))


class _Scatter(NamedTuple):
    """What one side adds to the uncertainty."""

    variance: float
    expected: float  # what that would be if every day had a variance of 1
    freedom: float
    days: int


def like_counts(before: Counts, after: Counts) -> tuple[int, int]:
    """How much was counted on each side, in the cells that both sides have."""
    cells = before.total.any(axis=1) & after.total.any(axis=1)
    return int(before.total[cells].sum()), int(after.total[cells].sum())


def change_between(before: Counts, after: Counts, figure: Figure) -> Change | None:
    """None if the cells that both sides have hold too little."""
    totals = before.total.sum(axis=1), after.total.sum(axis=1)
    weights = totals[0] * totals[1] / np.maximum(totals[0] + totals[1], 1)
    repeated = (np.count_nonzero(before.total, axis=1) > 1) & (np.count_nonzero(after.total, axis=1) > 1)
    has_interval = weights[repeated].sum() >= weights.sum() / 2
    cells = repeated if has_interval else weights > 0
    sides = before.only(cells), after.only(cells)
    counts = like_counts(*sides)
    if min(counts) < (FEWEST_WITH_INTERVAL if has_interval else FEWEST_WITHOUT_INTERVAL):
        return None
    weights = weights[cells] / weights[cells].sum()
    was, now = (figure.scale * float(weights @ (side.part.sum(axis=1) / side.total.sum(axis=1))) for side in sides)
    if has_interval:
        scatters = [_scatter(side, weights, figure) for side in sides]
    else:
        scatters = [_assumed_scatter(side, weights, figure.usual_scatter(was)) for side in sides]
    more_days = _days_to_settle(scatters, _settling_margin(now - was, figure.small(was)))
    return Change(
        figure=figure,
        before=was,
        after=now,
        margin=_margin(scatters) if has_interval else None,
        days=(sides[0].total.shape[1], sides[1].total.shape[1]),
        counts=counts,
        days_to_settle=more_days if has_interval or any(more_days) else (1, 1),
        volume_change=sides[1].daily_total / sides[0].daily_total - 1,
        freedom=_freedom(scatters) if has_interval else 1.0,
    )


def _scatter(side: Counts, weights: NDArray[np.float64], figure: Figure) -> _Scatter:
    totals = side.total.sum(axis=1, keepdims=True)
    day_shares = side.total / totals
    pulls = weights[:, None] * day_shares
    part_sums = side.part.sum(axis=1, keepdims=True)
    residuals = side.part / np.maximum(side.total, 1) - part_sums / totals
    # A day is part of the mean that it strays from, so it seems to stray less than it does.
    scaled = pulls / np.sqrt(1 - 2 * day_shares + (day_shares**2).sum(axis=1, keepdims=True))
    response = np.diag(scaled.sum(axis=0)) - scaled.T @ day_shares
    covariance = response @ response.T
    expected = float((pulls.sum(axis=0) ** 2).sum())
    between_days = ((scaled * residuals).sum(axis=0) ** 2).sum() * expected / np.trace(covariance)
    # Days that happen to agree cannot make a count surer than its size allows.
    means = (part_sums + 0.5) / (totals + 1)
    counting = weights**2 @ (figure.variance_of_one(means) / totals)[:, 0]
    freedom = float(np.trace(covariance) ** 2 / (covariance**2).sum())
    return _Scatter(figure.scale**2 * float(max(between_days, counting)), expected, freedom, side.total.shape[1])


def _assumed_scatter(side: Counts, weights: NDArray[np.float64], deviation: float) -> _Scatter:
    days = int(weights @ np.count_nonzero(side.total, axis=1) + 1e-6)  # that a usual cell has
    return _Scatter(deviation**2 / days, 1 / days, days - 1, days)


def _margin(sides: list[_Scatter]) -> float:
    return t_95(_freedom(sides)) * math.sqrt(sum(side.variance for side in sides))


def _freedom(sides: list[_Scatter]) -> float:
    """Welch's degrees of freedom are too many when a short side happens to look steady, so the design caps them."""
    variance = sum(side.variance for side in sides)
    welch = variance**2 / sum(side.variance**2 / side.freedom for side in sides)
    design = sum(side.expected for side in sides) ** 2 / sum(side.expected**2 / side.freedom for side in sides)
    return min(welch, design) + 1e-6


def _settling_margin(difference: float, small: float) -> float:
    """The half-width below which an interval either leaves out zero or holds only small changes."""
    return max(abs(difference), small - abs(difference))


def _days_to_settle(sides: list[_Scatter], settling_margin: float) -> tuple[int, int]:
    for days in range(1, MOST_DAYS + 1):
        more = [max(days - side.days, 0) for side in sides]
        grown = [_with_more_days(side, added) for side, added in zip(sides, more, strict=True)]
        if all(side.freedom for side in grown) and _margin(grown) < settling_margin:
            break
    return more[0], more[1]


def _with_more_days(side: _Scatter, more: int) -> _Scatter:
    shrink = side.days / (side.days + more)
    return _Scatter(side.variance * shrink, side.expected * shrink, side.freedom + more, side.days + more)
