"""Where in a controller a target goes, and what has to be written to put it there. Pure."""

from dataclasses import dataclass, replace

from greenband.control.policy.deployment import Target
from greenband.control.policy.members import Member
from greenband.control.policy.tables.patterns import UnfitError
from greenband.timing.rings import orders
from greenband_drivers.points import Item, Point, Value
from greenband_drivers.records import Pattern, SequenceRow, Tables
from greenband_drivers.writing import pattern_values


@dataclass(frozen=True)
class Staging:
    spare: int
    split_number: int
    pattern: Pattern
    row: SequenceRow | None  # to be written first, since no row holds the order yet
    changes: dict[Point, Value]  # all that differs from what the controller held when last read

    def applied_to(self, tables: Tables) -> Tables:
        return replace(
            tables,
            patterns={**tables.patterns, self.spare: self.pattern},
            sequence_numbers={**tables.sequence_numbers, self.spare: self.pattern.sequence},
            sequences={**tables.sequences, self.pattern.sequence: self.row} if self.row else tables.sequences,
        )


def staging_for(member: Member, target: Target) -> Staging:
    """Raises UnfitError, rather than have the controller accept timing that would send it free."""
    database, status = member.reading.database, member.reading.status
    assert database and status
    tables, setting, base = database.tables, target.setting, target.source(member)
    if base is None:
        raise UnfitError("no longer holds the timing that the plan was made for")
    timing = database.timing(base)
    if setting.offset_s % 1 or not 0 <= setting.offset_s < tables.patterns[base].cycle_s:
        raise UnfitError(f"cannot take an offset of {setting.offset_s:g} s")
    if setting.rings not in orders(timing.rings, timing.swappable):
        raise UnfitError("may not run its phases in the plan's order")

    spares = sorted(database.signal.spare_patterns, key=lambda spare: spare != status.commanded)
    for spare in spares:
        if database.holds(spare, base, setting):
            return Staging(spare, tables.split_numbers[spare], tables.patterns[spare], None, {})
    busy = {status.running, status.commanded}
    idle = [spare for spare in spares if spare not in busy]
    if not idle:
        raise UnfitError("has both of its spare patterns in use")

    row_data = None
    if (row := database.row_holding(base, setting.rings)) is None:
        in_use = {tables.sequence_numbers.get(number) for number in busy}
        row = next((number for number in database.spare_rows if number not in in_use), None)
        row_data = database.row_for(base, setting.rings)
    if row is None:
        raise UnfitError("has no spare sequence row for the plan's order")
    pattern = database.copy_of(base, setting, row)

    def into(spare: int) -> Staging:
        table = tables.split_numbers[spare]
        held = pattern_values(spare, table, tables.patterns[spare])
        changes = {Point(Item.SEQUENCE, (row, ring)): data for ring, data in enumerate(row_data or (), start=1)}
        wanted = pattern_values(spare, table, pattern).items()
        return Staging(spare, table, pattern, row_data, changes | {p: v for p, v in wanted if held.get(p) != v})

    return min(map(into, idle), key=lambda staging: len(staging.changes))
