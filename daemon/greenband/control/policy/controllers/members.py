"""Whether a controller can take part in its group's plan right now, and if not, why."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from greenband.control.policy.controllers.memory import MOST_MOVES, ControllerMemory
from greenband.control.policy.states import STANDINGS, ControllerState
from greenband.control.policy.tables.database import Database
from greenband.control.policy.tables.patterns import UnfitError, pattern_name
from greenband.site.briefs import UNGROUPED, Brief
from greenband.site.model import Site
from greenband.timing.problem import Signal
from greenband_drivers.records import FLASH, FREE, STANDBY, Status

_STEP_TOLERANCE_S = 2  # the two counters that show the running offset are each in whole seconds
_LONGEST_REPLY_S = 2  # any more of an exchange was spent waiting for the line
_LONGEST_ROUTINE_S = 1800  # a line of slow drops takes minutes to read
_FREE_CYCLE_S = 120  # stands in for the cycle of a controller that has none
PREEMPTED = "is in preemption"


class Obstacle(NamedTuple):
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
    on_errand: bool = False  # its lease is being renewed, or our transaction closed

    @property
    def leased(self) -> bool:
        return self.database is not None and self.lease_age_s < self.database.tables.backup_s


@dataclass(frozen=True)
class Member:
    id: str
    reading: Reading
    memory: ControllerMemory
    own: int | None  # the pattern that its own schedule calls
    base: int | None  # the pattern that its plan must be a copy of
    commanded: int  # the command of ours that it is under, or STANDBY
    obstacle: Obstacle | None
    settled: bool  # the obstacle has lasted long enough for the group to plan around it
    transition_s: float  # for how long it has been out of step
    at_limit: bool

    @property
    def state(self) -> ControllerState:
        if self.obstacle:
            return self.obstacle.state
        if not self.commanded:
            return ControllerState.OWN_PLAN
        return ControllerState.IN_STEP if self.in_step else ControllerState.IN_TRANSITION

    @property
    def timing(self) -> Signal | None:
        return self.reading.database.timing_or_none(self.base) if self.reading.database else None

    @property
    def ready(self) -> bool:
        return self.obstacle is None

    @property
    def paused(self) -> bool:
        """It has an obstacle that may yet pass. Meanwhile it keeps its place in the plan."""
        return self.obstacle is not None and not self.settled

    @property
    def writable(self) -> bool:
        return self.obstacle is None or STANDINGS[self.obstacle.state].writable

    @property
    def runs_an_edit(self) -> bool:
        """Someone has edited our copy, and the base pattern that it stands in for is still the one called."""
        aside, database = self.memory.aside, self.reading.database
        if not (aside and aside.stamp and self.state == ControllerState.CONTESTED):
            return False
        return database is None or database.stamp(self.base or STANDBY) == aside.stamp

    @property
    def due_back(self) -> bool:
        """It belongs on its own plans, whatever its group runs."""
        return not self.runs_an_edit if self.state == ControllerState.CONTESTED else self.settled

    @property
    def transition_cycles(self) -> float:
        return self.transition_s / ((self.timing and self.timing.cycle_s) or _FREE_CYCLE_S)

    @property
    def in_step(self) -> bool:
        """It runs what we commanded, at that pattern's offset as far as it can tell us."""
        status, database = self.reading.status, self.reading.database
        if not (status and database and status.running == self.commanded):
            return False
        pattern = database.tables.patterns.get(status.running)
        if status.local_zero_s is None or not (pattern and pattern.cycle_s):
            return True
        error_s = (status.local_zero_s - pattern.offset_s) % pattern.cycle_s
        return min(error_s, pattern.cycle_s - error_s) <= _STEP_TOLERANCE_S + min(status.answered_s - status.asked_s, 3)


def assess(
    site: Site, brief: Brief, readings: Mapping[str, Reading], memories: Mapping[str, ControllerMemory], now_s: float
) -> list[Member]:
    databases = (readings[key].database for key in brief.signals)
    syncs = Counter(database.tables.sync_minute for database in databases if database)
    usual_sync = max(syncs, key=syncs.__getitem__, default=None)
    members = []
    for key in brief.signals:
        reading, memory = readings[key], memories[key]
        own = own_pattern(reading)
        base = FREE if brief.free else brief.base_pattern(key) or own
        called = reading.status.commanded if reading.status else STANDBY
        commanded = called if called in (memory.commands or ()) else STANDBY
        obstacle = _out_of_reach(site, reading, memory, own, commanded)
        if key in brief.excluded and not (obstacle and commanded):
            obstacle = Obstacle(ControllerState.ON_ITS_OWN, "is excluded by an override")
        obstacle = obstacle or _in_the_way(site, brief, reading, memory, own, base, usual_sync)
        if brief.group == UNGROUPED and obstacle and obstacle.state == ControllerState.UNFIT:
            obstacle = Obstacle(ControllerState.ON_ITS_OWN, "is in no group")
        if now_s < memory.edited_s + memory.quiet_s and not obstacle:
            obstacle = Obstacle(ControllerState.BEING_EDITED, "is being edited")
        lasted_s = max(now_s - memory.since_s, 0)
        settled = obstacle is not None and _has_settled(site, obstacle, memory, lasted_s)
        transition_s = lasted_s if memory.state == ControllerState.IN_TRANSITION else 0
        at_limit = len(memory.recent_moves_s(now_s)) >= MOST_MOVES
        members.append(Member(key, reading, memory, own, base, commanded, obstacle, settled, transition_s, at_limit))
    return members


