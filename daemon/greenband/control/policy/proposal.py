"""Choosing among the solver's plan, the timing now running and the agency's own."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from greenband.calibration.network import Network, TurnKey
from greenband.site.learning import LearntTraffic
from greenband.site.model import Control
from greenband.timing.bands import Timing
from greenband.timing.merit import Merit, breaches, merit, obeying_pins
from greenband.timing.plan import Plan, make_plan
from greenband.timing.problem import Problem

if TYPE_CHECKING:
    from greenband.traffic.forecasts import Forecaster

# A plan counts as worse only beyond these, so that noise in learnt traffic cannot take it off the street.
WORSE_DELAY_PERCENT, WORSE_BAND_S = 2, 2


class _Candidate(NamedTuple):
    timing: Timing
    merit: Merit


@dataclass(frozen=True)
class Proposal:
    plan: Plan
    worthwhile: bool  # it gains enough to be worth a transition


class Question(NamedTuple):
    problem: Problem  # holds the timing now running
    agency: Timing
    add_only: frozenset[str]  # the signals that may be slow to reach a new offset
    subtract_only: frozenset[str]
    control: Control
    by_delay: bool
    whatever_the_gain: bool
    learnt: LearntTraffic | None = None
    settled: Timing | None = None  # what the period ran last


class Solution:
    """The solver's plan. Weighing it is the dearest part of a step, so the last verdict is kept."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._last: tuple[Question, Proposal] | None = None

    def proposal(self, question: Question) -> Proposal:
        if self._last is None or self._last[0] != question:
            self._last = question, _propose(question, self.plan)
        return self._last[1]


def forecaster_for(problem: Problem) -> "Forecaster":
    from greenband.traffic.forecasts import Forecaster  # only where there are volumes is numpy loaded

    return Forecaster(problem)


def _propose(question: Question, solution: Plan) -> Proposal:
    """The best legal timing if it is worth the change, and otherwise the one running, with any pins obeyed."""
    problem = question.problem
    timings = [obeying_pins(problem), solution.timing(), question.agency]
    legal = [_Candidate(timing, merit(problem, timing)) for timing in timings if not breaches(problem, timing)]
    forecaster = forecaster_for(problem) if problem.has_volumes else None
    if forecaster:
        weigh = _best_day_by_day if question.learnt and not question.whatever_the_gain else _best_by_delay
        best, worthwhile = weigh(legal, forecaster, question)
    else:
        best = max(legal, key=lambda candidate: candidate.merit)
        worthwhile = _worth_changing(legal[0].merit, best.merit, question.control)
    chosen = best if worthwhile or question.whatever_the_gain else legal[0]
    plan = make_plan(problem, chosen.timing, solution.method)
    if plan.timing() == solution.timing():
        plan = solution.model_copy(update={"score_before": plan.score_before, "arterials": plan.arterials})
    plan = forecaster.added_to(plan) if forecaster else plan
    return Proposal(plan.model_copy(update={"fault": solution.fault}), worthwhile)


def _best_by_delay(legal: list[_Candidate], forecaster: "Forecaster", question: Question) -> tuple[_Candidate, bool]:
    """The best of those predicted no worse than the first, and whether it pays for its transition.

    A minimum band is the operator's demand, and so comes before any prediction.
    """
    control, unmoved = question.control, legal[0]
    weighed = [(forecaster.of(question.problem.cycle_s, candidate.timing), candidate) for candidate in legal]
    present, minimums_s = weighed[0][0], max(candidate.merit.minimums_s for candidate in legal)
    if minimums_s > unmoved.merit.minimums_s:
        best = max(legal, key=lambda candidate: candidate.merit)
        return best, _worth_changing(unmoved.merit, best.merit, control)
    eligible = [
        (forecast, each)
        for forecast, each in weighed
        if forecast.delay_veh_h <= present.delay_veh_h and each.merit.minimums_s == minimums_s
    ]
    if question.by_delay:
        forecast, best = min(eligible, key=lambda entry: entry[0].delay_veh_h)
        enough = forecast.gain_percent(present) >= control.min_delay_gain_percent
    else:
        forecast, best = max(eligible, key=lambda entry: entry[1].merit)
        enough = _worth_changing(unmoved.merit, best.merit, control)
    saved_veh_h = (present.delay_veh_h - forecast.delay_veh_h) * control.payback_s / 3600
    to_best_veh_h, to_first_veh_h = (
        forecaster.transition_veh_h(x.timing, question.add_only, question.subtract_only) for x in (best, unmoved)
    )
    return best, enough and saved_veh_h > max(to_best_veh_h - to_first_veh_h, 0)


