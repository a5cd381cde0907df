"""What learning costs: in false alarms, in the daemon's memory and time, in late leases, and in disk."""

import asyncio
import os
import subprocess
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import partial
from itertools import pairwise
from pathlib import Path
from random import Random

import numpy as np

from benchmarks.tables import table, target
from benchmarks.unattended import usage
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import read_status
from greenband.events.comparing import Approach, QuarterHour, compare_quarter_hours
from greenband.learning.checking import MOST_DAYS_AFTER, judged
from greenband.learning.store import COUNTS_FILE, DAY_S, LOGS_FILE, SUMMARY_DAYS, day_number, open_store
from greenband_simulator import build_controllers
from learning import counted
from support import virtual_time
from support.commands import GREENBAND
from support.networks import network, signal, street
from support.town import site_text, town
from support.wiring import wired

RUNS = int(os.environ.get("RUNS", "300"))
WATCHED_S = int(os.environ.get("WATCHED_S", "300"))
DAYS_BEFORE = 5
MAIN, SIDE = Approach("A", 2), Approach("A", 4)
LOOPS = {2: "EB", 4: "SB", 6: "WB", 8: "NB"}  # by phase. The simulator counts each on channel 32 + its phase
STREETS, SIGNALS = int(os.environ.get("STREETS", "25")), 10
LEASE_S = int(os.environ.get("LEASE_S", "900"))  # 120 gives many more renewals to time
POLL_S = 30


def first_verdicts(before, after, main_street):
    """After how many days each verdict was first given, looking every night until it is "worse".

    Each day is its quarters of an hour by approach. The days are given dates here, so they can come in any order.
    """

    def side(days, first_number):
        quarters = defaultdict(list)
        for number, day in enumerate(days, first_number):
            midnight_s = day_number(counted.working_day(number)) * DAY_S
            for approach, rows in day.items():
                quarters[approach] += [row._replace(start_s=midnight_s + row.start_s % DAY_S) for row in rows]
        return quarters

    first = {}
    for days in range(2, len(after) + 1):
        found = compare_quarter_hours(side(before, 0), side(after[:days], len(before)), main_street)
        first.setdefault(judged(found, "", None, "", date.min).verdict, days)
        if "worse" in first:
            break
    return first


def _made_up_days(chance, scatter, memory):
    """`memory` is how much of one day's oddness the next one has. The three figures stray independently."""
    oddness = chance.normal(size=3)
    for _ in range(DAYS_BEFORE + MOST_DAYS_AFTER):
        oddness = memory * oddness + np.sqrt(1 - memory**2) * chance.normal(size=3)
        on_green, failing = np.clip((np.array([60, 20]) + scatter * oddness[:2]) / 100, 0, 1)
        delay_s = 15 * np.exp(3 * scatter / 100 * oddness[2])
        main, side = [], []
        for at_s in range(0, 3600, 900):
            waited_s = round(chance.gamma(1500, delay_s))
            main.append(QuarterHour(at_s, 1500, chance.binomial(1500, on_green), 0, 0, 1500, waited_s))
            side.append(QuarterHour(at_s, 0, 0, 80, chance.binomial(80, failing)))
        yield {MAIN: main, SIDE: side}


def false_alarms():
    """Made-up days with no change of plan, each looked at as the nightly work does."""

    def row(scatter, memory):
        chance, alarms = np.random.default_rng(1), 0
        for _ in range(RUNS):
            days = list(_made_up_days(chance, scatter, memory))
            alarms += "worse" in first_verdicts(days[:DAYS_BEFORE], days[DAYS_BEFORE:], [MAIN])
        return scatter, 3 * scatter, memory, 100 * alarms / RUNS

    headings = ("Scatter of the shares, points", "Of the delay, %", "Likeness to the day before", "Alarms, %")
    rows = (row(scatter, memory) for memory in (0, 0.3) for scatter in (2, 5))
    for scatter, _, memory, percent in table(f"{RUNS} runs each", headings, rows):
        target(f"false alarms with a scatter of {scatter} and a likeness of {memory}, %", percent, most=5)


