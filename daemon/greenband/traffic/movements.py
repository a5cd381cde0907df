"""A forecast taken apart by movement, with how full each is. The delays and the stops add up to the whole."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from greenband.timing.approaches import Turn
from greenband.timing.bands import Timing
from greenband.timing.problem import Problem
from greenband.traffic import profiles
from greenband.traffic.bays import SPACING_M, spread
from greenband.traffic.flow import Flow, flow
from greenband.traffic.network import TrafficNetwork

MovementKey = tuple[str, str]  # an approach and one of its turns
Congestion = Literal["over capacity", "overflows its bay", "reaches the junction behind"]

_DEVIATIONS_95 = 1.645
_MOST_NAMED = 5


class Loss(NamedTuple):
    """What a movement suffers. The load and the queue are those of the fullest lanes that it uses."""

    volume_vph: float
    delay_veh_h: float  # in each hour
    stops_ph: float
    volume_over_capacity: float
    queue_m: float  # of a lane, which one cycle in twenty exceeds
    storage_m: float | None  # its bay, or else the link from the signal behind. None on a road that enters the group
    in_bay: bool
    congestion: Congestion | None  # in an average cycle

    @property
    def delay_s(self) -> float:
        """For each vehicle."""
        return 3600 * self.delay_veh_h / self.volume_vph

    @property
    def beyond_model(self) -> bool:
        """Its delay depends on how long the peak lasts, or on what drivers do in a blocked junction."""
        return self.congestion in ("over capacity", "reaches the junction behind")


def losses(problem: Problem, timing: Timing) -> dict[MovementKey, Loss]:
    """For each turn that has traffic. Turns that share lanes share what is lost in them, by their volumes."""
    return losses_in(TrafficNetwork(problem), timing)


def losses_in(network: TrafficNetwork, timing: Timing) -> dict[MovementKey, Loss]:
    used: defaultdict[tuple[str, Turn], list[tuple[Loss, float]]] = defaultdict(list)
    for queue, loss in zip(network.queues, _by_queue(flow(network, timing)), strict=True):
        for turn, volume_vph in queue.users:
            if volume_vph:
                used[network.approaches[queue.approach].id, turn].append((loss, volume_vph / queue.volume_vph))
    return {(approach, turn.id): _of_turn(turn, shares) for (approach, turn), shares in used.items()}


def congestion_note(found: Mapping[MovementKey, Loss]) -> str | None:
    """A sentence for the plan, which names the movements that the model cannot judge, the most delayed first."""
    beyond = sorted((key for key in found if found[key].beyond_model), key=lambda key: -found[key].delay_veh_h)
    if not beyond:
        return None

    def described(key: MovementKey) -> str:
        loss = found[key]
        if loss.congestion == "over capacity":
            return f"{' '.join(key)} is at {loss.volume_over_capacity:.0%} of its capacity"
        return f"the queue of {' '.join(key)} {loss.congestion}"

    named = [described(key) for key in beyond[:_MOST_NAMED]]
    more = [f"and {len(beyond) - _MOST_NAMED} more"] if len(beyond) > _MOST_NAMED else []
    return (
        f"The model cannot judge congestion like this, so the delay there is a rough guess: {'; '.join(named + more)}. "
        "Check those counts and splits, and watch those places after the change."
    )


def _of_turn(turn: Turn, shares: Sequence[tuple[Loss, float]]) -> Loss:
    fullest = max((loss for loss, _ in shares), key=lambda loss: loss.volume_over_capacity)
    return fullest._replace(
        volume_vph=turn.volume_vph,
        delay_veh_h=sum(share * loss.delay_veh_h for loss, share in shares),
        stops_ph=sum(share * loss.stops_ph for loss, share in shares),
    )


def _by_queue(found: Flow) -> list[Loss]:
    network, cycle_s = found.network, found.network.problem.cycle_s
    delays_veh_h = np.bincount(network.queue_of, found.delays_s) / cycle_s
    stops_ph = np.bincount(network.queue_of, found.stops) * 3600 / cycle_s
    loads = (network.volumes_vph / np.maximum(found.capacity_vph, 1.0))[network.first_rows]

    stops = profiles.stopping(found.arrivals, found.service.capacity, found.waiting)
    cyclic, left_over = profiles.back_of_queue(stops, found.waiting), found.standing.left_over
    usual = cyclic + left_over
    usual_m, long_m = (
        np.bincount(network.queue_of, vehicles * network.weights / network.lanes) * SPACING_M
        for vehicles in (usual, usual + _DEVIATIONS_95 * spread(usual, left_over))
    )

    by_queue = []
    for index, queue in enumerate(network.queues):
        bay_m = queue.owner.bay_m
        link_m = network.approaches[queue.approach].distance_m if queue.approach in network.upstream else None
        by_queue.append(
            Loss(
                volume_vph=queue.volume_vph,
                delay_veh_h=float(delays_veh_h[index]),
                stops_ph=float(stops_ph[index]),
                volume_over_capacity=float(loads[index]),
                queue_m=float(long_m[index]),
                storage_m=bay_m or link_m,
                in_bay=bay_m is not None,
                congestion=_congestion(loads[index], usual_m[index], bay_m, link_m),
            )
        )
    return by_queue


def _congestion(load: float, queue_m: float, bay_m: float | None, link_m: float | None) -> Congestion | None:
    if round(load, 2) > 1:
        return "over capacity"
    if queue_m > (link_m or math.inf):
        return "reaches the junction behind"
    return "overflows its bay" if queue_m > (bay_m or math.inf) else None
