"""The test's own account of what operators have asked for, and so of what Greenband has promised them."""

import math
from dataclasses import dataclass, field

ACKNOWLEDGED = ("done", "standing")


@dataclass
class Request:
    id: str
    kind: str  # release, resume, rollback or approve
    signals: str  # whose names are single letters
    until_s: float = math.inf
    outcome: str | None = None
    plan: str | None = None  # the id of the plan that it approves
    cycle_s: float | None = None  # of the patterns that a rollback is for, where there is no doubt of that
    given_up: dict = field(default_factory=dict)  # by a rollback: each signal's setting
    earlier: set = field(default_factory=set)  # the settings that a rollback may go back to


class Promises:
    """A request binds from its answer on. One that ends it may do so from the moment that it is made."""

    def __init__(self):
        self.requests = []

    @property
    def unanswered(self):
        return [request for request in self.requests if request.outcome is None]

    def release(self, signal, now_s):
        standing = self._standing("release", signal, ended_by={"resume"})
        return next((request for request in standing if now_s < request.until_s), None)

    def rollbacks(self, group):
        return self._standing("rollback", group, ended_by={"resume"})

    def approval(self, group):
        """A resume forgets an approval only if that has lapsed, which the witness tells us of."""
        return next(iter(self._standing("approve", group, ended_by={"approve", "rollback"})), None)

    def forget(self, *kinds, plan=None):
        for request in self.requests:
            if request.kind in kinds and request.outcome and plan in (None, request.plan):
                request.outcome = "forgotten"

    def _standing(self, kind, signals, ended_by):
        """Newest first."""
        found = []
        for request in (each for each in reversed(self.requests) if set(signals) <= set(each.signals)):
            if request.kind == kind and request.outcome in ACKNOWLEDGED:
                found.append(request)
            if request.kind in ended_by and request.outcome not in ("refused", "invalid"):
                break
        return found
