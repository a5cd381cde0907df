"""A problem's approaches as arrays: the queues, what feeds them, and what the signals let through.

The arrays' `rows` are in the order of the signals.
"""

from collections import defaultdict
from itertools import count, pairwise

import numpy as np

from greenband.timing.bands import Setting, Timing
from greenband.timing.problem import Problem, travel_s
from greenband.traffic import profiles
from greenband.traffic.bays import Bays
from greenband.traffic.gaps import Gaps, with_priorities
from greenband.traffic.profiles import SINGLE, Profile
from greenband.traffic.queues import Feed, queues_of
from greenband.traffic.rows import Rows
from greenband.traffic.service import Service, service_of
from greenband.traffic.spillback import Spillback
from greenband.traffic.sums import Sums

DISPERSION = 0.25  # Robertson's factor for streets with little friction
CRUISING_SHARE = 0.9  # of the link's speed, at which a platoon travels
SPEED_UNCERTAINTY = 0.08  # the standard deviation of its travel time, from one street or day to another
LAUNCH_S = 2.0  # by which a platoon's travel time exceeds that at full speed
ACCELERATION_MS2 = 2.0
KINDS = 3  # of cycle, for a queue at an actuated signal that platoons reach
_METERING_PASSES = 4  # each carries a shortfall one signal further
_UNSTEADY = 0.04  # of the time at full speed: what drivers lose even on an empty road, by not holding that speed
_DENSEST_PER_KM = 32.8  # vehicles in a lane, in the manual's formula for crowding
_MOST_CROWDING = 0.9  # of that density
_APPROACH_M = 300.0  # of a road that enters the group: the most on which its traffic is counted as losing time


def platoon_filters(at_speed_s: profiles.Profile, step_s: float, steps: int) -> profiles.Spectrum:
    """For each link, from its travel time at full speed, the filter that delays and spreads its platoons."""
    travel_steps = (at_speed_s / CRUISING_SHARE + LAUNCH_S) / step_s
    spreads = np.array([profiles.dispersion(each, DISPERSION, steps) for each in travel_steps])
    return np.asarray(spreads * profiles.blur(travel_steps * SPEED_UNCERTAINTY, steps), np.complex64)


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
        distances_m = [approach.distance_m for approach in self.approaches]
        self.spillback = Spillback(self.queues, self.feeds, distances_m, rows, problem.cycle_s)
        self.lanes = np.array([queue.lanes for queue in self.queues])[self.queue_of]
        self.fed = np.isin(np.arange(len(self.approaches)), list(self.upstream))

        speeds_kmh = np.array(self._speeds_kmh())
        self.stop_loss_s = (speeds_kmh / 3.6 / (2 * ACCELERATION_MS2))[self.approach_of]
        at_speed_s = np.array([travel_s(self._counted_m(i), kmh) for i, kmh in enumerate(speeds_kmh)])
        self.filters = platoon_filters(at_speed_s, self.step_s, self.steps)
        self.running_loss_s = (at_speed_s * self._slowing(speeds_kmh))[self.approach_of]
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
        rows = len(self.queue_of)
        by_step, most_vph, row = np.empty((3, rows, self.steps), SINGLE), np.empty(rows), 0
        for key in self.queues_at:
            offset_s, rings = timing.settings[key]
            whole = int(offset_s) if self.step_s == 1 else 0
            service, turn = self.service(key, Setting(offset_s - whole, rings)), whole % self.steps
            own = slice(row, row := row + len(service.most_vph))
            for turned, part in zip(by_step[:, own], service[:3], strict=True):
                turned[:, turn:], turned[:, :turn] = part[:, : self.steps - turn], part[:, self.steps - turn :]
            most_vph[own] = service.most_vph
        capacity, green, giving_way = by_step
        return Service(capacity, green, giving_way, most_vph)

    def reaching_vph(self, capacity_vph: Profile) -> Profile:
        """For each row, the part of its volume that the rows upstream let through, given the capacity of each."""
        volumes_vph, capacity_vph = self.volumes_vph[self.first_rows], capacity_vph[self.first_rows]
        approach_of, reaching_vph = self.approach_of[self.first_rows], volumes_vph
        for _ in range(_METERING_PASSES):
            held_back = 1 - np.minimum(reaching_vph, capacity_vph) / volumes_vph
            missing = self.by_link.of(held_back[:, None])[:, 0] / self.vehicles
            reaching_vph = volumes_vph * (1 - missing[approach_of])
        by_row: Profile = reaching_vph[self.queue_of]
        return by_row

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
        crowding = np.minimum(volumes_vph / (_DENSEST_PER_KM * np.maximum(lanes, 1) * speeds_kmh), _MOST_CROWDING)
        slowing: Profile = _UNSTEADY + 2 / (1 + (1 - crowding) ** 0.21) - 1
        return slowing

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
