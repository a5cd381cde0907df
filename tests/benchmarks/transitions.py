"""What it costs to change a street's plan, with the real daemon re-timing controllers that carry SUMO's traffic."""

import asyncio
import math
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from multiprocessing import get_context
from statistics import mean

from benchmarks.data import needs_utdf
from benchmarks.delay import imported
from benchmarks.tables import table, target
from greenband.optimizer.solver import solve
from greenband.sumo.figures import Estimate
from greenband.sumo.outputs import Periods
from greenband.sumo.scenario import open_scenario
from greenband.timing.bands import as_timed
from greenband.timing.problem import Problem
from greenband.traffic.forecasts import Forecaster
from support.street import drive

CORRIDORS = os.environ.get("CORRIDORS", "sedona apache-trail").split()
MODES = os.environ.get("TRANSITIONS", "shortway add-only dwell").split()
SEEDS = range(int(os.environ.get("SUMO_SEEDS", "4")))
PERIODS = Periods(warm_up_s=360, measured_s=1200, follow_s=0, drain_s=0)
SETTLING_CYCLES = 2  # for which the cost is still counted, once every controller is in step


@cache
def planned(text, request):
    return solve(Problem.model_validate_json(text), request)


async def solver(problem, request):
    """By work and not by time, so that every seed gets the same plan."""
    await asyncio.sleep(request.budget_s)
    return planned(problem.model_dump_json(), replace(request, work=8))


def one_seed(name, mode, seed):
    """Three runs of the same vehicles. With those fixed, more vehicle-seconds on the road are more delay."""
    problem = imported(name).problems[0]
    with open_scenario(imported(name).network, problem, PERIODS) as scenario:
        start_s = PERIODS.warm_up_s + 23 * seed % int(problem.cycle_s)  # at another moment of the cycle each time
        changed = drive(scenario, as_timed(problem), seed, start_s, solver, mode)
        assert changed.plan, f"{name}: the daemon found no plan worth commanding"
        settled_s = (changed.in_step_s or math.inf) + int(SETTLING_CYCLES * problem.cycle_s)
        assert settled_s <= len(changed.vehicles), f"{name}, {mode}: the run ended before the street had settled"
        left, already = (drive(scenario, timing, seed) for timing in (as_timed(problem), changed.plan.timing()))
    during = slice(changed.commanded_s, settled_s)
    cost_veh_h = (sum(changed.vehicles[during]) - sum(already.vehicles[during])) / 3600
    saving_veh_h = mean(left.vehicles[start_s:]) - mean(already.vehicles[start_s:])
    return changed.plan, changed.in_step_s - changed.commanded_s, cost_veh_h, saving_veh_h


def with_interval(middle, ci95, digits=2):
    return f"{middle:.{digits}f}" + ("" if ci95 is None else f" ± {ci95:.{digits}f}")


def repaid_min(cost, saving):
    """The ratio of the means, with its interval by the delta method. That holds only where the saving is clear."""
    if saving.mean <= (saving.ci95 or 0):
        return "no clear saving"
    hours = max(cost.mean, 0) / saving.mean
    spread = (cost - Estimate(tuple(hours * each for each in saving.by_seed))).ci95
    return with_interval(60 * hours, spread and 60 * spread / saving.mean, 1)


@needs_utdf(*CORRIDORS)
def transitions():
    costs = []

    def row(name, mode):
        with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
            (plan, *_), *measured = zip(*pool.map(partial(one_seed, name, mode), SEEDS), strict=True)
        lasting_s, cost, saving = map(Estimate, measured)
        timing = plan.timing()
        add_only = () if mode == "shortway" else timing.settings
        expected = Forecaster(imported(name).problems[0]).transition_veh_h(timing, add_only)
        predicted = plan.traffic_before.delay_veh_h - plan.traffic.delay_veh_h
        costs.append((expected, cost.mean))
        return (
            *(name, mode, with_interval(lasting_s.mean, lasting_s.ci95, 0)),
            *(with_interval(cost.mean, cost.ci95), expected),
            *(with_interval(saving.mean, saving.ci95), predicted),
            *(repaid_min(cost, saving), 60 * expected / predicted),
        )

    headings = ("File", "Mode", "In step after s", "Cost veh-h", "Expected", "Saving veh-h an hour", "Expected")
    rows = (row(name, mode) for name in CORRIDORS for mode in MODES)
    table("Changing from the file's timing to the plan", (*headings, "Repaid after min", "Expected"), rows)
    expected, measured = map(sum, zip(*costs, strict=True))
    target("the daemon's estimates over the measured costs, in all", expected / measured, least=0.8)
    target("the daemon's estimates over the measured costs, in all", expected / measured, most=1.3)
