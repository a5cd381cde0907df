"""Putting a new unit into the state in which a real one was recorded."""

from typing import cast

from greenband_simulator.cabinet import Recording
from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.day_plans import events_of, plan_on
from greenband_simulator.unit.clock import DAY_MS, NEVER
from greenband_simulator.unit.patterns import program_for
from greenband_simulator.unit.schedule import Schedule
from greenband_simulator.unit.unit import LOCAL_TIME_BASE, ControlStatus, Unit

_DAYS_BACK = 8
_EPOCH_WEEKDAY = 3


class Calendar(Schedule):
    """A schedule that goes by the stored tables, and so by months and dates too. Action 0 is none."""

    def __init__(self, unit: Unit) -> None:
        self._values, self._actions = unit.database.values, unit.database.sizes.actions
        today = unit.clock.local_ms(unit.now_ms) // DAY_MS
        week = {(day + _EPOCH_WEEKDAY) % 7 * DAY_MS: self._events(day) for day in range(today, today + 7)}
        super().__init__({day_ms + ms: action for day_ms, events in week.items() for ms, action in events.items()})

    def at(self, local_ms: int) -> tuple[int, int, int]:
        today, now_ms = divmod(local_ms, DAY_MS)
        events = self._events(today)
        left_ms = min((ms for ms in events if ms > now_ms), default=DAY_MS) - now_ms
        past = {ms: action for ms, action in events.items() if ms <= now_ms}
        past = past or next(filter(None, map(self._events, range(today - 1, today - _DAYS_BACK, -1))), {0: 0})
        return past[max(past)], max(past), left_ms

    def _events(self, day: int) -> dict[int, int]:
        events = events_of(self._values, plan_on(self._values, day))
        return {start_ms: action for start_ms, action in events.items() if action <= self._actions}


def resume(unit: Unit, recording: Recording) -> None:
    """A system's command, a transaction and the cabinet's inputs were passing states, and are not brought back."""

    def recorded(column: o.Object, otherwise: int) -> int:
        return cast(int, recording.values.get(column.at(), otherwise))

    database = unit.database
    database.values.update(o.catalogue(database.sizes).no_schedule | recording.values)
    running = min(recorded(o.PATTERN_STATUS, 1), o.FLASH)
    if recorded(o.CONTROL_STATUS, 0) == ControlStatus.INTERCONNECT:
        unit.inputs.master_pattern, unit.inputs.master_until_ms = running, NEVER
    if any(events_of(database.values, plan) for plan in range(1, database.sizes.day_plans + 1)):
        unit.schedule = Calendar(unit)
    else:
        action = _action_for(unit, running, recorded(o.ACTION_STATUS, 0))
        unit.schedule, unit.unscheduled_pattern = Schedule({day * DAY_MS: action for day in range(7)}), running
    unit.command.sync, unit.command.sync_zero_ms = recorded(o.SYSTEM_SYNC, LOCAL_TIME_BASE), unit.now_ms
    database.hidden.plan_numbers[running] = recorded(o.TIMING_PLAN, 1)
    database.revision = recorded(o.SET_ID, database.revision)
    unit.review_hidden()
    unit.start_in_step()


def _action_for(unit: Unit, running: int, recorded: int) -> int:
    """The recorded action if it accounts for the running pattern; or else one that calls that pattern, or 0."""
    database = unit.database
    calls = {action: database.number(o.ACTION_PATTERN, action) for action in range(1, database.sizes.actions + 1)}
    overruled = database.number(o.OPERATIONAL_MODE) or unit.inputs.master_pattern
    if recorded in calls and (overruled or program_for(calls[recorded], database, unit.cabinet).pattern == running):
        return recorded
    return next((action for action, pattern in calls.items() if pattern == running), 0)
