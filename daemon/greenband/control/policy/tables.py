"""A controller's tables as read: each pattern as signal timing, what may serve as a spare, and what was edited."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import combinations

from pydantic import ValidationError

from greenband.control.lamps.references import safe_pairs
from greenband.files.documents import faults
from greenband.site.controllers import SiteSignal
from greenband.site.group_settings import digest_of
from greenband.timing.actuation import MAX_EXTENSION_S, ActuatedPhase, Actuation, Crossing, Recall
from greenband.timing.bands import Setting
from greenband.timing.fields import Rings
from greenband.timing.problem import Signal
from greenband.timing.rings import Pair, distinct_pairs, orders, phases_of
from greenband_drivers.points import Item
from greenband_drivers.records import (
    FLASH,
    FLOATING,
    FREE,
    MAX_RECALL_MODES,
    MIN_RECALL_MODES,
    OMITTED,
    PED_RECALL_MODES,
    STANDBY,
    Pattern,
    PhaseRow,
    SequenceRow,
    Split,
    Tables,
)

_MOST_S = 255  # that NTCIP holds
_STAGED_ITEMS = frozenset({Item.COMMAND, Item.CYCLE, Item.OFFSET, Item.SPLIT})
_ROW_ITEMS = frozenset({Item.SEQUENCE, Item.SEQUENCE_NUMBER, Item.TRANSACTION})
Values = Mapping[str, str]  # each setting's name, and its value with its unit


class UnfitError(Exception):
    """The controller holds something that Greenband cannot work with. The message follows the controller's name."""


def pattern_name(number: int) -> str:
    """Three of the numbers that a controller uses for patterns are not patterns."""
    return {STANDBY: "its own plans", FREE: "free running", FLASH: "flash"}.get(number, f"pattern {number}")


def timing_of(signal: SiteSignal, tables: Tables, number: int) -> Signal:
    """A pattern as the controller would run it. Raises UnfitError if it could not, or not as the site says."""
    pattern = tables.patterns.get(number)
    if pattern is None or not pattern.cycle_s:
        raise UnfitError(f"has no coordinated timing in pattern {number}")
    served = [n for n, split in pattern.splits.items() if split.mode != OMITTED]
    coordinated = [n for n in served if pattern.splits[n].coordinated]
    if not coordinated:
        raise UnfitError(f"has no coordinated phase in pattern {number}")
    if unserved := [phase for phase in served if not pattern.splits[phase].time_s]:
        raise UnfitError(
            f"has invalid timing in pattern {number}: phase {unserved[0]} has a split of 0 s but is not omitted, on "
            "which a controller may go free. Set its split mode to omitted"
        )
    _check_layout(signal, tables, served)
    rings = _running_order(signal, tables, pattern.sequence, served)
    _check_units(number, pattern, rings)
    _check_minimums(tables, number, served)
    splits_s, rigid = _fill_splits(number, pattern, rings, coordinated)
    rigid |= _partly_concurrent(tables, rings)
    rigid |= set(served) if pattern.sequence == 0 else set()  # something else chooses its order
    pairs = [sorted(group) for ring in rings for group in ring if not rigid & set(group)]
    rows = tables.phases
    data = {
        "id": signal.id,
        "name": signal.name,
        "x_m": signal.x_m,
        "y_m": signal.y_m,
        "offset_s": pattern.offset_s,
        "offset_reference": reference_of(signal, tables, number),
        "coordinated_phases": coordinated,
        "rings": rings,
        "swappable": [pair for pair in distinct_pairs(signal.swappable) if list(pair) in pairs],
        "phases": {n: {"split_s": splits_s[n], "yellow_s": rows[n].yellow_s, "red_s": rows[n].red_s} for n in served},
        "actuation": actuation_of(tables, pattern, served),
        "crossings": crossings_of(signal, tables, served),
        "cycle_s": pattern.cycle_s,
    }
    try:
        timing = Signal.model_validate(data)
        timing.check_cycle(pattern.cycle_s)
    except ValueError as error:
        cause = faults(Signal, data, error)[0] if isinstance(error, ValidationError) else error
        raise UnfitError(f"has invalid timing in pattern {number}: {cause}") from None
    if signal.other_references and not tables.stated_reference(number):
        return timing.model_copy(update={"swappable": safe_pairs(timing, signal.other_references)})
    return timing


