"""Checking what the children report, keeping the best of it, and writing the plan up."""

import time
from dataclasses import dataclass

from greenband.optimizer.job import Annealed, Conflict, Found, Modelled, Remark, Report, Source
from greenband.timing.bands import Timing
from greenband.timing.cycles import on_cycle
from greenband.timing.merit import Merit, breaches, merit, obeying_pins
from greenband.timing.plan import Plan, Stage, make_plan
from greenband.timing.problem import Problem


@dataclass(frozen=True)
class _Candidate:
    problem: Problem  # on the candidate's cycle
    timing: Timing
    merit: Merit

    def beats(self, other: "_Candidate") -> bool:
        return self.merit.per_cycle(self.problem.cycle_s) > other.merit.per_cycle(other.problem.cycle_s)


class Tally:
    def __init__(self, problem: Problem, first_cycle_s: float, method: str) -> None:
        self._problem, self._method = problem, method
        self._started_s = time.monotonic()
        start = on_cycle(problem, first_cycle_s)
        timing = obeying_pins(start)
        self._field = self._after_model = self._best = _Candidate(start, timing, merit(start, timing))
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
                    self.note("The paper's model is infeasible: it needs a band, however thin, in every direction.")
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
        if found.source == "model" and candidate.beats(self._after_model):
            self._after_model = candidate
        if candidate.beats(self._best):
            self._best = candidate

    def plan(self) -> Plan:
        best, modelled = self._best, self._modelled
        if best is self._field:
            self.note("Nothing better than the present timing was found.")
        plan = make_plan(self._problem, best.timing, self._method, best.problem)
        if self._method == "auto":
            optimal = any(report.outcome == "optimal" for report in self._annealed)
        else:
            optimal = bool(modelled and modelled.optimal)
        model_score = modelled.model_score if modelled else None
        return plan.model_copy(
            update={
                "model_score": None if model_score is None else round(model_score, 3),
                "optimal": optimal,
                "stages": tuple(
                    stage.model_copy(update={"time_s": round(stage.time_s, 3)}) for stage in self._stages()
                ),
                "fault": self._fault,
                "notes": tuple(self._notes),
                "conflict": tuple(self._conflict) if plan.unmet else (),
            }
        )

    def _stages(self) -> list[Stage]:
        stages = []
        if self._modelled:
            *earlier, last = self._modelled.stages
            stages += [*earlier, last.model_copy(update=_gain(self._field, self._after_model))]
        if self._annealed or "annealing" in self._sources:
            outcomes = {report.outcome for report in self._annealed}
            annealing = Stage(
                name="annealing",
                outcome=next(
                    (word for word in ("optimal", "converged", "budget spent") if word in outcomes), "stopped"
                ),
                time_s=max((report.time_s for report in self._annealed), default=time.monotonic() - self._started_s),
                moves=sum(report.moves for report in self._annealed) or None,
            )
            stages.append(annealing.model_copy(update=_gain(self._after_model, self._best)))
        return stages


def _gain(before: _Candidate, after: _Candidate) -> dict[str, float]:
    return {"score": after.merit.score_s, "added": round(after.merit.score_s - before.merit.score_s, 2)}
