"""The one function that decides. From the state, an event and the time, it gives the next state, notes and jobs."""

import math
from dataclasses import replace

from greenband.control.policy.approvals import review_approval, with_pending
from greenband.control.policy.controllers import LONGEST_LOCK_OUT_S, ControllerRecord, ControllerState, LockOut, Now
from greenband.control.policy.events import Done, Draft, Event, Polled, Scheduled, Solve
from greenband.control.policy.proposal import describe_gain
from greenband.control.policy.requests import answer_requests, asks_for_plan, take_requests, update_settings
from greenband.control.policy.rules import decide, stage_ahead
from greenband.control.policy.snapshot import Snapshot, take_snapshot
from greenband.control.policy.state import STARTING, Adopt, GroupState, PlanHistory, Released, Rest, Saved, State, Write
from greenband.control.policy.watching import follow_readings, note_states
from greenband.control.policy.writes import FAILED, begin_write, conclude_write, tend_controllers
from greenband.timing.plan import Plan

_MOST_ADOPTIONS = 8  # after one poll. Each answers another rule, so there are never so many
CHANGING_PATTERN = Rest(GroupState.WAITING, "Waiting for every controller to change its pattern.")
UNDECIDED = Rest(
    GroupState.WAITING, "Greenband cannot decide what to run. This is a fault in Greenband: please report it."
)
_LEFT_OUT = Rest(GroupState.WAITING, "The group gets no new plan until the daemon is started.")


def step(state: State, event: Event, now: Now) -> tuple[Draft, dict[str, Snapshot]]:
    """The finished draft; and after a poll, a snapshot of each group in force."""
    draft = Draft(state, now)
    match event:
        case Polled():
            return draft, _go_over_groups(draft, event)
        case Done():
            conclude_write(draft, event)
        case Scheduled():
            _take_schedule(draft, event)
        case Saved():
            _recall(draft, event)
    return draft, {}


def next_poll_s(state: State, polled_s: float, now: Now) -> float:
    """When a pause, an edit's settling or a release ends, which calls for a poll before the usual one."""
    ends_s = [group.pause_until_s for group in state.groups.values()]
    ends_s += [record.edited_s + record.quiet_s for record in state.controllers.values()]
    releases = (hold for hold in state.intent.holds if isinstance(hold, Released))
    ends_s += [hold.until_s - now.utc_s + now.steady_s for hold in releases if hold.until_s]
    return min((end_s for end_s in ends_s if end_s > polled_s), default=math.inf)


def _recall(draft: Draft, saved: Saved) -> None:
    """Any request that was taken before this is still queued, and is taken again on top of what was saved."""
    for name, group in saved.groups.items():
        draft.groups[name] = replace(draft.groups.get(name, group), history=group.history)
    now_s = draft.now.steady_s
    for key, record in saved.controllers.items():
        # The steady clock starts from the box's clock, which may have been set back since these times were saved.
        lock_out = record.lock_out
        if isinstance(lock_out, LockOut) and lock_out.until_s:
            lock_out = replace(lock_out, until_s=min(lock_out.until_s, now_s + LONGEST_LOCK_OUT_S))
        moves_s = tuple(min(at_s, now_s) for at_s in record.moves_s)
        draft.controllers[key] = replace(record, lock_out=lock_out, moves_s=moves_s)
    draft.state = replace(
        draft.state,
        intent=saved.intent,
        pending=saved.pending,
        settled=saved.settled,
        reviews=saved.reviews,
        grouping=saved.grouping if draft.state.grouping is None else draft.state.grouping,
        journal_lost_s=saved.journal_lost_s,
    )
    if draft.state.settings:
        update_settings(draft)


def _take_schedule(draft: Draft, event: Scheduled) -> None:
    before, after = draft.state.in_force.overrides, event.in_force.overrides
    for verb, entries, others in (("ended", before, after), ("began", after, before)):
        for entry in (each for each in entries if each not in others):
            draft.note("event", entry.signal or "", f"An override {verb}: {entry.describe()}. {entry.reason}".strip())
    draft.state = replace(draft.state, site=event.site, in_force=event.in_force, next_in_force=event.next_in_force)
    _follow_signals(draft)
    update_settings(draft)


