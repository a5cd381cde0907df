"""One round of samples, which lasts about a cycle, boiled down to what it shows of each coordinated green.

Times are in seconds after system zero. A sample was taken at some moment between the asking and the answer, so an edge
is only ever known to lie in a bracket.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from greenband.timing.fields import Rings
from greenband.timing.greens import system_times
from greenband.timing.problem import Signal

MARGIN_S = 1.5  # inside the ends of a green, where it must be showing
_WIDEST_S = 12  # a wider bracket says nothing of use


class Sample(NamedTuple):
    asked_s: float
    answered_s: float
    greens: frozenset[int]


class Bracket(NamedTuple):
    earliest_s: float
    latest_s: float

    @property
    def middle_s(self) -> float:
        return (self.earliest_s + self.latest_s) / 2

    @property
    def width_s(self) -> float:
        return self.latest_s - self.earliest_s

    def near(self, moment_s: float, cycle_s: float) -> "Bracket":
        """The same bracket, in the cycle that puts it nearest to that moment."""
        shift_s = cycle_s * round((moment_s - self.middle_s) / cycle_s)
        return Bracket(self.earliest_s + shift_s, self.latest_s + shift_s)


class Window(NamedTuple):
    """One green."""

    start_s: float
    end_s: float

    def shifted(self, by_s: float) -> "Window":
        return Window(self.start_s + by_s, self.end_s + by_s)

    def holds(self, from_s: float, to_s: float, cycle_s: float, margin_s: float = MARGIN_S) -> bool:
        after_start_s = (from_s - self.start_s - margin_s + 1e-3) % cycle_s
        return after_start_s + to_s - from_s <= self.end_s - self.start_s - 2 * margin_s + 2e-3


class Round(NamedTuple):
    """By coordinated phase. An edge is given as how late it came."""

    ends: Mapping[int, Bracket]
    starts: Mapping[int, Bracket]
    dark: frozenset[int]  # not green at a moment when it should have been
    followers: Counter[tuple[int, int]]  # how often one phase of a ring came straight after another


def windows_of(timing: Signal) -> dict[int, Window]:
    """Each coordinated green if every phase runs its whole split. An actuated signal's is never any shorter."""
    times = system_times(timing, timing.rings, timing.offset_s)
    return {phase: Window(times[phase].green_start, times[phase].green_end) for phase in timing.coordinated_phases}


def round_of(samples: Sequence[Sample], timing: Signal, cycle_s: float) -> Round:
    windows = windows_of(timing)
    ends: dict[int, Bracket] = {}
    starts: dict[int, Bracket] = {}
    for before, after in pairwise(samples):
        if after.answered_s - before.asked_s > _WIDEST_S:
            continue
        for phase in windows.keys() & (before.greens ^ after.greens):
            edges, due_s = (ends, windows[phase].end_s) if phase in before.greens else (starts, windows[phase].start_s)
            late = Bracket(before.asked_s - due_s, after.answered_s - due_s).near(0, cycle_s)
            edges[phase] = min(edges.get(phase, late), late, key=lambda each: abs(each.middle_s))
    return Round(ends, starts, dark_phases(samples, windows, cycle_s), _followers(samples, timing.rings))


def dark_phases(samples: Sequence[Sample], windows: Mapping[int, Window], cycle_s: float) -> frozenset[int]:
    return frozenset(
        phase
        for phase, window in windows.items()
        for sample in samples
        if phase not in sample.greens and window.holds(sample.asked_s, sample.answered_s, cycle_s)
    )


def _followers(samples: Sequence[Sample], rings: Rings) -> Counter[tuple[int, int]]:
    """Only where the samples are close enough together that no green can have fallen between them."""
    found: Counter[tuple[int, int]] = Counter()
    if max((after.answered_s - before.asked_s for before, after in pairwise(samples)), default=math.inf) > 6:
        return found
    for ring in rings:
        own = {phase for group in ring for phase in group}
        served = (phase for sample in samples for phase in sample.greens & own)
        found.update(pairwise(phase for phase, _ in groupby(served)))
    return found


def order_seen(rounds: Sequence[Round], rings: Rings) -> Rings:
    """The rings with each pair reversed that mostly ran the other way round."""
    followers = sum((each.followers for each in rounds), Counter[tuple[int, int]]())

    def as_seen(group: tuple[int, ...]) -> tuple[int, ...]:
        if len(group) != 2:
            return group
        first, second = group
        return (second, first) if followers[second, first] > 2 * followers[first, second] + 1 else group

    return tuple(tuple(map(as_seen, ring)) for ring in rings)
