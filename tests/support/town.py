"""Simulated controllers and the real daemon under a virtual clock: joined in memory, or by the protocols named."""

import asyncio
import functools
import json
import re
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime
from itertools import cycle
from zoneinfo import ZoneInfo

from greenband.commissioning.starter import starter_files
from greenband.control.clock import Clock
from greenband.timing.bands import as_timed
from greenband.timing.plan import make_plan
from greenband_simulator import Quirks, build_controllers
from support import virtual_time
from support.box import Box
from support.networks import network, problem_of, signal, street
from support.wiring import in_memory, wired

SPARES = (15, 16)
SECOND_SPARES = (13, 14)  # which `combine` and `discover` give to a second period
FREE, FLASH = 254, 255
AVAILABLE = ("own plan", "in transition", "in step")  # the states of a controller that can take part
LEASE_S = 900
SETTLED_S = 700  # long enough to solve, command and get in step
SLOW = {"poll_s": 120}  # for a test that waits for hours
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


def short_street():
    """Two badly timed signals, which cost half as much to simulate for hours on end."""
    signals = [signal("A", 50, 90, (14, 12, 0, 0), offset_s=10), signal("B", 48, 90, offset_s=20)]
    return network(signals, [street("High St", "AB", [600])], cycle_s=90)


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
    """The simulated controllers call pattern 1 all day, unless a test says otherwise, so most periods differ."""
    meant = "differs_on_purpose = true\n"
    runs = "free = true" if pattern == "free" else f"pattern = {pattern}"
    return f'\n[[period]]\nid = "{name}"\ndays = [{days}]\nstart = "{start}"\nend = "{end}"\n{runs}\n{meant}{more}'


def add_midday_pattern(place, but=""):
    for name in place.controllers.keys() - set(but):
        place[name].add_pattern(2, cycle_s=120)


def runs_plan(controller, planned):
    """Whether the simulator's own tables say that it runs its part of a plan, in a spare."""
    if controller.running_pattern not in (*SPARES, *SECOND_SPARES):
        return False
    held = controller.pattern(controller.running_pattern)
    order = [[phase for group in ring for phase in group] for ring in planned.rings]
    in_use = [[phase for phase in ring if phase in held.splits_s] for ring in held.sequence[: len(order)]]
    return held.offset_s == planned.offset_s and in_use == order


def street_bands(place, signals, cycle_s, pattern=None):
    """The bands of the streets among these signals, by the simulator's own tables: as they run, or on this pattern."""
    timed = []
    for each in (each for each in place.data["signals"] if each["id"] in signals):
        controller = place[each["id"]]
        held, read = controller.pattern(pattern or controller.running_pattern), controller.read
        orders = zip(each["rings"], held.sequence, strict=False)
        rings = [[sorted(group, key=list(order).index) for group in ring] for ring, order in orders]
        phases = {
            number: phase
            | {"split_s": held.splits_s[int(number)], "yellow_s": read("phaseYellowChange", int(number)) / 10}
            for number, phase in each["phases"].items()
        }
        timed.append(each | {"offset_s": held.offset_s, "rings": rings, "phases": phases})
    streets = [each for each in place.data["arterials"] if set(each["signals"]) <= set(signals)]
    problem = problem_of(network(timed, streets, cycle_s))
    return {key: band.band_s for key, band in make_plan(problem, as_timed(problem), "").bands().items()}


def may_be_written(controller, item, index, value):
    controls = {
        "systemPatternControl": (0, FREE, *SPARES),
        "systemSyncControl": (255,),
        "dbCreateTransaction": (1, 2, 3),
    }
    if item in controls:
        return value in controls[item]
    return index[0] in [_row_of(controller, spare, item) for spare in SPARES]


def touches_running_pattern(controller, item, index):
    return item.startswith(("pattern", "split")) and index[0] == _row_of(controller, controller.running_pattern, item)


def _row_of(controller, pattern, item):
    """The pattern's row in the table that holds this item."""
    return controller.read("patternSplitNumber", pattern) if item.startswith("split") and pattern < FREE else pattern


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


class Town(Box):
    def __init__(self, folder, data, start, time_zone, look_s, replaying=None, **simulator):
        loop = asyncio.get_running_loop()
        self.zone = ZoneInfo(time_zone)
        zero_s = self.instant_s(start) - loop.time()
        self.true_s = lambda: zero_s + loop.time()
        self.box_error_s = 0
        super().__init__(folder, Clock(lambda: self.true_s() + self.box_error_s), look_s)
        self.data = data
        self.controllers = build_controllers(replaying or data, now=self.true_s, time_zone=time_zone, **simulator)
        self.writes = []  # (time, signal, object, index, value)
        self._commands = {}  # the last sent to each controller
        for name, controller in self.controllers.items():
            controller.on_set(functools.partial(self._see, name))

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

    @property
    def time_of_day(self):
        return f"{datetime.fromtimestamp(self.true_s(), self.zone):%d %H:%M:%S}"

    def instant_s(self, text):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or self.zone).timestamp()

    async def settle(self):
        """Start the daemon, and wait until the street runs its plan."""
        self.start()
        await self.until_in_step()
        assert self.on_plan()
        assert all(controller.in_step for controller in self)
        self.writes.clear()
        return self.plan

    async def until_in_step(self, but=""):
        """Wait until the controllers are in step on a plan, and the daemon has seen that."""
        for _ in range(SETTLED_S // 10):
            await self.wait(10)
            seen = self.status and self.status.plans and all(group.in_step for group in self.status.groups)
            if seen and all(controller.in_step for controller in self if controller.id not in but):
                return

    async def wait_until(self, text):
        await self.wait(self.instant_s(text) - self.true_s())

    async def skip_until(self, text):
        """With no daemon running. The controllers wait in flash, which costs nothing to simulate."""
        assert not self.task
        for controller in self:
            controller.flash()
        await self.wait_until(text)
        for controller in self:
            controller.end_flash()
            controller.start_in_step()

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


@asynccontextmanager
async def town(
    folder,
    data=None,
    *,
    start=MONDAY_MORNING,
    time_zone="UTC",
    protocols=(),
    baud=None,
    look_s=60,
    simulator=None,
    makes=(),
    replaying=None,
    **site,
):
    """The signals are dealt out among the protocols in turn, and those on NTCIP among the makes.

    Without protocols there are no sockets, which is all that a rule needs.
    """
    data, simulator = data or high_street(), simulator or {}
    ways = zip(data["signals"], cycle(protocols or ["ntcip"]), strict=False)
    on_ntcip = [each["id"] for each, way in ways if way.startswith("ntcip")]
    profiles = {name: Quirks(profile=make) for name, make in zip(on_ntcip, cycle(makes), strict=False) if make}
    place = Town(
        folder, data, start, time_zone, look_s, replaying, **simulator, **({"quirks": profiles} if profiles else {})
    )
    async with AsyncExitStack() as stack:
        stack.enter_context(place.disk.mounted())
        addresses = dict.fromkeys(place.controllers) if protocols else stack.enter_context(in_memory(place.controllers))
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
