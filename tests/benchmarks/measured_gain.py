"""Whether `measure` finds a plan's true gain on SUMO's traffic, and claims none where the timing has not changed."""

import statistics
import tempfile
import time
from pathlib import Path
from random import Random

from benchmarks.tables import table, target
from greenband.events.change import Verdict
from greenband.events.comparing import DAY_S, BeforeAfter, Interval, compare
from greenband.events.measuring import measure_logs
from support.logged_days import LoggedStreet
from support.sumo_truth import percent_on_green

DAYS_OF_EACH_TIMING = 90
FEW_DAYS, WEEK_DAYS = 3, 5  # on each side of a comparison
DRAWS = 400


def _measured(days):
    return measure_logs([day.log for day in days], days[0].detectors)


def _change(measures, before, after):
    timings = BeforeAfter(
        *([Interval(day.midnight_s, day.midnight_s + DAY_S) for day in days] for days in (before, after))
    )
    return compare(measures, {signal.id: timings for signal in measures}).arrivals_on_green.overall


def _blocks(days, size):
    return [days[start : start + size] for start in range(0, len(days) - size + 1, size)]


def _separate(agency, plan):
    """Comparisons that share no day, each read from its own files: with a change of timing, and without."""
    changed = zip(_blocks(agency, FEW_DAYS), _blocks(plan, FEW_DAYS), strict=True)
    unchanged = [_blocks(block, FEW_DAYS) for days in (agency, plan) for block in _blocks(days, 2 * FEW_DAYS)]
    return [
        [_change(_measured(before + after), before, after) for before, after in pairs] for pairs in (changed, unchanged)
    ]


def _drawn(measures, agency, plan, size):
    """Comparisons of days drawn again and again from the same pool."""
    chance = Random(size)
    changed = [(chance.sample(agency, size), chance.sample(plan, size)) for _ in range(DRAWS)]
    unchanged = [_blocks(chance.sample((agency, plan)[draw % 2], 2 * size), size) for draw in range(DRAWS)]
    return [[_change(measures, *pair) for pair in pairs] for pairs in (changed, unchanged)]


def _figures(true_points, changed, unchanged):
    return (
        len(changed),
        sum(abs(each.difference - true_points) <= each.margin for each in changed),
        sum(each.verdict is Verdict.BETTER for each in changed),
        statistics.median(each.margin for each in changed),
        len(unchanged),
        sum(each.verdict in (Verdict.BETTER, Verdict.WORSE) for each in unchanged),
    )


def _truth(name, days):
    truths = [day.truth for day in days]
    spread = statistics.stdev(percent_on_green([each]) for each in truths)
    return name, len(days), sum(each.all for each in truths), percent_on_green(truths), spread


def measured_gain():
    began_s = time.process_time()
    with tempfile.TemporaryDirectory() as name:
        street = LoggedStreet(Path(name))
        agency = [street.day(number, street.agency) for number in range(DAYS_OF_EACH_TIMING)]
        plan = [street.day(DAYS_OF_EACH_TIMING + number, street.plan) for number in range(DAYS_OF_EACH_TIMING)]
        separate, measures = _separate(agency, plan), _measured(agency + plan)
    whole = _change(measures, agency, plan)
    headings = ("Timing", "Days", "Arrivals", "On green, %", "Deviation of a day, points", "By measure, %")
    rows = [(*_truth("Agency's", agency), whole.before), (*_truth("Plan", plan), whole.after)]
    before, after = table("Three signals, by SUMO's own detectors and signal states", headings, rows)
    true_points = after[3] - before[3]

    rows = [("Share no day", FEW_DAYS, *_figures(true_points, *separate))]
    for size in (FEW_DAYS, WEEK_DAYS):
        rows.append(("Drawn from the pool", size, *_figures(true_points, *_drawn(measures, agency, plan, size))))
    headings = ("Comparisons", "Days a side", "With the plan", "Hold the true gain", "Say better")
    headings += ("Median half-width, points", "With no change", "Claim one")
    table(f"Intervals around a true gain of {true_points:.2f} points", headings, rows)
    for _, size, changed, held, _, _, unchanged, claimed in rows[1:]:
        target(f"intervals that hold the true gain, {size} days a side, %", 100 * held / changed, least=92)
        target(f"changes claimed where there was none, {size} days a side, %", 100 * claimed / unchanged, most=7)
    target("minutes of CPU", (time.process_time() - began_s) / 60, most=4)
