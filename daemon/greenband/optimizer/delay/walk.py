"""Annealing on link delays. Each move shifts a set of signals, by a shift drawn from all of them at once.
The moves are packed into batches, in which none touches another.

Where bands have a floor, their price rises while they are below it and falls back while they are above. So band moves
freely to the streets where it costs least. A wall at the floor grows as the run cools, so that it ends above it.
"""

from itertools import pairwise
from random import Random
from typing import cast

import numpy as np

from greenband.optimizer.delay.band_curves import MISSING, SCORE, THIN, VALUE, BandCurves
from greenband.optimizer.delay.links import LinkDelays
from greenband.optimizer.delay.state import Indices, Mask, Moves, Signals, State
from greenband.optimizer.delay.trade import Floor, Prices
from greenband.optimizer.loops import tree_and_loops
from greenband.traffic.profiles import Profile

_LOOSE_S, _TIGHT_S = 200.0, 0.05  # the seconds below the floor that cost one temperature, at the start and the end
_MINIMUM_WEIGHT = 100
_MARGIN_S = 0.05  # above the floor, at which a run aims, since it may end a hair below its aim
_SURCHARGE_STEP = 1.15  # in a sweep
_FIRST_SURCHARGE, _LEAST_SURCHARGE = 0.005, 1e-4  # for a second of band, as shares of the range of delay on a link
_WALLED = [MISSING, VALUE, SCORE]


class Cuts:
    def __init__(self, signals: Signals, delays: LinkDelays, bands: BandCurves, random: Random) -> None:
        self._signals, self._delays, self._bands, self._random = signals, delays, bands, random
        self._ties = list(zip(delays.tails.tolist(), delays.heads.tolist(), strict=True))
        for stops, length in zip(bands.signals[:, 0].tolist(), bands.lengths, strict=True):
            self._ties += pairwise(stops[:length])

    def sweep(self) -> list[Moves]:
        """Each signal alone, and the movable signals of each branch of a random spanning tree."""
        signals, delays = self._signals, self._delays
        lone = np.eye(len(signals.ids), dtype=bool)[signals.movable | (signals.order_counts > 1)]
        members = np.concatenate([lone, self._branches()])
        reorders = (members.sum(1) == 1) & (members @ (signals.order_counts > 1))
        # A shift changes only what crosses the edge of its set. A new order changes what lies inside it too.
        tails, heads, stops = members[:, delays.tails], members[:, delays.heads], members[:, self._bands.signals[:, 0]]
        links = (tails | heads) & (reorders[:, None] | ~(tails & heads))
        streets = stops.any(-1) & (reorders[:, None] | ~stops.all(-1))
        touched = np.concatenate([links, streets, members & reorders[:, None]], 1)
        return [
            self._moves(members[rows], links[rows], streets[rows], reorders[rows]) for rows in self._packed(touched)
        ]

    def _branches(self) -> Mask:
        count, movable = len(self._signals.ids), self._signals.movable
        nodes = sorted(self._random.sample(range(count), count), key=lambda node: bool(movable[node]))
        tree = tree_and_loops(nodes, self._random_forest())[0]
        below = np.eye(count, dtype=bool)
        steps = [cast(tuple[int, int], branch[:2]) for branch in tree if branch.step]
        for node, parent in reversed(steps):
            below[parent] |= below[node]
        branches = below[[node for node, _ in steps]] & movable
        wanted: Mask = branches[branches.sum(1) > 1]
        return wanted

    def _random_forest(self) -> list[tuple[int, int]]:
        leaders = list(range(len(self._signals.ids)))

        def leader(node: int) -> int:
            while leaders[node] != node:
                leaders[node] = leaders[leaders[node]]
                node = leaders[node]
            return node

        edges = []
        for tail, head in self._random.sample(self._ties, len(self._ties)):
            if (first := leader(tail)) != (second := leader(head)):
                leaders[first] = second
                edges.append((tail, head))
        return edges

    def _packed(self, touched: Mask) -> list[list[int]]:
        """Each move goes into the first batch in which nothing touches what it does."""
        batches: list[list[int]] = []
        taken: list[int] = []
        for move in self._random.sample(range(len(touched)), len(touched)):
            bits = int.from_bytes(np.packbits(touched[move]).tobytes())
            batch = next((index for index, held in enumerate(taken) if not held & bits), len(taken))
            if batch == len(taken):
                batches.append([])
                taken.append(0)
            batches[batch].append(move)
            taken[batch] |= bits
        return batches

    def _moves(self, members: Mask, links: Mask, streets: Mask, reorders: Mask) -> Moves:
        (link_moves, link_numbers), (street_moves, street_numbers) = np.nonzero(links), np.nonzero(streets)
        lone_moves, rooted = np.flatnonzero(reorders), members @ ~self._signals.movable
        lone_signals = members[lone_moves].argmax(1)
        return Moves(members, link_numbers, link_moves, street_numbers, street_moves, lone_moves, lone_signals, rooted)


