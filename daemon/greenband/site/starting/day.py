"""One site from a Synchro file for each time of day."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from greenband.files.problems import problem_text
from greenband.site.imported import versions_of
from greenband.site.starter import render
from greenband.site.starting.hours import Hours, clock
from greenband.timing.problem import Problem, Signal
from greenband.timing.rings import Pair, distinct_pairs, fits_within, phases_of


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
