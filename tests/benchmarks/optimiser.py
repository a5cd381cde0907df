"""The optimiser, through the same `solve` that the command and the daemon call."""

import json
import os
import subprocess
import sys
import tempfile
from itertools import chain
from pathlib import Path
from statistics import mean

from pyomo.contrib.appsi.solvers import Highs
from pyomo.environ import Binary, Constraint, Var

from benchmarks.data import needs_utdf, utdf_file
from benchmarks.tables import table, target
from greenband.optimizer.milp import model as maxband
from greenband.optimizer.solver import Request, solve
from greenband.synchro.importer import import_utdf
from greenband.timing.bands import measure, score
from support.networks import grid, problem_of

SEEDS = range(int(os.environ.get("SEEDS", "3")))
LONGER = 5
PEER_S = 30
EXACT_S = 60
PAPER_METHODS = ("simultaneous", "two-step", "three-step")
PAPER_SHAPES = ((1, 11), (2, 4), (3, 3), (2, 6), (3, 4), (3, 5))
IMPORTED = ("sedona", "apache-trail", "grand-ave", "bullhead", "i10-interchanges", "us60-half-cycles", "tempe")


def made_up(rows, columns, one_way=0.0):
    return problem_of(grid(rows, columns, seed=100 * rows + columns, one_way=one_way) | {"name": f"{rows} x {columns}"})


def with_cpu_s(function, *arguments):
    """The result, and the processor time that it took here and in child processes."""
    before_s = sum(os.times()[:4])
    result = function(*arguments)
    return result, sum(os.times()[:4]) - before_s


def against_longer_search(shapes, work, mean_target, worst_target):
    """Bounded by work and not by time, so that the scores are the same on any machine."""

    def rows():
        for problem in (made_up(*shape) for shape in shapes):
            runs = [with_cpu_s(solve, problem, Request(work=work, seed=seed)) for seed in SEEDS]
            scores = [plan.score for plan, _ in runs]
            best = max(*scores, solve(problem, Request(work=LONGER * work, seed=len(SEEDS))).score)
            shares = [100 * each / best for each in scores]
            yield problem.name, len(problem.signals), best, mean(shares), min(shares), max(s for _, s in runs)

    headings = ("Grid", "Signals", "Best found", "Mean %", "Worst %", "Most CPU s")
    found = table(f"auto with --work {work}, {len(SEEDS)} seeds, against {LONGER} times the work", headings, rows())
    target(f"--work {work}, mean %", mean(row[3] for row in found), least=mean_target)
    target(f"--work {work}, worst run %", min(row[4] for row in found), least=worst_target)


def small():
    against_longer_search(((1, 8), (1, 14), (3, 3), (3, 5), (4, 6)), 10, 99, 97)


def large():
    against_longer_search(((7, 7), (14, 14)), 25, 97, 94)


def highs_with_dropping(problem):
    """The product's own Pyomo model, with a binary for each band that frees it from the greens, given to HiGHS."""
    bounded, cycle_s = maxband._bounded, problem.cycle_s
    # A dropped band may wait out the whole cycle, and the bounds on m and n must allow for that.
    maxband._bounded = lambda family, least, most: bounded(family, least, cycle_s if family.name == "wait" else most)
    try:
        built = maxband.Maxband(problem)
    finally:
        maxband._bounded = bounded
    model, routes = built.pyomo, problem.routes()
    model.kept = Var(model.band.index_set(), domain=Binary)
    owners = [number for number, route in enumerate(routes, start=1) for _ in route.signals]
    model.inside_green.deactivate()
    shortest_s = [
        min(min_green(problem, s, p) for s, p in zip(r.signals, r.direction.phases, strict=True)) for r in routes
    ]
    model.only_if_kept = Constraint(
        model.band.index_set(), rule=lambda m, b: m.band[b] <= shortest_s[b - 1] * m.kept[b]
    )

    def inside_unless_dropped(m, stop):
        row = m.inside_green[stop]
        return row.body <= row.upper + (cycle_s - shortest_s[owners[stop - 1] - 1]) * (1 - m.kept[owners[stop - 1]])

    model.inside_unless_dropped = Constraint(model.inside_green.index_set(), rule=inside_unless_dropped)
    solver = Highs()
    solver.config.time_limit, solver.config.load_solution = PEER_S, False
    results = solver.solve(model)
    if results.best_feasible_objective is None:
        return 0.0, 0.0
    results.solution_loader.load_vars()
    return results.best_feasible_objective, score(problem, measure(problem, built.timing()))


def min_green(problem, signal_id, movement):
    (phase,) = (signal.phases[number] for signal in problem.signals if signal.id == signal_id for number in movement)
    return phase.split_s - phase.clearance_s


