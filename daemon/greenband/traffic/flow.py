"""Sending the traffic through a timing, and adding up what it suffers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from greenband.timing.bands import Timing
from greenband.timing.plan import Forecast
from greenband.traffic import profiles
from greenband.traffic.bays import Blocked, Standing
from greenband.traffic.network import TrafficNetwork
from greenband.traffic.profiles import Profile
from greenband.traffic.service import Service

_PASSES = 5  # each carries the platoons one signal further; what lies further back hardly shows
_WORST_LOAD = 4.0  # beyond which a count is not believed, or one more gap for that movement would outweigh a street
_TRICKLE = 1e-4  # vehicles in a step: less is no capacity at all


@dataclass(frozen=True)
class Flow:
    """The steady state of some of a network's rows, which are those of whole signals."""

    network: TrafficNetwork
    rows: NDArray[np.intp]
    service: Service
    arrivals: Profile
    waiting: Profile
    linked: bool = False  # the rows are all the network's, and each is fed by those upstream

    @cached_property
    def stops(self) -> Profile:
        stops: Profile = profiles.stopping(self.arrivals, self.service.capacity, self.waiting).sum(-1)
        stops *= self.network.weights[self.rows]
        return stops

    @cached_property
    def capacity_vph(self) -> Profile:
        """What each row could serve if its queue held the green, less what short bays and full links take from it."""
        network, rows, most_vph = self.network, self.rows, self.service.most_vph
        to_vph, volumes_vph = 3600 / network.periods_s[rows], network.volumes_vph[rows]
        served = most_vph / to_vph
        served = served - network.bays.starved(rows, served)

        own, bay, holds, chance = self._spills
        green = self.service.capacity[own]
        spilling = (chance * green).sum(-1) / np.maximum(green.sum(-1), 1e-9)
        lost = spilling * np.maximum(served[own] / network.lanes[rows[own]] - holds, 0)
        # Each left that goes frees the vehicles behind it, so the lane is never fuller than the two loads together.
        loads = volumes_vph / np.maximum(served * to_vph, 1.0)
        least = volumes_vph[own] / to_vph[own] / np.hypot(loads[own], loads[bay])
        served[own] = np.maximum(served[own] - lost, least)
        capacity_vph = network.rows.over_kinds(rows, served * to_vph)
        if not self.linked:
            return capacity_vph
        return np.minimum(capacity_vph, most_vph * network.spillback.usable(self.service.capacity))

    @cached_property
    def reaching_vph(self) -> Profile:
        """Each row's volume, less what an overloaded movement upstream holds back: nobody is charged overflow twice."""
        if not self.linked:
            return self.network.volumes_vph[self.rows]
        return self.network.reaching_vph(self.capacity_vph)

    @cached_property
    def standing(self) -> Standing:
        return self._standing(self.reaching_vph, self.capacity_vph)

    @cached_property
    def overflow_s(self) -> Profile:
        """For each vehicle, from greens that fail to clear their queue."""
        periods_s = self.network.periods_s[self.rows]
        return self._with_bays(profiles.overflow_delay_s(self.reaching_vph, self._believed_vph, periods_s))

    @cached_property
    def overload_s(self) -> Profile:
        """The part of that which comes of more vehicles than the greens can serve."""
        return self._with_bays(profiles.overload_delay_s(self.reaching_vph, self._believed_vph))

    @cached_property
    def blocking_s(self) -> Profile:
        """For a vehicle that arrives in each step: waiting for a gap, or behind another queue."""
        network, rows, capacity = self.network, self.rows, self.service.capacity
        waits_s = np.zeros_like(self.waiting)
        own, _ = network.gaps.pairs(rows)
        waits_s[own] = self.service.giving_way[own] * network.gaps.waits_s(rows[own], capacity[own], self.waiting[own])
        for blocked in (self._spills, self._shut_out):
            waits_s[blocked.own] += network.bays.waits_s(rows, blocked, capacity, network.step_s)
        return waits_s

    @property
    def _believed_vph(self) -> Profile:
        return np.asarray(np.maximum(self.capacity_vph, self.reaching_vph / _WORST_LOAD))

    @cached_property
    def _spills(self) -> Blocked:
        standing = self._standing(self.network.volumes_vph[self.rows], self.service.most_vph)
        return self.network.bays.throughs_blocked(self.rows, standing)

    @cached_property
    def _shut_out(self) -> Blocked:
        return self.network.bays.bays_blocked(self.rows, self.standing)

    def _standing(self, volumes_vph: Profile, capacity_vph: Profile) -> Standing:
        network = self.network
        overflow_s = profiles.overflow_delay_s(volumes_vph, capacity_vph, network.periods_s[self.rows])
        left_over = overflow_s * np.minimum(volumes_vph, capacity_vph) / 3600
        return Standing(self.waiting, left_over, network.lanes[self.rows])

    def _with_bays(self, waits_s: Profile) -> Profile:
        """Turning traffic that cannot reach its bay waits as long as the through traffic that it stands among."""
        own, through, holds, _ = self._shut_out
        left_over = np.maximum(self.standing.left_over[through] / self.standing.lanes[through], 1e-6)
        still_shut_out = np.exp(-holds / left_over)  # when the through green ends
        waits_s[own] = np.maximum(waits_s[own], still_shut_out * waits_s[through])
        return waits_s

    @cached_property
    def delays_s(self) -> Profile:
        """Vehicle-seconds a cycle: in the cyclic queue, blocked, in overflow, on the move, and in moving off."""
        network, rows = self.network, self.rows
        queued_s = (self.waiting * network.step_s + self.arrivals * self.blocking_s).sum(-1)
        running_s = self.arrivals.sum(-1) * network.running_loss_s[rows]
        overflow_s = self.overflow_s * network.volumes_vph[rows] * network.problem.cycle_s / 3600
        moving_off_s = self.stops * network.stop_loss_s[rows]
        total_s: Profile = (queued_s + running_s + overflow_s) * network.weights[rows] + moving_off_s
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
        vehicles = max(float(network.entering.sum()), 1e-9)
        arrivals = float(self.arrivals.sum(-1) @ network.weights)
        on_green = float((self.arrivals * self.service.green).sum(-1) @ network.weights)
        return Forecast(
            delay_s=round(float(self.delays_s.sum()) / vehicles, 2),
            stops=round(float(self.stops.sum()) / vehicles, 3),
            arrivals_on_green=round(on_green / max(arrivals, 1e-9), 3),
            delay_veh_h=round(self.delay_veh_h, 3),
            overload_veh_h=round(float(self.overload_s @ (network.volumes_vph * network.weights)) / 3600, 3),
        )


