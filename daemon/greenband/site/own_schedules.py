"""The site's periods against the controllers' own schedules: where they differ, and which of the two then runs. Pure.

A period's pattern is commanded whatever a controller's schedule calls, but for two things. A scheduled flash always
runs. So does a controller's special day, unless the site has something of its own to say about that date.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from enum import Enum
from itertools import groupby, pairwise
from typing import NamedTuple

from greenband.files.hours import DAY_MINUTES, WEEK, clock, days_name
from greenband.files.words import counted, listed
from greenband.site.model import Site
from greenband.site.periods import Period
from greenband.site.schedule import Schedule
from greenband_drivers.records import FLASH, FREE, Tables

DAYS_AHEAD = 366
_NEARLY_EVERY_WEEK = 40  # of the 52
_MOST_DATES = 6  # that a sentence lists


class Outcome(Enum):
    """What happens where the two differ."""

    FLASH = "The flash runs."
    SPECIAL_DAY = "That is a special day, so the controller's own plan runs."
    AS_ASKED = "The period runs, as the site asks."
    UNEXPLAINED = "The period runs. Correct it, or if that is meant, give it differs_on_purpose = true."


class Difference(NamedTuple):
    period: str
    commanded: int  # a pattern, or FREE
    called: int  # by the controllers' own schedules: a pattern, FREE or FLASH
    outcome: Outcome
    signals: tuple[str, ...]
    days: tuple[date, ...]
    hours: tuple[tuple[int, int], ...]  # each from one minute of the day to another

    @property
    def text(self) -> str:
        names = listed([f'"{signal_id}"' for signal_id in self.signals])
        whose = f"signal {names} calls" if len(self.signals) == 1 else f"signals {names} call"
        hours = " and ".join(f"{clock(start)}-{clock(end)}" for start, end in self.hours)
        return (
            f'Period "{self.period}" asks for {_name(self.commanded)}, but {whose} {_name(self.called)} '
            f"at {hours} on {_days_text(self.days)}. {self.outcome.value}"
        )


def special_day_call(site: Site, period: Period, signal_id: str, tables: Tables, now: datetime) -> int | None:
    """What a controller's own schedule calls at this local time, if the period must give way to that."""
    if not (tables.day_plans and tables.day_plans.is_special(now.date())):
        return None
    called = _at(_calls(tables, now.date()), 60 * now.hour + now.minute)
    if called == _commanded(period, signal_id) or _site_speaks_of(site, period, now.date()):
        return None
    return called


def differences(site: Site, controllers: Mapping[str, Tables], today: date) -> list[Difference]:
    """Over the coming year, in the order of the site's periods. A controller with no day plans has none."""
    if not site.periods:
        return []
    schedule = Schedule(site)
    days = [today + timedelta(count) for count in range(DAYS_AHEAD)]
    site_days = {day: _site_day(site, schedule, day) for day in days}
    found: dict[tuple[_Clash, tuple[date, ...], tuple[tuple[int, int], ...]], list[str]] = defaultdict(list)
    for signal_id, tables in controllers.items():
        hours_of = defaultdict(list)
        for (clash, hours), on_days in _clashes(site, signal_id, tables, site_days).items():
            hours_of[clash, tuple(sorted(on_days))].append(hours)
        for (clash, dates), all_hours in hours_of.items():
            found[clash, dates, tuple(sorted(all_hours))].append(signal_id)
    order = [period.id for period in site.periods]
    each = (Difference(*clash, tuple(signals), dates, hours) for (clash, dates, hours), signals in found.items())
    return sorted(each, key=lambda one: (order.index(one.period), -len(one.days), one.days[0], one.hours))


class _Stretch(NamedTuple):
    """The part of a day for which one period is in force."""

    start: int
    end: int
    period: int  # its place in the site
    spoken_of: bool  # see _site_speaks_of


class _Clash(NamedTuple):
    period: str
    commanded: int
    called: int
    outcome: Outcome


_Calls = Sequence[tuple[int, int]]  # each minute at which a controller's schedule calls something else, from midnight


