"""The drivers against servers that are not our simulator: net-snmp's snmpd, and pymodbus's own."""

import asyncio
import os
import socket
import subprocess
from contextlib import closing

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.field import virtual
from greenband_drivers.driver import RefusedError
from greenband_drivers.ntcip.driver import Dialect
from greenband_drivers.points import Item, Point
from greenband_drivers.reading import read_patterns, read_sequences, read_status
from greenband_drivers.records import Pattern, Split
from greenband_drivers.switchboard import Address, Switchboard
from greenband_drivers.writing import command, write_pattern
from support.outside import tool

ASC = ".1.3.6.1.4.1.1206.4.2.1"
PATTERN = Pattern(200, 126, 2, {2: Split(130, 2, 1), 4: Split(70, 3, 0)})


async def exercise(address):
    """Both servers run pattern 1 and hold the order 2, 1 in sequence 1. Their pattern 3 is empty."""
    with closing(Switchboard()) as switchboard:
        driver = switchboard.driver(address)
        await write_pattern(driver, 3, 3, PATTERN)
        await command(driver, 254)
        status = await read_status(driver, lambda: 0.0)
        assert (status.running, status.commanded, status.free_status) == (1, 254, 2)
        assert await read_patterns(driver, {3: 3}, [2, 4]) == {3: PATTERN}
        assert await read_sequences(driver, [1], 1) == {1: (b"\2\1",)}
        with pytest.raises(RefusedError, match=r"refused to give pattern\w+\.30"):
            await read_patterns(driver, {30: 30}, [2])
        with pytest.raises(RefusedError, match=r"refused to set splitTime\.30\.2"):
            await driver.write({Point(Item.SPLIT, (30, 2)): 10})
        return status


@pytest.fixture
def snmpd(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    writable = ["4.14.0", *(f"4.7.1.{column}.3" for column in (2, 3, 5))]
    writable += [f"4.9.1.{column}.3.{phase}" for column in (3, 4, 5) for phase in (2, 4)]
    lines = [
        "rwcommunity s3cret 127.0.0.1",
        *(f"override -rw {ASC}.{path} integer 0" for path in writable),
        *(f"override {ASC}.{path} integer {value}" for path, value in {"4.10.0": 1, "4.11.0": 2, "4.1.0": 0}.items()),
        f"override {ASC}.7.3.1.3.1.1 octet_str 0x0201",
        "override .1.3.6.1.4.1.1206.4.2.6.3.1.0 counter 1925460000",
    ]
    (tmp_path / "agent.conf").write_text("\n".join(lines) + "\n")
    arguments = ["-f", "-Lo", "-C", "-c", tmp_path / "agent.conf", "-I", "override,vacm_conf", f"udp:127.0.0.1:{port}"]
    environment = os.environ | {"SNMP_PERSISTENT_DIR": str(tmp_path), "SNMPCONFPATH": str(tmp_path), "MIBS": ""}
    with subprocess.Popen([tool("snmpd"), *arguments], stdout=subprocess.PIPE, text=True, env=environment) as agent:
        try:
            assert any(line.startswith("NET-SNMP version") for line in agent.stdout), "snmpd did not start"
            yield port
        finally:
            agent.kill()


def test_snmpd(snmpd):
    status = asyncio.run(exercise(Address("ntcip", "127.0.0.1", snmpd, timeout_s=5, dialect=Dialect(b"s3cret"))))
    assert (status.clock_s, status.in_transaction) == (1925460000, None)


@pytest.mark.parametrize(("protocol", "framer"), [("modbus-tcp", FramerType.SOCKET), ("modbus-rtu", FramerType.RTU)])
@virtual
async def test_the_server_of_pymodbus(protocol, framer):
    blocks = {
        0: [1, 0, 2, 0, 2, 0, 0, 0, 1, 0, 0, 0x72C4, 0x3020],
        1008: [0] * 4,
        2200: [0] * 12,
        6000: [0x0201] + [0] * 7,
    }
    device = SimDevice(
        7, [SimData(start, values=values, datatype=DataType.REGISTERS) for start, values in blocks.items()]
    )
    server = ModbusTcpServer(device, framer=framer, address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    try:
        status = await exercise(Address(protocol, *server.transport.sockets[0].getsockname(), drop=7))
        assert await server.async_getValues(7, 3, 1008, 3) == [200, 126, 2]
    finally:
        await server.shutdown()
    assert (status.clock_s, status.in_transaction) == (0x72C43020, False)
