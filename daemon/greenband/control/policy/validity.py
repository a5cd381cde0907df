"""Whether what a group was told to run is still right for it, and if not, why. Pure."""

from greenband.control.policy.deployment import Deployment
from greenband.control.policy.situation import Situation


def outdated(situation: Situation, deployment: Deployment | None) -> str | None:
    """Why the group cannot carry on as this deployment has it."""
    brief, ready = situation.brief, [member for member in situation.members if member.ready]
    if deployment and (cause := stale(situation, deployment)):
        return cause
    if deployment and deployment.brief != brief.digest:
        new_period = (brief.period and brief.period.id) != deployment.period
        return _period_began(situation, deployment) if new_period else "the site's settings or its overrides changed"
    if deployment is None and any(member.commanded for member in situation.members if member.writable):
        return "controllers are under a command of ours that is not on record for this group"
    if deployment is None and ready and brief.overridden:
        return "an override is in force"
    commanded = deployment.targets if deployment else {}
    if not (deployment and deployment.free) and any(m.own != m.base and m.id not in commanded for m in ready):
        return _period_began(situation, deployment)
    movable = {member.id for member in ready}
    for signal in (s for s in situation.problem.signals if s.id in movable) if situation.problem else ():
        if signal.fixed_offset_s not in (None, signal.offset_s) or signal.pinned_rings not in (None, signal.rings):
            return f'signal "{signal.id}" is not where it is pinned'
    return None


def stale(situation: Situation, deployment: Deployment) -> str | None:
    """Why the deployment's copies no longer match the patterns that should be running."""
    if deployment.free and not situation.brief.free:
        return _period_began(situation, deployment)
    for member in situation.members:
        if member.ready and (target := deployment.targets.get(member.id)) and not target.fits(member):
            edited = target.base == member.base
            return (
                f'pattern {member.base} of signal "{member.id}" was edited'
                if edited
                else _period_began(situation, deployment)
            )
    return None


def _period_began(situation: Situation, deployment: Deployment | None) -> str:
    if period := situation.brief.period:
        return f'period "{period.id}" is in force'
    if deployment and deployment.period:
        return f'period "{deployment.period}" has ended'
    return "the controllers' own schedules call for another pattern"
