"""Taking in a controller's reading: whose command it is under, who has edited what, and what its lamps showed."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from greenband.control.lamps.clocks import clock_error_s
from greenband.control.lamps.judging import OFF_TIME_S
from greenband.control.lamps.watch import OffsetError, diagnose, late_or_early
from greenband.control.policy.controllers import (
    Controller,
    ControllerRecord,
    ControllerState,
    LockOut,
    Reading,
    SpareEdited,
)
from greenband.control.policy.events import Draft
from greenband.control.policy.state import Target
from greenband.control.policy.tables import Database, other_edits, pattern_edits
from greenband.site.controllers import SiteSignal
from greenband.site.model import Site
from greenband.site.own_timing import reference_of
from greenband_drivers.records import LOCAL_TIME_BASE, STANDBY, Selection, Status

_LOSSES, _LOSSES_WITHIN_S = 3, 1800
_QUIET_S = 30


def follow_readings(draft: Draft, readings: Mapping[str, Reading]) -> None:
    """Nothing is concluded about a controller from a reading that a write of ours may be overtaking."""
    busy = draft.busy_signals
    for name, settings in draft.state.settings.items():
        active = draft.groups[name].history.active
        for key in (key for key in settings.signals if key not in busy):
            target = active.targets.get(key) if active else None
            draft.controllers[key] = _follow(draft, settings.signals[key], readings[key], target)


def note_states(draft: Draft, controllers: Iterable[Controller]) -> None:
    """Time each controller's trouble or transition, and put the start and end of a trouble in the journal."""
    busy, now_s = draft.busy_signals, draft.now.steady_s
    for controller in (each for each in controllers if each.id not in busy):
        record, state = draft.controllers[controller.id], controller.state
        trouble = record.trouble if state.is_routine else controller.fault.text if controller.fault else None
        if trouble != record.trouble:
            draft.note("event", controller.id, f"It {trouble}." if trouble else "It is available again.")
        continues = state == record.state or (state.is_trouble and record.state.is_trouble)
        since_s = min(record.since_s, now_s) if continues else now_s
        if (state, trouble, since_s) != (record.state, record.trouble, record.since_s):
            draft.controllers[controller.id] = replace(record, state=state, trouble=trouble, since_s=since_s)


def _follow(draft: Draft, signal: SiteSignal, reading: Reading, target: Target | None) -> ControllerRecord:
    """The controller's record after this reading. `target` is its part in the active plan."""
    status, database, now_s = reading.status, reading.database, draft.now.steady_s
    old = record = draft.controllers[signal.id]
    if isinstance(record.lock_out, LockOut) and (record.lock_out.until_s or math.inf) <= now_s:
        record = replace(record, lock_out=None)
    if not (status and reading.fresh) or reading.error:
        return record
    record = _follow_command(record, signal, status, reading, now_s)
    if record.transaction and not status.in_transaction:
        record = replace(record, transaction=False)
    if not database or reading.stale:
        return record
    if database.tables is not record.tables or record.unsettled:
        if record.tables:
            record = _follow_edits(draft, record, database, target)
        elif record.unsettled or any(old.commands or ()) or any(record.commands or ()):
            record = replace(record, written=_spares_with_copies(database))
        has_transactions = status.in_transaction is not None
        record = replace(record, tables=database.tables, unsettled=frozenset(), has_transactions=has_transactions)
    return _compare_spare(_follow_lamps(record, reading, draft.site), reading, target, now_s)


def _follow_command(
    record: ControllerRecord, signal: SiteSignal, status: Status, reading: Reading, now_s: float
) -> ControllerRecord:
    """Another system's command leaves ours remembered, so that we can say what it replaced."""
    called, commands = status.commanded, record.commands
    leased = reading.database is not None and reading.lease_age_s < reading.database.tables.backup_s
    if commands is None:  # with no journal to go by, a command to one of the spares is taken for ours
        commands = frozenset({called} if called in signal.spares else ())
    elif called == STANDBY and STANDBY not in commands and leased:
        record = _count_lost_command(record, now_s)
    if called == STANDBY or called in commands:
        commands = frozenset({called})
    return record if commands == record.commands else replace(record, commands=commands)


def _count_lost_command(record: ControllerRecord, now_s: float) -> ControllerRecord:
    """A reboot loses our command too, so it is given again, but not for ever."""
    losses_s = (*(at_s for at_s in record.losses_s if now_s - at_s < _LOSSES_WITHIN_S), now_s)
    if len(losses_s) < _LOSSES:
        return replace(record, losses_s=losses_s)
    offence = "keeps losing its command, to restarts or to another system"
    return record.locked_out(ControllerState.CONTESTED, offence, now_s)


