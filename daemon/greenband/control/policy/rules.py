"""What to do about one group, now. The first rule in RULES that applies decides.

Each rule's docstring is its sentence in the manual, which `make manual` writes.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from greenband.control.policy.approvals import LEFT_ITS_TIMING, carried_over_edit, pending_plan
from greenband.control.policy.controllers import (
    MOST_MOVES,
    MOVES_WITHIN_S,
    Controller,
    ControllerState,
    describe_faults,
    names,
)
from greenband.control.policy.snapshot import Snapshot
from greenband.control.policy.staging import Staging, is_switching, next_restoring, staging_for
from greenband.control.policy.state import (
    ActivePlan,
    Adopt,
    Chosen,
    Decision,
    GroupState,
    Origin,
    PlanHistory,
    Rest,
    StandIn,
    Target,
    WentBack,
    Write,
)
from greenband.site.own_timing import UnfitError
from greenband.timing.bands import as_timed
from greenband.timing.plan import Plan
from greenband.timing.rings import orders
from greenband_drivers.records import STANDBY

_FREE_CYCLE_S = 120  # stands in for the cycle of a controller that has none
_LIMIT = f"the limit of {MOST_MOVES} moves in {MOVES_WITHIN_S // 60} minutes"
_SEARCHING = Rest(GroupState.SOLVING, "Looking for a better plan.")
_IN_TRANSITION = Rest(GroupState.IN_TRANSITION, "The plan is commanded; waiting for the controllers to get in step.")


def decide(snapshot: Snapshot) -> Decision:
    """A freeze or a rollback is mentioned whatever else is going on."""
    decision = next(filter(None, (rule(snapshot) for rule in RULES)))
    says_so = isinstance(decision, Adopt) or (isinstance(decision, Rest) and decision.state == GroupState.HELD)
    if says_so or snapshot.handed_back or not snapshot.site.writes or not (hold := _describe_hold(snapshot)):
        return decision
    return replace(decision, reason=f"{decision.reason} {hold}")


def stage_ahead(coming: Snapshot) -> Write | None:
    """Fill the idle spares now, so that the next period can start on time."""
    period, allowed = coming.settings.period, coming.site.mode == "control" or coming.approved
    if not (period and allowed and coming.wants_plan and _why_outdated(coming)) or coming.being_read:
        return None
    if (wanted := _replacement(coming)) is None:
        return None
    write = _writes_for(coming, wanted, f'Staging the plan for period "{period.id}" ahead of its start.')
    stagings = write.stagings if isinstance(write, Write) else {}
    return Write(write.reason, stagings, purpose="next period") if stagings else None


# The rules, in their order.


def _forget_plan(snapshot: Snapshot) -> Decision | None:
    """If every lease has run out, forget the plan."""
    active, controllers = snapshot.active, snapshot.controllers
    if not (active and active.commands) or any(each.may_recover for each in controllers):
        return None
    heard = [each for each in controllers if each.reading.status and not each.reading.error]
    if heard:
        can_be_finished = not active.proven and snapshot.site.writes and any(each.ready for each in controllers)
        ended = not (can_be_finished or any(each.commanded for each in heard))
    else:
        ended = not snapshot.commanded and any(each.silent_past_lease for each in controllers)
    reason = "The leases have ended, so the controllers are back on their own plans."
    return Adopt(reason, PlanHistory()) if ended else None


def _advise(snapshot: Snapshot) -> Decision | None:
    """If the site observes, only advise."""
    if snapshot.site.writes:
        return None
    if reading := _wait_for_tables(snapshot):
        return reading
    state = _running_state(snapshot)
    if snapshot.problem is None:
        return Rest(state, "Observing: there is nothing to coordinate.")
    if (proposal := snapshot.proposal) is None:
        return _SEARCHING
    if proposal.plan.timing() == as_timed(snapshot.problem):
        return Rest(state, f"Observing: {_why_no_change(proposal.plan)}")
    return Rest(state, "Observing: control mode would command a better plan.", proposal.plan)


def _hand_back_group(snapshot: Snapshot) -> Decision | None:
    """If the group is released or handed back, or the journal cannot be written, hand it back."""
    if not (why := snapshot.handed_back):
        return None
    active, commanded = snapshot.active, snapshot.commanded
    if active is None or active.commands or active.settings != snapshot.settings.digest:
        own = _own_plans(snapshot, "the group is no longer handed back" if snapshot.settings.handed_back else None)
        doing = "Handing the controllers back to" if commanded else "Leaving the controllers on"
        return Adopt(f"{doing} their own plans: {why}.", snapshot.history.followed_by(own))
    if reachable := [each for each in commanded if each.writable]:
        return _hand_back(reachable, f"Handing {names(reachable)} back: {why}.")
    if commanded:
        reason = f"Handed back, except for {names(commanded)}, which cannot be written to and must wait out the lease."
        return Rest(GroupState.HELD, reason)
    return _restore_spares(snapshot) or Rest(GroupState.HELD, f"The controllers run their own plans: {why}.")


def _refuse_partial_run(snapshot: Snapshot) -> Decision | None:
    """With `--once`, change nothing while a controller is lost or unfit, unless one that is excluded must go back."""
    faulty = [each for each in snapshot.controllers if each.state in (ControllerState.LOST, ControllerState.UNFIT)]
    if not faulty or snapshot.state.run != "once" or snapshot.rollback:
        return None
    if any(each.writable and each.id in snapshot.settings.excluded for each in snapshot.commanded):
        return None
    return Rest(GroupState.WAITING, f"Nothing is changed, because {describe_faults(faulty)}.")


def _hand_back_controllers(snapshot: Snapshot) -> Decision | None:
    """Hand back any controller that can no longer take part."""
    if due := [each for each in snapshot.commanded if each.writable and each.due_back]:
        return _hand_back(due, f"Handing {names(due)} back, because {describe_faults(due)}.")
    return _restore_spares(snapshot)


def _wait_for_tables(snapshot: Snapshot) -> Decision | None:
    """Wait while tables are being read."""
    return Rest(GroupState.WAITING, "Reading the controllers' tables.") if snapshot.being_read else None


def _roll_back(snapshot: Snapshot) -> Decision | None:
    """After a rollback, go to the earlier plan, or else to the controllers' own."""
    if not (rollback := snapshot.rollback):
        return None
    active, request = snapshot.active, rollback.by.request
    if active and isinstance(active.origin, WentBack) and active.origin.request == request:
        why_stale = None if snapshot.settings.frozen else _why_stale(snapshot, active)
        return _go_back(snapshot, active, WentBack(request), "the rollback stands") if why_stale else None
    known = filter(None, (snapshot.history.previous, active))
    earlier = next((plan for plan in known if plan.id == rollback.earlier_plan), None)
    origin = WentBack(request, earlier.since_s if earlier else None)
    return _go_back(snapshot, earlier, origin, "an operator rolled the group back")


