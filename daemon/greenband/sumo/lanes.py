"""The lanes of each road: which turn uses which, where pockets open, and how lanes join. Lane 0 is at the kerb."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import NamedTuple

from greenband.sumo.layout import Layout, Movement, Road

_TAPER_M = 7.5  # holds one more car than the storage does
_SHORTEST_M = 15.0  # of a stretch: pockets that open closer together than this open together
_CLEAR_M = 60.0  # a pocket that would open nearer than this to the middle of the last junction runs all the way


class Stretch(NamedTuple):
    """A part of a road with the same lanes all along: one SUMO edge."""

    id: str
    length_m: float
    lanes: tuple[int, ...]  # numbered as at the stop line; one that ends before it is negative


@dataclass(frozen=True)
class Carriageway:
    stretches: tuple[Stretch, ...]  # in driving order
    used: Mapping[Movement, Sequence[int]]  # the lanes of each movement at the stop line


class Connection(NamedTuple):
    edge: str
    lane: int
    onto_edge: str
    onto_lane: int


def carriageways_of(layout: Layout) -> dict[Road, Carriageway]:
    owned = {road: _own_lanes(road) for road in layout.roads}
    used = {road: _used_lanes(owned[road]) for road in layout.roads}
    carriageways = {}
    for road in layout.roads:
        fed = max((len(used[feeder.road][feeder]) for feeder in road.feeders), default=1)
        carriageways[road] = Carriageway(_stretches(road, _reaches_m(road, owned[road]), fed), used[road])
    return carriageways


def _own_lanes(road: Road) -> dict[Movement, range]:
    counts = [movement.group.lanes for movement in road.movements]
    if counts and not any(counts):
        counts[0] = 1
    starts = [sum(counts[:index]) for index in range(len(counts))]
    return {m: range(start, start + count) for m, start, count in zip(road.movements, starts, counts, strict=True)}


def _used_lanes(owned: Mapping[Movement, range]) -> dict[Movement, list[int]]:
    """A movement has its own lanes and those that a neighbour shares with it, or failing both the nearest."""
    owner = {lane: movement for movement, lanes in owned.items() for lane in lanes}
    used = {}
    for movement, own in owned.items():
        beside = {own.start - 1: True, own.stop: False}  # whether the movement is nearer the centre line than that lane
        beside = {lane: side for lane, side in beside.items() if lane in owner}
        shared = [lane for lane, side in beside.items() if owner[lane].group.lends(side)]
        if own and movement.group.is_through:
            shared = [lane for lane in shared if not _lends_to_another(owned, movement, owner[lane])]
        used[movement] = sorted([*own, *shared]) or [(min if movement.group.crosses else max)(beside)]
    return used


def _lends_to_another(owned: Mapping[Movement, range], movement: Movement, lender: Movement) -> bool:
    """Whether a turn with no lane of its own lies between the two, so that the lender shares with that one."""
    order = list(owned)
    return abs(order.index(movement) - order.index(lender)) > 1


def _reaches_m(road: Road, owned: Mapping[Movement, range]) -> list[float]:
    """How far back from the stop line each lane reaches. The outer lanes of a turn are its pockets."""
    reaches_m: list[float] = []
    for movement, lanes in owned.items():
        group = movement.group
        pockets = min(group.storage_lanes or len(lanes), len(lanes)) if group.storage_m and not group.is_through else 0
        pocket_m = max((group.storage_m or 0) + _TAPER_M, _SHORTEST_M)
        own_m = [pocket_m if pocket_m < road.length_m - _CLEAR_M else inf] * pockets + [inf] * (len(lanes) - pockets)
        reaches_m += own_m[::-1] if group.crosses else own_m
    longest_m = max(reaches_m, default=inf)
    reaches_m = [inf if reach_m == longest_m else reach_m for reach_m in reaches_m]
    for lane, reach_m in enumerate(reaches_m):  # no lane can open between two others
        reaches_m[lane] = max(reach_m, min(max(reaches_m[: lane + 1]), max(reaches_m[lane:])))
    return reaches_m


def _stretches(road: Road, reaches_m: Sequence[float], fed: int) -> tuple[Stretch, ...]:
    """A road starts with as many lanes as any movement brings to it. Those it has no use for end on the way."""
    if not reaches_m:
        return (Stretch(road.id, road.length_m, tuple(range(fed))),)
    marks_m = [road.length_m]
    for reach_m in sorted(set(reaches_m) - {inf}, reverse=True):
        if marks_m[-1] - reach_m >= _SHORTEST_M:
            marks_m.append(reach_m)
    parts = [
        (far_m - near_m, tuple(lane for lane, reach_m in enumerate(reaches_m) if reach_m > near_m))
        for far_m, near_m in pairwise([*marks_m, 0.0])
    ]
    length_m, lanes = parts[0]
    if fed > len(lanes):
        parts[:1] = [(length_m * 0.75, (*range(len(lanes) - fed, 0), *lanes)), (length_m * 0.25, lanes)]
    return tuple(Stretch(f"{road.id}.{index}", *part) for index, part in enumerate(parts))


def along(carriageway: Carriageway) -> Iterator[Connection]:
    """Every lane runs on, and a pocket is entered from the lane beside it."""
    for before, after in pairwise(carriageway.stretches):
        for index, lane in enumerate(after.lanes):
            nearest = min((each for each in before.lanes if each >= 0), key=lambda each: abs(each - lane))
            yield Connection(before.id, before.lanes.index(nearest), after.id, index)


def across(movement: Movement, carriageways: Mapping[Road, Carriageway]) -> Iterator[Connection]:
    """Lane to lane over a junction. Inside the group the outer lanes fan out, as drivers do for their next turn."""
    here, there = carriageways[movement.road], carriageways[movement.onto]
    lanes, first = here.used[movement], there.stretches[0]
    spare = len(first.lanes) - len(lanes)
    shift = spare if movement.group.crosses else 0
    if movement.group.is_through:
        onward = {lane for each, used in there.used.items() if each.group.is_through for lane in used}
        shift = min(next((index for index, lane in enumerate(first.lanes) if lane in onward), 0), spare)
    for target in range(len(first.lanes)) if there.used else range(shift, shift + len(lanes)):
        lane = lanes[min(max(target - shift, 0), len(lanes) - 1)]
        yield Connection(here.stretches[-1].id, lane, first.id, target)
