"""A change in arrivals on green, and its 95% interval with the day as the unit.

A cell is one approach in one quarter of an hour on one kind of day. The change is a weighted mean of the cells' own
changes. Its variance comes from how far whole days stray from their cells' means, with Bell and McCaffrey's (2002)
corrections for few and unequal days.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greenband.traffic.confidence import t_95

SMALL_POINTS = 3.0  # a change that is surely less than this is none to speak of
ASSUMED_SCATTER_POINTS = 2.0  # the standard deviation of a day, until the log can show it
MOST_DAYS = 365


class Verdict(StrEnum):
    BETTER = "better"
    WORSE = "worse"
    LITTLE_CHANGE = "little change"
    TOO_LITTLE_DATA = "too little data to tell"


class Counts(NamedTuple):
    """Of one arm, by cell and then by day."""

    arrivals: NDArray[np.float64]
    on_green: NDArray[np.float64]

    def only(self, cells: NDArray[np.bool_]) -> "Counts":
        days = self.arrivals[cells].any(axis=0)
        return Counts(self.arrivals[cells][:, days], self.on_green[cells][:, days])


@dataclass(frozen=True)
class Change:
    before_percent: float
    after_percent: float
    ci95_points: float | None  # half the interval's width. There is none without two like days on each side
    days: tuple[int, int]  # before and after, as are the next two
    arrivals: tuple[int, int]
    days_to_settle: tuple[int, int]  # how many more, if the change and the scatter of days stay as they are

    @property
    def points(self) -> float:
        return self.after_percent - self.before_percent

    @property
    def interval_points(self) -> tuple[float, float] | None:
        return None if self.ci95_points is None else (self.points - self.ci95_points, self.points + self.ci95_points)

    @property
    def verdict(self) -> Verdict:
        if self.ci95_points is None or self.ci95_points >= _settling_points(self.points):
            return Verdict.TOO_LITTLE_DATA
        if self.ci95_points >= abs(self.points):
            return Verdict.LITTLE_CHANGE
        return Verdict.BETTER if self.points > 0 else Verdict.WORSE


class _Scatter(NamedTuple):
    """What one arm adds to the uncertainty."""

    variance: float  # in square points
    expected: float  # what that would be if every day had a variance of 1
    freedom: float
    days: int


def change_between(before: Counts, after: Counts) -> Change | None:
    """None if no cell has arrivals in both arms."""
    totals = before.arrivals.sum(axis=1), after.arrivals.sum(axis=1)
    weights = totals[0] * totals[1] / np.maximum(totals[0] + totals[1], 1)
    if not weights.any():
        return None
    repeated = (np.count_nonzero(before.arrivals, axis=1) > 1) & (np.count_nonzero(after.arrivals, axis=1) > 1)
    has_interval = weights[repeated].sum() >= weights.sum() / 2
    cells = repeated if has_interval else weights > 0
    arms, weights = (before.only(cells), after.only(cells)), weights[cells] / weights[cells].sum()
    was, now = (100 * float(weights @ (arm.on_green.sum(axis=1) / arm.arrivals.sum(axis=1))) for arm in arms)
    scatters = [_scatter(arm, weights) if has_interval else _assumed_scatter(arm, weights) for arm in arms]
    more_days = _days_to_settle(scatters, _settling_points(now - was))
    return Change(
        before_percent=was,
        after_percent=now,
        ci95_points=_half_width_points(scatters) if has_interval else None,
        days=(arms[0].arrivals.shape[1], arms[1].arrivals.shape[1]),
        arrivals=(int(arms[0].arrivals.sum()), int(arms[1].arrivals.sum())),
        days_to_settle=more_days if has_interval or any(more_days) else (1, 1),
    )


def _scatter(arm: Counts, weights: NDArray[np.float64]) -> _Scatter:
    totals = arm.arrivals.sum(axis=1, keepdims=True)
    parts = arm.arrivals / totals
    pulls = weights[:, None] * parts
    on_green = arm.on_green.sum(axis=1, keepdims=True)
    residuals = arm.on_green / np.maximum(arm.arrivals, 1) - on_green / totals
    # A day is part of the mean that it strays from, so it seems to stray less than it does.
    scaled = pulls / np.sqrt(1 - 2 * parts + (parts**2).sum(axis=1, keepdims=True))
    response = np.diag(scaled.sum(axis=0)) - scaled.T @ parts
    covariance = response @ response.T
    expected = float((pulls.sum(axis=0) ** 2).sum())
    between_days = ((scaled * residuals).sum(axis=0) ** 2).sum() * expected / np.trace(covariance)
    # Days that happen to agree cannot make a count surer than its size allows.
    shares = (on_green + 0.5) / (totals + 1)
    counting = weights**2 @ (shares * (1 - shares) / totals)[:, 0]
    freedom = float(np.trace(covariance) ** 2 / (covariance**2).sum())
    return _Scatter(100**2 * float(max(between_days, counting)), expected, freedom, arm.arrivals.shape[1])


def _assumed_scatter(arm: Counts, weights: NDArray[np.float64]) -> _Scatter:
    days = int(weights @ np.count_nonzero(arm.arrivals, axis=1) + 1e-6)  # that a usual cell has
    return _Scatter(ASSUMED_SCATTER_POINTS**2 / days, 1 / days, days - 1, days)


def _half_width_points(arms: list[_Scatter]) -> float:
    """Welch's degrees of freedom are too many when a short arm happens to look steady, so the design's own cap them."""
    variance = sum(arm.variance for arm in arms)
    welch = variance**2 / sum(arm.variance**2 / arm.freedom for arm in arms)
    design = sum(arm.expected for arm in arms) ** 2 / sum(arm.expected**2 / arm.freedom for arm in arms)
    return t_95(min(welch, design) + 1e-6) * math.sqrt(variance)


def _settling_points(points: float) -> float:
    """The half-width below which an interval either leaves out zero or holds only small changes."""
    return max(abs(points), SMALL_POINTS - abs(points))


def _days_to_settle(arms: list[_Scatter], settling_points: float) -> tuple[int, int]:
    for days in range(1, MOST_DAYS + 1):
        more = [max(days - arm.days, 0) for arm in arms]
        grown = [_with_more_days(arm, added) for arm, added in zip(arms, more, strict=True)]
        if all(arm.freedom for arm in grown) and _half_width_points(grown) < settling_points:
            break
    return more[0], more[1]


def _with_more_days(arm: _Scatter, more: int) -> _Scatter:
    shrink = arm.days / (arm.days + more)
    return _Scatter(arm.variance * shrink, arm.expected * shrink, arm.freedom + more, arm.days + more)
