"""Solving in the test's own process, with a bound on work, so that results repeat and no time is measured."""

import asyncio
from functools import lru_cache

from greenband.optimizer.effort import Effort
from greenband.optimizer.job import Job
from greenband.optimizer.methods import Run
from greenband.optimizer.tally import Tally
from greenband.timing.cycles import usable_cycles
from greenband.timing.plan import BAND_SHARE
from greenband.timing.problem import Problem


def solved(problem, method="auto", work=100_000, seed=0, with_model=True, band_share=BAND_SHARE):
    """What the solver's one child would report, written up as the solver would."""
    problem = Problem.model_validate(problem)
    cycles_s = usable_cycles(problem)
    band_share = band_share if method == "auto" and problem.has_volumes else None
    tally = Tally(problem, cycles_s[0], method, band_share)
    if problem.arterials:
        Run(
            Job(problem, cycles_s, method, seed, with_model, None, work, band_share), Effort.of_work(work), tally.add
        ).solve()
    return tally.plan()


@lru_cache(maxsize=64)
def _remembered(text, band_share):
    return solved(Problem.model_validate_json(text), work=15_000, with_model=False, band_share=band_share)


async def quick_solver(problem, request, child=None):
    """For the daemon under a virtual clock, where solving takes its whole budget but no real time.

    With `child`, an executor, the work and its garbage stay out of this process, as they do in the real daemon.
    """
    await asyncio.sleep(request.budget_s)
    question = problem.model_dump_json(), request.band_share if request.objective == "delay" else None
    return child.submit(_remembered, *question).result() if child else _remembered(*question)
