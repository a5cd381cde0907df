"""What a new controller's tables hold: its cabinet's phases and timing, laid out as its make would have them."""

from collections.abc import Mapping, Sequence

from greenband_simulator.cabinet import Cabinet, Phase
from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.database import UNKNOWN_ENUMS, Database, Option
from greenband_simulator.objects.quirks import Quirks
from greenband_simulator.rounding import nearest, whole_splits
from greenband_simulator.unit.patterns import least_split_ms
from greenband_simulator.unit.sequences import ConsistencyError, barrier_groups

_RECALLS = {"minimum": Option.MIN_RECALL, "pedestrian": Option.PEDESTRIAN_RECALL, "maximum": Option.MAX_RECALL}
_PAIRS_BY_BIT = (((1, 2), (9, 10)), ((3, 4), (13, 14)), ((5, 6), (11, 12)), ((7, 8), (15, 16)))
_PADDED_ROW = 16


def new_database(cabinet: Cabinet, quirks: Quirks) -> Database:
    """Raises ValueError if the cabinet does not fit a controller with these quirks."""
    database = Database(cabinet.id, _sizes(cabinet, quirks), quirks)
    _describe(database, quirks)
    _program_phases(database, cabinet)
    _program_sequences(database, cabinet, quirks)
    _point_patterns(database, quirks)
    if cabinet.recording:
        database.admit(cabinet.recording.values)
        _sort_out_rows(database, cabinet)
    else:
        _program_first_pattern(database, cabinet, quirks)
    return database


