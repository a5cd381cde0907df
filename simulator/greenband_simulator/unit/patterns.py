"""Turning a called pattern into the timing that the rings run, or into the reason for running free."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum

from greenband_simulator.cabinet import Cabinet
from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.database import Database
from greenband_simulator.unit.sequences import BarrierGroup, ConsistencyError, barrier_groups


class FreeStatus(IntEnum):
    """localFreeStatus."""

    NOT_FREE = 2
    COMMAND_FREE = 3
    INPUT_FREE = 5
    COORD_FREE = 6
    BAD_PLAN = 7
    BAD_CYCLE_TIME = 8
    SPLIT_OVERRUN = 9


@dataclass(frozen=True)
class Slot:
    """One phase's turn."""

    phase: int
    split_ms: int
    spare_ms: int  # the part of that which only brings its ring to the barrier
    least_ms: int
    yellow_ms: int
    red_ms: int
    takes_spare_time: bool  # true of one slot in each ring of a group: the coordinated phase, or else the last
    coordinated: bool
    mode: int  # splitMode


@dataclass(frozen=True)
class Group:
    """The part of the cycle between two barriers."""

    start_ms: int
    length_ms: int
    slack_ms: int  # how much shorter it can be made
    coordinated: bool
    phases: frozenset[int]
    rings: tuple[tuple[Slot, ...], ...]


@dataclass(frozen=True)
class Timing:
    groups: tuple[Group, ...]
    cycle_ms: int
    zero_ms: int  # local zero, from the start of the first group


@dataclass(frozen=True)
class Program:
    """What the controller makes of a call."""

    pattern: int  # as coordPatternStatus shows it
    free_status: FreeStatus
    timing: Timing
    offset_ms: int = 0
    timing_plan: int = 1

    @property
    def coordinated(self) -> bool:
        return self.pattern < o.FREE


def program_for(call: int, database: Database, cabinet: Cabinet) -> Program:
    if call in (0, o.FREE, o.FLASH):
        return _free(database, cabinet, FreeStatus.COMMAND_FREE, shown=call or o.FREE)
    if call > database.sizes.patterns:
        return _free(database, cabinet, FreeStatus.BAD_PLAN)
    if database.has_rows_of(call):
        with suppress(ConsistencyError):
            return _pattern_program(call, database, cabinet)
    return _free(
        database, cabinet, FreeStatus.BAD_PLAN if database.number(o.CYCLE_TIME, call) else FreeStatus.COORD_FREE
    )


def _pattern_program(call: int, database: Database, cabinet: Cabinet) -> Program:
    cycle_ms, offset_ms = (database.number(column, call) * 1000 for column in (o.CYCLE_TIME, o.OFFSET_TIME))
    quirks, database = database.quirks, database.running(call)
    if cycle_ms < quirks.least_cycle_s * 1000:
        return _free(database, cabinet, FreeStatus.COORD_FREE, maximums_of=call)
    table = database.number(o.SPLIT_NUMBER, call)
    groups = [
        tuple(tuple(p for p in order if database.number(o.SPLIT_MODE, table, p) != o.OMITTED) for order in group)
        for group in barrier_groups(database, cabinet, database.row_of(call))
    ]
    groups = [group for group in groups if any(group)]
    phases = _phases(groups)
    unit_ms = cycle_ms // 100 if quirks.splits_in_percent else 1000
    splits_ms = {phase: database.number(o.SPLIT_TIME, table, phase) * unit_ms for phase in phases}
    least_ms = {phase: least_split_ms(database, phase, table) for phase in phases}
    coordinated = {phase for phase in phases if database.number(o.SPLIT_COORD_PHASE, table, phase)}
    spare_ms = cycle_ms - sum(_length_ms(group, splits_ms) for group in groups)
    too_short = sum(_length_ms(group, least_ms) for group in groups) > cycle_ms
    if too_short or offset_ms >= cycle_ms or any(splits_ms[phase] < least_ms[phase] for phase in phases):
        return _free(database, cabinet, FreeStatus.BAD_CYCLE_TIME)
    if spare_ms < 0:
        return _free(database, cabinet, FreeStatus.SPLIT_OVERRUN)
    if not coordinated:
        return _free(database, cabinet, FreeStatus.BAD_PLAN)
    laid_out = _lay_out(database, groups, splits_ms, least_ms, coordinated, spare_ms, table)
    if quirks.exact_splits and any(slot.spare_ms for group in laid_out for slots in group.rings for slot in slots):
        return _free(database, cabinet, FreeStatus.BAD_PLAN)
    reference = (
        database.hidden.offset_references.get(call) or database.stated_reference(call) or cabinet.offset_reference
    )
    zero_ms = _local_zero_ms(laid_out, coordinated, reference) % cycle_ms
    return Program(call, FreeStatus.NOT_FREE, Timing(laid_out, cycle_ms, zero_ms), offset_ms, database.plan)


