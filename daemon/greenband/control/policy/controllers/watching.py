"""Taking in a reading: whose command it is under, who has edited what, and how long it has been in trouble."""

import math
from dataclasses import replace

from greenband.control.policy.controllers import sightings
from greenband.control.policy.controllers.members import Member, Reading
from greenband.control.policy.controllers.memory import Aside, ControllerMemory
from greenband.control.policy.draft import Draft
from greenband.control.policy.groups.deployment import Target
from greenband.control.policy.states import STANDINGS, ControllerState
from greenband.control.policy.tables.database import Database
from greenband.control.policy.tables.edits import other_edits, pattern_edits
from greenband.site.controllers import SiteSignal
from greenband_drivers.records import STANDBY, Status, Tables

_LOSSES, _LOSSES_WITHIN_S = 3, 1800
_QUIET_S = 30


def take_in(draft: Draft, signal: SiteSignal, reading: Reading, target: Target | None) -> None:
    """`target` is the controller's part in the plan in force."""
    key, status, database = signal.id, reading.status, reading.database
    aside = draft.controllers[key].aside
    if aside and aside.until_s is not None and aside.until_s <= draft.now_s:
        draft.controller(key, aside=None)
    if reading.error or not (status and reading.fresh):
        return
    known = draft.controllers[key]
    _follow_command(draft, signal, status, reading.leased)
    if known.transaction and not status.in_transaction:
        draft.controller(key, transaction=False)
    if database and not reading.stale and (database.tables is not known.tables or known.unsettled):
        if known.tables:
            _follow_edits(draft, signal, known.tables, database.tables, target)
        elif any(known.commands or ()) or any(draft.controllers[key].commands or ()):
            draft.controller(key, written=_copies(database))
        has_transactions = status.in_transaction is not None
        draft.controller(key, tables=database.tables, unsettled=frozenset(), has_transactions=has_transactions)
    if database and not reading.stale:
        sightings.take_in(draft, reading, target)


def note_state(draft: Draft, member: Member) -> None:
    """Time its trouble or its transition, and put a change of trouble on record."""
    known, state = member.memory, member.state
    standing, trouble = STANDINGS[state], member.obstacle.text if member.obstacle else None
    if standing.routine:
        trouble = known.trouble
    if (state, trouble) == (known.state, known.trouble) and known.since_s < math.inf:
        return
    if trouble != known.trouble:
        draft.note("event", member.id, f"It {trouble}." if trouble else "It is available again.")
    continues = state == known.state or (standing.trouble and STANDINGS[known.state].trouble)
    since_s = min(known.since_s, draft.now_s) if continues else draft.now_s
    draft.controller(member.id, state=state, trouble=trouble, since_s=since_s)


def _follow_command(draft: Draft, signal: SiteSignal, status: Status, leased: bool) -> None:
    """Another system's command leaves ours remembered, so that we can say what it replaced."""
    known, called = draft.controllers[signal.id], status.commanded
    commands = known.commands
    if commands is None:  # with no journal to go by, a command to one of the spares is taken for ours
        commands = frozenset({called} if called in signal.spares else ())
    elif called == STANDBY and STANDBY not in commands and leased:
        draft.controllers[signal.id] = _after_loss(known, draft.now_s)
    if called == STANDBY or called in commands:
        commands = frozenset({called})
    if commands != known.commands:
        draft.controller(signal.id, commands=commands)


def _after_loss(known: ControllerMemory, now_s: float) -> ControllerMemory:
    """A reboot loses our command too, so it is given again, but not for ever."""
    losses_s = (*(at_s for at_s in known.losses_s if now_s - at_s < _LOSSES_WITHIN_S), now_s)
    if len(losses_s) < _LOSSES:
        return replace(known, losses_s=losses_s)
    offence = "keeps losing its command, to restarts or to another system"
    return known.set_aside(ControllerState.CONTESTED, offence, now_s)


def _follow_edits(draft: Draft, signal: SiteSignal, old: Tables, new: Tables, target: Target | None) -> None:
    key, known = signal.id, draft.controllers[signal.id]
    edits = {number: text for number, text in pattern_edits(old, new).items() if number not in known.unsettled}
    own_edits = [text for number, text in edits.items() if number not in signal.spares]
    for number, text in edits.items():
        draft.note("event", key, f"Pattern {number} was edited: {text}.")
    if text := other_edits(old, new):
        draft.note("event", key, f"Its settings were edited: {text}.")
        own_edits.append(text)
        draft.controller(key, selections={})
    if own_edits:
        draft.controller(key, edit=", ".join(own_edits), edited_s=draft.now_s, quiet_s=_quiet_s(draft, known))
    ours = [number for number in edits if number in known.written]
    if ours:
        draft.controller(key, written=known.written - set(ours))
    if overwritten := [number for number in ours if number in signal.spares and new.patterns[number].cycle_s]:
        what = "; ".join(f"pattern {number}: {edits[number]}" for number in overwritten)
        text = f"was edited by someone else ({what}), so Greenband stands back until `greenband resume`"
        stamp = known.aside.stamp if known.aside else target.stamp if target else None
        draft.controller(key, aside=Aside(ControllerState.CONTESTED, text, stamp=stamp), since_s=draft.now_s)


def _quiet_s(draft: Draft, known: ControllerMemory) -> float:
    """If more edits come after we have followed one, someone is still at work, and gets all of settle_s."""
    settle_s = draft.site.control.settle_s
    followed = any(at_s > known.edited_s for at_s in known.moves_s) or known.quiet_s > _QUIET_S
    return settle_s if followed and draft.now_s - known.edited_s < settle_s else min(_QUIET_S, settle_s)


def _copies(database: Database) -> frozenset[int]:
    """Where Greenband has been at work without a record of its spares, those that copy a pattern are its own."""
    spares = database.signal.spares & database.tables.patterns.keys()
    originals = database.tables.patterns.keys() - spares
    return frozenset(spare for spare in spares if any(database.same_timing(spare, each) for each in originals))
