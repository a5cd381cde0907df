"""All that can happen to the policy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from greenband.control.policy.controllers.members import Reading
from greenband.control.policy.groups.offers import Offer
from greenband.control.policy.groups.proposal import Solution
from greenband.control.policy.memory import Memory
from greenband.site.model import Site
from greenband.site.overrides import Override
from greenband.site.periods import Period


@dataclass(frozen=True)
class Recalled:
    """The journal has been read: at the start, or as soon after as it could be."""

    memory: Memory


class Wishes(NamedTuple):
    period: Period | None
    overrides: tuple[Override, ...]  # in force


@dataclass(frozen=True)
class Asked:
    """The site, the period, the overrides or a release has changed, or the next period has come near."""

    site: Site
    now: Wishes
    coming: Wishes | None = None
    released: bool = False


@dataclass(frozen=True)
class RollBack:
    group: str | None  # or all


@dataclass(frozen=True)
class Resume:
    pass


@dataclass(frozen=True)
class Approve:
    offers: tuple[Offer, ...]


@dataclass(frozen=True)
class Restore:
    signal: str


@dataclass(frozen=True)
class Look:
    """One pass over the groups."""

    readings: Mapping[str, Reading]
    solutions: Mapping[str, Solution]  # by basis
    polled_s: float  # when the last poll of every controller began
    cannot_journal: bool = False
    winding_down: bool = False  # start no new write
    only_group: str | None = None


@dataclass(frozen=True)
class Done:
    """A group's check, staging or commanding has ended."""

    group: str
    failures: Mapping[str, str] = field(default_factory=dict)  # by signal; the text follows the controller's name
    left_open: frozenset[str] = frozenset()  # where a transaction of ours may still be open
    refused_plainly: frozenset[str] = frozenset()  # where a pattern was refused outside a transaction


Request = RollBack | Resume | Approve | Restore
Event = Recalled | Asked | Request | Look | Done
