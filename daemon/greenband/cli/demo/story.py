"""What `greenband demo` does: the traffic has drifted from the timing, and the real daemon notices and re-times it."""

import asyncio
import json
import os
import tempfile
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from statistics import fmean

from greenband.cli.demo import street
from greenband.cli.output import print_table, say
from greenband.commissioning.starter import starter_files
from greenband.control.clock import Clock
from greenband.control.daemon import Daemon
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import DaemonStatus
from greenband.control.status.publishing import Details
from greenband.files.errors import FailureError
from greenband.files.problems import problem_text
from greenband.learning.learner import learning
from greenband.learning.learnt import NightJob
from greenband.learning.night import work
from greenband.optimizer.solver import Request, solve
from greenband.report.page import report_page
from greenband.report.retiming import Retiming
from greenband.report.units import METRES
from greenband.site.load import Config, load_config
from greenband.timing.problem import Problem
from greenband_simulator import Controller, build_controllers, serve
from greenband_simulator.unit.events import Event

_RATE = 25
_START_UTC_S = 1_938_412_800  # a Thursday at 08:00
_DAY_S, _LOGGED_DAYS = 86_400, 3
_BUDGET_S, _POLL_S = 2, 5
_LONGEST_S = 180  # of real time
_LEARNING = '\n[learning]\ndetectors = "detectors.csv"\nlogs = "logs"\ncounts = false\n'

Logs = dict[str, list[Event]]  # by signal


async def tell() -> None:
    old = _timed_for(street.THEN)
    say(
        f"{street.NAME} is a made-up street with {len(old.signals)} signals. It was timed years ago, for traffic that",
        f"mostly went east at {street.THEN.speed_kmh:g} km/h. That is still all that the site file knows.",
        f"The controllers have logged their detectors on the last {_LOGGED_DAYS} mornings. Now the daemon starts.",
        f"It talks NTCIP to simulated controllers on loopback. Time runs {_RATE} times as fast.",
        "",
    )
    with tempfile.TemporaryDirectory(prefix="greenband-demo-") as name:
        folder = Path(name)
        old_lamps = _log_last_mornings(old, folder / "logs")
        started_s = time.monotonic()
        clock = Clock(lambda: _START_UTC_S + (time.monotonic() - started_s) * _RATE, _RATE)
        controllers = build_controllers(json.loads(problem_text(old)), now=clock.utc_s, time_zone="UTC")
        new_lamps = _logs_of(controllers)
        async with serve(controllers) as ports:
            daemon = Daemon(_config(old, ports, folder), StateFolder(folder / "state"), clock)
            narrator = _Narrator(daemon, controllers, new_lamps)
            daemon.listeners.append(narrator.after_pass)
            asyncio.get_running_loop().call_later(_LONGEST_S, daemon.stop)
            async with learning(daemon, night=_night_at_once):
                status = await daemon.run()
    if not narrator.outcome:
        raise FailureError(f"The demo did not finish: {status.headline}")
    retiming, new_lamps = narrator.outcome
    say("", "Every controller is in step on the new plan.", "")
    _print_traffic(retiming.problem)
    _print_waits(old_lamps, new_lamps)
    say(
        "The agency's own pattern was never touched: without the daemon, the controllers return to it by themselves.",
        "Open the report in a browser to see the time-space diagrams, before and after:",
        _write_report(retiming),
    )


async def _night_at_once(job: NightJob) -> str | None:
    """The daemon's own nightly process gives way to every other, so on a busy machine it would outlast the demo."""
    return await asyncio.to_thread(work, job)


def _timed_for(traffic: street.Traffic) -> Problem:
    problem = street.problem_for(traffic)
    offsets_s = {each.id: each.offset_s for each in solve(problem, Request(work=2)).signals}
    signals = tuple(each.model_copy(update={"offset_s": offsets_s[each.id]}) for each in problem.signals)
    return problem.model_copy(update={"signals": signals})


def _logs_of(controllers: Mapping[str, Controller]) -> Logs:
    logs: Logs = {key: [] for key in controllers}
    for key, controller in controllers.items():
        controller.on_events(logs[key].append)
    return logs


def _log_last_mornings(problem: Problem, folder: Path) -> Logs:
    """Write an hour's event log for each day, as the agency's ATSPM would. Returns the last day's lamps."""
    folder.mkdir()
    for days_ago in range(_LOGGED_DAYS, 0, -1):
        start_s = _START_UTC_S - days_ago * _DAY_S
        lamps = _lamps_for_an_hour(problem, start_s)
        events = [(key, event) for key, log in lamps.items() for event in log]
        events += street.drive(street.NOW, lamps, start_s, seed=days_ago).pulses
        rows = (
            f"{key},{datetime.fromtimestamp(at_s, UTC):%Y-%m-%d %H:%M:%S.%f},{code:d},{parameter}"
            for key, (at_s, code, parameter) in sorted(events, key=lambda each: each[1].local_s)
        )
        path = folder / f"{datetime.fromtimestamp(start_s, UTC):%Y-%m-%d}.csv"
        path.write_text("\n".join(["SignalID,Timestamp,EventCode,EventParam", *rows, ""]), encoding="utf-8")
        os.utime(path, (start_s + 3600, start_s + 3600))  # by the demo's clock
    return lamps


