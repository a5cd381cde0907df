"""Telling the journal and the site's alarm command when an alarm is raised, and when it is cleared."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from greenband.control.status.alarms import Alarm
from greenband.control.status.hook import Hook
from greenband.control.status.model import DaemonStatus
from greenband.control.store.history import History
from greenband.site.model import Site

_KEY = "alarms"  # in the journal


class Announcer:
    """An alarm that outlasts a restart is not raised twice. Some take settle_s to return, so they get twice that."""

    def __init__(self, history: History, started_s: float) -> None:
        self._history, self._started_s = history, started_s
        self._hook = Hook()
        self._standing: dict[str, Alarm] = {}  # by text
        with suppress(ValidationError):
            recalled = TypeAdapter(list[Alarm]).validate_python(history.journal.recall(_KEY) or [])
            self._standing = {alarm.text: alarm for alarm in recalled}
        self._inherited = set(self._standing)

    def close(self) -> None:
        self._hook.close()
        self._note_failures()

    def follow(self, alarms: Sequence[Alarm], site: Site, folder: Path, status: DaemonStatus, now_s: float) -> None:
        """`folder` is the site's, in which the command runs."""
        standing = {alarm.text: alarm for alarm in alarms}
        settled = now_s - self._started_s >= site.control.settle_s * 2
        self._inherited = set() if settled else self._inherited - standing.keys()
        standing |= {text: self._standing[text] for text in self._inherited}
        cleared = [alarm for text, alarm in self._standing.items() if text not in standing]
        raised = [alarm for text, alarm in standing.items() if text not in self._standing]
        self._standing = standing
        if cleared or raised:
            self._history.record(
                [
                    *(("event", "", f"Cleared: {alarm.text}", None) for alarm in cleared),
                    *(("alarm", "", alarm.text, None) for alarm in raised),
                ],
                {_KEY: list(standing.values())},
            )
        for event, changed in (("cleared", cleared), ("raised", raised)):
            for alarm in changed if site.alarms.command else ():
                message = {"event": event, "site": site.name, "at": status.updated_at.isoformat()}
                self._hook.send(site.alarms, folder, message | alarm._asdict())
        self._note_failures()

    def _note_failures(self) -> None:
        for failure in self._hook.take_failures():
            self._history.note("failed", "", f"The alarm command {failure}.")
