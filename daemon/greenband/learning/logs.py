"""Taking in event logs from a folder, which is only ever read.

A file's events go into the store by signal and day. Each day that has gained any is then summarised afresh from all its
events. So it does not matter how the logs are cut into files, whether those overlap, or in what order they come.
"""

import os
import tempfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from greenband.calibration.records import SignalRecord, record_of
from greenband.events.codes import DAY_MS, TIME_BITS, Integers
from greenband.events.comparing import quarter_hours
from greenband.events.detectors import DetectorTable
from greenband.events.measuring import measure_signal
from greenband.events.reading.logs import Spool, logs_in, read_logs
from greenband.events.signal_log import SignalLog
from greenband.events.spans import Span, touched
from greenband.events.timeline import stretches, timeline
from greenband.files.errors import FailureError, InputError
from greenband.files.words import counted, listed
from greenband.learning.store import DAY_S, QUARTER_HOUR_S, SUMMARY_DAYS, FileRead, Store, wall_s
from greenband.site.model import Site

_SETTLED_S = 120  # a file that has changed more lately than this may still be being written
_FEWEST_EVENTS = 50  # in a day, for it to be summarised
_FAULTS = {"stuck": "stuck on", "implausible": "erratic"}  # in the words that NTCIP's faults have


class LogFolder:
    def __init__(self, site: Site, store: Store, utc_s: float) -> None:
        self._ids, self._store, self._utc_s = list(site.signals), store, utc_s
        self._day_first = bool(site.learning and site.learning.day_first)
        self._today = int(wall_s(utc_s, site.zone) // DAY_S)
        self._signals = _signals_by_name(site)
        self._unknown_signals: set[str] = set()

    def read(self, folder: Path, leave_out: Collection[Path] = ()) -> list[str]:
        """Read the files that are new or have changed, and return notes. Raises InputError for a bad folder."""
        known, faults = self._store.files(), []
        for path, found in _recent_files(folder, self._utc_s):
            name = os.fsencode(path.relative_to(folder))
            read = known.pop(name, None)
            is_settled = abs(self._utc_s - found.changed_ns / 1e9) >= _SETTLED_S
            is_done = read == found  # it was read without a fault, and has not changed since
            if is_settled and not is_done and path not in leave_out:
                read = found._replace(fault=self._read_file(path))
                self._store.add_file(name, read)
                self._store.commit()
            if read and read.fault:
                faults.append(read.fault)
        self._store.forget_files(known)
        notes = [f"{counted(len(faults), 'log')} could not be read. The last: {faults[-1]}"] if faults else []
        if self._unknown_signals:
            notes.append(
                f"These logs were not used, since no signal has their id: {listed(sorted(self._unknown_signals))}."
            )
        return notes

    def _read_file(self, path: Path) -> str | None:
        """Returns its fault, if it has one. Nothing of such a file is kept, and it is tried again the next night."""
        with tempfile.TemporaryFile() as scratch:
            spool = Spool(scratch)
            try:
                read_logs([path], spool, self._ids, None, self._day_first, lambda share: None)
            except (InputError, FailureError, OSError) as error:
                return str(error).encode(errors="replace").decode()
            for name in spool.signals:
                if signal := self._signals.get(name) or self._signals.get(name.lstrip("0")):
                    self._keep(signal, np.concatenate(spool.files(name)))
                else:
                    self._unknown_signals.add(f'"{name}"')
        return None

    def _keep(self, signal: str, packed: Integers) -> None:
        days = (packed >> TIME_BITS) // DAY_MS
        for day in np.unique(days).tolist():
            if abs(day - self._today) <= SUMMARY_DAYS:  # any other is too old, or from a clock that was never set
                self._store.add_events(signal, day, _compressed(packed[days == day]))


def _recent_files(folder: Path, utc_s: float) -> Iterator[tuple[Path, FileRead]]:
    for path in logs_in(folder):
        try:
            found = path.stat()
        except OSError:  # its owner has just removed it
            continue
        if found.st_size and utc_s - found.st_mtime < SUMMARY_DAYS * DAY_S:
            yield path, FileRead(found.st_size, found.st_mtime_ns)


def _signals_by_name(site: Site) -> dict[str, str]:
    """A log may give a signal's id with other leading zeros, or its controller's address."""
    hosts = [signal.host for signal in site.signals.values()]
    by_host = {each.host: key for key, each in site.signals.items() if each.host and hosts.count(each.host) == 1}
    return by_host | {key.lstrip("0"): key for key in site.signals} | {key: key for key in site.signals}


def summarise_new_days(store: Store, table: DetectorTable) -> None:
    for signal, day in store.days_with_new_events():
        pieces = stretches([_expanded(each) for each in store.events(signal, day)])
        store.replace_events(signal, day, list(map(_compressed, pieces)))
        if sum(map(len, pieces)) >= _FEWEST_EVENTS:
            log = SignalLog(signal, timeline(pieces), table)
            store.add_quarters("counts", signal, _counts(record_of(log, log.disturbed())))
            store.add_quarters("measures", signal, _measures(log))
        store.commit()


def _counts(record: SignalRecord) -> dict[int, dict[int, Any]]:
    """A quarter of an hour has no count for a detector only if that detector was at fault."""

    def figure(channel: int, vehicles: float) -> float | str:
        if np.isnan(vehicles):
            return _FAULTS.get(record.faults[channel], record.faults[channel])
        return round(vehicles, 1)

    by_channel = {channel: each.tolist() for channel, each in record.counts.vehicles.items()}
    return {
        start_s: {channel: figure(channel, vehicles[row]) for channel, vehicles in by_channel.items()}
        for row, start_s in enumerate(record.counts.starts_s.tolist())
    }


def _measures(log: SignalLog) -> dict[int, dict[int, Any]]:
    by_start: dict[int, dict[int, Any]] = {}
    for number, phase in measure_signal(log).phases.items():
        if phase.detectors or phase.presence_detectors:
            for start_s, *figures in quarter_hours(phase.cycles):
                by_start.setdefault(start_s, {})[number] = figures
    return by_start


def logged_record(store: Store, table: DetectorTable, signal: str, spans_s: Sequence[Span]) -> SignalRecord | None:
    """From the events that are still held of these times, and of a quarter of an hour on each side."""
    spans_ms = [(1000 * (start_s - QUARTER_HOUR_S), 1000 * (end_s + QUARTER_HOUR_S) - 1) for start_s, end_s in spans_s]
    days = sorted({edge_ms // DAY_MS for span in spans_ms for edge_ms in span})
    held = (_expanded(each) for day in days for each in store.events(signal, day))
    wanted = (piece[touched(piece >> TIME_BITS, piece >> TIME_BITS, spans_ms)] for piece in held)
    pieces = [piece for piece in wanted if len(piece) >= _FEWEST_EVENTS]
    if not pieces:
        return None
    log = SignalLog(signal, timeline(pieces), table)
    return record_of(log, log.disturbed())


def _compressed(packed: Integers) -> bytes:
    """Steps of time are small and kinds repeat, which shows best when each byte of an event stands with its like."""
    times_ms = packed >> TIME_BITS
    steps = packed - (np.append(0, times_ms[:-1]) << TIME_BITS)
    return zlib.compress(steps.astype("<i8").view(np.uint8).reshape(-1, 8).T.tobytes(), 3)


def _expanded(data: bytes) -> Integers:
    steps = np.frombuffer(zlib.decompress(data), np.uint8).reshape(8, -1).T.copy().view("<i8")[:, 0]
    times_ms = np.cumsum(steps >> TIME_BITS)
    return np.asarray(steps + (np.append(0, times_ms[:-1]) << TIME_BITS), np.int64)