def _follow_edits(
    draft: Draft, record: ControllerRecord, database: Database, target: Target | None
) -> ControllerRecord:
    assert record.tables
    signal, old, new, now_s = database.signal, record.tables, database.tables, draft.now.steady_s
    edits = {number: text for number, text in pattern_edits(old, new).items() if number not in record.unsettled}
    own_edits = [text for number, text in edits.items() if number not in signal.spares]
    for number, text in edits.items():
        draft.note("event", signal.id, f"Pattern {number} was edited: {text}.")
    if text := other_edits(old, new):
        draft.note("event", signal.id, f"Its settings were edited: {text}.")
        own_edits.append(text)
        record = replace(record, selections={})
    if own_edits:
        quiet_s = _quiet_s(record, draft.site.control.settle_s, now_s)
        record = replace(record, edit=", ".join(own_edits), edited_s=now_s, quiet_s=quiet_s)
    ours = [number for number in edits if number in record.written]
    record = replace(record, written=record.written - set(ours))
    if overwritten := [number for number in ours if number in signal.spares and new.patterns[number].cycle_s]:
        what = "; ".join(f"pattern {number}: {edits[number]}" for number in overwritten)
        stamp = target.stamp if target and not record.lock_out else None
        if isinstance(record.lock_out, SpareEdited):
            stamp = record.lock_out.stamp
        record = replace(record, lock_out=SpareEdited(what, stamp), since_s=now_s)
    return record


def _quiet_s(record: ControllerRecord, settle_s: float, now_s: float) -> float:
    """If more edits come after we have followed one, someone is still at work, and gets all of settle_s."""
    followed = any(at_s > record.edited_s for at_s in record.moves_s) or record.quiet_s > _QUIET_S
    return settle_s if followed and now_s - record.edited_s < settle_s else min(_QUIET_S, settle_s)


def _spares_with_copies(database: Database) -> frozenset[int]:
    """Where Greenband has been at work without a record of its spares, those that copy a pattern are its own."""
    spares = database.signal.spares & database.tables.patterns.keys()
    originals = database.tables.patterns.keys() - spares
    return frozenset(spare for spare in spares if any(database.same_timing(spare, each) for each in originals))


def _follow_lamps(record: ControllerRecord, reading: Reading, site: Site) -> ControllerRecord:
    assert reading.status and reading.database
    old, observed, database = record.offset_error, reading.observed, reading.database
    clock_s, zero_s = clock_error_s(reading.status, site.zone) or 0, reading.zero.error_s if reading.zero else 0
    if old and _is_mended(old, reference_of(database.signal, database.tables, old.pattern), clock_s, zero_s):
        record, old = replace(record, offset_error=None), None
    if not (observed and (timing := database.timing_or_none(observed.pattern))):
        return record
    if observed.verdict.misplaced:
        new = diagnose(observed, timing, clock_s, zero_s)
        same = old and (old.pattern, old.cause) == (new.pattern, new.cause) and abs(old.error_s - new.error_s) <= 2
        return record if same else replace(record, offset_error=new)
    if database.tables.patterns[observed.pattern].sequence == 0 and record.order != observed.seen.rings:
        record = replace(record, order=observed.seen.rings)
    if old and old.pattern in database.signal.spares and observed.pattern not in database.signal.spares:
        text = (
            f"ran spare pattern {old.pattern} {late_or_early(old.error_s)}, though its own pattern runs on time. "
            "Match the spare's offset reference and other settings at the controller, and give `greenband resume`"
        )
        record = replace(record, lock_out=LockOut(ControllerState.UNFIT, text))
    return replace(record, offset_error=None) if old else record


def _is_mended(error: OffsetError, reference: str, clock_s: float, zero_s: float) -> bool:
    """A cause that can be read is over as soon as it reads right."""
    reads_right = {"clock": abs(clock_s) <= OFF_TIME_S, "sync": not zero_s}
    return error.reference != reference or reads_right.get(error.cause, False)


def _compare_spare(record: ControllerRecord, reading: Reading, target: Target | None, now_s: float) -> ControllerRecord:
    """Learn what each of its own patterns selects, and lock it out if our copy runs in any other way."""
    assert reading.status
    status, selection = reading.status, reading.selection
    if status.commanded == STANDBY and selection and record.selections.get(status.running) != selection:
        record = replace(record, selections={**record.selections, status.running: selection})
    runs_our_copy = status.running == status.commanded and status.commanded in (record.commands or ())
    if not (runs_our_copy and target) or record.lock_out:
        return record
    if reading.zero and reading.zero.error_s and status.sync_command != LOCAL_TIME_BASE:
        offence = f"counts a commanded cycle from a moment {late_or_early(reading.zero.error_s)}"
        offence += ", as when another system sets its sync reference (systemSyncControl)"
        return record.locked_out(ControllerState.CONTESTED, offence, now_s)
    own = record.selections.get(target.base)
    if selection and own and (how := ", ".join(selection_changes(own, selection))):
        text = f"runs spare pattern {status.running} with other settings than pattern {target.base} ({how}). "
        text += "Match them at the controller, and then give `greenband resume`"
        return replace(record, lock_out=LockOut(ControllerState.UNFIT, text))
    return record


def selection_changes(own: Selection, now: Selection) -> Iterator[str]:
    if None not in (own.timing_plan, now.timing_plan) and own.timing_plan != now.timing_plan:
        yield f"timing plan {now.timing_plan} in place of {own.timing_plan}"
    for phase in own.clearances_s.keys() & now.clearances_s.keys():
        clearances = zip(("yellow", "all-red"), own.clearances_s[phase], now.clearances_s[phase], strict=True)
        for name, old_s, new_s in clearances:
            if old_s != new_s:
                yield f"{name} of phase {phase} {new_s:g} s in place of {old_s:g} s"
