"""Checking what the child processes report, choosing the best of it, and writing the plan up."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from greenband.files.words import counted
from greenband.optimizer.delay.trade import CLEAR_GAIN_PERCENT, Floor, Prices, thinness
from greenband.optimizer.effort import Effort
from greenband.optimizer.job import Aim, Annealed, Conflict, Found, Modelled, Remark, Report, Source, Tried
from greenband.timing.bands import Timing, measure
from greenband.timing.cycles import CycleError, on_cycle, with_splits
from greenband.timing.merit import Merit, breaches, merit, obeying_pins
from greenband.timing.notes import early_ends, one_way_bands, short_crossings
from greenband.timing.plan import CycleTried, Forecast, Plan, Stage, make_plan
from greenband.timing.problem import Problem, RouteKey
from greenband.traffic.faults import traffic_faults

if TYPE_CHECKING:
    from greenband.traffic.forecasts import Forecaster

_LOST = 0.5  # of `thinness`

_LEAST_MOVES_A_SIGNAL = 100  # a search that made fewer has hardly begun
_LEAST_DELAY_MOVES_A_SIGNAL = 400  # merely setting that search up counts for nearly 300


@dataclass(frozen=True, eq=False)
class Candidate:
    problem: Problem  # on the candidate's cycle and splits
    timing: Timing
    merit: Merit

    @classmethod
    def of(cls, problem: Problem, timing: Timing) -> "Candidate":
        return cls(problem, timing, merit(problem, timing))

    def beats(self, other: "Candidate") -> bool:
        """By its bands."""
        return self.merit.per_cycle(self.problem.cycle_s) > other.merit.per_cycle(other.problem.cycle_s)


class Shortlist:
    def __init__(self, field: Candidate, forecaster: "Forecaster", present_cycle_s: float) -> None:
        self._field, self._forecaster, self._present_cycle_s = field, forecaster, present_cycle_s
        self._by_cycle: dict[float, Candidate] = {}
        self._forecasts = {field: forecaster.of(field.problem.cycle_s, field.timing)}
        self._costs: dict[Candidate, float] = {}
        self.add(field, self._forecasts[field])

    def add(self, candidate: Candidate, forecast: Forecast) -> None:
        prices = Prices.of(candidate.problem, self._forecasts[self._field])
        self._forecasts[candidate] = forecast
        self._costs[candidate] = prices.cost_veh_h(
            candidate.problem, candidate.timing, candidate.merit, forecast.delay_veh_h
        )

    def choose(self, widest: Candidate, band_share: float | None, effort: Effort) -> tuple[Candidate, int]:
        """The best that holds the floor and has less delay than the field, without the changes that save too little.

        Also returns how many of its changes there was no time to check.
        The field needs no band to stand, unless it misses a minimum that another plan meets.
        """
        field = self._field
        if widest not in self._forecasts:
            self.add(widest, self._forecaster.of(widest.problem.cycle_s, widest.timing))
        floor = Floor.under(widest.merit, field.merit, band_share)
        if best_minimums_s := max(each.merit.minimums_s for each in self._costs) - floor.minimums_s:
            floor = Floor(floor.minimums_s + best_minimums_s)
        field_stands = field.merit.minimums_s >= floor.minimums_s

        def floor_of(each: Candidate) -> Floor:
            return floor.scaled(each.problem.cycle_s / widest.problem.cycle_s)

        def gains(each: Candidate) -> bool:
            return not field_stands or self._forecasts[each].delay_veh_h < self._forecasts[field].delay_veh_h

        holding = [each for each in self._costs if floor_of(each).holds(each.merit) and gains(each)]
        self._by_cycle = self._best_by_cycle([field, *holding] if field_stands else holding)
        unchecked: dict[float, int] = {}  # by cycle, for the plans that have been pruned
        while waiting := [each for each in self._finalists() if each.problem.cycle_s not in unchecked]:
            best, cycle_s = waiting[0], waiting[0].problem.cycle_s
            pruned, unchecked[cycle_s] = (field, 0) if best is field else self._pruned(best, floor_of(best), effort)
            self._by_cycle[cycle_s] = pruned
        least, present = self._finalists()
        is_clear = self._forecasts[least].gain_percent(self._forecasts[present]) >= CLEAR_GAIN_PERCENT
        chosen = least if is_clear else present
        return (chosen, unchecked[chosen.problem.cycle_s]) if gains(chosen) else (field, 0)

    def _best_by_cycle(self, candidates: Iterable[Candidate]) -> dict[float, Candidate]:
        best: dict[float, Candidate] = {}
        for each in sorted(candidates, key=lambda each: (round(self._costs[each], 3), -each.merit.stillness_s)):
            best.setdefault(each.problem.cycle_s, each)
        return best

    def _finalists(self) -> tuple[Candidate, Candidate]:
        """The best on the cycle of least delay, and the best on the present cycle, which it must clearly beat."""
        least = min(self._by_cycle.values(), key=lambda each: self._forecasts[each].delay_veh_h)
        return least, self._by_cycle.get(self._present_cycle_s, least)

    def _pruned(self, candidate: Candidate, floor: Floor, effort: Effort) -> tuple[Candidate, int]:
        from greenband.optimizer.delay.changes import Pruning
        from greenband.traffic.flow import flow

        problem = candidate.problem
        network, prices = self._forecaster.network(problem), Prices.of(problem, self._forecasts[self._field])
        pruning = Pruning(network, candidate.timing, floor, prices, problem.cycle_s == self._present_cycle_s)
        unchecked = pruning.run(effort)
        if pruning.timing is not candidate.timing:
            candidate = Candidate.of(problem, pruning.timing)
            self._forecasts[candidate] = flow(network, pruning.timing).forecast()
        return candidate, unchecked

    def delay_s(self, candidate: Candidate) -> float | None:
        return self._forecasts[candidate].delay_s if candidate in self._forecasts else None

    def given_up(self, chosen: Candidate, widest: Candidate) -> list[RouteKey]:
        """The directions that have a band in the widest plan, and hardly any in a chosen one that is new."""
        if chosen is self._field:
            return []
        before, after = (thinness(each.problem, measure(each.problem, each.timing)) for each in (widest, chosen))
        return [key for key, thin in after.items() if before[key] < _LOST <= thin]

    def by_cycle(self, chosen: Candidate) -> tuple[CycleTried, ...]:
        """The best plan's delay on each cycle, shortest first."""
        best = self._best_by_cycle(self._costs) | self._by_cycle | {chosen.problem.cycle_s: chosen}
        return tuple(CycleTried(cycle_s=s, delay_s=self._forecasts[best[s]].delay_s) for s in sorted(best))


