"""Finding the logs, reading each kind, and settling which signal and which dates each holds."""

import io
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from greenband.events.codes import Integers
from greenband.events.detectors import DetectorTable
from greenband.events.reading.columns import Batch, LogFile
from greenband.events.reading.delimited import encoding_of, has_pyarrow, read_delimited
from greenband.events.reading.econolite import is_econolite, read_econolite
from greenband.events.reading.stamps import turn, turned
from greenband.events.reading.xml_logs import read_maxtime
from greenband.files.errors import FailureError, InputError

MOST_EVENTS_WITHOUT_PYARROW = 2_000_000
_MOST_SIGNALS = 5000
_SUFFIXES = (".csv", ".tsv", ".txt", ".xml", ".dat", ".datz", ".gz")
_OTHER_KINDS = {
    b"PK\x03\x04": "is a workbook or a zip archive; save it as CSV, or unpack it",
    b"PAR1": "is a Parquet file; export it as CSV",
}
_LONGEST_SHOWN_PATH = 300
_UNNAMED = "unnamed"
_NO_PYARROW = "Logs this large need PyArrow. In Greenband's folder and environment, run: pip install '.[measure]'"
_PIECE_BYTES = 4_000_000
_COMPRESSED = (b"\x1f\x8b", b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")  # gzip, and zlib's four levels
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32
_MOST_GROWTH = 200  # real logs grow about ten times


class Spool:
    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self.logs: list[LogFile] = []
        self.signals: dict[str, dict[int, list[tuple[int, int]]]] = {}  # by log, the places and sizes of its parts

    def add(self, signal_id: str, packed: Integers) -> None:
        """From the last of the logs."""
        parts = self.signals.setdefault(signal_id, {}).setdefault(len(self.logs) - 1, [])
        parts.append((self._scratch.seek(0, io.SEEK_END), packed.nbytes))
        self._scratch.write(packed.tobytes())

    def files(self, signal_id: str) -> list[Integers]:
        """What each log holds of the signal, in that log's own order."""
        found = []
        for index, parts in self.signals[signal_id].items():
            found.append(np.concatenate([self._part(*part) for part in parts]))
            if (dates := self.logs[index].dates).day_first:
                turn(found[-1], dates.doubtful)
        return found

    def remarks(self, signal_id: str) -> list[str]:
        return list(dict.fromkeys(words for index in self.signals[signal_id] for words in self.logs[index].remarks))

    def _part(self, place: int, size: int) -> Integers:
        self._scratch.seek(place)
        return np.frombuffer(self._scratch.read(size), np.int64)


def log_files(paths: Sequence[Path], leave_out: Iterable[Path] = ()) -> list[Path]:
    """The files among the paths, and the logs at any depth in the folders, but for those to be left out."""
    skipped = {_identity(path) for path in leave_out if path.exists()}
    files = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
        elif found := [each for each in _logs_in(path) if _identity(each) not in skipped]:
            files += found
        elif not _logs_in(path):
            raise InputError(path, f"holds no file whose name ends in {', '.join(_SUFFIXES)}")
    return files


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _logs_in(top: Path) -> list[Path]:
    found, folders = [], [top]
    while folders:
        folder = folders.pop()
        try:
            for path in folder.iterdir():
                if path.is_dir() and not path.is_symlink():
                    folders.append(path)
                elif path.suffix.lower() in _SUFFIXES and not path.name.startswith(".") and path.is_file():
                    found.append(path)
        except OSError as error:
            place = folder if len(str(folder)) < _LONGEST_SHOWN_PATH else f"a folder deep in {top}"
            raise InputError(place, f"cannot be read: {error.strerror}") from None
    return sorted(found)


def read_logs(
    files: Sequence[Path],
    spool: Spool,
    table: DetectorTable,
    signal: str | None,
    day_first: bool,
    progress: Callable[[float], None],
) -> None:
    if not files:
        raise InputError("LOG", "no event log was found")
    total_bytes, done_bytes, events = sum(path.stat().st_size for path in files if path.is_file()), 0, 0

    def on_read(count: int) -> None:
        nonlocal done_bytes
        done_bytes += count
        progress(min(1, done_bytes / max(total_bytes, 1)))

    for path in files:
        spool.logs.append(log := LogFile(path))
        for batch in _batches(log, pieces(path, on_read)):
            if batch.signals is None:
                spool.add(signal or _signal_of(log, table), batch.packed)
            else:
                _share_out(path, batch, spool)
            events += len(batch.packed)
            if events > MOST_EVENTS_WITHOUT_PYARROW and not has_pyarrow():
                raise FailureError(_NO_PYARROW)
        if log.dates.in_utc:
            log.remarks.append("The log's times are marked as UTC, and were taken as written, not as local times.")
    if not events:
        raise InputError(files[0], "holds no events" + (", and nor do the other files" if files[1:] else ""))
    _settle_dates(spool.logs, day_first)


def _batches(log: LogFile, data: Iterator[bytes]) -> Iterator[Batch]:
    head = next(data, b"")
    if not head:
        raise InputError(log.path, "is empty")
    for mark, cause in _OTHER_KINDS.items():
        if head.startswith(mark):
            raise InputError(log.path, cause)
    if is_econolite(head):
        return read_econolite(log, head, data)
    encoding = encoding_of(head)
    start = head[:4096].decode(encoding, "replace")
    if start.lstrip().startswith("<"):
        return read_maxtime(log, chain([head], data))
    if control := re.search("[\0-\x08\x0e-\x19]", start):
        raise InputError(
            log.path,
            f"line {start.count(chr(10), 0, control.start()) + 1}: this is neither text nor an Econolite log; "
            "translate it to CSV with its maker's program",
        )
    return read_delimited(log, chain([head], data), encoding)


def _share_out(path: Path, batch: Batch, spool: Spool) -> None:
    assert batch.signals
    names, which = batch.signals
    if len(spool.signals.keys() | names) > _MOST_SIGNALS:
        raise InputError(path, f"its signal column names over {_MOST_SIGNALS} signals; check its headings")
    places = {name: place for place, name in enumerate(dict.fromkeys(names))}
    owner = np.array([places[name] for name in names], np.uint16)[which]
    parts = np.split(batch.packed[np.argsort(owner, kind="stable")], np.cumsum(np.bincount(owner))[:-1])
    for name, part in zip(places, parts, strict=True):
        spool.add(name, part)


def _signal_of(log: LogFile, table: DetectorTable) -> str:
    """For a file without a signal column."""
    own, known = log.own_name, table.signals
    if own and (own in known or own.count(".") != 3):  # an address is only a last resort
        return own
    numbers = re.findall(r"\d+", log.path.name)
    hints = [log.path.name.partition(".")[0], *(numbers if len(numbers) == 1 else ()), log.path.absolute().parent.name]
    if name := next((hint for hint in hints if hint in known), known[0] if len(known) == 1 else None):
        log.remarks.append(f'A log that does not name its signal was taken to be of "{name}". --signal overrules that.')
        return name
    if known and not own:
        raise InputError(log.path, "does not say which signal it is of; name it with --signal")
    return own or _UNNAMED


def _settle_dates(logs: Sequence[LogFile], day_first: bool) -> None:
    """A file that does not prove the order of day and month follows the others, or else the likelier reading."""
    unsure = [log for log in logs if log.dates.day_first is None and log.dates.doubtful]
    if not unsure:
        return
    proved = {log.dates.day_first for log in logs if not log.dates.fixed} - {None}
    remarks = []
    if not day_first and len(proved) == 1:
        day_first = True in proved
    elif not day_first:
        days = [day for log in unsure for day in log.dates.doubtful]
        as_read, as_turned = np.ptp(days), np.ptp([turned(day) for day in days])
        day_first = bool(as_turned < as_read) if as_turned != as_read else unsure[0].dates.dotted
        how = "day first." if day_first else "month first. If that is wrong, give --day-first."
        remarks = [f"The dates do not show whether the day or the month comes first. They were read {how}"]
    for log in unsure:
        log.dates.day_first = day_first
        log.remarks += remarks


def pieces(path: Path, on_read: Callable[[int], None]) -> Iterator[bytes]:
    """`on_read` is told how many more of the file's own bytes are done with."""
    try:
        with path.open("rb") as file:
            first = file.read(_PIECE_BYTES)
            raw = chain([first], iter(lambda: file.read(_PIECE_BYTES), b""))
            if first.startswith(_COMPRESSED):
                yield from _unpacked(path, raw, on_read)
                return
            for piece in raw:
                yield piece
                on_read(len(piece))
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def _unpacked(path: Path, raw: Iterator[bytes], on_read: Callable[[int], None]) -> Iterator[bytes]:
    stream, taken, given = zlib.decompressobj(_GZIP_OR_ZLIB), 0, 0
    for data in raw:
        while data:
            if stream.eof:  # another may have been joined on, or padding
                if not (data := data.lstrip(b"\0")):
                    break
                stream = zlib.decompressobj(_GZIP_OR_ZLIB)
            try:
                piece = stream.decompress(data, _PIECE_BYTES)
            except zlib.error:
                raise InputError(path, f"after byte {taken}: the compressed data is damaged") from None
            rest = stream.unused_data if stream.eof else stream.unconsumed_tail
            used, data = len(data) - len(rest), rest
            taken, given = taken + used, given + len(piece)
            if given > _PIECE_BYTES + _MOST_GROWTH * taken:
                raise InputError(
                    path, f"byte {taken}: it unpacks to over {_MOST_GROWTH} times its size, as no log does"
                )
            if piece:
                yield piece
            on_read(used)
    if not stream.eof:
        raise InputError(path, f"byte {taken}: the compressed data is cut short; fetch the file again")
