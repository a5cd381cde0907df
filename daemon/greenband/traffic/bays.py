"""Turning bays that are too short.

A through queue that reaches past a bay keeps turning traffic out of it, which then misses a leading arrow. A full bay
spills into the through lane beside it. Either way the blocked vehicle waits for the other queue's green, and then for
its own. The through lanes lose capacity too, since behind the bays they carry the turning traffic as well.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greenband.traffic import profiles
from greenband.traffic.profiles import SINGLE, Profile
from greenband.traffic.queues import Queue
from greenband.traffic.rows import Rows

SPACING_M = 7.5  # of vehicles in a queue
WAVE_S = 1.2  # for each vehicle in front to move off
_DODGING = 0.5  # of the drivers behind a spilling bay: those who get round it, where there is another lane
_HOLES_KEPT = 0.7  # of those that turning vehicles leave in a moving queue. The drivers behind close up the rest
_LEFT_OVER_SPREAD = 0.6  # of its mean: the standard deviation of a queue that grows steadily from nothing
_LOGISTIC = 1.7  # makes the logistic curve nearly the normal one


def spread(mean: Profile, left_over: Profile) -> Profile:
    """The standard deviation of a queue from cycle to cycle. `left_over` is the part that the greens fail to clear."""
    deviation: Profile = np.sqrt(mean + (_LEFT_OVER_SPREAD * left_over) ** 2)
    return deviation


class Standing(NamedTuple):
    """The queues of some rows."""

    waiting: Profile  # in each step of the cycle
    left_over: Profile  # one number a row: what the greens have failed to clear, on average
    lanes: NDArray[np.int_]

    def beyond(self, places: NDArray[np.intp], room: Profile) -> tuple[NDArray[np.intp], Profile]:
        """Which of these rows may ever hold more than `room` vehicles a lane, and the chance of that in each step."""
        longest = self.waiting.max(-1)[places] + self.left_over[places]
        which = np.flatnonzero(longest + 3 * spread(longest, self.left_over[places]) > room * self.lanes[places])
        places = places[which]
        left_over, in_all_lanes = (
            each.astype(SINGLE)[:, None] for each in (self.left_over[places], room[which] * self.lanes[places])
        )
        mean = np.maximum(self.waiting[places] + left_over, 1e-6)
        deviations = (mean - in_all_lanes) / spread(mean, left_over)
        return which, 1 / (1 + np.exp(np.minimum(-_LOGISTIC * deviations, 30)))


class Blocked(NamedTuple):
    """The rows that another may block, as places among the rows of whole signals."""

    own: NDArray[np.intp]
    by: NDArray[np.intp]
    holds: Profile  # the vehicles that stand in a lane between the stop line and the block
    chance: Profile  # in each step


class Bays:
    """For each row, the one queue that can block it, if there is any. All `rows` are those of whole signals."""

    def __init__(self, queues: Sequence[Queue], rows: Rows) -> None:
        count = len(rows.queue_of)
        self._rows = rows
        self._to_blocker = np.zeros(count, dtype=int)  # rows further on
        self._holds, self._exposed = np.zeros(count), np.ones(count, SINGLE)
        self._in_bay = np.zeros(count, dtype=bool)
        self._turning = np.zeros((2, count, 2))  # beside each through row: two bays' storage, and their traffic
        throughs = {queue.approach: index for index, queue in enumerate(queues) if queue.owner.id == "T"}
        bays_of: dict[int, list[int]] = {}
        for index, bay in enumerate(queues):
            if bay.owner.bay_m and not bay.owner.shares_with and throughs.get(bay.approach, index) != index:
                bays_of.setdefault(throughs[bay.approach], []).append(index)

        for beside, bays in bays_of.items():
            through, by_volume = queues[beside], sorted(bays, key=lambda index: queues[index].volume_vph)
            all_vph = through.volume_vph + sum(queues[index].volume_vph for index in bays)
            for place, index in enumerate(by_volume):
                bay = queues[index]
                holds = (bay.owner.bay_m or 0) / SPACING_M + 1  # one more stands in the taper
                self._block(index, beside, holds)
                self._in_bay[rows.of(index)] = True
                self._turning[:, rows.of(beside), place % 2] = [[holds * through.lanes], [bay.volume_vph / all_vph]]
                if not bay.on_red_vph and (bay.gives_way or set(bay.phases) != set(through.phases)):
                    self._block(beside, index, holds)
                    self._exposed[rows.of(beside)] = 1 if through.lanes == 1 else (1 - _DODGING) / through.lanes

    def _block(self, blocked: int, blocker: int, holds: float) -> None:
        own = self._rows.of(blocked)
        self._to_blocker[own], self._holds[own] = self._rows.beside(blocked, blocker) - own, holds

    def throughs_blocked(self, rows: NDArray[np.intp], standing: Standing) -> Blocked:
        """By a bay that has spilled."""
        return self._blocked(rows, ~self._in_bay[rows], standing)

    def bays_blocked(self, rows: NDArray[np.intp], standing: Standing) -> Blocked:
        """By a through queue that reaches past them."""
        return self._blocked(rows, self._in_bay[rows], standing)

    def _blocked(self, rows: NDArray[np.intp], among: NDArray[np.bool_], standing: Standing) -> Blocked:
        own = np.flatnonzero(among & (self._to_blocker[rows] != 0))
        by, holds = own + self._to_blocker[rows[own]], self._holds[rows[own]]
        which, chance = standing.beyond(by, holds)
        return Blocked(own[which], by[which], holds[which], chance)

    def starved(self, rows: NDArray[np.intp], served: Profile) -> Profile:
        """How many fewer through vehicles a green serves than `served`, even if no bay spills.

        Once those who stood beside a bay have gone, each vehicle that turns into it leaves a hole in the stream.
        """
        stored, turning_share = self._turning[:, rows]
        fewer: Profile = _HOLES_KEPT * (np.maximum(served[:, None] - stored, 0) * turning_share).sum(-1)
        return fewer

    def waits_s(self, rows: NDArray[np.intp], blocked: Blocked, capacity: Profile, step_s: float) -> Profile:
        """What blocking adds to the delay of a vehicle that arrives in each step, for each row that is blocked."""
        steps = capacity.shape[1]
        to_own_green, to_its_green = (profiles.steps_until(capacity[each] > 0) for each in (blocked.own, blocked.by))
        to_release = to_its_green + np.rint(blocked.holds * WAVE_S / step_s).astype(np.int16)[:, None]
        then_to_green = np.take_along_axis(to_own_green, (np.arange(steps, dtype=np.int16) + to_release) % steps, -1)
        later = np.maximum(to_release + then_to_green - to_own_green, 0) * (to_its_green > 0)
        waits_s: Profile = self._exposed[rows[blocked.own], None] * blocked.chance * later * step_s
        return waits_s
