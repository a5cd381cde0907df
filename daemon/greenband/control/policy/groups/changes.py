"""Which plan a group should change to, and what stands between that and the writes: approval, and the limit."""

from collections.abc import Sequence
from dataclasses import replace

from greenband.control.policy.controllers.members import Member
from greenband.control.policy.controllers.memory import MOST_MOVES, MOVES_WITHIN_S
from greenband.control.policy.controllers.staging import Staging, is_switching, staging_for
from greenband.control.policy.groups.decisions import Adopt, Decision, Rest, Write, names
from greenband.control.policy.groups.deployment import Deployment, Target
from greenband.control.policy.groups.situation import Situation
from greenband.control.policy.groups.validity import held_bases, outdated
from greenband.control.policy.states import ControllerState, GroupState
from greenband.control.policy.tables.patterns import UnfitError
from greenband.timing.plan import Plan
from greenband_drivers.records import STANDBY

_SEARCHING = Rest(GroupState.SOLVING, "Looking for a better plan.")


def replacing(situation: Situation, cause: str) -> Decision:
    if (wanted := replacement(situation)) is None:
        return Rest(GroupState.SOLVING, f"Solving, because {cause}.")
    left_out = not wanted.free and any(member.id not in wanted.targets for member in situation.members)
    return _commanding(situation, wanted.model_copy(update={"partial": left_out}), f"because {cause}")


def replacement(situation: Situation) -> Deployment | None:
    """What the group should run if it has to change. None until the solver has answered."""
    if offer := situation.offer:
        return situation.deployment_of(offer.plan).model_copy(update={"offer": offer.id})
    if situation.problem is None:
        return situation.deployment_of(None)
    proposal = situation.proposal()
    return situation.deployment_of(proposal.plan) if proposal else None


def improving(situation: Situation) -> Decision:
    current, control, state = situation.current, situation.site.control, _steady(situation)
    if situation.problem is None:
        return Rest(state, "Running free, as scheduled." if situation.brief.free else "There is nothing to coordinate.")
    if situation.offer and (offered := replacement(situation)):
        if current and current.offer == offered.offer:
            return Rest(state, "Keeping the approved plan.")
        return _commanding(situation, offered, "for the gain")
    if (proposal := situation.proposal()) is None:
        return _SEARCHING
    if not proposal.worthwhile:
        return Rest(state, f"Keeping the present timing: {_no_gain(proposal.plan)}", weighed=not proposal.plan.fault)
    if situation.basis in (situation.weighed, current and current.basis):
        delay = "is kept for the next change: a search that got luckier is no reason"
    elif current and not current.partial and 0 <= situation.utc_s - current.at_s < control.min_interval_s:
        delay = f"waits until {control.min_interval_s:g} s after the last change"
    elif situation.period_ending:
        delay = "is not worth a transition so near the end of the period"
    else:
        return _commanding(situation, situation.deployment_of(proposal.plan), "for the gain")
    return Rest(state, f"A better plan {delay}.", proposal.plan)


def advising(situation: Situation) -> Decision:
    state = _steady(situation)
    if situation.problem is None:
        return Rest(state, "Observing: there is nothing to coordinate.")
    if (proposal := situation.proposal()) is None:
        return _SEARCHING
    if proposal.plan.timing() == proposal.running:
        return Rest(state, f"Observing: {_no_gain(proposal.plan)}")
    return Rest(state, "Observing: control mode would command a better plan.", proposal.plan)


def staging_ahead(coming: Situation) -> Write | None:
    """Fill the idle spares now, so that the next period can start on time."""
    brief = coming.brief
    allowed = coming.site.mode == "control" or (coming.offer is not None and coming.offer.approved)
    if not (allowed and coming.wants_plan and brief.period and outdated(coming)) or coming.being_read:
        return None
    if (wanted := replacement(coming)) is None:
        return None
    write = moving(coming, wanted, f'Staging the plan for period "{brief.period.id}" ahead of its start.')
    return Write(write.reason, write.stagings, ahead=True) if isinstance(write, Write) and write.stagings else None


