"""The site's periods and groups, from its controllers' own day plans. Pure."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from greenband.site.periods import WEEK
from greenband.site.starting.hours import DAY_MINUTES, clock
from greenband_drivers.records import FREE, Tables

DAYS_AHEAD = 366
Table = dict[str, Any]  # the keys of one table in the site file


class _Span(NamedTuple):
    start: int  # minute of the day
    end: int
    patterns: tuple[int, ...]  # one for each controller


def periods_of(name: str, controllers: Mapping[str, Tables], today: date) -> list[Table]:
    """Every controller must have day plans. A day that differs from most of its weekday is listed by its date."""
    days = {day: _spans(controllers, day) for day in (today + timedelta(count) for count in range(DAYS_AHEAD))}
    usual = [Counter(spans for day, spans in days.items() if day.weekday() == n).most_common(1)[0][0] for n in range(7)]
    weekly, dated = defaultdict(list), defaultdict(list)
    for weekday, spans in zip(WEEK, usual, strict=True):
        for span in spans:
            weekly[span].append(weekday)
    for day, spans in days.items():
        for span in spans if spans != usual[day.weekday()] else ():
            dated[span].append(day)
    if len(weekly) == 1 and not dated:
        return []  # the same all week, which needs no schedule
    when: list[tuple[_Span, str, Table]] = [(span, _days_name(each), {"days": each}) for span, each in weekly.items()]
    when += [(span, f"From {each[0]}", {"dates": each}) for span, each in dated.items()]
    return [
        {
            "id": f"{label} {clock(span.start)}-{clock(span.end)}",
            **on,
            "start": clock(span.start),
            "end": clock(span.end),
            **runs,
        }
        for span, label, on in when
        if (runs := _runs(name, controllers, dict(zip(controllers, span.patterns, strict=True))))
    ]


def groups_of(name: str, cycles_s: Mapping[str, int], signal_count: int) -> list[Table]:
    """One for each cycle, with any that divide it. None is needed where that is all the signals."""
    members = defaultdict(list)
    for key, own_s in cycles_s.items():
        members[max(each_s for each_s in cycles_s.values() if not each_s % own_s)].append(key)
    if [len(each) for each in members.values()] == [signal_count]:
        return []
    return [{"id": f"{name} {cycle_s} s", "signals": keys} for cycle_s, keys in members.items()]


def cycle_of(tables: Tables, pattern: int) -> int:
    return tables.patterns[pattern].cycle_s if pattern in tables.patterns else 0


def _spans(controllers: Mapping[str, Tables], day: date) -> tuple[_Span, ...]:
    events = [(each, each.day_plans.whole_day(day)) for each in controllers.values() if each.day_plans]

    def called(minute: int) -> tuple[int, ...]:
        actions = ((tables, max(event for event in own if event.minute <= minute).action) for tables, own in events)
        return tuple(tables.actions.get(action, 0) for tables, action in actions)

    minutes = sorted({event.minute for _, own in events for event in own})
    starts = [(next(same), patterns) for patterns, same in groupby(minutes, called)]
    ends = (end for _, end in pairwise([*(start for start, _ in starts), DAY_MINUTES]))
    return tuple(_Span(start, end, patterns) for (start, patterns), end in zip(starts, ends, strict=True))


def _runs(name: str, controllers: Mapping[str, Tables], called: Mapping[str, int]) -> Table:
    """Nothing for flash, or for running free on a pattern's own settings: a period would command something else."""
    cycles_s = {key: cycle_s for key, pattern in called.items() if (cycle_s := cycle_of(controllers[key], pattern))}
    if not cycles_s:
        return {"free": True} if set(called.values()) == {FREE} else {}
    usual = Counter(called[key] for key in cycles_s).most_common(1)[0][0]
    others = {key: called[key] for key in cycles_s if called[key] != usual}
    keys = {"pattern": usual, "patterns": others, "group": groups_of(name, cycles_s, len(called))}
    return {key: value for key, value in keys.items() if value}


def _days_name(weekdays: list[str]) -> str:
    if len(weekdays) == len(WEEK):
        return "Daily"
    return ", ".join(_runs_of_days(weekdays))


def _runs_of_days(weekdays: list[str]) -> Iterator[str]:
    for listed, run in groupby(WEEK, weekdays.__contains__):
        first, *rest = (day.capitalize() for day in run)
        if listed:
            yield f"{first}-{rest[-1]}" if rest else first
