"""Reading one of a controller's patterns as signal timing, and checking it as the controller would. Pure."""

from collections.abc import Collection

from pydantic import ValidationError

from greenband.control.policy.lamps.references import safe_pairs
from greenband.control.policy.tables.actuation import actuation_of, crossings_of
from greenband.files.documents import faults
from greenband.site.controllers import SiteSignal
from greenband.timing.fields import Rings
from greenband.timing.problem import Signal
from greenband.timing.rings import distinct_pairs, phases_of
from greenband_drivers.records import FLASH, FREE, OMITTED, PED_RECALL_MODES, STANDBY, Pattern, Tables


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
    splits_s, rigid = _filled(number, pattern, rings, coordinated)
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
        "offset_reference": signal.offset_reference,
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
    if signal.other_references:
        return timing.model_copy(update={"swappable": safe_pairs(timing, signal.other_references)})
    return timing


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


def _filled(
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
