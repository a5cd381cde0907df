"""A problem's approaches as arrays: the queues, what feeds them, and what the signals let through.

Arrays have a *row* for each kind of cycle of each queue; see `service`. Rows are in the order of the signals.
"""

import math
from collections import defaultdict
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from greenband.timing.bands import Setting, Timing
from greenband.timing.problem import Problem, travel_s
from greenband.traffic import profiles
from greenband.traffic.bays import SPACING_M, Bays
from greenband.traffic.gaps import Gaps, with_priorities
from greenband.traffic.profiles import SINGLE, Profile
from greenband.traffic.queues import Queue, queues_of
from greenband.traffic.rows import Rows
from greenband.traffic.service import Service, service_of
from greenband.traffic.sums import Sums

DISPERSION = 0.25  # Robertson's factor for streets with little friction
CRUISING_SHARE = 0.9  # of the link's speed, at which a platoon travels
SPEED_DOUBT = 0.08  # the standard deviation of its travel time, from one street or day to another
LAUNCH_S = 2.0  # by which a platoon's travel time exceeds that at full speed
ACCELERATION_MS2 = 2.0
KINDS = 3  # of cycle, for a queue at an actuated signal that platoons reach
_METERING_PASSES = 4  # each carries a shortfall one signal further
_UNSTEADY = 0.04  # of the time at full speed: what drivers lose even on an empty road, by not holding that speed
_MOST_CROWDING = 0.9  # of the flow at which the manual's formula ends
_JUNCTION_M = 20.0  # of a link, from stop line to stop line: the part in which no queue may stand
_APPROACH_M = 300.0  # of a road that enters the group: the most on which its traffic is counted as losing time


class Feed(NamedTuple):
    approach: int
    queue: int  # upstream
    vehicles: float  # a cycle


def platoon_filters(at_speed_s: profiles.Profile, step_s: float, steps: int) -> profiles.Spectrum:
    """For each link, from its travel time at full speed, the filter that delays and spreads its platoons."""
    travel_steps = (at_speed_s / CRUISING_SHARE + LAUNCH_S) / step_s
    spreads = np.array([profiles.dispersion(each, DISPERSION, steps) for each in travel_steps])
    return np.asarray(spreads * profiles.blur(travel_steps * SPEED_DOUBT, steps), np.complex64)


