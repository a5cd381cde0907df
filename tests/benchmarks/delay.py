"""The traffic model's speed, its search at city scale, and what its plans do in SUMO."""

import os
import time
from dataclasses import replace
from functools import cache
from statistics import mean

from benchmarks.data import needs_utdf, utdf_file
from benchmarks.tables import table, target
from greenband.optimizer.solver import Request, solve
from greenband.sumo.coordinator import coordinated
from greenband.sumo.figures import Estimate, summarise
from greenband.sumo.scenario import Trial, open_scenario
from greenband.synchro.importer import import_utdf
from greenband.timing.bands import Setting, Timing, as_timed
from greenband.timing.plan import as_planned
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork

CORRIDORS = ("sedona", "apache-trail", "grand-ave", "bullhead", "i10-interchanges")
OTHERS = ("grand-ave-am", "us60-half-cycles")
SEEDS = range(int(os.environ.get("SUMO_SEEDS", "4")))
FEWER_SEEDS = SEEDS[:2]  # for the trials at other speeds and on whole splits
REQUEST = Request(work=15)


@cache
def imported(name):
    return import_utdf(utdf_file(name))


@needs_utdf("i10-interchanges", "tempe")
def model():
    def rows():
        for name in ("i10-interchanges", "tempe"):
            problem = imported(name).problems[0]
            network, times_ms = TrafficNetwork(problem), []
            for step in range(51):
                timing = Timing({s.id: Setting(step * index % 50, s.rings) for index, s in enumerate(problem.signals)})
                started_s = time.perf_counter()
                flow(network, timing).forecast()
                times_ms.append(1000 * (time.perf_counter() - started_s))
            yield name, len(problem.signals), len(network.queues), times_ms[0], mean(times_ms[1:])

    found = table("The traffic model", ("File", "Signals", "Queues", "First plan ms", "Each further plan ms"), rows())
    target("the model at 25 signals, ms a plan", found[0][4], most=20)


@needs_utdf("tempe")
def city():
    problem = imported("tempe").problems[0]

    def rows():
        for budget_s, seed in [*((10, seed) for seed in range(8)), (60, 8), (100, 9)]:
            started_s = time.monotonic()
            plan = solve(problem, Request(budget_s=budget_s, seed=seed))
            yield budget_s, seed, time.monotonic() - started_s, plan.traffic_before.delay_s - plan.traffic.delay_s

    found = table("Tempe's large group", ("Budget s", "Seed", "Took s", "Predicted saving s a vehicle"), rows())
    worst_s = min(saving_s for budget_s, _, _, saving_s in found if budget_s == 10)
    target("the worst seed at 10 s, % of the best run", 100 * worst_s / max(row[3] for row in found), least=90)
    target("the longest overrun, s", max(took_s - budget_s for budget_s, _, took_s, _ in found), most=0.5)


def with_signals(problem, **update):
    return problem.model_copy(update={"signals": tuple(s.model_copy(update=update) for s in problem.signals)})


class Corridor:
    """One file's plans, and their runs in SUMO under the file's own control."""

    def __init__(self, name):
        self.name, self.network, self.problem = name, imported(name).network, imported(name).problems[0]
        self.plans = {
            "plan": solve(self.problem, REQUEST),
            "offsets": solve(with_signals(self.problem, swappable=()), REQUEST),
            "retimed": solve(self.problem, replace(REQUEST, retime=True)),
        }
        self.trials = {key: Trial(plan.timing(), as_planned(self.problem, plan)) for key, plan in self.plans.items()}
        self.trials["file"] = Trial(as_timed(self.problem))
        with open_scenario(self.network, self.problem) as scenario:
            self.trials["tls"] = Trial(coordinated(scenario))
        self.figures = self.run(self.trials, SEEDS)

    def run(self, trials, seeds, control="file"):
        with open_scenario(self.network, self.problem) as scenario:
            return {key: summarise(runs) for key, runs in scenario.run(trials, seeds, control=control).items()}

    def change(self, key, against="file", figures=None):
        """In percent, paired by seed."""
        ours, theirs = ((figures or self.figures)[each].all.delay_s for each in (key, against))
        return Estimate(tuple(100 * change_s / theirs.mean for change_s in (ours - theirs).by_seed))

    def predicted(self, key):
        return 100 * (self.plans[key].traffic.delay_s / self.plans[key].traffic_before.delay_s - 1)

    def change_at_speed(self, factor):
        trials = {key: self.trials[key]._replace(speed_factor=factor) for key in ("file", "plan")}
        return self.change("plan", figures=self.run(trials, FEWER_SEEDS))

    def change_on_whole_splits(self):
        """Of the same plan, as if every detector had failed."""
        return self.change(
            "plan", figures=self.run({k: self.trials[k] for k in ("file", "plan")}, FEWER_SEEDS, "fixed")
        )

    def green_errors_s(self, coordinated_phases):
        """The controller's mean greens as timed, less the file's ActGreen, at actuated signals."""
        greens_s = self.figures["file"].greens_s
        return [
            greens_s[signal.id, number] - row.mean_green_s
            for signal in self.problem.signals
            for number, row in self.network.plans[int(signal.id)].phases.items()
            if signal.actuation and row.mean_green_s and (signal.id, number) in greens_s
            if (number in signal.coordinated_phases) == coordinated_phases
        ]


