"""Vehicles whose turns add up to the file's volumes. They depend on the seed, and never on the timing."""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple
from xml.etree.ElementTree import Element

from greenband.sumo.install import add
from greenband.sumo.lanes import Carriageway
from greenband.sumo.layout import Layout, Movement, Road

_THROUGH_STOP_LINES = 3
_MOST_GUESSED = 0.85  # of capacity
_HEAD_START_S = 1800  # of the traffic that is already on its way as a run starts
_PACE = 0.7  # of that traffic, as a share of the speed limit
_MOST_JUNCTIONS = 500  # ends a trip round a ring of roads that has no way out
_SPEED_SPREAD, _SPEED_FACTORS = 0.1, (0.7, 1.3)  # SUMO's own spread, cut at three deviations
# SUMO's drivers never make another ease off, which leaves a stop sign a fifth of the capacity that the Highway
# Capacity Manual gives it. With this impatience, it has three quarters or more.
_IMPATIENCE_AT_SIGNS = 0.7


class Vehicle(NamedTuple):
    depart_s: int
    road: Road
    movements: tuple[Movement, ...]
    speed_factor: float
    heavy: bool
    through: bool

    @property
    def roads(self) -> list[Road]:
        return [self.road, *(movement.onto for movement in self.movements)]


@dataclass(frozen=True)
class Demand:
    """Where a road's count differs from what the junction before it sends, the rest joins or leaves mid-block."""

    layout: Layout
    flows_vph: Mapping[Movement, float]

    def arriving_vph(self, road: Road) -> float:
        return sum(self.flows_vph[movement] for movement in road.feeders)

    def leaving_vph(self, road: Road) -> float:
        return sum(self.flows_vph[movement] for movement in road.movements)

    def vehicles(self, seed: int, until_s: float) -> list[Vehicle]:
        """Poisson arrivals at every source, in order of departure. Each turn is drawn from the junction's shares."""
        chance = random.Random(seed)
        stop_lines = min(_THROUGH_STOP_LINES, len(self.layout.signals))
        vehicles = []
        for road in self.layout.roads:
            rate = (self.leaving_vph(road) - self.arriving_vph(road)) / 3600
            at_s = float(-_HEAD_START_S)
            while rate > 1e-9 and (at_s := at_s + chance.expovariate(rate)) < until_s:
                movements = tuple(self._turns(road, chance))
                factor = min(max(chance.gauss(1, _SPEED_SPREAD), _SPEED_FACTORS[0]), _SPEED_FACTORS[1])
                heavy = chance.random() * 100 < (movements[0].group.heavy_percent or 0)
                depart_s, rest = _from_zero(at_s, movements)
                if rest:
                    through = self._straight_on(rest) >= stop_lines
                    vehicles.append(Vehicle(int(depart_s), rest[0].road, rest, round(factor, 2), heavy, through))
        return sorted(vehicles, key=lambda vehicle: vehicle.depart_s)

    def _turns(self, road: Road, chance: random.Random) -> Iterator[Movement]:
        for _ in range(_MOST_JUNCTIONS):
            [movement] = chance.choices(road.movements, [self.flows_vph[each] for each in road.movements])
            yield movement
            road = movement.onto
            if chance.random() * self.arriving_vph(road) >= self.leaving_vph(road):
                return

    def _straight_on(self, movements: Sequence[Movement]) -> int:
        """The most signalised stop lines that a trip crosses in a row without turning."""
        runs = (run for straight, run in groupby(movements, lambda movement: movement.group.is_through) if straight)
        return max((sum(movement.node in self.layout.signals for movement in run) for run in runs), default=0)


def _from_zero(depart_s: float, movements: tuple[Movement, ...]) -> tuple[float, tuple[Movement, ...]]:
    """What is left of a trip once the run has begun, so that a long corridor is full from its first minutes."""
    while depart_s < 0 and movements:
        roads = movements[0].road, movements[0].onto
        depart_s += sum(road.length_m / 2 * 3.6 / road.speed_kmh for road in roads) / _PACE
        movements = movements[1:]
    return depart_s, movements


def demand_of(layout: Layout, capacities_vph: Mapping[Movement, float]) -> Demand:
    """An approach with no volume at all was not counted, and passes traffic straight on.

    That traffic is a guess, so it is held to what the next count takes and to what the signals on the way can serve.
    """
    flows_vph = {movement: movement.volume_vph for movement in layout.movements()}
    for road in layout.roads:
        sent_vph = sum(feeder.volume_vph for feeder in road.feeders)
        passed: list[Movement] = []
        ahead = road
        while not ahead.volume_vph and (onward := _straight(ahead)) and onward not in passed:
            passed.append(onward)
            ahead = onward.onto
        room_vph = [_MOST_GUESSED * capacities_vph[each] - flows_vph[each] for each in passed if each in capacities_vph]
        carried_vph = max(min([sent_vph, ahead.volume_vph or sent_vph, *room_vph]), 0)
        for movement in passed:
            flows_vph[movement] += carried_vph
    return Demand(layout, flows_vph)


def _straight(road: Road) -> Movement | None:
    return next((movement for movement in road.movements if movement.group.is_through), None)


def edges_of(roads: Sequence[Road], carriageways: Mapping[Road, Carriageway]) -> str:
    return " ".join(part.id for road in roads for part in carriageways[road].stretches)


def routes(
    vehicles: Sequence[Vehicle], carriageways: Mapping[Road, Carriageway], lengths_m: Mapping[str, float]
) -> Element:
    """SUMO's route file. A vehicle's id is its place in the list. Mid-block is halfway along a road's first edge."""
    root = Element("routes")
    for kind in ("passenger", "truck"):
        add(root, "vType", id=kind, vClass=kind)
        add(root, "vType", id=f"{kind}_at_sign", vClass=kind, impatience=_IMPATIENCE_AT_SIGNS)
    for number, vehicle in enumerate(vehicles):
        *passed, last = vehicle.roads
        first_edge, last_edge = (carriageways[road].stretches[0].id for road in (vehicle.road, last))
        kind = "truck" if vehicle.heavy else "passenger"
        element = add(
            root,
            "vehicle",
            id=number,
            type=f"{kind}_at_sign" if vehicle.road.signed else kind,
            depart=vehicle.depart_s,
            departLane="best",
            departSpeed="max",
            departPos=None if vehicle.road.start is None else round(lengths_m[first_edge] / 2, 1),
            arrivalPos=None if last.end is None else round(lengths_m[last_edge] / 2, 1),
            speedFactor=vehicle.speed_factor,
        )
        add(element, "route", edges=f"{edges_of(passed, carriageways)} {last_edge}")
    return root
