"""One look at each controller, judged by the daemon's rules, with notes and a card for its cabinet."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

from greenband.commissioning.observing import Observation, ProgressBar, UnseenError, begin_watches, observe
from greenband.commissioning.starter import own_spares, render
from greenband.commissioning.visits import Visit, visits
from greenband.commissioning.write_check import TrialSteps, try_out
from greenband.control.clock import Clock
from greenband.control.lamps.clocks import clock_error_s
from greenband.control.lamps.judging import OFF_TIME_S
from greenband.control.lamps.watch import late_or_early
from greenband.control.policy.controllers import (
    PREEMPTED,
    ControllerRecord,
    ControllerState,
    Now,
    Reading,
    assess,
    control_faults,
)
from greenband.control.policy.tables import Database
from greenband.files.toml_text import value_text
from greenband.files.words import listed, ranges
from greenband.site.group_settings import UNGROUPED, GroupSettings, InForce, group_settings
from greenband.site.load import Config, read_overrides
from greenband.site.model import Site
from greenband.site.overrides import Override, applying_at
from greenband.site.own_schedules import Comparison
from greenband.site.own_timing import UnfitError
from greenband.site.periods import Period
from greenband.timing.fields import Model, OffsetReference
from greenband.timing.problem import Signal
from greenband.timing.references import REFERENCES, lateness_s, safe_pairs
from greenband.timing.rings import describe, distinct_pairs
from greenband_drivers.counting import BY_CYCLE, read_detectors
from greenband_drivers.driver import Driver, DriverError
from greenband_drivers.points import Item, Point
from greenband_drivers.records import (
    BY_MAXIMUM_1,
    BY_MAXIMUM_2,
    BY_MAXIMUM_3,
    FIXED,
    FLASH,
    FLOATING,
    FREE,
    LOCAL_TIME_BASE,
    NO_MAXIMUM,
)

_NOT_COMPARED = (
    "has day plans that could not be read, so the periods were not compared with them, and will run on its special days"
)


class Finding(Model):
    id: str
    address: str
    reachable: bool
    round_trip_ms: int | None = None
    clock_error_s: int | None = None
    running: int | None = None
    cycle_s: int | None = None
    offset_s: int | None = None
    splits_s: dict[int, int] = {}  # noqa: RUF012
    actuated: bool | None = None  # False if it is taken as pretimed
    backup_s: int | None = None
    usable_spares: tuple[int, ...] = ()  # patterns that are empty or already ours, and that nothing else depends on
    base_patterns: tuple[int, ...] = ()  # that plans copy
    obstacles: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    make: str | None = None
    match_by_hand: str | None = None  # the settings in which its spares must agree with their base patterns
    references_seen: tuple[OffsetReference, ...] | None = None  # those that the lamps fit, if they were watched
    trial_passed: bool | None = None
    trial: TrialSteps | None = None
    counting_detectors: tuple[int, ...] = ()
    count_period_s: int | None = None  # None if it does not count, or if it counts by the cycle
    why_no_counts: str | None = None
    schedule_differences: tuple[str, ...] = ()  # from the site's periods; each may name other signals too


class Options(NamedTuple):
    watch: bool = False
    trial: bool = False
    cycles: int = 8  # the longest that the lamps are watched, each time
    recordings: list[dict[str, Any]] | None = None  # to which each controller's answers are added
    progress: ProgressBar = ProgressBar()
    warn: Callable[[str, str], None] = lambda *_: None  # told a signal's id, and why it was not put back


async def probe_site(
    config: Config, signal_ids: Sequence[str], clock: Clock, options: Options | None = None
) -> list[Finding]:
    site, options = config.site, options or Options()
    overrides = applying_at(clock.utc_s(), site, read_overrides(config.path, site))
    every = _every_settings(site, overrides)
    with visits(config, signal_ids, clock, may_write=options.trial) as visited:
        await asyncio.gather(*(visit.read() for visit in visited.values()))
        cycles_s = await asyncio.gather(
            *(_cycles_s(each.reader, each.connection.database) for each in visited.values())
        )
        trips_s = [
            await _round_trip_s(each.reader, clock) if each.connection.answers else None for each in visited.values()
        ]
        readings = dict.fromkeys(site.signals, Reading()) | {
            key: each.connection.reading() for key, each in visited.items()
        }
        obstacles = _obstacles(site, every, readings)
        findings = [
            _finding(site, key, readings[key], cycles, trip_s, obstacles[key])
            for key, cycles, trip_s in zip(signal_ids, cycles_s, trips_s, strict=True)
        ]
        findings = [_excused(finding, every) for finding in findings]
        findings = _with_schedules(site, visited, findings, clock.utc_s())
        findings = await asyncio.gather(*(_with_counts(visited[each.id], each) for each in findings))
        if options.watch or options.trial:
            begin_watches(options.progress, visited.values(), options.cycles, options.trial)
        async with asyncio.TaskGroup() as group:  # which, if it is interrupted, waits for every trial to be undone
            tasks = [
                group.create_task(_go_further(visited[each.id], each, options, _why_never_commanded(each.id, every)))
                for each in findings
            ]
    return [task.result() for task in tasks]


async def _go_further(visit: Visit, finding: Finding, options: Options, exempt: str | None) -> Finding:
    connection, progress = visit.connection, partial(options.progress.advance, finding.id)
    if options.trial and exempt:
        finding, options = _with(finding, notes=[f"was not tried, since it is {exempt}"]), options._replace(trial=False)
    if options.recordings is not None and connection.tables:
        with suppress(DriverError):  # what it did answer is still worth having
            await visit.recorder.complete(connection)
        options.recordings.append(visit.recorder.saved(connection))
    if not (options.watch or options.trial):
        progress(1)
        return finding
    share = 0.5 if options.trial else 1
    timing = connection.database.timing_or_none(finding.running) if connection.database else None
    try:
        if timing is None:
            raise UnseenError("is not running a coordinated pattern that Greenband can read")
        seen = await observe(visit, timing, options.cycles, lambda done: progress(done * share))
    except UnseenError as error:
        progress(1)
        if options.trial:
            return _with(finding, obstacles=[f"could not be tried, because it {error}"])
        return _with(finding, notes=[f"could not have its offset reference checked, because it {error}"])
    order_is_known = bool(connection.tables and connection.tables.patterns[finding.running or 0].sequence)
    finding = _with(finding, obstacles=list(_lamp_faults(timing, seen, order_is_known)))
    finding = finding.model_copy(update={"references_seen": tuple(seen.references)})
    if options.trial and not finding.obstacles:
        if connection.status and connection.status.sync_command not in (None, LOCAL_TIME_BASE):
            finding = _with(finding, notes=["has its systemSyncControl set to 255, its own time base, by any command"])
        warn = partial(options.warn, finding.id)
        steps, faults = await try_out(visit, seen, options.cycles, lambda done: progress(share + done * share), warn)
        finding = _with(finding, obstacles=faults).model_copy(update={"trial_passed": not faults, "trial": steps})
    progress(1)
    return finding


def _with_schedules(site: Site, visited: Mapping[str, Visit], findings: list[Finding], utc_s: float) -> list[Finding]:
    tables = {key: each.connection.tables for key, each in visited.items() if each.connection.tables}
    found = Comparison(site, datetime.fromtimestamp(utc_s, site.zone).date()).differences(tables)
    compared = []
    for finding in findings:
        texts = tuple(each.text for each in found if finding.id in each.signals)
        unread = site.periods and finding.id in tables and not tables[finding.id].day_plans
        finding = _with(finding, notes=[_NOT_COMPARED] if unread else [])
        compared.append(finding.model_copy(update={"schedule_differences": texts}))
    return compared


async def _with_counts(visit: Visit, finding: Finding) -> Finding:
    if not visit.connection.answers:
        return finding
    try:
        detectors = await read_detectors(visit.reader)
    except DriverError as error:
        return finding.model_copy(update={"why_no_counts": f"stopped answering: {error}"})
    period_s = detectors.period_s if detectors.counting and detectors.period_s != BY_CYCLE else None
    counts = {"counting_detectors": tuple(detectors.counting), "count_period_s": period_s}
    return finding.model_copy(update=counts | {"why_no_counts": detectors.why_no_counts})


def _with(finding: Finding, obstacles: Sequence[str] = (), notes: Sequence[str] = ()) -> Finding:
    return finding.model_copy(update={"obstacles": (*finding.obstacles, *obstacles), "notes": (*finding.notes, *notes)})


def _lamp_faults(timing: Signal, seen: Observation, order_is_known: bool) -> Iterator[str]:
    if order_is_known and seen.timing.rings != timing.rings:
        yield f"runs its phases as {describe(seen.timing.rings)}, but its tables say {describe(timing.rings)}"
    elif abs(late_s := min(seen.late_s.values(), key=abs)) > OFF_TIME_S:
        fit = f"fit {' or '.join(seen.references)}" if seen.references else "fit no offset reference"
        yield f"ends its coordinated green {late_or_early(late_s)} for {timing.offset_reference}: the lamps {fit}"


async def _cycles_s(driver: Driver, database: Database | None) -> dict[int, object]:
    numbers = database.tables.split_numbers if database else ()
    try:
        return {
            p.at[0]: cycle_s for p, cycle_s in (await driver.read([Point(Item.CYCLE, (n,)) for n in numbers])).items()
        }
    except DriverError:
        return {}


async def _round_trip_s(driver: Driver, clock: Clock) -> float | None:
    """Taken one controller at a time, so that none waits for a shared line."""
    asked_s = clock.monotonic_s()
    try:
        await driver.read([Point(Item.RUNNING)])
    except DriverError:
        return None
    return clock.monotonic_s() - asked_s


def _every_settings(site: Site, overrides: Sequence[Override]) -> list[GroupSettings]:
    """Of every period."""
    periods: Sequence[Period | None] = site.periods or [None]
    each = (group_settings(site, InForce(period, tuple(overrides))) for period in periods)
    return [settings for found in each for settings in found.values()]


def _ours(site: Site, key: str) -> frozenset[int]:
    """The commands that this site's daemon may have given."""
    return frozenset({*site.signals[key].spares, *(FREE for period in site.periods if period.free)})


