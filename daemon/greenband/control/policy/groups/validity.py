"""Whether what a group was told to run is still right for it, and if not, why."""

from greenband.control.policy.groups.deployment import Deployment
from greenband.control.policy.groups.situation import Situation
from greenband.timing.rings import orders


def outdated(situation: Situation) -> str | None:
    """Why the group cannot carry on as it is."""
    brief, current = situation.brief, situation.current
    ready = [member for member in situation.members if member.ready]
    if cause := unsafe(situation):
        return cause
    if current and current.owed:
        return current.owed
    if current and current.brief != brief.digest:
        new_period = (brief.period and brief.period.id) != current.period
        return _period_began(situation, current) if new_period else "the site's settings or its overrides changed"
    if current is None and ready and brief.overridden:
        return "an override is in force"
    commanded = current.targets if current else {}
    if not (current and current.free) and any(m.own != m.base and m.id not in commanded for m in ready):
        return _period_began(situation, current)
    planned_around = {s.id for s in current.problem.signals if s.locked} if current and current.problem else set()
    for member in ready:
        if member.commanded and member.id in planned_around - commanded.keys():
            return f'signal "{member.id}" is leaving the timing that the plan was made around'
    movable = {member.id for member in ready}
    for signal in (s for s in situation.problem.signals if s.id in movable) if situation.problem else ():
        if signal.fixed_offset_s not in (None, signal.offset_s) or signal.pinned_rings not in (None, signal.rings):
            return f'signal "{signal.id}" is not where it is pinned'
    return None


def unsafe(situation: Situation) -> str | None:
    """Why what is commanded must not stay, even if nothing can take its place."""
    if situation.current:
        return stale(situation, situation.current)
    if any(member.commanded and member.writable and not member.runs_an_edit for member in situation.members):
        period = situation.brief.period
        when = f'period "{period.id}" is in force, and ' if period else ""
        return f"{when}the controllers are still on a plan that is not this group's"
    return None


def stale(situation: Situation, deployment: Deployment) -> str | None:
    """Why the deployment's copies no longer match the patterns that should be running."""
    if deployment.free and not situation.brief.free:
        return _period_began(situation, deployment)
    for member in situation.members:
        if not (member.ready and (target := deployment.targets.get(member.id))):
            continue
        if target.base != member.base and not target.fits(member):
            return _period_began(situation, deployment)
        if not target.fits(member):
            how = f" ({member.memory.edit})" if member.memory.edit else ""
            return f'pattern {member.base} of signal "{member.id}" was edited{how}'
        if member.timing and target.rings not in orders(member.timing.rings, member.timing.swappable):
            return f'signal "{member.id}" may no longer run its phases in the order of the plan'
    return None


def rolled_back(situation: Situation) -> bool:
    """A controller that has not been heard, then or now, is taken to be on the same base pattern."""
    current = situation.current
    if current is None or current.held is None or current.brief != situation.brief.digest:
        return False
    same_bases = all(current.held.get(key, base) == base for key, base in situation.bases.items())
    return same_bases and not stale(situation, current)


def held_bases(situation: Situation) -> dict[str, int] | None:
    """For a plan gone back to: the base patterns under which a rollback, asked for or standing, goes on."""
    current = situation.current
    if not (situation.record.roll_back or rolled_back(situation)):
        return None
    known = {key: target.base for key, target in current.targets.items()} | (current.held or {}) if current else {}
    return known | situation.bases


def _period_began(situation: Situation, deployment: Deployment | None) -> str:
    if period := situation.brief.period:
        return f'period "{period.id}" is in force'
    if deployment and deployment.period:
        return f'period "{deployment.period}" has ended'
    return "the controllers' own schedules call for another pattern"
