"""A controller's stored tables, which outlive a power cut."""

import zlib
from collections.abc import Mapping
from copy import copy
from enum import IntFlag
from functools import cached_property
from typing import NamedTuple, cast

from greenband_drivers.ntcip.snmp import Oid, Opaque, oid_in
from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.hidden import Hidden
from greenband_simulator.objects.quirks import Quirks

Changes = Mapping[Oid, o.Stored]

UNKNOWN_ENUMS = {o.CORRECTION_MODE: o.SUBTRACT_ONLY, o.SPLIT_MODE: o.FIXED_SPLIT}
_RUN_LENGTHS = {3: 3, 4: 5}  # by patternTableType
_MAXIMUMS = {o.BY_MAXIMUM_1: o.MAXIMUM_1, o.BY_MAXIMUM_2: o.MAXIMUM_2, o.BY_MAXIMUM_3: o.MAXIMUM_3}
_PATTERN_MAXIMUM_MODES = {3: o.NO_MAXIMUM, 4: o.BY_MAXIMUM_1, 5: o.BY_MAXIMUM_2, 6: o.BY_MAXIMUM_3}  # patternOptions
_SHARED_IN_A_RUN = (o.CYCLE_TIME, o.SPLIT_NUMBER)


class Option(IntFlag):
    """The bits of phaseOptions that change how a phase runs here."""

    ENABLED = 1 << 0
    NON_ACTUATED = 1 << 3 | 1 << 4  # while the cabinet calls for it
    NON_LOCKING = 1 << 5
    MIN_RECALL = 1 << 6
    MAX_RECALL = 1 << 7
    PEDESTRIAN_RECALL = 1 << 8
    DUAL_ENTRY = 1 << 10


class Service(NamedTuple):
    """How one phase is served, whatever the pattern."""

    min_green_ms: int
    passage_ms: int
    walk_ms: int
    crossing_ms: int  # the walk and its clearance
    recalled: bool  # in any way
    max_recall: bool
    pedestrian_recall: bool
    dual_entry: bool
    locking: bool  # a call stays when its vehicle leaves


