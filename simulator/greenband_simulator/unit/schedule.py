"""A controller's own time-of-day schedule: which action is in force at each moment of the week."""

from bisect import bisect_right
from collections.abc import Mapping
from contextlib import suppress
from datetime import time
from typing import Annotated, Literal, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from greenband_simulator.objects.catalogue import FLASH, FREE
from greenband_simulator.unit.clock import DAY_MS

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
_WEEK_MS = 7 * DAY_MS
_EPOCH_IN_WEEK_MS = 3 * DAY_MS  # 1970 began on a Thursday

Call = int | Literal["free", "flash"]


def pattern_number(call: object) -> int:
    number = {"free": FREE, "flash": FLASH}.get(call) if isinstance(call, str) else call
    if type(number) is not int or not 0 <= number <= FLASH:
        raise ValueError(f'should be a pattern number up to 255, "free" or "flash", not {call!r}')
    return number


PatternNumber = Annotated[int, BeforeValidator(pattern_number)]


class Entry(BaseModel):
    """From `at`, local time, on each of the weekdays, call `pattern` until the next entry."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    at: time
    pattern: PatternNumber
    weekdays: tuple[Weekday, ...] = Field(default=WEEKDAYS, min_length=1)

    @field_validator("at", mode="before")
    @classmethod
    def _local_time_of_day(cls, at: object) -> time:
        with suppress(ValueError):
            parsed = time.fromisoformat(at) if isinstance(at, str) else at
            if isinstance(parsed, time) and parsed.tzinfo is None:
                return parsed
        raise ValueError(f'should be a local time of day such as "06:30", not {at!r}')

    def starts_ms(self) -> list[int]:
        """Counted from the start of Monday."""
        in_day_ms = ((self.at.hour * 60 + self.at.minute) * 60 + self.at.second) * 1000
        return [WEEKDAYS.index(day) * DAY_MS + in_day_ms for day in self.weekdays]


class Schedule:
    def __init__(self, actions: Mapping[int, int] | None = None) -> None:
        """`actions` is keyed by time since the start of Monday. By default action 1 starts each midnight."""
        self.actions = dict(actions or {day * DAY_MS: 1 for day in range(7)})
        self._starts_ms = sorted(self.actions)

    def at(self, local_ms: int) -> tuple[int, int, int]:
        """The action in force, the time of day at which it started, and how long it has left."""
        in_week_ms = (local_ms + _EPOCH_IN_WEEK_MS) % _WEEK_MS
        following = bisect_right(self._starts_ms, in_week_ms)
        start_ms = self._starts_ms[following - 1]
        left_ms = (self._starts_ms[following % len(self._starts_ms)] - in_week_ms) % _WEEK_MS or _WEEK_MS
        return self.actions[start_ms], start_ms % DAY_MS, left_ms