def reference_of(signal: SiteSignal, tables: Tables, number: int) -> str:
    """The offset reference of a pattern: as the controller states it, or else as the site does."""
    return tables.stated_reference(number) or signal.offset_reference


def _check_units(number: int, pattern: Pattern, rings: Rings) -> None:
    """Splits that fall short of the cycle are legal, so nothing else would show that these are not seconds."""
    barriers = zip(*rings, strict=True)
    total = sum(max(sum(pattern.splits[phase].time_s for phase in group) for group in groups) for groups in barriers)
    if total == 100 and pattern.cycle_s != 100:
        raise UnfitError(
            f"has splits that add up to 100 in the {pattern.cycle_s} s cycle of pattern {number}, so they seem to be "
            "in percent. Set the controller to seconds; or, if they are seconds, make them add up to the cycle"
        )


def _places(signal: SiteSignal) -> dict[int, tuple[int, int]]:
    """The ring, counted from 1, and the barrier group in which the site file puts each phase."""
    rings = enumerate(signal.rings, start=1)
    return {n: (ring, barrier) for ring, groups in rings for barrier, group in enumerate(groups) for n in group}


def _check_layout(signal: SiteSignal, tables: Tables, served: Collection[int]) -> None:
    """A mismatch may well mean that the address is another intersection's."""
    rows, places = tables.phases, _places(signal)
    if absent := places.keys() - rows.keys():
        raise UnfitError(f"does not have phase {min(absent)} enabled, though the site file's rings list it")
    if unknown := set(served) - places.keys():
        raise UnfitError(f"serves phase {min(unknown)}, which is not in the site file's rings")
    for phase, (ring, barrier) in places.items():
        if rows[phase].ring != ring:
            raise UnfitError(f"has phase {phase} in ring {rows[phase].ring}, but the site file in ring {ring}")
        concurrent = rows[phase].concurrent
        beside = {other for other, place in places.items() if place[0] != ring and place[1] == barrier}
        if concurrent is not None and (concurrent & places.keys() - beside or (beside and not beside & concurrent)):
            raise UnfitError(f"runs phase {phase} beside {sorted(concurrent)}, unlike the site file's barriers")


def _check_minimums(tables: Tables, number: int, served: Collection[int]) -> None:
    for phase in served:
        row, split = tables.phases[phase], tables.patterns[number].splits[phase]
        walks = row.always_walks or split.mode in PED_RECALL_MODES
        least_s = max(row.min_green_s, row.crossing_s * walks) + row.yellow_s + row.red_s
        if split.time_s < least_s - 1e-6:
            raise UnfitError(
                f"has invalid timing in pattern {number}: phase {phase} has a split of {split.time_s} s "
                f"but needs {least_s:g} s"
            )


def _running_order(signal: SiteSignal, tables: Tables, row: int, served: Collection[int]) -> Rings:
    places = _places(signal)
    lists = [[phase for phase in phases if phase in served] for phases in tables.sequences.get(row, ())]
    lists += [[]] * (len(signal.rings) - len(lists))
    visits = [list(dict.fromkeys(places[phase][1] for phase in phases)) for phases in lists]
    barriers = sorted({places[phase][1] for phase in served})
    barriers = next((visited for visited in visits if len(visited) == len(barriers)), barriers)
    rings = tuple(
        tuple(tuple(phase for phase in phases if places[phase] == (ring, b)) for b in barriers)
        for ring, phases in enumerate(lists[: len(signal.rings)], start=1)
    )
    in_order = phases_of(rings)
    if in_order != [phase for phases in lists for phase in phases] or sorted(in_order) != sorted(served):
        raise UnfitError(f"has sequence {row} as {lists}, which does not fit the site file's rings")
    return rings


def _partly_concurrent(tables: Tables, rings: Rings) -> set[int]:
    """The phases of any barrier group in which some may not run together, so that their order is no free choice."""
    rigid = set()
    for groups in zip(*rings, strict=True):
        phases = {phase for group in groups for phase in group}
        for group in groups:
            lists = (tables.phases[phase].concurrent for phase in group)
            if any(concurrent is not None and phases - set(group) - concurrent for concurrent in lists):
                rigid |= phases
    return rigid


