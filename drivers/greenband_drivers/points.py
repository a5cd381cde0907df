"""The values that Greenband reads and writes, under their NTCIP names, whatever protocol carries them."""

from enum import StrEnum
from typing import NamedTuple


class Item(StrEnum):
    MAX_PHASES = "maxPhases"
    MAX_RINGS = "maxRings"
    MAX_PATTERNS = "maxPatterns"
    MAX_SEQUENCES = "maxSequences"
    MAX_ACTIONS = "maxTimebaseAscActions"
    PATTERN_TABLE_TYPE = "patternTableType"
    BACKUP_TIME = "unitBackupTime"
    USER_BACKUP_TIME = "unitUserDefinedBackupTime"
    MAX_BACKUP_OBJECTS = "maxUserDefinedBackupTimeContent"
    BACKUP_OBJECT = "unitUserDefinedBackupTimeContentOID"  # by row; given as dotted text, or empty
    UNIT_SYNC_POINT = "unitCoordSyncPoint"
    PATTERN_SYNC = "timebaseAscPatternSync"
    CORRECTION_MODE = "coordCorrectionMode"
    FORCE_MODE = "coordForceMode"
    MAXIMUM_MODE = "coordMaximumMode"
    MAX_SPLITS = "maxSplits"
    MAX_MODULES = "globalMaxModules"
    MAX_SCHEDULE_ROWS = "maxTimeBaseScheduleEntries"
    MAX_EVENTS = "maxDayPlanEvents"
    MAX_DETECTORS = "maxVehicleDetectors"

    # The volume and occupancy report
    SAMPLE_SEQUENCE = "volumeOccupancySequence"
    SAMPLE_PERIOD = "volumeOccupancyPeriod"
    SAMPLE_PERIOD_V3 = "volumeOccupancyPeriodV3"
    SAMPLE_TIME = "detectorSampleTime"

    # By detector
    DETECTOR_OPTIONS = "vehicleDetectorOptions"
    DETECTOR_PHASE = "vehicleDetectorCallPhase"
    VOLUME = "detectorVolume"
    OCCUPANCY = "detectorOccupancy"

    # By module
    MAKE = "moduleMake"
    MODEL = "moduleModel"
    VERSION = "moduleVersion"

    # By row of the schedule
    MONTHS = "timeBaseScheduleMonth"
    WEEKDAYS = "timeBaseScheduleDay"
    DATES = "timeBaseScheduleDate"
    DAY_PLAN = "timeBaseScheduleDayPlan"

    # By day plan and event
    EVENT_HOUR = "dayPlanHour"
    EVENT_MINUTE = "dayPlanMinute"
    EVENT_ACTION = "dayPlanActionNumberOID"  # given as the action's number, or 0

    # By group of eight phases
    GREENS = "phaseStatusGroupGreens"
    OMITS = "phaseControlGroupPhaseOmit"
    HOLDS = "phaseControlGroupHold"
    FORCE_OFFS = "phaseControlGroupForceOff"

    # By phase
    PHASE_OPTIONS = "phaseOptions"
    PHASE_RING = "phaseRing"
    CONCURRENCY = "phaseConcurrency"
    MIN_GREEN = "phaseMinimumGreen"
    PASSAGE = "phasePassage"
    MAXIMUM_1 = "phaseMaximum1"
    MAXIMUM_2 = "phaseMaximum2"
    MAXIMUM_3 = "phaseMaximum3"
    WALK = "phaseWalk"
    PED_CLEAR = "phasePedestrianClear"
    YELLOW = "phaseYellowChange"
    RED = "phaseRedClear"

    # By pattern
    CYCLE = "patternCycleTime"
    OFFSET = "patternOffsetTime"
    SPLIT_NUMBER = "patternSplitNumber"
    SEQUENCE_NUMBER = "patternSequenceNumber"
    SYNC_POINT = "patternCoordSyncPoint"
    PATTERN_OPTIONS = "patternOptions"

    # By split table and phase
    SPLIT = "splitTime"
    SPLIT_MODE = "splitMode"
    SPLIT_COORDINATED = "splitCoordPhase"
    SPLIT_OPTIONS = "splitOptions"

    SEQUENCE = "sequenceData"  # by sequence row and ring
    ACTION_PATTERN = "timebaseAscPattern"  # by action

    RUNNING = "coordPatternStatus"
    COMMAND = "systemPatternControl"
    SYNC_COMMAND = "systemSyncControl"
    CONTROL_STATUS = "unitControlStatus"
    TIMING_PLAN = "activeTimingPlan"  # Econolite's own
    FREE_STATUS = "localFreeStatus"
    MANUAL_MODE = "coordOperationalMode"
    FLASH_STATUS = "unitFlashStatus"
    SHORT_ALARMS = "shortAlarmStatus"
    ACTION = "timebaseAscActionStatus"
    CYCLE_STATUS = "coordCycleStatus"
    SYNC_STATUS = "coordSyncStatus"
    LOCAL_TIME = "controllerLocalTime"
    GLOBAL_TIME = "globalTime"
    FINGERPRINT = "globalSetIDParameter"
    TRANSACTION = "dbCreateTransaction"
    VERIFY_STATUS = "dbVerifyStatus"
    VERIFY_ERROR = "dbVerifyError"


