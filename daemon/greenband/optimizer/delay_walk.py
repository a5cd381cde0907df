"""One run of annealing on link delays. Each move shifts a set of signals, by a shift drawn from all of them at once."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from random import Random

import numpy as np

from greenband.optimizer.band_curves import BandCurves
from greenband.optimizer.effort import Effort
from greenband.optimizer.link_delays import Link, LinkDelays
from greenband.optimizer.loops import tree_and_loops
from greenband.optimizer.trade import Floor
from greenband.timing.bands import Setting, Timing
from greenband.timing.problem import Problem
from greenband.timing.rings import swapped

_SWEEPS_A_LOOK = 8  # between runs of the full model
_COLD = 0.006  # temperatures are shares of the range of delay on an average link
_LOOSE_S, _TIGHT_S = 8.0, 0.02  # the seconds below the floor that cost one temperature, at the start and the end
_MINIMUM_WEIGHT = 10
_WORK_A_CURVE, _WORK_A_TABLE = 25, 150


@dataclass(frozen=True)
class Cut:
    """Signals that shift together, and the links and streets that cross their boundary."""

    signals: frozenset[str]
    links: list[Link]
    streets: list[int]


class DelayWalk:
    def __init__(self, problem: Problem, delays: LinkDelays, bands: BandCurves, floor: Floor, random: Random) -> None:
        self._problem, self._delays, self._bands, self._floor, self._random = problem, delays, bands, floor, random
        self._signals = {signal.id: signal for signal in problem.signals}
        self._cycles_s = {signal.id: problem.cycle_of(signal) for signal in problem.signals}
        whole = {key for key, cycle_s in self._cycles_s.items() if cycle_s == problem.cycle_s or not cycle_s % 1}
        self.movable = {key for key in whole if self._signals[key].fixed_offset_s is None}
        self._links_at: dict[str, list[Link]] = defaultdict(list)
        for link in delays.links:
            for end in {link.tail, link.head}:
                self._links_at[end].append(link)
        self._singles = [self._cut({key}) for key in self._signals]
        self._settings: dict[str, Setting] = {}
        self._worth = np.zeros((len(problem.arterials), 3))
        self._heat = self._slack_s = 1.0

    def run(self, start: Timing, hot: float, sweeps: int, effort: Effort) -> Timing:
        self._settings = dict(start.settings)
        for key in self.movable:
            self._settings[key] = self.shifted(key, self._settings[key], 0)
        for street in range(len(self._worth)):
            self._worth[street] = self._bands.curves(street, self._settings, ())[:, 0]
        sweep = 0
        while (progress := max(sweep / sweeps, effort.progress)) < 1:
            if sweep % _SWEEPS_A_LOOK == 0:
                self._delays.look_at(Timing(dict(self._settings)))
                cuts = self.cuts()
                ranges_s = [np.ptp(self._link_delays_s(link)) for link in self._delays.links]
            self._heat = max(float(np.mean(ranges_s)), 1e-6) * hot * (_COLD / hot) ** progress
            self._slack_s = _LOOSE_S * (_TIGHT_S / _LOOSE_S) ** progress
            for cut in cuts:
                if effort.spent:
                    break
                made = self._delays.tables_made
                curves = self._move(cut)
                effort.add(_WORK_A_CURVE * curves + _WORK_A_TABLE * (self._delays.tables_made - made))
            sweep += 1
        return Timing(self._settings, start.speeds_kmh)

    def cuts(self) -> list[Cut]:
        """Each signal alone, and each branch of a random spanning tree that holds no fixed signal."""
        nodes = list(self._signals)
        edges = [(link.tail, link.head) for link in self._delays.links]
        edges += [pair for arterial in self._problem.arterials for pair in pairwise(arterial.signals)]
        self._random.shuffle(nodes)
        self._random.shuffle(edges)
        tree = tree_and_loops(sorted(nodes, key=lambda key: key in self.movable), edges)[0]
        below = {branch.node: {str(branch.node)} for branch in tree}
        for branch in reversed(tree):
            below[branch.parent] |= below[branch.node]
        branches = (below[branch.node] for branch in tree if branch.step)
        cuts = self._singles + [
            self._cut(signals) for signals in branches if len(signals) > 1 and signals <= self.movable
        ]
        return self._random.sample(cuts, len(cuts))

    def shifted(self, signal_id: str, setting: Setting, shift_s: int) -> Setting:
        return Setting((round(setting.offset_s) + shift_s) % round(self._cycles_s[signal_id]), setting.rings)

    def _cut(self, signals: set[str]) -> Cut:
        members = sorted(signals)
        links = [link for key in members for link in self._links_at[key]]
        streets = sorted({street for key in members for street in self._bands.streets_at[key]})
        if len(signals) > 1:
            links = [link for link in links if not (link.tail in signals and link.head in signals)]
            streets = [street for street in streets if not signals.issuperset(self._problem.arterials[street].signals)]
        return Cut(frozenset(signals), links, streets)

    def _link_delays_s(self, link: Link) -> np.ndarray:
        return self._delays.delays_s(link, self._settings[link.tail], self._settings[link.head])

    def _move(self, cut: Cut) -> int:
        """Draw a shift, and for a lone signal an order too, at the temperature's odds. Returns the work."""
        key = min(cut.signals)
        present, signal = self._settings[key], self._signals[key]
        orders = [present.rings]
        if len(cut.signals) == 1 and signal.swappable and not (signal.locked or signal.pinned_rings):
            pairs = self._random.sample(signal.swappable, min(len(signal.swappable), self._random.choice((1, 1, 2))))
            orders.append(swapped(present.rings, pairs))
        options = []
        for rings in orders:
            self._settings[key] = present._replace(rings=rings)
            options.append(self._energies(cut))
        energies = np.array([energy if key in self.movable else energy[:1] for energy, _ in options])
        odds = np.cumsum(np.exp(energies.min() - energies.ravel()))
        choice, shift_s = divmod(int(np.searchsorted(odds, self._random.random() * odds[-1])), energies.shape[1])
        self._settings[key] = present._replace(rings=orders[choice])
        for each in cut.signals if shift_s else ():
            self._settings[each] = self.shifted(each, self._settings[each], shift_s)
        for street, curves in zip(cut.streets, options[choice][1], strict=True):
            self._worth[street] = curves[:, shift_s]
        return len(orders) * (1 + len(cut.links) + 2 * len(cut.streets))

    def _energies(self, cut: Cut) -> tuple[np.ndarray, list[np.ndarray]]:
        """For each shift of the cut, in temperatures; and the curves of its streets."""
        delays_s = np.zeros(round(self._problem.cycle_s))
        for link in cut.links:
            curve = self._link_delays_s(link)
            delays_s += (
                curve[0] if link.tail == link.head else curve if link.tail in cut.signals else np.roll(curve[::-1], 1)
            )
        curves = [self._bands.curves(street, self._settings, cut.signals) for street in cut.streets]
        others = self._worth.sum(0) - self._worth[cut.streets].sum(0)
        missing_s, value_s, score_s = others[:, None] + sum(curves, np.zeros((3, len(delays_s))))
        floor = self._floor
        short_s = np.maximum(floor.value_s - value_s, 0) + np.maximum(floor.score_s - score_s, 0)
        short_s += _MINIMUM_WEIGHT * np.maximum(missing_s + floor.minimums_s, 0)
        return delays_s / self._heat + short_s / self._slack_s, curves
