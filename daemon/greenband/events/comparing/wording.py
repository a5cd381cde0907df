"""A comparison in plain words, for the terminal and the report alike."""

from collections.abc import Iterator
from typing import NamedTuple

from greenband.events.comparing.change import ASSUMED_SCATTER_POINTS, MOST_DAYS, SMALL_POINTS, Change, Verdict
from greenband.events.comparing.comparison import Basis, Comparison
from greenband.events.records import Condition
from greenband.files.words import counted, listed

_HEADLINES = {
    Verdict.BETTER: "Arrivals on green rose.",
    Verdict.WORSE: "Arrivals on green fell.",
    Verdict.LITTLE_CHANGE: f"Arrivals on green changed by less than {SMALL_POINTS:g} points, if at all.",
    Verdict.TOO_LITTLE_DATA: "There is too little data to tell whether arrivals on green changed.",
}
_NOT_A_TRIAL = (
    "A plain before-and-after cannot tell the plan from a change of season, or from anything else that changed with it."
)
_TRIAL = "This was a trial: the plan alternated with the agency's timing by day, and only the trial's days count."
_MANY_TESTS = (
    "Each approach's interval is a test of its own. Among many, about 1 in 20 can show a change that is not there, "
    "so judge the plan by the overall figure."
)
_ODD_CYCLES = {
    Condition.TRANSITION: "in transition",
    Condition.PREEMPTION: "preempted",
    Condition.BROKEN: "with a fault in the log or a detector",
}


class Wording(NamedTuple):
    headline: str
    findings: list[str]
    headings: list[str]  # of the table of approaches. One that starts with > is over figures
    rows: list[list[str]]
    notes: list[str]


def wording(comparison: Comparison) -> Wording:
    trial = comparison.basis is Basis.TRIAL
    sides = ("before", "after") if comparison.basis is Basis.TIME else ("on the agency's timing", "on the plan")
    columns = (">Before", ">After") if comparison.basis is Basis.TIME else (">Agency's", ">Plan")
    return Wording(
        headline=_HEADLINES[comparison.verdict],
        findings=[*_result(comparison, sides), _predicted(comparison), _TRIAL if trial else _NOT_A_TRIAL],
        headings=["Signal", ">Phase", *columns, ">Change, points", ">95% interval", ">Days", "Finding"],
        rows=[[key.signal, str(key.phase), *_cells(change)] for key, change in comparison.approaches.items()],
        notes=list(_notes(comparison, sides)),
    )


def _result(comparison: Comparison, sides: tuple[str, str]) -> Iterator[str]:
    change = comparison.overall
    if change is None:
        yield _why_nothing(comparison, sides)
        return
    yield (
        f"At like times of day, {change.before_percent:.1f}% of vehicles arrived on green {sides[0]} "
        f"({counted(change.days[0], 'day')}) and {change.after_percent:.1f}% {sides[1]} "
        f"({counted(change.days[1], 'day')}). That is a change of {_signed(change.points)} points, "
        + (
            f"with a 95% interval of {_interval(change)}."
            if change.interval_points
            else "but days differ, and it takes two like days on each side to see by how much."
        )
    )
    if change.verdict is Verdict.TOO_LITTLE_DATA:
        yield _needed(change, sides)


def _why_nothing(comparison: Comparison, sides: tuple[str, str]) -> str:
    empty = [side for side, cycles in zip(sides, comparison.cycles, strict=True) if not cycles[Condition.NORMAL]]
    cause = (
        f"The log has no normal cycle with sound advance detectors {' or '.join(empty)}."
        if empty
        else f"No approach was counted at the same time of day, on the same kind of day, {' and '.join(sides)}."
    )
    return f"{cause} It takes at least two like days on each side, and usually a week or more."


def _needed(change: Change, sides: tuple[str, str]) -> str:
    if max(days + more for days, more in zip(change.days, change.days_to_settle, strict=True)) >= MOST_DAYS:
        return "Days differ so much that even a year more might not settle it."
    more = [
        f"{counted(days, 'more day')} {side}" for days, side in zip(change.days_to_settle, sides, strict=True) if days
    ]
    scatter = "as they have so far" if change.interval_points else f"by about {ASSUMED_SCATTER_POINTS:g} points"
    return f"It would take about {' and '.join(more)} to tell, if the change holds and days differ {scatter}."


def _predicted(comparison: Comparison) -> str:
    predicted = comparison.predicted
    if comparison.basis is Basis.TIME:
        return "There is no prediction, since a time does not say which plan ran. A state folder's journal does."
    if predicted is None:
        if not comparison.cycles[1][Condition.NORMAL]:
            return "There is no prediction, since no traffic was counted under a plan."
        return "There is no prediction, since the journal has none for these plans. Only a plan with volumes has one."
    part = f" Only {predicted.share:.0%} of the arrivals came under a plan that has a prediction."
    return (
        f"Greenband predicted a change of {_signed(predicted.points)} points, from {predicted.before_percent:.1f}% to "
        f"{predicted.after_percent:.1f}%. The prediction covers every movement, and the measurement only the "
        f"approaches that have advance detectors.{part if predicted.share < 0.99 else ''}"
    )


def _notes(comparison: Comparison, sides: tuple[str, str]) -> Iterator[str]:
    if len(comparison.approaches) > 1:
        yield _MANY_TESTS
    for side, cycles in zip(sides, comparison.cycles, strict=True):
        if odd := [f"{cycles[condition]:,} {text}" for condition, text in _ODD_CYCLES.items() if cycles[condition]]:
            yield f"Left out of the approaches' {sum(cycles.values()):,} cycles {side}: {', '.join(odd)}."
    if comparison.unmatched and comparison.overall:
        names = listed([f'phase {key.phase} of "{key.signal}"' for key in comparison.unmatched])
        yield f"Left out for want of sound counts at like times on both sides: {names}."
    if comparison.ungrouped:
        names = listed([f'"{signal}"' for signal in comparison.ungrouped])
        yield f"Left out, since the journal has them in no group{_during(comparison)}: signals {names}."


def _during(comparison: Comparison) -> str:
    return " of the trial" if comparison.basis is Basis.TRIAL else ""


def _cells(change: Change) -> list[str]:
    shares = f"{change.before_percent:.1f}%", f"{change.after_percent:.1f}%"
    days = f"{change.days[0]} and {change.days[1]}"
    return [*shares, _signed(change.points), _interval(change), days, change.verdict.value]


def _interval(change: Change) -> str:
    return " to ".join(map(_signed, change.interval_points)) if change.interval_points else "none"


def _signed(points: float) -> str:
    return f"{points:+z.1f}"
