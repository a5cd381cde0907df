"""Whether a few rounds of samples put a signal's greens where its timing does.

An actuated signal's coordinated green may start early, and it may end late or not at all if nobody is waiting. But it
is never dark inside its own split, and when someone is waiting it ends at the same moment of every cycle. So a verdict
rests on ends that keep falling in one place. A transition or a preemption moves them about, and gives none.
"""

import statistics
from collections.abc import Mapping, Sequence
from itertools import starmap
from typing import NamedTuple

from greenband.control.policy.lamps.clocks import apart_s
from greenband.control.policy.lamps.rounds import Bracket, Round, Window, order_seen, windows_of
from greenband.timing.greens import system_times
from greenband.timing.problem import Signal
from greenband.timing.rings import reversed_pairs

ON_TIME_S, OFF_TIME_S = 3.0, 2.5  # an end is on time if surely within the first, and off if surely beyond the second
_SLACK_S = 0.5  # by which two ends may miss each other and still be in one place
_WIDEST_S = 6.0
_TO_PROVE, _TO_INFER = 3, 4  # ends in one place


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
        return beyond and self.place.width_s <= _WIDEST_S and not self.on_time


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


def judge(rounds: Sequence[Round], timing: Signal, cycle_s: float) -> Verdict | None:
    """None while the rounds settle nothing."""
    marks, windows = marks_of(rounds, cycle_s), windows_of(timing)
    on_time = {phase for phase, mark in marks.items() if mark.on_time}
    darks = [each.dark for each in rounds if not each.dark & on_time]  # otherwise that whole cycle was upset
    off = {phase: mark for phase, mark in marks.items() if mark.off_time}
    reordered = {phase for pair in reversed_pairs(timing.rings, order_seen(rounds, timing.rings)) for phase in pair}

    def proven(phase: int, mark: Mark) -> bool:
        """A late end alone proves nothing, and nor does a late start: a pedestrian can hold up the side street."""
        starts_late_too = not on_time and sum(phase in dark for dark in darks) >= _TO_PROVE
        return not timing.actuation or _cuts(windows[phase], mark, cycle_s) or phase in reordered or starts_late_too

    repeated = {phase: mark for phase, mark in off.items() if mark.times >= _TO_PROVE}
    if any(starmap(proven, repeated.items())) or _always_late(rounds, off, timing, cycle_s):
        return Verdict({phase: mark.place.middle_s for phase, mark in marks.items() if mark.times > 1}, misplaced=True)
    enough = {phase for phase in on_time if marks[phase].times >= (2 if timing.actuation else 1)}
    doubtful = reordered & off.keys() or rounds[-1].dark
    if enough and not doubtful and (timing.actuation or enough == windows.keys()):
        return Verdict({phase: marks[phase].place.middle_s for phase in enough}, misplaced=False)
    return None


def _cuts(window: Window, mark: Mark, cycle_s: float) -> bool:
    return window.holds(window.end_s + mark.place.earliest_s, window.end_s + mark.place.latest_s, cycle_s, margin_s=0)


def _always_late(rounds: Sequence[Round], off: Mapping[int, Mark], timing: Signal, cycle_s: float) -> bool:
    """An early return can hide a late start. A green may also be waiting for a phase that is never called."""
    if any(
        end.earliest_s <= OFF_TIME_S and end.latest_s >= -OFF_TIME_S for each in rounds for end in each.ends.values()
    ):
        return False
    times = system_times(timing, timing.rings, timing.offset_s)

    def at_a_force_off(phase: int, mark: Mark) -> bool:
        end_s = times[phase].green_end + mark.place.middle_s
        return any(abs(apart_s(end_s, each.green_end, cycle_s)) <= 1 for each in times.values())

    return any(mark.times >= _TO_INFER and not at_a_force_off(phase, mark) for phase, mark in off.items())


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
