"""A controller's clock and cycle counters, and the moment from which it counts its cycle."""

import math
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import NamedTuple

from greenband_drivers.records import SYNC_AT_EVENT, Pattern, Status, Tables

_LONGEST_REPLY_S = 2  # any more of an exchange was spent waiting for the line
_DAY_S = 86_400
_TOLERANCE_S = 2  # each counter is in whole seconds
_SURE = 3  # readings that must speak against a direction once it has been learnt


class Zero(NamedTuple):
    """System zero, under the pattern that is running."""

    at_s: float  # seconds since 1970: by its tables where they tell, and otherwise by its counter
    error_s: float  # how much later its counter puts it
    cycle_s: int


def clock_s(status: Status, zone: tzinfo) -> float | None:
    """What its clock said, in seconds since 1970, UTC."""
    if status.clock_s is None:
        return None
    offset = datetime.fromtimestamp(status.answered_s, zone).utcoffset() if status.clock_is_local else None
    return status.clock_s - (offset.total_seconds() if offset else 0)


def clock_error_s(status: Status, zone: tzinfo) -> float | None:
    """How far the controller's clock is certainly ahead of ours, given how long it took to ask."""
    if (utc_s := clock_s(status, zone)) is None:
        return None
    earliest_s = max(status.asked_s, status.answered_s - _LONGEST_REPLY_S)
    return max(utc_s - status.answered_s, 0) + min(utc_s + 1 - earliest_s, 0)


def counted_zero_s(status: Status, zone: tzinfo) -> float | None:
    """The last system zero by its own counter and clock, so that an error of the clock plays no part."""
    utc_s = clock_s(status, zone)
    return None if utc_s is None or status.sync_count_s is None else utc_s - status.sync_count_s


def programmed_zeros_s(tables: Tables, utc_s: float, zone: tzinfo) -> list[float]:
    """The moments from which its tables say that it may be counting. None are known for some controllers."""
    now = datetime.fromtimestamp(math.floor(utc_s), zone)
    since_midnight_s = 3600 * now.hour + 60 * now.minute + now.second
    midnight_s = math.floor(utc_s) - since_midnight_s
    if tables.sync_minute == SYNC_AT_EVENT and tables.day_plans:
        events = tables.day_plans.whole_day(now.date())
        minute = max(event.minute for event in events if 60 * event.minute <= since_midnight_s)
        return [midnight_s + 60 * minute] if minute else []  # or it may count from an event of the day before
    if tables.sync_minute in (None, SYNC_AT_EVENT):
        return []
    assert tables.sync_minute is not None
    today_s = midnight_s + 60 * tables.sync_minute
    return [today_s] if today_s <= utc_s else [today_s, today_s - _DAY_S]  # makes differ before the sync time


def apart_s(one_s: float, other_s: float, cycle_s: float) -> float:
    """How much later the one falls in the cycle than the other, within half a cycle either way."""
    return math.remainder(one_s - other_s, cycle_s)


def counter_slack_s(status: Status) -> float:
    """By how much its counters may seem to be out, given how long it took to read them."""
    return _TOLERANCE_S + min(status.answered_s - status.asked_s, 3)


class Counters:
    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._last: Status | None = None
        self._last_error_s: float | None = None
        self._upness = 0  # above 0, coordCycleStatus counts up from local zero; below, down to it, as is standard
        self.trusted = True  # until the lamps show them to be wrong
        self.zero: Zero | None = None

    @property
    def counts_up(self) -> bool:
        return self._upness > 0

    def interpret(self, status: Status, tables: Tables | None) -> Status:
        """The status with the offset that the controller is really running. Also measures `zero`."""
        pattern = tables.patterns.get(status.running) if tables else None
        if not self.trusted:
            status = replace(status, cycle_count_s=None, sync_count_s=None, local_zero_s=None)
        last, self._last = self._last, status
        if not (tables and pattern and pattern.cycle_s):
            self.zero = None
            return status
        again = last is None or last.answered_s == status.answered_s  # the only reading so far, now with its tables
        if last and last.running == status.running:
            self._learn_direction(last, status, pattern.cycle_s)
        self.zero = self._measure_zero(status, tables, pattern.cycle_s, first=again and self._last_error_s is None)
        return replace(status, local_zero_s=self._local_zero_s(status, pattern))

    def _learn_direction(self, last: Status, status: Status, cycle_s: int) -> None:
        """Counted the right way, local zero stays where it is. Readings half a cycle apart cannot tell."""
        if (before := _both_ways_s(last)) and (after := _both_ways_s(status)):
            down_s, up_s = (abs(apart_s(old, new, cycle_s)) for old, new in zip(before, after, strict=True))
            if min(down_s, up_s) <= 1 and max(down_s, up_s) > 2 * _TOLERANCE_S:
                self._upness = min(max(self._upness + (1 if up_s < down_s else -1), -_SURE), _SURE)

    def _local_zero_s(self, status: Status, pattern: Pattern) -> int | None:
        """Until the direction is known, the one is taken that puts it nearer to the pattern's offset."""
        if (ways_s := _both_ways_s(status)) is None:
            return None
        if self._upness:
            return ways_s[self.counts_up]
        return min(ways_s, key=lambda way_s: max(abs(apart_s(way_s, pattern.offset_s, pattern.cycle_s)), _TOLERANCE_S))

    def _measure_zero(self, status: Status, tables: Tables, cycle_s: int, first: bool) -> Zero | None:
        """An error must show twice, since a pattern can change between two requests."""
        counted_s = counted_zero_s(status, self._zone)
        own_time_s = status.answered_s if counted_s is None else clock_s(status, self._zone) or 0
        programmed_s = programmed_zeros_s(tables, own_time_s, self._zone)
        if counted_s is None or not programmed_s:
            at_s = programmed_s[0] if programmed_s else counted_s
            return None if at_s is None else Zero(at_s, 0, cycle_s)
        at_s = min(programmed_s, key=lambda each_s: abs(apart_s(counted_s, each_s, cycle_s)))
        last_s, error_s = self._last_error_s, apart_s(counted_s, at_s, cycle_s)
        self._last_error_s = error_s
        repeated = first or (last_s is not None and abs(apart_s(error_s, last_s, cycle_s)) <= _TOLERANCE_S)
        if self.zero and self.zero.error_s and abs(apart_s(error_s, self.zero.error_s, cycle_s)) <= _TOLERANCE_S:
            return Zero(at_s, self.zero.error_s, cycle_s)
        return Zero(at_s, error_s if repeated and abs(error_s) > counter_slack_s(status) else 0, cycle_s)


def _both_ways_s(status: Status) -> tuple[int, int] | None:
    """Local zero after system zero, if the cycle counter counts down and if it counts up."""
    if status.cycle_count_s is None or status.sync_count_s is None:
        return None
    return status.sync_count_s + status.cycle_count_s, status.sync_count_s - status.cycle_count_s
