"""Econolite's .dat: lines of text, and then four bytes for each event."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from greenband.events.codes import pack
from greenband.events.reading.columns import Batch, LogFile, quoted
from greenband.events.reading.stamps import Dates
from greenband.files.errors import InputError

_HEADER_BYTES = 2000
_START = re.compile(rb"[^\n]*,Version #:?,")
_LAST_LINE = re.compile(rb"Phases in use:[^\n]*\n", re.IGNORECASE)
_NAME = re.compile(r"Intersection #:?,(.*)")
_TRANSLATED = re.compile(rb"\d+[-/]\d+[-/]\d+ \d+:\d+:[\d.]+, ?\d+, ?\d+")
_RECORD = np.dtype([("code", "u1"), ("parameter", "u1"), ("tenths", ">u2")])
_WRAP = 1 << 16


def is_econolite(head: bytes) -> bool:
    """A file that has been translated to CSV may keep the same first lines."""
    last = _LAST_LINE.search(head[:_HEADER_BYTES])
    return not _TRANSLATED.match(head, last.end()) if last else bool(_START.match(head[:_HEADER_BYTES]))


def read_econolite(log: LogFile, head: bytes, rest: Iterable[bytes]) -> Iterator[Batch]:
    last = _LAST_LINE.search(head[:_HEADER_BYTES])
    if not last:
        raise InputError(log.path, 'line 7: the header does not end with "Phases in use:"; the file may be cut short')
    header = head[: last.end()].decode("latin-1")
    stamp = header.partition(",")[0]
    log.dates = Dates(day_first=False, fixed=True)
    try:
        start_ms = log.dates.time_ms(stamp)
    except ValueError as error:
        raise InputError(log.path, f"line 1: the time {quoted(stamp)} {error}") from None
    if name := _NAME.search(header):
        log.own_name = name[1].strip() or None
    data = head[last.end() :]
    for piece in rest:
        data += piece
        if len(data) > 100 * _WRAP * _RECORD.itemsize:
            raise InputError(log.path, f"byte {len(data)}: it is far longer than an Econolite log can be")
    if spare := len(data) % _RECORD.itemsize:
        raise InputError(log.path, f"byte {last.end() + len(data) - spare}: the last event is cut short")
    records = np.frombuffer(data, _RECORD)
    code, parameter, tenths = (records[key].astype(np.int64) for key in ("code", "parameter", "tenths"))
    tenths += _WRAP * np.cumsum(np.diff(tenths, prepend=0) < -0.9 * _WRAP)  # the count starts again after 109 minutes
    if len(records):
        yield Batch(pack(start_ms + 100 * tenths, code, parameter))
