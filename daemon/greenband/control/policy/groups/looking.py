"""One pass over the groups: take in the readings, ask the rules, and act on what they decide."""

from greenband.control.policy.controllers import leases, watching
from greenband.control.policy.controllers.obstacles import assess
from greenband.control.policy.draft import Draft
from greenband.control.policy.events import Look
from greenband.control.policy.groups import writes
from greenband.control.policy.groups.changes import staging_ahead
from greenband.control.policy.groups.decisions import STARTING, STRAGGLING, UNDECIDED, Adopt, Decision, Rest, Write
from greenband.control.policy.groups.deployment import Record
from greenband.control.policy.groups.offers import filed
from greenband.control.policy.groups.rules import decide
from greenband.control.policy.groups.situation import Situation
from greenband.control.policy.orders import Solve
from greenband.control.policy.states import WRITING, ControllerState, GroupState
from greenband.site.briefs import Brief
from greenband.timing.plan import Plan

_MOST_ADOPTIONS = 8  # in one look. Each answers another rule, so there are never so many


def look(draft: Draft, event: Look) -> dict[str, Situation]:
    memory, situations = draft.memory, {}
    poll_s = leases.poll_interval_s(draft.site, event.readings.values())
    for name, group in list(draft.groups.items()):
        if name not in memory.briefs and group.state not in WRITING:
            draft.group(name, record=Record())
            if name not in memory.coming:
                del draft.groups[name]
    for name in {**memory.briefs, **memory.coming}:
        attended = event.only_group in (None, name)
        decision: Decision | None = STARTING
        if brief := memory.briefs.get(name):
            situation = _take_in(draft, event, brief)
            if attended and draft.site.writes and not situation.handed_back:
                leases.renew(draft, name, situation.members, poll_s)
            situation, decision = _decide(draft, event, situation) if attended else (situation, None)
            _solve(draft, situation, again=isinstance(decision, Rest))
            situations[name] = situation
        if draft.groups[name].state not in WRITING and attended:
            _act(draft, event, name, situations.get(name), decision)
    return situations


def _situation(draft: Draft, event: Look, brief: Brief) -> Situation:
    memory, group = draft.memory, draft.groups[brief.group]
    return Situation(
        site=memory.site,
        brief=brief,
        members=assess(memory.site, brief, event.readings, draft.controllers, draft.now_s),
        record=group.record,
        utc_s=draft.utc_s,
        solutions=event.solutions,
        offers=memory.offers if memory.site.mode == "approve" else (),
        weighed=group.weighed,
        period_ending=bool(memory.coming),
        cannot_journal=event.cannot_journal,
        once=memory.once,
    )


def _take_in(draft: Draft, event: Look, brief: Brief) -> Situation:
    """Nothing is concluded about a controller from a reading that a write of ours may be overtaking."""
    current, busy = draft.groups[brief.group].record.current, writes.busy_signals(draft)
    for key, signal in brief.signals.items():
        if key not in busy:
            watching.take_in(draft, signal, event.readings[key], current.targets.get(key) if current else None)
    situation = _situation(draft, event, brief)
    for member in situation.members:
        if member.id not in busy:
            watching.note_state(draft, member)
            if draft.site.writes:
                leases.close_transaction(draft, member)
    return situation


def _decide(draft: Draft, event: Look, situation: Situation) -> tuple[Situation, Decision | None]:
    """None while the group is writing."""
    name = situation.brief.group
    if draft.groups[name].state in WRITING:
        return situation, None
    _await_stragglers(draft, situation)
    if event.polled_s < draft.groups[name].pause_until_s:
        return situation, Rest(GroupState.WAITING, "The last change failed.") if draft.groups[
            name
        ].failure else STRAGGLING
    for _ in range(_MOST_ADOPTIONS):
        if not isinstance(decision := decide(situation), Adopt):
            return situation, decision
        _adopt(draft, situation, decision)
        situation = _situation(draft, event, situation.brief)
    return situation, UNDECIDED


