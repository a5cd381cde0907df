"""All that the web pages may know of one pass. Nothing in it changes, so another thread can read it at leisure."""

import time
from dataclasses import dataclass
from typing import Literal, NamedTuple

from greenband.control.conductor import Conductor
from greenband.control.groups import GroupState
from greenband.control.policy.decisions import Hold
from greenband.control.status import DaemonStatus
from greenband.site.model import Site
from greenband.timing.plan import Plan
from greenband.timing.problem import Problem

_MISSED_POLLS = 2
_GRACE_S = 30


class Shown(NamedTuple):
    """One timing of a group: what its controllers run with no plan of ours, a plan in force, or a better one."""

    kind: Literal["own", "commanded", "advised"]
    problem: Problem
    plan: Plan | None


@dataclass(frozen=True)
class Snapshot:
    status: DaemonStatus
    site: Site
    timings: dict[str, tuple[Shown, ...]]  # by group
    taken_s: float  # monotonic
    hung: bool

    @classmethod
    def of(cls, status: DaemonStatus, conductor: Conductor) -> "Snapshot":
        """Copies nothing but references, since this runs in the control loop."""
        timings = {name: _timings(group) for name, group in conductor.groups.items()}
        hung = any(tasks.hung for tasks in conductor.tasks)
        return cls(status, conductor.site, timings, time.monotonic(), hung)

    def ailment(self) -> str | None:
        """Why the daemon itself is not well. Trouble in the field is an alarm, which a restart would not mend."""
        age_s = time.monotonic() - self.taken_s
        if not self.status.running:
            return "The daemon is stopping."
        if age_s > _MISSED_POLLS * self.site.control.poll_s + _GRACE_S:
            return f"The control loop has not finished a pass for {age_s:.0f} s."
        return "A read, a write or a search has hung." if self.hung else None


def _timings(group: GroupState) -> tuple[Shown, ...]:
    current, problem = group.record.current, group.situation.problem if group.situation else None
    shown = []
    if current and current.targets and current.problem and current.plan:
        shown.append(Shown("commanded", current.problem, current.plan))
    elif problem:
        shown.append(Shown("own", problem, None))
    # While a group rests its problem is kept up to date and its decision is not, so the two may not belong together.
    if problem and isinstance(group.decision, Hold) and group.decision.advice and not group.rest_until_s:
        shown.append(Shown("advised", problem, group.decision.advice))
    return tuple(shown)
