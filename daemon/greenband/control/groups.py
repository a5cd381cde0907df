"""What the daemon remembers of one group between passes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from pydantic import ValidationError

from greenband.control.clock import Clock
from greenband.control.policy.decisions import Decision, Hold
from greenband.control.policy.deployment import Record
from greenband.control.policy.members import Member
from greenband.control.policy.situation import Situation
from greenband.control.store.history import Log


@dataclass
class GroupState:
    name: str
    record: Record = field(default_factory=Record)
    changed_s: float = -math.inf  # monotonic, as are the other times
    rest_until_s: float | None = None  # after a failure
    members: Sequence[Member] = ()
    situation: Situation | None = None
    settled: str | None = None  # the basis on which the present timing was last found good enough
    decision: Decision = field(default_factory=lambda: Hold("Starting."))
    failure: str | None = None  # of the last attempt to write
    calls: object = None  # the period, or else the patterns that the controllers' own schedules call
    switched_s: float = -math.inf  # by when every controller must have seen the last change of that
    unrecalled: bool = False  # the journal was at fault when it was asked for the record

    @property
    def key(self) -> str:
        return f"group {self.name}"

    @classmethod
    def recalled(cls, name: str, log: Log, clock: Clock) -> "GroupState":
        group = cls(name)
        try:
            group.record = Record.model_validate(log.journal.recall(group.key) or {})
        except ValidationError:
            log.note("alarm", name, "The journal's record of its plan cannot be read, so it will be planned afresh.")
        group.unrecalled = bool(log.journal.fault)
        if group.record.current and (group.record.current.commands or group.record.previous):
            group.changed_s = clock.monotonic_s() - max(clock.utc_s() - group.record.current.at_s, 0)
        return group

    def carried_over(self) -> "GroupState":
        """What a restart would recall, whether or not the journal has been able to keep it."""
        return GroupState(self.name, self.record, self.changed_s, unrecalled=self.unrecalled)

    def memory(self) -> dict[str, object]:
        return {self.key: self.record.model_dump(mode="json")}
