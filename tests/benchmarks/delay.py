"""The traffic model's speed, and what its plans do in SUMO."""

import time
from statistics import mean

from benchmarks.optimiser import references
from benchmarks.tables import table, target
from greenband.synchro.importer import import_utdf
from greenband.timing.bands import Setting, Timing
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork
from support.commands import greenband_json
from support.outside import SHARED

CORRIDORS = ("sedona", "apache-trail", "grand-ave", "bullhead", "i10-interchanges")
OTHERS = ("grand-ave-am", "us60-half-cycles")
WORK = ("--work", 15)
TIMINGS = ("as_timed", "tls_coordinator", "plan", "bandwidth")


def model():
    def rows():
        for name in ("i10-interchanges", "tempe"):
            problem = import_utdf(SHARED / "utdf" / f"{name}.csv").problems[0]
            network, times_ms = TrafficNetwork(problem), []
            for step in range(51):
                timing = Timing({s.id: Setting(step * index % 50, s.rings) for index, s in enumerate(problem.signals)})
                started_s = time.perf_counter()
                flow(network, timing).forecast()
                times_ms.append(1000 * (time.perf_counter() - started_s))
            yield name, len(problem.signals), len(network.queues), times_ms[0], mean(times_ms[1:])

    references()
    found = table("The traffic model", ("File", "Signals", "Queues", "First plan ms", "Each further plan ms"), rows())
    target("the model at 25 signals, ms a plan", found[0][4], most=20)


def compared(title, names):
    def spread(estimate):
        return f"{estimate['mean']:.1f} ± {estimate['ci95']:.1f}"

    results = {}

    def rows():
        for name in names:
            found = results[name] = greenband_json("evaluate", SHARED / "utdf" / f"{name}.csv", *WORK, "--bandwidth")
            delay_s = found["delay_s"]
            changes = (100 * (delay_s["plan"] / delay_s[other] - 1) for other in TIMINGS[:2])
            yield name, *(spread(found["timings"][key]["all"]["delay_s"]) for key in TIMINGS), *changes

    def details():
        for name, found in results.items():
            timings, (plan, *_) = found["timings"], greenband_json("solve", SHARED / "utdf" / f"{name}.csv", *WORK)

            def change(traffic, measure, timings=timings):
                return " to ".join(f"{timings[key][traffic][measure]['mean']:.3g}" for key in ("as_timed", "plan"))

            yield (
                name,
                spread(found["plan_minus"]["as_timed"]["all"]["delay_s"]),
                f"{plan['traffic_before']['delay_s']:.3g} to {plan['traffic']['delay_s']:.3g}",
                *(change(*what) for what in (("all", "stops"), ("through", "delay_s"), ("through", "stops"))),
                *(sum(each[key] for each in timings.values()) for key in ("not_entered", "unfinished", "teleports")),
            )

    references()
    headings = ("File", "As timed", "tlsCoordinator", "Plan", "Bandwidth plan", "Against the file %", "Against tls %")
    found = table(f"{title}: delay a vehicle in SUMO, s", headings, rows())
    headings = ("Paired change s", "Predicted s", "Stops", "Through delay s", "Through stops")
    table(
        f"{title}: from the file's timing to the plan",
        ("File", *headings, "Not entered", "Unfinished", "Teleports"),
        details(),
    )
    target(f"{title}: mean change from the file, %", mean(row[5] for row in found), most=-10)
    target(f"{title}: mean change from tlsCoordinator, %", mean(row[6] for row in found), most=-5)
    target(f"{title}: worst change from the file, %", max(row[5] for row in found), most=2)


def corridors():
    compared("Five corridors", CORRIDORS)


def other_corridors():
    compared("Two more corridors", OTHERS)
