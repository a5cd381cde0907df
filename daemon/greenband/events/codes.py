"""The Indiana enumerations that are used, and an event packed into one integer that sorts by time, code, parameter."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

TIME_BITS = 20  # how far up the milliseconds lie
KIND_MASK = (1 << TIME_BITS) - 1  # code and parameter together
FIELD_BITS = 10
OUT_OF_RANGE = (1 << FIELD_BITS) - 1  # stands for any code or parameter that does not fit
MINUTE_MS, HOUR_MS, DAY_MS = 60_000, 3_600_000, 86_400_000


class Code(IntEnum):
    GREEN = 1
    GAP_OUT = 4
    MAX_OUT = 5
    FORCE_OFF = 6
    GREEN_END = 7
    YELLOW = 8
    YELLOW_END = 9
    RED_CLEARANCE = 10
    WALK = 21  # by phase
    PEDESTRIAN_CALL = 45  # by phase, once for each call that is registered
    OVERLAP_GREEN = 61
    OVERLAP_YELLOW = 63
    OVERLAP_RED_CLEARANCE = 64
    OVERLAP_OFF = 65
    DETECTOR_OFF = 81
    DETECTOR_ON = 82
    DETECTOR_RESTORED = 83
    PEDESTRIAN_DETECTOR_ON = 90  # by the button's channel, at every press
    PREEMPT_CALL = 102
    PREEMPT_CALL_OFF = 104
    PREEMPT_ENTRY = 105
    PREEMPT_EXIT = 111
    PATTERN = 131
    CYCLE_STATE = 150
    YIELD_POINT = 151  # by coordinated phase
    FLASH_STATUS = 173
    CLOCK_SET = 181


DETECTOR_FAULTS = range(84, 89)


def pack(time_ms: Integers, code: Integers, parameter: Integers) -> Integers:
    code, parameter = (np.where((x < 0) | (x > OUT_OF_RANGE), OUT_OF_RANGE, x) for x in (code, parameter))
    return time_ms << TIME_BITS | code << FIELD_BITS | parameter


class Events:
    """One signal's events in order of time, to be looked up by code and parameter."""

    def __init__(self, packed: Integers) -> None:
        self.time_ms = packed >> TIME_BITS
        code = (packed >> FIELD_BITS & OUT_OF_RANGE).astype(np.uint16)
        order = np.argsort(code, kind="stable")
        self._by_code = packed[order]
        self._starts = np.searchsorted(code[order], np.arange(OUT_OF_RANGE + 2))
        self._parameters = (self._by_code & OUT_OF_RANGE).astype(np.uint16)

    def of(self, *codes: int, parameter: int | None = None) -> tuple[Integers, Integers, Integers]:
        """Times, codes and parameters."""
        parts = [slice(self._starts[code], self._starts[code + 1]) for code in codes]
        found = [
            self._by_code[x] if parameter is None else self._by_code[x][self._parameters[x] == parameter] for x in parts
        ]
        packed = np.sort(np.concatenate(found))
        return packed >> TIME_BITS, packed >> FIELD_BITS & OUT_OF_RANGE, packed & OUT_OF_RANGE

    def times_ms(self, *codes: int, parameter: int | None = None) -> Integers:
        return self.of(*codes, parameter=parameter)[0]

    def parameters(self, *codes: int) -> set[int]:
        found = (np.unique(self._parameters[self._starts[code] : self._starts[code + 1]]) for code in codes)
        return {int(number) for each in found for number in each} - {OUT_OF_RANGE}
