"""Dividing one signal's cycle among its phases, for the least delay there under even arrivals."""

from collections.abc import Mapping, Sequence
from itertools import islice, permutations, product

import numpy as np

from greenband.timing.cycles import Splits, least_split_s
from greenband.timing.fields import Rings
from greenband.timing.problem import Problem, Signal
from greenband.timing.rings import barrier_groups
from greenband.traffic import profiles
from greenband.traffic.actuated import served_phases
from greenband.traffic.demand import Demand, demands
from greenband.traffic.network import TrafficNetwork
from greenband.traffic.profiles import Profile
from greenband.traffic.queues import Queue

_SURGE = 1.1  # splits must cope with more than was counted
_STEPS_S = (8, 3, 1)
_MOST_TRANSFERS = 200
_EVERY = 3  # of the sample of cycles


def best_splits(problem: Problem, present: Problem) -> Splits:
    """`problem` is `present` on the cycle wanted, in whole seconds wherever its splits may change.

    A signal with no counts keeps its proportions. So does one that feeds itself, as at an interchange, where the
    splits also time the road between the ramps.
    """
    network, splits = TrafficNetwork(problem), {}
    self_fed = {tail for index, tail in network.upstream.items() if tail == network.approaches[index].signal}
    for signal, was in zip(problem.signals, present.signals, strict=True):
        splits[signal.id] = {number: phase.split_s for number, phase in signal.phases.items()}
        queues = [network.queues[index] for index in network.queues_at.get(signal.id, ())]
        whole = not any(split_s % 1 for split_s in splits[signal.id].values())
        if queues and whole and not signal.locked and signal.id not in self_fed:
            splits[signal.id] = _climb(signal, was, problem.cycle_of(signal), queues)
    return splits


def _climb(signal: Signal, was: Signal, cycle_s: float, queues: Sequence[Queue]) -> dict[int, float]:
    numbers, may_be_cut = list(signal.phases), _may_be_cut(signal.rings, queues)
    splits_s = np.array([signal.phases[number].split_s for number in numbers])
    least_s = [least_split_s(was, n) if n in may_be_cut else signal.phases[n].split_s for n in numbers]
    sample = {
        number: Demand(each.called[::_EVERY], each.least_s[::_EVERY], each.wanted_s[::_EVERY], each.serving_s)
        for number, each in demands(signal, signal.rings, cycle_s, queues).items()
    }
    transfers = _transfers(signal.rings, numbers)
    for step_s in _STEPS_S:
        best = 1
        while best:
            tried_s = splits_s + step_s * transfers
            tried_s = tried_s[(tried_s >= np.minimum(least_s, splits_s)).all(1)]
            delays = _delays(signal, cycle_s, queues, sample, dict(zip(numbers, tried_s.T[..., None], strict=True)))
            best = int(delays.argmin()) if delays.min() < delays[0] * (1 - 1e-4) else 0
            splits_s = tried_s[best]
    return dict(zip(numbers, splits_s.tolist(), strict=True))


def _may_be_cut(rings: Rings, queues: Sequence[Queue]) -> set[int]:
    """A phase with no counted traffic may have traffic that nobody counted, so it keeps its share.

    But a ring with nothing counted between two barriers only keeps the other company, and goes where that does.
    """
    counted = {number for queue in queues for number in queue.phases}
    groups = (group for group in barrier_groups(rings) if any(counted.intersection(order) for order in group))
    return counted.union(*(order for group in groups for order in group if counted.isdisjoint(order)))


def _transfers(rings: Rings, numbers: Sequence[int]) -> Profile:
    """Ways to move a second that keep the rings together at each barrier. The first moves nothing."""
    barriers = barrier_groups(rings)
    ways: list[tuple[tuple[int, ...], tuple[int, ...]]] = [((), ())]
    for order in (order for orders in barriers for order in orders):
        ways += [((taker,), (giver,)) for taker, giver in permutations(order, 2)]
    for taking, giving in permutations(barriers, 2):
        ways += islice(product(product(*taking), product(*giving)), _MOST_TRANSFERS)
    return np.array([[(number in takers) - (number in givers) for number in numbers] for takers, givers in ways], float)


def _delays(
    signal: Signal,
    cycle_s: float,
    queues: Sequence[Queue],
    sample: Mapping[int, Demand],
    splits_s: Mapping[int, Profile],
) -> Profile:
    """For each set of splits: Webster's uniform delay on the mean greens, and the overflow on the longest."""
    served = served_phases(signal, signal.rings, sample, splits_s)
    numbers = list(served)
    mean_s = np.array([(each.end_s - each.start_s).mean(-1) for each in served.values()]).T
    longest_s = np.array([(each.limit_s - each.start_s).mean(-1) for each in served.values()]).T

    stopped = [queue for queue in queues if queue.phases]
    flows_vph = np.array([[_flow_vph(queue, number) for queue in stopped] for number in numbers]).reshape(
        len(numbers), -1
    )
    on_red_vph = np.array([queue.on_red_vph for queue in stopped])
    volumes_vph = _SURGE * np.array([queue.volume_vph for queue in stopped])

    def red_and_capacity(greens_s: Profile) -> tuple[Profile, Profile]:
        red = np.clip(1 - greens_s @ (flows_vph > 0) / cycle_s, 0, 1)
        return red, greens_s @ flows_vph / cycle_s + red * on_red_vph

    red, capacities_vph = red_and_capacity(mean_s)
    load = np.minimum(volumes_vph / np.maximum(capacities_vph, 1), 1)
    held = np.clip(1 - on_red_vph / volumes_vph, 0, 1)
    uniform_s = held * cycle_s * red**2 / (2 * np.maximum(1 - load * (1 - red), 1e-3))
    each_s = uniform_s + profiles.overflow_delay_s(volumes_vph, red_and_capacity(longest_s)[1], cycle_s)
    total: Profile = each_s @ volumes_vph
    return total


def _flow_vph(queue: Queue, phase: int) -> float:
    return queue.saturation_vph if phase in queue.owner.phases else queue.permitted_vph * (phase in queue.phases)
