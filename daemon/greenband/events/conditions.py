"""When a signal was in transition, preempted or in flash, and which pattern it ran."""

from dataclasses import dataclass

import numpy as np

from greenband.events.codes import HOUR_MS, MINUTE_MS, Code, Events, Flags, Integers
from greenband.events.spans import Span, merged
from greenband.events.timeline import Timeline

UNKNOWN_PATTERN = -1  # until the log has shown a change of pattern
FREE_PATTERN, FLASH_PATTERN = 254, 255
_NOT_FLASHING = (0, 2)  # NTCIP's unitFlashStatus is 2 out of flash, and has no 0
_SETTLED = (0, 1)  # cycle states: free, in step
_SEEKING = (2, 3, 4, 6)  # add, subtract, dwell, pickup
_LOCAL_ZERO = 5
_SAME_CYCLE_MS = 500
_LONGEST_MS = HOUR_MS  # of a transition or a preemption whose end was not logged


@dataclass(frozen=True)
class Conditions:
    transitions: list[Span]
    preemptions: list[Span]
    flashes: list[Span]
    changes_ms: Integers
    patterns: Integers  # before the first change, and after each

    def pattern_at(self, time_ms: Integers) -> Integers:
        return self.patterns[np.searchsorted(self.changes_ms, time_ms, "right")]


def conditions(line: Timeline) -> Conditions:
    events = line.events
    times_ms, _, patterns = events.of(Code.PATTERN)
    changed = np.diff(patterns, prepend=UNKNOWN_PATTERN) != 0
    times_ms, patterns = times_ms[changed], np.append(UNKNOWN_PATTERN, patterns[changed])
    if events.parameters(Code.CYCLE_STATE) & {*_SETTLED, *_SEEKING}:
        transitions = _transitions(events)
    else:
        transitions = [(x, x) for x in times_ms[1:].tolist()]
    return Conditions(transitions, _preemptions(events), _flashes(line), times_ms, patterns)


def _transitions(events: Events) -> list[Span]:
    times_ms, _, states = events.of(Code.CYCLE_STATE)
    settled_ms, zeros_ms = times_ms[np.isin(states, _SETTLED)], times_ms[states == _LOCAL_ZERO]
    steady_ms = zeros_ms[:-2][np.abs(np.diff(zeros_ms, 2)) <= _SAME_CYCLE_MS]
    spans = []
    for start_ms in times_ms[np.isin(states, _SEEKING)].tolist():
        end_ms = _next(settled_ms, start_ms + 1, start_ms + _LONGEST_MS)
        if _next(settled_ms, start_ms, end_ms) == start_ms:
            # MaxTime logs "in step" at the same instant, whether or not it is. Its cycles show when it really was.
            end_ms = _next(steady_ms, start_ms, end_ms) if len(zeros_ms) else start_ms
        spans.append((start_ms, end_ms))
    return merged(spans)


def _preemptions(events: Events) -> list[Span]:
    """Calls that overlap, as a railway's advance warning and its gates do, are one preemption."""
    spans = []
    for number in events.parameters(Code.PREEMPT_CALL, Code.PREEMPT_ENTRY):
        starts_ms = events.times_ms(Code.PREEMPT_CALL, Code.PREEMPT_ENTRY, parameter=number)
        calls_ms = events.times_ms(Code.PREEMPT_CALL, parameter=number)
        offs_ms, exits_ms = (events.times_ms(x, parameter=number) for x in (Code.PREEMPT_CALL_OFF, Code.PREEMPT_EXIT))
        for start_ms in starts_ms.tolist():
            latest_ms = _next(calls_ms, start_ms + 1, start_ms + _LONGEST_MS)
            ends_ms = [_next(x, start_ms, latest_ms) for x in (offs_ms, exits_ms)]
            spans.append((start_ms, max((x for x in ends_ms if x < latest_ms), default=latest_ms)))
    return merged(spans)


def _flashes(line: Timeline) -> list[Span]:
    """The unit's flash status says when, and so does the pattern that stands for flash."""
    status_ms, _, statuses = line.events.of(Code.FLASH_STATUS)
    pattern_ms, _, patterns = line.events.of(Code.PATTERN)
    spans = _flashing(line, status_ms, ~np.isin(statuses, _NOT_FLASHING))
    spans += _flashing(line, pattern_ms, patterns == FLASH_PATTERN)
    if len(statuses) and statuses[0] in _NOT_FLASHING:  # the log may have begun in flash
        start_ms, end_ms = int(line.events.time_ms[0]), int(status_ms[0])
        lamps_ms = line.events.times_ms(Code.GREEN, Code.YELLOW)
        if len(lamps_ms) and lamps_ms[0] >= end_ms > start_ms + MINUTE_MS:
            spans.append((start_ms, end_ms))
    return [(start_ms, end_ms - 1) for start_ms, end_ms in merged(spans) if end_ms > start_ms + 1]


def _flashing(line: Timeline, times_ms: Integers, flashing: Flags) -> list[Span]:
    """A flash lasts until the log says that it ended. Where that may have been lost, the next green ends it."""
    greens_ms = line.events.times_ms(Code.GREEN)
    next_ms, next_flashing = np.append(times_ms, line.events.time_ms[-1] + 1)[1:], np.append(flashing, True)[1:]
    spans = []
    for index in np.flatnonzero(flashing).tolist():
        start_ms, end_ms = int(times_ms[index]), int(next_ms[index])
        lost_from_ms = [gap_ms for gap_ms, _ in line.gaps if start_ms <= gap_ms < end_ms]
        if next_flashing[index] or lost_from_ms:
            end_ms = _next(greens_ms, min(lost_from_ms, default=start_ms) + 1, end_ms)
        spans.append((start_ms, end_ms))
    return spans


def _next(times_ms: Integers, from_ms: int, latest_ms: int) -> int:
    index = np.searchsorted(times_ms, from_ms)
    return min(int(times_ms[index]), latest_ms) if index < len(times_ms) else latest_ms
