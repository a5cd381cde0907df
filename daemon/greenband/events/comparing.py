"""Before and after: delay, arrivals on green and split failures under two timings, at like times of day.

`compare_quarter_hours` makes the comparison, and needs only quarter-hour figures. `compare` first makes those from
measured logs. Times are on the controllers' wall clocks, as in `measuring`.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from greenband.events.change import Change, Counts, Delay, Figure, Share, Verdict, change_between, like_counts
from greenband.events.codes import Flags, Integers
from greenband.events.measuring import Condition, Cycles, SignalMeasures, Split
from greenband.files.holidays import HolidayOn, no_holidays

DAY_S = 86_400
QUARTER_HOUR_S = 900
_QUARTERS = DAY_S // QUARTER_HOUR_S
_THURSDAY, _SATURDAY = 3, 5  # 1970 began on a Thursday


class Approach(NamedTuple):
    signal: str
    phase: int


class QuarterHour(NamedTuple):
    """What an approach's normal cycles showed, of those that began in one quarter of an hour."""

    start_s: int
    arrivals: int
    arrivals_on_green: int
    greens: int  # of which it is known whether the split failed
    split_failures: int
    vehicles: int = 0  # whose delay is known. An earlier release stored neither this nor the next
    delay_s: int = 0  # of all those together


_START, _ARRIVALS, _ON_GREEN, _GREENS, _FAILURES, _VEHICLES, _DELAY = range(len(QuarterHour._fields))


@dataclass(frozen=True)
class Outcome:
    """How one figure changed. Its counts are of vehicles or of greens, and each pair is before and after."""

    overall: Change | None  # None if too little was counted at like times
    counted: tuple[int, int]  # at any time, on the approaches that the overall figure is for
    at_like_times: tuple[int, int]  # of those
    figure: Figure
    counts: Mapping[Approach, tuple[Counts, Counts]]

    @cached_property
    def approaches(self) -> Mapping[Approach, Change]:
        """Of those that have a figure. They take most of the time, and a verdict needs none of them."""
        changes = {key: change_between(*pair, self.figure) for key, pair in self.counts.items()}
        return {key: change for key, change in changes.items() if change}

    @property
    def too_few(self) -> Mapping[Approach, tuple[int, int]]:
        """The other approaches, and their counts at like times."""
        return {key: like_counts(*pair) for key, pair in self.counts.items() if key not in self.approaches}

    @property
    def verdict(self) -> Verdict:
        return self.overall.verdict if self.overall else Verdict.TOO_LITTLE_DATA


@dataclass(frozen=True)
class Comparison:
    delay: Outcome
    arrivals_on_green: Outcome
    split_failures: Outcome  # its overall figure leaves out the main street
    days: tuple[Sequence[date], Sequence[date]]  # on which something was counted, without the holidays
    holidays: Mapping[date, str]  # that were left out


