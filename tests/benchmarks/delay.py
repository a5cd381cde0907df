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
from greenband.synchro.options import Options
from greenband.timing.bands import Setting, Timing, as_timed
from greenband.timing.plan import as_planned
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork

FIRST_FIVE = ("sedona", "apache-trail", "grand-ave", "bullhead", "i10-interchanges")
CORRIDORS = (*FIRST_FIVE, "grand-ave-am", "us60-half-cycles", "glendale-ave", "i17-dunlap", "i10-7th-ave")
# Streets of tempe.csv that have 4 to 12 signals. They measure the model: never adjust it to them.
SET_ASIDE = (
    "48th Street",
    "Baseline",
    "Elliot",
    "Guadalupe",
    "Hardy",
    "Kyrene",
    "Price Freeway NB",
    "Rio Salado",
    "Scottsdale Road",
    "Warner",
)
SEEDS = range(int(os.environ.get("SUMO_SEEDS", "6")))
REQUEST = Request(work=15)


@cache
def imported(name, *streets):
    return import_utdf(utdf_file(name), Options(streets=streets))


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
    """One group's plan, and its runs in SUMO beside the file's timing and tlsCoordinator's."""

    def __init__(self, file, *streets):
        source = imported(file, *streets)
        self.name, self.network, self.problem = " ".join(streets) or file, source.network, source.problems[0]
        self.plan = solve(self.problem, REQUEST)
        self.trials = {"file": Trial(as_timed(self.problem)), "plan": Trial(self.plan.timing())}
        with open_scenario(self.network, self.problem) as scenario:
            self.trials["tls"] = Trial(coordinated(scenario))
        self.figures = self.run(self.trials)

    def run(self, trials, control="file"):
        with open_scenario(self.network, self.problem) as scenario:
            return {key: summarise(runs) for key, runs in scenario.run(trials, SEEDS, control=control).items()}

    def change(self, key, against="file", figures=None):
        """In percent, paired by seed."""
        ours, theirs = ((figures or self.figures)[each].all.delay_s for each in (key, against))
        return Estimate(tuple(100 * change_s / theirs.mean for change_s in (ours - theirs).by_seed))

    @property
    def predicted(self):
        return 100 * (self.plan.traffic.delay_s / self.plan.traffic_before.delay_s - 1)

    def change_with(self, plan):
        trial = Trial(plan.timing(), as_planned(self.problem, plan))
        return self.change("other", figures=self.figures | self.run({"other": trial}))

    def change_at_speed(self, factor):
        trials = {key: self.trials[key]._replace(speed_factor=factor) for key in ("file", "plan")}
        return self.change("plan", figures=self.run(trials))

    def change_on_whole_splits(self):
        """Of the same plan, as if every detector had failed."""
        return self.change("plan", figures=self.run({key: self.trials[key] for key in ("file", "plan")}, "fixed"))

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


def gains(title, corridors, most):
    found = []

    def row(each):
        found.append(each)
        delays_s = each.figures["file"].all.delay_s.mean, each.plan.traffic_before.delay_s
        changes = map(spread, (each.change("tls"), each.change("plan"), each.change("plan", "tls")))
        return each.name, *delays_s, *changes, each.predicted

    def details(each):
        figures = each.figures
        stops, through_s = (
            " to ".join(f"{measure(figures[key]).mean:.3g}" for key in ("file", "plan"))
            for measure in (lambda found: found.all.stops, lambda found: found.through.delay_s)
        )
        lost = (sum(getattr(f, key) for f in figures.values()) for key in ("not_entered", "unfinished", "teleports"))
        errors_s = (each.green_errors_s(kind) for kind in (True, False))
        greens = (f"{mean(errors):+.1f} ({mean(map(abs, errors)):.1f})" if errors else None for errors in errors_s)
        return each.name, stops, through_s, *lost, *greens

    headings = ("Street", "As timed s", "Predicted s", "tlsCoordinator", "Plan", "Plan against tls", "Predicted")
    table(f"{title}: change in delay in SUMO, %", headings, map(row, corridors))
    headings = ("Street", "Stops", "Through delay s", "Not entered", "Unfinished", "Teleports")
    table(f"{title}: details", (*headings, "Green less ActGreen s: coordinated", "others"), map(details, found))

    changes = {key: Estimate(tuple(each.change(key).mean for each in found)) for key in ("tls", "plan")}
    print(f"- Means, with intervals over the streets: plan {spread(changes['plan'])}, tls {spread(changes['tls'])}")
    behind = [each.change("plan", against) for each in found for against in ("file", "tls")]
    errors = [abs(each.predicted - each.change("plan").mean) for each in found]
    target(f"{title}: mean change from the file, %", changes["plan"].mean, most=most)
    target(
        f"{title}: times behind the file or tls by more than the interval", sum(e.mean > e.ci95 for e in behind), most=0
    )
    target(f"{title}: mean error of the predicted gain, points", mean(errors), most=4)


@needs_utdf("tempe")
def set_aside():
    gains("Streets set aside", (corridor("tempe", street) for street in SET_ASIDE), most=0)


@needs_utdf(*CORRIDORS)
def corridors():
    gains("Ten corridors", map(corridor, CORRIDORS), most=-9)
    target("glendale-ave: change from the file, %", corridor("glendale-ave").change("plan").mean, most=-9)


@needs_utdf(*FIRST_FIVE)
def conditions():
    def row(each):
        offsets_alone = solve(with_signals(each.problem, swappable=()), REQUEST)
        retimed = solve(each.problem, replace(REQUEST, retime=True))
        others = map(each.change_with, (offsets_alone, retimed))
        changes = each.change("plan"), *others, *map(each.change_at_speed, (0.9, 1.1)), each.change_on_whole_splits()
        return each.name, *map(spread, changes)

    headings = ("File", "Plan", "Offsets alone", "Re-timed", "Drivers 10% slower", "10% faster", "Whole splits")
    table("Other plans and other conditions: change in delay, %", headings, (row(corridor(n)) for n in FIRST_FIVE))
