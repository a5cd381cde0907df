"""What the traffic model says about a plan, about changing to it, and about the queues that bands must clear."""

import math
from itertools import pairwise

import numpy as np

from greenband.timing.bands import Timing, as_timed
from greenband.timing.cycles import on_cycle
from greenband.timing.greens import barrier_times, movement_greens
from greenband.timing.merit import move_s
from greenband.timing.plan import Forecast, Plan
from greenband.timing.problem import Problem, Route
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork

_CORRECTION_SHARE = 0.17  # of a cycle, by which a controller in transition moves in each
_MOST_QUEUE_SHARE = 1 / 3  # of a green


class Forecaster:
    """For a problem that has volumes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._network = self._rescaled = TrafficNetwork(problem)

    def of(self, cycle_s: float, timing: Timing) -> Forecast:
        if cycle_s not in (self._problem.cycle_s, self._rescaled.problem.cycle_s):
            self._rescaled = TrafficNetwork(on_cycle(self._problem, cycle_s))
        return flow(self._network if cycle_s == self._problem.cycle_s else self._rescaled, timing).forecast()

    def added_to(self, plan: Plan) -> Plan:
        """The plan, with the traffic predicted for it and for the problem's own timing."""
        before = self.of(self._problem.cycle_s, as_timed(self._problem))
        return plan.model_copy(update={"traffic": self.of(plan.cycle_s, plan.timing()), "traffic_before": before})

    def transition_veh_h(self, timing: Timing) -> float:
        """The extra delay of changing to a timing: while a signal moves, its links are as good as uncoordinated."""
        problem, network = self._problem, self._network
        moves_s = {s.id: move_s(s, problem.cycle_of(s), timing.settings[s.id]) for s in problem.signals}
        cycles = {
            key: math.ceil(s / (_CORRECTION_SHARE * problem.cycle_s)) + 1 if s else 0 for key, s in moves_s.items()
        }
        ends = (
            (approach.signal, network.upstream.get(index, approach.signal))
            for index, approach in enumerate(network.approaches)
        )
        lasting = np.array([max(cycles[head], cycles[tail]) for head, tail in ends])
        extra_s = flow(network, timing, scrambled=lasting > 0).delays_s - flow(network, timing).delays_s
        return float((np.maximum(extra_s, 0) * lasting[network.approach_of]).sum()) / 3600


def with_queues(problem: Problem) -> Problem:
    """The problem with queue clearance, wherever it gives none, for the traffic that joins a street outside its band.

    That traffic waits through the red, and leaves at the saturation flow while more of it arrives.
    """
    network = TrafficNetwork(problem)
    arterials = []
    for arterial in problem.arterials:
        routes = (route for route in arterial.routes() if route.direction.queue_clearance_s is None)
        queues: dict[str, object] = {
            r.heading: r.direction.model_copy(update={"queue_clearance_s": _queues_s(network, r)}) for r in routes
        }
        arterials.append(arterial.model_copy(update=queues))
    return problem.model_copy(update={"arterials": tuple(arterials)})


def _queues_s(network: TrafficNetwork, route: Route) -> tuple[float, ...]:
    stops = list(zip(route.signals, route.direction.phases, strict=True))
    found = [0.0]  # at the first stop line, the queue is the band's own traffic
    for (upstream, its_phases), (signal_id, phases) in pairwise(stops):
        served = [q for q in network.queues_at.get(signal_id, ()) if _serves(network, q, phases)]
        served = [q for q in served if network.upstream.get(network.queues[q].approach) == upstream]
        if not served:
            found.append(0.0)
            continue
        queue = network.queues[max(served, key=lambda q: network.volumes_vph[q])]
        feeds = (feed for feed in network.feeds if feed.approach == queue.approach)
        in_band = max((feed.vehicles for feed in feeds if _serves(network, feed.queue, its_phases)), default=0.0)
        load = queue.volume_vph * (1 - in_band / network.vehicles[queue.approach]) / queue.saturation_vph
        signal = network.signals[signal_id]
        cycle_s = network.problem.cycle_of(signal)
        greens = movement_greens(barrier_times(signal, signal.rings), phases, cycle_s)
        green_s = min(max(green.length_s for green in greens), cycle_s)
        clearing_s = (cycle_s - green_s) * load / max(1 - load, 1e-6)
        found.append(round(min(max(float(clearing_s), 0.0), _MOST_QUEUE_SHARE * green_s), 1))
    return tuple(found)


def _serves(network: TrafficNetwork, queue: int, phases: tuple[int, ...]) -> bool:
    turn = network.queues[queue].turns[0]
    return not set(phases).isdisjoint((*turn.phases, *turn.permitted_phases))
