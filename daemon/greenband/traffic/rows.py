"""The rows of the model's arrays: one for each kind of cycle of each queue. See `service` for the kinds."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from greenband.traffic.profiles import Profile


class Rows:
    def __init__(self, kinds: Sequence[int]) -> None:
        self.kinds = np.array(kinds, dtype=int)
        self.firsts = np.cumsum(self.kinds) - self.kinds
        self.queue_of = np.repeat(np.arange(len(kinds)), self.kinds)
        self.weights = 1 / self.kinds[self.queue_of]  # the share of all cycles that each row stands for

    def of(self, queue: int) -> NDArray[np.intp]:
        return np.arange(self.firsts[queue], self.firsts[queue] + self.kinds[queue])

    def beside(self, queue: int, other: int) -> NDArray[np.intp]:
        """For each row of a queue, the other's row for the same kind of cycle, or the nearest kind that it has."""
        places = (np.arange(self.kinds[queue]) + 0.5) / self.kinds[queue]
        rows: NDArray[np.intp] = self.firsts[other] + (places * self.kinds[other]).astype(int)
        return rows

    def over_kinds(self, rows: NDArray[np.intp], values: Profile) -> Profile:
        """Each value replaced by the mean for its queue. `rows` are those of whole queues, which may recur."""
        group = np.cumsum(rows == self.firsts[self.queue_of[rows]]) - 1
        means: Profile = np.bincount(group, values * self.weights[rows])[group]
        return means
