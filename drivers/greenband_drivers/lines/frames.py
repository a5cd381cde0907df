"""What a line needs of a protocol's framing."""

from typing import NamedTuple, Protocol


class Frame(NamedTuple):
    drop: int
    payload: bytes
    number: int = 0  # Modbus TCP's transaction id


class Deframer(Protocol):
    """Finds frames in a stream of bytes, however it is cut up, and keeps no more than one frame's worth of it."""

    def feed(self, data: bytes) -> list[Frame]:
        """The sound frames that these bytes complete. Raises ConnectionError if no later frame could be found."""

    @property
    def stranded(self) -> bool:
        """Part of a frame has come, and whatever comes next would be taken for the rest of it."""
