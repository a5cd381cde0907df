"""A controller's own patterns as signal timing, checked against what the site says of the signal. Pure."""

from collections.abc import Collection

from pydantic import ValidationError

from greenband.files.documents import faults
from greenband.site.controllers import SiteSignal
from greenband.timing.actuation import MAX_EXTENSION_S, ActuatedPhase, Actuation, Crossing, Recall
from greenband.timing.fields import Rings
from greenband.timing.problem import Signal
from greenband.timing.references import safe_pairs
from greenband.timing.rings import distinct_pairs, phases_of
from greenband_drivers.records import (
    FLOATING,
    MAX_RECALL_MODES,
    MIN_RECALL_MODES,
    OMITTED,
    PED_RECALL_MODES,
    Pattern,
    PhaseRow,
    Split,
    Tables,
)

_MOST_S = 255  # that NTCIP holds


class UnfitError(Exception):
    """The controller holds something that Greenband cannot work with. The message follows the controller's name."""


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
        "actuation": _actuation_of(tables, pattern, served),
        "crossings": _crossings_of(signal, tables, served),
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


def _actuation_of(tables: Tables, pattern: Pattern, served: Collection[int]) -> Actuation | None:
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


def _crossings_of(signal: SiteSignal, tables: Tables, served: Collection[int]) -> dict[int, Crossing]:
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