def _lamps_for_an_hour(problem: Problem, start_s: float) -> Logs:
    now_s = start_s
    controllers = build_controllers(json.loads(problem_text(problem)), now=lambda: now_s, time_zone="UTC")
    lamps = _logs_of(controllers)
    now_s += 3600
    if not all(controller.in_step for controller in controllers.values()):  # asking makes each catch up
        raise FailureError("The demo's controllers fell out of step.")
    return lamps


def _config(problem: Problem, ports: Mapping[str, int], folder: Path) -> Config:
    files = starter_files(
        problem,
        protocol="ntcip",
        ports=ports,
        device="",
        control=True,
        time_zone="UTC",
        budget_s=_BUDGET_S,
        poll_s=_POLL_S,
    )
    files["site.toml"] += _LEARNING
    for name, text in (files | {"detectors.csv": street.detector_table()}).items():
        (folder / name).write_text(text, encoding="utf-8")
    return load_config(folder / "site.toml")


class _Narrator:
    """Prints what the daemon says. It stops the daemon once a plan for the learnt traffic has run for a whole cycle."""

    def __init__(self, daemon: Daemon, controllers: Mapping[str, Controller], lamps: Logs) -> None:
        self._daemon, self._controllers, self._lamps = daemon, controllers, lamps
        self._said: set[str] = set()
        self._plan_before_learning: str | None = None
        self._in_step_from_s: float | None = None
        self.outcome: tuple[Retiming, Logs] | None = None

    def after_pass(self, status: DaemonStatus, details: Details) -> None:
        if self.outcome or not status.learning:
            return
        (group,), (traffic,), now_s = status.groups, status.learning.periods, self._daemon.clock.utc_s()
        has_learnt = traffic.source != "site file"
        for sentence in (f"Traffic: {traffic.summary}" if has_learnt else "", group.reason):
            if sentence and sentence not in self._said:
                self._said.add(sentence)
                say(f"{status.updated_at:%H:%M:%S}  {sentence}")
        if not has_learnt:
            self._plan_before_learning = group.plan
            if status.learning.learnt_at or status.learning.fault:
                self._daemon.stop()
        is_new = group.plan not in (None, self._plan_before_learning)
        if not (is_new and group.in_step and all(each.in_step for each in self._controllers.values())):
            self._in_step_from_s = None
        elif self._in_step_from_s is None:
            self._in_step_from_s = now_s
        elif now_s - self._in_step_from_s > 2 * street.CYCLE_S:
            shown = next(each for each in details.timings[group.id] if each.plan == status.plans[0])
            self.outcome = Retiming(shown.problem, shown.plan), {key: list(log) for key, log in self._lamps.items()}
            self._daemon.stop()


def _print_traffic(learnt: Problem) -> None:
    def volume_vph(direction: str) -> float:
        return fmean(each.volume_vph for each in learnt.approaches if each.id.endswith(direction))

    speed_kmh = fmean(kmh for route in learnt.routes() for kmh in route.direction.speeds_kmh)
    then, now = street.THEN, street.NOW
    rows = [
        ("Eastbound, vehicles an hour", then.volumes_vph["EB"], volume_vph("EB"), now.volumes_vph["EB"]),
        ("Westbound, vehicles an hour", then.volumes_vph["WB"], volume_vph("WB"), now.volumes_vph["WB"]),
        ("Speed, km/h", then.speed_kmh, speed_kmh, now.speed_kmh),
    ]
    print_table(("Traffic", ">Site file", ">Learnt", ">True"), [(name, *map(round, values)) for name, *values in rows])


def _print_waits(old_lamps: Logs, new_lamps: Logs) -> None:
    """The same vehicles, driven through the greens that the controllers showed before and show now."""
    before, after = (street.drive(street.NOW, lamps, _START_UTC_S, seed=0).waits_s for lamps in (old_lamps, new_lamps))
    kinds = {"Eastbound": ["EB"], "Westbound": ["WB"], "Side streets": ["NB", "SB"], "Every trip": list(before)}
    means_s = {
        name: [fmean(wait_s for each in directions for wait_s in waits_s[each]) for waits_s in (before, after)]
        for name, directions in kinds.items()
    }
    rows = [(name, f"{before_s:.0f}", f"{after_s:.0f}") for name, (before_s, after_s) in means_s.items()]
    print_table(("Wait for each trip", ">Before s", ">After s"), rows)
    before_s, after_s = means_s["Every trip"]
    say(f"Driven through the old greens and the new, the same vehicles wait {1 - after_s / before_s:.0%} less.")


def _write_report(retiming: Retiming) -> str:
    """Under a new name in the temporary folder, where it outlasts the demo and replaces nothing."""
    with tempfile.NamedTemporaryFile(prefix="greenband-demo-", suffix=".html", delete=False) as file:
        file.write(report_page("greenband demo", [retiming], METRES).encode())
    return file.name
