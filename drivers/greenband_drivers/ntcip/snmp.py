"""SNMPv1 and v2c messages (RFC 1157, RFC 3416) to and from bytes. No I/O.

pysnmp takes about 0.15 ms to send and receive one value, which is several seconds of processor time for each full
read of a city. SNMP needs only a corner of BER, so it is written out here, and the tests hold it to pysnmp.
"""

from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

Oid = tuple[int, ...]

_INTEGER, _OCTETS, _NULL, _OID, _SEQUENCE = 0x02, 0x04, 0x05, 0x06, 0x30
_COUNTER, _GAUGE, _TIME_TICKS = 0x41, 0x42, 0x43
_MOST_INTEGER_BYTES = 9
_MOST_OID_BYTES = 640
_SHORT_BYTES = 48  # no longer binding is remembered, so that a controller cannot fill our memory


class MalformedError(ValueError):
    """The bytes are not an SNMPv1 or v2c request or response."""


class Counter(int):
    """An integer that travels with the Counter tag, as globalTime does."""


@dataclass(frozen=True)
class Opaque:
    """A value of a type that signal timing never uses, kept as it came."""

    tag: int
    content: bytes


Value = int | bytes | Opaque | None
Binding = tuple[Oid, Value]


NO_SUCH_OBJECT, NO_SUCH_INSTANCE, END_OF_VIEW = Opaque(0x80, b""), Opaque(0x81, b""), Opaque(0x82, b"")
"""What stands in place of a value from v2c on, where v1 fails the whole request with noSuchName."""


class Version(IntEnum):
    V1 = 0
    V2C = 1


class Kind(IntEnum):
    GET = 0xA0
    GET_NEXT = 0xA1
    RESPONSE = 0xA2
    SET = 0xA3
    GET_BULK = 0xA5  # its status is the number of bindings not to repeat, and its error index the repetitions
    REPORT = 0xA8


_VERSIONS = {version.value: version for version in Version}
_KINDS = {
    Version.V1: {kind.value: kind for kind in Kind if kind <= Kind.SET},
    Version.V2C: {kind.value: kind for kind in Kind},
}


class Status(IntEnum):
    noError = 0
    tooBig = 1
    noSuchName = 2
    badValue = 3
    readOnly = 4
    genErr = 5
    noAccess = 6
    wrongType = 7
    wrongLength = 8
    wrongEncoding = 9
    wrongValue = 10
    noCreation = 11
    inconsistentValue = 12
    resourceUnavailable = 13
    commitFailed = 14
    undoFailed = 15
    authorizationError = 16
    notWritable = 17
    inconsistentName = 18


@dataclass(frozen=True)
class Message:
    community: bytes
    kind: Kind
    request_id: int
    bindings: tuple[Binding, ...]
    status: int = Status.noError
    error_index: int = 0  # which binding the status is about, counting from 1
    version: Version = Version.V1

    def __repr__(self) -> str:
        """Leaves out the community, which is a password."""
        return f"<{self.kind.name} {self.request_id} status={self.status}@{self.error_index} {self.bindings}>"


def encode(message: Message) -> bytes:
    return wrap(encode_pdu(message), message.community, message.version)


def wrap(pdu: bytes, community: bytes, version: Version) -> bytes:
    return _element(_SEQUENCE, bytes((_INTEGER, 1, version)) + _element(_OCTETS, community) + pdu)


def encode_pdu(message: Message) -> bytes:
    """All but the version and the community."""
    bindings = b"".join(
        _encode_short_binding(oid, value) if value is None or isinstance(value, int) else _encode_binding(oid, value)
        for oid, value in message.bindings
    )
    numbers = b"".join(map(_encode_value, (message.request_id, message.status, message.error_index)))
    return _element(message.kind, numbers + _element(_SEQUENCE, bindings))


def _encode_binding(oid: Oid, value: Value) -> bytes:
    return _element(_SEQUENCE, _encode_oid(oid) + _encode_value(value))


# Poll after poll names the same objects, and most come back with the same values.
_encode_short_binding = lru_cache(maxsize=4096, typed=True)(_encode_binding)


