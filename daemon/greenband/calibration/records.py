"""What is kept of a signal's event log: small enough that a week of a whole street fits in memory.

Times are seconds since 1970 on the controller's wall clock, as if that kept UTC.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greenband.counts.typical import Counts, SignalHour
from greenband.events.codes import Code, Flags, Integers
from greenband.events.detectors import Detector, Use
from greenband.events.signal_log import SignalLog
from greenband.events.spans import Span, merged, touched

Floats = NDArray[np.float64]

QUARTER_HOUR_S = 900
_NO_COUNTS = Counts[int](np.zeros(0, np.int64), QUARTER_HOUR_S, {})
_LEAST_LOGGED = 0.5  # of a quarter hour, for it to be counted
_SAMPLED_DAYS = 3
_LEAD_IN_S = 300  # before the hour, in which its first arrivals left the signal upstream
_SIDE_BY_SIDE_MS, _SIDE_BY_SIDE_SHARE = 900, 0.06  # in one lane, hardly any vehicle follows another so closely


@dataclass(frozen=True, eq=False)
class Pulses:
    """The times at which one detector came on, while it was sound."""

    starts_s: NDArray[np.uint32]
    lengths_s: NDArray[np.float16]  # 0 where the log has no "off"
    faults_s: Sequence[Span]
    spans_lanes: bool


@dataclass(frozen=True, eq=False)
class SignalRecord:
    """Counts alone are enough for volumes. The rest needs an event log."""

    detectors: Sequence[Detector]
    counts: Counts[int] = _NO_COUNTS  # of actuations, by channel
    faults: Mapping[int, str] = field(default_factory=dict)  # by channel, as in "stuck"
    logged_s: Sequence[Span] = ()
    pulses: Mapping[int, Pulses] = field(default_factory=dict)
    greens_s: Mapping[int, Floats] = field(default_factory=dict)  # by phase, a row for each: its start and its end
    pedestrian_calls_s: Mapping[int, Floats] = field(default_factory=dict)  # by phase; empty if none are logged


def record_of(log: SignalLog, left_out_ms: Sequence[Span] = ()) -> SignalRecord:
    clock = _WallClock(log, left_out_ms)
    logged_s = clock.spans_s(clock.logged_ms)
    quarters_s = _quarter_hours(logged_s)
    pulses, vehicles, faults = {}, {}, {}
    for channel in sorted({each.channel for each in log.detectors if each.use != Use.OTHER}):
        health = log.health(channel)
        faults_ms = merged([*(span for _, span in health.faults), *health.reported])
        kept = clock.is_logged(health.arrivals_ms) & ~touched(health.arrivals_ms, health.arrivals_ms, faults_ms)
        starts_ms, lengths_ms = health.arrivals_ms[kept], health.lengths_ms[kept]
        pulses[channel] = Pulses(
            starts_s=clock.seconds(starts_ms).astype(np.uint32),
            lengths_s=np.clip(lengths_ms / 1000, 0, QUARTER_HOUR_S).astype(np.float16),
            faults_s=clock.spans_s(faults_ms),
            spans_lanes=bool((np.diff(starts_ms) < _SIDE_BY_SIDE_MS).sum() > _SIDE_BY_SIDE_SHARE * len(starts_ms)),
        )
        vehicles[channel] = _by_quarter_hour(pulses[channel], logged_s, quarters_s)
        if faults_ms:
            faults[channel] = health.faults[0][0] if health.faults else "faulty"

    def logged(times_ms: Integers) -> Floats:
        return clock.seconds(times_ms[clock.is_logged(times_ms if times_ms.ndim == 1 else times_ms[:, 0])])

    phases = sorted(log.timeline.events.parameters(Code.GREEN))
    calls_s = {phase: logged(_pedestrian_calls_ms(log, phase)) for phase in phases}
    return SignalRecord(
        detectors=log.detectors,
        counts=Counts(quarters_s, QUARTER_HOUR_S, vehicles),
        faults=faults,
        logged_s=logged_s,
        pulses=pulses,
        greens_s={phase: logged(log.greens_ms(phase)) for phase in phases},
        pedestrian_calls_s=calls_s if any(map(len, calls_s.values())) else {},
    )


def _pedestrian_calls_ms(log: SignalLog, phase: int) -> Integers:
    """Where calls are not logged, walks stand for them. A walk in nearly every green is a recall."""
    calls_ms, walks_ms = log.pedestrian_calls_ms(phase), log.walks_ms(phase)
    return calls_ms if len(calls_ms) or len(walks_ms) > 0.9 * len(log.greens_ms(phase)) else walks_ms


class _WallClock:
    """Leaves out gaps, flash, and the second run of any time that the controller's clock showed twice."""

    def __init__(self, log: SignalLog, left_out_ms: Sequence[Span]) -> None:
        self._line = line = log.timeline
        first_ms, last_ms = line.events.time_ms[[0, -1]].tolist()
        unlogged = merged([*line.breaks, *log.conditions.flashes, *left_out_ms])
        edges_ms = [first_ms, *(edge for span in unlogged for edge in span), last_ms]
        self.logged_ms: list[Span] = []
        reached_ms = 0  # on the wall clock
        for start_ms, end_ms in zip(edges_ms[::2], edges_ms[1::2], strict=True):
            ahead_ms = (start_ms + end_ms) // 2 - int(line.wall_ms(np.array((start_ms + end_ms) // 2)))
            if (from_ms := max(start_ms, reached_ms + ahead_ms)) < end_ms:
                self.logged_ms.append((from_ms, end_ms - 1))
                reached_ms = end_ms - ahead_ms

    def is_logged(self, times_ms: Integers) -> Flags:
        return touched(times_ms, times_ms, self.logged_ms)

    def seconds(self, times_ms: Integers) -> Floats:
        return self._line.wall_ms(times_ms) / 1000

    def spans_s(self, spans_ms: Sequence[Span]) -> list[Span]:
        edges_s = self.seconds(np.array(spans_ms, np.int64).reshape(-1, 2)).round().astype(np.int64)
        return merged((start_s, end_s) for start_s, end_s in edges_s.tolist() if end_s > start_s)


