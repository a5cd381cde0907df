"""Modbus messages and frames to and from bytes. No I/O. This is the only module that knows pymodbus.

Its clients would take a late RTU reply for the next answer, and cannot share a line with fairness, so only its codecs
are used. Its framers drop or wait on a whole buffer after noise, so they are handed exactly one frame at a time.
"""

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from greenband_drivers.lines.frames import Frame
from greenband_drivers.modbus.messages import READS, Function, Reply, Request

_REQUESTS, _REPLIES = DecodePDU(is_server=True), DecodePDU(is_server=False)
_RTU, _TCP = FramerRTU(_REPLIES), FramerSocket(_REPLIES)
_REFUSED = 0x80
_FUNCTIONS = frozenset(Function)
_REQUEST_CODES = _FUNCTIONS | {1, 2, 5, 15}  # coils too, so that a server can refuse them
_REPLY_CODES = _FUNCTIONS | {function | _REFUSED for function in Function}
_RTU_HEAD_BYTES = 7  # enough to tell any frame's length
_TCP_HEAD_BYTES, _TCP_LENGTHS = 6, range(2, 255)


def encode_request(request: Request) -> bytes:
    kind, _ = DecodePDU.pdu_table[request.function]
    return _encode(kind(address=request.address, count=request.size, registers=request.registers))


def encode_reply(reply: Reply) -> bytes:
    if reply.refusal is not None:
        return _encode(ExceptionResponse(reply.function, reply.refusal))
    _, kind = DecodePDU.pdu_table[reply.function]
    return _encode(kind(address=reply.address, count=reply.size, registers=reply.registers))


def _encode(pdu: ModbusPDU) -> bytes:
    return bytes([pdu.function_code]) + _REQUESTS.encode(pdu)


def decode_request(payload: bytes) -> Request | None:
    """None if it is malformed. Of a function other than the four for registers, only the code is given."""
    if payload and payload[0] < _REFUSED and payload[0] not in _FUNCTIONS:
        return Request(payload[0])
    if (pdu := _decode(_REQUESTS, payload)) is None:
        return None
    if pdu.function_code in READS.values():
        return Request(pdu.function_code, pdu.address, pdu.count) if len(payload) == 5 else None
    request = Request(pdu.function_code, pdu.address, len(pdu.registers), tuple(pdu.registers))
    return request if request.size <= 0x7F and encode_request(request) == payload else None


def decode_reply(payload: bytes) -> Reply | None:
    """None if it is malformed, or the reply to a function that is never sent."""
    if len(payload) not in _TCP_LENGTHS or (pdu := _decode(_REPLIES, payload)) is None:
        return None
    if isinstance(pdu, ExceptionResponse):
        reply = Reply(pdu.function_code & ~_REFUSED, refusal=pdu.exception_code)
    else:
        reply = Reply(pdu.function_code, pdu.address, len(pdu.registers) or pdu.count, tuple(pdu.registers))
    return reply if encode_reply(reply) == payload else None  # pymodbus overlooks odd counts and trailing bytes


def _decode(decoder: DecodePDU, payload: bytes) -> ModbusPDU | None:
    try:
        return decoder.decode(payload) if payload and payload[0] in _REPLY_CODES else None
    except ModbusException:
        return None


def encode_rtu(frame: Frame) -> bytes:
    return _RTU.encode(frame.payload, frame.drop, 0)


def encode_tcp(frame: Frame) -> bytes:
    return _TCP.encode(frame.payload, frame.drop, frame.number)


class RtuDeframer:
    """The silences that part RTU frames do not survive a USB adapter or a terminal server, so any byte may start one.

    A start that promises a long frame is kept until it can be checked, but does not hold up the frames after it.
    """

    stranded = False

    def __init__(self, requests: bool = False) -> None:
        self._decoder, self._codes = (_REQUESTS, _REQUEST_CODES) if requests else (_REPLIES, _REPLY_CODES)
        self._buffer = b""
        self._starts: list[int] = []  # the places in the buffer that may yet prove to begin a frame

    def feed(self, data: bytes) -> list[Frame]:
        buffer = self._buffer + data
        frames, undecided, used = [], [], 0
        for start in (*self._starts, *range(len(self._buffer), len(buffer))):
            if start < used:
                continue
            end = self._end(buffer, start)
            if end is None or end > len(buffer):
                undecided.append(start)
            elif end > start and FramerRTU.check_CRC(buffer[start : end - 2], int.from_bytes(buffer[end - 2 : end])):
                frames.append(Frame(buffer[start], buffer[start + 1 : end - 2]))
                used = end
        kept = min(undecided, default=len(buffer))
        self._buffer, self._starts = buffer[kept:], [start - kept for start in undecided]
        return frames

    def _end(self, buffer: bytes, start: int) -> int | None:
        """Where a frame from `start` would end: at `start` if there can be none, and None if it is too soon to say."""
        head = buffer[start : start + _RTU_HEAD_BYTES]
        try:
            return start + (self._decoder.calculateRtuFrameSize(head) if head[1] in self._codes else 0)
        except IndexError:
            return None


class TcpDeframer:
    def __init__(self) -> None:
        self._buffer = b""

    @property
    def stranded(self) -> bool:
        return bool(self._buffer)

    def feed(self, data: bytes) -> list[Frame]:
        buffer, self._buffer = self._buffer + data, b""
        frames = []
        while len(buffer) >= _TCP_HEAD_BYTES:
            length = int.from_bytes(buffer[4:_TCP_HEAD_BYTES])
            if any(buffer[2:4]) or length not in _TCP_LENGTHS:
                raise ConnectionError("the other end does not speak Modbus TCP")
            if len(buffer) < (end := _TCP_HEAD_BYTES + length):
                break
            _, drop, number, payload = _TCP.decode(buffer[:end])
            frames.append(Frame(drop, payload, number))
            buffer = buffer[end:]
        self._buffer = buffer
        return frames
