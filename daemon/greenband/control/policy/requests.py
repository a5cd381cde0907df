"""Taking each operator's request into the intent, and answering it once the street shows how it went."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Literal

from greenband.control.policy.approvals import judge_plan, last_lapse
from greenband.control.policy.controllers import ControllerRecord, ControllerState, SpareEdited, name_signals
from greenband.control.policy.events import Action, Approve, Draft, Polled, Release, Request, Restore, Resume, RollBack
from greenband.control.policy.rules import describe_rollback
from greenband.control.policy.snapshot import Snapshot, take_snapshot
from greenband.control.policy.state import (
    Answer,
    Approval,
    GroupRecord,
    Hold,
    Intent,
    PendingPlan,
    Released,
    RolledBack,
    Signature,
    StandIn,
    State,
    signals_of,
)
from greenband.files.words import listed
from greenband.site.group_settings import UNGROUPED, group_settings, grouping_for, signals_by_group
from greenband.site.model import Site, require_known

_JOURNAL_DOWN = "The journal cannot be written, so nothing is commanded until it can."


class _RefusedError(Exception):
    def __init__(self, text: str, outcome: Literal["refused", "invalid"] = "refused") -> None:
        self.answer = Answer(outcome, (text,))


def take_requests(draft: Draft, polled: Polled) -> None:
    """A request stays queued until its effect is saved, so after a crash it is either taken again or known."""
    queued = {request.id for request in polled.requests}
    answers = {key: answer for key, answer in draft.state.answers.items() if key in queued}
    for request in polled.requests:
        answer = answers.setdefault(request.id, None)
        if request.id in draft.state.intent.taken or (answer and not answer.stands):
            continue
        try:
            intent, said = _take(draft, polled, request)
        except _RefusedError as refusal:
            answers[request.id] = refusal.answer
            _note_request(draft, request, f"That was refused: {refusal.answer.lines[0]}", refused=True)
            continue
        taken, holds = (intent.taken & queued) | {request.id}, tuple(intent.holds_at(draft.now.utc_s))
        intent = replace(intent, revision=intent.revision + 1, holds=holds, taken=taken)
        approved = {each.approved.id for each in intent.approvals}
        reviews = {key: review for key, review in draft.state.reviews.items() if key in approved}
        draft.state = replace(draft.state, intent=intent, reviews=reviews)
        update_settings(draft)
        _note_request(draft, request, " ".join(said))
        if said:
            answers[request.id] = _answer_with(said, [_JOURNAL_DOWN] * polled.cannot_journal)
    draft.state = replace(draft.state, answers=answers)


def answer_requests(draft: Draft, requests: Sequence[Request], snapshots: Sequence[Snapshot]) -> None:
    for request in requests:
        if draft.state.answers[request.id] is None and (answer := _answer(draft, request, snapshots)):
            draft.state = replace(draft.state, answers={**draft.state.answers, request.id: answer})


def asks_for_plan(snapshot: Snapshot) -> bool:
    """Whether an approval or a rollback that has yet to be answered is for this group."""
    state, rollback = snapshot.state, snapshot.rollback
    in_hand = {key for key, answer in state.answers.items() if answer is None}
    approved = [each.approved for each in state.intent.approvals if each.by.request in in_hand]
    return snapshot.last_approved in approved or bool(rollback and rollback.by.request in in_hand)


def update_settings(draft: Draft) -> None:
    """Put the site, the period, the overrides and the releases together, as each group's settings."""
    state, site = draft.state, draft.site
    released = state.intent.released(site, draft.now.utc_s)
    grouping = grouping_for(site, state.grouping, state.in_force)
    settings, next_settings = group_settings(site, state.in_force, grouping, released), {}
    if coming := state.next_in_force:
        next_settings = group_settings(site, coming, grouping_for(site, grouping, coming), released)
    draft.state = replace(state, released=released, grouping=grouping, settings=settings, next_settings=next_settings)
    renamed = {group.signals: group.history for name, group in draft.groups.items() if name not in settings}
    for name, each in (next_settings | settings).items():
        signals = frozenset(each.signals)
        group = replace(draft.groups.get(name, GroupRecord()), signals=signals)
        if name in settings and not group.history.active:
            group = replace(group, history=renamed.get(signals, group.history))
        if each.handed_back or not released.isdisjoint(signals - state.released):
            group = replace(group, pause_until_s=-math.inf)
        draft.groups[name] = group


