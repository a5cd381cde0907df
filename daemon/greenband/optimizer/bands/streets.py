"""The state that annealing works on: where each band lies and how wide it is, rather than the offsets.

Given the bands, the signals are independent: each needs only one option that holds all the bands through it. A band
may have negative width, which is how far it is from existing. Rewarding a less negative width draws a band that was
given up back towards a place where it fits.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise, repeat
from operator import and_, rshift

from greenband.optimizer.bands.lattice import Lattice, Masks
from greenband.timing.bands import Timing, measure
from greenband.timing.merit import KEPT_S, LOST_WEIGHT, counted, inbound_share, speeds_allowed
from greenband.timing.problem import Arterial, Route, travel_s

Worth = Callable[[int, int], float]  # of a street, from the widths of its first and second band

_MINIMUM_WEIGHT = 20.0  # a second missing from a minimum band, in mean weights
_UNCOUNTED_WEIGHT = 0.02  # a second beyond a target ratio, relative to one within it
_BALANCE_WEIGHT = 0.0005  # a second of imbalance, relative to the lighter direction's weight


@cache
def _steady_shifts(size: int) -> list[Iterable[int]]:
    """For a front at each second of the cycle, the shift of every mask at design speed."""
    return [repeat(-second % size) for second in range(size)]


class Band:
    __slots__ = ("delays", "front", "masks", "route", "size", "steady_shifts", "table", "ticks", "width")

    def __init__(self, lattice: Lattice, route: Route, slots: dict[str, int], ticks: int) -> None:
        self.route, self.size, self.ticks = route, lattice.size, ticks
        self.table = Masks(lattice, route, slots, ticks)
        self.steady_shifts = _steady_shifts(self.size)
        self.front, self.width = 0, -self.size * ticks
        self.delays: tuple[int, ...] = ()  # seconds behind the design speed at each signal, if speed may vary
        self.masks: list[int] = []

    def masks_at(self, front: int, width: int) -> "map[int]":
        second, part = divmod(front, self.ticks)
        size = self.size
        shifts = [(-second - delay) % size for delay in self.delays] if self.delays else repeat(-second % size)
        return map(rshift, self.table[width * self.ticks + part], shifts)

    def place(self, front: int, width: int) -> None:
        self.front, self.width, self.masks = front, width, list(self.masks_at(front, width))


class Street:
    def __init__(self, lattice: Lattice, arterial: Arterial, ticks: int) -> None:
        self.arterial, self.ticks = arterial, ticks
        self.slots = {signal_id: slot for slot, signal_id in enumerate(dict.fromkeys(arterial.signals))}
        self.allowed = [lattice.options[signal_id].allowed for signal_id in self.slots]
        self.bands = [Band(lattice, route, self.slots, ticks) for route in arterial.routes()]
        for band in self.bands if arterial.speed_tolerance_kmh else ():
            band.delays = (0,) * len(self.slots)
        self.crossings: list[tuple[int, Street, int]] = []  # our slot, the other street, and its slot
        self.is_constrained = bool(arterial.target_ratio or any(b.route.direction.min_band_s for b in self.bands))
        self.masks = self.allowed  # the options that hold all our bands
        self.worth: Worth = lambda _first, _second: 0.0

    def refresh(self) -> None:
        masks: Iterable[int] = self.allowed
        for band in self.bands:
            masks = map(and_, masks, band.masks)
        self.masks = list(masks)

    def beside(self, band: Band, room: list[int]) -> list[int]:
        """What is left of the room for one band, given the street's other."""
        other = self.bands[-1 if band is self.bands[0] else 0]
        return room if other is band else list(map(and_, room, other.masks))

    def room(self) -> list[int]:
        """The options that the other streets leave at each of our signals."""
        masks = self.allowed.copy()
        for slot, other, its_slot in self.crossings:
            masks[slot] &= other.masks[its_slot]
        return masks

    def speeds_kmh(self, band: Band, delays: tuple[int, ...]) -> tuple[float, ...] | None:
        """The link speeds that these delays amount to, or None if the street does not allow them."""
        direction = band.route.direction
        speeds_kmh = []
        links = zip(pairwise(band.route.signals), direction.distances_m, direction.speeds_kmh, strict=True)
        for (tail, head), distance_m, design_kmh in links:
            time_s = travel_s(distance_m, design_kmh) + delays[self.slots[head]] - delays[self.slots[tail]]
            if time_s <= 0:
                return None
            speeds_kmh.append(round(3.6 * distance_m / time_s, 3))
        return tuple(speeds_kmh) if speeds_allowed(self.arterial, band.route, speeds_kmh) else None

    def price(self, slope: float, mean_weight: float) -> None:
        """Set `worth`, in weighted ticks. A tick of negative width counts as `slope` of a positive one."""
        arterial, directions = self.arterial, [band.route.direction for band in self.bands]
        two_way = len(directions) == 2
        first_weight, second_weight = directions[0].weight, directions[1].weight if two_way else 0.0
        minimums = [direction.min_band_s * self.ticks for direction in directions]
        kept, lost_weight = KEPT_S * self.ticks, LOST_WEIGHT * (first_weight + second_weight)
        share = inbound_share(arterial) if two_way else 0.0
        balance = _BALANCE_WEIGHT * min(first_weight, second_weight)

        def plain(first: float, second: float) -> float:
            first, second = first if first > 0 else slope * first, second if second > 0 else slope * second
            return first_weight * first + second_weight * second - balance * abs(second - share * (first + second))

        def constrained(first: float, second: float) -> float:
            widths = first if first > 0 else slope * first, second if second > 0 else slope * second
            first_counted, second_counted = counted(arterial, widths)
            total = first_weight * first_counted + second_weight * second_counted
            if arterial.target_ratio and (lost := kept - min(widths)) > 0:
                total -= lost_weight * lost
            for least, width in zip(minimums, widths, strict=False):
                if least and width < least:
                    total -= _MINIMUM_WEIGHT * mean_weight * (least - width)
            return total + _UNCOUNTED_WEIGHT * (plain(first, second) - total)

        self.worth = constrained if self.is_constrained else plain


