"""The junctions, roads and movements that are simulated: the group's signals and whatever lies between them.

SUMO's drivers keep right, so a network whose traffic keeps left is drawn as in a mirror.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from greenband.synchro.converting.controllers import node_owners
from greenband.synchro.network import LaneGroup, Link, LinkKey, Network, NodeKind
from greenband.timing.problem import Problem

_ANGLES = {"EB": 0, "NE": 45, "NB": 90, "NW": 135, "WB": 180, "SW": 225, "SB": 270, "SE": 315}
_TURNED = {"U": 180, "L2": 135, "L": 90, "T": 0, "R": -90, "R2": -135}
_ENTRY_M = (250.0, 400.0)  # room for a queue, without simulating miles of empty road
_EXIT_M = 150.0  # room to regain speed
_UNKNOWN_SPEED_KMH = 50.0

MovementKey = tuple[int, str, str]
"""Node, heading and turn, as in (14, "EB", "L")."""


@dataclass(eq=False)
class Road:
    """One direction from one junction to the next, across any bends. An end outside the group is None."""

    id: str
    name: str
    start: int | None
    end: int | None
    length_m: float
    speed_kmh: float
    start_angle: int  # of travel, in degrees anticlockwise from east
    end_angle: int
    movements: list["Movement"] = field(default_factory=list, repr=False)  # at its end, from the kerb inwards
    feeders: list["Movement"] = field(default_factory=list, repr=False)

    @property
    def volume_vph(self) -> float:
        return sum(movement.volume_vph for movement in self.movements)

    @property
    def signed(self) -> bool:
        return any(movement.group.signed for movement in self.movements)


@dataclass(frozen=True, eq=False)
class Movement:
    node: int
    group: LaneGroup
    road: Road
    onto: Road

    @property
    def key(self) -> MovementKey:
        return self.node, self.group.heading, self.group.turn

    @property
    def volume_vph(self) -> float:
        return self.group.grown_vph


@dataclass(frozen=True)
class Layout:
    roads: tuple[Road, ...]
    positions_m: Mapping[int, tuple[float, float] | None]  # of every junction
    signals: Mapping[int, str]  # the signal that runs each signalised junction

    def movements(self) -> list[Movement]:
        return [movement for road in self.roads for movement in road.movements]


def layout_of(network: Network, problem: Problem) -> Layout:
    members = {signal.id for signal in problem.signals}
    owners = {node: str(owner) for node, owner in node_owners(network).items() if str(owner) in members}
    signals = {node: owner for node, owner in owners.items() if _has_traffic(network, node)}
    junctions = _junctions(network, signals)
    approaches: list[tuple[Link, Road]] = []
    leaving: dict[LinkKey, Road] = {}
    for node in sorted(junctions):
        for link in network.nodes[node].approaches:
            if _driven(network, link):
                links = _back_to_junction(network, link)
                inside = links[0].origin in junctions - {node} and all(x.distance_m and x.speed_kmh for x in links)
                road = _inner_road(network, links) if inside else _entry(link)
                approaches.append((link, road))
                if inside:
                    leaving[links[0].key] = road
    for link, road in approaches:
        for group, destination in _driven(network, link):
            if (link.node, destination) not in leaving:
                leaving[link.node, destination] = _exit(network, link, group, destination)
            movement = Movement(link.node, group, road, leaving[link.node, destination])
            road.movements.append(movement)
            movement.onto.feeders.append(movement)
    roads = dict.fromkeys([*(road for _, road in approaches), *leaving.values()])
    positions_m = {node: network.nodes[node].position_m for node in sorted(junctions)}
    if network.keeps_left:
        positions_m = {node: point and (point[0], -point[1]) for node, point in positions_m.items()}
        for road in roads:
            road.start_angle, road.end_angle = -road.start_angle, -road.end_angle
    return Layout(tuple(roads), positions_m, signals)


def _driven(network: Network, link: Link) -> list[tuple[LaneGroup, int]]:
    """The turns that can be made at the end of a link, from the kerb inwards, each with the node it makes for."""
    groups = sorted(network.nodes[link.node].groups_from(link.origin), key=lambda group: -group.place)
    return [
        (group, group.destination)
        for group in groups
        if group.destination is not None and (group.volume_vph or (link.lanes and group.lanes))
    ]


def _has_traffic(network: Network, node: int) -> bool:
    return node in network.nodes and any(_driven(network, link) for link in network.nodes[node].approaches)


def _back_to_junction(network: Network, last: Link) -> list[Link]:
    """The links, in driving order, from the nearest node upstream that is not a bend."""
    links = [last]
    while (node := network.nodes.get(links[0].origin)) and node.kind == NodeKind.BEND:
        before = [link for link in node.approaches if link.origin != links[0].node]
        if len(before) != 1 or before[0] in links:
            break
        links.insert(0, before[0])
    return links


def _junctions(network: Network, signals: Collection[int]) -> set[int]:
    """The signals, and the unsignalised nodes on some way from one of them to another."""
    plain = {n for n, node in network.nodes.items() if node.kind == NodeKind.UNSIGNALISED and _has_traffic(network, n)}
    neighbours: defaultdict[int, set[int]] = defaultdict(set)
    for node in plain | set(signals):
        for link in network.nodes[node].approaches:
            other = _back_to_junction(network, link)[0].origin
            neighbours[node].add(other)
            neighbours[other].add(node)
    kept, reached = set(signals), set(signals)
    while reached := {other for node in reached for other in neighbours[node] & plain} - kept:
        kept |= reached
    while dead_ends := {node for node in kept if node not in signals and len(neighbours[node] & kept) < 2}:
        kept -= dead_ends
    return kept


def _leaving_angle(network: Network, node: int, towards: int, otherwise: int) -> int:
    """A road leaves a junction beside the approach that comes from the same neighbour, if the file lists one."""
    back = network.links.get((towards, node))
    return _ANGLES[back.heading] + 180 if back else otherwise


def _inner_road(network: Network, links: list[Link]) -> Road:
    first, last = links[0], links[-1]
    length_m = sum(link.distance_m for link in links)
    speed_kmh = length_m / sum(link.distance_m / link.speed_kmh for link in links)
    angle = _leaving_angle(network, first.origin, first.node, _ANGLES[first.heading])
    return Road(
        f"{last.origin}to{last.node}",
        last.name,
        first.origin,
        last.node,
        length_m,
        speed_kmh,
        angle,
        _ANGLES[last.heading],
    )


def _entry(link: Link) -> Road:
    length_m, angle = min(max(link.distance_m, _ENTRY_M[0]), _ENTRY_M[1]), _ANGLES[link.heading]
    speed_kmh = link.speed_kmh or _UNKNOWN_SPEED_KMH
    return Road(f"{link.origin}to{link.node}", link.name, None, link.node, length_m, speed_kmh, angle, angle)


def _exit(network: Network, approach: Link, group: LaneGroup, destination: int) -> Road:
    node = approach.node
    link = network.links.get((node, destination), approach)
    angle = _leaving_angle(network, node, destination, _ANGLES[group.heading] + _TURNED[group.turn])
    speed_kmh = link.speed_kmh or _UNKNOWN_SPEED_KMH
    return Road(f"{node}out{destination}", link.name, node, None, _EXIT_M, speed_kmh, angle, angle)
