"""Where to draw each signal: at its coordinates, or on a schematic worked out from the streets and distances.

The schematic takes every street to be straight, and streets that are green at different times to cross at right
angles. Which way a street leaves a signal is judged by distance: on a grid, the way by road between two signals is
as long as their distances apart east and north added up. Real loops do not quite close, so at the end the links share
out the difference, by stretching more readily than by bending.
"""

import cmath
import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

from greenband.timing.fields import Rings
from greenband.timing.problem import Arterial

_NEARBY = 100  # signals consulted about each choice
_STIFFNESS = 12  # of a link against bending, where against stretching it is 1
_OVERSHOOT = 1.8  # speeds up the settling, which is successive over-relaxation
_SWEEPS, _MOST_MOVES = 400, 200_000
_APART_M = 300.0  # between parts that no street joins


class Placeable(Protocol):
    """A signal of a problem or of a site."""

    @property
    def id(self) -> str: ...
    @property
    def x_m(self) -> float | None: ...
    @property
    def y_m(self) -> float | None: ...
    @property
    def rings(self) -> Rings: ...


class Layout(NamedTuple):
    places_m: dict[str, complex]  # east is real, and north imaginary
    schematic: bool


class _Street(NamedTuple):
    signals: tuple[str, ...]
    along_m: list[float]
    barriers: list[int]  # the barrier group that serves it at each signal


def layout(signals: Sequence[Placeable], arterials: Sequence[Arterial]) -> Layout:
    given = {s.id: complex(s.x_m, s.y_m) for s in signals if s.x_m is not None and s.y_m is not None}
    if len(given) == len(signals) and len(set(given.values())) > len(given) / 2:
        return Layout(given, schematic=False)
    return Layout(_Schematic(signals, arterials).places_m, schematic=True)


