"""The MAXBAND 86 network model, in seconds for one cycle length. docs/developers/methods.md has the formulas.

A signal's choice of sequence is a set of binary variables, with its green times linear in them.
Usually each swappable pair is one independent binary, the paper's delta. That fails where a green runs on through
several phases, or where a fixed offset refers to the first or last of two events, because the effects of two swaps
then no longer add up. Such a signal gets one binary for each distinct order, of which at most one is set.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

from pyomo.core import (
    Binary,
    ConcreteModel,
    ConstraintList,
    Integers,
    Objective,
    VarList,
    maximize,
    quicksum,
    value,
)
from pyomo.repn import generate_standard_repn

from greenband.optimizer.loops import tree_and_loops
from greenband.optimizer.orders import Movement, Order, orders_by_signal
from greenband.timing.bands import Setting, Timing
from greenband.timing.fields import Rings
from greenband.timing.merit import change_limits_kmh, inbound_share, merit, speeds_allowed
from greenband.timing.problem import Arterial, Problem, Route, RouteKey, travel_s
from greenband.timing.rings import Pair, reversed_pairs, swapped

Quantity = tuple[Literal["start", "length", "reference"], Movement]
REFERENCE: Quantity = ("reference", ())
_Values = dict[Quantity, float]

Expression = Any  # a number, a Pyomo variable, or a linear sum of them
_SYSTEM_ZERO = ("system zero",)  # a node of the network, tied to each signal whose offset is fixed
_ROUNDINGS = 8


@dataclass(frozen=True)
class Choices:
    first: Rings
    base: _Values  # with no binary set
    swaps: list[list[Pair]]  # what each binary reverses
    effects: list[_Values]  # and what it adds
    exclusive: bool

    def rings(self, chosen: Sequence[bool]) -> Rings:
        return swapped(self.first, [pair for pairs, on in zip(self.swaps, chosen, strict=True) if on for pair in pairs])

    def greatest(self, quantity: Quantity) -> float:
        gains = [max(effect[quantity], 0.0) for effect in self.effects]
        return self.base[quantity] + (max(gains, default=0.0) if self.exclusive else sum(gains))


def choices(orders: Sequence[Order], cycle_s: float, offset_is_fixed: bool) -> Choices:
    first = orders[0]
    base = _values(first, cycle_s, offset_is_fixed)
    effects = {
        tuple(reversed_pairs(first.rings, order.rings)): {
            quantity: round(value - base[quantity], 6)
            for quantity, value in _values(order, cycle_s, offset_is_fixed).items()
        }
        for order in orders[1:]
    }
    additive = all(
        math.isclose(effect[quantity], sum(effects[pair,][quantity] for pair in pairs), abs_tol=1e-5)
        for pairs, effect in effects.items()
        for quantity in base
    )
    kept: dict[tuple[Pair, ...], _Values] = {}
    for pairs, effect in sorted(effects.items(), key=lambda item: len(item[0])):
        if any(effect.values()) and (len(pairs) == 1 if additive else effect not in kept.values()):
            kept[pairs] = effect
    return Choices(first.rings, base, [list(pairs) for pairs in kept], list(kept.values()), not additive)


def _values(order: Order, cycle_s: float, offset_is_fixed: bool) -> _Values:
    values = {REFERENCE: order.reference_s} if offset_is_fixed else {}
    for movement, greens in order.greens.items():
        longest = max(greens, key=lambda green: green.length_s)
        values["start", movement] = longest.start_s
        values["length", movement] = min(longest.length_s, 3 * cycle_s)  # room for any queue, wait and band
    return values


class Maxband:
    """The Pyomo model of a problem, in `pyomo`, and the way back from its solution to offsets and sequences."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._signals = {signal.id: signal for signal in problem.signals}
        self._orders = orders_by_signal(problem)
        self._choices = {
            s.id: choices(self._orders[s.id], problem.cycle_s, s.fixed_offset_s is not None) for s in problem.signals
        }

        model = self.pyomo = ConcreteModel()
        model.band = VarList()  # b: the width of each direction's band
        model.wait = VarList()  # w: from the start of green to the front of the band, at each stop line
        model.travel = VarList()  # t: along each link whose speed may vary
        model.counted = VarList()  # how much of a band counts under a target ratio
        model.departure = VarList()  # from balance between directions, and from design speeds; only breaks ties
        model.m = VarList(domain=Integers)  # whole cycles out and back along each two-way link
        model.n = VarList(domain=Integers)  # whole cycles around each loop of streets
        model.delta = VarList(domain=Binary)  # lead or lag
        model.inside_green = ConstraintList()
        model.rules = ConstraintList()
        model.tie_break = ConstraintList()

        self._deltas = {signal_id: self._add_sequence(signal_id) for signal_id in self._signals}
        self._repeats: dict[str, dict[Hashable, Expression]] = {signal_id: {} for signal_id in self._signals}
        self._travel: dict[RouteKey, list[Expression]] = {}
        self._edges: list[tuple[Hashable, Hashable]] = []
        self._lags: list[Expression] = []  # x: how much later the first barrier is at an edge's head than at its tail
        worth = [self._add_street(arterial) for arterial in problem.arterials]
        self._add_fixed_offsets()
        self._tree, loops = tree_and_loops([_SYSTEM_ZERO, *self._signals], self._edges)
        for loop in loops:
            self._close(quicksum(sign * self._lags[edge] for edge, sign in loop), model.n)
        model.score = Objective(expr=quicksum(worth), sense=maximize)
        model.tie_break.deactivate()

    def _add_sequence(self, signal_id: str) -> list[Expression]:
        deltas = [self.pyomo.delta.add() for _ in self._choices[signal_id].effects]
        if deltas and self._choices[signal_id].exclusive:
            self.pyomo.rules.add(quicksum(deltas) <= 1)
        return deltas

    def _add_street(self, arterial: Arterial) -> Expression:
        """Add the bands of one street, and return their part of the objective."""
        routes = list(arterial.routes())
        bands, lags = zip(*(self._add_band(arterial, route) for route in routes), strict=True)
        self._edges += pairwise(routes[0].signals)
        self._lags += lags[0]
        if len(routes) == 2:  # a one-way street has nothing to close, and so no m
            for there, back in zip(lags[0], reversed(lags[1]), strict=True):
                self._close(there + back, self.pyomo.m)
            self._prefer_zero(bands[1] - inbound_share(arterial) * (bands[0] + bands[1]))
        counted = self._add_ratio(arterial.target_ratio, *bands) if arterial.target_ratio else bands
        return quicksum(route.direction.weight * band for route, band in zip(routes, counted, strict=True))

    def _add_band(self, arterial: Arterial, route: Route) -> tuple[Expression, list[Expression]]:
        """Add one direction's band, and return its width and the lag along each of its links."""
        cycle_s, least_s = self.problem.cycle_s, route.direction.min_band_s
        band = _bounded(self.pyomo.band, least_s, cycle_s)
        fronts = []  # when the band reaches each stop line, in that signal's barrier time
        for signal_id, movement, queue_s in zip(route.signals, route.direction.phases, route.queues_s, strict=True):
            longest_s = self._choices[signal_id].greatest(("length", movement))
            wait = _bounded(self.pyomo.wait, queue_s, min(longest_s - least_s, queue_s + cycle_s))
            self.pyomo.inside_green.add(wait + band <= self._linear(signal_id, ("length", movement)))
            fronts.append(self._linear(signal_id, ("start", movement)) + self._repeat(signal_id, arterial.id) + wait)
        travel = self._travel[route.key] = self._add_travel(arterial, route)
        return band, [leaves + t - arrives for (leaves, arrives), t in zip(pairwise(fronts), travel, strict=True)]

    def _add_travel(self, arterial: Arterial, route: Route) -> list[Expression]:
        links = list(zip(route.direction.distances_m, route.direction.speeds_kmh, strict=True))
        if not (slack_kmh := arterial.speed_tolerance_kmh):
            return [travel_s(*link) for link in links]
        times = [_bounded(self.pyomo.travel, travel_s(d, v + slack_kmh), travel_s(d, v - slack_kmh)) for d, v in links]
        for t, link in zip(times, links, strict=True):
            self._prefer_zero(t - travel_s(*link))
        paces = [(t / (3.6 * d), v) for t, (d, v) in zip(times, links, strict=True)]  # hours a kilometre
        for pair, limit_kmh in zip(pairwise(paces), change_limits_kmh(arterial, route), strict=True):
            for (pace, design_kmh), (other, _) in (pair, pair[::-1]) if math.isfinite(limit_kmh) else ():
                # "No more than the limit faster than its neighbour" is a curve in paces. Its tangent at the design
                # speed lies on the safe side.
                faster_kmh = design_kmh + limit_kmh
                tangent = 1 / faster_kmh + (design_kmh / faster_kmh) ** 2 * (pace - 1 / design_kmh)
                self.pyomo.rules.add(3600 * other >= 3600 * tangent)
        return times

    def _add_ratio(self, ratio: float, outbound: Expression, inbound: Expression) -> list[Expression]:
        counted = [_bounded(self.pyomo.counted, 0, self.problem.cycle_s) for _ in range(2)]
        self.pyomo.rules.add(counted[0] <= outbound)
        self.pyomo.rules.add(counted[1] <= inbound)
        if ratio <= 1:
            self.pyomo.rules.add(ratio * counted[0] <= counted[1])
        if ratio >= 1:
            self.pyomo.rules.add(counted[1] <= ratio * counted[0])
        return counted

    def _prefer_zero(self, seconds: Expression) -> None:
        size = self.pyomo.departure.add()
        size.setlb(0)
        self.pyomo.tie_break.add(size >= seconds)
        self.pyomo.tie_break.add(size >= -seconds)

    def _add_fixed_offsets(self) -> None:
        for signal in self.problem.signals:
            if signal.fixed_offset_s is not None:
                reference = self._linear(signal.id, REFERENCE) + self._repeat(signal.id, _SYSTEM_ZERO)
                self._edges.append((_SYSTEM_ZERO, signal.id))
                self._lags.append(signal.fixed_offset_s - reference)

    def _linear(self, signal_id: str, quantity: Quantity) -> Expression:
        """One of a signal's times, as it depends on lead and lag."""
        options = self._choices[signal_id]
        terms = zip(options.effects, self._deltas[signal_id], strict=True)
        return options.base[quantity] + sum(effect[quantity] * delta for effect, delta in terms if effect[quantity])

    def _repeat(self, signal_id: str, street: Hashable) -> Expression:
        """Which of a half-cycle signal's greens a band uses, as seconds after the first of them.

        A street's first visit chooses among the loops of streets, like n. Its later visits choose along it, like m.
        """
        own_cycle_s = self.problem.cycle_of(self._signals[signal_id])
        others = round(self.problem.cycle_s / own_cycle_s) - 1
        if not others:
            return 0
        seen = self._repeats[signal_id]
        if street in seen:
            return seen[street] + own_cycle_s * _bounded(self.pyomo.m, 0, others)
        seen[street] = own_cycle_s * _bounded(self.pyomo.n, 0, others) if seen else 0
        return seen[street]

    def _close(self, total: Expression, family: Any) -> None:
        """Demand that lags around a loop add up to whole cycles, bounding their number by interval arithmetic."""
        form = generate_standard_repn(total)
        terms = zip(form.linear_coefs, form.linear_vars, strict=True)
        spans = [sorted((factor * variable.lb, factor * variable.ub)) for factor, variable in terms]
        least, most = ((form.constant + sum(span[end] for span in spans)) / self.problem.cycle_s for end in (0, 1))
        cycles = _bounded(family, math.ceil(least - 1e-9), math.floor(most + 1e-9))
        self.pyomo.rules.add(total == self.problem.cycle_s * cycles)

    def timing(self) -> Timing:
        """The best whole-second timing near the solution that the variables now hold."""
        barriers_s: dict[Hashable, float] = {}
        anchored: dict[Hashable, bool] = {}
        for node, parent, step in self._tree:
            barriers_s[node] = barriers_s[parent] + step[1] * value(self._lags[step[0]]) if step else 0.0
            anchored[node] = anchored[parent] if step else node == _SYSTEM_ZERO
        exact = {}
        for signal_id, deltas in self._deltas.items():
            rings = self._choices[signal_id].rings([value(delta) > 0.5 for delta in deltas])
            order = next(order for order in self._orders[signal_id] if order.rings == rings)
            exact[signal_id] = Setting(barriers_s[signal_id] + order.reference_s, rings)
        shifts = [{key: 0.0 if anchored[key] else part / _ROUNDINGS for key in exact} for part in range(_ROUNDINGS)]
        timings = [self._rounded(exact, shifts_s) for shifts_s in shifts]
        return max(timings, key=lambda timing: merit(self.problem, timing))

    def _rounded(self, exact: Mapping[str, Setting], shifts_s: Mapping[str, float]) -> Timing:
        settings, later_s = {}, {}
        for signal_id, (offset_s, rings) in exact.items():
            signal = self._signals[signal_id]
            cycle_s = self.problem.cycle_of(signal)
            whole_s = round((offset_s + shifts_s[signal_id]) % cycle_s) % math.ceil(cycle_s)
            settings[signal_id] = Setting(whole_s if signal.fixed_offset_s is None else signal.fixed_offset_s, rings)
            later_s[signal_id] = math.remainder(settings[signal_id].offset_s - offset_s, cycle_s)
        flexible = (arterial for arterial in self.problem.arterials if arterial.speed_tolerance_kmh)
        return Timing(settings, {r.key: self._speeds_kmh(a, r, later_s) for a in flexible for r in a.routes()})

    def _speeds_kmh(self, arterial: Arterial, route: Route, later_s: Mapping[str, float]) -> tuple[float, ...]:
        """The solution's speeds, changed to make up for the rounding of the offsets if their limits allow."""
        distances_m, times_s = route.direction.distances_m, [value(t) for t in self._travel[route.key]]
        mended_s = [t + later_s[b] - later_s[a] for t, (a, b) in zip(times_s, pairwise(route.signals), strict=True)]
        exact, mended = (
            tuple(round(3.6 * d / max(t, 1e-6), 2) for d, t in zip(distances_m, times, strict=True))
            for times in (times_s, mended_s)
        )
        return mended if speeds_allowed(arterial, route, mended) else exact


def _bounded(family: Any, least: float, most: float) -> Expression:
    """A new variable. Bounds that cross are left for the constraints to show as infeasible."""
    variable = family.add()
    variable.bounds = (least, max(least, most))
    return variable
