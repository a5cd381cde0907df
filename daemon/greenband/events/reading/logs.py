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
from greenband.events.reading.columns import ADDRESS, Batch, LogFile
from greenband.events.reading.delimited import encoding_of, has_pyarrow, read_delimited
from greenband.events.reading.native import is_econolite, read_econolite, read_xml
from greenband.events.reading.stamps import turn, turned
from greenband.files.errors import FailureError, InputError
from greenband.files.words import listed

MOST_EVENTS_WITHOUT_PYARROW = 2_000_000
_MOST_SIGNALS = 5000
_SUFFIXES = (".csv", ".tsv", ".txt", ".xml", ".dat", ".datz", ".gz")
_OTHER_KINDS = {
    b"PK\x03\x04": "is a workbook or a zip archive; save it as CSV, or unpack it",
    b"PAR1": "is a Parquet file; export it as CSV",
}
_LONGEST_SHOWN_PATH = 300
_OVERRULING = "--signal overrules that."
_UNNAMED = "unnamed"
_DATE_AND_TIME = re.compile(r"(?<!\d)(20\d\d[-_]?\d\d[-_]?\d\d|\d\d?[-_]\d\d?[-_]20\d\d)([-_T ]?\d{4,6})?(?!\d)")
_NO_EVENTS = "an event has a time, a code and a parameter, under names such as Timestamp, EventCode and EventParam"
_NO_PYARROW = "Logs this large need PyArrow. In Greenband's folder and environment, run: pip install '.[measure]'"
_PIECE_BYTES = 4_000_000
_COMPRESSED = (b"\x1f\x8b", b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")  # gzip, and zlib's four levels
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32
_MOST_GROWTH = 200  # real logs grow about ten times


class Spool:
    """Events wait in a scratch file, so that only one signal's need be in memory."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self.logs: list[LogFile] = []
        self.signals: dict[str, dict[int, list[tuple[int, int]]]] = {}  # by log, the places and sizes of its parts
        self.nameless: dict[int, list[tuple[int, int]]] = {}  # the same for the logs whose rows name no signal
        self.shared_remarks: list[str] = []

    def add(self, signal_id: str | None, packed: Integers) -> None:
        """From the last of the logs."""
        by_log = self.nameless if signal_id is None else self.signals.setdefault(signal_id, {})
        by_log.setdefault(len(self.logs) - 1, []).append((self._scratch.seek(0, io.SEEK_END), packed.nbytes))
        self._scratch.write(packed.tobytes())

    def name(self, index: int, signal_id: str) -> None:
        self.signals.setdefault(signal_id, {}).setdefault(index, []).extend(self.nameless.pop(index))

    def files(self, signal_id: str) -> list[Integers]:
        """What each log holds of the signal, in that log's own order."""
        found = []
        for index, parts in sorted(self.signals[signal_id].items()):
            found.append(np.concatenate([self._part(*part) for part in parts]))
            if (dates := self.logs[index].dates).day_first:
                turn(found[-1], dates.doubtful)
        return found

    def remarks(self, signal_id: str) -> list[str]:
        own = (words for index in self.signals[signal_id] for words in self.logs[index].remarks)
        return [*dict.fromkeys(own), *self.shared_remarks]

    def _part(self, place: int, size: int) -> Integers:
        self._scratch.seek(place)
        return np.frombuffer(self._scratch.read(size), np.int64)


def log_files(paths: Sequence[Path], leave_out: Iterable[Path] = (), also: Sequence[str] = ()) -> list[Path]:
    """The files among the paths, and the logs at any depth in the folders, but for those to be left out.

    `also` gives the endings of other files that are wanted from the folders.
    """
    suffixes = (*_SUFFIXES, *also)
    skipped = {_identity(path) for path in leave_out if path.exists()}
    files = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
        elif found := [each for each in logs_in(path, suffixes) if _identity(each) not in skipped]:
            files += found
        elif not logs_in(path, suffixes):
            raise InputError(path, f"holds no file whose name ends in {', '.join(suffixes)}")
    return files


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def logs_in(top: Path, suffixes: Sequence[str] = _SUFFIXES) -> list[Path]:
    found, folders = [], [top]
    while folders:
        folder = folders.pop()
        try:
            for path in folder.iterdir():
                if path.is_dir() and not path.is_symlink():
                    folders.append(path)
                elif path.suffix.lower() in suffixes and not path.name.startswith((".", "~$")) and path.is_file():
                    found.append(path)
        except OSError as error:
            place = folder if len(str(folder)) < _LONGEST_SHOWN_PATH else f"a folder deep in {top}"
            raise InputError(place, f"cannot be read: {error.strerror}") from None
    return sorted(found)


def read_logs(
    files: Sequence[Path],
    spool: Spool,
    known_signals: Sequence[str],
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

    without_events = []
    for path in files:
        spool.logs.append(log := LogFile(path))
        events_before = events
        for batch in _batches(log, pieces(path, on_read)):
            if batch.signals is None:
                spool.add(signal or None, batch.packed)
            else:
                _share_out(path, batch, spool)
            events += len(batch.packed)
            if events > MOST_EVENTS_WITHOUT_PYARROW and not has_pyarrow():
                raise FailureError(_NO_PYARROW)
        if events == events_before:
            without_events.append(path.name)
        if log.dates.in_utc:
            log.remarks.append("The log's times are marked as UTC or count from 1970. They were not made local.")
    if not events:
        others = ", and nor do the other files" if files[1:] else ""
        raise InputError(files[0], f"holds no events of a kind that is read{others}; {_NO_EVENTS}")
    if without_events:
        spool.shared_remarks.append(f"These files hold no events of a kind that is read: {listed(without_events)}.")
    _name_signals(spool, known_signals)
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
        return read_xml(log, chain([head], data))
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


def _name_signals(spool: Spool, known: Sequence[str]) -> None:
    """Settles the signal of each log whose rows name none. `known` are the signals of the detector table.

    Each log goes by its header, and then by its path. The rest follow another log from the same address. The table's
    only signal is taken last, and never for two controllers.
    """
    logs = {index: spool.logs[index] for index in spool.nameless}
    names = {index: _stated_name(log, known) or _name_in_path(log.path, known) for index, log in logs.items()}
    by_address = {log.address: names[index] for index, log in logs.items() if log.address and names[index]}
    several_controllers = len({log.address for log in logs.values() if log.address}) > 1
    for index, log in logs.items():
        name = names[index] or by_address.get(log.address or "")
        if not name and len(known) == 1 and not (log.address and several_controllers):
            name = known[0]
        name = name or log.address or _last_resort(log, known)
        if name not in (_stated_name(log, known), _UNNAMED):
            log.remarks.append(f'A log that does not name its signal was taken to be of "{name}". {_OVERRULING}')
        spool.name(index, name)


def _stated_name(log: LogFile, known: Sequence[str]) -> str | None:
    """A controller that was never given a number calls itself 0."""
    if log.number and log.number.strip("0"):
        return log.number
    return log.address if log.address in known else None


def _name_in_path(path: Path, known: Sequence[str]) -> str | None:
    """From `101.csv`, `signal-101.csv`, `101/monday.dat` or `101_ECON_192.0.2.1_2025_05_13_0800.dat`."""

    def only_number(text: str) -> str | None:
        numbers = re.findall(r"\d+", text)
        return numbers[0] if len(numbers) == 1 else None

    bare_name = _DATE_AND_TIME.sub("", ADDRESS.sub("", path.name))
    hints = (path.name.partition(".")[0], only_number(path.name), path.absolute().parent.name, only_number(bare_name))
    return next((hint for hint in hints if hint in known), None)


def _last_resort(log: LogFile, known: Sequence[str]) -> str:
    if log.number:  # it is 0, as any other controller's may be
        return log.number if log.number in known else log.path.absolute().parent.name or log.number
    if known:
        raise InputError(log.path, "does not say which signal it is of; name it with --signal")
    return _UNNAMED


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
