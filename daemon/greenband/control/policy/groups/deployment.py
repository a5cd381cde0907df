"""What a group has been told to run. This is kept in the journal, so its fields are part of that format."""

from collections.abc import Iterable

from greenband.control.policy.controllers.members import Member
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
    partial: bool = False  # it left a controller out or moved none, so the next change need not wait for the interval
    confirmed: bool = False  # every controller was seen in step
    held: dict[str, int] | None = None  # after a rollback: each signal's base pattern then, where that was known
    first_at_s: float | None = None  # of a plan that was gone back to
    offer: str | None = None  # the id under which it was approved
    owed: str | None = None  # why a new plan is due as soon as one may be commanded

    @property
    def commands(self) -> bool:
        return self.free or bool(self.targets)

    def moves_like(self, other: "Deployment") -> bool:
        return (self.free, self.targets) == (other.free, other.targets)

    def wants(self, member: Member) -> Target | int:
        """The member's target, or else the command that it should be under."""
        if member.due_back:
            return STANDBY
        if member.runs_an_edit:
            return member.commanded
        return self.part_of(member)

    def part_of(self, member: Member) -> Target | int:
        """What it is to run whenever it can take part."""
        return FREE if self.free else self.targets.get(member.id, STANDBY)

    def would_move(self, member: Member, current: "Deployment | None") -> bool:
        """Now, or when it can take part again."""
        known_parts = (STANDBY, current.part_of(member) if current else STANDBY)
        return not self.obeyed_by(member) or not (member.ready or self.part_of(member) in known_parts)

    def obeyed_by(self, member: Member) -> bool:
        wanted, database = self.wants(member), member.reading.database
        if isinstance(wanted, int):
            return member.commanded == wanted
        base = wanted.source(member)
        if not (base and database and member.commanded in database.signal.spares_for(base)):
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
        """A held deployment answers a rollback, and the plan that it gave up is never gone back to."""
        if deployment.held is not None:
            return Record(current=deployment)
        if (old := self.current) and old.moves_like(deployment):  # it is the same plan, with its past
            past = {"at_s": old.at_s, "confirmed": old.confirmed, "first_at_s": old.first_at_s}
            return self.model_copy(update={"current": deployment.model_copy(update=past)})
        return Record(current=deployment, previous=self.current, roll_back=self.roll_back)

    def resumed(self) -> "Record":
        """With no rollback, asked for or standing."""
        current = self.current
        if current and current.held is not None:
            current = current.model_copy(update={"held": None, "owed": "the rollback has ended"})
        return Record(current=current, previous=self.previous)

    def lapsed(self) -> "Record":
        """The controllers are back on their own plans. A rollback still stands, or its plan would simply return."""
        if (old := self.current) and old.held is not None:
            own = Deployment(at_s=old.at_s, brief=old.brief, period=old.period, held=old.held)
            return Record(current=own, roll_back=self.roll_back)
        return Record(roll_back=self.roll_back)