def _give_up_failed_plan(snapshot: Snapshot) -> Decision | None:
    """Lock out a controller that does not run the plan, and go back unless the plan is proven or approved."""
    active, ours = snapshot.active, [each for each in snapshot.commanded if each.ready]
    gone_free = [each for each in ours if each.reading.status and each.reading.status.rejects_timing]
    if not (failed := gone_free or [each for each in ours if _is_stuck_in_transition(snapshot, each)]):
        return None
    cause = f"{names(failed)} {'went free' if gone_free else 'did not get in step'}"
    locked_out = tuple(each.id for each in failed)
    if active and (active.proven or (snapshot.approved and snapshot.approved.id == active.id)):
        return Adopt(f"Carrying on without {names(failed)}: {cause} on the plan.", snapshot.history, locked_out)
    earlier = snapshot.history.previous
    origin = Chosen() if earlier and earlier.commands and not snapshot.rollback else _own_plans(snapshot).origin
    return replace(_go_back(snapshot, earlier, origin, cause), locked_out=locked_out)


def _count_as_proven(snapshot: Snapshot) -> Decision | None:
    """Count the plan as proven once every controller has got in step."""
    active, ours = snapshot.active, [each for each in snapshot.commanded if each.ready]
    if not (active and active.in_transition and ours) or snapshot.off_plan or not all(each.in_step for each in ours):
        return None
    history = replace(snapshot.history, active=replace(active, proven=True))
    return Adopt("Every commanded controller runs the plan and is in step.", history)


