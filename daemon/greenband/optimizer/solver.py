"""Solving under a hard budget. Whatever the children do, the answer is legal and no worse than the field's."""

import contextlib
import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from queue import Empty, SimpleQueue

from greenband.optimizer.job import Aim, Annealed, Job, Ready, Report
from greenband.optimizer.tally import Tally
from greenband.timing.cycles import advisable_cycles, usable_cycles
from greenband.timing.plan import Method, Objective, Plan
from greenband.timing.problem import Problem

NO_TIME = "The search had no time"  # how the fault of such a plan begins

_START_SHARE = 0.1  # of the budget: the most that starting the children may use up. The rest of their start is extra
_LONGEST_START_S = 10.0  # or the budget, if that is longer
_GRACE_S = 0.15  # past the budget, before a child is killed
_WIND_DOWN = 12  # times the cost of ranking one timing: what a child needs to hand in its last
_WRITE_UP = 15  # likewise: what the last forecasts need, where there are volumes
_PRUNING_S_A_SIGNAL = 0.2  # what checking the worth of each change may need
_LOOK_UP_S = 0.1
_WORK_A_UNIT = 100_000

WORKER = (sys.executable, "-P", "-m", "greenband.optimizer.worker")


@dataclass(frozen=True)
class Request:
    method: Method = "auto"
    budget_s: float = 10.0
    work: float | None = None  # replaces the budget, and uses one core, so that a seed always gives the same plan
    seed: int = 0
    cores: int | None = None
    objective: Objective = "delay"  # of `auto`, where volumes are known
    band_share: float | None = None  # of the best score: the most that is traded for less delay
    retime: bool = False  # choose the cycle and the splits too. Only where delay is the objective


def solve(
    problem: Problem,
    request: Request,
    keep_going: Callable[[float], bool] = lambda _score: True,
    worker: Sequence[str] = WORKER,
) -> Plan:
    """The best plan found. `keep_going` is told the best score several times a second, and may stop the search.

    Raises CycleError if no cycle in the problem's range can be run.
    """
    started_s = time.monotonic()
    cuts_delay = request.method == "auto" and request.objective == "delay" and problem.has_volumes
    aim = Aim(request.band_share, request.retime) if cuts_delay else None
    cycles_s = advisable_cycles(problem) if aim and aim.retime else usable_cycles(problem)
    tally = Tally(problem, cycles_s, request.method, aim)
    if not problem.arterials:
        return tally.plan()
    ranking_s = tally.ranking_s
    writing_s = _WRITE_UP * ranking_s * problem.has_volumes
    pruning_s = _pruning_s(problem, request.budget_s) if aim else 0
    finish_s = math.inf if request.work else started_s + request.budget_s - min(writing_s, request.budget_s / 4)
    deadline_s = finish_s - pruning_s
    hand_in_s = None if request.work else deadline_s - min(_WIND_DOWN * ranking_s, request.budget_s / 3)
    work = request.work and request.work * _WORK_A_UNIT
    ready_by_s = time.monotonic() + _START_SHARE * request.budget_s

    with closing(Children(worker)) as children:
        try:
            cores = _cores(request)
            for index in range(cores):
                seed = request.seed * 1000 + index
                job = Job(problem, cycles_s, request.method, seed, hand_in_s, work, aim, index, cores, ready_by_s)
                children.start(job)
        except OSError as error:
            tally.fail(f"The solver could not be started: {error.strerror}.")
        tally.prepare()
        _gather(children, tally, request, deadline_s + _GRACE_S - ranking_s, keep_going, cuts_delay)
    return tally.plan(max(finish_s, time.monotonic() + pruning_s))


def _pruning_s(problem: Problem, budget_s: float) -> float:
    """The time kept for checking each change's worth: a second at most, and half of any budget beyond the usual."""
    affordable_s = min(budget_s / 4, 1.0) + max(budget_s - Request.budget_s, 0) / 2
    return min(affordable_s, _PRUNING_S_A_SIGNAL * len(problem.signals))


@dataclass(frozen=True)
class Ended:
    status: int  # negative for a signal


class Children:
    def __init__(self, command: Sequence[str]) -> None:
        self._command = command
        self._queue: SimpleQueue[Ready | Report | Ended] = SimpleQueue()
        self._started: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self.running = 0

    @property
    def started(self) -> int:
        return len(self._started)

    def start(self, job: Job) -> None:
        # In a session of its own, a child is spared the Ctrl-C that is meant for us.
        process = subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # numpy would start a thread for each core, in each child
        )
        thread = threading.Thread(target=self._converse, args=(process, job), daemon=True)
        self._started.append((process, thread))
        self.running += 1
        thread.start()

    def next(self, timeout_s: float) -> Ready | Report | Ended | None:
        try:
            message = self._queue.get(timeout=max(timeout_s, 0))
        except Empty:
            return None
        self.running -= isinstance(message, Ended)
        return message

    def close(self) -> None:
        for process, _ in self._started:
            process.kill()
        for _, thread in self._started:
            thread.join()

    def _converse(self, process: subprocess.Popen[bytes], job: Job) -> None:
        assert process.stdin and process.stdout
        # A child that dies can leave any scrap of a pickle behind, and unpickling that can raise anything.
        with contextlib.suppress(Exception), process.stdout:
            with process.stdin:
                pickle.dump(job, process.stdin)
            while True:
                self._queue.put(pickle.load(process.stdout))
        self._queue.put(Ended(process.wait()))


def _gather(
    children: Children,
    tally: Tally,
    request: Request,
    deadline_s: float,
    keep_going: Callable[[float], bool],
    cuts_delay: bool,
) -> None:
    """Take the children's reports until they end or must be stopped."""
    longest_start_s = max(_LONGEST_START_S, request.budget_s)
    started_by_s = time.monotonic() + longest_start_s
    ready, late_s = 0, 0.0
    while children.running:
        starting = ready < children.started
        left_s = max(deadline_s + late_s, started_by_s if starting else 0) - time.monotonic()
        if left_s <= 0:
            if tally.has_plans:
                tally.fail("The solver was still busy when the budget ended, and was stopped.")
            elif ready:
                tally.fail(f"{NO_TIME} to find a plan before the budget ended, and was stopped.")
            else:
                tally.fail(f"{NO_TIME}: the solver had still not started after {longest_start_s:.0f} s.")
            return
        if not keep_going(tally.score):
            tally.note("The search was interrupted; this is the best plan found by then.")
            return
        message = children.next(min(left_s, _LOOK_UP_S))
        if isinstance(message, Ready):
            ready, late_s = ready + 1, max(late_s, message.late_s)
        elif isinstance(message, Ended):
            if message.status:
                tally.fail(f"The solver crashed (status {message.status}).")
        elif message:
            tally.add(message)
            if isinstance(message, Annealed) and message.outcome == "optimal" and not cuts_delay:
                return
    if not (request.work or tally.searched):
        tally.fail(f"{NO_TIME}: its budget is too short for this network on this computer.")


def allowed_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _cores(request: Request) -> int:
    if request.work or request.method != "auto":
        return 1
    allowed = allowed_cores()
    return min(allowed, request.cores or allowed)
