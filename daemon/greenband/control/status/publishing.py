"""Passing the status on: to its file, to systemd, and, where it has changed, to the journal and the log."""

from contextlib import suppress
from pathlib import Path

from greenband.control.status.model import HEARTBEAT_S, DaemonStatus
from greenband.control.status.systemd import Systemd
from greenband.control.store.history import Line, Log
from greenband.files.text import write_text

_TROUBLES = ("lost", "left alone", "unfit", "on its own")


class Publisher:
    def __init__(self, path: Path, log: Log, systemd: Systemd) -> None:
        self._path, self._log, self._systemd = path, log, systemd
        self._written: DaemonStatus | None = None
        self._alarms: tuple[str, ...] = ()
        self._troubles: dict[str, str | None] = {}

    def publish(self, status: DaemonStatus) -> None:
        troubles = {c.id: c.detail for c in status.controllers if c.state in _TROUBLES}
        still = {c.id for c in status.controllers if c.state == "reading" and c.id in self._troubles}
        troubles |= {key: self._troubles[key] for key in still}
        lines: list[Line] = [
            (key, f"It {text}.", None) for key, text in troubles.items() if text != self._troubles.get(key)
        ]
        lines += [(key, "It is available again.", None) for key in self._troubles if key not in troubles]
        lines += [("", f"Cleared: {alarm}", None) for alarm in self._alarms if alarm not in status.alarms]
        self._log.notes("event", lines)
        self._log.notes("alarm", [("", alarm, None) for alarm in status.alarms if alarm not in self._alarms])
        self._alarms, self._troubles = status.alarms, troubles
        self._systemd.status(status.headline)

        old = self._written
        fresh = old and abs(status.updated_at.timestamp() - old.updated_at.timestamp()) < HEARTBEAT_S
        if not (old and fresh and status == old.model_copy(update={"updated_at": status.updated_at})):
            with suppress(OSError):  # a full disk raises the journal's alarm, and `status` notices an old file
                write_text(self._path, status.model_dump_json())
                self._written = status
