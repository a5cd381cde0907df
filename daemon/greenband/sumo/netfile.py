"""Building SUMO's network with netconvert.

Every edge is given its length outright, so the drawing only decides the shape of the junctions. Each leg is drawn
along its compass heading, which keeps a curved or very short link from distorting them.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from greenband.files.words import printable
from greenband.sumo.install import add, call, write
from greenband.sumo.lanes import Carriageway, Connection, across, along
from greenband.sumo.layout import Layout, Road
from greenband.sumo.programs import Program, logics
from greenband.timing.bands import Timing

NET = "net.xml"
_LEG_M = 50.0  # drawn straight out of a junction
_STEP_M = 15.0  # drawn for each further stretch
_APART_M = 300.0  # the least drawn distance between junctions
_SHORTEST_EDGE_M = 8.0
_SIGHT_M = 60.0  # from which a driver who must give way at a signal sees the gaps

Point = tuple[float, float]


class NetBuilder:
    def __init__(self, layout: Layout, carriageways: Mapping[Road, Carriageway], programs: Sequence[Program]) -> None:
        self._layout, self._carriageways, self._programs = layout, carriageways, programs
        self._points = _drawing(layout.positions_m)

    def build(self, folder: Path, timing: Timing) -> dict[str, float]:
        """Write the network, and return the length of each edge.

        netconvert works out who gives way from the programs, so it is given those of `timing`. It runs twice: the
        first time shows how much of each road lies inside junctions.
        """
        write(self._connections(), folder / "con.xml")
        write(self._signals(timing), folder / "tll.xml")
        lengths_m = {part.id: part.length_m for way in self._carriageways.values() for part in way.stretches}
        self._convert(folder, lengths_m)
        crossings_m = _crossings_m(folder / NET)
        for road, way in self._carriageways.items():
            inside_m = sum(crossings_m[edges] for edges in {(each.edge, each.onto_edge) for each in along(way)})
            if road.feeders and road.movements:
                main = max(road.feeders, key=lambda feeder: (feeder.group.is_through, feeder.volume_vph))
                inside_m += crossings_m[self._carriageways[main.road].stretches[-1].id, way.stretches[0].id]
            for part in way.stretches:
                taken_m = min(inside_m, max(part.length_m - _SHORTEST_EDGE_M, 0))
                lengths_m[part.id] -= taken_m
                inside_m -= taken_m
        self._convert(folder, lengths_m)
        return lengths_m

    def _convert(self, folder: Path, lengths_m: Mapping[str, float]) -> None:
        nodes, edges = Element("nodes"), Element("edges")
        for node, (x, y) in self._points.items():
            add(nodes, "node", id=node, x=x, y=y, type=self._kind(node), tl=self._layout.signals.get(node))
        for road in self._layout.roads:
            self._draw(road, nodes, edges, lengths_m)
        write(nodes, folder / "nod.xml")
        write(edges, folder / "edg.xml")
        files = ("-n", "nod.xml", "-e", "edg.xml", "-x", "con.xml", "-i", "tll.xml", "-o", NET)
        call("netconvert", folder, *files, "--no-turnarounds")

    def _kind(self, node: int) -> str:
        if node in self._layout.signals:
            return "traffic_light"
        signed = [road.signed for road in self._layout.roads if road.end == node]
        return "allway_stop" if all(signed) else "priority_stop" if any(signed) else "priority"

    def _draw(self, road: Road, nodes: Element, edges: Element, lengths_m: Mapping[str, float]) -> None:
        stretches = self._carriageways[road].stretches
        if road.end is None:
            assert road.start is not None
            end = _moved(self._points[road.start], road.start_angle, 2 * _LEG_M)
        else:
            end = self._points[road.end]
        lead_in, *joints = [_moved(end, road.end_angle, -_LEG_M - _STEP_M * k) for k in reversed(range(len(stretches)))]
        start = [lead_in]
        if road.start is not None:
            origin = self._points[road.start]
            start = [origin] if road.end is None else [origin, _moved(origin, road.start_angle, _LEG_M), lead_in]
        names = [
            f"{road.id}.start" if road.start is None else road.start,
            *(part.id for part in stretches[1:]),
            f"{road.id}.end" if road.end is None else road.end,
        ]
        points = [start[0], *joints, end]
        for name, (x, y) in zip(names, points, strict=True):
            if isinstance(name, str):
                add(nodes, "node", id=name, x=x, y=y, type="priority", radius=0)
        for index, part in enumerate(stretches):
            shape = [*(start if index == 0 else [points[index]]), points[index + 1]]
            add(
                edges,
                "edge",
                id=part.id,
                from_=names[index],
                to=names[index + 1],
                name=printable(road.name) or None,
                priority=self._priority(road),
                numLanes=len(part.lanes),
                speed=road.speed_kmh / 3.6,
                length=lengths_m[part.id],
                shape=" ".join(f"{x:.2f},{y:.2f}" for x, y in shape),
            )

    def _priority(self, road: Road) -> int:
        """Where there is no signal, a sign gives way to no sign, and a side road to the group's own."""
        if road.end is None or road.end in self._layout.signals:
            return 3
        return 1 if road.signed else 2 if road.start is None else 3

    def _connections(self) -> Element:
        root = Element("connections")
        for road, way in self._carriageways.items():
            for connection in along(way):
                _connect(root, connection, speed=road.speed_kmh / 3.6)
            for movement in road.movements:
                speed = min(road.speed_kmh, movement.onto.speed_kmh) / 3.6 if movement.group.is_through else None
                for connection in across(movement, self._carriageways):
                    _connect(root, connection, speed=speed, visibility=None if road.signed else _SIGHT_M)
        return root

    def _signals(self, timing: Timing) -> Element:
        root = logics(self._programs, "0", timing, "tlLogics")
        for program in self._programs:
            for index, head in enumerate(program.heads):
                for connection in across(head.movement, self._carriageways):
                    _connect(root, connection, tl=program.signal.id, linkIndex=index)
        return root


