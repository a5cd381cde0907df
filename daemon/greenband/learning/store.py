"""What is kept of the counts and the event logs: quarter-hour summaries, and the last few weeks' events.

The daemon writes one such file, with the counts that it reads over NTCIP. The nightly work writes another, with all
that comes from logs. So neither ever waits for the other. Times are seconds since 1970 on the local wall clock, as if
that kept UTC, and a day is a number of whole days since then.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

DAY_S, QUARTER_HOUR_S = 86_400, 900
SUMMARY_DAYS = 70  # five Saturdays on each side of a change
EVENT_DAYS = 22  # three Saturdays
COUNTS_FILE, LOGS_FILE = "counts.sqlite", "logs.sqlite"  # in the state folder
COUNTS_SHARE, LOGS_SHARE = 0.25, 0.75  # of the site's store_mb

_EPOCH = datetime.combine(date(1970, 1, 1), time())
_TABLES = """
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA cache_size = -256;
CREATE TABLE IF NOT EXISTS quarter (kind, signal, start_s, figures, PRIMARY KEY (kind, signal, start_s)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS events (signal, day, is_new, packed);
CREATE INDEX IF NOT EXISTS events_by_day ON events (signal, day);
CREATE TABLE IF NOT EXISTS file (name PRIMARY KEY, size, changed_ns, fault) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS wiring (signal PRIMARY KEY, detectors);
"""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)

Kind = Literal["counts", "measures"]
"""Counts are by channel: its vehicles, None if they are not known, or its fault in words. Measures are by phase."""

Quarters = Mapping[int, Mapping[int, Any]]
"""By the start of each quarter of an hour, and then by channel or phase."""


class FileRead(NamedTuple):
    size: int
    changed_ns: int
    fault: str | None = None


class Wired(NamedTuple):
    """What a controller says of one of its detectors."""

    call_phase: int  # 0 for none
    counts: bool


class Store:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def commit(self) -> None:
        self._database.commit()

    def add_quarters(self, kind: Kind, signal: str, quarters: Quarters) -> None:
        rows = ((kind, signal, start_s, _text(figures)) for start_s, figures in quarters.items())
        self._database.executemany("INSERT OR REPLACE INTO quarter VALUES (?, ?, ?, ?)", rows)

    def quarters(self, kind: Kind, signal: str, from_s: int, to_s: int) -> dict[int, dict[int, Any]]:
        query = "SELECT start_s, figures FROM quarter WHERE kind = ? AND signal = ? AND start_s >= ? AND start_s < ?"
        return {
            start_s: _by_number(text) for start_s, text in self._database.execute(query, (kind, signal, from_s, to_s))
        }

    def counted_starts_s(self, signal: str) -> list[int]:
        query = "SELECT start_s FROM quarter WHERE kind = 'counts' AND signal = ?"
        return [start_s for (start_s,) in self._database.execute(query, (signal,))]

    def add_events(self, signal: str, day: int, packed: bytes) -> None:
        self._database.execute("INSERT INTO events VALUES (?, ?, TRUE, ?)", (signal, day, packed))

    def events(self, signal: str, day: int) -> list[bytes]:
        """In the order in which they were added."""
        query = "SELECT packed FROM events WHERE signal = ? AND day = ? ORDER BY rowid"
        return [packed for (packed,) in self._database.execute(query, (signal, day))]

    def days_with_new_events(self) -> list[tuple[str, int]]:
        return self._database.execute("SELECT DISTINCT signal, day FROM events WHERE is_new").fetchall()

    def replace_events(self, signal: str, day: int, pieces: Iterable[bytes]) -> None:
        """They then no longer count as new."""
        self._database.execute("DELETE FROM events WHERE signal = ? AND day = ?", (signal, day))
        self._database.executemany("INSERT INTO events VALUES (?, ?, FALSE, ?)", ((signal, day, x) for x in pieces))

    def renew_events(self, signal: str) -> None:
        """So that they are summarised again."""
        self._database.execute("UPDATE events SET is_new = TRUE WHERE signal = ?", (signal,))

    def files(self) -> dict[bytes, FileRead]:
        return {name: FileRead(*rest) for name, *rest in self._database.execute("SELECT * FROM file")}

    def add_file(self, name: bytes, read: FileRead) -> None:
        self._database.execute("INSERT OR REPLACE INTO file VALUES (?, ?, ?, ?)", (name, *read))

    def forget_files(self, names: Iterable[bytes]) -> None:
        self._database.executemany("DELETE FROM file WHERE name = ?", zip(names))

    def set_wiring(self, signal: str, detectors: Mapping[int, Wired]) -> None:
        self._database.execute("INSERT OR REPLACE INTO wiring VALUES (?, ?)", (signal, _text(detectors)))

    def wiring(self, signal: str) -> dict[int, Wired]:
        rows = self._database.execute("SELECT detectors FROM wiring WHERE signal = ?", (signal,))
        return {channel: Wired(*each) for (text,) in rows for channel, each in _by_number(text).items()}

    def trim(self, today: int, most_mb: float) -> None:
        """Drop what is too old. While the file is too large, the oldest events go, and then the oldest summaries."""
        self._database.execute("DELETE FROM events WHERE day < ?", (today - EVENT_DAYS,))
        self._database.execute("DELETE FROM quarter WHERE start_s < ?", ((today - SUMMARY_DAYS) * DAY_S,))
        for oldest in (
            "DELETE FROM events WHERE day = (SELECT min(day) FROM events)",
            f"DELETE FROM quarter WHERE start_s < (SELECT min(start_s) FROM quarter) + {DAY_S}",
        ):
            while self._used_mb() > most_mb and self._database.execute(oldest).rowcount:
                self.commit()

    def _used_mb(self) -> float:
        figures = (self._database.execute(f"PRAGMA {name}") for name in ("page_count", "freelist_count", "page_size"))
        pages, free_pages, page_bytes = (int(each.fetchone()[0]) for each in figures)
        return (pages - free_pages) * page_bytes / 1e6


@contextmanager
def open_store(path: Path, timeout_s: float = 30) -> Iterator[Store]:
    """Raises OSError or sqlite3.Error. A file that proves to be damaged is removed, so the next try starts afresh."""
    try:
        with closing(sqlite3.connect(path, timeout=timeout_s)) as database, database:
            database.executescript(_TABLES)
            yield Store(database)
    except sqlite3.DatabaseError as error:
        primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if primary_code in _DAMAGE:
            for ending in ("", "-wal", "-shm"):
                with suppress(OSError):
                    path.with_name(path.name + ending).unlink()
        raise


def wall_s(utc_s: float, zone: ZoneInfo) -> float:
    return (datetime.fromtimestamp(utc_s, zone).replace(tzinfo=None) - _EPOCH).total_seconds()


def wall_time(at_s: float) -> datetime:
    return _EPOCH + timedelta(seconds=at_s)


def day_number(day: date) -> int:
    return (day - _EPOCH.date()).days


def _text(by_number: Mapping[int, Any]) -> str:
    return json.dumps(by_number, separators=(",", ":"))


def _by_number(text: str) -> dict[int, Any]:
    return {int(number): value for number, value in json.loads(text).items()}
