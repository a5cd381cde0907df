"""Watching one signal run one pattern: when to sample its lamps, what was seen, and the likely cause of an error.

A check is a handful of samples on either side of the edges that are expected. Only where that fails is a whole cycle
scanned. Times are in seconds after system zero, and are not wrapped into the cycle.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from greenband.control.lamps.clocks import apart_s
from greenband.control.lamps.judging import (
    MARGIN_S,
    OFF_TIME_S,
    Round,
    Sample,
    Verdict,
    Window,
    dark_phases,
    greens_seen,
    judge,
    marks_of,
    order_seen,
    round_of,
    windows_of,
)
from greenband.timing.fields import OffsetReference, Rings
from greenband.timing.problem import Signal
from greenband.timing.references import fit_references
from greenband.timing.rings import reversed_pairs

_ROUNDS_KEPT = 6
_SCAN_STEP_S, _START_STEP_S = 2.0, 4.0
_GOLDEN = 0.618  # of a step, by which each scan is moved on from the last, so that together they close in on an edge
Cause = Literal["sequence", "clock", "sync", "reference", "unknown"]


class ObservedGreens(NamedTuple):
    pattern: int
    verdict: Verdict
    seen: Signal  # the timing that the lamps show: at the offset and in the order that put its greens where they fell
    greens: Mapping[int, Window]


class Watch:
    def __init__(self, pattern: int, timing: Signal, order_is_known: bool, early_yield_s: float = 0) -> None:
        assert timing.cycle_s
        self.pattern, self.timing, self.cycle_s = pattern, timing, timing.cycle_s
        self._order_is_known, self._early_yield_s = order_is_known, early_yield_s
        self._rounds: deque[Round] = deque(maxlen=_ROUNDS_KEPT)
        self._last_sample: list[Sample] = []
        self._scans = 0
        self.observed: ObservedGreens | None = None
        self.confirmed = False  # the last round bore out what was observed
        self.scanning = bool(timing.actuation) or not order_is_known

    def times_s(self, now_s: float) -> list[float]:
        """For the next round."""
        return self._scan_s(now_s) if self.scanning else self._check_s(now_s)

    def is_news(self, samples: Sequence[Sample]) -> bool:
        """Such a round counts only if the controller was neither preempted nor in transition during it."""
        return self.scanning or self._contradict(samples)

    def take(self, samples: Sequence[Sample]) -> None:
        contradicted = self._contradict(samples)
        dark = dark_phases(samples, self._expected(), self.cycle_s)
        witnesses = self.observed.verdict.errors_s.keys() if self.observed else ()
        if self.confirmed and dark and (dark.issuperset(witnesses) or not self.timing.actuation):
            self._rounds.clear()  # every green that bore out what was observed has moved
        latest = round_of([*(self._last_sample if self.scanning else ()), *samples], self.timing, self.cycle_s)
        self._last_sample, self._scans = list(samples[-1:]), self._scans + self.scanning
        if shows_something := bool(latest.ends or latest.dark):
            self._rounds.append(latest)
            self._conclude()
        self.confirmed = self.observed is not None and self._bears_out(latest, self.observed)
        self.confirmed &= not contradicted or (self.scanning and bool(self.timing.actuation))
        if self.scanning:
            self.scanning = not self.confirmed and (shows_something or self.observed is None)
        else:
            self.scanning = contradicted

    def interrupt(self) -> None:
        """After a transition the greens may be anywhere, so what bore out the last verdict no longer counts."""
        if self.confirmed:
            self._rounds.clear()
        self.confirmed, self._last_sample = False, []

    def _conclude(self) -> None:
        rounds, timing = list(self._rounds), self.timing
        seen = timing.model_copy(update={"rings": order_seen(rounds, timing.rings)})
        if not self._order_is_known and seen.rings != timing.rings:
            self.timing, self.observed = seen, None
            self._rounds.clear()
        elif (self._order_is_known or self._scans > 2) and (
            verdict := judge(rounds, timing, self.cycle_s, self._early_yield_s)
        ):
            seen = _shift_to_lamps(seen, timing, verdict) if verdict.misplaced else timing
            self.observed = ObservedGreens(self.pattern, verdict, seen, greens_seen(rounds, timing, self.cycle_s))

    def _bears_out(self, latest: Round, observed: ObservedGreens) -> bool:
        pairs = (group for ring in observed.seen.rings for group in ring if len(group) == 2)
        if any(latest.followers[second, first] > latest.followers[first, second] for first, second in pairs):
            return False
        ends = (
            (latest.ends[phase], late_s) for phase, late_s in observed.verdict.errors_s.items() if phase in latest.ends
        )
        return any(abs(end.near(late_s, self.cycle_s).middle_s - late_s) <= OFF_TIME_S for end, late_s in ends)

    def _expected(self) -> dict[int, Window]:
        """Where the greens were last seen, or else where they should be."""
        if self.observed is None:
            return windows_of(self.timing)
        if self.observed.verdict.misplaced:
            return windows_of(self.observed.seen)
        return {phase: each.shifted(self.observed.verdict.error_s) for phase, each in windows_of(self.timing).items()}

    def _contradict(self, samples: Sequence[Sample]) -> bool:
        """A green was dark when it should have been showing, or none ended when it should have."""
        expected = self._expected()

        def stayed_on(phase: int, window: Window) -> bool:
            just_after = Window(window.end_s + MARGIN_S, window.end_s + 3 * MARGIN_S)
            return any(phase in s.greens and just_after.holds(s.asked_s, s.asked_s, self.cycle_s, 0) for s in samples)

        stayed = [stayed_on(phase, window) for phase, window in expected.items()]
        ends_late = all(stayed) if self.timing.actuation else any(stayed)
        return ends_late or bool(dark_phases(samples, expected, self.cycle_s))

    def _check_s(self, now_s: float) -> list[float]:
        windows = self._expected().values()
        edges_s = {edge_s for window in windows for edge_s in window}
        times_s = {edge_s + side * MARGIN_S for edge_s in edges_s for side in (-1, 1)}
        if self.timing.actuation:  # it may start at any time after the last has ended
            first_s, last_s = min(each.start_s for each in windows), max(each.end_s for each in windows)
            steps = range(1, math.floor((first_s - last_s + self.cycle_s - 2 * MARGIN_S) / _START_STEP_S))
            times_s |= {first_s - MARGIN_S - step * _START_STEP_S for step in steps}
        shift_s = self.cycle_s * math.ceil((now_s - min(times_s)) / self.cycle_s)
        return sorted(time_s + shift_s for time_s in times_s)

    def _scan_s(self, now_s: float) -> list[float]:
        first_s = now_s + (self._scans * _GOLDEN * _SCAN_STEP_S - now_s) % _SCAN_STEP_S
        times_s = [first_s + step * _SCAN_STEP_S for step in range(math.ceil(self.cycle_s / _SCAN_STEP_S))]
        for phase, mark in marks_of(self._rounds, self.cycle_s).items():
            times_s.append(now_s + (windows_of(self.timing)[phase].end_s + mark.place.middle_s - now_s) % self.cycle_s)
        return sorted(times_s)


def _shift_to_lamps(seen: Signal, programmed: Signal, verdict: Verdict) -> Signal:
    """The timing in the order that was seen, at the offset that puts no green's end later than it fell."""
    assert seen.cycle_s
    due, now = windows_of(programmed), windows_of(seen)
    shifts_s = [due[phase].end_s + late_s - now[phase].end_s for phase, late_s in verdict.errors_s.items()]
    shift_s = min(shifts_s[0] + math.remainder(each - shifts_s[0], seen.cycle_s) for each in shifts_s)
    return seen.model_copy(update={"offset_s": round(seen.offset_s + shift_s) % seen.cycle_s})