def _connect(parent: Element, connection: Connection, **more: object) -> None:
    edge, lane, onto_edge, onto_lane = connection
    add(parent, "connection", from_=edge, to=onto_edge, fromLane=lane, toLane=onto_lane, **more)


def _moved(point: Point, angle: int, distance_m: float) -> Point:
    return point[0] + distance_m * math.cos(math.radians(angle)), point[1] + distance_m * math.sin(math.radians(angle))


def _drawing(positions_m: Mapping[int, Point | None]) -> dict[int, Point]:
    """The file's map, enlarged until no junctions crowd each other; or a row, if it has no usable map."""
    known = {node: point for node, point in positions_m.items() if point}
    nearest_m = min((math.dist(*pair) for pair in combinations(known.values(), 2)), default=_APART_M)
    if len(known) < len(positions_m) or nearest_m < 1:
        return {node: (index * _APART_M, 0.0) for index, node in enumerate(positions_m)}
    scale, (west_m, south_m) = max(1.0, _APART_M / nearest_m), min(known.values())
    return {node: ((x - west_m) * scale, (y - south_m) * scale) for node, (x, y) in known.items()}


def _crossings_m(net: Path) -> dict[tuple[str, str], float]:
    """The shortest way through a junction from each edge to each that follows it."""
    root = ElementTree.parse(net).getroot()
    lanes_m = {lane.attrib["id"]: float(lane.attrib["length"]) for lane in root.iter("lane")}
    connections = [each.attrib for each in root.iter("connection") if "via" in each.attrib]
    beyond_m = {f"{each['from']}_{each['fromLane']}": lanes_m[each["via"]] for each in connections}
    crossings_m: dict[tuple[str, str], float] = {}
    for each in connections:
        edges, length_m = (each["from"], each["to"]), lanes_m[each["via"]] + beyond_m.get(each["via"], 0.0)
        crossings_m[edges] = min(length_m, crossings_m.get(edges, math.inf))
    return crossings_m
