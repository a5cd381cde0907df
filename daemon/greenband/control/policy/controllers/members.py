"""One controller as a member of its group: what was read of it, what is remembered, and how it stands."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from greenband.control.policy.controllers.memory import ControllerMemory
from greenband.control.policy.lamps.clocks import Zero
from greenband.control.policy.lamps.watch import Sighting
from greenband.control.policy.states import STANDINGS, ControllerState
from greenband.control.policy.tables.database import Database
from greenband.timing.problem import Signal
from greenband_drivers.records import STANDBY, Selection, Status

_STEP_TOLERANCE_S = 2  # the two counters that show the running offset are each in whole seconds
_FREE_CYCLE_S = 120  # stands in for the cycle of a controller that has none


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
    zero: Zero | None = None  # None unless it is running a coordinated pattern
    selection: Selection | None = None  # of the running pattern
    sighting: Sighting | None = None  # of the running pattern
    blind: bool = False  # it does not show its lamps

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
    def seen(self) -> bool:
        """Its greens have been seen where the pattern that it is running puts them."""
        sighting = self.reading.sighting
        return sighting is not None and not sighting.verdict.misplaced and self.state != ControllerState.LOST

    def on_the_street(self, number: int | None) -> Signal | None:
        """A pattern's timing, as the lamps last showed it if that was not as its tables have it."""
        timing = self.reading.database.timing_or_none(number) if self.reading.database else None
        return self.memory.misplaced.applied(number, timing) if self.memory.misplaced else timing

    @property
    def transition_cycles(self) -> float:
        return self.transition_s / ((self.timing and self.timing.cycle_s) or _FREE_CYCLE_S)

    @property
    def in_step(self) -> bool:
        """It runs what we commanded, at that pattern's offset as far as it can tell us."""
        status, database = self.reading.status, self.reading.database
        if not (status and database and status.running == self.commanded):
            return False
        if self.memory.misplaced or (self.reading.zero and self.reading.zero.error_s):
            return False
        pattern = database.tables.patterns.get(status.running)
        if status.local_zero_s is None or not (pattern and pattern.cycle_s):
            return True
        error_s = (status.local_zero_s - pattern.offset_s) % pattern.cycle_s
        return min(error_s, pattern.cycle_s - error_s) <= _STEP_TOLERANCE_S + min(status.answered_s - status.asked_s, 3)
