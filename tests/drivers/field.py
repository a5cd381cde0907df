"""Simulated controllers and real drivers, joined by real sockets and pseudo-terminals, in virtual time."""

import asyncio
import functools
import tomllib
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from greenband_drivers.modbus.registers import RegisterMap
from greenband_drivers.points import Item, Point
from greenband_drivers.reading import read_status, read_tables
from greenband_drivers.switchboard import Switchboard
from greenband_simulator import build_controllers
from simulator.rig import START_S, problem, signal
from support import virtual_time
from support.wiring import PROTOCOLS, wired

PLC_MAP_FILE = Path(__file__).with_name("plc_map.toml")
PLC_MAP = RegisterMap.model_validate(tomllib.loads(PLC_MAP_FILE.read_text()))
SHARED_PORTS = ("ntcip-serial shared", "modbus-rtu shared", "modbus-tcp shared")
SERIAL = ("ntcip-serial", "modbus-rtu")
LAGGING = (bytes([2, 1, 3, 4]), bytes([5, 6, 7, 8]))
CYCLE, OFFSET = Point(Item.CYCLE, (1,)), Point(Item.OFFSET, (1,))


def over(*ways):
    """Parametrise `way`: a protocol, with "shared" after it for a terminal server or gateway. By default, all."""
    return pytest.mark.parametrize("way", ways or (*PROTOCOLS, *SHARED_PORTS))


def virtual(test):
    @functools.wraps(test)
    def run(**arguments):
        virtual_time.run(test(**arguments))

    return run


def now_s():
    return START_S + asyncio.get_running_loop().time()


class Canned:
    """A driver that answers from a table of names, so that no simulator stands between a test and the standard."""

    def __init__(self, **values):
        self.values = {name.replace("_", "."): value for name, value in values.items()}

    async def read(self, points):
        return {point: self.values[str(point)] for point in points if str(point) in self.values}


@dataclass
class Field:
    controllers: list
    drivers: list
    addresses: list
    line: object

    @property
    def controller(self):
        return self.controllers[0]

    @property
    def driver(self):
        return self.drivers[0]

    async def status(self, k=0):
        return await read_status(self.drivers[k], now_s)

    async def base_pattern(self, **changes):
        return replace((await read_tables(self.driver, [1])).patterns[1], **changes)


@asynccontextmanager
async def field(way, count=1, quirks=None, seed=0, **settings):
    """Controller k has an offset of 20 + k."""
    data = problem(*(signal(id=f"S{k}", offset_s=20 + k) for k in range(count)))
    controllers = build_controllers(data, now_s, time_zone="UTC", quirks=quirks, seed=seed)
    protocol, *shared = way.split()
    async with wired(controllers, protocol, shared_port=bool(shared), **settings) as addresses:
        with closing(Switchboard()) as switchboard:
            drivers = [switchboard.driver(address) for address in addresses.values()]
            yield Field(list(controllers.values()), drivers, list(addresses.values()), addresses.line)