class Walk:
    def __init__(
        self, signals: Signals, delays: LinkDelays, bands: BandCurves, floor: Floor, prices: Prices, random: Random
    ) -> None:
        """`prices` are in vehicle-seconds a cycle, as the links' delays are."""
        self._signals, self._delays, self._bands, self._prices = signals, delays, bands, prices
        self._chance = np.random.default_rng(random.getrandbits(64))
        has_floor = floor.score_s > 0
        self._has_walls = has_floor or bands.has_minimums
        self._limits_s = np.array(
            [-floor.minimums_s, -floor.value_s - _MARGIN_S, -floor.score_s - _MARGIN_S * has_floor]
        )
        self._signs = np.array([1, -1, -1])  # that make each of the walled rows a thing to keep below its limit
        self._surcharges = np.full(2, _FIRST_SURCHARGE * has_floor)  # on value and on score

    def start(self, state: State) -> None:
        self.state = state.copy()
        streets = np.arange(len(self._bands.lengths))
        nothing = np.zeros((len(streets), len(self._signals.ids)), dtype=bool)
        self._worth = self._bands.curves(streets, nothing, self.state)[..., 0].astype(float)
        self._range_s = max(self._delays.usual_range_s(self.state), 1e-6)

    def cool(self, heat: float, progress: float) -> None:
        """Before each sweep. `heat` is a share of the range of delay on an average link."""
        self._heat_s = heat * self._range_s
        self._walls = np.array([_MINIMUM_WEIGHT, 1, 1]) / (_LOOSE_S * (_TIGHT_S / _LOOSE_S) ** progress)
        if self._surcharges.any():
            steps = np.where(self._excess_s()[1:] > 0, _SURCHARGE_STEP, 1 / _SURCHARGE_STEP)
            self._surcharges = np.maximum(self._surcharges * steps, _LEAST_SURCHARGE)
        self._costs_s = np.zeros(4)
        self._costs_s[[VALUE, THIN]] = -self._prices.value, self._prices.direction
        self._costs_s[[VALUE, SCORE]] -= self._surcharges * self._range_s

    def move(self, moves: Moves) -> None:
        """Draw a shift for each move, and for a lone signal an order too, at the temperature's odds."""
        states = [self.state, self._reordered(moves)] if len(moves.lone_moves) else [self.state]
        moving = moves.members[moves.street_moves]
        curves = np.concatenate([self._bands.curves(moves.streets, moving, state) for state in states], -1)
        delays_s = np.concatenate([self._delays.curves_s(moves, state) for state in states], -1)
        count, options = delays_s.shape
        steps = options // len(states)
        more_swaps = (states[-1].swaps - self.state.swaps)[moves.lone_signals]
        delays_s[moves.lone_moves, steps:] += self._prices.swap * more_swaps[:, None]
        owned = moves.street_moves == np.arange(count)[:, None]
        by_street = (curves - self._worth[moves.streets, :, None]).reshape(len(curves), 4 * options)
        changes = (owned @ by_street).reshape(count, 4, options)

        energies = (delays_s + self._costs_s @ changes) / self._heat_s
        energies -= self._chance.gumbel(size=energies.shape)  # so that the least is a draw at the temperature's odds
        energies[np.ix_(moves.rooted, np.arange(options) % steps > 0)] = np.inf
        choices = self._choose_within_walls(energies, changes) if self._has_walls else energies.argmin(1)

        self._worth[moves.streets] = curves[np.arange(len(curves)), :, choices[moves.street_moves]]
        taken = moves.lone_signals[choices[moves.lone_moves] >= steps]
        self.state.orders[taken] = states[-1].orders[taken]
        self.state.offsets_s[:] = self._signals.shifted_s(self.state.offsets_s, choices % steps @ moves.members)

    @property
    def added_cost_s(self) -> float:
        """What the present bands and swaps add to the delay, at their prices."""
        total, prices = self._worth.sum(0), self._prices
        return float(
            prices.direction * total[THIN] - prices.value * total[VALUE] + prices.swap * self.state.swaps.sum()
        )

    def _excess_s(self) -> Profile:
        excess_s: Profile = self._signs * self._worth.sum(0)[_WALLED] - self._limits_s
        return excess_s

    def _choose_within_walls(self, energies: Profile, changes: Profile) -> Indices:
        """One after another, since all the moves draw on the same room above the floor."""
        excess_s, rises_s = self._excess_s()[:, None], self._signs[:, None] * changes[:, _WALLED]
        choices = np.zeros(len(energies), dtype=int)
        for move, (energy, rise_s) in enumerate(zip(energies, rises_s, strict=True)):
            after_s = excess_s + rise_s
            choices[move] = choice = (energy + self._walls @ np.maximum(after_s, 0)).argmin()
            excess_s = after_s[:, choice, None]
        return choices

    def _reordered(self, moves: Moves) -> State:
        """Each lone signal with one of its pairs swapped, or two: orders are numbered with a bit for each pair."""
        lone, orders = moves.lone_signals, self.state.orders.copy()
        pairs = np.log2(self._signals.order_counts[lone])
        first, second = 1 << (self._chance.random((2, len(lone))) * pairs).astype(int)
        orders[lone] ^= first | second * (self._chance.random(len(lone)) < 0.5)
        return State(self.state.offsets_s, orders)