def _quarter_hours(logged_s: Sequence[Span]) -> Integers:
    numbers = [np.arange(start_s // QUARTER_HOUR_S, end_s // QUARTER_HOUR_S + 1) for start_s, end_s in logged_s]
    starts_s = np.unique(np.concatenate([np.zeros(0, np.int64), *numbers])) * QUARTER_HOUR_S
    return np.asarray(starts_s[_seconds_within(logged_s, starts_s) >= _LEAST_LOGGED * QUARTER_HOUR_S])


def _seconds_within(spans_s: Sequence[Span], quarters_s: Integers) -> Floats:
    return np.asarray(np.diff(time_within(spans_s, np.column_stack([quarters_s, quarters_s + QUARTER_HOUR_S])))[:, 0])


def time_within(spans_s: Sequence[Span] | Floats, times_s: NDArray[Any]) -> Floats:
    """How much time these spans, which are in order and apart, have covered up to each of the times."""
    edges_s = np.asarray(spans_s, np.float64).reshape(-1, 2)
    if not len(edges_s):
        return np.zeros(times_s.shape)
    covered_s = np.cumsum(edges_s[:, 1] - edges_s[:, 0])
    at_edges_s = np.column_stack([np.append(0, covered_s[:-1]), covered_s])
    return np.asarray(np.interp(times_s, edges_s.ravel(), at_edges_s.ravel()))


def _by_quarter_hour(pulses: Pulses, logged_s: Sequence[Span], quarters_s: Integers) -> Floats:
    """Scaled up for a short gap in the log. A quarter hour in which the detector failed has no count."""
    seen = np.searchsorted(pulses.starts_s, quarters_s + QUARTER_HOUR_S) - np.searchsorted(pulses.starts_s, quarters_s)
    whole = seen * QUARTER_HOUR_S / _seconds_within(logged_s, quarters_s)
    return np.where(_seconds_within(pulses.faults_s, quarters_s) > 0, np.nan, whole)


class Sample:
    """The busiest hour of the last few typical days, second by second, with the same seconds for every signal."""

    def __init__(self, records: Mapping[str, SignalRecord], hours: Mapping[str, SignalHour[int]]) -> None:
        self.records = {key: record for key, record in records.items() if key in hours and record.logged_s}
        self._own_spans = {key: _last_hours(self.records[key], hours[key]) for key in self.records}
        spans = merged((start_s - _LEAD_IN_S, end_s) for own in self._own_spans.values() for start_s, end_s in own)
        self.times_s: Integers = np.concatenate([np.zeros(0, np.int64), *(np.arange(*span) for span in spans)])
        self._follows_on = np.diff(self.times_s, prepend=0) == 1

    def logged(self, signal_id: str, channels: Iterable[int] = ()) -> Flags:
        """When the signal was logged, and these of its detectors were sound."""
        record = self.records[signal_id]
        faults_s = [span for channel in channels for span in record.pulses[channel].faults_s]
        return np.asarray(self._within(record.logged_s) & self._follows_on & ~self._within(faults_s))

    def in_own_hour(self, signal_id: str, channels: Iterable[int] = ()) -> Flags:
        return self.logged(signal_id, channels) & self._within(self._own_spans[signal_id])

    def green(self, signal_id: str, phases: Iterable[int]) -> Flags:
        greens_s = self.records[signal_id].greens_s
        spans = (greens_s[phase].round().astype(np.int64).tolist() for phase in phases if phase in greens_s)
        return self._within([(start_s, end_s) for of_phase in spans for start_s, end_s in of_phase])

    def vehicles(self, signal_id: str, channels: Iterable[int], *, leaving: bool = False) -> Floats:
        """How many reached these detectors in each second, or left them."""
        each_channel = (self.records[signal_id].pulses[channel] for channel in channels)
        by_second = (self.tally(each.starts_s + leaving * each.lengths_s.astype(float)) for each in each_channel)
        return sum(by_second, np.zeros(len(self.times_s)))

    def occupied(self, signal_id: str, channels: Iterable[int], longer_than_s: float) -> Flags:
        """When a vehicle was standing on any of these detectors."""
        changes = np.zeros(len(self.times_s) + 1)
        for channel in channels:
            pulses = self.records[signal_id].pulses[channel]
            long = pulses.lengths_s > longer_than_s
            starts_s = pulses.starts_s[long].astype(float)
            np.add.at(changes, np.searchsorted(self.times_s, starts_s), 1)
            np.add.at(changes, np.searchsorted(self.times_s, starts_s + pulses.lengths_s[long]), -1)
        return np.asarray(np.cumsum(changes)[:-1] > 0)

    def tally(self, times_s: Floats) -> Floats:
        """How many of these times fall in each second."""
        ordered_s = np.sort(times_s)
        return (np.searchsorted(ordered_s, self.times_s + 1) - np.searchsorted(ordered_s, self.times_s)).astype(float)

    def _within(self, spans_s: Iterable[Span]) -> Flags:
        return touched(self.times_s, self.times_s, [(start, end - 1) for start, end in spans_s if end > start])


def _last_hours(record: SignalRecord, hour: SignalHour[int]) -> list[Span]:
    """Days of which only counts are known are passed over."""
    midnights_s = np.array(hour.days, "datetime64[s]").astype(np.int64)
    starts_s = midnights_s + 60 * hour.start_minute
    starts_s = starts_s[touched(starts_s, starts_s + 60 * hour.length_minutes, record.logged_s)]
    return [(start_s, start_s + 60 * hour.length_minutes) for start_s in starts_s[-_SAMPLED_DAYS:].tolist()]


def starts_of(flags: Flags) -> Flags:
    """The first second of each run."""
    return np.asarray(flags & ~np.append(True, flags[:-1]))


def seconds_since(happens: Flags) -> Integers:
    """For each second, how long ago it last happened. Before the first time, how long the sample has run."""
    places = np.arange(len(happens))
    return np.asarray(places - np.maximum.accumulate(np.where(happens, places, 0)))
