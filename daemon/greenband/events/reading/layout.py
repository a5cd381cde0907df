"""Finding out, from its first lines, how a CSV log is laid out."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from greenband.events.reading.columns import LogFile
from greenband.events.reading.names import DELIMITERS, SIGNAL, find_columns, split, whole
from greenband.events.reading.stamps import Dates
from greenband.files.errors import InputError

MOST_TITLE_LINES = 30
_COLUMNS = {
    "time": ("timestamp", "datetime", "eventtimestamp", "eventdatetime", "eventtime", "localtime", "time", "ts"),
    "date": ("date", "eventdate"),
    "code": ("eventcode", "eventtypeid", "eventid", "code", "eventtype", "event"),
    "parameter": ("eventparam", "eventparameter", "parameter", "param", "eventdata"),
    "signal": SIGNAL,
}
_ADDRESS = re.compile(r"\b(\d{1,3}(?:\.\d{1,3}){3})\b")
_INTERSECTION = re.compile(r"Intersection #:?, ?([\w.-]+)")
_TIME_ALONE = re.compile(r"\s*\d\d?:")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    first_row: int  # how many lines come before it
    width: int
    stamp: Sequence[int]  # one column, or the date's and the time's
    code: int
    parameter: int
    signal: int | None


def find_layout(log: LogFile, lines: Sequence[str]) -> Layout:
    for index, line in enumerate(lines):
        for delimiter in DELIMITERS:
            cells = split(line, delimiter)
            if layout := _by_name(cells, delimiter, index, lines) or _by_place(log, cells, delimiter, index):
                if index and _contradicts(find_columns(split(lines[index - 1], delimiter), _COLUMNS), layout):
                    raise _no_columns(log, lines)
                title = "\n".join(lines[:index])
                if name := _INTERSECTION.search(title) or _ADDRESS.search(title):
                    log.own_name = name[1]
                return layout
    raise _no_columns(log, lines)


def _contradicts(headings: Mapping[str, int], layout: Layout) -> bool:
    places = {"code": layout.code, "parameter": layout.parameter, "signal": layout.signal}
    return len(headings) > 1 and any(headings.get(key, place) != place for key, place in places.items())


def _no_columns(log: LogFile, lines: Sequence[str]) -> InputError:
    tries = ((n, find_columns(split(line, x), _COLUMNS)) for n, line in enumerate(lines, 1) for x in DELIMITERS)
    number, found = max(tries, key=lambda each: len(each[1]))
    missing = " or the ".join(key for key in ("time", "code", "parameter") if key not in found)
    return InputError(
        log.path,
        f"line {number}: there is no column for the {missing}; "
        "an event log has columns such as SignalID,Timestamp,EventCode,EventParam",
    )


def _by_name(cells: Sequence[str], delimiter: str, index: int, lines: Sequence[str]) -> Layout | None:
    found = find_columns(cells, _COLUMNS)
    stamp = [found[key] for key in ("date", "time") if key in found]
    if not (stamp and {"code", "parameter"} <= found.keys()):
        return None
    first = next((split(line, delimiter) for line in lines[index + 1 :] if line.strip(f"{delimiter} ")), [])
    if not _TIME_ALONE.match("".join(first[stamp[-1] :][:1])):
        stamp = stamp[-1:]
    return Layout(delimiter, index + 1, len(cells), stamp, found["code"], found["parameter"], found.get("signal"))


def _by_place(log: LogFile, cells: Sequence[str], delimiter: str, index: int) -> Layout | None:
    """Without known headings, the columns beside the time are the signal, if any, the code and the parameter."""
    time = next((place for place, cell in enumerate(cells) if cell.count(":") >= 2), None)
    if time is None:
        return None
    stamp = [time - 1, time] if time and _TIME_ALONE.match(cells[time]) else [time]
    rest = [place for place, cell in enumerate(cells) if place not in stamp and cell.strip()]
    if len(rest) not in (2, 3):
        return None
    try:
        Dates().time_ms(" ".join(cells[place] for place in stamp))
        whole(cells[rest[-2]]), whole(cells[rest[-1]])
    except ValueError:
        return None
    signal = rest[0] if len(rest) == 3 else None
    if index:
        log.remarks.append(f"A log without known headings was read from line {index + 1}, where its events start.")
    if signal is not None:
        log.remarks.append("With no known headings, the columns beside the time were taken as signal, code, parameter.")
    return Layout(delimiter, index, len(cells), stamp, rest[-2], rest[-1], signal)
