"""What happens to the bands when some signals shift together, for every whole-second shift at once."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from greenband.optimizer.orders import orders_by_signal
from greenband.timing.bands import Setting, Timing, open_spans
from greenband.timing.greens import Green, behind_queue
from greenband.timing.merit import KEPT_S, LOST_WEIGHT
from greenband.timing.problem import Arterial, Problem, Route
from greenband.traffic.profiles import Profile


class BandCurves:
    def __init__(self, problem: Problem, timing: Timing) -> None:
        self._problem = problem
        self._shifts_s = np.arange(float(round(problem.cycle_s)))
        self.streets_at: dict[str, list[int]] = defaultdict(list)
        self._routes = [list(arterial.routes()) for arterial in problem.arterials]
        self._arrivals_s = {r.key: r.arrivals_s(timing.speeds_kmh.get(r.key)) for r in problem.routes()}
        self._periods_s = {signal.id: problem.cycle_of(signal) for signal in problem.signals}
        self._orders = {(key, o.rings): o for key, orders in orders_by_signal(problem).items() for o in orders}
        for index, arterial in enumerate(problem.arterials):
            for signal_id in dict.fromkeys(arterial.signals):
                self.streets_at[signal_id].append(index)

    def curves(self, street: int, settings: Mapping[str, Setting], moving: Collection[str]) -> Profile:
        """Three rows, as in `Merit`: the seconds missing from minimum bands, the value, and the score."""
        routes = self._routes[street]
        return _worth(self._problem.arterials[street], routes, [self._widths_s(r, settings, moving) for r in routes])

    def _widths_s(self, route: Route, settings: Mapping[str, Setting], moving: Collection[str]) -> Profile:
        cycle_s = self._problem.cycle_s
        sides: tuple[list[list[Green]], list[list[Green]]] = [], []
        stops = zip(route.signals, route.direction.phases, self._arrivals_s[route.key], route.queues_s, strict=True)
        for signal_id, movement, arrival_s, queue_s in stops:
            offset_s, rings = settings[signal_id]
            order, period_s = self._orders[signal_id, rings], self._periods_s[signal_id]
            zero_s = offset_s - order.reference_s - arrival_s
            greens = behind_queue(order.greens[movement], queue_s) if queue_s else order.greens[movement]
            repeats = range(round(cycle_s / period_s))
            sides[signal_id in moving].append(
                [Green(zero_s + at_s + k * period_s, s) for k in repeats for at_s, s in greens]
            )
        staying, shifting = (open_spans(side, cycle_s) for side in sides)
        widths_s = np.zeros(len(self._shifts_s))
        if staying is None or shifting is None:  # one side is always green
            spans = staying if shifting is None else shifting
            return widths_s + (
                cycle_s if spans is None else max((back_s - front_s for front_s, back_s in spans), default=0)
            )
        for front_s, back_s in staying:
            for opens_s, closes_s in shifting:
                late_s = (self._shifts_s + (opens_s - front_s)) % cycle_s
                room_s, length_s = back_s - front_s, closes_s - opens_s
                widths_s = np.maximum(widths_s, np.minimum(length_s, room_s - late_s))
                widths_s = np.maximum(widths_s, np.minimum(late_s + (length_s - cycle_s), room_s))
        return widths_s


def _worth(arterial: Arterial, routes: list[Route], widths_s: list[Profile]) -> Profile:
    """`timing.merit` for arrays."""
    worth = np.zeros((3, len(widths_s[0])))
    for route, width_s in zip(routes, widths_s, strict=True):
        if route.direction.min_band_s:
            worth[0] += np.maximum(route.direction.min_band_s - width_s, 0)
        worth[2] += route.direction.weight * width_s
    worth[1] = worth[2]
    if ratio := arterial.target_ratio:
        (outbound_s, inbound_s), (outbound, inbound) = widths_s, (route.direction.weight for route in routes)
        if ratio <= 1:
            worth[1] -= outbound * np.maximum(outbound_s - inbound_s / ratio, 0)
        if ratio >= 1:
            worth[1] -= inbound * np.maximum(inbound_s - outbound_s * ratio, 0)
        worth[1] -= LOST_WEIGHT * (outbound + inbound) * np.maximum(KEPT_S - np.minimum(outbound_s, inbound_s), 0)
    return worth
