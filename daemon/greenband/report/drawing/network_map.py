"""The geometry of a map of signals. Lengths without a unit are in pixels, with y down the page.

Where to draw each signal: at its coordinates, or on a schematic worked out from the streets and distances.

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
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

from greenband.report.drawing.lettering import width as text_width
from greenband.report.streets import Street, streets_of
from greenband.report.units import Units
from greenband.timing.fields import Rings
from greenband.timing.problem import Arterial

_WIDE, _TALL_WIDTH, _NARROW = 1080, 860, 350
_HEIGHTS = (380, 1150)  # for a small group and a large one
_HEIGHT_A_SIGNAL = 8
_LETTER, _LINE = 6.4, 13
_LONGEST_LABEL = 170
_CELL = 50

_NEARBY = 100  # signals consulted about each choice
_STIFFNESS = 12  # of a link against bending, where against stretching it is 1
_OVERSHOOT = 1.8  # speeds up the settling, which is successive over-relaxation
_SWEEPS, _MOST_MOVES = 400, 200_000
_APART_M = 300.0  # between parts that no street joins


class Road(NamedTuple):
    name: str
    first_name: str  # of several, if it changes along the way
    points: str
    arrows: list[tuple[complex, float]]  # on a one-way street: where, and the heading in degrees


class Text(NamedTuple):
    text: str
    at: complex  # its middle
    room: float
    degrees: float = 0.0


@dataclass(frozen=True)
class NetworkMap:
    width: float
    height: float
    schematic: bool
    radius: float
    at: dict[str, complex]  # each signal
    roads: list[Road]
    signal_labels: list[Text]
    road_labels: list[Text]
    scale_length: float
    scale_text: str


class Maps(NamedTuple):
    wide: NetworkMap
    narrow: NetworkMap  # for a phone, on which the wide one would be too small to read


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


def network_maps(
    signals: Sequence[Placeable], arterials: Sequence[Arterial], units: Units, wide: float = _WIDE
) -> Maps:
    places, streets = layout(signals, arterials), streets_of(arterials)
    return Maps(_map(places, streets, units, wide), _map(places, streets, units, _NARROW))


def _map(places: Layout, streets: Sequence[Street], units: Units, widest: float) -> NetworkMap:
    places_m, margin = places.places_m, 60 if widest == _WIDE else 34
    easts, norths = [place.real for place in places_m.values()], [place.imag for place in places_m.values()]
    wide_m, tall_m = max(easts) - min(easts), max(norths) - min(norths)
    tallest = min(max(_HEIGHT_A_SIGNAL * len(places_m), _HEIGHTS[0]), _HEIGHTS[1])
    per_metre = min((widest - 2 * margin) / max(wide_m, 500), (tallest - margin) / max(tall_m, 1))
    height = tall_m * per_metre + 1.6 * margin
    width = min(max(wide_m * per_metre + 2 * margin, _TALL_WIDTH), widest) if height > _TALL_WIDTH else widest
    middle_m, size = complex(min(easts) + wide_m / 2, min(norths) + tall_m / 2), complex(width, height)
    at = {key: size / 2 + (place - middle_m).conjugate() * per_metre for key, place in places_m.items()}
    radius = _radius(at, streets)
    room, tarmac = _Room(size, at.values(), radius), _Room(size, _tarmac(streets, at), radius / 2)
    signal_labels = [label for key, point in at.items() if (label := _signal_label(key, point, radius, room, tarmac))]
    scale = _round_down(min(width / 3, 160) / per_metre / units.length_m) * units.length_m
    return NetworkMap(
        width=width,
        height=height,
        schematic=places.schematic,
        radius=radius,
        at=at,
        roads=[_road(street, at) for street in streets],
        signal_labels=signal_labels,
        road_labels=[label for street in streets if (label := _road_label(street, at, room, tarmac))],
        scale_length=scale * per_metre,
        scale_text=units.distance(scale),
    )


def _radius(at: Mapping[str, complex], streets: Sequence[Street]) -> float:
    """As large as lets most signals stand clear of their neighbours."""
    gaps = sorted(abs(at[a] - at[b]) for street in streets for a, b in pairwise(street.signals) if a != b)
    return min(max(gaps[len(gaps) // 4] / 2.2, 4), 9) if gaps else 9


def _round_down(length: float) -> float:
    power = 10.0 ** math.floor(math.log10(length))
    return max((step * power for step in (2, 5) if step * power <= length), default=power)


class _Room:
    """The boxes that are taken, so that no label covers another or a signal, or leaves the map."""

    def __init__(self, size: complex, dots: Iterable[complex], radius: float) -> None:
        self._size = size
        self._taken: defaultdict[tuple[int, int], list[tuple[complex, complex]]] = defaultdict(list)
        for dot in dots:
            self._put(dot, complex(radius, radius))

    def is_free(self, middle: complex, half: complex) -> bool:
        if any(min(margin.real, margin.imag) < 0 for margin in (middle - half, self._size - middle - half)):
            return False
        others = (box for cell in self._cells(middle, half) for box in self._taken[cell])
        gaps = ((middle - other, half + other_half) for other, other_half in others)
        return not any(abs(gap.real) < reach.real and abs(gap.imag) < reach.imag for gap, reach in gaps)

    def claim(self, middle: complex, half: complex) -> bool:
        if free := self.is_free(middle, half):
            self._put(middle, half)
        return free

    def _put(self, middle: complex, half: complex) -> None:
        for cell in self._cells(middle, half):
            self._taken[cell].append((middle, half))

    @staticmethod
    def _cells(middle: complex, half: complex) -> list[tuple[int, int]]:
        low, high = (middle - half) / _CELL, (middle + half) / _CELL
        rows = range(math.floor(low.imag), math.floor(high.imag) + 1)
        return [(column, row) for column in range(math.floor(low.real), math.floor(high.real) + 1) for row in rows]


def _tarmac(streets: Sequence[Street], at: Mapping[str, complex]) -> Iterator[complex]:
    """Points along every street, too close together for a label to fit between."""
    for street in streets:
        for a, b in pairwise(at[key] for key in street.signals):
            steps = math.ceil(abs(b - a) / _LETTER)
            yield from (a + (b - a) * step / steps for step in range(steps))


def _signal_label(key: str, point: complex, radius: float, room: _Room, tarmac: _Room) -> Text | None:
    """At a free corner of the signal, and off the streets if it can be."""
    half = complex(min(text_width(key, 10.5, bold=True), _LONGEST_LABEL) + 2, _LINE) / 2
    across, down = half.real + radius / 2 + 1, half.imag + radius + 0.1
    corners = [point + complex(x * across, y * down) for y in (-1, 1) for x in (1, -1)]
    sides = [point + x * (across + radius) for x in (1, -1)]
    choices = sorted(corners + sides, key=lambda middle: not tarmac.is_free(middle, half))
    return next((Text(key, middle, _LONGEST_LABEL) for middle in choices if room.claim(middle, half)), None)


def _road(street: Street, at: Mapping[str, complex]) -> Road:
    section = street.sections[0]
    points = [at[key] for key in street.signals[:: 1 if section.outbound else -1]]
    links = () if section.outbound and section.inbound else pairwise(points)
    arrows = [(a + (b - a) * 0.65, math.degrees(cmath.phase(b - a))) for a, b in links if abs(b - a) > 2 * _LINE]
    return Road(
        street.name, street.names[0], " ".join(f"{point.real:.1f},{point.imag:.1f}" for point in points), arrows
    )


def _road_label(street: Street, at: Mapping[str, complex], room: _Room, tarmac: _Room) -> Text | None:
    """Beside the longest link that has room for it."""
    name = " / ".join(street.names)
    length = min(text_width(name, 11), _LONGEST_LABEL)
    links = pairwise(at[key] for key in street.signals)
    for a, b in sorted(links, key=lambda link: -abs(link[1] - link[0])):
        if a != b:
            way = (b - a) / abs(b - a)
            way = way if (round(way.real, 1), -way.imag) > (0, 0) else -way  # so that it reads left to right, or up
            half = complex(_LINE, _LINE) * 0.4
            for aside in (1.1j, -1.1j, 2.3j, -2.3j):
                middle = (a + b) / 2 + way * aside * _LINE
                letters = [middle + way * (along - length / 2) for along in range(0, int(length) + 1, _LINE // 2)]
                if all(room.is_free(letter, half) and tarmac.is_free(letter, half) for letter in letters):
                    for letter in letters:
                        room.claim(letter, half)
                    return Text(name, middle, _LONGEST_LABEL, math.degrees(cmath.phase(way)))
    return None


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
