"""One way to put something on record: in the journal, and for most things in the log as well."""

import logging
from collections.abc import Iterable, Mapping
from typing import Any

from greenband.control.clock import Clock
from greenband.control.journal import Entry, EntryKind, Journal

LOGGER = logging.getLogger("greenband")
_LEVELS: dict[EntryKind, int] = {
    "decided": logging.INFO,
    "event": logging.INFO,
    "failed": logging.WARNING,
    "alarm": logging.ERROR,
}

Line = tuple[str, str, Any]  # subject, text, detail


class Log:
    def __init__(self, journal: Journal, clock: Clock) -> None:
        self.journal, self._clock = journal, clock

    def note(self, kind: EntryKind, subject: str, text: str, detail: Any = None) -> None:
        self.notes(kind, [(subject, text, detail)])

    def notes(self, kind: EntryKind, lines: Iterable[Line], memory: Mapping[str, Any] | None = None) -> None:
        entries = self._entries(kind, lines)
        if entries or memory:
            self.journal.note(entries, memory)

    def ahead_of_writing(self, lines: Iterable[Line], memory: Mapping[str, Any] | None = None) -> None:
        """Raises JournalError, in which case the writes must not be made."""
        self.journal.record(self._entries("writing", lines), memory)

    def _entries(self, kind: EntryKind, lines: Iterable[Line]) -> list[Entry]:
        entries = [Entry(self._clock.utc_s(), kind, *line) for line in lines]
        for entry in entries:
            LOGGER.log(_LEVELS.get(kind, logging.DEBUG), "%s", f"{entry.subject}: {entry.text}".removeprefix(": "))
        return entries
