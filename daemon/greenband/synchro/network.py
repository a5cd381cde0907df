"""What a UTDF file says, typed and in metres, km/h and seconds. Nodes and controllers go by their INTID."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

LinkKey = tuple[int, int]
"""The node a link leaves and the node it reaches."""

OPPOSITE = {"NB": "SB", "SB": "NB", "EB": "WB", "WB": "EB", "NE": "SW", "SW": "NE", "NW": "SE", "SE": "NW"}
TURNS = ("U", "L2", "L", "T", "R", "R2")
_TURNS_KEEPING_LEFT = ("U", "R2", "R", "T", "L", "L2")


class NodeKind(IntEnum):
    SIGNAL = 0
    EXTERNAL = 1
    BEND = 2
    UNSIGNALISED = 3
    ROUNDABOUT = 4


class Control(IntEnum):
    PRETIMED = 0
    ACTUATED = 1
    SEMI_ACTUATED = 2
    COORDINATED = 3


@dataclass(frozen=True, slots=True)
class Link:
    """One direction of a road between two nodes."""

    origin: int
    node: int
    heading: str  # as it reaches `node`: NB, SW...
    name: str
    lanes: int  # 0 against a one-way street
    distance_m: float  # 0 if the file does not say
    speed_kmh: float  # likewise; follows from the travel time where the user has overridden that

    @property
    def key(self) -> LinkKey:
        return self.origin, self.node


class Loop(NamedTuple):
    """One detector in a lane."""

    setback_m: float  # from the stop line to its near edge
    length_m: float


@dataclass(frozen=True, slots=True)
class LaneGroup:
    """One turn from one approach. With no lanes of its own it may share a neighbour's."""

    heading: str
    turn: str
    origin: int
    destination: int | None
    lanes: int
    shared: int  # which neighbours use its lanes: 0 none, 1 left, 2 right, 3 both
    storage_m: float | None
    volume_vph: float
    peak_hour_factor: float | None
    growth_percent: float | None
    heavy_percent: float | None
    saturation_vph: float | None  # of all its lanes, when protected
    permitted_saturation_vph: float | None
    allowed_on_red: bool  # as the file says, which it does of every turn
    protected: tuple[int, ...]
    permitted: tuple[int, ...]
    free: bool  # never stopped by the signal
    signed: bool  # its approach has a stop or yield sign
    storage_lanes: int | None = None  # how many of its lanes are only as long as the storage
    group_flow_vph: float | None = None  # in its own lanes, whoever uses them, at the rate of `flow_vph`
    detector_phases: tuple[int, ...] | None = None  # None if the file does not say
    loops: tuple[Loop, ...] | None = None  # likewise
    keeps_left: bool = False

    @property
    def grown_vph(self) -> float:
        return self.volume_vph * (self.growth_percent or 100) / 100

    @property
    def flow_vph(self) -> float:
        """The volume as Synchro adjusts it, for growth and for the peak quarter of an hour."""
        return self.grown_vph / (self.peak_hour_factor or 1)

    @property
    def phases(self) -> tuple[int, ...]:
        return tuple(sorted({*self.protected, *self.permitted}))

    @property
    def in_use(self) -> bool:
        """Files list every turn that the geometry allows, with nothing filled in for those nobody makes."""
        return bool(self.lanes or self.volume_vph or self.protected or self.permitted or self.free)

    @property
    def is_through(self) -> bool:
        return self.turn == "T"

    @property
    def place(self) -> int:
        """Among the turns of its approach, from the centre line out to the kerb."""
        return (_TURNS_KEEPING_LEFT if self.keeps_left else TURNS).index(self.turn)

    @property
    def crosses(self) -> bool:
        """Whether it crosses oncoming traffic, as a U-turn does, and a left where traffic keeps right."""
        return self.place < TURNS.index("T")

    @property
    def turns_on_red(self) -> bool:
        return self.allowed_on_red and not (self.crosses or self.is_through)

    def lends(self, towards_centre: bool) -> bool:
        """Whether its neighbour on that side may use its lanes."""
        return bool(self.shared & (1 if towards_centre != self.keeps_left else 2))


@dataclass(frozen=True, slots=True)
class Node:
    id: int
    kind: NodeKind
    position_m: tuple[float, float] | None  # east, north
    approaches: tuple[Link, ...]
    lane_groups: tuple[LaneGroup, ...]
    reserved_phases: frozenset[int]  # the PED and HOLD columns: for walkers, trains or buses
    fault: str | None = None  # an odd value that leaves its movements in doubt

    def groups_from(self, origin: int) -> list[LaneGroup]:
        return [group for group in self.lane_groups if group.origin == origin]


class Approaches(NamedTuple):
    """What the file knows about one direction of an arterial, and a problem does not."""

    bound: str  # NB, SW...: the heading of most of its approaches
    lefts: tuple[tuple[int, ...], ...]  # the protected left phases at each stop line, in driving order


class PhaseRow(NamedTuple):
    """One phase in use. Its times are on the system clock, with the offset already in them."""

    place: tuple[int, int, int] | None  # barrier, ring, position
    start_s: float
    yield_s: float | None
    end_s: float | None
    yellow_s: float | None
    red_s: float | None
    min_green_s: float | None
    min_split_s: float | None
    extension_s: float | None = None
    recall: int | None = None
    dual_entry: bool = False
    inhibits_max: bool | None = None
    walk_s: float | None = None
    dont_walk_s: float | None = None
    pedestrian_calls_ph: float = 0.0
    max_green_s: float | None = None
    mean_green_s: float | None = None  # Synchro's own estimate


@dataclass(frozen=True, slots=True)
class Plan:
    """The timing of one controller."""

    id: int
    nodes: tuple[int, ...]
    control: Control | None
    cycle_s: float | None
    offset_s: float | None
    referenced_to: int | None
    reference_phases: tuple[int, ...]
    locked: bool
    master: bool
    phases: Mapping[int, PhaseRow]
    fault: str | None = None  # an odd value that leaves its timing in doubt


@dataclass(frozen=True)
class Network:
    nodes: Mapping[int, Node]
    links: Mapping[LinkKey, Link]
    plans: Mapping[int, Plan]
    metric: bool  # the file's own units
    notes: tuple[str, ...]
    keeps_left: bool = False

    def is_open(self, origin: int, node: int | None) -> bool:
        """Whether traffic may drive from one node to its neighbour."""
        link = None if node is None else self.links.get((origin, node))
        return link is not None and link.lanes > 0