def _await_stragglers(draft: Draft, situation: Situation) -> None:
    """Outside a period the controllers switch by their own clocks, so wait until all must have done so."""
    name, period = situation.brief.group, situation.brief.period
    calls = {member.id: period.id if period else member.base for member in situation.members if member.base}
    old = draft.groups[name].calls
    switched = any(old.get(key, base) != base for key, base in calls.items())
    if switched and not (period or situation.once or situation.handed_back):
        draft.group(name, pause_until_s=draft.now_s + 2 * draft.site.control.max_clock_error_s)
    if calls != old:
        draft.group(name, calls=calls)


def _adopt(draft: Draft, situation: Situation, decision: Adopt) -> None:
    name, current = situation.brief.group, decision.record.current
    _note(draft, situation, decision, current.plan if current else None)
    draft.group(name, record=decision.record, weighed=None)
    for key in decision.blamed:
        known = draft.controllers[key]
        draft.controllers[key] = known.set_aside(
            ControllerState.UNFIT, "did not run the plan that it was given", draft.now_s
        )
    if decision.given_up:
        draft.remember(offers=tuple(offer for offer in draft.memory.offers if offer.id != decision.given_up))
    for member in situation.members if current and current.confirmed else ():
        if member.state == ControllerState.IN_STEP and member.memory.asides:
            draft.controller(member.id, asides=0)


def _solve(draft: Draft, situation: Situation, again: bool) -> None:
    if situation.wants_plan and situation.problem and not situation.offer:
        draft.orders.append(Solve(situation.basis, situation.problem, again))


def _act(draft: Draft, event: Look, name: str, situation: Situation | None, decision: Decision | None) -> None:
    """With nothing to write for this period, the group may stage the next."""
    group = draft.groups[name]
    if brief := draft.memory.coming.get(name):
        coming = _situation(draft, event, brief)
        _solve(draft, coming, again=False)
        if isinstance(decision, Rest) and group.ahead_after_s <= draft.now_s and (ahead := staging_ahead(coming)):
            situation, decision = coming, ahead
    if isinstance(decision, Write) and (event.winding_down or decision.signals & writes.busy_signals(draft)):
        decision = Rest(GroupState.WAITING, "Waiting for other work to end.")
    if isinstance(decision, Write):
        assert situation
        _note(draft, situation, decision, decision.new.plan if decision.new else None)
        writes.begin(draft, situation, decision)
    elif isinstance(decision, Rest):
        if situation:
            _note(draft, situation, decision, decision.advice)
        _rest(
            draft, name, decision, situation.basis if situation and decision.weighed else group.weighed, event.polled_s
        )


def _rest(draft: Draft, name: str, decision: Rest, weighed: str | None, polled_s: float) -> None:
    group, offer = draft.groups[name], decision.offer
    failure = group.failure if polled_s < group.pause_until_s else None
    draft.group(name, state=decision.state, decision=decision, failure=failure, weighed=weighed)
    if offer and offer not in draft.memory.offers:
        draft.remember(offers=filed(draft.memory.offers, offer))


def _note(draft: Draft, situation: Situation, decision: Decision, plan: Plan | None) -> None:
    """Put a new decision on record, with its plan's figures and enough to solve its problem again."""
    name = situation.brief.group
    last = draft.groups[name].decision
    same_advice = not isinstance(decision, Rest) or not isinstance(last, Rest) or decision.advice == last.advice
    if decision.reason == last.reason and same_advice and not isinstance(decision, Adopt):
        return
    detail = situation.problem and {
        "problem": situation.problem.model_dump(mode="json", exclude_defaults=True),
        "plan": plan and plan.model_dump(mode="json"),
    }
    figures = f" {_figures(plan)}" if plan and not isinstance(decision, Adopt) else ""
    draft.note("decided", name, decision.reason + figures, detail)


def _figures(plan: Plan) -> str:
    scores = f"It scores {plan.score:g}, against {plan.score_before:g} for the timing that it would replace"
    if plan.traffic and plan.traffic_before:
        return f"{scores}, and predicts {plan.traffic.delay_s:g} s of delay, against {plan.traffic_before.delay_s:g}."
    return f"{scores}."
