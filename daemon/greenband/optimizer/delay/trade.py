"""What a plan pays for less delay: how much band it may give, and what each change must save."""

from collections.abc import Mapping
from typing import NamedTuple

from greenband.timing.bands import Measurement, Timing, measure
from greenband.timing.merit import KEPT_S, Merit
from greenband.timing.plan import Forecast
from greenband.timing.problem import Problem, RouteKey
from greenband.timing.rings import reversed_pairs

BAND_WORTH = 0.15  # bands wider by 1% of the cycle in every direction are worth this many percent of the delay
DIRECTION_WORTH = 0.03  # of an average street's delay: what giving up one of its directions must save
LEAST_SWAP_VEH_H = 0.3  # in each hour: what moving a left between lead and lag must save
LEAST_MOVE_VEH_H = 0.05  # likewise, for changing a signal at all
CLEAR_GAIN_PERCENT = 3.0  # what a new cycle must save over the present one. A forecast is often out by two points


class Floor(NamedTuple):
    """The least that a plan must keep, in the terms of `Merit`."""

    minimums_s: float
    value_s: float = -1e9
    score_s: float = 0.0

    @classmethod
    def under(cls, best: Merit, field: Merit, share: float | None) -> "Floor":
        """With a share, that much of the best plan's score may go, but the score never falls below the field's."""
        if share is None:
            return cls(best.minimums_s)
        given_s = share * best.score_s
        return cls(
            best.minimums_s,
            best.value_s - given_s,
            max(best.score_s - given_s, min(field.score_s + 0.01, best.score_s)),
        )

    def scaled(self, factor: float) -> "Floor":
        """For a cycle that is longer by this factor."""
        return Floor(self.minimums_s, self.value_s * factor, self.score_s * factor)

    def holds(self, merit: Merit) -> bool:
        return all(have >= least for have, least in zip(merit, self, strict=False))


class Prices(NamedTuple):
    """What bands and swaps count for, in vehicle-hours an hour. Drivers notice a band, and it rests on no count."""

    value: float  # a second of `Merit.value_s`
    direction: float  # on a street with a target ratio
    swap: float  # of one pair of phases

    @classmethod
    def of(cls, problem: Problem, field: Forecast) -> "Prices":
        weights = sum(route.direction.weight for route in problem.routes())
        return cls(
            BAND_WORTH * field.changeable_veh_h / (problem.cycle_s * weights) if weights else 0.0,
            DIRECTION_WORTH * field.changeable_veh_h / max(len(problem.arterials), 1),
            LEAST_SWAP_VEH_H,
        )

    def cost_veh_h(self, problem: Problem, timing: Timing, merit: Merit, delay_veh_h: float) -> float:
        """What the search makes least."""
        swaps = sum(len(reversed_pairs(each.rings, timing.settings[each.id].rings)) for each in problem.signals)
        return delay_veh_h + self.band_cost_veh_h(problem, timing, merit) + self.swap * swaps

    def band_cost_veh_h(self, problem: Problem, timing: Timing, merit: Merit) -> float:
        lost = sum(thinness(problem, measure(problem, timing)).values())
        return self.direction * lost - self.value * merit.value_s


def thinness(problem: Problem, measured: Mapping[RouteKey, Measurement]) -> dict[RouteKey, float]:
    """How far each direction of the streets with a target ratio is from having a band: 0 if it has, up to 1."""
    routes = (route for arterial in problem.arterials if arterial.target_ratio for route in arterial.routes())
    return {route.key: max(1 - measured[route.key].clear.width_s / KEPT_S, 0) for route in routes}
