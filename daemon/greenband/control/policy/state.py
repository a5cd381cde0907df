"""All that the daemon remembers, as one frozen value. Only `step` makes a new one.

Three things are kept apart. What operators have asked for is the `Intent`. What the controllers hold is in each
`ControllerRecord`. The traffic is in the site, and reaches the solver through `GroupSettings`. The journal holds
most of these types, so their fields are part of its format.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Literal

from greenband.control.memo import Memo
from greenband.control.policy.controllers import Controller, ControllerRecord
from greenband.control.policy.staging import Staging
from greenband.site.group_settings import GroupSettings, InForce
from greenband.site.model import Site
from greenband.timing.bands import Setting
from greenband.timing.fields import Rings
from greenband.timing.plan import Plan
from greenband_drivers.records import FREE, STANDBY

# A group's plans.


@dataclass(frozen=True)
class Target:
    """One signal's part of a plan: a copy of its base pattern, with this offset and sequence."""

    base: int
    stamp: str  # of the base pattern when the copy was planned
    cycle_s: float
    offset_s: float
    rings: Rings

    @property
    def setting(self) -> Setting:
        return Setting(self.offset_s, self.rings)

    def fits(self, controller: Controller) -> bool:
        """Whether the pattern that the controller should now be running still holds what this is a copy of."""
        return controller.stamp_of(controller.base) == self.stamp

    def source(self, controller: Controller) -> int | None:
        """A pattern of the controller's from which this target can be copied, if one is left."""
        unchanged = (each for each in (controller.base, self.base) if controller.stamp_of(each) == self.stamp)
        return next(filter(controller.timing_of, unchanged), None)


@dataclass(frozen=True)
class Chosen:
    """The plan was chosen on its merits, or approved."""

    inputs: str | None = None  # the digest of the solver's input, if its search was sound
    partial: bool = False  # it left a controller out or moved none, so the next change need not wait for the interval
    kind: Literal["chosen"] = "chosen"


@dataclass(frozen=True)
class StandIn:
    """The controllers run their own plans only until a plan may be commanded."""

    cause: str  # why one is then due
    kind: Literal["stand-in"] = "stand-in"


@dataclass(frozen=True)
class WentBack:
    """The plan answers an operator's rollback."""

    request: str
    first_since_s: float | None = None  # when it was commanded before
    kind: Literal["went back"] = "went back"


Origin = Chosen | StandIn | WentBack


@dataclass(frozen=True)
class ActivePlan:
    """What a group has been told to run. With no targets, and not free, that is the controllers' own plans."""

    since_s: float  # since 1970
    settings: str  # the digest of the group settings that it answers
    period: str | None
    origin: Origin
    proven: bool = False  # all have been in step. Until then one's failure sends the group back; later it drops out
    id: str = ""
    free: bool = False
    targets: Mapping[str, Target] = field(default_factory=dict)
    plan: Plan | None = None

    @property
    def commands(self) -> bool:
        return self.free or bool(self.targets)

    @property
    def in_transition(self) -> bool:
        return self.commands and not self.proven

    def moves_like(self, other: "ActivePlan | None") -> bool:
        return other is not None and (self.free, self.targets) == (other.free, other.targets)

    def part_of(self, controller: Controller) -> Target | int:
        """The controller's target whenever it can take part, or else the command that it should be under."""
        return FREE if self.free else self.targets.get(controller.id, STANDBY)

    def wants(self, controller: Controller) -> Target | int:
        """The same, for the controller as it stands now."""
        if controller.due_back:
            return STANDBY
        return controller.commanded if controller.runs_an_edit else self.part_of(controller)

    def runs_at(self, controller: Controller) -> bool:
        """Whether the controller runs its part. Every report that a plan is running rests on this."""
        part = self.part_of(controller)
        if not isinstance(part, Target):
            return part == controller.commanded == FREE
        timing = controller.timing_of(controller.commanded)
        return timing is not None and (timing.cycle_s, timing.offset_s, timing.rings) == (part.cycle_s, *part.setting)

    def needs_write(self, controller: Controller) -> bool:
        """Whether its command, or anything in its spare, differs from what is wanted of it."""
        wanted, database = self.wants(controller), controller.reading.database
        if not isinstance(wanted, Target):
            return controller.commanded != wanted
        base = wanted.source(controller)
        if not (base and database and controller.commanded in database.signal.spares_for(base)):
            return True
        return not database.holds(controller.commanded, base, wanted.setting)

    def would_move(self, controller: Controller, active: "ActivePlan | None") -> bool:
        """Whether changing to this plan would move the controller, now or when it can take part again."""
        known_parts = (STANDBY, active.part_of(controller) if active else STANDBY)
        return self.needs_write(controller) or not (controller.ready or self.part_of(controller) in known_parts)

    def off_plan(self, controllers: Iterable[Controller]) -> list[Controller]:
        """Those that need a write which we both may and can make."""
        found = []
        for controller in filter(self.needs_write, controllers):
            wanted = self.wants(controller)
            may = controller.writable and (wanted == STANDBY or controller.ready)
            if may and (not isinstance(wanted, Target) or wanted.source(controller)):
                found.append(controller)
        return found


