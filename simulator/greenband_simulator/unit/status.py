"""The objects whose values are worked out when they are read."""

from collections.abc import Callable, Iterable
from functools import partial

from greenband_drivers.ntcip.snmp import Counter
from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.day_plans import plan_on
from greenband_simulator.unit.clock import DAY_MS
from greenband_simulator.unit.detectors import Detectors
from greenband_simulator.unit.patterns import FreeStatus
from greenband_simulator.unit.sequences import enabled_phases
from greenband_simulator.unit.unit import Unit

_NOT_FLASH, _AUTOMATIC_FLASH, _LOCAL_MANUAL_FLASH = 2, 3, 4  # unitFlashStatus
_NOT_ACTIVE, _ENTRY_STARTED, _DWELL = 2, 4, 6  # preemptState
_TIMING_FAULTS = (FreeStatus.BAD_PLAN, FreeStatus.BAD_CYCLE_TIME, FreeStatus.SPLIT_OVERRUN)
_MOST_CYCLE_STATUS_S = 510


def _eight(mask: int, group: int) -> int:
    return mask >> 8 * (group - 1) & 0xFF


def _bits(numbers: Iterable[int], group: int) -> int:
    return _eight(sum(1 << number - 1 for number in numbers), group)


def _vehicle_calls(unit: Unit, group: int) -> int:
    if unit.calls.has_traffic:
        return _bits(unit.calls.vehicles_since_ms, group)
    return _bits(enabled_phases(unit.database), group) & ~_eight(unit.rings.greens, group)


def _active_detectors(unit: Unit, group: int) -> int:
    wired = filter(unit.database.phase_called_by, unit.database.detectors)
    return _bits(unit.detectors.on_since_ms if unit.calls.has_traffic else wired, group)


def _report(unit: Unit) -> Detectors:
    unit.detectors.catch_up(unit.now_ms)
    return unit.detectors


def _sample_time(unit: Unit, _: int) -> Counter:
    ended_ms = _report(unit).ended_ms
    return _counter(0 if ended_ms is None else unit.clock.local_ms(ended_ms))


def _overlap_reds(unit: Unit, group: int) -> int:
    return _bits(unit.database.overlaps.keys() - unit.rings.overlaps.green - unit.rings.overlaps.yellow, group)


def _reds(unit: Unit, group: int) -> int:
    enabled = sum(1 << phase - 1 for phase in enabled_phases(unit.database))
    return _eight(enabled & ~unit.rings.greens & ~unit.rings.yellows, group)


def _flash_status(unit: Unit, _: int) -> int:
    if unit.cabinet_flash:
        return _LOCAL_MANUAL_FLASH
    return _AUTOMATIC_FLASH if unit.flashing else _NOT_FLASH


def _free_status(unit: Unit, _: int) -> int:
    return int(FreeStatus.INPUT_FREE if unit.cabinet_flash else unit.coordinator.program.free_status)


def _alarms_2(unit: Unit, _: int) -> int:
    transitioning = unit.pattern < o.FREE and not unit.coordinator.in_step(unit.now_ms)
    return unit.power_restarted << 0 | transitioning << 5


def _alarms_1(unit: Unit, _: int) -> int:
    return unit.cabinet_flash << 5 | (unit.pattern == o.FREE) << 6 | (unit.pattern < o.FREE) << 7


def _short_alarms(unit: Unit, _: int) -> int:
    coordinator = unit.coordinator
    return (
        unit.preempted << 0
        | unit.cabinet_flash << 1
        | coordinator.passed_local_zero(unit.zero_read_ms, unit.now_ms) << 2
        | (coordinator.program.free_status in _TIMING_FAULTS) << 3
        | coordinator.overdue(unit.now_ms) << 4
    )


def _preempt_state(unit: Unit, preempt: int) -> int:
    if preempt != 1 or not unit.preempted:
        return _NOT_ACTIVE
    dwell = sum(1 << phase - 1 for phase in unit.inputs.preempt_phases if phase)
    return _DWELL if (unit.rings.greens, unit.rings.yellows) == (dwell, 0) else _ENTRY_STARTED


