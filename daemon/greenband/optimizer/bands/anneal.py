"""Simulated annealing over the bands of a network, one street at a time."""

import math
from dataclasses import dataclass
from itertools import pairwise, product
from operator import and_, rshift
from random import Random

from greenband.optimizer.bands.streets import Band, Network, Street
from greenband.optimizer.effort import Effort

_MOVES_A_VISIT = 6  # for each band
_STEP_HEATS = 2.0  # the longest step, in temperatures
_LOST_STEPS = 5.0  # a band of negative width takes steps this much longer
_JUMPS = 8  # tries at moving a one-way band to anywhere, in either direction
_PACE_WEIGHT = 0.01  # a second's departure from the design speed, so that none is made for nothing

# Where most bands must be lost, those lost hug the signals they are drawn to and block the others' jumps. A thinning
# run therefore rests them in turn.
_SWEEPS_A_TURN = 10
_NEARLY_S = 5  # a band this close to existing is never rested
_AWAKE_ALONE, _AWAKE_BESIDE = 0.6, 0.2  # the share kept awake on a street that has no band, and on one that has


@dataclass(frozen=True)
class Cooling:
    """Temperature, in seconds of band at the mean weight; and the worth of negative width. Each falls over a run."""

    hot_s: float
    cold_s: float
    first_slope: float = 0.0
    last_slope: float = 0.0
    thinning: bool = False


