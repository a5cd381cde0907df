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
from greenband.traffic.service import Service

_PASSES = 6  # each carries the platoons one signal further; what lies further back hardly shows


@dataclass(frozen=True)
class Flow:
    """The steady state of some of a network's rows, which are those of whole signals."""

    network: TrafficNetwork
    rows: NDArray[np.intp]
    service: Service
    arrivals: Profile
    waiting: Profile

    @cached_property
    def stops(self) -> Profile:
        stops: Profile = profiles.stopped(self.arrivals, self.service.capacity, self.waiting)
        stops *= self.network.weights[self.rows]
        return stops

    @cached_property
    def overflow_s(self) -> Profile:
        network, rows = self.network, self.rows
        return profiles.overflow_delay_s(network.volumes_vph[rows], self.service.most_vph, network.periods_s[rows])

    @cached_property
    def blocking_s(self) -> Profile:
        network = self.network
        left_over = self.overflow_s * np.minimum(network.volumes_vph[self.rows], self.service.most_vph) / 3600
        standing = self.waiting + left_over[:, None]
        return network.bays.blocking_s(self.rows, self.service.capacity, standing, network.step_s)

    @cached_property
    def delays_s(self) -> Profile:
        """Vehicle-seconds a cycle: in the cyclic queue, behind a bay, in overflow, on the move, and in moving off."""
        network, rows = self.network, self.rows
        each_s = self.waiting * network.step_s + self.arrivals * (self.blocking_s + network.running_loss_s[rows, None])
        overflow_s = self.overflow_s * network.volumes_vph[rows] * network.problem.cycle_s / 3600
        moving_off_s = self.stops * network.stop_loss_s[rows]
        total_s: Profile = (each_s.sum(-1) + overflow_s) * network.weights[rows] + moving_off_s
        return total_s

    @property
    def delay_veh_h(self) -> float:
        """Vehicle-hours lost in each hour."""
        return float(self.delays_s.sum()) / self.network.problem.cycle_s

    @property
    def shapes(self) -> Profile:
        return _shapes(self.arrivals, self.waiting)

    def forecast(self) -> Forecast:
        """For a flow of all the rows."""
        network = self.network
        vehicles, arrivals = max(float(network.entering.sum()), 1e-9), self.arrivals * network.weights[:, None]
        overload_s = profiles.overload_delay_s(network.volumes_vph, self.service.most_vph)
        return Forecast(
            delay_s=round(float(self.delays_s.sum()) / vehicles, 2),
            stops=round(float(self.stops.sum()) / vehicles, 3),
            arrivals_on_green=round(float((arrivals * self.service.green).sum() / max(arrivals.sum(), 1e-9)), 3),
            delay_veh_h=round(self.delay_veh_h, 3),
            overload_veh_h=round(float(overload_s @ (network.volumes_vph * network.weights)) / 3600, 3),
        )


def even_flow(network: TrafficNetwork, rows: NDArray[np.intp], service: Service) -> Flow:
    """With no platoons: the same number arrive in every step."""
    rates = (network.volumes_vph[rows, None] * network.step_s / 3600).astype(profiles.SINGLE)
    arrivals = profiles.servable(np.broadcast_to(rates, service.capacity.shape), service.capacity)
    return Flow(network, rows, service, arrivals, profiles.queue(arrivals, service.capacity))


def flow(network: TrafficNetwork, timing: Timing) -> Flow:
    found = even_flow(network, np.arange(len(network.queue_of)), network.all_service(timing))
    rows = np.flatnonzero(network.fed[network.approach_of])
    leaving, capacity, shares = found.shapes, found.service.capacity[rows], network.shares[rows]
    for _ in range(_PASSES if len(rows) else 0):
        at_approach = _arriving(network, network.by_link.of(network.by_queue.of(leaving)))
        found.arrivals[rows] = arrivals = profiles.servable(at_approach[network.approach_of[rows]] * shares, capacity)
        found.waiting[rows] = waiting = profiles.queue(arrivals, capacity)
        leaving[rows] = _shapes(arrivals, waiting)
    return found


def _shapes(arrivals: Profile, waiting: Profile) -> Profile:
    """When in the cycle each row's vehicles leave, as shares of them all."""
    leaving = profiles.departures(arrivals, waiting)
    shares: Profile = leaving / np.maximum(leaving.sum(-1, keepdims=True), 1e-12)
    return shares


def _arriving(network: TrafficNetwork, sent: Profile) -> Profile:
    """What reaches each stop line: the platoons sent from upstream, dispersed, and whatever joins on the way."""
    platoons = np.fft.irfft(np.fft.rfft(sent) * network.filters, network.steps)
    total: Profile = np.maximum(platoons, 0) + network.entering[:, None] / network.steps
    return total