def _follow_signals(draft: Draft) -> None:
    """What was learnt at one address says nothing of another. Timing that we wrote over is never forgotten."""
    for key, signal in draft.site.signals.items():
        record = draft.controllers.get(key, ControllerRecord())
        if record.place not in (None, signal.place):
            record = ControllerRecord(saved_spares=record.saved_spares, moves_s=record.moves_s)
        draft.controllers[key] = replace(record, place=signal.place)
    for key in draft.controllers.keys() - draft.site.signals.keys():
        record = draft.controllers.pop(key)
        if any(record.commands or ()):
            draft.note("event", key, "It has left the site, and keeps our plan until its lease ends.")
        if record.saved_spares:
            draft.controllers[key] = ControllerRecord(saved_spares=record.saved_spares)


def _go_over_groups(draft: Draft, polled: Polled) -> dict[str, Snapshot]:
    """Take in the readings and the requests, act on what the rules decide for each group, and answer the requests."""
    if draft.state.intent.released(draft.site, draft.now.utc_s) != draft.state.released:
        draft.note("event", "", "A release has reached its end.")
        update_settings(draft)
    follow_readings(draft, polled.readings)
    take_requests(draft, polled)
    state = draft.state
    for name, group in list(draft.groups.items()):
        if name not in state.settings and not group.busy:
            draft.groups[name] = replace(group, history=PlanHistory())
            if name not in state.next_settings:
                del draft.groups[name]
    snapshots = {}
    for name in {**state.settings, **state.next_settings}:
        if snapshot := _decide_group(draft, polled, name):
            snapshots[name] = snapshot
    answer_requests(draft, polled.requests, list(snapshots.values()))
    return snapshots


def _decide_group(draft: Draft, polled: Polled, name: str) -> Snapshot | None:
    """A run that is for another group, or only for a request, does nothing here but hand controllers back."""
    snapshot: Snapshot | None = None
    decision: Rest | Write | None = STARTING
    may_plan = draft.state.run != "requests only" and draft.state.only_group in (None, name)
    if settings := draft.state.settings.get(name):
        snapshot = review_approval(draft, take_snapshot(draft, polled, settings))
        may_command = may_plan or asks_for_plan(snapshot)
        note_states(draft, snapshot.controllers)
        if draft.site.writes:
            tend_controllers(draft, snapshot, polled.poll_s, may_renew=may_command and not snapshot.handed_back)
        snapshot, decision = _ask_rules(draft, polled, snapshot)
        searching = isinstance(decision, Rest) and decision.state == GroupState.SOLVING
        commanding = isinstance(decision, Write) and decision.purpose == "plan"
        if (searching and not may_plan) or (commanding and not may_command):
            decision = _LEFT_OUT
        if may_plan:
            _ask_solver(draft, snapshot, refresh=isinstance(decision, Rest))
    if decision is None or draft.groups[name].busy:
        return snapshot
    subject = snapshot
    if may_plan and (next_settings := draft.state.next_settings.get(name)):
        coming = review_approval(draft, take_snapshot(draft, polled, next_settings))
        _ask_solver(draft, coming, refresh=False)
        idle = isinstance(decision, Rest) and draft.groups[name].stage_ahead_after_s <= draft.now.steady_s
        if idle and (staging := stage_ahead(coming)):
            subject, decision = coming, staging
    _act(draft, polled, name, subject, decision)
    return snapshot


def _ask_rules(draft: Draft, polled: Polled, snapshot: Snapshot) -> tuple[Snapshot, Rest | Write | None]:
    """Ask until the answer is to rest or to write. There is no answer while the group is writing."""
    name = snapshot.name
    if draft.groups[name].busy:
        return snapshot, None
    _wait_for_pattern_change(draft, snapshot)
    if polled.polled_s < draft.groups[name].pause_until_s:
        return snapshot, FAILED if draft.groups[name].failure else CHANGING_PATTERN
    for _ in range(_MOST_ADOPTIONS):
        if not isinstance(decision := decide(snapshot), Adopt):
            return snapshot, decision
        _adopt(draft, snapshot, decision)
        snapshot = take_snapshot(draft, polled, snapshot.settings)
    return snapshot, UNDECIDED


