"""The before-and-after and the report of `greenband measure`."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from greenband.cli.output import print_table, say
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import read_status
from greenband.control.store.reigns import read_reigns
from greenband.events.comparing.arms import Arms, Span
from greenband.events.comparing.change import Change
from greenband.events.comparing.comparison import Basis, Comparison, compare
from greenband.events.comparing.wording import wording
from greenband.events.records import SignalMeasures
from greenband.files.text import write_text
from greenband.report.measured.page import measured_page


def comparison_for(
    measures: Sequence[SignalMeasures], change_at: datetime | None, state_dir: Path | None
) -> Comparison | None:
    """`change_at` is on the controllers' wall clock. If it is given, the journal is not read."""
    if change_at:
        arms = Arms.around(change_at.replace(tzinfo=UTC).timestamp())
        return compare(measures, {signal.id: arms for signal in measures})
    return _by_journal(measures, state_dir) if state_dir else None


def _by_journal(measures: Sequence[SignalMeasures], state_dir: Path) -> Comparison:
    zone, reigns = read_status(StateFolder(state_dir)).zone, read_reigns(state_dir)
    trial = [reign for reign in reigns if reign.in_trial]
    spans: dict[str, tuple[list[Span], list[Span]]] = {}
    for reign in trial or reigns:
        span = Span(_wall_s(reign.start_s, zone), _wall_s(reign.end_s, zone), reign.predicted)
        for signal in reign.signals:
            spans.setdefault(signal, ([], []))[reign.on_plan].append(span)
    arms = {signal: Arms(*both) for signal, both in spans.items()}
    return compare(measures, arms, Basis.TRIAL if trial else Basis.JOURNAL)


def _wall_s(utc_s: float, zone: ZoneInfo) -> float:
    return utc_s if math.isinf(utc_s) else datetime.fromtimestamp(utc_s, zone).replace(tzinfo=UTC).timestamp()


def print_comparison(comparison: Comparison) -> None:
    words = wording(comparison)
    say(words.headline, *words.findings, "")
    if words.rows:
        print_table(words.headings, words.rows)
    if words.notes:
        say(*words.notes)


def comparison_json(comparison: Comparison) -> dict[str, Any]:
    words, predicted = wording(comparison), comparison.predicted
    return {
        "basis": comparison.basis.value,
        "verdict": comparison.verdict.value,
        "overall": _change_json(comparison.overall) if comparison.overall else None,
        "approaches": [key._asdict() | _change_json(change) for key, change in comparison.approaches.items()],
        "predicted": predicted._asdict() | {"change_points": predicted.points} if predicted else None,
        "cycles": _sides([{each.name.lower(): count for each, count in arm.items()} for arm in comparison.cycles]),
        "unmatched": [key._asdict() for key in comparison.unmatched],
        "ungrouped": list(comparison.ungrouped),
        "text": [words.headline, *words.findings, *words.notes],
    }


def _change_json(change: Change) -> dict[str, Any]:
    return {
        "verdict": change.verdict.value,
        "before_percent": change.before_percent,
        "after_percent": change.after_percent,
        "change_points": change.points,
        "interval_points": list(change.interval_points) if change.interval_points else None,
        "days": _sides(change.days),
        "arrivals": _sides(change.arrivals),
        "more_days_needed": _sides(change.days_to_settle),
    }


def _sides(pair: Sequence[object]) -> dict[str, object]:
    return dict(zip(("before", "after"), pair, strict=True))


def write_report(path: Path, measures: Sequence[SignalMeasures], comparison: Comparison | None) -> None:
    write_text(path, measured_page(measures, comparison))
