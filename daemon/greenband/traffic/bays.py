"""Turning bays that are too short.

A through queue that reaches past a bay keeps turning traffic out of it, which then misses a leading arrow. A full bay
spills into the through lane beside it. Either way the blocked vehicle waits for the other queue's green, and then for
its own.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from greenband.traffic import profiles
from greenband.traffic.profiles import Profile
from greenband.traffic.queues import Queue

_SPACING_M = 7.5  # of vehicles in a queue
_WAVE_S = 1.2  # for each vehicle in front to move off
_DODGING = 0.5  # of the drivers behind a spilling bay: those who get round it, where there is another lane
_LOGISTIC = 1.7  # makes the logistic curve nearly the normal one


class Bays:
    """For each row, the one queue that can block it, if there is any."""

    def __init__(self, queues: Sequence[Queue], first_rows: NDArray[np.int_], kinds: NDArray[np.int_]) -> None:
        rows = int(kinds.sum())
        self._to_blocker = np.zeros(rows, dtype=int)  # rows further on
        self._holds, self._lanes, self._exposed = np.zeros(rows), np.ones(rows), np.zeros(rows)
        throughs = {queue.approach: index for index, queue in enumerate(queues) if queue.owner.id == "T"}
        for index, bay in enumerate(queues):
            if (
                bay.owner.bay_m is None
                or bay.owner.shares_with
                or (beside := throughs.get(bay.approach)) in (None, index)
            ):
                continue
            assert beside is not None
            lanes = queues[beside].lanes
            pairs = [(index, beside, 1.0)]
            if not bay.on_red_vph and set(bay.phases) != set(queues[beside].phases):
                pairs.append((beside, index, 1.0 if lanes == 1 else (1 - _DODGING) / lanes))
            for blocked, blocker, exposed in pairs:
                own = first_rows[blocked] + np.arange(kinds[blocked])
                self._to_blocker[own] = first_rows[blocker] + np.minimum(own - own[0], kinds[blocker] - 1) - own
                self._holds[own] = bay.owner.bay_m / _SPACING_M + 1  # one more stands in the taper
                self._lanes[own], self._exposed[own] = queues[blocker].lanes, exposed

    def blocking_s(self, rows: NDArray[np.intp], capacity: Profile, waiting: Profile, step_s: float) -> Profile:
        """What blocking adds to the delay of a vehicle that arrives in each step. `rows` are those of whole signals."""
        added_s, steps = np.zeros(waiting.shape), waiting.shape[1]
        blockers = np.arange(len(rows)) + self._to_blocker[rows]
        longest = waiting.max(-1)[blockers] / self._lanes[rows]
        own = np.flatnonzero((self._exposed[rows] > 0) & (longest + 3 * np.sqrt(longest) > self._holds[rows]))
        blockers, rows = blockers[own], rows[own, None]

        a_lane = np.maximum(waiting[blockers], 1e-6) / self._lanes[rows]
        beyond = (a_lane - self._holds[rows]) / np.sqrt(a_lane / self._lanes[rows])
        chance = self._exposed[rows] / (1 + np.exp(np.minimum(-_LOGISTIC * beyond, 30)))

        to_own_green, to_its_green = (profiles.steps_until(capacity[each] > 0) for each in (own, blockers))
        to_release = to_its_green + np.rint(self._holds[rows] * _WAVE_S / step_s).astype(int)
        then_to_green = np.take_along_axis(to_own_green, (np.arange(steps) + to_release) % steps, -1)
        later = np.maximum(to_release + then_to_green - to_own_green, 0) * (to_its_green > 0)
        added_s[own] = chance * later * step_s
        return added_s
