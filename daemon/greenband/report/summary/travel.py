"""How long it takes to drive along a street."""

from collections import defaultdict
from collections.abc import Sequence

from greenband.timing.approaches import Approach, Turn
from greenband.timing.problem import Route


class Throughs:
    """Finds the counted movement that carries a route through each of its stop lines."""

    def __init__(self, approaches: Sequence[Approach]) -> None:
        self._feeders = {turn.to: approach.signal for approach in approaches for turn in approach.turns}
        self._at: defaultdict[str, list[Approach]] = defaultdict(list)
        for approach in approaches:
            self._at[approach.signal].append(approach)

    def along(self, route: Route) -> list[tuple[str, str] | None]:
        """An approach and a turn for each stop line after the first, or None where none was counted."""
        found: list[tuple[str, str] | None] = []
        onward = None
        for index in range(len(route.signals) - 1, 0, -1):
            found.append(key := self._through(route, index, onward))
            onward = key[0] if key else None
        return found[::-1]

    def _through(self, route: Route, index: int, onward: str | None) -> tuple[str, str] | None:
        phases, link_m = set(route.direction.phases[index]), route.direction.distances_m[index - 1]

        def served(turn: Turn) -> bool:
            return not phases.isdisjoint((*turn.phases, *turn.permitted_phases))

        near = [approach for approach in self._at[route.signals[index]] if any(map(served, approach.turns))]
        fed = [approach for approach in near if self._feeders.get(approach.id) == route.signals[index - 1]]
        unfed = [approach for approach in near if approach.id not in self._feeders]
        if not fed and len(unfed) != 1:
            return None
        approach = min(fed or unfed, key=lambda each: abs(each.distance_m - link_m))
        turn = max(
            filter(served, approach.turns),
            key=lambda each: (onward is not None and each.to == onward, each.id == "T", each.volume_vph),
        )
        return (approach.id, turn.id) if turn.volume_vph else None
