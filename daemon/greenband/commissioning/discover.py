"""A site from addresses: reading and watching each controller of a streets file, and drafting the site's files."""

import asyncio
import csv
import io
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from greenband.commissioning.observing import ProgressBar, UnseenError, begin_watches, observe
from greenband.commissioning.starter import render, spares_by_period
from greenband.commissioning.streets_file import Stop, Streets
from greenband.commissioning.visits import Visit, visits
from greenband.control.clock import Clock
from greenband.control.lamps.clocks import clock_error_s
from greenband.control.policy.tables import Database, pattern_name
from greenband.files.documents import parse_toml, validate
from greenband.files.hours import DAY_MINUTES, WEEK, clock, days_name
from greenband.files.words import listed
from greenband.site.connection import Connection
from greenband.site.load import Config, config_of, read_site
from greenband.site.model import Site
from greenband.site.own_schedules import DAYS_AHEAD
from greenband.site.own_timing import UnfitError
from greenband.timing.fields import OffsetReference, Rings
from greenband.timing.problem import Signal
from greenband.timing.references import REFERENCES
from greenband.timing.rings import phases_of
from greenband_drivers import reading
from greenband_drivers.counting import Detectors, read_detectors
from greenband_drivers.driver import DriverError
from greenband_drivers.points import Item
from greenband_drivers.records import FREE, Tables
from greenband_drivers.values import Values

STANDARD_RINGS: Rings = (((1, 2), (3, 4)), ((5, 6), (7, 8)))
_USUAL_PHASES = (2, 6)  # outbound and inbound
_UNKNOWN_SIGNAL = {"offset_reference": REFERENCES[0], "other_references": REFERENCES[1:], "rings": STANDARD_RINGS}
_MOST_SPARES_IN_VAIN = 6  # patterns that are read, and turn out not to be empty
_DETECTOR_HEADINGS = ("Signal", "Channel", "Phase", "Function", "Direction", "Movement")
Table = dict[str, Any]  # the keys of one table in the site file
_CONTRADICTED = (
    "states its offset reference as {stated}, but its lamps fit {seen}. To go by the lamps, list "
    "patternCoordSyncPoint and unitCoordSyncPoint in its missing_objects"
)
Barrier = frozenset[int]  # the phases between one barrier and the next


@dataclass
class Learnt:
    """Of one controller. What could not be learnt keeps the standard's value, and has a doubt to say so."""

    tables: Tables | None = None
    running: int = FREE
    rings: Rings = STANDARD_RINGS
    coordinated: tuple[int, ...] = ()
    references: tuple[OffsetReference, ...] = REFERENCES  # any of which it may be, the likeliest first
    spares: tuple[int, ...] = ()
    detectors: Detectors = field(default_factory=Detectors)
    utc_offset_s: float | None = None  # of its clock
    is_in_site: bool = False  # which has its rings, reference and spares already
    failure: str | None = None  # that ended the learning
    doubts: list[str] = field(default_factory=list)  # each follows the controller's name

    @property
    def reference_is_learnt(self) -> bool:
        return set(self.references) != set(REFERENCES)


def new_addresses(signals: Mapping[str, Table], source: Path, time_zone: str) -> Config:
    """A site of which nothing is known but how to reach each signal."""
    return _config([{"id": key, **keys, **_UNKNOWN_SIGNAL} for key, keys in signals.items()], source, "new", time_zone)


def known_addresses(signals: Mapping[str, Table], site_path: Path, origin_text: str | None) -> Config:
    """Likewise, with all that an existing site says of them. Its addresses stand, unless the streets file's changed."""
    site, entries = read_site(site_path), []
    last = {each["id"]: each for each in parse_toml(origin_text, site_path)["signal"]} if origin_text else signals
    for key, keys in signals.items():
        entry = site.signals[key].model_dump(exclude_unset=True) if key in site.signals else None
        if entry is None:
            entry = {"id": key, **keys, **_UNKNOWN_SIGNAL}
        else:
            for name in Connection.model_fields:
                if keys.get(name) != (before := last.get(key, keys).get(name)) and entry.get(name) == before:
                    entry[name] = keys.get(name)
        entries.append({name: value for name, value in entry.items() if value is not None})
    defaults = site.defaults.model_dump(include=set(Connection.model_fields), exclude_unset=True)
    return _config(entries, site_path, site.name, site.time_zone, defaults)


