"""The geometry of a map of signals. Lengths without a unit are in pixels, with y down the page."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from greenband.report.drawing.layout import Layout, Placeable, layout
from greenband.report.drawing.lettering import width as text_width
from greenband.report.streets import Street, streets_of
from greenband.report.units import Units
from greenband.timing.problem import Arterial

_WIDE, _TALL_WIDTH, _NARROW = 1080, 860, 350
_HEIGHTS = (380, 1150)  # for a small group and a large one
_HEIGHT_A_SIGNAL = 8
_LETTER, _LINE = 6.4, 13
_LONGEST_LABEL = 170
_CELL = 50


class Road(NamedTuple):
    name: str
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


def network_maps(signals: Sequence[Placeable], arterials: Sequence[Arterial], units: Units) -> Maps:
    places, streets = layout(signals, arterials), streets_of(arterials)
    return Maps(_map(places, streets, units, _WIDE), _map(places, streets, units, _NARROW))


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
    return Road(street.name, " ".join(f"{point.real:.1f},{point.imag:.1f}" for point in points), arrows)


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
