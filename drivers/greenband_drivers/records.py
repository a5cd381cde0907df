"""What a controller holds and what it is doing, as plain frozen values."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from greenband_drivers.day_plans import DayPlans
from greenband_drivers.points import Item

STANDBY, FREE, FLASH = 0, 254, 255  # the pattern numbers that are not patterns
LOCAL_TIME_BASE = 255  # systemSyncControl
SYNC_AT_EVENT = 65535  # timebaseAscPatternSync: the cycle is counted from the last event of the day plan
OMITTED, FIXED_SPLIT = 7, 8  # split modes
MIN_RECALL_MODES, MAX_RECALL_MODES, PED_RECALL_MODES = (3,), (4, 6), (5, 6)  # split modes
FLOATING, FIXED = 2, 3  # coordForceMode
BY_MAXIMUM_1, BY_MAXIMUM_2, NO_MAXIMUM, BY_MAXIMUM_3 = 2, 3, 4, 5  # coordMaximumMode

_MAXIMUM_MODES = {3: NO_MAXIMUM, 4: BY_MAXIMUM_1, 5: BY_MAXIMUM_2, 6: BY_MAXIMUM_3}  # by patternOptions
_AS_THE_UNIT = 2  # patternCoordSyncPoint
_REFERENCES = tuple(
    f"{which}_{event}" for event in ("green_start", "green_end", "yellow_end") for which in ("first", "last")
)
_UNIT_REFERENCES, _PATTERN_REFERENCES = dict(enumerate(_REFERENCES, start=2)), dict(enumerate(_REFERENCES, start=3))

SequenceRow = tuple[bytes, ...]  # for each ring, its phases in running order


@dataclass(frozen=True)
class PhaseRow:
    ring: int
    concurrent: frozenset[int] | None  # None if the controller does not say
    min_green_s: int
    yellow_s: float
    red_s: float
    crossing_s: int  # walk and pedestrian clearance
    always_walks: bool
    walk_s: int = 0  # the first part of the crossing


@dataclass(frozen=True)
class ActuationRow:
    """How detectors call and end one phase, unless a pattern's split mode adds a recall."""

    passage_s: float
    maximum_s: int | None = None  # the one that coordMaximumMode names, if it names any
    min_recall: bool = False
    max_recall: bool = False  # it is held to its maximum green or its force-off, whichever comes first
    dual_entry: bool = False


@dataclass(frozen=True)
class ActuationTable:
    """It has no phases if all run their whole splits, or if the controller does not say how they are actuated."""

    phases: Mapping[int, ActuationRow] = field(default_factory=dict)  # the enabled ones
    force_mode: int | None = None
    maximum_mode: int | None = None
    lacking: tuple[Item, ...] = ()  # what was needed, and not given
    maximums_s: Mapping[int, Mapping[int, int]] = field(default_factory=dict)  # by maximum mode in use, and phase

    def maximum_s(self, phase: int, pattern: "Pattern") -> int | None:
        """The maximum green that applies to a phase in a pattern, if any does."""
        if pattern.splits[phase].coordinated or pattern.splits[phase].mode == FIXED_SPLIT:
            return None
        if pattern.maximum_mode is None:
            return self.phases[phase].maximum_s
        return self.maximums_s.get(pattern.maximum_mode, {}).get(phase)


@dataclass(frozen=True)
class Split:
    time_s: int
    mode: int
    coordinated: int
    options: int | None = None


@dataclass(frozen=True)
class Pattern:
    cycle_s: int
    offset_s: int
    sequence: int
    splits: Mapping[int, Split]  # by enabled phase
    extras: Mapping[Item, int] = field(default_factory=dict)  # the columns that NTCIP 1202 v03 adds

    @property
    def maximum_mode(self) -> int | None:
        """As a value of coordMaximumMode, if the pattern has its own."""
        return _MAXIMUM_MODES.get(self.extras.get(Item.PATTERN_OPTIONS, 0))


