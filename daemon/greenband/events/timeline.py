"""A signal's events in order, on a clock that never steps, with the places where its log cannot be trusted.

First the files are put in order, which means telling repeated or misplaced rows from a clock that went back.
Then gaps and changes of daylight saving are found.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from greenband.events.codes import (
    FIELD_BITS,
    HOUR_MS,
    KIND_MASK,
    MINUTE_MS,
    OUT_OF_RANGE,
    TIME_BITS,
    Code,
    Events,
    Integers,
)
from greenband.events.spans import Span, length, moment
from greenband.files.words import counted, listed

_SHORTEST_GAP_MS = 30_000
_LONG_GAP_MS = 3 * MINUTE_MS  # longer than any red
_RARE_SHARE = 0.025
_NEIGHBOURS = 300  # events on each side, which show how long a lull is usual
_LULL_MS = 10 * MINUTE_MS  # that may lie beside a change of daylight saving
_MIXED_SHARE = 0.1
_CHANGING_MONTHS = (3, 4, 9, 10, 11)
_JITTER_MS = 1000  # rows may be this far out of order
_COMPARED = 2000  # events at the start of a run
_MOST_SEARCHED = 20
_ROWS_PER_STEP = 200  # a file that goes back more often than this is in no order of time


@dataclass(frozen=True)
class Timeline:
    events: Events
    steps_ms: Integers  # from each of these times,
    ahead_ms: Integers  # the steady clock is this far ahead of the controller's
    gaps: Sequence[Span]
    breaks: Sequence[Span]  # gaps, and wherever the clock cannot be trusted
    remarks: Sequence[str]

    def wall_ms(self, time_ms: Integers) -> Integers:
        return time_ms - self.ahead_ms[np.searchsorted(self.steps_ms, time_ms, "right") - 1]


def timeline(files: Sequence[Integers]) -> Timeline:
    pieces = stretches(files)
    remarks, gaps, breaks, gap_words, back_words = [], [], [], [], []
    if repeats := sum(map(len, files)) - sum(map(len, pieces)):
        remarks.append(f"Rows that repeat another, in one file or in files that overlap, were counted once: {repeats}.")
    steps, ahead_ms, last_ms = [(0, 0)], 0, None
    for piece in pieces:
        wall_ms = piece >> TIME_BITS
        if last_ms is not None:
            back_ms = last_ms - int(wall_ms[0])
            if HOUR_MS - _LULL_MS < back_ms <= HOUR_MS:
                back_ms = HOUR_MS
                remarks.append(
                    f"The clock went back an hour after {moment(last_ms)}, as when daylight saving ends. "
                    "Both hours were measured."
                )
            else:
                back_words.append(f"by {length(back_ms)} at {moment(last_ms)}")
            breaks.append((last_ms + ahead_ms, int(wall_ms[0]) + ahead_ms + back_ms + 1))
            ahead_ms += back_ms + 1
            steps.append((int(wall_ms[0]) + ahead_ms, ahead_ms))
        piece += ahead_ms << TIME_BITS
        for index in _silences(wall_ms):
            start_ms, end_ms = int(wall_ms[index]), int(wall_ms[index + 1])
            if _springs_forward(start_ms, end_ms):
                breaks.append((start_ms + ahead_ms, end_ms + ahead_ms - HOUR_MS))
                ahead_ms -= HOUR_MS
                piece[index + 1 :] -= HOUR_MS << TIME_BITS
                steps.append((end_ms + ahead_ms, ahead_ms))
                remarks.append(f"The clock went forward an hour after {moment(start_ms)}, for daylight saving.")
            else:
                gaps.append((start_ms + ahead_ms, end_ms + ahead_ms))
                gap_words.append(f"{length(end_ms - start_ms)} from {moment(start_ms)}")
        last_ms = int(wall_ms[-1])
    if back_words:
        remarks.append(f"The clock stepped back {listed(back_words)}. Events were kept in the order logged.")
    if gaps:
        remarks.append(f"The log has {counted(len(gaps), 'gap')}, or steps forward of its clock: {listed(gap_words)}.")
    breaks += gaps
    steps_ms, aheads_ms = np.array(steps).T
    line = Timeline(Events(np.concatenate(pieces)), steps_ms, aheads_ms, gaps, breaks, remarks)
    for spans, words in (_settings(line), _mixed_hours(line)):
        breaks += spans
        remarks += words
    return line


def _silences(wall_ms: Integers) -> list[int]:
    """The events after which nothing is logged for far longer than is usual about then.

    A log that loses its link again and again has several such lulls close together. They differ from a quiet night's in
    being rare among the events, and in leaving most of the time logged.
    """
    lulls_ms = np.diff(wall_ms)
    found = []
    for index in np.flatnonzero(lulls_ms >= _SHORTEST_GAP_MS).tolist():
        lull_ms, near_ms = lulls_ms[index], lulls_ms[max(0, index - _NEIGHBOURS) : index + _NEIGHBOURS]
        alike_ms = near_ms[near_ms > lull_ms / 4]
        alone = len(alike_ms) <= 1 + len(near_ms) // _NEIGHBOURS
        rare = len(alike_ms) <= _RARE_SHARE * len(near_ms) and 2 * alike_ms.sum() < near_ms.sum()
        if lull_ms >= HOUR_MS or alone or (rare and lull_ms >= _LONG_GAP_MS):
            found.append(index)
    return found


def _may_change_clocks(wall_ms: int) -> bool:
    when = moment(wall_ms)
    return when.isoweekday() == 7 and when.month in _CHANGING_MONTHS and when.hour <= 3


def _springs_forward(start_ms: int, end_ms: int) -> bool:
    skipped_ms = end_ms // HOUR_MS * HOUR_MS - HOUR_MS
    return start_ms <= skipped_ms and end_ms - start_ms < HOUR_MS + _LULL_MS and _may_change_clocks(skipped_ms)


def _settings(line: Timeline) -> tuple[list[Span], list[str]]:
    times_ms = line.events.times_ms(Code.CLOCK_SET)
    words = f"The controller logged that its clock was set at {listed([moment(x) for x in line.wall_ms(times_ms)])}."
    return [(x - 1, x) for x in times_ms.tolist()], [words] if len(times_ms) else []


def _mixed_hours(line: Timeline) -> tuple[list[Span], list[str]]:
    """An export sorted by time shuffles the hour that came twice, so that a green often follows a green."""
    times_ms, codes, phases = line.events.of(Code.GREEN, Code.YELLOW)
    order = np.argsort(phases, kind="stable")
    times_ms, codes, phases = times_ms[order], codes[order], phases[order]
    doubled = (codes[1:] == codes[:-1]) & (phases[1:] == phases[:-1])
    hours = line.wall_ms(times_ms[1:]) // HOUR_MS
    spans, words = [], []
    for hour, count in zip(*np.unique(hours[doubled], return_counts=True), strict=True):
        if count < 4 or not _may_change_clocks(hour * HOUR_MS):
            continue
        if doubled[hours == hour].mean() > _MIXED_SHARE > doubled[hours != hour].sum() / len(hours):
            inside_ms = times_ms[1:][hours == hour]
            spans.append((int(inside_ms.min()), int(inside_ms.max())))
            words.append(
                f"The hour from {moment(hour * HOUR_MS)} came twice as daylight saving ended, and the log mixes the "
                "two. Its cycles were left out, and its arrivals on green cannot be trusted."
            )
    return spans, words


@dataclass
class _Stretch:
    """Runs of rows between which the clock never went back."""

    runs: list[Integers] = field(default_factory=list)
    firsts_ms: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    lasts_ms: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    def add(self, run: Integers) -> None:
        self.runs.append(run)
        self.firsts_ms = np.append(self.firsts_ms, run[0] >> TIME_BITS)
        self.lasts_ms = np.append(self.lasts_ms, run[-1] >> TIME_BITS)

    def beside(self, run: Integers) -> tuple[Integers, Integers]:
        """The run's events and those already here, over the start of the time that both cover."""
        near = np.flatnonzero((self.firsts_ms <= run[-1] >> TIME_BITS) & (self.lasts_ms >= run[0] >> TIME_BITS))
        runs = [self.runs[index] for index in near[:_MOST_SEARCHED]]
        if not runs:
            return run[:0], run[:0]
        first_ms = run[0] >> TIME_BITS
        met_ms = min(x[np.searchsorted(x, first_ms << TIME_BITS)] for x in runs) >> TIME_BITS
        if met_ms > first_ms + MINUTE_MS:  # the run starts in a gap
            first_ms = met_ms
        head = run[np.searchsorted(run, first_ms << TIME_BITS) :][:_COMPARED]
        last_ms = min(head.max(initial=0) >> TIME_BITS, self.lasts_ms[near].max())
        edges = [first_ms << TIME_BITS, (last_ms + 1) << TIME_BITS]
        own, *others = (x[slice(*np.searchsorted(x, edges))] for x in (run, *runs))
        return np.unique(own), np.unique(np.concatenate(others))


