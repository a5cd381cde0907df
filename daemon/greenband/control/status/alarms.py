"""What needs someone's attention, and telling the journal and the site's alarm command of it.

Alarms are worked out afresh after every pass, so none outlasts its cause.
"""

import json
import os
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from greenband.control.journal import Journal, Note
from greenband.control.policy.controllers import (
    ALARM_AT_ONCE,
    MOST_MOVES,
    MOVES_WITHIN_S,
    Controller,
    ControllerState,
    Now,
    names,
)
from greenband.control.policy.snapshot import Snapshot
from greenband.control.policy.state import GroupRecord, GroupState, State
from greenband.control.policy.step import CHANGING_PATTERN, UNDECIDED
from greenband.control.saving import LOST_INTENT
from greenband.control.status.bands import Shown
from greenband.control.status.model import AlarmStatus, ApprovalStatus
from greenband.files.words import counted
from greenband.site.model import Alarms, Site
from greenband.site.own_schedules import Difference, Outcome

_STANDING_KEY, _UNSENT_KEY = "alarms", "unsent alarms"  # in the journal
_MOST_UNSENT = 1000
_CLOSING_S = 10  # that a daemon that is ending gives to the alarms still waiting
_QUOTED_BYTES = 300
_SYSTEMD_ONLY = ("NOTIFY_SOCKET", "WATCHDOG_PID", "WATCHDOG_USEC")
_NOTICE_S = 86_400  # for which an alarm stands when it only tells of something that has happened

Message = dict[str, str | None]  # to the alarm command


class AlarmKind(StrEnum):
    LOST = "lost"
    LEFT_ALONE = "left alone"
    CONTESTED = "contested"
    READING = "reading"
    UNFIT = "unfit"
    MISPLACED = "misplaced"
    BEING_EDITED = "being edited"
    SPARE_OVERWRITTEN = "spare overwritten"
    CHANGE_FAILED = "change failed"
    AT_LIMIT = "at its limit"
    NOT_AS_ASKED = "not as asked"
    SCHEDULES_DIFFER = "schedules differ"
    APPROVAL_LAPSED = "approval lapsed"
    MEASURED_WORSE = "measured worse"
    DRIFT = "drift"
    DETECTOR_FAILED = "detector failed"
    LEARNING = "learning"
    SOLVER = "solver"
    UNDECIDED = "undecided"
    JOURNAL_UNWRITABLE = "journal unwritable"
    JOURNAL_DAMAGED = "journal damaged"
    JOURNAL_EMPTIED = "journal emptied"
    INTENT_LOST = "intent lost"
    STATUS_OLD = "status old"
    OVERRIDES_BROKEN = "overrides broken"
    NOT_RELOADED = "not reloaded"
    WEB = "web"


# The sentence of each kind. Any other is its detail, after the name of its signal if it has one.
_SENTENCES = {
    AlarmKind.CHANGE_FAILED: 'Group "{group}" did not take a change. {detail}',
    AlarmKind.AT_LIMIT: 'Group "{group}" has a change waiting, because {detail} may be moved only '
    f"{MOST_MOVES} times in {MOVES_WITHIN_S // 60} minutes, hand-backs included. "
    "Look in `greenband history` for what keeps changing.",
    AlarmKind.SCHEDULES_DIFFER: 'Period "{detail}" asks for other timing than the controllers\' own schedules call. '
    "`greenband status` names each difference. Correct the period, or give it differs_on_purpose = true.",
    AlarmKind.APPROVAL_LAPSED: 'In group "{group}", the approval of {detail}. '
    "Approve a new plan. Or, once this one is off the street, `greenband resume` clears the alarm.",
    AlarmKind.MEASURED_WORSE: 'In group "{group}", {detail}.',
    AlarmKind.DRIFT: 'The traffic of group "{group}" has drifted far from the model. {detail}. Look for roadworks, '
    "or for a value that is fixed. A change that lasts will be learnt.",
    AlarmKind.DETECTOR_FAILED: 'Signal "{signal}" has a failed detector, whose counts are left out: {detail}.',
    AlarmKind.SOLVER: '{detail} Group "{group}" keeps the best timing known, and the search will be tried again.',
    AlarmKind.UNDECIDED: 'Group "{group}": {detail}',
    AlarmKind.JOURNAL_UNWRITABLE: "The journal cannot be written ({detail}), so no plan is commanded until it can.",
    AlarmKind.JOURNAL_DAMAGED: "A damaged journal was set aside; delete {detail} to clear this alarm.",
    AlarmKind.JOURNAL_EMPTIED: "The journal was found empty at {detail}, so the history and any timing saved from "
    "spares are lost. Find out what emptied it.",
    AlarmKind.INTENT_LOST: "The record of releases, rollbacks and approvals was lost, so every signal has been "
    "released. Give `greenband resume` when Greenband may command them again.",
    AlarmKind.STATUS_OLD: "The daemon cannot write its status ({detail}), so `greenband status` cannot say what the "
    "street runs. Make the state folder writable.",
    AlarmKind.OVERRIDES_BROKEN: "overrides.toml is broken, so the last good one stays in force: {detail}",
    AlarmKind.NOT_RELOADED: "The site file was not reloaded, and the old one stays in force. {detail}",
}


