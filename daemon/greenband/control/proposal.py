"""Choosing among the solver's plan, the timing now running and the agency's own. Pure."""

from dataclasses import dataclass

from greenband.control.deployment import Deployment
from greenband.control.situation import Situation
from greenband.site.model import Control
from greenband.timing.bands import Timing, as_timed
from greenband.timing.merit import Merit, breaches, merit, obeying_pins
from greenband.timing.plan import Plan, make_plan


@dataclass(frozen=True)
class Proposal:
    plan: Plan
    running: Timing
    worthwhile: bool  # it gains enough to be worth a transition
    sound: bool  # the solver did not fail

    def deployment(self, situation: Situation, utc_s: float) -> Deployment:
        settings = self.plan.timing().settings
        own = {member.id for member in situation.members if member.own == member.base}
        targets = {
            signal_id: target.model_copy(update=settings[signal_id]._asdict()) if signal_id in settings else target
            for signal_id, target in situation.planned.items()
            if signal_id in settings or signal_id not in own
        }
        basis = situation.basis if self.sound else None
        update = {"targets": targets, "problem": situation.problem, "plan": self.plan, "basis": basis}
        return own_plans(situation, utc_s).model_copy(update=update)


class Solution:
    """The solver's plan. Weighing it is the dearest part of a pass, so the last verdict is kept."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._last: tuple[object, Proposal] | None = None

    def proposal(self, situation: Situation, control: Control, whatever_the_gain: bool = False) -> Proposal:
        question = situation.problem, situation.planned, control, whatever_the_gain
        if self._last is None or self._last[0] != question:
            self._last = question, _propose(situation, self.plan, control, whatever_the_gain)
        return self._last[1]


def own_plans(situation: Situation, utc_s: float) -> Deployment:
    period = situation.brief.period
    return Deployment(at_s=utc_s, brief=situation.brief.digest, period=period and period.id)


def _propose(situation: Situation, solution: Plan, control: Control, whatever_the_gain: bool) -> Proposal:
    """The best legal timing if it is worth the change, and otherwise the one running, with any pins obeyed."""
    problem = situation.problem
    assert problem
    unmoved = obeying_pins(problem)
    candidates = [solution.timing(), situation.agency_timing(), unmoved]
    legal = [(merit(problem, timing), timing) for timing in candidates if timing and not breaches(problem, timing)]
    best_merit, best = max(legal, key=lambda entry: entry[0])
    worthwhile = _worth_changing(legal[-1][0], best_merit, control)
    plan = make_plan(problem, best if worthwhile or whatever_the_gain else unmoved, solution.method)
    if plan.timing() == solution.timing():
        plan = solution.model_copy(update={"score_before": plan.score_before, "arterials": plan.arterials})
    return Proposal(plan, as_timed(problem), worthwhile, sound=not solution.fault)


def _worth_changing(before: Merit, after: Merit, control: Control) -> bool:
    """Judged by the first thing that differs: minimum bands, then value, then the plain score."""
    if after.minimums_s != before.minimums_s:
        return after.minimums_s == 0 or after.minimums_s - before.minimums_s >= control.min_gain_s
    old_s, new_s = (
        (before.value_s, after.value_s) if after.value_s != before.value_s else (before.score_s, after.score_s)
    )
    return new_s > old_s and new_s - old_s >= max(control.min_gain_s, before.score_s * control.min_gain_percent / 100)
