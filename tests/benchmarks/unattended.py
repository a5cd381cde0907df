"""What the daemon costs, and whether it lasts."""

import gc
import logging
import os
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.tables import table, target
from support import virtual_time
from support.commands import GREENBAND, greenband_json, quick_site
from support.launch import simulator
from support.networks import grid
from support.soak import soak

SEED = int(os.environ.get("SOAK_SEED", "1"))
WATCHED_S = 300


def usage(pid="self"):
    """Resident and peak megabytes, open files, and processor seconds."""
    folder = Path("/proc") / str(pid)
    status = dict(line.split(":", 1) for line in (folder / "status").read_text().splitlines())
    ticks = sum(map(int, (folder / "stat").read_text().rpartition(")")[2].split()[11:13]))
    resident_mb, peak_mb = (int(status[key].split()[0]) / 1024 for key in ("VmRSS", "VmHWM"))
    return resident_mb, peak_mb, len(list((folder / "fd").iterdir())), ticks / os.sysconf("SC_CLK_TCK")


def footprint():
    with tempfile.TemporaryDirectory() as name, simulator(Path(name), grid(10, 25)) as (_, port):
        site = quick_site(Path(name), Path(name) / "street.json", port, "--control", budget_s=10)
        with subprocess.Popen([*GREENBAND, "run", *site], stderr=subprocess.DEVNULL) as daemon:
            try:
                time.sleep(30)
                assert greenband_json("status", *site[2:])["plans"]
                before = usage(daemon.pid)
                time.sleep(WATCHED_S)
                after = usage(daemon.pid)
            finally:
                daemon.terminate()
    percent = 100 * (after[3] - before[3]) / WATCHED_S
    headings = ("Resident MB", "Peak MB", "Open files", "% of a core")
    table(f"The daemon with 250 controllers, for {WATCHED_S} s after a push", headings, [(*after[:3], percent)])
    target("daemon at 250 controllers, peak MB", after[1], most=120)
    target("daemon between solves, % of a core", percent, most=2)


def soaked(title, days, **town):
    samples = []

    def sample():
        gc.collect()
        samples.append(usage())

    logging.getLogger("greenband").disabled = True
    with tempfile.TemporaryDirectory() as name:
        found = virtual_time.run(soak(Path(name), SEED, days, each_day=sample, **town))
    figures = {
        "Faults": f"{found.faults.total()}, of {len(found.faults)} kinds",
        "Commands": found.commands,
        "Period starts": found.period_starts,
        "Latest start when calm, s": found.latest_calm_start_s,
        "Latest start after a fault, s": found.latest_troubled_start_s,
        "Longest that a healthy controller was off its plan, s": found.longest_mixed_s,
        "Calm hours, with no push": found.calm_hours,
        "Resident MB each day, daemon and simulator together": " ".join(f"{each[0]:.0f}" for each in samples),
        "Open files each day": " ".join(str(each[2]) for each in samples),
    }
    table(f"{title}, {days} simulated days, seed {SEED}", ("Figure", "Value"), figures.items())
    print(*found.violations[:20], sep="\n")
    warm, last = samples[len(samples) // 3], samples[-1]  # the first third fills caches
    target(f"{title}: violations", len(found.violations), most=0)
    target(f"{title}: growth after the first third, %", 100 * (last[0] / warm[0] - 1), most=3)
    target(f"{title}: growth in open files", last[2] - warm[2], most=0)


def month():
    soaked("Six controllers on four protocols", 30)


def city_soak():
    soaked(
        "250 UDP controllers",
        int(os.environ.get("SOAK_DAYS", "3")),
        rows=10,
        columns=25,
        protocols=["ntcip"],
        poll_s=120,
    )
