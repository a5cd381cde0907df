"""Turns that wait for gaps: a permitted left in the oncoming traffic, and a right on red in the cross street's.

Who gives way to whom is read from the approaches' ids, as in "7 EB". A turn whose priority stream cannot be told from
those keeps the constant flow that the problem gives it. "Left" and "right" are as where traffic keeps right.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from greenband.timing.approaches import Approach
from greenband.traffic import profiles
from greenband.traffic.profiles import SINGLE, Profile
from greenband.traffic.queues import GiveWay, Queue
from greenband.traffic.rows import Rows

# The gaps that drivers take are those of AASHTO's Green Book, and the headways those of the Highway Capacity Manual.
_LEFT_GAP_S, _GAP_A_LANE_S, _LEFT_HEADWAY_S = 5.5, 0.5, 2.5
_ON_RED_GAP_S, _ON_RED_HEADWAY_S = 6.5, 3.3
_USED_ON_RED = 0.5  # of the gaps, by the kerb lane only. The rest go to other turns, walkers and drivers who stay
_LONGEST_WAIT_S = 20.0  # for a gap, of a driver with nobody in front: by then the signal has usually changed
_HEADINGS = ("EB", "NE", "NB", "NW", "WB", "SW", "SB", "SE")  # anticlockwise, in eighths of a turn
_ONCOMING, _FROM_THE_LEFT = (4,), (-2, -1, -3)  # eighths from a turn's own heading, the likeliest first
_HINDERED = 0.8  # of its saturation flow: a turn whose permitted flow is less than this crosses oncoming traffic


def gap_flow(priority: Profile, gap_s: Profile | float, headway_s: Profile | float) -> Profile:
    """Vehicles a second that one lane gets through the gaps in a random stream, which is in vehicles a second too."""
    priority = np.maximum(priority, 1e-4)
    flow: Profile = priority * np.exp(-priority * gap_s) / -np.expm1(-priority * headway_s)
    return flow


def with_priorities(approaches: Sequence[Approach], queues: Sequence[Queue]) -> list[Queue]:
    """The same queues, each with the through queue that it gives way to, if it has one."""
    keeps_left = _keeps_left(queues)
    throughs = {approaches[queue.approach].id: index for index, queue in enumerate(queues) if queue.owner.id == "T"}

    def through_of(approach: Approach, eighths: Sequence[int]) -> int | None:
        node, _, heading = approach.id.rpartition(" ")
        if heading not in _HEADINGS:
            return None
        for turned in eighths:
            other = _HEADINGS[(_HEADINGS.index(heading) + (-turned if keeps_left else turned)) % 8]
            index = throughs.get(f"{node} {other}")
            if index is not None and approaches[queues[index].approach].signal == approach.signal:
                return index
        return None

    def give_way(queue: Queue) -> GiveWay | None:
        approach = approaches[queue.approach]
        if queue.owner.id.startswith(("U", "R" if keeps_left else "L")):
            if queue.owner.permitted_phases and (to := through_of(approach, _ONCOMING)) is not None:
                gap_s = _LEFT_GAP_S + _GAP_A_LANE_S * (queues[to].lanes - 1)
                return GiveWay(to, False, 1.0, queue.lanes, gap_s, _LEFT_HEADWAY_S)
        elif queue.on_red_vph and queue.phases and (to := through_of(approach, _FROM_THE_LEFT)) is not None:
            kerb_lane = 1 / queues[to].lanes
            return GiveWay(to, True, kerb_lane, _USED_ON_RED, _ON_RED_GAP_S, _ON_RED_HEADWAY_S)
        return None

    def with_mean_flow(way: GiveWay) -> GiveWay:
        a_lane = gap_flow(np.array(way.share * queues[way.to].volume_vph / 3600), way.gap_s, way.headway_s)
        return way._replace(mean_vph=3600 * way.lanes * float(a_lane))

    return [replace(queue, gives_way=with_mean_flow(way)) if (way := give_way(queue)) else queue for queue in queues]


def _keeps_left(queues: Sequence[Queue]) -> bool:
    """A problem does not say which side its traffic keeps to. The turns on the kerb side flow more freely."""

    def freedom(side: str) -> int:
        """How many of that side's turns flow freely, less how many are hindered."""
        turns = [queue for queue in queues if queue.owner.id.startswith(side)]
        given = [queue for queue in turns if queue.owner.permitted_phases and queue.owner.permitted_vph]
        hindered = sum(queue.permitted_vph < _HINDERED * queue.saturation_vph for queue in given)
        return sum(queue.owner.turns_on_red for queue in turns) - hindered

    return freedom("L") > freedom("R")


class Gaps:
    """For each row that gives way, what the priority stream leaves it. All `rows` are those of whole signals."""

    def __init__(self, queues: Sequence[Queue], rows: Rows, step_s: float) -> None:
        self._step_s, count = step_s, len(rows.queue_of)
        self._to_priority = np.zeros(count, dtype=int)  # rows further on
        self._on_red = np.zeros(count, dtype=bool)
        self._terms = np.zeros((5, count, 1), SINGLE)
        for index, queue in enumerate(queues):
            if way := queue.gives_way:
                own = rows.of(index)
                self._to_priority[own] = rows.beside(index, way.to) - own
                self._on_red[own] = way.on_red
                terms = way.lanes, way.share, way.gap_s, way.headway_s, way.mean_vph
                self._terms[:, own] = np.array(terms)[:, None, None]

    def pairs(self, rows: NDArray[np.intp], on_red: bool = True) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The places in `rows` of those that give way, and of the priority stream of each."""
        own = np.flatnonzero((self._to_priority[rows] != 0) & (on_red | ~self._on_red[rows]))
        return own, own + self._to_priority[rows[own]]

    def beyond_mean(self, rows: NDArray[np.intp], arrivals: Profile, waiting: Profile) -> Profile:
        """How many more could leave in each step than at the mean flow, given the priority stream of each row.

        There is no gap at all while that stream's queue is moving off.
        """
        lanes, share, gap_s, headway_s, mean_vph = self._terms[:, rows]
        passing = profiles.departures(arrivals, waiting)
        moving_off = np.minimum(waiting, 1) * (passing > 1e-4)
        flow = lanes * gap_flow(passing * share / self._step_s, gap_s, headway_s) * (1 - moving_off)
        more: Profile = (flow - mean_vph / 3600) * self._step_s
        return more

    def taken(self, rows: NDArray[np.intp], waiting: Profile, capacity: Profile) -> Profile:
        """How many fewer could leave for one more priority vehicle, by the step in which that vehicle passes.

        One that ends a queue takes only its own headway. One that passes alone spoils a gap.
        """
        lanes, share, gap_s, headway_s, mean_vph = self._terms[:, rows]
        alone = np.minimum(mean_vph / 3600 * share * (gap_s - headway_s / 2), lanes)
        queued = lanes / headway_s * self._step_s / np.maximum(capacity.max(-1, keepdims=True), 1e-6)
        taken: Profile = np.where(waiting > 1e-3, np.minimum(queued, alone), alone)
        return taken

    def waits_s(self, rows: NDArray[np.intp], capacity: Profile, waiting: Profile) -> Profile:
        """Gaps come by chance, so even a driver who finds no queue waits: on average, for as long as one takes."""
        lanes = self._terms[0, rows]
        between_s = np.minimum(lanes * self._step_s / np.maximum(capacity, 1e-6), _LONGEST_WAIT_S)
        waits_s: Profile = between_s * np.maximum(1 - waiting, 0)
        return waits_s
