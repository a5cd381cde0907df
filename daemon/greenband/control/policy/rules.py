"""What to do about one group, now. Pure: docs/control.md lists these rules in the order they are tried."""

from collections.abc import Sequence
from dataclasses import dataclass

from greenband.control.policy.decisions import Align, Confirm, Decision, Hold, Push, Solve, Stage
from greenband.control.policy.deployment import Deployment, Record
from greenband.control.policy.members import Kind, Member
from greenband.control.policy.proposal import Proposal, Solution, own_plans
from greenband.control.policy.situation import Situation
from greenband.control.policy.validity import outdated, stale
from greenband.control.rollbacks import hold, rolled_back
from greenband.site.model import Site
from greenband_drivers.records import STANDBY


@dataclass(frozen=True)
class Circumstances:
    """Everything that bears on a decision, besides the controllers."""

    site: Site
    utc_s: float
    record: Record  # with `current` only if it is still in force
    solution: Solution | None = None  # for the situation's basis
    settled: str | None = None  # the basis on which a Hold last settled the matter
    since_change_s: float = float("inf")
    period_ending: bool = False
    cannot_journal: bool = False
    all_or_nothing: bool = False  # touch no group that has a lost or unfit controller


def in_force(deployment: Deployment | None, members: Sequence[Member]) -> Deployment | None:
    """None if every controller that can be seen has fallen back to its own plans, as after a long stop."""
    seen = [member for member in members if member.reading.status and not member.reading.error]
    lapsed = deployment and deployment.commands and seen and not any(member.commanded for member in seen)
    return None if lapsed and not any(member.paused for member in members) else deployment


def decide(situation: Situation, now: Circumstances) -> Decision:
    if now.site.mode == "observe":
        return _waiting(situation) or _advice(situation, now)
    return (
        _handing_back(situation, now)
        or _refusing(situation, now)
        or _letting_go(situation, now)
        or _waiting(situation)
        or _going_back(situation, now)
        or _frozen(situation, now)
        or _replacing(situation, now)
        or _aligning(situation, now)
        or _confirming(situation, now)
        or _improving(situation, now)
    )


def decide_ahead(coming: Situation, now: Circumstances) -> Decision | None:
    """What to do now so that the next period can start on time. None if there is nothing."""
    brief = coming.brief
    if brief.handed_back or brief.frozen or not (coming.problem and brief.period) or _waiting(coming):
        return None
    if now.cannot_journal or not outdated(coming, now.record.current):
        return None
    if now.solution is None:
        return Solve(f'Solving ahead for period "{brief.period.id}".')
    deployment = _proposal(coming, now, now.solution).deployment(coming, now.utc_s)
    unstaged = [member for member in coming.members if member.ready and not _staged(member, deployment)]
    if now.site.mode == "observe" or not unstaged or any(_switching(member) for member in unstaged):
        return None
    return Stage(f'Staging the plan for period "{brief.period.id}" ahead of its start.', deployment)


def _handing_back(situation: Situation, now: Circumstances) -> Decision | None:
    why = situation.brief.handed_back or (now.cannot_journal and "the journal cannot be written")
    if not why:
        return None
    current, held = now.record.current, [member for member in situation.members if member.commanded]
    forced = not situation.brief.handed_back  # so a rollback must still stand when control resumes
    if (
        current is None
        or current.commands
        or current.brief != situation.brief.digest
        or (forced and now.record.roll_back)
    ):
        own = own_plans(situation, now.utc_s).model_copy(
            update={"held": hold(situation, now.record) if forced else None}
        )
        return Align(f"Handing the group back to its own plans: {why}.", own, undoes=forced)
    if any(member.writable for member in held):
        return Align(f"Handing {_names(held)} back: {why}.", current)
    if held:
        return Hold(f"Handed back, but for {_names(held)}, which cannot be written to and must wait out the lease.")
    return Hold(f"The controllers run their own plans: {why}.")


def _refusing(situation: Situation, now: Circumstances) -> Decision | None:
    faulty = [m for m in situation.members if m.obstacle and m.obstacle.kind in (Kind.LOST, Kind.UNFIT)]
    if not (faulty and now.all_or_nothing) or now.record.roll_back or rolled_back(situation, now.record.current):
        return None
    return Hold(f"Nothing is changed, because {_troubles(faulty)}.")


