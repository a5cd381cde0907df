"""How soon misplaced greens are found, and whether healthy ones are ever blamed."""

import logging
import statistics
import tempfile
from pathlib import Path

from benchmarks.tables import table, target
from cabinets.real_lamps import CYCLES_S, Log
from cabinets.streets import CYCLE_S, actuated_street, tell_site, traffic
from support import virtual_time
from support.town import town

SEEDS = range(10)


def real_lamps():
    def rows():
        logs = [Log(name) for name in CYCLES_S]
        for late_s in (0, -5, 5, -12, 12, -25, 25):
            runs = [list(log.verdicts(log.timing(late_s), start_s)) for log in logs for start_s in log.starts_s()]
            found = [next((cycles for cycles, each in run if each and each.misplaced), None) for run in runs]
            blamed = [cycles for cycles in found if cycles]
            within = sum(cycles <= 8 for cycles in blamed)
            yield late_s, len(runs), len(blamed), within, statistics.median(blamed) if blamed else None

    headings = ("Late s", "Watches", "Alarms", "Within 8 cycles in step", "Median cycles")
    found = table("Three real signals, from their logs", headings, rows())
    target("alarms on real signals in their place", found[0][2], most=0)


async def _watched(seed, side_vph, site_says, hours):
    """Signal B really counts to the end of its green. Returns the cycles until its alarm, and the other alarms."""
    data = actuated_street(crossings={"4": {"walk_s": 7, "dont_walk_s": 20}})
    simulator = {"seed": seed, "scenario": {"format": 1, "traffic": traffic(data, side_vph)}}
    with tempfile.TemporaryDirectory() as name:
        async with town(Path(name), data, protocols=["ntcip"], control=False, simulator=simulator) as place:
            tell_site(place, "B", "offset_reference", f'"{site_says}"')
            await place.wait(seed * 13)
            place.start()
            began_s = place.true_s()
            await place.wait(hours * 3600)
            alarms = place.journal("alarm")
            first_s = next((each.at_s for each in alarms if '"B"' in each.text), None)
            return first_s and (first_s - began_s) / CYCLE_S, sum('"B"' not in each.text for each in alarms)


def simulated_lamps():
    def rows():
        for side_vph in (15, 60, 200):
            for site_says, late_s in (("first_green_start", -43), ("first_red_end", 5)):
                runs = [virtual_time.run(_watched(seed, side_vph, site_says, hours=1)) for seed in SEEDS]
                cycles = [each or float("inf") for each, _ in runs]
                yield side_vph, late_s, sum(each <= 8 for each in cycles), max(cycles), sum(n for _, n in runs)

    logging.getLogger("greenband").disabled = True
    headings = ("Side street vph", "Late s", f"Found in 8 cycles, of {len(SEEDS)}", "Most cycles", "False alarms")
    found = table("One actuated signal misplaced beside three healthy ones, for an hour", headings, rows())
    target("false alarms", sum(row[4] for row in found), most=0)
    target("found within eight cycles, %", 100 * sum(row[2] for row in found) / len(found) / len(SEEDS), least=100)
