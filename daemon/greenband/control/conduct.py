"""How one controller has been behaving: for how long it has been in trouble, and whether it is still trusted."""

import math
from dataclasses import dataclass, field, replace

from greenband.control.policy.members import Kind, Member
from greenband.site.model import Control

_STRIKES = 3
_DROPS, _DROPS_WITHIN_S = 3, 1800
_FIRST_BENCH_S, _LONGEST_BENCH_S = 3600, 86_400
_LONGEST_READING_S = 1800  # a line of slow drops takes minutes to read
_FREE_CYCLE_S = 120  # stands in for the cycle of a controller that has none


@dataclass
class Conduct:
    """All times are monotonic."""

    troubled_s: float = math.inf
    out_of_step_s: float = math.inf
    stage_after_s: float = -math.inf  # so that staging ahead, if it fails, is not tried at every pass
    strikes: int = 0
    dropped_s: list[float] = field(default_factory=list)
    benchings: int = 0
    benched_until_s: float = -math.inf
    offence: str = ""
    stuck: bool = False  # it was set aside because it could not be handed back

    def benched(self, now_s: float) -> str | None:
        return f"is set aside for a while, because it {self.offence}" if now_s < self.benched_until_s else None

    def observe(self, member: Member, now_s: float) -> None:
        troubled = member.obstacle and member.obstacle.kind != Kind.RESTING
        self.troubled_s = min(self.troubled_s, now_s) if troubled else math.inf
        stepping = member.ready and member.commanded and not member.in_step
        self.out_of_step_s = min(self.out_of_step_s, now_s) if stepping else math.inf

    def timed(self, member: Member, now_s: float, control: Control) -> Member:
        """The member, with what only the passing of time can tell."""
        if member.obstacle:
            wait_s = _LONGEST_READING_S if member.obstacle.kind == Kind.READING else control.settle_s
            lasted = max(now_s - self.troubled_s, 0) >= wait_s
            return replace(member, settled=lasted or member.obstacle.text == member.reading.benched)
        cycle_s = (member.timing and member.timing.cycle_s) or _FREE_CYCLE_S
        return (
            replace(member, overdue=True) if now_s - self.out_of_step_s > control.confirm_cycles * cycle_s else member
        )

    def forgive(self) -> None:
        self.strikes, self.benchings, self.benched_until_s = 0, 0, -math.inf

    def strike(self, offence: str, now_s: float, handing_back: bool) -> None:
        """A write failed. A few in a row set the controller aside, so that its group can go on without it."""
        self.strikes += 1
        if self.strikes >= _STRIKES:
            self.bench(offence, now_s, stuck=handing_back)

    def drop(self, now_s: float) -> None:
        """It lost our command or its spare's timing. Mending that every time would keep it in transition for ever."""
        self.dropped_s = [at_s for at_s in self.dropped_s if now_s - at_s < _DROPS_WITHIN_S] + [now_s]
        if len(self.dropped_s) >= _DROPS:
            self.dropped_s = []
            self.bench("keeps losing its command or its plan, to restarts or to another system", now_s)

    def bench(self, offence: str, now_s: float, stuck: bool = False) -> None:
        """Each time in a row lasts twice as long: every new try costs its neighbours a transition."""
        self.benched_until_s = now_s + min(_FIRST_BENCH_S * 2**self.benchings, _LONGEST_BENCH_S)
        self.benchings, self.strikes, self.offence, self.stuck = self.benchings + 1, 0, offence, stuck
