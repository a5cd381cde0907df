"""Whether a controller can take part in its group's plan right now, and if not, why. Pure."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from enum import Enum

from greenband.control.policy.tables.database import Database
from greenband.control.policy.tables.patterns import UnfitError
from greenband.site.briefs import UNGROUPED, Brief
from greenband.site.model import Site
from greenband.timing.problem import Signal
from greenband_drivers.records import FLASH, FREE, STANDBY, Status

_STEP_TOLERANCE_S = 2  # the two counters that show the running offset are each in whole seconds
_LONGEST_REPLY_S = 2  # any more of an exchange was spent waiting for the line


class Kind(Enum):
    LOST = "lost"  # it does not answer
    READING = "reading"  # its tables may have changed, and are being read again
    BUSY = "left alone"  # someone or something else has it, or its clock is wrong: it gets no write at all
    UNFIT = "unfit"  # what it holds, or how it has behaved, rules out our commands
    RESTING = "on its own"  # excluded, or its own schedule calls for no coordination: nothing is wrong


@dataclass(frozen=True)
class Obstacle:
    kind: Kind
    text: str  # follows the controller's name


@dataclass(frozen=True)
class Reading:
    """The latest that is known of a controller."""

    status: Status | None = None
    database: Database | None = None
    error: str | None = None  # the status or the tables could not be read, so they are old
    stale: bool = True  # the tables may have changed since
    ours: bool = False  # it is under a command of ours
    benched: str | None = None  # why it is not trusted for now
    stuck: bool = False  # and it could not be handed back, so it is left to wait out its lease


@dataclass(frozen=True)
class Member:
    id: str
    reading: Reading
    own: int | None  # the pattern that its own schedule calls
    base: int | None  # the pattern that its plan must be a copy of
    obstacle: Obstacle | None
    settled: bool = False  # the obstacle has lasted long enough for the group to plan around it
    overdue: bool = False  # it has been out of step for too long

    @property
    def timing(self) -> Signal | None:
        return self.reading.database.timing_or_none(self.base) if self.reading.database else None

    @property
    def ready(self) -> bool:
        return self.obstacle is None

    @property
    def paused(self) -> bool:
        """It has an obstacle that may yet pass. Meanwhile it keeps its place in the plan."""
        return self.obstacle is not None and not self.settled and self.obstacle.kind != Kind.RESTING

    @property
    def writable(self) -> bool:
        return self.obstacle is None or self.obstacle.kind not in (Kind.LOST, Kind.BUSY)

    @property
    def commanded(self) -> int:
        """The command of ours that it is under, or STANDBY."""
        return self.reading.status.commanded if self.reading.status and self.reading.ours else STANDBY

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


def assess(brief: Brief, readings: Mapping[str, Reading], site: Site) -> list[Member]:
    databases = (readings[signal_id].database for signal_id in brief.signals)
    syncs = Counter(database.tables.sync_minute for database in databases if database)
    usual_sync = syncs.most_common(1)[0][0] if syncs else None
    members = []
    for signal_id in brief.signals:
        reading = readings[signal_id]
        own = own_pattern(reading)
        base = FREE if brief.free else brief.base_pattern(signal_id) or own
        if signal_id in brief.excluded and not (reading.ours and (reading.error or left_alone(reading, site))):
            obstacle: Obstacle | None = Obstacle(Kind.RESTING, "is excluded by an override")
        else:
            obstacle = _obstacle(reading, own, base, brief, site, usual_sync)
        if brief.group == UNGROUPED and obstacle and obstacle.kind == Kind.UNFIT:
            obstacle = Obstacle(Kind.RESTING, "is in no group")
        members.append(Member(signal_id, reading, own, base, obstacle))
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
    offset = datetime.fromtimestamp(status.answered_s, site.zone).utcoffset()
    utc_s = status.clock_s - (offset.total_seconds() if offset and status.clock_is_local else 0)
    return max(utc_s - status.answered_s, 0) + min(
        utc_s + 1 - max(status.asked_s, status.answered_s - _LONGEST_REPLY_S), 0
    )


def left_alone(reading: Reading, site: Site) -> str | None:
    """Why the controller must get no write at all for now."""
    if (status := reading.status) is None:
        return None
    reasons = {
        "is in flash": status.flashing,
        "is in preemption": status.preempted,
        "is under manual control": status.manual,
        f"is commanded to pattern {status.commanded} by another system": status.commanded and not reading.ours,
        "is held free by an input or a failure": status.held_free,
        f"has a clock more than {site.control.max_clock_error_s:g} s from ours": (
            abs(clock_error_s(status, site) or 0) > site.control.max_clock_error_s
        ),
        reading.benched: reading.stuck and reading.ours,
    }
    return next((text for text, applies in reasons.items() if applies), None)


def control_faults(reading: Reading) -> list[str]:
    """Why the controller may be watched but not commanded."""
    status, found = reading.status, list(reading.database.control_faults if reading.database else ())
    if status and status.clock_s is None:
        found.append("has no clock that can be read")
    if status and status.in_transaction:
        found.append("has a database transaction open")
    return found


def _obstacle(
    reading: Reading, own: int | None, base: int | None, brief: Brief, site: Site, usual_sync: int | None
) -> Obstacle | None:
    status, database = reading.status, reading.database
    if reading.error:
        return Obstacle(Kind.LOST, reading.error)
    if busy := left_alone(reading, site):
        return Obstacle(Kind.RESTING if own == FLASH and not reading.ours else Kind.BUSY, busy)
    if reading.stale or not (status and database):
        return Obstacle(Kind.READING, "is being read")
    scheduled = database.tables.patterns.get(own or 0)
    if own == FLASH or (not brief.period and (own == FREE or (scheduled and not scheduled.cycle_s))):
        return Obstacle(Kind.RESTING, f"has its own schedule calling for {'flash' if own == FLASH else 'free running'}")
    unfit = [reading.benched] if reading.benched else []
    unfit += control_faults(reading) if site.mode == "control" else []
    if base is None or (
        not brief.period and not database.tables.actions.get(status.action or 0) and site.mode == "control"
    ):
        unfit.append("does not say which pattern its own schedule calls; name one with a [[period]]")
    elif base != FREE:
        try:
            database.timing(base)
        except UnfitError as error:
            unfit.append(str(error))
    if status.rejects_timing and not reading.ours:
        unfit.append("is running free because it finds its own timing invalid")
    if database.tables.sync_minute != usual_sync:
        unfit.append("counts its cycle from another time of day (timebaseAscPatternSync) than the rest of its group")
    return Obstacle(Kind.UNFIT, unfit[0]) if unfit else None
