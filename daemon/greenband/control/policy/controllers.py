"""One controller: what was read of it, what is remembered, and whether it can take part in its group's plan."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from enum import StrEnum
from functools import cached_property
from statistics import mode
from typing import ClassVar, NamedTuple

from greenband.control.lamps.clocks import Zero, apart_s, clock_error_s, counter_slack_s
from greenband.control.lamps.watch import ObservedGreens, OffsetError, late_or_early
from greenband.control.policy.tables import Database, pattern_name
from greenband.files.words import listed
from greenband.site.group_settings import UNGROUPED, GroupSettings
from greenband.site.model import Site
from greenband.site.own_schedules import special_day_call
from greenband.site.own_timing import UnfitError
from greenband.timing.fields import Rings
from greenband.timing.problem import Signal
from greenband_drivers.records import (
    FLASH,
    FREE,
    STANDBY,
    SYNC_AT_EVENT,
    Pattern,
    Selection,
    SequenceRow,
    Status,
    Tables,
)

MOST_MOVES, MOVES_WITHIN_S = 6, 1800
LONGEST_LOCK_OUT_S = 86_400
_FIRST_LOCK_OUT_S = 3600
_LONGEST_ROUTINE_S = 1800  # a line of slow drops takes minutes to read
_LONGEST_BEFORE_FLASH_S = 3600
_SAME_ZERO_S, _SWITCHING_S = 2, 15
PREEMPTED = "is in preemption"


class Now(NamedTuple):
    steady_s: float  # never stepped while the daemon runs. The policy's times are on this clock unless they say so
    utc_s: float


class ControllerState(StrEnum):
    """docs/developers/code.md says what each means. All but the last three keep a controller out of its plan."""

    LOST = "lost"
    LEFT_ALONE = "left alone"
    CONTESTED = "contested"
    READING = "reading"
    ON_ITS_OWN = "on its own"
    UNFIT = "unfit"
    MISPLACED = "misplaced"
    BEING_EDITED = "being edited"
    OWN_PLAN = "own plan"
    IN_TRANSITION = "in transition"
    IN_STEP = "in step"

    @property
    def is_trouble(self) -> bool:
        return self in _UNWRITABLE or self in ALARM_AT_ONCE or self.is_routine

    @property
    def is_routine(self) -> bool:
        """Such trouble is expected to pass, and gets longer than settle_s to do so before it is an alarm."""
        return self in _ROUTINE


_UNWRITABLE = {ControllerState.LOST, ControllerState.LEFT_ALONE}  # not even to renew its lease, or to hand it back
_ROUTINE = {ControllerState.READING, ControllerState.BEING_EDITED}
ALARM_AT_ONCE = {ControllerState.CONTESTED, ControllerState.UNFIT, ControllerState.MISPLACED}


@dataclass(frozen=True)
class LockOut:
    """The controller has failed, or its spare does not run as the pattern that it copies does."""

    state: ControllerState
    text: str  # follows the controller's name
    until_s: float | None = None  # with None, until `greenband resume`


@dataclass(frozen=True)
class SpareEdited:
    """A lock-out until `greenband resume`, because someone has edited a spare that held our timing."""

    edits: str
    stamp: str | None  # its command is renewed for as long as the base pattern with this stamp is called
    state: ClassVar[ControllerState] = ControllerState.CONTESTED

    @property
    def text(self) -> str:
        return f"was edited by someone else ({self.edits}), so Greenband stands back until `greenband resume`"


@dataclass(frozen=True)
class SavedSpare:
    """Someone's timing that was in a spare when Greenband wrote over it."""

    at_s: float  # seconds since 1970
    spare: int
    pattern: Pattern
    row: SequenceRow


