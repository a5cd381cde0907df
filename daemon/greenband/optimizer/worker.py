"""The solver's child process: the paper's methods, annealing, and the search for less delay, in turn.

It takes a pickled job on standard input, and gives pickled reports on standard output.
"""

import math
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from random import Random

from greenband.optimizer.bands.search import Search
from greenband.optimizer.delay.trade import Floor
from greenband.optimizer.effort import Effort
from greenband.optimizer.job import (
    Aim,
    Annealed,
    Conflict,
    Found,
    Job,
    Modelled,
    Outcome,
    Ready,
    Remark,
    Report,
    Source,
)
from greenband.timing.bands import Timing
from greenband.timing.cycles import on_cycle
from greenband.timing.merit import Merit, merit, obeying_pins

_MODEL_SHARE_IN_AUTO = 0.25
_MODEL_SHARE_ALONE = 0.9  # the rest is for falling back
_LEAST_MODEL_S = 1.0  # however slow the box, three-step may take this long,
_MOST_MODEL_SHARE = 0.4  # or this share of the whole budget if that is less
_LARGE_SIGNALS = 40  # beyond this three-step seldom finds a plan, so auto gives it less
_LARGE_MODEL_SHARE = 0.08
_MODEL_S_A_SIGNAL = 0.002  # roughly, to build the model and solve its first relaxation
_DELAY_S_A_SIGNAL = 0.014  # roughly, to set up the search for less delay and make a few sweeps
_CYCLE_STRIDE_S = 5
_BANDS_FOR_A_FLOOR = 0.45  # of the budget, where the search for less delay must be handed a plan that holds its floor
_BANDS_FOR_A_START = 0.3  # or, in the leading child, where it needs none
_LARGE_BANDS_FOR_A_START = 0.1

_ORPHAN_GRACE_S = 5
_ORPHAN_START_S = 60


def load_libraries(job: Job) -> None:
    """Ahead of the search, so that no step pays for it. Only the leader needs Pyomo, and only delay needs numpy."""
    if job.leads:
        import_module("greenband.optimizer.milp.conflicts")
    if job.aim:
        for name in ("greenband.optimizer.delay.search", "numpy.fft", "numpy.random"):  # numpy puts these two off
            import_module(name)


