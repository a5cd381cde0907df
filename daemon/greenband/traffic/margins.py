"""What one more vehicle would cost, by when in the cycle it arrives."""

from dataclasses import replace
from itertools import count, repeat

import numpy as np
from numpy.typing import NDArray

from greenband.traffic import profiles
from greenband.traffic.flow import Flow
from greenband.traffic.network import TrafficNetwork
from greenband.traffic.profiles import Profile
from greenband.traffic.sums import Sums

_PASSES = 3  # each looks one signal further ahead
_EMPTY = 1e-6
_NUDGE = 0.05  # of a left's capacity, to see what that is worth


def marginal_delays_s(flow: Flow) -> Profile:
    """At its own stop line. It makes the queue one longer until the queue is gone, whoever does the waiting."""
    return _held_s(flow, _steps_to_clear(flow))


class MarginsAhead:
    """Counts the signals ahead too, which the extra vehicle sets off for when the queue has gone."""

    def __init__(self, network: TrafficNetwork) -> None:
        self._network = network
        vehicles = network.volumes_vph[network.first_rows] * network.problem.cycle_s / 3600
        onward = ((feed.queue, feed.approach, feed.vehicles / vehicles[feed.queue]) for feed in network.feeds)
        self._onward = Sums(onward, len(network.queues))
        shares = (network.shares[:, 0] * network.weights).tolist()
        self._by_approach = Sums(zip(network.approach_of.tolist(), count(), shares), len(network.approaches))

    def delays_s(self, flow: Flow) -> Profile:
        network, steps = self._network, self._network.steps
        to_clear = _steps_to_clear(flow)
        leaving = network.queue_of[:, None] * steps + (np.arange(steps) + to_clear) % steps
        total_s = own_s = _held_s(flow, to_clear) + _to_lefts_s(flow, to_clear)
        for _ in range(_PASSES):
            on_leaving_s = np.fft.irfft(np.fft.rfft(self._by_approach.of(total_s)) * network.filters.conj(), steps)
            total_s = own_s + self._onward.of(on_leaving_s).take(leaving)
        return total_s


def _to_lefts_s(flow: Flow, to_clear: NDArray[np.int16]) -> Profile:
    """What the extra vehicle costs the oncoming lefts, whose gaps it takes. For a flow of all the rows."""
    network, service = flow.network, flow.service
    lefts, oncoming = network.gaps.pairs(flow.rows, on_red=False)
    a_gap_s = _overflow_prices_s(flow, lefts)[:, None] + to_clear[lefts] * network.step_s
    if_passing_s = a_gap_s * service.giving_way[lefts] * (network.weights[lefts] / network.weights[oncoming])[:, None]
    passing = (np.arange(network.steps) + to_clear[oncoming]) % network.steps
    taken = network.gaps.taken(lefts, flow.waiting[oncoming], service.capacity[oncoming])
    by_oncoming = Sums(zip(oncoming.tolist(), count(), repeat(1.0)), len(flow.rows))
    return by_oncoming.of((taken * np.take_along_axis(if_passing_s, passing, -1)).astype(profiles.SINGLE))


def _overflow_prices_s(flow: Flow, lefts: NDArray[np.intp]) -> Profile:
    """The overflow on each left's approach if it could serve one fewer a cycle, with the lanes that its bay blocks."""
    network, most_vph = flow.network, flow.service.most_vph.copy()
    less_vph = _NUDGE * np.maximum(most_vph[lefts], 1.0)
    most_vph[lefts] -= less_vph
    poorer = replace(flow, service=flow.service._replace(most_vph=most_vph))
    by_row_s = (poorer.overflow_s - flow.overflow_s) * network.volumes_vph * network.weights
    more_s = np.bincount(network.approach_of, by_row_s)
    prices_s: Profile = np.maximum(more_s[network.approach_of[lefts]], 0) / less_vph
    return prices_s


def _steps_to_clear(flow: Flow) -> NDArray[np.int16]:
    """From each step to the next that has room for one more vehicle. Even an overloaded queue has one: its shortest."""
    moving, waiting = flow.service.capacity > _EMPTY, flow.waiting
    has_room = moving & (waiting <= _EMPTY)
    has_room[np.arange(len(waiting)), np.where(moving, waiting, np.inf).argmin(-1)] = True
    return profiles.steps_until(has_room)


def _held_s(flow: Flow, to_clear: NDArray[np.int16]) -> Profile:
    stopping_s = (to_clear > 0) * flow.network.stop_loss_s[flow.rows, None].astype(profiles.SINGLE)
    held_s: Profile = to_clear * profiles.SINGLE(flow.network.step_s) + stopping_s + flow.blocking_s
    return held_s
