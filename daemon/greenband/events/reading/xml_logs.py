"""MaxTime's XML."""

from collections.abc import Iterable, Iterator
from itertools import chain
from xml.parsers import expat

from greenband.events.reading.columns import Batch, LogFile, Row, from_rows
from greenband.events.reading.stamps import Dates
from greenband.files.errors import InputError

_DEEPEST = 20
_LONGEST_ELEMENT_BYTES = 1_000_000
_LONGEST_NAME = 100


class _Reader:
    def __init__(self, log: LogFile) -> None:
        self.log = log
        self.rows: list[Row] = []
        self.open: list[str] = []
        self.name = ""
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
        self.open.append(tag)
        self.last_byte = self.parser.CurrentByteIndex
        if len(self.open) > _DEEPEST:
            raise self.fault(f"its elements are nested over {_DEEPEST} deep, so this is not a log")
        if tag == "Event":
            try:
                cells = attributes["TimeStamp"], attributes["EventTypeID"], attributes["Parameter"]
            except KeyError as error:
                raise self.fault(f"an Event has no {error.args[0]}") from None
            self.rows.append((self.parser.CurrentLineNumber, *cells, None))

    def _text(self, text: str) -> None:
        if self.open[-1:] == ["IntersectionNumber"]:
            self.name = (self.name + text)[:_LONGEST_NAME]

    def _end(self, tag: str) -> None:
        self.open.pop()
        if tag == "IntersectionNumber":
            name, self.name = self.name.strip() or None, ""
            if self.log.own_name not in (None, name):
                raise self.fault("a second intersection starts here; give each its own file")
            self.log.own_name = name


def read_maxtime(log: LogFile, pieces: Iterable[bytes]) -> Iterator[Batch]:
    reader, fed_bytes = _Reader(log), 0
    log.dates = Dates(day_first=False, fixed=True)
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
