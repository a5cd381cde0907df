"""Sending the traffic through a timing, and adding up what it suffers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from greenband.timing.bands import Timing
from greenband.timing.plan import Forecast
from greenband.traffic import profiles
from greenband.traffic.network import TrafficNetwork
from greenband.traffic.profiles import Profile

_PASSES = 6  # each carries the platoons one signal further; what lies further back hardly shows


@dataclass(frozen=True)
class Flow:
    """The steady state, with a row for each queue."""

    network: TrafficNetwork
    capacity: Profile
    green: Profile
    arrivals: Profile
    waiting: Profile

    @cached_property
    def stops(self) -> Profile:
        return profiles.stopped(self.arrivals, self.capacity, self.waiting)

    @cached_property
    def delays_s(self) -> Profile:
        """Vehicle-seconds a cycle: in the cyclic queue, in getting back up to speed, and in overflow."""
        network, hours = self.network, self.network.problem.cycle_s / 3600
        overflow_s = profiles.overflow_delay_s(network.volumes_vph, self.capacity.sum(-1) / hours)
        queued_s = self.waiting.sum(-1) * network.step_s
        total_s: Profile = queued_s + self.stops * network.stop_loss_s + overflow_s * network.volumes_vph * hours
        return total_s

    @property
    def delay_veh_h(self) -> float:
        """Vehicle-hours lost in each hour."""
        return float(self.delays_s.sum()) / self.network.problem.cycle_s

    def forecast(self) -> Forecast:
        vehicles = max(float(self.network.entering.sum()), 1e-9)
        return Forecast(
            delay_s=round(float(self.delays_s.sum()) / vehicles, 2),
            stops=round(float(self.stops.sum()) / vehicles, 3),
            arrivals_on_green=round(float((self.arrivals * self.green).sum() / max(self.arrivals.sum(), 1e-9)), 3),
            delay_veh_h=round(self.delay_veh_h, 3),
        )


def flow(network: TrafficNetwork, timing: Timing, scrambled: NDArray[np.bool_] | None = None) -> Flow:
    """The platoons of `scrambled` approaches arrive at no particular time, as they do during a transition."""
    capacity, green = np.concatenate([network.service(key, timing.settings[key]) for key in network.queues_at], axis=1)
    at_approach = np.repeat(network.vehicles[:, None] / network.steps, network.steps, axis=1)
    feeds = [feed for feed in network.feeds if scrambled is None or not scrambled[feed.approach]]
    fed, firsts = np.unique(np.array([feed.approach for feed in feeds], dtype=int), return_index=True)
    sources = np.array([feed.queue for feed in feeds], dtype=int)
    vehicles = np.array([feed.vehicles for feed in feeds])[:, None]
    for left in range(_PASSES if feeds else 0, -1, -1):
        arrivals = profiles.servable(at_approach[network.approach_of] * network.shares, capacity)
        waiting = profiles.queue(arrivals, capacity)
        if left:
            sent = np.add.reduceat(shapes(arrivals[sources], waiting[sources]) * vehicles, firsts)
            at_approach[fed] = arriving(network, fed, sent)
    return Flow(network, capacity, green, arrivals, waiting)


def shapes(arrivals: Profile, waiting: Profile) -> Profile:
    """When in the cycle each queue's vehicles leave, as shares of them all."""
    leaving = profiles.departures(arrivals, waiting)
    shares: Profile = leaving / np.maximum(leaving.sum(-1, keepdims=True), 1e-12)
    return shares


def arriving(network: TrafficNetwork, approaches: NDArray[np.int_] | int, sent: Profile) -> Profile:
    """What reaches the stop line: the platoons sent from upstream, dispersed, and whatever joins on the way."""
    platoons = np.fft.irfft(np.fft.rfft(sent) * network.filters[approaches], network.steps)
    total: Profile = np.maximum(platoons, 0) + network.entering[approaches, None] / network.steps
    return total
