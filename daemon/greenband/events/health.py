"""Judging advance detectors by how they behave, since few controllers log a detector's faults."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from greenband.events.codes import DAY_MS, HOUR_MS, MINUTE_MS, Code, Flags, Integers
from greenband.events.spans import Span, merged, touched
from greenband.events.timeline import Timeline

_LONG_MS = 15 * MINUTE_MS  # no detector is called stuck or silent any sooner
_DAY_HOURS = (7, 19)
_NIGHT_WEIGHT = 0.2  # a lane's share of its phase's traffic can fall this far at night
_MISSED_BY_PHASE, _MISSED_BY_SIGNAL = 40, 100  # vehicles that a silent detector should have seen
_IMPOSSIBLE_PER_MINUTE = 150  # more than four full lanes carry
_RELENTLESS_PER_MINUTE, _RELENTLESS_MINUTES = 55, 10


@dataclass(frozen=True)
class Health:
    channel: int
    arrivals_ms: Integers  # outside its faults
    faults: Sequence[tuple[str, Span]]

    @property
    def usable(self) -> bool:
        return bool(len(self.arrivals_ms)) or not self.faults


class Examiner:
    """Works in logged time, from which the gaps are taken out, so that a gap is not held against a detector."""

    def __init__(self, line: Timeline) -> None:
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

    def examine(self, channel: int, others_of_phase: Collection[int]) -> Health:
        times_ms, codes, _ = self._events.of(Code.DETECTOR_OFF, Code.DETECTOR_ON, parameter=channel)
        ons_ms = times_ms[codes == Code.DETECTOR_ON]
        own, peers = self._per_minute(ons_ms), np.zeros(self._minutes, np.int64)
        for other in others_of_phase:
            counts = self._per_minute(self._events.times_ms(Code.DETECTOR_ON, parameter=other))
            peers += np.where(_racing(counts, own), 0, counts)
        racing = _racing(own, peers)
        spans = zip(self._minute_ms[:-1][racing].tolist(), self._minute_ms[1:][racing].tolist(), strict=True)
        faults = [("implausible", span) for span in merged(spans)]
        faults += self._still(times_ms, codes, int(own[~racing].sum()), peers)
        good = ~touched(ons_ms, ons_ms, [span for _, span in faults])
        return Health(channel, ons_ms[good], sorted(faults, key=lambda fault: fault[1]))

    def _logged_ms(self, times_ms: Integers) -> Integers:
        lost_ms: Integers = self._lost_ms[np.searchsorted(self._resumed_ms, times_ms, "right")]
        return times_ms - lost_ms

    def _per_minute(self, times_ms: Integers) -> Integers:
        return np.bincount(self._logged_ms(times_ms) // MINUTE_MS, minlength=self._minutes)

    def _still(self, times_ms: Integers, codes: Integers, seen: int, peers: Integers) -> list[tuple[str, Span]]:
        """The long spells without a change that quiet traffic does not explain."""
        edges_ms = np.concatenate([self._ends_ms[:1], times_ms, self._ends_ms[1:]])
        logged_ms = self._logged_ms(edges_ms)
        codes = np.concatenate([[0], codes, [0]])
        faults = []
        for index in np.flatnonzero(np.diff(logged_ms) >= _LONG_MS).tolist():
            start_ms, end_ms = edges_ms[index : index + 2].tolist()
            minutes = slice(logged_ms[index] // MINUTE_MS + 1, logged_ms[index + 1] // MINUTE_MS)
            # An "off" in the same tenth of a second as its "on" sorts before it.
            pulse = index > 1 and edges_ms[index - 1] == start_ms
            held = self._logs_offs and codes[index] == Code.DETECTOR_ON != codes[index + 1] and not pulse
            if held and not touched(edges_ms[[index]], edges_ms[[index + 1]], self._resumptions())[0]:
                faults.append(("stuck", (start_ms, end_ms - 1)))
            elif self._missed(minutes, seen, peers):
                faults.append(("stuck", (start_ms, end_ms - 1)) if held else ("silent", (start_ms + 1, end_ms - 1)))
        return faults

    def _resumptions(self) -> list[Span]:
        """An "off" may have been lost in the gap before any of these."""
        return [(x, x) for x in self._resumed_ms.tolist()]

    def _missed(self, minutes: slice, seen: int, peers: Integers) -> bool:
        """Whether it should have seen many vehicles, going by its phase's other detectors or, by day, the whole log."""
        by_day = self._by_day[minutes]
        weights = np.where(by_day, 1.0, _NIGHT_WEIGHT)
        if not seen:
            return bool(peers[minutes] @ weights >= _MISSED_BY_PHASE or by_day.sum() >= 10)
        if peers[minutes].any():
            return _expected(seen, peers, minutes, weights) >= _MISSED_BY_PHASE
        return _expected(seen, self._activity, minutes, by_day.astype(np.float64)) >= _MISSED_BY_SIGNAL


def _expected(seen: int, witness: Integers, minutes: slice, weights: NDArray[np.float64]) -> float:
    elsewhere = witness.sum() - witness[minutes].sum()
    return float(seen * (witness[minutes] @ weights) / max(elsewhere, 1))


def _racing(counts: Integers, peers: Integers) -> Flags:
    """The minutes with more actuations than traffic can give, and those on either side of them."""
    racing = counts > _IMPOSSIBLE_PER_MINUTE
    relentless = counts >= _RELENTLESS_PER_MINUTE
    edges = np.flatnonzero(np.diff(relentless, prepend=False, append=False)).reshape(-1, 2)
    for start, end in edges[edges[:, 1] - edges[:, 0] >= _RELENTLESS_MINUTES]:
        racing[start:end] |= counts[start:end].sum() > peers[start:end].sum()
    return np.convolve(racing, np.ones(3))[1:-1] > 0
