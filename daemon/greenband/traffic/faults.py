"""Traffic that is valid as a file, but would give a confident wrong plan.

None of it stops a file from opening. `check` fails on an error, and a plan carries errors and warnings as notes.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from greenband.timing.approaches import LANE_VPH, Approach, Turn
from greenband.timing.fields import Rings
from greenband.timing.links import feeding_signals, route_approaches, runs_on, unlike_lengths
from greenband.timing.notes import some_of
from greenband.timing.problem import Arterial, Route
from greenband.timing.rings import phases_of

_TURNING = ("U", "L", "L2", "R", "R2")  # any other id may be that of the through movement
_LONGEST_LINK_M = 5000  # no platoon lasts further
_UNBALANCED_FACTOR, _UNBALANCED_VPH = 3, 500  # driveways and counts from different days explain less than this


class TrafficFault(NamedTuple):
    text: str  # the cause, what it does to a plan, and the places that have it
    is_error: bool  # the traffic contradicts the streets; otherwise it is only unlikely


class _StopLine(NamedTuple):
    """One direction of a street at one signal."""

    route: Route
    number: int  # in driving order
    approach: Approach | None  # None if it is missing or in doubt
    counted: Sequence[Approach]  # those with traffic that could be the street's

    @property
    def signal(self) -> str:
        return self.route.signals[self.number]

    @property
    def phases(self) -> tuple[int, ...]:
        return self.route.direction.phases[self.number]

    @property
    def link_m(self) -> float:
        """The length of the link that ends here."""
        return self.route.direction.distances_m[self.number - 1]

    @property
    def place(self) -> str:
        return f'"{self.route.arterial}" {self.route.heading} at "{self.signal}"'


def traffic_faults(
    arterials: Sequence[Arterial], approaches: Sequence[Approach], rings: Mapping[str, Rings]
) -> list[TrafficFault]:
    """One for each kind of fault in one group, errors first. A group with no volumes has none."""
    if not any(approach.volume_vph for approach in approaches):
        return []
    streets = _stop_lines(arterials, approaches)
    errors = {
        "Traffic is not sent on to the next signal, so the plan takes no account of its platoons. "
        "Give the through turn its `to`": _unlinked(streets),
        "A street and its approach have different phases, so the bands and the delay are for different greens. "
        "Correct one of them": _contradicted(streets),
    }
    warnings = {
        "A street has no volumes at some stop lines, so the plan does not count the delay there": _uncounted(streets),
        "A street's traffic has no phases, so the plan takes it never to stop": _never_stopped(streets, rings),
        "A street and its approach give one link different lengths": _unlike_links(streets),
        "Volumes do not add up between neighbours, as when a direction is swapped": _unbalanced(approaches),
        "Volumes are more than the lanes could carry on constant green. They must be hourly": _impossible(approaches),
    }
    found = ((cause, list(dict.fromkeys(places))) for cause, places in (errors | warnings).items())
    return [TrafficFault(f"{cause}: {some_of(places)}.", cause in errors) for cause, places in found if places]


def unprotected_directions(arterials: Sequence[Arterial], approaches: Sequence[Approach]) -> list[TrafficFault]:
    """A warning of the two-way streets on which nothing keeps a plan from giving the whole band to one direction."""
    exposed = [f'"{each.id}"' for each in arterials if each.is_two_way and not each.shares_its_band]
    if not exposed or any(approach.volume_vph for approach in approaches):
        return []
    cause = "With no volumes, a plan may give one direction no band. Add `target_ratio = 1` to these streets"
    return [TrafficFault(f"{cause}, or run `greenband calibrate`: {some_of(exposed)}.", is_error=False)]


def _stop_lines(arterials: Sequence[Arterial], approaches: Sequence[Approach]) -> list[list[_StopLine]]:
    """For each direction of each street."""
    matched = route_approaches(arterials, approaches)
    taken = {approach.id for found in matched.values() for approach in found if approach}
    others = defaultdict(list)  # by signal
    for approach in (each for each in approaches if each.id not in taken):
        others[approach.signal].append(approach)

    def stop_line(route: Route, number: int) -> _StopLine:
        approach, phases = matched[route.key][number], route.direction.phases[number]
        on_phase = (each for each in others[route.signals[number]] if any(runs_on(t, phases) for t in each.turns))
        counted = [each for each in ([approach] if approach else on_phase) if each.volume_vph]
        return _StopLine(route, number, approach, counted)

    routes = (route for arterial in arterials for route in arterial.routes())
    return [[stop_line(route, number) for number in range(len(route.signals))] for route in routes]


def _through_turns(approach: Approach) -> list[Turn]:
    return [turn for turn in approach.turns if turn.id not in _TURNING and turn.volume_vph]


def _street_turns(street: Sequence[_StopLine]) -> Iterator[tuple[_StopLine, Approach, list[Turn]]]:
    """At each stop line whose approach is known, the turns that may carry the street on."""
    for stop, following in zip(street, [*street[1:], None], strict=True):
        if stop.approach:
            onward = {each.id for each in following.counted} if following else set()
            feeding = [turn for turn in stop.approach.turns if turn.to in onward]
            if turns := feeding or _through_turns(stop.approach):
                yield stop, stop.approach, turns


def _unlinked(streets: Sequence[Sequence[_StopLine]]) -> Iterator[str]:
    for stop, following in (link for street in streets for link in pairwise(street)):
        reached = {turn.to for approach in stop.counted for turn in approach.turns}
        is_linked = any(approach.id in reached for approach in following.counted)
        senders = [f'"{approach.id}"' for approach in stop.counted if _through_turns(approach)]
        if senders and following.counted and not is_linked and following.link_m <= _LONGEST_LINK_M:
            receivers = (f'"{approach.id}"' for approach in following.counted)
            yield f"{' or '.join(senders)} to {' or '.join(receivers)}"


def _contradicted(streets: Sequence[Sequence[_StopLine]]) -> Iterator[str]:
    for stop, approach, turns in (each for street in streets for each in _street_turns(street)):
        if not any(runs_on(turn, stop.phases) for turn in turns):
            own = _joined((*turns[0].phases, *turns[0].permitted_phases))
            yield f'{stop.place} has phase {_joined(stop.phases)} but "{approach.id}" has {own}'


def _joined(phases: Sequence[int]) -> str:
    return "+".join(map(str, phases))


def _uncounted(streets: Sequence[Sequence[_StopLine]]) -> Iterator[str]:
    return (stop.place for street in streets for stop in street if not stop.counted)


def _never_stopped(streets: Sequence[Sequence[_StopLine]], rings: Mapping[str, Rings]) -> Iterator[str]:
    """A street that really is never stopped has every phase of one of its signal's rings."""
    for stop, approach, turns in (each for street in streets for each in _street_turns(street)):
        always_green = any(set(phases_of((ring,))) <= set(stop.phases) for ring in rings[stop.signal] if any(ring))
        if not always_green and not any(turn.phases or turn.permitted_phases for turn in turns):
            yield f'"{approach.id}"'


