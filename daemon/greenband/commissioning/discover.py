"""Reading and watching each controller of a streets file, to find out all that the site has to say of it."""

import asyncio
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from greenband.commissioning.observing import UnseenError, observe
from greenband.commissioning.visits import Visit, visits
from greenband.control.clock import Clock
from greenband.control.lamps.clocks import clock_error_s
from greenband.control.lamps.references import REFERENCES
from greenband.control.policy.tables import Database, UnfitError, pattern_name
from greenband.files.documents import validate
from greenband.site.load import config_of
from greenband.site.model import Site
from greenband.timing.fields import OffsetReference, Rings
from greenband.timing.problem import Signal
from greenband_drivers import reading
from greenband_drivers.driver import DriverError
from greenband_drivers.points import Item
from greenband_drivers.records import FREE, Tables
from greenband_drivers.values import Values

STANDARD_RINGS: Rings = (((1, 2), (3, 4)), ((5, 6), (7, 8)))
_SPARES_TRIED = 8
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
    utc_offset_s: float | None = None  # of its clock
    failure: str | None = None  # that ended the learning
    doubts: list[str] = field(default_factory=list)  # each follows the controller's name

    @property
    def reference_is_learnt(self) -> bool:
        return self.references != REFERENCES


async def discover(
    signals: Mapping[str, Mapping[str, Any]],
    source: Path,
    time_zone: str,
    clock: Clock,
    most_cycles: int,
    progress: Callable[[str, float], None],
) -> dict[str, Learnt]:
    """`signals` has each one's address, as keys of the site. Nothing is written to any of them."""
    guesses = {"offset_reference": REFERENCES[0], "rings": STANDARD_RINGS}
    entries = [{"id": key, **keys, **guesses} for key, keys in signals.items()]
    site = validate(Site, {"format": 1, "name": "new", "time_zone": time_zone, "signal": entries}, source)
    with visits(config_of(site, source), signals, clock) as visited:
        found = await asyncio.gather(
            *(_learn(each, most_cycles, partial(progress, key)) for key, each in visited.items())
        )
    return dict(zip(signals, found, strict=True))


def zone_of(learnt: Mapping[str, Learnt], assumed: str, utc_s: float) -> str:
    """The assumed zone, unless most of the clocks keep one that is a whole number of hours from it."""
    hours = Counter(round(each.utc_offset_s / 900) / 4 for each in learnt.values() if each.utc_offset_s is not None)
    offset = datetime.fromtimestamp(utc_s, ZoneInfo(assumed)).utcoffset()
    usual = hours.most_common(1)[0][0] if hours else None
    if usual is None or (offset is not None and usual == offset.total_seconds() / 3600) or usual not in range(-12, 15):
        return assumed
    return f"Etc/GMT{-int(usual):+}"  # these names have the sign the other way round


async def _learn(visit: Visit, most_cycles: int, progress: Callable[[float], None]) -> Learnt:
    learnt, connection = Learnt(), visit.connection
    try:
        await visit.read()
        if connection.error or not (connection.status and connection.tables):
            raise UnfitError(connection.error or "could not be read")
        learnt.tables, learnt.running = connection.tables, connection.status.running
        learnt.utc_offset_s = clock_error_s(connection.status, UTC) if connection.status.clock_is_local else None
        learnt.rings = rings_of(connection.tables, learnt.running)
        database = Database(connection.signal.model_copy(update={"rings": learnt.rings}), connection.tables)
        learnt.spares = await _spares(visit, database, learnt)
        stated = _stated_reference(connection.tables, learnt.running)
        learnt.references = (stated,) if stated else REFERENCES
        timing = _running_timing(database, learnt)
        seen = await observe(visit, timing, most_cycles, progress)
        learnt.rings = seen.timing.rings if _same_phases(seen.timing, learnt.rings) else learnt.rings
        if not seen.references:
            raise UnseenError("ends its coordinated green where no offset reference would put it")
        if stated not in seen.references:
            learnt.references = tuple(sorted(seen.references, key=lambda each: each != REFERENCES[0]))
            learnt.doubts += [_CONTRADICTED.format(stated=stated, seen=learnt.references[0])] if stated else []
    except (UnfitError, UnseenError, DriverError) as error:
        unknown = "offset reference" if learnt.tables else "rings and offset reference"
        learnt.failure = f"stopped answering: {error}" if isinstance(error, DriverError) else str(error)
        doubt = f"has the standard's {unknown} as a guess"
        if learnt.reference_is_learnt:
            doubt = "states its offset reference, but that was not checked against its lamps"
        learnt.doubts.append(f"{doubt}, because it {learnt.failure}")
    progress(1)
    return learnt


def _stated_reference(tables: Tables, running: int) -> OffsetReference | None:
    """Of the pattern that it runs, or else of the first that its schedule calls."""
    stated = map(tables.stated_reference, (running, *sorted(tables.scheduled_patterns)))
    return next((reference for each in stated for reference in REFERENCES if reference == each), None)


def _running_timing(database: Database, learnt: Learnt) -> Signal:
    timings = map(database.timing_or_none, (learnt.running, *sorted(database.scheduled_patterns)))
    learnt.coordinated = next((each.coordinated_phases for each in timings if each), ())
    if learnt.running >= FREE:
        raise UnseenError(f"is not in coordination now, but in {pattern_name(learnt.running)}")
    return database.timing(learnt.running)


def _same_phases(timing: Signal, rings: Rings) -> bool:
    """Not so where the pattern omits one."""
    return [[set(group) for group in ring] for ring in timing.rings] == [
        [set(group) for group in ring] for ring in rings
    ]


async def _spares(visit: Visit, database: Database, learnt: Learnt) -> tuple[int, ...]:
    """The two highest patterns that hold nothing at all: with no cycle, splits can still be someone's maximums."""
    tables = database.tables
    values = await Values(visit.reader).read([Item.CYCLE], zip(tables.split_numbers))
    no_cycle = [number for number in tables.split_numbers if not values.number(Item.CYCLE, number)]
    free_to_lend = [number for number in no_cycle if not database.objection(number) and number != learnt.running]
    empty: list[int] = []
    for number in free_to_lend[: -_SPARES_TRIED - 1 : -1]:
        pattern = (await reading.read_patterns(visit.reader, {number: tables.split_numbers[number]}, tables.phases))[
            number
        ]
        empty += [] if any(split.time_s for split in pattern.splits.values()) else [number]
        if len(empty) == 2:
            return tuple(sorted(empty))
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
