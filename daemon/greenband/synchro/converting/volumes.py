"""A group's traffic: each approach's turns, and the approach that each turn feeds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from greenband.synchro.converting.actuation import Detection, detection_of
from greenband.synchro.converting.controllers import Controller
from greenband.synchro.converting.sharing import sharing_of
from greenband.synchro.converting.streets import Tracer
from greenband.synchro.network import LaneGroup, Link, LinkKey, Network
from greenband.timing.approaches import LANE_VPH, Approach, Turn
from greenband.timing.problem import travel_s

_LONGEST_M = 5000  # no platoon lasts further
_SHORTEST_M = 0.1
_MOST_VPH = 50_000
_MOST_LOAD = 0.85  # of an approach that was not counted
_UNKNOWN_M, _UNKNOWN_KMH = 100.0, 50.0


def traffic_of(
    network: Network, tracer: Tracer, controllers: Sequence[Controller], at_node: Mapping[int, Controller]
) -> tuple[Approach, ...]:
    """Only approaches that carry traffic are kept, so a file with no volumes gives nothing."""
    nodes = [(each, node) for each in controllers for node in each.plan.nodes if at_node.get(node) is each]
    arriving = {
        link.key: (controller, link)
        for controller, node in nodes
        if node in network.nodes
        for link in network.nodes[node].approaches
    }
    lanes = {key: network.nodes[link.node].groups_from(link.origin) for key, (_, link) in arriving.items()}
    roads: dict[LinkKey, list[Link]] = {}  # by their first link
    for first in {network.links.get((node, group.destination or 0)) for (_, node), gs in lanes.items() for group in gs}:
        road = tracer.road(first) if first and first.lanes else None
        if road and road[-1].key in arriving and _is_usable(road):
            roads[road[0].key] = road
    counted = _carried_through(lanes, {first: road[-1].key for first, road in roads.items()}, at_node)
    roads = {first: road for first, road in sorted(roads.items()) if road[-1].key in counted}
    leading_to = {road[-1].key: road for road in roads.values()}

    detection = {
        key: found for each in controllers for key, found in detection_of(network, each.plan, each.signal).items()
    }

    approaches = []
    for key, groups in sorted(counted.items(), key=lambda item: item[0][::-1]):
        controller, link = arriving[key]
        road = leading_to.get(key, [link])
        distance_m, speed_kmh = _length_and_speed(road) if _is_usable(road) else (_UNKNOWN_M, _UNKNOWN_KMH)
        borrowing = any(each.volume_vph and (not each.lanes or sharing_of(each, groups)) for each in groups)
        kept = [group for group in groups if group.volume_vph or (group.lanes and borrowing)]
        turns = [
            _turn(group, controller, roads.get((link.node, group.destination or 0))).model_copy(
                update=_lane_keys(group, kept, distance_m)
                | _detector_keys(group, controller, detection.get((link.node, group.heading, group.turn)))
            )
            for group in kept
        ]
        approaches.append(
            Approach(
                id=_name(link), signal=controller.signal.id, distance_m=distance_m, speed_kmh=speed_kmh, turns=turns
            )
        )
    return tuple(approaches)


def _carried_through(
    lanes: Mapping[LinkKey, list[LaneGroup]], leads_to: Mapping[LinkKey, LinkKey], at_node: Mapping[int, Controller]
) -> dict[LinkKey, list[LaneGroup]]:
    """The counted approaches, and those with no count that traffic is sent to.

    These pass it straight on, up to the next count and short of overload: otherwise the street would seem to end.
    """
    counted = {key: groups for key, groups in lanes.items() if any(group.volume_vph for group in groups)}
    known, fresh = dict(counted), counted
    while fresh:
        sent_vph: defaultdict[LinkKey, float] = defaultdict(float)
        for (_, node), groups in fresh.items():
            for group in groups:
                if (key := leads_to.get((node, group.destination or 0))) and key not in known:
                    sent_vph[key] += group.volume_vph
        fresh = {}
        for key, volume_vph in sent_vph.items():
            if volume_vph and (through := next((g for g in lanes[key] if g.is_through and g.lanes), None)):
                onward = counted.get(leads_to.get((key[1], through.destination or 0), key), ())
                most_vph = sum(group.volume_vph for group in onward) or volume_vph
                fresh[key] = [
                    replace(through, volume_vph=min(volume_vph, most_vph, _room_vph(through, at_node[key[1]])))
                ]
        known |= fresh
    return known


def _room_vph(group: LaneGroup, controller: Controller) -> float:
    phases = [phase for number, phase in controller.signal.phases.items() if number in group.phases]
    green_s = sum(phase.split_s - phase.clearance_s for phase in phases) if phases else controller.cycle_s
    return _MOST_LOAD * (group.saturation_vph or LANE_VPH * group.lanes) * min(green_s / controller.cycle_s, 1)


def _name(link: Link) -> str:
    return f"{link.node} {link.heading}"


def _is_usable(road: Sequence[Link]) -> bool:
    sound = all(link.distance_m >= _SHORTEST_M and 5 <= link.speed_kmh <= 200 for link in road)
    return sound and sum(link.distance_m for link in road) <= _LONGEST_M


def _length_and_speed(road: Sequence[Link]) -> tuple[float, float]:
    distance_m = sum(link.distance_m for link in road)
    time_s = sum(travel_s(link.distance_m, link.speed_kmh) for link in road)
    return round(distance_m, 1), round(3.6 * distance_m / time_s, 2)


def _turn(group: LaneGroup, controller: Controller, road: Sequence[Link] | None) -> Turn:
    def flow(vph: float | None) -> float | None:
        return min(vph, _MOST_VPH) if vph and vph > 0 and group.lanes else None

    protected, permitted = (
        () if group.free else tuple(number for number in numbers if number in controller.signal.phases)
        for numbers in (group.protected, group.permitted)
    )
    return Turn(
        id=group.turn,
        volume_vph=min(max(round(group.grown_vph, 1), 0), _MOST_VPH),
        lanes=group.lanes,
        saturation_vph=flow(group.saturation_vph),
        phases=protected,
        permitted_phases=permitted,
        permitted_vph=flow(group.permitted_saturation_vph) if permitted else None,
        turns_on_red=group.turns_on_red,
        to=_name(road[-1]) if road else None,
    )


def _lane_keys(group: LaneGroup, approach: Sequence[LaneGroup], road_m: float) -> dict[str, object]:
    keys: dict[str, object] = {}
    sharing = sharing_of(group, approach)
    if sharing and (group.lanes or sharing.host != "T"):
        keys |= {"shares_with": sharing.host, "shared_share": sharing.share}
    all_in_bay = not group.is_through and 0 < group.lanes <= (group.storage_lanes or group.lanes)
    if all_in_bay and group.storage_m and _SHORTEST_M <= group.storage_m < road_m:
        keys["bay_m"] = round(group.storage_m, 1)
    return keys


def _detector_keys(group: LaneGroup, controller: Controller, detection: Detection | None) -> dict[str, object]:
    """Only what differs from the defaults."""
    if not (controller.signal.actuation and group.lanes):
        return {}
    if detection is None:
        return {"calls": ()}
    reach_m = max(loop.setback_m + loop.length_m for loop in detection.loops)
    usual = detection.phases == (group.protected or group.permitted)
    return {"calls": None if usual else detection.phases, "detector_m": max(round(reach_m, 1), _SHORTEST_M)}