def even_flow(network: TrafficNetwork, rows: NDArray[np.intp], service: Service) -> Flow:
    """With no platoons: the same number arrive in every step."""
    rates = (network.volumes_vph[rows, None] * network.step_s / 3600).astype(profiles.SINGLE)
    return _settled(network, rows, service, np.broadcast_to(rates, service.capacity.shape))


def flow(network: TrafficNetwork, timing: Timing) -> Flow:
    all_rows, service = np.arange(len(network.queue_of)), network.all_service(timing)
    if not network.fed.any():
        return even_flow(network, all_rows, service)
    arriving = _platoons(network, service)[network.approach_of] * network.shares
    return replace(_settled(network, all_rows, service, arriving), linked=True)


def _platoons(network: TrafficNetwork, service: Service) -> Profile:
    """What reaches each approach, once traffic that entered evenly has been through several signals."""
    rows = np.flatnonzero(network.fed[network.approach_of])
    even = even_flow(network, np.arange(len(network.queue_of)), service)
    leaving, capacity, shares = even.shapes, even.service.capacity[rows], network.shares[rows]
    del even  # in a city it holds several megabytes
    for _ in range(_PASSES - 1):
        arrivals = profiles.servable(_arriving(network, leaving)[network.approach_of[rows]] * shares, capacity)
        leaving[rows] = _shapes(arrivals, profiles.queue(arrivals, capacity))
    return _arriving(network, leaving)


def _settled(network: TrafficNetwork, rows: NDArray[np.intp], service: Service, arriving: Profile) -> Flow:
    """The queues that these arrivals make: first of the streams with priority, then of those that wait for gaps."""
    own, priority = network.gaps.pairs(rows)
    others = np.setdiff1d(np.arange(len(rows)), own, assume_unique=True)
    capacity, most_vph = service.capacity.copy(), service.most_vph.copy()
    arrivals, waiting = np.empty_like(capacity), np.empty_like(capacity)

    def settle(places: NDArray[np.intp]) -> None:
        room = capacity[places]
        arrivals[places] = served = profiles.servable(arriving[places], room)
        waiting[places] = profiles.queue(served, room)

    settle(others)
    more = service.giving_way[own] * network.gaps.beyond_mean(rows[own], arrivals[priority], waiting[priority])
    capacity[own] = np.where(capacity[own] + more > _TRICKLE, capacity[own] + more, 0)
    most_vph[own] += network.rows.over_kinds(rows[own], more.sum(-1)) * 3600 / network.problem.cycle_s
    settle(own)
    return Flow(network, rows, service._replace(capacity=capacity, most_vph=most_vph), arrivals, waiting)


def _shapes(arrivals: Profile, waiting: Profile) -> Profile:
    """When in the cycle each row's vehicles leave, as shares of them all."""
    leaving = profiles.departures(arrivals, waiting)
    shares: Profile = leaving / np.maximum(leaving.sum(-1, keepdims=True), 1e-12)
    return shares


def _arriving(network: TrafficNetwork, leaving: Profile) -> Profile:
    """What reaches each approach: the platoons that left upstream, dispersed, and whatever joins on the way."""
    sent = network.by_link.of(network.by_queue.of(leaving))
    platoons = np.fft.irfft(np.fft.rfft(sent) * network.filters, network.steps)
    total: Profile = np.maximum(platoons, 0) + network.entering[:, None] / network.steps
    return total
