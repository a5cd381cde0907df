"""The table that says which detector channel serves which phase, and how."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from enum import Enum, auto
from pathlib import Path
from string import ascii_lowercase
from typing import TypeVar

from greenband.events.reading.columns import (
    DELIMITERS,
    SIGNAL,
    find_columns,
    quoted,
    signal_name,
    split,
    squeezed,
    whole,
)
from greenband.events.reading.stamps import read_date
from greenband.files.errors import InputError
from greenband.files.text import read_text
from greenband.files.words import listed, ranges


class Use(Enum):
    ADVANCE = auto()
    STOP_BAR_COUNT = auto()
    STOP_BAR_PRESENCE = auto()
    OTHER = auto()


_COLUMNS = {
    "signal": SIGNAL,
    "phase": ("phase", "phasenumber", "protectedphasenumber", "protectedphase", "callphase", "calledphase"),
    "channel": ("channel", "detectorchannel", "detchannel", "parameter", "detector", "detectornumber"),
    "function": (
        *("function", "types", "detectiontypes", "detectiontype", "type"),
        *("detectiontypedesc", "detectiontypedescription", "detectortype", "detectorfunction"),
    ),
    "overlap flag": ("isprotectedphaseoverlap", "isoverlap"),
    "permissive phase": ("permissivephasenumber", "permissivephase"),
    "permissive overlap flag": ("ispermissivephaseoverlap",),
    "date added": ("dateadded",),
    "date disabled": ("datedisabled", "dateremoved", "dateretired"),
    "direction": ("direction", "directiontype", "approachdirection", "dir"),
    "movement": ("movement", "movements", "movementtype", "turns"),
    "setback in metres": ("setbackm", "distancem"),
    "setback in feet": ("setbackft", "distanceft", "distancefromstopbar"),  # the last is ATSPM's
}
_REQUIRED = ("phase", "channel", "function")
_USES = {
    Use.ADVANCE: r"ac|(adv|advanced?|setback|upstream)(counts?)?",
    Use.STOP_BAR_COUNT: r"llc|(stopbar|stopline|lanebylane)counts?",
    Use.STOP_BAR_PRESENCE: r"sbp|(stopbar|stopline)?presence",
    Use.OTHER: r"as|ap|lls|yra|iq|eq|basic|other|none|spare|unused|yellow(and)?red(actuations?)?"
    r"|.*(speed|speedrestriction|queue)|(adv|advanced?)presence|(ped|bike|bicycle|bus|transit).*",
}
_HARDWARE = r"loops?|detect(ors?|ion)|zones?|video|radar"  # such words in a function say nothing of its use
_ATSPM_TYPES = {"ac", "llc", "sbp", "as", "ap", "lls", "yra", "iq", "eq"}
_COMPASS = {"north": "N", "south": "S", "east": "E", "west": "W"}
_TURNS = {"left": "L", "through": "T", "thru": "T", "straight": "T", "right": "R", "uturn": "U"}
_EMPTY = ("", "null", "na", "nan", "none")  # once squeezed
_Value = TypeVar("_Value")
_HIGHEST = 255
_LONGEST_SETBACK_M = 1000
_FOOT_M = 0.3048
_UNITS_M = {"m": 1.0, "ft": _FOOT_M, "feet": _FOOT_M, "'": _FOOT_M}
_MOST_TITLE_LINES = 20


@dataclass(frozen=True)
class Detector:
    """One use of a channel. A channel that both counts and shows presence is two of these."""

    phase: int | None  # None if it serves an overlap, or nothing
    channel: int
    use: Use
    direction: str | None = None  # of travel: NB, SB, EB, WB, NE, NW, SE or SW
    movement: tuple[str, ...] = ()  # the turns that use its lane, in the order L, T, R, U
    setback_m: float | None = None
    overlap: int | None = None
    permissive: bool = False  # it has no protected phase, so `phase` or `overlap` is the one in which it yields


@dataclass(frozen=True)
class _Row:
    channel: int
    detectors: tuple[Detector, ...]
    added: date
    disabled: date
    doubts: tuple[str, ...]  # about values that could not be read


@dataclass(frozen=True)
class DetectorTable:
    rows: Mapping[str | None, Sequence[_Row]]  # by signal; under None, if it has no signal column

    @property
    def signals(self) -> list[str]:
        return [key for key in self.rows if key is not None]

    def name_for(self, signal_id: str) -> str | None:
        """The table's own spelling of a signal, which a spreadsheet may have changed."""
        alike = (key for key in self.signals if _plain_id(key) == _plain_id(signal_id))
        return signal_id if signal_id in self.rows else next(alike, None)

    def in_use(self, signal_id: str, first: date = date.max, last: date = date.max) -> tuple[list[Detector], list[str]]:
        """A signal's detectors from the first of these days to the last, and remarks about its rows."""
        by_channel: dict[int, list[_Row]] = {}
        for row in self.rows.get(self.name_for(signal_id), ()):
            if row.disabled > first or row.disabled == date.max:
                by_channel.setdefault(row.channel, []).append(row)
        detectors: list[Detector] = []
        doubts: dict[str, set[int]] = {}
        for channel, listed_rows in by_channel.items():
            # A row is often entered long after its detector was, so the date added only chooses between rows.
            rows = [row for row in listed_rows if row.added <= last] or listed_rows
            own = list(dict.fromkeys(each for row in rows for each in row.detectors))
            lasting = {each for row in listed_rows if row.disabled >= last for each in row.detectors}
            found = [doubt for row in rows for doubt in row.doubts]
            if lasting.issuperset(own):
                detectors += own
                found += _listed_twice(own)
            else:
                found.append(f"a row was disabled on {min(row.disabled for row in rows)}, during the log; left out")
            for doubt in found:
                doubts.setdefault(doubt, set()).add(channel)
        return detectors, [
            f"Detector table, channel{'s' * (len(channels) > 1)} {ranges(channels)}: {doubt}."
            for doubt, channels in doubts.items()
        ]


