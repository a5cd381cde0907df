"""The scales of a time-space diagram: time runs to the right, and the outbound direction up the page.

Lengths without a unit are in pixels.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from greenband.report.drawing.lamps import Span, recurring
from greenband.timing.bands import Band

MARGIN = 24
ROOMY_LINK = 41  # a longer one has room for its length and speeds to be written beside it
_LINK, _LINK_OF_MANY = 42, 50
_ROW = 27  # what a stop line needs for its bars and its name
_BAR = 6.0
_HEIGHTS = (130, 470)


class Frame(NamedTuple):
    """A diagram's panels share it, so that they can be compared by eye."""

    until_s: float
    width: float
    ys: list[float]  # of the stop lines, in outbound order
    label_ys: list[float]  # moved off the lines where these crowd each other
    bar: float

    @classmethod
    def of(cls, distances_m: Sequence[float], until_s: float, width: float) -> "Frame":
        links, length_m = len(distances_m), sum(distances_m)
        least, most = max(_HEIGHTS[0], _LINK * links), max(_HEIGHTS[1], _LINK_OF_MANY * links)
        height = max(min(_LINK * length_m / min(distances_m), most), least)
        ys = [MARGIN + height * (1 - along_m / length_m) for along_m in (0, *accumulate(distances_m))]
        bar = min(max(min(a - b for a, b in pairwise(ys)) / 3.8, _BAR * 2 / 3), _BAR)
        return cls(until_s, width, ys, _spread(ys), bar)

    @property
    def height(self) -> float:
        return self.ys[0] + MARGIN

    def x(self, moment_s: float) -> float:
        return moment_s * self.width / self.until_s

    def path(self, spans: Sequence[Span], cycle_s: float, y: float) -> str:
        return "".join(f"M{self.x(a):.1f} {y:.1f}H{self.x(b):.1f}" for a, b in recurring(spans, cycle_s, self.until_s))

    def brackets(self, spans: Sequence[Span], cycle_s: float, y: float, tips_y: float) -> str:
        """A line along each span, with a tip at each end that is in view."""
        ends_s = (end_s for span in recurring(spans, cycle_s, self.until_s) for end_s in span)
        tips = (f"M{self.x(end_s):.1f} {y:.1f}V{tips_y:.1f}" for end_s in ends_s if 0 < end_s < self.until_s)
        return self.path(spans, cycle_s, y) + "".join(tips)

    def polygons(self, band: Band, arrivals_s: Sequence[float], ys: Sequence[float], cycle_s: float) -> Iterator[str]:
        """One for each cycle."""
        first = math.floor(-(band.start_s + band.width_s + arrivals_s[-1]) / cycle_s) + 1
        for repeat in range(first, math.ceil((self.until_s - band.start_s) / cycle_s)) if band.width_s else ():
            front = [(band.start_s + repeat * cycle_s + at_s, y) for at_s, y in zip(arrivals_s, ys, strict=True)]
            back = [(moment_s + band.width_s, y) for moment_s, y in reversed(front)]
            yield " ".join(f"{self.x(moment_s):.1f},{y:.1f}" for moment_s, y in front + back)


def _spread(ys: Sequence[float]) -> list[float]:
    """Falling positions that are far enough apart for a name each, moved no more than need be."""
    gap = _ROW
    upward = list(accumulate(ys, lambda below, y: min(y, below - gap)))
    downward = list(accumulate(reversed(ys), lambda above, y: max(y, above + gap)))[::-1]
    middle = [
        min((a + b) / 2, ys[0] + MARGIN / 2 - n * gap) for n, (a, b) in enumerate(zip(upward, downward, strict=True))
    ]
    return [max(y, ys[-1] - MARGIN / 2 + (len(ys) - 1 - n) * gap) for n, y in enumerate(middle)]
