"""All that the daemon remembers, as one frozen value. Only `step` makes a new one.

Times are on the daemon's steady clock unless they say otherwise.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from greenband.control.policy.controllers.memory import ControllerMemory
from greenband.control.policy.groups.decisions import STARTING, Decision
from greenband.control.policy.groups.deployment import Record
from greenband.control.policy.groups.offers import Offer
from greenband.control.policy.states import WRITING, GroupState
from greenband.site.briefs import Brief
from greenband.site.model import Site
from greenband.site.overrides import Override


@dataclass(frozen=True)
class GroupMemory:
    record: Record = field(default_factory=Record)  # the only part that outlasts a restart
    state: GroupState = GroupState.WAITING
    decision: Decision = STARTING
    failure: str | None = None  # of the last attempt to write
    pause_until_s: float = -math.inf  # the rules are not asked again until a poll that begins after this
    ahead_after_s: float = -math.inf  # so that staging ahead, if it fails, is not tried at every look
    weighed: str | None = None  # the basis on which the present timing was last found good enough
    calls: Mapping[str, str | int] = field(default_factory=dict)  # by signal: the period, or else its own pattern


@dataclass(frozen=True)
class Memory:
    site: Site
    once: bool = False  # a single run, which tries nothing twice and waits for nothing
    groups: Mapping[str, GroupMemory] = field(default_factory=dict)
    controllers: Mapping[str, ControllerMemory] = field(default_factory=dict)
    offers: tuple[Offer, ...] = ()
    grouping: str | None = None  # the period whose groups are in force, "" for the site's own, None if unknown
    overrides: tuple[Override, ...] = ()  # in force
    briefs: Mapping[str, Brief] = field(default_factory=dict)  # by group
    coming: Mapping[str, Brief] = field(default_factory=dict)  # those of the next period, once it is near

    @property
    def writing(self) -> bool:
        return any(group.state in WRITING for group in self.groups.values())