def _keep_held_plan(snapshot: Snapshot) -> Decision | None:
    """Keep a frozen or rolled-back group on the plan that it has."""
    if not (hold := _describe_hold(snapshot)):
        return None
    in_transition = snapshot.active and snapshot.active.in_transition
    return _bring_onto_plan(snapshot) or (_IN_TRANSITION if in_transition else Rest(GroupState.HELD, hold))


def _drop_lapsed_plan(snapshot: Snapshot) -> Decision | None:
    """Hand back a plan whose approval has lapsed. One that only breaks a pin may stay, but may not start."""
    active, approved, review = snapshot.active, snapshot.last_approved, snapshot.review
    if not (review and review.lapse and approved and active and active.commands and active.id == approved.id):
        return None
    if snapshot.commanded and not (review.illegal or review.worse):
        return None
    return _fall_back(snapshot, f"the approval of plan {approved.id} has lapsed: {review.lapse}")


def _replace_outdated_plan(snapshot: Snapshot) -> Decision | None:
    """Replace the plan, whatever the interval, after a new period, an edit, a change of settings or an approval."""
    if not (cause := _why_outdated(snapshot) or _why_not_as_approved(snapshot)):
        return None
    why_stale = _why_it_cannot_stay(snapshot)
    carried = carried_over_edit(snapshot) if why_stale and snapshot.site.mode == "approve" else None
    if (wanted := carried or _replacement(snapshot)) is None:
        return Rest(GroupState.SOLVING, f"Solving, because {cause}.")
    if wanted.targets and isinstance(wanted.origin, Chosen) and len(wanted.targets) < len(snapshot.controllers):
        wanted = replace(wanted, origin=replace(wanted.origin, partial=True))
    decision = _change_to(snapshot, wanted, cause, approved=bool(carried or snapshot.approved))
    if isinstance(decision, Rest) and decision.state in (GroupState.AWAITING_APPROVAL, GroupState.AT_LIMIT):
        return _fall_back(snapshot, why_stale) if why_stale else _bring_onto_plan(snapshot) or decision
    return decision


def _bring_onto_plan(snapshot: Snapshot) -> Decision | None:
    """Bring any controller that is off the plan onto it."""
    active, off_plan = snapshot.active, snapshot.off_plan
    if not (active and off_plan):
        return None
    if not (returning := [each for each in off_plan if active.wants(each) != STANDBY]):
        return _hand_back(off_plan, f"Handing {names(off_plan)} back.")
    if spent := [each for each in returning if each.at_limit]:
        return _fall_back(snapshot, f"{names(spent)} could not be put on the plan within {_LIMIT}")
    return _writes_for(snapshot, active, f"Bringing {names(returning)} onto the plan.")


def _wait_for_controllers(snapshot: Snapshot) -> Decision | None:
    """Wait while a new plan is not yet in step, or a controller is in passing trouble."""
    if snapshot.active and snapshot.active.in_transition:
        return _IN_TRANSITION
    if recovering := [each for each in snapshot.controllers if each.may_recover]:
        return Rest(GroupState.WAITING, f"Changing nothing for now, because {describe_faults(recovering)}.")
    return None


def _improve(snapshot: Snapshot) -> Decision:
    """Command a better plan if it is worth the change, or ask for its approval."""
    active, state, better = snapshot.active, _running_state(snapshot), "it is better than the timing that runs now"
    if snapshot.problem is None:
        return Rest(state, _why_nothing_to_plan(snapshot))
    if snapshot.pending and not (wanted := snapshot.activate(snapshot.pending)).moves_like(active):
        return _change_to(snapshot, wanted, better)
    keeping = "Keeping the approved plan" if snapshot.approved else "Keeping the present timing"
    if not snapshot.wants_search:
        return Rest(state, f"{keeping}.")
    if (proposal := snapshot.proposal) is None:
        return _SEARCHING
    if not proposal.worthwhile:
        good_for = None if proposal.plan.fault else snapshot.inputs
        return Rest(state, f"{keeping}: {_why_no_change(proposal.plan)}", good_for=good_for)
    if delay := _why_better_plan_waits(snapshot):
        return Rest(state, f"A better plan {delay}.", proposal.plan)
    return _change_to(snapshot, snapshot.activate(snapshot.identify(proposal.plan)), better)


