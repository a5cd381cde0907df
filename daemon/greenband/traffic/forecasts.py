"""What the traffic model says about a plan, and about changing to it."""

import math
from functools import cached_property

import numpy as np

from greenband.timing.bands import Timing, as_timed
from greenband.timing.cycles import on_cycle
from greenband.timing.merit import move_s
from greenband.timing.plan import Forecast, Plan, as_planned
from greenband.timing.problem import Problem
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork

_CORRECTION_SHARE = 0.17  # of a cycle, by which a controller in transition moves in each


class Forecaster:
    """For a problem that has volumes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._network = self._retimed = TrafficNetwork(problem)

    def network(self, problem: Problem) -> TrafficNetwork:
        """Of the problem itself, or of the same on another cycle or other splits."""
        if problem == self._problem:
            return self._network
        if problem != self._retimed.problem:
            self._retimed = TrafficNetwork(problem)
        return self._retimed

    def of(self, cycle_s: float, timing: Timing) -> Forecast:
        return flow(self.network(on_cycle(self._problem, cycle_s)), timing).forecast()

    def added_to(self, plan: Plan) -> Plan:
        """The plan, with the traffic predicted for it and for the problem's own timing."""
        after = flow(self.network(as_planned(self._problem, plan)), plan.timing()).forecast()
        gain_percent = round(after.gain_percent(self.before), 1)
        return plan.model_copy(
            update={"traffic": after, "traffic_before": self.before, "delay_gain_percent": gain_percent}
        )

    @cached_property
    def before(self) -> Forecast:
        return self.of(self._problem.cycle_s, as_timed(self._problem))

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
