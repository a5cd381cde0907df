"""Solving in the background, one problem at a time, and remembering the answers."""

import asyncio
import threading
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from greenband.control.clock import Clock
from greenband.control.policy.groups.proposal import Solution
from greenband.control.policy.orders import Solve
from greenband.control.tasks import Tasks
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
    settings = site.solver
    return Request(
        settings.method,
        settings.budget_s,
        seed=seed,
        cores=settings.cores,
        objective=settings.objective,
        band_share=settings.band_share,
    )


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


class Searches:
    def __init__(self, site: Site, solver: Solver, clock: Clock, wake: asyncio.Event) -> None:
        self._site, self._solver, self._clock, self._wake = site, solver, clock, wake
        self.tasks = Tasks(clock, wake)
        self._answers: OrderedDict[str, _Answer] = OrderedDict()
        self._solving: dict[str, asyncio.Task[None]] = {}
        self._turn = asyncio.Lock()
        self._solves = 0
        self.fault: str | None = None  # of the latest solve

    @property
    def solutions(self) -> dict[str, Solution]:
        return {basis: answer.solution for basis, answer in self._answers.items()}

    def follow(self, orders: Sequence[Solve]) -> None:
        """Start what a look asked for, give up what it did not, and forget the oldest answers."""
        for basis in self._solving.keys() - {order.basis for order in orders}:
            self._solving[basis].cancel()
        for order in orders:
            if answer := self._answers.get(order.basis):
                self._answers.move_to_end(order.basis)
            if answer is None or (order.again and answer.due_s <= self._clock.monotonic_s()):
                self._start(order.basis, order.problem)
        while len(self._answers) > len(orders) + _SPARE_ANSWERS:
            self._answers.popitem(last=False)

    def _start(self, basis: str, problem: Problem) -> None:
        if basis not in self._solving:
            limit_s = (len(self._solving) + 1) * (self._site.solver.budget_s + _HUNG_S) * self._clock.rate
            task = self._solving[basis] = self.tasks.start(self._solve(basis, problem), limit_s)
            task.add_done_callback(lambda _: self._solving.pop(basis))

    async def _solve(self, basis: str, problem: Problem) -> None:
        async with self._turn:
            self._solves += 1
            plan = await self._solver(problem, request_for(self._site, seed=self._solves))
        self.fault = plan.fault
        old = self._answers.get(basis)
        wait_s, retry_s = _RETRY_S if plan.fault else self._site.control.refresh_s, float(_FIRST_RETRY_S)
        if plan.fault and plan.fault.startswith(NO_TIME):
            wait_s = old.retry_s if old else _FIRST_RETRY_S
            retry_s = min(2 * wait_s, _RETRY_S)
        if old:
            best = max(plan, old.solution.plan, key=lambda each: self._rank(problem, each))
            plan = best.model_copy(update={"fault": None}) if best.fault and not plan.fault else best
        self._answers[basis] = _Answer(Solution(plan), self._clock.monotonic_s() + wait_s, retry_s)
        self._wake.set()

    def _rank(self, problem: Problem, plan: Plan) -> tuple[float, ...]:
        found = merit(problem, plan.timing())
        by_delay = self._site.solver.objective == "delay"
        return (found.minimums_s, -plan.traffic.delay_veh_h) if plan.traffic and by_delay else found[:3]
