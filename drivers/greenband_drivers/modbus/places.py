"""Where one item sits in a controller's registers, and how its values are written there."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from greenband_drivers.points import Value

Table = Literal["holding", "input"]
LAST_ADDRESS = 0xFFFF

_Constant = Annotated[int, Field(strict=True, ge=0, le=0xFFFF)]
_NUMBER_KEYS, _OCTET_KEYS = {"scale", "words", "word_order"}, {"octets_per_register"}


class Place(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    address: int | None = Field(default=None, strict=True, ge=0, le=LAST_ADDRESS)  # on the wire, so from 0
    table: Table = "holding"
    strides: tuple[Annotated[int, Field(strict=True, ge=1)], ...] = ()  # registers from row to row, for each index
    read_only: bool = Field(default=False, strict=True)

    scale: float = Field(default=1, strict=True, ge=0.001, le=1_000_000)  # counts for each of NTCIP's units
    words: Literal[1, 2] = 1
    word_order: Literal["high_first", "low_first"] = "high_first"

    octets: int | None = Field(default=None, strict=True, ge=1, le=246)  # the room for a string, padded with zeros
    octets_per_register: Literal[1, 2] = 2

    constant: _Constant | tuple[_Constant, ...] | None = None  # in place of registers: for all rows, or for each

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        given = self.model_dump(exclude_defaults=True).keys()
        if (self.address is None) == (self.constant is None):
            raise ValueError("needs either an address or a constant")
        if self.constant is not None and (others := given - {"constant"}):
            raise ValueError(f"a constant takes no {min(others)}")
        if others := given & (_NUMBER_KEYS if self.octets else _OCTET_KEYS):
            raise ValueError(f"{min(others)} does not apply to {'a string of octets' if self.octets else 'a number'}")
        return self

    @property
    def writable(self) -> bool:
        return self.address is not None and self.table == "holding" and not self.read_only

    @property
    def width(self) -> int:
        """How many registers one value takes."""
        return -(-self.octets // self.octets_per_register) if self.octets else self.words

    def span(self, index: Sequence[int]) -> range:
        """The addresses of one row's value, which are none for a constant."""
        if self.address is None:
            return range(0)
        start = self.address + sum((row - 1) * stride for row, stride in zip(index, self.strides, strict=True))
        return range(start, start + self.width)

    def unpack(self, registers: Sequence[int], exactly: bool = False) -> Value:
        """The value in NTCIP's units, to the nearest. Raises ValueError if the registers hold none, or none exactly."""
        if self.octets:
            if self.octets_per_register == 1 and max(registers) > 0xFF:
                raise ValueError(f"{max(registers)} is not an octet")
            data = b"".join(register.to_bytes(self.octets_per_register) for register in registers)
            return data[: self.octets].rstrip(b"\0")
        counts = int.from_bytes(b"".join(register.to_bytes(2) for register in self._in_order(registers)))
        value = counts / Fraction(str(self.scale))
        if exactly and value.denominator != 1:
            raise ValueError(f"{float(value):g} is not a whole number")
        return round(value)

    def pack(self, value: Value, exactly: bool = False) -> list[int]:
        """The registers that hold a value. Raises ValueError if they cannot, or cannot exactly."""
        if isinstance(value, bytes):
            if len(value) > (self.octets or 0):
                raise ValueError(f"{len(value)} octets do not fit in {self.octets or 0}")
            step = self.octets_per_register
            data = value.ljust(self.width * step, b"\0")
            return [int.from_bytes(data[at : at + step]) for at in range(0, len(data), step)]
        counts = value * Fraction(str(self.scale))
        if self.octets or not 0 <= round(counts) < 1 << 16 * self.words or (exactly and counts.denominator != 1):
            raise ValueError(f"its registers cannot hold {value}")
        return list(self._in_order(divmod(round(counts), 1 << 16)[-self.words :]))

    def _in_order(self, registers: Sequence[int]) -> Sequence[int]:
        return registers if self.word_order == "high_first" else registers[::-1]
