"""Logs that are not CSV: Econolite's binary, and the XML of MaxTime or of a database's export."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import chain
from xml.parsers import expat

import numpy as np

from greenband.events.codes import pack
from greenband.events.reading.columns import LOG_COLUMNS, Batch, LogFile, Row, find_columns, from_rows, quoted
from greenband.events.reading.stamps import Dates
from greenband.files.errors import InputError

_HEADER_BYTES, _HEADER_LINES = 2000, 7
_START = re.compile(rb"[^\n]*,Version #:?,")
_LAST_LINE = re.compile(rb"Phases in use:[^\n]*\n", re.IGNORECASE)
_TIME_OF_DAY = re.compile(rb"\d:\d\d?:\d")
_RECORD = np.dtype([("code", "u1"), ("parameter", "u1"), ("tenths", ">u2")])
_WRAP = 1 << 16

_MAXTIME_FIELDS = ("TimeStamp", "EventTypeID", "Parameter")
_DEEPEST = 20
_LONGEST_ELEMENT_BYTES = 1_000_000
_LONGEST_VALUE = 100
_MOST_FIELDS = 50


def is_econolite(head: bytes) -> bool:
    """Several makers' CSV files start with the same header, so only what follows it tells them apart."""
    if last := _LAST_LINE.search(head[:_HEADER_BYTES]):
        body = head[last.end() :]
    elif _START.match(head[:_HEADER_BYTES]):
        body = b"".join(head.split(b"\n", _HEADER_LINES)[_HEADER_LINES:])
    else:
        return False
    return not _TIME_OF_DAY.search(body[:_HEADER_BYTES].lstrip(b"\r\n ,")[:200])


def read_econolite(log: LogFile, head: bytes, rest: Iterable[bytes]) -> Iterator[Batch]:
    """Seven lines of text, and then four bytes for each event."""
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
    log.note_names(header)
    data = head[last.end() :]
    for piece in rest:
        data += piece
        if len(data) > 100 * _WRAP * _RECORD.itemsize:
            raise InputError(log.path, f"byte {len(data)}: it is far longer than an Econolite log can be")
    if not data.strip(b"\r\n ,"):  # nothing happened, and a translated file may still have its blank lines
        return
    if spare := len(data) % _RECORD.itemsize:
        raise InputError(log.path, f"byte {last.end() + len(data) - spare}: the last event is cut short")
    records = np.frombuffer(data, _RECORD)
    code, parameter, tenths = (records[key].astype(np.int64) for key in ("code", "parameter", "tenths"))
    tenths += _WRAP * np.cumsum(np.diff(tenths, prepend=0) < -0.9 * _WRAP)  # the count starts again after 109 minutes
    yield Batch(pack(start_ms + 100 * tenths, code, parameter))


class _XmlReader:
    """An event is an element whose attributes or children are named like the columns of a log."""

    def __init__(self, log: LogFile) -> None:
        self.log = log
        self.rows: list[Row] = []
        self.open: list[dict[str, str]] = []  # the fields of each open element
        self.text = ""
        self.names_signals = False  # its events do, each for itself
        self.last_byte = 0
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text
        self.parser.StartDoctypeDeclHandler = self._doctype

    def fault(self, cause: str) -> InputError:
        return InputError(self.log.path, f"line {self.parser.CurrentLineNumber}: {cause}")

    def _doctype(self, *_: object) -> None:
        raise self.fault("it has a DOCTYPE, which no controller writes and which is not safe to read")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self.open.append(attributes)
        self.text, self.last_byte = "", self.parser.CurrentByteIndex
        if len(self.open) > _DEEPEST:
            raise self.fault(f"its elements are nested over {_DEEPEST} deep, so this is not a log")

    def _text(self, text: str) -> None:
        self.text = (self.text + text).lstrip()[:_LONGEST_VALUE]

    def _end(self, tag: str) -> None:
        fields, text = self.open.pop(), self.text.strip()
        self.text = ""
        if names := _event_fields(tuple(fields)):
            self._add_event(fields, names)
        elif tag == "Event" and (fields or not text):
            raise self.fault(f"an Event has no {next(name for name in _MAXTIME_FIELDS if name not in fields)}")
        elif self.open and len(self.open[-1]) < _MOST_FIELDS:
            self.open[-1][tag] = text
        if tag == "IntersectionNumber" and text:
            if self.log.number not in (None, text) and not self.names_signals:
                raise self.fault("a second intersection starts here; give each its own file")
            self.log.number = text

    def _add_event(self, fields: Mapping[str, str], names: Mapping[str, str]) -> None:
        if "EventTypeID" in fields and not self.log.dates.fixed:  # MaxTime always puts the month first
            self.log.dates = Dates(day_first=False, fixed=True)
        stamp, code, parameter = fields[names["time"]], fields[names["code"]], fields[names["parameter"]]
        if "date" in names and ":" in stamp[:3]:
            stamp = f"{fields[names['date']]} {stamp}"
        self.names_signals |= "signal" in names
        signal = fields.get(names.get("signal", ""), "") if self.names_signals else None
        self.rows.append((self.parser.CurrentLineNumber, stamp, code, parameter, signal))


@lru_cache(maxsize=100)
def _event_fields(names: tuple[str, ...]) -> dict[str, str] | None:
    """Which of an element's fields is which column, if it is an event."""
    found = {key: names[place] for key, place in find_columns(names, LOG_COLUMNS).items()}
    return found if {"time", "code", "parameter"} <= found.keys() else None


def read_xml(log: LogFile, pieces: Iterable[bytes]) -> Iterator[Batch]:
    reader, fed_bytes = _XmlReader(log), 0
    for piece in chain(pieces, [None]):
        try:
            reader.parser.Parse(piece or b"", piece is None)
        except expat.ExpatError as error:
            raise reader.fault(f"the XML is damaged or cut short ({expat.ErrorString(error.code)})") from None
        except (LookupError, ValueError):
            raise reader.fault("its encoding is not known; save the file as UTF-8") from None
        fed_bytes += len(piece or b"")
        if fed_bytes - reader.last_byte > _LONGEST_ELEMENT_BYTES:
            raise reader.fault("an element is over a megabyte long, so this is not a log")
        if reader.rows:
            yield from_rows(log, reader.rows)
            reader.rows = []
