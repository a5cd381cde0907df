"""A controller's tables as read: which pattern is a copy of which, what may serve as a spare, and what was edited."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import combinations

from greenband.site.controllers import SiteSignal
from greenband.site.group_settings import digest_of
from greenband.site.own_timing import UnfitError, reference_of, timing_of
from greenband.timing.bands import Setting
from greenband.timing.fields import Rings
from greenband.timing.problem import Signal
from greenband.timing.rings import Pair, orders
from greenband_drivers.points import Item
from greenband_drivers.records import FLASH, FREE, STANDBY, Pattern, SequenceRow, Tables

_STAGED_ITEMS = frozenset({Item.COMMAND, Item.CYCLE, Item.OFFSET, Item.SPLIT})
_ROW_ITEMS = frozenset({Item.SEQUENCE, Item.SEQUENCE_NUMBER, Item.TRANSACTION})
Values = Mapping[str, str]  # each setting's name, and its value with its unit


def pattern_name(number: int) -> str:
    """Three of the numbers that a controller uses for patterns are not patterns."""
    return {STANDBY: "its own plans", FREE: "free running", FLASH: "flash"}.get(number, f"pattern {number}")


class Database:
    def __init__(
        self, signal: SiteSignal, tables: Tables, read_only: frozenset[Item] = frozenset(), order: Rings | None = None
    ) -> None:
        """A pattern whose sequence number is 0 names no row. It is taken to run in `order`, or else as row 1."""
        self.signal, self.tables, self._read_only, self._seen_order = signal, tables, read_only, order
        self._rows = {**tables.sequences, 0: _reorder(tables.sequences.get(1, ()), order)}
        self._reordered: Database | None = None
        self._timings: dict[int, Signal | str] = {}
        self._stamps: dict[int, str] = {}

    def running_in(self, order: Rings) -> "Database":
        if self._reordered is None or self._reordered._seen_order != order:
            self._reordered = Database(self.signal, self.tables, self._read_only, order)
        return self._reordered

    def timing(self, number: int) -> Signal:
        """Raises UnfitError unless the pattern holds valid coordinated timing."""
        if number not in self._timings:
            try:
                self._timings[number] = timing_of(self.signal, replace(self.tables, sequences=self._rows), number)
            except UnfitError as error:
                self._timings[number] = str(error)
        if isinstance(timing := self._timings[number], str):
            raise UnfitError(timing)
        return timing

    def timing_or_none(self, number: int | None) -> Signal | None:
        try:
            return self.timing(number) if number else None
        except UnfitError:
            return None

    def stamp(self, number: int) -> str:
        """Identifies all that a copy takes from a pattern, so that a copy can be told to be out of date."""
        if number not in self._stamps:
            pattern = self.tables.patterns.get(number)
            parts = [_content(pattern), self._order(pattern.sequence)] if pattern else []
            if (reference := reference_of(self.signal, self.tables, number)) != self.signal.offset_reference:
                parts.append(reference)  # the same offset would put its greens elsewhere
            self._stamps[number] = digest_of(*parts) if pattern else ""
        return self._stamps[number]

    def same_timing(self, one: int, other: int) -> bool:
        """Whether two patterns differ at most in their offset and order."""
        return _content(self.tables.patterns[one]) == _content(self.tables.patterns[other])

    def holds(self, number: int, base: int, setting: Setting) -> bool:
        """Whether a pattern is a copy of the base pattern, with this offset and order."""
        pattern, original = self.tables.patterns.get(number), self.tables.patterns.get(base)
        return (
            pattern is not None
            and original is not None
            and (pattern.offset_s, _content(pattern)) == (setting.offset_s, _content(original))
            and self._order(pattern.sequence) == self._enabled(self.row_for(base, setting.rings))
        )

    def row_for(self, base: int, rings: Rings) -> SequenceRow:
        """The base pattern's own sequence row, byte for byte, but for the pairs that `rings` reverses."""
        return _reorder(self._rows[self.tables.patterns[base].sequence], rings)

    def row_holding(self, base: int, rings: Rings) -> int | None:
        """A sequence row with this content: the base pattern's if it will do, then any other of the agency's."""
        wanted, own = self._enabled(self.row_for(base, rings)), self.tables.patterns[base].sequence
        usable = (own,) if Item.SEQUENCE_NUMBER in self._read_only else (own, *self.tables.sequences)
        rows = [number for number in usable if self._order(number) == wanted]
        return min(rows, key=lambda number: (number != own, number in self.signal.spare_sequences), default=None)

    def swappable(self, base: int, can_write_rows: bool) -> tuple[Pair, ...]:
        """The declared pairs that can really be swapped: every order must have a row, or a spare row to go in."""
        timing = self.timing(base)
        has_two_rows = len(self.spare_rows) > 1  # one may be running while the other is written
        if can_write_rows and has_two_rows and not self._read_only & _ROW_ITEMS:
            return timing.swappable
        for size in range(len(timing.swappable), 0, -1):
            for pairs in combinations(timing.swappable, size):
                if all(self.row_holding(base, rings) for rings in orders(timing.rings, pairs)):
                    return pairs
        return ()

    @cached_property
    def spare_rows(self) -> list[int]:
        """The declared spare sequence rows that exist and that none of the agency's patterns uses."""
        numbers = self.tables.sequence_numbers
        taken = {row for number, row in numbers.items() if number not in self.signal.spares}
        taken |= {1} if 0 in numbers.values() else set()  # which such a pattern runs, unless something else chooses
        return [row for row in self.signal.spare_sequences if row in self.tables.sequences and row not in taken]

    @cached_property
    def control_faults(self) -> list[str]:
        """Why the controller must not be commanded, whatever it is doing."""
        found = [] if self.signal.spares else ["has no spare_patterns in the site file"]
        if self.tables.lease_fault:
            found.append(self.tables.lease_fault)
        if locked := sorted(self._read_only & _STAGED_ITEMS):
            found.append(f"has a register map that makes {locked[0]} read-only")
        objections = ((number, self.objection(number)) for number in sorted(self.signal.spares))
        return found + [f"cannot lend pattern {number} as a spare: {why}" for number, why in objections if why]

    def objection(self, number: int) -> str | None:
        """Why a pattern cannot serve as a spare."""
        tables = self.tables
        if number not in tables.split_numbers:
            return f"it has only {len(tables.split_numbers)} patterns"
        if tables.shares_rows:
            return (
                "its patterns come in runs that share one cycle and one split table (patternTableType is offset3 or "
                "offset5), so none can hold a copy. Set it to hold a cycle and splits for each pattern"
            )
        if number in self.scheduled_patterns:
            return "its own schedule calls it"
        if action := tables.action_naming(number):
            return f"its action {action} names it. If nothing uses that action, set its pattern to 0"
        table = tables.split_numbers[number]
        sharers = [other for other, its in tables.split_numbers.items() if its == table and other != number]
        if not sharers:
            return None
        unused = set(range(1, (tables.split_tables or 0) + 1)) - set(tables.split_numbers.values())
        such_as = f", such as {' or '.join(map(str, sorted(unused)[:-3:-1]))}" if unused else ""
        remedy = f"At the controller, give each spare a table of its own{such_as}"
        return f"pattern {sharers[0]} uses its split table too. {remedy}"

    @cached_property
    def scheduled_patterns(self) -> set[int]:
        return self.tables.scheduled_patterns

    def _order(self, row: int) -> list[list[int]]:
        return self._enabled(self._rows.get(row, ()))

    def _enabled(self, row: SequenceRow) -> list[list[int]]:
        return [[phase for phase in data if phase in self.tables.phases] for data in row]


