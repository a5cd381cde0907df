"""A signal's events on a clock that never steps, with the places where its log cannot be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from greenband.events.codes import HOUR_MS, MINUTE_MS, TIME_BITS, Code, Events, Integers
from greenband.events.ordering import stretches
from greenband.events.spans import Span, length, moment
from greenband.files.words import counted, listed

_SHORTEST_GAP_MS = 30_000
_NEIGHBOURS = 300  # events on each side, which show how long a lull is usual
_LULL_MS = 10 * MINUTE_MS  # that may lie beside a change of daylight saving
_MIXED_SHARE = 0.1
_CHANGING_MONTHS = (3, 4, 9, 10, 11)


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
    """The events after which nothing is logged for far longer than is usual about then."""
    lulls_ms = np.diff(wall_ms)
    found = []
    for index in np.flatnonzero(lulls_ms >= _SHORTEST_GAP_MS).tolist():
        near_ms = lulls_ms[max(0, index - _NEIGHBOURS) : index + _NEIGHBOURS]
        alike = np.count_nonzero(near_ms > lulls_ms[index] / 4)
        if lulls_ms[index] >= HOUR_MS or alike <= 1 + len(near_ms) // _NEIGHBOURS:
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
