"""Whole streets, put together again from the sections that are coordinated one by one."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from greenband.files.streets import street_key
from greenband.synchro.network import Approaches
from greenband.timing.problem import Arterial, Direction, Route, RouteKey

BOUNDS = {
    "NB": "Northbound",
    "SB": "Southbound",
    "EB": "Eastbound",
    "WB": "Westbound",
    "NE": "Northeast-bound",
    "NW": "Northwest-bound",
    "SE": "Southeast-bound",
    "SW": "Southwest-bound",
}
_AND = re.compile(r" (?:&|/|@|at) ")


@dataclass(frozen=True)
class Street:
    sections: tuple[Arterial, ...]  # in outbound order; each starts at the stop line where the last one ends

    @cached_property
    def names(self) -> list[str]:
        return _each_once([_bare_name(section) for section in self.sections])

    @property
    def name(self) -> str:
        """A section on its own keeps the ends in its name, since the street may have other parts."""
        if len(self.sections) == 1:
            return self.sections[0].id
        return f"{' / '.join(self.names)} {self.signals[0]}-{self.signals[-1]}"

    @cached_property
    def signals(self) -> tuple[str, ...]:
        return self.sections[0].signals[0], *(key for section in self.sections for key in section.signals[1:])

    def ways(self) -> Iterator[tuple[Route, ...]]:
        """For each direction, its sections in driving order."""
        for routes in zip(*(section.routes() for section in self.sections), strict=True):
            yield routes if routes[0].heading == "outbound" else routes[::-1]

    def cross_streets(self, signal_name: str) -> str:
        """A signal's name without this street's own."""
        own = set(map(street_key, self.names))
        others = [part for part in _each_once(_AND.split(signal_name)) if street_key(part) not in own]
        return " & ".join(others) if 0 < len(others) < len(_AND.split(signal_name)) else signal_name


def streets_of(arterials: Sequence[Arterial]) -> list[Street]:
    """One arterial goes on from another if it starts at its last signal, on the same phases in each direction."""
    starting = defaultdict(list)
    for arterial in arterials:
        starting[_stop_line(arterial, 0)].append(arterial)
    ends = {_stop_line(arterial, -1) for arterial in arterials}
    taken: set[str] = set()
    streets = []
    for first in sorted(arterials, key=lambda arterial: _stop_line(arterial, 0) in ends):
        sections: list[Arterial] = []
        passed: set[str] = set()
        choices = [first]
        while section := next((a for a in choices if a.id not in taken and a.signals[-1] not in passed), None):
            sections.append(section)
            taken.add(section.id)
            passed.update(section.signals)
            choices = sorted(starting[_stop_line(section, -1)], key=lambda a: _bare_name(a) != _bare_name(first))
        if sections:
            streets.append(Street(tuple(sections)))
    place = {arterial.id: number for number, arterial in enumerate(arterials)}
    return sorted(streets, key=lambda street: place[street.sections[0].id])


def joined(way: Sequence[Route], speeds_kmh: Mapping[RouteKey, tuple[float, ...]]) -> Route:
    """Sections in driving order as one route, at the given speeds where there are any."""
    first = way[0]
    direction = Direction.model_construct(
        phases=(first.direction.phases[0], *(phases for route in way for phases in route.direction.phases[1:])),
        distances_m=tuple(distance_m for route in way for distance_m in route.direction.distances_m),
        speeds_kmh=tuple(kmh for route in way for kmh in speeds_kmh.get(route.key) or route.direction.speeds_kmh),
    )
    signals = first.signals[0], *(key for route in way for key in route.signals[1:])
    return Route(first.arterial, first.heading, signals, direction)


def links_of(route: Route) -> list[Route]:
    """Each pair of neighbouring stop lines as a route of its own."""
    whole = route.direction
    parts = (
        Direction.model_construct(phases=whole.phases[n : n + 2], distances_m=(distance_m,), speeds_kmh=(speed_kmh,))
        for n, (distance_m, speed_kmh) in enumerate(zip(whole.distances_m, whole.speeds_kmh, strict=True))
    )
    return [Route(route.arterial, route.heading, route.signals[n : n + 2], part) for n, part in enumerate(parts)]


def direction_name(way: Sequence[Route], approaches: Mapping[RouteKey, Approaches]) -> str:
    """The way that most of the sections head."""
    if bounds := [approaches[route.key].bound for route in way if route.key in approaches]:
        bound = max(bounds, key=bounds.count)
        return BOUNDS.get(bound, f"{bound}-bound")
    return way[0].heading.capitalize()


def _stop_line(arterial: Arterial, end: int) -> tuple[object, ...]:
    outbound, inbound = arterial.outbound, arterial.inbound
    return arterial.signals[end], outbound and outbound.phases[end], inbound and inbound.phases[-1 - end]


def _bare_name(section: Arterial) -> str:
    """Without the ends that `import` adds to a name, or those of a part that is left when signals drop out."""
    first, last = map(re.escape, (section.signals[0], section.signals[-1]))
    name = re.sub(rf" \({first} to {last}\)$", "", section.id)
    return re.sub(rf"(?<=\S) (?:{first}-{last}|\d+-\d+)(?: \(\d+\))?$", "", name)


def _each_once(names: Sequence[str]) -> list[str]:
    found: dict[str, str] = {}
    for name in names:
        found.setdefault(street_key(name), name)
    return list(found.values())
