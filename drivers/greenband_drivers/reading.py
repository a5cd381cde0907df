"""Reading a controller's status and tables through any driver. Nothing here writes."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress

from greenband_drivers.actuation import read_actuation
from greenband_drivers.day_plans import read_day_plans
from greenband_drivers.driver import Driver, RefusedError
from greenband_drivers.lease import read_lease
from greenband_drivers.points import Item, Point
from greenband_drivers.records import (
    FLASH,
    Pattern,
    PhaseRow,
    Selection,
    SequenceRow,
    Split,
    Status,
    Tables,
    scheduled_patterns,
)
from greenband_drivers.values import Values as Values

PATTERN_EXTRAS = (Item.SYNC_POINT, Item.PATTERN_OPTIONS)
NORMAL = 1  # the state of a controller with no transaction open

# unitAlarmStatus2 would show a transition, but reading it clears the power-restart alarm that the agency relies on.
_STATUS = (
    *(Item.RUNNING, Item.COMMAND, Item.FREE_STATUS, Item.MANUAL_MODE, Item.FLASH_STATUS, Item.SHORT_ALARMS),
    *(Item.ACTION, Item.FINGERPRINT, Item.TRANSACTION),
)
_STATUS_POINTS = [Point(item) for item in _STATUS]
_SIZES = (Item.MAX_PHASES, Item.MAX_RINGS, Item.MAX_PATTERNS, Item.MAX_SEQUENCES, Item.MAX_ACTIONS)
_UNIT = (Item.FINGERPRINT, *_SIZES, Item.PATTERN_TABLE_TYPE, Item.BACKUP_TIME, Item.PATTERN_SYNC, Item.CORRECTION_MODE)
_EXTRAS = (Item.ACTION, Item.MAX_SPLITS, Item.MAX_MODULES, Item.MAX_SCHEDULE_ROWS, Item.MAX_EVENTS)
_PHASE_CONTROLS = {Item.HOLDS: "hold", Item.OMITS: "omit", Item.FORCE_OFFS: "force-off"}
_MODULE = (Item.MAKE, Item.MODEL, Item.VERSION)
_MOST_MODULES, _LONGEST_NAME = 4, 40
_INTERCONNECT = (7, 8)  # unitControlStatus: a master chooses the pattern, or will when it is heard again
_BY_HAND = (9, 10)  # unitControlStatus: manual control, from afar or from the police panel
_PHASE = (Item.CONCURRENCY, Item.MIN_GREEN, Item.WALK, Item.PED_CLEAR, Item.YELLOW, Item.RED)
_SPLIT = (Item.SPLIT, Item.SPLIT_MODE, Item.SPLIT_COORDINATED, Item.SPLIT_OPTIONS)
_NOT_FLASHING = 2
_SHORTWAY, _SUBTRACT_ONLY = 3, 5  # coordCorrectionMode
_PREEMPT_ALARM, _FLASH_ALARM = 0b01, 0b10
_ENABLED = 1
_PEDESTRIAN_RECALL = 1 << 8
_OFFSET_RUN_TYPES = (3, 4)


async def read_status(driver: Driver, now_s: Callable[[], float], phases: Collection[int] = ()) -> Status:
    """Given its phases, this also asks whether anyone else has a hand on them, or on its pattern or its cycle."""
    controls = [Point(item, group) for group in phase_groups(phases) for item in _PHASE_CONTROLS]
    commanders = [Point(Item.CONTROL_STATUS), Point(Item.SYNC_COMMAND), *controls] if phases else []
    values = await _read_with_extras(driver, _STATUS_POINTS, commanders)
    asked_s = now_s()
    await values.read((Item.CYCLE_STATUS, Item.SYNC_STATUS, Item.LOCAL_TIME))
    clock_s = local_s = values.optional(Item.LOCAL_TIME)
    if local_s is None:
        clock_s = (await values.read([Item.GLOBAL_TIME])).optional(Item.GLOBAL_TIME)
    to_local_zero_s, since_system_zero_s = values.optional(Item.CYCLE_STATUS), values.optional(Item.SYNC_STATUS)
    alarms = values.optional(Item.SHORT_ALARMS) or 0
    running, transaction = values.number(Item.RUNNING), values.optional(Item.TRANSACTION)
    flash_status = values.optional(Item.FLASH_STATUS)
    source = values.optional(Item.CONTROL_STATUS)  # never 0, unless a Modbus device gives zeros for what it lacks
    return Status(
        running=running,
        commanded=values.number(Item.COMMAND),
        free_status=values.number(Item.FREE_STATUS),
        manual=values.number(Item.MANUAL_MODE) != 0 or source in _BY_HAND,
        flashing=running == FLASH or flash_status not in (None, _NOT_FLASHING) or bool(alarms & _FLASH_ALARM),
        preempted=bool(alarms & _PREEMPT_ALARM),
        action=values.optional(Item.ACTION),
        fingerprint=values.optional(Item.FINGERPRINT),
        in_transaction=None if transaction is None else transaction != NORMAL,
        local_zero_s=None
        if to_local_zero_s is None or since_system_zero_s is None
        else to_local_zero_s + since_system_zero_s,
        clock_s=clock_s,
        clock_is_local=local_s is not None,
        asked_s=asked_s,
        answered_s=now_s(),
        cycle_count_s=to_local_zero_s,
        sync_count_s=since_system_zero_s,
        sync_command=None if source == 0 else values.optional(Item.SYNC_COMMAND),
        follows_master=source in _INTERCONNECT,
        phase_control=next((_PHASE_CONTROLS[item] for item, at in controls if values.optional(item, *at)), None),
    )


async def read_selection(driver: Driver, tables: Tables) -> Selection:
    """Econolite shows its first timing plan in the phase table, whichever it runs, but says which that is."""
    if "econolite" in tables.make.lower():
        return Selection((await Values(driver).read([Item.TIMING_PLAN])).optional(Item.TIMING_PLAN))
    values = await Values(driver).read((Item.YELLOW, Item.RED), zip(tables.phases))
    clearances_s = {n: (values.number(Item.YELLOW, n) / 10, values.number(Item.RED, n) / 10) for n in tables.phases}
    return Selection(clearances_s=clearances_s)


async def read_greens(driver: Driver, phases: Collection[int]) -> frozenset[int] | None:
    """Those of these phases that are green now. None if it does not show its lamps."""
    values = await Values(driver).read([Item.GREENS], phase_groups(phases))
    masks = {phase: values.optional(Item.GREENS, (phase + 7) // 8) for phase in phases}
    if None in masks.values():
        return None
    return frozenset(phase for phase, mask in masks.items() if mask and mask >> (phase - 1) % 8 & 1)


def phase_groups(phases: Collection[int]) -> list[tuple[int]]:
    """The rows that hold these phases, in a table with a row for each eight."""
    return sorted({((phase + 7) // 8,) for phase in phases})


async def _read_with_extras(driver: Driver, needed: Collection[Point], extras: Collection[Point]) -> Values:
    """Not every device refuses what it lacks with the proper error."""
    try:
        return await Values(driver).read_points([*needed, *extras])
    except RefusedError:
        if not extras:
            raise
        return await Values(driver).read_points([*needed])


async def read_tables(driver: Driver, wanted: Collection[int]) -> Tables:
    """The database, with the full timing of the wanted patterns and of those that its own schedule calls.

    The fingerprint is read first, so an edit made meanwhile shows up as a change at the next poll.
    """
    values = await _read_with_extras(driver, [*map(Point, _UNIT)], [*map(Point, _EXTRAS)])
    phase_numbers, rings, patterns, rows, actions = (_numbers(values, item) for item in _SIZES)
    await values.read((Item.PHASE_RING, Item.PHASE_OPTIONS), zip(phase_numbers))
    enabled = [n for n in phase_numbers if values.number(Item.PHASE_RING, n) and _options(values, n) & _ENABLED]
    await values.read(_PHASE, zip(enabled))
    await values.read((Item.SPLIT_NUMBER, Item.SEQUENCE_NUMBER), zip(patterns))
    await values.read([Item.ACTION_PATTERN], zip(actions))
    phases = {number: _phase(values, number) for number in enabled}
    used_rings = rings[: max((phase.ring for phase in phases.values()), default=0)]
    calls = {action: values.number(Item.ACTION_PATTERN, action) for action in actions}
    split_numbers = {number: values.number(Item.SPLIT_NUMBER, number) for number in patterns}
    day_plans = await read_day_plans(values)
    if day_plans and values.optional(Item.ACTION) not in (None, 0, *day_plans.actions):
        day_plans = None  # something else chooses its actions too
    called = scheduled_patterns(calls, day_plans)
    needed = {number: split_numbers[number] for number in patterns if number in wanted or number in called}
    timings = await read_patterns(driver, needed, enabled)
    with suppress(RefusedError):
        await values.read([Item.UNIT_SYNC_POINT])
    is_v03 = values.optional(Item.UNIT_SYNC_POINT) is not None or any(each.extras for each in timings.values())
    lease = await read_lease(values, is_v03)
    return Tables(
        fingerprint=values.optional(Item.FINGERPRINT),
        backup_s=lease.time_s,
        sync_minute=values.optional(Item.PATTERN_SYNC),
        shares_rows=values.optional(Item.PATTERN_TABLE_TYPE) in _OFFSET_RUN_TYPES,
        phases=phases,
        split_numbers=split_numbers,
        sequence_numbers={number: values.number(Item.SEQUENCE_NUMBER, number) for number in patterns},
        patterns=timings,
        sequences=await read_sequences(driver, rows, len(used_rings)),
        actions=calls,
        actuation=await read_actuation(values, enabled, timings.values()),
        takes_short_way=values.optional(Item.CORRECTION_MODE) == _SHORTWAY,
        day_plans=day_plans,
        split_tables=values.optional(Item.MAX_SPLITS),
        make=await _read_make(values),
        subtracts_only=values.optional(Item.CORRECTION_MODE) == _SUBTRACT_ONLY,
        unit_sync_point=values.optional(Item.UNIT_SYNC_POINT),
        backup_timer=lease.timer,
        backup_flaw=lease.flaw,
    )


async def _read_make(values: Values) -> str:
    """The hardware and the software are separate modules, and may come from different makers."""
    names = []
    for module in range(1, min(values.optional(Item.MAX_MODULES) or 0, _MOST_MODULES) + 1):
        with suppress(RefusedError):
            await values.read(_MODULE, [(module,)])
        words = (plain_text(values.octets(item, module) or b"")[:_LONGEST_NAME] for item in _MODULE)
        names.append(" ".join(filter(None, words)))
    return "; ".join(dict.fromkeys(filter(None, names)))


def plain_text(data: bytes) -> str:
    """A controller's own words, made safe to print."""
    return "".join(c if c.isprintable() else " " for c in data.decode("ascii", "replace")).strip()