def own_pattern(reading: Reading) -> int | None:
    """What the controller would run if we let go of it. None if that cannot be known."""
    status, database = reading.status, reading.database
    if not (status and database):
        return None
    if called := database.tables.actions.get(status.action or 0):
        return called
    left_to_itself = status.commanded == STANDBY and not (status.manual or status.flashing)
    return status.running if left_to_itself else None


def clock_error_s(status: Status, site: Site) -> float | None:
    """How far the controller's clock is certainly ahead of ours, given how long it took to ask."""
    if status.clock_s is None:
        return None
    offset = datetime.fromtimestamp(status.answered_s, site.zone).utcoffset() if status.clock_is_local else None
    utc_s = status.clock_s - (offset.total_seconds() if offset else 0)
    earliest_s = max(status.asked_s, status.answered_s - _LONGEST_REPLY_S)
    return max(utc_s - status.answered_s, 0) + min(utc_s + 1 - earliest_s, 0)


def has_wrong_clock(status: Status, site: Site) -> bool:
    return abs(clock_error_s(status, site) or 0) > site.control.max_clock_error_s


def occupied(status: Status, site: Site) -> str | None:
    """Why the controller must get no write at all for now, going by its status alone."""
    reasons = (
        ("is in flash", status.flashing),
        (PREEMPTED, status.preempted),
        ("is under manual control", status.manual),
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


def _out_of_reach(
    site: Site, reading: Reading, memory: ControllerMemory, own: int | None, commanded: int
) -> Obstacle | None:
    """What keeps us even from handing it back."""
    status, aside = reading.status, memory.aside
    if reading.error:
        return Obstacle(ControllerState.LOST, reading.error)
    if status and (text := occupied(status, site)):
        scheduled = own == FLASH and not commanded
        return Obstacle(ControllerState.ON_ITS_OWN if scheduled else ControllerState.LEFT_ALONE, text)
    if status and status.commanded != commanded:
        return _under_another(status.commanded, memory, reading.database)
    if aside and aside.state == ControllerState.LEFT_ALONE and commanded:
        return Obstacle(aside.state, aside.text)
    return None


def _under_another(command: int, memory: ControllerMemory, database: Database | None) -> Obstacle:
    text = f"is commanded to {pattern_name(command)} by another system"
    if database and command in database.signal.spare_patterns:
        return Obstacle(ControllerState.CONTESTED, f"{text}, perhaps a second Greenband, since that is a spare")
    if ours := max(memory.commands or (), default=STANDBY):
        return Obstacle(ControllerState.CONTESTED, f"{text}, in place of our command for {pattern_name(ours)}")
    return Obstacle(ControllerState.LEFT_ALONE, text)


def _in_the_way(
    site: Site,
    brief: Brief,
    reading: Reading,
    memory: ControllerMemory,
    own: int | None,
    base: int | None,
    usual_sync: int | None,
) -> Obstacle | None:
    """What keeps it out of a plan."""
    status, database = reading.status, reading.database
    if aside := memory.aside:
        waited_out = aside.state == ControllerState.LEFT_ALONE  # the command that it would not give up has ended
        return Obstacle(ControllerState.UNFIT if waited_out else aside.state, aside.text)
    if reading.stale or not (status and database):
        return Obstacle(ControllerState.READING, "is being read")
    scheduled = database.tables.patterns.get(own or 0)
    if own == FLASH or (not brief.period and (own == FREE or (scheduled and not scheduled.cycle_s))):
        calling = "flash" if own == FLASH else "free running"
        return Obstacle(ControllerState.ON_ITS_OWN, f"has its own schedule calling for {calling}")
    unfit = control_faults(reading) if site.writes else []
    says_its_pattern = brief.period or database.tables.actions.get(status.action or 0) or not site.writes
    if base is None or not says_its_pattern:
        unfit.append("does not say which pattern its own schedule calls; name one with a [[period]]")
    elif base != FREE:
        try:
            database.timing(base)
        except UnfitError as error:
            unfit.append(str(error))
    if status.rejects_timing and status.commanded == STANDBY:
        unfit.append("is running free because it finds its own timing invalid")
    if database.tables.sync_minute != usual_sync:
        unfit.append("counts its cycle from another time of day (timebaseAscPatternSync) than the rest of its group")
    return Obstacle(ControllerState.UNFIT, unfit[0]) if unfit else None


def _has_settled(site: Site, obstacle: Obstacle, memory: ControllerMemory, lasted_s: float) -> bool:
    standing = STANDINGS[obstacle.state]
    if (memory.aside and memory.aside.until_s) or not standing.trouble:
        return True
    troubled_s = lasted_s if STANDINGS[memory.state].trouble else 0
    return troubled_s >= (_LONGEST_ROUTINE_S if standing.routine else site.control.settle_s)
