"""Annealing on link delays. Each move shifts a set of signals, by a shift drawn from all of them at once.

Where bands have a floor, their price rises while they are below it and falls back while they are above. So band moves
freely to the streets where it costs least. A wall at the floor grows as the run cools, so that it ends above it.
"""

from random import Random

import numpy as np

from greenband.optimizer.delay.band_curves import MISSING, SCORE, THIN, VALUE, BandCurves
from greenband.optimizer.delay.links import LinkDelays
from greenband.optimizer.delay.state import Indices, Moves, Signals, State
from greenband.optimizer.delay.trade import Floor, Prices
from greenband.traffic.profiles import Profile

_LOOSE_S, _TIGHT_S = 200.0, 0.05  # the seconds below the floor that cost one temperature, at the start and the end
_MINIMUM_WEIGHT = 100
_MARGIN_S = 0.05  # above the floor, at which a run aims, since it may end a hair below its aim
_SURCHARGE_STEP = 1.15  # in a sweep
_FIRST_SURCHARGE, _LEAST_SURCHARGE = 0.005, 1e-4  # for a second of band, as shares of the range of delay on a link
_WALLED = [MISSING, VALUE, SCORE]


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
