"""The timing sheet: what to enter at each controller, beside what it holds now. As rows, and as a CSV file."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

from greenband.files.words import printable
from greenband.report.retiming import Retiming
from greenband.timing.problem import Signal
from greenband.timing.rings import describe, reversed_pairs

_EVENTS = {
    "green_start": "Start of {}green",
    "green_end": "End of {}green",
    "yellow_end": "End of {}yellow",
    "red_end": "End of {}red",
}
_HEADINGS = (
    *("Group", "Signal", "Name", "Changes", "Cycle was s", "Cycle s", "Offset reference", "Offset was s", "Offset s"),
    *("Sequence was", "Sequence"),
)
_SIGNS = "-=+@\uff0d\uff1d\uff0b\uff20"  # and their full-width forms
# Where the list separator is a semicolon, a spreadsheet starts a new cell after each one, even inside quotes.
_FORMULA = re.compile(rf'(^|;)(?=[ "]*[{_SIGNS}])')
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_VALUE = re.compile(rf" *(?:true|false|#.*|(?=.*\d)(?:[-\d ,./:%$€£()+e]|[ap]m|{_MONTH})+) *", re.IGNORECASE)
_SHOWN_AS_WRITTEN = re.compile(r"0|[1-9]\d{0,10}")


@dataclass(frozen=True)
class SheetRow:
    id: str
    name: str
    reference: str
    cycle_was_s: float
    cycle_s: float
    offset_was_s: float
    offset_s: float
    sequence_was: str
    sequence: str
    splits_was_s: dict[int, float]
    splits_s: dict[int, float]
    max_greens_was_s: dict[int, float]
    max_greens_s: dict[int, float]  # only those that move with their splits
    changes: list[str]
    held: str  # why it could not move, if it could not

    @property
    def resplit(self) -> bool:
        return self.splits_s != self.splits_was_s

    @property
    def summary(self) -> str:
        return "; ".join(self.changes).capitalize() or (f"None: {self.held}" if self.held else "None")


def sheet_rows(retiming: Retiming) -> list[SheetRow]:
    """One for each signal, but for the neighbours that are only counted."""
    before, after = retiming.before, retiming.after
    rows, neighbours = [], retiming.problem.neighbours
    for old in (signal for signal in before.problem.signals if signal.id not in neighbours):
        new, (offset_s, rings) = after.signals[old.id], after.timing.settings[old.id]
        cycle_was_s, cycle_s = before.problem.cycle_of(old), after.problem.cycle_of(new)
        max_greens_was_s = _max_greens_s(old)
        max_greens_s = {n: green_s for n, green_s in _max_greens_s(new).items() if green_s != max_greens_was_s[n]}
        changes = ["cycle and splits"] if cycle_s != cycle_was_s else ["splits"] if new.phases != old.phases else []
        changes += ["maximum greens"] if max_greens_s else []
        changes += ["offset"] if offset_s != old.offset_s else []
        swaps = [f"{second} now before {first}" for first, second in reversed_pairs(old.rings, rings)]
        changes += swaps or (["sequence"] if rings != old.rings else [])
        rows.append(
            SheetRow(
                id=old.id,
                name=old.name or "",
                reference=_reference(old),
                cycle_was_s=cycle_was_s,
                cycle_s=cycle_s,
                offset_was_s=old.offset_s,
                offset_s=offset_s,
                sequence_was=describe(old.rings),
                sequence=describe(rings),
                splits_was_s=_splits_s(old),
                splits_s=_splits_s(new),
                max_greens_was_s=max_greens_was_s,
                max_greens_s=max_greens_s,
                changes=changes,
                held="locked" if old.locked else "pinned" if old.pinned_offset_s is not None else "",
            )
        )
    return rows


def _reference(signal: Signal) -> str:
    """As in `Start of first green, 2+6`."""
    which, event = signal.offset_reference.split("_", 1)
    words = _EVENTS[event].format(f"{which} " if signal.coordinated_phases[1:] else "")
    return f"{words}, {'+'.join(map(str, signal.coordinated_phases))}"


def _splits_s(signal: Signal) -> dict[int, float]:
    return {number: phase.split_s for number, phase in sorted(signal.phases.items())}


def _max_greens_s(signal: Signal) -> dict[int, float]:
    phases = signal.actuation.phases if signal.actuation else {}
    return {number: each.max_green_s for number, each in sorted(phases.items()) if each.max_green_s is not None}


def sheet_csv(retimings: Sequence[Retiming]) -> bytes:
    """One row a signal. The byte-order mark tells Excel that the file is UTF-8."""
    rows = [(retiming.plan.name, row) for retiming in retimings for row in sheet_rows(retiming)]
    phases = sorted({number for _, row in rows for number in row.splits_s})
    resplit = phases if any(row.resplit for _, row in rows) else []
    capped = sorted({number for _, row in rows for number in row.max_greens_s})
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(
        [
            *_HEADINGS,
            *(f"Split {number} s" for number in phases),
            *(f"Split {number} was s" for number in resplit),
            *(f"Max green {number} s" for number in capped),
        ]
    )
    for group, row in rows:
        cells = (
            *(group, row.id, row.name, row.summary, row.cycle_was_s, row.cycle_s),
            *(row.reference, row.offset_was_s, row.offset_s, row.sequence_was, row.sequence),
            *(row.splits_s.get(number, "") for number in phases),
            *(row.splits_was_s.get(number, "") for number in resplit),
            *(row.max_greens_s.get(number, "") for number in capped),
        )
        writer.writerow(_as_text(cell) if isinstance(cell, str) else f"{cell:g}" for cell in cells)
    return text.getvalue().encode("utf-8-sig")


def _as_text(cell: str) -> str:
    """With an apostrophe wherever a spreadsheet would otherwise compute or convert it."""
    cell = _FORMULA.sub(r"\1'", printable(cell))
    return f"'{cell}" if _VALUE.fullmatch(cell) and not _SHOWN_AS_WRITTEN.fullmatch(cell) else cell
