"""Improving the true whole-second score of one problem by repeated annealing.

Among the timings that give the same bands, it takes the one that moves the signals least, since every change costs
cycles of transition. Signals joined by bands may all shift together for nothing, and each has some slack
around the bands that pass it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from random import Random

from greenband.optimizer.bands.anneal import Annealer, Cooling
from greenband.optimizer.bands.lattice import Lattice, Masks, Options
from greenband.optimizer.bands.streets import Network
from greenband.optimizer.effort import Effort
from greenband.optimizer.loops import clusters, tree_and_loops
from greenband.timing.bands import Setting, Timing, measure
from greenband.timing.merit import SWAP_COST_S, Merit, barrier_s, merit, obeying_pins, worth_s
from greenband.timing.problem import Problem
from greenband.timing.rings import reversed_pairs

_FROM_NOTHING = Cooling(3.5, 0.9, 0.6, 0.2)
_FROM_BEST = Cooling(2.0, 0.7, 0.3, 0.1)
_QUENCH = Cooling(0.8, 0.15, 0.05, 0.0)
_POLISH = Cooling(0.25, 0.02)
_FINE_TICKS = 10
_FIRST_SWEEPS = 30  # a first plan comes quickly, however large the network
_SWEEPS = 6  # times the square of the number of streets: many short runs suit small networks, and one long a large
_GROWTH = 1.05  # from each run to the next
_WARM_SHARE = 0.15  # of the runs
_AGREEMENTS = 12
_ROOMY, _CROWDED = 2.0, 3.5  # loops for each street: from one to the other, ever more of the runs are thinning ones

_TICKS = 10_000  # fine enough that no band is measurably narrowed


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
        sweeps = float(max(_SWEEPS * len(self.problem.arterials) ** 2, 4 * _FIRST_SWEEPS))
        while not (effort.spent or self.unbeatable or self.converged):
            before = effort.progress
            warm = self._runs > 1 and self._random.random() < _WARM_SHARE
            found = self._anneal(sweeps, effort, warm)
            self._agreements += not warm and found[:2] == self.merit[:2]
            sweeps *= _GROWTH
            if 1 - effort.progress < 1.7 * (effort.progress - before):
                sweeps *= 2  # one more run takes all that is left, and none is cut to a stump

    def _anneal(self, sweeps: float, effort: Effort, warm: bool) -> Merit:
        """One run: cool on whole seconds, then polish on tenths."""
        self._runs += 1
        coarse, fine = self._annealers
        if warm:
            coarse.network.load(self.best)
        else:
            coarse.network.clear(self._random.random)
        thinning = self._random.uniform(_ROOMY, _CROWDED) < self._loops_a_street
        coarse.run(replace(_FROM_BEST if warm else _FROM_NOTHING, thinning=thinning), sweeps, effort.share(0.85))
        coarse.run(_QUENCH, 10 + 0.06 * sweeps, effort.share(0.3))
        fine.network.load(coarse.network.timing())
        fine.run(_POLISH, 10 + 0.12 * sweeps, effort)
        fine.finish()
        return self.offer(fine.network.timing())

    @cached_property
    def _annealers(self) -> tuple[Annealer, Annealer]:
        coarse, fine = (Annealer(Network(self._lattice, ticks), self._random) for ticks in (1, _FINE_TICKS))
        return coarse, fine

    @cached_property
    def _loops_a_street(self) -> float:
        arterials = self.problem.arterials
        links = [link for arterial in arterials for link in pairwise(arterial.signals)]
        return len(tree_and_loops(list(self._lattice.options), links)[1]) / len(arterials)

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


@dataclass(frozen=True)
class _Slack:
    """The shifts at which one order of a signal holds its bands."""

    field: int
    which: int
    shifts: int  # a bit for each
    swaps_s: float
    still_s: float  # the shift at which the signal's cycle would not move


def settled(lattice: Lattice, timing: Timing) -> Timing:
    problem, size = lattice.problem, lattice.size
    if problem.cycle_s != size:
        return timing  # the lattice is only approximate
    holding = {signal_id: options.allowed for signal_id, options in lattice.options.items()}
    ties: list[tuple[str, str]] = []
    measured = measure(problem, timing)
    for route in problem.routes():
        start_s, width_s = measured[route.key].clear
        if 0 < width_s < size:
            slots = {signal_id: slot for slot, signal_id in enumerate(dict.fromkeys(route.signals))}
            second, part = divmod(math.ceil(start_s * _TICKS) + 1, _TICKS)
            width = math.floor(width_s * _TICKS) - 3
            masks = Masks(lattice, route, slots, _TICKS, timing.speeds_kmh.get(route.key))[width * _TICKS + part]
            for signal_id, mask in zip(slots, masks, strict=True):
                holding[signal_id] &= mask >> -second % size
            ties += [(route.signals[0], signal_id) for signal_id in slots]

    settings = {}
    for cluster in clusters(lattice.options, ties):
        slacks = {signal_id: _slacks(lattice.options[signal_id], holding[signal_id], size) for signal_id in cluster}
        together_s = 0
        if all(lattice.options[signal_id].slides for signal_id in cluster):
            costs_s = [_costs_s(slacks[signal_id], size) for signal_id in cluster]
            totals_s = list(map(sum, zip(*costs_s, strict=True)))
            together_s = totals_s.index(min(totals_s))
        for signal_id in cluster:
            settings[signal_id] = _nearest(lattice.options[signal_id], slacks[signal_id], together_s, size)
    return Timing(settings, timing.speeds_kmh)


def _slacks(options: Options, holding: int, size: int) -> list[_Slack]:
    signal = options.signal
    present_s = barrier_s(signal, Setting(signal.offset_s, signal.rings))
    slacks = []
    for field, orders in enumerate(options.fields):
        if shifts := holding >> 2 * size * field & (1 << size) - 1:
            swaps, which = min(
                (len(reversed_pairs(signal.rings, o.rings)), index) for index, (o, _) in enumerate(orders)
            )
            order, offset_s = orders[which]
            slacks.append(_Slack(field, which, shifts, SWAP_COST_S * swaps, present_s - offset_s + order.reference_s))
    return slacks


def _costs_s(slacks: list[_Slack], size: int) -> list[float]:
    """The signal's least move, for each number of seconds by which its whole cluster might shift."""
    rows = []
    for slack in slacks:
        away_s = [0] * size  # from each shift to the nearest that holds the bands
        reached, distance_s = slack.shifts, 0
        while reached != (1 << size) - 1:
            distance_s += 1
            wider = (reached | reached << 1 | reached >> 1 | reached >> size - 1 | reached << size - 1) & (
                1 << size
            ) - 1
            fresh, reached = wider ^ reached, wider
            while fresh:
                bit = fresh.bit_length() - 1
                away_s[bit] = distance_s
                fresh ^= 1 << bit
        still_s = round(slack.still_s)
        rows.append([slack.swaps_s + away_s[(still_s - together_s) % size] for together_s in range(size)])
    return list(map(min, zip(*rows, strict=True)))


def _nearest(options: Options, slacks: list[_Slack], together_s: int, size: int) -> Setting:
    choices = []
    for slack in slacks:
        for shift_s in range(size):
            if slack.shifts >> shift_s & 1:
                move_s = (shift_s + together_s - slack.still_s) % options.cycle_s
                choices.append(
                    (slack.swaps_s + min(move_s, options.cycle_s - move_s), slack.field, shift_s, slack.which)
                )
    _, field, shift_s, which = min(choices)
    return options.setting(field, shift_s + together_s, which)