def _letting_go(situation: Situation, now: Circumstances) -> Decision | None:
    """A controller that is to be on its own does not wait for the rest of its group to be planned afresh."""
    resting = [m for m in situation.members if m.commanded and m.obstacle and m.obstacle.kind == Kind.RESTING]
    if resting and now.record.current:
        return Align(f"Handing {_names(resting)} back{_and_why(resting)}.", now.record.current)
    return None


def _waiting(situation: Situation) -> Decision | None:
    if any(member.paused and member.obstacle and member.obstacle.kind == Kind.READING for member in situation.members):
        return Hold("Reading the controllers' tables.")
    return None


def _going_back(situation: Situation, now: Circumstances) -> Decision | None:
    current, previous = now.record.current, now.record.previous
    ours = [member for member in situation.members if member.ready and member.commanded]
    refusing = [member for member in ours if member.reading.status and member.reading.status.rejects_timing]
    failed = refusing or [member for member in ours if member.overdue]
    if not (failed or now.record.roll_back):
        return None
    blamed = tuple(member.id for member in failed)
    cause = f"{_names(failed)} {'went free' if refusing else 'did not get in step'}" if failed else "the operator asked"
    if current and current.confirmed and not now.record.roll_back:
        return Align(f"Carrying on without {_names(failed)}: {cause} on the plan.", current, blamed)
    usable = previous and previous.commands and not outdated(situation, previous)
    back = previous if previous and usable else own_plans(situation, now.utc_s)
    held = hold(situation, now.record)
    back = back.model_copy(update={"at_s": now.utc_s, "confirmed": False, "basis": None, "held": held})
    where = "the previous plan" if usable else "the controllers' own plans"
    return Align(f"Going back to {where}, because {cause}.", back, blamed, undoes=True)


def _frozen(situation: Situation, now: Circumstances) -> Decision | None:
    current = now.record.current
    if situation.brief.frozen:
        resting = Hold(_freezing(situation, current))
    elif rolled_back(situation, current):
        resting = Hold("The plan was rolled back, and stays until the base patterns change or `greenband resume`.")
    else:
        return None
    return _aligning(situation, now) or _confirming(situation, now) or resting


def _freezing(situation: Situation, current: Deployment | None) -> str:
    if not (current and current.commands):
        return "An override freezes the group, which is on its controllers' own plans."
    if stale(situation, current):
        return "An override freezes the plan. It is out of date."
    if current.brief != situation.brief.digest:
        return "An override freezes the plan. Changes to the site or to other overrides wait until it ends."
    return "An override freezes the plan."


def _replacing(situation: Situation, now: Circumstances) -> Decision | None:
    """A plan that is no longer right is replaced, whatever the gain and the interval."""
    if not (cause := outdated(situation, now.record.current)):
        return None
    if situation.brief.free:
        deployment = own_plans(situation, now.utc_s).model_copy(update={"free": True})
        return Push(f"Commanding free running, because {cause}.", deployment)
    if situation.problem is None:
        own = own_plans(situation, now.utc_s)
        called = [member.id for member in situation.members if member.own != member.base]
        if copies := {key: situation.planned[key] for key in called if key in situation.planned}:
            deployment = own.model_copy(update={"targets": copies})
            return Push(f"Commanding the base patterns as they are, because {cause}.", deployment)
        return Align(f"Leaving the controllers to their own plans, because {cause}.", own)
    if now.solution is None:
        return Solve(f"Solving, because {cause}.")
    return _commanding(situation, now, _proposal(situation, now, now.solution), f"because {cause}", compelled=True)


def _aligning(situation: Situation, now: Circumstances) -> Decision | None:
    current = now.record.current
    if current is None:
        return None
    strays = current.strays(situation.members)
    if any(map(_switching, strays)):
        return Hold("Waiting for the last command to take effect.")
    if returning := [member for member in strays if current.wants(member) != STANDBY]:
        return Align(f"Bringing {_names(returning)} back onto the plan.", current)
    return Align(f"Handing {_names(strays)} back{_and_why(strays)}.", current) if strays else None


def _confirming(situation: Situation, now: Circumstances) -> Decision | None:
    current = now.record.current
    if not (current and current.commands) or current.confirmed:
        return None
    ours = [member for member in situation.members if member.ready and member.commanded]
    if ours and all(member.in_step for member in ours):
        return Confirm("Every commanded controller runs the plan and is in step.")
    return Hold("The plan is commanded; waiting for the controllers to get in step.")


