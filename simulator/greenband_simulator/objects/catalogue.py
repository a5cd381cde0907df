"""The NTCIP 1202 and 1201 objects that a simulated controller has.

The drivers keep a table of their own, so a wrong number in either one shows up as a failing test.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from greenband_drivers.ntcip.snmp import Oid, Opaque

Stored = int | bytes | Opaque

PATTERNS = SPLIT_TABLES = SEQUENCES = ACTIONS = 16  # unless a controller has other sizes
PREEMPTS = 4
OVERLAPS = 32
FREE, FLASH = 254, 255  # where a pattern number is expected
RECALL_MODES, MAXIMUM_MODES, PEDESTRIAN_MODES = (3, 4, 5, 6, 8), (4, 6, 8), (5, 6)  # splitMode
OMITTED, FIXED_SPLIT = 7, 8
FLOATING, FIXED = 2, 3  # coordForceMode
BY_MAXIMUM_1, BY_MAXIMUM_2, NO_MAXIMUM, BY_MAXIMUM_3 = 2, 3, 4, 5  # coordMaximumMode
SUBTRACT_ONLY = 5  # coordCorrectionMode
AS_THE_UNIT = 2  # patternCoordSyncPoint and patternOptions
UNIT_SYNC_POINTS = {
    2: "first_green_start",
    3: "last_green_start",
    4: "first_green_end",
    5: "last_green_end",
    6: "first_yellow_end",
    7: "last_yellow_end",
}
"""In patternCoordSyncPoint, each is numbered one higher."""

COUNTS_VOLUME, COUNTS_OCCUPANCY, CALLS_AND_EXTENDS = 1 << 0, 1 << 1, 1 << 7 | 1 << 4  # vehicleDetectorOptions
COLLECTS = COUNTS_VOLUME | COUNTS_OCCUPANCY
BY_CYCLE = 65535  # volumeOccupancyPeriodV3
NULL = NO_ACTION = Opaque(0x06, b"\0")  # the object identifier 0.0

_NEMA = (1, 3, 6, 1, 4, 1, 1206, 4)
_ROOTS = {"A": (*_NEMA, 2, 1), "G": (*_NEMA, 2, 6), "N": _NEMA, "E": (*_NEMA[:-1], 3, 5)}


class Access(Enum):
    STATUS = auto()  # read-only
    CONTROL = auto()  # takes effect at once, even inside a transaction
    DATABASE = auto()  # written plainly or in a transaction
    TRANSACTION = auto()  # written only in a transaction


@dataclass(frozen=True, eq=False)
class Object:
    """A scalar, or one column of a table."""

    name: str
    oid: Oid
    access: Access
    indices: tuple[str, ...]
    values: range  # for a string of octets, the values of each one
    default: Stored

    def at(self, *index: int) -> Oid:
        """The identifier of one instance. A scalar takes no index."""
        return self.oid + (index or (0,))


BY_NAME: dict[str, Object] = {}


def _define(
    name: str, path: str, access: Access = Access.STATUS, low: int = 0, high: int = 255, default: Stored = 0
) -> Object:
    root, *steps = path.split(".")
    oid = _ROOTS[root] + tuple(int(step) for step in steps if step.isdigit())
    indices = tuple(step for step in steps if not step.isdigit())
    BY_NAME[name] = Object(name, oid, access, indices, range(low, high + 1), default)
    return BY_NAME[name]


_C, _P, _P2 = Access.CONTROL, Access.DATABASE, Access.TRANSACTION

MAX_PHASES = _define("maxPhases", "A.1.1")
WALK = _define("phaseWalk", "A.1.2.1.2.phase", _P)
PEDESTRIAN_CLEAR = _define("phasePedestrianClear", "A.1.2.1.3.phase", _P)
MINIMUM_GREEN = _define("phaseMinimumGreen", "A.1.2.1.4.phase", _P)
PASSAGE = _define("phasePassage", "A.1.2.1.5.phase", _P)
MAXIMUM_1 = _define("phaseMaximum1", "A.1.2.1.6.phase", _P, default=15)
MAXIMUM_2 = _define("phaseMaximum2", "A.1.2.1.7.phase", _P, default=255)
YELLOW_CHANGE = _define("phaseYellowChange", "A.1.2.1.8.phase", _P)
RED_CLEAR = _define("phaseRedClear", "A.1.2.1.9.phase", _P)
PHASE_OPTIONS = _define("phaseOptions", "A.1.2.1.21.phase", _P2, high=65535)
PHASE_RING = _define("phaseRing", "A.1.2.1.22.phase", _P2)
CONCURRENCY = _define("phaseConcurrency", "A.1.2.1.23.phase", _P2, default=b"")
MAXIMUM_3 = _define("phaseMaximum3", "A.1.2.1.24.phase", _P, high=6000, default=255)
MAX_PHASE_GROUPS = _define("maxPhaseGroups", "A.1.3")
REDS = _define("phaseStatusGroupReds", "A.1.4.1.2.eight")
YELLOWS = _define("phaseStatusGroupYellows", "A.1.4.1.3.eight")
GREENS = _define("phaseStatusGroupGreens", "A.1.4.1.4.eight")
WALKS = _define("phaseStatusGroupWalks", "A.1.4.1.7.eight")
VEHICLE_CALLS = _define("phaseStatusGroupVehCalls", "A.1.4.1.8.eight")
PEDESTRIAN_CALLS = _define("phaseStatusGroupPedCalls", "A.1.4.1.9.eight")

MAX_DETECTORS = _define("maxVehicleDetectors", "A.2.1")
DETECTOR_OPTIONS = _define("vehicleDetectorOptions", "A.2.2.1.2.detector", _P, default=CALLS_AND_EXTENDS)
DETECTOR_PHASE = _define("vehicleDetectorCallPhase", "A.2.2.1.4.detector", _P)
MAX_DETECTOR_GROUPS = _define("maxVehicleDetectorStatusGroups", "A.2.3")
DETECTORS_ACTIVE = _define("vehicleDetectorStatusGroupActive", "A.2.4.1.2.detectors")
SAMPLE_SEQUENCE = _define("volumeOccupancySequence", "A.2.5.1")
SAMPLE_PERIOD = _define("volumeOccupancyPeriod", "A.2.5.2", _P, default=60)
COLLECTING_DETECTORS = _define("activeVolumeOccupancyDetectors", "A.2.5.3")
VOLUME = _define("detectorVolume", "A.2.5.4.1.1.detector")
OCCUPANCY = _define("detectorOccupancy", "A.2.5.4.1.2.detector")
SAMPLE_PERIOD_V3 = _define("volumeOccupancyPeriodV3", "A.2.5.5", _P, high=65535)
SAMPLE_TIME = _define("detectorSampleTime", "A.2.5.6")
SAMPLE_DURATION = _define("detectorSampleDuration", "A.2.5.7")

BACKUP_TIME = _define("unitBackupTime", "A.3.3", _P, high=65535, default=900)
CONTROL_STATUS = _define("unitControlStatus", "A.3.5")
FLASH_STATUS = _define("unitFlashStatus", "A.3.6")
ALARM_STATUS_2 = _define("unitAlarmStatus2", "A.3.7")
ALARM_STATUS_1 = _define("unitAlarmStatus1", "A.3.8")
SHORT_ALARM_STATUS = _define("shortAlarmStatus", "A.3.9")
USER_BACKUP_TIME = _define("unitUserDefinedBackupTime", "A.3.19", _P, high=16777216)
MAX_BACKUP_OBJECTS = _define("maxUserDefinedBackupTimeContent", "A.3.20")
BACKUP_OBJECT = _define("unitUserDefinedBackupTimeContentOID", "A.3.21.1.2.backup", _P, default=NULL)

OPERATIONAL_MODE = _define("coordOperationalMode", "A.4.1", _P)
CORRECTION_MODE = _define("coordCorrectionMode", "A.4.2", _P, 1, 4, default=3)
MAXIMUM_MODE = _define("coordMaximumMode", "A.4.3", _P, 1, 4, default=NO_MAXIMUM)
FORCE_MODE = _define("coordForceMode", "A.4.4", _P, 1, 3, default=FIXED)
MAX_PATTERNS = _define("maxPatterns", "A.4.5")
PATTERN_TABLE_TYPE = _define("patternTableType", "A.4.6", default=2)
CYCLE_TIME = _define("patternCycleTime", "A.4.7.1.2.pattern", _P)
OFFSET_TIME = _define("patternOffsetTime", "A.4.7.1.3.pattern", _P)
SPLIT_NUMBER = _define("patternSplitNumber", "A.4.7.1.4.pattern", low=1, default=1)
SEQUENCE_NUMBER = _define("patternSequenceNumber", "A.4.7.1.5.pattern", _P, 1, default=1)
SYNC_POINT = _define("patternCoordSyncPoint", "A.4.7.1.6.pattern", _P, 1, 8, default=AS_THE_UNIT)
PATTERN_OPTIONS = _define("patternOptions", "A.4.7.1.7.pattern", _P, default=AS_THE_UNIT)
MAX_SPLITS = _define("maxSplits", "A.4.8")
SPLIT_TIME = _define("splitTime", "A.4.9.1.3.split.phase", _P)
SPLIT_MODE = _define("splitMode", "A.4.9.1.4.split.phase", _P, 1, 7, default=2)
SPLIT_COORD_PHASE = _define("splitCoordPhase", "A.4.9.1.5.split.phase", _P, high=1)
SPLIT_OPTIONS = _define("splitOptions", "A.4.9.1.6.split.phase", _P)
PATTERN_STATUS = _define("coordPatternStatus", "A.4.10")
LOCAL_FREE_STATUS = _define("localFreeStatus", "A.4.11")
CYCLE_STATUS = _define("coordCycleStatus", "A.4.12")
SYNC_STATUS = _define("coordSyncStatus", "A.4.13")
SYSTEM_PATTERN = _define("systemPatternControl", "A.4.14", _C)
SYSTEM_SYNC = _define("systemSyncControl", "A.4.15", _C)
UNIT_SYNC_POINT = _define("unitCoordSyncPoint", "A.4.16", _P, 1, 7, default=1)

PATTERN_SYNC = _define("timebaseAscPatternSync", "A.5.1", _P, high=65535)
MAX_ACTIONS = _define("maxTimebaseAscActions", "A.5.2")
ACTION_PATTERN = _define("timebaseAscPattern", "A.5.3.1.2.action", _P)
ACTION_STATUS = _define("timebaseAscActionStatus", "A.5.4")

MAX_PREEMPTS = _define("maxPreempts", "A.6.1", default=PREEMPTS)
PREEMPT_STATE = _define("preemptState", "A.6.2.1.16.preempt")

MAX_RINGS = _define("maxRings", "A.7.1")
MAX_SEQUENCES = _define("maxSequences", "A.7.2")
SEQUENCE_DATA = _define("sequenceData", "A.7.3.1.3.sequence.ring", _P2, default=b"")

MAX_OVERLAPS = _define("maxOverlaps", "A.9.1", default=OVERLAPS)
OVERLAP_PHASES = _define("overlapIncludedPhases", "A.9.2.1.3.overlap", _P, default=b"")
MAX_OVERLAP_GROUPS = _define("maxOverlapStatusGroups", "A.9.3", default=OVERLAPS // 8)
OVERLAP_REDS = _define("overlapStatusGroupReds", "A.9.4.1.2.overlaps")
OVERLAP_YELLOWS = _define("overlapStatusGroupYellows", "A.9.4.1.3.overlaps")
OVERLAP_GREENS = _define("overlapStatusGroupGreens", "A.9.4.1.4.overlaps")

SET_ID = _define("globalSetIDParameter", "G.1.1")
CREATE_TRANSACTION = _define("dbCreateTransaction", "G.2.1", _C, 1, 6)
VERIFY_STATUS = _define("dbVerifyStatus", "G.2.6")
VERIFY_ERROR = _define("dbVerifyError", "G.2.7", default=b"")
GLOBAL_TIME = _define("globalTime", "G.3.1", _C, high=2**32 - 1)
DAYLIGHT_SAVING = _define("globalDaylightSaving", "G.3.2", _P, 1, 20, default=2)
TIME_DIFFERENTIAL = _define("globalLocalTimeDifferential", "G.3.4")
STANDARD_TIME_ZONE = _define("controllerStandardTimeZone", "G.3.5", _P, -43200, 43200)
LOCAL_TIME = _define("controllerLocalTime", "G.3.6")
MAX_PACKET_SIZE = _define("snmpMaxPacketSize", "N.1.1.7.1.1")

OMITS = _define("phaseControlGroupPhaseOmit", "A.1.5.1.2.eight", _C)
HOLDS = _define("phaseControlGroupHold", "A.1.5.1.4.eight", _C)
FORCE_OFFS = _define("phaseControlGroupForceOff", "A.1.5.1.5.eight", _C)

MAX_MODULES = _define("globalMaxModules", "G.1.2")
MAKE = _define("moduleMake", "G.1.3.1.3.module", default=b"")
MODEL = _define("moduleModel", "G.1.3.1.4.module", default=b"")
VERSION = _define("moduleVersion", "G.1.3.1.5.module", default=b"")
MODULE_TYPE = _define("moduleType", "G.1.3.1.6.module", default=3)  # software

MAX_SCHEDULE_ROWS = _define("maxTimeBaseScheduleEntries", "G.3.3.1")
MONTHS = _define("timeBaseScheduleMonth", "G.3.3.2.1.2.schedule")
WEEKDAYS = _define("timeBaseScheduleDay", "G.3.3.2.1.3.schedule")
DATES = _define("timeBaseScheduleDate", "G.3.3.2.1.4.schedule")
DAY_PLAN = _define("timeBaseScheduleDayPlan", "G.3.3.2.1.5.schedule")
MAX_DAY_PLANS = _define("maxDayPlans", "G.3.3.3")
MAX_EVENTS = _define("maxDayPlanEvents", "G.3.3.4")
EVENT_HOUR = _define("dayPlanHour", "G.3.3.5.1.3.day.event")
EVENT_MINUTE = _define("dayPlanMinute", "G.3.3.5.1.4.day.event")
EVENT_ACTION = _define("dayPlanActionNumberOID", "G.3.3.5.1.5.day.event", default=NO_ACTION)
DAY_PLAN_STATUS = _define("dayPlanStatus", "G.3.3.6")

TIMING_PLAN = _define("activeTimingPlan", "E.2.1.22")  # Econolite's own

_V03 = (
    *(SYNC_POINT, UNIT_SYNC_POINT, PATTERN_OPTIONS, SPLIT_OPTIONS, MAXIMUM_3),
    *(SAMPLE_PERIOD_V3, SAMPLE_TIME, SAMPLE_DURATION, USER_BACKUP_TIME, MAX_BACKUP_OBJECTS, BACKUP_OBJECT),
)
V03_VALUES = {CORRECTION_MODE: SUBTRACT_ONLY, SPLIT_MODE: FIXED_SPLIT, MAXIMUM_MODE: BY_MAXIMUM_3}
SCHEDULE_MASKS = {MONTHS: 16, WEEKDAYS: 8, DATES: 32}  # and their bits
V03_NAMES = frozenset(column.name for column in _V03)
SYSTEM_CONTROLS = (SYSTEM_PATTERN, SYSTEM_SYNC, OMITS, HOLDS, FORCE_OFFS)  # a SET of any restarts the backup timer
TIMING_COLUMNS = frozenset(column for column in BY_NAME.values() if column.indices[:1] in (("pattern",), ("split",)))


class Sizes(NamedTuple):
    phases: int = 16
    rings: int = 2
    patterns: int = PATTERNS
    split_tables: int = SPLIT_TABLES
    sequences: int = SEQUENCES
    actions: int = ACTIONS
    schedule_rows: int = 8
    day_plans: int = 8
    events: int = 16
    modules: int = 1
    detectors: int = 64
    backup_objects: int = 4


SIZED_BY = {
    "phase": MAX_PHASES,
    "ring": MAX_RINGS,
    "pattern": MAX_PATTERNS,
    "split": MAX_SPLITS,
    "sequence": MAX_SEQUENCES,
    "action": MAX_ACTIONS,
    "schedule": MAX_SCHEDULE_ROWS,
    "day": MAX_DAY_PLANS,
    "event": MAX_EVENTS,
    "module": MAX_MODULES,
    "detector": MAX_DETECTORS,
    "backup": MAX_BACKUP_OBJECTS,
}
"""For each field of Sizes in order, the index that it limits and the object that shows it."""


@dataclass(frozen=True)
class Catalogue:
    """Every instance of every object, for one size of controller."""

    objects: dict[Oid, Object]
    in_order: list[Oid]
    defaults: dict[Oid, Stored]
    no_schedule: dict[Oid, Stored]  # the defaults of the schedule and the day plans, with their sizes


@lru_cache(maxsize=64)
def catalogue(sizes: Sizes, without: frozenset[str] = frozenset()) -> Catalogue:
    rows = dict(zip(SIZED_BY, sizes, strict=True)) | {
        "eight": -(-sizes.phases // 8),
        "preempt": PREEMPTS,
        "detectors": -(-sizes.detectors // 8),
        "overlap": OVERLAPS,
        "overlaps": OVERLAPS // 8,
    }
    objects = {
        column.at(*index): column
        for column in BY_NAME.values()
        if column.name not in without
        for index in product(*(range(1, rows[name] + 1) for name in column.indices))
    }
    defaults = {oid: column.default for oid, column in objects.items()}
    counted_by = SIZED_BY | {"eight": MAX_PHASE_GROUPS, "detectors": MAX_DETECTOR_GROUPS}
    defaults |= {column.at(): rows[index] for index, column in counted_by.items()}
    node = MAX_EVENTS.oid[:-1]
    no_schedule = {oid: value for oid, value in defaults.items() if oid[: len(node)] == node}
    return Catalogue(objects, sorted(objects), defaults, no_schedule)
