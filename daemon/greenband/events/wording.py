"""A comparison in plain words, for the terminal and the report alike."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

from greenband.events.change import (
    FEWEST_WITH_INTERVAL,
    FEWEST_WITHOUT_INTERVAL,
    MOST_DAYS,
    Change,
    Verdict,
)
from greenband.events.comparing import Approach, Basis, LogComparison, Outcome
from greenband.events.measuring import Condition
from greenband.events.spans import moment
from greenband.files.words import counted, listed

_NOT_A_TRIAL = (
    "A plain before-and-after cannot tell the plan from a change of season, or from anything else that changed with it."
)
_TRIAL = "This was a trial: the plan alternated with the agency's timing by day, and only the trial's days count."
_MANY_TESTS = (
    "Each approach's interval is a test of its own. Among many, about 1 in 20 can show a change that is not there, "
    "so judge the plan by the overall figure."
)
_NO_ZONES = "Whether the side streets paid is not known, since no sound stop-bar presence detector covers them."
_DELAY_COVERS = (
    "This delay is an estimate, for the {phases} with advance detectors only. It leaves out the time lost in "
    "braking, and any queue that a green did not clear."
)
_ODD_CYCLES = {
    Condition.TRANSITION: "in transition",
    Condition.PREEMPTION: "preempted",
    Condition.BROKEN: "with flash, or a fault in the log or a detector",
}
Sides = tuple[str, str]


class Section(NamedTuple):
    """What is said of one measure."""

    verdict: Verdict
    headline: str
    findings: list[str]
    headings: list[str]  # of the table of approaches. One that starts with > is over figures
    rows: list[list[str]]


class Wording(NamedTuple):
    sections: list[Section]
    notes: list[str]

    @property
    def sentences(self) -> list[str]:
        return [*(text for each in self.sections for text in (each.headline, *each.findings)), *self.notes]


class _Measure(NamedTuple):
    name: str
    counts: str  # what is counted
    level: str  # says how high it was
    sign: str  # follows a figure
    unit: str  # of a change


_DELAY = _Measure("delay", "vehicles", "a vehicle's mean delay at a signal was {}", " s", "s")
_ARRIVALS = _Measure("arrivals on green", "arrivals", "{} of vehicles arrived on green", "%", "points")
_SPLITS = _Measure("split failures off the main street", "greens", "{} of those greens left a queue", "%", "points")


def side_titles(basis: Basis) -> Sides:
    return ("Before", "After") if basis is Basis.TIME else ("Agency's", "Plan")


def wording(comparison: LogComparison) -> Wording:
    basis, splits = comparison.basis, comparison.split_failures
    sides = ("before", "after") if basis is Basis.TIME else ("on the agency's timing", "on the plan")
    arrivals = _section(_ARRIVALS, comparison.arrivals_on_green, basis, sides)
    arrivals.findings.insert(0, _when(comparison, sides))
    arrivals.findings.extend([_predicted(comparison), _TRIAL if basis is Basis.TRIAL else _NOT_A_TRIAL])
    delay = _section(_DELAY, comparison.delay, basis, sides)
    if comparison.delay.overall:
        delay.findings.append(_DELAY_COVERS.format(phases=counted(len(delay.rows), "phase")))
    failures = _section(_SPLITS, splits, basis, sides)
    if not any(splits.counted):
        failures = failures._replace(headline=_NO_ZONES, findings=[])
    return Wording([arrivals, delay, failures], list(_notes(comparison, sides)))


def _when(comparison: LogComparison, sides: Sides) -> str:
    days = " and ".join(_days(each, side) for each, side in zip(comparison.days, sides, strict=True))
    if comparison.change_s is None:
        return f"No plan has run. The logs have counts from {days}."
    change = "The timing changed" if comparison.basis is Basis.TIME else "The first plan began"
    at = moment(round(comparison.change_s * 1000)).isoformat(" ", "minutes")
    return f"{change} at {at}. The logs have counts from {days}."


def _days(days: Sequence[date], side: str) -> str:
    if not days:
        return f"no day {side}"
    return f"{counted(len(days), 'day')} {side} ({f'{days[0]} to {days[-1]}' if days[1:] else days[0]})"


def _section(measure: _Measure, outcome: Outcome, basis: Basis, sides: Sides) -> Section:
    rows = {key: _cells(measure, change) for key, change in outcome.approaches.items()}
    for key, counts in outcome.too_few.items():
        if any(counts):
            rows[key] = [*[""] * 5, _both(counts), Verdict.TOO_LITTLE_DATA.value]
    figures = (*side_titles(basis), f"Change, {measure.unit}", "95% interval", "Days", measure.counts.capitalize())
    return Section(
        verdict=outcome.verdict,
        headline=_headline(measure, outcome.overall),
        findings=list(_result(measure, outcome, sides)),
        headings=["Signal", ">Phase", *(f">{heading}" for heading in figures), "Finding"],
        rows=[[key.signal, str(key.phase), *rows[key]] for key in sorted(rows, key=_in_order)],
    )


def _in_order(key: Approach) -> tuple[int, Approach]:
    return len(key.signal), key


def _headline(measure: _Measure, change: Change | None) -> str:
    if change is None or change.verdict is Verdict.TOO_LITTLE_DATA:
        return f"There is too little data to tell whether {measure.name} changed."
    if change.verdict is Verdict.LITTLE_CHANGE:
        return f"{measure.name.capitalize()} changed by less than {round(change.small, 1):g} {measure.unit}, if at all."
    return f"{measure.name.capitalize()} {'rose' if change.difference > 0 else 'fell'}."


def _result(measure: _Measure, outcome: Outcome, sides: Sides) -> Iterator[str]:
    change = outcome.overall
    if change is None:
        yield _why_no_figure(measure, outcome, sides)
        return
    was, now = (
        f"{side} ({counted(days, 'day')}, {count:,} {measure.counts})"
        for side, days, count in zip(sides, change.days, change.counts, strict=True)
    )
    before, after = _levels(measure, change)
    how_sure = "but days differ, and it takes two like days on each side to see by how much"
    if change.interval:
        how_sure = f"with a 95% interval of {_interval(change)}"
    yield (
        f"At like times of day, {measure.level.format(before)} {was} and {after} {now}. "
        f"That is a change of {_signed(change.difference)} {measure.unit}, {how_sure}."
    )
    if change.may_be_from_volume:
        yield f"The volume changed by {change.volume_change:+.0%}, which could explain that by itself."
    elif change.verdict is Verdict.TOO_LITTLE_DATA:
        yield _needed(measure, change, sides)


def _why_no_figure(measure: _Measure, outcome: Outcome, sides: Sides) -> str:
    before, after = outcome.counted
    counts = f"Normal cycles with sound detectors hold {before:,} {measure.counts} {sides[0]} and {after:,} {sides[1]}"
    if any(outcome.at_like_times):
        return (
            f"{counts}, but only {_both(outcome.at_like_times)} are at like times of day. A figure takes "
            f"{FEWEST_WITH_INTERVAL} on each side over two days or more, or {FEWEST_WITHOUT_INTERVAL} in one day."
        )
    unlike = ", but never at the same time of day on two days of the same kind" if before and after else ""
    return f"{counts}{unlike}. It takes at least two like days on each side, and usually a week or more."


def _needed(measure: _Measure, change: Change, sides: Sides) -> str:
    if max(days + more for days, more in zip(change.days, change.days_to_settle, strict=True)) >= MOST_DAYS:
        return "Days differ so much that even a year more might not settle it."
    more = [
        f"{counted(days, 'more day')} {side}" for days, side in zip(change.days_to_settle, sides, strict=True) if days
    ]
    usual = round(change.figure.usual_scatter(change.before), 1)
    scatter = "as they have so far" if change.interval else f"by about {usual:g} {measure.unit}"
    return f"It would take about {' and '.join(more)} to tell, if the change holds and days differ {scatter}."


def _predicted(comparison: LogComparison) -> str:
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


def _notes(comparison: LogComparison, sides: Sides) -> Iterator[str]:
    if len(comparison.arrivals_on_green.approaches) + len(comparison.split_failures.approaches) > 1:
        yield _MANY_TESTS
    if holidays := [f"{day} ({name})" for day, name in comparison.holidays.items()]:
        yield f"Left out as public holidays: {listed(holidays)}."
    elif comparison.arrivals_on_green.overall or comparison.split_failures.overall:
        yield "No day was left out as a public holiday. --holidays says whose holidays to look for."
    for side, cycles in zip(sides, comparison.cycles, strict=True):
        if odd := [f"{cycles[condition]:,} {text}" for condition, text in _ODD_CYCLES.items() if cycles[condition]]:
            yield f"Left out of the approaches' {sum(cycles.values()):,} cycles {side}: {'; '.join(odd)}."
    if comparison.unmatched and comparison.arrivals_on_green.overall:
        names = listed([f'phase {key.phase} of "{key.signal}"' for key in comparison.unmatched])
        yield f"Left out for want of sound counts at like times on both sides: {names}."
    if comparison.ungrouped:
        names = listed([f'"{signal}"' for signal in comparison.ungrouped])
        during = " of the trial" if comparison.basis is Basis.TRIAL else ""
        yield f"Left out, since the journal has them in no group{during}: signals {names}."


def _levels(measure: _Measure, change: Change) -> tuple[str, str]:
    return f"{change.before:.1f}{measure.sign}", f"{change.after:.1f}{measure.sign}"


def _cells(measure: _Measure, change: Change) -> list[str]:
    sizes = _both(change.days), _both(change.counts)
    return [*_levels(measure, change), _signed(change.difference), _interval(change), *sizes, change.verdict.value]


def _both(pair: tuple[int, int]) -> str:
    return f"{pair[0]:,} and {pair[1]:,}"


def _interval(change: Change) -> str:
    return " to ".join(map(_signed, change.interval)) if change.interval else "none"


def _signed(difference: float) -> str:
    return f"{difference:+z.1f}"