class Run:
    def __init__(self, job: Job, effort: Effort, report: Callable[[Report], None]) -> None:
        self._job, self._effort, self._report = job, effort, report
        self._random = Random(job.seed)
        self._searches: dict[float, Search] = {}
        self._source: Source = "annealing"
        # Cycles a stride apart come first, so that a short budget still spans the range.
        self._cycles_s = sorted(job.cycles_s, key=lambda cycle_s: (cycle_s - job.cycles_s[0]) % _CYCLE_STRIDE_S != 0)
        if job.aim:  # delay chooses the cycle, so the bands need only one
            del self._cycles_s[1:]

    def solve(self) -> None:
        job = self._job
        if job.method == "auto":
            whole, aim = self._effort, job.aim
            if aim and whole.seconds_left < len(job.problem.signals) * _DELAY_S_A_SIGNAL:
                self._report(Remark("The budget is too short to search for less delay in a network of this size."))
                aim = None
            if share := self._share_for_bands(aim):
                self._effort = whole.share(share)
                if job.leads:
                    self._start_from_three_step(whole)
                self._anneal()
            if aim:
                self._cut_delay(aim, whole)
            return
        self._check_minimums()
        if self._model(job.method, self._cycles_s, self._effort.share(_MODEL_SHARE_ALONE)).model_score is None:
            self._report(Remark("Falling back to annealing."))
            self._anneal()
        elif self._best().merit.minimums_s < 0:
            self._report(Remark("Whole-second offsets cut into a minimum band, so annealing went on from there."))
            self._anneal()

    def _share_for_bands(self, aim: Aim | None) -> float:
        problem = self._job.problem
        if aim is None:
            return 1.0
        if aim.band_share is not None or any(route.direction.min_band_s for route in problem.routes()):
            return _BANDS_FOR_A_FLOOR
        if not self._job.leads:
            return 0.0
        return _BANDS_FOR_A_START if len(problem.signals) <= _LARGE_SIGNALS else _LARGE_BANDS_FOR_A_START

    def _start_from_three_step(self, whole: Effort) -> None:
        self._check_minimums()
        signals = len(self._job.problem.signals)
        if signals <= _LARGE_SIGNALS:
            least_s = min(_LEAST_MODEL_S, _MOST_MODEL_SHARE * whole.seconds_left)
            effort = self._effort.share(_MODEL_SHARE_IN_AUTO).lasting(least_s)
        else:
            effort = self._effort.share(_LARGE_MODEL_SHARE)
            if effort.seconds_left < signals * _MODEL_S_A_SIGNAL:
                self._report(Remark("Three-step was skipped: the budget is too short for a network of this size."))
                return
        self._model("three-step", self._cycles_s[:1], effort)

    def _check_minimums(self) -> None:
        search = self._search(self._cycles_s[0])
        if search.merit.minimums_s < 0 and len(self._cycles_s) == 1:
            from greenband.optimizer.milp.conflicts import find_conflict

            self._source = "model"
            if blamed := find_conflict(search.problem, self._effort.share(0.4), search.offer):
                self._report(Conflict(blamed))

    def _model(self, method: str, cycles_s: list[float], effort: Effort) -> Modelled:
        from greenband.optimizer.milp.paper import run_method

        self._source = "model"
        ends: dict[float, Modelled] = {}
        for index, cycle_s in enumerate(cycles_s):
            if ends and effort.spent:
                break
            # Most cycles need less than an equal share, so each may take that of several.
            share = effort.share(min(1, _CYCLE_STRIDE_S / (len(cycles_s) - index)) if index else 1 / len(cycles_s[:4]))
            search = self._search(cycle_s)
            ends[cycle_s] = run_method(method, search.problem, share, search.offer)
        self._note_untried(len(ends), len(cycles_s))
        chosen = ends[max(ends, key=lambda c: (ends[c].model_score is not None, self._rank(c)))]
        complete = len(ends) == len(self._cycles_s)
        modelled = Modelled(
            chosen.stages,
            chosen.model_score,
            optimal=complete and chosen.optimal and all(end.optimal or end.infeasible for end in ends.values()),
            infeasible=len(ends) == len(cycles_s) and all(end.infeasible for end in ends.values()),
        )
        self._report(modelled)
        return modelled

    def _anneal(self) -> None:
        self._source = "annealing"
        effort, started_s, work_before = self._effort, time.monotonic(), self._effort.work_done
        cycles_s = self._cycles_s
        while len(cycles_s) > 1:  # try them all briefly, then the best third for longer, and so on
            heat = effort.share(0.35)
            tried: list[float] = []
            for index, cycle_s in enumerate(cycles_s):
                if not (tried and heat.spent):
                    self._search(cycle_s).improve(heat.share(1 / (len(cycles_s) - index)))
                    tried.append(cycle_s)
            if cycles_s is self._cycles_s:
                self._note_untried(len(tried), len(cycles_s))
            cycles_s = sorted(tried, key=self._rank, reverse=True)[: max(1, len(tried) // 3)]
        search = self._search(cycles_s[0])
        search.improve(effort)
        optimal = search.unbeatable and len(self._cycles_s) == 1
        outcome: Outcome = (
            "optimal" if optimal else "converged" if search.converged or search.unbeatable else "budget spent"
        )
        self._report(Annealed(time.monotonic() - started_s, round(effort.work_done - work_before), outcome))

    def _cut_delay(self, aim: Aim, effort: Effort) -> None:
        from greenband.optimizer.delay.search import CycleSearch

        started_s, work_before, widest = time.monotonic(), effort.work_done, self._search(self._cycles_s[0])
        floor = Floor.under(widest.merit, merit(widest.problem, obeying_pins(widest.problem)), aim.band_share)
        converged = CycleSearch(self._job, widest.best, floor, self._report).run(effort)
        outcome: Outcome = "converged" if converged else "budget spent"
        self._report(Annealed(time.monotonic() - started_s, round(effort.work_done - work_before), outcome, "delay"))

    def _note_untried(self, tried: int, cycles: int) -> None:
        if tried < cycles and self._job.leads:
            self._report(Remark(f"The budget allowed only {tried} of the {cycles} cycle lengths to be tried."))

    def _search(self, cycle_s: float) -> Search:
        if cycle_s not in self._searches:
            problem = on_cycle(self._job.problem, cycle_s)
            self._searches[cycle_s] = Search(problem, self._random, partial(self._found, cycle_s))
        return self._searches[cycle_s]

    def _found(self, cycle_s: float, timing: Timing) -> None:
        self._report(Found(self._source, cycle_s, timing))

    def _rank(self, cycle_s: float) -> Merit:
        return self._searches[cycle_s].merit.per_cycle(cycle_s)

    def _best(self) -> Search:
        return self._searches[max(self._searches, key=self._rank)]


def main() -> None:
    reports = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # GLPK prints its last words to standard output

    def report(message: Ready | Report) -> None:
        pickle.dump(message, reports)
        reports.flush()

    job: Job = pickle.load(sys.stdin.buffer)
    _end_after(job.deadline_s, _ORPHAN_START_S)
    try:
        load_libraries(job)
        late_s = max(time.monotonic() - job.ready_by_s, 0.0)
        _end_after(job.deadline_s, late_s + _ORPHAN_GRACE_S)
        report(Ready(late_s))
        effort = Effort.of_work(job.work or 0) if job.deadline_s is None else Effort.until(job.deadline_s + late_s)
        Run(job, effort, report).solve()
    except Exception as error:
        report(Remark(f"The solver failed: {type(error).__name__}: {error}", is_fault=True))
    os._exit(0)  # freeing a large model object by object would eat into the budget


def _end_after(deadline_s: float | None, grace_s: float) -> None:
    """If the parent dies while GLPK is stuck, nothing else would end this process."""
    if deadline_s is not None:
        signal.alarm(max(math.ceil(deadline_s + grace_s - time.monotonic()), _ORPHAN_GRACE_S))


if __name__ == "__main__":
    main()