def peer():
    def rows():
        for problem in (made_up(5, 5), made_up(7, 7), made_up(8, 8, one_way=0.5)):
            runs = [with_cpu_s(solve, problem, Request(work=5, seed=seed)) for seed in SEEDS]
            highs, highs_s = with_cpu_s(highs_with_dropping, problem)
            yield problem.name, min(plan.score for plan, _ in runs), max(s for _, s in runs), *highs, highs_s

    headings = ("Grid", "auto, worst", "CPU s", "HiGHS, objective", "HiGHS, whole seconds", "CPU s")
    found = table(f"auto with --work 5 against HiGHS in {PEER_S} s", headings, rows())
    target("least lead over HiGHS, s", min(row[1] - max(row[3:5]) for row in found), least=0)


def paper():
    """Networks of the paper's sizes. Each method is judged by the optimum that `simultaneous` proves."""

    def rows():
        for problem in (made_up(*shape) for shape in PAPER_SHAPES):
            runs = [with_cpu_s(solve, problem, Request(method, EXACT_S)) for method in PAPER_METHODS]
            exact = runs[0][0]
            if not exact.optimal:
                print(f"| {problem.name} | No optimum was proved |")
                continue
            cells = [(100 * (plan.model_score or 0) / exact.model_score, s, iterations(plan)) for plan, s in runs]
            yield problem.name, exact.model_score, *chain(*cells)

    columns = [f"{method} {unit}" for method in PAPER_METHODS for unit in ("%", "CPU s", "iterations")]
    found = table("The paper's methods", ("Grid", "Optimum", *columns), rows())
    target("two-step, mean %", mean(row[5] for row in found), least=99)
    target("three-step, mean %", mean(row[8] for row in found), least=96)


def iterations(plan):
    return sum(stage.iterations or 0 for stage in plan.stages)


def as_two_way(problem):
    """As MAXBAND 86 had it: a one-way street must also carry a band, worth nothing, against its traffic."""
    data = problem.model_dump(mode="json")
    for arterial in data["arterials"]:
        if arterial["inbound"] is None:
            there = arterial["outbound"]
            arterial["inbound"] = {key: there[key][::-1] for key in ("phases", "distances_m", "speeds_kmh")} | {
                "weight": 0
            }
    return problem_of(data)


def one_way():
    def rows():
        for problem in (made_up(3, 4, one_way=0.5), made_up(3, 5, one_way=0.5)):
            for method in PAPER_METHODS:
                wrong, right = (solve(each, Request(method, EXACT_S)) for each in (as_two_way(problem), problem))
                yield problem.name, method, wrong.model_score, iterations(wrong), right.model_score, iterations(right)

    headings = ("Grid", "Method", "As two-way: score", "iterations", "As one-way: score", "iterations")
    table("One-way streets", headings, rows())


@needs_utdf(*IMPORTED)
def directions():
    def rows():
        for name in IMPORTED:
            problem = import_utdf(utdf_file(name)).problems[0]
            plan = solve(problem, Request(budget_s=10 if len(problem.signals) > 50 else 2))
            pairs = [(a.outbound, a.inbound) for a in plan.arterials if a.outbound and a.inbound]
            lost = [
                sum(min(getattr(band, key) for band in pair) < 1 for pair in pairs)
                for key in ("band_before_s", "band_s")
            ]
            yield name, plan.score_before, plan.score, len(pairs), *lost

    headings = ("File", "Score as timed", "Score", "Two-way sections", "With a band under 1 s: as timed", "planned")
    table("Imported streets keep both directions", headings, rows())


_MEASURED = """
import json, resource, sys, time
from pathlib import Path
from greenband.files.problems import read_problem
from greenband.optimizer.solver import Request, solve
problem, budget_s, scores = read_problem(Path(sys.argv[1])), float(sys.argv[2]), {}
started_s = time.monotonic()
plan = solve(problem, Request(budget_s=budget_s), lambda score: scores.setdefault(score, time.monotonic()) > 0)
took_s = time.monotonic() - started_s
first_s = [*scores.values(), started_s + took_s][1] - started_s
print(json.dumps([first_s, took_s, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024, plan.score]))
"""


def scale():
    """Each in a fresh process, so that the peak memory is that of this solve's largest child."""

    def rows():
        for shape, budget_s in (
            ((10, 25), 1),
            ((10, 25), 10),
            ((25, 40), 10),
            ((40, 50), 2),
            ((40, 50), 10),
            ((40, 50), 30),
        ):
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder) / "grid.json").write_text(json.dumps(grid(*shape)))
                printed = subprocess.check_output([sys.executable, "-c", _MEASURED, path, str(budget_s)])
            yield shape[0] * shape[1], budget_s, *json.loads(printed)

    found = table(
        "Growth, on made-up grids", ("Signals", "Budget s", "First plan s", "Took s", "Peak MB", "Score"), rows()
    )
    at_250, at_2000 = (max((row for row in found if row[0] == size), key=lambda row: row[1]) for size in (250, 2000))
    target("solver at 250 signals, MB", at_250[4], most=200)
    target("first plan, 2,000 signals over 250", at_2000[2] / at_250[2], most=10)
    target("memory, 2,000 signals over 250", at_2000[4] / at_250[4], most=10)
    target("overrun s", max(row[3] - row[1] for row in found), most=0.5)
