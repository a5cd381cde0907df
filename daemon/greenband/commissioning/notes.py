"""What is worth knowing about a controller, though it would not stop control. Each note follows its name."""

from collections.abc import Collection, Iterator, Mapping

from greenband.commissioning.starter import own_spares
from greenband.control.lamps.references import REFERENCES, lateness_s, safe_pairs
from greenband.control.policy.controllers import Reading
from greenband.control.policy.tables import Database
from greenband.files.toml_text import value_text
from greenband.files.words import listed
from greenband.timing.problem import Signal
from greenband.timing.rings import distinct_pairs
from greenband_drivers.points import Item
from greenband_drivers.records import BY_MAXIMUM_1, BY_MAXIMUM_2, BY_MAXIMUM_3, FIXED, FLASH, FLOATING, NO_MAXIMUM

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


def notes_on(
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


def to_match_by_hand(make: str) -> str:
    """The settings in which each spare must agree with the base patterns that it will copy."""
    return next((text for names, text in _BY_HAND.items() if any(name in make.lower() for name in names)), _UNKNOWN)