def _why_never_commanded(key: str, every: Sequence[GroupSettings]) -> str | None:
    found = [settings for settings in every if key in settings.signals and settings.group != UNGROUPED]
    if not found:
        return "in no group"
    return "excluded" if all(key in settings.excluded for settings in found) else None


def _excused(finding: Finding, every: Sequence[GroupSettings]) -> Finding:
    """Nothing stops control at a signal that would never be commanded, and nor does a passing preemption."""
    stopping = tuple(text for text in finding.obstacles if text != PREEMPTED)
    why = "it rejoins its group afterwards"
    if exempt := _why_never_commanded(finding.id, every):
        stopping, why = (), f"that stops nothing while it is {exempt}"
    excused = (f"{text}; {why}" for text in finding.obstacles if text not in stopping)
    return finding.model_copy(update={"obstacles": stopping, "notes": (*excused, *finding.notes)})


def _obstacles(site: Site, every: Sequence[GroupSettings], readings: dict[str, Reading]) -> dict[str, dict[str, None]]:
    """What the daemon would hold against each controller in control mode, in any period."""
    controlling = site.model_copy(update={"mode": "control"})
    records = {key: ControllerRecord(commands=_ours(site, key)) for key in readings}
    found = {key: dict.fromkeys(filter(None, (each.error, *control_faults(each)))) for key, each in readings.items()}
    for controller in (
        controller for settings in every for controller in assess(controlling, settings, readings, records, Now(0, 0))
    ):
        if controller.fault and controller.state != ControllerState.ON_ITS_OWN:
            found[controller.id][controller.fault.text] = None
    for key, reading in readings.items():
        if database := reading.database:
            for number in _base_patterns(site, key, database):
                try:
                    database.timing(number)
                except UnfitError as error:
                    found[key][str(error)] = None
    return found


