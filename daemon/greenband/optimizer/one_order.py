"""Choosing one order of phases for a signal to run all day, from the plans for each period."""

import math
from collections import defaultdict
from collections.abc import Container, Sequence
from typing import NamedTuple

from greenband.optimizer.delay.changes import swap_worths
from greenband.optimizer.delay.trade import LEAST_SWAP_VEH_H
from greenband.timing.plan import Plan
from greenband.timing.problem import Problem
from greenband.timing.rings import Pair, distinct_pairs, reversed_pairs, swapped


class PeriodPlan(NamedTuple):
    """One group in one period, with the plan that it gets when its orders are free."""

    problem: Problem
    plan: Plan
    hours: float  # a week


def one_order(day: Sequence[PeriodPlan], signals: Container[str]) -> dict[str, list[Pair]]:
    """For each of these signals that has a choice, its swappable pairs in the order that costs least over the week.

    Where any period has volumes, only those that do have a say. A pair that some period cannot swap keeps that order.
    """
    by_delay = any(each.problem.has_volumes for each in day)
    free = {
        (signal.id, pair)
        for each in day
        for signal in each.problem.signals
        if signal.id in signals and signal.allowed_orders()[1:]
        for pair in distinct_pairs(signal.swappable)
    }
    costs: defaultdict[tuple[str, Pair], float] = defaultdict(float)  # of running the pair in this order all day
    for problem, plan, hours in day:
        weight, timing = hours * (problem.has_volumes == by_delay), plan.timing()
        running = [
            (signal, (group[0], group[1]))
            for signal in problem.signals
            for ring in timing.settings[signal.id].rings
            for group in ring
            if (signal.id, tuple(sorted(group))) in free
        ]
        worths = swap_worths(problem, timing, [(signal.id, pair) for signal, pair in running])
        for (signal, (first, second)), worth in zip(running, worths, strict=True):
            rings = timing.settings[signal.id].rings
            can_turn = swapped(rings, [(first, second)]) in signal.allowed_orders()
            costs[signal.id, (second, first)] += weight * worth if can_turn else math.inf
            is_swapped = (second, first) in reversed_pairs(signal.rings, rings)
            not_the_agencys = (first, second) if is_swapped else (second, first)
            costs[signal.id, not_the_agencys] += weight * LEAST_SWAP_VEH_H

    chosen: defaultdict[str, list[Pair]] = defaultdict(list)
    for key, (low, high) in sorted(free):
        chosen[key].append((low, high) if costs[key, (low, high)] <= costs[key, (high, low)] else (high, low))
    return dict(chosen)


def with_orders(problem: Problem, orders: dict[str, list[Pair]]) -> Problem:
    """The problem with those signals pinned to those orders, as far as each can run them."""
    signals = []
    for signal in problem.signals:
        groups = {group for ring in signal.rings for group in ring}
        rings = swapped(signal.rings, [pair for pair in orders.get(signal.id, ()) if pair not in groups])
        pins = signal.id in orders and rings in signal.allowed_orders()
        signals.append(signal.model_copy(update={"pinned_rings": rings}) if pins else signal)
    return problem.model_copy(update={"signals": tuple(signals)})
