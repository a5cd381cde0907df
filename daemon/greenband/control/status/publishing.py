"""Putting the status together after each pass, and passing it on: to its file and to the alarm command."""

import fcntl
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from greenband.control.journal import Journal
from greenband.control.lamps.clocks import clock_error_s
from greenband.control.policy.approvals import group_now, last_lapse
from greenband.control.policy.controllers import Controller, ControllerState, Now, control_faults
from greenband.control.policy.requests import describe_signals
from greenband.control.policy.snapshot import Snapshot
from greenband.control.policy.state import ActivePlan, Approval, GroupState, Hold, Released, State, signals_of
from greenband.control.state_folder import StateFolder
from greenband.control.status.alarms import Alarm, AlarmKind, Announcer, group_alarms, site_alarms
from greenband.control.status.bands import Shown, running_timing, timings_of
from greenband.control.status.learning import LearningStatus
from greenband.control.status.model import (
    HEARTBEAT_S,
    ApprovalStatus,
    ControllerStatus,
    DaemonStatus,
    GroupStatus,
    HoldStatus,
    Lamps,
    Move,
    OverrideStatus,
    PeriodStatus,
)
from greenband.control.status.runs import RunRecorder, running_now
from greenband.control.timetable import Timetable
from greenband.files.text import write_text
from greenband.site.model import Site
from greenband.site.overrides import Override
from greenband.site.own_schedules import Comparison, Difference
from greenband.site.schedule import Span
from greenband.timing.bands import as_timed
from greenband.timing.plan import Plan
from greenband.timing.problem import Problem
from greenband.timing.rings import describe

GroupTimings = Mapping[str, tuple[Shown, ...]]


class Pass(NamedTuple):
    """What the daemon knows at the end of a pass."""

    state: State
    snapshots: Mapping[str, Snapshot]
    now: Now
    timetable: Timetable
    site_path: Path
    learning: LearningStatus | None
    alarms: Sequence[Alarm]  # that cannot be worked out from the rest


class Details(NamedTuple):
    """What the pages need besides the status."""

    site: Site
    timings: GroupTimings
    snapshots: Mapping[str, Snapshot]
    hung: bool


class Publisher:
    def __init__(self, folder: StateFolder, journal: Journal, now: Now) -> None:
        self._file, self._journal = _StatusFile(folder.status), journal
        self._announcer, self._runs = Announcer(journal, now), RunRecorder(journal)

    def close(self) -> None:
        self._announcer.close()
        self._file.unlock()

    def publish(self, seen: Pass, running: bool) -> tuple[DaemonStatus, GroupTimings]:
        state, site, utc_s = seen.state, seen.state.site, seen.now.utc_s
        snapshots = [each for _, each in sorted(seen.snapshots.items())]
        timings = {each.name: timings_of(each, state.groups[each.name].advice) for each in snapshots}
        approvals = tuple(_approval_status(each, state) for each in state.intent.approvals if site.mode == "approve")
        comparison = state.memo.call(None, Comparison, site, datetime.fromtimestamp(utc_s, site.zone).date())
        tables = {key: each.tables for key, each in state.controllers.items() if each.tables and key in site.signals}
        differences = state.memo.call(None, Comparison.differences, comparison, tables)
        alarms = [*seen.alarms, *site_alarms(state, self._journal, approvals, differences, utc_s)]
        faults = {AlarmKind.OVERRIDES_BROKEN: seen.timetable.fault, AlarmKind.STATUS_OLD: self._file.fault}
        alarms += [Alarm(kind, fault) for kind, fault in faults.items() if fault]
        for each in snapshots:
            alarms += group_alarms(each, state.groups[each.name], timings[each.name])
        timed_alarms = self._announcer.follow(alarms, site, seen.site_path.parent, seen.now)
        shown = [each for group in timings.values() for each in group]
        overrides = [entry for entry in seen.timetable.overrides if utc_s < entry.span_s(site.zone)[1]]
        status = DaemonStatus(
            format=1,
            site=site.name,
            config=str(seen.site_path.absolute()),
            mode=site.mode,
            time_zone=site.time_zone,
            running=running,
            updated_at=datetime.fromtimestamp(round(utc_s, 3), site.zone),
            released=state.released.issuperset(site.signals),
            busy=state.writing or None in state.answers.values(),
            period=_period_status(*seen.timetable.schedule.now_and_next(utc_s), site),
            alarms=tuple(alarm.text for alarm in timed_alarms),
            groups=tuple(_group_status(each, state) for each in snapshots),
            controllers=tuple(_controller_status(c, each, state) for each in snapshots for c in each.controllers),
            overrides=tuple(_override_status(entry, seen) for entry in overrides),
            plans=tuple(each.plan for each in shown if each.kind == "commanded"),
            advice=tuple(each.plan for each in shown if each.kind == "advised"),
            alarm_details=timed_alarms,
            lease_s=max((c.lease_s for each in snapshots for c in each.commanded), default=0) or None,
            holds=tuple(_hold_status(hold, site) for hold in state.intent.holds_at(utc_s)),
            approvals=approvals,
            schedule_differences=state.memo.call(None, _sentences, differences),
            learning=seen.learning,
        )
        trials = [entry for entry in overrides if entry.trial and entry.span_s(site.zone)[0] <= utc_s]
        self._runs.follow(running_now(seen.snapshots, timings, trials, utc_s) if running else {}, utc_s)
        self._runs.note_checks(seen.learning.checks if seen.learning else ())
        self._file.write(status)
        return status, timings


