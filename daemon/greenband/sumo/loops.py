"""The file's detectors as SUMO's induction loops, and the phases that each one is wired to."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from greenband.sumo.install import add
from greenband.sumo.lanes import Carriageway
from greenband.sumo.layout import Road
from greenband.sumo.programs import Program
from greenband.synchro.converting.actuation import detection_of
from greenband.synchro.network import Loop, Network

_STOP_LINE_M = 1.5  # SUMO's drivers stop 1 m short of the line, so a loop that starts further back may miss them
_SHORTEST_M = 2.0


class Placed(NamedTuple):
    """A loop in one of SUMO's lanes."""

    lane: str
    start_m: float
    length_m: float

    @property
    def id(self) -> str:
        return f"{self.lane}@{self.start_m:.1f}+{self.length_m:.1f}"


class Channel(NamedTuple):
    """The loops that are wired together to call and extend one phase."""

    loops: tuple[Placed, ...]
    locking: bool  # a waiting vehicle may stand clear of them all, so the controller must remember its call


def channels_of(
    network: Network, program: Program, carriageways: Mapping[Road, Carriageway], lengths_m: Mapping[str, float]
) -> dict[int, Channel]:
    """By phase. A coordinated phase ignores its detectors, so it is given none."""
    signal = program.signal
    detection = detection_of(network, network.plans[int(signal.id)], signal)
    placed: defaultdict[int, set[Placed]] = defaultdict(set)
    locking = set()
    for movement, _, _ in program.heads:
        phases, loops = detection.get(movement.key, ((), ()))
        way = carriageways[movement.road]
        for phase in set(phases) - set(signal.coordinated_phases):
            placed[phase].update(placed_in(way, way.used[movement], loops, lengths_m))
            if min(loop.setback_m for loop in loops) > _STOP_LINE_M:
                locking.add(phase)
    return {phase: Channel(tuple(sorted(loops)), phase in locking) for phase, loops in sorted(placed.items())}


def placed_in(
    way: Carriageway, lanes: Sequence[int], loops: Sequence[Loop], lengths_m: Mapping[str, float]
) -> Iterator[Placed]:
    """A loop that spans two of SUMO's edges becomes two. What lies behind the start of its lane is left off."""
    for setback_m, length_m in loops:
        near_m, far_m = setback_m, setback_m + max(length_m, _SHORTEST_M)
        for stretch in reversed(way.stretches):
            edge_m = lengths_m[stretch.id]
            start_m, end_m = max(edge_m - far_m, 0.0), min(edge_m - near_m, edge_m - 0.1)
            for lane in (lane for lane in lanes if lane in stretch.lanes and end_m - start_m > 0.1):
                yield Placed(f"{stretch.id}_{stretch.lanes.index(lane)}", start_m, end_m - start_m)
            near_m, far_m = near_m - edge_m, far_m - edge_m


def loops_file(channels: Sequence[Channel]) -> Element:
    root = Element("additional")
    for loop in {loop.id: loop for channel in channels for loop in channel.loops}.values():
        add(root, "inductionLoop", id=loop.id, lane=loop.lane, pos=loop.start_m, length=loop.length_m, file="NUL")
    return root
