"""What happens to the bands when some signals shift together, for every whole-second shift at once."""

import math

import numpy as np

from greenband.optimizer.delay.state import Indices, Mask, Signals, State
from greenband.optimizer.orders import orders_by_signal
from greenband.timing.bands import Timing
from greenband.timing.greens import behind_queue
from greenband.timing.merit import KEPT_S, LOST_WEIGHT
from greenband.timing.problem import Problem
from greenband.traffic.profiles import Profile

MISSING, VALUE, SCORE, THIN = range(4)
_SPANS = 2  # of the cycle, in which some stop lines are all green. A band through any but the longest is overlooked
_NEVER_RED = 4  # cycles


class BandCurves:
    """Arrays are by street, direction and stop line. A missing direction or stop line is padding that is never red."""

    def __init__(self, problem: Problem, signals: Signals, speeds_of: Timing) -> None:
        self._cycle_s = problem.cycle_s
        self._shifts_s = np.arange(round(problem.cycle_s), dtype=np.float32)
        self.lengths = np.array([len(arterial.signals) for arterial in problem.arterials], dtype=int)
        shape = len(self.lengths), 2, self.lengths.max(initial=1)
        self.signals = np.zeros(shape, dtype=int)
        self._first_entries, self._is_stop = np.zeros(shape, dtype=int), np.zeros(shape, dtype=bool)
        self._weights, self._minimums_s = np.zeros((2, shape[0], 2, 1), dtype=np.float32)
        self._ratios = np.array([[arterial.target_ratio or 0] for arterial in problem.arterials], dtype=np.float32)

        # An entry for each stop line and order: its greens at an offset of zero, as the first stop line sees them.
        entries: list[list[tuple[float, float]]] = [[(0.0, math.inf)]]
        orders = orders_by_signal(problem)
        for street, arterial in enumerate(problem.arterials):
            self.signals[street] = signals.numbers[arterial.signals[0]]
            for way, route in enumerate(arterial.routes()):
                self._weights[street, way] = route.direction.weight
                self._minimums_s[street, way] = route.direction.min_band_s
                arrivals_s = route.arrivals_s(speeds_of.speeds_kmh.get(route.key))
                stops = zip(route.signals, route.direction.phases, arrivals_s, route.queues_s, strict=True)
                for stop, (key, movement, arrival_s, queue_s) in enumerate(stops):
                    place, number = (street, way, stop), signals.numbers[key]
                    self.signals[place], self._first_entries[place], self._is_stop[place] = number, len(entries), True
                    laps_s = np.arange(0, problem.cycle_s - 1e-6, signals.periods_s[number]).tolist()
                    for order in orders[key]:
                        greens, zero_s = behind_queue(order.greens[movement], queue_s), order.reference_s + arrival_s
                        entries.append([(at_s - zero_s + lap_s, s) for lap_s in laps_s for at_s, s in greens])
        self.has_minimums = bool(self._minimums_s.any())
        self._green_counts = np.array([len(greens) or 1 for greens in entries])
        most = self._green_counts.max()
        padded = np.array([greens + [(0.0, 0.0)] * (most - len(greens)) for greens in entries])
        self._starts_s, self._greens_s = padded[..., 0], np.minimum(padded[..., 1], _NEVER_RED * problem.cycle_s)

    def curves(self, streets: Indices, moving: Mask, state: State) -> Profile:
        """By street, four rows: the seconds missing from minimum bands, `Merit`'s value and score, and `thinness`.

        `moving` says, for each of the streets, which signals shift.
        """
        stops = slice(self.lengths[streets].max(initial=1))
        signals, is_stop = self.signals[streets, :, stops], self._is_stop[streets, :, stops]
        entries = self._first_entries[streets, :, stops] + state.orders[signals] * is_stop
        greens = slice(self._green_counts[entries].max(initial=1))
        starts_s = self._starts_s[entries, greens] + state.offsets_s[signals][..., None]
        moves = moving[np.arange(len(streets))[:, None, None], signals]
        fronts_s, spans_s = self._spans(starts_s, self._greens_s[entries, greens], np.array([~moves, moves]))

        room_s, length_s = spans_s[0][..., :, None, None], spans_s[1][..., None, :, None]
        late_s = ((fronts_s[1][..., None, :] - fronts_s[0][..., :, None]) % self._cycle_s)[..., None] + self._shifts_s
        late_s -= np.float32(self._cycle_s) * (late_s >= self._cycle_s)
        widths_s = np.maximum(
            np.minimum(length_s, room_s - late_s), np.minimum(late_s + (length_s - self._cycle_s), room_s)
        )
        return self._worth(streets, np.clip(widths_s.max((2, 3)), 0, self._cycle_s))

    def _spans(self, starts_s: Profile, greens_s: Profile, sides: Mask) -> tuple[Profile, Profile]:
        """For each side: the start and length of the longest spans in which all its stop lines are green."""
        cycle_s, (streets, ways, stops, greens) = self._cycle_s, starts_s.shape
        fronts_s = starts_s.reshape(streets, ways, stops * greens)
        into_s = (fronts_s[..., None, None] - starts_s[:, :, None] + 1e-6) % cycle_s
        left_s = (greens_s[:, :, None] - into_s).max(-1)  # by front and stop line
        limiting = sides & (greens_s[..., 0] < _NEVER_RED * cycle_s)
        spans_s = np.where(limiting[..., None, :], left_s, _NEVER_RED * cycle_s).min(-1)
        may_open = np.repeat(limiting, greens, -1) | ~limiting.any(-1, keepdims=True)
        spans_s = np.where(may_open, spans_s, 0)
        longest = np.argsort(-spans_s, -1)[..., :_SPANS]
        chosen_s = np.take_along_axis(np.array([[fronts_s, fronts_s], spans_s], np.float32), longest[None], -1)
        return chosen_s[0], chosen_s[1]

    def _worth(self, streets: Indices, widths_s: Profile) -> Profile:
        """`timing.merit` for arrays."""
        weights, ratios = self._weights[streets], self._ratios[streets]
        missing_s = np.maximum(self._minimums_s[streets] - widths_s, 0).sum(1)
        score_s = (weights * widths_s).sum(1)
        outbound_s, inbound_s = widths_s[:, 0], widths_s[:, 1]
        uncounted_s = weights[:, 0] * (ratios <= 1) * np.maximum(outbound_s - inbound_s / np.maximum(ratios, 1e-6), 0)
        uncounted_s += weights[:, 1] * (ratios >= 1) * np.maximum(inbound_s - outbound_s * ratios, 0)
        lost_s = LOST_WEIGHT * weights.sum(1) * np.maximum(KEPT_S - np.minimum(outbound_s, inbound_s), 0)
        thin = (ratios > 0) * np.maximum(1 - widths_s / KEPT_S, 0).sum(1)
        return np.stack([missing_s, score_s - (ratios > 0) * (uncounted_s + lost_s), score_s, thin], 1)
