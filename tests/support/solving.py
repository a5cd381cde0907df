"""Solving in the test's own process, with a bound on work, so that results repeat and no time is measured."""

import asyncio
import math
from functools import lru_cache

from greenband.optimizer.effort import Effort
from greenband.optimizer.job import Aim, Job, Ready
from greenband.optimizer.solver import Children, Ended
from greenband.optimizer.tally import Tally
from greenband.optimizer.worker import Run
from greenband.timing.cycles import advisable_cycles, usable_cycles
from greenband.timing.problem import Problem

_LEAST_WORK, _WORK_A_SIGNAL = 20_000, 2000  # in place of a budget of time


class ChildInThisProcess(Children):
    """Stands in for the solver's processes. Given work, it finds what they would. A budget of time becomes work."""

    def start(self, job):
        if job.leads:
            self.running = 1
            self._queue.put(Ready(late_s=math.inf))
            work = job.work or max(_LEAST_WORK, _WORK_A_SIGNAL * len(job.problem.signals))
            Run(job, Effort.of_work(work), self._queue.put).solve()
            self._queue.put(Ended(0))

    @property
    def started(self):
        return 1


def solved(problem, method="auto", work=30_000, seed=0, with_model=True, objective="delay", **aim):
    """What the solver's one child would report, written up as the solver would."""
    problem = Problem.model_validate(problem)
    aim = Aim(**aim) if method == "auto" and objective == "delay" and problem.has_volumes else None
    cycles_s = advisable_cycles(problem) if aim and aim.retime else usable_cycles(problem)
    tally = Tally(problem, cycles_s, method, aim)
    if problem.arterials:
        job = Job(problem, cycles_s, method, seed, None, work, aim, number=0 if with_model else 1)
        Run(job, Effort.of_work(work), tally.add).solve()
    return tally.plan()


@lru_cache(maxsize=64)
def _remembered(text, objective, band_share):
    problem = Problem.model_validate_json(text)
    return solved(problem, work=15_000, with_model=False, objective=objective, band_share=band_share)


async def quick_solver(problem, request, child=None):
    """For the daemon under a virtual clock, where solving takes its whole budget but no real time.

    With `child`, an executor, the work and its garbage stay out of this process, as they do in the real daemon.
    """
    await asyncio.sleep(request.budget_s)
    question = problem.model_dump_json(), request.objective, request.band_share
    return child.submit(_remembered, *question).result() if child else _remembered(*question)