def _free(
    database: Database, cabinet: Cabinet, why: FreeStatus, shown: int = o.FREE, maximums_of: int | None = None
) -> Program:
    """Running free, a phase's maximum stands in for its split."""
    database = database.running(maximums_of or 0)
    row = database.row_of(maximums_of) if maximums_of else database.hidden.sequence_row
    table = database.number(o.SPLIT_NUMBER, maximums_of) if maximums_of else None
    groups = barrier_groups(database, cabinet, row)
    least_ms = {phase: least_split_ms(database, phase, table) for phase in _phases(groups)}
    splits_ms = {}
    for phase, least in least_ms.items():
        given_ms = database.number(o.SPLIT_TIME, table, phase) * 1000 if table else 0
        maximum_ms = database.number(o.MAXIMUM_1, phase) * 1000 + sum(database.clearance_ms(phase))
        splits_ms[phase] = max(least, given_ms or maximum_ms)
    laid_out = _lay_out(database, groups, splits_ms, least_ms, set(), 0, table)
    return Program(
        shown, why, Timing(laid_out, sum(group.length_ms for group in laid_out), 0), timing_plan=database.plan
    )


def _phases(groups: list[BarrierGroup]) -> list[int]:
    return [phase for group in groups for order in group for phase in order]


def _length_ms(group: BarrierGroup, splits_ms: Mapping[int, int]) -> int:
    return max(sum(splits_ms[phase] for phase in order) for order in group)


def least_split_ms(database: Database, phase: int, table: int | None) -> int:
    service = database.service(phase)
    walks = service.pedestrian_recall or _mode(database, table, phase) in o.PEDESTRIAN_MODES
    green_ms = max(service.min_green_ms, service.crossing_ms * walks)
    return green_ms + sum(database.clearance_ms(phase))


def _mode(database: Database, table: int | None, phase: int) -> int:
    return database.mode(o.SPLIT_MODE, table, phase) if table else 0


def _lay_out(
    database: Database,
    groups: list[BarrierGroup],
    splits_ms: Mapping[int, int],
    least_ms: Mapping[int, int],
    coordinated: set[int],
    spare_ms: int,
    table: int | None,
) -> tuple[Group, ...]:
    """Give the cycle's spare time to the first coordinated group, and bring every ring to each barrier together."""
    laid_out = []
    start_ms = 0
    for group in groups:
        phases = frozenset(_phases([group]))
        length_ms = _length_ms(group, splits_ms)
        if phases & coordinated:
            length_ms, spare_ms = length_ms + spare_ms, 0
        rings = []
        for order in group:
            taker = max(reversed(order), key=coordinated.__contains__, default=None)
            extra_ms = length_ms - sum(splits_ms[phase] for phase in order)
            slots = (
                Slot(
                    phase,
                    splits_ms[phase] + extra_ms * (phase == taker),
                    extra_ms * (phase == taker),
                    least_ms[phase],
                    *database.clearance_ms(phase),
                    takes_spare_time=phase == taker,
                    coordinated=phase in coordinated,
                    mode=_mode(database, table, phase),
                )
                for phase in order
            )
            rings.append(tuple(slots))
        slack_ms = length_ms - _length_ms(group, least_ms)
        laid_out.append(Group(start_ms, length_ms, slack_ms, bool(phases & coordinated), phases, tuple(rings)))
        start_ms += length_ms
    return tuple(laid_out)


def _local_zero_ms(groups: tuple[Group, ...], coordinated: set[int], reference: str) -> int:
    which, _, event = reference.partition("_")
    moments_ms = []
    for group in groups:
        for slots in group.rings:
            end_ms = group.start_ms
            for slot in slots:
                end_ms += slot.split_ms
                before_end_ms = {
                    "green_start": slot.split_ms,
                    "green_end": slot.yellow_ms + slot.red_ms,
                    "yellow_end": slot.red_ms,
                    "red_end": 0,
                }
                if slot.phase in coordinated:
                    moments_ms.append(end_ms - before_end_ms[event])
    return min(moments_ms) if which == "first" else max(moments_ms)
