"""What makes one timing better than another, and what makes one illegal."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from greenband.timing.bands import Measurement, Setting, Timing, measure, score
from greenband.timing.greens import barrier_times, reference_s
from greenband.timing.problem import Arterial, Problem, Route, RouteKey, Signal
from greenband.timing.rings import reversed_pairs

SWAP_COST_S = 10.0  # a changed sequence counts as a move of this many seconds
KEPT_S = 3.0  # a street with a target ratio should have at least this much band each way,
LOST_WEIGHT = 2.0  # and each second short of it costs this many times the street's two weights
_BAND_TOLERANCE_S = 0.005
_SPEED_TOLERANCE_KMH = 0.02  # speeds are reported in hundredths


class Merit(NamedTuple):
    """Compared field by field, so each only breaks ties in those above it. Greater is better throughout."""

    minimums_s: float  # minus the seconds by which minimum bands are missed
    value_s: float  # the score of the bands behind their queues, less what offends a target ratio
    score_s: float
    balance_s: float  # minus the seconds by which the two directions are out of proportion
    stillness_s: float  # minus the seconds that signals have to move

    def per_cycle(self, cycle_s: float) -> "Merit":
        """For comparing plans on different cycles, where a band is worth its share of the cycle."""
        return self._replace(value_s=self.value_s / cycle_s, score_s=self.score_s / cycle_s)


def merit(problem: Problem, timing: Timing) -> Merit:
    measured = measure(problem, timing)
    value_s = imbalance_s = 0.0
    for arterial in problem.arterials:
        widths_s = [measured[route.key].clear.width_s for route in arterial.routes()]
        value_s += worth_s(arterial, widths_s)
        imbalance_s += imbalance(arterial, widths_s)
    missed_s = sum(route.direction.min_band_s - width_s for route, width_s in below_minimum(problem, measured))
    moved_s = sum(move_s(s, problem.cycle_of(s), timing.settings[s.id]) for s in problem.signals)
    return Merit(*(round(part, 2) for part in (-missed_s, value_s, score(problem, measured), -imbalance_s, -moved_s)))


def worth_s(arterial: Arterial, widths_s: Sequence[float]) -> float:
    weights = [route.direction.weight for route in arterial.routes()]
    lost_s = max(KEPT_S - min(widths_s), 0) if arterial.target_ratio else 0
    total_s = sum(weight * width_s for weight, width_s in zip(weights, counted(arterial, widths_s), strict=True))
    return total_s - LOST_WEIGHT * sum(weights) * lost_s


def counted(arterial: Arterial, widths_s: Sequence[float]) -> Sequence[float]:
    """How much of each band counts: under a target ratio, the favoured one only as far as the other keeps up."""
    if (ratio := arterial.target_ratio) is None:
        return widths_s
    outbound_s, inbound_s = widths_s
    if ratio <= 1:
        outbound_s = min(outbound_s, inbound_s / ratio)
    if ratio >= 1:
        inbound_s = min(inbound_s, outbound_s * ratio)
    return outbound_s, inbound_s


def inbound_share(arterial: Arterial) -> float:
    """The part of a two-way street's total band that would ideally run inbound."""
    if arterial.target_ratio is not None:
        return arterial.target_ratio / (1 + arterial.target_ratio)
    outbound, inbound = (route.direction.weight for route in arterial.routes())
    return inbound / (outbound + inbound) if outbound + inbound else 0.5


def imbalance(arterial: Arterial, widths_s: Sequence[float]) -> float:
    return abs(widths_s[1] - inbound_share(arterial) * sum(widths_s)) if len(widths_s) == 2 else 0.0


def below_minimum(problem: Problem, measured: Mapping[RouteKey, Measurement]) -> list[tuple[Route, float]]:
    """Each route whose band is narrower than its minimum, with the width it has."""
    widths = ((route, measured[route.key].clear.width_s) for route in problem.routes())
    return [(route, width_s) for route, width_s in widths if width_s < route.direction.min_band_s - _BAND_TOLERANCE_S]


def barrier_s(signal: Signal, setting: Setting) -> float:
    """The system time at which the first barrier group starts."""
    return setting.offset_s - reference_s(signal, barrier_times(signal, setting.rings))


def move_s(signal: Signal, cycle_s: float, setting: Setting) -> float:
    """How far a setting is from the signal's present one: the shift of its cycle, the short way round, and swaps."""
    present = Setting(signal.offset_s, signal.rings)
    if setting == present:
        return 0.0
    shift_s = (barrier_s(signal, setting) - barrier_s(signal, present)) % cycle_s
    return min(shift_s, cycle_s - shift_s) + SWAP_COST_S * len(reversed_pairs(signal.rings, setting.rings))


def obeying_pins(problem: Problem) -> Timing:
    """The timing in the field, changed only where a pin demands it. Always legal."""
    return Timing(
        {
            signal.id: Setting(
                signal.offset_s if signal.fixed_offset_s is None else signal.fixed_offset_s, signal.allowed_orders()[0]
            )
            for signal in problem.signals
        }
    )


def change_limits_kmh(arterial: Arterial, route: Route) -> list[float]:
    """The most that speed may change from each link to the next. A change in the design speeds is always allowed."""
    limit_kmh = float("inf") if arterial.speed_change_kmh is None else arterial.speed_change_kmh
    return [max(limit_kmh, abs(a - b)) for a, b in pairwise(route.direction.speeds_kmh)]


def speeds_allowed(arterial: Arterial, route: Route, speeds_kmh: Sequence[float]) -> bool:
    design_kmh = route.direction.speeds_kmh
    if len(speeds_kmh) != len(design_kmh):
        return False
    excesses = [abs(a - b) - arterial.speed_tolerance_kmh for a, b in zip(speeds_kmh, design_kmh, strict=True)]
    changes = zip(pairwise(speeds_kmh), change_limits_kmh(arterial, route), strict=True)
    excesses += [abs(a - b) - limit_kmh for (a, b), limit_kmh in changes]
    return max(excesses) <= _SPEED_TOLERANCE_KMH


def breaches(problem: Problem, timing: Timing) -> list[str]:
    """Every way in which the timing changes something that may not change."""
    if set(timing.settings) != {signal.id for signal in problem.signals}:
        return ["its signals are not the problem's"]
    found = []
    for signal in problem.signals:
        offset_s, rings = timing.settings[signal.id]
        if signal.fixed_offset_s not in (None, offset_s):
            found.append(f'signal "{signal.id}": its offset must stay {signal.fixed_offset_s:g} s')
        if offset_s != signal.offset_s and (offset_s % 1 or not 0 <= offset_s < problem.cycle_of(signal)):
            found.append(f'signal "{signal.id}": offset {offset_s:g} s is not a whole second inside the cycle')
        if rings not in signal.allowed_orders():
            found.append(f'signal "{signal.id}": that sequence is not allowed')
    for arterial in problem.arterials:
        for route in arterial.routes():
            if route.key in timing.speeds_kmh and not speeds_allowed(arterial, route, timing.speeds_kmh[route.key]):
                found.append(f'arterial "{arterial.id}": the {route.heading} speeds are outside their limits')
    return found
