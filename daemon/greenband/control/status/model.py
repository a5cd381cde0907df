"""What the daemon is doing and why, as `greenband status --json` prints it."""

import time
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import AwareDatetime

from greenband.control.state_folder import StateFolder, is_locked
from greenband.control.status.learning import LearningStatus
from greenband.files.documents import parse_json, validate
from greenband.files.errors import InputError
from greenband.files.text import read_text
from greenband.timing.fields import Model
from greenband.timing.plan import Plan

HEARTBEAT_S = 300  # an unchanged status is written no more often, to spare the box's disk
OFF_PLAN = "The bands are those that the street has now. These signals are not running the plan:"
SEEN = {
    True: "This plan has been seen on the street: every signal's greens end where it puts them.",
    False: "This plan is only commanded: the greens of some signals have not been seen where it puts them.",
}
_DAMAGED = "the daemon writes it afresh within five minutes, or at its start. `release` and `rollback` work without it"
Lamps = Literal["seen", "not yet seen", "misplaced", "not shown"]


class ControllerStatus(Model):
    id: str
    name: str | None
    group: str
    state: str  # a ControllerState, or "not known" in a status that is out of date
    detail: str | None
    commanded: int | None  # the pattern that we command
    running: int | None
    base_pattern: int | None
    offset_s: int | None
    clock_error_s: int | None
    lamps: Lamps = "not yet seen"
    green_error_s: int | None = None  # how late its coordinated green was seen to end
    make: str | None = None
    heard_at: AwareDatetime | None = None  # when all this was read
    since: AwareDatetime | None = None  # when its state or its trouble began, or else when the daemon started
    in_trouble: bool = False  # at once, while its alarm may still be waiting out settle_s


class Move(Model):
    """What an advised plan would change at one signal."""

    signal: str
    offset_now_s: float
    offset_s: float
    sequence_now: str
    sequence: str


class GroupStatus(Model):
    id: str
    reason: str
    commanded_at: AwareDatetime | None
    in_step: bool
    failure: str | None
    state: str | None = None  # a GroupState; None in a status that the first release wrote
    seen_on_street: bool | None = None  # False while a plan is only commanded; None with no plan
    awaiting: str | None = None  # the id of the plan that waits for approval
    moves: tuple[Move, ...] = ()
    plan: str | None = None  # the id of the plan that is commanded, since commanded_at
    heard_at: AwareDatetime | None = None  # of the controller that was heard longest ago; None if one never has been


class AlarmStatus(Model):
    kind: str  # an AlarmKind
    group: str | None
    signal: str | None
    since: AwareDatetime
    text: str


class HoldStatus(Model):
    """A release, a rollback or a restoring of spares that stands."""

    kind: Literal["release", "rollback", "restore"]
    what: str  # its signals, in words
    signals: tuple[str, ...]
    until: AwareDatetime | None
    request: str
    author: str
    reason: str
    since: AwareDatetime | None


class ApprovalStatus(Model):
    group: str
    period: str | None  # None where the controllers' own schedules choose
    patterns: tuple[int, ...]
    plan: str
    lapse: str | None  # why it does not stand, as of the last time that its period was in force or near
    author: str
    reason: str
    since: AwareDatetime | None


class OverrideStatus(Model):
    what: str
    reason: str
    start: AwareDatetime | None
    until: AwareDatetime | None
    active: bool
    waiting: str | None = None  # why a pin that has begun is not yet on the street


class PeriodStatus(Model):
    id: str | None  # None: the controllers' own schedules choose
    forced: bool
    next_id: str | None
    next_at: AwareDatetime | None


class DaemonStatus(Model):
    format: Literal[1]
    site: str
    config: str
    mode: str
    time_zone: str
    running: bool
    updated_at: AwareDatetime
    released: bool
    busy: bool  # something is being written, or a request has yet to be answered
    period: PeriodStatus
    alarms: tuple[str, ...]
    groups: tuple[GroupStatus, ...]
    controllers: tuple[ControllerStatus, ...]
    overrides: tuple[OverrideStatus, ...]
    plans: tuple[Plan, ...]  # as commanded, with the bands that the street has now
    advice: tuple[Plan, ...]  # better, but not commanded
    alarm_details: tuple[AlarmStatus, ...] = ()  # those in `alarms`, with their kinds, subjects and times
    lease_s: int | None = None  # the longest that a commanded controller has
    holds: tuple[HoldStatus, ...] = ()
    approvals: tuple[ApprovalStatus, ...] = ()
    schedule_differences: tuple[str, ...] = ()  # between the periods and the controllers' own, in the coming year
    learning: LearningStatus | None = None  # None unless the site asks for it

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone)

    def with_alarm(self, kind: str, text: str) -> "DaemonStatus":
        """For what a daemon cannot write down itself."""
        alarm = AlarmStatus(kind=kind, group=None, signal=None, since=self.updated_at, text=text)
        return self.model_copy(update={"alarms": (text, *self.alarms), "alarm_details": (alarm, *self.alarm_details)})

    @property
    def headline(self) -> str:
        if self.alarms:
            return f"ALARM: {self.alarms[0]}" + (f" (and {len(self.alarms) - 1} more)" if self.alarms[1:] else "")
        if len(self.groups) == 1:
            return self.groups[0].reason
        return f"{len(self.groups)} groups in {self.mode} mode, {len(self.plans)} of them on a commanded plan."


def read_status(folder: StateFolder) -> DaemonStatus:
    """The last status written, less whatever can no longer be true: a daemon that was killed could not say so."""
    if not folder.status.exists():
        raise InputError(folder.path, "holds no status: no daemon has run with this --state-dir")
    try:
        written = validate(DaemonStatus, parse_json(read_text(folder.status), folder.status), folder.status)
    except InputError as error:
        raise InputError(folder.status, *error.faults, _DAMAGED) from None
    status = written.model_copy(update={"running": folder.in_use})
    if is_locked(folder.status):  # a daemon that cannot replace the file says so by locking it
        advice = "Make the state folder writable. The console and the daemon's log are still up to date"
        unknown = _without_claims(status, {each.id for each in status.groups}, "What it runs now is not known.")
        return unknown.with_alarm(
            "status old", f"The daemon cannot write its status, so this one is out of date. {advice}."
        )
    stopped_by_s = written.updated_at.timestamp() + (HEARTBEAT_S if written.running else 0)
    if status.lease_s and not status.running and time.time() > stopped_by_s + status.lease_s:
        commanded = {each.group for each in status.controllers if each.commanded}
        return _without_claims(status, commanded, "The daemon is stopped, and the leases of its plan have run out.")
    return status


def _without_claims(status: DaemonStatus, names: set[str], reason: str) -> DaemonStatus:
    """The status, saying nothing of what these groups run."""
    no_plan = dict.fromkeys(("state", "plan", "commanded_at", "seen_on_street")) | {"in_step": False, "reason": reason}
    unknown = dict.fromkeys(("commanded", "running", "offset_s")) | {"state": "not known", "lamps": "not yet seen"}
    groups = tuple(each.model_copy(update=no_plan) if each.id in names else each for each in status.groups)
    controllers = tuple(each.model_copy(update=unknown) if each.group in names else each for each in status.controllers)
    plans = tuple(each for each in status.plans if each.name not in names)
    return status.model_copy(update={"groups": groups, "controllers": controllers, "plans": plans})
