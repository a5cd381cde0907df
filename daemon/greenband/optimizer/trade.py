"""How much band may be given for less delay."""

import math
from typing import NamedTuple

from greenband.timing.bands import Timing, measure
from greenband.timing.merit import KEPT_S, Merit
from greenband.timing.problem import Problem

LOST_DIRECTION_SHARE = 0.05  # of the group's delay: what giving up a direction of a street with a ratio must save


class Floor(NamedTuple):
    """The least that a plan must keep, in the terms of `Merit`."""

    minimums_s: float
    value_s: float
    score_s: float

    @classmethod
    def under(cls, best: Merit, field: Merit, share: float) -> "Floor":
        """A share of the best plan's score may go, but the score never falls below the field's for it."""
        given_s = share * best.score_s
        return cls(
            best.minimums_s,
            best.value_s - given_s,
            max(best.score_s - given_s, min(field.score_s + 0.01, best.score_s)),
        )

    def holds(self, merit: Merit) -> bool:
        return all(have >= least for have, least in zip(merit, self, strict=False))


def keeping_directions(problem: Problem, widest: Timing) -> Problem:
    """The problem with a small minimum on each band that a street with a target ratio has in the best band plan."""
    measured, arterials = measure(problem, widest), []
    for arterial in problem.arterials:
        directions: dict[str, object] = {}
        for route in arterial.routes() if arterial.target_ratio else ():
            kept_s = min(KEPT_S, math.floor(10 * measured[route.key].clear.width_s) / 10)
            least_s = max(route.direction.min_band_s, kept_s)
            directions[route.heading] = route.direction.model_copy(update={"min_band_s": least_s})
        arterials.append(arterial.model_copy(update=directions))
    return problem.model_copy(update={"arterials": tuple(arterials)})