def _wait_for_pattern_change(draft: Draft, snapshot: Snapshot) -> None:
    """Outside a period the controllers switch by their own clocks, so wait until all must have done so."""
    group, period = draft.groups[snapshot.name], snapshot.settings.period
    calls = {each.id: period.id if period else each.base for each in snapshot.controllers if each.base}
    switched = any(group.calls.get(key, base) != base for key, base in calls.items())
    if switched and draft.state.run == "continuous" and not (period or snapshot.handed_back):
        group = replace(group, pause_until_s=draft.now.steady_s + 2 * draft.site.control.max_clock_error_s)
    draft.groups[snapshot.name] = replace(group, calls=calls)


def _adopt(draft: Draft, snapshot: Snapshot, decision: Adopt) -> None:
    active = decision.history.active
    _note_decision(draft, snapshot, decision.reason, active.plan if active else None)
    draft.groups[snapshot.name] = replace(draft.groups[snapshot.name], history=decision.history, good_for=None)
    for controller in snapshot.controllers:
        key, record = controller.id, draft.controllers[controller.id]
        if key in decision.locked_out:
            offence = "did not run the plan that it was given"
            draft.controllers[key] = record.locked_out(ControllerState.UNFIT, offence, draft.now.steady_s)
        elif active and active.proven and controller.state == ControllerState.IN_STEP:
            draft.controllers[key] = replace(record, lock_outs=0)


def _ask_solver(draft: Draft, snapshot: Snapshot, refresh: bool) -> None:
    if snapshot.wants_search and snapshot.problem:
        draft.searches.append(Solve(snapshot.name, snapshot.inputs, snapshot.problem, refresh))


def _act(draft: Draft, polled: Polled, name: str, snapshot: Snapshot | None, decision: Rest | Write) -> None:
    group = draft.groups[name]
    if isinstance(decision, Write) and (polled.winding_down or decision.signals & draft.busy_signals):
        decision = Rest(GroupState.WAITING, "Waiting for other work to end.")
    plan = decision.advice if isinstance(decision, Rest) else decision.new.plan if decision.new else None
    new_advice = isinstance(decision, Rest) and group.rest and plan != group.rest.advice
    if snapshot and (decision.reason != group.activity.reason or new_advice):
        just_weighed = isinstance(decision, Rest) or draft.site.mode == "control"  # an approved plan's figures are old
        figures = f" It {describe_gain(plan)} on the timing that it would replace." if plan and just_weighed else ""
        _note_decision(draft, snapshot, decision.reason + figures, plan)
    if isinstance(decision, Write):
        assert snapshot
        begin_write(draft, snapshot, decision)
        return
    failure = group.failure if polled.polled_s < group.pause_until_s else None
    good_for = decision.good_for or group.good_for
    draft.groups[name] = replace(group, activity=decision, failure=failure, good_for=good_for)
    if decision.pending and decision.pending not in draft.state.pending:
        draft.state = replace(draft.state, pending=with_pending(draft.state.pending, decision.pending))
    running = snapshot.proposed if snapshot and decision.good_for and snapshot.keeps_last_timing else None
    if snapshot and running and not (snapshot.settled and snapshot.settled.id == running.id):
        draft.state = replace(draft.state, settled=with_pending(draft.state.settled, running))


def _note_decision(draft: Draft, snapshot: Snapshot, text: str, plan: Plan | None) -> None:
    """The note has enough to solve the decision's problem again."""
    detail = snapshot.problem and {
        "problem": snapshot.problem.model_dump(mode="json", exclude_defaults=True),
        "plan": plan and plan.model_dump(mode="json"),
    }
    draft.note("decided", snapshot.name, text, detail)
