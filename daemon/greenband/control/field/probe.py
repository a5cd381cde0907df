"""Commissioning: one read-only look at each controller, judged by the rules that the daemon applies."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import closing

from greenband.control.clock import Clock
from greenband.control.field.fence import Fence
from greenband.control.field.station import Station
from greenband.control.policy.controllers.members import PREEMPTED, Reading, assess, clock_error_s, control_faults
from greenband.control.policy.controllers.memory import ControllerMemory
from greenband.control.policy.groups.grouping import briefs_under
from greenband.control.policy.states import ControllerState
from greenband.control.policy.tables.database import Database
from greenband.control.policy.tables.patterns import UnfitError
from greenband.site.briefs import UNGROUPED, Brief
from greenband.site.load import Config, read_overrides
from greenband.site.model import Site
from greenband.site.overrides import Override
from greenband.site.periods import Period
from greenband.timing.fields import Model
from greenband.timing.rings import distinct_pairs
from greenband_drivers.driver import Driver, DriverError
from greenband_drivers.points import Item, Point
from greenband_drivers.records import BY_MAXIMUM_1, BY_MAXIMUM_2, FIXED, FLOATING, FREE, NO_MAXIMUM
from greenband_drivers.switchboard import Switchboard

_SHORT_LEASE_S, _LONG_LEASE_S = 120, 3600
_WITHOUT = {
    Item.PHASE_OPTIONS: "it is taken as pretimed",
    Item.PASSAGE: "it is taken as pretimed",
    Item.FORCE_MODE: "its force-offs are taken as fixed",
    **dict.fromkeys((Item.MAXIMUM_MODE, Item.MAXIMUM_1, Item.MAXIMUM_2), "no maximum is taken to end a green"),
    **dict.fromkeys((Item.WALK, Item.PED_CLEAR), "that time is left out of its crossings"),
}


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
    obstacles: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


async def probe_site(config: Config, signal_ids: Sequence[str], clock: Clock) -> list[Finding]:
    site = config.site
    overrides = [entry for entry in read_overrides(config.path, site) if entry.applies_at(clock.utc_s(), site.zone)]
    with closing(Switchboard()) as switchboard:
        drivers = {key: Fence(switchboard.driver(config.addresses[key]), (), may_write=False) for key in signal_ids}
        stations = {key: Station(site.signals[key], drivers[key], site, clock, lambda _: None) for key in signal_ids}
        await asyncio.gather(*map(_read, stations.values()))
        cycles_s = await asyncio.gather(*(_cycles_s(drivers[key], stations[key].database) for key in signal_ids))
        trips_s = [await _round_trip_s(drivers[key], clock) if stations[key].answers else None for key in signal_ids]
    readings = dict.fromkeys(site.signals, Reading()) | {key: station.reading() for key, station in stations.items()}
    every = _briefs(site, overrides)
    obstacles = _obstacles(site, every, readings)
    findings = (
        _finding(site, key, readings[key], cycles, trip_s, obstacles[key])
        for key, cycles, trip_s in zip(signal_ids, cycles_s, trips_s, strict=True)
    )
    return [_excused(finding, every) for finding in findings]


async def _read(station: Station) -> None:
    await station.read_status()
    await station.read_tables(0)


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


def _briefs(site: Site, overrides: Sequence[Override]) -> list[Brief]:
    """Of every period."""
    periods: Sequence[Period | None] = site.periods or [None]
    each = (briefs_under(site, period.id if period else "", period, overrides, False) for period in periods)
    return [brief for briefs in each for brief in briefs.values()]


def _ours(site: Site, key: str) -> frozenset[int]:
    """The commands that this site's daemon may have given."""
    return frozenset({*site.signals[key].spare_patterns, *(FREE for period in site.periods if period.free)})


def _excused(finding: Finding, every: Sequence[Brief]) -> Finding:
    """Nothing stops control at a signal that would never be commanded, and nor does a passing preemption."""
    briefs = [brief for brief in every if finding.id in brief.signals and brief.group != UNGROUPED]
    stopping = tuple(text for text in finding.obstacles if text != PREEMPTED)
    why = "it rejoins its group afterwards"
    if all(finding.id in brief.excluded for brief in briefs):
        stopping, why = (), f"that stops nothing while it is {'excluded' if briefs else 'in no group'}"
    excused = (f"{text}; {why}" for text in finding.obstacles if text not in stopping)
    return finding.model_copy(update={"obstacles": stopping, "notes": (*excused, *finding.notes)})


