"""A forecast taken apart by movement. The parts add up to the whole."""

from typing import NamedTuple

import numpy as np

from greenband.timing.bands import Timing
from greenband.timing.problem import Problem
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork

MovementKey = tuple[str, str]  # an approach and one of its turns


class Loss(NamedTuple):
    volume_vph: float
    delay_veh_h: float  # in each hour
    stops_ph: float

    @property
    def delay_s(self) -> float:
        """For each vehicle."""
        return 3600 * self.delay_veh_h / self.volume_vph


def losses(problem: Problem, timing: Timing) -> dict[MovementKey, Loss]:
    """For each turn that has traffic. Turns that share lanes share what is lost in them, by their volumes."""
    network = TrafficNetwork(problem)
    found = flow(network, timing)
    delays_veh_h = np.bincount(network.queue_of, found.delays_s) / problem.cycle_s
    stops_ph = np.bincount(network.queue_of, found.stops) * 3600 / problem.cycle_s
    by_turn: dict[MovementKey, Loss] = {}
    for queue, delay_veh_h, stops in zip(network.queues, delays_veh_h.tolist(), stops_ph.tolist(), strict=True):
        for turn, volume_vph in queue.users:
            if volume_vph:
                key, share = (network.approaches[queue.approach].id, turn.id), volume_vph / queue.volume_vph
                known = by_turn.get(key, Loss(turn.volume_vph, 0.0, 0.0))
                by_turn[key] = Loss(
                    turn.volume_vph, known.delay_veh_h + share * delay_veh_h, known.stops_ph + share * stops
                )
    return by_turn