def _reorder(row: SequenceRow, rings: Rings | None) -> SequenceRow:
    """The row with each pair of `rings` in that order."""
    for first, second in (group for ring in rings or () for group in ring if len(group) == 2):
        exchange = bytes.maketrans(bytes((first, second)), bytes((second, first)))
        row = tuple(data.translate(exchange) if 0 <= data.find(second) < data.find(first) else data for data in row)
    return row


def _content(pattern: Pattern) -> tuple[object, ...]:
    splits = [
        (phase, split.time_s, split.mode, split.coordinated, split.options) for phase, split in pattern.splits.items()
    ]
    return pattern.cycle_s, splits, sorted(pattern.extras.items())


def pattern_settings(pattern: Pattern, row: SequenceRow) -> Values:
    rings = (" ".join(str(phase) for phase in ring if phase in pattern.splits) for ring in row)
    coordinated = " ".join(str(phase) for phase, split in pattern.splits.items() if split.coordinated)
    return {
        "cycle": f"{pattern.cycle_s} s",
        "offset": f"{pattern.offset_s} s",
        "sequence": " / ".join(rings),
        "coordinated phases": coordinated or "none",
        **{f"split of phase {phase}": f"{split.time_s} s" for phase, split in pattern.splits.items()},
        **{f"split mode of phase {phase}": str(split.mode) for phase, split in pattern.splits.items()},
        **{f"split options of phase {n}": str(split.options) for n, split in pattern.splits.items() if split.options},
        **{str(item): str(value) for item, value in pattern.extras.items()},
    }


def pattern_edits(old: Tables, new: Tables) -> dict[int, str]:
    """For each pattern that both readings hold and that differs, how."""
    edits = {}
    for number in sorted(old.patterns.keys() & new.patterns.keys()):
        was, now = _pattern_and_row(old, number), _pattern_and_row(new, number)
        if was != now and (text := _differences(pattern_settings(*was), pattern_settings(*now))):
            edits[number] = text
    return edits


def other_edits(old: Tables, new: Tables) -> str:
    """To the phases, the schedule and the unit's settings."""
    return _differences(dict(_settings(old)), dict(_settings(new)))


def _pattern_and_row(tables: Tables, number: int) -> tuple[Pattern, SequenceRow]:
    pattern = tables.patterns[number]
    return pattern, tables.sequences.get(pattern.sequence, ())


def _settings(tables: Tables) -> Iterator[tuple[str, str]]:
    yield tables.backup_timer, f"{tables.backup_s} s"
    yield "timebaseAscPatternSync", str(tables.sync_minute)
    yield "coordForceMode", str(tables.actuation.force_mode)
    for action, number in tables.actions.items():
        if number:
            yield f"schedule action {action}", pattern_name(number)
    for number, row in tables.phases.items():
        times_s = {"yellow": row.yellow_s, "all-red": row.red_s, "minimum green": row.min_green_s, "walk": row.walk_s}
        times_s["pedestrian clearance"] = row.crossing_s - row.walk_s
        yield from ((f"{name} of phase {number}", f"{time_s:g} s") for name, time_s in times_s.items())
        yield f"ring of phase {number}", str(row.ring)
        yield f"pedestrian recall of phase {number}", "on" if row.always_walks else "off"
    for number, actuated in tables.actuation.phases.items():
        yield f"passage of phase {number}", f"{actuated.passage_s:g} s"
        yield f"maximum green of phase {number}", "none" if actuated.maximum_s is None else f"{actuated.maximum_s} s"
        yield f"recall of phase {number}", "max" if actuated.max_recall else "min" if actuated.min_recall else "none"


def _differences(old: Values, new: Values) -> str:
    changed = (name for name in {**old, **new} if old.get(name) != new.get(name))
    return ", ".join(f"{name} from {old.get(name, 'none')} to {new.get(name, 'none')}" for name in changed)
