"""A controller's clock against the box's, and the moment from which it counts its cycle."""

import math
from datetime import datetime, tzinfo
from typing import NamedTuple

from greenband_drivers.records import SYNC_AT_EVENT, Status, Tables

_LONGEST_REPLY_S = 2  # any more of an exchange was spent waiting for the line
_DAY_S = 86_400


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
