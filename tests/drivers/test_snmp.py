"""The SNMP codec, held to pysnmp in both directions."""

from contextlib import suppress

from hypothesis import given
from hypothesis import strategies as st
from pyasn1.codec.ber import decoder, encoder
from pysnmp.proto.api import v1

from greenband_drivers.ntcip.snmp import Counter, Kind, MalformedError, Message, decode, encode

PDUS = {
    Kind.GET: v1.GetRequestPDU,
    Kind.GET_NEXT: v1.GetNextRequestPDU,
    Kind.SET: v1.SetRequestPDU,
    Kind.RESPONSE: v1.GetResponsePDU,
}
TYPES = {type(None): v1.Null, int: v1.Integer, Counter: v1.Counter, bytes: v1.OctetString}

integers, unsigned = st.integers(-(2**31), 2**31 - 1), st.integers(0, 2**32 - 1)
oids = st.lists(unsigned, max_size=16).map(lambda arcs: (1, 3, *arcs))
values = st.none() | integers | unsigned.map(Counter) | st.binary(max_size=300)
bindings = st.lists(st.tuples(oids, values), max_size=6).map(tuple)
messages = st.builds(Message, st.binary(max_size=20), st.sampled_from(Kind), integers, bindings, st.integers(0, 5))


def theirs(message):
    pdu = PDUS[message.kind]()
    v1.apiPDU.set_defaults(pdu)
    v1.apiPDU.set_request_id(pdu, message.request_id)
    v1.apiPDU.set_error_status(pdu, message.status)
    v1.apiPDU.set_error_index(pdu, len(message.bindings))
    v1.apiPDU.set_varbinds(pdu, [(oid, TYPES[type(v)](b"" if v is None else v)) for oid, v in message.bindings])
    whole = v1.apiMessage.set_defaults(v1.Message())
    v1.apiMessage.set_community(whole, message.community)
    v1.apiMessage.set_pdu(whole, pdu)
    return encoder.encode(whole)


@given(messages)
def test_each_reads_what_the_other_writes(message):
    message = Message(**vars(message) | {"error_index": len(message.bindings)})
    reference = theirs(message)
    read = decode(reference)
    assert read == message
    assert [type(value) for _, value in read.bindings] == [type(value) for _, value in message.bindings]
    read_by_them, rest = decoder.decode(encode(message), asn1Spec=v1.Message())
    assert (encoder.encode(read_by_them), rest) == (reference, b"")


@given(messages, st.binary(max_size=20))
def test_trailing_bytes_are_ignored_and_a_message_cut_short_is_malformed(message, trailing):
    data, whole = encode(message), []
    for end in range(len(data)):
        with suppress(MalformedError):
            whole.append(decode(data[:end]))
    assert (whole, decode(data + trailing)) == ([], message)


@given(messages.map(encode) | st.binary(min_size=1), st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255))))
def test_any_bytes_are_a_message_or_malformed(data, changes):
    damaged = bytearray(data)
    for at, byte in changes:
        damaged[at % len(damaged)] = byte
    with suppress(MalformedError):
        message = decode(bytes(damaged))
        assert decode(encode(message)) == message


def test_a_counter_without_its_leading_zero_is_not_negative():
    data = encode(Message(b"", Kind.RESPONSE, 1, (((1, 3), Counter(0x7000_0000)),)))
    assert decode(data.replace(b"\x41\x04\x70", b"\x41\x04\xf0")).bindings[0][1] == 0xF000_0000