class _Schematic:
    def __init__(self, signals: Sequence[Placeable], arterials: Sequence[Arterial]) -> None:
        self._barriers = {
            (signal.id, phase): barrier
            for signal in signals
            for ring in signal.rings
            for barrier, group in enumerate(ring)
            for phase in group
        }
        self._streets = [self._street(arterial) for arterial in arterials]
        self._through: defaultdict[str, list[int]] = defaultdict(list)
        self._roads_m: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for number, street in enumerate(self._streets):
            for key in street.signals:
                self._through[key].append(number)
            for (a, a_m), (b, b_m) in pairwise(zip(street.signals, street.along_m, strict=True)):
                self._roads_m[a][b] = self._roads_m[b][a] = b_m - a_m
        self._axes: dict[str, tuple[int, complex]] = {}  # a barrier group of each signal, and the way its street runs

        self.places_m: dict[str, complex] = {}
        top_m = 0.0
        for street in self._streets:
            if street.signals[0] not in self.places_m:
                part = self._part(street.signals[0])
                corner = complex(min(p.real for p in part.values()), max(p.imag for p in part.values()))
                part = {key: place - corner + top_m * 1j for key, place in part.items()}
                top_m = min(place.imag for place in part.values()) - _APART_M
                self.places_m |= part
        alone = [signal.id for signal in signals if signal.id not in self.places_m]
        self.places_m |= {key: complex(number * _APART_M, top_m) for number, key in enumerate(alone)}

    def _street(self, arterial: Arterial) -> _Street:
        route = next(arterial.routes())
        stops = zip(route.signals, route.direction.phases, strict=True)
        barriers = [self._barriers[key, phases[0]] for key, phases in stops]
        return _Street(route.signals, [0.0, *accumulate(route.direction.distances_m)], barriers)

    def _part(self, origin: str) -> dict[str, complex]:
        """Street by street, taking first those that have most signals placed already."""
        places = {origin: 0j}
        waiting = dict.fromkeys(self._through[origin], 1)
        laid: dict[int, complex] = {}  # the way that each runs
        while waiting:
            number = max(waiting, key=waiting.__getitem__)
            del waiting[number]
            laid[number] = self._way(self._streets[number], places)
            for key, place in list(self._lay(self._streets[number], laid[number], places)):
                if key not in places:
                    places[key] = place
                    for other in self._through[key]:
                        if other not in laid:
                            waiting[other] = waiting.get(other, 0) + 1
        _settle(places, [(self._streets[number], way) for number, way in laid.items()])
        return places

    def _lay(self, street: _Street, way: complex, places: Mapping[str, complex]) -> Iterator[tuple[str, complex]]:
        anchors = [index for index, key in enumerate(street.signals) if key in places]
        for index, key in enumerate(street.signals):
            self._axes.setdefault(key, (street.barriers[index], way))
            before = max((anchor for anchor in anchors if anchor <= index), default=anchors[0])
            after = min((anchor for anchor in anchors if anchor >= index), default=anchors[-1])
            start, end = places[street.signals[before]], places[street.signals[after]]
            gone_m, between_m = (street.along_m[each] - street.along_m[before] for each in (index, after))
            if not between_m:
                yield key, start + way * gone_m
            elif start == end:  # a ring road
                yield key, start + way * between_m / math.tau * (1 - cmath.rect(1, math.tau * gone_m / between_m))
            else:
                yield key, start + (end - start) * gone_m / between_m

    def _way(self, street: _Street, places: Mapping[str, complex]) -> complex:
        """Whether a street with some of its signals placed heads east, north, west or south."""
        anchors = [index for index, key in enumerate(street.signals) if key in places]
        anchor, key = anchors[0], street.signals[anchors[0]]
        if key not in self._axes:
            return 1
        barrier, axis = self._axes[key]
        ways = (axis, -axis) if barrier == street.barriers[anchor] else (axis * -1j, axis * 1j)
        if span := places[street.signals[anchors[-1]]] - places[key]:
            return max((1 + 0j, 1j, -1 + 0j, -1j), key=lambda way: (span / way).real * (3 if way in ways else 1))
        ends = [(street.along_m[end] - street.along_m[anchor], self._nearest(street.signals[end])) for end in (0, -1)]

        def strain_m(way: complex) -> float:
            gaps = (
                (places[key] + way * along_m - places[other], road_m)
                for along_m, nearest in ends
                for other, road_m in nearest.items()
                if other in places
            )
            return round(sum(abs(abs(gap.real) + abs(gap.imag) - road_m) for gap, road_m in gaps), 3)

        return min(ways, key=strain_m)

    def _nearest(self, origin: str) -> dict[str, float]:
        """The nearest signals, and how far each is by road."""
        found: dict[str, float] = {}
        frontier = [(0.0, origin)]
        while frontier and len(found) < _NEARBY:
            road_m, key = heapq.heappop(frontier)
            if key not in found:
                found[key] = road_m
                for other, link_m in self._roads_m[key].items():
                    heapq.heappush(frontier, (road_m + link_m, other))
        return found


def _settle(places: dict[str, complex], streets: Iterable[tuple[_Street, complex]]) -> None:
    """Move each signal, again and again, to the weighted mean of where its links would put it."""
    pulls: defaultdict[str, list[tuple[str, complex, float, float]]] = defaultdict(list)
    for street, way in streets:
        east, north = (1, _STIFFNESS) if way.real else (_STIFFNESS, 1)
        ring = street.signals[0] == street.signals[-1]
        for (a, a_m), (b, b_m) in pairwise(zip(street.signals, street.along_m, strict=True)):
            if a != b:
                link = places[b] - places[a] if ring else way * (b_m - a_m)
                pulls[b].append((a, link, east, north))
                pulls[a].append((b, -link, east, north))
    for _ in range(min(_SWEEPS, _MOST_MOVES // len(places))):
        for key, links in pulls.items():
            x_m = y_m = easts = norths = 0.0
            for other, link, east_weight, north_weight in links:
                wanted = places[other] + link
                x_m, easts = x_m + east_weight * wanted.real, easts + east_weight
                y_m, norths = y_m + north_weight * wanted.imag, norths + north_weight
            places[key] += _OVERSHOOT * (complex(x_m / easts, y_m / norths) - places[key])
