"""Reading and re-timing controllers over each kind of link."""

import asyncio
import logging
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks.tables import table, target
from greenband.cli.resources import allow_open_files
from greenband.control.clock import Clock
from greenband.control.field.connection import Connection
from greenband.site.load import load_config
from greenband_drivers.switchboard import Switchboard
from greenband_simulator import LinkFaults
from support import virtual_time
from support.commands import quick_site
from support.launch import simulator
from support.networks import grid
from support.town import town


async def polls_s(config_path):
    """Real seconds for a first poll of every controller, which reads all its tables, and for a routine one."""
    config = load_config(config_path)
    allow_open_files(len(config.addresses))

    async def poll(connection):
        await connection.read_status()
        reread = await connection.read_tables(config.site.control.refresh_s)
        assert connection.database and not connection.reading().error
        return reread

    with closing(Switchboard()) as switchboard:
        connections = [
            Connection(signal, switchboard.driver(config.addresses[key]), config.site, Clock(), lambda _: None)
            for key, signal in config.site.signals.items()
        ]
        for first in (True, False):
            started_s = time.monotonic()
            assert await asyncio.gather(*map(poll, connections)) == [first] * len(connections)
            yield time.monotonic() - started_s


def timed_polls(data, protocol="ntcip", *flags):
    async def both(path):
        return [seconds async for seconds in polls_s(path)]

    with (
        tempfile.TemporaryDirectory() as name,
        simulator(Path(name), data, "--protocol", protocol, *flags) as (_, port),
    ):
        return asyncio.run(both(quick_site(Path(name), Path(name) / "street.json", port, "--protocol", protocol)[1]))


def reading():
    rows = ((rows * columns, *timed_polls(grid(rows, columns))) for rows, columns in ((10, 25), (25, 40)))
    found = table("UDP controllers, against greenband-sim", ("Controllers", "Full read s", "Routine poll s"), rows)
    target("250 controllers fully read, s", found[0][1], most=5)
    target("1,000 controllers fully read, s", found[1][1], most=20)


def lines():
    rows = ((each, *timed_polls(grid(1, 8), each, "--baud", "9600")) for each in ("ntcip-serial", "modbus-rtu"))
    found = table("Eight drops at 9,600 bit/s, in real time", ("Protocol", "Full read s", "Routine poll s"), rows)
    target("routine poll of eight drops, s", max(row[2] for row in found), most=10)


def loss():
    async def seconds_to_retime(protocol, seed):
        with tempfile.TemporaryDirectory() as name:
            data = grid(4, 5, seed) if protocol == "ntcip" else grid(1, 8, seed)
            async with town(Path(name), data, protocols=[protocol], baud=9600, simulator={"seed": seed}) as place:
                for controller in place:
                    controller.link.faults = LinkFaults(loss=0.3)
                place.start()
                for waited_s in range(5, 7200, 5):
                    await place.wait(5)
                    if all(c.commanded_pattern for c in place) and place.status.plans and place.on_plan():
                        return waited_s
        return None

    def rows():
        for protocol in ("ntcip", "ntcip-serial", "modbus-tcp", "modbus-rtu"):
            times_s = [virtual_time.run(seconds_to_retime(protocol, seed)) for seed in range(5)]
            yield (
                protocol,
                20 if protocol == "ntcip" else 8,
                sum(map(bool, times_s)),
                max(filter(None, times_s), default=None),
            )

    logging.getLogger("greenband").disabled = True
    headings = ("Protocol", "Signals", "Re-timed, of 5 seeds", "Longest, simulated s")
    found = table("30% of packets lost in each direction", headings, rows())
    target("groups re-timed under loss, of 20", sum(row[2] for row in found), least=20)
