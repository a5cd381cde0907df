"""Links that are too short for their queues.

While a link is full, the green behind it is wasted. Over any part of the cycle, the stop line behind can send no more
than the link holds, plus what the stop line ahead lets out.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from greenband.traffic.bays import SPACING_M, WAVE_S
from greenband.traffic.profiles import Profile
from greenband.traffic.queues import Feed, Queue
from greenband.traffic.rows import Rows

_JUNCTION_M = 20.0  # of a link, from stop line to stop line: the part in which no queue may stand
_DRIVE_S = 0.6  # to pass the place of one queued vehicle
_LONG_M = 400.0  # a lane of this length holds more than a green can send


class Spillback:
    """On each short link, the busiest queue and the queue that sends it the most."""

    def __init__(
        self, queues: Sequence[Queue], feeds: Iterable[Feed], distances_m: Sequence[float], rows: Rows, cycle_s: float
    ) -> None:
        """`distances_m` are by approach."""
        senders = {feed.approach: feed for feed in sorted(feeds, key=lambda feed: feed.vehicles)}
        by_volume = sorted(range(len(queues)), key=lambda index: queues[index].volume_vph)
        busiest = {queues[index].approach: index for index in by_volume}
        approach_vph = np.bincount([queue.approach for queue in queues], [queue.volume_vph for queue in queues])
        links = [(feed, busiest[key]) for key, feed in senders.items() if distances_m[key] < _LONG_M]
        behind, ahead = (np.array(each, dtype=int) for each in ([f.queue for f, _ in links], [q for _, q in links]))

        def share(feed: Feed, queue: int) -> float:
            """Of the sender's traffic, which joins that queue."""
            sent = feed.vehicles * 3600 / cycle_s / queues[feed.queue].volume_vph
            return float(sent * queues[queue].volume_vph / approach_vph[feed.approach])

        self._rows, self._senders = rows, behind
        self._behind, self._ahead = (rows.firsts[each] + rows.kinds[each] // 2 for each in (behind, ahead))
        self._shares = np.array([share(*link) for link in links])
        places = np.array([max((distances_m[feed.approach] - _JUNCTION_M) / SPACING_M, 1) for feed, _ in links])
        self._holds = places * [queues[index].lanes for index in ahead]
        steps = np.arange(round(cycle_s))
        self._reaching_front = steps + np.rint(places * _DRIVE_S).astype(int)[:, None]
        self._freeing_back = steps - np.rint(places * WAVE_S).astype(int)[:, None]

    def usable(self, capacity: Profile) -> Profile:
        """For each row of the network, the share of its capacity that finds room ahead.

        The worst stretch of the cycle starts with the link empty, and ends with it full.
        """
        sent = (capacity[self._behind] * self._shares[:, None]).cumsum(-1)
        let_out = capacity[self._ahead].cumsum(-1)

        def surplus(steps: NDArray[np.int_]) -> Profile:
            """What has been sent by each step, less what has been let out by these."""
            laps, within = np.divmod(steps, let_out.shape[1])
            vehicles: Profile = sent - np.take_along_axis(let_out, within, -1) - laps * let_out[:, -1:]
            return vehicles

        at_start, at_end = surplus(self._reaching_front), surplus(self._freeing_back)
        in_this_cycle = np.minimum.accumulate(at_start, -1)
        in_the_last = np.minimum.accumulate(at_start[:, ::-1], -1)[:, ::-1] - (sent - let_out)[:, -1:]
        refused = np.maximum((at_end - np.minimum(in_this_cycle, in_the_last)).max(-1) - self._holds, 0)
        usable = np.ones(len(self._rows.kinds))
        np.minimum.at(usable, self._senders, np.maximum(1 - refused / np.maximum(sent[:, -1], 1e-9), 0))
        by_row: Profile = usable[self._rows.queue_of]
        return by_row