def _config(signals: list[Table], source: Path, name: str, time_zone: str, defaults: Table | None = None) -> Config:
    keys = {"format": 1, "name": name, "time_zone": time_zone, "signal": signals, "defaults": defaults or {}}
    return config_of(validate(Site, keys, source), source)


async def discover(
    config: Config, clock: Clock, most_cycles: int, progress: ProgressBar, go_on_without: bool = False
) -> dict[str, Learnt]:
    """Nothing is written to a controller. A signal whose offset reference the site knows is read, but not watched.

    One question to each comes first. Unless `go_on_without`, the first silence ends it before anything slow begins.
    """
    learnt = {key: Learnt() for key in config.site.signals}
    with visits(config, learnt, clock) as visited:
        for step in (_greet, _read):
            answering = (key for key, each in learnt.items() if not each.failure)
            await asyncio.gather(*(_attempt(step(visited[key], learnt[key]), learnt[key]) for key in answering))
            if not go_on_without and any(each.failure and not each.tables for each in learnt.values()):
                return learnt
        unseen = [key for key, each in learnt.items() if not (each.failure or each.is_in_site)]
        begin_watches(progress, [visited[key] for key in unseen], most_cycles)
        watches = {
            key: _watch(visited[key], learnt[key], most_cycles, partial(progress.advance, key)) for key in unseen
        }
        await asyncio.gather(*(_attempt(watch, learnt[key]) for key, watch in watches.items()))
    return learnt


def zone_of(learnt: Mapping[str, Learnt], assumed: str, utc_s: float) -> str:
    """The assumed zone, unless most of the clocks keep one that is a whole number of hours from it."""
    hours = Counter(round(each.utc_offset_s / 900) / 4 for each in learnt.values() if each.utc_offset_s is not None)
    offset = datetime.fromtimestamp(utc_s, ZoneInfo(assumed)).utcoffset()
    usual = hours.most_common(1)[0][0] if hours else None
    if usual is None or (offset is not None and usual == offset.total_seconds() / 3600) or usual not in range(-12, 15):
        return assumed
    return f"Etc/GMT{-int(usual):+}"  # these names have the sign the other way round


async def _attempt(step: Awaitable[None], learnt: Learnt) -> None:
    try:
        await step
    except (UnfitError, UnseenError, DriverError) as error:
        learnt.failure = f"stopped answering: {error}" if isinstance(error, DriverError) else str(error)
        if learnt.is_in_site:
            learnt.doubts.append(f"stays as the site has it, and {learnt.failure}")
        elif learnt.reference_is_learnt:
            learnt.doubts.append(
                f"states its offset reference, but that was not checked against its lamps, because it {learnt.failure}"
            )
        else:
            unknown = "offset reference" if learnt.tables else "rings and offset reference"
            learnt.doubts.append(f"has the standard's {unknown} as a guess, because it {learnt.failure}")


async def _greet(visit: Visit, learnt: Learnt) -> None:
    signal = visit.connection.signal
    learnt.rings, learnt.spares = signal.rings, tuple(sorted(signal.spares))
    learnt.references = (signal.offset_reference, *signal.other_references)
    learnt.is_in_site = learnt.reference_is_learnt
    await visit.connection.read_status()
    if visit.connection.error:
        raise UnfitError(visit.connection.error)


async def _read(visit: Visit, learnt: Learnt) -> None:
    await visit.read()
    connection = visit.connection
    if connection.error or not (connection.status and connection.tables):
        raise UnfitError(connection.error or "could not be read")
    learnt.tables, learnt.running = tables, running = connection.tables, connection.status.running
    learnt.utc_offset_s = clock_error_s(connection.status, UTC) if connection.status.clock_is_local else None
    learnt.rings = learnt.rings if learnt.is_in_site else rings_of(tables, running)
    database = _database(visit, learnt)
    timings = map(database.timing_or_none, (running, *sorted(database.scheduled_patterns)))
    learnt.coordinated = next((each.coordinated_phases for each in timings if each), ())
    learnt.detectors = await read_detectors(visit.reader)
    if not learnt.is_in_site:
        stated = _stated_reference(tables, running)
        learnt.references = (stated,) if stated else REFERENCES
        learnt.spares = learnt.spares or await _spares(visit, database, learnt)