@dataclass(frozen=True)
class ControllerRecord:
    place: str | None = None  # the address at which all this was learnt
    tables: Tables | None = None  # as last read
    has_transactions: bool = True
    commands: frozenset[int] | None = None  # those that may be in force by our hand; None if it has never been seen
    transaction: bool = False  # one of ours may be open
    written: frozenset[int] = frozenset()  # the spares that hold our timing
    unsettled: frozenset[int] = frozenset()  # spares that our staging may have changed since they were read
    saved_spares: tuple[SavedSpare, ...] = ()
    moves_s: tuple[float, ...] = ()  # when it was lately given a new command, or handed back
    lock_out: LockOut | SpareEdited | None = None
    lock_outs: int = 0  # in a row
    needs_transaction: bool = False  # it has refused a pattern outside one
    offset_error: OffsetError | None = None  # until its greens are seen in their place
    order: Rings | None = None  # seen to run, in patterns that name no sequence row
    selections: Mapping[int, Selection] = field(default_factory=dict)  # by pattern, when it ran that by itself
    trouble: str | None = None  # as last put in the journal

    # The rest is forgotten at a restart, and so is left out when records are compared to see what must be saved.
    state: ControllerState = field(default=ControllerState.READING, compare=False)
    since_s: float = field(default=math.inf, compare=False)  # when its present trouble or transition began
    failures: int = field(default=0, compare=False)  # writes in a row
    losses_s: tuple[float, ...] = field(default=(), compare=False)  # when our command went before its lease was out
    edit: str = field(default="", compare=False)  # the last one to its own timing, in words
    edited_s: float = field(default=-math.inf, compare=False)
    quiet_s: float = field(default=0, compare=False)  # for which that edit is left to settle

    def recent_moves_s(self, now_s: float) -> tuple[float, ...]:
        return tuple(at_s for at_s in self.moves_s if now_s - at_s < MOVES_WITHIN_S)

    def holds(self, saved: SavedSpare) -> bool:
        """Whether the timing that was saved is back in its spare."""
        return self.tables is not None and self.tables.patterns.get(saved.spare) == saved.pattern

    def locked_out(self, state: ControllerState, offence: str, now_s: float) -> "ControllerRecord":
        """Each time in a row lasts twice as long: every new try costs its neighbours a transition."""
        length_s = min(_FIRST_LOCK_OUT_S * 2**self.lock_outs, LONGEST_LOCK_OUT_S)
        lock_out = LockOut(state, f"is locked out for a while, because it {offence}", now_s + length_s)
        return replace(self, lock_out=lock_out, lock_outs=self.lock_outs + 1, failures=0, losses_s=())


class Fault(NamedTuple):
    state: ControllerState
    text: str  # follows the controller's name


@dataclass(frozen=True)
class Reading:
    """The latest that the field knows of a controller."""

    status: Status | None = None
    database: Database | None = None
    error: str | None = None  # the status or the tables could not be read, so they are old
    stale: bool = True  # the tables may have changed since
    fresh: bool = False  # the status has been read since our last write
    lease_age_s: float = math.inf  # since it last took a command of ours
    has_job: bool = False  # its lease is being renewed, or our transaction closed
    zero: Zero | None = None  # None unless it is running a coordinated pattern
    selection: Selection | None = None  # of the running pattern
    observed: ObservedGreens | None = None  # of the running pattern
    blind: bool = False  # it does not show its lamps

    def lease_ran_out_unheard(self, utc_s: float) -> bool:
        """Whether any command that it had when it was last heard must have ended since."""
        if not (self.error and self.status and self.database and (lease_s := self.database.tables.backup_s)):
            return False
        silent_s = utc_s - self.status.answered_s
        overdue_s = (self.lease_age_s if self.lease_age_s < math.inf else silent_s) - lease_s
        return 0 <= overdue_s <= silent_s


