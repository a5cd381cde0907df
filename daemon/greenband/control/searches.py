"""Solving in the background, one problem at a time, and remembering the answers."""

import asyncio
import threading
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from greenband.control.clock import Clock
from greenband.control.policy.proposal import Solution
from greenband.control.tasks import Tasks
from greenband.optimizer.solver import Request, solve
from greenband.site.model import Site
from greenband.timing.merit import merit
from greenband.timing.plan import Plan
from greenband.timing.problem import Problem

Solver = Callable[[Problem, Request], Awaitable[Plan]]

_RETRY_S = 300  # after the solver has failed
_HUNG_S = 120  # past its budget
_SPARE_ANSWERS = 8  # kept for periods that come round again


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


class Planner:
    def __init__(self, site: Site, solver: Solver, clock: Clock, wake: asyncio.Event) -> None:
        self._site, self._solver, self._clock, self._wake = site, solver, clock, wake
        self.tasks = Tasks(clock, wake)
        self._answers: OrderedDict[str, _Answer] = OrderedDict()
        self._solving: dict[str, asyncio.Task[None]] = {}
        self._wanted: set[str] = set()
        self._turn = asyncio.Lock()
        self._solves = 0
        self.fault: str | None = None  # of the latest solve

    def solution(self, basis: str) -> Solution | None:
        self._wanted.add(basis)
        if answer := self._answers.get(basis):
            self._answers.move_to_end(basis)
        return answer.solution if answer else None

    def is_due(self, basis: str) -> bool:
        return basis in self._answers and self._answers[basis].due_s <= self._clock.monotonic_s()

    def solve(self, basis: str, problem: Problem) -> None:
        if basis not in self._solving:
            limit_s = (len(self._solving) + 1) * (self._site.solver.budget_s + _HUNG_S) * self._clock.rate
            task = self._solving[basis] = self.tasks.start(self._solve(basis, problem), limit_s)
            task.add_done_callback(lambda _: self._solving.pop(basis))

    def end_pass(self) -> None:
        """Give up on problems that nobody asked about in this pass, and forget the oldest answers."""
        for basis in self._solving.keys() - self._wanted:
            self._solving[basis].cancel()
        while len(self._answers) > len(self._wanted) + _SPARE_ANSWERS:
            self._answers.popitem(last=False)
        self._wanted.clear()

    async def _solve(self, basis: str, problem: Problem) -> None:
        settings = self._site.solver
        async with self._turn:
            self._solves += 1
            request = Request(
                settings.method,
                settings.budget_s,
                seed=self._solves,
                cores=settings.cores,
                objective=settings.objective,
                band_share=settings.band_share,
            )
            plan = await self._solver(problem, request)
        self.fault = plan.fault
        due_s = self._clock.monotonic_s() + (_RETRY_S if plan.fault else self._site.control.refresh_s)
        if old := self._answers.get(basis):
            plan = max(plan, old.solution.plan, key=lambda each: self._rank(problem, each))
        self._answers[basis] = _Answer(Solution(plan), due_s)
        self._wake.set()

    def _rank(self, problem: Problem, plan: Plan) -> tuple[float, ...]:
        found = merit(problem, plan.timing())
        by_delay = self._site.solver.objective == "delay"
        return (found.minimums_s, -plan.traffic.delay_veh_h) if plan.traffic and by_delay else found[:3]