def stretches(files: Sequence[Integers]) -> list[Integers]:
    """Sorted events without repeats. Each array after the first starts where the clock went back."""
    found = [_Stretch()]
    for runs in _in_order([_runs(file) for file in files]):
        for run in runs:
            _home(found, run).add(run)
    joined = (np.sort(np.concatenate(stretch.runs)) for stretch in found)
    return [x[np.append(True, x[1:] != x[:-1])] for x in joined]


def _in_order(files: list[list[Integers]]) -> list[list[Integers]]:
    """Files given in about the right order stay so: only that shows which came first in an hour that came twice."""
    steps_ms = np.diff([runs[0][0] >> TIME_BITS for runs in files])
    if (steps_ms >= -HOUR_MS).all() and 2 * np.count_nonzero(steps_ms > 0) >= len(steps_ms):
        return files
    return sorted(files, key=lambda runs: int(runs[0][0]))


def _runs(packed: Integers) -> list[Integers]:
    steps_ms = np.diff(packed >> TIME_BITS)
    if np.count_nonzero(steps_ms < 0) > 2 * np.count_nonzero(steps_ms > 0):  # newest first
        packed, steps_ms = packed[::-1], -steps_ms[::-1]
    backs = np.flatnonzero(steps_ms < -_JITTER_MS) + 1
    if len(backs) > 2 + len(packed) / _ROWS_PER_STEP or (len(backs) and _sorted_by_kind(packed)):
        backs = backs[:0]
    return [np.sort(run) for run in np.split(packed, backs)]


