"""Finding the offsets and orders of least predicted delay: on one cycle and its splits, and then among several."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import count
from random import Random
from typing import NamedTuple

import numpy as np

from greenband.optimizer.delay.band_curves import BandCurves
from greenband.optimizer.delay.links import LinkDelays
from greenband.optimizer.delay.state import Moves, Signals, State
from greenband.optimizer.delay.trade import Floor, Prices
from greenband.optimizer.delay.walk import Cuts, Walk
from greenband.optimizer.effort import Effort
from greenband.optimizer.job import Found, Job, Report, Tried
from greenband.optimizer.loops import clusters
from greenband.timing.bands import Timing
from greenband.timing.cycles import Splits, in_whole_seconds, on_cycle, with_splits
from greenband.timing.merit import barrier_s, merit, obeying_pins
from greenband.timing.plan import Forecast
from greenband.traffic.flow import Flow, flow
from greenband.traffic.forecasts import Forecaster
from greenband.traffic.network import TrafficNetwork
from greenband.traffic.splits import best_splits

_STRIDES_S = (20, 10, 5)
_SCREENING_SHARE = 0.6
_PRESENT_CYCLE_SHARE = 0.5  # of what is then left, so that a new cycle must beat it on equal terms
_AIMED_FOR = 10  # cycles: the screening is divided among so many, and those beyond get what the others leave
_FEWEST_SHARES = 4
_WORK_A_SIGNAL = 1500  # to choose its splits


class _Cooling(NamedTuple):
    """One run. Temperatures are shares of the range of delay on an average link."""

    hot: float
    cold: float
    sweeps: int  # with a look at the full model after each


_SKETCH = _Cooling(0.8, 0.04, 16)
_AFRESH = _Cooling(0.8, 0.02, 40)
_FROM_BEST = _Cooling(0.2, 0.01, 40)
_SIGNALS_TO_DOUBLE = 80  # the sweeps of a run
_QUENCH = 0.2  # the last part of a run, in which its temperature falls to nothing
_TRUST = 0.3  # in each look at the full model. More makes the walk chase the shapes that it has just changed
_OFFER_EVERY = 0.15  # of a run, in case it is cut short. Measuring a city's bands costs half a sweep
_TREES = 8
_FIRST_SECONDS, _FIRST_SECONDS_WEIGHT = 3, 3  # of a move count for more: a signal that is this near may stay as it is
_LAST_START = 0.92  # of the budget: a run that began later would be too short to gain
_FRUITLESS_RUNS = 12
_WORK_A_ROW = 8  # in one run of the full model
_WORK_A_BATCH, _WORK_A_MOVE = 100, 12


def _paced(sweeps: float, effort: Effort) -> Iterator[float]:
    """How far the run will have got after each sweep. The last is 1, and is meant to end inside the budget."""
    done, step = 0.0, 1 / sweeps
    for sweep in count(1):
        if effort.spent:
            return
        if done + 2 * step > 1:
            yield 1.0
            return
        yield done + step
        now = max(sweep / sweeps, effort.progress)
        done, step = now, now - done


class Goal(NamedTuple):
    floor: Floor
    field: Forecast  # of the timing that is to be replaced
    starts: Sequence[Timing]  # the first sets the bands' speeds


class DelaySearch:
    """Keeps the timing of least cost that holds the floor, and passes each better one on."""

    def __init__(
        self, network: TrafficNetwork, goal: Goal, random: Random, on_better: Callable[[Timing, Forecast], None]
    ) -> None:
        self._network, self._goal, self._random, self._on_better = network, goal, random, on_better
        self._problem, self._signals = network.problem, Signals(network.problem)
        self._prices = Prices.of(network.problem, goal.field)
        self._sweeps: list[list[Moves]] = []
        self._best = goal.starts[0]
        self.least_cost = math.inf
        self.forecast: Forecast | None = None  # of the timing of least cost

    def sketch(self, effort: Effort) -> None:
        """One short run, which shows roughly what can be had."""
        self._anneal(self._goal.starts[0], _SKETCH, effort)

    def improve(self, effort: Effort) -> bool:
        """True if the search ended because it had stopped gaining."""
        starts, gained_in, effort = self._goal.starts, 0, effort.share(1)
        for start in starts:
            timing = Timing(start.settings, starts[0].speeds_kmh)
            self._offer(timing, self._flow(timing, effort))
        for run in count():
            if effort.progress > _LAST_START or run > _FRUITLESS_RUNS + 2 * gained_in:
                break
            cost_before = self.least_cost
            if run % 2:
                self._anneal(self._best, _FROM_BEST, effort)
            else:
                self._anneal(starts[run // 2 % len(starts)], _AFRESH, effort)
            gained_in = run if self.least_cost < cost_before - 0.001 * self._goal.field.changeable_veh_h else gained_in
        return effort.progress <= _LAST_START

    @cached_property
    def _parts(self) -> tuple[LinkDelays, Cuts, Walk]:
        signals, cycle_s = self._signals, self._problem.cycle_s
        delays, bands = LinkDelays(self._network, signals), BandCurves(self._problem, signals, self._goal.starts[0])
        prices = Prices(*(price * cycle_s for price in self._prices))
        walk = Walk(signals, delays, bands, self._goal.floor, prices, self._random)
        return delays, Cuts(signals, delays, bands, self._random), walk

    def _anneal(self, start: Timing, cooling: _Cooling, effort: Effort) -> None:
        """One run, which cools faster if that is what the budget allows."""
        delays, _, walk = self._parts
        delays.forget()
        walk.start(self._signals.state_of(start))
        sweeps = cooling.sweeps * (1 + len(self._signals.ids) / _SIGNALS_TO_DOUBLE)
        offered_at = 0.0
        for sweep, progress in enumerate(_paced(sweeps, effort.share(1))):
            heat = cooling.hot * (cooling.cold / cooling.hot) ** progress
            walk.cool(heat * min(1, (1 - progress) / _QUENCH + 0.02), progress)
            for moves in self._sweep(sweep):
                walk.move(moves)
                effort.add(_WORK_A_BATCH + _WORK_A_MOVE * len(moves.members))
            timing = self._timing(walk.state)
            found = self._flow(timing, effort)
            delays.learn(found, walk.state, _TRUST)
            promising = found.delay_veh_h + walk.added_cost_s / self._problem.cycle_s < self.least_cost
            if promising and progress > min(offered_at + _OFFER_EVERY, 1 - _QUENCH / 2):
                self._offer(timing, found)
                offered_at = progress

    def _sweep(self, number: int) -> list[Moves]:
        if len(self._sweeps) < _TREES:
            self._sweeps.append(self._parts[1].sweep())
            return self._sweeps[-1]
        return self._sweeps[number % _TREES]

    def _timing(self, state: State) -> Timing:
        return Timing(self._signals.settings_of(state), self._goal.starts[0].speeds_kmh)

    def _flow(self, timing: Timing, effort: Effort) -> Flow:
        effort.add(_WORK_A_ROW * len(self._network.queue_of))
        return flow(self._network, timing)

    def _offer(self, timing: Timing, found: Flow) -> None:
        its_merit = merit(self._problem, timing)
        cost = self._prices.cost_veh_h(self._problem, timing, its_merit, found.delay_veh_h)
        if cost < self.least_cost - 1e-6 and self._goal.floor.holds(its_merit):
            self._best, self.least_cost, self.forecast = timing, cost, found.forecast()
            self._on_better(self._settled(timing), self.forecast)

    def _settled(self, timing: Timing) -> Timing:
        """The same timing, with each cluster of signals shifted to where it moves least, and most of it can stay."""
        problem, network = self._problem, self._network
        settings, present, signals = dict(timing.settings), obeying_pins(problem).settings, network.signals
        movable = dict(zip(self._signals.ids, self._signals.movable, strict=True))
        ties = [(tail, network.approaches[index].signal) for index, tail in network.upstream.items()]
        ties += [(arterial.signals[0], key) for arterial in problem.arterials for key in arterial.signals]
        for cluster in clusters(signals, ties):
            if problem.cycle_s % 1 or not all(movable[key] and not settings[key].offset_s % 1 for key in cluster):
                continue
            moves_s = np.array(
                [[barrier_s(signals[k], settings[k]) - barrier_s(signals[k], present[k])] for k in cluster]
            )
            cycles_s = np.array([[problem.cycle_of(signals[key])] for key in cluster])
            ahead_s = (moves_s + np.arange(problem.cycle_s)) % cycles_s
            away_s = np.minimum(ahead_s, cycles_s - ahead_s)
            together_s = int((away_s + _FIRST_SECONDS_WEIGHT * np.minimum(away_s, _FIRST_SECONDS)).sum(0).argmin())
            for key, (cycle_s,) in zip(cluster, cycles_s.tolist(), strict=True):
                settings[key] = settings[key]._replace(offset_s=(settings[key].offset_s + together_s) % cycle_s)
        return Timing(settings, timing.speeds_kmh)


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
