"""What `greenband demo` does: the whole job, from a problem file to controllers in step, told as it happens."""

import asyncio
import json
import tempfile
import time
from collections.abc import Mapping
from importlib import resources
from pathlib import Path

from greenband.cli.output import say
from greenband.cli.plans import print_bands
from greenband.commissioning.starter import starter_files
from greenband.control.clock import Clock
from greenband.control.daemon import Daemon
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import DaemonStatus
from greenband.files.errors import FailureError
from greenband.report.page import report_page
from greenband.report.retiming import Retiming
from greenband.report.units import METRES
from greenband.site.load import Config, load_config
from greenband.timing.problem import Problem
from greenband_simulator import Controller, build_controllers, serve

_RATE = 25
_START_UTC_S = 1_938_153_600  # a Monday at 08:00
_BUDGET_S = 2
_ROW_EVERY_S = 45
_LONGEST_S = 45  # of real time


async def show() -> None:
    data = json.loads(resources.files("greenband.cli").joinpath("demo.json").read_text(encoding="utf-8"))
    problem = Problem.model_validate(data)
    started_s = time.monotonic()
    clock = Clock(lambda: _START_UTC_S + (time.monotonic() - started_s) * _RATE, _RATE)
    controllers = build_controllers(data, now=clock.utc_s, time_zone="UTC")
    say(
        f"{problem.name} is a made-up town: {len(problem.signals)} signals on a {problem.cycle_s:g} s cycle, "
        "with closed loops and a one-way street.",
        f"Simulated controllers and the real daemon talk NTCIP on loopback. Time runs {_RATE} times as fast.",
        "",
    )
    with tempfile.TemporaryDirectory(prefix="greenband-demo-") as folder:
        async with serve(controllers) as ports:
            daemon = Daemon(_config(problem, ports, Path(folder)), StateFolder(Path(folder) / "state"), clock)
            narrator = _Narrator(controllers, clock)
            daemon.listeners.append(lambda status, _: daemon.stop() if narrator.tell(status) else None)
            asyncio.get_running_loop().call_later(_LONGEST_S, daemon.stop)
            status = await daemon.run()
    if not narrator.finished:
        raise FailureError(f"The demo did not finish: {status.headline}")
    (plan,) = status.plans
    say(
        "",
        f"Every controller is in step on the new plan. The score went from {plan.score_before:g} to {plan.score:g}.",
        "Pattern 1 was never touched: without the daemon, the controllers return to it by themselves.",
        "",
        "Open the report in a browser to see the time-space diagrams, before and after:",
        _write_report(Retiming(problem, plan)),
    )


def _write_report(retiming: Retiming) -> str:
    """Under a new name in the temporary folder, where it outlasts the demo and replaces nothing."""
    with tempfile.NamedTemporaryFile(prefix="greenband-demo-", suffix=".html", delete=False) as file:
        file.write(report_page("greenband demo", [retiming], METRES).encode())
    return file.name


def _config(problem: Problem, ports: Mapping[str, int], folder: Path) -> Config:
    files = starter_files(
        problem, protocol="ntcip", ports=ports, device="", control=True, time_zone="UTC", budget_s=_BUDGET_S, poll_s=5
    )
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return load_config(folder / "site.toml")


class _Narrator:
    def __init__(self, controllers: Mapping[str, Controller], clock: Clock) -> None:
        self._controllers, self._clock = controllers, clock
        self._reason = ""
        self._row_due_s: float | None = None
        self.finished = False

    def tell(self, status: DaemonStatus) -> bool:
        """Print what is new. True once the street runs the new plan."""
        if self.finished:
            return True
        (group,), time_of_day = status.groups, f"{status.updated_at:%H:%M:%S}"
        if not status.plans:
            if group.reason != self._reason:
                say(f"{time_of_day}  {group.reason}")
            self._reason = group.reason
            return False
        if self._row_due_s is None:
            say("")
            print_bands(status.plans[0])
            say("Seconds that each controller has still to move, as it steps into the plan:", "")
            say(" " * len(time_of_day) + "".join(f"{key:>6}" for key in self._controllers))
            self._row_due_s = 0
        self.finished = group.in_step and all(controller.in_step for controller in self._controllers.values())
        if self.finished or self._clock.utc_s() >= self._row_due_s:
            self._row_due_s = self._clock.utc_s() + _ROW_EVERY_S
            cells = ("ok" if c.in_step else f"{abs(c.offset_error_s or 0):.0f}" for c in self._controllers.values())
            say(time_of_day + "".join(f"{cell:>6}" for cell in cells))
        return self.finished
