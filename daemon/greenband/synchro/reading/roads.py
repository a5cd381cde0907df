"""Reading [Nodes], [Links] and [Lanes]."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator

from greenband.files.words import listed
from greenband.synchro.network import OPPOSITE, TURNS, LaneGroup, Link, Loop, Node, NodeKind
from greenband.synchro.options import Units
from greenband.synchro.reading.sheet import Records, Sheet
from greenband.synchro.reading.units import KMH, METRES

_FREE = -1
_MOST_LOOPS = 5
_MOST_GROWTH_FACTOR, _LEAST_GROWTH_PERCENT = 3, 50
_BELIEVABLE = (0.25, 1.5)  # the speed that an overridden travel time implies, as a share of the link's


class RoadReader:
    """Builds the nodes of one file, and gathers what the engineer should be told about its links."""

    def __init__(self, sheet: Sheet, units: Units, signals: Collection[int], keeps_left: bool) -> None:
        self._sheet = sheet
        self._metres, self._kmh = METRES[units], KMH[units]
        self._signals, self._keeps_left = signals, keeps_left
        self._remarks: defaultdict[str, list[str]] = defaultdict(list)

    def nodes(self) -> dict[int, Node]:
        ids = {node for name in ("nodes", "links", "lanes") for node in self._sheet.section(name)}
        return {node: self._node(node) for node in sorted(ids)}

    def notes(self) -> list[str]:
        return [f"{remark}: {listed(links)}." for remark, links in self._remarks.items()]

    def _node(self, node: int) -> Node:
        lanes = self._sheet.records("lanes", node)
        links = tuple(self._links(node) if self._sheet.section("links") else self._links_from_lanes(node, lanes))
        groups = tuple(self._lane_groups(lanes, links))
        code = self._sheet.records("nodes", node)["node"].whole("TYPE", most=max(NodeKind))
        if code is not None:
            kind = NodeKind(code)
        elif node in self._signals:
            kind = NodeKind.SIGNAL
        elif groups:
            kind = NodeKind.SIGNAL if any(group.phases for group in groups) else NodeKind.UNSIGNALISED
        else:
            kind = NodeKind.BEND if len(links) == 2 else NodeKind.EXTERNAL
        reserved = [phase for column in ("PED", "HOLD") for phase in _phases(lanes, "phase", column) if phase > 0]
        fault = self._sheet.vital_fault(node, "links", "lanes")
        return Node(node, kind, self._position_m(node), links, groups, frozenset(reserved), fault)

    def _position_m(self, node: int) -> tuple[float, float] | None:
        row = self._sheet.records("nodes", node)["node"]
        east, north = (row.number(axis, -1e10, 1e10) for axis in "XY")
        return None if east is None or north is None else (east * self._metres, north * self._metres)

    def _links(self, node: int) -> Iterator[Link]:
        records = self._sheet.records("links", node)
        origins = set()
        for heading in OPPOSITE:
            origin = records["upid"].whole(heading)
            if not origin:
                continue
            if origin == node or origin in origins:
                records["upid"].note_odd(heading, f"node {origin} is the node itself, or is given twice")
                continue
            origins.add(origin)
            lanes = records["lanes"].whole(heading, most=99)
            name = " ".join(records["name"].text(heading).split())
            distance_m, speed_kmh = self._travel(origin, node, records, heading, "time", closed=lanes == 0)
            yield Link(origin, node, heading, name, 1 if lanes is None else lanes, distance_m, speed_kmh)

    def _links_from_lanes(self, node: int, records: Records) -> Iterator[Link]:
        """[Lanes] repeats the length and speed of each approach, which serves where [Links] is missing."""
        for heading in OPPOSITE:
            columns = [heading + turn for turn in TURNS if records["upnode"].whole(heading + turn)]
            if columns:
                column = max(columns, key=lambda column: bool(records["distance"].text(column)))
                origin = records["upnode"].whole(column) or 0
                lanes = sum(records["lanes"].whole(column, most=99) or 0 for column in columns)
                distance_m, speed_kmh = self._travel(origin, node, records, column, "traveltime", closed=lanes == 0)
                yield Link(origin, node, heading, "", lanes, distance_m, speed_kmh)

    def _travel(
        self, origin: int, node: int, records: Records, column: str, time_record: str, *, closed: bool
    ) -> tuple[float, float]:
        """Distance and speed. A Time without a star is only ever derived from them, and by Vistro wrongly."""
        distance_m = (records["distance"].number(column) or 0.0) * self._metres
        speed_kmh = (records["speed"].number(column, most=200) or 0.0) * self._kmh
        if closed:
            return distance_m, speed_kmh
        label = f"{origin} to {node}"
        if not distance_m and (start := self._position_m(origin)) and (end := self._position_m(node)):
            distance_m = math.dist(start, end)
            self._remarks["Links with no Distance are measured in a straight line"].append(label)
        time = records[time_record]
        if time.text(column).startswith("*") and (time_s := time.number(column)) and distance_m:
            implied_kmh = distance_m / time_s * 3.6
            if speed_kmh and not _BELIEVABLE[0] <= implied_kmh / speed_kmh <= _BELIEVABLE[1]:
                remark = "Overridden travel times that are far from Distance over Speed are ignored"
                self._remarks[remark].append(f"{label} ({time_s:g} s, not {distance_m / speed_kmh * 3.6:.1f} s)")
            elif not speed_kmh or abs(time_s - distance_m / speed_kmh * 3.6) > 0.1:
                remark = "Overridden travel times are used in place of Distance over Speed"
                self._remarks[remark].append(f"{label} ({time_s:g} s)")
                speed_kmh = implied_kmh
        if not (distance_m and speed_kmh):
            self._remarks["No band is carried over links that lack a Distance or a Speed"].append(label)
        return distance_m, speed_kmh

    def _lane_groups(self, records: Records, links: tuple[Link, ...]) -> Iterator[LaneGroup]:
        if not records:
            return
        for link in links:
            columns = {turn: link.heading + turn for turn in TURNS}
            signed = any(records["signcontrol"].whole(column) for column in columns.values())
            for turn, column in columns.items():
                if not any(records[record].text(column) for record in ("destnode", "lanes", "volume")):
                    continue
                protected, permitted = _phases(records, "phase", column), _phases(records, "permphase", column)
                storage = records["storage"].number(column)
                yield LaneGroup(
                    heading=link.heading,
                    turn=turn,
                    origin=link.origin,
                    destination=records["destnode"].whole(column) or _straight_on(link, turn, links),
                    lanes=records["lanes"].whole(column, most=99) or 0,
                    shared=records["shared"].whole(column, most=3) or 0,
                    storage_m=storage * self._metres if storage else None,
                    volume_vph=records["volume"].number(column) or 0.0,
                    peak_hour_factor=_as_factor(records["phf"].number(column)),
                    growth_percent=self._growth_percent(link.node, records["growth"].number(column)),
                    heavy_percent=records["heavyvehicles"].number(column),
                    saturation_vph=records["satflow"].number(column),
                    permitted_saturation_vph=records["satflowperm"].number(column),
                    allowed_on_red=bool(records["allowrtor"].flag(column)),
                    protected=tuple(phase for phase in protected if phase > 0),
                    permitted=tuple(phase for phase in permitted if phase > 0),
                    free=_FREE in protected + permitted,
                    signed=signed,
                    storage_lanes=records["stlanes"].whole(column, most=99),
                    group_flow_vph=records["lanegroupflow"].number(column),
                    detector_phases=_detector_phases(records, column),
                    loops=self._loops(records, column),
                    keeps_left=self._keeps_left,
                )

    def _growth_percent(self, node: int, growth: float | None) -> float | None:
        """Synchro shows growth as a factor and writes it as a percentage, so an edited file may hold either."""
        if growth is None or growth >= _LEAST_GROWTH_PERCENT:
            return growth
        if growth == 0:
            remark, growth = "Growth is 0, which is read as no growth, at these nodes", 100
        elif growth <= _MOST_GROWTH_FACTOR:
            remark, growth = (
                "Growth should be a percentage. It is read as a factor (1.00 as 100%) at these nodes",
                100 * growth,
            )
        else:
            remark = "Growth is a percentage, and 100 means none. It cuts volumes by more than half at these nodes"
        if str(node) not in self._remarks[remark]:
            self._remarks[remark].append(str(node))
        return growth

    def _loops(self, records: Records, column: str) -> tuple[Loop, ...] | None:
        """What lies beyond the stop line is left off."""
        count = records["numdetects"].whole(column, most=_MOST_LOOPS)
        if count is None:
            return None
        loops = []
        for number in range(1, count + 1):
            near = records[f"detectpos{number}"].number(column, -1000, 5000) or 0.0
            size = records[f"detectsize{number}"].number(column, most=5000)
            if size is None:
                return None
            if (far := near + size) > 0:
                loops.append(Loop(max(near, 0) * self._metres, (far - max(near, 0)) * self._metres))
        return tuple(loops)


def _as_factor(value: float | None) -> float | None:
    return value / 100 if value and value > _MOST_GROWTH_FACTOR else value


def _phases(records: Records, kind: str, column: str) -> list[int]:
    numbers = (records[f"{kind}{slot}"].whole(column, _FREE, 255) for slot in range(1, 5))
    return list(dict.fromkeys(number for number in numbers if number))


def _detector_phases(records: Records, column: str) -> tuple[int, ...] | None:
    """A 0 says that the detectors call nothing. A blank says nothing."""
    phases = tuple(phase for phase in _phases(records, "detectphase", column) if phase > 0)
    return phases if phases or records["detectphase1"].whole(column, _FREE, 255) is not None else None


def _straight_on(link: Link, turn: str, links: tuple[Link, ...]) -> int | None:
    """Where a through movement goes when Dest Node does not say: out by the approach that faces it."""
    facing = (other.origin for other in links if other.heading == OPPOSITE[link.heading])
    return next(facing, None) if turn == "T" else None