@dataclass(frozen=True, eq=False)
class Tables:
    """The timing database. Two readings are told apart by identity, which makes them cheap keys."""

    fingerprint: int | None
    backup_s: int  # for which a command lasts unless it is renewed; 0 if no timer is sure to end it
    sync_minute: int | None
    shares_rows: bool  # patterns come in runs that differ only in offset
    phases: Mapping[int, PhaseRow]  # the enabled ones
    split_numbers: Mapping[int, int]  # for every pattern
    sequence_numbers: Mapping[int, int]  # for every pattern
    patterns: Mapping[int, Pattern]  # those asked for, and those that the schedule calls
    sequences: Mapping[int, SequenceRow]
    actions: Mapping[int, int]  # the pattern that each action of the controller's own schedule calls
    actuation: ActuationTable = field(default_factory=ActuationTable)
    takes_short_way: bool = False  # it says that it may shorten a cycle to reach a new offset
    day_plans: DayPlans | None = None  # None if it does not give them
    split_tables: int | None = None  # how many it has
    make: str = ""  # with the model and version of each module
    subtracts_only: bool = False  # it reaches a new offset only by shortening cycles
    unit_sync_point: int | None = None
    backup_timer: Item = Item.BACKUP_TIME  # the one that runs
    backup_flaw: str | None = None  # why a timer that is set will not do

    @property
    def lease_fault(self) -> str | None:
        """Why a command might not end when its renewals do, in words that follow the controller's name."""
        if self.backup_s:
            return None
        never = f"has a {self.backup_timer} of 0, so it would never return to its own plans if Greenband died"
        return self.backup_flaw or never

    def stated_reference(self, number: int) -> str | None:
        """The offset reference of a pattern, if the controller says, as in "first_green_start"."""
        if number not in self.patterns:
            return None
        point = self.patterns[number].extras.get(Item.SYNC_POINT, _AS_THE_UNIT)
        if point == _AS_THE_UNIT:
            return _UNIT_REFERENCES.get(self.unit_sync_point or 0)
        return _PATTERN_REFERENCES.get(point)

    def action_naming(self, pattern: int) -> int | None:
        """Even an action that no day plan uses can be called, by another system or by a later edit."""
        return next((action for action, named in self.actions.items() if named == pattern), None)

    @property
    def scheduled_patterns(self) -> set[int]:
        return scheduled_patterns(self.actions, self.day_plans)


def scheduled_patterns(actions: Mapping[int, int], day_plans: DayPlans | None) -> set[int]:
    """Those that its own day plans call. Without the day plans, any action may be in use."""
    used = day_plans.actions if day_plans else actions.keys()
    return {pattern for action, pattern in actions.items() if action in used}


@dataclass(frozen=True)
class Selection:
    """What can be seen of the settings that the running pattern selects outside NTCIP."""

    timing_plan: int | None = None
    clearances_s: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # each phase's yellow and all-red


@dataclass(frozen=True)
class Status:
    running: int
    commanded: int
    free_status: int
    manual: bool  # a pattern is chosen at its panel, or its intervals are advanced by hand
    flashing: bool
    preempted: bool
    action: int | None  # of its own schedule; None if it does not say
    fingerprint: int | None
    in_transaction: bool | None  # None if it has no transactions
    local_zero_s: int | None  # after system zero, modulo the cycle: the offset that it is really running
    clock_s: int | None  # seconds since 1970
    clock_is_local: bool
    asked_s: float  # by the caller's clock, these two enclose the moment at which the controller read its own
    answered_s: float
    cycle_count_s: int | None = None  # coordCycleStatus, which some makes count up and others down
    sync_count_s: int | None = None  # since system zero
    sync_command: int | None = None  # systemSyncControl
    follows_master: bool = False  # an interconnect chooses its pattern
    phase_control: str | None = None  # the name of a hold, omit or force-off that another system has set

    @property
    def rejects_timing(self) -> bool:
        """It has gone free because it finds the called pattern invalid."""
        return self.free_status in (7, 8, 9, 10)

    @property
    def held_free(self) -> bool:
        """It is free because of an input or a failure, and not because the called pattern says so."""
        return self.running == FREE and self.free_status not in (2, 3, 4, 6) and not self.rejects_timing