def _sentences(differences: Sequence[Difference]) -> tuple[str, ...]:
    return tuple(each.text for each in differences)


class _StatusFile:
    """While status.json cannot be replaced, it is kept locked. That tells readers so, and needs no write."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._written: tuple[float, object] | None = None  # when, and what it said
        self._lock: int | None = None
        self.fault: str | None = None

    def write(self, status: DaemonStatus) -> None:
        """A status in which only the times have changed is not written until the heartbeat is due."""
        rows = [vars(each) | {"heard_at": None} for each in (*status.groups, *status.controllers)]
        said = rows, vars(status) | dict.fromkeys(("updated_at", "groups", "controllers"))
        at_s = status.updated_at.timestamp()
        if self._written and abs(at_s - self._written[0]) < HEARTBEAT_S and said == self._written[1]:
            return
        try:
            write_text(self._path, status.model_dump_json())
        except OSError as error:
            self._written, self.fault = None, error.strerror
            with suppress(OSError):
                self._lock = self._lock or os.open(self._path, os.O_RDONLY)
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        else:
            self._written, self.fault = (at_s, said), None
            self.unlock()

    def unlock(self) -> None:
        if self._lock:
            os.close(self._lock)
        self._lock = None


def _group_status(snapshot: Snapshot, state: State) -> GroupStatus:
    group = state.groups[snapshot.name]
    active, site, rest = group.history.active, snapshot.site, group.rest
    commanded = active if active and active.commands else None
    heard_s = [each.reading.status.answered_s if each.reading.status else -math.inf for each in snapshot.controllers]
    return GroupStatus(
        id=snapshot.name,
        reason=group.activity.reason,
        commanded_at=_local(commanded.since_s, site) if commanded else None,
        in_step=active is snapshot.active and snapshot.in_step,
        failure=group.failure,
        state=group.activity.state.value,
        seen_on_street=_is_seen(snapshot, active) if active and active.targets else None,
        awaiting=rest.pending.id if rest and rest.pending else None,
        moves=tuple(moves(snapshot.problem, group.advice)) if snapshot.problem and group.advice else (),
        plan=commanded.id if commanded else None,
        heard_at=_local(min(heard_s), site),
    )


def _is_seen(snapshot: Snapshot, active: ActivePlan) -> bool:
    """Whether every signal that the plan commands runs its part, and has had its greens seen in their place."""
    planned = [each for each in snapshot.controllers if each.id in active.targets]
    return all(each.state == ControllerState.IN_STEP and each.seen and active.runs_at(each) for each in planned)


def moves(problem: Problem, plan: Plan) -> Iterator[Move]:
    running = as_timed(problem).settings
    for key, new in plan.timing().settings.items():
        if (old := running[key]) != new:
            sequences = {"sequence_now": describe(old.rings), "sequence": describe(new.rings)}
            yield Move(signal=key, offset_now_s=old.offset_s, offset_s=new.offset_s, **sequences)


def _controller_status(controller: Controller, snapshot: Snapshot, state: State) -> ControllerStatus:
    site, status, database = snapshot.site, controller.reading.status, controller.reading.database
    running = status.running if status and not controller.silent_past_lease else None
    pattern = database.tables.patterns.get(running) if database and running else None
    record = state.controllers.get(controller.id, controller.record)
    error_s = clock_error_s(status, site.zone) if status else None
    return ControllerStatus(
        id=controller.id,
        name=site.signals[controller.id].name,
        group=snapshot.settings.group,
        state=controller.state.value,
        detail=controller.fault.text if controller.fault else "; ".join(control_faults(controller.reading)) or None,
        commanded=controller.commanded or None,
        running=running,
        base_pattern=controller.base,
        offset_s=pattern.offset_s if pattern and pattern.cycle_s else None,
        clock_error_s=None if error_s is None else round(error_s),
        lamps=_lamps(controller),
        green_error_s=_green_error_s(controller),
        make=database.tables.make or None if database else None,
        heard_at=_local(status.answered_s, site) if status else None,
        since=_local(record.since_s, site),
        in_trouble=controller.state.is_trouble and not controller.state.is_routine,
    )


def _lamps(controller: Controller) -> Lamps:
    if controller.record.offset_error:
        return "misplaced"
    return "seen" if controller.seen else "not shown" if controller.reading.blind else "not yet seen"


def _green_error_s(controller: Controller) -> int | None:
    if controller.record.offset_error:
        return controller.record.offset_error.error_s
    return round(controller.reading.observed.verdict.error_s) if controller.reading.observed else None


def _period_status(span: Span, following: Span | None, site: Site) -> PeriodStatus:
    return PeriodStatus(
        id=span.period and span.period.id,
        forced=span.forced,
        next_id=following and following.period and following.period.id,
        next_at=following and _local(following.start_s, site),
    )


def _override_status(entry: Override, seen: Pass) -> OverrideStatus:
    site = seen.state.site
    start_s, end_s = entry.span_s(site.zone)
    begun = start_s <= seen.now.utc_s
    waiting = _why_pin_waits(entry, seen) if begun and entry.pins and site.writes else None
    return OverrideStatus(
        what=entry.describe(),
        reason=entry.reason,
        start=_local(start_s, site),
        until=_local(end_s, site),
        active=begun and not waiting,
        waiting=waiting,
    )


def _why_pin_waits(pin: Override, seen: Pass) -> str | None:
    """None if the signal runs as it is pinned."""
    for snapshot in seen.snapshots.values():
        for controller in (each for each in snapshot.controllers if each.id == pin.signal):
            if timing := running_timing(controller, snapshot):
                pairs = {group for ring in timing.rings for group in ring}
                if pin.offset_s in (None, timing.offset_s) and pairs.issuperset(pin.sequence or ()):
                    return None
            if seen.state.groups[snapshot.name].activity.state == GroupState.AWAITING_APPROVAL:
                return "waits for approval"
    return "is not on the street"


def _hold_status(hold: Hold, site: Site) -> HoldStatus:
    signals = signals_of(hold, site)
    return HoldStatus(
        kind=hold.kind,
        what=describe_signals(site, signals),
        signals=tuple(sorted(signals)),
        until=_local(hold.until_s or math.inf, site) if isinstance(hold, Released) else None,
        request=hold.by.request,
        author=hold.by.author,
        reason=hold.by.reason,
        since=_local(hold.by.at_s or math.inf, site),
    )


def _approval_status(approval: Approval, state: State) -> ApprovalStatus:
    shown, by = approval.approved, approval.by
    return ApprovalStatus(
        group=group_now(state.site, shown) or shown.group,
        period=shown.period,
        patterns=tuple(sorted(set(shown.bases.values()))),
        plan=shown.id,
        lapse=last_lapse(state, shown),
        author=by.author,
        reason=by.reason,
        since=_local(by.at_s or math.inf, state.site),
    )


def _local(utc_s: float, site: Site) -> datetime | None:
    return datetime.fromtimestamp(round(utc_s), site.zone) if math.isfinite(utc_s) else None
