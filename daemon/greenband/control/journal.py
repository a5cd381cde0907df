"""The SQLite journal: what was read, decided, written and verified, and the little that must survive a restart."""

import json
import logging
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from greenband.control.clock import Clock
from greenband.files.errors import InputError

FILE_NAME = "journal.sqlite"
SCHEMA_VERSION = 2  # it has the tables of 1, but an earlier release would overlook the holds in them
_SCHEMA = """
CREATE TABLE entry (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    at_s REAL NOT NULL,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    text TEXT NOT NULL,
    detail BLOB
);
CREATE TABLE memory (key TEXT PRIMARY KEY, value BLOB NOT NULL);
"""
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)  # the last is of a changed schema
_UNDECODABLE = (zlib.error, ValueError, TypeError)  # SQLite's own message may quote the bad byte, and so not be text
_EVERY_COLUMN = "SELECT id, at_s, kind, subject, text, detail, key, value FROM entry, memory LIMIT 0"
_OF_KINDS_AND_TIMES = """(:kinds = '[]' OR kind IN (SELECT value FROM json_each(:kinds)))
    AND (:since_s IS NULL OR at_s >= :since_s) AND (:until_s IS NULL OR at_s < :until_s)"""
_HEADROOM_BYTES = 1_000_000  # a full disk counts as mended once this much can be written

EntryKind = Literal["read", "decided", "writing", "verified", "failed", "alarm", "event", "ran"]
MAIN_KINDS = ("decided", "failed", "alarm", "event")  # what a history shows unless it is asked for everything
LOGGER = logging.getLogger("greenband")
_LEVELS = {"decided": logging.INFO, "event": logging.INFO, "failed": logging.WARNING, "alarm": logging.ERROR}


class JournalError(Exception):
    """Nothing was recorded."""


@dataclass(frozen=True)
class Entry:
    at_s: float
    kind: EntryKind
    subject: str  # a group, a signal, or nothing
    text: str
    detail: Any = None  # JSON data
    id: int | None = None