async def _watch(visit: Visit, learnt: Learnt, most_cycles: int, progress: Callable[[float], None]) -> None:
    """The lamps are believed over the reference that a controller states."""
    try:
        if learnt.running >= FREE:
            raise UnseenError(f"is not in coordination now, but in {pattern_name(learnt.running)}")
        seen = await observe(visit, _database(visit, learnt).timing(learnt.running), most_cycles, progress)
    finally:
        progress(1)
    learnt.rings = seen.timing.rings if _same_phases(seen.timing, learnt.rings) else learnt.rings
    if not seen.references:
        raise UnseenError("ends its coordinated green where no offset reference would put it")
    stated = learnt.references[0] if learnt.reference_is_learnt else None
    if stated not in seen.references:
        learnt.references = tuple(sorted(seen.references, key=lambda each: each != REFERENCES[0]))
        learnt.doubts += [_CONTRADICTED.format(stated=stated, seen=learnt.references[0])] if stated else []


def _stated_reference(tables: Tables, running: int) -> OffsetReference | None:
    """Of the pattern that it runs, or else of the first that its schedule calls."""
    stated = map(tables.stated_reference, (running, *sorted(tables.scheduled_patterns)))
    return next((reference for each in stated for reference in REFERENCES if reference == each), None)


def _database(visit: Visit, learnt: Learnt) -> Database:
    assert learnt.tables
    update = {"rings": learnt.rings, "other_references": ()}
    return Database(visit.connection.signal.model_copy(update=update), learnt.tables)


def _base_patterns(tables: Tables) -> list[int]:
    """The coordinated patterns that its schedule calls."""
    return sorted(number for number in tables.scheduled_patterns if cycle_of(tables, number))


def _same_phases(timing: Signal, rings: Rings) -> bool:
    """Not so where the pattern omits one."""
    return [[set(group) for group in ring] for ring in timing.rings] == [
        [set(group) for group in ring] for ring in rings
    ]


async def _spares(visit: Visit, database: Database, learnt: Learnt) -> tuple[int, ...]:
    """Two for each base pattern, from the highest that hold nothing at all.

    Even with no cycle, a pattern's splits can be someone's maximums.
    """
    tables = database.tables
    wanted = 2 * max(len(_base_patterns(tables)), 1)
    values = await Values(visit.reader).read([Item.CYCLE], zip(tables.split_numbers))
    no_cycle = [number for number in tables.split_numbers if not values.number(Item.CYCLE, number)]
    free_to_lend = [number for number in no_cycle if not database.objection(number) and number != learnt.running]
    empty: list[int] = []
    for number in free_to_lend[::-1][: wanted + _MOST_SPARES_IN_VAIN]:
        patterns = await reading.read_patterns(visit.reader, {number: tables.split_numbers[number]}, tables.phases)
        empty += [] if any(split.time_s for split in patterns[number].splits.values()) else [number]
        if len(empty) == wanted:
            break
    if pairs := len(empty) // 2:
        if len(empty) < wanted:
            learnt.doubts.append("has too few empty patterns to give each period its own, so some share two spares")
        return tuple(sorted(empty[: 2 * pairs]))
    objections = (f". For pattern {number}, {why}" for number in no_cycle[::-1] if (why := database.objection(number)))
    learnt.doubts.append(f"has no two empty patterns to lend, which control needs{next(objections, '')}")
    return ()


def rings_of(tables: Tables, running: int) -> Rings:
    """In the order of the running pattern. Raises UnfitError if its phases do not fall between common barriers."""
    if not tables.phases:
        raise UnfitError("has no phase enabled")
    row = tables.sequences.get(tables.sequence_numbers.get(running) or 1, ())
    listed = [phase for ring in row for phase in ring]
    in_order = sorted(tables.phases, key=lambda phase: (listed.index(phase) if phase in listed else len(listed), phase))
    ring_count = max(each.ring for each in tables.phases.values())
    orders = [[phase for phase in in_order if tables.phases[phase].ring == ring] for ring in range(1, ring_count + 1)]
    barrier_of = _barriers(tables)
    sorter: TopologicalSorter[Barrier] = TopologicalSorter(dict.fromkeys(barrier_of.values(), ()))
    for order in orders:
        for earlier, later in pairwise(barrier for barrier, _ in groupby(order, barrier_of.__getitem__)):
            sorter.add(later, earlier)
    try:
        barriers = list(sorter.static_order())
    except CycleError:
        raise UnfitError("has rings that do not cross their barriers together") from None
    return tuple(tuple(tuple(phase for phase in order if phase in barrier) for barrier in barriers) for order in orders)


