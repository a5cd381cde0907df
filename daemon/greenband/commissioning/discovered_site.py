"""The text of a site, from a streets file and what was learnt; and what is left for the engineer to check."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from greenband.commissioning.discover import Learnt
from greenband.commissioning.starter import render
from greenband.commissioning.streets_file import Stop, Streets
from greenband.files.hours import DAY_MINUTES, WEEK, clock, days_name
from greenband.files.words import listed
from greenband.site.own_schedules import DAYS_AHEAD
from greenband.timing.rings import phases_of
from greenband_drivers.records import FREE, Tables

_USUAL_PHASES = (2, 6)  # outbound and inbound
Table = dict[str, Any]  # the keys of one table in the site file


class Draft:
    def __init__(self, name: str, time_zone: str, streets: Streets, learnt: Mapping[str, Learnt], today: date) -> None:
        self._name, self._time_zone, self._streets, self._learnt = name, time_zone, streets, learnt
        self.doubts = [f'Signal "{key}" {doubt}.' for key, each in learnt.items() for doubt in each.doubts]
        self.doubts += self._alike_references()
        self.arterials = [self._arterial(street, stops) for street, stops in streets.stops.items()]
        self.doubts += self._shared_phases()
        self.periods = self._periods(today)
        self._groups = [] if self.periods else self._running_groups()

    def files(self) -> dict[str, str]:
        """The text of each, by name."""
        signals = [self._signal(key, keys) for key, keys in self._streets.signals.items()]
        site = render(
            "discovered.toml",
            name=self._name,
            time_zone=self._time_zone,
            feet=self._streets.distance_unit == "ft",
            doubts=self.doubts,
            signals=signals,
            arterials=self.arterials,
            groups=self._groups,
            periods=self.periods,
        )
        overrides = render("overrides.toml", signal=signals[0][0]["id"], street=self.arterials[0]["id"], pinned=())
        return {"site.toml": site, "overrides.toml": overrides}

    def _signal(self, key: str, keys: Mapping[str, Any]) -> tuple[Table, str]:
        """Its keys, and a remark."""
        each = self._learnt[key]
        first, *others = each.references
        found = {
            "offset_reference": first,
            "other_references": others,
            "rings": each.rings,
            "spare_patterns": each.spares,
        }
        remarks = [
            each.tables.make if each.tables else "",
            f"coordinated on {listed(each.coordinated)}" * bool(each.coordinated),
        ]
        remarks += [] if each.reference_is_learnt else ["the offset reference is A GUESS"]
        return {"id": key, **keys, **{k: v for k, v in found.items() if v}, "swappable": []}, "; ".join(
            filter(None, remarks)
        )

    def _alike_references(self) -> Iterator[str]:
        signals = defaultdict(list)
        for key, each in self._learnt.items():
            if each.reference_is_learnt and len(each.references) > 1:
                signals[each.references].append(f'"{key}"')
        for references, keys in signals.items():
            yield (
                f"At {listed(keys)}, {' and '.join(references)} cannot be told apart in the present order. "
                "That does not matter for offsets, and no swap will be made that depends on it."
            )

    def _arterial(self, street: str, stops: list[Stop]) -> Table:
        phases = [[self._phase(street, stop, way) for stop in stops] for way in (0, 1)]
        links: dict[str, list[Any]] = {
            f"distances_{self._streets.distance_unit}": [stop.distance for stop in stops[1:]],
            f"speeds_{self._streets.speed_unit}": [stop.speed for stop in stops[1:]],
        }
        outbound = {f"outbound.{key}": values for key, values in {"phases": phases[0], **links}.items()}
        inbound = {f"inbound.{key}": values[::-1] for key, values in {"phases": phases[1], **links}.items()}
        return {"id": street, "signals": [stop.signal for stop in stops], "target_ratio": 1, **outbound, **inbound}

    def _phase(self, street: str, stop: Stop, way: int) -> int:
        each, heading = self._learnt[stop.signal], ("outbound", "inbound")[way]
        wanted, phases = stop.phases[way] or _USUAL_PHASES[way], phases_of(each.rings)
        if wanted not in phases:
            instead = (each.coordinated or phases)[-way]
            self.doubts.append(
                f'Signal "{stop.signal}" has no phase {wanted}, so {instead} is taken for "{street}" {heading}.'
            )
            return instead
        if each.coordinated and wanted not in each.coordinated and not stop.phases[way]:
            self.doubts.append(
                f'Signal "{stop.signal}" is coordinated on {listed(each.coordinated)}. Check that "{street}" {heading} '
                f"runs on phase {wanted} there."
            )
        return wanted

    def _shared_phases(self) -> Iterator[str]:
        uses = Counter(
            use for each in self.arterials for use in set(zip(each["signals"], each["outbound.phases"], strict=True))
        )
        for key, phase in (use for use, count in uses.items() if count > 1):
            yield f'Two streets both run on phase {phase} at signal "{key}". If they cross, correct the phases.'

    def _periods(self, today: date) -> list[Table]:
        tables = {key: each.tables for key, each in self._learnt.items() if each.tables and each.tables.day_plans}
        if unread := [f'"{key}"' for key in self._learnt if key not in tables]:
            self.doubts.append(
                f"The day plans of {listed(unread)} could not be read, so the site has no periods. "
                "Greenband will follow whichever patterns the controllers call."
            )
            return []
        periods = periods_of(self._name, tables, today)
        if any("dates" in period for period in periods):
            self.doubts.append(
                f"The days with special plans are listed only up to {today + timedelta(DAYS_AHEAD - 1)}."
            )
        return periods

    def _running_groups(self) -> list[Table]:
        """A signal whose cycle is not known goes with the most."""
        cycles_s = {
            key: cycle_of(each.tables, each.running) if each.tables else 0 for key, each in self._learnt.items()
        }
        usual_s = max(Counter(filter(None, cycles_s.values())).items(), key=lambda each: each[1], default=(1, 0))[0]
        return groups_of(self._name, {key: own_s or usual_s for key, own_s in cycles_s.items()}, len(cycles_s))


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
    return "Daily" if len(weekdays) == len(WEEK) else days_name(weekdays)
