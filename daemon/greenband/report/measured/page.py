"""What the logs show, as one page that needs no other file, no network and no script."""

from collections.abc import Sequence
from datetime import datetime
from importlib.metadata import version
from typing import NamedTuple

from greenband.events.comparing.comparison import Comparison
from greenband.events.comparing.shifts import FREE_PATTERN, PatternShift, shifts_of
from greenband.events.comparing.wording import wording
from greenband.events.records import UNKNOWN_PATTERN, SignalMeasures
from greenband.files.words import counted
from greenband.report.measured.purdue import Purdue, purdue
from greenband.report.rendering import render

_PATTERN_NAMES = {FREE_PATTERN: "free", UNKNOWN_PATTERN: "not logged"}


class _Row(NamedTuple):
    pattern: str
    figures: PatternShift
    shift: str


class _Approach(NamedTuple):
    phase: int
    diagram: Purdue
    rows: list[_Row]


def measured_page(measures: Sequence[SignalMeasures], comparison: Comparison | None) -> str:
    return render(
        "measured.html.j2",
        words=wording(comparison) if comparison else None,
        verdict=comparison.verdict.name if comparison else None,
        signals=[(signal, _approaches(signal)) for signal in measures],
        counted=counted,
        made_at=datetime.now().astimezone(),
        version=version("greenband"),
    )


def _approaches(signal: SignalMeasures) -> list[_Approach]:
    return [
        _Approach(number, purdue(phase), [_row(figures) for figures in shifts_of(phase)])
        for number, phase in sorted(signal.phases.items())
        if phase.detectors and len(phase.cycles.start_s)
    ]


def _row(figures: PatternShift) -> _Row:
    if best := figures.best:
        way = "later" if best.later_s > 0 else "earlier"
        shift = f"A green {abs(best.later_s)} s {way} would have gained about {best.gain_points:.1f} points."
    elif figures.tried:
        shift = "No shift would clearly have helped."
    elif figures.pattern == FREE_PATTERN:
        shift = "A signal that runs free has no offset to shift."
    else:
        shift = "There are too few cycles or arrivals to tell."
    return _Row(_PATTERN_NAMES.get(figures.pattern, str(figures.pattern)), figures, shift)