@dataclass(frozen=True)
class Controller:
    """How one controller stands at one moment, in its group."""

    id: str
    reading: Reading
    record: ControllerRecord
    own: int | None  # the pattern that its own schedule calls
    base: int | None  # the pattern that its plan must be a copy of
    commanded: int = STANDBY  # the command of ours that it is under
    fault: Fault | None = None
    dropped_out: bool = False  # the fault has lasted long enough for the group to plan around it
    at_limit: bool = False  # one more command would leave no room to hand it back within the limit on moves
    silent_past_lease: bool = False

    @property
    def state(self) -> ControllerState:
        if self.fault:
            return self.fault.state
        if not self.commanded:
            return ControllerState.OWN_PLAN
        return ControllerState.IN_STEP if self.in_step else ControllerState.IN_TRANSITION

    @property
    def timing(self) -> Signal | None:
        return self.timing_of(self.base)

    def timing_of(self, pattern: int | None) -> Signal | None:
        return self.reading.database.timing_or_none(pattern) if self.reading.database else None

    def stamp_of(self, pattern: int | None) -> str | None:
        return self.reading.database.stamp(pattern) if self.reading.database and pattern else None

    @property
    def lease_s(self) -> int:
        return self.reading.database.tables.backup_s if self.reading.database else 0

    @property
    def ready(self) -> bool:
        return self.fault is None

    @property
    def may_recover(self) -> bool:
        """It has a fault that may yet pass. Meanwhile it keeps its place in the plan."""
        return self.fault is not None and not self.dropped_out

    @property
    def writable(self) -> bool:
        return self.fault is None or self.fault.state not in _UNWRITABLE

    @property
    def runs_an_edit(self) -> bool:
        """Someone has edited our copy, and the base pattern that it stands in for is still the one called."""
        lock_out = self.record.lock_out
        if not (isinstance(lock_out, SpareEdited) and lock_out.stamp and self.state == ControllerState.CONTESTED):
            return False
        return self.reading.database is None or self.stamp_of(self.base) == lock_out.stamp

    @property
    def due_back(self) -> bool:
        """It belongs on its own plans, whatever its group runs."""
        return not self.runs_an_edit if self.state == ControllerState.CONTESTED else self.dropped_out

    @property
    def seen(self) -> bool:
        """Its greens have been seen where the pattern that it is running puts them."""
        observed = self.reading.observed
        return observed is not None and not observed.verdict.misplaced and self.state != ControllerState.LOST

    def on_the_street(self, number: int | None) -> Signal | None:
        """A pattern's timing, as the lamps last showed it if that was not as its tables have it."""
        timing = self.timing_of(number)
        return self.record.offset_error.applied(number, timing) if self.record.offset_error else timing

    @cached_property
    def in_step(self) -> bool:
        """It runs what we commanded, at that pattern's offset as far as it can tell us."""
        status, database = self.reading.status, self.reading.database
        if not (status and database and status.running == self.commanded):
            return False
        if self.record.offset_error or (self.reading.zero and self.reading.zero.error_s):
            return False
        pattern = database.tables.patterns.get(status.running)
        if status.local_zero_s is None or not (pattern and pattern.cycle_s):
            return True
        return abs(apart_s(status.local_zero_s, pattern.offset_s, pattern.cycle_s)) <= counter_slack_s(status)


def assess(
    site: Site,
    settings: GroupSettings,
    readings: Mapping[str, Reading],
    records: Mapping[str, ControllerRecord],
    now: Now,
) -> list[Controller]:
    """How each of a group's controllers stands."""
    now_s = now.steady_s
    out_of_sync = _out_of_sync({key: readings[key] for key in settings.signals})
    controllers = []
    for key in settings.signals:
        reading, record = readings[key], records[key]
        if record.order and reading.database:
            reading = replace(reading, database=reading.database.running_in(record.order))
        own = own_pattern(reading)
        base = FREE if settings.free else settings.base_pattern(key) or own
        called = reading.status.commanded if reading.status else STANDBY
        commanded = called if called in (record.commands or ()) else STANDBY
        as_read = Controller(key, reading, record, own, base, commanded)
        fault = _why_unavailable(site, as_read)
        if silent := reading.lease_ran_out_unheard(now.utc_s):
            commanded = STANDBY
        if key in settings.excluded and not (fault and commanded):
            fault = Fault(ControllerState.ON_ITS_OWN, settings.excluded[key])
        fault = fault or _why_left_out(site, settings, as_read, now, out_of_sync.get(key))
        if settings.group == UNGROUPED and fault and fault.state == ControllerState.UNFIT:
            fault = Fault(ControllerState.ON_ITS_OWN, "is in no group")
        if now_s < record.edited_s + record.quiet_s and not fault:
            fault = Fault(ControllerState.BEING_EDITED, "is being edited")
        dropped_out = fault is not None and _has_dropped_out(site, fault, record, now_s)
        at_limit = len(record.recent_moves_s(now_s)) >= MOST_MOVES - 1
        controllers.append(Controller(key, reading, record, own, base, commanded, fault, dropped_out, at_limit, silent))
    return controllers


def own_pattern(reading: Reading) -> int | None:
    """What the controller would run if we let go of it. None if that cannot be known."""
    status, database = reading.status, reading.database
    if not (status and database):
        return None
    if status.action and status.action in database.tables.actions and not status.follows_master:
        return database.tables.actions[status.action] or FREE  # an action may call no pattern
    left_to_itself = status.commanded == STANDBY and not (status.manual or status.flashing)
    return status.running if left_to_itself else None


