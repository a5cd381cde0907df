"""Sharing a serial line: pace, fairness, noise and the port itself. Every time here is virtual."""

import asyncio
import os
import socket
import subprocess
import sys
import termios
from contextlib import closing
from dataclasses import replace
from random import Random

import pytest

from drivers.field import OFFSET, SERIAL, field, now_s, over, virtual
from greenband_drivers.driver import UnreachableError
from greenband_drivers.lines.frames import Frame
from greenband_drivers.lines.line import Line
from greenband_drivers.lines.tcp_port import TcpPort
from greenband_drivers.lines.turns import Turns
from greenband_drivers.ntcip import pmpp
from greenband_drivers.reading import read_tables
from greenband_drivers.switchboard import Address, Switchboard
from greenband_drivers.writing import write_pattern
from greenband_simulator import LinkFaults


@over(*SERIAL)
@virtual
async def test_polling_eight_drops_at_9600(way):
    async with field(way, 8, baud=9600, retries=0) as street:
        began_s = now_s()
        statuses = await asyncio.gather(*map(street.status, range(8)))
        assert [status.local_zero_s % 100 for status in statuses] == list(range(20, 28))
        assert 0.5 < now_s() - began_s < 6


@over(*SERIAL, "ntcip-serial shared", "modbus-rtu shared")
@virtual
async def test_the_default_time_out_needs_no_retry_at_1200(way):
    async with field(way, 3, baud=1200, retries=0) as street:
        tables = await asyncio.gather(*(read_tables(driver, []) for driver in street.drivers))
        await write_pattern(street.driver, 15, 15, tables[2].patterns[1])
        assert street.controller.pattern(15).offset_s == 22


@over(*SERIAL, "modbus-tcp shared")
@virtual
async def test_dead_drops_do_not_starve_a_live_one(way):
    async with field(way, 4, baud=9600) as street:
        for controller in street.controllers[1:]:
            controller.link.cut()
        dead = asyncio.gather(*map(street.status, range(1, 4)), return_exceptions=True)
        for _ in range(12):
            assert (await street.status()).running == 1
        assert not dead.done()  # with equal turns, their 11 tries each would be over before these 24 requests
        assert [type(error) for error in await dead] == [UnreachableError] * 3


@virtual
async def test_turns_share_time_and_survive_cancellation():
    turns, order = Turns(), []

    async def use(drop, hold_s, count):
        for _ in range(count):
            async with turns.take(drop):
                order.append(drop)
                await asyncio.sleep(hold_s)

    users = [asyncio.create_task(use(*arguments)) for arguments in [(1, 4, 2), (2, 1, 6), (3, 1, 1), (4, 100, 1)]]
    await asyncio.sleep(1)
    users[2].cancel()  # while it waits
    await asyncio.sleep(5)
    users[3].cancel()  # while it has the line
    await asyncio.wait(users)
    assert order == [1, 2, 4, 2, 2, 2, 1, 2, 2]


@over(*SERIAL)
@virtual
async def test_noise_and_replies_a_byte_at_a_time(way):
    async with field(way, retries=0) as street:
        random, terminal, send = Random(1), street.line, street.line.send

        def dribble(reply):
            noisy = random.randbytes(40) + reply + random.randbytes(5)
            for at in range(len(noisy)):
                asyncio.get_running_loop().call_later(at / 960, send, noisy[at : at + 1])

        terminal.send = dribble
        terminal.replug()
        for _ in range(10):
            assert await street.driver.read([OFFSET]) == {OFFSET: 20}


@over(*SERIAL)
@virtual
async def test_endless_noise_ends_in_a_time_out(way):
    async with field(way, retries=0, baud=1200) as street:
        await street.status()
        street.controller.link.cut()
        asking, random = asyncio.ensure_future(street.status()), Random(2)
        for _ in range(1000):
            street.line.send(random.randbytes(3))
            await asyncio.sleep(0.02)
        assert isinstance(asking.exception(), UnreachableError)


@over(*SERIAL)
@virtual
async def test_a_cancelled_request_leaves_the_line_sound(way):
    async with field(way, baud=9600) as street:
        street.controller.link.faults = LinkFaults(delay_s=0.2)
        await street.status()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(street.status(), 0.3)
        assert await street.driver.read([OFFSET]) == {OFFSET: 20}


@virtual
async def test_the_port_is_exclusive_and_is_held_until_its_last_driver_closes():
    async with field("modbus-rtu", 2, baud=19200, stop_bits=2) as street:
        await asyncio.gather(street.status(0), street.status(1))
        with open(street.line.device, "rb", 0, opener=lambda path, flags: os.open(path, flags | os.O_NOCTTY)) as port:
            _, _, flags, _, speed, _, _ = termios.tcgetattr(port)
        assert (speed, bool(flags & termios.CSTOPB)) == (termios.B19200, True)
        with closing(Switchboard()) as other:
            rival = other.driver(replace(street.addresses[0], parity="even", stop_bits=1))
            for driver in street.drivers:
                with pytest.raises(UnreachableError, match="already in use"):
                    await rival.read([OFFSET])
                driver.close()
            assert await rival.read([OFFSET]) == {OFFSET: 20}


@pytest.mark.parametrize(("name", "cause"), [("absent", "No such file"), ("plain", "it is not a serial port")])
@virtual
async def test_a_wrong_device_is_named(tmp_path, name, cause):
    (tmp_path / "plain").touch()
    driver = Switchboard().driver(Address("ntcip-serial", device=str(tmp_path / name), drop=7))
    with pytest.raises(UnreachableError, match=f"{name} drop 7: {cause}"):
        await driver.read([OFFSET])


@virtual
async def test_a_long_reply_gets_its_time_and_a_mute_connection_is_made_again():
    loop, reply = asyncio.get_running_loop(), pmpp.encode(Frame(1, bytes(600)))
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        line = Line(TcpPort(*server.getsockname()), pmpp.PmppDeframer, byte_s=1 / 120)
        for _ in range(4):
            with pytest.raises(TimeoutError):
                await line.ask(1, b"?", len, 7, 10)
        asking = asyncio.ensure_future(line.ask(1, b"?", lambda frame: frame.payload, 1, 10))
        with (await loop.sock_accept(server))[0] as mute, (await loop.sock_accept(server))[0] as second:
            assert [await loop.sock_recv(mute, 9) for _ in range(2)] == [b"????", b""]
            second.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for at in range(0, len(reply), 12):
                await asyncio.sleep(0.1)
                second.send(reply[at : at + 12])
            assert await asking == bytes(600)
        line.leave(1)


@pytest.mark.parametrize(("protocol", "drop"), [("modbus-rtu", 0), ("modbus-tcp", 256), ("ntcip-serial", 8192)])
def test_a_drop_that_cannot_be_addressed(protocol, drop):
    with pytest.raises(ValueError, match=f"{protocol} has drops .* not {drop}"):
        Switchboard().driver(Address(protocol, drop=drop))


def test_libraries_load_only_when_an_address_needs_them():
    code = """
import sys
def show(): print(*sorted({"pydantic", "pymodbus", "serial"} & sys.modules.keys()), end=";")
import greenband_simulator.addresses; show()
from greenband_drivers.switchboard import Address, Switchboard
Switchboard().driver(Address("ntcip-serial")); show()
Switchboard().driver(Address("modbus-rtu", device="unopened")); show()
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == ";pydantic;pydantic pymodbus serial;"
