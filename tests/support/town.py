"""Simulated controllers and the real daemon, joined by real sockets under a virtual clock."""

import asyncio
import functools
import json
import re
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import datetime
from itertools import cycle
from zoneinfo import ZoneInfo

from greenband.commissioning.starter import starter_files
from greenband.control.clock import Clock
from greenband.control.daemon import Daemon
from greenband.control.journal import read_entries
from greenband.control.state_folder import StateFolder
from greenband.site.load import load_config
from greenband_simulator import Quirks, build_controllers
from support import virtual_time
from support.networks import network, problem_of, signal, street
from support.solving import quick_solver
from support.wiring import wired

SPARES = (15, 16)
LEASE_S = 900
SETTLED_S = 700  # long enough to solve, command and get in step
MAKES = ("econolite-asc3", "naztec-v61", "qfree-maxtime")
MONDAY_MORNING = "2031-06-02T08:00:00"


def high_street():
    """Four badly timed signals, where the best plan needs lefts to lag."""
    return network(
        [
            signal("A", 50, 90, (14, 12, 0, 0), offset_s=10),
            signal("B", 48, 90, offset_s=5, reference="first_green_end"),
            signal("C", 52, 90, (15, 13, 0, 0), offset_s=80, reference="last_green_start"),
            signal("D", 50, 90, (12, 14, 0, 0), offset_s=30),
        ],
        [street("High St", "ABCD", [380, 520, 340])],
        cycle_s=90,
    )


def in_virtual_time(test):
    @functools.wraps(test)
    def run(*args, **kwargs):
        virtual_time.run(test(*args, **kwargs))

    return run


def site_text(data, addresses, *, control=True, mode="control", time_zone="UTC", settings=None, more=""):
    """The site that `init` writes, with these addresses, and `settings` as keys of [control]."""
    ports = dict.fromkeys(addresses, 1)
    files = starter_files(
        problem_of(data), protocol="ntcip", ports=ports, device="", control=control, time_zone=time_zone
    )
    waiting = list(addresses.values())

    def place(_):
        address = waiting.pop(0)
        keys = ("protocol", "device" if address.device else "port", "drop", "baud")
        return "\n".join(f"{key} = {json.dumps(getattr(address, key))}" for key in keys)

    text = re.sub(r"^port = 1$", place, files["site.toml"], flags=re.MULTILINE)
    for key, value in (settings or {}).items():
        text = re.sub(rf"^{key} = .*\n", "", text, flags=re.MULTILINE)
        text = text.replace("[control]\n", f"[control]\n{key} = {value}\n")
    return text.replace('mode = "control"', f'mode = "{mode}"') + more


def period(name, start, end, pattern, days='"mon", "tue", "wed", "thu", "fri", "sat", "sun"', more=""):
    runs = "free = true" if pattern == "free" else f"pattern = {pattern}"
    return f'\n[[period]]\nid = "{name}"\ndays = [{days}]\nstart = "{start}"\nend = "{end}"\n{runs}\n{more}'


def add_midday_pattern(place, but=""):
    for name in place.controllers.keys() - set(but):
        place[name].add_pattern(2, cycle_s=120)


def runs_plan(controller, planned):
    """Whether the simulator's own tables say that it runs its part of a plan, in a spare."""
    if controller.running_pattern not in SPARES:
        return False
    held = controller.pattern(controller.running_pattern)
    order = [[phase for group in ring for phase in group] for ring in planned.rings]
    in_use = [[phase for phase in ring if phase in held.splits_s] for ring in held.sequence[: len(order)]]
    return held.offset_s == planned.offset_s and in_use == order


def commission(controller, folder):
    """Do what its make needs before it can be controlled. Returns the lines that its signal needs in the site."""
    controller.free_split_tables(*SPARES)
    lines = ""
    for key, secret in (
        ("community", controller.store.quirks.community),
        ("write_community", controller.store.quirks.writer),
    ):
        (folder / secret).write_text(secret)
        lines += f'{key}_file = "{secret}"\n'
    return lines


class Repeat(tuple):
    """A write that gives a controller the same command as the last."""