def _element(tag: int, content: bytes) -> bytes:
    if len(content) < 0x80:
        return bytes((tag, len(content))) + content
    length = len(content).to_bytes((len(content).bit_length() + 7) // 8)
    return bytes((tag, 0x80 | len(length))) + length + content


def _encode_value(value: Value) -> bytes:
    if value is None:
        return b"\x05\x00"
    if isinstance(value, int):
        size = (value if value >= 0 else ~value).bit_length() // 8 + 1
        return _element(_COUNTER if isinstance(value, Counter) else _INTEGER, value.to_bytes(size, signed=True))
    return _element(_OCTETS, value) if isinstance(value, bytes) else _element(value.tag, value.content)


@lru_cache(maxsize=4096)
def _encode_oid(oid: Oid) -> bytes:
    content = bytearray()
    for arc in (oid[0] * 40 + oid[1], *oid[2:]):
        for shift in range((max(arc.bit_length(), 1) - 1) // 7 * 7, 0, -7):
            content.append(0x80 | arc >> shift & 0x7F)
        content.append(arc & 0x7F)
    return _element(_OID, bytes(content))


def decode(data: bytes) -> Message:
    """The message at the start of `data`. Raises MalformedError, and nothing else, for any other bytes."""
    body, _ = _expect(_SEQUENCE, data, 0)
    number, at = _expect(_INTEGER, body, 0)
    if (version := _VERSIONS.get(_decode_integer(number))) is None:
        raise MalformedError("not SNMP version 1 or 2c")
    community, at = _expect(_OCTETS, body, at)
    return decode_pdu(body[at:], community, version)


def decode_pdu(data: bytes, community: bytes = b"", version: Version = Version.V2C) -> Message:
    """SNMPv3 carries the PDUs of v2c."""
    tag, pdu, _ = _split(data, 0)
    if (kind := _KINDS[version].get(tag)) is None:
        raise MalformedError(f"unknown PDU type {tag:#x}")
    request_id, at = _expect(_INTEGER, pdu, 0)
    status, at = _expect(_INTEGER, pdu, at)
    index, at = _expect(_INTEGER, pdu, at)
    listing, _ = _expect(_SEQUENCE, pdu, at)
    bindings = []
    at = 0
    while at < len(listing):
        binding, at = _expect(_SEQUENCE, listing, at)
        bindings.append(_decode_short_binding(binding) if len(binding) <= _SHORT_BYTES else _decode_binding(binding))
    return Message(
        community,
        kind,
        _decode_integer(request_id),
        tuple(bindings),
        _decode_integer(status),
        _decode_integer(index),
        version,
    )


def oid_value(oid: Oid) -> Opaque:
    return Opaque(_OID, _split(_encode_oid(oid), 0)[1])


def oid_in(value: Value) -> Oid | None:
    """The identifier that a value holds, or None if it is not a well-formed OBJECT IDENTIFIER."""
    if isinstance(value, Opaque) and value.tag == _OID and len(value.content) <= _MOST_OID_BYTES:
        with suppress(MalformedError):
            return _decode_oid(value.content)
    return None


def _decode_binding(binding: bytes) -> Binding:
    oid, value_at = _expect(_OID, binding, 0)
    if len(oid) > _MOST_OID_BYTES:
        raise MalformedError("object identifier too long")
    value_tag, content, _ = _split(binding, value_at)
    return _decode_oid(oid), _decode_value(value_tag, content)


_decode_short_binding = lru_cache(maxsize=4096)(_decode_binding)


def _split(data: bytes, at: int) -> tuple[int, bytes, int]:
    """The tag and content of the element at `at`, and where the next one starts."""
    start = at + 2
    if start > len(data):
        raise MalformedError("message cut short")
    length = data[at + 1]
    if length & 0x80:
        size = length & 0x7F
        if not 1 <= size <= 4:
            raise MalformedError("unsupported length form")
        length = int.from_bytes(data[start : start + size])
        start += size
    end = start + length
    if end > len(data):
        raise MalformedError("message cut short")
    return data[at], data[start:end], end


def _expect(tag: int, data: bytes, at: int) -> tuple[bytes, int]:
    found, content, end = _split(data, at)
    if found != tag:
        raise MalformedError(f"expected tag {tag:#x}, found {found:#x}")
    return content, end


def _decode_integer(content: bytes, signed: bool = True) -> int:
    if not 1 <= len(content) <= _MOST_INTEGER_BYTES:
        raise MalformedError("integer of impossible length")
    return int.from_bytes(content, signed=signed)


def _decode_value(tag: int, content: bytes) -> Value:
    if tag == _INTEGER:
        return _decode_integer(content)
    if tag == _OCTETS:
        return content
    if tag == _NULL:
        return None
    if tag in (_COUNTER, _GAUGE, _TIME_TICKS):
        # Some agents leave out the leading zero byte, which would make globalTime negative from 2038.
        number = _decode_integer(content, signed=False)
        return Counter(number) if tag == _COUNTER else number
    return Opaque(tag, content)


@lru_cache(maxsize=4096)
def _decode_oid(content: bytes) -> Oid:
    if not content or content[-1] & 0x80:
        raise MalformedError("object identifier cut short")
    arcs = []
    arc = 0
    for byte in content:
        arc = arc << 7 | byte & 0x7F
        if not byte & 0x80:
            arcs.append(arc)
            arc = 0
    root = min(arcs[0] // 40, 2)
    return (root, arcs[0] - 40 * root, *arcs[1:])
