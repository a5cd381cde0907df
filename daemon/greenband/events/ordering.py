"""Putting a signal's files in order: telling rows that were repeated or misplaced from a clock that went back."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from greenband.events.codes import FIELD_BITS, HOUR_MS, KIND_MASK, MINUTE_MS, OUT_OF_RANGE, TIME_BITS, Integers

_JITTER_MS = 1000  # rows may be this far out of order
_COMPARED = 2000  # events at the start of a run
_MOST_SEARCHED = 20
_ROWS_PER_STEP = 200  # a file that goes back more often than this is in no order of time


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
