"""One way to put something on record: in the journal, and for most things in the log as well."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from greenband.control.clock import Clock
from greenband.control.journal import Entry, EntryKind, Journal, JournalError

LOGGER = logging.getLogger("greenband")
_LEVELS: dict[EntryKind, int] = {
    "decided": logging.INFO,
    "event": logging.INFO,
    "failed": logging.WARNING,
    "alarm": logging.ERROR,
}


class History:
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
            LOGGER.log(
                _LEVELS.get(entry.kind, logging.DEBUG), "%s", f"{entry.subject}: {entry.text}".removeprefix(": ")
            )
        return recorded
