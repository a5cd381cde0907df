"""Checking what the children report, keeping the best of it, and writing the plan up."""

import math
import time
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from greenband.files.words import counted
from greenband.optimizer.delay.shortlist import Candidate, Shortlist
from greenband.optimizer.effort import Effort
from greenband.optimizer.job import Aim, Annealed, Conflict, Found, Modelled, Remark, Report, Source, Tried
from greenband.timing.cycles import CycleError, on_cycle, with_splits
from greenband.timing.merit import breaches, obeying_pins
from greenband.timing.notes import early_ends, one_way_bands, short_crossings
from greenband.timing.plan import Plan, Stage, make_plan
from greenband.timing.problem import Problem
from greenband.traffic.faults import traffic_faults

if TYPE_CHECKING:
    from greenband.traffic.forecasts import Forecaster

_LEAST_MOVES_A_SIGNAL = 100  # a search that made fewer has hardly begun
_LEAST_DELAY_MOVES_A_SIGNAL = 400  # merely setting that search up counts for nearly 300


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
            self.note(
                f"The budget ended before the worth of {counted(unchecked, 'change')} was checked."
            )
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
        rings = {signal.id: signal.rings for signal in self._problem.signals}
        faults = traffic_faults(self._problem.arterials, self._problem.approaches, rings)
        warnings = [*(fault.text for fault in faults), *one_way_bands(best.problem, best.timing)]
        for text in [*early_ends(best.problem, best.timing), *(short_crossings(best.problem) if retimed else ())]:
            self.note(text)
        if self._problem.has_volumes:
            from greenband.traffic.movements import congestion_note, losses_in

            plan = self._forecaster.added_to(plan)
            if congestion := congestion_note(losses_in(self._forecaster.network(best.problem), best.timing)):
                self.note(congestion)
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