OCTET_ITEMS = frozenset({Item.CONCURRENCY, Item.SEQUENCE, Item.VERIFY_ERROR, Item.MAKE, Item.MODEL, Item.VERSION})
"""The controller holds these as strings of bytes."""

POINTER_ITEMS = frozenset({Item.EVENT_ACTION, Item.BACKUP_OBJECT})
"""The controller holds these as object identifiers."""

SPARSE_ITEMS = frozenset({Item.VOLUME, Item.OCCUPANCY})
"""Only some rows of these exist, so one that is missing says nothing about the others."""

NTCIP_ONLY_ITEMS = frozenset(
    {
        *(Item.USER_BACKUP_TIME, Item.MAX_BACKUP_OBJECTS, Item.BACKUP_OBJECT, Item.UNIT_SYNC_POINT, Item.MAXIMUM_3),
        *(Item.MAX_DETECTORS, Item.DETECTOR_OPTIONS, Item.DETECTOR_PHASE, Item.VOLUME, Item.OCCUPANCY),
        *(Item.SAMPLE_SEQUENCE, Item.SAMPLE_PERIOD, Item.SAMPLE_PERIOD_V3, Item.SAMPLE_TIME),
        *(Item.MAX_MODULES, Item.MAKE, Item.MODEL, Item.VERSION, Item.TIMING_PLAN),
        *(Item.MAX_SCHEDULE_ROWS, Item.MONTHS, Item.WEEKDAYS, Item.DATES, Item.DAY_PLAN),
        *(Item.MAX_EVENTS, Item.EVENT_HOUR, Item.EVENT_MINUTE, Item.EVENT_ACTION),
    }
)
"""A register map has no place for these."""

OPTIONAL_ITEMS = frozenset(
    {
        *NTCIP_ONLY_ITEMS,
        *(
            Item.GREENS,
            Item.OMITS,
            Item.HOLDS,
            Item.FORCE_OFFS,
            Item.SYNC_COMMAND,
            Item.CONTROL_STATUS,
            Item.MAX_SPLITS,
        ),
        *(Item.MAX_ACTIONS, Item.ACTION, Item.PATTERN_TABLE_TYPE, Item.PATTERN_SYNC, Item.BACKUP_TIME),
        *(Item.PHASE_OPTIONS, Item.CONCURRENCY, Item.WALK, Item.PED_CLEAR),
        *(Item.PASSAGE, Item.MAXIMUM_1, Item.MAXIMUM_2, Item.FORCE_MODE, Item.MAXIMUM_MODE, Item.CORRECTION_MODE),
        *(Item.SYNC_POINT, Item.PATTERN_OPTIONS, Item.SPLIT_OPTIONS),
        *(Item.FLASH_STATUS, Item.SHORT_ALARMS, Item.CYCLE_STATUS, Item.SYNC_STATUS, Item.LOCAL_TIME, Item.GLOBAL_TIME),
        *(Item.FINGERPRINT, Item.TRANSACTION, Item.VERIFY_ERROR),
    }
)
"""A controller can be read without these, though it may then be unfit for control."""

Value = int | bytes


class Point(NamedTuple):
    item: Item
    at: tuple[int, ...] = ()

    def __str__(self) -> str:
        return ".".join([self.item, *map(str, self.at)])
