"""A timing as two arrays, and the moves that the search makes on them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greenband.timing.bands import Setting, Timing
from greenband.timing.problem import Problem
from greenband.timing.rings import MAX_SWAPPABLE
from greenband.traffic.profiles import Profile

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


class State(NamedTuple):
    """An entry for each signal."""

    offsets_s: Profile
    orders: Indices

    def copy(self) -> "State":
        return State(self.offsets_s.copy(), self.orders.copy())

    @property
    def swaps(self) -> Indices:
        """How many pairs each signal has swapped: orders are numbered with a bit for each pair."""
        counts: Indices = sum((self.orders >> bit & 1 for bit in range(1, MAX_SWAPPABLE)), self.orders & 1)
        return counts


@dataclass(frozen=True)
class Moves:
    """Moves that share no link and no street, so that all can be weighed at once. Each shifts a set of signals."""

    members: Mask  # by move and signal
    links: Indices  # those that the moves change,
    link_moves: Indices  # and the move that changes each
    streets: Indices
    street_moves: Indices
    lone_moves: Indices  # those of a single signal that has a choice of orders,
    lone_signals: Indices  # and that signal
    rooted: Mask  # the moves that hold a signal whose offset is fixed


class Signals:
    """A problem's signals by number, and what each may do."""

    def __init__(self, problem: Problem) -> None:
        self.ids = [signal.id for signal in problem.signals]
        self.numbers = {key: number for number, key in enumerate(self.ids)}
        self.orders = [signal.allowed_orders() for signal in problem.signals]
        self.order_counts = np.array([len(orders) for orders in self.orders])
        self.periods_s = np.array([problem.cycle_of(signal) for signal in problem.signals])
        whole = (self.periods_s == problem.cycle_s) | (self.periods_s % 1 == 0)
        self.movable: Mask = whole & [signal.fixed_offset_s is None for signal in problem.signals]

    def state_of(self, timing: Timing) -> State:
        """An offset that may move is rounded, as it would have to be."""
        settings = [timing.settings[key] for key in self.ids]
        offsets_s = np.array([float(setting.offset_s) for setting in settings])
        orders = [allowed.index(setting.rings) for allowed, setting in zip(self.orders, settings, strict=True)]
        return State(self.shifted_s(offsets_s, np.zeros(1)), np.array(orders))

    def shifted_s(self, offsets_s: Profile, shifts_s: Profile) -> Profile:
        return np.where(self.movable, (np.rint(offsets_s) + shifts_s) % np.rint(self.periods_s), offsets_s)

    def settings_of(self, state: State) -> dict[str, Setting]:
        entries = zip(self.ids, self.orders, state.offsets_s.tolist(), state.orders.tolist(), strict=True)
        return {key: Setting(offset_s, allowed[order]) for key, allowed, offset_s, order in entries}
