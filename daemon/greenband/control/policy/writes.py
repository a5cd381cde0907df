"""Setting a write going, and what follows from its outcome. Also the renewal of leases, which needs no decision."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from greenband.control.policy.controllers import Controller, ControllerState, Reading
from greenband.control.policy.events import CloseTransaction, Done, Draft, Renew, WriteJob
from greenband.control.policy.snapshot import Snapshot
from greenband.control.policy.staging import overwritten_timing
from greenband.control.policy.state import GroupState, Rest, Write, Writing
from greenband.control.policy.tables import pattern_name, pattern_settings
from greenband.site.model import Site
from greenband_drivers.records import FREE, STANDBY

_PAUSE_S = 10  # after a failed write
_STAGE_AHEAD_AGAIN_S = 120
_FAILURES = 3  # in a row lock a controller out, so that its group can go on without it
RENEWALS_A_LEASE = 4
FAILED = Rest(GroupState.WAITING, "The last change failed.")


def begin_write(draft: Draft, snapshot: Snapshot, write: Write) -> None:
    """Write only to controllers that were checked just before the rules decided this. Otherwise check them."""
    name, group = snapshot.name, draft.groups[snapshot.name]
    former = {each.id: each.commanded for each in snapshot.controllers if each.id in write.commands}
    checked = group.activity.write.signals if isinstance(group.activity, Writing) else frozenset()
    if not (checked and write.signals <= checked):
        state = GroupState.CHECKING
    elif write.refusals:
        _end_write(draft, name, write, write.refusals)
        return
    elif write.stagings:
        state = GroupState.STAGING
        if write.purpose == "next period":
            draft.groups[name] = replace(group, stage_ahead_after_s=draft.now.steady_s + _STAGE_AHEAD_AGAIN_S)
        for controller in (each for each in snapshot.controllers if each.id in write.stagings):
            _record_staging(draft, controller, write)
    else:
        state = GroupState.COMMANDING
        if write.new:
            draft.groups[name] = replace(group, history=group.history.followed_by(write.new), good_for=None)
        _record_commanding(draft, write.commands, moving=write.commands)
    _start_job(draft, name, Writing(state, write, group.history, former))


def conclude_write(draft: Draft, done: Done) -> None:
    name, failures, group = done.group, done.failures, draft.groups[done.group]
    assert group.busy
    writing, write = group.busy, group.busy.write
    match writing.state:
        case GroupState.CHECKING:
            draft.groups[name] = replace(group, activity=replace(writing, state=GroupState.CHECKED))
        case GroupState.STAGING:
            _end_write(draft, name, write, _record_staged(draft, write, done))
        case GroupState.COMMANDING:
            taken = _record_commanded(draft, write.commands, failures)
            for key in taken:
                draft.controllers[key] = replace(draft.controllers[key], failures=0)
            draft.groups[name] = replace(group, failure=None)
            _end_write(draft, name, write, failures)
            # A new plan is all or nothing. A controller that was only to be handed back does not take it from the rest.
            if write.new and any(write.commands[key] for key in failures):
                draft.note("decided", name, "Going back, because not every controller took the plan.")
                draft.groups[name] = replace(draft.groups[name], history=writing.before)
                undo = replace(write, commands={key: writing.former[key] for key in write.commands})
                _record_commanding(draft, undo.commands, moving=taken)
                _start_job(draft, name, replace(writing, state=GroupState.GOING_BACK, write=undo))
        case GroupState.GOING_BACK:
            _record_commanded(draft, write.commands, failures)
            _pause(draft, name)


def _start_job(draft: Draft, name: str, writing: Writing) -> None:
    draft.groups[name] = replace(draft.groups[name], activity=writing)
    draft.jobs.append(WriteJob(name, writing))


def _record_staging(draft: Draft, controller: Controller, write: Write) -> None:
    key, status, database = controller.id, controller.reading.status, controller.reading.database
    assert status and database
    record, staging = draft.controllers[key], write.stagings[key]
    changed = () if write.purpose == "restore" else overwritten_timing(database, staging, draft.now.utc_s)
    lost = [each for each in changed if each.spare not in record.written]
    for each in lost:
        values = ", ".join(f"{name} {value}" for name, value in pattern_settings(each.pattern, each.row).items())
        draft.note("event", key, f"Pattern {each.spare} is being written over, and a copy is kept. It held: {values}.")
    draft.controllers[key] = replace(
        record,
        saved_spares=(*record.saved_spares, *lost),
        written=record.written | {staging.spare, *(each.spare for each in lost)},
        unsettled=frozenset(database.signal.spares - {status.running, status.commanded}),
        transaction=staging.in_transaction or staging.row is not None,
    )
    changes = {str(point): list(v) if isinstance(v, bytes) else v for point, v in staging.changes.items()}
    text = f"Staging pattern {staging.spare} with offset {staging.pattern.offset_s} s."
    draft.note("writing", key, text, changes)


def _record_staged(draft: Draft, write: Write, done: Done) -> dict[str, str]:
    """Returns the failures that count. A controller that only wants a transaction gets one at the next try."""
    failures: dict[str, str] = {}
    for key, staging in write.stagings.items():
        record = replace(draft.controllers[key], transaction=key in done.left_open)
        if key in done.failures:
            record = replace(record, needs_transaction=key in done.refused_plainly and record.has_transactions)
            failures |= {} if record.needs_transaction else {key: done.failures[key]}
        else:
            draft.note("verified", key, f"Pattern {staging.spare} reads back as staged.")
            if write.purpose == "restore":
                record = replace(record, written=record.written - {staging.spare})
        draft.controllers[key] = record
    return failures


def _record_commanding(draft: Draft, commands: Mapping[str, int], moving: Collection[str]) -> None:
    for key, command in commands.items():
        record, now_s = draft.controllers[key], draft.now.steady_s
        moves_s = (*record.recent_moves_s(now_s), now_s) if key in moving else record.moves_s
        draft.controllers[key] = replace(record, moves_s=moves_s, commands=(record.commands or frozenset()) | {command})
        text = f"Commanding {pattern_name(command)}." if command else "Handing control back."
        draft.note("writing", key, text)


def _record_commanded(draft: Draft, commands: Mapping[str, int], failures: Mapping[str, str]) -> list[str]:
    """Returns the controllers that took their command."""
    taken = {key: command for key, command in commands.items() if key not in failures}
    for key, command in taken.items():
        record = draft.controllers[key]
        since_s = draft.now.steady_s if record.state == ControllerState.IN_TRANSITION else record.since_s
        draft.controllers[key] = replace(record, commands=frozenset({command}), since_s=since_s)
        draft.note("verified", key, f"Its command reads back as {pattern_name(command)}.")
    return list(taken)


def _end_write(draft: Draft, name: str, write: Write, failures: Mapping[str, str]) -> None:
    """A failure to stage ahead is held against nobody: it is tried again, at the latest when the period starts."""
    for key, text in failures.items():
        draft.note("failed", key, f"It {text}.")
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


def _pause(draft: Draft, name: str) -> None:
    until_s = draft.now.steady_s + _PAUSE_S if draft.state.run == "continuous" else math.inf
    draft.groups[name] = replace(draft.groups[name], activity=FAILED, pause_until_s=until_s)


def tend_controllers(draft: Draft, snapshot: Snapshot, poll_s: float, may_renew: bool) -> None:
    """Renew a group's leases together once any is due, so that they also end together.

    A transaction has no time-out, so one that we left open is closed, or it would block the agency's edits for ever.
    """
    for each in (each for each in snapshot.controllers if each.record.transaction):
        if each.reading.fresh and each.writable and not each.reading.has_job and each.id not in draft.busy_signals:
            draft.note("writing", each.id, "Closing the database transaction that was left open.")
            draft.jobs.append(CloseTransaction(each.id))
    leased = [each for each in snapshot.commanded if may_renew and _may_renew(draft.site, each)]
    if any(_renewal_is_due(each.reading, poll_s) for each in leased):
        commands = {each.id: each.commanded for each in leased}
        draft.note("writing", snapshot.name, "Renewing the lease.", commands)
        draft.jobs += [Renew(key, command) for key, command in commands.items()]


def _may_renew(site: Site, controller: Controller) -> bool:
    reading = controller.reading
    if controller.due_back or reading.has_job or (reading.database and reading.database.control_faults):
        return False
    return controller.writable and controller.commanded in (FREE, *site.signals[controller.id].spares)


def _renewal_is_due(reading: Reading, poll_s: float) -> bool:
    every_s = reading.database.tables.backup_s / RENEWALS_A_LEASE if reading.database else poll_s
    return reading.lease_age_s >= every_s - poll_s / 2
