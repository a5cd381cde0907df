"""A controller's stored tables, which outlive a power cut."""

import zlib
from collections.abc import Mapping
from copy import copy
from typing import cast

from greenband_drivers.ntcip.snmp import Oid
from greenband_simulator.cabinet import Cabinet
from greenband_simulator.faults.quirks import Quirks
from greenband_simulator.objects import catalogue as o

Changes = Mapping[Oid, int | bytes]

ENABLED, _MAX_RECALL = 1 << 0, 1 << 7  # phaseOptions
_UNKNOWN_ENUMS = {o.CORRECTION_MODE: 5, o.SPLIT_MODE: 8}


class Database:
    def __init__(self, cabinet: Cabinet, quirks: Quirks) -> None:
        self.max_phases = max(16, (max(cabinet.phases) + 7) // 8 * 8)
        self.max_rings = max(2, len(cabinet.rings))
        self._catalogue = o.catalogue(self.max_phases, self.max_rings)
        self._unknown_enums = _UNKNOWN_ENUMS if quirks.unknown_enums else {}
        self.values = self._catalogue.defaults.copy()
        self.revision = zlib.crc32(cabinet.id.encode(errors="replace"))
        self._clearances_ms: dict[int, tuple[int, int]] = {}  # asked for at every change of the lamps
        self._program(cabinet, quirks)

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

    def min_green_ms(self, phase: int) -> int:
        """A phase that is served shows green for a tenth of a second at least, even with a minimum of 0."""
        return self.number(o.MINIMUM_GREEN, phase) * 1000 or 100

    def accepts(self, oid: Oid, value: object) -> bool:
        """Whether the instance exists and the value is of its type and in its range. Timing is not judged."""
        column = self._catalogue.objects.get(oid)
        if column is None:
            return False
        if isinstance(column.default, bytes):
            return isinstance(value, bytes) and len(value) <= 255 and max(value, default=0) <= self.max_phases
        if not isinstance(value, int) or (type(value) is not int and column is not o.GLOBAL_TIME):
            return False
        if column is o.PHASE_RING:
            return 0 <= value <= self.max_rings
        return int(value) in column.values or value == self._unknown_enums.get(column)

    def write(self, changes: Changes) -> None:
        if any(self.values[oid] != value for oid, value in changes.items()):
            self.values.update(changes)
            self._clearances_ms = {}
            self.revision += 1

    def draft(self, changes: Changes) -> "Database":
        """A copy with the changes made, to be checked before they are kept."""
        draft = copy(self)
        draft.values, draft._clearances_ms = {**self.values, **changes}, {}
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
            values[o.MINIMUM_GREEN.at(number)] = phase.min_green_s
            values[o.YELLOW_CHANGE.at(number)] = phase.yellow_tenths
            values[o.RED_CLEAR.at(number)] = phase.red_tenths
            values[o.PHASE_OPTIONS.at(number)] = ENABLED | _MAX_RECALL
            values[o.CONCURRENCY.at(number)] = bytes(cabinet.compatible(number))
            values[o.SPLIT_TIME.at(1, number)] = phase.split_s
            values[o.SPLIT_COORD_PHASE.at(1, number)] = int(number in cabinet.coordinated_phases)
        if quirks.unknown_enums:
            values[o.CORRECTION_MODE.at()] = _UNKNOWN_ENUMS[o.CORRECTION_MODE]
            values.update({o.SPLIT_MODE.at(1, phase): _UNKNOWN_ENUMS[o.SPLIT_MODE] for phase in cabinet.phases})
