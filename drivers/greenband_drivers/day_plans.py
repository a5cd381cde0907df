"""A controller's own time-of-day schedule: reading it, and finding what it calls on a given day."""

from calendar import isleap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from statistics import mode
from typing import NamedTuple

from greenband_drivers.driver import RefusedError
from greenband_drivers.points import Item
from greenband_drivers.values import Values

_MASKS = {Item.MONTHS: 0xFFFF, Item.WEEKDAYS: 0xFF, Item.DATES: 0xFFFFFFFF}  # one with its top bit set may be negative
MOST_ROWS = 1024  # of the schedule. The standard allows 65,535, which would take hours to read on a serial line
_MOST_EVENTS = 255
_LOOK_BACK_DAYS = 7


class Row(NamedTuple):
    """Bit 1 of each mask is January, Sunday or the 1st."""

    months: int
    weekdays: int
    dates: int
    plan: int

    def covers(self, day: date) -> bool:
        weekday = day.isoweekday() % 7 + 1
        return bool(self.months >> day.month & self.weekdays >> weekday & self.dates >> day.day & 1)


class Event(NamedTuple):
    minute: int  # of the day
    action: int


@dataclass(frozen=True)
class DayPlans:
    rows: tuple[Row, ...]
    events: Mapping[int, tuple[Event, ...]]  # by day plan, in order of time

    @property
    def actions(self) -> set[int]:
        return {event.action for events in self.events.values() for event in events}

    def whole_day(self, day: date) -> tuple[Event, ...]:
        """From midnight, when the last action of an earlier day is still in force, or else action 0."""
        events = self._events_on(day)
        if events and events[0].minute == 0:
            return events
        earlier = (self._events_on(day - timedelta(back)) for back in range(1, _LOOK_BACK_DAYS + 1))
        return (Event(0, next((each[-1].action for each in earlier if each), 0)), *events)

    def is_special(self, day: date) -> bool:
        """Whether its events differ from those of most such weekdays in that year, as on a holiday or in a season."""
        return self._events_on(day) != self.events.get(_usual_plans(self.rows, day.year)[day.weekday()], ())

    def _events_on(self, day: date) -> tuple[Event, ...]:
        return self.events.get(_plans_of_year(self.rows, day.year)[day.timetuple().tm_yday - 1], ())


@lru_cache(maxsize=1024)
def _plans_of_year(rows: tuple[Row, ...], year: int) -> tuple[int, ...]:
    """Each day's plan, or 0. Of the rows that cover a day, the fewest months win, then dates, then weekdays."""
    ranked = sorted(rows, key=lambda row: (row.months.bit_count(), row.dates.bit_count(), row.weekdays.bit_count()))
    days = (date(year, 1, 1) + timedelta(count) for count in range(365 + isleap(year)))
    return tuple(next((row.plan for row in ranked if row.covers(day)), 0) for day in days)


@lru_cache(maxsize=1024)
def _usual_plans(rows: tuple[Row, ...], year: int) -> tuple[int, ...]:
    """For each weekday from Monday, the plan that it has most often."""
    plans, first = _plans_of_year(rows, year), date(year, 1, 1).weekday()
    return tuple(mode(plans[(weekday - first) % 7 :: 7]) for weekday in range(7))


async def read_day_plans(values: Values) -> DayPlans | None:
    """None unless they can be read whole and call something. `values` already holds the sizes of the two tables."""
    try:
        if values.number(Item.MAX_SCHEDULE_ROWS) > MOST_ROWS:
            return None
        numbers = range(1, values.number(Item.MAX_SCHEDULE_ROWS) + 1)
        slots = range(1, min(values.number(Item.MAX_EVENTS), _MOST_EVENTS) + 1)
        await values.read([Item.DAY_PLAN], zip(numbers))
        used = [number for number in numbers if values.number(Item.DAY_PLAN, number)]
        await values.read(_MASKS, zip(used))
        rows = (_row(values, number) for number in used)
        enabled = tuple(row for row in rows if all(row))
        events = {plan: await _read_events(values, plan, slots) for plan in sorted({row.plan for row in enabled})}
    except RefusedError:
        return None
    return DayPlans(enabled, events) if any(events.values()) else None


def _row(values: Values, number: int) -> Row:
    months, weekdays, dates = (values.number(item, number) & bits for item, bits in _MASKS.items())
    return Row(months, weekdays, dates, values.number(Item.DAY_PLAN, number))


async def _read_events(values: Values, plan: int, slots: Sequence[int]) -> tuple[Event, ...]:
    """Of the events that share a minute, the one with the highest number wins."""
    await values.read([Item.EVENT_ACTION], [(plan, slot) for slot in slots])
    used = [(plan, slot) for slot in slots if values.number(Item.EVENT_ACTION, plan, slot)]
    await values.read((Item.EVENT_HOUR, Item.EVENT_MINUTE), used)
    actions = {}
    for at in used:
        minute = 60 * values.number(Item.EVENT_HOUR, *at) + values.number(Item.EVENT_MINUTE, *at)
        actions[minute] = values.number(Item.EVENT_ACTION, *at)
    return tuple(Event(minute, actions[minute]) for minute in sorted(actions) if 0 <= minute < 24 * 60)
