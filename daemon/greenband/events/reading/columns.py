"""What the columns of logs and detector tables are called, and how their text becomes events.

A column is held as its distinct values, and which of them each row has, so that each value is read only once.
"""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from greenband.events.codes import Integers, pack
from greenband.events.reading.stamps import NOT_A_TIME, Dates, is_epoch, minute_ms, on_24_hours
from greenband.files.errors import InputError
from greenband.files.words import listed

DELIMITERS = ",;\t|"
SIGNAL = tuple(
    thing + ending
    for ending in ("identifier", "id", "number", "num", "no", "", "name")
    for thing in ("signal", "device", "location", "intersection", "controller", "site", "int", "node", "asset")
)
LOG_COLUMNS = {
    "time": ("timestamp", "datetime", "eventtimestamp", "eventdatetime", "eventtime", "localtime", "time", "ts"),
    "date": ("date", "eventdate"),
    "code": ("eventcode", "eventtypeid", "eventid", "code", "eventtype", "event"),
    "parameter": ("eventparam", "eventparameter", "parameter", "param", "eventdata"),
    "signal": SIGNAL,
}
ADDRESS = re.compile(r"(?<![\d.])(?!0\.0\.0\.0)\d{1,3}(?:\.\d{1,3}){3}(?!\.?\d)")
_INTERSECTION = re.compile(r"Intersection #:?,([^,\n]*)")
_WHOLE = re.compile(r"([+-]?[0-9]{1,18})(?:[.,]0*)?")
Column = tuple[list[str], Integers]
Row = tuple[int, str, str, str, str | None]  # line number, time, code, parameter, signal


def squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def find_columns(cells: Sequence[str], names: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """The place of each column that is there. Of a column's names, the earlier are preferred."""
    headings = [squeezed(cell) for cell in cells]
    found = {key: [headings.index(name) for name in each if name in headings] for key, each in names.items()}
    return {key: places[0] for key, places in found.items() if places}


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def whole(text: str) -> int:
    if match := _WHOLE.fullmatch(text.strip()):
        return int(match[1])
    raise ValueError("is not a whole number")


def signal_name(text: str) -> str:
    if not text.strip():
        raise ValueError("is empty")
    return re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFKC", text).strip())


def quoted(text: str) -> str:
    return f'"{text.strip()[:60]}"'


@dataclass(frozen=True)
class Batch:
    packed: Integers
    signals: Column | None = None  # unless the file has no such column


@dataclass
class LogFile:
    """What is learnt about a file as it is read."""

    path: Path
    dates: Dates = field(default_factory=Dates)
    number: str | None = None  # of the intersection, as its header has it
    address: str | None = None
    remarks: list[str] = field(default_factory=list)

    def note_names(self, header: str) -> None:
        """Some controllers give their network address as the intersection's number."""
        names = list(dict.fromkeys(name.strip() for name in _INTERSECTION.findall(header)))
        if names[1:]:
            raise InputError(self.path, f"its headers name the intersections {listed(names)}; give each its own file")
        self.address = self.address or next(iter(ADDRESS.findall(" ".join([*names, header]))), None)
        self.number = self.number or next((name for name in names if name and name.count(".") != 3), None)


def from_columns(
    dates: Dates, stamp: Sequence[Column], code: Column, parameter: Column, signal: Column | None
) -> Batch:
    """Raises ValueError, without saying where."""
    hours, minutes, seconds = stamp
    ms, half = _read(seconds, dates.seconds_ms).T
    time_ms = on_24_hours(_read(hours, dates.hour_ms), half) + _read(minutes, minute_ms) + ms
    signals = signal and (list(map(signal_name, signal[0])), signal[1])
    return Batch(pack(time_ms, _read(code, whole), _read(parameter, whole)), signals)


def from_rows(log: LogFile, rows: Sequence[Row]) -> Batch:
    if is_epoch(rows[0][1]):
        rows = [(row[0], log.dates.spelled_out(row[1]), *row[2:]) for row in rows]
    _, stamps, codes, parameters, signals = zip(*rows, strict=True)
    try:
        hours, minutes, seconds = zip(*(stamp.split(":", 2) for stamp in stamps), strict=True)
        signal = None if signals[0] is None else _column(signals)
        stamp = [_column(part) for part in (hours, minutes, seconds)]
        return from_columns(log.dates, stamp, _column(codes), _column(parameters), signal)
    except ValueError:
        raise InputError(log.path, _first_fault(log.dates, rows)) from None


def _first_fault(dates: Dates, rows: Sequence[Row]) -> str:
    readers = {"time": dates.time_ms, "event code": whole, "parameter": whole, "signal": signal_name}
    for number, *cells in rows:
        for (what, read), cell in zip(readers.items(), cells, strict=True):
            try:
                if cell is not None:
                    read(cell)
            except ValueError as error:
                return f"line {number}: the {what} {quoted(cell or '')} {error}"
    return f"after line {rows[0][0]}: a time {NOT_A_TIME}"


def _column(cells: Iterable[str]) -> Column:
    places: dict[str, int] = {}
    which = np.array([places.setdefault(cell, len(places)) for cell in cells], np.int64)
    return list(places), which


def _read(column: Column, read: Callable[[str], Any]) -> Integers:
    values, which = column
    return np.array([read(value) for value in values], np.int64).take(which, axis=0)
