"""The three framings and the Modbus messages, given published frames and arbitrary bytes."""

import pickle
from contextlib import suppress
from functools import partial
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.field import PLC_MAP
from greenband_drivers.lines.frames import Frame
from greenband_drivers.modbus import wire
from greenband_drivers.modbus.messages import Reply, Request
from greenband_drivers.ntcip import pmpp, snmp
from greenband_drivers.ntcip.objects import oid_of
from greenband_drivers.points import Item, Point
from greenband_simulator.serving import registers
from simulator.rig import Rig


def message(kind, request_id, point, value):
    return snmp.encode(snmp.Message(b"public", kind, request_id, ((oid_of(point), value),)))


VECTORS = {
    Frame(1, b"x"): "7E0513C178C5D47E",
    Frame(1, message(snmp.Kind.GET, 1, Point(Item.RUNNING), None)): (
        "7E0513C1302B02010004067075626C6963A01E02010102010002010030133011060D2B060104018936040201040A0005006B397E"
    ),
    Frame(1, message(snmp.Kind.RESPONSE, 1, Point(Item.RUNNING), 254)): (
        "7E0513C1302D02010004067075626C6963A22002010102010002010030153013060D2B060104018936040201040A00020200FEF0EF7E"
    ),
    Frame(31, message(snmp.Kind.SET, 2, Point(Item.OFFSET, (1,)), 126)): (
        "7E7D5D13C1302E02010004067075626C6963A32102010202010002010030163014060F2B060104018936040201040701030102017D5E"
        "605D7E"
    ),
}

words = st.integers(0, 0xFFFF)
word_lists = st.lists(words, min_size=1, max_size=123).map(tuple)
requests = st.one_of(
    st.tuples(st.sampled_from([3, 4]), words, st.integers(1, 125)).map(lambda fields: Request(*fields)),
    st.builds(lambda address, word: Request(6, address, 1, (word,)), words, words),
    st.builds(lambda address, held: Request(16, address, len(held), held), words, word_lists),
)
replies = st.one_of(
    st.builds(lambda function, held: Reply(function, 0, len(held), held), st.sampled_from([3, 4]), word_lists),
    st.builds(lambda address, word: Reply(6, address, 1, (word,)), words, words),
    st.builds(lambda address, size: Reply(16, address, size), words, st.integers(1, 123)),
    st.builds(
        lambda function, code: Reply(function, refusal=code), st.sampled_from([3, 4, 6, 16]), st.integers(0, 255)
    ),
)
units = st.integers(1, 247)
awkward = st.lists(st.sampled_from(b"\x00\x01\x03\x05\x10\x5d\x5e\x7d\x7e\x83\xff"), max_size=60).map(bytes)
noise = st.binary(max_size=300) | awkward
FRAMINGS = {
    "pmpp": (pmpp.encode, pmpp.PmppDeframer, st.builds(Frame, st.integers(1, 8191), noise, st.just(0))),
    "rtu replies": (
        wire.encode_rtu,
        wire.RtuDeframer,
        st.builds(Frame, units, replies.map(wire.encode_reply), st.just(0)),
    ),
    "rtu requests": (
        wire.encode_rtu,
        partial(wire.RtuDeframer, requests=True),
        st.builds(Frame, units, requests.map(wire.encode_request), st.just(0)),
    ),
    "tcp": (wire.encode_tcp, wire.TcpDeframer, st.builds(Frame, units, replies.map(wire.encode_reply), words)),
}


def bytewise(deframer, data):
    return [frame for byte in data for frame in deframer.feed(bytes([byte]))]


@pytest.mark.parametrize("frame", VECTORS)
def test_the_pmpp_vectors(frame):
    sent = bytes.fromhex(VECTORS[frame])
    assert (pmpp.encode(frame), bytewise(pmpp.PmppDeframer(), sent)) == (sent, [frame])


def test_pmpp_check_sequence_and_long_address():
    assert pmpp.check_sequence(b"123456789") == b"\x6e\x90"
    assert pmpp.encode(Frame(300, b"")).startswith(b"\x7e\x08\x59\x13")


@pytest.mark.parametrize(
    ("body", "heard"),
    [("0503C178", True), ("FF13C178", False), ("0533", False), ("05138178", False), ("04040513C178", False)],
)
def test_pmpp_takes_only_snmp_for_one_station(body, heard):
    body = bytes.fromhex(body)
    assert pmpp.PmppDeframer().feed(body + pmpp.check_sequence(body) + b"\x7e") == [Frame(1, b"x")] * heard


@pytest.mark.parametrize("name", FRAMINGS)
@given(st.data())
def test_frames_are_found_whole_or_bytewise_among_noise(name, data):
    encode, deframer, frames = FRAMINGS[name]
    sent = data.draw(st.lists(frames, min_size=1, max_size=2))
    if name == "tcp":
        stream = b"".join(map(encode, sent)) + data.draw(st.binary(max_size=5))
    else:
        stream = b"".join(data.draw(noise) + encode(frame) for frame in sent) + data.draw(noise)
    assert deframer().feed(stream) == bytewise(deframer(), stream) == sent


@pytest.mark.parametrize("name", ["pmpp", "rtu replies"])
def test_no_flipped_bit_passes(name):
    encode, deframer, _ = FRAMINGS[name]
    sent = encode(Frame(31, b"\x03\x04\x7e\x00\x7d\x20"))
    flipped = [(int.from_bytes(sent) ^ 1 << bit).to_bytes(len(sent)) for bit in range(8 * len(sent))]
    assert [frame for damaged in flipped for frame in deframer().feed(damaged)] == []


@pytest.mark.parametrize("name", FRAMINGS)
def test_a_flood_leaves_a_bounded_buffer(name):
    deframer, random = FRAMINGS[name][1](), Random(3)
    floods = [random.randbytes(999) for _ in range(20)] + [bytes([byte]) * 2000 for byte in b"\0\0\0\3\x10\x7d\xff"]
    for flood in [*floods, b"\x01\x03\xff" * 300]:
        with suppress(ConnectionError):
            deframer.feed(flood)
        held = [value for value in vars(deframer).values() if isinstance(value, bytes | list)]
        assert len(pickle.dumps(held)) < 4200


@given(noise)
def test_a_tcp_stream_is_frames_or_is_given_up(data):
    with suppress(ConnectionError):
        frames = wire.TcpDeframer().feed(data)
        assert data.startswith(b"".join(map(wire.encode_tcp, frames)))
        assert bytewise(wire.TcpDeframer(), data) == frames


@given(requests, replies, st.binary(min_size=1, max_size=4))
def test_modbus_messages_survive_whole_and_only_whole(request_, reply, trailing):
    for sent, encode, decode in [
        (request_, wire.encode_request, wire.decode_request),
        (reply, wire.encode_reply, wire.decode_reply),
    ]:
        payload = encode(sent)
        assert (decode(payload), decode(payload + trailing), decode(payload[:-1])) == (sent, None, None)


@given(
    st.sampled_from([b"", b"\3", b"\4", b"\6", b"\x10", b"\x83"]),
    noise | requests.map(wire.encode_request).map(lambda p: p[1:]),
)
def test_any_payload_is_a_message_or_nothing(function, rest):
    payload = function + rest
    assert (reply := wire.decode_reply(payload)) is None or wire.encode_reply(reply) == payload
    answer = registers.answer(PLC_MAP, Rig().controller.store, payload)
    assert answer is None or answer[0] & 0x7F == payload[0]
