"""The files with which greenband-sim plays a whole day: one controller for each signal, with every file's pattern."""

import json
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from greenband.commissioning.combine import DayFile, signals_of
from greenband.commissioning.starter import render
from greenband.files.hours import DAY_MINUTES, WEEK, WEEK_MINUTES, clock
from greenband.timing.problem import Signal
from greenband.timing.rings import fits_within, phases_of
from greenband_simulator.cabinet import Cabinet, cabinets
from greenband_simulator.rounding import nearest, whole_splits

STREET, SCENARIO = "rehearsal/street.json", "rehearsal/scenario.toml"
Table = tuple[str, dict[str, Any]]  # a scenario's heading, and its keys


def rehearsal_files(files: Sequence[DayFile], time_zone: str) -> dict[str, str]:
    signals = [versions[0] for versions in signals_of(files).values()]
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
