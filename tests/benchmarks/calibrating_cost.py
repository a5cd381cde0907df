"""`greenband calibrate` against `greenband measure`, on a week of ten signals' logs.

The week is a recorded hour over and over. Made-up arrivals would have no platoons, and so no speeds to find.
"""

import os
import subprocess
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.data import needs_utdf
from benchmarks.recordings import EVENT_COLUMNS, HOUR, read_rows, record, recordings_folder
from benchmarks.tables import table, target
from greenband.files.problems import read_problem
from support.commands import GREENBAND

CORRIDOR, CONTROLLERS = "bullhead", {65, 8, 60, 56, 11, 51, 48, 14, 15, 16}
MONDAY, DAYS, DAY_MS = np.datetime64("2025-03-17", "ms"), 7, 86_400_000


def write_week(recorded, folder):
    """A file for each signal and day. What is repeated is a whole number of cycles. Returns how many events."""
    import pyarrow as pa
    from pyarrow import csv

    record(CORRIDOR, CONTROLLERS, recorded)
    cycle_s = read_problem(recorded / "true.json").cycle_s
    repeat_ms = int(HOUR.measured_s // cycle_s * cycle_s * 1000)
    signals, stamps, codes, parameters = np.array(read_rows(recorded / "events.csv.gz")[1:]).T
    times = stamps.astype("datetime64[ms]")
    recorded_ms, events = (times - times[0].astype("datetime64[h]")).astype(int), 0
    for signal in set(signals):
        own = np.flatnonzero((signals == signal) & (recorded_ms < repeat_ms))
        starts_ms = np.arange(0, DAYS * DAY_MS, repeat_ms)
        week_ms, rows = np.add.outer(starts_ms, recorded_ms[own]).ravel(), np.tile(own, len(starts_ms))
        for day in range(DAYS):
            today = week_ms // DAY_MS == day
            picked = rows[today]
            columns = [signals[picked], MONDAY + week_ms[today], codes[picked], parameters[picked]]
            options = csv.WriteOptions(quoting_style="none")
            csv.write_csv(pa.table(columns, names=EVENT_COLUMNS), folder / f"{signal}-{day}.csv", options)
            events += len(picked)
    return events


def cost(*arguments):
    """Processor seconds and peak MB, start-up included."""
    process = subprocess.Popen([*GREENBAND, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss // 1024


@needs_utdf(CORRIDOR)
def calibrating_cost():
    recorded = recordings_folder() / "ten-signals"
    with TemporaryDirectory() as name:
        logs, out = Path(name, "logs"), Path(name, "out.json")
        logs.mkdir()
        # Written by another process, because a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, get_context("fork")) as pool:
            events = pool.submit(write_week, recorded, logs).result()
        commands = {
            "measure": ("measure", "--json"),
            "calibrate the old model": ("calibrate", "--problem", recorded / "stale.json", "--out", out),
            "calibrate with no model": ("calibrate", "--problem", recorded / "bare.json", "--out", out),
        }
        sources = (logs, "--detectors", recorded / "detectors.csv")
        (_, measure_s, measure_mb), *calibrations = table(
            f"A week of ten signals' logs, of {events / 1e6:.0f} million events",
            ("Command", "Processor seconds", "Peak MB"),
            ((title, *cost(*command, *sources)) for title, command in commands.items()),
        )
    target("calibrate over measure, time", max(row[1] for row in calibrations) / measure_s, most=2)
    target("calibrate over measure, memory", max(row[2] for row in calibrations) / measure_mb, most=2)
