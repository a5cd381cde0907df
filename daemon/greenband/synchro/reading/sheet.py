"""Cutting UTDF text into sections, rows and cells, however a spreadsheet or an editor has saved it.

Only a fault in a section's layout refuses the file. An odd value reads as a blank, and is listed in `Sheet.odd_values`.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from greenband.files.errors import InputError
from greenband.files.numbers import mark_in, parse_number
from greenband.timing.problem import MAX_SIGNALS

MAX_LINES = 3_000_000
MAX_NODES = 100_000
MAX_COLUMNS = 300
_MAX_LINES_IN_CELL = 5
_MAX_REPEATS = 10
_HEADER = re.compile(r"""^[ "]*(?:record ?name|intid)[ "\u00a0]*([,;\t|])""", re.IGNORECASE | re.MULTILINE)
_SECTION = re.compile(r"\[(\w+)\]")
_EMPTY = frozenset({"", "-"})

NEEDED_SECTIONS = ("lanes", "timeplans", "phases")


def _numbered(stems: str, numbers: range) -> str:
    return " ".join(f"{stem}{number}" for stem in stems.split() for number in numbers)


_VITAL = {
    "links": "upid",
    "lanes": "upnode destnode lanes signcontrol " + _numbered("phase permphase", range(1, 5)),
    "timeplans": "controltype cyclelength referencedto referencephase offset " + _numbered("node", range(32)),
    "phases": "brp mingreen minsplit yellow allred start end yield",
}
"""The records that say when each movement has its green. A signal is not safe to re-time on a guess at one of them."""
_LESSER = {
    "network": "utdfversion metric",
    "nodes": "node",
    "links": "lanes name distance speed time",
    "lanes": "shared storage speed distance traveltime volume phf growth heavyvehicles satflow satflowperm allowrtor "
    f"stlanes lanegroupflow numdetects {_numbered('detectphase detectpos detectsize', range(1, 6))}",
    "timeplans": "locktimings master",
    "phases": "yield170 localstart localyield localyield170 maxgreen vehext recall dualentry inhibitmax walk dontwalk "
    "pedcalls actgreen",
}
_RECORDS = {section: frozenset(f"{_VITAL.get(section, '')} {names}".split()) for section, names in _LESSER.items()}
"""The records that are read. The rest, which is most of a file, is passed over without being cut into cells."""


@dataclass(slots=True)
class Row:
    """One line of a section. A record that the file lacks is a row with no cells."""

    sheet: "Sheet"
    place: str
    line: int
    columns: Mapping[str, int]
    cells: list[str]
    repeats: tuple[int, ...] = ()  # further lines that say the same
    is_rejected: bool = False  # as a whole, so that none of its numbers is read
    odd_value: str | None = None  # the first that was found in it, with its place

    def text(self, column: str = "DATA") -> str:
        index = self.columns.get(column, MAX_COLUMNS)
        text = self.cells[index].strip() if index < len(self.cells) else ""
        return "" if text in _EMPTY else text

    def filled(self) -> list[str]:
        return [column for column in self.columns if self.text(column)]

    def number(self, column: str = "DATA", least: float = 0, most: float = 1e6) -> float | None:
        text = self.text(column)
        if not text or self.is_rejected:
            return None
        value = parse_number(text, self.sheet.decimal_mark)
        if value is None:
            self.note_odd(column, f'"{text[:40]}" is not a number')
        elif not least <= value <= most:
            self.note_odd(column, f"{text} is not between {least:,.0f} and {most:,.0f}")
        else:
            return value
        return None

    def whole(self, column: str = "DATA", least: int = 0, most: int = 2**31) -> int | None:
        value = self.number(column, least, most)
        if value is not None and not value.is_integer():
            self.note_odd(column, f"{self.text(column)} is not a whole number")
            return None
        return None if value is None else int(value)

    def flag(self, column: str = "DATA") -> bool | None:
        word = self.text(column).lower()
        if word in ("true", "yes", "false", "no") and not self.is_rejected:
            return word in ("true", "yes")
        value = self.whole(column, -1, 1)
        return None if value is None else bool(value)

    def place_of(self, column: str) -> str:
        return f"line {self.line}: {self.place}" + ("" if column == "DATA" else f", column {column}")

    def note_odd(self, column: str, cause: str) -> None:
        text = self.sheet.odd_values.setdefault((self.line, column), f"{self.place_of(column)}: {cause}")
        self.odd_value = self.odd_value or text

    def reject(self, cause: str) -> None:
        self.note_odd("DATA", cause)
        self.is_rejected = True


class Records(dict[str, Row]):
    """The rows of one node in one section, by record name in lower case without spaces."""

    def __init__(self, absent: Row) -> None:
        self._absent = absent

    def __missing__(self, _record: str) -> Row:
        return self._absent


@dataclass
class Sheet:
    """A whole file: section, then INTID, then record. [Network] is kept under INTID 0."""

    source: Path
    delimiter: str
    decimal_mark: str = "."
    sections: dict[str, dict[int, Records]] = field(default_factory=dict)
    headers: dict[str, Mapping[str, int]] = field(default_factory=dict)
    odd_values: dict[tuple[int, str], str] = field(default_factory=dict)  # by line and column, as they are read

    def section(self, name: str) -> dict[int, Records]:
        return self.sections.get(name, {})

    def records(self, name: str, node: int) -> Records:
        return self.section(name).get(node) or Records(Row(self, "", 0, {}, []))

    def vital_fault(self, node: int, *sections: str) -> str | None:
        """The first odd value that has been read at this node, in a record that its signal cannot do without."""
        for name in sections:
            for record, row in self.records(name, node).items():
                if row.odd_value and record in _VITAL[name].split():
                    return row.odd_value
        return None


def read_sheet(text: str, source: Path) -> Sheet:
    if text.count("\n") > MAX_LINES:
        raise InputError(source, f"has more than the limit of {MAX_LINES:,} lines")
    header = _HEADER.search(text)
    sheet = Sheet(source, header[1] if header else ",")
    name, title = "", ""
    columns: dict[str, int] | None = None
    lines = text.split("\n")
    for index, line in enumerate(lines):
        first = _key(line.partition(sheet.delimiter)[0][:60])
        if first.startswith("[") and (heading := _SECTION.fullmatch(first)):
            name, title, columns = heading[1], f"[{heading[1].title()}]", None
        elif name not in _RECORDS:
            continue
        elif columns is None and name in NEEDED_SECTIONS and _is_shifted_header(line, sheet.delimiter):
            raise InputError(source, f"line {index + 1}: {title} must have RECORDNAME as its first column")
        elif first in ("recordname", "intid"):
            columns = _columns(sheet, title, index + 1, _cells(lines, index, sheet.delimiter))
            sheet.sections.setdefault(name, {})
            sheet.headers[name] = columns
        elif first in _RECORDS[name] or (name == "nodes" and _is_node(first, line, sheet.delimiter)):
            if columns is None:
                start = "INTID" if name == "nodes" else "RECORDNAME"
                raise InputError(source, f"line {index + 1}: {title} has no header row, which starts with {start}")
            row = Row(sheet, title, index + 1, columns, _cells(lines, index, sheet.delimiter))
            _keep(sheet, name, "node" if name == "nodes" else first, row)
    if not sheet.sections:
        raise InputError(
            source,
            "is empty"
            if not text.strip()
            else "is not a combined UTDF file: it has no section such as [Links], [Lanes] or [Timeplans]",
        )
    marks = Counter(filter(None, map(mark_in, _timing_cells(sheet))))
    sheet.decimal_mark = "," if marks[","] > marks["."] else "."
    return sheet


@lru_cache(maxsize=1024)
def _key(cell: str) -> str:
    return re.sub(r'[\s"_\ufeff\u200b]', "", cell).lower()


def _is_shifted_header(line: str, delimiter: str) -> bool:
    return "recordname" in map(_key, line.split(delimiter, MAX_COLUMNS)[1:])


def _is_node(first: str, line: str, delimiter: str) -> bool:
    """Tell a row of [Nodes], even one with a mistyped INTID, from its title, a blank line or a comment."""
    return first[:1].isdigit() or (first[:1].isalpha() and line.rstrip(f'{delimiter}" ').count(delimiter) >= 3)


def _cells(lines: list[str], index: int, delimiter: str) -> list[str]:
    """The cells of the row that starts on a line. The further lines of a quoted cell are blanked as they are used."""
    line = lines[index]
    if '"' in line:
        following = (text + "\n" for text in lines[index : index + _MAX_LINES_IN_CELL])
        reader = csv.reader(following, delimiter=delimiter, strict=True, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:  # a stray quote, as in a street name, or a space after a closing one
            cells = [cell.strip().strip('"') for cell in line.split(delimiter, MAX_COLUMNS)]
        else:
            lines[index + 1 : index + reader.line_num] = [""] * (reader.line_num - 1)
    else:
        cells = line.rstrip(delimiter).split(delimiter, MAX_COLUMNS)
    while cells and not cells[-1].strip(f"{delimiter} "):
        cells.pop()
    return cells


def _columns(sheet: Sheet, title: str, line: int, cells: list[str]) -> dict[str, int]:
    if len(cells) > MAX_COLUMNS:
        raise InputError(sheet.source, f"line {line}: {title} has more than the limit of {MAX_COLUMNS} columns")
    columns: dict[str, int] = {}
    for index, cell in enumerate(cells):
        name = _key(cell[:60]).upper()
        if name and columns.setdefault(name, index) != index:
            raise InputError(sheet.source, f"line {line}: {title} has two columns named {name}")
    if title != "[Network]" and "INTID" not in columns:
        raise InputError(sheet.source, f"line {line}: {title} has no INTID column")
    return columns


def _keep(sheet: Sheet, name: str, record: str, row: Row) -> None:
    title, nodes = row.place, sheet.sections[name]
    node = 0 if name == "network" else row.whole("INTID")
    if node is None:
        row.note_odd("INTID", "is empty")  # unless another cause is noted already
        row.is_rejected = True
        if nodes:  # a node's rows stand together, so it is most likely the latest node that now lacks this one
            next(reversed(nodes.values())).setdefault(record, row)
        return
    label = row.cells[0].strip()
    row.place = {"network": f"{title} {label}", "nodes": f"{title} node {node}"}.get(
        name, f"{title} {label} of node {node}"
    )
    spare = max(row.columns.values()) + 1
    if len(row.cells) > spare and record not in ("name", "node") and row.cells[spare].strip():
        row.reject(f'has more cells than the header has columns, perhaps from a stray "{sheet.delimiter}"')
    if node not in nodes:
        limit, what = (MAX_SIGNALS, "controllers") if name in ("timeplans", "phases") else (MAX_NODES, "nodes")
        if len(nodes) >= limit:
            raise InputError(sheet.source, f"line {row.line}: {title} has more than the limit of {limit:,} {what}")
        nodes[node] = sheet.records(name, node)
    earlier = nodes[node].setdefault(record, row)
    if earlier is row:
        return
    if (earlier.columns, earlier.cells[1:]) != (row.columns, row.cells[1:]):
        earlier.reject(f"is given again on line {row.line}, and differs")
    elif len(earlier.repeats) >= _MAX_REPEATS:
        earlier.reject(f"is given more than {_MAX_REPEATS} times")
    else:
        earlier.repeats += (row.line,)


def _timing_cells(sheet: Sheet) -> Iterator[str]:
    """The cells that most often hold fractions."""
    for name, record in (("links", "time"), ("phases", "yellow"), ("phases", "allred"), ("timeplans", "cyclelength")):
        for records in sheet.section(name).values():
            yield from (cell.strip() for cell in records[record].cells)
