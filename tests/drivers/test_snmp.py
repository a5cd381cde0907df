"""The SNMP codec, held to pysnmp in both directions."""

from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyasn1.codec.ber import decoder, encoder
from pysnmp.proto.api import v1, v2c
from pysnmp.proto.rfc1905 import errorStatus

from greenband_drivers.ntcip import snmp
from greenband_drivers.ntcip.snmp import Counter, Kind, MalformedError, Message, Status, Version, decode, encode

APIS = {Version.V1: v1, Version.V2C: v2c}
V1_PDUS = {
    Kind.GET: v1.GetRequestPDU,
    Kind.GET_NEXT: v1.GetNextRequestPDU,
    Kind.SET: v1.SetRequestPDU,
    Kind.RESPONSE: v1.GetResponsePDU,
}
V2C_PDUS = {
    Kind.GET: v2c.GetRequestPDU,
    Kind.GET_NEXT: v2c.GetNextRequestPDU,
    Kind.SET: v2c.SetRequestPDU,
    Kind.RESPONSE: v2c.ResponsePDU,
    Kind.GET_BULK: v2c.GetBulkRequestPDU,
    Kind.REPORT: v2c.ReportPDU,
}
NO_VALUES = {
    snmp.NO_SUCH_OBJECT: v2c.NoSuchObject(""),
    snmp.NO_SUCH_INSTANCE: v2c.NoSuchInstance(""),
    snmp.END_OF_VIEW: v2c.EndOfMibView(""),
}

integers, unsigned = st.integers(-(2**31), 2**31 - 1), st.integers(0, 2**32 - 1)
oids = st.lists(unsigned, max_size=16).map(lambda arcs: (1, 3, *arcs))
values = st.none() | integers | unsigned.map(Counter) | st.binary(max_size=300)


def messages_of(version, kinds, values, last_status):
    bindings = st.lists(st.tuples(oids, values), max_size=6).map(tuple)
    fields = st.binary(max_size=20), st.sampled_from(list(kinds)), integers, bindings, st.integers(0, last_status)
    return st.builds(Message, *fields, version=st.just(version))


messages = messages_of(Version.V1, V1_PDUS, values, 5) | messages_of(
    Version.V2C, V2C_PDUS, values | st.sampled_from(list(NO_VALUES)), 18
)


def their_value(api, value):
    if value in NO_VALUES:
        return NO_VALUES[value]
    counter = v1.Counter if api is v1 else v2c.Counter32
    types = {type(None): api.Null, int: api.Integer, Counter: counter, bytes: api.OctetString}
    return types[type(value)](b"" if value is None else value)


def theirs(message):
    api = APIS[message.version]
    pdu = (V1_PDUS if api is v1 else V2C_PDUS)[message.kind]()
    pdu[0], pdu[1], pdu[2] = message.request_id, message.status, len(message.bindings)
    api.apiPDU.set_varbinds(pdu, [(oid, their_value(api, value)) for oid, value in message.bindings])
    whole = api.apiMessage.set_defaults(api.Message())
    api.apiMessage.set_community(whole, message.community)
    api.apiMessage.set_pdu(whole, pdu)
    return encoder.encode(whole)


@given(messages)
def test_each_reads_what_the_other_writes(message):
    message = Message(**vars(message) | {"error_index": len(message.bindings)})
    reference = theirs(message)
    read = decode(reference)
    assert read == message
    assert [type(value) for _, value in read.bindings] == [type(value) for _, value in message.bindings]
    read_by_them, rest = decoder.decode(encode(message), asn1Spec=APIS[message.version].Message())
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


def test_the_statuses_have_their_standard_names():
    assert {status.name: status.value for status in Status} == dict(errorStatus.namedValues.items())


@pytest.mark.parametrize("change", [{"kind": Kind.GET_BULK}, {"kind": Kind.REPORT}, {"version": 3}])
def test_what_a_version_lacks_is_malformed(change):
    with pytest.raises(MalformedError):
        decode(encode(replace(Message(b"", Kind.GET, 1, ()), **change)))


def test_a_counter_without_its_leading_zero_is_not_negative():
    data = encode(Message(b"", Kind.RESPONSE, 1, (((1, 3), Counter(0x7000_0000)),)))
    assert decode(data.replace(b"\x41\x04\x70", b"\x41\x04\xf0")).bindings[0][1] == 0xF000_0000