class Journal:
    """Never raises for a bad disk or a damaged file, except from `record`. It sets `fault`, and `mend` tries again."""

    def __init__(self, folder: Path, limit_mb: float, utc_s: float, refuse_newer: bool = True) -> None:
        """A newer release's journal raises InputError, or else is left as it is and counts as a fault."""
        self._path, self._refuse_newer = folder / FILE_NAME, refuse_newer
        self.limit_mb = limit_mb
        self._database: sqlite3.Connection | None = None
        self._inode = 0
        self._damaged = False
        self.fault: str | None = None
        self._open(utc_s)

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    @property
    def set_aside(self) -> list[Path]:
        """Damaged journals, which stay until someone deletes them."""
        return sorted(self._path.parent.glob(f"{FILE_NAME}.damaged-*[0-9]"))

    def mend(self, utc_s: float) -> bool:
        """Reopen the journal if it has failed or been deleted. True if that was needed and has worked."""
        with suppress(OSError):
            if not self.fault and self._path.stat().st_ino == self._inode:
                return False
        self.close()
        self._open(utc_s)
        if self.fault is None:
            with suppress(JournalError), self._writing() as database:
                database.execute("REPLACE INTO memory VALUES ('headroom', zeroblob(?))", (_HEADROOM_BYTES,))
                database.commit()
                database.execute("DELETE FROM memory WHERE key = 'headroom'")
        return self.fault is None

    def record(self, entries: Iterable[Entry], memory: Mapping[str, Any] | None = None) -> None:
        """Put entries and remembered values on the disk, all or none, before returning. Raises JournalError.

        A value of None forgets its key.
        """
        rows = [(e.at_s, e.kind, e.subject, e.text, None if e.detail is None else _packed(e.detail)) for e in entries]
        rows = [(at_s, kind, _storable(who), _storable(text), blob) for at_s, kind, who, text, blob in rows]
        packed = {key: None if value is None else _packed(value) for key, value in (memory or {}).items()}
        with self._writing() as database:
            database.executemany("INSERT INTO entry (at_s, kind, subject, text, detail) VALUES (?, ?, ?, ?, ?)", rows)
            for key, value in packed.items():
                database.execute("DELETE FROM memory WHERE key = ?", (key,))
                if value is not None:
                    database.execute("INSERT INTO memory VALUES (?, ?)", (key, value))
            self._prune(database)

    def recall(self, key: str) -> Any:
        with suppress(JournalError), self._writing() as database:
            row = database.execute("SELECT value FROM memory WHERE key = ?", (key,)).fetchone()
            return row and _unpacked(row[0])
        return None

    def recall_all(self) -> dict[str, Any]:
        """Raises JournalError."""
        with self._writing() as database:
            return _memory(database)

    def _open(self, utc_s: float) -> None:
        for _ in range(2):
            with suppress(JournalError), self._guarded():
                if self._damaged:
                    for suffix in ("", "-wal", "-shm"):
                        with suppress(FileNotFoundError):
                            Path(f"{self._path}{suffix}").rename(f"{self._path}.damaged-{utc_s:.0f}{suffix}")
                    self._damaged = False
                self._database = _connect(self._path)
                self._inode, self.fault = self._path.stat().st_ino, None
            if not self._damaged:
                return

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        if self.fault or not self._database:
            raise JournalError(self.fault)
        with self._guarded(), self._database:
            yield self._database

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if self._refuse_newer:
                raise
            self.fault = f"it {error.faults[0]}"
            raise JournalError(self.fault) from None
        except (sqlite3.Error, OSError, *_UNDECODABLE) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            self._damaged = self._damaged or code in _DAMAGE or isinstance(error, _UNDECODABLE)
            self.fault = str(error)
            raise JournalError(self.fault) from None

    def _prune(self, database: sqlite3.Connection) -> None:
        """Drop the oldest entries. Their pages are used again, so the file stops growing."""
        used = """
            SELECT (page_count - freelist_count) * page_size
            FROM pragma_page_count, pragma_freelist_count, pragma_page_size
        """
        oldest = "DELETE FROM entry WHERE id < (SELECT min(id) + (max(id) - min(id) + 9) / 10 FROM entry)"
        while database.execute(used).fetchone()[0] > self.limit_mb * 1e6 and database.execute(oldest).rowcount:
            pass


def _connect(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=2)
    try:
        version = _version(database, path)
        if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            damage = sqlite3.DatabaseError(verdict)
            damage.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
            raise damage
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4000000"
        )
        if version == 0:
            database.executescript(f"BEGIN; {_SCHEMA} PRAGMA user_version = {SCHEMA_VERSION}; COMMIT")
        database.execute(_EVERY_COLUMN)
        if 0 < version < SCHEMA_VERSION:
            database.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
    except BaseException:
        database.close()
        raise
    return database


def _version(database: sqlite3.Connection, path: Path) -> int:
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > SCHEMA_VERSION:
        raise InputError(path, f"was written by a newer release (schema {version}; this one reads {SCHEMA_VERSION})")
    return version


def read_entries(
    folder: Path,
    *,
    limit: int,
    kinds: Iterable[str] = (),
    subject: str | None = None,
    members: Iterable[str] = (),
    since_s: float | None = None,
    until_s: float | None = None,
    entry_id: int | None = None,
    before_id: int | None = None,
    details: bool = True,
) -> list[Entry]:
    """The latest entries that match, oldest first. An entry is about its subject, and any name that it quotes.

    It is also about a group if its subject is one of that group's `members`.
    """
    query = f"""
        SELECT at_s, kind, subject, text, CASE WHEN :details THEN detail END, id FROM entry
        WHERE {_OF_KINDS_AND_TIMES}
            AND (:subject IS NULL OR subject = :subject OR instr(text, '"' || :subject || '"')
                OR subject IN (SELECT value FROM json_each(:members)))
            AND (:id IS NULL OR id = :id) AND (:before_id IS NULL OR id < :before_id)
        ORDER BY id DESC LIMIT :limit
    """
    values = {"kinds": json.dumps(list(kinds)), "since_s": since_s, "until_s": until_s, "details": details}
    values |= {"subject": subject, "members": json.dumps(list(members))}
    values |= {"id": entry_id, "before_id": before_id, "limit": limit}
    with _reading(folder) as database:
        return [_entry(*row) for row in database.execute(query, values).fetchall()[::-1]]


