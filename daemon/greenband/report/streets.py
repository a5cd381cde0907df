"""Whole streets, put together again from the sections that are coordinated one by one, and what to call them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from greenband.files.streets import street_key
from greenband.synchro.network import Approaches
from greenband.timing.approaches import Approach
from greenband.timing.links import route_approaches
from greenband.timing.problem import Arterial, Direction, Problem, Route, RouteKey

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
_TURNS = {"L": "left", "T": "through", "R": "right", "U": "U-turn", "L2": "hard left", "R2": "hard right"}
_AND = re.compile(r" (?:&|/|@|at) ")


@dataclass(frozen=True)
class Street:
    sections: tuple[Arterial, ...]  # in outbound order; each starts at the stop line where the last one ends

    @cached_property
    def names(self) -> list[str]:
        return _each_once([_bare_name(section) for section in self.sections])

    @property
    def name(self) -> str:
        return " / ".join(self.names)

    @cached_property
    def signals(self) -> tuple[str, ...]:
        return self.sections[0].signals[0], *(key for section in self.sections for key in section.signals[1:])

    @cached_property
    def joints(self) -> list[int]:
        """The places along it, counted in stop lines, at which each section starts and the last one ends."""
        return list(accumulate((len(section.signals) - 1 for section in self.sections), initial=0))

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


class Names:
    """What an engineer calls the parts of a group: a stretch by its cross streets, and a direction by the compass."""

    def __init__(self, problem: Problem, approaches: Mapping[RouteKey, Approaches]) -> None:
        """`approaches` is what a UTDF file says of each direction, if there is such a file."""
        self._problem, self._approaches = problem, approaches
        self._signals = {signal.id: signal for signal in problem.signals}
        self.streets = streets_of(problem.arterials)
        self._street_of = {section.id: street for street in self.streets for section in street.sections}

    def signal(self, key: str) -> str:
        """As in `Grand Ave & Bell Rd (12)`."""
        name = self._signals[key].name
        return f"{name} ({key})" if name else key

    def street(self, street: Street) -> str:
        """As in `Grand Ave, 99th Ave to Bell Rd`."""
        return self._stretch(street.name, street, street.signals)

    def section(self, arterial: str) -> str:
        street = self._street_of[arterial]
        section = next(each for each in street.sections if each.id == arterial)
        return self._stretch(_bare_name(section), street, section.signals)

    def ends(self, street: Street, signals: Sequence[str]) -> str:
        """As in `99th Ave to Bell Rd`. A signal with no named cross street goes by its id."""
        crossings = (
            _AND.split(street.cross_streets(self._signals[key].name or ""))[0] for key in (signals[0], signals[-1])
        )
        own = {"", *map(street_key, street.names)}
        first, last = ("" if street_key(name) in own else name for name in crossings)
        if first == last:
            first = last = ""
        return f"{first or signals[0]} to {last or signals[-1]}"

    def direction(self, key: RouteKey) -> str:
        """As in `Eastbound`, for the whole street. It is `Outbound` or `Inbound` only where nothing shows the way."""
        return self._directions[key]

    def route(self, key: RouteKey) -> str:
        """As in `Grand Ave, 99th Ave to Bell Rd, eastbound`."""
        return f"{self.section(key[0])}, {self.direction(key).lower()}"

    def in_words(self, note: str) -> str:
        """A plan's note, with these names in place of the arterials' ids."""

        def named(match: re.Match[str]) -> str:
            return self._quoted.get(match[0]) or self._quoted.get(match[1], match[1]) + (match[2] or "")

        return re.sub(r'("[^"]*")( outbound| inbound)?', named, note)

    def _stretch(self, name: str, street: Street, signals: Sequence[str]) -> str:
        is_all_there_is = len(street.sections) == 1 and street.sections[0].id == name
        has_cross_streets = self._signals[signals[0]].name or self._signals[signals[-1]].name
        return name if is_all_there_is and not has_cross_streets else f"{name}, {self.ends(street, signals)}"

    @cached_property
    def _quoted(self) -> dict[str, str]:
        sections = {f'"{key}"': self.section(key) for key in self._street_of if key not in self._signals}
        return sections | {f'"{key[0]}" {key[1]}': self.route(key) for key in self._directions}

    @cached_property
    def _directions(self) -> dict[RouteKey, str]:
        arriving = route_approaches(self._problem.arterials, self._problem.approaches)
        found: dict[RouteKey, str] = {}
        for way in (way for street in self.streets for way in street.ways()):
            in_file = [self._approaches[route.key].bound for route in way if route.key in self._approaches]
            counted = [_bound_of(each) for route in way for each in arriving[route.key] if each and _bound_of(each)]
            bounds = in_file or counted or [self._bound_on_map(way[0].signals[0], way[-1].signals[-1])]
            name = BOUNDS.get(max(bounds, key=bounds.count), way[0].heading.capitalize())
            found |= {route.key: name for route in way}
        return found

    def _bound_on_map(self, first: str, last: str) -> str:
        start, end = self._signals[first], self._signals[last]
        if start.x_m is None or start.y_m is None or end.x_m is None or end.y_m is None:
            return ""
        east_m, north_m = end.x_m - start.x_m, end.y_m - start.y_m
        if abs(east_m) > abs(north_m):
            return "EB" if east_m > 0 else "WB"
        return "NB" if north_m > 0 else "SB" if north_m < 0 else ""


def movement_name(approach: Approach, turn: str) -> str:
    """As in `Eastbound left`, where the approach is named as `import` names it."""
    turn = _TURNS.get(turn, turn)
    if not (bound := _bound_of(approach)):
        return f"{approach.id}, {turn}"
    node = approach.id.rpartition(" ")[0]
    return f"{BOUNDS[bound]} {turn}" + (f" at {node}" if node not in ("", approach.signal) else "")


def _bound_of(approach: Approach) -> str:
    bound = approach.id.rpartition(" ")[2]
    return bound if bound in BOUNDS else ""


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