class Network:
    """All the streets, at one tick length. Every signal always has an option that holds its bands."""

    def __init__(self, lattice: Lattice, ticks: int) -> None:
        self.lattice, self.ticks = lattice, ticks
        self.streets = [Street(lattice, arterial, ticks) for arterial in lattice.problem.arterials]
        self.bands = [band for street in self.streets for band in street.bands]
        self.mean_weight = sum(band.route.direction.weight for band in self.bands) / len(self.bands) or 1.0
        self.passing: dict[str, list[tuple[Street, int]]] = {signal_id: [] for signal_id in lattice.options}
        for street in self.streets:
            for signal_id, slot in street.slots.items():
                for other, its_slot in self.passing[signal_id]:
                    street.crossings.append((slot, other, its_slot))
                    other.crossings.append((its_slot, street, slot))
                self.passing[signal_id].append((street, slot))

    def price(self, slope: float) -> None:
        for street in self.streets:
            street.price(slope, self.mean_weight)

    def clear(self, random: Callable[[], float]) -> None:
        """Give up every band, leaving each at some place in the cycle."""
        cycle = self.lattice.size * self.ticks
        for street in self.streets:
            for band in street.bands:
                band.place(int(random() * cycle), -cycle)
            street.refresh()

    def load(self, timing: Timing) -> None:
        """Start from the bands of a timing, with its speeds brought to whole seconds of delay."""
        speeds_kmh = {}
        for street in self.streets:
            for band in street.bands if street.arterial.speed_tolerance_kmh else ():
                band.delays = _delays(street, band, timing.speeds_kmh.get(band.route.key))
                speeds_kmh[band.route.key] = street.speeds_kmh(band, band.delays) or ()
        measured = measure(self.lattice.problem, Timing(timing.settings, speeds_kmh))
        self.clear(lambda: 0.0)
        for street in self.streets:
            room = street.room()
            for band in street.bands:
                start_s, width_s = measured[band.route.key].clear
                if band.delays:
                    start_s -= band.delays[street.slots[band.route.signals[0]]]
                front = math.ceil(start_s * self.ticks - 1e-3)
                width = math.floor((start_s + width_s) * self.ticks + 1e-3) - front
                limits = list(map(and_, room, street.masks))
                if width_s and all(map(and_, band.masks_at(front, width), limits)):
                    band.place(front, width)
                    street.refresh()

    def timing(self) -> Timing:
        """Some timing that holds the bands."""
        settings = {}
        for signal_id, options in self.lattice.options.items():
            mask = options.allowed
            for street, slot in self.passing[signal_id]:
                mask &= street.masks[slot]
            settings[signal_id] = options.setting(*divmod(mask.bit_length() - 1, 2 * self.lattice.size))
        speeds_kmh = {}
        for street in self.streets:
            for band in street.bands:
                if band.width > 0 and len(set(band.delays)) > 1 and (speeds := street.speeds_kmh(band, band.delays)):
                    speeds_kmh[band.route.key] = speeds
        return Timing(settings, speeds_kmh)


def _delays(street: Street, band: Band, speeds_kmh: tuple[float, ...] | None) -> tuple[int, ...]:
    delays = [0] * len(street.slots)
    route = band.route
    for signal_id, late_s, due_s in zip(route.signals, route.arrivals_s(speeds_kmh), route.arrivals_s(), strict=True):
        delays[street.slots[signal_id]] = round(late_s - due_s)
    return tuple(delays) if street.speeds_kmh(band, tuple(delays)) else (0,) * len(delays)