def _city():
    chance, signals, streets = Random(1), [], []
    for number in range(STREETS):
        names = [f"{number}-{each}" for each in range(SIGNALS)]
        signals += [signal(name, 55, 100, offset_s=chance.randrange(100)) for name in names]
        streets.append(street(f"Street {number}", names, [chance.randrange(250, 700) for _ in names[1:]], 50))
    for each in signals:
        each["actuation"] = {"phases": {n: {"recall": "minimum" if n in "26" else "none"} for n in each["phases"]}}
    return network(signals, streets, cycle_s=100)


def _write_site(path, data, addresses):
    """A group for each street, and a count loop on each approach."""
    groups = (f'[[group]]\nid = "{each["id"]}"\nsignals = {each["signals"]}\n' for each in data["arterials"])
    text = site_text(data, addresses, more=f"\n{''.join(groups)}{counted.LEARNING}")
    path.write_text(text.replace("budget_s = 10", "budget_s = 1").replace("[web]", "[web]\nport = 0"))
    rows = (f"{key},{32 + n},{n},Stopbar Count,{way},T\n" for key in addresses for n, way in LOOPS.items())
    path.with_name("detectors.csv").write_text("Signal,Channel,Phase,Function,Direction,Movement\n" + "".join(rows))


def _store_a_week(folder, signals):
    today_s, chance = day_number(datetime.now(UTC).date()) * DAY_S, Random(1)
    with open_store(folder.path / COUNTS_FILE) as store:
        for key in signals:
            quarters = {
                start_s: {32 + n: round(chance.gauss(150 if n in (2, 6) else 30, 5)) for n in LOOPS}
                for start_s in range(today_s - 8 * DAY_S, today_s, 900)
            }
            store.add_quarters("counts", key, quarters)


def _night_is_running(pid):
    with suppress(OSError):
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return any(b"learning.night" in Path(f"/proc/{child}/cmdline").read_bytes() for child in children)
    return False


async def _watch_city(daemon, site_path, folder, signals):
    """When each stage began and ended, and what the daemon then used."""

    async def until(is_done):
        while not is_done():
            assert daemon.poll() is None
            await asyncio.sleep(1)
        return time.time()

    def has_planned(source, unfinished=("solving",)):
        status = read_status(folder) if folder.status.exists() else None
        assert not (status and status.learning.fault), status.learning.fault
        is_learnt = status and status.learning.learnt_at and status.learning.periods[0].source == source
        return is_learnt and all(each.state not in unfinished for each in status.groups)

    await until(partial(has_planned, "site file"))
    await asyncio.to_thread(_store_a_week, folder, signals)
    site_path.with_name("detectors.csv").touch()  # so that the nightly work is done again
    began_s = await until(partial(_night_is_running, daemon.pid))
    ended_s = await until(lambda: not _night_is_running(daemon.pid))
    await asyncio.sleep(POLL_S)
    # A group that is in transition puts its search off until it is in step.
    planned_s = await until(partial(has_planned, "counts", unfinished=("solving", "in transition")))
    before = usage(daemon.pid)
    await asyncio.sleep(WATCHED_S)
    after = usage(daemon.pid)
    stages = {
        "The nightly work runs": (began_s, ended_s),
        "The daemon plans with what was learnt": (ended_s, planned_s),
        "At rest": (planned_s, time.time()),
    }
    return stages, after[1], 100 * (after[3] - before[3]) / WATCHED_S


async def _run_city(path):
    """The controllers are served from this process, which notes when each gets a command."""
    data, commands_s = _city(), defaultdict(list)
    scenario = {"format": 1, "traffic": [{"phase": phase, "volume_vph": 20} for phase in LOOPS]}
    controllers = build_controllers(data, time_zone="UTC", scenario=scenario)

    def note(key, write):
        if any(item == "systemPatternControl" for item, _, _ in write.named):
            commands_s[key].append(write.at_s)

    for key, controller in controllers.items():
        controller.edit("unitBackupTime", value=LEASE_S)
        controller.on_set(partial(note, key))
    site_path, folder = path / "site.toml", StateFolder(path / "state")
    async with wired(controllers, "ntcip") as addresses:
        _write_site(site_path, data, addresses)
        command = [*GREENBAND, "run", "--config", site_path, "--state-dir", folder.path]
        daemon = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        try:
            return *await _watch_city(daemon, site_path, folder, controllers), commands_s, read_status(folder)
        finally:
            daemon.terminate()
            await asyncio.to_thread(daemon.wait)


