"""Cutting predicted delay, from good band plans, while keeping most of their bands."""

from collections.abc import Callable, Sequence
from itertools import count, product
from random import Random

import numpy as np

from greenband.optimizer.band_curves import BandCurves
from greenband.optimizer.delay_walk import DelayWalk
from greenband.optimizer.effort import Effort
from greenband.optimizer.link_delays import LinkDelays
from greenband.optimizer.loops import clusters
from greenband.optimizer.trade import Floor
from greenband.timing.bands import Timing
from greenband.timing.merit import barrier_s, merit, obeying_pins
from greenband.timing.problem import Problem
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork

_HEATS = (0.05, 0.1, 0.2)
_SWEEPS = 32
_MARGIN_S = 0.05  # above the floor, at which a run aims, since it may end a hair below its aim
_FRUITLESS_RUNS = 12
_POLISH_SHIFTS_S = (1, -1, 3, -3)
_WORK_A_QUEUE = 8  # in one run of the full model


class DelaySearch:
    def __init__(self, problem: Problem, floor: Floor, random: Random, on_better: Callable[[Timing], None]) -> None:
        self._problem, self._floor, self._random, self._on_better = problem, floor, random, on_better
        self._network = TrafficNetwork(problem)
        self._delays = LinkDelays(self._network)
        self._best: Timing | None = None
        self._least_veh_h = float("inf")

    def improve(self, starts: Sequence[Timing], effort: Effort) -> bool:
        """The first start must hold the floor. True if the search ended because it had stopped gaining."""
        aim = self._floor._replace(value_s=self._floor.value_s + _MARGIN_S, score_s=self._floor.score_s + _MARGIN_S)
        bands = BandCurves(self._problem, starts[0])
        self._walk = DelayWalk(self._problem, self._delays, bands, aim, self._random)
        starts = [Timing(start.settings, starts[0].speeds_kmh) for start in starts]
        for start in starts:
            self._offer(start, effort)
        annealing, gained_in = effort.share(0.8), 0
        for run in count():
            if annealing.spent or not self._delays.links or run > _FRUITLESS_RUNS + 2 * gained_in:
                break
            start = starts[run] if run < len(starts) else self._best or starts[0]
            hot = self._random.choice(_HEATS) if run else _HEATS[0]
            before_veh_h = self._least_veh_h
            self._offer(self._walk.run(start, hot, _SWEEPS, annealing), effort)
            gained_in = run if self._least_veh_h < 0.999 * before_veh_h else gained_in
        converged = not annealing.spent
        while not effort.spent and self._polish(effort):
            self._report()
        return converged and not effort.spent

    def _offer(self, timing: Timing, effort: Effort, report: bool = True) -> bool:
        effort.add(_WORK_A_QUEUE * len(self._network.queues))
        delay_veh_h = flow(self._network, timing).delay_veh_h
        if delay_veh_h >= self._least_veh_h * (1 - 1e-5) or not self._floor.holds(merit(self._problem, timing)):
            return False
        self._best, self._least_veh_h = timing, delay_veh_h
        if report:
            self._report()
        return True

    def _polish(self, effort: Effort) -> bool:
        """Small shifts judged by the full model, which sees what a link does to the links beyond it."""
        gained, walk = False, self._walk
        for cut, shift_s in product(walk.cuts(), _POLISH_SHIFTS_S):
            while (best := self._best) and cut.signals <= walk.movable and not effort.spent:
                moved = {key: walk.shifted(key, best.settings[key], shift_s) for key in cut.signals}
                if not self._offer(Timing({**best.settings, **moved}, best.speeds_kmh), effort, report=False):
                    break
                gained = True
        return gained

    def _report(self) -> None:
        """Pass the best on, with each cluster of signals shifted to where it has least far to move."""
        problem, walk, best = self._problem, self._walk, self._best
        if best is None:
            return
        settings, present = dict(best.settings), obeying_pins(problem).settings
        signals = self._network.signals
        ties = [(link.tail, link.head) for link in self._delays.links]
        ties += [(arterial.signals[0], key) for arterial in problem.arterials for key in arterial.signals]
        for cluster in clusters(signals, ties):
            if (
                problem.cycle_s % 1
                or not walk.movable.issuperset(cluster)
                or any(settings[k].offset_s % 1 for k in cluster)
            ):
                continue
            moves_s = np.array(
                [[barrier_s(signals[k], settings[k]) - barrier_s(signals[k], present[k])] for k in cluster]
            )
            cycles_s = np.array([[problem.cycle_of(signals[key])] for key in cluster])
            ahead_s = (moves_s + np.arange(problem.cycle_s)) % cycles_s
            together_s = int(np.minimum(ahead_s, cycles_s - ahead_s).sum(0).argmin())
            settings |= {key: walk.shifted(key, settings[key], together_s) for key in cluster}
        self._on_better(Timing(settings, best.speeds_kmh))
