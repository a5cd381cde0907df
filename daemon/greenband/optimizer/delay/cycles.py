"""Choosing the cycle, and perhaps the splits, by predicted delay."""

import math
from collections.abc import Callable
from functools import partial
from random import Random

from greenband.optimizer.delay.search import DelaySearch, Goal
from greenband.optimizer.delay.trade import Floor
from greenband.optimizer.effort import Effort
from greenband.optimizer.job import Found, Job, Report, Tried
from greenband.timing.bands import Timing
from greenband.timing.cycles import Splits, in_whole_seconds, on_cycle, with_splits
from greenband.timing.merit import obeying_pins
from greenband.timing.plan import Forecast
from greenband.traffic.forecasts import Forecaster
from greenband.traffic.splits import best_splits

_STRIDES_S = (20, 10, 5)
_SCREENING_SHARE = 0.6
_PRESENT_CYCLE_SHARE = 0.5  # of what is then left, so that a new cycle must beat it on equal terms
_AIMED_FOR = 10  # cycles: the screening is divided among so many, and those beyond get what the others leave
_FEWEST_SHARES = 4
_WORK_A_SIGNAL = 1500  # to choose its splits


def _share_of_rest(tried: int, choices: int) -> float:
    """The next cycle's part of what remains of the screening."""
    untried = choices - tried
    to_allow_for = max(_AIMED_FOR - tried, _FEWEST_SHARES)
    return 1 / min(untried, to_allow_for)


def _delay_veh_h(search: DelaySearch) -> float:
    return search.forecast.delay_veh_h if search.forecast else math.inf


class CycleSearch:
    """Tries each of this child's cycles briefly, and gives the rest of the budget to the best and the present one."""

    def __init__(self, job: Job, widest: Timing, floor: Floor, report: Callable[[Report], None]) -> None:
        """`widest` is the best band plan on the first cycle, which holds the floor."""
        self._job, self._widest, self._floor, self._report = job, widest, floor, report
        self._random = Random(job.seed)
        field = on_cycle(job.problem, job.cycles_s[0])
        self._forecaster = Forecaster(job.problem)
        self._field = self._forecaster.of(field.cycle_s, obeying_pins(field))

    def run(self, effort: Effort) -> bool:
        """True if the search ended because it had stopped gaining."""
        choices = self._choices()
        searches = {choices[0]: self._search(*choices[0], effort)}
        if len(self._job.cycles_s) > 1 or len(choices) > 1:
            screening = effort.share(_SCREENING_SHARE)
            for index, choice in enumerate(choices):
                if index:
                    if screening.spent:
                        break
                    searches[choice] = self._search(*choice, effort)
                searches[choice].sketch(screening.share(_share_of_rest(index, len(choices))))
                self._report(Tried(choice[0]))
        present = [search for (cycle_s, _), search in searches.items() if cycle_s == self._job.problem.cycle_s]
        others = [search for search in searches.values() if search not in present]
        kept = min(present, key=lambda search: search.least_cost, default=None)
        new = min(others, key=_delay_veh_h, default=None)
        if kept and new and _delay_veh_h(new) < _delay_veh_h(kept):
            kept.improve(effort.share(_PRESENT_CYCLE_SHARE))
            return new.improve(effort)
        best = kept or new
        assert best
        return best.improve(effort)

    def _choices(self) -> list[tuple[float, bool]]:
        """Cycles, each with whether to choose its splits. Those far apart come first, in case the budget is short."""
        job, nearest_s = self._job, self._job.cycles_s[0]

        def fineness(cycle_s: float) -> int:
            return sum(bool((cycle_s - nearest_s) % stride_s) for stride_s in _STRIDES_S)

        choices = [(cycle_s, bool(job.aim and job.aim.retime)) for cycle_s in sorted(job.cycles_s, key=fineness)]
        choices = list(dict.fromkeys([(nearest_s, False), *choices]))
        return choices[job.number :: job.children] or choices[:1]

    def _search(self, cycle_s: float, chooses_splits: bool, effort: Effort) -> DelaySearch:
        present, nearest_s = self._job.problem, self._job.cycles_s[0]
        problem, splits = on_cycle(present, cycle_s), None
        if chooses_splits:
            splits = best_splits(in_whole_seconds(problem), present)
            problem = with_splits(present, cycle_s, splits)
            effort.add(_WORK_A_SIGNAL * len(problem.signals))
        starts = [self._widest] if cycle_s == nearest_s else []
        goal = Goal(self._floor.scaled(cycle_s / nearest_s), self._field, [*starts, obeying_pins(problem)])
        network = self._forecaster.network(problem)
        return DelaySearch(network, goal, self._random, partial(self._found, cycle_s, splits))

    def _found(self, cycle_s: float, splits: Splits | None, timing: Timing, forecast: Forecast) -> None:
        self._report(Found("delay", cycle_s, timing, splits, forecast))
