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
from greenband_drivers.day_plans import DayPlans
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


class Comparison:
    """Of one site over the year from one day. What it finds for a controller is kept until its schedule is edited."""

    def __init__(self, site: Site, today: date) -> None:
        self.site, self.today = site, today
        schedule = Schedule(site)
        days = [today + timedelta(count) for count in range(DAYS_AHEAD if site.periods else 0)]
        self._site_days = {day: _site_day(site, schedule, day) for day in days}
        self._grouped = [{key for group in site.groups_in(each) for key in group.signals} for each in site.periods]
        self._alike: dict[object, list[list[date]]] = {}
        self._known: dict[str, tuple[object, list[Difference]]] = {}

    def differences(self, controllers: Mapping[str, Tables]) -> list[Difference]:
        """In the order of the site's periods. A controller with no day plans has none."""
        signals = defaultdict(list)
        for signal_id, tables in controllers.items():
            own_schedule = tables.day_plans, _patterns_called(tables)
            if signal_id not in self._known or self._known[signal_id][0] != own_schedule:
                self._known[signal_id] = own_schedule, self._compare(signal_id, tables)
            for difference in self._known[signal_id][1]:
                signals[difference].append(signal_id)
        order = [period.id for period in self.site.periods]
        found = (difference._replace(signals=tuple(keys)) for difference, keys in signals.items())
        return sorted(found, key=lambda each: (order.index(each.period), -len(each.days), each.days[0], each.hours))

    def _compare(self, signal_id: str, tables: Tables) -> list[Difference]:
        """One controller's differences, as yet naming no signal. Those that fall on the same days are joined."""
        days_of: dict[tuple[_Clash, tuple[int, int]], list[date]] = defaultdict(list)
        for days in self._like_days(tables.day_plans) if tables.day_plans else ():
            for clash, hours in self._clashes(signal_id, tables, days[0]):
                days_of[clash, hours] += days
        hours_of = defaultdict(list)
        for (clash, hours), days in days_of.items():
            hours_of[clash, tuple(sorted(days))].append(hours)
        return [Difference(*clash, (), days, tuple(sorted(hours))) for (clash, days), hours in hours_of.items()]

    def _like_days(self, plans: DayPlans) -> list[list[date]]:
        """The year's days, in sets on which neither schedule changes. Most controllers share their day plans."""
        key = plans.rows, tuple(plans.events.items())
        if key not in self._alike:
            alike = defaultdict(list)
            for day, stretches in self._site_days.items():
                alike[stretches, plans.whole_day(day), plans.is_special(day)].append(day)
            self._alike[key] = list(alike.values())
        return self._alike[key]

    def _clashes(self, signal_id: str, tables: Tables, day: date) -> Iterator[tuple["_Clash", tuple[int, int]]]:
        calls, is_special = _calls(tables, day), bool(tables.day_plans and tables.day_plans.is_special(day))
        for stretch in (each for each in self._site_days[day] if signal_id in self._grouped[each.period]):
            period = self.site.periods[stretch.period]
            commanded = _commanded(period, signal_id)
            for hours, called in _within(calls, stretch.start, stretch.end):
                if called != commanded:
                    outcome = _outcome(period, called, is_special, stretch.spoken_of)
                    yield _Clash(period.id, commanded, called, outcome), hours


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


def _patterns_called(tables: Tables) -> dict[int, int]:
    """By each action in use. An action with no pattern, and a pattern with no cycle, both run free."""
    called = {action: tables.actions.get(action) for action in (tables.day_plans.actions if tables.day_plans else ())}
    no_cycle = {number for number, pattern in tables.patterns.items() if not pattern.cycle_s}
    return {action: number if number and number not in no_cycle else FREE for action, number in called.items()}


def _calls(tables: Tables, day: date) -> _Calls:
    patterns, events = _patterns_called(tables), tables.day_plans.whole_day(day) if tables.day_plans else ()
    runs = groupby(events, lambda event: patterns.get(event.action, FREE))
    return [(next(same).minute, called) for called, same in runs]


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
