"""Dates and times of day, as count sheets write them."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from greenband.files.hours import DAY_MINUTES

NOON = DAY_MINUTES // 2
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})(?:r?uary|ch|il|e|y|ust|t|t?ember|ober)?\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<year>\d{4}|\d\d)(?![\d:])"
_EITHER_ORDER = re.compile(rf"(?<![\d:./-])(?P<month>\d\d?)(?P<mark>[/.-])(?P<day>\d\d?)(?P=mark){_YEAR}")
_DATES = (
    re.compile(r"(?<!\d)(?P<year>\d{4})([/.-])(?P<month>\d\d?)\2(?P<day>\d\d?)(?!\d)t?", re.IGNORECASE),
    re.compile(r"^(?P<year>20\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)(?!\d)t?", re.IGNORECASE),
    _EITHER_ORDER,
    re.compile(rf"\b{_DAY}[ -]?{_MONTH}[ ,-]*{_YEAR}", re.IGNORECASE),
    re.compile(rf"\b{_MONTH} ?{_DAY}[ ,]+{_YEAR}", re.IGNORECASE),
)
_WEEKDAY = re.compile(r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b", re.IGNORECASE)
_CLOCK = re.compile(r"(\d\d?)(?:[:.h]?(\d\d)(?::([0-5]\d)(?:[.,]\d+)?)?)? ?(?:([ap])\.? ?m?\.?)?")
_ZONE = re.compile(r"(?<=:\d\d:\d\d)(\.\d+)? ?[+-]\d\d(:?\d\d)?$")
_EXCEL_NUMBER = re.compile(r"(0|[3-6]\d{4})([.,]\d+)?")
_EXCEL_EPOCH = date(1899, 12, 30)


class Clock(NamedTuple):
    minute: int  # of the day
    half: str  # "a" or "p" where that is written, and "24" where the form belongs to the 24-hour clock
    length_minutes: int | None = None  # of a range such as 7:00-7:15


class Dates:
    """The dates of one file. 3/4/2025 is read as its other dates prove, or else as the user says."""

    def __init__(self, texts: Iterable[str], day_first: bool) -> None:
        found = [match for text in set(texts) if (match := _EITHER_ORDER.search(text))]
        proofs = {int(match["month"]) > 12 for match in found if (int(match["month"]) > 12) != (int(match["day"]) > 12)}
        dotted = bool(found) and all(match["mark"] == "." for match in found)
        self._is_assumed = not (proofs or dotted or day_first)
        self._day_first = proofs.pop() if len(proofs) == 1 else day_first or dotted
        self.doubt: str | None = None  # about the first date whose order had to be assumed

    def find(self, text: str) -> date | None:
        """The date in a text. Raises ValueError if there is no such day."""
        if number := _EXCEL_NUMBER.fullmatch(text):
            return _EXCEL_EPOCH + timedelta(int(number[1])) if int(number[1]) else None
        match = _date_match(text)
        if not match:
            return None
        year, day = int(match["year"]), int(match["day"])
        month = int(match["month"]) if match["month"].isdigit() else _MONTHS.index(match["month"].lower()) + 1
        if match.re is _EITHER_ORDER and self._day_first:
            day, month = month, day
        found = date(year + 2000 if year < 100 else year, month, day)
        if not 1980 <= found.year < 2100:
            raise ValueError(text)
        if match.re is _EITHER_ORDER and self._is_assumed and day != month and not self.doubt:
            self.doubt = f"{match[0]} is read as {found.day} {found:%B %Y}; if the day comes first, give --day-first"
        return found


def without_date(text: str) -> str:
    match = _date_match(text)
    return _WEEKDAY.sub("", text.replace(match[0], " ")).strip(" ,") if match else text


@lru_cache(maxsize=4096)
def _date_match(text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.search(text) for pattern in _DATES)), None)


@lru_cache(maxsize=4096)
def read_clock(text: str, heading: str) -> Clock | None:
    """From `7:15 PM`, `19:15-19:30` or a date with a time. A plain number, such as 715, needs a heading of time."""
    text = _ZONE.sub("", without_date(text).lower())
    if re.fullmatch(r"[\d.,]+", text) and not re.search("time|start|begin|end|hour|interval|period", heading):
        return None
    if (number := _EXCEL_NUMBER.fullmatch(text)) and not text.isdigit():
        return Clock(round(float("0." + number[2][1:]) * DAY_MINUTES), "24")
    if text.isdigit() and len(text) <= 2:  # 15 is 00:15 once a spreadsheet has dropped its zeros
        text = f"{text}:00" if "hour" in heading else text.zfill(4)
    clocks = [_one_clock(part) for part in re.split(r" ?(?:-|\u2013|to) ?", text)]
    start, end = clocks[0], clocks[-1]
    if not start or not end or len(clocks) > 2:
        return None
    if len(clocks) == 1:
        return start
    length_minutes = (end.minute - start.minute) % NOON or NOON
    length_minutes += length_minutes % 5 == 4  # as in 7:00-7:14
    if end.half in ("a", "p") and not start.half:
        return Clock(
            minute := (end.minute - (end.minute - start.minute) % NOON) % DAY_MINUTES,
            "p" if minute >= NOON else "a",
            length_minutes,
        )
    return start._replace(length_minutes=length_minutes)


def _one_clock(text: str) -> Clock | None:
    match = _CLOCK.fullmatch(text)
    if not match or not (match[2] or match[4]):
        return None
    hour, minute, seconds = (int(part or 0) for part in match.groups()[:3])
    half = match[4] or ("24" if text.isdigit() or not 0 < hour <= 12 else "")
    if half in ("a", "p") and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    if minute >= 60 or hour * 60 + minute > DAY_MINUTES:
        return None
    return Clock(hour * 60 + minute + (seconds >= 30), half)