async def read_patterns(
    driver: Driver, split_numbers: Mapping[int, int], phases: Collection[int]
) -> dict[int, Pattern]:
    """The patterns whose numbers are the keys of `split_numbers`."""
    values = Values(driver)
    await values.read((Item.CYCLE, Item.OFFSET, Item.SEQUENCE_NUMBER, *PATTERN_EXTRAS), zip(split_numbers))
    await values.read(_SPLIT, [(table, phase) for table in sorted(set(split_numbers.values())) for phase in phases])
    return {
        number: Pattern(
            cycle_s=values.number(Item.CYCLE, number),
            offset_s=values.number(Item.OFFSET, number),
            sequence=values.number(Item.SEQUENCE_NUMBER, number),
            splits={
                phase: Split(
                    values.number(Item.SPLIT, table, phase),
                    values.number(Item.SPLIT_MODE, table, phase),
                    values.number(Item.SPLIT_COORDINATED, table, phase),
                    values.optional(Item.SPLIT_OPTIONS, table, phase),
                )
                for phase in phases
            },
            extras={item: value for item in PATTERN_EXTRAS if (value := values.optional(item, number)) is not None},
        )
        for number, table in split_numbers.items()
    }


async def read_sequences(driver: Driver, rows: Collection[int], ring_count: int) -> dict[int, SequenceRow]:
    rings = range(1, ring_count + 1)
    values = await Values(driver).read([Item.SEQUENCE], [(row, ring) for row in rows for ring in rings])
    return {row: tuple(values.octets(Item.SEQUENCE, row, ring) or b"" for ring in rings) for row in rows}


def _numbers(values: Values, size: Item) -> range:
    count = values.optional(size) or 0
    if not 0 <= count <= 255:
        raise RefusedError(f"its {size} is {count}, which is impossible")
    return range(1, count + 1)


def _options(values: Values, phase: int) -> int:
    options = values.optional(Item.PHASE_OPTIONS, phase)
    return _ENABLED if options is None else options


def _phase(values: Values, number: int) -> PhaseRow:
    concurrent = values.octets(Item.CONCURRENCY, number)
    return PhaseRow(
        ring=values.number(Item.PHASE_RING, number),
        concurrent=None if concurrent is None else frozenset(concurrent) - {0},
        min_green_s=values.number(Item.MIN_GREEN, number),
        yellow_s=values.number(Item.YELLOW, number) / 10,
        red_s=values.number(Item.RED, number) / 10,
        crossing_s=(values.optional(Item.WALK, number) or 0) + (values.optional(Item.PED_CLEAR, number) or 0),
        always_walks=bool(_options(values, number) & _PEDESTRIAN_RECALL),
        walk_s=values.optional(Item.WALK, number) or 0,
    )