def _base_patterns(site: Site, key: str, database: Database) -> list[int]:
    """Those of the site's periods, or else the coordinated ones of the controller's own schedule."""
    patterns = database.tables.patterns
    own = {number for number in database.scheduled_patterns if number in patterns and patterns[number].cycle_s}
    return sorted(site.base_patterns(key) or own)


def _finding(
    site: Site,
    key: str,
    reading: Reading,
    cycles_s: dict[int, object],
    trip_s: float | None,
    obstacles: dict[str, None],
) -> Finding:
    status, database, signal = reading.status, reading.database, site.signals[key]
    finding = Finding(id=key, address=signal.place, reachable=status is not None, obstacles=tuple(obstacles))
    if not (status and database):
        return finding
    error_s, pattern = clock_error_s(status, site.zone), database.tables.patterns.get(status.running)
    bases = _base_patterns(site, key, database)
    candidates = (number for number, cycle_s in cycles_s.items() if not cycle_s or number in signal.spares)
    return finding.model_copy(
        update={
            "round_trip_ms": None if trip_s is None else round(1000 * trip_s),
            "clock_error_s": None if error_s is None else round(error_s),
            "running": status.running,
            "cycle_s": pattern and pattern.cycle_s,
            "offset_s": pattern and pattern.offset_s,
            "splits_s": {phase: split.time_s for phase, split in pattern.splits.items()} if pattern else {},
            "actuated": _is_actuated(database, status.running),
            "backup_s": database.tables.backup_s,
            "usable_spares": tuple(number for number in candidates if not database.objection(number)),
            "notes": _notes_on(reading, database, cycles_s, bases),
            "base_patterns": tuple(bases),
            "make": database.tables.make or None,
            "match_by_hand": _to_match_by_hand(database.tables.make),
        }
    )


