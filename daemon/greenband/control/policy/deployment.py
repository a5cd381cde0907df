"""What a group has been told to run. This is kept in the journal, so its fields are part of that format."""

from collections.abc import Iterable

from greenband.control.policy.members import Member
from greenband.timing.bands import Setting
from greenband.timing.fields import Model, Rings
from greenband.timing.plan import Plan
from greenband.timing.problem import Problem
from greenband_drivers.records import FREE, STANDBY


class Target(Model):
    """One signal's part: a copy of its base pattern, with this offset and order."""

    base: int
    stamp: str  # of the base pattern when the plan was made
    cycle_s: float
    offset_s: float
    rings: Rings

    @property
    def setting(self) -> Setting:
        return Setting(self.offset_s, self.rings)

    def fits(self, member: Member) -> bool:
        """The pattern that the member should now be running still holds what this was planned for."""
        database = member.reading.database
        return bool(database and member.base and database.stamp(member.base) == self.stamp)

    def source(self, member: Member) -> int | None:
        """A pattern of the member's from which this target can be copied, if one is left."""
        database = member.reading.database
        numbers = (member.base, self.base) if database else ()
        return next(
            (n for n in numbers if n and database and database.stamp(n) == self.stamp and database.timing_or_none(n)),
            None,
        )


class Deployment(Model):
    """With no targets, and not free, the controllers run their own plans."""

    at_s: float  # seconds since 1970
    brief: str  # the digest of what the operator asked for
    basis: str | None = None  # of the situation that it answers, if the solver did its work
    period: str | None = None
    free: bool = False
    targets: dict[str, Target] = {}  # noqa: RUF012
    problem: Problem | None = None
    plan: Plan | None = None
    partial: bool = False  # it could not wait for every controller, so the next change need not wait for the interval
    confirmed: bool = False  # every controller was seen in step
    held: dict[str, int] | None = None  # after a rollback: each signal's base pattern then, where that was known

    @property
    def commands(self) -> bool:
        return self.free or bool(self.targets)

    def wants(self, member: Member) -> Target | int:
        """The member's target, or else the command that it should be under."""
        if not (member.ready or member.paused):
            return STANDBY
        return FREE if self.free else self.targets.get(member.id, STANDBY)

    def obeyed_by(self, member: Member) -> bool:
        wanted, database = self.wants(member), member.reading.database
        if isinstance(wanted, int):
            return member.commanded == wanted
        base = wanted.source(member)
        if not (base and database and member.commanded in database.signal.spare_patterns):
            return False
        return database.holds(member.commanded, base, wanted.setting)

    def strays(self, members: Iterable[Member]) -> list[Member]:
        """Those not doing what is wanted of them, where we both may and can put that right."""
        found = []
        for member in members:
            wanted = self.wants(member)
            may = member.writable and (wanted == STANDBY or member.ready)
            if may and (isinstance(wanted, int) or wanted.source(member)) and not self.obeyed_by(member):
                found.append(member)
        return found


class Record(Model):
    """A group's last two deployments."""

    current: Deployment | None = None
    previous: Deployment | None = None
    roll_back: bool = False  # the operator has asked, and it is yet to be done

    @property
    def has_rollback(self) -> bool:
        """One is asked for, or stands."""
        return self.roll_back or (self.current is not None and self.current.held is not None)

    def followed_by(self, deployment: Deployment) -> "Record":
        return Record(current=deployment, previous=self.current, roll_back=self.roll_back)

    def undone_by(self, deployment: Deployment) -> "Record":
        """The plan given up is forgotten. A held deployment answers the operator, unless `resume` came meanwhile."""
        if deployment.held is None:
            return Record(current=deployment, roll_back=self.roll_back)
        return Record(current=deployment) if self.has_rollback else Record(current=deployment).resumed()

    def resumed(self) -> "Record":
        """With no rollback, asked for or standing."""
        return Record(current=self.current and self.current.model_copy(update={"held": None}), previous=self.previous)

    def lapsed(self) -> "Record":
        """The controllers are back on their own plans. A rollback still stands, or its plan would simply return."""
        if (old := self.current) and old.held is not None:
            own = Deployment(at_s=old.at_s, brief=old.brief, period=old.period, held=old.held)
            return Record(current=own, roll_back=self.roll_back)
        return Record(previous=self.previous, roll_back=self.roll_back)