def learning_footprint():
    """It starts with bands alone, learns every street's traffic in a night, and plans for that."""
    with tempfile.TemporaryDirectory() as name:
        stages, peak_mb, percent, commands_s, status = asyncio.run(_run_city(Path(name)))
    renewals_s = [pair for times_s in commands_s.values() for pair in pairwise(times_s)]

    def row(stage, from_s, until_s):
        gaps_s = [later_s - last_s for last_s, later_s in renewals_s if last_s < until_s and later_s > from_s]
        return stage, until_s - from_s, len(gaps_s), float(np.median(gaps_s)), max(gaps_s)

    headings = ("Stage", "Length, s", "Renewals", "Median time since the last, s", "Longest, s")
    title = f"Leases of {LEASE_S} s, as {len(commands_s)} controllers got them"
    night, planning, _ = table(title, headings, (row(stage, *span) for stage, span in stages.items()))
    signals = status.learning.signals
    counting = sum(each.why_no_counts is None for each in signals), sum(each.skipped_samples for each in signals)
    title = f"The daemon with {STREETS * SIGNALS} counting controllers, for {WATCHED_S} s after learning"
    table(title, ("Peak MB", "% of a core", "Counting", "Samples skipped"), [(peak_mb, percent, *counting)])
    due_s = LEASE_S / 4 + POLL_S / 2 + 5  # a renewal goes with the nearest poll, which itself takes a few seconds
    target("longest time between renewals, during the night and after it, s", max(night[4], planning[4]), most=due_s)
    target("learning daemon, peak MB", peak_mb, most=120)
    target("learning daemon between solves, % of a core", percent, most=5)


async def _stored_kb(path, days):
    """The size of the two stores and of what was learnt, after each day."""
    more, first_day = f'{counted.LEARNING}logs = "logs"\n', counted.MONDAY
    async with town(path, mode="observe", more=more, start=f"{first_day}T06:00", settings={"poll_s": 120}) as place:
        place.config_path.with_name("detectors.csv").write_text(counted.TABLE)
        (logs := place.config_path.with_name("logs")).mkdir()
        for controller in place:
            for channel, (_, phase) in counted.LOOPS.items():
                controller.set_detector(channel, phase)
        sizes_kb = []
        for day in (first_day + timedelta(number) for number in range(days)):
            await place.wait_until(f"{day}T06:55")
            for controller in place:
                controller.end_flash()
            place.start()
            await place.wait_until(f"{day}T07:20")
            await place.stop()
            for controller in place:
                controller.flash()  # which costs nothing to simulate
            (log := logs / f"{day}.csv").write_text(counted.LOG_HEADINGS + "".join(counted.logged_hour(day)))
            os.utime(log, (place.true_s(), place.true_s()))
            names = (COUNTS_FILE, LOGS_FILE, "learnt.json")
            sizes_kb.append([(place.folder.path / name).stat().st_size / 1000 for name in names])
        return sizes_kb


def learning_store():
    """The daemon counts at four signals for a while each day, and takes in a log each night."""
    with tempfile.TemporaryDirectory() as name:
        sizes_kb = virtual_time.run(_stored_kb(Path(name), 2 * SUMMARY_DAYS))
    rows = ((day, *sizes_kb[day - 1]) for day in range(20, len(sizes_kb) + 1, 20))
    rows = table("The state folder, kB", ("After days", "Counts", "Logs", "Learnt"), rows)
    target("growth from day 80 to day 140, %", 100 * (sum(rows[-1][1:]) / sum(rows[3][1:]) - 1), most=5)
