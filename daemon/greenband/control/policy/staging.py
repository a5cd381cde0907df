"""Which spare a signal's part of a plan goes in, and what has to be written to put it there."""

from dataclasses import dataclass, replace

from greenband.control.policy.controllers import Controller, SavedSpare, why_no_writes
from greenband.control.policy.tables import Database, pattern_edits
from greenband.site.model import Site
from greenband.site.own_timing import UnfitError
from greenband.timing.bands import Setting
from greenband.timing.rings import orders
from greenband_drivers.points import Item, Point, Value
from greenband_drivers.records import STANDBY, Pattern, SequenceRow, Tables
from greenband_drivers.writing import pattern_values


@dataclass(frozen=True)
class Staging:
    spare: int
    split_number: int
    pattern: Pattern
    row: SequenceRow | None  # to be written first, since no row holds the order yet
    changes: dict[Point, Value]  # all that differs from what the controller held when last read
    in_transaction: bool = False  # the pattern too, and not only the row

    def applied_to(self, tables: Tables) -> Tables:
        return replace(
            tables,
            patterns={**tables.patterns, self.spare: self.pattern},
            sequence_numbers={**tables.sequence_numbers, self.spare: self.pattern.sequence},
            sequences={**tables.sequences, self.pattern.sequence: self.row} if self.row else tables.sequences,
        )


def staging_for(controller: Controller, base: int | None, setting: Setting) -> Staging:
    """A copy of the base pattern. Raises UnfitError, since the controller would accept bad timing and go free."""
    database, status = controller.reading.database, controller.reading.status
    assert database and status
    tables = database.tables
    if base is None:
        raise UnfitError("no longer holds the timing that the plan was made for")
    timing = database.timing(base)
    if setting.offset_s % 1 or not 0 <= setting.offset_s < tables.patterns[base].cycle_s:
        raise UnfitError(f"cannot take an offset of {setting.offset_s:g} s")
    if setting.rings not in orders(timing.rings, timing.swappable):
        raise UnfitError("may not run its phases in the plan's order")

    spares = sorted(database.signal.spares_for(base), key=lambda spare: spare != status.commanded)
    for spare in spares:
        if database.holds(spare, base, setting):
            return Staging(spare, tables.split_numbers[spare], tables.patterns[spare], None, {})
    busy = {status.running, status.commanded}
    idle = [spare for spare in spares if spare not in busy]
    if not idle:
        raise UnfitError("has both of its spare patterns in use" if spares else f"has no spares for pattern {base}")

    row_data = None
    if (row := database.row_holding(base, setting.rings)) is None:
        in_use = {tables.sequence_numbers.get(number) for number in busy}
        row = next((number for number in database.spare_rows if number not in in_use), None)
        row_data = database.row_for(base, setting.rings)
    if row is None:
        raise UnfitError("has no spare sequence row for the plan's order")
    pattern = replace(tables.patterns[base], offset_s=int(setting.offset_s), sequence=row)

    def preference(staging: Staging) -> tuple[bool, int]:
        """Event logs know a plan by its number, so another base pattern's copy is the last to be overwritten."""
        is_anothers = tables.patterns[staging.spare].cycle_s and not database.same_timing(staging.spare, base)
        return bool(is_anothers), len(staging.changes)

    return min((staging_into(controller, spare, pattern, row_data) for spare in idle), key=preference)


def is_switching(controller: Controller) -> bool:
    """It runs one spare and is commanded to the other, so neither may be written."""
    status, database = controller.reading.status, controller.reading.database
    in_use = {status.running, status.commanded} if status else set()
    return bool(database and len(in_use) == 2 and in_use <= database.signal.spares)


def overwritten_timing(database: Database, staging: Staging, utc_s: float) -> list[SavedSpare]:
    """The timing in each spare that this staging changes, be it only through a sequence row that they share."""
    tables = database.tables
    changed = {number: tables.patterns[number] for number in pattern_edits(tables, staging.applied_to(tables))}
    return [
        SavedSpare(utc_s, number, pattern, tables.sequences.get(pattern.sequence, ()))
        for number, pattern in changed.items()
        if pattern.cycle_s
    ]


def next_restoring(controller: Controller, site: Site) -> Staging | None:
    """What gives an idle spare the timing that it held before Greenband wrote over it."""
    reading, record = controller.reading, controller.record
    status, database = reading.status, reading.database
    if not (status and database) or reading.error or reading.stale or why_no_writes(status, site):
        return None
    tables, idle = database.tables, database.signal.spares - {status.running, status.commanded}
    latest = {each.spare: each for each in record.saved_spares if each.spare in idle & record.written}
    for spare, saved in latest.items():
        number = saved.pattern.sequence
        row = saved.row if number in database.spare_rows and tables.sequences[number] != saved.row else None
        if status.commanded == STANDBY and (staging := staging_into(controller, spare, saved.pattern, row)).changes:
            return staging
    return None


def staging_into(controller: Controller, spare: int, pattern: Pattern, row: SequenceRow | None) -> Staging:
    assert controller.reading.database
    tables = controller.reading.database.tables
    table = tables.split_numbers[spare]
    held, wanted = pattern_values(spare, table, tables.patterns[spare]), pattern_values(spare, table, pattern)
    changes: dict[Point, Value] = {
        Point(Item.SEQUENCE, (pattern.sequence, ring)): data for ring, data in enumerate(row or (), start=1)
    }
    changes |= {point: value for point, value in wanted.items() if held.get(point) != value}
    return Staging(spare, table, pattern, row, changes, controller.record.needs_transaction)
