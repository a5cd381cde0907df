"""Whether a few rounds of samples put a signal's greens where its timing does.

A verdict rests on ends that keep falling in one place. A transition or a preemption moves them about, and gives none.
An actuated signal's coordinated green may start early, and may end late or not at all if nobody is waiting. On real
signals one of the two coordinated phases may also end early, along with the other ring. So one phase that ends on time
shows that the cycle is in its place, unless the phases were seen to run in another order.

A round of samples lasts about a cycle.
Times are in seconds after system zero. A sample was taken at some moment between the asking and the answer, so an edge
is only ever known to lie in a bracket.
"""

import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise, starmap
from typing import NamedTuple

from greenband.control.lamps.clocks import apart_s
from greenband.timing.fields import Rings
from greenband.timing.greens import system_times
from greenband.timing.problem import Signal
from greenband.timing.rings import reversed_pairs

MARGIN_S = 1.5  # inside the ends of a green, where it must be showing
_WIDEST_BRACKET_S = 12  # a wider bracket says nothing of use
ON_TIME_S, OFF_TIME_S = 3.0, 2.5  # an end is on time if surely within the first, and off if surely beyond the second
_SLACK_S = 0.5  # by which two ends may miss each other and still be in one place
_WIDEST_MARK_S = 6.0
_TO_PROVE, _TO_INFER = 3, 4  # ends in one place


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
        if after.answered_s - before.asked_s > _WIDEST_BRACKET_S:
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


class Mark(NamedTuple):
    """Where one phase's green keeps ending, as how late that is."""

    place: Bracket
    times: int

    @property
    def on_time(self) -> bool:
        return self.place.earliest_s >= -ON_TIME_S and self.place.latest_s <= ON_TIME_S

    @property
    def off_time(self) -> bool:
        beyond = self.place.earliest_s > OFF_TIME_S or self.place.latest_s < -OFF_TIME_S
        return beyond and self.place.width_s <= _WIDEST_MARK_S and not self.on_time


class Verdict(NamedTuple):
    errors_s: Mapping[int, float]  # how late each of these phases ends
    misplaced: bool

    @property
    def error_s(self) -> float:
        return max(self.errors_s.values(), key=abs)


def marks_of(rounds: Sequence[Round], cycle_s: float) -> dict[int, Mark]:
    phases = sorted({phase for each in rounds for phase in each.ends})
    return {phase: _mark([each.ends[phase] for each in rounds if phase in each.ends], cycle_s) for phase in phases}


def _mark(ends: Sequence[Bracket], cycle_s: float) -> Mark:
    """The place that most of them share; and of two such, the nearer to where it should be."""
    marks = []
    for seed in ends:
        place, times = seed, 0
        for end in (each.near(seed.middle_s, cycle_s) for each in reversed(ends)):
            earliest_s, latest_s = max(place.earliest_s, end.earliest_s), min(place.latest_s, end.latest_s)
            if earliest_s <= latest_s + _SLACK_S:
                place, times = Bracket(*sorted((earliest_s, latest_s))), times + 1
        marks.append(Mark(place, times))
    return max(marks, key=lambda mark: (mark.times, -abs(mark.place.middle_s)))


def judge(rounds: Sequence[Round], timing: Signal, cycle_s: float, early_yield_s: float = 0) -> Verdict | None:
    """None while the rounds settle nothing. An end that is no more than `early_yield_s` early counts for nothing."""
    marks = marks_of(rounds, cycle_s)
    on_time = {phase: mark for phase, mark in marks.items() if mark.on_time}
    off = {n: m for n, m in marks.items() if m.off_time and not -early_yield_s - _SLACK_S <= m.place.latest_s < 0}
    repeated = {phase: mark for phase, mark in off.items() if mark.times >= _TO_PROVE}
    reordered = {phase for pair in reversed_pairs(timing.rings, order_seen(rounds, timing.rings)) for phase in pair}
    if not timing.actuation:
        witnesses, well = repeated, on_time.keys() == set(timing.coordinated_phases)
    else:
        witnesses = {n: mark for n, mark in repeated.items() if n in reordered}
        witnesses = witnesses or ({} if on_time else _prove_shift(rounds, repeated, timing, cycle_s))
        on_time = {phase: mark for phase, mark in on_time.items() if mark.times > 1 and phase not in rounds[-1].dark}
        well = bool(on_time) and not reordered & off.keys()
    if witnesses or well:
        return Verdict({n: mark.place.middle_s for n, mark in (witnesses or on_time).items()}, bool(witnesses))
    return None


def _prove_shift(rounds: Sequence[Round], ends: Mapping[int, Mark], timing: Signal, cycle_s: float) -> dict[int, Mark]:
    """The steadiest of an actuated signal's ends, if they show that its whole cycle is out of place."""
    windows = windows_of(timing)
    near = [end for each in rounds for end in each.ends.values() if abs(end.middle_s) <= OFF_TIME_S]

    def is_proof(phase: int, mark: Mark) -> bool:
        starts_late_too = sum(phase in each.dark for each in rounds) >= _TO_PROVE
        if _cuts(windows[phase], mark, cycle_s) or starts_late_too:
            return len(near) < 2
        # An early return can hide a late start. But a green may also be waiting for a phase that is never called.
        return not near and mark.times >= _TO_INFER and not _at_a_force_off(phase, mark, timing, cycle_s)

    most = max((mark.times for mark in ends.values()), default=0)
    steadiest = {phase: mark for phase, mark in ends.items() if mark.times == most}
    return steadiest if any(starmap(is_proof, ends.items())) else {}


def _cuts(window: Window, mark: Mark, cycle_s: float) -> bool:
    return window.holds(window.end_s + mark.place.earliest_s, window.end_s + mark.place.latest_s, cycle_s, margin_s=0)


def _at_a_force_off(phase: int, mark: Mark, timing: Signal, cycle_s: float) -> bool:
    times = system_times(timing, timing.rings, timing.offset_s)
    end_s = times[phase].green_end + mark.place.middle_s
    return any(abs(apart_s(end_s, each.green_end, cycle_s)) <= 1 for each in times.values())


def greens_seen(rounds: Sequence[Round], timing: Signal, cycle_s: float) -> dict[int, Window]:
    """Each coordinated green from its median start to its usual end, where both were seen."""
    found = {}
    for phase, mark in marks_of(rounds, cycle_s).items():
        window = windows_of(timing)[phase]
        end_s = window.end_s + mark.place.middle_s
        starts_s = [window.start_s + each.starts[phase].middle_s for each in rounds if phase in each.starts]
        if starts_s:
            found[phase] = Window(end_s - statistics.median((end_s - each) % cycle_s for each in starts_s), end_s)
    return found
