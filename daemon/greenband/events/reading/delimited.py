"""CSV logs. Their first lines show how they are laid out.

PyArrow splits the large ones. Small ones, and any block that it refuses, are split line by line.
"""

import codecs
import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

import numpy as np

from greenband.events.reading.columns import (
    DELIMITERS,
    LOG_COLUMNS,
    Batch,
    Column,
    LogFile,
    Row,
    find_columns,
    from_columns,
    from_rows,
    split,
    whole,
)
from greenband.events.reading.stamps import Dates, is_epoch
from greenband.files.errors import InputError

MOST_TITLE_LINES = 100
_HEADER_CHARACTERS = 2000
_HEADER_MARK = re.compile(r"Version #|Phases in use", re.IGNORECASE)
_HEADER_LINE = re.compile(
    r"^(?:[^,\n]*,+ ?)?"  # a time, in most
    r"(?:Version #|Intersection #|(?:IP|MAC) Address|Controller Data Log|Phases in use"
    r"|[^,\n]*\.[a-z]{3,4},*$).*",  # the file's own name
    re.IGNORECASE | re.MULTILINE,
)
_TIME_ALONE = re.compile(r"\s*\d\d?:")
_LONGEST_LINE = 100_000
_SMALL_BLOCK = 50_000  # characters, which are not worth loading PyArrow for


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
            if layout := _by_name(cells, delimiter, index, lines) or _by_place(log, cells, delimiter, lines[:index]):
                if index and _contradicts(find_columns(split(lines[index - 1], delimiter), LOG_COLUMNS), layout):
                    raise _no_columns(log, lines)
                log.note_names("\n".join(lines[:index]))
                return layout
    raise _no_columns(log, lines)


def _contradicts(headings: Mapping[str, int], layout: Layout) -> bool:
    places = {"code": layout.code, "parameter": layout.parameter, "signal": layout.signal}
    return len(headings) > 1 and any(headings.get(key, place) != place for key, place in places.items())


def _no_columns(log: LogFile, lines: Sequence[str]) -> InputError:
    tries = ((n, find_columns(split(line, x), LOG_COLUMNS)) for n, line in enumerate(lines, 1) for x in DELIMITERS)
    number, found = max(tries, key=lambda each: len(each[1]))
    missing = " or the ".join(key for key in ("time", "code", "parameter") if key not in found)
    return InputError(
        log.path,
        f"line {number}: there is no column for the {missing}; "
        "an event log has columns such as SignalID,Timestamp,EventCode,EventParam",
    )


def _by_name(cells: Sequence[str], delimiter: str, index: int, lines: Sequence[str]) -> Layout | None:
    found = find_columns(cells, LOG_COLUMNS)
    stamp = [found[key] for key in ("date", "time") if key in found]
    if not (stamp and {"code", "parameter"} <= found.keys()):
        return None
    first = next((split(line, delimiter) for line in lines[index + 1 :] if line.strip(f"{delimiter} ")), [])
    if not _TIME_ALONE.match("".join(first[stamp[-1] :][:1])):
        stamp = stamp[-1:]
    return Layout(delimiter, index + 1, len(cells), stamp, found["code"], found["parameter"], found.get("signal"))


def _by_place(log: LogFile, cells: Sequence[str], delimiter: str, above: Sequence[str]) -> Layout | None:
    """Without known headings, the columns beside the time are the signal, if any, the code and the parameter."""
    time = next((place for place, cell in enumerate(cells) if cell.count(":") >= 2), None)
    if time is None:
        time = next((place for place, cell in enumerate(cells) if is_epoch(cell)), None)
    if time is None:
        return None
    stamp = [time - 1, time] if time and _TIME_ALONE.match(cells[time]) else [time]
    rest = [place for place, cell in enumerate(cells) if place not in stamp and cell.strip()]
    if len(rest) not in (2, 3):
        return None
    try:
        dates = Dates()
        dates.time_ms(dates.spelled_out(" ".join(cells[place] for place in stamp)))
        whole(cells[rest[-2]]), whole(cells[rest[-1]])
    except ValueError:
        return None
    index, signal = len(above), rest[0] if len(rest) == 3 else None
    if any(line.strip(f"{delimiter} ") for line in above):
        log.remarks.append(f"A log without known headings was read from line {index + 1}, where its events start.")
    if signal is not None:
        log.remarks.append("With no known headings, the columns beside the time were taken as signal, code, parameter.")
    return Layout(delimiter, index, len(cells), stamp, rest[-2], rest[-1], signal)