def _best_day_by_day(legal: list[_Candidate], forecaster: "Forecaster", question: Question) -> tuple[_Candidate, bool]:
    """The same, on learnt traffic. The timing to beat is the period's last, and it must be beaten day by day."""
    problem, settled, to_beat = question.problem, question.settled, legal[0]
    if settled and settled.settings != to_beat.timing.settings and not breaches(problem, settled):
        last = _Candidate(settled, merit(problem, settled))
        last_veh_h, running_veh_h = (forecaster.of(problem.cycle_s, x.timing).delay_veh_h for x in (last, to_beat))
        if last_veh_h <= running_veh_h and last.merit.minimums_s >= to_beat.merit.minimums_s:
            to_beat = last
    best, worthwhile = _best_by_delay([to_beat, *legal[1:]], forecaster, question)
    is_demanded = best.merit.minimums_s > to_beat.merit.minimums_s
    if worthwhile and (is_demanded or _is_better_day_by_day(question, best.timing, to_beat.timing)):
        return best, True
    return to_beat, to_beat is not legal[0]


def _is_better_day_by_day(question: Question, timing: Timing, other: Timing) -> bool:
    """On each recent day taken alone. One in four may be an exception, so that an odd day decides nothing."""
    problem, learnt = question.problem, question.learnt or LearntTraffic()
    network, exceptions = Network.of(problem), 0
    for day in range(learnt.days):
        volumes_vph = {TurnKey(*key): each.on(day) for key, each in learnt.volumes_vph.items()}
        speeds_kmh = {  # as shares, since an operator may have set a street's speed
            key: kmh * learnt.speeds_kmh[key].on(day) / learnt.speeds_kmh[key].typical
            for key, kmh in network.speeds_kmh().items()
            if key in learnt.speeds_kmh
        }
        forecaster = forecaster_for(network.with_volumes(volumes_vph).with_speeds(speeds_kmh).applied_to(problem))
        ours, theirs = (forecaster.of(problem.cycle_s, each) for each in (timing, other))
        exceptions += ours.delay_veh_h > theirs.delay_veh_h
        if exceptions > learnt.days // 4:
            return False
    return True


def _worth_changing(before: Merit, after: Merit, control: Control) -> bool:
    """Judged by the first thing that differs: minimum bands, then value, then the plain score."""
    if after.minimums_s != before.minimums_s:
        return after.minimums_s == 0 or after.minimums_s - before.minimums_s >= control.min_gain_s
    old_s, new_s = (
        (before.value_s, after.value_s) if after.value_s != before.value_s else (before.score_s, after.score_s)
    )
    return new_s > old_s and new_s - old_s >= max(control.min_gain_s, before.score_s * control.min_gain_percent / 100)


def how_worse(problem: Problem, timing: Timing, by_delay: bool, with_margin: bool) -> str | None:
    """The figures, if a timing is predicted to be worse than the problem's own with any pins obeyed."""
    margin_percent, margin_s = (WORSE_DELAY_PERCENT, WORSE_BAND_S) if with_margin else (0, 0)
    own = obeying_pins(problem)
    ours, theirs = merit(problem, timing), merit(problem, own)
    if ours.minimums_s > theirs.minimums_s:
        return None
    if ours.minimums_s < theirs.minimums_s - margin_s:
        return f"it misses the minimum bands by {abs(ours.minimums_s):.1f} s, against {abs(theirs.minimums_s):.1f} s"
    if by_delay and problem.has_volumes:
        forecaster = forecaster_for(problem)
        after, before = (forecaster.of(problem.cycle_s, each) for each in (timing, own))
        worse = after.gain_percent(before) < -margin_percent
        return f"{after.delay_s:.1f} s of delay a vehicle, against {before.delay_s:.1f} s" if worse else None
    worse = ours.value_s < theirs.value_s - margin_s
    return f"{ours.value_s:.1f} s of weighted band, against {theirs.value_s:.1f} s" if worse else None


def describe_gain(plan: Plan) -> str:
    """What the plan gives against the timing before it: delay if volumes are known, and otherwise bands."""
    if plan.traffic and plan.traffic_before:
        after_s, before_s = plan.traffic.delay_s, plan.traffic_before.delay_s
        verb = "save" if after_s <= before_s else "add"
        change = f"{verb} {abs(before_s - after_s):.1f} s of delay a vehicle"
        return f"is predicted to {change}: {after_s:.1f} s, against {before_s:.1f} s"
    bands = plan.bands().values()
    after_s, before_s = sum(band.band_s for band in bands), sum(band.band_before_s for band in bands)
    return f"has {after_s:.1f} s of band in all, against {before_s:.1f} s"
