"""The delay that `measure` estimates, against SUMO's own; and what the nightly check makes of good plans and bad.

Each plan runs for half an hour on days of its own. CORRIDORS chooses among the corridors, and BAD_DAYS says
how many days a bad plan has.
"""

import os
from pathlib import Path
from random import Random
from statistics import correlation, fmean, linear_regression, median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks import recordings
from benchmarks.calibrating import chosen
from benchmarks.data import needs_utdf
from benchmarks.drifting import CORRIDORS, Corridor, Weather
from benchmarks.learning import plan_for
from benchmarks.learning_cost import DAYS_BEFORE, first_verdicts
from benchmarks.tables import table, target
from greenband.events.comparing import Approach, quarter_hours
from greenband.events.measuring import measure_logs
from greenband.learning.checking import MOST_DAYS_AFTER
from greenband.timing.bands import Timing, as_timed
from greenband.traffic.forecasts import Forecaster

HARMS_PERCENT = (5, 10, 20)  # by the delay model
GOOD, AGENCY = "Good", "Agency's"
DAYS = {GOOD: DAYS_BEFORE + MOST_DAYS_AFTER, AGENCY: DAYS_BEFORE}
BAD_DAYS = int(os.environ.get("BAD_DAYS", "5"))
TRIES = 300  # of bad plans
DRAWS, DRAWS_WITH_NO_CHANGE = 20, 60  # of the order of the days
ON, OFF = recordings.DETECTOR_ON, recordings.DETECTOR_OFF


def _bad_plans(problem, good):
    """For each harm, the nearest of many plans in which some of the good plan's offsets are moved at random."""
    chance, forecaster = Random(1), Forecaster(problem)

    def moved():
        share = chance.random()
        shifts_s = {key: chance.randrange(int(problem.cycle_s)) * (chance.random() < share) for key in good.settings}
        return Timing(
            {
                key: each._replace(offset_s=(each.offset_s + shifts_s[key]) % problem.cycle_s)
                for key, each in good.settings.items()
            }
        )

    def harm_percent(timing):
        return 100 * (forecaster.of(problem.cycle_s, timing).delay_s / forecaster.of(problem.cycle_s, good).delay_s - 1)

    tried = [(harm_percent(timing), timing) for timing in (moved() for _ in range(TRIES))]
    return {f"Bad by {harm}%": min(tried, key=lambda each: abs(each[0] - harm))[1] for harm in HARMS_PERCENT}


class Day(NamedTuple):
    quarters: dict  # by approach, as the nightly work stores them
    main_street: set
    run: object  # SUMO's

    @property
    def measured_s(self):
        rows = [row for rows in self.quarters.values() for row in rows]
        return sum(row.delay_s for row in rows) / sum(row.vehicles for row in rows)

    def true_s(self, movements):
        served_vph, delay_s = self.run.served_vph, self.run.delay_s
        return fmean([delay_s[key] for key in movements], [served_vph[key] for key in movements])


class Study:
    """One corridor's plans, and their days."""

    def __init__(self, name):
        self.name, traffic = name, Corridor(name).first
        good = plan_for(traffic.problem, seed=0).timing()
        plans = {GOOD: good, AGENCY: as_timed(traffic.problem)} | _bad_plans(traffic.problem, good)
        self._detectors, self._logged = traffic.detectors, {}
        for number, (plan, timing) in enumerate(plans.items()):
            seeds = (recordings.FIRST_SEED + 100 * number + day for day in range(DAYS.get(plan, BAD_DAYS)))
            self._logged[plan] = [traffic.day(timing, Weather.usual(seed)) for seed in seeds]
        self.days = {plan: self.measured(plan) for plan in plans}
        self._advance = [
            (key, channel, each)
            for key, wired in self._detectors.items()
            for channel, each in enumerate(wired, 1)
            if each.function == recordings.ADVANCE
        ]

    def measured(self, plan, spoil=lambda events: events):
        days = []
        with TemporaryDirectory() as name:
            log, detectors = Path(name, "events.csv"), Path(name, "detectors.csv")
            recordings.write_detectors(detectors, self._detectors)
            for events, run in self._logged[plan]:
                recordings.write_events(log, spoil(events))
                signals = measure_logs([log], detectors)
                phases = {Approach(each.id, n): phase for each in signals for n, phase in each.phases.items()}
                main_street = {Approach(each.id, n) for each in signals for n in each.main_street_phases}
                watched = {key: each for key, each in phases.items() if each.detectors or each.presence_detectors}
                days.append(Day({key: quarter_hours(each.cycles) for key, each in watched.items()}, main_street, run))
        return days

    def with_faults(self, events):
        """The first advance detector is dead, and the last is stuck on."""
        dead, stuck = self._advance[0][:2], self._advance[-1][:2]
        sound = [each for each in events if each[2] not in (ON, OFF) or (each[1], each[3]) not in (dead, stuck)]
        return [(0, stuck[0], ON, stuck[1]), *sound]

    def figures(self, plan):
        """Seconds of delay: of a trip; at a signal, by SUMO; on the measured movements, by SUMO and by the logs."""
        covered = {(int(key), each.direction, "T") for key, _, each in self._advance}
        by_day = [
            (
                fmean(trip.delay_s for trip in day.run.trips),
                day.true_s(day.run.served_vph),
                day.true_s(covered & day.run.served_vph.keys()),
                day.measured_s,
                100 * sum(day.run.served_vph.get(key, 0) for key in covered) / sum(day.run.served_vph.values()),
            )
            for day in self.days[plan]
        ]
        return list(map(fmean, zip(*by_day, strict=True)))


