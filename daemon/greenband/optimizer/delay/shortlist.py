"""Choosing among the plans that the children found, where delay is the objective."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from greenband.optimizer.delay.trade import CLEAR_GAIN_PERCENT, Floor, Prices, thinness
from greenband.optimizer.effort import Effort
from greenband.timing.bands import Timing, measure
from greenband.timing.merit import Merit, merit
from greenband.timing.plan import CycleTried, Forecast
from greenband.timing.problem import Problem, RouteKey

if TYPE_CHECKING:
    from greenband.traffic.forecasts import Forecaster

_LOST = 0.5  # of `thinness`


@dataclass(frozen=True, eq=False)
class Candidate:
    problem: Problem  # on the candidate's cycle and splits
    timing: Timing
    merit: Merit

    @classmethod
    def of(cls, problem: Problem, timing: Timing) -> "Candidate":
        return cls(problem, timing, merit(problem, timing))

    def beats(self, other: "Candidate") -> bool:
        """By its bands."""
        return self.merit.per_cycle(self.problem.cycle_s) > other.merit.per_cycle(other.problem.cycle_s)


class Shortlist:
    def __init__(self, field: Candidate, forecaster: "Forecaster", present_cycle_s: float) -> None:
        self._field, self._forecaster, self._present_cycle_s = field, forecaster, present_cycle_s
        self._by_cycle: dict[float, Candidate] = {}
        self._forecasts = {field: forecaster.of(field.problem.cycle_s, field.timing)}
        self._costs: dict[Candidate, float] = {}
        self.add(field, self._forecasts[field])

    def add(self, candidate: Candidate, forecast: Forecast) -> None:
        prices = Prices.of(candidate.problem, self._forecasts[self._field])
        self._forecasts[candidate] = forecast
        self._costs[candidate] = prices.cost_veh_h(
            candidate.problem, candidate.timing, candidate.merit, forecast.delay_veh_h
        )

    def choose(self, widest: Candidate, band_share: float | None, effort: Effort) -> tuple[Candidate, int]:
        """The best that holds the floor and has less delay than the field, without the changes that save too little.

        Also returns how many of its changes there was no time to check.
        The field needs no band to stand, unless it misses a minimum that another plan meets.
        """
        field = self._field
        if widest not in self._forecasts:
            self.add(widest, self._forecaster.of(widest.problem.cycle_s, widest.timing))
        floor = Floor.under(widest.merit, field.merit, band_share)
        if best_minimums_s := max(each.merit.minimums_s for each in self._costs) - floor.minimums_s:
            floor = Floor(floor.minimums_s + best_minimums_s)
        field_stands = field.merit.minimums_s >= floor.minimums_s

        def floor_of(each: Candidate) -> Floor:
            return floor.scaled(each.problem.cycle_s / widest.problem.cycle_s)

        def gains(each: Candidate) -> bool:
            return not field_stands or self._forecasts[each].delay_veh_h < self._forecasts[field].delay_veh_h

        holding = [each for each in self._costs if floor_of(each).holds(each.merit) and gains(each)]
        self._by_cycle = self._best_by_cycle([field, *holding] if field_stands else holding)
        best = self._on_best_cycle()
        if best is field:
            return field, 0
        pruned, unchecked = self._pruned(best, floor_of(best), effort)
        return (pruned, unchecked) if gains(pruned) else (field, 0)

    def _best_by_cycle(self, candidates: Iterable[Candidate]) -> dict[float, Candidate]:
        best: dict[float, Candidate] = {}
        for each in sorted(candidates, key=lambda each: (round(self._costs[each], 3), -each.merit.stillness_s)):
            best.setdefault(each.problem.cycle_s, each)
        return best

    def _on_best_cycle(self) -> Candidate:
        """Cycles are ranked by delay alone, and the present one stays unless another is clearly better."""
        least = min(self._by_cycle.values(), key=lambda each: self._forecasts[each].delay_veh_h)
        present = self._by_cycle.get(self._present_cycle_s, least)
        is_clear = self._forecasts[least].gain_percent(self._forecasts[present]) >= CLEAR_GAIN_PERCENT
        return least if is_clear else present

    def _pruned(self, candidate: Candidate, floor: Floor, effort: Effort) -> tuple[Candidate, int]:
        from greenband.optimizer.delay.changes import Pruning
        from greenband.traffic.flow import flow

        problem = candidate.problem
        network, prices = self._forecaster.network(problem), Prices.of(problem, self._forecasts[self._field])
        pruning = Pruning(network, candidate.timing, floor, prices, problem.cycle_s == self._present_cycle_s)
        unchecked = pruning.run(effort)
        if pruning.timing is not candidate.timing:
            candidate = Candidate.of(problem, pruning.timing)
            self._forecasts[candidate] = flow(network, pruning.timing).forecast()
        return candidate, unchecked

    def delay_s(self, candidate: Candidate) -> float | None:
        return self._forecasts[candidate].delay_s if candidate in self._forecasts else None

    def given_up(self, chosen: Candidate, widest: Candidate) -> list[RouteKey]:
        """The directions that have a band in the widest plan, and hardly any in a chosen one that is new."""
        if chosen is self._field:
            return []
        before, after = (thinness(each.problem, measure(each.problem, each.timing)) for each in (widest, chosen))
        return [key for key, thin in after.items() if before[key] < _LOST <= thin]

    def by_cycle(self, chosen: Candidate) -> tuple[CycleTried, ...]:
        """The best plan's delay on each cycle, shortest first."""
        best = self._best_by_cycle(self._costs) | self._by_cycle | {chosen.problem.cycle_s: chosen}
        return tuple(CycleTried(cycle_s=s, delay_s=self._forecasts[best[s]].delay_s) for s in sorted(best))
