"""Cutting a street into the sections that an engineer would coordinate as one.

A section is short enough when it is within the cap on stop lines and, on a two-way street, when some timing gives
both directions a useful band. Offsets are free, so the second comes down to one number: how long after the outbound
band the inbound one sets off. Each signal accepts some of these lags, and a section needs one that all accept.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import accumulate
from operator import and_
from typing import NamedTuple

from greenband.synchro.converting.streets import StopLine, Street
from greenband.timing.greens import Green, barrier_times, movement_greens
from greenband.timing.problem import travel_s
from greenband.timing.rings import orders

USEFUL_BAND_S = 10.0


class _Passage(NamedTuple):
    """One direction's stop line, and when its band gets there."""

    stop: StopLine
    arrival_s: float


class _Clock:
    """Sets of moments in the cycle, as the bits of an integer, about a second apart."""

    def __init__(self, cycle_s: float) -> None:
        self.cycle_s, self.ticks = cycle_s, round(cycle_s)
        self.always = (1 << self.ticks) - 1

    def later(self, moments: int, ticks: int) -> int:
        shifted = moments << ticks % self.ticks
        return (shifted | shifted >> self.ticks) & self.always

    def departures(self, greens: Sequence[Green], period_s: float, arrival_s: float) -> int:
        """When a useful band may set off so as to pass in one of the greens. Half of a short green is enough."""
        moments, tick_s = 0, self.cycle_s / self.ticks
        for start_s, length_s in greens:
            if math.isinf(length_s):
                return self.always
            slack_s = length_s - min(USEFUL_BAND_S, max(green.length_s for green in greens) / 2)
            window = (1 << max(math.floor(slack_s / tick_s) + 1, 0)) - 1
            for repeat in range(round(self.cycle_s / period_s)):
                moments |= self.later(window, round(round((start_s + repeat * period_s - arrival_s) / tick_s, 6)))
        return moments


def sections_of(street: Street, max_stop_lines: int) -> Iterator[Street]:
    """The fewest and most even pieces. Neighbours share their end signal, which ties their offsets together."""
    legs = len(street.outbound)
    lags = _lags_by_leg(street) if street.against else [1] * legs
    best = [(0, 0, 0)]  # for the street up to each stop line: pieces, sum of their squared lengths, the last cut
    for last in range(1, legs + 1):
        choices: list[tuple[int, int, int]] = []
        common = -1  # every lag
        for first in range(last - 1, max(last - max_stop_lines, -1), -1):
            common &= lags[first]
            if choices and not common:
                break
            choices.append((best[first][0] + 1, best[first][1] + (last - first) ** 2, first))
        best.append(min(choices))
    pieces = []
    while legs:
        pieces.append(street.part(best[legs][2], legs))
        legs = best[legs][2]
    return (piece for piece in reversed(pieces) if len({controller.id for controller in piece.controllers}) > 1)


def _lags_by_leg(street: Street) -> list[int]:
    """The lags that both ends of each leg accept."""
    clock = _Clock(max(controller.cycle_s for controller in street.controllers))
    out_s = accumulate((travel_s(leg.distance_m, leg.speed_kmh) for leg in street.outbound), initial=0.0)
    in_s = accumulate((-travel_s(leg.distance_m, leg.speed_kmh) for leg in street.against), initial=0.0)
    outbound = list(map(_Passage, [street.outbound[0].start, *(leg.end for leg in street.outbound)], out_s))
    inbound = list(map(_Passage, [street.against[0].end, *(leg.start for leg in street.against)], in_s))
    alone = [_lags(clock, [out], [back]) for out, back in zip(outbound, inbound, strict=True)]
    return [
        _lags(clock, outbound[index : index + 2], inbound[index : index + 2])
        if leg.start.controller is leg.end.controller
        else alone[index] & alone[index + 1]
        for index, leg in enumerate(street.outbound)
    ]


def _lags(clock: _Clock, outbound: Sequence[_Passage], inbound: Sequence[_Passage]) -> int:
    """The lags at which one controller can pass both bands through the given stop lines, in some order."""
    controller = outbound[0].stop.controller
    lags = 0
    for rings in orders(controller.signal.rings, controller.trap_free):
        times, period_s = barrier_times(controller.signal, rings), controller.cycle_s
        out, back = (
            reduce(
                and_,
                (clock.departures(movement_greens(times, stop.phases, period_s), period_s, at_s) for stop, at_s in way),
            )
            for way in (outbound, inbound)
        )
        for tick in range(clock.ticks):
            if out >> tick & 1:
                lags |= clock.later(back, -tick)
    return lags
