"""Reading a controller's detectors, and their volume and occupancy report. Nothing here writes.

A controller has one sample period, which other systems rely on, so it is used as it is found. The controller keeps
only its last sample, and numbers each from 0 to 255.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from greenband_drivers.driver import Driver, RefusedError
from greenband_drivers.points import Item, Point
from greenband_drivers.values import Values

BY_CYCLE = 65535  # in place of a period: each sample is one cycle, and there are none while it runs free

_PERIODS = (Item.SAMPLE_PERIOD, Item.SAMPLE_PERIOD_V3)
_LONGEST_PERIOD_S = 3600
_CYCLES_S = range(10, 511)  # how long a cycle can last, even in a transition
_SEQUENCE_NUMBERS = 256
_SLACK = 1.5  # periods: one may end just after either reading, and a controller's timer is not exact
_VOLUME_OPTION, _OCCUPANCY_OPTION, _CALL_OPTION = 1 << 0, 1 << 1, 1 << 7  # vehicleDetectorOptions
_OVERFLOW = 255  # detectorVolume
_FULLY_OCCUPIED = 200  # detectorOccupancy, in half percent


class DetectorFault(StrEnum):
    STUCK = "stuck on"
    SILENT = "silent"
    OPEN_LOOP = "open loop"
    SHORTED_LOOP = "shorted loop"
    EXCESSIVE_CHANGE = "excessive change of inductance"
    WATCHDOG = "watchdog fault"
    ERRATIC = "erratic"
    OTHER = "unknown fault"  # a code that the standard reserves


_FAULTS = {
    210: DetectorFault.STUCK,
    211: DetectorFault.SILENT,
    212: DetectorFault.OPEN_LOOP,
    213: DetectorFault.SHORTED_LOOP,
    214: DetectorFault.EXCESSIVE_CHANGE,
    216: DetectorFault.WATCHDOG,
    217: DetectorFault.ERRATIC,
}


class Detector(NamedTuple):
    call_phase: int  # 0 for none
    counts: bool
    measures_occupancy: bool
    calls: bool = False  # its phase, and does not only count


@dataclass(frozen=True)
class Detectors:
    rows: Mapping[int, Detector] = field(default_factory=dict)  # those that have a phase or collect anything
    period_s: int | None = None  # or BY_CYCLE; 0 if sampling is off, and None if it has no such report

    @property
    def counting(self) -> list[int]:
        """The detectors whose vehicles can be read."""
        return [number for number, row in self.rows.items() if row.counts and self.period_s]

    @property
    def why_no_counts(self) -> str | None:
        """Words to follow a signal's name. None if it counts."""
        if self.period_s is None:
            return "gives no volume and occupancy report"
        if not self.period_s:
            return "has no volumeOccupancyPeriod set"
        return None if self.counting else "has no detector with its volume option on"


class Count(NamedTuple):
    """One detector over one period. A figure is None if it is not collected, or if there is a fault."""

    vehicles: int | None  # also None after an overflow
    occupancy_percent: float | None
    overflowed: bool = False  # there were 255 vehicles or more
    fault: DetectorFault | None = None


@dataclass(frozen=True)
class Sample:
    sequence: int
    period_s: int | None  # None only for a cycle whose start was not seen
    skipped: int  # samples lost since the last one that was given
    ended_s: tuple[float, float]  # the earliest and the latest that it can have ended, by the caller's clock
    ended_local_s: int | None  # by the controller's local clock, since 1970; only NTCIP 1202 v03 says
    counts: Mapping[int, Count]  # by detector


async def read_detectors(driver: Driver) -> Detectors:
    """A controller or a protocol that cannot count is no error: see `why_no_counts`."""
    values = Values(driver)
    try:
        await values.read((Item.MAX_DETECTORS, Item.SAMPLE_SEQUENCE, *_PERIODS))
        numbers = range(1, min(values.optional(Item.MAX_DETECTORS) or 0, 255) + 1)
        await values.read((Item.DETECTOR_OPTIONS, Item.DETECTOR_PHASE), zip(numbers))
        options = {number: values.optional(Item.DETECTOR_OPTIONS, number) or 0 for number in numbers}
        has_report = values.optional(Item.SAMPLE_SEQUENCE) is not None
        collecting = [n for n in numbers if has_report and options[n] & (_VOLUME_OPTION | _OCCUPANCY_OPTION)]
        await values.read([Item.VOLUME], zip(collecting))
    except RefusedError:
        return Detectors()
    rows = {}
    for number in numbers:
        can_collect = values.optional(Item.VOLUME, number) is not None  # some inputs cannot, whatever their options
        row = Detector(
            call_phase=values.optional(Item.DETECTOR_PHASE, number) or 0,
            counts=can_collect and bool(options[number] & _VOLUME_OPTION),
            measures_occupancy=can_collect and bool(options[number] & _OCCUPANCY_OPTION),
            calls=bool(options[number] & _CALL_OPTION),
        )
        if row.call_phase or row.counts or row.measures_occupancy:
            rows[number] = row
    return Detectors(rows, _period_s(values) if has_report else None)


class _Heading(NamedTuple):
    """Which sample the controller held at one moment."""

    sequence: int
    period_s: int
    ended_local_s: int | None
    asked_s: float
    answered_s: float


