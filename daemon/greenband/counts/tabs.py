"""A CSV file or a workbook as tabs of text cells, so that both are read by the same rules."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path

from greenband.files.errors import InputError
from greenband.files.text import MAX_FILE_BYTES, read_text
from greenband.files.words import printable

MAX_UNPACKED_BYTES = 50_000_000
MAX_CELLS = 5_000_000
MAX_ROWS = 1_048_576  # as in Excel
MAX_COLUMNS = 1000
MAX_TABS = 500
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"  # also one with a password
_LONGEST_CELL = 200
_HALF_MINUTE = timedelta(seconds=30)  # Excel's times drift, so that 06:30 may be held as 06:29:59.87


@dataclass(frozen=True, eq=False)
class Tab:
    path: Path
    name: str  # empty for a CSV file
    rows: list[list[str]]
    decimal_mark: str = "."

    def cell(self, row: int, column: int | None) -> str:
        cells = self.rows[row]
        return cells[column] if column is not None and column < len(cells) else ""

    def place(self, row: int | None = None, column: int | None = None) -> str:
        """As a spreadsheet shows it: `tab "Cars", row 7, column C`."""
        parts = [f'tab "{printable(self.name)}"'] if self.name else []
        if row is not None:
            parts.append(f"row {row + 1}")
        if column is not None:
            parts.append(f"column {_letters(column)}")
        return ", ".join(parts)

    def fault(self, row: int, column: int | None, cause: str) -> InputError:
        return InputError(self.path, f"{self.place(row, column)}: {printable(cause)}")

    def remark(self, words: str, row: int | None = None, column: int | None = None) -> str:
        return printable(", ".join(filter(None, [self.path.name, self.place(row, column)])) + f": {words}.")


def read_tabs(path: Path) -> list[Tab]:
    if is_workbook(path):
        return _workbook_tabs(path)
    if first_bytes(path, len(OLD_WORKBOOK)) == OLD_WORKBOOK:
        raise InputError(path, "is an old .xls workbook, or has a password; save it as .xlsx or CSV, with none")
    return [text_tab(path, read_text(path))]


def first_bytes(path: Path, how_many: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(how_many)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def is_workbook(path: Path) -> bool:
    start = first_bytes(path, 4096)
    return start.startswith(b"PK") and (path.suffix.lower() in (".xlsx", ".xlsm") or b"[Content_Types].xml" in start)


def text_tab(path: Path, text: str) -> Tab:
    delimiter = max(",;\t|", key=text[:65536].count)
    if text.count(delimiter) > MAX_CELLS or text.count("\n") > MAX_ROWS:
        raise _too_many_cells(path)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    tab = Tab(path, "", [], "," if delimiter == ";" else ".")
    try:
        for cells in reader:
            if any(cell.count("\n") > 1 and cell.count(delimiter) > 3 for cell in cells):
                raise csv.Error
            _add_row(tab, cells)
    except csv.Error:
        raise tab.fault(len(tab.rows), None, "a quote is never closed, or a cell is far too long") from None
    return tab


def _workbook_tabs(path: Path) -> list[Tab]:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(path, f"is larger than the limit of {MAX_FILE_BYTES // 1_000_000} MB")
    try:
        with zipfile.ZipFile(path) as archive:  # which never unpacks more than a part declares
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(path, f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // 1_000_000} MB")
        with warnings.catch_warnings(action="ignore"):  # they are about styles and other things that are not read
            return list(_worksheets(path))
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever a damaged part happens to raise
        raise InputError(path, "is damaged, or is no Excel workbook; open it, and save it as .xlsx or CSV") from None


def _worksheets(path: Path) -> Iterator[Tab]:
    from openpyxl import load_workbook  # slow to import, and seldom needed

    cells = rows = 0
    with path.open("rb") as file, closing(load_workbook(file, read_only=True, data_only=True)) as book:
        if len(book.worksheets) > MAX_TABS:
            raise InputError(path, f"has more than the limit of {MAX_TABS} tabs")
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state a wrong size
            tab = Tab(path, sheet.title, [])
            for values in sheet.iter_rows(values_only=True):
                cells, rows = cells + len(values), rows + 1
                if cells > MAX_CELLS or rows > MAX_ROWS:
                    raise _too_many_cells(path)
                _add_row(tab, map(_as_text, values))
            yield tab


def _too_many_cells(path: Path) -> InputError:
    return InputError(path, f"has more than the limit of {MAX_CELLS:,} cells or {MAX_ROWS:,} rows")


def _add_row(tab: Tab, cells: Iterable[str]) -> None:
    row = [cell if cell.isalnum() and len(cell) < _LONGEST_CELL else _tidy(cell) for cell in cells]
    if any(row[MAX_COLUMNS:]):
        raise tab.fault(len(tab.rows), None, f"has more than the limit of {MAX_COLUMNS} columns")
    tab.rows.append(row[:MAX_COLUMNS])


def _tidy(cell: str) -> str:
    """Without odd spaces, or the `="0715"` and `'0715` that keep a spreadsheet from dropping the zero."""
    text = " ".join(re.sub("[\ufeff\u200b]", "", cell).split())[:_LONGEST_CELL]
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def _as_text(value: object) -> str:
    match value:
        case None:
            return ""
        case datetime() if value.year > 1904:
            return f"{value + _HALF_MINUTE:%Y-%m-%d %H:%M}"
        case datetime() | time():
            return _as_text(timedelta(hours=value.hour, minutes=value.minute, seconds=value.second))
        case timedelta():
            hours, minutes = divmod((value + _HALF_MINUTE) // timedelta(minutes=1), 60)
            return f"{hours % 24:02}:{minutes:02}"
        case float():
            return str(int(value)) if value.is_integer() else f"{value:.6f}"
    return str(value)


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