def has_wrong_clock(status: Status, site: Site) -> bool:
    return abs(clock_error_s(status, site.zone) or 0) > site.control.max_clock_error_s


def why_no_writes(status: Status, site: Site) -> str | None:
    """Why the controller must get no write at all for now, going by its status alone."""
    theirs = status.phase_control
    reasons = (
        ("is in flash", status.flashing),
        (PREEMPTED, status.preempted),
        ("is under manual control", status.manual),
        ("takes its pattern from a master's interconnect", status.follows_master),
        (f"is under another system's {theirs}, which a write of ours would keep alive", theirs),
        ("is held free by an input or a failure", status.held_free),
        (f"has a clock more than {site.control.max_clock_error_s:g} s from ours", has_wrong_clock(status, site)),
    )
    return next((text for text, applies in reasons if applies), None)


def control_faults(reading: Reading) -> list[str]:
    """Why the controller may be watched but not commanded."""
    status, found = reading.status, list(reading.database.control_faults if reading.database else ())
    if status and status.clock_s is None:
        found.append("has no clock that can be read")
    if status and status.in_transaction:
        found.append("has a database transaction open")
    return found


def _why_unavailable(site: Site, controller: Controller) -> Fault | None:
    """What keeps us even from handing it back."""
    reading, record, commanded = controller.reading, controller.record, controller.commanded
    status, lock_out = reading.status, record.lock_out
    if reading.error:
        return Fault(ControllerState.LOST, reading.error)
    if status and (text := why_no_writes(status, site)):
        scheduled = controller.own == FLASH and not commanded
        return Fault(ControllerState.ON_ITS_OWN if scheduled else ControllerState.LEFT_ALONE, text)
    if status and status.commanded != commanded:
        text = f"is commanded to {pattern_name(status.commanded)} by another system"
        if reading.database and status.commanded in reading.database.signal.spares:
            return Fault(ControllerState.CONTESTED, f"{text}, perhaps a second Greenband, since that is a spare")
        if ours := max(record.commands or (), default=STANDBY):
            return Fault(ControllerState.CONTESTED, f"{text}, in place of our command for {pattern_name(ours)}")
        return Fault(ControllerState.LEFT_ALONE, text)
    if lock_out and lock_out.state == ControllerState.LEFT_ALONE and commanded:
        return Fault(lock_out.state, lock_out.text)
    return None


def _why_left_out(
    site: Site, settings: GroupSettings, controller: Controller, now: Now, out_of_sync: str | None
) -> Fault | None:
    """What keeps it out of a plan. An operator who forces the period or freezes the plan overrules a special day."""
    reading, record, own = controller.reading, controller.record, controller.own
    status, database = reading.status, reading.database
    if settings.period and database and not (settings.forced or settings.frozen):
        local = datetime.fromtimestamp(now.utc_s, site.zone)
        if called := special_day_call(site, settings.period, controller.id, database.tables, local):
            return _schedule_fault(f"{pattern_name(called)} on a special day")
    if lock_out := record.lock_out:
        waited_out = lock_out.state == ControllerState.LEFT_ALONE  # the command that it would not give up has ended
        return Fault(ControllerState.UNFIT if waited_out else lock_out.state, lock_out.text)
    if reading.stale or not (status and database):
        return Fault(ControllerState.READING, "is being read")
    scheduled = database.tables.patterns.get(own or 0)
    if own == FLASH or (not settings.period and (own == FREE or (scheduled and not scheduled.cycle_s))):
        return _schedule_fault("flash" if own == FLASH else "free running")
    if site.writes and (flash_at := coming_flash(site, status, database)):
        return _schedule_fault(f"flash at {flash_at:%H:%M}")
    if unfit := next(_unfitnesses(site, settings, controller), None):
        return Fault(ControllerState.UNFIT, unfit)
    if record.offset_error:
        return Fault(ControllerState.MISPLACED, record.offset_error.text)
    return Fault(ControllerState.UNFIT, out_of_sync) if out_of_sync else None