def _unlike_links(streets: Sequence[Sequence[_StopLine]]) -> Iterator[str]:
    for stop in (stop for street in streets for stop in street[1:] if stop.link_m <= _LONGEST_LINK_M):
        if stop.approach and stop.counted and unlike_lengths(stop.approach.distance_m, stop.link_m):
            yield f'{stop.place} has {stop.link_m:.0f} m but "{stop.approach.id}" has {stop.approach.distance_m:.0f} m'


def _unbalanced(approaches: Sequence[Approach]) -> Iterator[str]:
    sent_vph: defaultdict[str | None, float] = defaultdict(float)
    for turn in (turn for approach in approaches for turn in approach.turns):
        sent_vph[turn.to] += turn.volume_vph
    feeders = feeding_signals(approaches)
    for approach in (each for each in approaches if each.id in feeders):
        least_vph, most_vph = sorted((sent_vph[approach.id], approach.volume_vph))
        if least_vph and most_vph > max(_UNBALANCED_FACTOR * least_vph, least_vph + _UNBALANCED_VPH):
            sent = f'"{feeders[approach.id]}" sends it {sent_vph[approach.id]:.0f}'
            yield f'"{approach.id}" has {approach.volume_vph:.0f} veh/h but {sent}'


def _impossible(approaches: Sequence[Approach]) -> Iterator[str]:
    for approach in approaches:
        most_vph = sum(turn.saturation_vph or LANE_VPH * turn.lanes for turn in approach.turns)
        if approach.volume_vph > max(most_vph, LANE_VPH):
            yield f'"{approach.id}" has {approach.volume_vph:.0f} veh/h'