def _plain_id(text: str) -> str:
    """Without leading zeros, an apostrophe before them, or the marks between a number's thousands."""
    if re.fullmatch(r"[1-9]\d{0,2}([,. ']\d{3})+", text):
        return re.sub(r"\D", "", text)
    return text.lstrip("'0")


def _listed_twice(detectors: Sequence[Detector]) -> Iterator[str]:
    phases = sorted({each.phase for each in detectors if each.phase and each.use == Use.ADVANCE})
    if len(phases) > 1:
        yield f"listed under phases {listed(phases)}, and counted for each"


def read_detectors(path: Path) -> DetectorTable:
    text = unicodedata.normalize("NFKC", read_text(path))  # full-width letters and digits become plain ones
    delimiter, heading_line, columns = _heading(path, text)
    rows: dict[str | None, list[_Row]] = {}
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for line in reader:
            if reader.line_num <= heading_line or not "".join(line).strip():
                continue
            cells = {key: line[place] if place < len(line) else "" for key, place in columns.items()}
            if "signal" in cells and not cells["signal"].strip():
                raise ValueError("the signal is empty")
            if row := _row(cells):
                rows.setdefault(signal_name(cells["signal"]) if "signal" in cells else None, []).append(row)
    except (ValueError, csv.Error) as error:
        raise InputError(path, f"line {reader.line_num}: {error}") from None
    return DetectorTable(rows)


def _heading(path: Path, text: str) -> tuple[str, int, dict[str, int]]:
    """The delimiter, the number of the line that holds the headings, and the place of each column."""
    lines = text.split("\n", _MOST_TITLE_LINES)[:_MOST_TITLE_LINES]
    tries = ((x, n, find_columns(split(line, x), _COLUMNS)) for n, line in enumerate(lines, 1) for x in DELIMITERS)
    delimiter, number, columns = max(tries, key=lambda each: len(each[2].keys() & {"signal", *_REQUIRED}))
    if missing := [key for key in _REQUIRED if key not in columns]:
        raise InputError(
            path,
            f"line {number}: there is no column for the {' or the '.join(missing)}; "
            "a detector table starts with headings such as Signal,Phase,Channel,Function",
        )
    return delimiter, number, columns