def _sorted_by_kind(packed: Integers) -> bool:
    columns = (packed >> shift & OUT_OF_RANGE for shift in (FIELD_BITS, 0))
    return any(x[0] < x[-1] and (x[1:] >= x[:-1]).all() for x in columns)


def _home(found: list[_Stretch], run: Integers) -> _Stretch:
    if not found[0].runs:
        return found[0]
    for stretch in reversed(found[-_MOST_SEARCHED:]):
        own, others = stretch.beside(run)
        if np.isin(own, others).sum() >= 0.9 * min(len(own), len(others)) > 0:
            return stretch
    if _lived_twice(*found[-1].beside(run)):
        found.append(_Stretch())
        return found[-1]
    return next((x for x in reversed(found) if x.firsts_ms.min() <= run[-1] >> TIME_BITS), found[0])


def _lived_twice(own: Integers, others: Integers) -> bool:
    """Whether these are two accounts of the same time on the clock: as busy as each other, and of the same things."""
    fewer, more = sorted((len(own), len(others)))
    if fewer < 3 or more > 4 * fewer + 4:
        return False
    shared_ms = (others[-1] >> TIME_BITS) - (own[0] >> TIME_BITS)
    alike = np.isin(own & KIND_MASK, others & KIND_MASK).mean() > 0.5
    return bool(shared_ms > _JITTER_MS and (alike or shared_ms < MINUTE_MS))
