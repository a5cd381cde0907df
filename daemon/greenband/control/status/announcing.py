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

from greenband.control.journal import Journal, Note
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

    def __init__(self, journal: Journal, now: Now) -> None:
        self._journal, self._started_s, saved = journal, now.steady_s, journal.recall("*alarms")
        self._standing = {alarm.text: alarm for alarm in _recalled(saved.get(_STANDING_KEY), now.utc_s)}
        self._inherited = set(self._standing)
        self._saved_unsent: list[Message] = saved.get(_UNSENT_KEY, [])
        self._command = AlarmCommand(self._saved_unsent)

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
        about = {"site": site.name, "at": at.isoformat()}
        messages = [{"event": event, **about, **alarm.model_dump(mode="json")} for event, alarm in changes]
        self._command.send(site.alarms, folder, messages)
        self._record(changes)
        return tuple(current.values())

    def _record(self, changes: Sequence[tuple[str, AlarmStatus]]) -> None:
        """What has yet to be sent is saved along with the alarms, and is sent after a restart."""
        notes: list[Note] = []
        for event, alarm in changes:
            subject, detail = alarm.signal or alarm.group or "", {"event": event, "kind": alarm.kind}
            if event == "raised":
                notes.append(("alarm", subject, alarm.text, detail))
            else:
                notes.append(("event", subject, f"Cleared: {alarm.text}", detail))
        unsent, failures = list(self._command.unsent), self._command.failures
        while failures:
            notes.append(("failed", "", f"The alarm command {failures.popleft()}.", None))
        if notes or unsent != self._saved_unsent:
            standing = [alarm.model_dump(mode="json") for alarm in self._standing.values()]
            if self._journal.record(notes, {_STANDING_KEY: standing, _UNSENT_KEY: unsent}):
                self._saved_unsent = unsent


def _recalled(values: object, utc_s: float) -> Iterator[AlarmStatus]:
    """Earlier releases saved only a text, a group and a signal."""
    for value in values if isinstance(values, list) else ():
        with suppress(ValueError):
            if isinstance(value, list):
                value = dict(zip(("text", "group", "signal"), value, strict=True)) | {"kind": "", "since": utc_s}
            yield AlarmStatus.model_validate(value)


class AlarmCommand:
    """Runs the site's alarm command, one alarm at a time, on a thread that the loop never waits for."""

    def __init__(self, unsent: Sequence[Message]) -> None:
        self.unsent = deque(unsent)  # the loop adds to this, and the thread takes from it
        self.failures: deque[str] = deque()  # each follows "The alarm command"
        self._thread = ThreadPoolExecutor(1, "alarm-command")
        self._sending: Future[None] | None = None
        self._closed = threading.Event()

    def send(self, settings: Alarms, folder: Path, messages: Sequence[Message]) -> None:
        room = _MOST_UNSENT - len(self.unsent)
        self.unsent += messages[:room] if settings.command else ()
        if messages[room:]:
            self.failures.append(f"is too far behind, and was not told of {len(messages[room:])} more")
        if self.unsent and (messages or not self._sending):
            self._sending = self._thread.submit(self._send_all, settings, folder)

    def close(self) -> None:
        if self._sending and wait([self._sending], _CLOSING_S).not_done:
            left = counted(len(self.unsent), "alarm")
            self.failures.append(f"had {left} left, which it will be given at the next start")
        self._closed.set()
        self._thread.shutdown(cancel_futures=True)

    def _send_all(self, settings: Alarms, folder: Path) -> None:
        while self.unsent and not self._closed.is_set():
            if settings.command and (failure := self._run(settings, folder, json.dumps(self.unsent[0]))):
                self.failures.append(failure)
            self.unsent.popleft()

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
            if process.returncode is not None:
                failure = f"ended with status {process.returncode}: {said}".removesuffix(": ")
                return failure if process.returncode else None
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
