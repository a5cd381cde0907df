"""Choosing among the plans that the children found, where delay is the objective."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from greenband.optimizer.delay.trade import Floor, Prices, thinness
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
    def __init__(self, field: Candidate, forecaster: "Forecaster") -> None:
        self._field, self._forecaster = field, forecaster
        self._forecasts = {field: forecaster.of(field.problem.cycle_s, field.timing)}
        self._costs: dict[Candidate, float] = {}
        self.add(field, self._forecasts[field])

    def add(self, candidate: Candidate, forecast: Forecast) -> None:
        prices = Prices.of(candidate.problem, self._forecasts[self._field])
        self._forecasts[candidate] = forecast
        self._costs[candidate] = prices.cost_veh_h(
            candidate.problem, candidate.timing, candidate.merit, forecast.delay_veh_h
        )

    def choose(self, widest: Candidate, band_share: float | None) -> Candidate:
        """The least costly that holds the floor and has less delay than the field.

        The field needs no band to stand, unless it misses a minimum that another plan meets.
        """
        field = self._field
        if widest not in self._forecasts:
            self.add(widest, self._forecaster.of(widest.problem.cycle_s, widest.timing))
        floor = Floor.under(widest.merit, field.merit, band_share)
        if best_minimums_s := max(each.merit.minimums_s for each in self._costs) - floor.minimums_s:
            floor = Floor(floor.minimums_s + best_minimums_s)
        holding = [e for e in self._costs if floor.scaled(e.problem.cycle_s / widest.problem.cycle_s).holds(e.merit)]
        if field.merit.minimums_s >= floor.minimums_s:
            most_veh_h = self._forecasts[field].delay_veh_h
            holding = [field, *(each for each in holding if self._forecasts[each].delay_veh_h < most_veh_h)]
        return min(holding, key=lambda each: (round(self._costs[each], 3), -each.merit.stillness_s))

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
        best = {each.problem.cycle_s: each for each in sorted(self._costs, key=self._costs.__getitem__, reverse=True)}
        best[chosen.problem.cycle_s] = chosen
        return tuple(CycleTried(cycle_s=s, delay_s=self._forecasts[best[s]].delay_s) for s in sorted(best))