@dataclass(frozen=True)
class PlanHistory:
    active: ActivePlan | None = None
    previous: ActivePlan | None = None

    def followed_by(self, new: ActivePlan) -> "PlanHistory":
        """A plan stays the same plan when a signal drops out of it, or edited splits are carried into it."""
        old = self.active
        if isinstance(new.origin, WentBack):
            return PlanHistory(new)  # so the plan that was given up is never gone back to
        if old and new.moves_like(old):
            return PlanHistory(replace(new, since_s=old.since_s, proven=old.proven), self.previous)
        if old and new.id and new.id == old.id:
            return PlanHistory(replace(new, since_s=old.since_s), self.previous)
        return PlanHistory(new, old)


def on_same_patterns(then: Mapping[str, int], now: Mapping[str, int]) -> bool | None:
    """Whether most signals have the base pattern that they had. None if no signal's is known both times."""
    same = [then[key] == now[key] for key in then.keys() & now.keys()]
    return 2 * sum(same) >= len(same) if same else None


# What operators have asked for.


@dataclass(frozen=True)
class PendingPlan:
    """Offsets and sequences for one group in one period, as they were shown for approval."""

    id: str
    group: str
    signals: frozenset[str]  # the group's, by which it is known if it is renamed
    period: str | None  # None where the controllers' own schedules choose
    bases: Mapping[str, int]  # the base pattern of each signal that it commands
    plan: Plan | None  # None for free running, or for base patterns that nothing coordinates
    inputs: str = ""  # the digest of the solver's input
    grounds: Mapping[str, str] = field(default_factory=dict)  # digests of all that its predicted gain rested on
    zones: str = ""  # the speed zones that it was made for

    def is_for(self, group: str, signals: Iterable[str], period: str | None, bases: Mapping[str, int]) -> bool:
        same_group = group == self.group or self.signals == frozenset(signals)
        return same_group and period == self.period and bool(period or on_same_patterns(self.bases, bases))

    def replaces(self, other: "PendingPlan") -> bool:
        return self.zones == other.zones and self.is_for(other.group, other.signals, other.period, other.bases)


@dataclass(frozen=True)
class Signature:
    """Which request it was, and who made it, why and when."""

    request: str
    author: str
    reason: str
    at_s: float  # since 1970


@dataclass(frozen=True)
class Approval:
    by: Signature
    approved: PendingPlan


@dataclass(frozen=True)
class Released:
    """These signals run their own plans. With "restore", their spares also get back what they held."""

    by: Signature
    signals: frozenset[str] | None  # None for all, even those added later
    until_s: float | None = None  # since 1970
    kind: Literal["release", "restore"] = "release"


