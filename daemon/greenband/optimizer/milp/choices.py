"""A signal's choice of sequence as binary variables, with its green times linear in them.

Usually each swappable pair is one independent binary, the paper's delta. That fails where a green runs on through
several phases, or where a fixed offset refers to the first or last of two events, because the effects of two swaps
then no longer add up. Such a signal gets one binary for each distinct order, of which at most one is set.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from greenband.optimizer.orders import Movement, Order
from greenband.timing.fields import Rings
from greenband.timing.rings import Pair, reversed_pairs, swapped

Quantity = tuple[Literal["start", "length", "reference"], Movement]
REFERENCE: Quantity = ("reference", ())
_Values = dict[Quantity, float]


@dataclass(frozen=True)
class Choices:
    first: Rings
    base: _Values  # with no binary set
    swaps: list[list[Pair]]  # what each binary reverses
    effects: list[_Values]  # and what it adds
    exclusive: bool

    def rings(self, chosen: Sequence[bool]) -> Rings:
        return swapped(self.first, [pair for pairs, on in zip(self.swaps, chosen, strict=True) if on for pair in pairs])

    def greatest(self, quantity: Quantity) -> float:
        gains = [max(effect[quantity], 0.0) for effect in self.effects]
        return self.base[quantity] + (max(gains, default=0.0) if self.exclusive else sum(gains))


def choices(orders: Sequence[Order], cycle_s: float, offset_is_fixed: bool) -> Choices:
    first = orders[0]
    base = _values(first, cycle_s, offset_is_fixed)
    effects = {
        tuple(reversed_pairs(first.rings, order.rings)): {
            quantity: round(value - base[quantity], 6)
            for quantity, value in _values(order, cycle_s, offset_is_fixed).items()
        }
        for order in orders[1:]
    }
    additive = all(
        math.isclose(effect[quantity], sum(effects[pair,][quantity] for pair in pairs), abs_tol=1e-5)
        for pairs, effect in effects.items()
        for quantity in base
    )
    kept: dict[tuple[Pair, ...], _Values] = {}
    for pairs, effect in sorted(effects.items(), key=lambda item: len(item[0])):
        if any(effect.values()) and (len(pairs) == 1 if additive else effect not in kept.values()):
            kept[pairs] = effect
    return Choices(first.rings, base, [list(pairs) for pairs in kept], list(kept.values()), not additive)


def _values(order: Order, cycle_s: float, offset_is_fixed: bool) -> _Values:
    values = {REFERENCE: order.reference_s} if offset_is_fixed else {}
    for movement, greens in order.greens.items():
        longest = max(greens, key=lambda green: green.length_s)
        values["start", movement] = longest.start_s
        values["length", movement] = min(longest.length_s, 3 * cycle_s)  # room for any queue, wait and band
    return values
