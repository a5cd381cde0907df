"""What the Synchro files of one day disagree about, beyond the timing and the volumes that are meant to differ."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise

from greenband.files.words import listed
from greenband.site.starting.day import DayFile, signals_of
from greenband.timing.problem import Signal
from greenband.timing.rings import describe, distinct_pairs, fits_within, phases_of

_SAME_LENGTH_M = 10
Versions = Mapping[str, Signal]  # of one signal, by the file that each is from


def differences(files: Sequence[DayFile]) -> Iterator[str]:
    by_file, chosen = {each.source: each.signals for each in files}, signals_of(files)
    for source, signals in by_file.items():
        if absent := [key for key in chosen if key not in signals]:
            yield f"Not coordinated in {source}, and so left to their own plans in its hours: {listed(absent)}."
    versions = {key: {source: each[key] for source, each in by_file.items() if key in each} for key in chosen}
    for key, each in versions.items():
        yield from _of_signal(each, chosen[key][0])
    if cleared := [key for key, each in versions.items() if _clearances_differ(each)]:
        yield (
            f"The yellow or all-red times differ at {listed(cleared)}. Greenband goes by the controllers. If their "
            "patterns really select different times, match the spares by hand."
        )
    yield from _of_links(files)


def _of_signal(versions: Versions, chosen: Signal) -> Iterator[str]:
    def told(what: Callable[[Signal], str]) -> str:
        return "; ".join(f"{what(each)} in {source}" for source, each in versions.items())

    def differs(what: Callable[[Signal], object]) -> bool:
        return any(what(each) != what(chosen) for each in versions.values())

    name = f'Signal "{chosen.id}"'
    if not all(fits_within(each.rings, chosen.rings) for each in versions.values()):
        yield (
            f"{name} has different phasing: {told(lambda each: describe(each.rings))}. The site takes "
            f"{describe(chosen.rings)} and lets no left swap. If the controller differs, edit its rings in site.toml."
        )
    elif differs(lambda each: sorted(phases_of(each.rings))):
        yield f"{name} omits phases at some times: {told(lambda each: describe(each.rings))}."
    elif differs(lambda each: distinct_pairs(each.swappable)):
        yield f"{name} can swap more lefts in one file than in another. The site keeps those that are safe in all."
    if differs(lambda each: each.offset_reference):
        yield (
            f"{name} has different offset references: {told(lambda each: each.offset_reference)}. The site takes "
            f"{chosen.offset_reference}; `greenband probe --watch` checks it."
        )
    if differs(lambda each: sorted(each.coordinated_phases)):
        yield f"{name} is coordinated on different phases: {told(lambda each: listed(each.coordinated_phases))}."


def _clearances_differ(versions: Versions) -> bool:
    rows = {
        (number, phase.yellow_s, phase.red_s) for each in versions.values() for number, phase in each.phases.items()
    }
    return len(rows) > len({number for number, *_ in rows})


def _of_links(files: Sequence[DayFile]) -> Iterator[str]:
    lengths_m: dict[tuple[str, str], dict[str, float]] = {}
    for file in files:
        for route in (route for problem in file.problems for route in problem.routes()):
            for link, distance_m in zip(pairwise(route.signals), route.direction.distances_m, strict=True):
                lengths_m.setdefault((min(link), max(link)), {}).setdefault(file.source, distance_m)
    for (one, other), by_file in lengths_m.items():
        if one != other and max(by_file.values()) - min(by_file.values()) > _SAME_LENGTH_M:
            told = "; ".join(f"{distance_m:.0f} m in {source}" for source, distance_m in by_file.items())
            yield f'The link between signals "{one}" and "{other}" differs in length: {told}.'
