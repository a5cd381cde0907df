"""CSV logs. PyArrow splits the large ones; small ones, and any block that it refuses, are split line by line."""

import codecs
import io
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

import numpy as np

from greenband.events.reading.columns import Batch, Column, LogFile, Row, from_columns, from_rows
from greenband.events.reading.layout import MOST_TITLE_LINES, Layout, find_layout
from greenband.events.reading.names import split
from greenband.files.errors import InputError

_LONGEST_LINE = 100_000
_SMALL_BLOCK = 50_000  # characters, which are not worth loading PyArrow for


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
    for number, block in _blocks(log.path, pieces, encoding):
        if layout is None:
            lines = block.split("\n", MOST_TITLE_LINES)
            layout = find_layout(log, lines[:MOST_TITLE_LINES])
            titles = set(lines[: layout.first_row])  # they come again where files have been joined
            number, block = number + layout.first_row, "\n".join(lines[layout.first_row :])
        if len(block) > _SMALL_BLOCK and has_pyarrow() and (batch := _in_bulk(log, layout, block)):
            yield batch
        elif rows := list(_rows(log.path, layout, titles, number, block)):
            yield from_rows(log, rows)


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
