"""What to do about one group, now. The first rule that applies decides, and docs/control.md is drawn from the list."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from greenband.control.policy.controllers.staging import restorations
from greenband.control.policy.groups import changes
from greenband.control.policy.groups.decisions import Adopt, Decision, Rest, Write, names, troubles
from greenband.control.policy.groups.deployment import Deployment, Record
from greenband.control.policy.groups.situation import Situation
from greenband.control.policy.groups.validity import held_bases, outdated, rolled_back, stale, unsafe
from greenband.control.policy.states import ControllerState, GroupState
from greenband_drivers.records import STANDBY


def decide(situation: Situation) -> Decision:
    """A hold is mentioned whatever else is going on."""
    decision = next(filter(None, (rule.apply(situation) for rule in RULES)))
    says_so = isinstance(decision, Adopt) or (isinstance(decision, Rest) and decision.state == GroupState.HELD)
    if says_so or situation.handed_back or not situation.site.writes or not (hold := _hold(situation)):
        return decision
    return replace(decision, reason=f"{decision.reason} {hold}")


def _lapsing(situation: Situation) -> Decision | None:
    current, members = situation.current, situation.members
    if not (current and current.commands) or any(member.paused for member in members):
        return None
    seen = [member for member in members if member.reading.status and not member.reading.error]
    can_be_finished = not current.confirmed and situation.site.writes and any(member.ready for member in members)
    if not seen or can_be_finished or any(member.commanded for member in seen):
        return None
    return Adopt("The controllers are back on their own plans.", situation.record.lapsed())


def _observing(situation: Situation) -> Decision | None:
    if situation.site.writes:
        return None
    if situation.record.roll_back:
        return Adopt("Observing: the rollback is dropped.", situation.record.model_copy(update={"roll_back": False}))
    return _reading(situation) or changes.advising(situation)


def _handing_back(situation: Situation) -> Decision | None:
    if not (why := situation.handed_back):
        return None
    record, current = situation.record, situation.current
    if current is None or current.commands or current.brief != situation.brief.digest or record.roll_back:
        owed = "the group is no longer handed back" if situation.brief.handed_back else None
        own = situation.own_plans(held=held_bases(situation), owed=owed)
        untouched = current is None and not any(member.commanded for member in situation.members)
        doing = "Leaving the controllers on their own plans" if untouched else "Handing the group back to its own plans"
        return Adopt(f"{doing}: {why}.", record.followed_by(own))
    commanded = [member for member in situation.members if member.commanded]
    if reachable := [member for member in commanded if member.writable]:
        return changes.handing_back(reachable, f"Handing {names(reachable)} back: {why}.")
    if commanded:
        reason = f"Handed back, but for {names(commanded)}, which cannot be written to and must wait out the lease."
        return Rest(GroupState.HELD, reason)
    return _restoring(situation) or Rest(GroupState.HELD, f"The controllers run their own plans: {why}.")


def _refusing(situation: Situation) -> Decision | None:
    faulty = [m for m in situation.members if m.state in (ControllerState.LOST, ControllerState.UNFIT)]
    if not (faulty and situation.once) or situation.record.roll_back or rolled_back(situation):
        return None
    return Rest(GroupState.WAITING, f"Nothing is changed, because {troubles(faulty)}.")


def _letting_go(situation: Situation) -> Decision | None:
    if due := [member for member in situation.members if member.commanded and member.writable and member.due_back]:
        return changes.handing_back(due, f"Handing {names(due)} back, because {troubles(due)}.")
    return _restoring(situation)


def _restoring(situation: Situation) -> Decision | None:
    for member in situation.members if not situation.cannot_journal else ():
        if staging := next(restorations(member), None):
            reason = f'Putting back what pattern {staging.spare} of signal "{member.id}" held.'
            return Write(reason, {member.id: staging})
    return None


def _reading(situation: Situation) -> Decision | None:
    return Rest(GroupState.WAITING, "Reading the controllers' tables.") if situation.being_read else None


def _going_back(situation: Situation) -> Decision | None:
    record, current, previous = situation.record, situation.current, situation.record.previous
    ours = [member for member in situation.members if member.ready and member.commanded]
    gone_free = [member for member in ours if member.reading.status and member.reading.status.rejects_timing]
    most_cycles = situation.site.control.confirm_cycles
    failed = gone_free or [m for m in ours if not m.in_step and m.transition_cycles > most_cycles]
    if not (failed or record.roll_back):
        return None
    blamed = tuple(member.id for member in failed)
    cause = f"{names(failed)} {'went free' if gone_free else 'did not get in step'}" if failed else "the operator asked"
    if current and current.confirmed and not record.roll_back:
        return Adopt(f"Carrying on without {names(failed)}: {cause} on the plan.", record, blamed)
    back, misfit = situation.own_plans(held=held_bases(situation)), previous and stale(situation, previous)
    if previous and previous.commands and not misfit:
        kept = {key: getattr(previous, key) for key in ("free", "targets", "problem", "plan", "offer")}
        back = back.model_copy(update=kept | {"first_at_s": previous.first_at_s or previous.at_s, "partial": False})
    why_not = f" The previous plan no longer fits: {misfit}." if misfit else ""
    reason = f"Going back to {_title(situation, back)}, because {cause}.{why_not}"
    return Adopt(reason, Record(current=back), blamed, given_up=current.offer if current else None)


def _confirming(situation: Situation) -> Decision | None:
    current, ours = situation.current, [member for member in situation.members if member.ready and member.commanded]
    if not (current and current.commands and ours) or current.confirmed or current.strays(situation.members):
        return None
    if not all(member.in_step for member in ours):
        return None
    confirmed = situation.record.model_copy(update={"current": current.model_copy(update={"confirmed": True})})
    return Adopt("Every commanded controller runs the plan and is in step.", confirmed)


def _replacing(situation: Situation) -> Decision | None:
    if _hold(situation) or not (cause := outdated(situation)):
        return None
    decision = changes.replacing(situation, cause)
    if isinstance(decision, Rest) and decision.state in (GroupState.AWAITING_APPROVAL, GroupState.AT_LIMIT):
        return changes.falling_back(situation, decision) if unsafe(situation) else _aligning(situation) or decision
    return decision


def _aligning(situation: Situation) -> Decision | None:
    current = situation.current
    if not (current and (strays := current.strays(situation.members))):
        return None
    if not (returning := [member for member in strays if current.wants(member) != STANDBY]):
        return changes.handing_back(strays, f"Handing {names(strays)} back.")
    if limit := changes.at_limit(returning):
        return changes.falling_back(situation, limit)
    return changes.moving(situation, current, f"Bringing {names(returning)} onto the plan.")


def _stepping(situation: Situation) -> Decision | None:
    if situation.current and situation.current.commands and not situation.current.confirmed:
        return Rest(GroupState.IN_TRANSITION, "The plan is commanded; waiting for the controllers to get in step.")
    return None


def _holding(situation: Situation) -> Decision | None:
    return Rest(GroupState.HELD, hold) if (hold := _hold(situation)) else None


def _pausing(situation: Situation) -> Decision | None:
    if paused := [member for member in situation.members if member.paused]:
        return Rest(GroupState.WAITING, f"Changing nothing for now, because {troubles(paused)}.")
    return None


def _hold(situation: Situation) -> str | None:
    """The sentence that tells of a freeze or a rollback, if one stands."""
    current = situation.current
    if not situation.brief.frozen:
        if not (current and rolled_back(situation)):
            return None
        until = "until `greenband resume`, or until its patterns or settings change"
        return f"The group was rolled back to {_title(situation, current)}, and stays there {until}."
    if not (current and current.commands):
        return "An override freezes the group, which is on its controllers' own plans."
    if stale(situation, current):
        return "An override freezes the plan. It is out of date."
    if current.brief != situation.brief.digest:
        return "An override freezes the plan. Changes to the site or to other overrides wait until it ends."
    return "An override freezes the plan."


def _title(situation: Situation, deployment: Deployment) -> str:
    if not deployment.commands:
        return "the controllers' own plans"
    moment = datetime.fromtimestamp(deployment.first_at_s or deployment.at_s, situation.site.zone)
    return f"the previous plan, first commanded at {moment:%H:%M:%S on %Y-%m-%d}"


class Rule(NamedTuple):
    when: str
    then: str
    apply: Callable[[Situation], Decision | None]


RULES = (
    Rule("Every lease has run out", "Forget the plan", _lapsing),
    Rule("The site observes", "Only advise", _observing),
    Rule("It is released or handed back, or the journal cannot be written", "Hand it back", _handing_back),
    Rule("With `--once`, a controller is lost or unfit", "Change nothing", _refusing),
    Rule("A controller can no longer take part", "Hand that one back", _letting_go),
    Rule("Tables are being read", "Wait", _reading),
    Rule("A rollback is asked for, or a controller does not run a new plan", "Go back one plan", _going_back),
    Rule("Every controller has got in step", "Count the plan as proven", _confirming),
    Rule(
        "A period began, a base pattern was edited, or the site or an override changed; and the group is not held",
        "Replace the plan, whatever the interval",
        _replacing,
    ),
    Rule("A controller is off the plan", "Bring it onto the plan", _aligning),
    Rule("A new plan is not yet in step", "Wait", _stepping),
    Rule("It is frozen or was rolled back", "Keep the plan", _holding),
    Rule("A controller is in passing trouble", "Wait", _pausing),
    Rule("Otherwise", "Command a better plan, if it is worth the change", changes.improving),
)
