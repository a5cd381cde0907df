"""The busiest hour of a typical day, from counts taken on any number of days.

Each signal's counts become a table of days by times of day. What is not typical is blanked: holidays, weekends where
weekdays were counted, a failed counter's zeros, and odd days. The hour is then chosen for all signals together, and a
volume is the median of that hour over the days that remain.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import cache
from typing import Generic, Self, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from greenband.files.hours import DAY_MINUTES, WEEK, clock, parse_hours
from greenband.files.words import listed

Key = TypeVar("Key", bound=Hashable)
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

NO_DATE = date(1970, 1, 1)
"""A count that has no date starts on this day."""

_EPOCH = datetime.combine(NO_DATE, time())
_PLAIN_WEDNESDAY = date(2025, 10, 22)
_DAYTIME_MINUTES = (6 * 60, 22 * 60)
_NEVER_ZERO = 20  # where an interval usually has this many vehicles, none is no chance
_ODD_DAY, _ODD_HOUR = 1.5, 2.0  # times more, or less, than the usual traffic
_CHANCE_DEVIATIONS = 6  # a smaller difference may be chance
_LONGEST_GAP_MINUTES = 15  # an hour with a longer gap in its counts is passed over


@dataclass(frozen=True, eq=False)
class Counts(Generic[Key]):
    """Vehicles in each interval, with NaN where none were counted. Missing is never zero."""

    starts_s: NDArray[np.int64]  # since 1970 on the local wall clock, as if that kept UTC; no two alike
    interval_s: int  # whole minutes
    vehicles: Mapping[Key, Floats]


@dataclass(frozen=True)
class When:
    """The days and hours that are wanted. The default is all that were counted."""

    includes: Callable[[datetime], bool] = lambda _: True  # is given a time on the local wall clock, with no zone
    holiday_on: Callable[[date], str | None] = lambda _: None  # the days that this names are left out
    undated_as: date = _PLAIN_WEDNESDAY  # the day that a count with no date is taken for

    @classmethod
    def from_texts(
        cls, days: str | None, hours: str | None, holiday_on: Callable[[date], str | None] = lambda _: None
    ) -> Self:
        """From texts such as `mon-fri` and `07:00-09:00`. Raises ValueError."""
        wanted = parse_hours(days or "daily", (hours or "00:00-24:00").strip())
        minutes = set().union(*wanted.stretches())

        def includes(at: datetime) -> bool:
            return at.weekday() * DAY_MINUTES + at.hour * 60 + at.minute in minutes

        days_on = 0 if "wed" in wanted.days else WEEK.index(wanted.days[0]) - WEEK.index("wed")
        return cls(includes, holiday_on, _PLAIN_WEDNESDAY + timedelta(days_on))


@dataclass(frozen=True)
class Volume:
    vph: float | None  # None: it was not counted in that hour
    days: int
    minutes: int  # on all those days together


@dataclass(frozen=True)
class SignalHour(Generic[Key]):
    start_minute: int  # of the day
    length_minutes: int  # under 60 where less was counted; the volumes are still for an hour
    days: tuple[date, ...]  # empty for a count with no date
    only_holidays: bool  # nothing else was counted, so this is no typical day
    volumes: Mapping[Key, Volume]

    @property
    def hours(self) -> str:
        """As in `07:15-08:15`."""
        end_minute = (self.start_minute + self.length_minutes - 1) % DAY_MINUTES + 1
        return f"{clock(self.start_minute)}-{clock(end_minute)}"


@dataclass(frozen=True)
class TypicalHour(Generic[Key]):
    signals: Mapping[str, SignalHour[Key]]  # without those that have no count in the days and hours wanted
    remarks: tuple[str, ...]


def busiest_hour(counts_by_signal: Mapping[str, Counts[Key]], when: When | None = None) -> TypicalHour[Key]:
    """One hour for all the signals, so that flows add up between them. Those counted at other times get their own."""
    when = when or When()
    when = replace(when, holiday_on=cache(when.holiday_on))
    is_wanted = _by_minute(when)
    signals_by_remark: defaultdict[str, list[str]] = defaultdict(list)
    tables: dict[str, _Table[Key]] = {}
    for signal, counts in counts_by_signal.items():
        table = _Table(counts, is_wanted)
        for remark in table.keep_typical(when):
            signals_by_remark[remark].append(signal)
        if table.counted.any():
            tables[signal] = table
        else:
            signals_by_remark["Nothing was counted in the days and hours wanted"].append(signal)

    hours: dict[str, SignalHour[Key]] = {}
    for rank, (start_minute, signals) in enumerate(_shared_hours(tables)):
        for signal in signals:
            hour = hours[signal] = tables[signal].hour_from(start_minute)
            if rank:
                signals_by_remark[f"The others' busiest hour was not counted, so {hour.hours} is used"].append(signal)
            if hour.length_minutes < 60:
                signals_by_remark[f"Only {hour.hours} could be used, and is scaled to an hour"].append(signal)

    def place(signals: Sequence[str]) -> str:
        if len(signals) == len(counts_by_signal) > 1:
            return "every signal"
        return f"signal{'s' if signals[1:] else ''} " + listed([f'"{signal}"' for signal in signals])

    remarks = tuple(f"{remark} ({place(signals)})." for remark, signals in signals_by_remark.items())
    return TypicalHour({signal: hours[signal] for signal in counts_by_signal if signal in hours}, remarks)


def is_dated(day: date) -> bool:
    return day.year > NO_DATE.year


def _by_minute(when: When) -> Callable[[int], bool]:
    """Whether a minute since 1970 is wanted. Each is asked about once, however many signals counted it."""

    @cache
    def is_wanted(minute: int) -> bool:
        at = _EPOCH + timedelta(minutes=minute)
        return when.includes(at if is_dated(at) else at + (when.undated_as - NO_DATE))

    return is_wanted


def _shared_hours(tables: Mapping[str, "_Table[Key]"]) -> Iterator[tuple[int, list[str]]]:
    """The start of the hour with the most vehicles, and the signals that counted it; then the same for the rest."""
    waiting = {signal: table.vph_by_starting_minute() for signal, table in tables.items()}
    while waiting:
        vph = np.array(list(waiting.values()))
        totals_vph = np.where(np.isnan(vph).all(axis=0), -1, np.nansum(vph, axis=0))
        start_minute = int(totals_vph.round(6).argmax())
        signals = [signal for signal, own_vph in waiting.items() if not np.isnan(own_vph[start_minute])]
        yield start_minute, signals
        for signal in signals:
            del waiting[signal]


class _Table(Generic[Key]):
    """One signal's wanted counts, as `vph[day, slot, key]`. A slot is a time of day, `slot_minutes` long."""

    def __init__(self, counts: Counts[Key], is_wanted: Callable[[int], bool]) -> None:
        interval_minutes = counts.interval_s // 60
        starts = counts.starts_s // 60
        wanted = [is_wanted(start) and is_wanted(start + interval_minutes - 1) for start in starts.tolist()]
        if not any(wanted):  # no interval lies wholly inside, as when hourly counts meet 07:30-08:30
            wanted = [is_wanted(start + interval_minutes // 2) for start in starts.tolist()]
        rows = np.flatnonzero(wanted)

        self.keys = list(counts.vehicles)
        self.slot_minutes = int(np.gcd.reduce([60, interval_minutes, *starts[rows].tolist()]))
        self.never_zero_vph = _NEVER_ZERO * 60 / interval_minutes
        self.only_holidays = False

        slot_starts = starts[rows, None] + np.arange(0, interval_minutes, self.slot_minutes)
        day_numbers = np.unique(slot_starts // DAY_MINUTES)
        self.days = [NO_DATE + timedelta(number) for number in day_numbers.tolist()]
        self.vph = np.full((len(self.days), DAY_MINUTES // self.slot_minutes, len(self.keys)), np.nan)
        days = np.searchsorted(day_numbers, slot_starts // DAY_MINUTES)
        slots = slot_starts % DAY_MINUTES // self.slot_minutes
        for column, vehicles in enumerate(counts.vehicles.values()):
            self.vph[days, slots, column] = vehicles[rows, None] * 60 / interval_minutes

    @property
    def counted(self) -> Flags:
        """By day and slot."""
        return np.asarray(~np.isnan(self.vph).all(axis=2))

    def keep_typical(self, when: When) -> list[str]:
        """Blank all that is not typical, and say what that was."""
        remarks = [*self._drop_rows_of_zeros(), *self._drop_holidays(when)]
        weekdays = np.array([(day if is_dated(day) else when.undated_as).weekday() for day in self.days])
        remarks += self._drop_weekends(weekdays >= 5)
        for like_days in (weekdays < 5, weekdays == 5, weekdays == 6):
            if like_days.sum() > 1:
                remarks += self._drop_dead_counters(like_days)
                remarks += self._drop_odd_days(like_days)
        if not all(map(is_dated, self._days_where(self.counted.any(axis=1)))):
            remarks.append("A count has no date, and is taken for an ordinary day")
        return remarks

    def _drop_rows_of_zeros(self) -> Iterator[str]:
        """By day, a street that is otherwise busy is never empty. At night it may be."""
        minutes = np.arange(0, DAY_MINUTES, self.slot_minutes)
        by_day = self.counted & (minutes >= _DAYTIME_MINUTES[0]) & (minutes < _DAYTIME_MINUTES[1])
        totals_vph = np.nansum(self.vph, axis=2)
        empty, others_vph = by_day & (totals_vph == 0), totals_vph[by_day & (totals_vph > 0)]
        if empty.any() and (not others_vph.size or np.median(others_vph) >= self.never_zero_vph):
            self.vph[empty] = np.nan
            yield f"Daytime rows of zeros on {self._named(empty.any(axis=1))} are left out, as a failed counter's"

    def _drop_holidays(self, when: When) -> Iterator[str]:
        counted = np.flatnonzero(self.counted.any(axis=1))
        names = {row: name for row in counted if is_dated(day := self.days[row]) and (name := when.holiday_on(day))}
        self.only_holidays = len(names) == len(counted)
        for row, name in names.items():
            holiday = _day_name(self.days[row]) + ("" if name == "holiday" else f", {name},")
            if self.only_holidays:
                yield f"{holiday} is a holiday and no typical day, but only holidays were counted"
            else:
                self.vph[row] = np.nan
                yield f"{holiday} is left out as a holiday"

    def _drop_weekends(self, weekend: Flags) -> Iterator[str]:
        """A weekend stands only for those times of day at which no weekday was counted."""
        counted = self.counted
        diluting = counted & weekend[:, None] & counted[~weekend].any(axis=0)
        if diluting.any():
            self.vph[diluting] = np.nan
            yield "Weekends are left out, since weekdays were counted"

    def _drop_dead_counters(self, like_days: Flags) -> Iterator[str]:
        """Blank the zeros of a movement that is busy at that time on a good part of the other days."""
        vph = self.vph[like_days]
        busy_days = (vph >= self.never_zero_vph).sum(axis=0)
        dead = (self.vph == 0) & like_days[:, None, None] & (3 * busy_days >= (~np.isnan(vph)).sum(axis=0))
        if dead.any():
            self.vph[dead] = np.nan
            days = self._named(dead.any(axis=(1, 2)))
            yield f"Zeros in a busy movement on {days} are left out, as a failed counter's"

    def _drop_odd_days(self, like_days: Flags) -> Iterator[str]:
        """A day is odd if its traffic, in all or in one busy hour, is far from that of the days like it."""
        vph = self.vph[like_days]
        usual_vph = _middle_values(vph)[1]  # of two days the busier is believed: faults and incidents lower a count
        by_hour = (len(vph), 24, -1)
        seen = np.nan_to_num(vph).reshape(by_hour).sum(axis=2) * self.slot_minutes / 60
        usual = np.where(np.isnan(vph), 0, usual_vph).reshape(by_hour).sum(axis=2) * self.slot_minutes / 60
        odd_hours = _is_far(seen, usual, _ODD_HOUR) & (usual >= usual.max() / 2)
        odd_days = _is_far(seen.sum(axis=1), usual.sum(axis=1), _ODD_DAY)
        odd = odd_days | odd_hours.any(axis=1)
        if odd.sum() == (usual.sum(axis=1) > 0).sum():
            if odd.any():
                yield "The days differ so much that none can be called typical"
            return
        for index, row in zip(np.flatnonzero(odd), np.flatnonzero(like_days)[odd], strict=True):
            hour = int(odd_hours[index].argmax())
            hours, during = (slice(None), "") if odd_days[index] else (hour, f" in the hour from {clock(60 * hour)}")
            share = round(seen[index, hours].sum() / max(usual[index, hours].sum(), 1), 1)
            self.vph[row] = np.nan
            yield f"{_day_name(self.days[row])} is left out: it had about {share:.0%} of the usual traffic{during}"

    def vph_by_starting_minute(self) -> Floats:
        """The typical flow in the hour from each minute of the day, or NaN where that hour was not counted."""
        typical_vph = _median(self.vph)
        counted = np.asarray(self.counted.any(axis=0))
        # A movement that is missing for a while must not make that while look quiet.
        sizes_vph = np.nan_to_num(_mean(typical_vph, axis=0)) + 1
        totals_vph = (
            np.nansum(typical_vph, axis=1) * sizes_vph.sum() / np.maximum(~np.isnan(typical_vph) @ sizes_vph, 1)
        )

        slots_covered = self._hours_of(self._bridged(counted)).sum(axis=1)
        hourly_vph = _mean(self._hours_of(np.where(counted, totals_vph, np.nan)), axis=1)
        by_minute = np.full(DAY_MINUTES, np.nan)
        by_minute[:: self.slot_minutes] = np.where(slots_covered == slots_covered.max(), hourly_vph, np.nan)
        return by_minute

    def _hours_of(self, by_slot: Floats) -> Floats:
        """For each slot, the values of the hour that starts with it. The day goes round."""
        width = 60 // self.slot_minutes
        return sliding_window_view(np.concatenate([by_slot, by_slot[: width - 1]]), width)

    def _bridged(self, counted: Flags) -> Floats:
        """1 for each slot that was counted, or that lies in a short gap between two that were."""
        covered = counted.astype(float)
        slots = np.flatnonzero(counted)
        gaps_minutes = (np.diff(slots) - 1) * self.slot_minutes
        for gap in np.flatnonzero((gaps_minutes > 0) & (gaps_minutes <= _LONGEST_GAP_MINUTES)):
            covered[slots[gap] : slots[gap + 1]] = 1
        return covered

    def hour_from(self, start_minute: int) -> SignalHour[Key]:
        minutes = np.arange(start_minute, start_minute + 60, self.slot_minutes)
        vph = self.vph[:, minutes % DAY_MINUTES // self.slot_minutes]
        first, last = minutes[~np.isnan(vph).all(axis=(0, 2))][[0, -1]].tolist()
        volumes: dict[Key, Volume] = {}
        used = np.zeros(len(self.days), dtype=bool)
        for column, key in enumerate(self.keys):
            volumes[key], days = self._volume(vph[:, :, column])
            used |= days
        dates = tuple(filter(is_dated, self._days_where(used)))
        return SignalHour(first % DAY_MINUTES, last + self.slot_minutes - first, dates, self.only_holidays, volumes)

    def _volume(self, vph: Floats) -> tuple[Volume, Flags]:
        """One key's volume, from its flows by day and slot, and the days that it rests on."""
        counted = ~np.isnan(vph)
        days, slots = np.asarray(counted.any(axis=1)), counted.any(axis=0)
        if not days.any():
            return Volume(None, 0, 0), days
        whole_days = np.asarray(counted[:, slots].all(axis=1))
        if whole_days.any():
            days, typical_vph = whole_days, np.median(vph[whole_days][:, slots].mean(axis=1))
        else:  # the hour must be pieced together from several days
            typical_vph = _median(vph[:, slots]).mean()
        return Volume(float(typical_vph), int(days.sum()), int(counted[days].sum()) * self.slot_minutes), days

    def _days_where(self, chosen: Flags | np.bool_) -> list[date]:
        return [self.days[row] for row in np.flatnonzero(chosen)]

    def _named(self, chosen: Flags | np.bool_) -> str:
        return listed([_day_name(day) for day in self._days_where(chosen)])


def _day_name(day: date) -> str:
    return f"{WEEK[day.weekday()].title()} {day}" if is_dated(day) else "a day with no date"


def _is_far(seen: Floats, usual: Floats, factor: float) -> Flags:
    beyond_chance = np.abs(seen - usual) > _CHANCE_DEVIATIONS * np.sqrt(usual + 1)
    return np.asarray(beyond_chance & ((seen > usual * factor) | (seen < usual / factor)))


def _middle_values(values: Floats) -> tuple[Floats, Floats]:
    """The lower and the upper median along the first axis, of what is not NaN. numpy's nanmedian is slow, and warns."""
    ordered = np.sort(values, axis=0)
    known = (~np.isnan(values)).sum(axis=0, keepdims=True)
    return np.take_along_axis(ordered, (known - 1) // 2, 0)[0], np.take_along_axis(ordered, known // 2, 0)[0]


def _median(values: Floats) -> Floats:
    lower, upper = _middle_values(values)
    return (lower + upper) / 2


def _mean(values: Floats, axis: int) -> Floats:
    known = (~np.isnan(values)).sum(axis=axis)
    return np.where(known, np.nansum(values, axis=axis) / np.maximum(known, 1), np.nan)