RULES = (
    _forget_plan,
    _advise,
    _hand_back_group,
    _refuse_partial_run,
    _hand_back_controllers,
    _wait_for_tables,
    _roll_back,
    _give_up_failed_plan,
    _count_as_proven,
    _keep_held_plan,
    _drop_lapsed_plan,
    _replace_outdated_plan,
    _bring_onto_plan,
    _wait_for_controllers,
    _improve,
)


# Whether the active plan is still right, and if not, why.


def _why_outdated(snapshot: Snapshot) -> str | None:
    settings, active = snapshot.settings, snapshot.active
    ready = [each for each in snapshot.controllers if each.ready]
    if cause := _why_it_cannot_stay(snapshot):
        return cause
    if active and isinstance(active.origin, WentBack):
        ended = all(hold.by.request != active.origin.request for hold in snapshot.state.intent.holds)
        return "the rollback has ended" if ended else _describe_period_change(snapshot, active)
    if active and (isinstance(active.origin, StandIn) or active.settings != settings.digest):
        if settings.period_id != active.period:
            return _describe_period_change(snapshot, active)
        if isinstance(active.origin, StandIn):
            return active.origin.cause
        return "the site's settings or its overrides changed"
    if active is None and ready and settings.overridden:
        return "an override asks for it"
    targets = active.targets if active else {}
    if not (active and active.free) and any(each.own != each.base and each.id not in targets for each in ready):
        return _describe_period_change(snapshot, active)
    if targets and (returned := [each for each in ready if each.commanded and each.id not in targets]):
        return f"{names(returned)} can take part again"  # so it is not handed back, only to be taken again
    movable = {each.id for each in ready}
    for signal in (s for s in snapshot.problem.signals if s.id in movable) if snapshot.problem else ():
        if signal.fixed_offset_s not in (None, signal.offset_s) or signal.pinned_rings not in (None, signal.rings):
            return f'signal "{signal.id}" is not where it is pinned'
    return None


def _why_not_as_approved(snapshot: Snapshot) -> str | None:
    """While a controller is being edited, what it holds is not yet fit to copy."""
    active, approved = snapshot.active, snapshot.approved
    if not approved or any(each.state == ControllerState.BEING_EDITED for each in snapshot.controllers):
        return None
    if not (active and active.id == approved.id):
        return "it is not yet on the street"
    return None if snapshot.activate(approved).moves_like(active) else "the signals that can take part have changed"


def _why_it_cannot_stay(snapshot: Snapshot) -> str | None:
    """Why what is commanded must end, even if nothing can take its place."""
    if snapshot.active:
        return _why_stale(snapshot, snapshot.active)
    if any(each.writable and not each.runs_an_edit for each in snapshot.commanded):
        if snapshot.settings.period:
            return _describe_period_change(snapshot, None)
        return "the controllers are under an earlier command of Greenband's, and this group has no plan on record"
    return None


def _why_stale(snapshot: Snapshot, plan: ActivePlan) -> str | None:
    """Why the plan's copies no longer match the patterns that should be running."""
    if plan.free and not snapshot.settings.free:
        return _describe_period_change(snapshot, plan)
    for controller in snapshot.controllers:
        if not (controller.ready and (target := plan.targets.get(controller.id))):
            continue
        if target.base != controller.base and not target.fits(controller):
            return _describe_period_change(snapshot, plan)
        if not target.fits(controller):
            how = f" ({controller.record.edit})" if controller.record.edit else ""
            return f'pattern {controller.base} of signal "{controller.id}" was edited{how}'
        if controller.timing and target.rings not in orders(controller.timing.rings, controller.timing.swappable):
            return f'signal "{controller.id}" may no longer run its phases in the order of the plan'
    return None


# The decisions that several rules share.


def _replacement(snapshot: Snapshot) -> ActivePlan | None:
    """What the group should run if it has to change. None until the solver has answered."""
    plan = snapshot.approved or snapshot.pending or snapshot.proposed
    return snapshot.activate(plan) if plan else None


