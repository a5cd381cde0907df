"""A computer that is slow to start the solver, or too slow to search."""

import asyncio
import itertools
import sys
import time
from types import SimpleNamespace

import pytest

from greenband.cli.planning import solve as command
from greenband.control.policy.events import Solve
from greenband.control.searches import Searches
from greenband.optimizer import solver
from greenband.optimizer.effort import Effort
from greenband.optimizer.job import Job, Modelled
from greenband.optimizer.solver import NO_TIME, Request, solve
from greenband.optimizer.worker import Run
from greenband.site.model import Control, Solver
from greenband.synchro.importer import import_utdf
from greenband.timing.bands import as_timed
from greenband.timing.plan import make_plan
from support.networks import demo, grid, network, problem_of, signal, street
from support.outside import ROOT
from support.solving import solved

DEMO = problem_of(demo())
COUNTED = import_utdf(ROOT / "config" / "demo-am.csv").problems[0]
PAIR = problem_of(network([signal("A"), signal("B")], [street("Main", "AB", [240])]))
NOTHING_BETTER = "Nothing better than the present timing was found."


def worker(patch):
    code = f"import signal, time\nfrom greenband.optimizer import worker\n{patch}\nworker.main()"
    return [sys.executable, "-c", code]


def test_a_start_that_outlasts_the_budget_leaves_three_step_its_turn():
    an_hour_late = """
real, loaded = time.monotonic, []
time.monotonic = lambda: real() + 3600 * len(loaded)
worker.load_libraries = loaded.append
until = worker.Effort.until
worker.Effort.until = lambda deadline_s: until(deadline_s, time.monotonic)
"""
    plan = solve(PAIR, Request(budget_s=600, cores=1), worker=worker(an_hour_late))
    assert (plan.model_score, plan.fault) == (pytest.approx(38, abs=0.5), None)


def test_the_parent_waits_for_a_child_that_started_late(monkeypatch):
    monkeypatch.setattr(solver, "_LONGEST_START_S", 600)
    late = "worker.Ready.__init__ = lambda ready, late_s: vars(ready).update(late_s=600)\n"
    late += "worker.Effort.until = lambda deadline_s: worker.Effort.of_work(20_000); time.sleep(0.3)"
    plan = solve(DEMO, Request(budget_s=0.001, cores=1), worker=worker(late))
    assert plan.score > plan.score_before
    assert plan.fault is None


@pytest.mark.long
@pytest.mark.parametrize("problem", [DEMO, COUNTED], ids=["bands", "delay"])
def test_no_library_is_loaded_once_the_search_has_begun(problem):
    watch = """
import sys
solve = worker.Run.solve
def watched(run):
    before = set(sys.modules)
    solve(run)
    assert not (late := {name for name in sys.modules.keys() - before if name.startswith(("pyomo", "numpy"))}), late
worker.Run.solve = watched
"""
    assert solve(problem, Request(work=0.1), worker=worker(watch)).fault is None


@pytest.mark.parametrize(("rows", "modelled"), [(8, True), (9, False)])
def test_three_step_is_skipped_only_beyond_40_signals(rows, modelled):
    problem, reports, ticks = problem_of(grid(rows, 5)), [], itertools.count()
    job = Job(problem, [problem.cycle_s], "auto", 0, 0.05, None)
    Run(job, Effort.until(0.05, lambda: next(ticks) / 1000), reports.append).solve()
    assert any(isinstance(report, Modelled) for report in reports) == modelled


@pytest.mark.parametrize(
    ("patch", "longest_start_s", "fault"),
    [
        ("signal.pause()", 0.01, f"{NO_TIME}: the solver had still not started"),
        ("worker.Run.solve = lambda run: signal.pause()", 600, f"{NO_TIME} to find a plan"),
    ],
    ids=["in start-up", "in the search"],
)
def test_a_hang_is_ended_and_is_not_taken_for_a_search(patch, longest_start_s, fault, monkeypatch):
    monkeypatch.setattr(solver, "_LONGEST_START_S", longest_start_s)
    plan = solve(DEMO, Request(budget_s=0.01, cores=1), worker=worker(patch))
    assert plan.timing() == as_timed(DEMO)
    assert plan.fault.startswith(fault)
    assert NOTHING_BETTER not in plan.notes


@pytest.mark.parametrize("problem", [DEMO, COUNTED], ids=["bands", "delay"])
def test_a_search_that_had_no_time_says_so(problem):
    spent = "worker.Effort.until = lambda deadline_s: worker.Effort.of_work(0)"
    plan = solve(problem, Request(budget_s=600, cores=1), worker=worker(spent))
    assert plan.fault == f"{NO_TIME}: its budget is too short for this network on this computer."
    assert NOTHING_BETTER not in plan.notes


def test_a_full_search_that_finds_nothing_better_is_no_fault():
    data = PAIR.model_dump(mode="json")
    for each, planned in zip(data["signals"], solved(PAIR).signals, strict=True):
        each["offset_s"] = planned.offset_s
    plan = solve(problem_of(data), Request(budget_s=600, cores=1))
    assert plan.fault is None
    assert NOTHING_BETTER in plan.notes


def test_each_group_keeps_a_share_when_reading_the_file_took_the_whole_budget(monkeypatch, tmp_path):
    budgets_s = []
    monkeypatch.setattr(solver, "solve", lambda _problem, request, _watcher: budgets_s.append(request.budget_s))
    command._solve_all(tmp_path, [DEMO, PAIR], Request(budget_s=12), time.monotonic() - 60)
    assert budgets_s == pytest.approx([1.2, 6])


def test_the_daemon_tries_again_soon_then_less_often_and_forgets_the_fault_once_it_has_had_time():
    now_s, solved_at_s = 0, []
    clock = SimpleNamespace(monotonic_s=lambda: now_s, rate=1)
    site = SimpleNamespace(solver=Solver(), control=Control())
    hurried = solved(DEMO, work=3000, with_model=False).model_copy(update={"fault": f"{NO_TIME}."})

    async def slow_solver(problem, _request):
        solved_at_s.append(now_s)
        return hurried if len(solved_at_s) < 6 else make_plan(problem, as_timed(problem), "auto")

    async def follow():
        nonlocal now_s
        searches = Searches(site, slow_solver, clock, asyncio.Event())
        while now_s < 1200:
            searches.follow([Solve("group", "basis", DEMO, refresh=True)])
            for _ in range(5):
                await asyncio.sleep(0)
            now_s += 10
        return searches.solutions["basis"].plan

    plan = asyncio.run(follow())
    assert solved_at_s == [0, 30, 90, 210, 450, 750]
    assert (plan.score, plan.fault) == (hurried.score, None)
