"""Timing each alarm, and telling the journal and the site's alarm command when it is raised and when it is cleared."""

import json
import os
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from greenband.control.journal import EntryKind, History
from greenband.control.policy.controllers import Now
from greenband.control.status.alarms import Alarm
from greenband.control.status.model import AlarmStatus
from greenband.files.words import counted
from greenband.site.model import Alarms, Site

_STANDING_KEY, _UNSENT_KEY = "alarms", "unsent alarms"  # in the journal
_MOST_UNSENT = 1000
_CLOSING_S = 10  # that a daemon that is ending gives to the alarms still waiting
_QUOTED_BYTES = 300
_SYSTEMD_ONLY = ("NOTIFY_SOCKET", "WATCHDOG_PID", "WATCHDOG_USEC")

Message = dict[str, str | None]


class Announcer:
    """An alarm that outlasts a restart is not raised twice. Some take settle_s to return, so they get twice that."""

    def __init__(self, history: History, now: Now) -> None:
        self._history, self._started_s = history, now.steady_s
        self._command = AlarmCommand()
        self._standing = {alarm.text: alarm for alarm in _recalled(history.journal.recall(_STANDING_KEY), now.utc_s)}
        self._inherited = set(self._standing)
        self._to_send: list[Message] = history.journal.recall(_UNSENT_KEY) or []
        self._saved_unsent = list(self._to_send)

    def close(self) -> None:
        self._command.close()
        self._record([])

    def follow(self, alarms: Sequence[Alarm], site: Site, folder: Path, now: Now) -> tuple[AlarmStatus, ...]:
        """Returns the alarms with their times. `folder` is the site's, in which the command runs."""
        at, old = datetime.fromtimestamp(round(now.utc_s, 3), site.zone), self._standing
        current = {}
        for alarm in alarms:
            since = old[alarm.text].since if alarm.text in old else at
            current[alarm.text] = AlarmStatus(
                kind=alarm.kind.value, group=alarm.group, signal=alarm.signal, since=since, text=alarm.text
            )
        settled = now.steady_s - self._started_s >= site.control.settle_s * 2
        self._inherited = set() if settled else self._inherited - current.keys()
        self._standing = current | {text: old[text] for text in self._inherited}
        changes = [("cleared", alarm) for text, alarm in old.items() if text not in self._standing]
        changes += [("raised", alarm) for text, alarm in current.items() if text not in old]
        for event, each in changes:
            self._to_send.append(
                {"event": event, "site": site.name, "at": at.isoformat()} | each.model_dump(mode="json")
            )
        for message in self._to_send if site.alarms.command else ():
            self._command.send(site.alarms, folder, message)
        self._to_send = []
        self._record(changes)
        return tuple(current.values())

    def _record(self, changes: Sequence[tuple[str, AlarmStatus]]) -> None:
        """What has yet to be sent is saved along with the alarms, and is sent after a restart."""
        notes: list[tuple[EntryKind, str, str, Any]] = []
        for event, alarm in changes:
            subject, detail = alarm.signal or alarm.group or "", {"event": event, "kind": alarm.kind}
            raised = event == "raised"
            notes.append(
                ("alarm" if raised else "event", subject, alarm.text if raised else f"Cleared: {alarm.text}", detail)
            )
        notes += [("failed", "", f"The alarm command {failure}.", None) for failure in self._command.take_failures()]
        unsent = [*self._command.unsent, *self._to_send]
        if notes or unsent != self._saved_unsent:
            standing = [alarm.model_dump(mode="json") for alarm in self._standing.values()]
            if self._history.record(notes, {_STANDING_KEY: standing, _UNSENT_KEY: unsent}):
                self._saved_unsent = unsent


def _recalled(values: Any, utc_s: float) -> Iterator[AlarmStatus]:
    """Earlier releases saved only a text, a group and a signal."""
    for value in values if isinstance(values, list) else ():
        with suppress(ValueError):
            if isinstance(value, list):
                value = dict(zip(("text", "group", "signal"), value, strict=True)) | {"kind": "", "since": utc_s}
            yield AlarmStatus.model_validate(value)


class AlarmCommand:
    """Runs the site's alarm command, one alarm at a time, on a thread that the loop never waits for."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "alarm-command")
        self._waiting: deque[tuple[Message, Future[str | None]]] = deque()
        self._failures: list[str] = []
        self._dropped = 0
        self._closed = threading.Event()

    @property
    def unsent(self) -> list[Message]:
        return [message for message, _ in self._waiting]

    def send(self, settings: Alarms, folder: Path, message: Message) -> None:
        if len(self._waiting) < _MOST_UNSENT:
            self._waiting.append((message, self._thread.submit(self._run, settings, folder, json.dumps(message))))
        else:
            self._dropped += 1

    def take_failures(self) -> list[str]:
        """Each follows "The alarm command"."""
        while self._waiting and (run := self._waiting[0][1]).done() and not (run.cancelled() or run.exception()):
            self._failures += filter(None, [self._waiting.popleft()[1].result()])
        if self._dropped:
            self._failures.append(f"is too far behind, and was not told of {self._dropped} more")
        failures, self._failures, self._dropped = self._failures, [], 0
        return failures

    def close(self) -> None:
        if late := wait([run for _, run in self._waiting], _CLOSING_S).not_done:
            self._failures.append(f"had {counted(len(late), 'alarm')} left, which it will be given at the next start")
        self._closed.set()
        self._thread.shutdown(cancel_futures=True)

    def _run(self, settings: Alarms, folder: Path, text: str) -> str | None:
        """A file in memory stands in for the input's pipe: it cannot block, and works on a full disk."""
        environment = {key: value for key, value in os.environ.items() if key not in _SYSTEMD_ONLY}
        try:
            with os.fdopen(os.memfd_create("greenband-alarm"), "w+b", buffering=0) as message:
                message.write(f"{text}\n".encode())
                message.seek(0)
                process = subprocess.Popen(
                    settings.command,
                    cwd=folder,
                    env=environment,
                    stdin=message,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.PIPE,
                    start_new_session=True,
                )
        except OSError as error:
            return f"could not be run: {settings.command[0]}: {error.strerror}"
        with process:
            said = self._last_words(process, settings.timeout_s)
            if process.poll() is not None:
                return (
                    f"ended with status {process.returncode}: {said}".removesuffix(": ") if process.returncode else None
                )
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # along with whatever it started
        if self._closed.is_set():
            raise InterruptedError  # so that the alarm stays unsent
        return f"had not ended after {settings.timeout_s:g} s, and was killed"

    def _last_words(self, process: "subprocess.Popen[bytes]", timeout_s: float) -> str:
        """Wait for the command to end, and keep only the end of its standard error."""
        assert process.stderr
        deadline_s, tail, pipe = time.monotonic() + timeout_s, b"", process.stderr.fileno()
        os.set_blocking(pipe, False)
        while time.monotonic() < deadline_s and not self._closed.is_set():
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.02)
            with suppress(BlockingIOError):
                tail = (tail + os.read(pipe, 1 << 16))[-_QUOTED_BYTES:]
            if process.returncode is not None:
                break
        return " ".join(tail.decode(errors="replace").split())
