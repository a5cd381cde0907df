"""The timing sheet as a CSV file in which a spreadsheet takes no name for a formula, a date or another number."""

import csv
import io
import re
from collections.abc import Sequence

from greenband.files.words import printable
from greenband.report.retiming import Retiming
from greenband.report.sheet import sheet_rows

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
