"""What the daemon costs, and whether it lasts."""

import ctypes
import gc
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

from benchmarks.tables import table, target
from support import virtual_time
from support.commands import GREENBAND, greenband_json, quick_site
from support.launch import simulator
from support.networks import grid
from support.soak import KINDS, RESTARTS, soak

SEED = int(os.environ.get("SOAK_SEED", "1"))
DAYS = int(os.environ.get("SOAK_DAYS", "30"))
MODES = os.environ.get("SOAK_MODE", "control approve").split()
STREETS = int(os.environ.get("SOAK_STREETS", "25"))  # of ten controllers each
WATCHED_S = 720  # long enough for the transition, and then for a few cycles of scanning


def usage(pid="self"):
    """Resident and peak megabytes, open files, and processor seconds."""
    folder = Path("/proc") / str(pid)
    status = dict(line.split(":", 1) for line in (folder / "status").read_text().splitlines())
    ticks = sum(map(int, (folder / "stat").read_text().rpartition(")")[2].split()[11:13]))
    resident_mb, peak_mb = (int(status[key].split()[0]) / 1024 for key in ("VmRSS", "VmHWM"))
    return resident_mb, peak_mb, len(list((folder / "fd").iterdir())), ticks / os.sysconf("SC_CLK_TCK")


def footprint():
    """Every signal is actuated, with light traffic on its side street, which is the most work for the watch."""
    data = grid(10, 25)
    for each in data["signals"]:
        recalls = {n: {"recall": "minimum" if int(n) in each["coordinated_phases"] else "none"} for n in each["phases"]}
        each["actuation"] = {"phases": recalls}
    scenario = "format = 1\n[[traffic]]\nphase = 4\nvolume_vph = 60\n"
    with ExitStack() as stack:
        name = stack.enter_context(tempfile.TemporaryDirectory())
        Path(name, "traffic.toml").write_text(scenario)
        _, port = stack.enter_context(simulator(Path(name), data, "--scenario", Path(name, "traffic.toml")))
        site = quick_site(Path(name), Path(name) / "street.json", port, "--control", budget_s=10)
        with subprocess.Popen([*GREENBAND, "run", *site], stderr=subprocess.DEVNULL) as daemon:
            try:
                time.sleep(30)
                assert greenband_json("status", *site[2:])["plans"]
                before = usage(daemon.pid)
                time.sleep(WATCHED_S)
                after = usage(daemon.pid)
                lamps = Counter(each["lamps"] for each in greenband_json("status", *site[2:])["controllers"])
            finally:
                daemon.terminate()
    percent = 100 * (after[3] - before[3]) / WATCHED_S
    headings = ("Resident MB", "Peak MB", "Open files", "% of a core")
    table(f"The daemon with 250 controllers, for {WATCHED_S} s after a push", headings, [(*after[:3], percent)])
    target("daemon at 250 controllers, peak MB", after[1], most=120)
    target("daemon between solves, watching the lamps, % of a core", percent, most=5)
    target("signals whose lamps were seen", lamps["seen"], least=200)
    target("signals wrongly taken to be misplaced", lamps["misplaced"], most=0)


class _HeapInfo(ctypes.Structure):
    """glibc's `struct mallinfo2`."""

    _names = ("arena", "ordblks", "smblks", "hblks", "hblkhd", "usmblks", "fsmblks", "uordblks", "fordblks", "keepcost")
    _fields_ = tuple((name, ctypes.c_size_t) for name in _names)


def heap_mb():
    """What the C allocator has handed out, and what has been given back to it but not to the system."""
    mallinfo2 = ctypes.CDLL(None).mallinfo2
    mallinfo2.restype = _HeapInfo
    info = mallinfo2()
    return (info.uordblks + info.hblkhd) / 2**20, info.fordblks / 2**20


class Sample(NamedTuple):
    """A leak shows in the blocks, which are Python's small objects, or in the heap, which holds all else."""

    resident_mb: float
    thousand_blocks: float
    heap_mb: float
    free_heap_mb: float
    open_files: int
    state_mb: float


def soaked(title, mode, **town):
    samples, title = [], f"{title} in {mode} mode"

    def sample(found):
        gc.collect()
        resident_mb, _, open_files, _ = usage()
        state_mb = sum(path.stat().st_size for path in Path(name, "state").iterdir()) / 2**20
        samples.append(Sample(resident_mb, sys.getallocatedblocks() / 1000, *heap_mb(), open_files, state_mb))
        print(f"day {len(samples)}: {samples[-1]}, violations: {found.violations[-3:]}", file=sys.stderr)

    logging.getLogger("greenband").disabled = True
    thresholds = gc.get_threshold()
    gc.set_threshold(30_000, 1, 1)  # or a fifth of the time goes on looking through the simulated controllers
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1, get_context("fork")) as child:
        child.submit(int).result()  # it forks now, before there are sockets for it to inherit
        found = virtual_time.run(
            soak(Path(name), SEED, DAYS, mode=mode, poll_s=120, child=child, each_day=sample, **town)
        )
    gc.set_threshold(*thresholds)
    figures = {
        "Faults": f"{found.faults.total()}, of {len(found.faults)} kinds",
        "Operators' requests": found.requests.total(),
        "Commands": found.commands,
        "Period starts": found.period_starts,
        "Latest start when calm, s": found.latest_calm_start_s,
        "Latest start after a fault, s": found.latest_troubled_start_s,
        "Longest that a healthy controller was off its plan, s": found.longest_mixed_s,
        "Calm hours, with no push": found.calm_hours,
    }
    table(f"{title}, {DAYS} simulated days, seed {SEED}", ("Figure", "Value"), figures.items())
    print(*found.violations[:20], sep="\n")
    target(f"{title}: violations", found.violation_count, most=0)
    headings = ("Day", "Resident MB", "Thousands of blocks", "Heap MB", "Free heap MB", "Open files", "State folder MB")
    table(f"{title}, daemon and simulator together", headings, [(n, *each) for n, each in enumerate(samples, start=1)])
    half = len(samples) // 2
    first, last = (Sample(*map(max, zip(*part, strict=True))) for part in (samples[:half], samples[half:]))
    target(f"{title}: growth in the heap in use, %", 100 * (last.heap_mb / first.heap_mb - 1), most=1)
    target(f"{title}: growth in blocks, %", 100 * (last.thousand_blocks / first.thousand_blocks - 1), most=1)
    target(f"{title}: growth in open files", last.open_files - first.open_files, most=0)


def month():
    for mode in MODES:
        soaked("Four controllers on four protocols", mode, rows=2, columns=2)


def city_soak():
    """The daemon is never killed, since a new one would hide whatever the old one had leaked."""
    title, kinds = f"{10 * STREETS} UDP controllers", [kind for kind in KINDS if kind not in RESTARTS]
    soaked(title, MODES[0], rows=10, columns=STREETS, protocols=["ntcip"], kinds=kinds)
