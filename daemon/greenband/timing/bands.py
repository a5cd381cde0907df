"""Measuring bands from offsets and sequences alone, with no word from a solver."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from greenband.timing.fields import Rings
from greenband.timing.greens import EPSILON_S, Green, behind_queue, movement_greens, system_times
from greenband.timing.problem import Problem, RouteKey


class Setting(NamedTuple):
    """All that Greenband may change at one signal."""

    offset_s: float
    rings: Rings


@dataclass(frozen=True)
class Timing:
    """A setting for every signal, and the speeds of any route whose band is not at its design speeds."""

    settings: Mapping[str, Setting]
    speeds_kmh: Mapping[RouteKey, tuple[float, ...]] = field(default_factory=dict)


class Band(NamedTuple):
    """A car that crosses the first stop line up to `width_s` after `start_s`, in system time, meets only green."""

    start_s: float
    width_s: float


class Measurement(NamedTuple):
    band: Band
    clear: Band  # the widest band that also stays behind the queues
    shortest_green_s: float


def as_timed(problem: Problem) -> Timing:
    return Timing({signal.id: Setting(signal.offset_s, signal.rings) for signal in problem.signals})


def measure(problem: Problem, timing: Timing) -> dict[RouteKey, Measurement]:
    """The band of every direction of every street."""
    cycles_s = {signal.id: problem.cycle_of(signal) for signal in problem.signals}
    times = {}
    for signal in problem.signals:
        setting = timing.settings[signal.id]
        times[signal.id] = system_times(signal, setting.rings, setting.offset_s)

    measured = {}
    for route in problem.routes():
        arrivals_s = route.arrivals_s(timing.speeds_kmh.get(route.key))
        stop_lines = []
        for signal_id, phases, arrival_s in zip(route.signals, route.direction.phases, arrivals_s, strict=True):
            period_s = cycles_s[signal_id]
            greens = movement_greens(times[signal_id], phases, period_s)
            stop_lines.append(
                [
                    Green(green.start_s - arrival_s + repeat * period_s, green.length_s)
                    for repeat in range(round(problem.cycle_s / period_s))
                    for green in greens
                ]
            )
        band = clear = widest_band(stop_lines, problem.cycle_s)
        if any(route.queues_s):
            clear = widest_band(list(map(behind_queue, stop_lines, route.queues_s)), problem.cycle_s)
        shortest_s = min(max(green.length_s for green in greens) for greens in stop_lines)
        measured[route.key] = Measurement(band, clear, min(shortest_s, problem.cycle_s))
    return measured


def widest_band(stop_lines: Sequence[Sequence[Green]], cycle_s: float) -> Band:
    """The longest stretch of the cycle that lies inside one green of every stop line."""
    if (spans := open_spans(stop_lines, cycle_s)) is None:
        return Band(0.0, cycle_s)
    front_s, back_s = max(spans, key=lambda span: span[1] - span[0], default=(0.0, 0.0))
    return Band(front_s % cycle_s, back_s - front_s)


def open_spans(stop_lines: Sequence[Sequence[Green]], cycle_s: float) -> list[tuple[float, float]] | None:
    """The start and end of every such stretch; or None if no stop line is ever red."""
    limiting = [greens for greens in stop_lines if not any(math.isinf(green.length_s) for green in greens)]
    if not limiting:
        return None
    spans = [(start_s, start_s + length_s) for start_s, length_s in limiting[0]]
    for greens in limiting[1:]:
        narrowed = []
        for front_s, back_s in spans:
            for start_s, length_s in greens:
                latest_s = front_s - (front_s - start_s) % cycle_s
                for opens_s in (latest_s, latest_s + cycle_s):
                    span = max(front_s, opens_s), min(back_s, opens_s + length_s)
                    if span[1] - span[0] > EPSILON_S:
                        narrowed.append(span)
        spans = narrowed
    return spans


def score(problem: Problem, measured: Mapping[RouteKey, Measurement]) -> float:
    """The sum over directions of weight times band width, in seconds."""
    return sum(route.direction.weight * measured[route.key].band.width_s for route in problem.routes())
