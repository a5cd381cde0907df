"""A group's sections as arterials, with each direction weighted by its traffic."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean, mode

from greenband.synchro.converting.streets import Leg, StopLine, Street
from greenband.synchro.network import Approaches
from greenband.timing.problem import Arterial, Direction, RouteKey

_LEAST_WEIGHT = 0.05
_MOST_RATIO = 3.0
_MAX_STREET_NAME = 150


def arterials_of(sections: Sequence[Street]) -> tuple[tuple[Arterial, ...], list[str]]:
    """The arterials, and the ids of those with a direction that has no volumes."""
    routes = [route for section in sections for route in _routes(section)]
    counted = [stop.lanes for route in routes for stop in _stop_lines(route) if stop.lanes.volume_vph]
    lane_vph = fmean(lanes.volume_vph / max(lanes.lanes, 1) for lanes in counted) if counted else 1.0

    def traffic_vph(route: Sequence[Leg]) -> float:
        return _volume_vph(route) or lane_vph * fmean(max(stop.lanes.lanes, 1) for stop in _stop_lines(route))

    mean_vph = fmean(map(traffic_vph, routes))
    arterials, uncounted = [], []
    seen: Counter[str] = Counter()
    for section in sections:
        both = _routes(section)
        volumes_vph = [_volume_vph(route) for route in both]
        directions = [_direction(route, traffic_vph(route) / mean_vph) for route in both]
        signals = tuple(controller.signal.id for controller in section.controllers)
        label = f"{section.name[:_MAX_STREET_NAME] or 'Street'} {signals[0]}-{signals[-1]}"
        seen[label] += 1
        arterial = Arterial(
            id=label if seen[label] == 1 else f"{label} ({seen[label]})",
            signals=signals,
            outbound=directions[0],
            inbound=directions[1] if section.against else None,
            target_ratio=_ratio(*volumes_vph) if section.against else None,
        )
        arterials.append(arterial)
        if not all(volumes_vph):
            uncounted.append(arterial.id)
    return tuple(arterials), uncounted


def approaches_of(sections: Sequence[Street], arterials: Sequence[Arterial]) -> dict[RouteKey, Approaches]:
    """For each direction of the arterials that were made from these sections."""
    found = {}
    for section, arterial in zip(sections, arterials, strict=True):
        for legs, route in zip(_routes(section), arterial.routes(), strict=True):
            bound = mode(leg.end.lanes.heading for leg in legs)
            found[route.key] = Approaches(bound, tuple(stop.lefts for stop in _stop_lines(legs)))
    return found


def _routes(section: Street) -> list[Sequence[Leg]]:
    return [legs for legs in (section.outbound, section.against[::-1]) if legs]


def _stop_lines(route: Sequence[Leg]) -> list[StopLine]:
    return [route[0].start, *(leg.end for leg in route)]


def _volume_vph(route: Sequence[Leg]) -> float:
    """The mean over the stop lines that were counted; 0 if none was."""
    volumes_vph = [stop.lanes.volume_vph for stop in _stop_lines(route) if stop.lanes.volume_vph]
    return fmean(volumes_vph) if volumes_vph else 0.0


def _ratio(outbound_vph: float, inbound_vph: float) -> float:
    if not (outbound_vph and inbound_vph):
        return 1.0
    return round(min(max(inbound_vph / outbound_vph, 1 / _MOST_RATIO), _MOST_RATIO), 3)


def _direction(route: Sequence[Leg], weight: float) -> Direction:
    return Direction(
        phases=tuple(stop.phases for stop in _stop_lines(route)),
        distances_m=tuple(round(leg.distance_m, 1) for leg in route),
        speeds_kmh=tuple(round(leg.speed_kmh, 2) for leg in route),
        weight=round(max(weight, _LEAST_WEIGHT), 2),
    )