def each_entry(
    folder: Path, kind: EntryKind, since_s: float | None = None, until_s: float | None = None
) -> Iterator[Entry]:
    """Oldest first, and one at a time, since a month of them would not fit in the daemon's memory."""
    query = f"SELECT at_s, kind, subject, text, detail, id FROM entry WHERE {_OF_KINDS_AND_TIMES} ORDER BY id"
    with _reading(folder) as database:
        for row in database.execute(query, {"kinds": json.dumps([kind]), "since_s": since_s, "until_s": until_s}):
            yield _entry(*row)


def _entry(at_s: float, kind: EntryKind, subject: str, text: str, detail: bytes | None, entry_id: int) -> Entry:
    return Entry(at_s, kind, subject, text, detail and _unpacked(detail), entry_id)


def first_entry(folder: Path, kind: EntryKind | None = None) -> Entry | None:
    """The oldest that is still kept, without its detail."""
    query = "SELECT at_s, kind, subject, text, NULL, id FROM entry WHERE :kind IN (kind, '') ORDER BY id LIMIT 1"
    with _reading(folder) as database:
        row = database.execute(query, {"kind": kind or ""}).fetchone()
        return Entry(*row) if row else None


def read_memory(folder: Path) -> dict[str, Any]:
    with _reading(folder) as database:
        return _memory(database)


@contextmanager
def _reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """Safe beside a running daemon."""
    path = folder / FILE_NAME
    if not path.is_file():
        raise InputError(folder, "holds no journal: no daemon has run with this --state-dir")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            _version(database, path)
            yield database
    except (sqlite3.Error, *_UNDECODABLE) as error:
        cause = error if isinstance(error, sqlite3.Error) else "it is damaged"
        raise InputError(
            path, f"cannot be read: {cause}. The daemon sets a damaged journal aside when it starts"
        ) from None


def _memory(database: sqlite3.Connection) -> dict[str, Any]:
    rows = database.execute("SELECT key, value FROM memory WHERE key != 'headroom'").fetchall()
    return {key: _unpacked(value) for key, value in rows}


def _storable(text: str) -> str:
    """A name from the command line may hold bytes that are not text."""
    return text.encode(errors="replace").decode()


def _packed(value: Any) -> bytes:
    return zlib.compress(json.dumps(value, separators=(",", ":")).encode())


def _unpacked(blob: bytes) -> Any:
    return json.loads(zlib.decompress(blob))


class History:
    """The one way to put something on record: in the journal, and for most things in the log as well."""

    def __init__(self, journal: Journal, clock: Clock) -> None:
        self.journal, self._clock = journal, clock

    def note(self, kind: EntryKind, subject: str, text: str, detail: Any = None) -> None:
        self.record([(kind, subject, text, detail)])

    def record(
        self,
        notes: Sequence[tuple[EntryKind, str, str, Any]],
        values: Mapping[str, Any] | None = None,
        regardless: bool = True,
    ) -> bool:
        """True if the journal has it all. What it could not take is logged only if it happens `regardless`."""
        entries = [Entry(self._clock.utc_s(), *note) for note in notes]
        try:
            if entries or values:
                self.journal.record(entries, values)
            recorded = True
        except JournalError:
            recorded = False
        for entry in entries if recorded or regardless else ():
            about = f"{entry.subject}: " if entry.subject and f'"{entry.subject}"' not in entry.text else ""
            LOGGER.log(_LEVELS.get(entry.kind, logging.DEBUG), "%s%s", about, entry.text)
        return recorded