def _improving(situation: Situation, now: Circumstances) -> Decision:
    control = now.site.control
    if paused := [member for member in situation.members if member.paused]:
        return Hold(f"Changing nothing for now, because {_troubles(paused)}.")
    if situation.problem is None:
        return Hold("Running free, as scheduled." if situation.brief.free else "There is nothing to coordinate.")
    if now.solution is None:
        return Solve("Looking for a better plan.")
    proposal = now.solution.proposal(situation, now.site)
    if not proposal.worthwhile:
        keeping = f"Keeping the present timing, which scores {proposal.plan.score_before:g}"
        return Hold(f"{keeping}: no gain is worth a change.", settles=proposal.sound)
    better = f"A plan that {proposal.merits},"
    if situation.basis in (now.settled, now.record.current and now.record.current.basis):
        return Hold(f"{better} is kept for the next change: a search that got luckier is no reason.", proposal.plan)
    if now.since_change_s < control.min_interval_s and not (now.record.current and now.record.current.partial):
        return Hold(f"{better} waits until {control.min_interval_s:g} s after the last change.", proposal.plan)
    if now.period_ending:
        return Hold(f"{better} is not worth a transition so near the end of the period.", proposal.plan)
    return _commanding(situation, now, proposal, "for the gain")


def _advice(situation: Situation, now: Circumstances) -> Decision:
    if situation.problem is None:
        return Hold("Observing: there is nothing to coordinate.")
    if now.solution is None:
        return Solve("Looking for a better plan.")
    proposal = _proposal(situation, now, now.solution)
    plan = proposal.plan
    if plan.timing() == proposal.running:
        return Hold(f"Observing: the present timing scores {plan.score_before:g}, and no gain is worth a change.")
    return Hold(f"Observing: control mode would command a plan that {proposal.merits}.", plan)


def _proposal(situation: Situation, now: Circumstances, solution: Solution) -> Proposal:
    current = now.record.current
    asked = current.brief != situation.brief.digest if current else situation.brief.overridden
    return solution.proposal(situation, now.site, whatever_the_gain=asked)


def _commanding(
    situation: Situation, now: Circumstances, proposal: Proposal, why: str, compelled: bool = False
) -> Decision:
    deployment, plan = proposal.deployment(situation, now.utc_s), proposal.plan
    if compelled and any(member.id not in deployment.targets for member in situation.members):
        deployment = deployment.model_copy(update={"partial": True})
    as_agency = all(target == situation.planned[key] for key, target in deployment.targets.items())
    if as_agency and all(member.own == member.base for member in situation.members if member.id in deployment.targets):
        own = deployment.model_copy(update={"targets": {}})
        return Align(f"Leaving the controllers to their own plans, which score {plan.score:g}, {why}.", own)
    if any(member.ready and _switching(member) for member in situation.members):
        return Hold("Waiting for the last command to take effect.")
    if (current := now.record.current) and current.targets == deployment.targets:
        return Push(f"Keeping the plan in force, which scores {plan.score:g}: it was weighed again {why}.", deployment)
    return Push(f"Commanding a plan that {proposal.merits}, {why}.", deployment)


def _staged(member: Member, deployment: Deployment) -> bool:
    target, database = deployment.targets.get(member.id), member.reading.database
    if not (target and database):
        return True
    return any(database.holds(spare, target.base, target.setting) for spare in database.signal.spare_patterns)


def _switching(member: Member) -> bool:
    """It runs one spare and is commanded to the other, so neither may be written."""
    status, database = member.reading.status, member.reading.database
    spares = set(database.signal.spare_patterns) if database else set()
    return bool(member.ready and status and spares and spares == {status.running, status.commanded})


def _names(members: Sequence[Member]) -> str:
    names = ", ".join(f'"{member.id}"' for member in members[:5])
    more = f" and {len(members) - 5} more" if len(members) > 5 else ""
    return f"signal{'s' * (len(members) > 1)} {names}{more}"


def _troubles(members: Sequence[Member]) -> str:
    first = next(f'signal "{member.id}" {member.obstacle.text}' for member in members if member.obstacle)
    return first + (f" (see also {_names(members[1:])})" if members[1:] else "")


def _and_why(members: Sequence[Member]) -> str:
    troubled = [member for member in members if member.obstacle]
    return f", because {_troubles(troubled)}" if troubled else " to its own plans"
