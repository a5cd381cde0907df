"""A controller's stored tables, which outlive a power cut."""

import zlib
from collections.abc import Mapping
from copy import copy
from enum import IntFlag
from functools import cached_property
from typing import NamedTuple, cast

from greenband_drivers.ntcip.snmp import Oid
from greenband_simulator.cabinet import Cabinet, Phase
from greenband_simulator.faults.quirks import Quirks
from greenband_simulator.objects import catalogue as o

Changes = Mapping[Oid, int | bytes]

_UNKNOWN_ENUMS = {o.CORRECTION_MODE: 5, o.SPLIT_MODE: 8}


class Option(IntFlag):
    """The bits of phaseOptions that change how a phase runs here."""

    ENABLED = 1 << 0
    NON_ACTUATED = 1 << 3 | 1 << 4
    NON_LOCKING = 1 << 5
    MIN_RECALL = 1 << 6
    MAX_RECALL = 1 << 7
    PEDESTRIAN_RECALL = 1 << 8
    DUAL_ENTRY = 1 << 10


_RECALLS = {"minimum": Option.MIN_RECALL, "pedestrian": Option.PEDESTRIAN_RECALL, "maximum": Option.MAX_RECALL}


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
    def __init__(self, cabinet: Cabinet, quirks: Quirks) -> None:
        self.max_phases = max(16, (max(cabinet.phases) + 7) // 8 * 8)
        self.max_rings = max(2, len(cabinet.rings))
        self._catalogue = o.catalogue(self.max_phases, self.max_rings)
        self._unknown_enums = _UNKNOWN_ENUMS if quirks.unknown_enums else {}
        self.values = self._catalogue.defaults.copy()
        self.revision = zlib.crc32(cabinet.id.encode(errors="replace"))
        self._forget()
        self._program(cabinet, quirks)

    def _forget(self) -> None:
        """Drop what was worked out from the values. It is kept since every change of the lamps asks for it."""
        self._clearances_ms: dict[int, tuple[int, int]] = {}
        self._services: dict[int, Service] = {}
        vars(self).pop("overlaps", None)

    def number(self, column: o.Object, *index: int) -> int:
        return cast(int, self.values[column.at(*index)])

    def octets(self, column: o.Object, *index: int) -> bytes:
        return cast(bytes, self.values[column.at(*index)])

    def clearance_ms(self, phase: int) -> tuple[int, int]:
        """The yellow and the all-red."""
        if phase not in self._clearances_ms:
            yellow_tenths, red_tenths = self.number(o.YELLOW_CHANGE, phase), self.number(o.RED_CLEAR, phase)
            self._clearances_ms[phase] = yellow_tenths * 100, red_tenths * 100
        return self._clearances_ms[phase]

    def service(self, phase: int) -> Service:
        """A phase that is served shows green for a tenth of a second at least, even with a minimum of 0."""
        if phase not in self._services:
            options, walk_s = self.number(o.PHASE_OPTIONS, phase), self.number(o.WALK, phase)
            max_recall = bool(options & (Option.MAX_RECALL | Option.NON_ACTUATED))
            pedestrian_recall = bool(options & (Option.PEDESTRIAN_RECALL | Option.NON_ACTUATED))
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
        if isinstance(column.default, bytes):
            return isinstance(value, bytes) and len(value) <= 255 and max(value, default=0) <= self.max_phases
        if not isinstance(value, int) or (type(value) is not int and column is not o.GLOBAL_TIME):
            return False
        if column in (o.PHASE_RING, o.DETECTOR_PHASE):
            return 0 <= value <= (self.max_rings if column is o.PHASE_RING else self.max_phases)
        return int(value) in column.values or value == self._unknown_enums.get(column)

    def write(self, changes: Changes) -> None:
        if any(self.values[oid] != value for oid, value in changes.items()):
            self.values.update(changes)
            self._forget()
            self.revision += 1

    def draft(self, changes: Changes) -> "Database":
        """A copy with the changes made, to be checked before they are kept."""
        draft = copy(self)
        draft.values = {**self.values, **changes}
        draft._forget()
        return draft

    def _program(self, cabinet: Cabinet, quirks: Quirks) -> None:
        values = self.values
        values[o.MAX_PHASES.at()] = self.max_phases
        values[o.MAX_PHASE_GROUPS.at()] = self.max_phases // 8
        values[o.MAX_RINGS.at()] = self.max_rings
        values[o.MAX_PACKET_SIZE.at()] = quirks.max_packet_bytes
        values[o.CYCLE_TIME.at(1)] = cabinet.cycle_s
        values[o.OFFSET_TIME.at(1)] = cabinet.offset_s
        values[o.ACTION_PATTERN.at(1)] = 1
        values.update({o.SPLIT_NUMBER.at(pattern): pattern for pattern in range(1, o.PATTERNS + 1)})
        for ring, groups in enumerate(cabinet.rings, start=1):
            order = bytes(phase for group in groups for phase in group)
            values.update({o.SEQUENCE_DATA.at(row, ring): order for row in range(1, o.SEQUENCES + 1)})
            values.update({o.PHASE_RING.at(phase): ring for phase in order})
        for number, phase in cabinet.phases.items():
            values.update({column.at(number): value for column, value in _phase_row(number, phase).items()})
            values[o.CONCURRENCY.at(number)] = bytes(cabinet.compatible(number))
            values[o.SPLIT_TIME.at(1, number)] = phase.split_s
            values[o.SPLIT_COORD_PHASE.at(1, number)] = int(number in cabinet.coordinated_phases)
        values[o.FORCE_MODE.at()] = o.FLOATING if cabinet.floating else o.FIXED
        if any(phase.max_green_s is not None for phase in cabinet.phases.values()):
            values[o.MAXIMUM_MODE.at()] = o.BY_MAXIMUM_2
        if quirks.unknown_enums:
            values[o.CORRECTION_MODE.at()] = _UNKNOWN_ENUMS[o.CORRECTION_MODE]
            values.update({o.SPLIT_MODE.at(1, phase): _UNKNOWN_ENUMS[o.SPLIT_MODE] for phase in cabinet.phases})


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
