"""Reading counts over NTCIP in the daemon's background, and adding them up by the quarter of an hour."""

import asyncio
import math
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from greenband.control.clock import Clock
from greenband.control.field.connection import Connection
from greenband.learning.store import QUARTER_HOUR_S, Wired, wall_s
from greenband_drivers.counting import BY_CYCLE, Count, DetectorFault, Detectors, Sample, SampleReader, read_detectors
from greenband_drivers.driver import DriverError

_LEAST_COVERED = 0.5  # of a quarter hour, for it to have a count
_ASKING_SHARE = 0.8  # of the period, between askings, so that no sample is missed
_SHORTEST_WAIT_S, _LONGEST_WAIT_S, _BY_CYCLE_WAIT_S = 4.0, 60.0, 30.0
_DETECTORS_AGE_S = 3600  # at which they are read again, where no fingerprint shows an edit
_DETECTORS_A_REQUEST = 7
_REST_FOR_EACH_BUSY_S = 2  # so that counts take at most a third of a serial line's time
_GIVING_WAY_S = 1.0

_Result = TypeVar("_Result")


@dataclass
class _Quarter:
    """By channel."""

    seconds: Counter[int] = field(default_factory=Counter)
    vehicles: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    occupied_s: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    faults: dict[int, str | None] = field(default_factory=dict)  # its fault, or None after an overflow

    def add(self, channel: int, count: Count, seconds: int, share: float) -> None:
        self.seconds[channel] += seconds
        self.vehicles[channel] += share * (count.vehicles or 0)
        self.occupied_s[channel] += seconds * (count.occupancy_percent or 0) / 100
        if count.fault:
            self.faults[channel] = "no activity" if count.fault == DetectorFault.SILENT else count.fault.value
        elif count.vehicles is None:
            self.faults.setdefault(channel, None)

    def figures(self) -> dict[int, Any]:
        """Scaled up for the samples that were lost."""
        covered = {channel: s for channel, s in self.seconds.items() if s >= _LEAST_COVERED * QUARTER_HOUR_S}
        return {channel: self._figure(channel, seconds) for channel, seconds in covered.items()}

    def _figure(self, channel: int, seconds: int) -> float | str | None:
        if channel in self.faults:
            return self.faults[channel]
        if self.occupied_s[channel] >= seconds - 1 and not self.vehicles[channel]:
            return "stuck on"
        return round(self.vehicles[channel] * QUARTER_HOUR_S / seconds)


class Tally:
    """One controller's samples. It outlasts a reload of the site."""

    def __init__(self) -> None:
        self.detectors: Detectors | None = None  # until they have been read
        self.skipped_samples = self.overflows = 0
        self.counted_until_s = 0
        self._faults: dict[int, tuple[str, int]] = {}  # by channel, with when each began
        self._quarters: defaultdict[int, _Quarter] = defaultdict(_Quarter)

    @property
    def wiring(self) -> dict[int, Wired]:
        rows, counting = (self.detectors.rows, self.detectors.counting) if self.detectors else ({}, [])
        return {channel: Wired(row.call_phase, channel in counting) for channel, row in rows.items()}

    def add(self, sample: Sample, ended_s: float) -> None:
        """`ended_s` is on the wall clock. A sample that lies in several quarters of an hour is shared among them."""
        self.skipped_samples += sample.skipped
        self.overflows += sum(count.overflowed for count in sample.counts.values())
        if not sample.period_s:
            return
        end_s = round(ended_s)
        start_s = end_s - sample.period_s
        for quarter_s in range(start_s - start_s % QUARTER_HOUR_S, end_s, QUARTER_HOUR_S):
            seconds = min(end_s, quarter_s + QUARTER_HOUR_S) - max(start_s, quarter_s)
            for channel, count in sample.counts.items():
                self._quarters[quarter_s].add(channel, count, seconds, seconds / sample.period_s)

    def take_finished(self, now_s: float) -> dict[int, dict[int, Any]]:
        """The quarters of an hour that no sample can still add to. They are given once."""
        period_s = self.detectors.period_s if self.detectors else None
        late_s = QUARTER_HOUR_S + _LONGEST_WAIT_S + (period_s if period_s and period_s != BY_CYCLE else 0)
        finished = [start_s for start_s in self._quarters if not -QUARTER_HOUR_S < now_s - start_s < late_s]
        figures = {start_s: self._quarters.pop(start_s).figures() for start_s in sorted(finished)}
        figures = {start_s: each for start_s, each in figures.items() if each}
        for start_s, by_channel in figures.items():
            self.counted_until_s = start_s + QUARTER_HOUR_S
            faults = {channel: each for channel, each in by_channel.items() if isinstance(each, str)}
            self._faults = {key: (each, self._faults.get(key, ("", start_s))[1]) for key, each in faults.items()}
        return figures

    def lasting_faults(self) -> list[tuple[int, str, int]]:
        """Each channel that was at fault in the last two quarters of an hour, with its fault and when that began."""
        return [(key, *each) for key, each in self._faults.items() if self.counted_until_s - each[1] > QUARTER_HOUR_S]