class Database:
    def __init__(self, signal_id: str, sizes: o.Sizes, quirks: Quirks) -> None:
        self.quirks, self.hidden = quirks, Hidden()
        self._resize(sizes)
        self.values = self._catalogue.defaults.copy()
        self.revision = zlib.crc32(signal_id.encode(errors="replace"))
        self.run_length = _RUN_LENGTHS.get(quirks.pattern_table_type, 1)
        self.own_row = 1  # the sequence row that holds the cabinet's order
        self.plan = 1  # the timing plan in use
        self.unusual: set[tuple[o.Object, int]] = set(UNKNOWN_ENUMS.items() if quirks.unknown_enums else ())
        if quirks.v03:
            self.unusual.update(o.V03_VALUES.items())
        self.called_to_non_actuated = False
        if quirks.sequence_zero or quirks.unused_sequence_zero:
            self.unusual.add((o.SEQUENCE_NUMBER, 0))
        self.idle_phases: set[int] = set()  # in no ring, though a replayed controller lists them in its sequences
        self.faulty_rows: dict[int, list[bytes]] = {}  # sequence rows that a replayed controller came with
        self._ranges = {
            o.PHASE_RING: range(sizes.rings + 1),
            o.DETECTOR_PHASE: range(sizes.phases + 1),
            o.SPLIT_NUMBER: range(1, sizes.split_tables + 1),
            o.SEQUENCE_NUMBER: range(1, sizes.sequences + 1),
        }
        self._forget()

    def _resize(self, sizes: o.Sizes) -> None:
        self.sizes, self.max_phases, self.max_rings = sizes, sizes.phases, sizes.rings
        self._catalogue = o.catalogue(sizes)
        self.served = o.catalogue(sizes, self.quirks.absent)

    def _forget(self) -> None:
        """Drop what was worked out from the values. It is kept since every change of the lamps asks for it."""
        self._clearances_ms: dict[int, tuple[int, int]] = {}
        self._services: dict[int, Service] = {}
        vars(self).pop("overlaps", None)

    def number(self, column: o.Object, *index: int) -> int:
        return cast(int, self.values[column.at(*index)])

    def octets(self, column: o.Object, *index: int) -> bytes:
        return cast(bytes, self.values[column.at(*index)])

    @property
    def detectors(self) -> range:
        return range(1, self.sizes.detectors + 1)

    def collects(self, detector: int) -> bool:
        return bool(self.number(o.DETECTOR_OPTIONS, detector) & o.COLLECTS)

    def phase_called_by(self, detector: int) -> int:
        """0 for a detector that only counts, though it may name a phase."""
        calls = self.number(o.DETECTOR_OPTIONS, detector) & o.CALLS_AND_EXTENDS
        return self.number(o.DETECTOR_PHASE, detector) if calls else 0

    def mode(self, column: o.Object, *index: int) -> int:
        """Before v03, a controller may store a value that v03 adds, and takes it for the usual one."""
        value = self.number(column, *index)
        return value if self.quirks.v03 or value != o.V03_VALUES[column] else cast(int, column.default)

    def maximum_in(self, pattern: int) -> o.Object | None:
        """The maximum green that ends phases in coordination."""
        own = _PATTERN_MAXIMUM_MODES.get(self.number(o.PATTERN_OPTIONS, pattern)) if self.quirks.v03 else None
        return _MAXIMUMS.get(own or self.mode(o.MAXIMUM_MODE))

    def stated_reference(self, pattern: int) -> str | None:
        point = self.number(o.SYNC_POINT, pattern)
        point = self.number(o.UNIT_SYNC_POINT) if point == o.AS_THE_UNIT else point - 1
        return o.UNIT_SYNC_POINTS.get(point) if self.quirks.v03 else None

    @property
    def user_backup_s(self) -> int:
        """Unless it is 0, it takes the place of unitBackupTime."""
        return self.number(o.USER_BACKUP_TIME) if self.quirks.v03 else 0

    def restarts_user_backup(self, oid: Oid) -> bool:
        rows = range(1, self.sizes.backup_objects + 1)
        return any(oid_in(self.values[o.BACKUP_OBJECT.at(row)]) == oid for row in rows)

    def call_to_non_actuated(self, called: bool) -> None:
        self.called_to_non_actuated = called
        self._forget()

    def row_of(self, pattern: int) -> int:
        return self.number(o.SEQUENCE_NUMBER, pattern) or self.hidden.sequence_row

    def sequence(self, row: int) -> list[bytes]:
        return [self.octets(o.SEQUENCE_DATA, row, ring) for ring in range(1, self.max_rings + 1)]

    def has_rows_of(self, pattern: int) -> bool:
        """Whether its split table and sequence row exist. A replayed pattern may point anywhere."""
        table, row = self.number(o.SPLIT_NUMBER, pattern), self.row_of(pattern)
        return table in self._ranges[o.SPLIT_NUMBER] and row in self._ranges[o.SEQUENCE_NUMBER]

    def admit(self, recorded: Mapping[Oid, o.Stored]) -> None:
        """Hold a real controller's values, and from now on accept those that are outside the usual ranges."""
        self.values.update(recorded)
        self._forget()
        for oid, value in recorded.items():
            if isinstance(value, int) and not self.accepts(oid, value):
                self.unusual.add((self._catalogue.objects[oid], value))
        listed = {
            phase for row in range(1, self.sizes.sequences + 1) for order in self.sequence(row) for phase in order
        }
        self.idle_phases = {phase for phase in listed if not self.values.get(o.PHASE_RING.at(phase))}

    def run_of(self, pattern: int) -> range:
        """The patterns that have the same cycle and split table as this one by the type of the table."""
        first = pattern - (pattern - 1) % self.run_length
        return range(first, min(first + self.run_length, self.sizes.patterns + 1))

    def in_plan(self, column: o.Object, phase: int) -> int:
        """A phase's setting in the timing plan in use."""
        return self.hidden.plans.get(self.plan, {}).get(column.at(phase), self.number(column, phase))

    def use_plan(self, plan: int) -> None:
        self.plan, self._clearances_ms = plan, {}

    def running(self, pattern: int) -> "Database":
        """The tables as they would be with this pattern's timing plan in use. For reading only."""
        plan = self.hidden.plan_numbers.get(pattern, 1)
        if plan == self.plan:
            return self
        view = copy(self)
        view.use_plan(plan)
        return view

    def clearance_ms(self, phase: int) -> tuple[int, int]:
        """The yellow and the all-red."""
        if phase not in self._clearances_ms:
            yellow_tenths, red_tenths = self.in_plan(o.YELLOW_CHANGE, phase), self.in_plan(o.RED_CLEAR, phase)
            self._clearances_ms[phase] = yellow_tenths * 100, red_tenths * 100
        return self._clearances_ms[phase]

    def service(self, phase: int) -> Service:
        """A phase that is served shows green for a tenth of a second at least, even with a minimum of 0."""
        if phase not in self._services:
            options, walk_s = self.number(o.PHASE_OPTIONS, phase), self.number(o.WALK, phase)
            non_actuated = self.called_to_non_actuated and bool(options & Option.NON_ACTUATED)
            max_recall = non_actuated or bool(options & Option.MAX_RECALL)
            pedestrian_recall = non_actuated or bool(options & Option.PEDESTRIAN_RECALL)
            self._services[phase] = Service(
                min_green_ms=self.number(o.MINIMUM_GREEN, phase) * 1000 or 100,
                passage_ms=self.number(o.PASSAGE, phase) * 100,
                walk_ms=walk_s * 1000,
                crossing_ms=(walk_s + self.number(o.PEDESTRIAN_CLEAR, phase)) * 1000,
                recalled=max_recall or pedestrian_recall or bool(options & Option.MIN_RECALL),
                max_recall=max_recall,
                pedestrian_recall=pedestrian_recall,
                dual_entry=bool(options & Option.DUAL_ENTRY),
                locking=not options & Option.NON_LOCKING,
            )
        return self._services[phase]

    @cached_property
    def overlaps(self) -> dict[int, int]:
        """The phases of each overlap that has any, as a mask with phase 1 in bit 0."""
        included = {number: set(self.octets(o.OVERLAP_PHASES, number)) - {0} for number in range(1, o.OVERLAPS + 1)}
        return {number: sum(1 << phase - 1 for phase in phases) for number, phases in included.items() if phases}

    def accepts(self, oid: Oid, value: object) -> bool:
        """Whether the instance exists and the value is of its type and in its range. Timing is not judged."""
        column = self._catalogue.objects.get(oid)
        if column is None:
            return False
        if isinstance(column.default, Opaque):
            return isinstance(value, Opaque) and oid_in(value) is not None
        if isinstance(column.default, bytes):
            return isinstance(value, bytes) and len(value) <= 255 and max(value, default=0) <= self.max_phases
        if not isinstance(value, int) or (type(value) is not int and column is not o.GLOBAL_TIME):
            return False
        return int(value) in self._ranges.get(column, column.values) or (column, value) in self.unusual

    def write(self, changes: Changes) -> None:
        if any(self.values[oid] != value for oid, value in changes.items()):
            self.values.update(changes)
            if self.run_length > 1:
                self._share_in_runs(changes)
            self._forget()
            self.revision += 1

    def _share_in_runs(self, changes: Changes) -> None:
        for oid, value in changes.items():
            if (column := self._catalogue.objects[oid]) in _SHARED_IN_A_RUN:
                self.values.update({column.at(pattern): value for pattern in self.run_of(oid[-1])})

    def write_day_plans(self, tables: Mapping[Oid, o.Stored]) -> None:
        """Replace the schedule and the day plans, whose tables grow if they must."""
        sizes = self.sizes
        plans = max(oid[-1] for oid in tables if oid[:-1] == o.DAY_PLAN.oid)
        events = max(oid[-1] for oid in tables if oid[:-2] == o.EVENT_HOUR.oid)
        if events > sizes.events or plans > min(sizes.schedule_rows, sizes.day_plans):
            rows, plans = max(plans, sizes.schedule_rows), max(plans, sizes.day_plans)
            self._resize(sizes._replace(schedule_rows=rows, day_plans=plans, events=max(events, sizes.events)))
        self.values.update(self._catalogue.no_schedule)
        self.values.update(tables)

    def draft(self, changes: Changes) -> "Database":
        """A copy with the changes made, to be checked before they are kept."""
        draft = copy(self)
        draft.values = {**self.values, **changes}
        draft._forget()
        return draft
