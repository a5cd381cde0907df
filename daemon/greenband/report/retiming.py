"""A group's timing as it is drawn, and a plan beside the timing that it replaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from greenband.report.streets import Names
from greenband.synchro.network import Approaches
from greenband.timing.bands import Band, Measurement, Timing, as_timed, measure
from greenband.timing.plan import Forecast, Plan, as_planned
from greenband.timing.problem import Arterial, Problem, Route, RouteKey, Signal


@dataclass(frozen=True)
class View:
    """One timing of a group: one side of a diagram. The problem has the cycle and splits that it runs."""

    title: str
    problem: Problem
    timing: Timing
    observed: Mapping[str, Mapping[int, tuple[float, float]]] = field(default_factory=dict)  # by signal and phase
    given_up: Mapping[RouteKey, str] = field(default_factory=dict)  # the words beside each such band

    @classmethod
    def of(cls, title: str, problem: Problem, plan: Plan | None = None) -> "View":
        if plan is None:
            return cls(title, problem, as_timed(problem))
        return cls(title, as_planned(problem, plan), plan.timing(), given_up=given_up(plan))

    @cached_property
    def measured(self) -> dict[RouteKey, Measurement]:
        return measure(self.problem, self.timing)

    @cached_property
    def signals(self) -> dict[str, Signal]:
        return {signal.id: signal for signal in self.problem.signals}

    def bands_along(self, routes: Sequence[Route]) -> list[Band]:
        """For routes that are not the problem's own, such as one link or a whole street."""
        signals = tuple(self.signals[key] for key in {key for route in routes for key in route.signals})
        arterials = tuple(
            Arterial.model_construct(id=str(number), signals=route.signals, outbound=route.direction)
            for number, route in enumerate(routes)
        )
        problem = self.problem.model_copy(update={"signals": signals, "arterials": arterials})
        return [each.band for each in measure(problem, Timing(self.timing.settings)).values()]


@dataclass(frozen=True)
class Retiming:
    problem: Problem
    plan: Plan
    saved_before: Forecast | None = None  # of a saved plan: as predicted together with its `cycles`
    approaches: Mapping[RouteKey, Approaches] = field(default_factory=dict)  # what a UTDF file adds to the problem

    @cached_property
    def names(self) -> Names:
        return Names(self.problem, self.approaches)

    @cached_property
    def before(self) -> View:
        return View.of("Before", self.problem)

    @cached_property
    def after(self) -> View:
        return View.of("After", self.problem, self.plan)


def aims_at_delay(plan: Plan) -> bool:
    return any(stage.name == "delay" or stage.delay_s is not None for stage in plan.stages)


def given_up(plan: Plan) -> dict[RouteKey, str]:
    """The words to put beside each band that the plan narrows or does without, because it aims at the least delay."""
    if not (aims_at_delay(plan) and (plan.delay_gain_percent or 0) > 0):
        return {}
    found = {}
    for key, band in plan.bands().items():
        before_s, after_s = round(band.band_before_s, 1), round(band.band_s, 1)
        if not after_s:
            found[key] = "band given up for less delay" if before_s else "no band: less delay came first"
        elif after_s < before_s:
            found[key] = "narrowed for less delay"
    return found
