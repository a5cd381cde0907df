"""What drivers see at each stop line of a street, in system time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from greenband.timing.greens import EPSILON_S, PhaseTimes, movement_greens
from greenband.timing.problem import Arterial, Problem, RouteKey, Signal

Lefts = tuple[tuple[int, ...], ...]
"""The left-turn phases at each stop line of one direction, in driving order."""

_NEMA_LEFTS, _NEMA_THROUGHS = (1, 3, 5, 7), (2, 4, 6, 8)


class Span(NamedTuple):
    start_s: float
    end_s: float


class Lamps(NamedTuple):
    """One cycle of one movement. The rest of it is red."""

    greens: list[Span]
    yellows: list[Span]


def lamps_of(times: Mapping[int, PhaseTimes], phases: Sequence[int], cycle_s: float) -> Lamps:
    """Only the phase that ends a green shows its yellow: between two of its phases a movement stays green."""
    lamps = Lamps([], [])
    for start_s, length_s in movement_greens(times, phases, cycle_s) if phases else ():
        if math.isinf(length_s):
            return Lamps([Span(0.0, cycle_s)], [])
        end_s = start_s + length_s
        ending = (times[n] for n in phases if abs(math.remainder(times[n].green_end - end_s, cycle_s)) < EPSILON_S)
        lamps.greens.append(Span(start_s, end_s))
        lamps.yellows.append(Span(end_s, end_s + max(events.yellow_end - events.green_end for events in ending)))
    return lamps


def recurring(spans: Sequence[Span], cycle_s: float, until_s: float) -> Iterator[Span]:
    """Every recurrence of the spans, cut to the time from system zero until `until_s`."""
    for start_s, end_s in spans:
        for repeat in range(math.floor(-end_s / cycle_s), math.ceil((until_s - start_s) / cycle_s)):
            span = Span(max(start_s + repeat * cycle_s, 0.0), min(end_s + repeat * cycle_s, until_s))
            if span.end_s - span.start_s > EPSILON_S:
                yield span


def inferred_lefts(problem: Problem) -> dict[RouteKey, Lefts]:
    """The lefts that the rings leave little doubt about. A problem does not say which phase serves which turn."""
    signals = {signal.id: signal for signal in problem.signals}
    carrying = {
        (signal_id, phase)
        for route in problem.routes()
        for signal_id, phases in zip(route.signals, route.direction.phases, strict=True)
        for phase in phases
    }
    found: dict[RouteKey, Lefts] = {}
    for arterial in problem.arterials:
        for route, opposing in zip(arterial.routes(), _oncoming(arterial), strict=False):
            stops = zip(route.signals, route.direction.phases, opposing, strict=True)
            lefts = (
                (key, _left(signals[key], own, oncoming) if route.signals.count(key) == 1 else None)
                for key, own, oncoming in stops
            )
            found[route.key] = tuple((left,) if left and (key, left) not in carrying else () for key, left in lefts)
    return found


def _oncoming(arterial: Arterial) -> list[Sequence[tuple[int, ...]]]:
    """For each direction, the phases of the traffic that it meets at each of its stop lines."""
    if not (arterial.outbound and arterial.inbound):
        return []
    return [arterial.inbound.phases[::-1], arterial.outbound.phases[::-1]]


def _left(signal: Signal, own: Sequence[int], oncoming: Sequence[int]) -> int | None:
    """A protected left takes turns with the oncoming through in its ring, beside its own through in another."""
    if len(own) > 1 or len(oncoming) > 1:
        return None
    for groups in zip(*signal.rings, strict=True):
        pair: tuple[int, ...] = next((group for group in groups if oncoming[0] in group), ())
        if len(pair) == 2 and own[0] not in pair and any(own[0] in group for group in groups):
            (left,) = set(pair) - {oncoming[0]}
            declared = any(set(pair) == set(swappable) for swappable in signal.swappable)
            if declared or (left in _NEMA_LEFTS and oncoming[0] in _NEMA_THROUGHS):
                return left
    return None