def _describe_action(action: Action) -> str:
    if isinstance(action, Approve):
        return f"approve plan {listed(action.plans)}"
    verb = {"rollback": "roll back", "restore": "restore the spares of"}.get(action.kind, action.kind)
    until = action.until if isinstance(action, Release) else None
    return f"{verb} {_describe_scope(action)}" + (f" until {until.isoformat(timespec='minutes')}" if until else "")


def _describe_scope(action: Action) -> str:
    group, signal = getattr(action, "group", None), getattr(action, "signal", None)
    return f'signal "{signal}"' if signal else f'group "{group}"' if group else "every group"


def _note_request(draft: Draft, request: Request, outcome: str, refused: bool = False) -> None:
    action, asked = request.action, _describe_action(request.action)
    why = f" Reason: {request.reason.rstrip('.')}." if request.reason else ""
    text = f"{request.author or 'An operator'} asked to {asked}.{why} {outcome}"
    detail = {"request": request.id, "action": action.kind, "author": request.author, "reason": request.reason}
    approved = {each.approved.group for each in draft.state.intent.approvals if each.by.request == request.id}
    named = getattr(action, "signal", None) or getattr(action, "group", None) or ""
    subject = approved.pop() if len(approved) == 1 else named
    draft.note("event", subject, text.strip(), detail | {"asked": asked, "refused": refused})


# Taking a request.


def _take(draft: Draft, polled: Polled, request: Request) -> tuple[Intent, Sequence[str]]:
    """The new intent; and the answer's lines, if the street has no part in it."""
    intent, action = draft.state.intent, request.action
    by = Signature(request.id, request.author, request.reason, draft.now.utc_s)
    snapshots = [take_snapshot(draft, polled, each) for each in draft.state.settings.values()]
    match action:
        case Approve():
            return _approve(draft, by, action, snapshots), ()
        case Release():
            return replace(intent, holds=(*intent.holds, _release(draft, by, action))), ()
        case RollBack():
            return _roll_back(draft, by, action, snapshots), ()
        case Restore():
            return replace(intent, holds=(*intent.holds, _restore(draft, by, action))), ()
        case Resume():
            return _resume(draft, action)


def _signals_named(site: Site, group: str | None, signal: str | None) -> frozenset[str] | None:
    """None for the whole site."""
    groups = signals_by_group(site)
    try:
        require_known("", signal, site.signals, "signal")
        require_known("", group, groups, "group")
    except ValueError as error:
        raise _RefusedError(str(error), "invalid") from None
    if group and signal:
        raise _RefusedError("name a group or a signal, not both", "invalid")
    return frozenset({signal}) if signal else groups[group] if group else None


def _release(draft: Draft, by: Signature, action: Release) -> Released:
    until, now = action.until, datetime.fromtimestamp(by.at_s, draft.site.zone)
    if isinstance(until, time):
        until = datetime.combine(now.date() + timedelta(days=until <= now.time()), until)
    until = until and until.replace(tzinfo=until.tzinfo or draft.site.zone)
    if until and until.timestamp() <= by.at_s:
        raise _RefusedError(f"the release would end at {until:%Y-%m-%d %H:%M}, which has passed", "invalid")
    return Released(by, _signals_named(draft.site, action.group, action.signal), until.timestamp() if until else None)


def _restore(draft: Draft, by: Signature, action: Restore) -> Released:
    if action.signal not in draft.site.signals or not draft.controllers[action.signal].saved_spares:
        raise _RefusedError(f'Greenband has written over no timing at a signal "{action.signal}"', "invalid")
    if not draft.site.writes:
        raise _RefusedError("In observe mode nothing is written. Enter the timing at the controller instead.")
    return Released(by, frozenset({action.signal}), kind="restore")