@dataclass(frozen=True)
class RolledBack:
    """Whenever these signals are on these base patterns, they run the earlier plan or else their own."""

    by: Signature
    signals: frozenset[str]
    bases: Mapping[str, int]
    earlier_plan: str | None  # its id
    kind: Literal["rollback"] = "rollback"

    def applies_to(self, signals: Iterable[str], bases: Mapping[str, int]) -> bool:
        """Where the base patterns are not known, it applies."""
        return not self.signals.isdisjoint(signals) and on_same_patterns(self.bases, bases) is not False


Hold = Released | RolledBack


def signals_of(hold: Hold, site: Site) -> frozenset[str]:
    return frozenset(site.signals) if hold.signals is None else hold.signals


@dataclass(frozen=True)
class Intent:
    """Only a request changes this."""

    revision: int = 0  # of two copies, the higher is the newer
    holds: tuple[Hold, ...] = ()
    approvals: tuple[Approval, ...] = ()
    taken: frozenset[str] = frozenset()  # requests that are in here and may still be queued, so none counts twice

    def holds_at(self, utc_s: float) -> list[Hold]:
        return [hold for hold in self.holds if not (isinstance(hold, Released) and (hold.until_s or math.inf) <= utc_s)]

    def released(self, site: Site, utc_s: float) -> frozenset[str]:
        releases = (hold for hold in self.holds_at(utc_s) if isinstance(hold, Released))
        return frozenset(key for hold in releases for key in signals_of(hold, site))

    @property
    def releases_all(self) -> bool:
        """Whether every signal is released until `greenband resume`."""
        return any(isinstance(hold, Released) and (hold.signals, hold.until_s) == (None, None) for hold in self.holds)


@dataclass(frozen=True)
class Review:
    """How an approval was last judged. It stands unless one of the three causes is given."""

    grounds: Mapping[str, str]  # as in PendingPlan. The plan is not weighed again until one of these changes
    illegal: str | None = None
    worse: str | None = None
    against_pin: str | None = None  # for this alone, a plan that already runs may stay until another is approved

    @property
    def lapse(self) -> str | None:
        return self.illegal or self.worse or self.against_pin


@dataclass(frozen=True)
class Answer:
    """`standing` means that the request holds and outlasts a restart, but is not yet wholly carried out.

    `invalid` is a refusal of a request that names something which the site does not have.
    """

    outcome: Literal["done", "standing", "refused", "invalid"]
    lines: tuple[str, ...] = ()

    @property
    def stands(self) -> bool:
        return self.outcome in ("done", "standing")


# What the rules can decide. Each decision carries the sentence that explains it.


class GroupState(StrEnum):
    """As the status gives it. It is worked out from the group's activity, and nothing is decided from it."""

    OWN_PLANS = "on its own plans"
    SOLVING = "solving"
    AWAITING_APPROVAL = "awaiting approval"
    AT_LIMIT = "at its limit"
    WAITING = "waiting"
    IN_TRANSITION = "in transition"
    IN_STEP = "in step"
    HELD = "held"
    CHECKING = "checking"
    CHECKED = "checked"
    STAGING = "staging"
    COMMANDING = "commanding"
    GOING_BACK = "going back"


@dataclass(frozen=True)
class Rest:
    state: GroupState
    reason: str
    advice: Plan | None = None  # a better plan that is not being commanded
    pending: PendingPlan | None = None
    good_for: str | None = None  # the solver's input on which the running timing was found good enough


@dataclass(frozen=True)
class Adopt:
    """Take up this history and ask the rules again, which then bring the controllers into line with it."""

    reason: str
    history: PlanHistory
    locked_out: tuple[str, ...] = ()  # controllers that did not run their plan


