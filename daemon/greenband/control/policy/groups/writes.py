"""Setting a write going, and what follows from its outcome."""

import math
from collections.abc import Mapping
from dataclasses import replace

from greenband.control.policy.controllers.members import Member
from greenband.control.policy.controllers.staging import Staging, overwritten
from greenband.control.policy.draft import Draft
from greenband.control.policy.events import Done
from greenband.control.policy.groups.decisions import Write
from greenband.control.policy.groups.situation import Situation
from greenband.control.policy.orders import Check, Command, Stage
from greenband.control.policy.states import WRITING, ControllerState, GroupState
from greenband.control.policy.tables.edits import pattern_values
from greenband.control.policy.tables.patterns import pattern_name
from greenband_drivers.records import STANDBY

_PAUSE_S = 10  # after a failed write
_STAGE_AHEAD_AGAIN_S = 120
_FAILURES = 3  # in a row set a controller aside, so that its group can go on without it


def busy_signals(draft: Draft) -> set[str]:
    decisions = (group.decision for group in draft.groups.values() if group.state in WRITING)
    return {key for decision in decisions if isinstance(decision, Write) for key in decision.signals}


def begin(draft: Draft, situation: Situation, write: Write) -> None:
    """Write only to controllers that were checked just before the rules decided this. Otherwise check them."""
    name = situation.brief.group
    group = draft.groups[name]
    last = group.decision
    checked = group.state == GroupState.CHECKED and isinstance(last, Write) and write.signals <= last.signals
    draft.group(name, decision=write)
    if not checked:
        draft.group(name, state=GroupState.CHECKING)
        draft.orders.append(Check(name, write.signals, frozenset(write.stagings)))
    elif write.refusals:
        _end(draft, name, write, write.refusals)
    elif write.stagings:
        draft.group(name, state=GroupState.STAGING)
        if write.ahead:
            draft.group(name, ahead_after_s=draft.now_s + _STAGE_AHEAD_AGAIN_S)
        for member in situation.members:
            if staging := write.stagings.get(member.id):
                _announce_staging(draft, member, staging)
        draft.orders.append(Stage(name, write.stagings))
    else:
        if write.new:
            draft.group(name, record=group.record.followed_by(write.new), weighed=None)
        for key, command in write.commands.items():
            if command != STANDBY:
                draft.controller(key, moves_s=(*draft.controllers[key].recent_moves_s(draft.now_s), draft.now_s))
        _command(draft, name, GroupState.COMMANDING, write.commands)


def conclude(draft: Draft, done: Done) -> None:
    name, failures = done.group, done.failures
    group = draft.groups[name]
    write = group.decision
    assert isinstance(write, Write)
    match group.state:
        case GroupState.CHECKING:
            draft.group(name, state=GroupState.CHECKED)
        case GroupState.STAGING:
            _staged(draft, write, done)
            to_try_again = {key for key in done.refused_plainly if draft.controllers[key].has_transactions}
            for key in failures:
                draft.controller(key, needs_transaction=key in to_try_again)
            _end(draft, name, write, {key: text for key, text in failures.items() if key not in to_try_again})
        case GroupState.COMMANDING:
            for key in _taken(draft, write.commands, failures):
                draft.controller(key, failures=0)
            draft.group(name, failure=None)
            _end(draft, name, write, failures)
        case GroupState.GOING_BACK:
            _taken(draft, _undoing(write), failures)
            _pause(draft, name)


def _staged(draft: Draft, write: Write, done: Done) -> None:
    for key, staging in write.stagings.items():
        known = draft.controllers[key]
        draft.controller(key, transaction=key in done.left_open)
        if key not in done.failures:
            draft.note("verified", key, f"Pattern {staging.spare} reads back as staged.")
            draft.controller(key, written=known.written - {staging.spare} if known.restoring else known.written)


def _announce_staging(draft: Draft, member: Member, staging: Staging) -> None:
    key, known, status, database = member.id, member.memory, member.reading.status, member.reading.database
    assert status and database
    changed = () if known.restoring else overwritten(database, staging, draft.utc_s)
    lost = [each for each in changed if each.spare not in known.written]
    for each in lost:
        values = ", ".join(f"{name} {value}" for name, value in pattern_values(each.pattern, each.row).items())
        draft.note("event", key, f"Pattern {each.spare} is being written over, and a copy is kept. It held: {values}.")
    idle = database.signal.spares - {status.running, status.commanded}
    draft.controller(
        key,
        kept=(*known.kept, *lost),
        written=known.written | {staging.spare, *(e.spare for e in lost)},
        unsettled=frozenset(idle),
        transaction=staging.in_transaction or staging.row is not None,
    )
    changes = {str(point): list(v) if isinstance(v, bytes) else v for point, v in staging.changes.items()}
    draft.note("writing", key, f"Staging pattern {staging.spare} with offset {staging.pattern.offset_s} s.", changes)


def _command(draft: Draft, name: str, state: GroupState, commands: Mapping[str, int]) -> None:
    draft.group(name, state=state)
    for key, command in commands.items():
        draft.controller(key, commands=(draft.controllers[key].commands or frozenset()) | {command})
        draft.note("writing", key, f"Commanding {pattern_name(command)}." if command else "Handing control back.")
    draft.orders.append(Command(name, commands))


def _taken(draft: Draft, commands: Mapping[str, int], failures: Mapping[str, str]) -> list[str]:
    taken = {key: command for key, command in commands.items() if key not in failures}
    for key, command in taken.items():
        draft.controller(key, commands=frozenset({command}))
        if draft.controllers[key].state == ControllerState.IN_TRANSITION:
            draft.controller(key, since_s=draft.now_s)
        draft.note("verified", key, f"Its command reads back as {pattern_name(command)}.")
    return list(taken)


def _end(draft: Draft, name: str, write: Write, failures: Mapping[str, str]) -> None:
    """A new plan is all or nothing; but a controller that was only to be handed back does not take it from the rest."""
    group = draft.groups[name]
    for key, text in failures.items():
        draft.note("failed", key, f"It {text}.")
    if write.ahead or not failures:  # staging ahead is tried again, and at the latest when the period starts
        draft.group(name, state=GroupState.WAITING)
        return
    for key, text in failures.items():
        known = replace(draft.controllers[key], failures=draft.controllers[key].failures + 1)
        state = ControllerState.LEFT_ALONE if write.commands.get(key) == STANDBY else ControllerState.UNFIT
        draft.controllers[key] = known.set_aside(state, text, draft.now_s) if known.failures >= _FAILURES else known
    first, text = next(iter(failures.items()))
    draft.group(name, failure=f'Signal "{first}" {text}.')
    if write.new and group.state == GroupState.COMMANDING and any(write.commands[key] for key in failures):
        draft.note("decided", name, "Going back, because not every controller took the plan.")
        draft.group(name, record=write.before.model_copy(update={"roll_back": group.record.roll_back}))
        _command(draft, name, GroupState.GOING_BACK, _undoing(write))
    else:
        _pause(draft, name)


def _undoing(write: Write) -> dict[str, int]:
    return {key: write.former[key] for key in write.commands}


def _pause(draft: Draft, name: str) -> None:
    until_s = math.inf if draft.memory.once else draft.now_s + _PAUSE_S
    draft.group(name, state=GroupState.WAITING, pause_until_s=until_s)
