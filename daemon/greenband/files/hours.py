"""Days and hours as they are typed on a command line, such as `mon-fri 06:00-09:30`."""

import re
from collections.abc import Collection
from itertools import groupby, product
from typing import NamedTuple

WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
DAY_MINUTES = 24 * 60
WEEK_MINUTES = len(WEEK) * DAY_MINUTES
_SHORTHAND = {"daily": "mon-sun", "weekdays": "mon-fri", "weekends": "sat-sun"}
_TIME = r"(\d\d?)(?::([0-5]\d))?"


class Hours(NamedTuple):
    days: tuple[str, ...]
    start: int  # minute of the day
    end: int  # on the next day, if it is not later

    @property
    def length(self) -> int:
        return (self.end - self.start) % DAY_MINUTES or DAY_MINUTES

    def stretches(self) -> list[set[int]]:
        """For each of its days, the minutes of the week that it covers, counted from the start of Monday."""
        firsts = (WEEK.index(day) * DAY_MINUTES + self.start for day in self.days)
        return [{minute % WEEK_MINUTES for minute in range(first, first + self.length)} for first in firsts]

    def clashes_with(self, other: "Hours") -> bool:
        """Hours that lie wholly inside longer ones do not: they take their place."""
        pairs = product(self.stretches(), other.stretches())
        return any(ours & theirs and not (ours < theirs or theirs < ours) for ours, theirs in pairs)


def parse_hours(days: str, hours: str) -> Hours:
    """Raises ValueError."""
    if not (times := re.fullmatch(rf"{_TIME}\s*[-\u2013]\s*{_TIME}", hours)):
        raise ValueError(f'"{hours}" should be hours on the 24-hour clock, such as 06:00-09:30')
    start, end = (60 * int(times[n]) + int(times[n + 1] or 0) for n in (1, 3))
    if start >= DAY_MINUTES or end > DAY_MINUTES:
        raise ValueError(f'"{hours}" goes past 24:00')
    return Hours(_days(days), start, end)


def clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def days_name(weekdays: Collection[str]) -> str:
    """As in `Mon-Wed, Fri`."""
    runs = ([day.capitalize() for day in run] for chosen, run in groupby(WEEK, weekdays.__contains__) if chosen)
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else run[0] for run in runs)


def _days(text: str) -> tuple[str, ...]:
    chosen: set[str] = set()
    for part in text.lower().split(","):
        ends = [name.strip()[:3] for name in _SHORTHAND.get(part.strip(), part).split("-")]
        if len(ends) > 2 or not set(ends) <= set(WEEK):
            raise ValueError(f'"{text}" should be days, such as mon-fri, sat,sun or daily')
        first, last = WEEK.index(ends[0]), WEEK.index(ends[-1])
        chosen.update(WEEK[(first + step) % len(WEEK)] for step in range((last - first) % len(WEEK) + 1))
    return tuple(day for day in WEEK if day in chosen)
