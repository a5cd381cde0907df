"""The three methods of Chaudhary, Pinnoi and Messer, "Proposed Enhancements to MAXBAND 86 Program".

Each is a list of steps. A step makes some families of variables integer, holds those of earlier steps at each of the
sets of values saved for them, relaxes the rest, and saves the values of its own six best solutions.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import closing

from greenband.optimizer.effort import Effort
from greenband.optimizer.job import Modelled
from greenband.optimizer.milp.glpk import Glpk, Search, Solution
from greenband.optimizer.milp.model import Maxband
from greenband.timing.bands import Timing
from greenband.timing.plan import Stage
from greenband.timing.problem import Problem

SAVED = 6
STEPS: dict[str, Sequence[Sequence[str]]] = {
    "simultaneous": [("m", "n", "delta")],
    "two-step": [("m", "n"), ("delta",)],
    "three-step": [("m",), ("n",), ("delta",)],
}
_SHARES = {"m": 0.4, "n": 0.85, "delta": 0.95}  # of the budget still left, by the last family of a step


def run_method(method: str, problem: Problem, effort: Effort, on_timing: Callable[[Timing], object]) -> Modelled:
    """Solve the problem's model, passing each better solution on as it is found."""
    started_s = time.monotonic()
    model = Maxband(problem)
    with closing(Glpk(model.pyomo)) as solver:
        stages = [Stage(name="model", outcome="built", time_s=time.monotonic() - started_s)]
        best: float | None = None
        bound: float | None = None
        infeasible = False

        def found(solution: Solution) -> None:
            nonlocal best
            if best is None or solution.objective > best:
                best = solution.objective
                solver.load(solution)
                on_timing(model.timing())

        saved: list[dict[int, float]] = [{}]
        held: list[int] = []
        for number, families in enumerate(STEPS[method], start=1):
            started_s = time.monotonic()
            whole = solver.columns(v for family in families for v in getattr(model.pyomo, family).values())
            step = effort.share(_SHARES[families[-1]])
            searches = [
                solver.solve(whole, fixed, step.share(1 / left), found if "delta" in families else None)
                for left, fixed in zip(range(len(saved), 0, -1), saved, strict=True)
            ]
            solutions = sorted((s for search in searches for s in search.solutions), key=lambda s: -s.objective)
            stages.append(_stage(f"step {number}: {', '.join(families)}", searches, solutions, started_s))
            if number == 1 and searches[0].complete:  # the first step relaxes the whole model, and so bounds it
                bound, infeasible = (solutions[0].objective, False) if solutions else (None, True)
            held += whole
            distinct = dict.fromkeys(tuple(round(s.values[column]) for column in held) for s in solutions)
            saved = [dict(zip(held, values, strict=True)) for values in list(distinct)[:SAVED]]
            if not saved:
                break
        if saved:
            tie_break = model.pyomo.tie_break.values(), model.pyomo.departure.values()
            for solution in solver.break_tie(*tie_break, solutions[0], effort).solutions:
                solver.load(solution)
                on_timing(model.timing())
    optimal = best is not None and bound is not None and best >= bound - 1e-4
    return Modelled(stages, best, optimal, infeasible)


def _stage(name: str, searches: Sequence[Search], solutions: Sequence[Solution], started_s: float) -> Stage:
    if all(search.complete for search in searches):
        outcome = "optimal" if solutions else "infeasible"
    else:
        outcome = "budget spent"
    return Stage(
        name=name,
        outcome=outcome,
        time_s=time.monotonic() - started_s,
        model_score=round(solutions[0].objective, 3) if solutions else None,
        solutions=len(solutions),
        nodes=sum(search.nodes for search in searches),
        iterations=sum(search.iterations for search in searches),
    )
