"""The real `greenband-sim` on a serial line and over Modbus, with mbpoll as its client."""

import asyncio
import re
import subprocess
from contextlib import closing

import pytest

from drivers.field import OFFSET, PLC_MAP_FILE, virtual
from greenband_drivers.switchboard import Address, Switchboard
from greenband_simulator import Link, LinkFaults, ListenError, serve_serial
from greenband_simulator.addresses import serial_device
from greenband_simulator.link import Lane
from simulator.rig import problem, signal
from support.launch import simulator
from support.outside import tool

STREET = problem(signal(), signal(id="B", offset_s=44))


def mbpoll(protocol, port, register, *values, kind="4", count=1):
    """Read or write the second signal. Returns the numbers read, or the complaint."""
    if protocol == "modbus-tcp":
        options, target = ["-m", "tcp", "-p", str(port + 1)], "127.0.0.1"
    else:
        options, target = ["-m", "rtu", "-a", "2", "-b", "9600", "-P", "none"], serial_device(port)
    options += ["-1", "-0", "-o", "10", "-t", kind, "-r", str(register), *([] if values else ["-c", str(count)])]
    done = subprocess.run(
        [tool("mbpoll"), *options, target, *map(str, values)], capture_output=True, text=True, timeout=60
    )
    return done.stderr.strip() or [
        int(number) for number in re.findall(r"^\[\d+\]:\s+(\d+)", done.stdout, re.MULTILINE)
    ]


@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu"])
def test_mbpoll_reads_and_writes_the_default_map(tmp_path, protocol):
    with simulator(tmp_path, STREET, "--protocol", protocol) as (_, port):

        def ask(*arguments, **options):
            return mbpoll(protocol, port, *arguments, **options)

        assert ask(1000, count=4) == [100, 44, 1, 1]
        assert ask(2003, count=3) == [40, 2, 1]
        assert ask(6000, count=3) == [0x0102, 0x0304, 0]
        assert (ask(1004, 90, 12), ask(1004, count=2)) == ([], [90, 12])
        assert (ask(1, 254), ask(0, count=3)) == ([], [254, 254, 3])
        assert "Illegal data address" in ask(99)
        assert "Illegal data address" in ask(21, 0)
        assert "Illegal data address" in ask(6000, 0x0201)
        assert "Illegal data value" in ask(1, 256)
        assert "Illegal function" in ask(0, kind="0")
        assert "failure" in ask(6000, 0x0201, 0x0304, *[0] * 6)


def test_mbpoll_reads_another_map(tmp_path):
    with simulator(tmp_path, STREET, "--protocol", "modbus-tcp", "--register-map", PLC_MAP_FILE) as (_, port):
        assert mbpoll("modbus-tcp", port, 30) == [440]
        assert mbpoll("modbus-tcp", port, 20, kind="3:int") == [4000]
        assert mbpoll("modbus-tcp", port, 58, kind="3", count=4) == [5, 6, 7, 8]


def test_the_ready_line_ends_with_the_device_which_goes_when_it_stops(tmp_path):
    async def read(device):
        with closing(Switchboard()) as switchboard:
            return await switchboard.driver(Address("ntcip-serial", device=device, drop=2)).read([OFFSET])

    with simulator(tmp_path, STREET, "--protocol", "ntcip-serial", "--baud", "115200") as (process, port):
        device = serial_device(port)
        assert process.ready == f"ready: 2 ntcip-serial controllers at drops 1 to 2 of {device}\n"
        assert asyncio.run(read(str(device))) == {OFFSET: 44}
        process.terminate()
        assert (process.communicate(timeout=60), process.returncode) == (("", ""), 0)
    assert list(device.parent.glob(f"{device.name}*")) == []


@virtual
async def test_a_stale_link_is_replaced_but_a_live_one_or_a_file_is_not(rig, tmp_path):
    device, notes = tmp_path / "line", tmp_path / "notes"
    device.symlink_to(tmp_path / "gone")
    notes.write_text("kept")
    async with serve_serial(rig.controllers, "modbus-rtu", device):
        for path, cause in [(device, "already in use by another simulator"), (notes, "File exists")]:
            with pytest.raises(ListenError, match=cause):
                async with serve_serial(rig.controllers, "modbus-rtu", path):
                    pass
        assert (device.is_char_device(), notes.read_text()) == (True, "kept")


@virtual
async def test_frames_in_a_lane_keep_their_order():
    link, lane, arrived = Link(lambda: 0.0, faults=LinkFaults(jitter_s=5)), Lane(), []
    frames = [bytes([number]) for number in range(50)]
    for frame in frames:
        link.carry(frame, arrived.append, lane=lane)
    await asyncio.sleep(6)
    assert arrived == frames