def _agreement(study):
    good_trip_s, good_all_s, good_true_s, good_measured_s, covered_percent = study.figures(GOOD)
    for plan in (each for each in study.days if each != GOOD):
        trip_s, all_s, true_s, measured_s, _ = study.figures(plan)
        measured_of_all_s = (measured_s - good_measured_s) * covered_percent / 100
        changes_s = true_s - good_true_s, measured_s - good_measured_s, all_s - good_all_s, measured_of_all_s
        yield study.name, plan, 100 * (trip_s / good_trip_s - 1), true_s, measured_s, covered_percent, *changes_s


def _verdicts(study):
    """The days are drawn in many orders. With no change, those before and those after are never the same days."""
    chance, good, faulty = Random(1), study.days[GOOD], study.measured(GOOD, study.with_faults)

    def row(change, before, after, draws):
        found = []
        for _ in range(draws):
            earlier = chance.sample(before, DAYS_BEFORE)
            others = [day for day in after if not any(day.run is each.run for each in earlier)]
            later = chance.sample(others, min(len(others), MOST_DAYS_AFTER))
            quarters = ([day.quarters for day in days] for days in (earlier, later))
            found.append(first_verdicts(*quarters, good[0].main_street))
        worse, better = ([each[verdict] for each in found if verdict in each] for verdict in ("worse", "better"))
        days = median(max(worse, better, key=len)) if worse or better else None
        return study.name, change, draws, 100 * len(worse) / draws, 100 * len(better) / draws, days

    yield row("None", good, good, DRAWS_WITH_NO_CHANGE)
    yield row("None, but two detectors fail", good, faulty, DRAWS_WITH_NO_CHANGE)
    yield row("From the agency's to the good plan", study.days[AGENCY], good, DRAWS)
    for plan in (each for each in study.days if each not in DAYS):
        yield row(plan, good, study.days[plan], DRAWS)


@needs_utdf(*CORRIDORS)
def measured_delay():
    studies = list(map(Study, chosen("CORRIDORS", CORRIDORS)))
    headings = ("Corridor", "Plan", "Delay added to a trip, %", "Delay on the measured movements, s", "By the logs")
    headings += ("Their share of the traffic, %", "Delay added there, s", "By the logs")
    headings += ("Added on all movements, s", "By the logs")
    rows = table("Against the good plan, by SUMO", headings, (row for each in studies for row in _agreement(each)))
    true_s, measured_s, all_s, measured_of_all_s = zip(*(row[-4:] for row in rows), strict=True)
    for what, xs, ys in (("measured movements", true_s, measured_s), ("all movements", all_s, measured_of_all_s)):
        slope = linear_regression(xs, ys, proportional=True).slope
        target(f"{what}: correlation of the changes", correlation(xs, ys), least=0.9)
        target(f"{what}: share of the change that the logs show", slope, least=0.7)

    headings = ("Corridor", "Change", "Draws", "Called worse, %", "Called better, %", "After days, median")
    rows = table("The nightly check", headings, (row for each in studies for row in _verdicts(each)))
    for name, change, _, worse_percent, _, _ in rows:
        if not change.startswith("Bad"):
            target(f"{name}, {change.lower()}: false alarms, %", worse_percent, most=5)
        elif change != f"Bad by {HARMS_PERCENT[0]}%":
            target(f"{name}, {change.lower()}: alarms, %", worse_percent, least=90)
