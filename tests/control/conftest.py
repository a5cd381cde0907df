import sqlite3
from contextlib import suppress

import pytest

from greenband.control import journal

BALLAST = "INSERT INTO entry (at_s, kind, subject, text) VALUES (0, 'read', '', ?)"


class Disk:
    """What the journal is kept on. SQLite itself finds the fault."""

    def __init__(self):
        self.full, self.connection = False, None

    def fill(self):
        self.full = True
        self.connection.execute("PRAGMA max_page_count = 1")
        for size in (200_000, 20_000, 2000, 200, 0):
            with suppress(sqlite3.OperationalError):
                while True:
                    with self.connection:
                        self.connection.execute(BALLAST, ["x" * size])

    def clear(self):
        self.full = False

    def corrupt(self, folder):
        self.connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        path = folder.path / journal.FILE_NAME
        with path.open("r+b") as file:
            file.seek(4096)
            file.write(b"\xff" * (path.stat().st_size - 4096))
        self.connection.execute("PRAGMA shrink_memory")


@pytest.fixture
def disk(monkeypatch):
    fake, connect = Disk(), journal._connect

    def watched(path):
        fake.connection = connect(path)
        if fake.full:
            fake.fill()
        return fake.connection

    monkeypatch.setattr(journal, "_connect", watched)
    return fake
