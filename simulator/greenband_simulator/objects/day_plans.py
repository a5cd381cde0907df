"""The schedule and day plan tables of NTCIP 1201: filling them from a weekly schedule, and looking a date up."""

from collections.abc import Mapping
from datetime import date, timedelta
from functools import lru_cache
from typing import cast

from greenband_drivers.ntcip.snmp import Oid, Opaque
from greenband_simulator.objects import catalogue as o

_DAY_MS, _MINUTE_MS = 86_400_000, 60_000
_EVERY_MONTH, _EVERY_WEEKDAY, _EVERY_DATE = 0x1FFE, 0xFE, 0xFFFFFFFE
_ACTION_NUMBER = bytes.fromhex("2b06010401893604020105030101")  # timebaseAscActionNumber, in BER

Values = Mapping[Oid, o.Stored]
Dated = Mapping[tuple[int, int], Mapping[int, int]]  # by month and day, the action at each time of day in ms


@lru_cache(maxsize=256)
def pointer_to(action: int) -> Opaque:
    """The value of dayPlanActionNumberOID for an action up to 255, or for 0, which marks an unused event."""
    arc = bytes([action] if action < 0x80 else [0x81, action & 0x7F])
    return Opaque(o.NO_ACTION.tag, _ACTION_NUMBER + arc) if action else o.NO_ACTION


def _action_in(pointer: o.Stored) -> int:
    arc = cast(Opaque, pointer).content[len(_ACTION_NUMBER) :]
    return arc[-1] + 0x80 * (len(arc) - 1) if arc else 0


def schedule_tables(actions: Mapping[int, int], dated: Dated) -> dict[Oid, o.Stored]:
    """`actions` is keyed by time since the start of Monday. Row n of the schedule calls day plan n."""
    days: list[list[tuple[int, int]]] = [[] for _ in range(7)]
    for start_ms, action in sorted(actions.items()):
        days[start_ms // _DAY_MS].append((start_ms % _DAY_MS, action))
    weekdays: dict[tuple[tuple[int, int], ...], int] = {}
    for weekday, day in enumerate(map(tuple, days)):
        weekdays[day] = weekdays.get(day, 0) | _weekday_bit(weekday)
    rows = [((_EVERY_MONTH, mask, _EVERY_DATE), day) for day, mask in weekdays.items()]
    for (month, day_of_month), events in dated.items():
        rows.append(((1 << month, _EVERY_WEEKDAY, 1 << day_of_month), tuple(sorted(events.items()))))
    values: dict[Oid, o.Stored] = {}
    for plan, (masks, day) in enumerate(rows, start=1):
        values |= {column.at(plan): mask for column, mask in zip(o.SCHEDULE_MASKS, masks, strict=True)}
        values[o.DAY_PLAN.at(plan)] = plan
        for event, (start_ms, action) in enumerate(day, start=1):
            hour, minute = divmod(start_ms // _MINUTE_MS, 60)
            values[o.EVENT_HOUR.at(plan, event)], values[o.EVENT_MINUTE.at(plan, event)] = hour, minute
            values[o.EVENT_ACTION.at(plan, event)] = pointer_to(action)
    return values


def plan_on(values: Values, day_number: int) -> int:
    """The day plan of a day counted from 1970, or 0. The row with the fewest months, dates, then weekdays wins."""
    day = date(1970, 1, 1) + timedelta(days=day_number)
    bits = {o.MONTHS: 1 << day.month, o.DATES: 1 << day.day, o.WEEKDAYS: _weekday_bit(day.weekday())}
    matches = []
    for row in range(1, _number(values, o.MAX_SCHEDULE_ROWS) + 1):
        plan = _number(values, o.DAY_PLAN, row)
        masks = {column: _number(values, column, row) % 2 ** o.SCHEDULE_MASKS[column] for column in bits}
        if plan and all(masks[column] & bit for column, bit in bits.items()):
            matches.append(([mask.bit_count() for mask in masks.values()], row, plan))
    return min(matches)[-1] if matches else 0


def events_of(values: Values, plan: int) -> dict[int, int]:
    """The action that starts at each time of day, in milliseconds. The last event of a minute wins."""
    found = {}
    for event in range(1, _number(values, o.MAX_EVENTS) + 1):
        if action := _action_in(values.get(o.EVENT_ACTION.at(plan, event), o.NO_ACTION)):
            minutes = _number(values, o.EVENT_HOUR, plan, event) * 60 + _number(values, o.EVENT_MINUTE, plan, event)
            found[minutes * _MINUTE_MS] = action
    return {start_ms: action for start_ms, action in found.items() if start_ms < _DAY_MS}


def _number(values: Values, column: o.Object, *index: int) -> int:
    return cast(int, values[column.at(*index)])


def _weekday_bit(weekday: int) -> int:
    """From Monday as 0. The mask has Sunday in bit 1."""
    return 2 << (weekday + 1) % 7