def has_pyarrow() -> bool:
    return find_spec("pyarrow") is not None


def encoding_of(head: bytes) -> str:
    encoding = json.detect_encoding(head)  # UTF-8, 16 or 32, by its mark or its zero bytes
    try:
        codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:
        return "cp1252" if encoding == "utf-8" else encoding
    return encoding


def read_delimited(log: LogFile, pieces: Iterable[bytes], encoding: str) -> Iterator[Batch]:
    layout, titles = None, set()
    for number, block in _without_headers(log, _blocks(log.path, pieces, encoding)):
        if layout is None:
            lines = block.split("\n", MOST_TITLE_LINES)
            layout = find_layout(log, lines[:MOST_TITLE_LINES])
            titles = set(lines[: layout.first_row])  # they come again where files have been joined
            number, block = number + layout.first_row, "\n".join(lines[layout.first_row :])
        if len(block) > _SMALL_BLOCK and has_pyarrow() and (batch := _in_bulk(log, layout, block)):
            yield batch
        elif rows := list(_rows(log.path, layout, titles, number, block)):
            yield from_rows(log, rows)


def _without_headers(log: LogFile, blocks: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Blanks the lines that a maker's translator puts above the events of each file, which can look like events."""
    has_header = False
    for number, block in blocks:
        has_header |= number == 1 and bool(_HEADER_MARK.search(block[:_HEADER_CHARACTERS]))
        if has_header:
            log.note_names("\n".join(_HEADER_LINE.findall(block)))
        if (rest := _HEADER_LINE.sub("", block) if has_header else block).strip():
            yield number, rest


def _blocks(path: Path, pieces: Iterable[bytes], encoding: str) -> Iterator[tuple[int, str]]:
    """Whole lines, and the number of the first."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)
    number, rest = 1, ""
    for piece in chain(pieces, [None]):
        text = rest + decoder.decode(piece or b"", final=piece is None)
        block, _, rest = (text.removesuffix("\x1a"), "", "") if piece is None else text.rpartition("\n")
        if block.strip():
            yield number, block
        number += text.count("\n")
        if len(rest) > _LONGEST_LINE:
            raise InputError(path, f"line {number}: it is over {_LONGEST_LINE} characters long, so this is not a log")


def _rows(path: Path, layout: Layout, titles: set[str], first_number: int, block: str) -> Iterator[Row]:
    needed = max(*layout.stamp, layout.code, layout.parameter, layout.signal or 0) + 1
    blank, first, last = f'{layout.delimiter} \t"\xa0', layout.stamp[0], layout.stamp[-1]
    for number, line in enumerate(block.split("\n"), first_number):
        if not line.strip(blank) or line.lstrip("\ufeff") in titles:
            continue
        cells = split(line, layout.delimiter)
        if len(cells) < needed or (len(cells) > layout.width and "".join(cells[layout.width :]).strip()):
            raise InputError(path, f"line {number}: it should have {layout.width} columns, but has {len(cells)}")
        stamp = cells[last] if first == last else f"{cells[first]} {cells[last]}"
        signal = None if layout.signal is None else cells[layout.signal]
        yield number, stamp, cells[layout.code], cells[layout.parameter], signal


def _in_bulk(log: LogFile, layout: Layout, block: str) -> Batch | None:
    import pyarrow as pa
    from pyarrow import compute, csv

    def column(array: pa.Array) -> Column:
        encoded = array.dictionary_encode()
        return encoded.dictionary.to_pylist(), np.from_dlpack(encoded.indices).astype(np.int64)

    data, names = block.encode(), [str(place) for place in range(layout.width)]
    with suppress(ValueError, pa.ArrowException):
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=layout.delimiter),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
        cells = [each.combine_chunks() for each in table.columns]
        stamps = cells[layout.stamp[0]]
        if layout.stamp[1:]:
            stamps = compute.binary_join_element_wise(stamps, cells[layout.stamp[1]], " ")
        parts = compute.split_pattern(stamps, ":", max_splits=2).flatten()
        if not len(stamps) or len(parts) != 3 * len(stamps):
            return None
        values, which = column(parts)
        stamp = [_used(values, which[place::3]) for place in range(3)]
        signal = None if layout.signal is None else column(cells[layout.signal])
        return from_columns(log.dates, stamp, column(cells[layout.code]), column(cells[layout.parameter]), signal)
    return None


def _used(values: list[str], which: np.ndarray) -> Column:
    used = np.bincount(which) > 0
    return [values[place] for place in np.flatnonzero(used)], (np.cumsum(used) - 1)[which]
