"""The model, the bridge to GLPK and the paper's methods."""

import json
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.environ import SolverFactory, value

from greenband.files.problems import read_problem
from greenband.optimizer.effort import Effort
from greenband.optimizer.loops import tree_and_loops
from greenband.optimizer.milp import glpk
from greenband.optimizer.milp.model import Maxband
from greenband.optimizer.milp.paper import run_method
from support.networks import grid, network, problem_of, signal, street
from support.outside import referee, shared, shared_names
from support.solving import solved


def run(method, problem):
    return run_method(method, problem, Effort.of_work(1e9), lambda _: None)


def test_the_integers_are_those_of_the_paper_and_a_one_way_street_has_no_m():
    data = grid(3, 4, seed=2)
    model = Maxband(problem_of(data)).pyomo
    lefts = sum(len(each["swappable"]) for each in data["signals"])
    assert (len(model.m), len(model.n), len(model.delta)) == (17, 6, lefts)
    del data["arterials"][0]["inbound"]
    model = Maxband(problem_of(data)).pyomo
    assert (len(model.m), len(model.n), len(model.band)) == (14, 6, 13)


def test_the_loops_of_a_grid_are_its_blocks():
    nodes = [(row, column) for row in range(5) for column in range(6)]
    edges = [(a, b) for a in nodes for b in nodes if (b[0] - a[0], b[1] - a[1]) in ((0, 1), (1, 0))]
    assert [len(loop) for loop in tree_and_loops(nodes, edges)[1]] == [4] * 20


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), max_size=16))
def test_loops_close_and_are_independent_and_enough(edges):
    tree, loops = tree_and_loops(range(8), edges)
    assert len(loops) == len(edges) - sum(branch.step is not None for branch in tree)
    seen = set()
    for loop in loops:
        steps = [edges[index][::sign] for index, sign in loop]
        assert [head for _, head in steps] == [tail for tail, _ in steps[1:] + steps[:1]]
        assert loop[0][0] not in seen
        seen |= {index for index, _ in loop}


@pytest.mark.long
@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_glpk_and_highs_agree_on_the_same_pyomo_model(seed):
    problem = problem_of(grid(2, 3, seed, one_way=0.2))
    model = Maxband(problem).pyomo
    SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 0, "threads": 1})
    assert run("simultaneous", problem).model_score == pytest.approx(value(model.score), abs=1e-3)


def test_each_step_holds_the_six_best_sets_of_the_one_before(monkeypatch):
    calls, solve = [], glpk.Glpk.solve

    def spy(self, whole, fixed, *more):
        calls.append((list(whole), fixed, solve(self, whole, fixed, *more)))
        return calls[-1][2]

    monkeypatch.setattr(glpk.Glpk, "solve", spy)
    problem = problem_of(grid(3, 5, seed=9))
    outcome = run("three-step", problem)
    model = Maxband(problem).pyomo
    with closing(glpk.Glpk(model)) as solver:
        m, n, delta = (solver.columns(family.values()) for family in (model.m, model.n, model.delta))
    first, second, third = ([call for call in calls if call[0] == whole] for whole in (m, n, delta))

    def six_best(step, columns):
        solutions = sorted((s for _, _, search in step for s in search.solutions), key=lambda s: -s.objective)
        assert len(solutions) > 6
        return [{column: round(solution.values[column]) for column in columns} for solution in solutions[:6]]

    assert [fixed for _, fixed, _ in first] == [{}]
    assert [fixed for _, fixed, _ in second] == six_best(first, m)
    assert [fixed for _, fixed, _ in third] == six_best(second, m + n)
    assert outcome.model_score == max(s.objective for _, _, search in third for s in search.solutions)


@pytest.mark.parametrize("method", ["simultaneous", "two-step", "three-step"])
def test_an_infeasible_model_is_reported_and_a_band_is_given_up_instead(method):
    # Greens of 7 s, a quarter of a cycle apart: not even a band of no width fits both ways.
    data = network([signal("A", 12), signal("B", 12)], [street("Main", "AB", [150])])
    plan = solved(data, method)
    assert (plan.model_score, plan.optimal, plan.score) == (None, False, 7)
    assert any("The paper's model is infeasible" in note for note in plan.notes)
    assert [stage.outcome for stage in plan.stages[1:]] == ["infeasible", "converged"]


def test_a_search_cut_short_claims_no_proof():
    plan = solved(grid(5, 5), "simultaneous", work=20_000)
    assert not plan.optimal
    assert plan.stages[1].outcome == "budget spent"
    assert plan.stages[1].nodes > 0
    assert plan.score > plan.score_before


@pytest.mark.long
@pytest.mark.parametrize("name", ["w311", "w317", "w509", "w613", "w813c", "w816b"])
def test_the_methods_reach_the_proven_optimum_or_near_it(name):
    optimum = json.loads(shared("reference-scores.json").read_text())[name]["maxband_optimum"]
    problem = read_problem(shared(f"problems/{name}.json"))
    exact, two, three = (run(method, problem) for method in ("simultaneous", "two-step", "three-step"))
    assert exact.optimal
    assert exact.model_score == pytest.approx(optimum, rel=1e-3)
    for heuristic, share in ((two, 0.99), (three, 0.9)):
        assert share * optimum <= heuristic.model_score <= exact.model_score + 1e-4


@pytest.mark.long
@pytest.mark.parametrize("method", ["auto", "three-step"])
@pytest.mark.parametrize("name", shared_names("problems/*.json"))
def test_the_independent_measurer_accepts_every_plan(name, method):
    path = shared(f"problems/{name}")
    plan, data = solved(read_problem(path), method, work=25_000), json.loads(path.read_text())
    assert referee().faults(data, plan.model_dump(mode="json")) == []
    assert plan.score == pytest.approx(referee().score(data, plan.model_dump(mode="json")), abs=0.01)
    assert plan.score > plan.score_before