class SampleReader:
    """Gives each sample once, if it is asked at least once a period. Make a new one when the detectors are edited.

    Only a sample that was seen to end is given. One that is found on first asking, after the controller has restarted
    or after its period has changed, may be stale or may cover part of a period.
    """

    def __init__(self, driver: Driver, detectors: Detectors, now_s: Callable[[], float]) -> None:
        """`now_s` should be a clock that never jumps."""
        self._driver, self._now_s = driver, now_s
        self._rows = {n: row for n, row in detectors.rows.items() if row.counts or row.measures_occupancy}
        self._latest: _Heading | None = None
        self._sample: Sample | None = None  # the one being read, with the counts so far
        self._unread: list[int] = []
        self._skipped = 0

    @property
    def part_read(self) -> bool:
        """Whether a sample has been begun, and `read` should be called again soon."""
        return self._sample is not None

    async def read(self, most_detectors: int | None = None) -> Sample | None:
        """The next sample, or None if there is no new one or it is only part read. Raises DriverError.

        Finding no new sample takes one request. With `most_detectors`, a call asks either whether there is one, or for
        so many of its rows: seven fit one request of the usual size. A call that fails or is cancelled loses nothing.
        """
        if self._sample is None:
            self._sample, self._unread = await self._new_sample(), list(self._rows)
            if most_detectors:
                return None
        sample = self._sample
        if sample is None:
            return None
        part = self._unread[:most_detectors]
        rows = [Point(item, (number,)) for number in part for item in (Item.VOLUME, Item.OCCUPANCY)]
        values = await Values(self._driver).read_points([*rows, Point(Item.SAMPLE_SEQUENCE)])
        if values.number(Item.SAMPLE_SEQUENCE) != sample.sequence:  # the next sample has overwritten some rows
            self._sample, self._skipped = None, sample.skipped + 1
            return None
        counts = {number: count for number in part if (count := _count(values, number, self._rows[number]))}
        self._sample = sample = replace(sample, counts={**sample.counts, **counts})
        del self._unread[: len(part)]
        if self._unread:
            return None
        self._sample, self._skipped = None, 0
        return sample

    async def _new_sample(self) -> Sample | None:
        """The sample that has ended since the last asking, as yet without its counts."""
        if not self._rows:
            return None
        before, now = self._latest, await self._read_heading()
        self._latest = now
        if before is None or not now.period_s:
            return None
        steps = (now.sequence - before.sequence) % _SEQUENCE_NUMBERS
        if not _follows(before, now, steps):
            self._skipped += _periods_between(before, now)
            return None
        if not steps:
            return None
        period_s = _cycle_s(before, now, steps) if now.period_s == BY_CYCLE else now.period_s
        earliest_s = max(before.asked_s, now.asked_s - period_s) if period_s else before.asked_s
        ended_s = (earliest_s, now.answered_s)
        return Sample(now.sequence, period_s, self._skipped + steps - 1, ended_s, now.ended_local_s, {})

    async def _read_heading(self) -> _Heading:
        asked_s = self._now_s()
        values = await Values(self._driver).read((Item.SAMPLE_SEQUENCE, *_PERIODS, Item.SAMPLE_TIME))
        sequence, ended_local_s = values.number(Item.SAMPLE_SEQUENCE), values.optional(Item.SAMPLE_TIME) or None
        return _Heading(sequence, _period_s(values), ended_local_s, asked_s, self._now_s())


def _period_s(values: Values) -> int:
    """The older object wins, unless it is 0."""
    period_s = values.optional(Item.SAMPLE_PERIOD) or values.optional(Item.SAMPLE_PERIOD_V3) or 0
    return period_s if 0 < period_s <= _LONGEST_PERIOD_S or period_s == BY_CYCLE else 0


def _follows(before: _Heading, now: _Heading, steps: int) -> bool:
    """Whether the sequence has risen as the time that has passed would have it. A restart or a wrap upsets that."""
    if now.period_s != before.period_s:
        return False
    least_s, most_s = now.asked_s - before.answered_s, now.answered_s - before.asked_s
    if now.period_s == BY_CYCLE:
        return steps < most_s / _CYCLES_S[0] + _SLACK
    return least_s / now.period_s - _SLACK < steps < most_s / now.period_s + _SLACK


def _periods_between(before: _Heading, now: _Heading) -> int:
    """An estimate, for when the sequence cannot tell."""
    return max(1, round((now.answered_s - before.answered_s) / now.period_s))


def _cycle_s(before: _Heading, now: _Heading, steps: int) -> int | None:
    if steps != 1 or before.ended_local_s is None or now.ended_local_s is None:
        return None
    length_s = now.ended_local_s - before.ended_local_s
    return length_s if length_s in _CYCLES_S else None


def _count(values: Values, number: int, row: Detector) -> Count | None:
    """None if the detector has lost its row. A fault shows in the occupancy, even where only volume is collected."""
    volume, occupancy = values.optional(Item.VOLUME, number), values.optional(Item.OCCUPANCY, number)
    if volume is None:
        return None
    if occupancy is not None and not 0 <= occupancy <= _FULLY_OCCUPIED:
        return Count(None, None, fault=_FAULTS.get(occupancy, DetectorFault.OTHER))
    overflowed = row.counts and not 0 <= volume < _OVERFLOW
    return Count(
        vehicles=volume if row.counts and not overflowed else None,
        occupancy_percent=occupancy / 2 if row.measures_occupancy and occupancy is not None else None,
        overflowed=overflowed,
    )
