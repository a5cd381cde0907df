"""The real daemon learns a corridor's traffic over weeks of short days, and is never told the truth.

Each day SUMO runs half an hour of traffic on the timing that the daemon has left in the simulated controllers. Its
detector pulses go into those controllers' counts, and its event log into a folder. The daemon is stopped between days.
CORRIDORS chooses among the corridors. SOURCES="counts" leaves the logs out.
"""

import asyncio
import os
from collections import Counter
from contextlib import asynccontextmanager
from datetime import UTC, date, datetime, time, timedelta
from itertools import count
from pathlib import Path
from random import Random
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks import recordings
from benchmarks.calibrating import SOLVER_CODE, SUMO_CODE, Figure, chosen, remembered, simulate
from benchmarks.data import needs_utdf
from benchmarks.drifting import CORRIDORS, DAY, Corridor, Weather
from benchmarks.tables import table, target
from greenband.files.problems import problem_text
from greenband.learning.checking import MOST_DAYS_AFTER
from greenband.timing.bands import Setting, Timing, as_timed
from greenband.traffic.forecasts import Forecaster
from support import virtual_time
from support.solving import solved
from support.town import period, town

FIRST_DAY = date(2031, 9, 8)
WEEKDAYS = '"mon", "tue", "wed", "thu", "fri"'
WORK = 100_000  # of each search: the daemon's, and those that are told the truth
INCIDENT = {"demand": 0.55, "speed": 0.6}
STEADY_DAYS = 20
FRESH_DAYS = int(os.environ.get("FRESH_DAYS", "16"))
SETTINGS = {"ahead_s": 240, "poll_s": 60}
ON, OFF = recordings.DETECTOR_ON, recordings.DETECTOR_OFF


class Day(NamedTuple):
    timing: Timing  # that the controllers ran
    status: object  # at its end

    def alarms(self, kind):
        return [each.text for each in self.status.alarm_details if each.kind == kind]


def _weather(day):
    """SUMO is dear, so after the fresh days each is drawn from the last ten of those. Its run is then often on disk."""
    drawn = day if day < FRESH_DAYS else FRESH_DAYS - Random(day).randint(1, 10)
    return Weather.usual(recordings.FIRST_SEED + drawn)


def plan_for(problem, seed):
    inputs = problem_text(problem), WORK, seed
    return remembered(SOLVER_CODE, inputs, lambda: solved(problem, work=WORK, seed=seed, with_model=False))


