"""Checking what the children report, keeping the best of it, and writing the plan up."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from greenband.optimizer.job import Annealed, Conflict, Found, Modelled, Remark, Report, Source
from greenband.optimizer.trade import LOST_DIRECTION_SHARE, Floor, keeping_directions
from greenband.timing.bands import Timing, measure
from greenband.timing.cycles import on_cycle
from greenband.timing.merit import KEPT_S, Merit, below_minimum, breaches, merit, obeying_pins
from greenband.timing.plan import Forecast, Plan, Stage, make_plan
from greenband.timing.problem import Problem, Route

if TYPE_CHECKING:
    from greenband.traffic.forecasts import Forecaster


@dataclass(frozen=True)
class _Candidate:
    problem: Problem  # on the candidate's cycle
    timing: Timing
    merit: Merit

    def beats(self, other: "_Candidate") -> bool:
        return self.merit.per_cycle(self.problem.cycle_s) > other.merit.per_cycle(other.problem.cycle_s)


class Tally:
    def __init__(self, problem: Problem, first_cycle_s: float, method: str, band_share: float | None = None) -> None:
        """With a `band_share`, the plan is the one of least delay among those that give up no more band than that."""
        self._problem, self._method, self._band_share = problem, method, band_share
        self._started_s = time.monotonic()
        start = on_cycle(problem, first_cycle_s)
        timing = obeying_pins(start)
        self._field = self._after_model = self._best = _Candidate(start, timing, merit(start, timing))
        self.ranking_s = time.monotonic() - self._started_s
        self._sources: set[Source] = set()
        self._modelled: Modelled | None = None
        self._annealed: list[Annealed] = []
        self._conflict: list[str] = []
        self._notes: dict[str, None] = {}
        self._fault: str | None = None

    @property
    def score(self) -> float:
        return self._best.merit.score_s

    def note(self, text: str) -> None:
        self._notes[text] = None

    def fail(self, text: str) -> None:
        self._fault = self._fault or text

    def add(self, report: Report) -> None:
        match report:
            case Found():
                self._consider(report)
            case Modelled():
                self._modelled = report
                if report.infeasible:
                    self.note(
                        "The paper's model is infeasible: no timing gives every direction the band that it demands."
                    )
                elif report.model_score is None:
                    self.note(
                        f"The paper's method found no plan ({report.stages[-1].name}: {report.stages[-1].outcome})."
                    )
            case Annealed():
                self._annealed.append(report)
            case Conflict():
                self._conflict = report.constraints
            case Remark():
                (self.fail if report.is_fault else self.note)(report.text)

    def _consider(self, found: Found) -> None:
        problem = on_cycle(self._problem, found.cycle_s)
        if faults := breaches(problem, found.timing):
            self.fail(f"An illegal plan from the solver was discarded: {faults[0]}.")
            return
        candidate = _Candidate(problem, found.timing, merit(problem, found.timing))
        self._sources.add(found.source)
        self._forecast(candidate)
        if found.source == "model" and candidate.beats(self._after_model):
            self._after_model = candidate
        if found.source != "delay" and candidate.beats(self._best):
            self._best = candidate

    def _forecast(self, candidate: _Candidate) -> None:
        if self._band_share is not None:
            self._delays.append((self._forecaster.of(candidate.problem.cycle_s, candidate.timing), candidate))

    @cached_property
    def _delays(self) -> list[tuple[Forecast, _Candidate]]:
        """Begun when first needed: the first forecast takes a while, and the children should not wait for it."""
        field = self._field
        return [] if self._band_share is None else [(self._forecaster.of(field.problem.cycle_s, field.timing), field)]

    @cached_property
    def _forecaster(self) -> "Forecaster":
        from greenband.traffic.forecasts import Forecaster  # only where there are volumes is numpy loaded

        return Forecaster(self._problem)

    def _chosen(self) -> _Candidate:
        """The field needs no band to stand, unless it misses a minimum that another plan meets."""
        if self._band_share is None:
            return self._best
        floor, cycle_s = Floor.under(self._best.merit, self._field.merit, self._band_share), self._best.problem.cycle_s
        kept = keeping_directions(self._best.problem, self._best.timing)

        weighed: list[tuple[float, list[Route], _Candidate]] = []
        for forecast, each in sorted(
            self._delays, key=lambda entry: (entry[0].delay_veh_h, -entry[1].merit.stillness_s)
        ):
            if weighed and not weighed[-1][1]:
                break  # none of the rest has less delay, and this one has no lost direction to pay for
            if each is self._field and each.merit.minimums_s >= floor.minimums_s:
                weighed.append((forecast.delay_veh_h, [], each))
            elif each.problem.cycle_s == cycle_s and floor.holds(each.merit):
                thin = below_minimum(kept, measure(kept, each.timing))
                lost = [route for route, width_s in thin if width_s < min(route.direction.min_band_s, KEPT_S) - 0.005]
                weighed.append((forecast.delay_veh_h / (1 - LOST_DIRECTION_SHARE) ** len(lost), lost, each))
        _, lost, chosen = min(weighed, key=lambda entry: entry[0])
        for route in lost:
            self.note(f'"{route.arterial}" {route.heading} gives up its band, for much less predicted delay.')
        return chosen

    def plan(self) -> Plan:
        best, modelled = self._chosen(), self._modelled
        if best is self._field:
            self.note("Nothing better than the present timing was found.")
        plan = make_plan(self._problem, best.timing, self._method, best.problem)
        if self._problem.has_volumes:
            plan = self._forecaster.added_to(plan)
        if self._method == "auto":
            optimal = self._band_share is None and any(report.outcome == "optimal" for report in self._annealed)
        else:
            optimal = bool(modelled and modelled.optimal)
        model_score = modelled.model_score if modelled else None
        return plan.model_copy(
            update={
                "model_score": None if model_score is None else round(model_score, 3),
                "optimal": optimal,
                "stages": tuple(
                    stage.model_copy(update={"time_s": round(stage.time_s, 3)}) for stage in self._stages(best)
                ),
                "fault": self._fault,
                "notes": tuple(self._notes),
                "conflict": tuple(self._conflict) if plan.unmet else (),
            }
        )

    def _stages(self, chosen: _Candidate) -> list[Stage]:
        stages = []
        if self._modelled:
            *earlier, last = self._modelled.stages
            stages += [*earlier, last.model_copy(update=self._gain(self._field, self._after_model))]
        steps: dict[Source, tuple[_Candidate, _Candidate]] = {
            "annealing": (self._after_model, self._best),
            "delay": (self._best, chosen),
        }
        for source, (before, after) in steps.items():
            reports = [report for report in self._annealed if report.source == source]
            if reports or source in self._sources or after is not before:
                outcomes = {report.outcome for report in reports}
                stage = Stage(
                    name=source,
                    outcome=next(
                        (word for word in ("optimal", "converged", "budget spent") if word in outcomes), "stopped"
                    ),
                    time_s=max((report.time_s for report in reports), default=time.monotonic() - self._started_s),
                    moves=sum(report.moves for report in reports) or None,
                )
                stages.append(stage.model_copy(update=self._gain(before, after)))
        return stages

    def _gain(self, before: _Candidate, after: _Candidate) -> dict[str, float | None]:
        return {
            "score": after.merit.score_s,
            "added": round(after.merit.score_s - before.merit.score_s, 2),
            "delay_s": next((forecast.delay_s for forecast, each in self._delays if each is after), None),
        }