def cabinet_cards(site: Site, findings: Sequence[Finding]) -> str:
    """A web page that prints as one card for each cabinet."""
    cards = []
    for finding in findings:
        signal, periods = site.signals[finding.id], defaultdict(list)
        for period in site.periods:
            if period.pattern and any(signal.id in group.signals for group in site.groups_in(period)):
                periods[period.patterns.get(signal.id, period.pattern)].append(period.id)
        bases = sorted({*periods, *finding.base_patterns, *signal.spares_by_pattern})
        rows = [(listed(periods[base]), base, listed(signal.spares_for(base))) for base in bases]
        cards.append({"signal": signal, "finding": finding, "rows": rows, "spares": ranges(signal.spares)})
    return render("cards.html", site=site, cards=cards)


def _is_actuated(database: Database, running: int) -> bool:
    """In the pattern that it runs, whose split modes count too; or else by its phase options alone."""
    timing = database.timing_or_none(running)
    return bool(timing.actuation if timing else database.tables.actuation.phases)


# What is worth knowing, though it would not stop control. Each note follows the controller's name.


_SHORT_LEASE_S, _LONG_LEASE_S = 120, 3600
_ALIKE_S = 2.5  # the daemon's watch tells no smaller difference
_WITHOUT = {
    Item.PHASE_OPTIONS: "it is taken as pretimed",
    Item.PASSAGE: "it is taken as pretimed",
    Item.FORCE_MODE: "its force-offs are taken as fixed",
    **dict.fromkeys(
        (Item.MAXIMUM_MODE, Item.MAXIMUM_1, Item.MAXIMUM_2, Item.MAXIMUM_3), "no maximum is taken to end a green"
    ),
    **dict.fromkeys((Item.WALK, Item.PED_CLEAR), "that time is left out of its crossings"),
}
# What each make holds for a pattern outside NTCIP. This is drawn from the makers' documents, and from no device.
_BY_HAND = {
    ("econolite",): (
        "the timing plan, which sets the clearance and pedestrian times; the action plan; special function outputs; "
        "the force-off and maximum selections; ring displacement, actuated coordination and permissives; split demand; "
        "the crossing artery pattern; and the transit priority splits, which go by the split table's number. "
        "Its system source must also be SYS, or it stores commands without obeying them"
    ),
    ("naztec", "trafficware", "cubic"): (
        "the offset reference, at the beginning or the end of green; the alternate phase time, option and detector "
        "tables, which set the clearance times; ring lag offsets; and the bus inhibits"
    ),
}
_UNKNOWN = (
    "every setting on the pattern's own screens other than its cycle, offset, sequence and splits, since Greenband has "
    "no list for this make. Look most of all for one that selects other clearance times, or an offset reference"
)


def _notes_on(
    reading: Reading, database: Database, cycles_s: Mapping[int, object], base_patterns: Collection[int]
) -> tuple[str, ...]:
    assert reading.status
    timing = database.timing_or_none(reading.status.running)
    swaps = _swap_notes(reading, database, timing) if timing else ()
    return (
        *_spare_notes(reading, database, cycles_s),
        *_shared_spare_notes(database, cycles_s, base_patterns),
        *swaps,
        *_reference_notes(database),
        *_lease_notes(reading, database),
        *_actuation_notes(database),
    )


def _spare_notes(reading: Reading, database: Database, cycles_s: Mapping[int, object]) -> Iterator[str]:
    assert reading.status
    signal = database.signal
    for spare in sorted(signal.spares) if reading.status.commanded not in signal.spares else ():
        if cycles_s.get(spare):
            yield f"holds timing in spare pattern {spare}, which Greenband will keep a copy of and overwrite"
    empty = [number for number, cycle_s in cycles_s.items() if not cycle_s]
    if not signal.spares and len([number for number in empty if not database.objection(number)]) < 2 <= len(empty):
        number = next(number for number in reversed(empty) if database.objection(number))
        yield f"has no two patterns to lend. For pattern {number}, {database.objection(number)}"
    for row in signal.spare_sequences:
        if row not in database.spare_rows:
            yield f"cannot lend sequence row {row}: it has no such row, or one of its own patterns uses it"


