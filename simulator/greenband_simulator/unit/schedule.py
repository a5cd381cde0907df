"""A controller's own time-of-day schedule: which action is in force at each moment."""

from bisect import bisect_right
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, time
from typing import Annotated, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from greenband_simulator.objects.catalogue import FLASH, FREE
from greenband_simulator.objects.database import Database
from greenband_simulator.objects.day_plans import Dated, events_of, plan_on
from greenband_simulator.unit.clock import DAY_MS

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_WEEK_MS = 7 * DAY_MS
_DAYS_BACK = 8
_EPOCH_IN_WEEK_MS = 3 * DAY_MS  # 1970 began on a Thursday

Call = int | Literal["free", "flash"]


def pattern_number(call: object) -> int:
    number = {"free": FREE, "flash": FLASH}.get(call) if isinstance(call, str) else call
    if type(number) is not int or not 0 <= number <= FLASH:
        raise ValueError(f'should be a pattern number up to 255, "free" or "flash", not {call!r}')
    return number


def _month_and_day(text: object) -> tuple[int, int]:
    try:
        day = date.fromisoformat(f"2000-{text}")
    except ValueError:
        raise ValueError(f'should be a month and a day, such as "12-25", not {text!r}') from None
    return day.month, day.day


PatternNumber = Annotated[int, BeforeValidator(pattern_number)]


class Entry(BaseModel):
    """From `at`, local time, on each of the weekdays, call `pattern` until the next entry.

    With `dates`, it belongs instead to those days of every year, which then follow no entry without dates.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    at: time
    pattern: PatternNumber
    weekdays: tuple[Weekday, ...] = Field(default=WEEKDAYS, min_length=1)
    dates: tuple[Annotated[tuple[int, int], BeforeValidator(_month_and_day)], ...] = ()

    @field_validator("at", mode="before")
    @classmethod
    def _local_time_of_day(cls, at: object) -> time:
        with suppress(ValueError):
            parsed = time.fromisoformat(at) if isinstance(at, str) else at
            if isinstance(parsed, time) and parsed.tzinfo is None:
                return parsed
        raise ValueError(f'should be a local time of day such as "06:30", not {at!r}')

    @model_validator(mode="after")
    def _weekdays_or_dates(self) -> Self:
        if self.dates and set(self.weekdays) != set(WEEKDAYS):
            raise ValueError("give weekdays or dates, not both")
        return self

    @property
    def in_day_ms(self) -> int:
        return ((self.at.hour * 60 + self.at.minute) * 60 + self.at.second) * 1000

    def starts_ms(self) -> list[int]:
        """In an ordinary week, counted from the start of Monday."""
        return [] if self.dates else [WEEKDAYS.index(day) * DAY_MS + self.in_day_ms for day in self.weekdays]


class Schedule:
    """The same every week. One with dates is run by a Calendar."""

    def __init__(self, actions: Mapping[int, int] | None = None, dated: Dated | None = None) -> None:
        """`actions` is keyed by time since the start of Monday. By default action 1 starts each midnight."""
        self.actions, self.dated = dict(actions or {day * DAY_MS: 1 for day in range(7)}), dated or {}
        self._starts_ms = sorted(self.actions)

    @property
    def in_use(self) -> set[int]:
        return {action for events in (self.actions, *self.dated.values()) for action in events.values()}

    def at(self, local_ms: int) -> tuple[int, int, int]:
        """The action in force, the time of day at which it started, and how long it has left."""
        in_week_ms = (local_ms + _EPOCH_IN_WEEK_MS) % _WEEK_MS
        following = bisect_right(self._starts_ms, in_week_ms)
        start_ms = self._starts_ms[following - 1]
        left_ms = (self._starts_ms[following % len(self._starts_ms)] - in_week_ms) % _WEEK_MS or _WEEK_MS
        return self.actions[start_ms], start_ms % DAY_MS, left_ms


class Calendar(Schedule):
    """A schedule that goes by the stored tables, and so by months and dates too. Action 0 is none."""

    def __init__(self, database: Database, actions: Mapping[int, int], dated: Dated | None = None) -> None:
        super().__init__(actions, dated)
        self._database = database

    @classmethod
    def as_stored(cls, database: Database, today: int) -> "Calendar":
        """Should it be added to, the coming week will stand for every week."""
        calendar = cls(database, {})
        days = {(day * DAY_MS + _EPOCH_IN_WEEK_MS) % _WEEK_MS: calendar._events(day) for day in range(today, today + 7)}
        return cls(database, {day_ms + ms: action for day_ms, events in days.items() for ms, action in events.items()})

    def at(self, local_ms: int) -> tuple[int, int, int]:
        today, now_ms = divmod(local_ms, DAY_MS)
        events = self._events(today)
        left_ms = min((ms for ms in events if ms > now_ms), default=DAY_MS) - now_ms
        past = {ms: action for ms, action in events.items() if ms <= now_ms}
        past = past or next(filter(None, map(self._events, range(today - 1, today - _DAYS_BACK, -1))), {0: 0})
        return past[max(past)], max(past), left_ms

    def _events(self, day: int) -> dict[int, int]:
        values = self._database.values
        events = events_of(values, plan_on(values, day))
        return {start_ms: action for start_ms, action in events.items() if action <= self._database.sizes.actions}