def _change_to(snapshot: Snapshot, wanted: ActivePlan, cause: str, approved: bool = False) -> Decision:
    """Command a plan, unless it moves nothing, or must wait for an approval or for the limit on moves."""
    history, controllers = snapshot.history, snapshot.controllers
    what = "free running" if wanted.free else f"plan {wanted.id}" if wanted.plan else "the base patterns as they are"
    moves = any(wanted.would_move(each, history.active) for each in controllers)
    if snapshot.site.mode == "approve" and not approved and (snapshot.approved or (wanted.commands and moves)):
        reason = f"Waiting for `greenband approve` to command {what}, because {cause}."
        pending = snapshot.pending or pending_plan(snapshot, wanted.plan)
        return Rest(GroupState.AWAITING_APPROVAL, reason, wanted.plan, pending)
    if not wanted.commands:
        assert isinstance(wanted.origin, Chosen)
        left_out = not all(each.ready or each.may_recover for each in controllers)
        own = replace(wanted, origin=replace(wanted.origin, partial=left_out or not snapshot.commanded))
        reason = f"The controllers' own plans need no change. They were checked because {cause}."
        return Adopt(reason, history.followed_by(own))
    if not moves:
        return Adopt(f"Keeping the plan in force. It was checked because {cause}.", history.followed_by(wanted))
    off_plan = [each for each in wanted.off_plan(controllers) if wanted.wants(each) != STANDBY]
    if spent := [each for each in off_plan if each.at_limit]:
        reason = f"A change has to wait, to keep {names(spent)} within {_LIMIT}. It is due because {cause}."
        return Rest(GroupState.AT_LIMIT, reason, wanted.plan)
    as_approved = " as approved" if snapshot.approved else ""
    write = _writes_for(snapshot, wanted, f"Commanding {what}{as_approved}, because {cause}.")
    if not isinstance(write, Write):
        return write
    if not write.signals:  # all that differs is at controllers that must wait
        return Adopt(write.reason, history.followed_by(wanted))
    # A controller that has just failed is commanded ahead of the rest, so that if it fails again they stay put.
    doubtful = {each.id for each in off_plan if each.record.failures}
    first = {key: command for key, command in write.commands.items() if key in doubtful}
    return replace(write, commands=first or write.commands, new=wanted)


def _writes_for(snapshot: Snapshot, plan: ActivePlan, reason: str) -> Write | Rest:
    stagings: dict[str, Staging] = {}
    commands, refusals = {}, {}
    for controller in plan.off_plan(snapshot.controllers):
        wanted = plan.wants(controller)
        if not isinstance(wanted, Target):
            commands[controller.id] = wanted
            continue
        try:
            staging = staging_for(controller, wanted.source(controller), wanted.setting)
        except UnfitError as error:
            if is_switching(controller):
                return Rest(GroupState.WAITING, "Waiting for the last command to take effect.")
            refusals[controller.id] = str(error)
        else:
            commands[controller.id] = staging.spare
            stagings |= {controller.id: staging} if staging.changes else {}
    return Write(reason, stagings, commands, refusals)


def _hand_back(controllers: Sequence[Controller], reason: str) -> Write:
    return Write(reason, commands={each.id: STANDBY for each in controllers}, purpose="hand back")


def _restore_spares(snapshot: Snapshot) -> Write | None:
    holds = () if snapshot.cannot_journal else snapshot.state.intent.holds
    restoring = {key for hold in holds if hold.kind == "restore" for key in hold.signals or ()}
    for controller in (each for each in snapshot.controllers if each.id in restoring):
        if staging := next_restoring(controller, snapshot.site):
            reason = f'Putting back what pattern {staging.spare} of signal "{controller.id}" held.'
            return Write(reason, {controller.id: staging}, purpose="restore")
    return None


def _own_plans(snapshot: Snapshot, due_because: str | None = None) -> ActivePlan:
    """With a cause, a plan is due again as soon as one may be commanded."""
    if rollback := snapshot.rollback:
        return snapshot.own_plans(WentBack(rollback.by.request))
    return snapshot.own_plans(StandIn(due_because) if due_because else Chosen(partial=not snapshot.commanded))


def _fall_back(snapshot: Snapshot, cause: str) -> Adopt:
    reason = f"The group goes back to its own plans until a new plan may be commanded, because {cause}."
    return Adopt(reason, snapshot.history.followed_by(_own_plans(snapshot, cause)))


