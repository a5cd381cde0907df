"""Solving in the background, one problem at a time, and remembering the answers."""

import asyncio
import threading
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from greenband.control.clock import Clock, Tasks
from greenband.control.policy.events import Solve
from greenband.control.policy.proposal import Solution
from greenband.optimizer.solver import NO_TIME, Request, solve
from greenband.site.model import Site
from greenband.timing.merit import merit
from greenband.timing.plan import Plan
from greenband.timing.problem import Problem

Solver = Callable[[Problem, Request], Awaitable[Plan]]

_RETRY_S = 300  # after the solver has failed
_FIRST_RETRY_S = 30  # after a search that had no time. It doubles with each in a row, up to the above
_HUNG_S = 120  # past its budget
_SPARE_ANSWERS = 8  # kept for periods that come round again


def request_for(site: Site, seed: int) -> Request:
    return Request(seed=seed, **dict(site.solver))


async def solve_in_thread(problem: Problem, request: Request) -> Plan:
    """The thread only waits for the solver's child processes, and kills them if this is cancelled."""
    cancelled = threading.Event()
    try:
        return await asyncio.to_thread(solve, problem, request, lambda _score: not cancelled.is_set())
    finally:
        cancelled.set()


@dataclass(frozen=True)
class _Answer:
    solution: Solution
    due_s: float  # monotonic: when to try for a better one
    retry_s: float  # how long to wait if the next search has no time
    fault: str | None  # of the latest search


class Searches:
    def __init__(self, site: Site, solver: Solver, clock: Clock, wake: asyncio.Event) -> None:
        self.site = site  # a reload replaces it. The answers stay, since each is kept under all that bears on it
        self._solver, self._clock, self._wake = solver, clock, wake
        self.tasks = Tasks(clock, wake)
        self._answers: OrderedDict[str, _Answer] = OrderedDict()
        self._solving: dict[str, asyncio.Task[None]] = {}
        self._turn = asyncio.Lock()
        self._solves = 0
        self._wanted: Sequence[Solve] = ()

    @property
    def solutions(self) -> dict[str, Solution]:
        return {inputs: answer.solution for inputs, answer in self._answers.items()}

    @property
    def faults(self) -> list[tuple[str, str]]:
        """Each group whose latest search for this period or the next has failed, and how."""
        answers = ((job.group, self._answers.get(job.inputs)) for job in self._wanted)
        return [(group, answer.fault) for group, answer in answers if answer and answer.fault]

    def follow(self, jobs: Sequence[Solve]) -> None:
        """Start what a step asked for, give up what it did not, and forget the oldest answers."""
        self._wanted = jobs
        for inputs in self._solving.keys() - {job.inputs for job in jobs}:
            self._solving[inputs].cancel()
        for job in jobs:
            if answer := self._answers.get(job.inputs):
                self._answers.move_to_end(job.inputs)
            if answer is None or ((job.refresh or answer.fault) and answer.due_s <= self._clock.monotonic_s()):
                self._start(job.inputs, job.problem)
        while len(self._answers) > len(jobs) + _SPARE_ANSWERS:
            self._answers.popitem(last=False)

    def _start(self, inputs: str, problem: Problem) -> None:
        if inputs not in self._solving:
            limit_s = (len(self._solving) + 1) * (self.site.solver.budget_s + _HUNG_S) * self._clock.rate
            task = self._solving[inputs] = self.tasks.start(self._solve(inputs, problem), limit_s)
            task.add_done_callback(lambda _: self._solving.pop(inputs))

    async def _solve(self, inputs: str, problem: Problem) -> None:
        async with self._turn:
            self._solves += 1
            plan = await self._solver(problem, request_for(self.site, seed=self._solves))
        old, fault = self._answers.get(inputs), plan.fault
        wait_s, retry_s = _RETRY_S if plan.fault else self.site.control.refresh_s, float(_FIRST_RETRY_S)
        if plan.fault and plan.fault.startswith(NO_TIME):
            wait_s = old.retry_s if old else _FIRST_RETRY_S
            retry_s = min(2 * wait_s, _RETRY_S)
        if old:
            best = max(plan, old.solution.plan, key=lambda each: self._rank(problem, each))
            plan = best.model_copy(update={"fault": None}) if best.fault and not plan.fault else best
        self._answers[inputs] = _Answer(Solution(plan), self._clock.monotonic_s() + wait_s, retry_s, fault)
        self._wake.set()

    def _rank(self, problem: Problem, plan: Plan) -> tuple[float, ...]:
        found = merit(problem, plan.timing())
        by_delay = self.site.solver.objective == "delay"
        return (found.minimums_s, -plan.traffic.delay_veh_h) if plan.traffic and by_delay else found[:3]
