"""Putting a new unit into the state in which a real one was recorded."""

from typing import cast

from greenband_simulator.cabinet import Recording
from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.day_plans import events_of
from greenband_simulator.unit.clock import DAY_MS, NEVER
from greenband_simulator.unit.patterns import program_for
from greenband_simulator.unit.schedule import Calendar, Schedule
from greenband_simulator.unit.unit import LOCAL_TIME_BASE, ControlStatus, Unit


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
        unit.schedule = Calendar.as_stored(database, unit.clock.local_ms(unit.now_ms) // DAY_MS)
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
