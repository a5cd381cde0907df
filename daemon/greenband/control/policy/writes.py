"""Setting a write going, and what follows from its outcome. Also the renewal of leases, which needs no decision."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from greenband.control.policy.controllers import Controller, ControllerState, Reading
from greenband.control.policy.events import Check, CloseTransaction, Command, Done, Draft, Note, Renew, Stage
from greenband.control.policy.snapshot import Snapshot
from greenband.control.policy.staging import overwritten
from greenband.control.policy.state import (
    Checked,
    Checking,
    Commanding,
    FillingSpares,
    GroupState,
    Rest,
    Undoing,
    Write,
)
from greenband.control.policy.tables import pattern_name, pattern_settings
from greenband.site.model import Site
from greenband_drivers.records import FREE, STANDBY

_PAUSE_S = 10  # after a failed write
_STAGE_AHEAD_AGAIN_S = 120
_FAILURES = 3  # in a row lock a controller out, so that its group can go on without it
_RENEWALS_A_LEASE = 4
_SHORTEST_POLL_S = 0.5
FAILED = Rest(GroupState.WAITING, "The last change failed.")


def begin_write(draft: Draft, snapshot: Snapshot, write: Write) -> None:
    """Write only to controllers that were checked just before the rules decided this. Otherwise check them."""
    name = snapshot.name
    group = draft.groups[name]
    if not (isinstance(group.activity, Checked) and write.signals <= group.activity.write.signals):
        draft.groups[name] = replace(group, activity=Checking(write))
        draft.jobs.append(Check(name, write.signals, frozenset(write.stagings)))
    elif write.refusals:
        _end_write(draft, name, write, write.refusals)
    elif write.stagings:
        if write.purpose == "next period":
            group = replace(group, stage_ahead_after_s=draft.now.steady_s + _STAGE_AHEAD_AGAIN_S)
        draft.groups[name] = replace(group, activity=FillingSpares(write))
        for controller in (each for each in snapshot.controllers if each.id in write.stagings):
            _record_staging(draft, controller, write)
        draft.jobs.append(Stage(name, write.stagings))
    else:
        group = replace(group, activity=Commanding(write, before=group.history))
        if write.new:
            group = replace(group, history=group.history.followed_by(write.new), good_for=None)
        draft.groups[name] = group
        _command(draft, name, write.commands, moving=write.commands)


def conclude_write(draft: Draft, done: Done) -> None:
    name, failures = done.group, done.failures
    group = draft.groups[name]
    match group.activity:
        case Checking(write):
            draft.groups[name] = replace(group, activity=Checked(write))
        case FillingSpares(write):
            _end_write(draft, name, write, _record_staged(draft, write, done))
        case Commanding(write, before):
            for key in _record_commanded(draft, write.commands, failures):
                draft.controllers[key] = replace(draft.controllers[key], failures=0)
            draft.groups[name] = replace(group, failure=None)
            _end_write(draft, name, write, failures)
            # A new plan is all or nothing. A controller that was only to be handed back does not take it from the rest.
            if write.new and any(write.commands[key] for key in failures):
                draft.notes.append(Note("decided", name, "Going back, because not every controller took the plan."))
                draft.groups[name] = replace(draft.groups[name], history=before, activity=Undoing(write))
                _command(draft, name, _former_commands(write), moving=write.commands.keys() - failures.keys())
        case Undoing(write):
            _record_commanded(draft, _former_commands(write), failures)
            _pause(draft, name)


def _record_staging(draft: Draft, controller: Controller, write: Write) -> None:
    key, status, database = controller.id, controller.reading.status, controller.reading.database
    assert status and database
    record, staging = draft.controllers[key], write.stagings[key]
    changed = () if write.purpose == "restore" else overwritten(database, staging, draft.now.utc_s)
    lost = [each for each in changed if each.spare not in record.written]
    for each in lost:
        values = ", ".join(f"{name} {value}" for name, value in pattern_settings(each.pattern, each.row).items())
        draft.note_event(key, f"Pattern {each.spare} is being written over, and a copy is kept. It held: {values}.")
    draft.controllers[key] = replace(
        record,
        saved_spares=(*record.saved_spares, *lost),
        written=record.written | {staging.spare, *(each.spare for each in lost)},
        unsettled=frozenset(database.signal.spares - {status.running, status.commanded}),
        transaction=staging.in_transaction or staging.row is not None,
    )
    changes = {str(point): list(v) if isinstance(v, bytes) else v for point, v in staging.changes.items()}
    text = f"Staging pattern {staging.spare} with offset {staging.pattern.offset_s} s."
    draft.notes.append(Note("writing", key, text, changes))


def _record_staged(draft: Draft, write: Write, done: Done) -> dict[str, str]:
    """Returns the failures that count. A controller that only wants a transaction gets one at the next try."""
    failures: dict[str, str] = {}
    for key, staging in write.stagings.items():
        record = replace(draft.controllers[key], transaction=key in done.left_open)
        if key in done.failures:
            record = replace(record, needs_transaction=key in done.refused_plainly and record.has_transactions)
            failures |= {} if record.needs_transaction else {key: done.failures[key]}
        else:
            draft.notes.append(Note("verified", key, f"Pattern {staging.spare} reads back as staged."))
            if write.purpose == "restore":
                record = replace(record, written=record.written - {staging.spare})
        draft.controllers[key] = record
    return failures


def _command(draft: Draft, name: str, commands: Mapping[str, int], moving: Collection[str]) -> None:
    for key, command in commands.items():
        record = draft.controllers[key].moved(draft.now.steady_s) if key in moving else draft.controllers[key]
        draft.controllers[key] = replace(record, commands=(record.commands or frozenset()) | {command})
        text = f"Commanding {pattern_name(command)}." if command else "Handing control back."
        draft.notes.append(Note("writing", key, text))
    draft.jobs.append(Command(name, commands))


def _record_commanded(draft: Draft, commands: Mapping[str, int], failures: Mapping[str, str]) -> list[str]:
    """Returns the controllers that took their command."""
    taken = {key: command for key, command in commands.items() if key not in failures}
    for key, command in taken.items():
        record = draft.controllers[key]
        since_s = draft.now.steady_s if record.state == ControllerState.IN_TRANSITION else record.since_s
        draft.controllers[key] = replace(record, commands=frozenset({command}), since_s=since_s)
        draft.notes.append(Note("verified", key, f"Its command reads back as {pattern_name(command)}."))
    return list(taken)


def _end_write(draft: Draft, name: str, write: Write, failures: Mapping[str, str]) -> None:
    """A failure to stage ahead is held against nobody: it is tried again, at the latest when the period starts."""
    draft.notes += [Note("failed", key, f"It {text}.") for key, text in failures.items()]
    if write.purpose == "next period" or not failures:
        draft.groups[name] = replace(draft.groups[name], activity=Rest(GroupState.WAITING, write.reason))
        return
    for key, text in failures.items():
        record = replace(draft.controllers[key], failures=draft.controllers[key].failures + 1)
        state = ControllerState.LEFT_ALONE if write.commands.get(key) == STANDBY else ControllerState.UNFIT
        too_often = record.failures >= _FAILURES
        draft.controllers[key] = record.locked_out(state, text, draft.now.steady_s) if too_often else record
    first, text = next(iter(failures.items()))
    draft.groups[name] = replace(draft.groups[name], failure=f'Signal "{first}" {text}.')
    _pause(draft, name)


def _former_commands(write: Write) -> dict[str, int]:
    return {key: write.former[key] for key in write.commands}


def _pause(draft: Draft, name: str) -> None:
    until_s = draft.now.steady_s + _PAUSE_S if draft.state.run == "continuous" else math.inf
    draft.groups[name] = replace(draft.groups[name], activity=FAILED, pause_until_s=until_s)


def poll_interval_s(site: Site, readings: Iterable[Reading]) -> float:
    """The configured interval, or less where a lease is short."""
    leases_s = (reading.database.tables.backup_s for reading in readings if reading.database)
    shortest_s = min(filter(None, leases_s), default=math.inf) if site.writes else math.inf
    return min(site.control.poll_s, max(shortest_s / _RENEWALS_A_LEASE, _SHORTEST_POLL_S))


def renew_leases(draft: Draft, snapshot: Snapshot, poll_s: float) -> None:
    """Renew a group's leases together once any is due, so that they also end together."""
    leased = [each for each in snapshot.commanded if _may_renew(draft.site, each)]
    if any(_renewal_is_due(each.reading, poll_s) for each in leased):
        commands = {each.id: each.commanded for each in leased}
        draft.notes.append(Note("writing", snapshot.name, "Renewing the lease.", commands))
        draft.jobs.append(Renew(commands))


def close_transaction(draft: Draft, controller: Controller) -> None:
    """A transaction has no time-out, so one that we left open would block the agency's own edits for ever."""
    reading = controller.reading
    if controller.record.transaction and reading.fresh and controller.writable and not reading.on_errand:
        draft.notes.append(Note("writing", controller.id, "Closing the database transaction that was left open."))
        draft.jobs.append(CloseTransaction(controller.id))


def _may_renew(site: Site, controller: Controller) -> bool:
    reading = controller.reading
    if controller.due_back or reading.on_errand or (reading.database and reading.database.control_faults):
        return False
    return controller.writable and controller.commanded in (FREE, *site.signals[controller.id].spares)


def _renewal_is_due(reading: Reading, poll_s: float) -> bool:
    every_s = reading.database.tables.backup_s / _RENEWALS_A_LEASE if reading.database else poll_s
    return reading.lease_age_s >= every_s - poll_s / 2
