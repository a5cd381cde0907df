"""One site from a Synchro file for each time of day; what those files disagree about; and a rehearsal of their day."""

import json
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import combinations, groupby, pairwise
from typing import Any, NamedTuple

from greenband.commissioning.starter import render, spares_by_period
from greenband.files.hours import DAY_MINUTES, WEEK, WEEK_MINUTES, Hours, clock
from greenband.files.problems import problem_text
from greenband.files.words import listed
from greenband.site.imported import versions_of
from greenband.timing.problem import Problem, Signal
from greenband.timing.rings import Pair, describe, distinct_pairs, fits_within, phases_of
from greenband_simulator.cabinet import Cabinet, cabinets
from greenband_simulator.rounding import nearest, whole_splits

STREET, SCENARIO = "rehearsal/street.json", "rehearsal/scenario.toml"
SIMULATED_PATTERNS = 16
_SAME_LENGTH_M = 10
Table = tuple[str, dict[str, Any]]  # a scenario's heading, and its keys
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
    """Each signal's versions, the site's own first, in the order of the signals' numbers."""
    versions = versions_of(problem for each in files for problem in each.problems)
    return {key: versions[key] for key in sorted(versions, key=lambda key: (len(key), key))}


def check_files(files: Sequence[DayFile]) -> None:
    """Raise ValueError if it is not clear which of two files has some moment, or some name."""
    claims = [(each.source, hours) for each in files for hours in each.hours]
    for (one, its), (other, theirs) in combinations(claims, 2):
        if its.clashes_with(theirs):
            raise ValueError(
                f"the hours of {one} ({_span(its)}) and of {other} ({_span(theirs)}) overlap. They may only if one "
                "lies wholly inside the other, as 06:00-10:00 does inside 00:00-24:00"
            )
    named: dict[str, str] = {}  # a period and its problem files are named after their Synchro file
    for file in files:
        for name in (file.name, *(problem.name for problem in file.problems)):
            if named.setdefault(name, file.source) != file.source:
                raise ValueError(f'{named[name]} and {file.source} would both be called "{name}"; rename one')


def site_files(
    name: str,
    files: Sequence[DayFile],
    mode: str,
    time_zone: str,
    base_port: int,
    feet: bool,
    in_site: Sequence[str] = (),
) -> dict[str, str]:
    """The text of each file, by its path in the site's folder. Signals already `in_site` keep their ports."""
    found = signals_of(files)
    versions = {key: found[key] for key in (*in_site, *found) if key in found}
    texts = {_path(problem): problem_text(problem) for each in files for problem in each.problems}
    signals = [(_signal(each, port), each[0].name) for port, each in enumerate(versions.values(), start=base_port)]
    periods = [period for each in files for period in _periods(each)]
    spares = spares_by_period((each.pattern for each in files), range(len(files) + 1, SIMULATED_PATTERNS + 1))
    site = render(
        "combined.toml",
        name=name,
        mode=mode,
        time_zone=time_zone,
        feet=feet,
        signals=signals,
        periods=periods,
        spares=spares | {"spare_sequences": spares["spare_patterns"]},
    )
    street = files[0].problems[0].arterials[0].id
    overrides = render("overrides.toml", signal=next(iter(versions)), street=street, period=periods[0]["id"], pinned=())
    return (
        {"site.toml": site, "overrides.toml": overrides}
        | texts
        | _rehearsal_files(files, [each[0] for each in versions.values()], time_zone)
    )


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


# What the files disagree about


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


# The files with which greenband-sim plays the whole day: one controller for each signal, with every file's pattern


def _rehearsal_files(files: Sequence[DayFile], signals: Sequence[Signal], time_zone: str) -> dict[str, str]:
    common_cycle_s = math.lcm(*(round(10 * (each.cycle_s or 0)) for each in signals)) / 10
    street = {
        "format": 1,
        "cycle_s": common_cycle_s,
        "signals": [each.model_dump(mode="json", exclude_none=True) for each in signals],
    }
    timings = [(each, each.signals) for each in files]
    week = _patterns_by_minute(files)
    tables: list[Table] = []
    for cabinet in cabinets(street):
        running = [(file, signals[cabinet.id]) for file, signals in timings if cabinet.id in signals]
        tables += [table for file, timing in running for table in _pattern(cabinet, timing, file.pattern)]
        tables += _schedule(cabinet.id, week, {file.pattern for file, _ in running})
    return {STREET: json.dumps(street) + "\n", SCENARIO: render("scenario.toml", time_zone=time_zone, tables=tables)}


def _pattern(cabinet: Cabinet, timing: Signal, number: int) -> Iterator[Table]:
    """Where the file's phasing is not the cabinet's, the simulator scales the cabinet's own splits to the cycle."""
    cycle_s = nearest(timing.cycle_s or 0)
    keys = {
        "signals": [cabinet.id],
        "number": number,
        "cycle_s": cycle_s,
        "offset_s": nearest(timing.offset_s) % cycle_s,
    }
    if fits_within(timing.rings, cabinet.rings):
        served = phases_of(timing.rings)
        wanted_s = {phase: timing.phases[phase].split_s for phase in served}
        if splits_s := whole_splits(cycle_s, timing.rings, wanted_s, {n: _least_s(cabinet, n) for n in served}):
            omitted = sorted(cabinet.phases.keys() - served)
            keys |= {"splits_s": {str(n): s for n, s in splits_s.items()}} | (
                {"omitted_phases": omitted} if omitted else {}
            )
        orders = [[n for group in ring for n in _in_order(group, served)] for ring in cabinet.rings]
        if orders != [[n for group in ring for n in group] for ring in cabinet.rings]:
            keys["sequence_number"] = number + 1  # row 1 stays the cabinet's own
            yield "sequence", {"signals": [cabinet.id], "number": number + 1, "rings": orders}
    yield "pattern", keys


def _in_order(group: Sequence[int], served: Sequence[int]) -> Sequence[int]:
    return sorted(group, key=served.index) if set(group) <= set(served) else group


def _least_s(cabinet: Cabinet, number: int) -> int:
    phase = cabinet.phases[number]
    crossing_s = phase.walk_s + phase.dont_walk_s if phase.recall == "pedestrian" else 0
    return math.ceil(max(phase.min_green_s, crossing_s) + (phase.yellow_tenths + phase.red_tenths) / 10)


def _patterns_by_minute(files: Sequence[DayFile]) -> dict[int, int]:
    """Shorter hours take the place of the longer ones that they lie in."""
    claims = sorted(((hours, file.pattern) for file in files for hours in file.hours), key=lambda c: -c[0].length)
    return {minute: pattern for hours, pattern in claims for stretch in hours.stretches() for minute in stretch}


def _schedule(signal_id: str, week: Mapping[int, int], patterns: Collection[int]) -> Iterator[Table]:
    """Outside the hours of its own patterns it runs free."""
    calls = {minute: pattern for minute, pattern in week.items() if pattern in patterns}
    days: dict[tuple[int, int | str], list[str]] = {}
    for pattern, minutes in groupby(range(WEEK_MINUTES), calls.get):
        day, minute = divmod(next(minutes), DAY_MINUTES)
        days.setdefault((minute, pattern or "free"), []).append(WEEK[day])
    for (minute, called), weekdays in days.items():
        yield "schedule", {"signals": [signal_id], "weekdays": weekdays, "at": clock(minute), "pattern": called}