class Annealer:
    def __init__(self, network: Network, random: Random) -> None:
        self.network = network
        self._random = random.random
        self._cycle = network.lattice.size * network.ticks
        self._heat = 0.0  # in weighted ticks
        self._reach = 1.0  # the longest step, in ticks
        self._thinning = False

    def run(self, cooling: Cooling, sweeps: float, effort: Effort) -> None:
        """Cool over this many visits to every street, or faster if that is what the budget allows."""
        network = self.network
        self._thinning = cooling.thinning
        sweep = 0
        while (progress := max(sweep / sweeps, effort.progress)) < 1:
            temperature_s = cooling.hot_s * (cooling.cold_s / cooling.hot_s) ** progress
            self._heat = temperature_s * network.ticks * network.mean_weight
            self._reach = _STEP_HEATS * temperature_s * network.ticks + 1.5
            if sweep % _SWEEPS_A_TURN == 0:
                network.price(cooling.first_slope + (cooling.last_slope - cooling.first_slope) * progress)
                awake = [(street, bands) for street in network.streets if (bands := self._awake(street))]
                work = _MOVES_A_VISIT * max(1, sum(len(bands) for _, bands in awake))
            for street, bands in awake:
                self._visit(street, bands)
            effort.add(work)
            sweep += 1

    def finish(self) -> None:
        """Take every gain that is left, down to the balance between directions, which heat would drown."""
        self._heat = 0.0
        self.network.price(0.0)
        second = self.network.ticks
        for street in self.network.streets:
            room = street.room()
            for band in street.bands:
                limits = street.beside(band, room)
                for step, at_front in product((second, 1), (True, False)):
                    while 0 < band.width <= self._cycle - step:
                        front, width = band.front - step * at_front, band.width + step
                        if not all(map(and_, band.masks_at(front, width), limits)):
                            break
                        band.place(front, width)
                for _ in range(4 * len(band.delays)):
                    self._pace(street, band, limits)
            trades = list(product((second, -second), product((True, False), repeat=2))) * (len(street.bands) - 1)
            while any(self._trade(street, room, step, (one, other)) for step, (one, other) in trades):
                pass
            street.refresh()

    def _awake(self, street: Street) -> list[Band]:
        """The bands to work on in this turn. The rest are put out of everyone's way."""
        if street.is_constrained or not self._thinning:
            return street.bands
        share = _AWAKE_BESIDE if any(band.width > 0 for band in street.bands) else _AWAKE_ALONE
        awake = []
        for band in street.bands:
            if band.width >= -_NEARLY_S * band.ticks or self._random() < share:
                awake.append(band)
            elif band.width > -self._cycle:
                band.place(int(self._random() * self._cycle), -self._cycle)
                street.refresh()
        return awake

    def _visit(self, street: Street, awake: list[Band]) -> None:
        random, room = self._random, street.room()
        for band in awake if random() < 0.5 else awake[::-1]:
            self._adjust(street, band, street.beside(band, room))
        if len(awake) == 2 and random() < 0.5:
            self._trade(street, room, self._seconds(), (random() < 0.5, random() < 0.5))
        if self._thinning and not street.is_constrained and (jumped := self._jump(street, room)) and len(awake) == 1:
            awake[0] = jumped
        street.refresh()
        if random() < 0.8:
            anywhere = int(random() * self.network.lattice.size) * self.network.ticks
            self._slide(street, room, self._seconds() if random() < 0.7 else anywhere)

    def _adjust(self, street: Street, band: Band, room: list[int]) -> None:
        """Grow or shrink either edge of one band, shift it, or try it somewhere else in the cycle."""
        random, worth, cycle, table = self._random, street.worth, self._cycle, band.table
        ticks, size, shifts = band.ticks, band.size, None if band.delays else band.steady_shifts
        is_first = band is street.bands[0]
        other = street.bands[-1 if is_first else 0].width
        front, width = band.front, band.width
        for _ in range(_MOVES_A_VISIT):
            move = random()
            step = 1 + int(random() * (self._reach if width > 0 else _LOST_STEPS * self._reach))
            if move < 0.35:
                narrower = width - step
                if narrower > -0.75 * cycle:
                    if is_first:
                        gain = worth(narrower, other) - worth(width, other)
                    else:
                        gain = worth(other, narrower) - worth(other, width)
                    if gain > self._heat * math.log(1 - random()):
                        front, width = front + step if move < 0.175 else front, narrower
                continue
            if move < 0.7:
                new_front, new_width = front - step if move < 0.525 else front, width + step
            elif move < 0.88:
                new_front, new_width = front - step if move < 0.79 else front + step, width
            else:
                new_front, new_width = int(random() * cycle), width if width > 0 or move < 0.94 else 0
            if new_width <= cycle:
                if shifts:  # `masks_at`, written out, since most of the time is spent here
                    masks = map(rshift, table[new_width * ticks + new_front % ticks], shifts[new_front // ticks % size])
                else:
                    masks = band.masks_at(new_front, new_width)
                if all(map(and_, masks, room)):
                    front, width = new_front, new_width
        if front != band.front or width != band.width:
            band.place(front, width)
        if band.delays:
            self._pace(street, band, room)

    def _jump(self, street: Street, room: list[int]) -> Band | None:
        """Where a two-way street carries one band, try one like it anywhere, in either direction. Returns it."""
        random, bands = self._random, street.bands
        if (bands[0].width > 0) == (bands[-1].width > 0):
            return None
        old = max(bands[0].width, bands[1].width)
        before = street.worth(max(bands[0].width, 0), max(bands[1].width, 0))
        for _ in range(_JUMPS):
            index, width = random() < 0.5, old + int((2 * random() - 1) * self._reach)
            if 0 < width <= self._cycle and self._accepts(street.worth(width * (1 - index), width * index) - before):
                front = int(random() * self._cycle)
                if all(map(and_, bands[index].masks_at(front, width), room)):
                    bands[index].place(front, width)
                    bands[1 - index].place(front, -self._cycle)
                    return bands[index]
        return None

    def _pace(self, street: Street, band: Band, room: list[int]) -> None:
        """Make the band a second earlier or later at one signal, or at all of those on one side of it."""
        for _ in range(_MOVES_A_VISIT):
            delays, count = band.delays, len(band.delays)
            slot, change, span = int(self._random() * count), self._sign(), self._random()
            moved = range(0 if span < 0.25 else slot, count if span > 0.75 else slot + 1)
            band.delays = tuple(delay + change * (index in moved) for index, delay in enumerate(delays))
            cost = _PACE_WEIGHT * band.ticks * (_unevenness(band.delays) - _unevenness(delays))
            fits = self._accepts(-cost) and all(map(and_, band.masks_at(band.front, band.width), room))
            if not (fits and street.speeds_kmh(band, band.delays)):
                band.delays = delays
        band.place(band.front, band.width)

    def _trade(self, street: Street, room: list[int], step: int, at_fronts: tuple[bool, bool]) -> bool:
        """Move width from a street's second band to its first, at the front or the back of each."""
        first, second = street.bands
        widths = first.width + step, second.width - step
        gain = street.worth(*widths) - street.worth(first.width, second.width)
        if max(map(abs, widths)) > self._cycle or not self._accepts(gain):
            return False
        fronts = first.front - step * at_fronts[0], second.front + step * at_fronts[1]
        both = map(and_, first.masks_at(fronts[0], widths[0]), second.masks_at(fronts[1], widths[1]))
        if not all(map(and_, both, room)):
            return False
        first.place(fronts[0], widths[0])
        second.place(fronts[1], widths[1])
        return True

    @staticmethod
    def _slide(street: Street, room: list[int], step: int) -> None:
        """Shift a whole street, if the others leave room."""
        masks = iter(room)
        for band in street.bands:
            masks = map(and_, masks, band.masks_at(band.front + step, band.width))
        if all(masks):
            for band in street.bands:
                band.place(band.front + step, band.width)
            street.refresh()

    def _accepts(self, gain: float) -> bool:
        return gain > self._heat * math.log(1 - self._random()) + 1e-9

    def _sign(self) -> int:
        return 1 if self._random() < 0.5 else -1

    def _seconds(self) -> int:
        """A short step of whole seconds, either way, in ticks."""
        ticks = self.network.ticks
        return self._sign() * (1 + int(self._random() * self._reach / ticks)) * ticks


def _unevenness(delays: tuple[int, ...]) -> int:
    return sum(abs(a - b) for a, b in pairwise(delays))