class Tally:
    def __init__(self, problem: Problem, cycles_s: Sequence[float], method: str, aim: Aim | None = None) -> None:
        """With an `aim`, the plan is chosen by its predicted delay."""
        self._problem, self._method, self._aim = problem, method, aim
        self._started_s = time.monotonic()
        start = on_cycle(problem, cycles_s[0])
        self._field = self._after_model = self._best = Candidate.of(start, obeying_pins(start))
        self._untried_s = set(cycles_s)
        self._cycles = len(cycles_s)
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

    @property
    def has_plans(self) -> bool:
        return bool(self._sources)

    @property
    def searched(self) -> bool:
        """The search for what is wanted got far enough for its answer to mean something."""
        if not self._aim and self._modelled and self._modelled.model_score is not None:
            return True
        reports = [report for report in self._annealed if not self._aim or report.source == "delay"]
        moves = sum(report.moves for report in reports)
        ended = any(report.outcome != "budget spent" for report in reports)
        least = _LEAST_DELAY_MOVES_A_SIGNAL if self._aim else _LEAST_MOVES_A_SIGNAL
        return ended or moves >= least * len(self._problem.signals)

    def note(self, text: str) -> None:
        self._notes[text] = None

    def fail(self, text: str) -> None:
        self._fault = self._fault or text

    def add(self, report: Report) -> None:
        match report:
            case Found():
                self._consider(report)
            case Tried():
                self._untried_s.discard(report.cycle_s)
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

    def prepare(self) -> None:
        """The first forecast takes a while. It is made while the children work, neither before nor after."""
        if self._problem.has_volumes:
            _ = self._forecaster.before

    def _consider(self, found: Found) -> None:
        try:
            problem = with_splits(self._problem, found.cycle_s, found.splits or {})
            faults = breaches(problem, found.timing)
        except CycleError as error:
            faults = [str(error)]
        if faults:
            self.fail(f"An illegal plan from the solver was discarded: {faults[0]}.")
            return
        candidate = Candidate.of(problem, found.timing)
        self._sources.add(found.source)
        if found.forecast:
            self._shortlist.add(candidate, found.forecast)
        if found.source == "model" and candidate.beats(self._after_model):
            self._after_model = candidate
        if found.source != "delay" and candidate.beats(self._best):
            self._best = candidate

    @cached_property
    def _forecaster(self) -> "Forecaster":
        from greenband.traffic.forecasts import Forecaster  # only where there are volumes is numpy loaded

        return Forecaster(self._problem)

    @cached_property
    def _shortlist(self) -> Shortlist:
        return Shortlist(self._field, self._forecaster, self._problem.cycle_s)

    def _chosen(self, effort: Effort) -> Candidate:
        if self._aim is None:
            return self._best
        chosen, unchecked = self._shortlist.choose(self._best, self._aim.band_share, effort)
        if unchecked:
            self.note(f"The budget ended before the worth of {counted(unchecked, 'change')} was checked.")
        for arterial, heading in self._shortlist.given_up(chosen, self._best):
            self.note(f'"{arterial}" {heading} gives up its band, for less predicted delay.')
        if self._cycles > 1 and self._untried_s:
            tried = max(self._cycles - len(self._untried_s), 1)
            self.note(f"The budget allowed only {tried} of the {self._cycles} cycle lengths to be tried.")
        return chosen

    def plan(self, deadline_s: float = math.inf) -> Plan:
        """Until the deadline, on the monotonic clock, changes that save too little are taken back."""
        best, modelled = self._chosen(Effort.until(deadline_s)), self._modelled
        if best is self._field and not self._fault:
            self.note("Nothing better than the present timing was found.")
        retimed = bool(self._aim and self._aim.retime)
        plan = make_plan(self._problem, best.timing, self._method, best.problem, retimed=retimed)
        forecaster = self._forecaster if self._problem.has_volumes else None
        plan = forecaster.added_to(plan) if forecaster else plan
        warnings = warnings_on(best.problem, best.timing, forecaster)
        warnings += short_crossings(best.problem) if retimed else ()
        if self._method == "auto":
            optimal = self._aim is None and any(report.outcome == "optimal" for report in self._annealed)
        else:
            optimal = bool(modelled and modelled.optimal)
        model_score = modelled.model_score if modelled else None
        return plan.model_copy(
            update={
                "model_score": None if model_score is None else round(model_score, 3),
                "optimal": optimal,
                "cycles": self._shortlist.by_cycle(best) if self._aim and self._cycles > 1 else (),
                "stages": tuple(
                    stage.model_copy(update={"time_s": round(stage.time_s, 3)}) for stage in self._stages(best)
                ),
                "fault": self._fault,
                "notes": (*warnings, *self._notes),
                "conflict": tuple(self._conflict) if plan.unmet else (),
            }
        )

    def _stages(self, chosen: Candidate) -> list[Stage]:
        stages = []
        if self._modelled:
            *earlier, last = self._modelled.stages
            stages += [*earlier, last.model_copy(update=self._gain(self._field, self._after_model))]
        steps: dict[Source, tuple[Candidate, Candidate]] = {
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

    def _gain(self, before: Candidate, after: Candidate) -> dict[str, float | None]:
        return {
            "score": after.merit.score_s,
            "added": round(after.merit.score_s - before.merit.score_s, 2),
            "delay_s": self._shortlist.delay_s(after) if self._aim else None,
        }


def warnings_on(problem: Problem, timing: Timing, forecaster: "Forecaster | None" = None) -> list[str]:
    """What the engineer should know before running a timing. A `forecaster` for the problem spares building another."""
    rings = {signal.id: signal.rings for signal in problem.signals}
    warnings = [fault.text for fault in traffic_faults(problem.arterials, problem.approaches, rings)]
    warnings += [*one_way_bands(problem, timing), *early_ends(problem, timing)]
    if problem.has_volumes:
        from greenband.traffic.movements import congestion_note, losses, losses_in

        found = losses_in(forecaster.network(problem), timing) if forecaster else losses(problem, timing)
        warnings += filter(None, [congestion_note(found)])
    return warnings