def _site_day(site: Site, schedule: Schedule, day: date) -> tuple[_Stretch, ...]:
    def minute(at_s: float) -> int:
        local = datetime.fromtimestamp(at_s, site.zone)
        return 60 * local.hour + local.minute if local.date() == day else DAY_MINUTES

    places = {period.id: place for place, period in enumerate(site.periods)}
    return tuple(
        _Stretch(minute(start_s), minute(end_s), places[period.id], _site_speaks_of(site, period, day))
        for start_s, end_s, period, _ in schedule.day(day)
        if period
    )


def _clashes(
    site: Site, signal_id: str, tables: Tables, site_days: Mapping[date, tuple[_Stretch, ...]]
) -> dict[tuple[_Clash, tuple[int, int]], list[date]]:
    """The days on which each difference falls at each time of day. Days that are alike are compared only once."""
    if not (plans := tables.day_plans):
        return {}
    alike = defaultdict(list)
    for day, stretches in site_days.items():
        alike[stretches, plans.whole_day(day), plans.is_special(day)].append(day)
    found = defaultdict(list)
    for (stretches, _, is_special), days in alike.items():
        calls = _calls(tables, days[0])
        for stretch in stretches:
            period = site.periods[stretch.period]
            if not any(signal_id in group.signals for group in site.groups_in(period)):
                continue
            commanded = _commanded(period, signal_id)
            for hours, called in _within(calls, stretch.start, stretch.end):
                if called != commanded:
                    outcome = _outcome(period, called, is_special, stretch.spoken_of)
                    found[_Clash(period.id, commanded, called, outcome), hours] += days
    return found


def _outcome(period: Period, called: int, is_special: bool, spoken_of: bool) -> Outcome:
    if called == FLASH:
        return Outcome.FLASH
    if is_special and not spoken_of:
        return Outcome.SPECIAL_DAY
    return Outcome.AS_ASKED if spoken_of or period.differs_on_purpose else Outcome.UNEXPLAINED


def _site_speaks_of(site: Site, period: Period, day: date) -> bool:
    """Whether the period runs because of the date itself, by its own dates or by the site's calendar."""
    return bool(period.dates or day in site.calendar.working_days or site.calendar.holiday_on(day))


def _commanded(period: Period, signal_id: str) -> int:
    return period.patterns.get(signal_id, period.pattern) or FREE


def _calls(tables: Tables, day: date) -> _Calls:
    """An action with no pattern, and a pattern with no cycle, both run free."""

    def pattern(action: int) -> int:
        number = tables.actions.get(action) or FREE
        return FREE if number in tables.patterns and not tables.patterns[number].cycle_s else number

    events = tables.day_plans.whole_day(day) if tables.day_plans else ()
    return [(next(same).minute, called) for called, same in groupby(events, lambda event: pattern(event.action))]


def _at(calls: _Calls, minute: int) -> int:
    return next(called for start, called in reversed(calls) if start <= minute)


def _within(calls: _Calls, start: int, end: int) -> Iterator[tuple[tuple[int, int], int]]:
    edges = [start, *(minute for minute, _ in calls if start < minute < end), end]
    return (((first, last), _at(calls, first)) for first, last in pairwise(edges) if first < last)


def _name(pattern: int) -> str:
    return {FREE: "free running", FLASH: "flash"}.get(pattern, f"pattern {pattern}")


def _days_text(days: Sequence[date]) -> str:
    """A weekday is named if the difference falls on nearly all of them: holidays take out a few."""
    counts = Counter(WEEK[day.weekday()] for day in days)
    weekdays = [weekday for weekday in WEEK if counts[weekday] >= _NEARLY_EVERY_WEEK]
    dates = [day.isoformat() for day in days if WEEK[day.weekday()] not in weekdays]
    if len(dates) > _MOST_DATES:
        dates = [f"{counted(len(dates), 'day')} between {dates[0]} and {dates[-1]}"]
    weekly = ["every day" if len(weekdays) == len(WEEK) else days_name(weekdays)] if weekdays else []
    return ", ".join([*weekly, *dates])
