"""Improving the true whole-second score of one problem by repeated annealing."""

from collections.abc import Callable
from functools import cached_property
from random import Random

from greenband.optimizer.anneal import Annealer, Cooling
from greenband.optimizer.effort import Effort
from greenband.optimizer.lattice import Lattice
from greenband.optimizer.settle import settled
from greenband.optimizer.streets import Network
from greenband.timing.bands import Timing
from greenband.timing.merit import Merit, merit, obeying_pins, worth_s
from greenband.timing.problem import Problem

Q = dict(T0=4.0, T1=0.7, a0=0.4, a1=0.1, W0=2.0, wa=0.2, per=40, warm=0.0, fine=0.12, F0=0.25, grow=1.05)
_QUENCH = Cooling(0.7, 0.15)
_FINE_TICKS = 10
_FIRST_SWEEPS = 30
_AGREEMENTS = 12


class Search:
    """Keeps the best timing seen for a problem, and passes each better one on, moved as little as it can be."""

    def __init__(self, problem: Problem, random: Random, on_better: Callable[[Timing], None]) -> None:
        self.problem = problem
        self.best = obeying_pins(problem)
        self.merit = merit(problem, self.best)
        self._lattice = Lattice(problem)
        self._random = random
        self._on_better = on_better
        self._runs = 0
        self._agreements = 0  # runs from nothing that ended at the best value
        self._improved_in_run = 0

    def offer(self, timing: Timing) -> Merit:
        found = merit(self.problem, timing)
        if found[:-1] >= self.merit[:-1]:
            timing = settled(self._lattice, timing)
            if (found := merit(self.problem, timing)) > self.merit:
                if found[:2] > self.merit[:2]:
                    self._agreements, self._improved_in_run = 0, self._runs
                self.best, self.merit = timing, found
                self._on_better(timing)
        return found

    @property
    def unbeatable(self) -> bool:
        """Every band is as wide as the shortest green on its way allows."""
        return self.merit.minimums_s == 0 and self.merit.value_s >= self._ceiling_s - 0.005

    @property
    def converged(self) -> bool:
        """Many independent runs agree on the best value, and most runs came after it was first found."""
        return self._agreements >= _AGREEMENTS and self._runs >= 4 * self._improved_in_run

    def improve(self, effort: Effort) -> None:
        """Anneal until the budget is spent, or more of it cannot help."""
        if not self._runs and not self.unbeatable:
            self._anneal(_FIRST_SWEEPS, effort.share(0.3), warm=True)
        sweeps = Q["per"] * len(self.problem.arterials) ** Q.get("pw", 1.0)
        while not (effort.spent or self.unbeatable or self.converged):
            before = effort.progress
            found = self._anneal(sweeps, effort, warm=self._random.random() < Q["warm"] and self._runs > 2)
            self._agreements += found[:2] == self.merit[:2]
            sweeps *= Q["grow"]
            if 1 - effort.progress < 1.7 * (effort.progress - before):
                sweeps *= 2

    def _anneal(self, sweeps: float, effort: Effort, warm: bool) -> Merit:
        """One run: cool on whole seconds, then polish on tenths."""
        self._runs += 1
        coarse, fine = self._annealers
        scale = self.problem.cycle_s / 100
        if warm:
            coarse.network.load(self.best)
            cooling = Cooling(Q["W0"], Q["T1"], Q["wa"], Q["a1"])
        else:
            coarse.network.clear(self._random.random)
            cooling = Cooling(Q["T0"], Q["T1"], Q["a0"], Q["a1"])
        coarse.run(cooling, sweeps, effort.share(0.82))
        coarse.run(_QUENCH, 10 + 0.06 * sweeps, effort.share(0.3))
        fine.network.load(coarse.network.timing())
        fine.run(Cooling(Q["F0"], 0.02), 10 + Q["fine"] * sweeps, effort)
        fine.finish()
        return self.offer(fine.network.timing())

    @cached_property
    def _annealers(self) -> tuple[Annealer, Annealer]:
        coarse, fine = (Annealer(Network(self._lattice, ticks), self._random) for ticks in (1, _FINE_TICKS))
        return coarse, fine

    @cached_property
    def _ceiling_s(self) -> float:
        total_s = 0.0
        for arterial in self.problem.arterials:
            widest_s = []
            for route in arterial.routes():
                room_s = self.problem.cycle_s
                for signal, movement, queue_s in zip(
                    route.signals, route.direction.phases, route.queues_s, strict=True
                ):
                    fields = self._lattice.options[signal].greens
                    room_s = min(room_s, max(green.length_s for field in fields for green in field[movement]) - queue_s)
                widest_s.append(max(room_s, 0.0))
            total_s += worth_s(arterial, widest_s)
        return total_s