class _Counter:
    """Reads one controller."""

    def __init__(self, connection: Connection, tally: Tally, clock: Clock) -> None:
        self.connection, self.tally, self._clock = connection, tally, clock
        self.reader: SampleReader | None = None
        self.due_s = -math.inf
        self._fingerprint: int | None = None
        self._detectors_read_s = -math.inf

    @property
    def wait_s(self) -> float:
        period_s = self.tally.detectors.period_s if self.tally.detectors else None
        if period_s == BY_CYCLE:
            return _BY_CYCLE_WAIT_S
        return min(max(_ASKING_SHARE * (period_s or math.inf), _SHORTEST_WAIT_S), _LONGEST_WAIT_S)

    @property
    def detectors_due(self) -> bool:
        fingerprint = self.connection.status.fingerprint if self.connection.status else None
        is_old = self._clock.monotonic_s() - self._detectors_read_s > _DETECTORS_AGE_S
        return fingerprint != self._fingerprint or (is_old and (fingerprint is None or self.tally.detectors is None))

    async def read_detectors(self) -> None:
        fingerprint = self.connection.status.fingerprint if self.connection.status else None
        detectors = await read_detectors(self.connection.driver)
        if detectors != self.tally.detectors or self.reader is None:
            reader = SampleReader(self.connection.driver, detectors, self._clock.monotonic_s)
            self.reader = reader if detectors.counting else None
        self.tally.detectors = detectors
        self._fingerprint, self._detectors_read_s = fingerprint, self._clock.monotonic_s()


class Line:
    """Reads the controllers of one line in turn, one request at a time on a serial one."""

    def __init__(
        self,
        connections: Sequence[Connection],
        tallies: Mapping[str, Tally],
        clock: Clock,
        zone: ZoneInfo,
        is_disturbed: Callable[[Connection], bool],
        first_wait_s: float = 0,
    ) -> None:
        self._counters = [_Counter(each, tallies[each.signal.id], clock) for each in connections]
        self._clock, self._zone, self._is_disturbed = clock, zone, is_disturbed
        self._is_serial, self._first_wait_s = connections[0].signal.is_serial, first_wait_s

    async def run(self) -> None:
        await self._sleep(self._first_wait_s)
        while True:
            counter = min(self._counters, key=lambda each: each.due_s)
            await self._sleep(counter.due_s - self._clock.monotonic_s())
            began_s = self._clock.monotonic_s()
            if counter.connection.database and not counter.connection.error:
                with suppress(DriverError):  # the daemon's own polls report a controller that is lost
                    await self._read(counter)
            counter.due_s = began_s + counter.wait_s

    async def _read(self, counter: _Counter) -> None:
        if counter.detectors_due:
            await self._in_turn(counter.read_detectors)
        if not (reader := counter.reader):
            return
        most_detectors = _DETECTORS_A_REQUEST if self._is_serial else None
        sample = await self._in_turn(lambda: reader.read(most_detectors))
        while reader.part_read:
            sample = await self._in_turn(lambda: reader.read(most_detectors))
        if sample and not self._is_disturbed(counter.connection):
            ago_s = self._clock.monotonic_s() - sum(sample.ended_s) / 2
            counter.tally.add(sample, wall_s(self._clock.utc_s() - ago_s, self._zone))

    async def _in_turn(self, ask: Callable[[], Awaitable[_Result]]) -> _Result:
        """Polls, leases, commands and the reading of tables all come first."""
        while any(each.connection.in_use for each in self._counters):
            await self._sleep(_GIVING_WAY_S)
        began_s = self._clock.monotonic_s()
        try:
            return await ask()
        finally:
            busy_s = self._clock.monotonic_s() - began_s if self._is_serial else 0
            await self._sleep(_REST_FOR_EACH_BUSY_S * busy_s)

    async def _sleep(self, seconds: float) -> None:
        if seconds > 0:
            await asyncio.sleep(seconds / self._clock.rate)