def moving(situation: Situation, deployment: Deployment, reason: str) -> Decision:
    """The writes that bring every stray to this deployment."""
    stagings: dict[str, Staging] = {}
    commands, refusals = {}, {}
    strays = deployment.strays(situation.members)
    for member in strays:
        wanted = deployment.wants(member)
        if not isinstance(wanted, Target):
            commands[member.id] = wanted
            continue
        try:
            staging = staging_for(member, wanted.source(member), wanted.setting)
        except UnfitError as error:
            if is_switching(member):
                return Rest(GroupState.WAITING, "Waiting for the last command to take effect.")
            refusals[member.id] = str(error)
        else:
            commands[member.id] = staging.spare
            stagings |= {member.id: staging} if staging.changes else {}
    return Write(reason, stagings, commands, {member.id: member.commanded for member in strays}, refusals)


def handing_back(members: Sequence[Member], reason: str) -> Write:
    former = {member.id: member.commanded for member in members}
    return Write(reason, commands=dict.fromkeys(former, STANDBY), former=former)


def at_limit(moving: Sequence[Member]) -> Rest | None:
    if not (spent := [member for member in moving if member.at_limit]):
        return None
    limit = f"{MOST_MOVES} times in {MOVES_WITHIN_S // 60} minutes"
    return Rest(GroupState.AT_LIMIT, f"A change has to wait: Greenband has moved {names(spent)} {limit}, its limit.")


def falling_back(situation: Situation, barred: Rest) -> Adopt:
    """Hand the group back, and remember that it is still owed a plan, and for what the operator last had one."""
    current = situation.current
    answered = current.brief if current else "" if situation.brief.overridden else situation.brief.digest
    own = situation.own_plans(brief=answered, owed="the last plan could not stay", held=held_bases(situation))
    return Adopt(f"{barred.reason} The group goes back to its own plans meanwhile.", situation.record.followed_by(own))


def _commanding(situation: Situation, wanted: Deployment, why: str) -> Decision:
    record, members = situation.record, situation.members
    if situation.is_agencys(wanted):
        partial = wanted.partial or not any(member.commanded for member in members)
        own = wanted.model_copy(update={"targets": {}, "partial": partial})
        return Adopt(f"Leaving the controllers to their own plans, {why}.", record.followed_by(own))
    if not any(wanted.would_move(member, record.current) for member in members):
        return Adopt(f"Keeping the plan in force: it was weighed again {why}.", record.followed_by(wanted))
    offer = situation.offer or situation.offer_of(wanted.plan)
    what = "free running" if wanted.free else "a new plan" if wanted.plan else "the base patterns as they are"
    if situation.site.mode == "approve" and not offer.approved:
        reason = f"Waiting for `greenband approve` to command {what} ({offer.id}), {why}."
        return Rest(GroupState.AWAITING_APPROVAL, reason, wanted.plan, offer)
    strays = [member for member in wanted.strays(members) if wanted.wants(member) != STANDBY]
    if limit := at_limit(strays):
        return replace(limit, advice=wanted.plan)
    decision = moving(situation, wanted, f"Commanding {what}{f' ({offer.id}) as approved' * offer.approved}, {why}.")
    if not isinstance(decision, Write):
        return decision
    if not decision.signals:  # all that differs is at controllers that must wait
        return Adopt(decision.reason, record.followed_by(wanted))
    # A controller that has just failed is commanded ahead of the rest, so that if it fails again they stay put.
    doubtful = {member.id for member in strays if member.memory.failures}
    first = {key: command for key, command in decision.commands.items() if key in doubtful}
    return replace(decision, commands=first or decision.commands, new=wanted, before=record)


def _no_gain(plan: Plan) -> str:
    return f"the search will be tried again. {plan.fault}" if plan.fault else "no gain is worth a change."


def _steady(situation: Situation) -> GroupState:
    if not (commanded := [member for member in situation.members if member.commanded]):
        return GroupState.OWN_PLANS
    stepping = any(member.state == ControllerState.IN_TRANSITION for member in commanded)
    return GroupState.IN_TRANSITION if stepping else GroupState.IN_STEP