corridor = cache(Corridor)


def spread(estimate):
    return f"{estimate.mean:+.1f} ± {estimate.ci95:.1f}"


def gains(title, names, most, most_retimed):
    def row(each):
        changes = (*map(each.change, ("tls", "offsets", "plan")), each.change("plan", "tls"), each.change("retimed"))
        return each.name, each.figures["file"].all.delay_s.mean, *map(spread, changes), *map(each.predicted, each.plans)

    def details(each):
        figures = each.figures
        stops, through_s = (
            " to ".join(f"{measure(figures[key]).mean:.3g}" for key in ("file", "plan"))
            for measure in (lambda found: found.all.stops, lambda found: found.through.delay_s)
        )
        lost = (sum(getattr(f, key) for f in figures.values()) for key in ("not_entered", "unfinished", "teleports"))
        errors_s = (each.green_errors_s(kind) for kind in (True, False))
        greens = (f"{mean(errors):+.1f} ({mean(map(abs, errors)):.1f})" for errors in errors_s)
        return (
            each.name,
            f"{each.problem.cycle_s:g} to {each.plans['retimed'].cycle_s:g}",
            stops,
            through_s,
            *lost,
            *greens,
        )

    headings = ("File", "As timed s", "tlsCoordinator", "Offsets alone", "Plan", "Plan against tls", "Re-timed")
    predictions = ("Predicted: plan", "offsets", "re-timed")
    table(f"{title}: change in delay in SUMO, %", (*headings, *predictions), (row(corridor(name)) for name in names))
    found = [corridor(name) for name in names]
    headings = ("File", "Cycle s", "Stops", "Through delay s", "Not entered", "Unfinished", "Teleports")
    table(f"{title}: details", (*headings, "Green less ActGreen s: coordinated", "others"), map(details, found))
    for key, limit in (("plan", most), ("retimed", most_retimed)):
        changes = [each.change(key).mean for each in found]
        errors = [abs(each.predicted(key) - change) for each, change in zip(found, changes, strict=True)]
        target(f"{title}, {key}: mean change from the file, %", mean(changes), most=limit)
        target(f"{title}, {key}: worst change from the file, %", max(changes), most=2)
        target(f"{title}, {key}: mean error of the predicted gain, points", mean(errors), most=4)
    return found


@needs_utdf(*CORRIDORS)
def corridors():
    found = gains("Five corridors", CORRIDORS, -10, -14)
    target(
        "Five corridors: mean change from tlsCoordinator, %", mean(c.change("plan", "tls").mean for c in found), most=-5
    )


@needs_utdf(*OTHERS)
def other_corridors():
    gains("Two more corridors", OTHERS, -6, -10)


@needs_utdf(*CORRIDORS)
def conditions():
    def row(each):
        changes = (*map(each.change_at_speed, (0.9, 1.1)), each.change_on_whole_splits())
        return each.name, mean(each.change("plan").by_seed[: len(FEWER_SEEDS)]), *(change.mean for change in changes)

    headings = ("File", "As usual", "Drivers 10% slower", "Drivers 10% faster", "Whole splits")
    table("The same plans in other conditions: change in delay, %", headings, (row(corridor(n)) for n in CORRIDORS))
