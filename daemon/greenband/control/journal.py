"""The SQLite journal: what was read, decided, written and verified, and the little that must survive a restart."""

import json
import logging
import math
import os
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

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
_HEADROOM_BYTES = 1_000_000  # a full disk counts as mended once this much can be written

EntryKind = Literal["read", "decided", "writing", "verified", "failed", "alarm", "event", "ran"]
Note = tuple[EntryKind, str, str, Any]  # the kind, subject, text and detail of an entry
MAIN_KINDS = ("decided", "failed", "alarm", "event")  # what a history shows unless it is asked for everything
LOGGER = logging.getLogger("greenband")
_LEVELS = {"decided": logging.INFO, "event": logging.INFO, "failed": logging.WARNING, "alarm": logging.ERROR}


@dataclass(frozen=True)
class Entry:
    at_s: float
    kind: EntryKind
    subject: str  # a group, a signal, or nothing
    text: str
    detail: Any = None  # JSON data
    id: int | None = None


class Journal:
    """A bad disk or a damaged file raises nothing. It sets `fault`, and `mend` tries again."""

    def __init__(self, folder: Path, limit_mb: float, utc_s: Callable[[], float], refuse_newer: bool = True) -> None:
        """A newer release's journal raises InputError, or else is left as it is and counts as a fault."""
        self._path, self._utc_s, self._refuse_newer = folder / FILE_NAME, utc_s, refuse_newer
        self.limit_mb = limit_mb
        self._database: sqlite3.Connection | None = None
        self._inode = 0
        self._damaged = False
        self.fault: str | None = None
        self._open()

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    @property
    def set_aside(self) -> list[Path]:
        """Damaged journals, which stay until someone deletes them."""
        with suppress(OSError):
            names = (name for name in os.listdir(self._path.parent) if name.startswith(f"{FILE_NAME}.damaged-"))  # noqa: PTH208
            return sorted(self._path.with_name(name) for name in names if name[-1].isdigit())
        return []

    def mend(self) -> bool:
        """Reopen the journal if it has failed or been deleted. True if that was needed and has worked."""
        with suppress(OSError):
            if not self.fault and self._path.stat().st_ino == self._inode:
                return False
        self.close()
        self._open()
        if database := self._database:
            with self._noting_faults(), database:
                database.execute("REPLACE INTO memory VALUES ('headroom', zeroblob(?))", (_HEADROOM_BYTES,))
                database.commit()
                database.execute("DELETE FROM memory WHERE key = 'headroom'")
        return self.fault is None

    def note(self, kind: EntryKind, subject: str, text: str, detail: Any = None) -> None:
        self.record([(kind, subject, text, detail)], {})

    def record(self, notes: Sequence[Note], memory: Mapping[str, Any], regardless: bool = True) -> bool:
        """Put notes and remembered values on the disk, all or none, and log the notes. False if the disk has none.

        A value of None forgets its key. Notes that the disk lacks are logged only if they happen `regardless`.
        """
        if not (notes or memory):
            return True
        at_s = self._utc_s()
        rows = [(at_s, kind, _storable(who), _storable(text), _pack(detail)) for kind, who, text, detail in notes]
        values = [(key, _pack(value)) for key, value in memory.items()]
        if not self.fault and (database := self._database):
            with self._noting_faults(), database:
                database.executemany("INSERT INTO entry VALUES (NULL, ?, ?, ?, ?, ?)", rows)
                database.executemany("DELETE FROM memory WHERE key = ?", zip(memory))
                database.executemany("INSERT INTO memory VALUES (?, ?)", [each for each in values if each[1]])
                self._prune(database)
        for kind, subject, text, _ in notes if regardless or not self.fault else ():
            about = f"{subject}: " if subject and f'"{subject}"' not in text else ""
            LOGGER.log(_LEVELS.get(kind, logging.DEBUG), "%s%s", about, text)
        return not self.fault

    def recall(self, keys: str = "*") -> dict[str, Any]:
        """The remembered values whose keys match this pattern. There are none while the journal has a fault."""
        if self._database and not self.fault:
            with self._noting_faults():
                return _memory(self._database, keys)
        return {}

    def _open(self) -> None:
        for _ in range(2):
            with self._noting_faults():
                if self._damaged:
                    aside = f"{self._path}.damaged-{self._utc_s():.0f}"
                    for suffix in ("", "-wal", "-shm"):
                        with suppress(FileNotFoundError):
                            Path(f"{self._path}{suffix}").rename(aside + suffix)
                    self._damaged = False
                self._database = _connect(self._path)
                self._inode, self.fault = self._path.stat().st_ino, None
            if not self._damaged:
                return

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if self._refuse_newer:
                raise
            self.fault = f"it {error.faults[0]}"
        except (sqlite3.Error, OSError, *_UNDECODABLE) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            self._damaged = self._damaged or code in _DAMAGE or isinstance(error, _UNDECODABLE)
            self.fault = str(error) or type(error).__name__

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
    query = """
        SELECT at_s, kind, subject, text, CASE WHEN :details THEN detail END, id FROM entry
        WHERE (:kinds = '[]' OR kind IN (SELECT value FROM json_each(:kinds)))
            AND (:since_s IS NULL OR at_s >= :since_s) AND (:until_s IS NULL OR at_s < :until_s)
            AND (:subject IS NULL OR subject = :subject OR instr(text, '"' || :subject || '"')
                OR subject IN (SELECT value FROM json_each(:members)))
            AND (:id IS NULL OR id = :id) AND (:before_id IS NULL OR id < :before_id)
        ORDER BY id DESC LIMIT :limit
    """
    values = {"kinds": json.dumps(list(kinds)), "since_s": since_s, "until_s": until_s, "details": details}
    values |= {"subject": subject, "members": json.dumps(list(members))}
    values |= {"id": entry_id, "before_id": before_id, "limit": limit}
    return list(_select(folder, query, values))[::-1]


def each_entry(
    folder: Path, kind: EntryKind | None = None, since_s: float = -math.inf, until_s: float = math.inf
) -> Iterator[Entry]:
    """Oldest first, and one at a time, since a month of them would not fit in the daemon's memory."""
    query = """
        SELECT at_s, kind, subject, text, detail, id FROM entry
        WHERE :kind IN (kind, '') AND at_s >= :since_s AND at_s < :until_s ORDER BY id
    """
    return _select(folder, query, {"kind": kind or "", "since_s": since_s, "until_s": until_s})


def _select(folder: Path, query: str, values: Mapping[str, object]) -> Iterator[Entry]:
    with _reading(folder) as database:
        for at_s, kind, subject, text, detail, entry_id in database.execute(query, values):
            yield Entry(at_s, kind, subject, text, detail and _unpack(detail), entry_id)


def read_memory(folder: Path) -> dict[str, Any]:
    with _reading(folder) as database:
        return _memory(database, "*")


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


def _memory(database: sqlite3.Connection, keys: str) -> dict[str, Any]:
    rows = database.execute("SELECT key, value FROM memory WHERE key GLOB ? AND key != 'headroom'", [keys]).fetchall()
    return {key: _unpack(value) for key, value in rows}


def _storable(text: str) -> str:
    """A name from the command line may hold bytes that are not text."""
    return text.encode(errors="replace").decode()


def _pack(value: Any) -> bytes | None:
    return None if value is None else zlib.compress(json.dumps(value, separators=(",", ":")).encode())


def _unpack(blob: bytes) -> Any:
    return json.loads(zlib.decompress(blob))
