"""All that can happen to the policy, all that it can ask of the world, and the draft in which one step works."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from typing import Any, Literal

from greenband.control.policy.controllers import Now, Reading
from greenband.control.policy.proposal import Solution
from greenband.control.policy.state import PendingPlan, Saved, State, Writing
from greenband.site.group_settings import InForce
from greenband.site.model import Site
from greenband.timing.problem import Problem

# What an operator can ask.


@dataclass(frozen=True)
class Approve:
    plans: tuple[str, ...]  # ids, as the status or a preview gave them
    previewed: tuple[PendingPlan, ...] = ()  # any of those plans that only a preview has made
    kind: Literal["approve"] = "approve"


@dataclass(frozen=True)
class Release:
    """With neither a group nor a signal, this and the next two are for the whole site."""

    group: str | None = None
    signal: str | None = None
    until: datetime | time | None = None  # in the site's time zone unless it has its own. A time is the next such
    kind: Literal["release"] = "release"


@dataclass(frozen=True)
class Resume:
    group: str | None = None
    signal: str | None = None
    kind: Literal["resume"] = "resume"


@dataclass(frozen=True)
class RollBack:
    group: str | None = None
    kind: Literal["rollback"] = "rollback"


@dataclass(frozen=True)
class Restore:
    signal: str
    kind: Literal["restore"] = "restore"


Action = Approve | Release | Resume | RollBack | Restore


@dataclass(frozen=True)
class Request:
    id: str
    action: Action
    author: str = ""
    reason: str = ""


# Events.


@dataclass(frozen=True)
class Scheduled:
    """The site, the period or the overrides have changed, or the next period has come near."""

    site: Site
    in_force: InForce
    next_in_force: InForce | None = None


@dataclass(frozen=True)
class Polled:
    """It is time to go over every group."""

    readings: Mapping[str, Reading]
    solutions: Mapping[str, Solution]  # by the digest of the solver's input
    polled_s: float  # when the last poll of every controller began
    poll_s: float  # between such polls
    requests: Sequence[Request]  # the whole queue, oldest first
    cannot_journal: bool
    winding_down: bool  # start no new write


@dataclass(frozen=True)
class Done:
    """A group's WriteJob has ended."""

    group: str
    failures: Mapping[str, str] = field(default_factory=dict)  # by signal; the text follows the controller's name
    left_open: frozenset[str] = frozenset()  # where a transaction of ours may still be open
    refused_plainly: frozenset[str] = frozenset()  # where a pattern was refused outside a transaction


Event = Saved | Scheduled | Polled | Done  # the first is what the journal held, once it could be read


# Jobs.


@dataclass(frozen=True)
class Solve:
    """This is given after every poll, for as long as the answer matters."""

    group: str
    inputs: str  # the digest of the problem and the solver's settings
    problem: Problem
    refresh: bool  # a sound answer may be searched for afresh once it is old


@dataclass(frozen=True)
class WriteJob:
    """Carry out the step that a group's write has reached."""

    group: str
    writing: Writing


@dataclass(frozen=True)
class Renew:
    signal: str
    command: int


@dataclass(frozen=True)
class CloseTransaction:
    signal: str


Job = WriteJob | Renew | CloseTransaction
NoteKind = Literal["decided", "writing", "verified", "failed", "event"]


class Draft:
    """The next state while one step is making it. It and the notes go into the journal before any job is started."""

    def __init__(self, state: State, now: Now) -> None:
        self.groups, self.controllers = dict(state.groups), dict(state.controllers)
        self.state = replace(state, groups=self.groups, controllers=self.controllers)  # it sees changes to those two
        self.now = now
        self.notes: list[tuple[NoteKind, str, str, Any]] = []
        self.jobs: list[Job] = []
        self.searches: list[Solve] = []

    @property
    def site(self) -> Site:
        return self.state.site

    @property
    def busy_signals(self) -> set[str]:
        return {key for group in self.groups.values() if group.busy for key in group.busy.write.signals}

    def note(self, kind: NoteKind, subject: str, text: str, detail: Any = None) -> None:
        """An entry for the journal. Its subject is a group, a signal or nothing, and its detail is JSON data."""
        self.notes.append((kind, subject, text, detail))
