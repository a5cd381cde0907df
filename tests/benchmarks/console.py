"""What the console costs the real daemon, with every page visited and under a flood of slow clients."""

import gzip
import json
import re
import socket
import statistics
import subprocess
import tempfile
import threading
import time
from collections import deque
from contextlib import ExitStack, closing, suppress
from datetime import datetime
from http.client import HTTPConnection
from itertools import pairwise
from pathlib import Path

from benchmarks.data import needs_utdf, utdf_file
from benchmarks.tables import table, target
from benchmarks.unattended import usage
from greenband.control.journal import read_entries
from greenband.files.problems import problem_text
from greenband.synchro.importer import import_utdf
from support.commands import GREENBAND, quick_site
from support.launch import simulator
from support.networks import grid
from web.visiting import links

QUIET_S, FLOOD_S = 100, 200  # a lease of 900 s falls due for renewal during the flood
NEW_A_SECOND, HELD = 50, 500
SLOW_REQUESTS = (b"", b"GET / HTTP/1.1\r\nHost: local", b"GET /status.json HTTP/1.0\r\n\r\n")  # no answer is read


def fetch(port, address):
    """The page, its bytes on the wire, and the seconds that it took."""
    start_s = time.monotonic()
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("GET", f"/{address}", headers={"Accept-Encoding": "gzip"})
        response = connection.getresponse()
        body = response.read()
    text = gzip.decompress(body) if response.getheader("Content-Encoding") else body
    return text.decode(), len(body), time.monotonic() - start_s


def flood(port, ended):
    clients, number = deque(), 0
    while not ended.wait(1 / NEW_A_SECOND):
        number += 1
        with suppress(OSError):
            clients.append(socket.create_connection(("127.0.0.1", port), timeout=5))
            clients[-1].sendall(SLOW_REQUESTS[number % len(SLOW_REQUESTS)])
        if len(clients) > HELD:
            clients.popleft().close()
    for client in clients:
        client.close()


def watch(port, length_s):
    """The seconds that each good request took, and those between the control loop's passes."""
    waits_s, passes, end_s = [], {}, time.monotonic() + length_s
    while time.monotonic() < end_s:
        waits_s.append(fetch(port, "")[2])
        passes[json.loads(fetch(port, "status.json")[0])["updated_at"]] = None
        time.sleep(1)
    return waits_s, [(b - a).total_seconds() for a, b in pairwise(map(datetime.fromisoformat, passes))]


def figures(waits_s, gaps_s):
    return statistics.median(waits_s), max(waits_s), max(gaps_s)


def console():
    measure_console(grid(10, 25))


@needs_utdf("tempe")
def city_console():
    """Tempe's large group has volumes, so the daemon also runs the delay model."""
    measure_console(json.loads(problem_text(import_utdf(utdf_file("tempe")).problems[0])))


def measure_console(problem):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        _, base_port = stack.enter_context(simulator(folder, problem))
        site = quick_site(folder, folder / "street.json", base_port, "--control", budget_s=30)
        log = stack.enter_context((folder / "log").open("w"))
        daemon = stack.enter_context(subprocess.Popen([*GREENBAND, "run", *site], stderr=log))
        stack.callback(daemon.terminate)
        while "waiting for the controllers to get in step" not in (said := (folder / "log").read_text()):
            assert daemon.poll() is None, said
            time.sleep(1)
        port, unvisited_mb = int(re.search(r"127\.0\.0\.1:(\d+)", said)[1]), usage(daemon.pid)[1]

        first, first_bytes, _ = fetch(port, "")
        for address in dict.fromkeys(links(first)):
            fetch(port, address)
        quiet_waits_s, quiet_gaps_s = watch(port, QUIET_S)
        visited_mb = usage(daemon.pid)[1]

        ended = threading.Event()
        stack.callback(ended.set)
        threading.Thread(target=flood, args=(port, ended)).start()
        waits_s, gaps_s = watch(port, FLOOD_S)
        resident_mb, flooded_mb, *_ = usage(daemon.pid)
        writes = read_entries(folder / "state", limit=10_000, kinds=["writing"], details=False)
    commanded_s = max(each.at_s for each in writes if each.text.startswith("Commanding"))
    renewals_s = [commanded_s, *(each.at_s for each in writes if each.text.startswith("Renewing"))]
    table(
        f"The console with {len(problem['signals'])} controllers. Its first page takes {first_bytes / 1000:.0f} kB",
        ("", "Peak MB", "Median wait for the first page, s", "Longest wait, s", "Longest between passes, s"),
        [
            ("Before any visit", unvisited_mb, None, None, None),
            ("After every street's and signal's page", visited_mb, *figures(quiet_waits_s, quiet_gaps_s)),
            (f"With {NEW_A_SECOND} new slow clients a second", flooded_mb, *figures(waits_s, gaps_s)),
        ],
    )
    target("daemon between solves, MB at the end of the flood", resident_mb, most=120)
    target("daemon, peak MB", flooded_mb, most=120)
    # With no flood too, a pass comes up to 10 s late when it waits for tables that are being read again.
    target("longest time between passes, with a poll every 30 s", max(gaps_s), most=42)
    target("longest time to a renewal that is due by 240 s", max(b - a for a, b in pairwise(renewals_s)), most=245)