class Alarm(NamedTuple):
    """Its subject is a signal, a group, or with neither the box itself. The announcer adds the time."""

    kind: AlarmKind
    detail: str = ""
    group: str | None = None
    signal: str | None = None

    @property
    def text(self) -> str:
        sentence = _SENTENCES.get(self.kind, 'Signal "{signal}" {detail}.' if self.signal else "{detail}")
        return sentence.format(**self._asdict())


def site_alarms(
    state: State, journal: Journal, approvals: Iterable[ApprovalStatus], differences: Iterable[Difference], utc_s: float
) -> Iterator[Alarm]:
    """A period whose schedule differs gets one alarm, however many signals and hours it differs at."""
    if journal.fault:
        yield Alarm(AlarmKind.JOURNAL_UNWRITABLE, journal.fault)
    if any(hold.by.request == LOST_INTENT for hold in state.intent.holds):
        yield Alarm(AlarmKind.INTENT_LOST)
    for path in journal.set_aside:
        yield Alarm(AlarmKind.JOURNAL_DAMAGED, str(path))
    if state.journal_lost_s and abs(utc_s - state.journal_lost_s) < _NOTICE_S:
        yield Alarm(AlarmKind.JOURNAL_EMPTIED, _moment(state.journal_lost_s, state.site))
    for each in (each for each in approvals if each.lapse):
        period = f' for period "{each.period}"' if each.period else ""
        yield Alarm(AlarmKind.APPROVAL_LAPSED, f"plan {each.plan}{period} has lapsed: {each.lapse}", each.group)
    for period in dict.fromkeys(each.period for each in differences if each.outcome is Outcome.UNEXPLAINED):
        yield Alarm(AlarmKind.SCHEDULES_DIFFER, period)


def group_alarms(snapshot: Snapshot, group: GroupRecord, timings: Sequence[Shown]) -> Iterator[Alarm]:
    name, controllers, active = snapshot.name, snapshot.controllers, snapshot.active
    for controller in controllers:
        for kind, text in dict.fromkeys(_troubles(controller, snapshot)):
            yield Alarm(AlarmKind(kind), text, name, controller.id)
    if group.failure:
        yield Alarm(AlarmKind.CHANGE_FAILED, group.failure, name)
    if group.activity is UNDECIDED:
        yield Alarm(AlarmKind.UNDECIDED, UNDECIDED.reason, name)
    if group.activity.state == GroupState.AT_LIMIT:
        yield Alarm(AlarmKind.AT_LIMIT, names([each for each in controllers if each.at_limit]), name)
    if not snapshot.settings.handed_back and group.activity is not CHANGING_PATTERN:
        yield from (Alarm(AlarmKind.NOT_AS_ASKED, remark, name) for remark in snapshot.solver_input.remarks)
    if not active or snapshot.off_plan:  # the bands are then those of a change that is still being made
        return
    for plan in (each.plan for each in timings if each.kind == "commanded"):
        yield from (Alarm(AlarmKind.NOT_AS_ASKED, f"{unmet}.", name) for unmet in plan.unmet)


def _troubles(controller: Controller, snapshot: Snapshot) -> Iterator[tuple[str, str]]:
    """Each has the controller's state for its kind."""
    record = controller.record
    if record.lock_out:
        same = controller.fault and controller.fault.text == record.lock_out.text
        yield controller.state if same else record.lock_out.state, record.lock_out.text
    overdue = controller.dropped_out and controller.state.is_trouble
    if controller.fault and (overdue or controller.state in ALARM_AT_ONCE):
        yield controller.fault
    if record.offset_error:
        yield ControllerState.MISPLACED, record.offset_error.text
    for saved in record.saved_spares:
        if saved.spare in record.written and abs(snapshot.now.utc_s - saved.at_s) < _NOTICE_S:
            timing = f"a {saved.pattern.cycle_s} s cycle at offset {saved.pattern.offset_s} s"
            text = f"held timing in spare pattern {saved.spare} ({timing}), which Greenband overwrote at "
            text += f"{_moment(saved.at_s, snapshot.site)}. `greenband spares` shows it, and can put it back"
            yield AlarmKind.SPARE_OVERWRITTEN, text


def _moment(utc_s: float, site: Site) -> str:
    return f"{datetime.fromtimestamp(utc_s, site.zone):%H:%M on %Y-%m-%d}"


class Announcer:
    """An alarm that outlasts a restart is not raised twice. Some take settle_s to return, so they get twice that."""

    def __init__(self, journal: Journal, now: Now) -> None:
        self._journal, self._started_s, saved = journal, now.steady_s, journal.recall("*alarms")
        self._standing = {alarm.text: alarm for alarm in _parse_saved_alarms(saved.get(_STANDING_KEY), now.utc_s)}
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


def _parse_saved_alarms(values: object, utc_s: float) -> Iterator[AlarmStatus]:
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
        messages, room = messages if settings.command else (), _MOST_UNSENT - len(self.unsent)
        self.unsent += messages[:room]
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