def _unfitnesses(site: Site, settings: GroupSettings, controller: Controller) -> Iterator[str]:
    status, database, base = controller.reading.status, controller.reading.database, controller.base
    assert status and database
    yield from control_faults(controller.reading) if site.writes else ()
    says_its_pattern = settings.period or status.action in database.tables.actions or not site.writes
    if base is None or not says_its_pattern:
        yield "does not say which pattern its own schedule calls; name one with a [[period]]"
    elif base != FREE:
        try:
            database.timing(base)
        except UnfitError as error:
            yield str(error)
        if site.writes and not database.signal.spares_for(base):
            yield f"has no spares for pattern {base} in the site file"
    if status.rejects_timing and status.commanded == STANDBY:
        yield "is running free because it finds its own timing invalid"


def _schedule_fault(what: str) -> Fault:
    return Fault(ControllerState.ON_ITS_OWN, f"has its own schedule calling for {what}")


def coming_flash(site: Site, status: Status, database: Database) -> datetime | None:
    """When its own schedule calls for flash, if a command given now could still be in force then."""
    tables = database.tables
    if not (tables.day_plans and status.action and FLASH in database.scheduled_patterns):
        return None
    now = datetime.fromtimestamp(status.answered_s, site.zone).replace(tzinfo=None)
    until = now + timedelta(seconds=min(tables.backup_s, _LONGEST_BEFORE_FLASH_S) + site.control.poll_s)
    for day in sorted({now.date(), until.date()}):
        for event in tables.day_plans.whole_day(day):
            at = datetime(day.year, day.month, day.day, *divmod(event.minute, 60))  # noqa: DTZ001
            if tables.actions.get(event.action) == FLASH and now - timedelta(minutes=1) < at <= until:
                return at
    return None


def _out_of_sync(readings: Mapping[str, Reading]) -> dict[str, str]:
    """Those of a group that do not count their cycle from the same moment as most of the rest, and how."""
    minutes = {key: each.database.tables.sync_minute for key, each in readings.items() if each.database}
    usual_minute = mode(minutes.values()) if minutes else None
    zeros = {key: each.zero for key, each in readings.items() if each.zero and not each.error}
    places_s = defaultdict(list)  # by cycle
    for zero in zeros.values():
        places_s[zero.cycle_s].append(zero.at_s % zero.cycle_s)
    usual_s = {cycle_s: mode(each) for cycle_s, each in places_s.items()}
    switching = any(map(_just_switched, readings.values()))
    found = {}
    for key, minute in minutes.items():
        if minute != usual_minute:
            found[key] = "counts its cycle from another time of day (timebaseAscPatternSync) than the rest of its group"
        elif own := zeros.get(key):
            late_s = apart_s(own.at_s, usual_s[own.cycle_s], own.cycle_s)
            if own.error_s:
                found[key] = f"counts its cycle from a moment {late_or_early(own.error_s)}, "
                found[key] += "by its timebaseAscPatternSync. Check its sync reference and its time zone"
            elif minute in (None, SYNC_AT_EVENT) and abs(late_s) > _SAME_ZERO_S and not switching:
                found[key] = f"counts its cycle from a moment {late_or_early(late_s)}, against the rest of its group. "
                found[key] += "Give them all one time of day as their sync reference (timebaseAscPatternSync)"
    return found


def _just_switched(reading: Reading) -> bool:
    """It counts from an event of its day plan that a neighbour's slower clock may not yet have reached."""
    status, database, zero = reading.status, reading.database, reading.zero
    if not (status and database and zero and database.tables.day_plans):
        return False
    return abs(status.answered_s - zero.at_s) < _SWITCHING_S and zero.at_s % 60 == 0


def _has_dropped_out(site: Site, fault: Fault, record: ControllerRecord, now_s: float) -> bool:
    """An offset error took cycles to find, so it gets no more time to pass."""
    if isinstance(record.lock_out, LockOut) or not fault.state.is_trouble or fault.state == ControllerState.MISPLACED:
        return True
    troubled_s = max(now_s - record.since_s, 0) if record.state.is_trouble else 0
    return troubled_s >= (_LONGEST_ROUTINE_S if fault.state.is_routine else site.control.settle_s)


def name_signals(ids: Sequence[str]) -> str:
    return f"signal{'s' * (len(ids) > 1)} " + listed([f'"{key}"' for key in ids])


def names(controllers: Sequence[Controller]) -> str:
    return name_signals([each.id for each in controllers])


def describe_faults(controllers: Sequence[Controller]) -> str:
    first = next(f'signal "{each.id}" {each.fault.text}' for each in controllers if each.fault)
    return first + (f" (see also {names(controllers[1:])})" if controllers[1:] else "")
