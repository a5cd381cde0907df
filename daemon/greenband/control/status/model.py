"""What the daemon is doing and why, as `greenband status --json` prints it."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import AwareDatetime

from greenband.control.state_folder import StateFolder
from greenband.files.documents import parse_json, validate
from greenband.files.errors import InputError
from greenband.files.text import read_text
from greenband.timing.fields import Model
from greenband.timing.plan import Plan

HEARTBEAT_S = 300  # an unchanged status is written no more often, to spare the box's disk
NOT_RELOADED = "The site file was not reloaded, and the old one stays in force."
NO_JOURNAL = "The journal cannot be written"
OFF_PLAN = "The bands are those that the street has now. These signals are not running the plan:"
SEEN = {
    True: "This plan has been seen on the street: every signal's greens end where it puts them.",
    False: "This plan is only commanded: the greens of some signals have not been seen where it puts them.",
}
BROKEN_OVERRIDES = "overrides.toml is broken, so the last good one stays in force:"


Lamps = Literal["seen", "not yet seen", "misplaced", "not shown"]


class ControllerStatus(Model):
    id: str
    name: str | None
    group: str
    state: str  # a ControllerState
    detail: str | None
    commanded: int | None  # the pattern that we command
    running: int | None
    base_pattern: int | None
    offset_s: int | None
    clock_error_s: int | None
    lamps: Lamps = "not yet seen"
    green_error_s: int | None = None  # how late its coordinated green was seen to end
    make: str | None = None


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


class OverrideStatus(Model):
    what: str
    reason: str
    start: AwareDatetime | None
    until: AwareDatetime | None
    active: bool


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
    busy: bool  # something is being written, or a rollback has yet to be
    period: PeriodStatus
    alarms: tuple[str, ...]
    groups: tuple[GroupStatus, ...]
    controllers: tuple[ControllerStatus, ...]
    overrides: tuple[OverrideStatus, ...]
    plans: tuple[Plan, ...]  # as commanded, with the bands that the street has now
    advice: tuple[Plan, ...]  # better, but not commanded

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone)

    @property
    def release_is_done(self) -> bool:
        """Every controller has been looked at, and none that can be handed back still holds a command of ours."""
        unseen = not self.controllers or any(c.state == "reading" and c.running is None for c in self.controllers)
        held = any(c.commanded and c.state not in ("lost", "left alone") for c in self.controllers)
        return self.released and not unseen and (not held or self.mode == "observe")

    @property
    def headline(self) -> str:
        if self.alarms:
            return f"ALARM: {self.alarms[0]}" + (f" (and {len(self.alarms) - 1} more)" if self.alarms[1:] else "")
        if len(self.groups) == 1:
            return self.groups[0].reason
        return f"{len(self.groups)} groups in {self.mode} mode, {len(self.plans)} of them on a commanded plan."


def read_status(folder: StateFolder) -> DaemonStatus:
    """The last status written, with `running` as it is now: a daemon that was killed could not say so."""
    if not folder.status.exists():
        raise InputError(folder.path, "holds no status: no daemon has run with this --state-dir")
    status = validate(DaemonStatus, parse_json(read_text(folder.status), folder.status), folder.status)
    return status.model_copy(update={"running": folder.in_use})
