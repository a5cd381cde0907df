"""The table that says which detector channel serves which phase, and how."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from greenband.events.reading.names import DELIMITERS, SIGNAL, find_columns, quoted, signal_name, split, squeezed, whole
from greenband.files.errors import InputError
from greenband.files.text import read_text

_COLUMNS = {
    "signal": SIGNAL,
    "phase": ("phase", "phasenumber", "protectedphasenumber", "protectedphase"),
    "channel": ("channel", "detectorchannel", "detchannel", "parameter", "detector"),
    "function": ("function", "types", "detectiontypes", "detectiontype", "type"),
}
_HIGHEST = 255
_MOST_TITLE_LINES = 20


class Use(Enum):
    ADVANCE = auto()
    STOP_BAR_COUNT = auto()
    OTHER = auto()


@dataclass(frozen=True)
class Detector:
    phase: int
    channel: int
    use: Use


@dataclass(frozen=True)
class DetectorTable:
    rows: Mapping[str | None, Sequence[Detector]]  # under None, if it has no signal column

    @property
    def signals(self) -> list[str]:
        return [key for key in self.rows if key is not None]

    def of(self, signal_id: str) -> Sequence[Detector]:
        alike = (key for key in self.signals if key.lstrip("0") == signal_id.lstrip("0"))
        return self.rows.get(signal_id if signal_id in self.rows else next(alike, None), ())


def read_detectors(path: Path) -> DetectorTable:
    text = read_text(path)
    delimiter, heading_line, columns = _heading(path, text)
    rows: dict[str | None, list[Detector]] = {}
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for cells in reader:
            if reader.line_num <= heading_line or not "".join(cells).strip():
                continue
            row = {key: cells[place] if place < len(cells) else "" for key, place in columns.items()}
            if "signal" in row and not row["signal"].strip():
                raise ValueError("the signal is empty")
            detectors = rows.setdefault(signal_name(row["signal"]) if "signal" in row else None, [])
            if row["phase"].strip() and (phase := _number(row, "phase")):  # else it serves no phase
                detectors.append(Detector(phase, _number(row, "channel"), _use(row["function"])))
    except (ValueError, csv.Error) as error:
        raise InputError(path, f"line {reader.line_num}: {error}") from None
    return DetectorTable(rows)


def _heading(path: Path, text: str) -> tuple[str, int, dict[str, int]]:
    lines = text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES]
    tries = ((x, n, find_columns(split(line, x), _COLUMNS)) for n, line in enumerate(lines, 1) for x in DELIMITERS)
    delimiter, number, columns = max(tries, key=lambda each: len(each[2]))
    if missing := [key for key in _COLUMNS if key != "signal" and key not in columns]:
        raise InputError(
            path,
            f"line {number}: there is no column for the {' or the '.join(missing)}; "
            "a detector table starts with headings such as Signal,Phase,Channel,Function",
        )
    return delimiter, number, columns


def _number(row: Mapping[str, str], key: str) -> int:
    try:
        if 0 <= (number := whole(row[key])) <= _HIGHEST:
            return number
    except ValueError:
        pass
    raise ValueError(f"the {key} {quoted(row[key])} is not a whole number from 0 to {_HIGHEST}")


def _use(text: str) -> Use:
    names = {squeezed(part) for part in re.split(r"[,;|/+]", text)} | (
        {*re.findall(r"\w+", text.lower())} & {"ac", "llc"}
    )
    if names & {"ac", "advance", "advanced", "advancecount", "advancedcount", "advancedetector"}:
        return Use.ADVANCE
    return Use.STOP_BAR_COUNT if names & {"llc", "stopbarcount", "lanebylanecount"} else Use.OTHER
