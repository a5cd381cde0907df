"""One site from a Synchro file for each time of day, and what those files disagree about."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

from greenband.commissioning.starter import render
from greenband.files.hours import Hours, clock
from greenband.files.problems import problem_text
from greenband.files.words import listed
from greenband.site.imported import versions_of
from greenband.timing.problem import Problem, Signal
from greenband.timing.rings import Pair, describe, distinct_pairs, fits_within, phases_of

_SAME_LENGTH_M = 10
Versions = Mapping[str, Signal]  # of one signal, by the file that each is from


class DayFile(NamedTuple):
    name: str  # safe as a folder's
    source: str
    pattern: int
    problems: Sequence[Problem]
    hours: Sequence[Hours]

    @property
    def signals(self) -> dict[str, Signal]:
        return {key: first for key, (first, *_) in versions_of(self.problems).items()}

    @property
    def period_ids(self) -> list[str]:
        return [self.name if count == 1 else f"{self.name} {count}" for count in range(1, len(self.hours) + 1)]


def signals_of(files: Sequence[DayFile]) -> dict[str, list[Signal]]:
    """Each signal's versions, the site's own first, in the order of their numbers."""
    versions = versions_of(problem for each in files for problem in each.problems)
    return {key: versions[key] for key in sorted(versions, key=lambda key: (len(key), key))}


def check_hours(files: Sequence[DayFile]) -> None:
    """Raise ValueError if it is not clear which of two files has some moment."""
    claims = [(each.source, hours) for each in files for hours in each.hours]
    for (one, its), (other, theirs) in combinations(claims, 2):
        if its.clashes_with(theirs):
            raise ValueError(
                f"the hours of {one} ({_span(its)}) and of {other} ({_span(theirs)}) overlap. They may only if one "
                "lies wholly inside the other, as 06:00-10:00 does inside 00:00-24:00"
            )


def site_files(
    name: str, files: Sequence[DayFile], mode: str, time_zone: str, base_port: int, feet: bool
) -> dict[str, str]:
    """The text of each file, by its path in the site's folder."""
    versions = signals_of(files)
    texts = {_path(problem): problem_text(problem) for each in files for problem in each.problems}
    signals = [(_signal(each, port), each[0].name) for port, each in enumerate(versions.values(), start=base_port)]
    periods = [period for each in files for period in _periods(each)]
    last = max(16, len(files) + 2)
    site = render(
        "combined.toml",
        name=name,
        mode=mode,
        time_zone=time_zone,
        feet=feet,
        signals=signals,
        periods=periods,
        spares=[last - 1, last],
    )
    street = files[0].problems[0].arterials[0].id
    overrides = render("overrides.toml", signal=next(iter(versions)), street=street, period=periods[0]["id"], pinned=())
    return {"site.toml": site, "overrides.toml": overrides} | texts


def _signal(versions: Sequence[Signal], port: int) -> dict[str, Any]:
    """Where the files disagree about the phasing, the choice is written out for the engineer to check."""
    chosen = versions[0]
    keys: dict[str, Any] = {"id": chosen.id, "port": port, "swappable": _swappable(versions)}
    if not all(fits_within(each.rings, chosen.rings) for each in versions):
        keys |= {"swappable": [], "rings": chosen.rings}
    return keys | ({"locked": True} if any(each.locked for each in versions) else {})


def _periods(file: DayFile) -> Iterator[dict[str, Any]]:
    for key, hours in zip(file.period_ids, file.hours, strict=True):
        when = {"days": hours.days, "start": clock(hours.start), "end": clock(hours.end)}
        yield {"id": key, **when, "pattern": file.pattern, "problems": [_path(each) for each in file.problems]}


def _path(problem: Problem) -> str:
    return f"imported/{problem.name}.json"


def _swappable(versions: Sequence[Signal]) -> list[Pair]:
    """The pairs that no file that runs them forbids."""

    def forbids(signal: Signal, pair: Pair) -> bool:
        return set(pair) <= set(phases_of(signal.rings)) and pair not in distinct_pairs(signal.swappable)

    return [pair for pair in distinct_pairs(versions[0].swappable) if not any(forbids(each, pair) for each in versions)]


def _span(hours: Hours) -> str:
    return f"{','.join(hours.days)} {clock(hours.start)}-{clock(hours.end)}"


def differences(files: Sequence[DayFile]) -> Iterator[str]:
    """What the files disagree about, beyond the timing and the volumes that are meant to differ."""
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
