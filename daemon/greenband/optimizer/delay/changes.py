"""What each change in a plan is worth, and taking back those that are worth too little.

A change is worth the delay that comes back when it alone is undone, by the full traffic model.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from greenband.optimizer.delay.trade import LEAST_MOVE_VEH_H, LEAST_SWAP_VEH_H, Floor, Prices
from greenband.optimizer.effort import Effort
from greenband.optimizer.loops import clusters
from greenband.timing.bands import Setting, Timing
from greenband.timing.greens import barrier_times, reference_s
from greenband.timing.merit import Merit, merit, move_s, obeying_pins
from greenband.timing.problem import Problem, Signal
from greenband.timing.rings import Pair, reversed_pairs, swapped
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork
from greenband.traffic.profiles import Profile

Edit = Mapping[str, Setting]
"""New settings for some signals."""

_REACH = 2  # links, beyond which a change hardly shows
_CITY_SIGNALS = 40  # in a larger group, edits that are out of each other's reach share one run of the model


class Change(NamedTuple):
    """One pair of phases swapped at one signal; or, with no pair, all that is new at these signals."""

    signals: tuple[str, ...]
    pair: Pair | None = None


class Worth(NamedTuple):
    veh_h: float  # in each hour
    undo: Edit


class Scales:
    """Weighs edits to a timing of one network."""

    def __init__(self, network: TrafficNetwork) -> None:
        self.network, self.problem = network, network.problem
        self.present = obeying_pins(self.problem).settings
        self.links = [(tail, network.approaches[index].signal) for index, tail in network.upstream.items()]
        self._neighbours: dict[str, set[str]] = defaultdict(set)
        for tail, head in self.links:
            self._neighbours[tail].add(head)
            self._neighbours[head].add(tail)
        self._numbers = {key: number for number, key in enumerate(network.signals)}
        self._signal_of_row = np.array([self._numbers[each.signal] for each in network.approaches])[network.approach_of]

    def swaps(self, timing: Timing) -> list[Change]:
        return [
            Change((key,), pair)
            for key, present in self.present.items()
            for pair in reversed_pairs(present.rings, timing.settings[key].rings)
        ]

    def moved(self, timing: Timing) -> list[str]:
        """The signals that change, from the one that moves least."""
        signals, settings = self.network.signals, timing.settings
        changed = [key for key, present in self.present.items() if settings[key] != present]
        return sorted(changed, key=lambda key: move_s(signals[key], self.problem.cycle_of(signals[key]), settings[key]))

    def worths(self, timing: Timing, changes: Sequence[Change], effort: Effort | None = None) -> dict[Change, Worth]:
        """Of as many of the changes as the effort allows, from the first."""
        ways = [(change, undo) for change in changes for undo in self._ways_back(timing, change)]
        added_veh_h = self.added_delays_veh_h(timing, [undo for _, undo in ways], effort)
        unfinished = {change for index, (change, _) in enumerate(ways) if index not in added_veh_h}
        found: dict[Change, Worth] = {}
        for index, (change, undo) in enumerate(ways):
            if change not in unfinished and (change not in found or added_veh_h[index] < found[change].veh_h):
                found[change] = Worth(added_veh_h[index], undo)
        return found

    def added_delays_veh_h(
        self, timing: Timing, edits: Sequence[Edit], effort: Effort | None = None
    ) -> dict[int, float]:
        """What each edit alone adds to the delay, by its index."""
        added_veh_h: dict[int, float] = {}
        before_veh_h = None
        for batch in self._batches(edits):
            if effort and effort.spent:
                break
            if before_veh_h is None:
                before_veh_h = self._by_signal_veh_h(timing)
            together = {key: setting for index in batch for key, setting in edits[index].items()}
            rises_veh_h = self._by_signal_veh_h(edited(timing, together)) - before_veh_h
            for index, reach in batch.items():
                added_veh_h[index] = float(rises_veh_h[[self._numbers[key] for key in sorted(reach)]].sum())
        return added_veh_h

    def around(self, signals: Iterable[str], links: int = _REACH) -> set[str]:
        found = set(signals)
        for _ in range(links):
            found = found.union(*(self._neighbours[key] for key in found))
        return found

    def _batches(self, edits: Sequence[Edit]) -> list[dict[int, set[str]]]:
        """For each run of the model: its edits, each with the signals at which its effect is counted."""
        if len(self._numbers) <= _CITY_SIGNALS:
            return [{index: set(self._numbers)} for index in range(len(edits))]
        batches: list[dict[int, set[str]]] = []
        for index, edit in enumerate(edits):
            reach = self.around(edit)
            if batch := next((each for each in batches if all(map(reach.isdisjoint, each.values()))), None):
                batch[index] = reach
            else:
                batches.append({index: reach})
        return batches

    def _by_signal_veh_h(self, timing: Timing) -> Profile:
        delays_s = flow(self.network, timing).delays_s
        return np.bincount(self._signal_of_row, delays_s, len(self._numbers)) / self.problem.cycle_s

    def _ways_back(self, timing: Timing, change: Change) -> list[Edit]:
        if change.pair is None:
            return [{key: self.present[key] for key in change.signals}]
        (key,) = change.signals
        signal = self.network.signals[key]
        settings = _unswapped(signal, self.problem.cycle_of(signal), timing.settings[key], change.pair)
        return [{key: setting} for setting in dict.fromkeys(settings)]


def edited(timing: Timing, edit: Edit) -> Timing:
    return Timing({**timing.settings, **edit}, timing.speeds_kmh)


def _unswapped(signal: Signal, cycle_s: float, setting: Setting, pair: Pair) -> Iterator[Setting]:
    """The pair in its old order: at the same offset, with the barriers kept in place, and with its through kept."""
    rings = swapped(setting.rings, [pair])
    yield Setting(setting.offset_s, rings)
    if signal.fixed_offset_s is None:
        planned, undone = barrier_times(signal, setting.rings), barrier_times(signal, rings)
        same_barriers_s = setting.offset_s - reference_s(signal, planned) + reference_s(signal, undone)
        through = max(pair, key=lambda number: signal.phases[number].split_s)
        same_through_s = same_barriers_s + planned[through].green_start - undone[through].green_start
        for offset_s in (same_barriers_s, same_through_s):
            yield Setting(float(round(offset_s % cycle_s) % round(cycle_s)), rings)


class Pruning:
    """Takes back the changes that save less than their least amount, unless the floor under the bands needs them.

    A swap must earn its place by delay alone. A new offset may also earn it by its bands, at their prices.
    """

    def __init__(
        self, network: TrafficNetwork, timing: Timing, floor: Floor, prices: Prices, keeps_cycle: bool
    ) -> None:
        """On a new cycle every offset is new, so only the swaps are in question."""
        self._scales, self._floor, self._prices, self._keeps_cycle = Scales(network), floor, prices, keeps_cycle
        self._problem = network.problem
        self.timing = timing
        self._merit = merit(self._problem, timing)
        self._earned: set[Change] = set()

    def run(self, effort: Effort) -> int:
        """Returns how many swaps there was no time to check."""
        weighed: set[Change] = set()
        while (doubtful := self._doubtful()) and not effort.spent:
            worths = self._scales.worths(self.timing, doubtful, effort)
            weighed.update(worths)
            undone: set[str] = set()
            for change in sorted(worths, key=lambda each: worths[each].veh_h):
                beside = self._scales.around(change.signals, 1)
                if not undone.isdisjoint(beside):
                    continue  # its worth is out of date, so it waits for the next round
                if self._undo_if_idle(change, worths[change]):
                    undone.update(change.signals)
                else:
                    self._earned.add(change)
            disturbed = self._scales.around(undone, 1)
            self._earned = {change for change in self._earned if disturbed.isdisjoint(change.signals)}
        return len(set(self._scales.swaps(self.timing)) - weighed)

    def _doubtful(self) -> list[Change]:
        """The swaps until all have earned their place; then each signal alone, and each set of linked ones."""
        scales = self._scales
        swaps = [change for change in scales.swaps(self.timing) if change not in self._earned]
        if swaps or not self._keeps_cycle:
            return swaps
        moved = scales.moved(self.timing)
        linked = clusters(moved, [link for link in scales.links if set(link).issubset(moved)])
        moves = [Change((key,)) for key in moved] + [Change(tuple(sorted(keys))) for keys in linked if len(keys) > 1]
        return [change for change in moves if change not in self._earned]

    def _undo_if_idle(self, change: Change, worth: Worth) -> bool:
        least_veh_h = LEAST_SWAP_VEH_H if change.pair else LEAST_MOVE_VEH_H * len(change.signals)
        if worth.veh_h >= least_veh_h:
            return False
        streets, without = _streets_through(self._problem, change.signals), edited(self.timing, worth.undo)
        before, after = merit(streets, self.timing), merit(streets, without)
        whole = Merit(
            *(round(all_s + new - old, 2) for all_s, new, old in zip(self._merit, after, before, strict=True))
        )
        if not self._floor.holds(whole):
            return False
        if not change.pair:
            band_cost = self._prices.band_cost_veh_h
            if (
                worth.veh_h + band_cost(streets, without, after) - band_cost(streets, self.timing, before)
                >= least_veh_h
            ):
                return False
        self.timing, self._merit = without, whole
        return True


def _streets_through(problem: Problem, signals: Sequence[str]) -> Problem:
    """The only part of a problem whose bands these signals bear on. It is much quicker to measure than a city."""
    arterials = tuple(each for each in problem.arterials if not set(each.signals).isdisjoint(signals))
    on_them = {key for arterial in arterials for key in arterial.signals}
    kept = tuple(signal for signal in problem.signals if signal.id in on_them)
    return problem.model_copy(update={"arterials": arterials, "signals": kept})