def _fill_splits(
    number: int, pattern: Pattern, rings: Rings, coordinated: Collection[int]
) -> tuple[dict[int, int], set[int]]:
    """The splits once unused time has gone to the coordinated phases, or else to the last before the barrier.

    Also returns the phases whose length would change with their order.
    """
    splits_s = {phase: pattern.splits[phase].time_s for phase in phases_of(rings)}
    barriers = list(zip(*rings, strict=True))
    lengths_s = [max(sum(splits_s[phase] for phase in group) for group in groups) for groups in barriers]
    unused_s = pattern.cycle_s - sum(lengths_s)
    if unused_s < 0:
        raise UnfitError(
            f"has invalid timing in pattern {number}: its splits need {sum(lengths_s)} s of a {pattern.cycle_s} s cycle"
        )
    rigid: set[int] = set()
    for groups, length_s in zip(barriers, lengths_s, strict=True):
        if any(phase in coordinated for group in groups for phase in group):
            length_s, unused_s = length_s + unused_s, 0
        for group in filter(None, groups):
            takers = [phase for phase in group if phase in coordinated] or list(group)
            if extra_s := length_s - sum(splits_s[phase] for phase in group):
                splits_s[takers[-1]] += extra_s
                rigid.update(group if len(takers) > 1 else ())
    return splits_s, rigid


def actuation_of(tables: Tables, pattern: Pattern, served: Collection[int]) -> Actuation | None:
    """None if it is pretimed in this pattern, or does not say how it is actuated."""
    if not tables.actuation.phases:
        return None
    phases = {number: _actuated_phase(tables, number, pattern) for number in served}
    if all(_runs_whole_split(phase, tables.phases[number], pattern.splits[number]) for number, phase in phases.items()):
        return None
    return Actuation(
        force_offs="floating" if tables.actuation.force_mode == FLOATING else "fixed",
        phases={number: phase for number, phase in phases.items() if not _is_pretimed(phase)},
    )


def crossings_of(signal: SiteSignal, tables: Tables, served: Collection[int]) -> dict[int, Crossing]:
    rows = {number: tables.phases[number] for number in served}
    return {
        number: Crossing(
            walk_s=_within(row.walk_s, _MOST_S),
            dont_walk_s=_within(row.crossing_s - row.walk_s, _MOST_S),
            calls_ph=signal.pedestrian_calls_ph.get(number, 0.0),
        )
        for number, row in rows.items()
        if row.crossing_s
    }


def _actuated_phase(tables: Tables, number: int, pattern: Pattern) -> ActuatedPhase:
    row = tables.actuation.phases[number]
    return ActuatedPhase(
        min_green_s=_within(tables.phases[number].min_green_s, _MOST_S),
        extension_s=_within(row.passage_s, MAX_EXTENSION_S),
        max_green_s=tables.actuation.maximum_s(number, pattern),
        recall=_recall(tables, number, pattern.splits[number].mode),
        dual_entry=row.dual_entry,
    )


def _recall(tables: Tables, number: int, split_mode: int) -> Recall:
    """Of the recalls that the phase's options and its split mode give it, the one that holds it longest."""
    row = tables.actuation.phases[number]
    if row.max_recall or split_mode in MAX_RECALL_MODES:
        return "maximum"
    if tables.phases[number].always_walks or split_mode in PED_RECALL_MODES:
        return "pedestrian"
    return "minimum" if row.min_recall or split_mode in MIN_RECALL_MODES else "none"


def _runs_whole_split(phase: ActuatedPhase, row: PhaseRow, split: Split) -> bool:
    """Maximum recall holds a phase only as far as its maximum green."""
    green_s = split.time_s - row.yellow_s - row.red_s
    return phase.recall == "maximum" and (phase.max_green_s is None or phase.max_green_s >= green_s)


def _is_pretimed(phase: ActuatedPhase) -> bool:
    """On maximum recall with nothing else set, which is what a phase that is not listed stands for."""
    return phase.recall == "maximum" and not (phase.extension_s or phase.dual_entry) and phase.max_green_s is None


def _within(seconds: float, most_s: float) -> float:
    """These times serve only the prediction, so one that is out of range must not make a controller unfit."""
    return min(max(seconds, 0), most_s)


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
