"""What a log shows of each phase of a signal.

Times are seconds since 1970 on the controller's own wall clock, as if that kept UTC, so that the time of day is the
remainder after whole days. Lengths are true lengths, even across a step of that clock.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from greenband.events.conditions import UNKNOWN_PATTERN as UNKNOWN_PATTERN


class Ending(IntEnum):
    UNKNOWN = 0
    GAP_OUT = 4
    MAX_OUT = 5
    FORCE_OFF = 6


class Condition(IntEnum):
    """Of a cycle. Only the first kind is compared."""

    NORMAL = 0
    TRANSITION = 1
    PREEMPTION = 2
    BROKEN = 3  # by a gap in the log, a step of the clock, a missing event or a faulty detector


@dataclass(frozen=True)
class Cycles:
    """One entry for each service of a phase: from the start of the red before its green to the end of its yellow."""

    start_s: NDArray[np.float64]
    red_s: NDArray[np.float32]
    green_s: NDArray[np.float32]
    yellow_s: NDArray[np.float32]
    pattern: NDArray[np.int16]
    ending: NDArray[np.uint8]
    condition: NDArray[np.uint8]
    arrivals: NDArray[np.int32]
    arrivals_on_green: NDArray[np.int32]


@dataclass(frozen=True)
class Bin:
    """A quarter of an hour in which something arrived."""

    start_s: int
    arrivals: int
    arrivals_on_green: int


@dataclass(frozen=True)
class Fault:
    """A time for which a detector was left out."""

    channel: int
    kind: str  # stuck, silent or implausible
    start_s: float
    end_s: float


@dataclass(frozen=True)
class PhaseMeasures:
    cycles: Cycles
    detectors: tuple[int, ...]  # the advance channels that were counted. With none, nothing is known of arrivals
    arrival_cycle: NDArray[np.int32]  # for each arrival inside one of the cycles: which,
    arrival_s: NDArray[np.float32]  # and how long after its start
    arrivals: int  # all of them, including any before the first whole cycle or after the last
    arrivals_on_green: int
    greens: int = 0  # that were logged from start to end, in a cycle of any condition
    mean_green_s: float | None = None  # of those
    bins: Sequence[Bin] = ()


@dataclass(frozen=True)
class SignalMeasures:
    id: str
    phases: Mapping[int, PhaseMeasures]
    transitions: int
    preemptions: int
    remarks: Sequence[str]  # whole sentences about its log and its detectors
    events: int = 0  # without repeats
    start_s: float = 0.0
    end_s: float = 0.0
    faults: Sequence[Fault] = ()