def _row(cells: Mapping[str, str]) -> _Row | None:
    """A bad phase or channel is an error. Any other bad value costs only itself."""
    doubts = []

    def optional(key: str, read: Callable[[str], _Value]) -> _Value | None:
        if squeezed(text := cells.get(key, "")) in _EMPTY:
            return None
        try:
            return read(text)
        except ValueError:
            doubts.append(f"the {key} {quoted(text)} is not understood, and was ignored")
            return None

    def required(key: str) -> int:
        try:
            return _number(cells[key])
        except ValueError:
            raise ValueError(f"the {key} {quoted(cells[key])} is not a whole number from 0 to {_HIGHEST}") from None

    protected = 0 if squeezed(cells["phase"]) in _EMPTY else required("phase")
    try:
        channel = required("channel")
    except ValueError:
        if protected:
            raise
        return None  # a spare row, with neither a phase nor a channel
    served = protected or optional("permissive phase", _number) or None
    is_overlap = optional("overlap flag" if protected else "permissive overlap flag", _flag)
    direction, movement = optional("direction", _direction), optional("movement", _movement) or ()
    setback_m = optional("setback in metres", lambda text: _setback_m(text, 1))
    if setback_m is None:
        setback_m = optional("setback in feet", lambda text: _setback_m(text, _FOOT_M))
    phase, overlap = (None, served) if is_overlap else (served, None)
    detectors = tuple(
        Detector(phase, channel, use, direction, movement, setback_m, overlap, bool(served and not protected))
        for use in optional("function", _uses) or [Use.OTHER]
    )
    added, disabled = optional("date added", read_date), optional("date disabled", read_date)
    return _Row(channel, detectors, added or date.min, disabled or date.max, tuple(doubts))


def _number(text: str) -> int:
    if not 0 <= (number := whole(text)) <= _HIGHEST:
        raise ValueError
    return number


def _flag(text: str) -> bool:
    with suppress(ValueError):
        return bool(whole(text))
    if (word := squeezed(text)) not in ("true", "t", "yes", "y", "x", "false", "f", "no", "n"):
        raise ValueError
    return word[0] in "tyx"


def _uses(text: str) -> list[Use]:
    """From one function or a list of them, such as `Advance Loop` or `LLC SBP`."""
    names = {re.sub(_HARDWARE, "", squeezed(part)) for part in re.split(r"[,;|/+]", text)}
    names |= {*re.findall(r"\w+", text.lower())} & _ATSPM_TYPES
    uses = [use for use, pattern in _USES.items() if any(re.fullmatch(pattern, name) for name in names)]
    if not uses:
        raise ValueError
    ignored = (Use.OTHER, Use.STOP_BAR_COUNT) if Use.ADVANCE in uses else (Use.OTHER,)
    return [use for use in uses if use not in ignored]


def _direction(text: str) -> str:
    """From `E`, `EB`, `Eastbound` or `North-east`."""
    letters = re.sub("|".join(_COMPASS), lambda word: _COMPASS[word[0]], squeezed(text)).upper()
    if not (match := re.fullmatch(r"([NS][EW]?|[EW])(B|BD|BOUND)?", letters)):
        raise ValueError
    return match[1].ljust(2, "B")


def _movement(text: str) -> tuple[str, ...]:
    """From `TR`, `T/R`, `Thru-Right`, `Left turn` or `EBL`."""
    letters = re.sub("|".join(_TURNS), lambda word: _TURNS[word[0]], squeezed(text))
    letters = re.sub(r"^[nsew]b|turns?|lanes?|only|shared|and", "", letters).upper()
    if letters == "RT":  # a right turn: a shared lane is written TR
        letters = "R"
    if not re.fullmatch(r"[LTRU]{1,4}", letters):
        raise ValueError
    return tuple(turn for turn in "LTRU" if turn in letters)


def _setback_m(text: str, unit_m: float) -> float:
    """A unit in the cell overrules the column's."""
    number = text.strip().lower().rstrip(ascii_lowercase + "'")
    unit = text.strip().lower().removeprefix(number)
    if unit not in ("", *_UNITS_M):
        raise ValueError
    if not 0 <= (metres := float(number.replace(",", ".")) * _UNITS_M.get(unit, unit_m)) <= _LONGEST_SETBACK_M:
        raise ValueError
    return metres
