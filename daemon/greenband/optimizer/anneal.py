"""Simulated annealing over the bands of a network, one street at a time."""

import math
from dataclasses import dataclass
from itertools import pairwise, product
from operator import and_
from random import Random

from greenband.optimizer.effort import Effort
from greenband.optimizer.streets import Band, Network, Street

_MOVES_A_VISIT = 6  # for each band
_SWEEPS_A_PRICE = 8
_PACE_WEIGHT = 0.01  # a second's departure from the design speed, so that none is made for nothing
P = dict(step=2.0, ns=3.0, jump=0.05, trade=0.5, shift=0.5, cl=1)


@dataclass(frozen=True)
class Cooling:
    """Temperature, in seconds of band at the mean weight; and the worth of negative width. Each falls over a run."""

    hot_s: float
    cold_s: float
    first_slope: float = 0.0
    last_slope: float = 0.0


class Annealer:
    def __init__(self, network: Network, random: Random) -> None:
        self.network = network
        self._random = random.random
        self._cycle = network.lattice.size * network.ticks
        self._heat = 0.0  # in weighted ticks
        self._reach = 1.0  # the longest step, in ticks

    def run(self, cooling: Cooling, sweeps: float, effort: Effort) -> None:
        """Cool over this many visits to every street, or faster if that is what the budget allows."""
        network = self.network
        work = _MOVES_A_VISIT * len(network.bands)
        sweep = 0
        while (progress := max(sweep / sweeps, effort.progress)) < 1:
            temperature_s = cooling.hot_s * (cooling.cold_s / cooling.hot_s) ** progress
            self._heat = temperature_s * network.ticks * network.mean_weight
            self._reach = P["step"] * temperature_s * network.ticks + 1.5
            if sweep % _SWEEPS_A_PRICE == 0:
                network.price(cooling.first_slope + (cooling.last_slope - cooling.first_slope) * progress)
            for street in network.streets:
                self._visit(street)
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
                limits = list(map(and_, room, street.holding(b.masks for b in street.bands if b is not band)))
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

    def _visit(self, street: Street) -> None:
        random, room, bands = self._random, street.room(), street.bands
        if len(bands) == 1:
            self._adjust(street, bands[0], room)
        else:
            one, other = bands if random() < 0.5 else bands[::-1]
            self._adjust(street, one, list(map(and_, room, other.masks)))
            self._adjust(street, other, list(map(and_, room, one.masks)))
            if random() < P["trade"]:
                self._trade(street, room, self._seconds(), (random() < 0.5, random() < 0.5))
        street.refresh()
        if random() < P["shift"]:
            self._slide(street, self._seconds() if random() < 0.7 else self._anywhere())

    def _adjust(self, street: Street, band: Band, room: list[int]) -> None:
        """Grow or shrink either edge of one band, shift it, or try it somewhere else in the cycle."""
        random, worth, cycle, masks_at = self._random, street.worth, self._cycle, band.masks_at
        is_first = band is street.bands[0]
        other = street.bands[-1 if is_first else 0].width
        front, width = band.front, band.width
        for _ in range(_MOVES_A_VISIT):
            move = random()
            step = 1 + int(random() * (self._reach if width > 0 else P["ns"] * self._reach))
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
            elif move < 1 - P["jump"]:
                new_front, new_width = front - step if random() < 0.5 else front + step, width
            else:
                new_front, new_width = int(random() * cycle), width if width > 0 or random() < 0.5 else 0
            if new_width <= cycle and all(map(and_, masks_at(new_front, new_width), room)):
                front, width = new_front, new_width
        band.place(front, width)
        if band.delays:
            self._pace(street, band, room)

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
        if max(map(abs, widths)) > self._cycle or not self._accepts(street.worth(*widths) - street.value()):
            return False
        fronts = first.front - step * at_fronts[0], second.front + step * at_fronts[1]
        both = map(and_, first.masks_at(fronts[0], widths[0]), second.masks_at(fronts[1], widths[1]))
        if not all(map(and_, both, room)):
            return False
        first.place(fronts[0], widths[0])
        second.place(fronts[1], widths[1])
        return True

    def _accepts(self, gain: float) -> bool:
        return gain > self._heat * math.log(1 - self._random()) + 1e-9

    def _slide(self, street: Street, step: int) -> None:
        """Shift a whole street, and with it any few streets that stand in its way."""
        cluster = [street]
        for member in cluster:
            masks = member.holding(band.masks_at(band.front + step, band.width) for band in member.bands)
            for slot, other, its_slot in member.crossings:
                if other not in cluster:
                    if left := masks[slot] & other.masks[its_slot]:
                        masks[slot] = left
                    elif len(cluster) < P["cl"]:
                        cluster.append(other)
                    else:
                        return
            if not all(masks):
                return
        self._shift(cluster, step)
        if len(cluster) > 1 and not all(all(map(and_, member.masks, member.room())) for member in cluster):
            self._shift(cluster, -step)

    @staticmethod
    def _shift(streets: list[Street], step: int) -> None:
        for street in streets:
            for band in street.bands:
                band.place(band.front + step, band.width)
            street.refresh()

    def _sign(self) -> int:
        return 1 if self._random() < 0.5 else -1

    def _seconds(self) -> int:
        """A short step of whole seconds, either way, in ticks."""
        ticks = self.network.ticks
        return self._sign() * (1 + int(self._random() * self._reach / ticks)) * ticks

    def _anywhere(self) -> int:
        return int(self._random() * self.network.lattice.size) * self.network.ticks


def _unevenness(delays: tuple[int, ...]) -> int:
    return sum(abs(a - b) for a, b in pairwise(delays))
