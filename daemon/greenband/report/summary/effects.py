"""What a plan does to a group's traffic: in all, along each street, and at each movement."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from greenband.report.retiming import Retiming
from greenband.report.streets import BOUNDS, direction_name, joined, streets_of
from greenband.report.summary.travel import Throughs
from greenband.synchro.network import Approaches
from greenband.timing.approaches import Approach
from greenband.timing.problem import RouteKey

_TURNS = {"L": "left", "T": "through", "R": "right", "U": "U-turn", "L2": "hard left", "R2": "hard right"}


class Change(NamedTuple):
    before: float
    after: float

    @property
    def rise(self) -> float:
        return self.after - self.before


class Trip(NamedTuple):
    street: str
    direction: str
    distance_m: float
    time_s: Change  # in whole seconds
    uncounted: list[str]  # signals whose wait is left out


class Movement(NamedTuple):
    signal: str
    signal_name: str
    name: str
    volume_vph: float
    delay_s: Change

    @property
    def added_veh_h(self) -> float:
        return self.volume_vph * self.delay_s.rise / 3600


class Effects(NamedTuple):
    delay_veh_h: Change
    stops_ph: Change
    overload_veh_h: float  # that both timings have
    trips: list[Trip]
    movements: list[Movement]


def effects_of(retiming: Retiming, approaches: Mapping[RouteKey, Approaches]) -> Effects | None:
    """None for a plan with no forecast."""
    problem, was, now = retiming.problem, retiming.plan.traffic_before, retiming.plan.traffic
    if not (was and now and problem.has_volumes):
        return None
    from greenband.traffic.movements import losses  # only where there are volumes is numpy loaded

    before, after = (losses(view.problem, view.timing) for view in (retiming.before, retiming.after))
    delays_s = {key: Change(loss.delay_s, after[key].delay_s) for key, loss in before.items()}
    movements = [
        Movement(
            signal=approach.signal,
            signal_name=retiming.before.signals[approach.signal].name or "",
            name=_movement_name(approach, turn.id),
            volume_vph=turn.volume_vph,
            delay_s=delays_s[approach.id, turn.id],
        )
        for approach in problem.approaches
        for turn in approach.turns
        if (approach.id, turn.id) in delays_s
    ]
    return Effects(
        delay_veh_h=Change(was.delay_veh_h, now.delay_veh_h),
        stops_ph=Change(*(sum(loss.stops_ph for loss in each.values()) for each in (before, after))),
        overload_veh_h=min(was.overload_veh_h, now.overload_veh_h),
        trips=list(_trips(retiming, delays_s, approaches)),
        movements=movements,
    )


def _trips(
    retiming: Retiming, delays_s: Mapping[tuple[str, str], Change], approaches: Mapping[RouteKey, Approaches]
) -> Iterator[Trip]:
    """From leaving the first stop line to leaving the last: the time at the street's speed, and each delay."""
    throughs = Throughs(retiming.problem.approaches)
    for street in streets_of(retiming.problem.arterials):
        for way in street.ways():
            route = joined(way, {})
            keys = throughs.along(route)
            if waits_s := [delays_s[key] for key in keys if key]:
                yield Trip(
                    street=street.name,
                    direction=direction_name(way, approaches),
                    distance_m=sum(route.direction.distances_m),
                    time_s=Change(*(round(route.arrivals_s()[-1] + sum(each)) for each in zip(*waits_s, strict=True))),
                    uncounted=[signal for signal, key in zip(route.signals[1:], keys, strict=True) if not key],
                )


def _movement_name(approach: Approach, turn: str) -> str:
    """In words, where the approach is named as `import` names it."""
    node, _, bound = approach.id.rpartition(" ")
    if bound not in BOUNDS:
        return f"{approach.id}, {_TURNS.get(turn, turn)}"
    return f"{BOUNDS[bound]} {_TURNS.get(turn, turn)}" + (f" at {node}" if node not in ("", approach.signal) else "")
