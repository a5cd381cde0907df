"""What was measured at a signal, as JSON and as tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greenband.cli.output import pattern_cell, print_table, say
from greenband.events.conditions import UNKNOWN_PATTERN
from greenband.events.measuring import Condition, Cycles, Ending, PhaseMeasures, SignalMeasures, Split
from greenband.events.spans import moment
from greenband.files.words import counted

_ENDINGS = (Ending.GAP_OUT, Ending.MAX_OUT, Ending.FORCE_OFF, Ending.UNKNOWN)
_HEADINGS = (
    ">Mean green (s)",
    ">Arrivals",
    ">On green",
    ">Share",
    ">Delay (s)",
    ">Gap-outs",
    ">Max-outs",
    ">Force-offs",
)


def signal_json(signal: SignalMeasures) -> dict[str, Any]:
    return {
        "id": signal.id,
        "start": _time(signal.start_s),
        "end": _time(signal.end_s),
        "events": signal.events,
        "transitions": signal.transitions,
        "preemptions": signal.preemptions,
        "phases": {str(number): _phase_json(phase) for number, phase in signal.phases.items()},
        "overlaps": {str(number): _phase_json(overlap) for number, overlap in signal.overlaps.items()},
        "main_street_phases": list(signal.main_street_phases),
        "detector_faults": [
            {"channel": each.channel, "kind": each.kind, "start": _time(each.start_s), "end": _time(each.end_s)}
            for each in signal.faults
        ],
        "remarks": list(signal.remarks),
    }


def _time(wall_s: float) -> str:
    return moment(round(wall_s * 1000)).isoformat()


def _phase_json(phase: PhaseMeasures) -> dict[str, Any]:
    cycles = phase.cycles
    return {
        "detectors": list(phase.detectors),
        "arrivals": phase.arrivals,
        "arrivals_on_green": phase.arrivals_on_green,
        "arrivals_left_out": phase.arrivals_left_out,
        "delay_s": _delay_s(cycles),
        "greens": phase.greens,
        "mean_green_s": None if phase.mean_green_s is None else round(phase.mean_green_s, 2),
        "endings": _endings(phase.endings),
        "presence_detectors": list(phase.presence_detectors),
        **_splits(phase.splits),
        "cycles": {each.name.lower(): int((cycles.condition == each).sum()) for each in Condition},
        "patterns": list(_patterns(cycles)),
        "bins": [
            {"start": _time(each.start_s), "arrivals": each.arrivals, "arrivals_on_green": each.arrivals_on_green}
            for each in phase.bins
        ],
    }


def _patterns(cycles: Cycles) -> Iterator[dict[str, Any]]:
    normal = cycles.normal
    for pattern in np.unique(cycles.pattern[normal]).tolist():
        chosen = normal & (cycles.pattern == pattern)
        yield {
            "pattern": None if pattern == UNKNOWN_PATTERN else pattern,
            "cycles": int(chosen.sum()),
            "arrivals": int(cycles.arrivals[chosen].sum()),
            "arrivals_on_green": int(cycles.arrivals_on_green[chosen].sum()),
            "delay_s": _delay_s(cycles.only(chosen)),
            "mean_green_s": round(float(cycles.green_s[chosen].mean()), 2),
            "endings": _endings(cycles.ending[chosen]),
            **_splits(cycles.split[chosen]),
        }


def _delay_s(cycles: Cycles) -> float | None:
    delay_s = cycles.mean_delay_s
    return None if delay_s is None else round(delay_s, 2)


def _endings(endings: NDArray[np.uint8]) -> dict[str, int]:
    return {each.name.lower(): int((endings == each).sum()) for each in _ENDINGS}


def _splits(splits: NDArray[np.uint8]) -> dict[str, int | None]:
    judged = int((splits != Split.UNKNOWN).sum())
    return {"greens_judged": judged, "split_failures": int((splits == Split.FAILED).sum()) if judged else None}


def print_signal(signal: SignalMeasures) -> None:
    document = signal_json(signal)
    phases = document["phases"] | {f"Overlap {number}": each for number, each in document["overlaps"].items()}
    headings = (*_HEADINGS, ">Split failures") if any(each["greens_judged"] for each in phases.values()) else _HEADINGS
    start, end = (document[key].replace("T", " ") for key in ("start", "end"))
    say(
        f'Signal "{signal.id}", {start} to {end}: {counted(signal.events, "event")}, '
        f"{counted(signal.transitions, 'transition')}, {counted(signal.preemptions, 'preemption')}.",
        "",
    )
    print_table(
        (">Phase", ">Greens", *headings),
        (
            (number, phase["greens"], *_cells(phase, bool(phase["detectors"]))[: len(headings)])
            for number, phase in phases.items()
        ),
    )
    rows = [
        (
            number,
            _pattern_cell(each["pattern"]),
            each["cycles"],
            *_cells(each, bool(phase["detectors"]))[: len(headings)],
        )
        for number, phase in phases.items()
        for each in phase["patterns"]
    ]
    if signal.transitions or signal.preemptions or any(row[1] != _pattern_cell(None) for row in rows):
        say("By pattern, without cycles that were in transition, preempted or broken:", "")
        print_table((">Phase", ">Pattern", ">Cycles", *headings), rows)
    if signal.remarks:
        say(*signal.remarks, "")


def _pattern_cell(pattern: int | None) -> object:
    return "not logged" if pattern is None else pattern_cell(pattern)


def _cells(figures: Mapping[str, Any], detected: bool) -> list[object]:
    green_s, arrivals, on_green = (figures[key] for key in ("mean_green_s", "arrivals", "arrivals_on_green"))
    return [
        None if green_s is None else f"{green_s:.1f}",
        *((arrivals, on_green) if detected else (None, None)),
        f"{on_green / arrivals:.1%}" if arrivals and on_green is not None else None,
        None if figures["delay_s"] is None else f"{figures['delay_s']:.1f}",
        *(figures["endings"][key] for key in ("gap_out", "max_out", "force_off")),
        f"{figures['split_failures']} of {figures['greens_judged']}" if figures["greens_judged"] else None,
    ]