@dataclass(frozen=True)
class OffsetError:
    text: str  # follows the controller's name
    cause: Cause
    error_s: int  # how late
    reference: OffsetReference  # the site's, by which it was judged
    pattern: int
    offset_s: float  # at which that pattern's greens would be where they were seen,
    rings: Rings  # in this order

    def applied(self, number: int | None, timing: Signal | None) -> Signal | None:
        """The timing of a pattern as it shows on the street."""
        if timing is None or number != self.pattern or _shape(timing.rings) != _shape(self.rings):
            return timing
        return timing.model_copy(update={"offset_s": self.offset_s % (timing.cycle_s or 1), "rings": self.rings})


def diagnose(observed: ObservedGreens, timing: Signal, clock_error_s: float, zero_error_s: float) -> OffsetError:
    assert timing.cycle_s
    seen, cycle_s = observed.seen, timing.cycle_s
    late_s = apart_s(seen.offset_s, timing.offset_s, cycle_s)
    pairs = [pair for pair in reversed_pairs(timing.rings, seen.rings) if set(pair) & set(timing.coordinated_phases)]
    error_s = round(observed.verdict.error_s if pairs or abs(late_s) <= OFF_TIME_S else late_s)
    cause: Cause
    if pairs:
        cause = "sequence"
        why = f"its sequence: phase {pairs[0][1]} runs before phase {pairs[0][0]}, unlike in its tables"
    elif abs(zero_error_s) > OFF_TIME_S:
        cause = "sync"
        why = f"its sync reference: it counts its cycle from a moment {late_or_early(zero_error_s)}"
    elif abs(clock_error_s) > OFF_TIME_S and abs(apart_s(late_s, -clock_error_s, cycle_s)) <= OFF_TIME_S:
        cause = "clock"
        side = "ahead of" if clock_error_s > 0 else "behind"
        why = f"its clock, which is {abs(clock_error_s):.0f} s {side} the box's"
    elif others := [each for each in fit_references(timing, late_s, OFF_TIME_S) if each != timing.offset_reference]:
        cause = "reference"
        why = f"its offset reference: the lamps fit {' or '.join(others)}, not {timing.offset_reference}"
    else:
        cause = "unknown"
        why = "a setting outside NTCIP, such as an offset in percent or a sync reference of its own"
    text = f"ends its coordinated green {late_or_early(error_s)}. The likely cause is {why}"
    return OffsetError(text, cause, error_s, timing.offset_reference, observed.pattern, seen.offset_s, seen.rings)


def late_or_early(late_s: float) -> str:
    return f"{abs(late_s):.0f} s {'late' if late_s > 0 else 'early'}"


def _shape(rings: Rings) -> list[list[set[int]]]:
    return [[set(group) for group in ring] for ring in rings]
