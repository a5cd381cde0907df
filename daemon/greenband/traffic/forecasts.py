"""What the traffic model says about a plan, and about changing to it."""

from collections.abc import Container
from functools import cached_property

from greenband.timing.bands import Timing, as_timed
from greenband.timing.cycles import on_cycle
from greenband.timing.plan import Forecast, Plan, as_planned
from greenband.timing.problem import Problem
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork
from greenband.traffic.transitions import transition_veh_h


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

    def transition_veh_h(
        self, timing: Timing, add_only: Container[str] = (), subtract_only: Container[str] = ()
    ) -> float:
        return transition_veh_h(self._network, timing, add_only, subtract_only)