def _approve(draft: Draft, by: Signature, action: Approve, snapshots: Sequence[Snapshot]) -> Intent:
    """All of the plans are approved, or none. One for another period is judged when that period comes near."""
    state, approvals = draft.state, draft.state.intent.approvals
    if state.site.mode != "approve":
        raise _RefusedError(f'Nothing waits for approval: the site is in {state.site.mode} mode, not mode = "approve".')
    known = {each.id: each for each in (*(each.approved for each in approvals), *state.pending, *action.previewed)}
    look_again = "Look at `greenband status` or `greenband preview` again."
    for plan_id in action.plans:
        if not (shown := known.get(plan_id)):
            raise _RefusedError(f'Nothing was approved, because there is no plan "{plan_id}". {look_again}')
        for snapshot in (each for each in snapshots if each.is_period_of(shown)):
            if lapse := judge_plan(snapshot, shown).lapse:
                raise _RefusedError(f"Nothing was approved. Plan {plan_id} is out of date: {lapse}. {look_again}")
        approvals = (*(each for each in approvals if not shown.replaces(each.approved)), Approval(by, shown))
    pending = tuple(each for each in state.pending if not any(known[key].replaces(each) for key in action.plans))
    reviews = {key: review for key, review in state.reviews.items() if key not in action.plans}
    draft.state = replace(state, pending=pending, reviews=reviews)
    return replace(state.intent, approvals=approvals)


def _roll_back(draft: Draft, by: Signature, action: RollBack, snapshots: Sequence[Snapshot]) -> Intent:
    """The plan that is given up loses its approval. A second rollback goes to the controllers' own plans."""
    _signals_named(draft.site, action.group, None)
    groups = [each for each in snapshots if action.group in (None, each.name) and each.name != UNGROUPED]
    if not draft.site.writes:
        raise _RefusedError("There is nothing to roll back: the site is in observe mode.")
    if not groups:
        raise _RefusedError("There is nothing to roll back: no such group is in force in this period.")
    if all(draft.state.released.issuperset(each.settings.signals) for each in groups):
        raise _RefusedError("There is nothing to roll back: the signals have been released.")
    holds, approvals = draft.state.intent.holds, draft.state.intent.approvals
    for snapshot in groups:
        active, previous = snapshot.active, snapshot.history.previous
        running = active and not isinstance(active.origin, StandIn) and not (snapshot.rollback or snapshot.handed_back)
        earlier = previous.id if running and previous and previous.commands else None
        bases = {key: target.base for key, target in active.targets.items()} if active else {}
        holds += (RolledBack(by, frozenset(snapshot.settings.signals), bases | snapshot.bases, earlier),)
        approvals = tuple(each for each in approvals if each.approved is not snapshot.last_approved)
    return replace(draft.state.intent, holds=holds, approvals=approvals)


def _resume(draft: Draft, action: Resume) -> tuple[Intent, list[str]]:
    """End the holds, lock-outs and lapsed approvals of these signals. The limit on moves still counts what it did."""
    state, site = draft.state, draft.site
    named = _signals_named(site, action.group, action.signal)
    signals, ended, not_ended = named or frozenset(site.signals), [], []
    holds: list[Hold] = []
    for hold in state.intent.holds_at(draft.now.utc_s):
        covered = signals_of(hold, site)
        if named and named.isdisjoint(covered):
            holds.append(hold)
        elif isinstance(hold, Released):
            holds += [replace(hold, signals=covered - named)] if named and covered - named else []
            ended.append(f"The release of {describe_signals(site, covered & signals or covered)} has ended.")
        elif action.signal and len(covered) > 1:
            holds.append(hold)
            not_ended.append("A rollback is of a whole group. Give `greenband resume --group` to end this one.")
        else:
            ended.append(f"The rollback of {describe_signals(site, covered)} has ended.")
    for key in sorted(signals):
        ended += _end_lock_out(draft, key)
    forgotten = [] if action.signal else _lapsed_and_off_the_street(state, named)
    ended += [f"The lapsed approval of plan {each.approved.id} is forgotten." for each in forgotten]
    if not (ended or not_ended):
        ended.append("Nothing there is released, rolled back or locked out, so nothing changes.")
    if not site.writes:
        not_ended.append("The site is in observe mode, so nothing is commanded.")
    overrides = (entry for entry in state.in_force.overrides if entry.signal in (None, *signals))
    not_ended += [f"This does not end an override, and one is in force: {entry.describe()}." for entry in overrides]
    approvals = tuple(each for each in state.intent.approvals if each not in forgotten)
    return replace(state.intent, holds=tuple(holds), approvals=approvals), list(dict.fromkeys(ended + not_ended))


