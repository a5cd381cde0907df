"""Matching streets to approaches.

A link between two signals is described twice: by a street, for the bands, and by an approach, for the delay model.
Neither names the other, so they are matched by their signals, by which approach feeds which, and by their phases.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import pairwise

from greenband.timing.approaches import Approach, Turn
from greenband.timing.problem import Arterial, Route, RouteKey

RouteApproaches = tuple[Approach | None, ...]
"""For each stop line in driving order, the approach that the street arrives on. None if it is missing or in doubt."""

_UNLIKE_SHARE, _UNLIKE_M = 0.1, 20


def route_approaches(arterials: Sequence[Arterial], approaches: Sequence[Approach]) -> dict[RouteKey, RouteApproaches]:
    """The approaches along each direction of each street. Link k of a route ends at its approach k + 1."""
    matcher = _Matcher(approaches)
    return {route.key: matcher.along(route) for arterial in arterials for route in arterial.routes()}


def with_link_speeds(
    arterials: Sequence[Arterial], approaches: Sequence[Approach], speeds_kmh: Mapping[str, float]
) -> tuple[Arterial, ...]:
    """The streets with these speeds, given by approach id, on the links that end at those approaches."""
    if not speeds_kmh:
        return tuple(arterials)
    found = route_approaches(arterials, approaches)
    return tuple(_with_speeds(arterial, found, speeds_kmh) for arterial in arterials)


def _with_speeds(
    arterial: Arterial, found: Mapping[RouteKey, RouteApproaches], speeds_kmh: Mapping[str, float]
) -> Arterial:
    update: dict[str, object] = {}
    for route in arterial.routes():
        links = zip(found[route.key][1:], route.direction.speeds_kmh, strict=True)
        new_kmh = tuple(speeds_kmh.get(approach.id, old_kmh) if approach else old_kmh for approach, old_kmh in links)
        update[route.heading] = route.direction.model_copy(update={"speeds_kmh": new_kmh})
        if min(new_kmh) <= arterial.speed_tolerance_kmh:  # a band could then stand still, which no file may allow
            update["speed_tolerance_kmh"] = 0.0
    return arterial.model_copy(update=update)


def feeding_signals(approaches: Sequence[Approach]) -> dict[str, str]:
    """By approach id, the signal that sends it traffic."""
    return {turn.to: approach.signal for approach in approaches for turn in approach.turns if turn.to}


def missing_links(
    arterials: Sequence[Arterial], approaches: Sequence[Approach], wanted: Collection[str]
) -> dict[tuple[str, str], str]:
    """For those of the wanted approaches that nothing feeds, the through turn behind each along its street.

    The keys are that turn's approach and id, and the values are what its `to` should be.
    """
    unfed = set(wanted) - feeding_signals(approaches).keys()
    links: dict[tuple[str, str], str] = {}
    for along in route_approaches(arterials, approaches).values() if unfed else ():
        for behind, ahead in pairwise(along):
            if behind and ahead and ahead.id in unfed and not through_turn(behind).to:
                links[behind.id, through_turn(behind).id] = ahead.id
                unfed.remove(ahead.id)
    return links


def through_turn(approach: Approach) -> Turn:
    """The turn called "T", or else the busiest."""
    return max(approach.turns, key=lambda turn: (turn.id == "T", turn.volume_vph))


def runs_on(turn: Turn, phases: Sequence[int]) -> bool:
    """Whether the turn may go in any of these phases."""
    own = {*turn.phases, *turn.permitted_phases}
    return not own or not own.isdisjoint(phases)


def unlike_lengths(one_m: float, other_m: float) -> bool:
    """Whether two lengths are too far apart to be measurements of one link."""
    return abs(one_m - other_m) > max(_UNLIKE_M, _UNLIKE_SHARE * min(one_m, other_m))


class _Matcher:
    def __init__(self, approaches: Sequence[Approach]) -> None:
        self._feeders = feeding_signals(approaches)
        self._signals = {approach.id: approach.signal for approach in approaches}
        self._at_signal: defaultdict[str, list[Approach]] = defaultdict(list)
        for approach in approaches:
            self._at_signal[approach.signal].append(approach)

    def along(self, route: Route) -> RouteApproaches:
        """Links decide before phases do, so that a street with a wrong phase still finds its approach.

        A controller with two stop lines feeds itself in both directions. Only one of the two continues the chain.
        """
        stops = range(len(route.signals))
        choices = [self._candidates(route, stop) for stop in stops]
        for stop in stops[1:]:
            reached = {turn.to for approach in choices[stop - 1] for turn in approach.turns}
            choices[stop] = [each for each in choices[stop] if each.id in reached] or choices[stop]
        found: list[Approach | None] = []
        for stop in reversed(stops):
            found.append(self._choose(route, stop, choices[stop], onward=found[-1] if found else None))
        return tuple(reversed(found))

    def _candidates(self, route: Route, stop: int) -> list[Approach]:
        here = self._at_signal[route.signals[stop]]
        if stop == 0:
            return here
        previous = route.signals[stop - 1]
        fed = [each for each in here if self._feeders.get(each.id) == previous]
        return fed or [each for each in here if each.id not in self._feeders and not self._leads_to(each, previous)]

    def _leads_to(self, approach: Approach, signal_id: str) -> bool:
        return self._signals.get(through_turn(approach).to or "") == signal_id

    def _choose(self, route: Route, stop: int, choices: list[Approach], onward: Approach | None) -> Approach | None:
        """`onward` is the approach at the next stop line."""

        def street_turn(approach: Approach) -> Turn:
            return next((turn for turn in approach.turns if onward and turn.to == onward.id), through_turn(approach))

        def feeds_onward(approach: Approach) -> bool:
            return onward is not None and street_turn(approach).to == onward.id

        def is_fed(approach: Approach) -> bool:
            return stop > 0 and approach.id in self._feeders

        def has_phase(approach: Approach) -> bool:
            turn = street_turn(approach)
            return not {*turn.phases, *turn.permitted_phases}.isdisjoint(route.direction.phases[stop])

        def goes_straight(approach: Approach) -> bool:
            return street_turn(approach).id == "T"

        def has_length(approach: Approach) -> bool:
            return stop > 0 and not unlike_lengths(approach.distance_m, route.direction.distances_m[stop - 1])

        def could_be(approach: Approach) -> bool:
            comes_the_other_way = stop == 0 and self._feeders.get(approach.id) == route.signals[1] != approach.signal
            linked = is_fed(approach) or (feeds_onward(approach) and goes_straight(approach))
            return not comes_the_other_way and (linked or has_phase(approach))

        return _only(list(filter(could_be, choices)), feeds_onward, has_phase, goes_straight, has_length)


def _only(choices: list[Approach], *preferences: Callable[[Approach], bool]) -> Approach | None:
    """The one that is left when each preference in turn has narrowed the choice, as far as it can."""
    for preferred in preferences:
        choices = list(filter(preferred, choices)) or choices
    return choices[0] if len(choices) == 1 else None
