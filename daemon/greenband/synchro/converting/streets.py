"""Tracing streets: from each stop line, straight on through bends and side roads, to the next signal."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import NamedTuple

from greenband.synchro.converting.controllers import Controller
from greenband.synchro.network import LaneGroup, Link, LinkKey, Network, Node, NodeKind
from greenband.timing.problem import travel_s

_SPEEDS_KMH = (5, 200)
_LOPSIDED = 1.5
_OUTBOUND = ("NB", "EB", "NE", "SE")


class StopLine(NamedTuple):
    """The movement that carries a band past one signalised node."""

    controller: Controller
    lanes: LaneGroup
    phases: tuple[int, ...]
    lefts: tuple[int, ...]  # the protected phases of the left turn from the same approach


@dataclass(frozen=True, eq=False)
class Leg:
    """One direction of a street between two neighbouring signals that can be coordinated."""

    links: tuple[Link, ...]
    start: StopLine
    end: StopLine

    @property
    def nodes(self) -> LinkKey:
        return self.links[0].origin, self.links[-1].node

    @property
    def distance_m(self) -> float:
        return sum(link.distance_m for link in self.links)

    @property
    def speed_kmh(self) -> float:
        return self.distance_m / sum(travel_s(link.distance_m, link.speed_kmh) for link in self.links) * 3.6


class Street(NamedTuple):
    """Legs that follow one another, and on a two-way street the leg that runs against each."""

    outbound: tuple[Leg, ...]
    against: tuple[Leg, ...]

    @property
    def controllers(self) -> list[Controller]:
        return [self.outbound[0].start.controller, *(leg.end.controller for leg in self.outbound)]

    @property
    def name(self) -> str:
        """The name that most of its length bears."""
        lengths_m: Counter[str] = Counter()
        for link in (link for leg in self.outbound + self.against for link in leg.links if link.name):
            lengths_m[link.name] += round(link.distance_m)
        return max(lengths_m, key=lambda name: lengths_m[name], default="")

    def named(self, names: Container[str]) -> Iterator["Street"]:
        """The unbroken stretches that bear one of the names."""

        def bears(index: int) -> bool:
            legs = self.outbound[index : index + 1] + self.against[index : index + 1]
            return any(link.name in names for leg in legs for link in leg.links)

        for wanted, run in groupby(range(len(self.outbound)), key=bears):
            if wanted:
                indices = list(run)
                yield self.part(indices[0], indices[-1] + 1)

    def part(self, first: int, last: int) -> "Street":
        """The stretch between two of its stop lines, counted from 0."""
        return Street(self.outbound[first:last], self.against[first:last])


class Tracer:
    """Finds the legs and streets of a network. `obstacles` says, by controller, why a street from it went nowhere."""

    def __init__(self, network: Network, at_node: Mapping[int, Controller], max_gap_m: float) -> None:
        self._network, self._at_node, self._max_gap_m = network, at_node, max_gap_m
        self._onward = {arrival: way_out for node in network.nodes.values() for arrival, way_out in self._ways(node)}
        self.obstacles: dict[int, list[str]] = {}
        self._blocked: dict[LinkKey, str] = {}  # the same, by the link on which it set out

    def streets(self) -> list[Street]:
        starts = [link for link in self._network.links.values() if link.lanes and link.origin in self._at_node]
        legs = {link.key: leg for link in starts if (leg := self._leg(link))}
        opposite = _opposites(list(legs.values()))
        after = {leg: legs[way] for leg in legs.values() if (way := self._onward.get(leg.links[-1].key)) in legs}
        # A street goes on only while both its directions do, or while it stays one-way.
        joined = {
            leg: following
            for leg, following in after.items()
            if (leg not in opposite and following not in opposite)
            or (leg in opposite and following in opposite and after.get(opposite[following]) is opposite[leg])
        }
        inner = set(joined.values())
        streets = []
        used: set[Leg] = set()
        for first in sorted(legs.values(), key=lambda leg: (leg in inner, leg.links[0].heading not in _OUTBOUND)):
            run, against = [], []
            leg = first
            while leg is not None and leg not in used:  # only ring roads are left by the time an inner leg is first
                run.append(leg)
                used.add(leg)
                if leg in opposite:
                    against.append(opposite[leg])
                    used.add(opposite[leg])
                leg = joined.get(leg)
            if run:
                streets.append(Street(tuple(run), tuple(against)))
        return streets

    def lopsided(self, street: Street) -> Iterator[str]:
        """Notes on the legs of a street whose two directions disagree, which usually means a slip in the file."""
        for leg, back in zip_longest(street.outbound, street.against):
            place = f"From {leg.nodes[0]} to {leg.nodes[1]} is {leg.distance_m:.0f} m"
            if back is None and (obstacle := self._blocked.get(leg.links[-1].key[::-1])):
                yield f"{place}, and the street is taken as one-way there, since on the way back {obstacle}."
            elif back and not 1 / _LOPSIDED < back.distance_m / leg.distance_m < _LOPSIDED:
                yield f"{place}, but the way back is {back.distance_m:.0f} m. Check the two distances."

    def _ways(self, node: Node) -> Iterator[tuple[LinkKey, LinkKey]]:
        """The link by which each approach goes on. Where two merge, the busier keeps the street."""
        if len(node.approaches) == 2:
            first, second = (link.origin for link in node.approaches)
            moves = [(first, second), (second, first)]
        else:
            onward = [
                lanes for lanes in node.lane_groups if lanes.in_use and (lanes.is_through or _is_main(node, lanes))
            ]
            onward.sort(key=lambda lanes: (-lanes.volume_vph, -lanes.lanes))
            moves = [(lanes.origin, lanes.destination) for lanes in onward if lanes.destination]
        left, taken = set(), set()
        for origin, destination in moves:
            is_free = origin not in left and destination not in taken and destination != origin
            if is_free and self._network.is_open(node.id, destination):
                left.add(origin)
                taken.add(destination)
                yield (origin, node.id), (node.id, destination)

    def road(self, first: Link) -> list[Link] | None:
        """The links that lead straight on from this one to the next signal, unless traffic must give way first."""
        links = [first]
        while (node := self._network.nodes[links[-1].node]).kind != NodeKind.SIGNAL:
            signed = any(lanes.signed for lanes in node.groups_from(links[-1].origin))
            if node.kind == NodeKind.ROUNDABOUT or signed:
                what = "a roundabout" if node.kind == NodeKind.ROUNDABOUT else "a stop or yield sign"
                self._note(first, f"node {node.id} has {what}")
                return None
            way = self._onward.get(links[-1].key)
            if way is None or way == first.key:
                return None
            links.append(self._network.links[way])
        return links

    def _leg(self, first: Link) -> Leg | None:
        if (links := self.road(first)) is None:
            return None
        obstacle = self._obstacle(links)
        if obstacle is None:
            start, end = self._departure(first), self._arrival(links[-1])
            if start and end:
                return Leg(tuple(links), start, end)
            obstacle = f"no timed phase serves the street to signal {links[-1].node}"
        self._note(first, obstacle)
        return None

    def _obstacle(self, links: list[Link]) -> str | None:
        node = links[-1].node
        here, there = self._at_node[links[0].origin], self._at_node.get(node)
        distance_m = sum(link.distance_m for link in links)
        if there is None:
            return f"signal {node} is left out"
        shorter_s, longer_s = sorted((here.cycle_s, there.cycle_s))
        if longer_s not in (shorter_s, 2 * shorter_s):
            return f"signal {there.id} runs {there.cycle_s:g} s"
        if not all(link.distance_m >= 0.1 and _SPEEDS_KMH[0] <= link.speed_kmh <= _SPEEDS_KMH[1] for link in links):
            return f"the road to signal {there.id} has no usable Distance or Speed"
        if distance_m > self._max_gap_m:
            return f"signal {there.id} is {distance_m:.0f} m away, beyond --max-gap-m"
        return None

    def _note(self, first: Link, obstacle: str) -> None:
        self._blocked[first.key] = obstacle
        self.obstacles.setdefault(self._at_node[first.origin].id, []).append(obstacle)

    def _departure(self, link: Link) -> StopLine | None:
        node = self._network.nodes.get(link.origin)
        if node is None:
            return None
        return self._stop_line(node, [lanes for lanes in node.lane_groups if lanes.destination == link.node])

    def _arrival(self, link: Link) -> StopLine | None:
        node = self._network.nodes[link.node]
        return self._stop_line(node, node.groups_from(link.origin))

    def _stop_line(self, node: Node, choices: list[LaneGroup]) -> StopLine | None:
        """The through movement, or at the stem of a T the busiest turn that the signal controls."""
        controller = self._at_node[node.id]

        def rank(lanes: LaneGroup) -> tuple[bool, bool, float, int]:
            straight = self._onward.get((lanes.origin, node.id)) == (node.id, lanes.destination)
            return straight, not lanes.free, lanes.volume_vph, lanes.lanes

        lanes = max((lanes for lanes in choices if lanes.in_use and lanes.turn != "U"), key=rank, default=None)
        phases = _green_phases(node, lanes, controller) if lanes else ()
        if not (lanes and phases):
            return None
        turns = (other for other in node.groups_from(lanes.origin) if other.crosses and other.turn != "U")
        lefts = {phase for turn in turns for phase in turn.protected if phase in controller.signal.phases}
        return StopLine(controller, lanes, phases, tuple(sorted(lefts)))


def _is_main(node: Node, turn: LaneGroup) -> bool:
    """Whether the main road itself turns here, at a junction with no signal.

    The turn then gives way to nobody, and is the greater part of the traffic both of its approach and of its exit.
    """
    if node.kind != NodeKind.UNSIGNALISED or turn.signed or turn.turn == "U":
        return False
    rivals = [
        other
        for other in node.lane_groups
        if other is not turn and not other.signed and other.in_use
        if other.origin == turn.origin or other.destination == turn.destination
    ]
    if turn.volume_vph:
        uncounted_through = any(
            other.is_through and not other.volume_vph and other.lanes >= turn.lanes for other in rivals
        )
        return not uncounted_through and all(turn.volume_vph > other.volume_vph for other in rivals)
    return all(turn.lanes > other.lanes and not other.volume_vph for other in rivals)


def _green_phases(node: Node, lanes: LaneGroup, controller: Controller) -> tuple[int, ...]:
    if lanes.free:  # always green, which one ring's phases from each barrier group say
        barriers = zip(*controller.signal.rings, strict=True)
        return tuple(sorted(phase for groups in barriers for phase in min(filter(None, groups), key=len)))
    phases = lanes.protected if lanes.crosses and lanes.protected else lanes.phases
    if not phases and not lanes.lanes:  # it moves with the lane that it shares
        hosts = [other for other in node.groups_from(lanes.origin) if other.lanes and other.phases]
        if hosts:
            phases = max(hosts, key=lambda other: (other.is_through, other.shared)).phases
    return tuple(sorted(phase for phase in phases if phase in controller.signal.phases))


def _opposites(legs: list[Leg]) -> dict[Leg, Leg]:
    """Pair each leg with the one that comes back: along the same road, or else along the other carriageway."""
    by_first = {leg.links[0].key: leg for leg in legs}
    opposite = {}
    for leg in legs:
        back = by_first.get(leg.links[-1].key[::-1])
        if back and back is not leg and back.links[-1].key == leg.links[0].key[::-1]:
            opposite[leg] = back
    single: dict[LinkKey, Leg] = {}
    for leg in legs:
        if leg not in opposite:
            if back := single.pop(leg.nodes[::-1], None):
                opposite[leg], opposite[back] = back, leg
            else:
                single[leg.nodes] = leg
    return opposite
