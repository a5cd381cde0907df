"""`greenband measure` on a day, a week and ten days of ten busy signals."""

import json
import os
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.tables import table, target
from support.commands import GREENBAND

SIGNALS, CYCLE, DAY = 10, 1200, 864_000  # times are in tenths of a second
CHANNELS, VEHICLES_A_DAY = 24, 11_100
HEADINGS = b"SignalID,EventCode,EventParam,Timestamp\n"


def signal_day(random):
    """Times, codes and parameters. Channels 1 to 8 are the advance detectors of those phases."""
    parts = []
    for phase in range(1, 9):
        greens = np.arange(0, DAY, CYCLE) + (phase - 1) % 4 * 300
        for code, after in ((0, 0), (1, 0), (6, 240), (7, 240), (8, 240), (9, 280), (10, 280)):
            parts.append((greens + after, code, phase))
    for channel in range(1, CHANNELS + 1):
        ons = 3 * random.choice(DAY // 3, VEHICLES_A_DAY, replace=False)
        parts += [(ons, 82, channel), (ons + 2, 81, channel)]
    return np.concatenate([np.broadcast_arrays(*part) for part in parts], axis=1)


def write_logs(folder, days, one_file):
    """Returns how many events. One file has the signals mixed, as a database gives them."""
    import pyarrow as pa
    from pyarrow import compute, csv

    clock = pa.array(f"{t // 36_000}:{t // 600 % 60:02}:{t // 10 % 60:02}.{t % 10}" for t in range(DAY))
    random, events = np.random.default_rng(0), 0
    for day in (date(2025, 6, 16) + timedelta(days=n) for n in range(days)):
        each = [signal_day(random) for _ in range(SIGNALS)]
        each = [np.vstack([rows, np.full(rows.shape[1], 100 + n)]) for n, rows in enumerate(each)]
        for n, rows in enumerate([np.hstack(each)] if one_file else each):
            tenths, codes, parameters, signals = rows[:, np.argsort(rows[0], kind="stable")]
            stamps = compute.binary_join_element_wise(f"{day.month}/{day.day}/{day.year}", clock.take(tenths), " ")
            with (folder / ("all.csv" if one_file else f"{n}-{day}.csv")).open("ab") as file:
                file.write(b"" if file.tell() else HEADINGS)
                columns = pa.table([signals, codes, parameters, stamps], names=list("abcd"))
                csv.write_csv(columns, file, csv.WriteOptions(include_header=False, quoting_style="none"))
            events += len(tenths)
    return events


def run(days, one_file):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Written by another process, because a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, get_context("fork")) as pool:
            events = pool.submit(write_logs, folder, days, one_file).result()
        rows = (
            f"{100 + n},{c % 8 + 1},{c + 1},{'Presence' if c > 7 else 'Advance'}"
            for n in range(SIGNALS)
            for c in range(CHANNELS)
        )
        (folder / "detectors.csv").write_text("\n".join(["Signal,Phase,Channel,Function", *rows]))
        command = [*GREENBAND, "measure", folder, "--detectors", folder / "detectors.csv", "--json"]
        started_s = time.monotonic()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            output = process.stdout.read()
            usage = os.wait4(process.pid, 0)[2]
        seconds = time.monotonic() - started_s
    arrivals = [phase["arrivals"] for signal in json.loads(output)["signals"] for phase in signal["phases"].values()]
    assert arrivals == [days * VEHICLES_A_DAY] * SIGNALS * 8
    files = 1 if one_file else days * SIGNALS
    return days, files, events / 1e6, seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss // 1024


def measuring():
    day, *weeks, ten_days = table(
        "Measuring ten signals' logs, start-up included",
        ("Days", "Files", "Million events", "Seconds", "Processor seconds", "Peak MB"),
        (run(*case) for case in ((1, False), (7, False), (7, True), (10, False))),
    )
    target("a week, s", max(week[3] for week in weeks), most=120)
    target("a week, MB", max(week[5] for week in weeks), most=1000)
    target("ten days over one", ten_days[3] / day[3], most=12)
