"""Which period is in force at any instant, from the calendar and the clock on the wall."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from greenband.files.hours import WEEK
from greenband.site.model import Site
from greenband.site.overrides import Override
from greenband.site.periods import Period

_DAY_S = 86_400
_REGULAR, _SPECIAL_DATE, _FORCED = range(3)


class Span(NamedTuple):
    start_s: float
    end_s: float
    period: Period | None  # None: the controllers' own schedules choose
    forced: bool = False


class _Claim(NamedTuple):
    """Where claims overlap, the greatest wins: by rank, then the later start, the earlier end, the later entry."""

    precedence: tuple[float, ...]
    span: Span


class Schedule:
    def __init__(self, site: Site, overrides: Sequence[Override] = ()) -> None:
        self._site = site
        periods = {period.id: period for period in site.periods}
        self._forced = [
            _Claim((_FORCED, number), Span(*entry.span_s(site.zone), periods[entry.period], forced=True))
            for number, entry in enumerate(overrides)
            if entry.period
        ]
        self._names_holidays = any("holiday" in period.days for period in site.periods)
        self._known: list[Span] = []

    def spans(self, start_s: float, end_s: float) -> list[Span]:
        """What is in force from one instant to another, without gaps."""
        first, last = (datetime.fromtimestamp(at_s, self._site.zone).date() for at_s in (start_s, end_s))
        days = (first + timedelta(count) for count in range(-1, (last - first).days + 1))
        claims = self._forced + [claim for day in days for claim in self._claims(day)]
        edges_s = {at_s for claim in claims for at_s in claim.span[:2] if start_s < at_s < end_s}
        spans: list[Span] = []
        for from_s, to_s in pairwise([start_s, *sorted(edges_s), end_s]):
            covering = [claim for claim in claims if claim.span.start_s <= from_s < claim.span.end_s]
            winner = max(covering, key=lambda claim: claim.precedence).span if covering else Span(0, 0, None)
            if spans and spans[-1].period is winner.period and spans[-1].forced == winner.forced:
                from_s = spans.pop().start_s
            spans.append(winner._replace(start_s=from_s, end_s=to_s))
        return spans

    def day(self, day: date) -> list[Span]:
        return self.spans(*(_instant_s(day + timedelta(count), time(), self._site.zone) for count in (0, 1)))

    def now_and_next(self, at_s: float) -> tuple[Span, Span | None]:
        """The span in force, and the one that follows it if that is within a day."""
        if not self._known or not self._known[0].start_s <= at_s < self._known[0].start_s + _DAY_S:
            self._known = self.spans(at_s, at_s + 2 * _DAY_S)
        current, *later = (span for span in self._known if span.end_s > at_s)
        return current, later[0] if later else None

    def _claims(self, day: date) -> list[_Claim]:
        """The periods that start on a day. One that runs past midnight belongs to the day it starts on."""
        kind = WEEK[day.weekday()]
        if self._site.periods and self._site.calendar.holiday_on(day):
            kind = "holiday" if self._names_holidays else "sun"
        claims = []
        for number, period in enumerate(self._site.periods):
            if kind in period.days or day in period.dates:
                start_s = _instant_s(day, period.start, self._site.zone)
                end_s = _instant_s(day + timedelta(period.end <= period.start), period.end, self._site.zone)
                rank = _SPECIAL_DATE if period.dates else _REGULAR
                claims.append(_Claim((rank, start_s, -end_s, number), Span(start_s, end_s, period)))
        return claims


@lru_cache(maxsize=64)  # neighbouring days and periods ask for the same instants
def _instant_s(day: date, at: time, zone: ZoneInfo) -> float:
    """When the wall clock first shows this time; or, if daylight saving skips it, when the clock jumps past it."""
    wanted = datetime.combine(day, at)
    instant_s = wanted.replace(tzinfo=zone).timestamp()
    skipped_s = round(instant_s - wanted.replace(tzinfo=zone, fold=1).timestamp())
    for earlier_s in range(max(skipped_s, 0), 0, -1):
        if datetime.fromtimestamp(instant_s - earlier_s, zone).replace(tzinfo=None) >= wanted:
            return instant_s - earlier_s
    return instant_s