def quarter_hours(cycles: Cycles) -> list[QuarterHour]:
    normal = cycles.only(cycles.normal)
    quarters, which = np.unique(normal.start_s // QUARTER_HOUR_S, return_inverse=True)
    judged, failed = normal.split != Split.UNKNOWN, normal.split == Split.FAILED
    figures = (normal.arrivals, normal.arrivals_on_green, judged, failed, normal.vehicles, normal.delay_s)
    rows = np.column_stack([quarters * QUARTER_HOUR_S, *(np.bincount(which, each) for each in figures)])
    return [QuarterHour(*row) for row in rows.round().astype(np.int64).tolist()]


def compare_quarter_hours(
    before: Mapping[Approach, Sequence[QuarterHour]],
    after: Mapping[Approach, Sequence[QuarterHour]],
    main_street: Collection[Approach] = (),
    holiday_on: HolidayOn = no_holidays,
) -> Comparison:
    """A quarter of an hour that is on both sides holds the change itself, and is compared with nothing."""
    tables = {key: (_table(before.get(key, ())), _table(after.get(key, ()))) for key in {**before, **after}}
    logged = _days([table for pair in tables.values() for table in pair])
    holidays = {day: name for day in logged.tolist() if (name := holiday_on(date_of(day)))}

    def ordinary(table: Integers) -> Integers:
        return table[~np.isin(table[:, _START] // DAY_S, list(holidays))]

    tables = {key: (ordinary(was), ordinary(now)) for key, (was, now) in tables.items()}
    days_before, days_after = (_days([pair[side] for pair in tables.values()]).tolist() for side in (0, 1))
    return Comparison(
        delay=_outcome(tables, logged, _VEHICLES, _DELAY, Delay()),
        arrivals_on_green=_outcome(tables, logged, _ARRIVALS, _ON_GREEN, Share(rise_is_better=True)),
        split_failures=_outcome(tables, logged, _GREENS, _FAILURES, Share(rise_is_better=False), main_street),
        days=([date_of(day) for day in days_before], [date_of(day) for day in days_after]),
        holidays={date_of(day): name for day, name in holidays.items()},
    )


def date_of(day: float) -> date:
    """From whole days since 1970."""
    return date(1970, 1, 1) + timedelta(day)


def is_weekend(days: NDArray[np.float64] | Integers) -> Flags:
    """Of whole days since 1970."""
    return (days + _THURSDAY) % 7 >= _SATURDAY


def on_ordinary_days(cycles: Cycles, holiday_on: HolidayOn) -> Flags:
    days = cycles.start_s // DAY_S
    return ~np.isin(days, [day for day in np.unique(days) if holiday_on(date_of(day))])


def _table(rows: Sequence[QuarterHour]) -> Integers:
    table = np.array(rows, np.int64).reshape(-1, len(QuarterHour._fields))
    return table[(table[:, _ARRIVALS] > 0) | (table[:, _GREENS] > 0)]


def _days(tables: Sequence[Integers]) -> Integers:
    return np.unique(np.concatenate([np.empty(0, np.int64), *(table[:, _START] // DAY_S for table in tables)]))


def _outcome(
    tables: Mapping[Approach, tuple[Integers, Integers]],
    days: Integers,
    total: int,
    part: int,
    figure: Figure,
    not_in_overall: Collection[Approach] = (),
) -> Outcome:
    """Of the column `part` over the column `total`."""

    def by_cell(table: Integers, other_side: Integers) -> Counts:
        rows = table[~np.isin(table[:, _START], other_side[:, _START])]
        day, time_s = np.divmod(rows[:, _START], DAY_S)
        place = is_weekend(day) * _QUARTERS + time_s // QUARTER_HOUR_S, np.searchsorted(days, day)
        counts = Counts(np.zeros((2 * _QUARTERS, len(days))), np.zeros((2 * _QUARTERS, len(days))))
        np.add.at(counts.total, place, rows[:, total])
        np.add.at(counts.part, place, rows[:, part])
        return counts

    counts = {
        key: (by_cell(was, now), by_cell(now, was))
        for key, (was, now) in tables.items()
        if was[:, total].any() or now[:, total].any()
    }
    pooled = [key for key in counts if key not in not_in_overall]
    before, after = (Counts.stacked([counts[key][side] for key in pooled]) for side in (0, 1))
    counted_before, counted_after = (sum(int(tables[key][side][:, total].sum()) for key in pooled) for side in (0, 1))
    return Outcome(
        overall=change_between(before, after, figure),
        counted=(counted_before, counted_after),
        at_like_times=like_counts(before, after),
        figure=figure,
        counts=counts,
    )


class Basis(StrEnum):
    """How it is known which timing ran when."""

    TIME = "time"
    JOURNAL = "journal"
    TRIAL = "trial"


class Interval(NamedTuple):
    """A time through which a signal ran one timing."""

    start_s: float
    end_s: float
    predicted: tuple[float, float] | None = None  # shares of arrivals on green, without its plan and with it


class BeforeAfter(NamedTuple):
    before: Sequence[Interval]  # the agency's timing
    after: Sequence[Interval]  # the plan

    @classmethod
    def around(cls, change_s: float) -> Self:
        return cls([Interval(-math.inf, change_s)], [Interval(change_s, math.inf)])

    def sides_of(self, cycles: Cycles) -> tuple[Flags, Flags]:
        """Which cycles ran before, and which after. Each must lie wholly in an interval of just one side."""
        before, after = (_interval_of_each(cycles, intervals) >= 0 for intervals in self)
        return before & ~after, after & ~before


class Prediction(NamedTuple):
    before_percent: float
    after_percent: float
    share: float  # of the arrivals under a plan, those whose plan has a prediction

    @property
    def points(self) -> float:
        return self.after_percent - self.before_percent


@dataclass(frozen=True)
class LogComparison(Comparison):
    """A comparison with what only the logs themselves can add."""

    basis: Basis
    timings: Mapping[str, BeforeAfter]  # by signal
    predicted: Prediction | None
    cycles: tuple[Mapping[Condition, int], Mapping[Condition, int]]  # of the approaches with advance detectors
    unmatched: Sequence[Approach]  # with advance detectors, but no like time of sound counts on both sides
    ungrouped: Sequence[str]  # signals of the log of which it is not known what ran when

    @property
    def change_s(self) -> float | None:
        """When the first of the later timings began."""
        return min((each.start_s for timing in self.timings.values() for each in timing.after), default=None)


def compare(
    measures: Sequence[SignalMeasures],
    timings: Mapping[str, BeforeAfter],
    basis: Basis = Basis.TIME,
    holiday_on: HolidayOn = no_holidays,
) -> LogComparison:
    """`timings` says, by signal, when it ran each."""
    grouped = [signal for signal in measures if signal.id in timings]
    before: dict[Approach, Cycles] = {}
    after: dict[Approach, Cycles] = {}
    counted = []
    for signal in grouped:
        for number, phase in sorted(signal.phases.items()):
            key = Approach(signal.id, number)
            if phase.detectors or phase.presence_detectors:
                before[key], after[key] = map(phase.cycles.only, timings[signal.id].sides_of(phase.cycles))
            if phase.detectors:
                counted.append(key)
    found = compare_quarter_hours(
        {key: quarter_hours(cycles) for key, cycles in before.items()},
        {key: quarter_hours(cycles) for key, cycles in after.items()},
        {Approach(signal.id, phase) for signal in grouped for phase in signal.main_street_phases},
        holiday_on,
    )
    before, after = (
        {key: each.only(on_ordinary_days(each, holiday_on)) for key, each in side.items()} for side in (before, after)
    )
    arrivals = found.arrivals_on_green.counts
    matched = [key for key in counted if key in arrivals and any(like_counts(*arrivals[key]))]
    return LogComparison(
        **vars(found),
        basis=basis,
        timings={signal.id: timings[signal.id] for signal in grouped},
        predicted=_prediction([(after[key], timings[key.signal].after) for key in matched or counted]),
        cycles=(_conditions([before[key] for key in counted]), _conditions([after[key] for key in counted])),
        unmatched=[key for key in counted if key not in matched],
        ungrouped=[signal.id for signal in measures if signal.id not in timings],
    )


def _interval_of_each(cycles: Cycles, intervals: Sequence[Interval]) -> NDArray[np.intp]:
    """For each cycle, the index of the interval that holds the whole of it, or -1."""
    if not intervals:
        return np.full(len(cycles.start_s), -1, np.intp)
    starts_s, ends_s = np.array([each[:2] for each in intervals], float).T
    order = np.argsort(starts_s)
    latest = order[np.searchsorted(starts_s[order], cycles.start_s, side="right") - 1]
    inside = (starts_s[latest] <= cycles.start_s) & (cycles.start_s + cycles.length_s <= ends_s[latest])
    return np.where(inside, latest, -1)


def _conditions(approaches: Sequence[Cycles]) -> dict[Condition, int]:
    return {each: sum(int((cycles.condition == each).sum()) for cycles in approaches) for each in Condition}


def _prediction(approaches: Sequence[tuple[Cycles, Sequence[Interval]]]) -> Prediction | None:
    """The mean over the plans that ran, each weighted by the arrivals counted under it."""
    sums, covered, arrivals = np.zeros(2), 0, 0
    for cycles, plans in approaches:
        normal = cycles.only(cycles.normal)
        for plan, count in zip(plans, np.bincount(_interval_of_each(normal, plans), normal.arrivals), strict=False):
            arrivals += int(count)
            if plan.predicted:
                sums += count * np.array(plan.predicted)
                covered += int(count)
    if not covered:
        return None
    return Prediction(100 * float(sums[0]) / covered, 100 * float(sums[1]) / covered, covered / arrivals)
