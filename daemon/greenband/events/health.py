"""Judging detectors by how they behave, since few controllers log a detector's faults."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from greenband.events.codes import DAY_MS, DETECTOR_FAULTS, HOUR_MS, MINUTE_MS, Code, Events, Flags, Integers
from greenband.events.detectors import Detector, Use
from greenband.events.spans import Span, merged, touched
from greenband.events.timeline import Timeline

_LONG_MS = 15 * MINUTE_MS  # no detector is called stuck or silent any sooner
_LONG_PRESENCE_MS = 30 * MINUTE_MS  # a queue can stand on a presence zone through many greens
_DAY_HOURS = (7, 19)
_NIGHT_WEIGHT = 0.2  # a lane's share of its phase's traffic can fall this far at night
_TURN_WEIGHT = 0.4  # and a turn lane's this far at any time
_MISSED_BY_PHASE, _MISSED_BY_SIGNAL = 40, 100  # vehicles that a silent detector should have seen
_IMPOSSIBLE_PER_MINUTE = 150  # more than four full lanes carry
_SUSTAINED_PER_MINUTE, _SUSTAINED_MINUTES = 55, 10


@dataclass(frozen=True)
class Health:
    channel: int
    arrivals_ms: Integers  # when it came on, outside its faults
    lengths_ms: Integers  # how long it stayed on each time, or -1 where the log has no "off"
    faults: Sequence[tuple[str, Span]]  # stuck, silent or implausible, and when
    reported: Sequence[Span] = ()  # when the controller itself called it faulty. Arrivals in these times are kept

    @property
    def usable(self) -> bool:
        return bool(len(self.arrivals_ms)) or not self.faults


class HealthCheck:
    """Works in logged time, from which the gaps are taken out, so that a gap is not held against a detector."""

    def __init__(self, line: Timeline, detectors: Sequence[Detector]) -> None:
        self._detectors = detectors
        self._gaps = [(start_ms + 1, end_ms - 1) for start_ms, end_ms in line.gaps]
        self._events = line.events
        self._ends_ms = line.events.time_ms[[0, -1]]
        gaps_ms = np.array(line.gaps, np.int64).reshape(-1, 2)
        self._resumed_ms = gaps_ms[:, 1]
        self._lost_ms = self._ends_ms[0] + np.append(0, np.cumsum(gaps_ms[:, 1] - gaps_ms[:, 0]))
        self._minutes = int(self._logged_ms(self._ends_ms)[1]) // MINUTE_MS + 1
        starts_ms = np.arange(self._minutes + 1) * MINUTE_MS
        lost_ms = self._lost_ms[np.searchsorted(self._logged_ms(self._resumed_ms), starts_ms, "right")]
        self._minute_ms = np.minimum(starts_ms + lost_ms, self._ends_ms[1])
        hours = line.wall_ms(self._minute_ms[:-1]) % DAY_MS // HOUR_MS
        self._by_day = (hours >= _DAY_HOURS[0]) & (hours < _DAY_HOURS[1])
        self._activity = np.diff(np.searchsorted(line.events.time_ms, self._minute_ms))
        self._logs_offs = bool(line.events.parameters(Code.DETECTOR_OFF))
        self._counts: dict[int, Integers] = {}

    def examine(self, channel: int) -> Health:
        times_ms, on = switchings(self._events, channel)
        ons_ms = times_ms[on]
        rows = [each for each in self._detectors if each.channel == channel]
        others = {each.channel for each in self._detectors if any(_side_by_side(each, row) for row in rows)} - {channel}
        own, peers = self._per_minute(ons_ms), np.zeros(self._minutes, np.int64)
        for other in others:
            counts = self._counts_by_minute(other)
            peers += np.where(_too_fast(counts, own), 0, counts)
        too_fast = _too_fast(own, peers)
        spans = zip(self._minute_ms[:-1][too_fast].tolist(), self._minute_ms[1:][too_fast].tolist(), strict=True)
        faults = [("implausible", span) for span in merged(spans)]
        faults += self._stuck_or_silent(times_ms, on, int(own[~too_fast].sum()), peers, rows)
        offs_ms = np.append(times_ms, 0)[1:][on]
        timed = np.append(~on, False)[1:][on] & ~touched(ons_ms, offs_ms, self._gaps)
        good = ~touched(ons_ms, ons_ms, [span for _, span in faults])
        lengths_ms = np.where(timed, offs_ms - ons_ms, -1)
        faults.sort(key=lambda fault: fault[1])
        return Health(channel, ons_ms[good], lengths_ms[good], faults, self._reported(channel, ons_ms))

    def _reported(self, channel: int, ons_ms: Integers) -> list[Span]:
        """A logged fault lasts until the detector is restored or, where that is never logged, next comes on."""
        starts_ms = self._events.times_ms(*DETECTOR_FAULTS, parameter=channel)
        restored_ms = self._events.times_ms(Code.DETECTOR_RESTORED, parameter=channel)
        over_ms = restored_ms if len(restored_ms) else ons_ms
        ends_ms = np.append(over_ms, self._ends_ms[1])[np.searchsorted(over_ms, starts_ms)]
        return merged(zip(starts_ms.tolist(), ends_ms.tolist(), strict=True))

    def _logged_ms(self, times_ms: Integers) -> Integers:
        lost_ms: Integers = self._lost_ms[np.searchsorted(self._resumed_ms, times_ms, "right")]
        return times_ms - lost_ms

    def _per_minute(self, times_ms: Integers) -> Integers:
        return np.bincount(self._logged_ms(times_ms) // MINUTE_MS, minlength=self._minutes)

    def _counts_by_minute(self, channel: int) -> Integers:
        """Kept, since each channel is used to judge all those beside it."""
        if channel not in self._counts:
            self._counts[channel] = self._per_minute(self._events.times_ms(Code.DETECTOR_ON, parameter=channel))
        return self._counts[channel]

    def _stuck_or_silent(
        self, times_ms: Integers, on: Flags, seen: int, peers: Integers, rows: Sequence[Detector]
    ) -> list[tuple[str, Span]]:
        """The long spells without a change that traffic does not explain."""
        presence = any(row.use == Use.STOP_BAR_PRESENCE for row in rows)
        through = any("T" in row.movement or (row.use == Use.ADVANCE and not row.movement) for row in rows)
        edges_ms = np.concatenate([self._ends_ms[:1], times_ms, self._ends_ms[1:]])
        logged_ms = self._logged_ms(edges_ms)
        on = np.concatenate([[False], on, [False]])
        faults = []
        for index in np.flatnonzero(np.diff(logged_ms) >= _LONG_MS).tolist():
            start_ms, end_ms = edges_ms[index : index + 2].tolist()
            minutes = slice(logged_ms[index] // MINUTE_MS + 1, logged_ms[index + 1] // MINUTE_MS)
            held = self._logs_offs and on[index] and not on[index + 1]
            if held and presence and logged_ms[index + 1] - logged_ms[index] < _LONG_PRESENCE_MS:
                continue
            off_may_be_lost = touched(edges_ms[[index]], edges_ms[[index + 1]], self._gaps)[0]
            if (held and not off_may_be_lost) or self._missed(minutes, seen, peers, 1 if through else _TURN_WEIGHT):
                faults.append(("stuck", (start_ms, end_ms - 1)) if held else ("silent", (start_ms + 1, end_ms - 1)))
        return faults

    def _missed(self, minutes: slice, seen: int, peers: Integers, weight: float) -> bool:
        """Whether it should have seen many vehicles, going by the detectors beside it or, by day, the whole log.

        One that never saw any cannot be told from a dead one, however quiet its lane may be.
        """
        by_day = self._by_day[minutes]
        weights = np.where(by_day, 1.0, _NIGHT_WEIGHT)
        if not seen:
            return bool(peers[minutes] @ weights >= _MISSED_BY_PHASE or by_day.sum() >= 10)
        if peers[minutes].any():
            return weight * _expected(seen, peers, minutes, weights) >= _MISSED_BY_PHASE
        return weight * _expected(seen, self._activity, minutes, by_day.astype(np.float64)) >= _MISSED_BY_SIGNAL


def switchings(events: Events, channel: int) -> tuple[Integers, Flags]:
    """When a detector came on or went off, and which. Both at one instant leave it as it was before."""
    times_ms, codes, _ = events.of(Code.DETECTOR_OFF, Code.DETECTOR_ON, parameter=channel)
    on = codes == Code.DETECTOR_ON
    pairs = np.flatnonzero(times_ms[1:] == times_ms[:-1])  # in each of these, "off" has sorted first
    alone = np.delete(np.arange(len(on)), np.concatenate([pairs, pairs + 1]))
    was_on = np.append(False, on[alone])[np.searchsorted(alone, pairs)]
    on[pairs], on[pairs + 1] = ~was_on, was_on
    return times_ms, on


def _side_by_side(one: Detector, other: Detector) -> bool:
    """Whether their traffic should rise and fall together. One phase may serve two directions."""
    if one.direction and other.direction:
        return one.direction == other.direction
    return (one.phase, one.overlap) == (other.phase, other.overlap) != (None, None)


def _expected(seen: int, reference: Integers, minutes: slice, weights: NDArray[np.float64]) -> float:
    elsewhere = reference.sum() - reference[minutes].sum()
    return float(seen * (reference[minutes] @ weights) / max(elsewhere, 1))


def _too_fast(counts: Integers, peers: Integers) -> Flags:
    """The minutes with more actuations than traffic can give, and those on either side of them."""
    too_fast = counts > _IMPOSSIBLE_PER_MINUTE
    sustained = counts >= _SUSTAINED_PER_MINUTE
    edges = np.flatnonzero(np.diff(sustained, prepend=False, append=False)).reshape(-1, 2)
    for start, end in edges[edges[:, 1] - edges[:, 0] >= _SUSTAINED_MINUTES]:
        too_fast[start:end] |= counts[start:end].sum() > peers[start:end].sum()
    return np.convolve(too_fast, np.ones(3))[1:-1] > 0