def _obstacles(site: Site, every: Sequence[Brief], readings: dict[str, Reading]) -> dict[str, dict[str, None]]:
    """What the daemon would hold against each controller in control mode, in any period."""
    controlling = site.model_copy(update={"mode": "control"})
    memories = {key: ControllerMemory(commands=_ours(site, key)) for key in readings}
    found = {key: dict.fromkeys(filter(None, (each.error, *control_faults(each)))) for key, each in readings.items()}
    for member in (member for brief in every for member in assess(controlling, brief, readings, memories, 0)):
        if member.obstacle and member.state != ControllerState.ON_ITS_OWN:
            found[member.id][member.obstacle.text] = None
    for key, reading in readings.items():
        if database := reading.database:
            own = {
                n
                for n in database.tables.actions.values()
                if n in database.tables.patterns and database.tables.patterns[n].cycle_s
            }
            for number in sorted(site.base_patterns(key) or own):
                try:
                    database.timing(number)
                except UnfitError as error:
                    found[key][str(error)] = None
    return found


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
    error_s, pattern = clock_error_s(status, site), database.tables.patterns.get(status.running)
    candidates = (number for number, cycle_s in cycles_s.items() if not cycle_s or number in signal.spare_patterns)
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
            "notes": (*_notes(reading, database, cycles_s), *_actuation_notes(database)),
        }
    )


def _is_actuated(database: Database, running: int) -> bool:
    """In the pattern that it runs, whose split modes count too; or else by its phase options alone."""
    timing = database.timing_or_none(running)
    return bool(timing.actuation if timing else database.tables.actuation.phases)


def _actuation_notes(database: Database) -> Iterator[str]:
    table = database.tables.actuation
    for item in table.lacking:
        yield f"does not give {item}, so {_WITHOUT[item]}"
    modes = (
        (Item.FORCE_MODE, table.force_mode, (FLOATING, FIXED)),
        (Item.MAXIMUM_MODE, table.maximum_mode, (BY_MAXIMUM_1, BY_MAXIMUM_2, NO_MAXIMUM)),
    )
    for item, mode, known in modes:
        if mode not in (None, *known):
            yield f"has a {item} of {mode}, whose meaning is unknown, so {_WITHOUT[item]}"
    crossed = {number for number, row in database.tables.phases.items() if row.crossing_s}
    for number in sorted(database.signal.pedestrian_calls_ph.keys() - crossed):
        yield f"gives no walk for phase {number}, so the site file's pedestrian_calls_ph for it is not used"


def _notes(reading: Reading, database: Database, cycles_s: dict[int, object]) -> Iterator[str]:
    signal, status, backup_s = database.signal, reading.status, database.tables.backup_s
    assert status
    for spare in signal.spare_patterns if status.commanded not in signal.spare_patterns else ():
        if cycles_s.get(spare):
            yield f"holds timing in spare pattern {spare}, which Greenband will keep a copy of and overwrite"
    for row in signal.spare_sequences:
        if row not in database.spare_rows:
            yield f"cannot lend sequence row {row}: it has no such row, or one of its own patterns uses it"
    if database.timing_or_none(status.running):
        usable = database.swappable(status.running, can_write_rows=status.in_transaction is not None)
        for pair in distinct_pairs(signal.swappable):
            if pair not in usable:
                yield f"will keep the order of phases {pair[0]} and {pair[1]}: the other order cannot be given to it"
    if 0 < backup_s < _SHORT_LEASE_S:
        yield f"has a unitBackupTime of only {backup_s} s, so a short outage or a restart will cost a transition"
    if backup_s > _LONG_LEASE_S:
        yield f"has a unitBackupTime of {backup_s} s, and would run a stale plan for that long if Greenband died"
    if status.fingerprint is None:
        yield "has no globalSetIDParameter, so an edit is noticed only every refresh_s"