class Town:
    def __init__(self, folder, data, start, time_zone, look_s, replaying=None, **simulator):
        loop = asyncio.get_running_loop()
        self.zone = ZoneInfo(time_zone)
        zero_s = self.instant_s(start) - loop.time()
        self.true_s = lambda: zero_s + loop.time()
        self.box_error_s = 0
        self.clock = Clock(lambda: self.true_s() + self.box_error_s)
        self.data, self.config_path, self.folder = data, folder / "site.toml", StateFolder(folder / "state")
        self.controllers = build_controllers(replaying or data, now=self.true_s, time_zone=time_zone, **simulator)
        self.writes = []  # (time, signal, object, index, value)
        self._commands = {}  # the last sent to each controller
        for name, controller in self.controllers.items():
            controller.on_set(functools.partial(self._see, name))
        self.solver, self.look_s = quick_solver, look_s
        self.daemon = self.task = self.status = None

    def __getitem__(self, name):
        return self.controllers[name]

    def __iter__(self):
        return iter(self.controllers.values())

    def _see(self, name, write):
        for item, index, value in write.named:
            is_command = item == "systemPatternControl"
            kind = Repeat if is_command and self._commands.get(name, 0) == value else tuple
            self.writes.append(kind((write.at_s, name, item, index, value)))
            self._commands |= {name: value} if is_command else {}

    def instant_s(self, text):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or self.zone).timestamp()

    def _new_daemon(self):
        self.daemon = Daemon(load_config(self.config_path), self.folder, self.clock, self.solver, self.look_s)
        self.daemon.listeners.append(lambda status, _: setattr(self, "status", status))
        return self.daemon

    async def once(self):
        return await self._new_daemon().run_once()

    def start(self):
        self.task = asyncio.create_task(self._new_daemon().run())

    async def settle(self):
        """Start the daemon, and wait until the street runs its plan."""
        self.start()
        await self.wait(SETTLED_S)
        assert self.on_plan()
        assert all(controller.in_step for controller in self)
        self.writes.clear()
        return self.plan

    async def stop(self):
        self.daemon.stop()
        task, self.task = self.task, None
        await task

    async def kill(self):
        task, self.task = self.task, None
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    async def wait(self, seconds):
        await asyncio.sleep(seconds)
        if self.task and self.task.done():
            self.task.result()

    async def wait_until(self, text):
        await self.wait(self.instant_s(text) - self.true_s())

    def override(self, *entries):
        text = "".join(f"[[override]]\n{entry}\n" for entry in entries)
        self.config_path.with_name("overrides.toml").write_text(f"# overrides\n{text}")

    def edit_site(self, old, new):
        text = self.config_path.read_text()
        assert old in text
        self.config_path.write_text(text.replace(old, new))

    @property
    def plan(self):
        (plan,) = self.status.plans
        return plan

    @property
    def reason(self):
        return self.status.groups[0].reason

    def state(self, name):
        return next(controller for controller in self.status.controllers if controller.id == name)

    def on_plan(self, plan=None, but=""):
        return all(runs_plan(self[s.id], s) for s in (plan or self.plan).signals if s.id not in but)

    def on_own_plans(self):
        return all(controller.commanded_pattern == 0 for controller in self)

    def running(self, name):
        return self[name].pattern(self[name].running_pattern)

    def written(self, name):
        return [write for write in self.writes if write[1] == name]

    def changes(self):
        """The writes, less those that only repeat a controller's last command."""
        return [write for write in self.writes if not isinstance(write, Repeat)]

    def journal(self, *kinds):
        return read_entries(self.folder.path, limit=10**6, kinds=kinds)


@asynccontextmanager
async def town(
    folder,
    data=None,
    *,
    start=MONDAY_MORNING,
    time_zone="UTC",
    protocols=("ntcip",),
    baud=None,
    look_s=30,
    simulator=None,
    makes=(),
    replaying=None,
    **site,
):
    """The signals are dealt out among the protocols in turn, and those on NTCIP among the makes."""
    data, simulator = data or high_street(), simulator or {}
    on_ntcip = [
        each["id"] for each, way in zip(data["signals"], cycle(protocols), strict=False) if way.startswith("ntcip")
    ]
    profiles = {name: Quirks(profile=make) for name, make in zip(on_ntcip, cycle(makes), strict=False) if make}
    place = Town(
        folder, data, start, time_zone, look_s, replaying, **simulator, **({"quirks": profiles} if profiles else {})
    )
    async with AsyncExitStack() as stack:
        addresses = dict.fromkeys(place.controllers)
        for index, protocol in enumerate(protocols):
            share = dict(list(place.controllers.items())[index :: len(protocols)])
            addresses |= await stack.enter_async_context(wired(share, protocol, baud=baud))
        place.config_path.write_text(site_text(place.data, addresses, time_zone=time_zone, **site))
        for name in profiles:
            heading = f'[[signal]]\nid = "{name}"\n'
            place.edit_site(heading, heading + commission(place[name], folder))
        try:
            yield place
        finally:
            if place.task:
                await place.kill()
