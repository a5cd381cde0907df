"""Dates and times as logs spell them.

A stamp is cut at its first two colons. Each of the three parts takes few values, so each value is read only once.
"""

import re
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import lru_cache

import numpy as np

from greenband.events.codes import DAY_MS, HOUR_MS, MINUTE_MS, TIME_BITS, Integers

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_AND_HOUR = re.compile(r"(?:[a-z]+day,? )?(\w{1,9})[-/. ]+(\w{1,9})[-/., ]+(\d{1,4})[t_, ]+(\d\d?)")
_COMPACT_DATE = re.compile(r"^(\d{4})(\d\d)(\d\d)(?=\D)")
_SECONDS = re.compile(r"([0-5]?\d)(?:[.,:](\d{1,9}))? ?(?:([ap])\.?m\.?)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?")
_SINCE_1970 = re.compile(r"\s*([12]\d{9})(?:[.,](\d{1,9})|(\d{0,9}))\s*")  # the seconds have ten digits
_COMPACT_STAMP = re.compile(r"\s*20\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d")  # as in 20240513150001
_EPOCH = date(1970, 1, 1).toordinal()
_YEARS = range(1970, 2200)
NOT_A_TIME = "is not a date and a time with seconds, such as 2024-05-13 15:00:01.2"
AM, PM = 1, 2


@dataclass
class Dates:
    """What a file has shown of its dates. One that could be either is read month first, to be turned round later."""

    day_first: bool | None = None  # once a date has proved it
    doubtful: set[int] = field(default_factory=set)  # days since 1970
    fixed: bool = False  # by its format, which says nothing of other files
    dotted: bool = False
    in_utc: bool = False

    def hour_ms(self, text: str) -> int:
        """From `5/13/2024 15`."""
        match = _DATE_AND_HOUR.fullmatch(_COMPACT_DATE.sub(r"\1-\2-\3", " ".join(text.lower().split())))
        if not match or int(match[4]) > 23:
            raise ValueError(NOT_A_TIME)
        first, second, third, hour = match.groups()
        if len(first) == 4 and first.isdigit():
            days = _days(first, second, third)
        elif first.isalpha() or second.isalpha():
            days = _days(third, *((first, second) if first.isalpha() else (second, first)))
        else:
            self.dotted = "." in text
            days = self._either_way(first, second, third)
        return days * DAY_MS + int(hour) * HOUR_MS

    def seconds_ms(self, text: str) -> tuple[int, int]:
        """From `01.2 PM`. Also gives AM, PM or 0."""
        ms, half, in_utc = _seconds(text)
        self.in_utc |= in_utc
        return ms, half

    def spelled_out(self, stamp: str) -> str:
        """A count of seconds since 1970, or of their tenths or smaller parts, as a date and a time."""
        if not (match := _SINCE_1970.fullmatch(stamp)):
            return stamp
        self.in_utc = True
        return f"{datetime.fromtimestamp(int(match[1]), UTC):%Y-%m-%d %H:%M:%S}.{match[2] or match[3] or 0}"

    def time_ms(self, stamp: str) -> int:
        parts = stamp.split(":", 2)
        if len(parts) < 3:
            raise ValueError(NOT_A_TIME)
        ms, half = self.seconds_ms(parts[2])
        return int(on_24_hours(np.array(self.hour_ms(parts[0])), np.array(half))) + minute_ms(parts[1]) + ms

    def _either_way(self, first: str, second: str, year: str) -> int:
        if not (first + second).isdecimal():
            raise ValueError(NOT_A_TIME)
        day_first = int(first) > 12
        days = _days(year, second, first) if day_first else _days(year, first, second)
        if day_first or int(second) > 12:
            if self.day_first not in (None, day_first):
                raise ValueError("has its day and month in the other order from earlier dates")
            self.day_first = day_first
        elif int(first) != int(second):
            self.doubtful.add(days)
        return days


def is_epoch(text: str) -> bool:
    return bool(_SINCE_1970.fullmatch(text)) and not _COMPACT_STAMP.match(text)


def read_date(text: str) -> date:
    """From a date, with or without a time after it. One that could be either is read month first."""
    hour = text.partition(":")[0] if ":" in text else f"{text} 0"
    return date.fromordinal(_EPOCH + Dates().hour_ms(hour) // DAY_MS)


def minute_ms(text: str) -> int:
    if not re.fullmatch(r"[0-5]?\d", text):
        raise ValueError(NOT_A_TIME)
    return int(text) * MINUTE_MS


def on_24_hours(hour_ms: Integers, half: Integers) -> Integers:
    if not half.any():
        return hour_ms
    hour = hour_ms % DAY_MS // HOUR_MS
    afternoon, midnight = (half == PM) & (hour < 12), (half == AM) & (hour == 12)
    return np.where(afternoon, hour_ms + 12 * HOUR_MS, np.where(midnight, hour_ms - 12 * HOUR_MS, hour_ms))


def turned(days: int) -> int:
    """With day and month exchanged."""
    day = date.fromordinal(_EPOCH + days)
    return date(day.year, day.day, day.month).toordinal() - _EPOCH


def turn(packed: Integers, doubtful: set[int]) -> None:
    days = (packed >> TIME_BITS) // DAY_MS
    for day in doubtful:
        packed[days == day] += (turned(day) - day) * DAY_MS << TIME_BITS


@lru_cache(maxsize=1 << 17)
def _seconds(text: str) -> tuple[int, int, bool]:
    match = _SECONDS.fullmatch(" ".join(text.lower().split()))
    if not match:
        raise ValueError(NOT_A_TIME)
    ms = round(1000 * float(f"{match[1]}.{match[2] or 0}"))
    return ms, {"a": AM, "p": PM}.get(match[3], 0), match[4] in ("z", "utc", "gmt", "+00", "+0000", "+00:00")


def _days(year: str, month: str, day: str) -> int:
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        found = date(int(year) + (2000 if len(year) == 2 else 0), number, int(day))
    except ValueError:
        raise ValueError("has a date that does not exist") from None
    if found.year not in _YEARS:
        raise ValueError(f"is not between the years {_YEARS[0]} and {_YEARS[-1]}")
    return found.toordinal() - _EPOCH
