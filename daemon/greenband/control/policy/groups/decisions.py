"""What the rules can decide for a group. Each decision carries the sentence that explains it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from greenband.control.policy.controllers.members import Member
from greenband.control.policy.controllers.staging import Staging
from greenband.control.policy.groups.deployment import Deployment, Record
from greenband.control.policy.groups.offers import Offer
from greenband.control.policy.states import GroupState
from greenband.timing.plan import Plan

_MOST_NAMED = 5


@dataclass(frozen=True)
class Rest:
    state: GroupState
    reason: str
    advice: Plan | None = None  # a better plan that is not being commanded
    offer: Offer | None = None  # that waits for approval
    weighed: bool = False  # the timing has been weighed against a sound solution, and stands until something changes


@dataclass(frozen=True)
class Adopt:
    """Take up another record and ask the rules again, which then bring the controllers into line with it."""

    reason: str
    record: Record
    blamed: tuple[str, ...] = ()  # controllers that did not run their plan
    given_up: str | None = None  # the id of an offer that loses its approval


@dataclass(frozen=True)
class Write:
    """Fill these spares if there are any, and otherwise give these commands."""

    reason: str
    stagings: Mapping[str, Staging] = field(default_factory=dict)
    commands: Mapping[str, int] = field(default_factory=dict)
    former: Mapping[str, int] = field(default_factory=dict)  # the commands that they replace
    refusals: Mapping[str, str] = field(default_factory=dict)  # controllers that cannot hold their part, and why
    new: Deployment | None = None  # in force from the moment of the commands, unless one of its controllers fails
    before: Record = field(default_factory=Record)
    ahead: bool = False  # of the next period, so a failure is held against nobody

    @property
    def signals(self) -> frozenset[str]:
        return frozenset({*self.stagings, *self.commands, *self.refusals})


Decision = Rest | Adopt | Write
STARTING = Rest(GroupState.WAITING, "Starting.")
STRAGGLING = Rest(GroupState.WAITING, "Waiting for every controller to change its pattern.")
UNDECIDED = Rest(GroupState.WAITING, "The rules go round in a circle. This is a fault in Greenband: please report it.")


def names(members: Sequence[Member]) -> str:
    quoted = ", ".join(f'"{member.id}"' for member in members[:_MOST_NAMED])
    more = f" and {len(members) - _MOST_NAMED} more" if len(members) > _MOST_NAMED else ""
    return f"signal{'s' * (len(members) > 1)} {quoted}{more}"


def troubles(members: Sequence[Member]) -> str:
    first = next(f'signal "{member.id}" {member.obstacle.text}' for member in members if member.obstacle)
    return first + (f" (see also {names(members[1:])})" if members[1:] else "")
