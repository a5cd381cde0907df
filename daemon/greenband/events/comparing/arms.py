"""When a signal ran each of the two timings that are compared. Times are on its wall clock, as in `records`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greenband.events.records import Cycles


class Span(NamedTuple):
    start_s: float
    end_s: float
    predicted: tuple[float, float] | None = None  # shares of arrivals on green, without this span's plan and with it


class Arms(NamedTuple):
    before: Sequence[Span]  # the agency's timing
    after: Sequence[Span]  # the plan

    @classmethod
    def around(cls, change_s: float) -> "Arms":
        return cls([Span(-math.inf, change_s)], [Span(change_s, math.inf)])


def span_of_each(cycles: Cycles, spans: Sequence[Span]) -> NDArray[np.intp]:
    """For each cycle, the index of the span that holds the whole of it, or -1."""
    if not spans:
        return np.full(len(cycles.start_s), -1, np.intp)
    starts_s, ends_s = np.array([span[:2] for span in spans], float).T
    order = np.argsort(starts_s)
    latest = order[np.searchsorted(starts_s[order], cycles.start_s, side="right") - 1]
    end_s = cycles.start_s + cycles.red_s + cycles.green_s + cycles.yellow_s
    return np.where((starts_s[latest] <= cycles.start_s) & (end_s <= ends_s[latest]), latest, -1)
