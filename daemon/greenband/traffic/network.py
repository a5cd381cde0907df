"""A problem's approaches as arrays: the queues, what feeds them, and what the signals let through."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from greenband.timing.approaches import LANE_VPH, Approach, Turn
from greenband.timing.bands import Setting
from greenband.timing.greens import Green, movement_greens, system_times
from greenband.timing.problem import Problem, Signal, travel_s
from greenband.traffic import profiles
from greenband.traffic.profiles import Profile

DISPERSION = 0.25  # Robertson's factor for streets with little friction
START_LOST_S = 2.0  # at the start of green
END_GAINED_S = 2.0  # of the yellow
LAUNCH_S = 2.0  # by which a platoon's travel time exceeds that at full speed
ACCELERATION_MS2 = 2.0
PERMITTED_SHARE = 0.3  # of the saturation flow, where no permitted flow is given
ON_RED_SHARE = 0.2


class Queue(NamedTuple):
    """The turns of one approach that wait in the same lanes, which belong to the first."""

    approach: int
    turns: list[Turn]

    @property
    def volume_vph(self) -> float:
        return sum(turn.volume_vph for turn in self.turns)

    @property
    def saturation_vph(self) -> float:
        return self.turns[0].saturation_vph or LANE_VPH * max(self.turns[0].lanes, 1)


class Feed(NamedTuple):
    approach: int
    queue: int  # upstream
    vehicles: float  # a cycle


class TrafficNetwork:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.steps = problem, round(problem.cycle_s)
        self.signals = {signal.id: signal for signal in problem.signals}
        place = {signal_id: index for index, signal_id in enumerate(self.signals)}
        self.approaches = sorted((a for a in problem.approaches if a.volume_vph), key=lambda a: place[a.signal])
        self.queues = [Queue(index, turns) for index, a in enumerate(self.approaches) for turns in _lane_groups(a)]
        self.queues_at: dict[str, list[int]] = defaultdict(list)
        for index, each in enumerate(self.queues):
            self.queues_at[self.approaches[each.approach].signal].append(index)

        hours = problem.cycle_s / 3600
        self.vehicles = np.array([approach.volume_vph * hours for approach in self.approaches])
        self.approach_of = np.array([each.approach for each in self.queues], dtype=int)
        self.volumes_vph = np.array([each.volume_vph for each in self.queues])
        self.shares = (self.volumes_vph * hours / self.vehicles[self.approach_of])[:, None]
        self.feeds = self._feeds(hours)
        self.upstream = {feed.approach: self.signal_of(feed.queue) for feed in self.feeds}
        fed = np.bincount([f.approach for f in self.feeds], [f.vehicles for f in self.feeds], len(self.approaches))
        self.entering = np.maximum(self.vehicles - fed, 0)  # at an even rate

        speeds_kmh = self._speeds_kmh()
        self.stop_loss_s = np.array([speed_kmh / 3.6 / (2 * ACCELERATION_MS2) for speed_kmh in speeds_kmh])[
            self.approach_of
        ]
        travels_s = (travel_s(a.distance_m, v) + LAUNCH_S for a, v in zip(self.approaches, speeds_kmh, strict=True))
        self.step_s = problem.cycle_s / self.steps
        self.filters = np.array(
            [profiles.dispersion(time_s / self.step_s, DISPERSION, self.steps) for time_s in travels_s]
        )
        self._service: dict[tuple[str, Setting], Profile] = {}

    def signal_of(self, queue: int) -> str:
        return self.approaches[self.queues[queue].approach].signal

    def service(self, signal_id: str, setting: Setting) -> Profile:
        """For each of a signal's queues, in system time: the vehicles that can leave in each step; and its green."""
        whole = int(setting.offset_s) if self.step_s == 1 else 0
        key = signal_id, Setting(setting.offset_s - whole, setting.rings)
        if key not in self._service:
            rows = [
                self._queue_service(self.queues[q], self.signals[signal_id], key[1]) for q in self.queues_at[signal_id]
            ]
            self._service[key] = np.array(rows).transpose(1, 0, 2)
        return np.roll(self._service[key], whole, -1)

    def _queue_service(self, queue: Queue, signal: Signal, setting: Setting) -> tuple[Profile, Profile]:
        turn, period_s = queue.turns[0], self.problem.cycle_of(signal)
        times = system_times(signal, setting.rings, setting.offset_s)

        def cover(phases: Sequence[int], late_s: float = 0, longer_s: float = 0) -> Profile:
            greens = movement_greens(times, phases, period_s) if phases else []
            greens = [Green(start_s + late_s, max(length_s + longer_s, 0)) for start_s, length_s in greens]
            return profiles.coverage(greens, period_s, self.problem.cycle_s, self.steps)

        every = (*turn.phases, *turn.permitted_phases)
        if not every:
            return np.full(self.steps, queue.saturation_vph * self.step_s / 3600), np.ones(self.steps)
        protected, moving = (
            cover(phases, START_LOST_S, END_GAINED_S - START_LOST_S) for phases in (turn.phases, every)
        )
        permitted_vph = turn.permitted_vph or PERMITTED_SHARE * queue.saturation_vph
        on_red_vph = ON_RED_SHARE * queue.saturation_vph * all(each.turns_on_red for each in queue.turns)
        flow_vph = queue.saturation_vph * protected + permitted_vph * (moving - protected) + on_red_vph * (1 - moving)
        return flow_vph * self.step_s / 3600, cover(every)

    def _feeds(self, hours: float) -> list[Feed]:
        """Where more is sent than was counted on arrival, the surplus has left in between."""
        numbers = {approach.id: index for index, approach in enumerate(self.approaches)}
        feeds = sorted(
            Feed(numbers[turn.to], index, turn.volume_vph * hours)
            for index, each in enumerate(self.queues)
            for turn in each.turns
            if turn.to in numbers and turn.volume_vph
        )
        sent = np.bincount([f.approach for f in feeds], [f.vehicles for f in feeds], len(self.approaches))
        return [f._replace(vehicles=f.vehicles * min(1, self.vehicles[f.approach] / sent[f.approach])) for f in feeds]

    def _speeds_kmh(self) -> list[float]:
        """A link of an arterial has that arterial's speed, which a period or an override may have changed."""
        on_streets = {
            (*link, round(distance_m)): speed_kmh
            for route in self.problem.routes()
            for link, distance_m, speed_kmh in zip(
                pairwise(route.signals), route.direction.distances_m, route.direction.speeds_kmh, strict=True
            )
        }
        return [
            on_streets.get(
                (self.upstream.get(index, ""), approach.signal, round(approach.distance_m)), approach.speed_kmh
            )
            for index, approach in enumerate(self.approaches)
        ]


def _lane_groups(approach: Approach) -> Iterator[list[Turn]]:
    """A turn with no lanes joins the through lanes, or else the busiest."""
    owners = [turn for turn in approach.turns if turn.lanes] or [max(approach.turns, key=lambda turn: turn.volume_vph)]
    host = max(owners, key=lambda turn: (turn.id == "T", turn.volume_vph))
    for owner in owners:
        turns = [owner, *(turn for turn in approach.turns if owner is host and turn not in owners)]
        if any(turn.volume_vph for turn in turns):
            yield turns