class TrafficNetwork:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.steps = problem, round(problem.cycle_s)
        self.step_s, hours = problem.cycle_s / self.steps, problem.cycle_s / 3600
        self.signals = {signal.id: signal for signal in problem.signals}
        place = {signal_id: index for index, signal_id in enumerate(self.signals)}
        self.approaches = sorted((a for a in problem.approaches if a.volume_vph), key=lambda a: place[a.signal])
        queues = [queue for index, each in enumerate(self.approaches) for queue in queues_of(index, each)]
        self.queues = with_priorities(self.approaches, queues)
        self.queues_at: dict[str, list[int]] = defaultdict(list)
        for index in range(len(self.queues)):
            self.queues_at[self.signal_of(index)].append(index)

        self.vehicles = np.array([approach.volume_vph * hours for approach in self.approaches])
        self.feeds = self._feeds(hours)
        self.upstream = {feed.approach: self.signal_of(feed.queue) for feed in self.feeds}
        fed = np.bincount([f.approach for f in self.feeds], [f.vehicles for f in self.feeds], len(self.approaches))
        self.entering = np.maximum(self.vehicles - fed, 0).astype(SINGLE)  # at an even rate

        self.rows = rows = Rows(self._kinds())
        self.kinds, self.first_rows, self.queue_of, self.weights = rows.kinds, rows.firsts, rows.queue_of, rows.weights
        self.approach_of = np.array([queue.approach for queue in self.queues], dtype=int)[self.queue_of]
        self.volumes_vph = np.array([queue.volume_vph for queue in self.queues])[self.queue_of]
        periods_s = [problem.cycle_of(self.signals[approach.signal]) for approach in self.approaches]
        self.periods_s = np.array(periods_s)[self.approach_of]
        self.shares = (self.volumes_vph * hours / self.vehicles[self.approach_of]).astype(SINGLE)[:, None]

        self.by_queue = Sums(zip(self.queue_of.tolist(), count(), self.weights.tolist()), len(self.queues))
        self.by_link = Sums(self.feeds, len(self.approaches))  # from shares of each queue, to vehicles sent
        self.gaps, self.bays = Gaps(self.queues, rows, self.step_s), Bays(self.queues, rows)
        self.link_room = np.array([self._link_room(queue) for queue in self.queues])[self.queue_of]
        self.lanes = np.array([queue.lanes for queue in self.queues])[self.queue_of]
        self.fed = np.isin(np.arange(len(self.approaches)), list(self.upstream))

        speeds_kmh = np.array(self._speeds_kmh())
        self.stop_loss_s = (speeds_kmh / 3.6 / (2 * ACCELERATION_MS2))[self.approach_of]
        at_speed_s = np.array([travel_s(self._counted_m(i), kmh) for i, kmh in enumerate(speeds_kmh)])
        self.filters = platoon_filters(at_speed_s, self.step_s, self.steps)
        self.running_loss_s = (at_speed_s * self._slowing(speeds_kmh))[self.approach_of]
        self._two_cycles: dict[tuple[str, Setting], Profile] = {}
        self._service: dict[tuple[str, Setting], Service] = {}

    def signal_of(self, queue: int) -> str:
        return self.approaches[self.queues[queue].approach].signal

    def service(self, signal_id: str, setting: Setting) -> Service:
        if (signal_id, setting) not in self._service:
            signal, own = self.signals[signal_id], self.queues_at[signal_id]
            queues, kinds = [self.queues[index] for index in own], self.kinds[own].tolist()
            period_s = self.problem.cycle_of(signal)
            self._service[signal_id, setting] = service_of(
                signal, setting, queues, kinds, period_s, self.problem.cycle_s
            )
        return self._service[signal_id, setting]

    def all_service(self, timing: Timing) -> Service:
        """The whole seconds of an offset only turn a signal's rows round, so those are worked out once."""
        by_step, most_vph = [], []
        for key in self.queues_at:
            offset_s, rings = timing.settings[key]
            whole = int(offset_s) if self.step_s == 1 else 0
            setting, first = Setting(offset_s - whole, rings), -whole % self.steps
            service = self.service(key, setting)
            if (key, setting) not in self._two_cycles:
                self._two_cycles[key, setting] = np.tile(service[:-1], 2)
            by_step.append(self._two_cycles[key, setting][..., first : first + self.steps])
            most_vph.append(service.most_vph)
        capacity, green, giving_way = np.concatenate(by_step, 1)
        return Service(capacity, green, giving_way, np.concatenate(most_vph))

    def reaching_vph(self, capacity_vph: Profile) -> Profile:
        """For each row, the part of its volume that the rows upstream let through, given the capacity of each."""
        volumes_vph, capacity_vph = self.volumes_vph[self.first_rows], capacity_vph[self.first_rows]
        approach_of, reaching_vph = self.approach_of[self.first_rows], volumes_vph
        for _ in range(_METERING_PASSES):
            held_back = 1 - np.minimum(reaching_vph, capacity_vph) / volumes_vph
            missing = self.by_link.of(held_back[:, None])[:, 0] / self.vehicles
            reaching_vph = volumes_vph * (1 - missing[approach_of])
        return reaching_vph[self.queue_of]

    def _kinds(self) -> list[int]:
        """To traffic that arrives evenly, it makes no odds when its green starts, unless a left waits for it."""
        timed = {index for index, queue in enumerate(self.queues) if queue.phases and queue.approach in self.upstream}
        timed |= {way.to for index in timed if (way := self.queues[index].gives_way) and not way.on_red}
        actuated = (self.signals[self.signal_of(index)].actuation for index in range(len(self.queues)))
        return [KINDS if actuation and index in timed else 1 for index, actuation in enumerate(actuated)]

    def _slowing(self, speeds_kmh: Profile) -> Profile:
        """The share by which running takes longer than at full speed. Crowding is the Highway Capacity Manual's."""
        running = [(queue.approach, queue.lanes) for queue in self.queues if not queue.owner.bay_m]
        lanes = np.bincount([index for index, _ in running], [lanes for _, lanes in running], len(self.approaches))
        volumes_vph = self.vehicles * 3600 / self.problem.cycle_s
        crowding = np.minimum(volumes_vph / (32.8 * np.maximum(lanes, 1) * speeds_kmh), _MOST_CROWDING)
        slowing: Profile = _UNSTEADY + 2 / (1 + (1 - crowding) ** 0.21) - 1
        return slowing

    def _link_room(self, queue: Queue) -> float:
        """The vehicles that a lane holds before they block the junction behind."""
        if queue.approach not in self.upstream:
            return math.inf
        return max((self.approaches[queue.approach].distance_m - _JUNCTION_M) / SPACING_M, 1)

    def _counted_m(self, approach: int) -> float:
        distance_m = self.approaches[approach].distance_m
        return distance_m if approach in self.upstream else min(distance_m, _APPROACH_M)

    def _feeds(self, hours: float) -> list[Feed]:
        """Where more is sent than was counted on arrival, the surplus has left in between."""
        numbers = {approach.id: index for index, approach in enumerate(self.approaches)}
        feeds = sorted(
            Feed(numbers[turn.to], index, volume_vph * hours)
            for index, queue in enumerate(self.queues)
            for turn, volume_vph in queue.users
            if turn.to in numbers and volume_vph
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
