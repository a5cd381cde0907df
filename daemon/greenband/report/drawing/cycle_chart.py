"""The geometry of the chart of predicted delay against cycle length."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from greenband.report.retiming import Retiming

_WIDTH, _HEIGHT = 350, 170  # of the plot, in pixels
_MOST_STEPS = 7
_LEAST_SPAN_S = 4.0  # so that a tenth of a second does not fill the chart
_MARGIN_SHARE = 0.04


class Tick(NamedTuple):
    at: float
    value_s: float


class Point(NamedTuple):
    x: float
    y: float
    cycle_s: float
    delay_s: float


class CycleChart(NamedTuple):
    width: float
    height: float
    cycle_ticks: list[Tick]
    delay_ticks: list[Tick]
    tried: list[Point]  # shortest cycle first
    advised: Point | None
    present: Point | None  # the timing as it is, where there are volumes to predict it from


class _Axis(NamedTuple):
    low_s: float
    high_s: float
    step_s: float
    length: float

    @classmethod
    def around(cls, values_s: Sequence[float], length: float) -> "_Axis":
        span_s = max(values_s) - min(values_s)
        margin_s = max(span_s * _MARGIN_SHARE, (_LEAST_SPAN_S - span_s) / 2)
        low_s, high_s = max(min(values_s) - margin_s, 0), max(values_s) + margin_s
        least_step_s = (high_s - low_s) / _MOST_STEPS
        decade_s = 10 ** math.floor(math.log10(least_step_s))
        step_s = next(factor * decade_s for factor in (1, 2, 5, 10) if factor * decade_s >= least_step_s)
        return cls(low_s, high_s, step_s, length)

    def at(self, value_s: float) -> float:
        return self.length * (value_s - self.low_s) / (self.high_s - self.low_s)

    def round_values_s(self) -> list[float]:
        steps = range(math.ceil(self.low_s / self.step_s), math.floor(self.high_s / self.step_s) + 1)
        return [step * self.step_s for step in steps]


def cycle_chart(retiming: Retiming) -> CycleChart | None:
    """None for a plan whose cycle was not chosen by delay."""
    plan = retiming.plan
    if not plan.cycles:
        return None
    tried = sorted((each.cycle_s, each.delay_s) for each in plan.cycles)
    before = retiming.saved_before or plan.traffic_before
    present = [(retiming.problem.cycle_s, before.delay_s)] if before else []
    cycles_s, delays_s = zip(*tried, *present, strict=True)
    across, upward = _Axis.around(cycles_s, _WIDTH), _Axis.around(delays_s, _HEIGHT)

    def point(cycle_s: float, delay_s: float) -> Point:
        return Point(across.at(cycle_s), _HEIGHT - upward.at(delay_s), cycle_s, delay_s)

    points = [point(*each) for each in tried]
    return CycleChart(
        width=_WIDTH,
        height=_HEIGHT,
        cycle_ticks=[Tick(across.at(value_s), value_s) for value_s in across.round_values_s()],
        delay_ticks=[Tick(_HEIGHT - upward.at(value_s), value_s) for value_s in upward.round_values_s()],
        tried=points,
        advised=next((each for each in points if each.cycle_s == plan.cycle_s), None),
        present=point(*present[0]) if present else None,
    )
