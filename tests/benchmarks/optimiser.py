"""The optimiser, through the same `solve` that the command and the daemon call."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean

from pyomo.contrib.appsi.solvers import Highs
from pyomo.environ import Binary, Constraint, Var

from benchmarks.data import REFERENCES, needs_problems, needs_utdf, utdf_file
from benchmarks.tables import table, target
from greenband.files.problems import read_problem
from greenband.optimizer.milp import model as maxband
from greenband.optimizer.solver import Request, solve
from greenband.synchro.importer import import_utdf
from greenband.timing.bands import measure, score
from support.networks import grid, problem_of
from support.outside import SHARED

SEEDS = range(int(os.environ.get("SEEDS", "3")))
PEER_S = 30
EXACT_S = 60
IMPORTED = ("sedona", "apache-trail", "grand-ave", "bullhead", "i10-interchanges", "us60-half-cycles", "tempe")


def references():
    return json.loads(REFERENCES.read_text())


def load(name):
    return read_problem(SHARED / "problems" / f"{name}.json")


def timed(problem, method, budget_s, seed=0):
    started_s = time.monotonic()
    plan = solve(problem, Request(method, budget_s, seed=seed))
    return plan, time.monotonic() - started_s


def auto(fewest, most, budget_s, mean_target, worst_target):
    def rows():
        for name, known in references().items():
            if fewest <= len((problem := load(name)).signals) <= most:
                runs = [timed(problem, "auto", budget_s, seed) for seed in SEEDS]
                shares = [100 * plan.score / known["best_known"] for plan, _ in runs]
                yield (
                    name,
                    len(problem.signals),
                    known["best_known"],
                    mean(shares),
                    min(shares),
                    max(s for _, s in runs),
                )

    headings = ("Network", "Signals", "Best known", "Mean %", "Worst %", "Longest s")
    found = table(f"auto, {budget_s} s, {len(SEEDS)} seeds", headings, rows())
    target(f"auto {budget_s} s, mean %", mean(row[3] for row in found), least=mean_target)
    target(f"auto {budget_s} s, worst run %", min(row[4] for row in found), least=worst_target)
    target(f"auto {budget_s} s, overrun s", max(row[5] for row in found) - budget_s, most=0.5)


@needs_problems
def small():
    auto(1, 24, 2, 99, 97)


@needs_problems
def large():
    auto(25, 250, 10, 97, 94)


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


@needs_problems
def peer():
    def rows():
        for name in ("grid5x5", "grid7x7", "downtown8x8"):
            scores = [timed(load(name), "auto", 1, seed)[0].score for seed in SEEDS]
            yield name, mean(scores), min(scores), *highs_with_dropping(load(name))

    headings = ("Network", "auto, mean", "auto, worst", "HiGHS, objective", "HiGHS, whole seconds")
    found = table(f"auto in 1 s against HiGHS in {PEER_S} s", headings, rows())
    target("least lead over HiGHS, s", min(row[2] - max(row[3:]) for row in found), least=0)


@needs_problems
def paper():
    def rows():
        for name, known in references().items():
            if optimum := known.get("maxband_optimum"):
                runs = [timed(load(name), method, EXACT_S) for method in ("simultaneous", "two-step", "three-step")]
                cells = [
                    cell for plan, s in runs for cell in (100 * (plan.model_score or 0) / optimum, s, iterations(plan))
                ]
                yield name, optimum, "yes" if runs[0][0].optimal else "no", *cells

    columns = [
        f"{method} {unit}" for method in ("Simultaneous", "Two-step", "Three-step") for unit in ("%", "s", "its")
    ]
    found = table("The paper's methods", ("Network", "Optimum", "Proven", *columns), rows())
    target("simultaneous, furthest from the optimum %", max(abs(r[3] - 100) for r in found if r[2] == "yes"), most=0.1)
    target("two-step, mean %", mean(row[6] for row in found), least=99)
    target("three-step, mean %", mean(row[9] for row in found), least=96)
    target("three-step, longest s", max(row[10] for row in found), most=1)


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


@needs_problems
def one_way():
    def rows():
        for name in ("w813c", "w814"):
            for method in ("simultaneous", "two-step", "three-step"):
                wrong, right = (timed(problem, method, EXACT_S)[0] for problem in (as_two_way(load(name)), load(name)))
                yield name, method, wrong.model_score, iterations(wrong), right.model_score, iterations(right)

    headings = ("Network", "Method", "As two-way: score", "iterations", "As one-way: score", "iterations")
    table("One-way streets", headings, rows())


@needs_utdf(*IMPORTED)
def directions():
    def rows():
        for name in IMPORTED:
            problem = import_utdf(utdf_file(name)).problems[0]
            plan, _ = timed(problem, "auto", 10 if len(problem.signals) > 50 else 2)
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
