"""The before-and-after of `greenband measure`."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from greenband.cli.output import print_table, say
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import read_status
from greenband.control.status.runs import read_run_intervals
from greenband.events.change import Change
from greenband.events.comparing import Basis, BeforeAfter, Interval, LogComparison, Outcome, compare
from greenband.events.measuring import SignalMeasures
from greenband.events.spans import moment
from greenband.events.wording import wording
from greenband.files.holidays import HolidayOn, no_holidays

_SHARE_KEYS = "before_percent", "after_percent", "change_points", "interval_points"
_DELAY_KEYS = "before_s", "after_s", "change_s", "interval_s"


def comparison_for(
    measures: Sequence[SignalMeasures],
    change_at: datetime | None,
    state_dir: Path | None,
    holiday_on: HolidayOn = no_holidays,
) -> LogComparison | None:
    """`change_at` is on the controllers' wall clock. If it is given, the journal is not read."""
    if change_at:
        timings = BeforeAfter.around(change_at.replace(tzinfo=UTC).timestamp())
        return compare(measures, {signal.id: timings for signal in measures}, Basis.TIME, holiday_on)
    return _by_journal(measures, state_dir, holiday_on) if state_dir else None


def _by_journal(measures: Sequence[SignalMeasures], state_dir: Path, holiday_on: HolidayOn) -> LogComparison:
    zone, runs = read_status(StateFolder(state_dir)).zone, read_run_intervals(state_dir)
    trial = [run for run in runs if run.in_trial]
    intervals: dict[str, tuple[list[Interval], list[Interval]]] = {}
    for run in trial or runs:
        interval = Interval(_wall_s(run.start_s, zone), _wall_s(run.end_s, zone), run.predicted)
        for signal in run.signals:
            intervals.setdefault(signal, ([], []))[run.on_plan].append(interval)
    timings = {signal: BeforeAfter(*both) for signal, both in intervals.items()}
    return compare(measures, timings, Basis.TRIAL if trial else Basis.JOURNAL, holiday_on)


def _wall_s(utc_s: float, zone: ZoneInfo) -> float:
    return utc_s if math.isinf(utc_s) else datetime.fromtimestamp(utc_s, zone).replace(tzinfo=UTC).timestamp()


def print_comparison(comparison: LogComparison) -> None:
    words = wording(comparison)
    for section in words.sections:
        say(section.headline, *section.findings, "")
        if section.rows:
            print_table(section.headings, section.rows)
    if words.notes:
        say(*words.notes)


def comparison_json(comparison: LogComparison) -> dict[str, Any]:
    predicted, change_s = comparison.predicted, comparison.change_s
    return {
        "basis": comparison.basis.value,
        "change_at": None if change_s is None else moment(round(change_s * 1000)).isoformat(),
        "days": _sides([[day.isoformat() for day in days] for days in comparison.days]),
        "holidays": {day.isoformat(): name for day, name in comparison.holidays.items()},
        **_outcome_json(comparison.arrivals_on_green, "arrivals", _SHARE_KEYS),
        "split_failures": _outcome_json(comparison.split_failures, "greens", _SHARE_KEYS),
        "delay": _outcome_json(comparison.delay, "vehicles", _DELAY_KEYS),
        "predicted": predicted._asdict() | {"change_points": predicted.points} if predicted else None,
        "cycles": _sides([{each.name.lower(): count for each, count in side.items()} for side in comparison.cycles]),
        "unmatched": [key._asdict() for key in comparison.unmatched],
        "ungrouped": list(comparison.ungrouped),
        "text": wording(comparison).sentences,
    }


def _outcome_json(outcome: Outcome, unit: str, keys: Sequence[str]) -> dict[str, Any]:
    return {
        "verdict": outcome.verdict.value,
        "overall": _change_json(outcome.overall, unit, keys) if outcome.overall else None,
        "counted": _sides(outcome.counted),
        "counted_at_like_times": _sides(outcome.at_like_times),
        "approaches": [key._asdict() | _change_json(change, unit, keys) for key, change in outcome.approaches.items()],
        "too_few": [key._asdict() | {unit: _sides(counts)} for key, counts in outcome.too_few.items()],
    }


def _change_json(change: Change, unit: str, keys: Sequence[str]) -> dict[str, Any]:
    figures = change.before, change.after, change.difference, list(change.interval) if change.interval else None
    return {
        "verdict": change.verdict.value,
        **dict(zip(keys, figures, strict=True)),
        "days": _sides(change.days),
        unit: _sides(change.counts),
        "more_days_needed": _sides(change.days_to_settle),
    }


def _sides(pair: Sequence[object]) -> dict[str, object]:
    return dict(zip(("before", "after"), pair, strict=True))
