"""What each change in a plan is worth, and taking back those that are worth too little.

A change is worth the delay that comes back when it alone is undone, by the full traffic model.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from greenband.optimizer.delay.trade import LEAST_MOVE_VEH_H, LEAST_SWAP_VEH_H, Floor, Prices
from greenband.optimizer.effort import Effort
from greenband.optimizer.loops import clusters
from greenband.timing.bands import Setting, Timing, as_timed
from greenband.timing.greens import barrier_times, reference_s
from greenband.timing.merit import Merit, merit, move_s, obeying_pins
from greenband.timing.problem import Problem, Signal
from greenband.timing.rings import Pair, reversed_pairs, swapped
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork

Edit = Mapping[str, Setting]
"""New settings for some signals."""


class Change(NamedTuple):
    """One pair of phases swapped at one signal; or, with no pair, all that is new at these signals."""

    signals: tuple[str, ...]
    pair: Pair | None = None


class Worth(NamedTuple):
    veh_h: float  # in each hour
    undo: Edit


class Scales:
    """Weighs edits to a timing of one network."""

    def __init__(self, network: TrafficNetwork, present: Timing) -> None:
        self.network, self.problem = network, network.problem
        self.present = present.settings
        self.links = [(tail, network.approaches[index].signal) for index, tail in network.upstream.items()]
        self._neighbours: dict[str, set[str]] = defaultdict(set)
        for tail, head in self.links:
            self._neighbours[tail].add(head)
            self._neighbours[head].add(tail)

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

    def delay_veh_h(self, timing: Timing) -> float:
        return flow(self.network, timing).delay_veh_h

    def delays_by_signal_veh_h(self, timing: Timing) -> dict[str, float]:
        found = dict.fromkeys(self.present, 0.0)
        for approach, delay_s in zip(self.network.approach_of, flow(self.network, timing).delays_s, strict=True):
            found[self.network.approaches[approach].signal] += float(delay_s) / self.problem.cycle_s
        return found

    def worth(self, timing: Timing, change: Change, planned_veh_h: float) -> Worth:
        """By the way of undoing it that costs least. `planned_veh_h` is the timing's own delay."""
        ways = self._ways_back(timing, change)
        worths = (Worth(self.delay_veh_h(edited(timing, undo)) - planned_veh_h, undo) for undo in ways)
        return min(worths, key=lambda each: each.veh_h)

    def beside(self, signals: Sequence[str]) -> set[str]:
        """These signals, and those one link away."""
        return set(signals).union(*(self._neighbours[key] for key in signals))

    def _ways_back(self, timing: Timing, change: Change) -> list[Edit]:
        if change.pair is None:
            return [{key: self.present[key] for key in change.signals}]
        (key,) = change.signals
        signal = self.network.signals[key]
        settings = _unswapped(signal, self.problem.cycle_of(signal), timing.settings[key], change.pair)
        return [{key: setting} for setting in dict.fromkeys(settings)]


def swap_worths(problem: Problem, timing: Timing, swaps: Sequence[tuple[str, Pair]]) -> list[float]:
    """What is lost when each of these signals' pairs alone is turned round.

    It is in vehicle-hours an hour; or, where there are no volumes, in seconds of the score.
    """
    if swaps and problem.has_volumes:
        scales = Scales(TrafficNetwork(problem), timing)
        planned_veh_h = scales.delay_veh_h(timing)
        return [scales.worth(timing, Change((key,), pair), planned_veh_h).veh_h for key, pair in swaps]
    signals, worths_s = {signal.id: signal for signal in problem.signals}, []
    for key, pair in swaps:
        streets = _streets_through(problem, [key])
        settings = _unswapped(signals[key], problem.cycle_of(signals[key]), timing.settings[key], pair)
        without_s = max(merit(streets, edited(timing, {key: setting})).score_s for setting in settings)
        worths_s.append(merit(streets, timing).score_s - without_s)
    return worths_s


def move_worths(problem: Problem, timing: Timing, signals: Sequence[str]) -> list[float]:
    """Likewise, what is lost when each of these signals alone keeps the problem's own timing."""
    present = as_timed(problem)
    if signals and problem.has_volumes:
        scales = Scales(TrafficNetwork(problem), present)
        planned_veh_h = scales.delay_veh_h(timing)
        return [scales.worth(timing, Change((key,)), planned_veh_h).veh_h for key in signals]
    worths_s = []
    for key in signals:
        streets, without = _streets_through(problem, [key]), edited(timing, {key: present.settings[key]})
        worths_s.append(merit(streets, timing).score_s - merit(streets, without).score_s)
    return worths_s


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
        self._scales, self._floor, self._prices, self._keeps_cycle = (
            Scales(network, obeying_pins(network.problem)),
            floor,
            prices,
            keeps_cycle,
        )
        self._problem = network.problem
        self.timing = timing
        self._merit = merit(self._problem, timing)
        self._delay_veh_h = self._scales.delay_veh_h(timing)

    def run(self, effort: Effort) -> int:
        """Returns how many swaps and moved signals there was no time to check."""
        weighed: set[Change] = set()
        earned: set[Change] = set()
        while not effort.spent and (change := next((each for each in self._changes() if each not in earned), None)):
            weighed.add(change)
            if self._undo_if_idle(change):
                disturbed = self._scales.beside(change.signals)
                earned = {each for each in earned if disturbed.isdisjoint(each.signals)}
            else:
                earned.add(change)
        return len({change for change in self._changes() if len(change.signals) == 1} - weighed)

    def _changes(self) -> Iterator[Change]:
        """The swaps first; then each signal alone, and each set of linked ones."""
        scales = self._scales
        yield from scales.swaps(self.timing)
        if self._keeps_cycle:
            moved = scales.moved(self.timing)
            yield from (Change((key,)) for key in moved)
            linked = clusters(moved, [link for link in scales.links if set(link).issubset(moved)])
            yield from (Change(tuple(sorted(keys))) for keys in linked)

    def _undo_if_idle(self, change: Change) -> bool:
        worth = self._scales.worth(self.timing, change, self._delay_veh_h)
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
        self._delay_veh_h += worth.veh_h
        return True


def _streets_through(problem: Problem, signals: Sequence[str]) -> Problem:
    """The only part of a problem whose bands these signals bear on. It is much quicker to measure than a city."""
    arterials = tuple(each for each in problem.arterials if not set(each.signals).isdisjoint(signals))
    on_them = {key for arterial in arterials for key in arterial.signals}
    kept = tuple(signal for signal in problem.signals if signal.id in on_them)
    return problem.model_copy(update={"arterials": arterials, "signals": kept})