def _barriers(tables: Tables) -> Mapping[int, Barrier]:
    """Phases that are linked by running together share a barrier group. So does a NEMA pair that runs with no other."""
    barrier_of = {phase: frozenset([phase]) for phase in sorted(tables.phases)}
    for phase in barrier_of:
        partner = phase + 1 if phase % 2 else phase - 1
        linked = _beside(tables, phase)
        if not linked and partner in barrier_of and not _beside(tables, partner):
            linked = {partner} if tables.phases[partner].ring == tables.phases[phase].ring else set()
        joined = barrier_of[phase].union(*(barrier_of[other] for other in linked))
        barrier_of.update(dict.fromkeys(joined, joined))
    return barrier_of


def _beside(tables: Tables, phase: int) -> set[int]:
    """If it does not say, the phases are taken to be numbered as NEMA numbers them."""
    row = tables.phases[phase]
    if row.concurrent is not None:
        return tables.phases.keys() & row.concurrent
    same_side = (other for other in tables.phases if _nema_barrier(other) == _nema_barrier(phase))
    return {other for other in same_side if tables.phases[other].ring != row.ring}


def _nema_barrier(phase: int) -> tuple[int, int]:
    return (phase - 1) // 8, (phase - 1) // 2 % 2


# The files


class Draft:
    def __init__(self, name: str, time_zone: str, streets: Streets, learnt: Mapping[str, Learnt], today: date) -> None:
        self._name, self._time_zone, self._streets, self._learnt = name, time_zone, streets, learnt
        self.doubts = [f'Signal "{key}" {doubt}.' for key, each in learnt.items() for doubt in each.doubts]
        self.doubts += self._alike_references()
        self.arterials = [self._arterial(street, stops) for street, stops in streets.stops.items()]
        self.doubts += self._shared_phases()
        self.periods = self._periods(today)
        self._groups = [] if self.periods else self._running_groups()
        self.detector_rows = [row for key, each in learnt.items() for row in _detector_rows(key, each)]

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
            counts=any(each.detectors.counting for each in self._learnt.values()),
        )
        overrides = render("overrides.toml", signal=signals[0][0]["id"], street=self.arterials[0]["id"], pinned=())
        detectors = {"detectors.csv": self._detector_table()} if self.detector_rows else {}
        return {"site.toml": site, "overrides.toml": overrides} | detectors

    def _detector_table(self) -> str:
        text = io.StringIO()
        headings = (*_DETECTOR_HEADINGS, f"Setback_{self._streets.distance_unit}")
        csv.writer(text, lineterminator="\n").writerows([headings, *self.detector_rows])
        return text.getvalue()

    def _signal(self, key: str, keys: Mapping[str, Any]) -> tuple[Table, str]:
        """Its keys, and a remark."""
        each = self._learnt[key]
        first, *others = each.references
        found = {
            "offset_reference": first,
            "other_references": others,
            "rings": each.rings,
            **spares_by_period(_base_patterns(each.tables) if each.tables else (), each.spares),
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
        """A controller that did not answer is taken to keep the same schedule as the others."""
        tables = {key: each.tables for key, each in self._learnt.items() if each.tables}
        if unread := [f'"{key}"' for key, each in tables.items() if not each.day_plans]:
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


def _detector_rows(signal_id: str, learnt: Learnt) -> Iterator[tuple[object, ...]]:
    """A controller knows each detector's phase, but not where it lies, so the function is the likeliest one."""
    name = f"'{signal_id}" if signal_id.startswith(tuple("=+-@")) else signal_id  # lest a spreadsheet compute it
    for channel, detector in learnt.detectors.rows.items():
        if detector.call_phase in learnt.coordinated:
            function = "Advance"
        else:
            function = "Stopbar Count" if detector.counts and not detector.calls else "Presence"
        yield name, channel, detector.call_phase or "", function, "", "", ""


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
