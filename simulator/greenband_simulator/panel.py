"""The front panel: a technician's changes, which go straight into the tables whatever transaction is open."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from greenband_drivers.ntcip.snmp import Oid
from greenband_simulator.objects import catalogue as o
from greenband_simulator.rounding import whole_splits
from greenband_simulator.unit.patterns import least_split_ms
from greenband_simulator.unit.schedule import Entry, Schedule
from greenband_simulator.unit.sequences import barrier_groups, enabled_phases, verify
from greenband_simulator.unit.unit import Unit

Setting = tuple[o.Object, tuple[int, ...], int | bytes]


@dataclass(frozen=True)
class Pattern:
    """One pattern as the tables hold it, with the rows it points to."""

    cycle_s: int
    offset_s: int
    split_number: int
    sequence_number: int
    splits_s: dict[int, int]
    coordinated_phases: frozenset[int]
    omitted_phases: frozenset[int]
    sequence: tuple[tuple[int, ...], ...]  # each ring's phases in running order


class Panel:
    """Every method raises ValueError, and changes nothing, for a value that the tables cannot hold."""

    def __init__(self, unit: Unit) -> None:
        self._unit, self._database = unit, unit.database

    def pattern(self, number: int) -> Pattern:
        if not 1 <= number <= o.PATTERNS:
            raise ValueError(f"there is no pattern {number}; they run from 1 to {o.PATTERNS}")
        self._unit.advance()
        database = self._database
        table, row = database.number(o.SPLIT_NUMBER, number), database.number(o.SEQUENCE_NUMBER, number)
        phases = enabled_phases(database)
        return Pattern(
            database.number(o.CYCLE_TIME, number),
            database.number(o.OFFSET_TIME, number),
            table,
            row,
            {phase: database.number(o.SPLIT_TIME, table, phase) for phase in phases},
            frozenset(phase for phase in phases if database.number(o.SPLIT_COORD_PHASE, table, phase)),
            frozenset(phase for phase in phases if database.number(o.SPLIT_MODE, table, phase) == o.OMITTED),
            tuple(tuple(database.octets(o.SEQUENCE_DATA, row, ring + 1)) for ring in range(database.max_rings)),
        )

    def enter(self, settings: Iterable[Setting]) -> None:
        self._unit.advance()
        changes: dict[Oid, int | bytes] = {}
        structural = False
        for column, index, value in settings:
            stored = column.access in (o.Access.DATABASE, o.Access.TRANSACTION) or column is o.SPLIT_NUMBER
            if not stored or not self._database.accepts(column.at(*index), value):
                raise ValueError(f"{'.'.join([column.name, *map(str, index)])} cannot be set to {value!r}")
            changes[column.at(*index)] = value
            structural |= column.access is o.Access.TRANSACTION
        if structural:
            verify(self._database.draft(changes), self._unit.cabinet)
        self._database.write(changes)
        self._unit.review()

    def edit_pattern(
        self,
        number: int = 1,
        *,
        cycle_s: int | None = None,
        offset_s: int | None = None,
        splits_s: Mapping[int, int] | None = None,
        sequence_number: int | None = None,
        omitted_phases: Iterable[int] = (),
    ) -> None:
        """Change only what is given. Bad timing is taken, as on a real panel."""
        table = self.pattern(number).split_number
        given = {o.CYCLE_TIME: cycle_s, o.OFFSET_TIME: offset_s, o.SEQUENCE_NUMBER: sequence_number}
        settings: list[Setting] = [(column, (number,), value) for column, value in given.items() if value is not None]
        settings += [(o.SPLIT_TIME, (table, phase), split_s) for phase, split_s in (splits_s or {}).items()]
        self.enter([*settings, *((o.SPLIT_MODE, (table, phase), o.OMITTED) for phase in omitted_phases)])

    def add_pattern(
        self,
        number: int,
        *,
        cycle_s: int | None = None,
        offset_s: int | None = None,
        splits_s: Mapping[int, int] | None = None,
        sequence_number: int | None = None,
    ) -> None:
        """Program a pattern like the file's, with splits and offset scaled to the cycle unless they are given."""
        cabinet, table = self._unit.cabinet, self.pattern(number).split_number
        cycle_s = cabinet.cycle_s if cycle_s is None else cycle_s
        splits_s = splits_s or self._scaled_splits_s(cycle_s)
        settings: list[Setting] = [
            (o.CYCLE_TIME, (number,), cycle_s),
            (o.OFFSET_TIME, (number,), cabinet.offset_s * cycle_s // cabinet.cycle_s if offset_s is None else offset_s),
            (o.SEQUENCE_NUMBER, (number,), 1 if sequence_number is None else sequence_number),
            *((o.SPLIT_COORD_PHASE, (table, phase), 1) for phase in cabinet.coordinated_phases),
        ]
        self.enter(settings + [(o.SPLIT_TIME, (table, phase), split_s) for phase, split_s in splits_s.items()])

    def edit_sequence(self, row: int, rings: Sequence[Sequence[int]]) -> None:
        """Give each ring's phases in running order, as in `[[2, 1, 3, 4], [5, 6, 7, 8]]`."""
        self.enter((o.SEQUENCE_DATA, (row, ring), bytes(order)) for ring, order in enumerate(rings, start=1))

    def set_schedule(self, entries: Sequence[Entry], keep: bool = False) -> None:
        """Replace the schedule, or with `keep` add to it. Each pattern called takes one action."""
        self._unit.advance()
        actions = dict(self._unit.schedule.actions) if keep else {}
        patterns = {action: self._database.number(o.ACTION_PATTERN, action) for action in range(1, o.ACTIONS + 1)}
        for entry in entries:
            unused = [action for action, pattern in patterns.items() if not pattern and action not in actions.values()]
            fitting = [action for action, pattern in patterns.items() if pattern == entry.pattern] + unused
            if not fitting:
                raise ValueError(f"a schedule can call only {o.ACTIONS} different patterns")
            patterns[fitting[0]] = entry.pattern
            actions.update(dict.fromkeys(entry.starts_ms(), fitting[0]))
        self._unit.schedule = schedule = Schedule(actions)
        self._database.revision += 1  # day plans are part of the database, though no object here shows them
        if not entries and not keep:
            patterns[1] = 1
        used = set(schedule.actions.values())
        self.enter((o.ACTION_PATTERN, (action,), pattern * (action in used)) for action, pattern in patterns.items())

    def _scaled_splits_s(self, cycle_s: int) -> dict[int, int]:
        database, cabinet = self._database, self._unit.cabinet
        least_s = {phase: math.ceil(least_split_ms(database, phase, None) / 1000) for phase in cabinet.phases}
        wanted_s = {number: phase.split_s for number, phase in cabinet.phases.items()}
        splits_s = whole_splits(cycle_s, cabinet.rings, wanted_s, least_s)
        if splits_s is None:
            raise ValueError(f"a cycle of {cycle_s} s is too short for the minimum greens and clearances")
        return splits_s

    def dwell_phases(self, phases: Iterable[int] | None) -> tuple[int, ...]:
        """A phase or 0 for each ring. By default, the last phases of the last barrier group."""
        groups = barrier_groups(self._database, self._unit.cabinet, 1)
        if phases is None:
            return tuple(order[-1] if order else 0 for order in groups[-1])
        wanted = set(phases)
        for group in groups:
            by_ring = tuple(max(wanted.intersection(order), default=0) for order in group)
            if wanted <= set(by_ring):
                return by_ring
        raise ValueError(f"phases {sorted(wanted)} cannot be green together")
