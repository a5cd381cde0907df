"""The object identifiers of NTCIP 1202 v02 and v03, and of NTCIP 1201."""

from greenband_drivers.ntcip.snmp import Oid
from greenband_drivers.points import Item, Point, Value

_ASC = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 1)
_GLOBAL = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 6)
_ECONOLITE = (1, 3, 6, 1, 4, 1, 1206, 3, 5)
_ACTION_TABLE = (*_ASC, 5, 3, 1)
_NULLS = ((), (0, 0))

_OIDS: dict[Item, Oid] = {
    Item.MAX_PHASES: (*_ASC, 1, 1),
    Item.WALK: (*_ASC, 1, 2, 1, 2),
    Item.PED_CLEAR: (*_ASC, 1, 2, 1, 3),
    Item.MIN_GREEN: (*_ASC, 1, 2, 1, 4),
    Item.PASSAGE: (*_ASC, 1, 2, 1, 5),
    Item.MAXIMUM_1: (*_ASC, 1, 2, 1, 6),
    Item.MAXIMUM_2: (*_ASC, 1, 2, 1, 7),
    Item.YELLOW: (*_ASC, 1, 2, 1, 8),
    Item.RED: (*_ASC, 1, 2, 1, 9),
    Item.PHASE_OPTIONS: (*_ASC, 1, 2, 1, 21),
    Item.PHASE_RING: (*_ASC, 1, 2, 1, 22),
    Item.CONCURRENCY: (*_ASC, 1, 2, 1, 23),
    Item.MAXIMUM_3: (*_ASC, 1, 2, 1, 24),  # v03
    Item.GREENS: (*_ASC, 1, 4, 1, 4),
    Item.OMITS: (*_ASC, 1, 5, 1, 2),
    Item.HOLDS: (*_ASC, 1, 5, 1, 4),
    Item.FORCE_OFFS: (*_ASC, 1, 5, 1, 5),
    Item.MAX_DETECTORS: (*_ASC, 2, 1),
    Item.DETECTOR_OPTIONS: (*_ASC, 2, 2, 1, 2),
    Item.DETECTOR_PHASE: (*_ASC, 2, 2, 1, 4),
    Item.SAMPLE_SEQUENCE: (*_ASC, 2, 5, 1),
    Item.SAMPLE_PERIOD: (*_ASC, 2, 5, 2),
    Item.VOLUME: (*_ASC, 2, 5, 4, 1, 1),
    Item.OCCUPANCY: (*_ASC, 2, 5, 4, 1, 2),
    Item.SAMPLE_PERIOD_V3: (*_ASC, 2, 5, 5),  # v03
    Item.SAMPLE_TIME: (*_ASC, 2, 5, 6),  # v03
    Item.BACKUP_TIME: (*_ASC, 3, 3),
    Item.CONTROL_STATUS: (*_ASC, 3, 5),
    Item.FLASH_STATUS: (*_ASC, 3, 6),
    Item.SHORT_ALARMS: (*_ASC, 3, 9),
    Item.USER_BACKUP_TIME: (*_ASC, 3, 19),  # v03
    Item.MAX_BACKUP_OBJECTS: (*_ASC, 3, 20),  # v03
    Item.BACKUP_OBJECT: (*_ASC, 3, 21, 1, 2),  # v03
    Item.MANUAL_MODE: (*_ASC, 4, 1),
    Item.MAXIMUM_MODE: (*_ASC, 4, 3),
    Item.CORRECTION_MODE: (*_ASC, 4, 2),
    Item.FORCE_MODE: (*_ASC, 4, 4),
    Item.MAX_PATTERNS: (*_ASC, 4, 5),
    Item.PATTERN_TABLE_TYPE: (*_ASC, 4, 6),
    Item.CYCLE: (*_ASC, 4, 7, 1, 2),
    Item.OFFSET: (*_ASC, 4, 7, 1, 3),
    Item.SPLIT_NUMBER: (*_ASC, 4, 7, 1, 4),
    Item.SEQUENCE_NUMBER: (*_ASC, 4, 7, 1, 5),
    Item.SYNC_POINT: (*_ASC, 4, 7, 1, 6),  # v03
    Item.PATTERN_OPTIONS: (*_ASC, 4, 7, 1, 7),  # v03
    Item.MAX_SPLITS: (*_ASC, 4, 8),
    Item.SPLIT: (*_ASC, 4, 9, 1, 3),
    Item.SPLIT_MODE: (*_ASC, 4, 9, 1, 4),
    Item.SPLIT_COORDINATED: (*_ASC, 4, 9, 1, 5),
    Item.SPLIT_OPTIONS: (*_ASC, 4, 9, 1, 6),  # v03
    Item.RUNNING: (*_ASC, 4, 10),
    Item.FREE_STATUS: (*_ASC, 4, 11),
    Item.CYCLE_STATUS: (*_ASC, 4, 12),
    Item.SYNC_STATUS: (*_ASC, 4, 13),
    Item.COMMAND: (*_ASC, 4, 14),
    Item.SYNC_COMMAND: (*_ASC, 4, 15),
    Item.UNIT_SYNC_POINT: (*_ASC, 4, 16),  # v03
    Item.PATTERN_SYNC: (*_ASC, 5, 1),
    Item.MAX_ACTIONS: (*_ASC, 5, 2),
    Item.ACTION_PATTERN: (*_ASC, 5, 3, 1, 2),
    Item.ACTION: (*_ASC, 5, 4),
    Item.MAX_RINGS: (*_ASC, 7, 1),
    Item.MAX_SEQUENCES: (*_ASC, 7, 2),
    Item.SEQUENCE: (*_ASC, 7, 3, 1, 3),
    Item.FINGERPRINT: (*_GLOBAL, 1, 1),
    Item.MAX_MODULES: (*_GLOBAL, 1, 2),
    Item.MAKE: (*_GLOBAL, 1, 3, 1, 3),
    Item.MODEL: (*_GLOBAL, 1, 3, 1, 4),
    Item.VERSION: (*_GLOBAL, 1, 3, 1, 5),
    Item.TRANSACTION: (*_GLOBAL, 2, 1),
    Item.VERIFY_STATUS: (*_GLOBAL, 2, 6),
    Item.VERIFY_ERROR: (*_GLOBAL, 2, 7),
    Item.GLOBAL_TIME: (*_GLOBAL, 3, 1),
    Item.MAX_SCHEDULE_ROWS: (*_GLOBAL, 3, 3, 1),
    Item.MONTHS: (*_GLOBAL, 3, 3, 2, 1, 2),
    Item.WEEKDAYS: (*_GLOBAL, 3, 3, 2, 1, 3),
    Item.DATES: (*_GLOBAL, 3, 3, 2, 1, 4),
    Item.DAY_PLAN: (*_GLOBAL, 3, 3, 2, 1, 5),
    Item.MAX_EVENTS: (*_GLOBAL, 3, 3, 4),
    Item.EVENT_HOUR: (*_GLOBAL, 3, 3, 5, 1, 3),
    Item.EVENT_MINUTE: (*_GLOBAL, 3, 3, 5, 1, 4),
    Item.EVENT_ACTION: (*_GLOBAL, 3, 3, 5, 1, 5),
    Item.LOCAL_TIME: (*_GLOBAL, 3, 6),
    Item.TIMING_PLAN: (*_ECONOLITE, 2, 1, 22),
}


def oid_of(point: Point) -> Oid:
    return _OIDS[point.item] + (point.at or (0,))


def pointer_value(item: Item, oid: Oid) -> Value:
    """What an item that holds an object identifier is given as."""
    if item == Item.EVENT_ACTION:
        return action_in(oid)
    return b"" if oid in _NULLS else ".".join(map(str, oid)).encode()


def action_in(oid: Oid) -> int:
    """The action that a day plan's event points at, or 0 if it points anywhere else."""
    return oid[-1] if oid[:-2] == _ACTION_TABLE else 0
