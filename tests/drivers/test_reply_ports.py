"""Replies that come from somewhere other than where the request went."""

import asyncio
import errno
import socket
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest

from drivers.field import OFFSET, virtual
from drivers.proxy import free_port
from greenband_drivers.driver import UnreachableError
from greenband_drivers.ntcip.snmp import Kind, decode, encode
from greenband_drivers.switchboard import Address, Switchboard


@contextmanager
def agent(reply_host):
    """Yields the port that it hears on, and the one that it answers from: the same number, if on another host."""
    with socket.socket(type=socket.SOCK_DGRAM) as ear, socket.socket(type=socket.SOCK_DGRAM) as mouth:
        ear.bind(("127.0.0.1", 0))
        mouth.bind((reply_host, 0 if reply_host == "127.0.0.1" else ear.getsockname()[1]))

        def answer():
            data, sender = ear.recvfrom(2000)
            asked = decode(data)
            mouth.sendto(encode(replace(asked, kind=Kind.RESPONSE, bindings=((asked.bindings[0][0], 7),))), sender)

        asyncio.get_running_loop().add_reader(ear, answer)
        try:
            yield ear.getsockname()[1], mouth.getsockname()[1]
        finally:
            asyncio.get_running_loop().remove_reader(ear)


async def read(port, host="127.0.0.1", **settings):
    with closing(Switchboard()) as switchboard:
        return await switchboard.driver(Address("ntcip", host, port, **settings)).read([OFFSET])


@virtual
async def test_a_reply_from_another_port_is_named_or_taken():
    with agent("127.0.0.1") as (asked, answering):
        cause = f"replies from port {answering} and not from port {asked}; set any_reply_port = true"
        with pytest.raises(UnreachableError, match=cause):
            await read(asked)
        assert await read(asked, any_reply_port=True) == {OFFSET: 7}


@pytest.mark.parametrize("any_reply_port", [False, True])
@virtual
async def test_a_reply_from_another_host_is_never_taken(any_reply_port):
    with agent("127.0.0.2") as (asked, _), pytest.raises(UnreachableError, match="timed out"):
        await read(asked, any_reply_port=any_reply_port)


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
@virtual
async def test_a_closed_port_is_known_without_waiting(host):
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind((host, 0))
    except OSError:
        pytest.skip("needs IPv6 on the loopback interface")
    with pytest.raises(UnreachableError, match="Connection refused"):
        await read(free_port(), host)
    assert asyncio.get_running_loop().time() == 0


@virtual
async def test_a_routers_complaint_is_waited_out(monkeypatch):
    """A real error is queued on the socket, and reported as another. The clock moves only once it is cleared."""
    receive = socket.socket.recvfrom

    def complain(link, size):
        try:
            return receive(link, size)
        except ConnectionRefusedError:
            raise OSError(errno.EHOSTUNREACH, "No route to host") from None

    monkeypatch.setattr(socket.socket, "recvfrom", complain)
    with pytest.raises(UnreachableError, match="timed out"):
        await read(free_port(), retries=2)
    assert asyncio.get_running_loop().time() == pytest.approx(3)