def _lapsed_and_off_the_street(state: State, signals: frozenset[str] | None) -> list[Approval]:
    """The approval of a plan that still runs is kept, so that the plan is still judged."""
    running = {group.history.active.id for group in state.groups.values() if group.history.active}
    theirs = [each for each in state.intent.approvals if signals is None or signals & each.approved.signals]
    return [each for each in theirs if last_lapse(state, each.approved) and each.approved.id not in running]


def _end_lock_out(draft: Draft, key: str) -> list[str]:
    record = draft.controllers[key]
    draft.controllers[key] = replace(record, lock_out=None, lock_outs=0, failures=0, losses_s=(), offset_error=None)
    if isinstance(record.lock_out, SpareEdited):
        return [
            f'Signal "{key}" goes back on Greenband\'s plan, which discards the edit of its spare '
            f"({record.lock_out.edits}). To keep a split, enter it in the base pattern. To keep an offset, pin it."
        ]
    return [f'Signal "{key}" will be tried again.'] if record.lock_out or record.offset_error else []


def describe_signals(site: Site, signals: frozenset[str]) -> str:
    if signals.issuperset(site.signals):
        return "every signal"
    if group := next((name for name, own in signals_by_group(site).items() if own == signals), None):
        return f'group "{group}"'
    return name_signals(sorted(signals))


# Answering it.


def _answer(draft: Draft, request: Request, snapshots: Sequence[Snapshot]) -> Answer | None:
    """None while the request is still being carried out."""
    intent = draft.state.intent
    holds = [hold for hold in intent.holds if hold.by.request == request.id]
    plans = [each.approved for each in intent.approvals if each.by.request == request.id]
    if isinstance(request.action, Resume):  # it was taken before a restart
        return Answer("done", (f"Resumed {_describe_scope(request.action)}.",))
    if plans:
        return _answer_approval(draft, plans, snapshots)
    if not holds:
        return Answer("refused", ("A later request ended this one before it was carried out.",))
    if isinstance(holds[0], Released):
        return _answer_release(draft, holds[0], snapshots)
    signals = {key for hold in holds for key in signals_of(hold, draft.site)}
    groups = [each for each in snapshots if each.rollback and not signals.isdisjoint(each.settings.signals)]
    return _answer_rollback(draft, groups)


def _answer_with(said: Sequence[str], troubles: Sequence[str]) -> Answer:
    return Answer("standing", (*said, *troubles)) if troubles else Answer("done", tuple(said))


def _still_commanded(draft: Draft, snapshot: Snapshot, signals: Collection[str]) -> list[str] | None:
    """Those that cannot be handed back now, and why. None while any may yet be."""
    failure, troubles = draft.groups[snapshot.name].failure, []
    for controller in (each for each in snapshot.controllers if each.id in signals):
        key, reading = controller.id, controller.reading
        if reading.error and not controller.silent_past_lease:
            troubles.append(f'Signal "{key}" {reading.error}.')
        elif reading.status is None or key in draft.busy_signals:
            return None
        elif controller.commanded:
            if controller.writable and draft.site.writes and not failure:
                return None
            why = "did not take the command" if draft.site.writes else "cannot be written to in observe mode"
            why = controller.fault.text if controller.fault and not controller.writable else why
            troubles.append(f'Signal "{key}" {why}.')
    return troubles


