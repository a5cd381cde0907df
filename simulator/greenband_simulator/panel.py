"""The front panel: a technician's changes, which go straight into the tables whatever transaction is open."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import cast, get_args

from greenband_simulator.cabinet import OffsetReference
from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.database import Database
from greenband_simulator.rounding import nearest, whole_splits
from greenband_simulator.unit.patterns import least_split_ms
from greenband_simulator.unit.programming import held_splits
from greenband_simulator.unit.schedule import Entry, Schedule
from greenband_simulator.unit.sequences import barrier_groups, enabled_phases, verify
from greenband_simulator.unit.unit import Unit

Setting = tuple[o.Object, tuple[int, ...], o.Stored]

MOST_TIMING_PLANS = 255
_SPLIT_COLUMNS = (o.SPLIT_TIME, o.SPLIT_MODE, o.SPLIT_COORD_PHASE, o.SPLIT_OPTIONS)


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


def _check_exists(what: str, number: int, most: int) -> None:
    if not 1 <= number <= most:
        raise ValueError(f"there is no {what} {number}; they run from 1 to {most}")


class Panel:
    """Every method raises ValueError, and changes nothing, for a value that the tables cannot hold."""

    def __init__(self, unit: Unit) -> None:
        self._unit, self._database = unit, unit.database

    def pattern(self, number: int) -> Pattern:
        _check_exists("pattern", number, self._database.sizes.patterns)
        self._unit.advance()
        database = self._database
        table, row = database.number(o.SPLIT_NUMBER, number), database.row_of(number)
        cycle_s, whole = database.number(o.CYCLE_TIME, number), database.has_rows_of(number)
        phases = enabled_phases(database) if whole else {}
        unit_s = cycle_s / 100 if database.quirks.splits_in_percent and cycle_s else 1
        return Pattern(
            cycle_s,
            database.number(o.OFFSET_TIME, number),
            table,
            database.number(o.SEQUENCE_NUMBER, number),
            {phase: nearest(database.number(o.SPLIT_TIME, table, phase) * unit_s) for phase in phases},
            frozenset(phase for phase in phases if database.number(o.SPLIT_COORD_PHASE, table, phase)),
            frozenset(phase for phase in phases if database.number(o.SPLIT_MODE, table, phase) == o.OMITTED),
            tuple(tuple(filter(None, order)) for order in database.sequence(row)) if whole else (),
        )

    def check(self, settings: Iterable[Setting]) -> None:
        """Raise ValueError unless the tables can hold every one of these."""
        for column, index, value in settings:
            stored = column.access in (o.Access.DATABASE, o.Access.TRANSACTION) or column is o.SPLIT_NUMBER
            if not stored or not self._database.accepts(column.at(*index), value):
                raise ValueError(f"{'.'.join([column.name, *map(str, index)])} cannot be set to {value!r}")

    def enter(self, settings: Iterable[Setting]) -> None:
        self._unit.advance()
        settings = list(settings)
        self.check(settings)
        changes = {column.at(*index): value for column, index, value in settings}
        if any(column.access is o.Access.TRANSACTION for column, _, _ in settings):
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
        before = self.pattern(number)
        table, new_cycle_s = before.split_number, before.cycle_s if cycle_s is None else cycle_s
        splits = held_splits(self._database.running(number), self._unit.cabinet, new_cycle_s, splits_s or {})
        given = {o.CYCLE_TIME: cycle_s, o.OFFSET_TIME: offset_s, o.SEQUENCE_NUMBER: sequence_number}
        settings: list[Setting] = [(column, (number,), value) for column, value in given.items() if value is not None]
        settings += [(o.SPLIT_TIME, (table, phase), split) for phase, split in splits.items()]
        self.enter([*settings, *((o.SPLIT_MODE, (table, phase), o.OMITTED) for phase in omitted_phases)])

    def add_pattern(
        self,
        number: int,
        *,
        cycle_s: int | None = None,
        offset_s: int | None = None,
        splits_s: Mapping[int, int] | None = None,
        sequence_number: int | None = None,
        split_number: int | None = None,
    ) -> None:
        """Program a pattern like the file's, with splits and offset scaled to the cycle unless they are given."""
        cabinet, before, database = self._unit.cabinet, self.pattern(number), self._database.running(number)
        table = before.split_number if split_number is None else split_number
        parked = database.quirks.unused_share_splits or number > database.sizes.split_tables
        if split_number is None and parked and not before.cycle_s:
            table = self._own_tables([number])[number]
        if sequence_number is None:
            sequence_number = 0 if database.quirks.sequence_zero else database.own_row
        cycle_s = cabinet.cycle_s if cycle_s is None else cycle_s
        splits = held_splits(database, cabinet, cycle_s, splits_s or self._scaled_splits_s(database, cycle_s))
        settings: list[Setting] = [
            (o.SPLIT_NUMBER, (number,), table),
            (o.CYCLE_TIME, (number,), cycle_s),
            (o.OFFSET_TIME, (number,), cabinet.offset_s * cycle_s // cabinet.cycle_s if offset_s is None else offset_s),
            (o.SEQUENCE_NUMBER, (number,), sequence_number),
            *((o.SPLIT_COORD_PHASE, (table, phase), 1) for phase in cabinet.coordinated_phases),
        ]
        self.enter(settings + [(o.SPLIT_TIME, (table, phase), split) for phase, split in splits.items()])

    def free_split_tables(self, *patterns: int) -> None:
        """Give each pattern a split table that no other uses, holding what its present one does."""
        database = self._database
        old_tables = {pattern: self.pattern(pattern).split_number for pattern in patterns}
        settings: list[Setting] = []
        for pattern, table in self._own_tables(patterns).items():
            settings.append((o.SPLIT_NUMBER, (pattern,), table))
            for column, phase in product(_SPLIT_COLUMNS, range(1, database.max_phases + 1)):
                held = database.values.get(column.at(old_tables[pattern], phase), column.default)
                settings.append((column, (table, phase), cast(int, held)))
        self.enter(settings)

    def _own_tables(self, patterns: Sequence[int]) -> dict[int, int]:
        """For each pattern, its table if no other has it; or else the one of its number, or the last that is unused."""
        database = self._database
        tables = {n: database.number(o.SPLIT_NUMBER, n) for n in range(1, database.sizes.patterns + 1)}
        for pattern in patterns:
            run = database.run_of(pattern)
            taken = {table for other, table in tables.items() if other not in run}
            unused = set(range(1, database.sizes.split_tables + 1)) - taken
            if not unused:
                raise ValueError(
                    f"none of the {database.sizes.split_tables} split tables is left for pattern {pattern}"
                )
            tables |= dict.fromkeys(run, next(n for n in (tables[pattern], pattern, max(unused)) if n in unused))
        return {pattern: tables[pattern] for pattern in patterns}

    def set_hidden(
        self, pattern: int, offset_reference: OffsetReference | None = None, timing_plan: int | None = None
    ) -> None:
        """Change what a pattern holds outside NTCIP. Only what is given changes."""
        _check_exists("pattern", pattern, self._database.sizes.patterns)
        if offset_reference not in (None, *get_args(OffsetReference)):
            raise ValueError(f"an offset reference is one of {', '.join(get_args(OffsetReference))}")
        self._unit.advance()
        hidden = self._database.hidden
        if timing_plan is not None:
            _check_exists("timing plan", timing_plan, MOST_TIMING_PLANS)
            hidden.plan_numbers[pattern] = timing_plan
        if offset_reference is not None:
            hidden.offset_references[pattern] = offset_reference
        self._unit.review_hidden()

    def add_timing_plan(
        self, number: int, yellow_s: Mapping[int, float] | None = None, red_s: Mapping[int, float] | None = None
    ) -> None:
        """Program a timing plan with these clearances, by phase. In all else it follows plan 1, the phase table."""
        _check_exists("timing plan", number, MOST_TIMING_PLANS)
        if number == 1:
            raise ValueError("timing plan 1 is the phase table; other plans start at 2")
        given = {o.YELLOW_CHANGE: yellow_s or {}, o.RED_CLEAR: red_s or {}}
        tenths = [
            (column, (phase,), nearest(s * 10)) for column, times_s in given.items() for phase, s in times_s.items()
        ]
        self.check(tenths)
        self._unit.advance()
        self._database.hidden.plans[number] = {column.at(*index): value for column, index, value in tenths}
        self._unit.review_hidden()

    def select_sequence(self, row: int) -> None:
        """Choose the row that sequence number 0 stands for, as an input or an action plan would."""
        _check_exists("sequence row", row, self._database.sizes.sequences)
        self._unit.advance()
        barrier_groups(self._database, self._unit.cabinet, row)
        self._database.hidden.sequence_row = row
        self._unit.review_hidden()

    def edit_sequence(self, row: int, rings: Sequence[Sequence[int]]) -> None:
        """Give each ring's phases in running order, as in `[[2, 1, 3, 4], [5, 6, 7, 8]]`."""
        self.enter((o.SEQUENCE_DATA, (row, ring), bytes(order)) for ring, order in enumerate(rings, start=1))

    def set_schedule(self, entries: Sequence[Entry], keep: bool = False) -> None:
        """Replace the schedule, or with `keep` add to it. Each pattern called takes one action.

        Actions that fall out of use are cleared. Those that no day plan used before are left as they are.
        """
        self._unit.advance()
        database, old = self._database, self._unit.schedule
        actions = dict(old.actions) if keep else {}
        dated = {day: dict(events) for day, events in old.dated.items() if keep}
        patterns = {
            action: database.number(o.ACTION_PATTERN, action) for action in range(1, database.sizes.actions + 1)
        }
        touched = old.in_use
        for entry in entries:
            in_use = {action for events in (actions, *dated.values()) for action in events.values()}
            idle = [action for action in patterns if action not in in_use]
            fitting = [action for action, pattern in patterns.items() if pattern == entry.pattern]
            fitting += [action for action in idle if not patterns[action]] + [a for a in idle if a in touched]
            if not fitting:
                raise ValueError(f"a schedule can call only {database.sizes.actions} different patterns")
            patterns[fitting[0]] = entry.pattern
            touched.add(fitting[0])
            for day in entry.dates:
                dated.setdefault(day, {})[entry.in_day_ms] = fitting[0]
            actions.update(dict.fromkeys(entry.starts_ms(), fitting[0]))
        if not actions and not keep and not dated:
            patterns[1] = 1
        if dated and not actions:
            raise ValueError("a schedule needs an entry without dates, for the other days")
        self._unit.set_schedule(schedule := Schedule(actions, dated))
        database.revision += 1
        dropped = touched - schedule.in_use
        self.enter(
            (o.ACTION_PATTERN, (action,), pattern * (action not in dropped)) for action, pattern in patterns.items()
        )

    def _scaled_splits_s(self, database: Database, cycle_s: int) -> dict[int, int]:
        cabinet = self._unit.cabinet
        least_s = {phase: math.ceil(least_split_ms(database, phase, None) / 1000) for phase in cabinet.phases}
        wanted_s = {number: phase.split_s for number, phase in cabinet.phases.items()}
        splits_s = whole_splits(cycle_s, cabinet.rings, wanted_s, least_s)
        if splits_s is None:
            raise ValueError(f"a cycle of {cycle_s} s is too short for the minimum greens and clearances")
        return splits_s

    def dwell_phases(self, phases: Iterable[int] | None) -> tuple[int, ...]:
        """A phase or 0 for each ring. By default, the last phases of the last barrier group."""
        groups = barrier_groups(self._database, self._unit.cabinet, self._database.hidden.sequence_row)
        if phases is None:
            return tuple(order[-1] if order else 0 for order in groups[-1])
        wanted = set(phases)
        for group in groups:
            by_ring = tuple(max(wanted.intersection(order), default=0) for order in group)
            if wanted <= set(by_ring):
                return by_ring
        raise ValueError(f"phases {sorted(wanted)} cannot be green together")