def _go_back(snapshot: Snapshot, earlier: ActivePlan | None, origin: Origin, cause: str) -> Adopt:
    """Go to the earlier plan if it still fits, and otherwise to the controllers' own. The active plan is forgotten."""
    back = snapshot.own_plans(origin)
    why_stale = earlier and _why_stale(snapshot, earlier)
    if earlier and earlier.targets and (left := snapshot.left_since(earlier.plan, earlier.targets)):
        why_stale = why_stale or LEFT_ITS_TIMING.format(left[0])
    if earlier and earlier.commands and not why_stale:
        back = replace(back, id=earlier.id, free=earlier.free, targets=earlier.targets, plan=earlier.plan)
    why_not = f" The previous plan no longer fits: {why_stale}." if why_stale else ""
    return Adopt(f"Going back to {_describe_plan(snapshot, back)}, because {cause}.{why_not}", PlanHistory(back))


def _is_stuck_in_transition(snapshot: Snapshot, controller: Controller) -> bool:
    record, cycle_s = controller.record, (controller.timing and controller.timing.cycle_s) or _FREE_CYCLE_S
    cycles = (snapshot.now.steady_s - record.since_s) / cycle_s
    stepping = controller.state == record.state == ControllerState.IN_TRANSITION
    return stepping and cycles > snapshot.site.control.confirm_cycles


def _running_state(snapshot: Snapshot) -> GroupState:
    if any(each.state == ControllerState.IN_TRANSITION for each in snapshot.commanded):
        return GroupState.IN_TRANSITION
    if snapshot.commanded:
        return GroupState.IN_STEP if snapshot.in_step else GroupState.WAITING
    return GroupState.OWN_PLANS if any(each.reading.status for each in snapshot.controllers) else GroupState.WAITING


# Sentences.


def _why_better_plan_waits(snapshot: Snapshot) -> str | None:
    """In approve mode the operator chooses the moment."""
    active, interval_s = snapshot.active, snapshot.site.control.min_interval_s
    chosen = active.origin if active and isinstance(active.origin, Chosen) else Chosen(partial=True)
    if snapshot.inputs in (snapshot.state.groups[snapshot.name].good_for, chosen.inputs):
        return "was found by a later search. It waits until the timing, the settings or the traffic change"
    if snapshot.site.mode == "approve":
        return None
    if active and not chosen.partial and 0 <= snapshot.now.utc_s - active.since_s < interval_s:
        return f"waits until {interval_s:g} s after the last change"
    return "is not worth a transition so near the end of the period" if snapshot.state.next_settings else None


def _why_no_change(plan: Plan) -> str:
    return f"the search will be tried again. {plan.fault}" if plan.fault else "no gain is worth a change."


def _why_nothing_to_plan(snapshot: Snapshot) -> str:
    if all(each.state == ControllerState.LOST for each in snapshot.controllers):
        return "No controller answers. Each returns to its own plans when its lease ends."
    return "Running free, as scheduled." if snapshot.settings.free else "There is nothing to coordinate."


def describe_rollback(snapshot: Snapshot) -> str:
    active = snapshot.active
    to = f" to {_describe_plan(snapshot, active)}" if active and isinstance(active.origin, WentBack) else ""
    return f"The group was rolled back{to}. It gets no new plan on these patterns until `greenband resume`."


def _describe_hold(snapshot: Snapshot) -> str | None:
    """The sentence that tells of a freeze or a rollback, if one applies."""
    active = snapshot.active
    if not snapshot.settings.frozen:
        return describe_rollback(snapshot) if snapshot.rollback else None
    if not (active and active.commands):
        return "An override freezes the group, which is on its controllers' own plans."
    if why_stale := _why_stale(snapshot, active):
        return f"An override freezes the plan, although {why_stale}. Remove the override to get a plan that fits."
    if active.settings != snapshot.settings.digest:
        return "An override freezes the plan. Changes to the site or to other overrides wait until it ends."
    return "An override freezes the plan."


def _describe_plan(snapshot: Snapshot, plan: ActivePlan) -> str:
    if not plan.commands:
        return "the controllers' own plans"
    if not (isinstance(plan.origin, WentBack) and plan.origin.first_since_s):
        return "the previous plan"
    moment = datetime.fromtimestamp(plan.origin.first_since_s, snapshot.site.zone)
    return f"the previous plan, first commanded at {moment:%H:%M:%S on %Y-%m-%d}"


def _describe_period_change(snapshot: Snapshot, plan: ActivePlan | None) -> str:
    if period := snapshot.settings.period:
        return f'period "{period.id}" is in force'
    if plan and plan.period:
        return f'period "{plan.period}" has ended'
    return "the controllers' own schedules call for another pattern"
