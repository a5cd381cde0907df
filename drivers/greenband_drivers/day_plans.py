"""A controller's own time-of-day schedule: reading it, and finding what it calls on a given day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

from greenband_drivers.driver import RefusedError
from greenband_drivers.points import Item
from greenband_drivers.values import Values

_MASKS = (Item.MONTHS, Item.WEEKDAYS, Item.DATES)
_MOST_ROWS = 255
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

    def _events_on(self, day: date) -> tuple[Event, ...]:
        """Of the rows that cover a day, the one with the fewest months wins, then dates, then weekdays."""
        covering = [row for row in self.rows if row.covers(day)]
        covering.sort(key=lambda row: (row.months.bit_count(), row.dates.bit_count(), row.weekdays.bit_count()))
        return self.events[covering[0].plan] if covering else ()


async def read_day_plans(values: Values) -> DayPlans | None:
    """None if it does not give them, or if they call nothing. `values` already holds the sizes of the two tables."""
    try:
        numbers = range(1, min(values.number(Item.MAX_SCHEDULE_ROWS), _MOST_ROWS) + 1)
        slots = range(1, min(values.number(Item.MAX_EVENTS), _MOST_ROWS) + 1)
        await values.read([Item.DAY_PLAN], zip(numbers))
        used = [number for number in numbers if values.number(Item.DAY_PLAN, number)]
        await values.read(_MASKS, zip(used))
        rows = (Row(*(values.number(item, number) for item in (*_MASKS, Item.DAY_PLAN))) for number in used)
        enabled = tuple(row for row in rows if all(row))
        events = {plan: await _read_events(values, plan, slots) for plan in sorted({row.plan for row in enabled})}
    except RefusedError:
        return None
    return DayPlans(enabled, events) if any(events.values()) else None


async def _read_events(values: Values, plan: int, slots: Sequence[int]) -> tuple[Event, ...]:
    await values.read([Item.EVENT_ACTION], [(plan, slot) for slot in slots])
    used = [(plan, slot) for slot in slots if values.number(Item.EVENT_ACTION, plan, slot)]
    await values.read((Item.EVENT_HOUR, Item.EVENT_MINUTE), used)
    actions = {
        60 * values.number(Item.EVENT_HOUR, *at) + values.number(Item.EVENT_MINUTE, *at): values.number(
            Item.EVENT_ACTION, *at
        )
        for at in reversed(used)
    }
    return tuple(Event(minute, actions[minute]) for minute in sorted(actions) if 0 <= minute < 24 * 60)
