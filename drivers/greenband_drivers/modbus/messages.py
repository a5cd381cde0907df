"""Modbus requests and replies, as plain values."""

from enum import IntEnum
from typing import NamedTuple

from greenband_drivers.modbus.places import Table

MOST_READ, MOST_WRITTEN = 125, 123  # registers in one request


class Function(IntEnum):
    READ_HOLDING = 3
    READ_INPUT = 4
    WRITE_ONE = 6
    WRITE_SEVERAL = 16


class Refusal(IntEnum):
    """Exception codes."""

    ILLEGAL_FUNCTION = 1
    ILLEGAL_DATA_ADDRESS = 2
    ILLEGAL_DATA_VALUE = 3
    DEVICE_FAILURE = 4
    ACKNOWLEDGE = 5
    DEVICE_BUSY = 6
    GATEWAY_PATH_UNAVAILABLE = 10
    GATEWAY_TARGET_FAILED_TO_RESPOND = 11


READS: dict[Table, int] = {"holding": Function.READ_HOLDING, "input": Function.READ_INPUT}

Shape = tuple[int, ...]
"""All that a reply shows of its request. For a read that is the function and the count, and not the address."""


class Request(NamedTuple):
    function: int
    address: int = 0
    size: int = 0  # in registers
    registers: tuple[int, ...] = ()  # to be written

    @property
    def shape(self) -> Shape:
        return Reply(*self).shape


class Reply(NamedTuple):
    function: int
    address: int = 0
    size: int = 0
    registers: tuple[int, ...] = ()
    refusal: int | None = None

    @property
    def shape(self) -> Shape:
        if self.function in READS.values():
            return self.function, self.size
        if self.function == Function.WRITE_ONE:
            return self.function, self.address, *self.registers
        return self.function, self.address, self.size

    def fits(self, request: Request) -> bool:
        return self.shape == request.shape if self.refusal is None else self.function == request.function

    @property
    def reason(self) -> str:
        names = (known.name.lower().replace("_", " ") for known in Refusal if known == self.refusal)
        return next(names, f"exception {self.refusal}")
