"""All that the console may know of one pass. Nothing in it changes, so another thread can read it at leisure."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

from greenband.control.policy import snapshot as policy
from greenband.control.policy.controllers import Controller
from greenband.control.policy.state import PendingPlan
from greenband.control.status.bands import Shown
from greenband.control.status.model import ControllerStatus, DaemonStatus, GroupStatus
from greenband.site.model import Site

_MISSED_POLLS = 2
_GRACE_S = 30


@dataclass(frozen=True, eq=False)
class Snapshot:
    status: DaemonStatus
    site: Site
    timings: Mapping[str, tuple[Shown, ...]]  # by group
    readings: Mapping[str, policy.Snapshot]  # by group: what its controllers hold and run
    hung: bool
    taken_s: float = field(default_factory=time.monotonic)

    def ailment(self) -> str | None:
        """Why the daemon itself is not well. Trouble in the field is an alarm, which a restart would not mend."""
        age_s = time.monotonic() - self.taken_s
        if not self.status.running:
            return "The daemon is stopping."
        if age_s > _MISSED_POLLS * self.site.control.poll_s + _GRACE_S:
            return f"The control loop has not finished a pass for {age_s:.0f} s."
        return "A read, a write or a search has hung." if self.hung else None

    @cached_property
    def signals(self) -> dict[str, ControllerStatus]:
        return {each.id: each for each in self.status.controllers}

    @cached_property
    def groups(self) -> dict[str, GroupStatus]:
        return {each.id: each for each in self.status.groups}

    @cached_property
    def controllers(self) -> dict[str, Controller]:
        return {each.id: each for group in self.readings.values() for each in group.controllers}

    @cached_property
    def waiting(self) -> dict[str, PendingPlan]:
        """The plans that wait for approval, by id."""
        rests = (group.state.groups[name].rest for name, group in self.readings.items())
        pending = {rest.pending.id: rest.pending for rest in rests if rest and rest.pending}
        return {group.awaiting: pending[group.awaiting] for group in self.status.groups if group.awaiting in pending}

    def shown(self, group: str, kind: str) -> Shown | None:
        return next((each for each in self.timings.get(group, ()) if each.kind == kind), None)

    def handed_back_at(self, group: str) -> datetime | None:
        """For a group on its own plans. None if no decision on record put it there."""
        active = self.readings[group].history.active
        return datetime.fromtimestamp(active.since_s, self.site.zone) if active else None

    def name(self, signal: str) -> str:
        """As in `Southern & Rural (17)`."""
        known = self.site.signals.get(signal)
        return f"{known.name} ({signal})" if known and known.name else f"Signal {signal}"
