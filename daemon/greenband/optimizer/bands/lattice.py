"""Each signal's whole-second choices as bits of one integer, and which of them let a given band through.

An *option* is a phase order and a whole-second shift. With a cycle of C seconds, order k at shift s is bit 2Ck + s.
The options that hold a band form a run of bits in each order's field. Masks repeat that run twice over, so moving a
band through the cycle is one right shift; the surplus bits fall away against the signal's allowed options.

Bands are placed in *ticks*, of which there may be several to a second.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from greenband.optimizer.orders import Movement, Order, orders_by_signal
from greenband.timing.bands import Setting
from greenband.timing.greens import Green, behind_queue
from greenband.timing.problem import Problem, Route, Signal

_CACHED_BITS = 200_000_000  # for all the masks of one tick length; about 25 MB


@dataclass(frozen=True)
class Options:
    """What one signal may do."""

    signal: Signal
    cycle_s: float
    fields: list[list[tuple[Order, float]]]  # orders that no band can tell apart, each with its offset at shift 0
    greens: list[dict[Movement, list[Green]]]  # for each field: in system time at shift 0, through the group's cycle
    allowed: int
    slides: bool  # every shift is allowed

    def setting(self, field: int, shift_s: int, which: int = 0) -> Setting:
        order, offset_s = self.fields[field][which]
        return Setting((offset_s + shift_s) % self.cycle_s, order.rings)


class Lattice:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.size = round(problem.cycle_s)  # a fractional cycle is searched as a whole one, then measured as it is
        orders = orders_by_signal(problem)
        self.options = {signal.id: self._options(signal, orders[signal.id]) for signal in problem.signals}
        self.bits = 2 * self.size * sum(len(self.options[s].fields) for r in problem.routes() for s in r.signals)

    def _options(self, signal: Signal, orders: list[Order]) -> Options:
        cycle_s = self.problem.cycle_of(signal)
        repeats = range(round(self.problem.cycle_s / cycle_s))
        fixed_s = signal.fixed_offset_s
        slides = fixed_s is None and not cycle_s % 1
        fields: list[list[tuple[Order, float]]] = []
        greens: list[dict[Movement, list[Green]]] = []
        for order in orders:
            offset_s = round(order.reference_s) if slides else fixed_s or 0
            barrier_s = offset_s - order.reference_s
            own = {
                movement: [
                    Green(round(start_s + barrier_s + k * cycle_s, 6), s) for k in repeats for start_s, s in found
                ]
                for movement, found in order.greens.items()
            }
            if own not in greens:
                greens.append(own)
                fields.append([])
            fields[greens.index(own)].append((order, offset_s))
        shifts = self.size if slides else 1 if fixed_s is not None else min(self.size, math.ceil(cycle_s))
        allowed = sum(((1 << shifts) - 1) << (2 * self.size * field) for field in range(len(fields)))
        return Options(signal, cycle_s, fields, greens, allowed, slides)


class Masks(dict[int, list[int]]):
    """For one route: maps width * ticks + the front's ticks past the second, to a mask for each of its signals."""

    def __init__(
        self,
        lattice: Lattice,
        route: Route,
        slots: Mapping[str, int],
        ticks: int,
        speeds_kmh: Sequence[float] | None = None,
    ) -> None:
        self._size, self._ticks = lattice.size, ticks
        self._most_entries = max(16, _CACHED_BITS // lattice.bits)
        self._slots = len(slots)
        self._stops: list[tuple[int, list[tuple[int, int, int]]]] = []
        cycle_s = lattice.problem.cycle_s
        for signal_id, movement, queue_s, arrival_s in zip(
            route.signals, route.direction.phases, route.queues_s, route.arrivals_s(speeds_kmh), strict=True
        ):
            fields = lattice.options[signal_id].greens
            windows = []  # the field's first bit, and the green's ends as the first stop line sees them
            for field, greens in enumerate(fields):
                for start_s, length_s in behind_queue(greens[movement], queue_s):
                    opens_s = start_s - arrival_s % cycle_s
                    closes_s = opens_s + min(length_s, 3 * cycle_s)
                    windows.append((2 * self._size * field, round(opens_s * ticks), round(closes_s * ticks)))
            if not windows:  # the queue outlasts every green: only a band of negative width gets through
                windows = [(2 * self._size * field, 0, -1) for field in range(len(fields))]
            self._stops.append((slots[signal_id], windows))

    def __missing__(self, key: int) -> list[int]:
        size, ticks = self._size, self._ticks
        width, front = divmod(key, ticks)
        masks = [-1] * self._slots
        for slot, windows in self._stops:
            mask = 0
            for first_bit, opens, closes in windows:
                earliest = -((closes - front - width) // ticks)
                count = (front - opens) // ticks - earliest + 1
                if count > 0:
                    mask |= _run(size, earliest % size, count if count < size else size) << first_bit
            masks[slot] &= mask
        if len(self) >= self._most_entries:
            self.clear()
        self[key] = masks
        return masks


@lru_cache(maxsize=70_000)
def _run(size: int, first: int, count: int) -> int:
    """`count` bits from `first` round a circle of `size`, written out twice."""
    bits = ((1 << count) - 1) << first
    once = (bits | bits >> size) & ((1 << size) - 1)
    return once | once << size
