"""PMPP frames, which carry SNMP messages on a serial line, to and from bytes. No I/O.

    7E | address | 13 | C1 | message | check sequence, low byte first | 7E

Between the flags, 7E is sent as 7D 5E and 7D as 7D 5D. So any flag starts afresh, whatever noise came before it.
"""

from binascii import crc_hqx

from greenband_drivers.lines.frames import Frame

DROPS = range(1, 8192)
MOST_FRAME_BYTES = 4096  # as sent

_FLAG, _ESCAPE = b"\x7e", b"\x7d"
_ESCAPED_FLAG, _ESCAPED_ESCAPE = b"\x7d\x5e", b"\x7d\x5d"
_POLL, _NO_POLL, _SNMP = b"\x13", b"\x03", b"\xc1"
_LAST_BYTE, _GROUP = 0b01, 0b10  # in an address byte
_MOST_SHORT_DROP = 63
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def check_sequence(data: bytes) -> bytes:
    """CRC-16/X-25 as it is sent. That is the standard library's CRC-CCITT with the bits of each byte reversed."""
    return (crc_hqx(data.translate(_MIRRORED), 0xFFFF) ^ 0xFFFF).to_bytes(2).translate(_MIRRORED)


def encode(frame: Frame) -> bytes:
    drop = frame.drop
    address = (
        [drop << 2 | _LAST_BYTE] if drop <= _MOST_SHORT_DROP else [drop >> 7 << 2, (drop & 0x7F) << 1 | _LAST_BYTE]
    )
    body = bytes(address) + _POLL + _SNMP + frame.payload
    body += check_sequence(body)
    return _FLAG + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_FLAG, _ESCAPED_FLAG) + _FLAG


class PmppDeframer:
    stranded = False

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[Frame]:
        *finished, rest = (self._unfinished + data).split(_FLAG)
        self._unfinished = rest[: MOST_FRAME_BYTES + 1]  # enough to know that it is too long
        return [frame for sent in finished if (frame := _decode(sent))]


def _decode(sent: bytes) -> Frame | None:
    """None for noise, and for frames that are to a group or are not SNMP."""
    if len(sent) > MOST_FRAME_BYTES or sent.count(_ESCAPE) != sent.count(_ESCAPED_FLAG) + sent.count(_ESCAPED_ESCAPE):
        return None
    plain = sent.replace(_ESCAPED_FLAG, _FLAG).replace(_ESCAPED_ESCAPE, _ESCAPE)
    body = plain[:-2]
    if len(body) < 3 or check_sequence(body) != plain[-2:] or body[0] & _GROUP:
        return None
    if body[0] & _LAST_BYTE:
        drop, rest = body[0] >> 2, body[1:]
    elif body[1] & _LAST_BYTE:
        drop, rest = body[0] >> 2 << 7 | body[1] >> 1, body[2:]
    else:
        return None
    return Frame(drop, rest[2:]) if rest[:2] in (_POLL + _SNMP, _NO_POLL + _SNMP) else None