class Weeks:
    """One box and its corridor, day after day."""

    def __init__(self, place, corridor, with_logs):
        self.place, self.corridor, self.with_logs = place, corridor, with_logs
        self.traffic, self.days = corridor.first, []
        self.broken = {}  # by signal and channel: "silent" or "stuck". The controllers do not notice
        self._dates = (day for n in count() if (day := FIRST_DAY + timedelta(n)).weekday() < 5)
        self._logs = place.config_path.with_name("logs")
        self._logs.mkdir()
        recordings.write_detectors(place.config_path.with_name("detectors.csv"), self.traffic.detectors)
        for key, detectors in self.traffic.detectors.items():
            for channel, each in enumerate(detectors, 1):
                place[key].set_detector(channel, each.phase, calls=each.function == recordings.PRESENCE)
        place.solver = self._solve

    async def _solve(self, problem, request):
        """Each day's search has another seed, so that nothing but the daemon's own rules keeps a plan steady."""
        await asyncio.sleep(request.budget_s)
        return plan_for(problem, seed=len(self.days))

    async def run(self, days, **odd):
        return [await self._day(next(self._dates), **odd) for _ in range(days)]

    async def _day(self, day, **odd):
        place, start_s = self.place, datetime.combine(day, time(7), UTC).timestamp()
        await place.wait_until(f"{day}T06:30")
        for controller in place:
            controller.end_flash()
        await place.wait_until(f"{day}T06:40")
        place.start()
        await place.wait_until(f"{day}T07:00")
        timing = self._timing()
        weather = _weather(len(self.days))._replace(**odd)
        events = self._with_faults(self.traffic.day(timing, weather).events)
        for minute in range(DAY.measured_s // 60):
            await place.wait(30)
            pulses = Counter((key, n) for tenths, key, code, n in events if code == ON and tenths // 600 == minute)
            for (key, channel), vehicles in pulses.items():
                place[key].pass_vehicles(channel, vehicles)
            await place.wait(30)
        assert self._timing() == timing
        status = place.status
        await place.wait(150)
        await place.stop()
        for controller in place:
            controller.flash()  # which costs nothing to simulate
        if self.with_logs:
            recordings.write_events(path := self._logs / f"{day}.csv", events, start_s)
            os.utime(path, (place.true_s(), place.true_s()))
        self.days.append(Day(timing, status))
        return self.days[-1]

    def _timing(self):
        """From the simulator's own tables."""
        settings = {}
        for signal in self.corridor.old.signals:
            held = self.place.running(signal.id)
            order = [phase for ring in held.sequence for phase in ring]
            rings = tuple(tuple(tuple(sorted(group, key=order.index)) for group in ring) for ring in signal.rings)
            settings[signal.id] = Setting(float(held.offset_s), rings)
        return Timing(settings)

    def _with_faults(self, events):
        stuck = [(0, key, ON, channel) for (key, channel), fault in self.broken.items() if fault == "stuck"]
        return stuck + [each for each in events if each[2] not in (ON, OFF) or (each[1], each[3]) not in self.broken]

    def break_busiest(self, function, fault, nth):
        """The busiest detector of a kind, at the corridor's nth signal."""
        key = self.corridor.old.signals[nth].id
        events = self.traffic.day(self.days[-1].timing, _weather(len(self.days) - 1)).events
        pulses = Counter(channel for _, signal, code, channel in events if (signal, code) == (key, ON))
        wanted = [n for n, each in enumerate(self.traffic.detectors[key], 1) if each.function == function]
        channel = max(wanted, key=pulses.__getitem__)
        self.broken[key, channel] = fault
        self.place[key].fail_detector(channel, fault, reported=False)

    def pin_badly(self):
        """Every other signal is moved by half a cycle from where it ran last."""
        cycle_s, settings = self.corridor.old.cycle_s, self.days[-1].timing.settings
        in_order = dict.fromkeys(key for street in self.corridor.old.arterials for key in street.signals)
        offsets_s = {
            key: int(settings[key].offset_s + n % 2 * cycle_s / 2) % int(cycle_s) for n, key in enumerate(in_order)
        }
        self.place.override(*(f'signal = "{key}"\noffset_s = {offset_s}' for key, offset_s in offsets_s.items()))


@asynccontextmanager
async def _weeks(corridor):
    with_logs = "logs" in chosen("SOURCES", ["counts", "logs"])
    more = period("am", "06:46", "07:32", 1, WEEKDAYS) + period("rest", "07:32", "06:46", "free")
    more += '\n[learning]\ndetectors = "detectors.csv"\n' + 'logs = "logs"\n' * with_logs
    data = corridor.old.model_dump(mode="json", exclude_defaults=True) | {"format": 1}
    with TemporaryDirectory() as folder:
        async with town(Path(folder), data, start=f"{FIRST_DAY}T06:30", more=more, settings=SETTINGS) as place:
            yield Weeks(place, corridor, with_logs)


async def _short_story(corridor):
    """The days of each chapter. A day's plan was made from the days before it."""
    async with _weeks(corridor) as weeks:
        first = await weeks.run(6)
        weeks.traffic = corridor.shifted
        return {"first": first, "shift": await weeks.run(6)}


async def _long_story(corridor):
    async with _weeks(corridor) as weeks:
        story = {"first": await weeks.run(6)}
        story["steady"] = await weeks.run(STEADY_DAYS)
        story["incident"] = await weeks.run(1, **INCIDENT) + await weeks.run(2)
        weeks.break_busiest(recordings.COUNT, "silent", 1)
        weeks.break_busiest(recordings.ADVANCE, "silent", 2)
        weeks.break_busiest(recordings.COUNT, "stuck", 2)
        story["faults"] = await weeks.run(6)
        weeks.pin_badly()
        story["bad plan"] = await weeks.run(1)
        while len(story["bad plan"]) <= MOST_DAYS_AFTER and not weeks.days[-1].alarms("measured worse"):
            story["bad plan"] += await weeks.run(1)
        return story


def _predicted_s(traffic, timing):
    return [Forecaster(traffic.problem).of(traffic.problem.cycle_s, timing).delay_s]


def _simulated_s(traffic, timing):
    inputs = traffic.path.read_bytes(), "judged", sorted(timing.settings.items()), os.environ.get("SUMO_SEEDS")
    return remembered(SUMO_CODE, inputs, lambda: simulate(traffic.path, timing))


def _gain_rows(stories, delays_s, chapter):
    """The change in delay from the agency's timing, in percent."""

    def change(timing_of):
        by_corridor = []
        for corridor, story in stories.items():
            traffic = corridor.first if chapter == "first" else corridor.shifted
            before_s, after_s = (
                delays_s(traffic, each) for each in (as_timed(traffic.problem), timing_of(traffic, story))
            )
            by_corridor.append([100 * (a - b) / fmean(before_s) for a, b in zip(after_s, before_s, strict=True)])
        return Figure(by_corridor)

    true = change(lambda traffic, _: plan_for(traffic.problem, seed=0).timing())
    for name, figure in (
        ("Made from the truth", true),
        ("Before learning it", change(lambda _, story: story[chapter][0].timing)),
        ("After five like days", change(lambda _, story: story[chapter][5].timing)),
    ):
        yield chapter, name, *map(fmean, figure.by_corridor), figure, figure.percent_of(true)


def _changes(days):
    return [number for number in range(1, len(days)) if days[number].timing != days[number - 1].timing]


def _first_alarm(days, kind):
    """After how many days of the chapter."""
    return next((number for number, day in enumerate(days) if day.alarms(kind)), None)


def _corridors():
    return map(Corridor, chosen("CORRIDORS", CORRIDORS))


@needs_utdf(*CORRIDORS)
def learning():
    """From an old model, and again after a lasting shift."""
    stories = {corridor: virtual_time.run(_short_story(corridor)) for corridor in _corridors()}
    rows = (
        (corridor.name, chapter, " ".join(map(str, _changes(days))) or None, _first_alarm(days, "drift"))
        for corridor, story in stories.items()
        for chapter, days in story.items()
    )
    table("After how many like days", ("Corridor", "Traffic", "The plan changed", "Drift raised an alarm"), rows)
    headings = ("Traffic", "Plan", *(each.name for each in stories), "Mean", "Gain kept, %")
    for judge, delays_s in (("by the delay model on the true traffic", _predicted_s), ("in SUMO", _simulated_s)):
        rows = (row for chapter in ("first", "shift") for row in _gain_rows(stories, delays_s, chapter))
        for chapter, plan, *_, kept in table(f"Change in delay {judge}, %", headings, rows):
            if plan == "After five like days":
                target(f"{chapter} traffic, {judge}: gain kept, %", kept.mean, least=85)


def _steadiness(corridor):
    story = virtual_time.run(_long_story(corridor))
    troubled = [story["steady"][-1], *story["incident"], *story["faults"]]
    delays_s = [_predicted_s(corridor.first, day.timing)[0] for day in troubled]
    sound = story["steady"] + story["incident"]
    return (
        corridor.name,
        len(_changes([story["first"][-1], *story["steady"]])),
        len(_changes(troubled)),
        100 * (max(delays_s) / delays_s[0] - 1),
        _first_alarm(story["faults"], "detector failed"),
        sum(len(signal.failed) for signal in story["faults"][-1].status.learning.signals),
        100 * (_predicted_s(corridor.first, story["bad plan"][-1].timing)[0] / delays_s[-1] - 1),
        _first_alarm(story["bad plan"], "measured worse"),
        sum(bool(day.alarms("measured worse") or day.alarms("drift")) for day in sound + story["faults"])
        + sum(bool(day.alarms("detector failed")) for day in sound),
    )


@needs_utdf(*CORRIDORS)
def learning_steadiness():
    """After the first days come steady ones, an incident, three failed detectors, and a plan pinned to be bad."""
    headings = ("Corridor", f"Changes in {STEADY_DAYS} steady days", "Changes after the incident and the faults")
    headings += ("Delay that they added, by the model, %", "Detector alarm after days", "Failed detectors found")
    headings += ("Bad plan's added delay, %", "Its alarm after days", "Days with a false alarm")
    rows = table("What the daemon did", headings, map(_steadiness, _corridors()))
    for name, steady, _, added, *_, bad_plan, false_alarms in rows:
        target(f"{name}: changes in {STEADY_DAYS} steady days", steady, most=1)
        target(f"{name}: delay added after an incident and detector faults, %", added, most=0)
        target(f"{name}: alarms for the bad plan", bad_plan is not None, least=1)
        target(f"{name}: days with a false alarm", false_alarms, most=0)
