"""The report of a calibration: what changed, what that does to the best plan, and how the model fits the street."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from greenband.calibration.calibrate import Calibration
from greenband.calibration.drafting import Draft
from greenband.calibration.network import Basis, Value
from greenband.calibration.records import Floats
from greenband.calibration.review import BIN_S, LinkFit, link_fits, wanted_detectors
from greenband.files.words import counted, listed
from greenband.report.rendering import render
from greenband.report.units import Units

_WIDTH, _HEIGHT = 420, 150
_MOST_WANTED = 8


class Row(NamedTuple):
    what: str
    old: str
    new: str
    basis: Basis
    reason: str


@dataclass(frozen=True)
class CalibratedPeriod:
    id: str | None
    calibration: Calibration
    warnings: Sequence[str]
    plan_changes: Sequence[str] = ()  # sentences

    @property
    def title(self) -> str:
        return f'Period "{self.id}"' if self.id else "The busiest hour"

    @property
    def hours(self) -> str:
        """As in `07:15-08:15, from 12 days`. The remarks name any signal that has another hour."""
        hours = self.calibration.hours.values()
        [(usual, _)] = Counter(each.hours for each in hours).most_common(1)
        days = sorted({day for each in hours for day in each.days})
        return usual + (f", from {counted(len(days), 'day')}" if days[1:] else f" on {days[0]}" if days else "")

    def tables(self, units: Units) -> dict[str, list[Row]]:
        """By heading, without any that is empty."""
        found = self.calibration
        calls = found.pedestrian_calls_ph.items()
        speeds = found.speeds_kmh.items() if found.sample.records else ()  # only logs can give any
        tables = {
            "Vehicles an hour": [_row(str(key), value) for key, value in found.volumes_vph.items()],
            f"Link speed, {units.speed}": [_row(key, each, units.speed_kmh) for key, each in speeds],
            "Pedestrian calls an hour": [_row(f"{signal} phase {phase}", value) for (signal, phase), value in calls],
        }
        return {heading: rows for heading, rows in tables.items() if rows}

    @property
    def summary(self) -> str:
        parts = {"Volumes": self.calibration.volumes_vph.values(), "Link speeds": self.calibration.speeds_kmh.values()}
        return " ".join(f"{name}: {_tally(values)}." for name, values in parts.items() if values)


def _row(what: str, value: Value, unit: float = 1) -> Row:
    old = "" if value.old is None else f"{value.old / unit:.0f}"
    return Row(what, old, f"{value.new / unit:.0f}", value.basis, value.reason)


def _tally(values: Iterable[Value]) -> str:
    counts = Counter(value.basis for value in values)
    return ", ".join(f"{counts[basis]} {basis}" for basis in Basis if counts[basis])


@dataclass(frozen=True)
class Findings:
    name: str
    periods: Sequence[CalibratedPeriod]
    drafts: Sequence[Draft]
    warnings: Sequence[str]  # about the sources, and so about every period
    remarks: Sequence[str]

    @property
    def assumptions(self) -> list[str]:
        """Each once, after the approaches that it was made for."""
        approaches_by_sentence: defaultdict[str, list[str]] = defaultdict(list)
        for draft in self.drafts:
            for sentence in draft.assumptions:
                approaches_by_sentence[sentence].append(draft.approach.id)
        return [f"{', '.join(ids)}: {sentence}" for sentence, ids in approaches_by_sentence.items()]

    @property
    def all_warnings(self) -> list[str]:
        """One that is not true of every period names those of which it is."""
        periods_by_warning: defaultdict[str, list[str]] = defaultdict(list)
        for period in self.periods:
            for warning in period.warnings:
                periods_by_warning[warning].append(f'"{period.id}"')
        return [
            *self.warnings,
            *(
                warning if len(ids) >= len(self.periods) else f"In {listed(ids)}: {warning}"
                for warning, ids in periods_by_warning.items()
            ),
        ]


class _Chart:
    """One link's arrivals through the cycle, as SVG paths."""

    def __init__(self, fit: LinkFit) -> None:
        self.fit, self.cycle_s = fit, BIN_S * len(fit.measured_vph)
        most_vph = max(each.max() for each in (fit.measured_vph, fit.before_vph, fit.after_vph))
        self.top_vph = 500 * math.ceil(most_vph / 500)
        self._bin_width = _WIDTH / len(fit.measured_vph)
        self.green = self._bars(fit.green_share * self.top_vph)
        self.measured = self._bars(fit.measured_vph)
        self.before, self.after = self._line(fit.before_vph), self._line(fit.after_vph)
        self.ticks = [(at_s, round(_WIDTH * at_s / self.cycle_s, 1)) for at_s in range(0, self.cycle_s, 20)]

    def _heights(self, vph: Floats) -> list[float]:
        return [round(_HEIGHT * (1 - each / self.top_vph), 1) for each in vph.tolist()]

    def _bars(self, vph: Floats) -> str:
        return f"M0 {_HEIGHT}" + "".join(f"V{y}h{self._bin_width:.2f}" for y in self._heights(vph)) + f"V{_HEIGHT}z"

    def _line(self, vph: Floats) -> str:
        return "M" + " ".join(f"{(n + 0.5) * self._bin_width:.1f} {y}" for n, y in enumerate(self._heights(vph)))


def calibration_report(findings: Findings, units: Units) -> str:
    sections = [
        {
            "period": period,
            "tables": period.tables(units),
            "charts": [_Chart(fit) for fit in link_fits(period.calibration)],
            "wanted": wanted_detectors(period.calibration)[:_MOST_WANTED],
        }
        for period in findings.periods
    ]
    return render("calibration.html.j2", findings=findings, sections=sections, width=_WIDTH, height=_HEIGHT)