def _shared_spare_notes(database: Database, cycles_s: Mapping[int, object], bases: Collection[int]) -> Iterator[str]:
    signal = database.signal
    sharing = sorted(base for base in bases if base not in signal.spares_by_pattern)
    unused = [n for n, cycle_s in cycles_s.items() if not (cycle_s or n in signal.spares or database.objection(n))]
    if signal.spare_patterns and (more := own_spares(sharing[1:], unused)):
        every = {str(base): pair for base, pair in signal.spares_by_pattern.items()} | more
        yield (
            f"runs patterns {listed(sharing)} in the same two spares, which can mix their plans in event logs. "
            f"It has room for: spares_by_pattern = {value_text(every)}"
        )


def _swap_notes(reading: Reading, database: Database, timing: Signal) -> Iterator[str]:
    assert reading.status
    signal, running = database.signal, reading.status.running
    unnamed = database.tables.patterns[running].sequence == 0
    if unnamed:
        yield f"names no sequence row in pattern {running}, so it gets offsets only, on the order seen to run"
    usable = database.swappable(running, can_write_rows=reading.status.in_transaction is not None)
    for pair in (pair for pair in distinct_pairs(signal.swappable) if pair not in usable and not unnamed):
        undecided = signal.other_references and pair not in safe_pairs(
            timing.model_copy(update={"swappable": (pair,)}), signal.other_references
        )
        why = (
            "a swap would depend on which of its offset references is right"
            if undecided
            else "the other order cannot be given to it"
        )
        yield f"will keep the order of phases {pair[0]} and {pair[1]}: {why}"
    in_use = timing.model_copy(update={"swappable": usable})
    alike = [each for each in REFERENCES if abs(lateness_s(timing, each)) <= _ALIKE_S]
    doubts = [each for each in alike if safe_pairs(in_use, [each]) != usable]
    if doubts and not database.tables.stated_reference(running):
        yield (
            f"shows the same lamps for {signal.offset_reference} as for {' or '.join(doubts)}, until a swap is made. "
            "Unless you have checked it at the cabinet, list those in its other_references"
        )


def _reference_notes(database: Database) -> Iterator[str]:
    tables, given = database.tables, database.signal.offset_reference
    own = (n for n, pattern in tables.patterns.items() if pattern.cycle_s and n not in database.signal.spares)
    for number in own:
        if (stated := tables.stated_reference(number)) not in (None, given):
            yield f"states its offset reference as {stated} in pattern {number}, which overrules the site's {given}"


def _lease_notes(reading: Reading, database: Database) -> Iterator[str]:
    assert reading.status
    backup_s, timer = database.tables.backup_s, database.tables.backup_timer
    if 0 < backup_s < _SHORT_LEASE_S:
        yield f"has a {timer} of only {backup_s} s, so a short outage or a restart will cost a transition"
    if backup_s > _LONG_LEASE_S:
        yield f"has a {timer} of {backup_s} s, and would run a stale plan for that long if Greenband died"
    if FLASH in database.scheduled_patterns and (database.tables.day_plans is None or backup_s > _LONG_LEASE_S):
        yield "has a scheduled flash, which would wait for the end of the lease if Greenband died shortly before it"
    if reading.status.fingerprint is None:
        yield "has no globalSetIDParameter, so an edit is noticed only every refresh_s"


def _actuation_notes(database: Database) -> Iterator[str]:
    table = database.tables.actuation
    for item in table.lacking:
        yield f"does not give {item}, so {_WITHOUT[item]}"
    modes = (
        (Item.FORCE_MODE, table.force_mode, (FLOATING, FIXED)),
        (Item.MAXIMUM_MODE, table.maximum_mode, (BY_MAXIMUM_1, BY_MAXIMUM_2, BY_MAXIMUM_3, NO_MAXIMUM)),
    )
    for item, mode, known in modes:
        if mode not in (None, *known):
            yield f"has a {item} of {mode}, whose meaning is unknown, so {_WITHOUT[item]}"
    crossed = {number for number, row in database.tables.phases.items() if row.crossing_s}
    for number in sorted(database.signal.pedestrian_calls_ph.keys() - crossed):
        yield f"gives no walk for phase {number}, so the site file's pedestrian_calls_ph for it is not used"


def _to_match_by_hand(make: str) -> str:
    """The settings in which each spare must agree with the base patterns that it will copy."""
    return next((text for names, text in _BY_HAND.items() if any(name in make.lower() for name in names)), _UNKNOWN)