def _sizes(cabinet: Cabinet, quirks: Quirks) -> o.Sizes:
    if cabinet.recording:
        return cabinet.recording.sizes
    highest, rings = max(cabinet.phases), len(cabinet.rings)
    if quirks.phases and quirks.phases < highest:
        raise ValueError(f"a controller of {quirks.phases} phases cannot run phase {highest}")
    if quirks.rings and quirks.rings < rings:
        raise ValueError(f"the signal has {rings} rings, and the controller only {quirks.rings}")
    return o.Sizes(
        phases=quirks.phases or max(16, (highest + 7) // 8 * 8),
        rings=quirks.rings or max(2, rings),
        patterns=quirks.patterns,
        split_tables=quirks.split_tables or quirks.patterns,
        actions=quirks.actions,
    )


def _describe(database: Database, quirks: Quirks) -> None:
    values = database.values
    values[o.MAKE.at(1)], values[o.MODEL.at(1)] = quirks.make.encode(), quirks.model.encode()
    values[o.VERSION.at(1)] = b"simulated"
    values[o.MAX_PACKET_SIZE.at()] = quirks.max_packet_bytes
    values[o.PATTERN_TABLE_TYPE.at()] = quirks.pattern_table_type


def _program_phases(database: Database, cabinet: Cabinet) -> None:
    values = database.values
    for ring, groups in enumerate(cabinet.rings, start=1):
        values.update({o.PHASE_RING.at(phase): ring for order in groups for phase in order})
    for number, phase in cabinet.phases.items():
        values.update({column.at(number): value for column, value in _phase_row(number, phase).items()})
        values[o.CONCURRENCY.at(number)] = bytes(cabinet.compatible(number))
    points = {reference: point for point, reference in o.UNIT_SYNC_POINTS.items()}
    values[o.UNIT_SYNC_POINT.at()] = points.get(cabinet.offset_reference, o.UNIT_SYNC_POINT.default)
    values[o.FORCE_MODE.at()] = o.FLOATING if cabinet.floating else o.FIXED
    if any(phase.max_green_s is not None for phase in cabinet.phases.values()):
        values[o.MAXIMUM_MODE.at()] = o.BY_MAXIMUM_2


def _phase_row(number: int, phase: Phase) -> dict[o.Object, int]:
    """Detector n calls phase n."""
    options = Option.ENABLED | _RECALLS.get(phase.recall, 0) | Option.DUAL_ENTRY * phase.dual_entry
    return {
        o.MINIMUM_GREEN: phase.min_green_s,
        o.PASSAGE: phase.passage_tenths,
        o.MAXIMUM_2: 255 if phase.max_green_s is None else phase.max_green_s,
        o.YELLOW_CHANGE: phase.yellow_tenths,
        o.RED_CLEAR: phase.red_tenths,
        o.WALK: phase.walk_s,
        o.PEDESTRIAN_CLEAR: phase.dont_walk_s,
        o.PHASE_OPTIONS: int(options if phase.recall == "maximum" else options | Option.NON_LOCKING),
        o.DETECTOR_PHASE: number,
    }


def _program_sequences(database: Database, cabinet: Cabinet, quirks: Quirks) -> None:
    rows = range(1, database.sizes.sequences + 1)
    if not quirks.swapped_sequences:
        for ring, groups in enumerate(cabinet.rings, start=1):
            order = bytes(phase for group in groups for phase in group)
            database.values.update({o.SEQUENCE_DATA.at(row, ring): order for row in rows})
        return
    own_bits = _lagging_bits(cabinet)
    database.hidden.sequence_row = database.own_row = own_bits + 1
    for ring in range(1, database.sizes.rings + 1):
        groups = cabinet.rings[ring - 1] if ring <= len(cabinet.rings) else ()
        for row in rows:
            order = bytes(phase for group in groups for phase in _swapped(group, (row - 1) ^ own_bits))
            database.values[o.SEQUENCE_DATA.at(row, ring)] = order.ljust(_PADDED_ROW, b"\0")


def _lagging_bits(cabinet: Cabinet) -> int:
    """The pairs that the cabinet runs with the even phase first."""
    return sum(
        1 << bit
        for bit, ((odd, even), _) in enumerate(_PAIRS_BY_BIT)
        for groups in cabinet.rings
        for order in groups
        if odd in order and even in order[: order.index(odd)]
    )


def _swapped(order: Sequence[int], bits: int) -> list[int]:
    """A pair changes places only if both are in the same ring and between the same barriers."""
    partner = {}
    for bit, pairs in enumerate(_PAIRS_BY_BIT):
        for odd, even in pairs:
            if bits >> bit & 1 and odd in order and even in order:
                partner[odd], partner[even] = even, odd
    return [partner.get(phase, phase) for phase in order]


def _sort_out_rows(database: Database, cabinet: Cabinet) -> None:
    """Find which of a real controller's sequence rows can run, and which has the order that the street was seen in."""
    runnable, faults = {}, []
    for row in range(1, database.sizes.sequences + 1):
        try:
            runnable[row] = tuple(zip(*barrier_groups(database, cabinet, row), strict=True))
        except ConsistencyError as fault:
            faults.append(fault)
            database.faulty_rows[row] = database.sequence(row)
    if not runnable:
        raise ValueError(f"the simulator cannot run these rings: no sequence row passes its checks ({faults[0]})")
    same = [row for row, rings in runnable.items() if rings[: len(cabinet.rings)] == cabinet.rings]
    database.own_row = min(same or runnable)
    programmed = [n for n in range(1, database.sizes.patterns + 1) if database.number(o.CYCLE_TIME, n)]
    by_other_means = any(database.number(o.SEQUENCE_NUMBER, n) == 0 for n in programmed)
    database.hidden.sequence_row = database.own_row if by_other_means else min(runnable)


def _point_patterns(database: Database, quirks: Quirks) -> None:
    values, sizes = database.values, database.sizes
    for pattern in range(1, sizes.patterns + 1):
        run = database.run_of(pattern)
        table = (run.start - 1) // database.run_length + 1
        values[o.SPLIT_NUMBER.at(pattern)] = 1 if quirks.unused_share_splits or table > sizes.split_tables else table
        if quirks.sequence_zero or quirks.unused_sequence_zero:
            values[o.SEQUENCE_NUMBER.at(pattern)] = 0


def _program_first_pattern(database: Database, cabinet: Cabinet, quirks: Quirks) -> None:
    values = database.values
    for pattern in database.run_of(1):
        values[o.CYCLE_TIME.at(pattern)] = cabinet.cycle_s
        values[o.SEQUENCE_NUMBER.at(pattern)] = 0 if quirks.sequence_zero else database.own_row
    values[o.OFFSET_TIME.at(1)] = cabinet.offset_s
    values[o.ACTION_PATTERN.at(1)] = 1
    splits_s = {number: phase.split_s for number, phase in cabinet.phases.items()}
    for number, split in held_splits(database, cabinet, cabinet.cycle_s, splits_s).items():
        values[o.SPLIT_TIME.at(1, number)] = split
        values[o.SPLIT_COORD_PHASE.at(1, number)] = int(number in cabinet.coordinated_phases)
    if quirks.unknown_enums:
        values[o.CORRECTION_MODE.at()] = UNKNOWN_ENUMS[o.CORRECTION_MODE]
        values.update({o.SPLIT_MODE.at(1, phase): UNKNOWN_ENUMS[o.SPLIT_MODE] for phase in cabinet.phases})


def held_splits(database: Database, cabinet: Cabinet, cycle_s: int, splits_s: Mapping[int, int]) -> Mapping[int, int]:
    """Splits as splitTime holds them. In percent, sound ones that fill the cycle are rounded so that they still do."""
    if not (database.quirks.splits_in_percent and cycle_s):
        return splits_s
    least_ms = {phase: least_split_ms(database, phase, None) for phase in cabinet.phases}
    if splits_s.keys() == least_ms.keys() and all(splits_s[phase] * 1000 >= least_ms[phase] for phase in least_ms):
        groups = zip(*cabinet.rings, strict=True)
        if sum(max(sum(splits_s[phase] for phase in order) for order in group) for group in groups) == cycle_s:
            least = {phase: -(-ms // (cycle_s * 10)) for phase, ms in least_ms.items()}
            if (percent := whole_splits(100, cabinet.rings, splits_s, least)) is None:
                raise ValueError(f"no splits in whole percent of {cycle_s} s cover the minimum greens and clearances")
            return percent
    return {phase: nearest(100 * split_s / cycle_s) for phase, split_s in splits_s.items()}
