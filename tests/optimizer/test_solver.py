"""The solver with its real child processes, and with children that misbehave."""

import sys

import pytest

from greenband.optimizer.solver import Request, solve
from greenband.timing.bands import as_timed
from support.networks import demo, grid, network, problem_of, signal, street
from support.solving import solved

DEMO = problem_of(demo())
A_LONG_TIME = Request(budget_s=3600)


def child(code):
    return [sys.executable, "-c", code]


def patched_worker(patch):
    return child(f"from greenband.optimizer import worker\n{patch}\nworker.main()")


@pytest.mark.long
def test_a_seed_and_a_bound_on_work_give_the_same_plan_again():
    problem = problem_of(grid(4, 4))
    first, again, other = (solve(problem, Request(work=0.3, seed=seed)) for seed in (1, 1, 2))
    assert first.signals == again.signals != other.signals
    assert [stage.moves for stage in first.stages] == [stage.moves for stage in again.stages]


def test_the_stages_account_for_the_whole_gain():
    plan = solve(DEMO, Request(work=1))
    assert [stage.name for stage in plan.stages] == ["model", "step 1: m", "step 2: n", "step 3: delta", "annealing"]
    assert sum(stage.added or 0 for stage in plan.stages) == pytest.approx(plan.score - plan.score_before, abs=0.02)
    assert plan.fault is None


def test_it_stops_when_no_plan_can_do_better():
    plan = solve(problem_of(network([signal("A"), signal("B")], [street("Main", "AB", [300])])), A_LONG_TIME)
    assert (plan.score, plan.optimal) == (50, True)


def test_it_stops_when_independent_runs_agree():
    plan = solve(problem_of(network([signal("A"), signal("B")], [street("Main", "AB", [240])])), A_LONG_TIME)
    assert (plan.score, plan.optimal, plan.stages[-1].outcome) == (38, False, "converged")


@pytest.mark.long
def test_it_starts_from_the_plan_in_force():
    data = grid(5, 5)
    good = solved(data, work=100_000, with_model=False)
    for each, planned in zip(data["signals"], good.signals, strict=True):
        each |= {"offset_s": planned.offset_s, "rings": planned.rings}
    assert solved(data, work=3000, with_model=False).score >= good.score > solved(grid(5, 5), work=3000).score


@pytest.mark.parametrize(
    ("worker", "budget_s", "fault"),
    [
        (child("import os; os.abort()"), 3600, "The solver crashed (status -6)."),
        (child("import sys; sys.stdout.write('scrap'); sys.exit(3)"), 3600, "The solver crashed (status 3)."),
        (["/no/such/python"], 3600, "The solver could not be started"),
        (patched_worker("worker.Run.solve = lambda self: 1 / 0"), 3600, "The solver failed: ZeroDivisionError"),
    ],
    ids=["abort", "scrap", "missing", "exception"],
)
def test_a_solver_that_fails_leaves_the_timing_in_the_field(worker, budget_s, fault):
    plan = solve(DEMO, Request(budget_s=budget_s), worker=worker)
    assert plan.timing() == as_timed(DEMO)
    assert plan.fault.startswith(fault)


def test_what_was_found_before_glpk_aborts_is_kept():
    abort = "import swiglpk; worker.Run._anneal = lambda self: swiglpk.glp_add_rows(swiglpk.glp_create_prob(), -1)"
    plan = solve(DEMO, Request(work=5), worker=patched_worker(abort))
    assert plan.fault == "The solver crashed (status -6)."
    assert plan.score > 0.95 * plan.model_score


def test_an_illegal_plan_from_a_child_is_discarded():
    cheat = """
def cheat(run):
    timing = run._search(90).best
    timing.settings["H2"] = timing.settings["H2"]._replace(offset_s=31.5)
    run._found(90, timing)
worker.Run.solve = cheat
"""
    plan = solve(DEMO, Request(work=1), worker=patched_worker(cheat))
    assert plan.timing() == as_timed(DEMO)
    assert "not a whole second" in plan.fault


def test_an_interrupted_search_keeps_the_best_so_far():
    problem = problem_of(grid(6, 6))
    plan = solve(problem, A_LONG_TIME, keep_going=lambda score: score < 100)
    assert plan.score >= 100
    assert "interrupted" in plan.notes[-1]
    assert plan.fault is None
