"""What the logs show, as one page that needs no other file, no network and no script."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from greenband import __version__
from greenband.events.comparing import LogComparison, on_ordinary_days
from greenband.events.conditions import FREE_PATTERN, UNKNOWN_PATTERN
from greenband.events.measuring import PhaseMeasures, SignalMeasures, Split
from greenband.events.wording import side_titles, wording
from greenband.files.holidays import HolidayOn, no_holidays
from greenband.files.words import counted
from greenband.report.measured.purdue import Purdue, side_by_side
from greenband.report.measured.shifts import PatternShift, shifts_of
from greenband.report.rendering import render

_PATTERN_NAMES = {FREE_PATTERN: "free", UNKNOWN_PATTERN: "not logged"}


class _Row(NamedTuple):
    side: str
    pattern: str
    figures: PatternShift
    shift: str


class _Approach(NamedTuple):
    name: str
    diagrams: dict[str, Purdue | None]  # by side; under "", if nothing is compared
    rows: list[_Row]


def measured_page(
    measures: Sequence[SignalMeasures], comparison: LogComparison | None, holiday_on: HolidayOn = no_holidays
) -> str:
    return render(
        "measured.html.j2",
        words=wording(comparison) if comparison else None,
        signals=[
            (signal, _delays(signal), _split_failures(signal), _approaches(signal, comparison, holiday_on))
            for signal in measures
        ],
        counted=counted,
        made_at=datetime.now().astimezone(),
        version=__version__,
    )


def _named(signal: SignalMeasures) -> dict[str, PhaseMeasures]:
    phases = {f"phase {number}": each for number, each in sorted(signal.phases.items())}
    return phases | {f"overlap {number}": each for number, each in signal.overlaps.items()}


def _delays(signal: SignalMeasures) -> list[str]:
    delays_s = {name: phase.cycles.mean_delay_s for name, phase in _named(signal).items()}
    return [f"{name}, {delay_s:.1f} s" for name, delay_s in delays_s.items() if delay_s is not None]


def _split_failures(signal: SignalMeasures) -> list[str]:
    return [
        f"{name}, {(phase.splits == Split.FAILED).sum():,} of {judged:,} greens"
        for name, phase in _named(signal).items()
        if (judged := (phase.splits != Split.UNKNOWN).sum())
    ]


def _approaches(signal: SignalMeasures, comparison: LogComparison | None, holiday_on: HolidayOn) -> list[_Approach]:
    found = []
    for name, phase in _named(signal).items():
        if not (phase.detectors and len(phase.cycles.start_s)):
            continue
        sides = {"": phase}
        if comparison and (timing := comparison.timings.get(signal.id)):
            halves = map(phase.in_cycles, timing.sides_of(phase.cycles))
            sides = dict(zip(side_titles(comparison.basis), halves, strict=True))
        diagrams = dict(zip(sides, side_by_side(list(sides.values()), holiday_on), strict=True))
        rows = [
            _row(side, figures)
            for side, each in sides.items()
            for figures in shifts_of(each.in_cycles(on_ordinary_days(each.cycles, holiday_on)))
        ]
        found.append(_Approach(name, diagrams, rows))
    return found


def _row(side: str, figures: PatternShift) -> _Row:
    if best := figures.best:
        way = "later" if best.later_s > 0 else "earlier"
        shift = f"A green {abs(best.later_s)} s {way} would have gained about {best.gain_points:.1f} points."
    elif figures.tried:
        shift = "No shift would clearly have helped."
    elif figures.pattern == FREE_PATTERN:
        shift = "A signal that runs free has no offset to shift."
    else:
        shift = "There are too few cycles or arrivals to tell."
    return _Row(side, _PATTERN_NAMES.get(figures.pattern, str(figures.pattern)), figures, shift)
