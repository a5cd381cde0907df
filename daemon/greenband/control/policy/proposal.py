"""Choosing among the solver's plan, the timing now running and the agency's own. Pure."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from greenband.control.policy.deployment import Deployment
from greenband.control.policy.situation import Situation
from greenband.site.model import Control, Site
from greenband.timing.bands import Timing, as_timed
from greenband.timing.merit import Merit, breaches, merit, obeying_pins
from greenband.timing.plan import Plan, make_plan

if TYPE_CHECKING:
    from greenband.traffic.forecasts import Forecaster


class _Candidate(NamedTuple):
    timing: Timing
    merit: Merit


@dataclass(frozen=True)
class Proposal:
    plan: Plan
    running: Timing
    worthwhile: bool  # it gains enough to be worth a transition
    sound: bool  # the solver did not fail

    @property
    def merits(self) -> str:
        """To follow "a plan that"."""
        plan = self.plan
        scores = f"scores {plan.score:g}, against {plan.score_before:g}"
        if plan.traffic and plan.traffic_before:
            return (
                f"{scores}, and predicts {plan.traffic.delay_s:g} s of delay, against {plan.traffic_before.delay_s:g}"
            )
        return scores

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

    def proposal(self, situation: Situation, site: Site, whatever_the_gain: bool = False) -> Proposal:
        question = (
            situation.problem,
            situation.planned,
            situation.add_only,
            site.control,
            site.solver,
            whatever_the_gain,
        )
        if self._last is None or self._last[0] != question:
            self._last = question, _propose(situation, self.plan, site, whatever_the_gain)
        return self._last[1]


def own_plans(situation: Situation, utc_s: float) -> Deployment:
    period = situation.brief.period
    return Deployment(at_s=utc_s, brief=situation.brief.digest, period=period and period.id)


def _propose(situation: Situation, solution: Plan, site: Site, whatever_the_gain: bool) -> Proposal:
    """The best legal timing if it is worth the change, and otherwise the one running, with any pins obeyed."""
    problem = situation.problem
    assert problem
    timings = [obeying_pins(problem), solution.timing(), situation.agency_timing()]
    legal = [
        _Candidate(timing, merit(problem, timing)) for timing in timings if timing and not breaches(problem, timing)
    ]
    forecaster = None
    if problem.has_volumes:
        from greenband.traffic.forecasts import Forecaster  # only where there are volumes is numpy loaded

        forecaster = Forecaster(problem)
        best, worthwhile = _by_delay(legal, forecaster, problem.cycle_s, site, situation.add_only)
    else:
        best = max(legal, key=lambda candidate: candidate.merit)
        worthwhile = _worth_changing(legal[0].merit, best.merit, site.control)
    plan = make_plan(problem, (best if worthwhile or whatever_the_gain else legal[0]).timing, solution.method)
    if plan.timing() == solution.timing():
        plan = solution.model_copy(update={"score_before": plan.score_before, "arterials": plan.arterials})
    plan = forecaster.added_to(plan) if forecaster else plan
    return Proposal(plan, as_timed(problem), worthwhile, sound=not solution.fault)


def _by_delay(
    legal: list[_Candidate], forecaster: "Forecaster", cycle_s: float, site: Site, add_only: frozenset[str]
) -> tuple[_Candidate, bool]:
    """The best of those predicted no worse than the first, and whether it pays for its transition.

    A minimum band is the operator's demand, and so comes before any prediction.
    """
    control, unmoved = site.control, legal[0]
    weighed = [(forecaster.of(cycle_s, candidate.timing), candidate) for candidate in legal]
    present, minimums_s = weighed[0][0], max(candidate.merit.minimums_s for candidate in legal)
    if minimums_s > unmoved.merit.minimums_s:
        best = max(legal, key=lambda candidate: candidate.merit)
        return best, _worth_changing(unmoved.merit, best.merit, control)
    eligible = [
        (forecast, each)
        for forecast, each in weighed
        if forecast.delay_veh_h <= present.delay_veh_h and each.merit.minimums_s == minimums_s
    ]
    if site.solver.objective == "delay":
        forecast, best = min(eligible, key=lambda entry: entry[0].delay_veh_h)
        enough = forecast.gain_percent(present) >= control.min_delay_gain_percent
    else:
        forecast, best = max(eligible, key=lambda entry: entry[1].merit)
        enough = _worth_changing(unmoved.merit, best.merit, control)
    saved_veh_h = (present.delay_veh_h - forecast.delay_veh_h) * control.payback_s / 3600
    return best, enough and saved_veh_h > forecaster.transition_veh_h(best.timing, add_only)


def _worth_changing(before: Merit, after: Merit, control: Control) -> bool:
    """Judged by the first thing that differs: minimum bands, then value, then the plain score."""
    if after.minimums_s != before.minimums_s:
        return after.minimums_s == 0 or after.minimums_s - before.minimums_s >= control.min_gain_s
    old_s, new_s = (
        (before.value_s, after.value_s) if after.value_s != before.value_s else (before.score_s, after.score_s)
    )
    return new_s > old_s and new_s - old_s >= max(control.min_gain_s, before.score_s * control.min_gain_percent / 100)
