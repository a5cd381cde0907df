"""What learning costs: in false alarms, and in the daemon's memory and time."""

import os
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, suppress
from datetime import UTC, date, datetime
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
from greenband.learning.store import COUNTS_FILE, DAY_S, day_number, open_store
from support.commands import GREENBAND, quick_site
from support.launch import simulator
from support.networks import network, signal, street

RUNS = int(os.environ.get("RUNS", "300"))
WATCHED_S = int(os.environ.get("WATCHED_S", "300"))
MAIN, SIDE = Approach("A", 2), Approach("A", 4)
LOOPS = {2: "EB", 4: "SB", 6: "WB", 8: "NB"}  # by phase. The simulator counts each on channel 32 + its phase
STREETS, SIGNALS = 25, 10


def _first_alarm(chance, scatter_points, memory, harm_points):
    """After how many days with the plan, if ever. `memory` is how much of one day's oddness the next one has."""
    oddness, days = chance.normal(size=2), []
    for number in range(5 + MOST_DAYS_AFTER):
        oddness = memory * oddness + np.sqrt(1 - memory**2) * chance.normal(size=2)
        shares = np.array([60 - harm_points * (number >= 5), 20]) + scatter_points * oddness
        on_green, failing = np.clip(shares / 100, 0, 1)
        starts_s = [(4 + number // 5 * 7 + number % 5) * DAY_S + 7 * 3600 + 900 * quarter for quarter in range(4)]
        main = [QuarterHour(at_s, 1500, chance.binomial(1500, on_green), 0, 0) for at_s in starts_s]
        days.append((main, [QuarterHour(at_s, 0, 0, 80, chance.binomial(80, failing)) for at_s in starts_s]))

    def side(chosen):
        return {key: [row for day in chosen for row in day[column]] for column, key in enumerate((MAIN, SIDE))}

    for after in range(2, MOST_DAYS_AFTER + 1):
        found = compare_quarter_hours(side(days[:5]), side(days[5 : 5 + after]), [MAIN])
        if judged(found, "", None, "", date.min).verdict == "worse":
            return after
    return None


def false_alarms():
    """Made-up days, each looked at as the nightly work does. Both figures stray by the day, and by chance besides."""

    def row(*conditions):
        chance = np.random.default_rng(1)
        days = [day for _ in range(RUNS) if (day := _first_alarm(chance, *conditions))]
        return *conditions, 100 * len(days) / RUNS, float(np.median(days)) if days else None

    cases = ((2, 0, 0), (5, 0, 0), (2, 0.3, 0), (5, 0.3, 0), (2, 0, 10))
    headings = ("Scatter of days, points", "Likeness to the day before", "Harm, points", "Alarms, %", "After days")
    for scatter, memory, harm, percent, _ in table(f"{RUNS} runs each", headings, (row(*each) for each in cases)):
        if not harm:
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


def _add_learning(site_path, folder, data):
    """A group for each street, and a week of counts from which to learn."""
    groups = (f'[[group]]\nid = "{each["id"]}"\nsignals = {each["signals"]}\n' for each in data["arterials"])
    site_path.write_text(f'{site_path.read_text()}\n{"".join(groups)}[learning]\ndetectors = "detectors.csv"\n')
    rows = (
        f"{each['id']},{32 + n},{n},Stopbar Count,{way},T\n" for each in data["signals"] for n, way in LOOPS.items()
    )
    site_path.with_name("detectors.csv").write_text(
        "Signal,Channel,Phase,Function,Direction,Movement\n" + "".join(rows)
    )
    today_s, chance = day_number(datetime.now(UTC).date()) * DAY_S, Random(1)
    folder.path.mkdir()
    with open_store(folder.path / COUNTS_FILE) as store:
        for each in data["signals"]:
            quarters = {
                start_s: {32 + n: round(chance.gauss(150 if n in (2, 6) else 30, 5)) for n in LOOPS}
                for start_s in range(today_s - 8 * DAY_S, today_s, 900)
            }
            store.add_quarters("counts", each["id"], quarters)


def _beats_s(watchdog, until):
    """When the daemon's loop fed the watchdog. It renews no lease while it is held up."""
    beats_s, asked_s = [], time.monotonic()
    while True:
        with suppress(TimeoutError):
            beats_s += [time.monotonic()] * (watchdog.recv(4096) == b"WATCHDOG=1")
        if time.monotonic() - asked_s > 5:
            asked_s = time.monotonic()
            if until():
                return beats_s


def learning_footprint():
    """It starts with bands alone, learns every street's traffic in its first night, and plans for that."""
    data = _city()
    scenario = "format = 1\n" + "".join(f"[[traffic]]\nphase = {phase}\nvolume_vph = 20\n" for phase in LOOPS)
    with ExitStack() as stack:
        name = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (name / "traffic.toml").write_text(scenario)
        _, port = stack.enter_context(simulator(name, data, "--scenario", name / "traffic.toml"))
        site, folder = (
            quick_site(name, name / "street.json", port, "--control", budget_s=1),
            StateFolder(name / "state"),
        )
        _add_learning(site[1], folder, data)
        watchdog = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        watchdog.bind(str(name / "notify"))
        watchdog.settimeout(1)
        environment = os.environ | {"NOTIFY_SOCKET": str(name / "notify"), "WATCHDOG_USEC": "60000000"}
        daemon = stack.enter_context(
            subprocess.Popen([*GREENBAND, "run", *site], env=environment, stderr=subprocess.DEVNULL)
        )
        stack.callback(daemon.terminate)

        def has_planned():
            assert daemon.poll() is None
            status = read_status(folder) if folder.status.exists() else None
            assert not (status and status.learning.fault), status.learning.fault
            return status and status.learning.learnt_at and all(each.state != "solving" for each in status.groups)

        beats_s = _beats_s(watchdog, has_planned)
        before, end_s = usage(daemon.pid), time.monotonic() + WATCHED_S
        beats_s += _beats_s(watchdog, lambda: time.monotonic() > end_s)
        after, status = usage(daemon.pid), read_status(folder)
    percent, held_s = 100 * (after[3] - before[3]) / WATCHED_S, max(b - a for a, b in pairwise(beats_s))
    signals = status.learning.signals
    counting = sum(each.why_no_counts is None for each in signals), sum(each.skipped_samples for each in signals)
    headings = ("Resident MB", "Peak MB", "% of a core", "Longest hold-up, s", "Counting", "Samples skipped", "Traffic")
    row = (*after[:2], percent, held_s, *counting, status.learning.periods[0].source)
    table(
        f"The daemon with {STREETS * SIGNALS} counting controllers, for {WATCHED_S} s after learning", headings, [row]
    )
    target("learning daemon, peak MB", after[1], most=120)
    target("learning daemon between solves, % of a core", percent, most=5)