@dataclass(frozen=True)
class Write:
    """Fill these spares if there are any, and otherwise give these commands."""

    reason: str
    stagings: Mapping[str, Staging] = field(default_factory=dict)
    commands: Mapping[str, int] = field(default_factory=dict)
    refusals: Mapping[str, str] = field(default_factory=dict)  # controllers that cannot hold their part, and why
    new: ActivePlan | None = None  # active from the moment of the commands, unless one of its controllers fails
    purpose: Literal["plan", "next period", "hand back", "restore"] = "plan"

    @property
    def signals(self) -> frozenset[str]:
        return frozenset({*self.stagings, *self.commands, *self.refusals})


Decision = Rest | Adopt | Write


@dataclass(frozen=True)
class Writing:
    """How far a write has come.

    The controllers are first read again (checking), and the rules are asked once more (checked). If they still want
    the write, it goes ahead (staging or commanding). A new plan that any controller refuses is undone (going back).
    """

    state: GroupState
    write: Write
    before: PlanHistory  # to go back to,
    former: Mapping[str, int]  # with the commands that were then in force

    @property
    def reason(self) -> str:
        return self.write.reason


STARTING = Rest(GroupState.WAITING, "Starting.")


@dataclass(frozen=True)
class GroupRecord:
    signals: frozenset[str] = frozenset()  # by which it is known if it is renamed
    history: PlanHistory = field(default_factory=PlanHistory)

    # The rest is forgotten at a restart.
    activity: Rest | Writing = STARTING
    failure: str | None = None  # of the last attempt to write
    pause_until_s: float = -math.inf  # the rules are not asked again until a poll that begins after this
    stage_ahead_after_s: float = -math.inf  # so that staging ahead, if it fails, is not tried at every poll
    good_for: str | None = None  # as in Rest
    calls: Mapping[str, str | int] = field(default_factory=dict)  # by signal: the period, or else its own pattern

    @property
    def rest(self) -> Rest | None:
        return self.activity if isinstance(self.activity, Rest) else None

    @property
    def advice(self) -> Plan | None:
        return self.rest.advice if self.rest else None

    @property
    def busy(self) -> Writing | None:
        """The write that the field has yet to report on. Until it does, the rules are not asked."""
        waits = self.activity.state == GroupState.CHECKED
        return self.activity if isinstance(self.activity, Writing) and not waits else None


@dataclass(frozen=True)
class Saved:
    """The part of the state that the journal keeps."""

    groups: Mapping[str, GroupRecord] = field(default_factory=dict)
    controllers: Mapping[str, ControllerRecord] = field(default_factory=dict)
    intent: Intent = field(default_factory=Intent)
    pending: tuple[PendingPlan, ...] = ()
    settled: tuple[PendingPlan, ...] = ()  # where traffic is learnt: what each period last found no reason to change
    reviews: Mapping[str, Review] = field(default_factory=dict)  # by plan id
    grouping: str | None = None  # the period whose groups are in force, "" for the site's own, None if unknown
    journal_lost_s: float | None = None  # since 1970: when the journal was last found emptied


RunKind = Literal["continuous", "once", "requests only"]


@dataclass(frozen=True, kw_only=True)
class State(Saved):
    site: Site
    run: RunKind = "continuous"  # the other two try nothing twice and wait for nothing
    only_group: str | None = None  # that a run with --once may plan
    in_force: InForce = field(default_factory=lambda: InForce(None))
    next_in_force: InForce | None = None  # once the next period is near
    released: frozenset[str] = frozenset()
    settings: Mapping[str, GroupSettings] = field(default_factory=dict)  # by group, from the four above
    next_settings: Mapping[str, GroupSettings] = field(default_factory=dict)
    answers: Mapping[str, Answer | None] = field(default_factory=dict)  # by queued request; None while it is in hand
    memo: Memo = field(default_factory=Memo)  # the one part that is not frozen. It changes no outcome

    @property
    def writing(self) -> bool:
        return any(group.busy for group in self.groups.values())
