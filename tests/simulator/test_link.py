"""Faults on the line, and the UDP server behind it."""

import asyncio
import socket

import pytest

from greenband_drivers.ntcip.snmp import Kind, MalformedError, Message, decode, encode
from greenband_simulator import Link, LinkFaults, ListenError, serve
from greenband_simulator.link import truncate
from simulator.rig import oid, problem, signal

REQUEST = encode(Message(b"public", Kind.GET, 1, ((oid("patternOffsetTime.1"), None),)))


class StillLoop:
    """Stands in for the event loop, and keeps what it is asked to do later."""

    def __init__(self):
        self.later = []

    def time(self):
        return 0.0

    def call_later(self, delay_s, callback, *args):
        self.later.append((delay_s, lambda: callback(*args)))


@pytest.fixture
def loop(monkeypatch):
    still = StillLoop()
    monkeypatch.setattr(asyncio, "get_running_loop", lambda: still)
    return still


def carried(frames, seed=0, **faults):
    link, arrived = Link(lambda: 0.0, seed, LinkFaults(**faults)), []
    for frame in frames:
        link.carry(frame, arrived.append)
    return arrived


def test_loss_is_seeded():
    frames = [number.to_bytes(2) for number in range(1000)]
    assert carried(frames) == frames
    assert 650 < len(carried(frames, loss=0.3)) < 750
    assert carried(frames, 1, loss=0.3) == carried(frames, 1, loss=0.3) != carried(frames, 2, loss=0.3)


def test_duplicates_and_corruption():
    assert carried([b"ab"], duplicate=1) == [b"ab", b"ab"]
    assert {int.from_bytes(frame).bit_count() for frame in carried([bytes(9)] * 50, corrupt=1)} == {1}


def test_a_corrupt_datagram_never_passes_for_a_good_one():
    link, arrived = Link(lambda: 0.0, faults=LinkFaults(corrupt=1)), []
    for _ in range(200):
        link.carry(REQUEST, arrived.append, truncate)
        with pytest.raises(MalformedError):
            decode(arrived.pop())


def test_a_slow_line_sends_one_frame_at_a_time(loop):
    assert carried([bytes(120), bytes(60)], bits_per_s=1200, delay_s=0.25) == []
    assert [delay_s for delay_s, _ in loop.later] == [1.25, 1.75]


def test_jitter_reorders_and_the_backlog_is_bounded(loop):
    carried([b"x"] * 1000, delay_s=1, jitter_s=0.5)
    delays_s = [delay_s for delay_s, _ in loop.later]
    assert len(delays_s) == 256
    assert delays_s != sorted(delays_s)
    assert 1 <= min(delays_s) < max(delays_s) <= 1.5


def test_an_outage_loses_frames_under_way_and_then_ends(rig, loop):
    link, arrived = rig.controller.link, []
    link.faults = LinkFaults(delay_s=1)
    link.carry(b"under way", arrived.append)
    link.cut(60)
    link.carry(b"during", arrived.append)
    loop.later.pop()[1]()
    rig.wait(60)
    link.carry(b"after", arrived.append)
    loop.later.pop()[1]()
    assert (arrived, loop.later) == ([b"after"], [])


def test_each_controller_answers_on_its_own_port_through_its_link(build):
    rig = build(problem(signal(), signal(id="B", offset_s=44)))
    rig.controllers["B"].link.faults = LinkFaults(duplicate=1, delay_s=0.001)

    async def offsets(port, replies):
        loop = asyncio.get_running_loop()
        with socket.socket(type=socket.SOCK_DGRAM) as client:
            client.setblocking(False)
            client.sendto(REQUEST, ("127.0.0.1", port))
            return [decode(await loop.sock_recv(client, 2000)).bindings[0][1] for _ in range(replies)]

    async def ask_both():
        async with asyncio.timeout(30), serve(rig.controllers) as ports:
            return await offsets(ports["A"], 1), await offsets(ports["B"], 4)

    assert asyncio.run(ask_both()) == ([20], [44] * 4)


def test_a_port_is_named_when_taken_and_free_again_afterwards(rig):
    async def serve_twice():
        async with serve(rig.controllers) as ports:
            with pytest.raises(ListenError, match=rf"signal 'A': cannot listen on 127\.0\.0\.1:{ports['A']}"):
                async with serve(rig.controllers, ports["A"]):
                    pass
        async with serve(rig.controllers, ports["A"]) as again:
            assert again == ports

    asyncio.run(serve_twice())