def _cycle_status(unit: Unit, _: int) -> int:
    to_zero_ms = unit.coordinator.to_local_zero_ms(unit.now_ms)
    if unit.quirks.cycle_counts_up:
        return -to_zero_ms % unit.coordinator.program.timing.cycle_ms // 1000
    return min(-(-to_zero_ms // 1000), _MOST_CYCLE_STATUS_S)


def _clearance(column: o.Object, unit: Unit, phase: int) -> int:
    database = unit.database
    return database.number(column, phase) if unit.quirks.reports_timing_plan else database.in_plan(column, phase)


def _phase_control(column: o.Object, unit: Unit, group: int) -> int:
    return unit.command.phases.get((column, group), 0)


def _dates(unit: Unit, row: int) -> int:
    mask = unit.database.number(o.DATES, row)
    return mask - 2**32 if unit.quirks.signed_dates and mask >= 2**31 else mask


def _counter(time_ms: int) -> Counter:
    return Counter(time_ms // 1000 % 2**32)


READERS: dict[o.Object, Callable[[Unit, int], int | bytes]] = {
    **{column: partial(_clearance, column) for column in (o.YELLOW_CHANGE, o.RED_CLEAR)},
    **{column: partial(_phase_control, column) for column in (o.OMITS, o.HOLDS, o.FORCE_OFFS)},
    o.TIMING_PLAN: lambda unit, _: unit.database.plan,
    o.DAY_PLAN_STATUS: lambda unit, _: plan_on(unit.database.values, unit.clock.local_ms(unit.now_ms) // DAY_MS),
    o.DATES: _dates,
    o.REDS: _reds,
    o.YELLOWS: lambda unit, group: _eight(unit.rings.yellows, group),
    o.GREENS: lambda unit, group: _eight(unit.rings.greens, group),
    o.WALKS: lambda unit, group: _eight(unit.rings.walks, group),
    o.VEHICLE_CALLS: _vehicle_calls,
    o.PEDESTRIAN_CALLS: lambda unit, group: _bits(unit.calls.pedestrians_since_ms, group),
    o.DETECTORS_ACTIVE: _active_detectors,
    o.SAMPLE_SEQUENCE: lambda unit, _: _report(unit).sequence,
    o.COLLECTING_DETECTORS: lambda unit, _: sum(map(unit.database.collects, unit.database.detectors)),
    o.VOLUME: lambda unit, detector: _report(unit).volume(detector),
    o.OCCUPANCY: lambda unit, detector: _report(unit).occupancy(detector),
    o.SAMPLE_TIME: _sample_time,
    o.SAMPLE_DURATION: lambda unit, _: _report(unit).elapsed_s(unit.now_ms),
    o.OVERLAP_REDS: _overlap_reds,
    o.OVERLAP_YELLOWS: lambda unit, group: _bits(unit.rings.overlaps.yellow, group),
    o.OVERLAP_GREENS: lambda unit, group: _bits(unit.rings.overlaps.green, group),
    o.CONTROL_STATUS: lambda unit, _: int(unit.control_status),
    o.FLASH_STATUS: _flash_status,
    o.ALARM_STATUS_2: _alarms_2,
    o.ALARM_STATUS_1: _alarms_1,
    o.SHORT_ALARM_STATUS: _short_alarms,
    o.PATTERN_STATUS: lambda unit, _: unit.pattern,
    o.LOCAL_FREE_STATUS: _free_status,
    o.CYCLE_STATUS: _cycle_status,
    o.SYNC_STATUS: lambda unit, _: unit.coordinator.system_position_ms(unit.now_ms) // 1000,
    o.SYSTEM_PATTERN: lambda unit, _: unit.command.pattern,
    o.SYSTEM_SYNC: lambda unit, _: unit.command.sync,
    o.ACTION_STATUS: lambda unit, _: unit.action,
    o.PREEMPT_STATE: _preempt_state,
    o.SET_ID: lambda unit, _: unit.database.revision % 65536,
    o.CREATE_TRANSACTION: lambda unit, _: int(unit.transaction.state(unit.now_ms)),
    o.VERIFY_STATUS: lambda unit, _: unit.transaction.verify_status(unit.now_ms),
    o.VERIFY_ERROR: lambda unit, _: unit.transaction.verify_error(unit.now_ms),
    o.GLOBAL_TIME: lambda unit, _: _counter(unit.clock.utc_ms(unit.now_ms)),
    o.LOCAL_TIME: lambda unit, _: _counter(unit.clock.local_ms(unit.now_ms)),
    o.TIME_DIFFERENTIAL: lambda unit, _: (unit.clock.local_ms(unit.now_ms) - unit.clock.utc_ms(unit.now_ms)) // 1000,
}
"""Each takes the unit and the last index of the instance."""