def _answer_release(draft: Draft, hold: Released, snapshots: Sequence[Snapshot]) -> Answer | None:
    site, signals, troubles = draft.site, signals_of(hold, draft.site), []
    for snapshot in snapshots:
        if (left := _still_commanded(draft, snapshot, signals)) is None:
            return None
        troubles += left
    if troubles:
        return _answer_with((), [*troubles, "These are handed back as soon as they can be, or when their leases end."])
    if hold.kind == "restore":
        return _answer_restore(draft, min(signals), snapshots)
    ending = "`greenband resume`"
    if hold.until_s:
        ending = f"{datetime.fromtimestamp(hold.until_s, draft.site.zone):%Y-%m-%d %H:%M}, or an earlier {ending}"
    said = [f"Greenband has handed back {describe_signals(site, signals)}, to run the agency's plans until {ending}."]
    if hold.until_s and (longer := signals & draft.state.intent.released(draft.site, hold.until_s)):
        said.append(f"An earlier release of {describe_signals(draft.site, longer)} lasts longer, and still stands.")
    return Answer("done", tuple(said))


def _answer_restore(draft: Draft, key: str, snapshots: Sequence[Snapshot]) -> Answer | None:
    if any(key in each.settings.signals and _is_working(draft, each) for each in snapshots):
        return None
    record = draft.controllers.get(key, ControllerRecord())
    latest = {saved.spare: saved for saved in record.saved_spares}
    troubles = [
        f'Pattern {spare} of signal "{key}" is not back yet. A running daemon puts it back as soon as the '
        "controller is available and has left that pattern, if it is still a spare that holds Greenband's timing."
        for spare, saved in latest.items()
        if not record.holds(saved)
    ]
    advice = "Give the signal other spare_patterns, reload, and then `greenband resume`. Until then it gets no plan."
    return _answer_with([advice], troubles)


def _is_working(draft: Draft, snapshot: Snapshot) -> bool:
    group = draft.groups[snapshot.name]
    paused = draft.now.steady_s < group.pause_until_s and not group.failure
    return group.rest is None or snapshot.being_read or paused


def _answer_rollback(draft: Draft, snapshots: Sequence[Snapshot]) -> Answer | None:
    said, troubles = [], []
    for snapshot in snapshots:
        group, active = draft.groups[snapshot.name], snapshot.active
        if _is_working(draft, snapshot):
            return None
        said.append(f"{snapshot.name}: {describe_rollback(snapshot)}")
        said += [f"{snapshot.name}: {group.activity.reason}"] if snapshot.handed_back else []
        troubles += [f'Group "{snapshot.name}" did not take the change. {group.failure}'] if group.failure else []
        for each in snapshot.controllers:
            unheard = each.state == ControllerState.LOST and not each.silent_past_lease
            if unheard or (each.commanded and active and active.needs_write(each)):
                troubles.append(f'Signal "{each.id}" {each.fault.text if each.fault else "has yet to go back"}.')
    return _answer_with(said, troubles)


def _answer_approval(draft: Draft, plans: Sequence[PendingPlan], snapshots: Sequence[Snapshot]) -> Answer | None:
    said, troubles = [], []
    for shown in plans:
        snapshot = next((each for each in snapshots if each.is_period_of(shown)), None)
        if snapshot is None:
            said.append(f"{shown.group}: plan {shown.id} is approved, and is commanded when its period comes.")
            troubles += [_JOURNAL_DOWN] * any(each.cannot_journal for each in snapshots)
            continue
        if _is_working(draft, snapshot):
            return None
        group, active = draft.groups[snapshot.name], snapshot.active
        if active and active.id == shown.id and not snapshot.off_plan and not group.failure:
            said.append(f"{snapshot.name}: plan {shown.id} is approved and commanded.")
            said += [f'Signal "{each.id}" {each.fault.text}.' for each in snapshot.controllers if each.fault]
        else:
            why = group.failure or group.activity.reason
            troubles.append(f"{snapshot.name}: plan {shown.id} is approved, but is not running. {why}")
    return _answer_with(said, troubles)
