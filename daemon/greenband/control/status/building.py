"""The status of each group, controller and override, from the last look."""

import math
from collections.abc import Iterator
from datetime import datetime

from greenband.control.policy.controllers.members import Member
from greenband.control.policy.controllers.obstacles import control_faults
from greenband.control.policy.groups.decisions import Rest
from greenband.control.policy.groups.deployment import Deployment
from greenband.control.policy.groups.situation import Situation
from greenband.control.policy.lamps.clocks import clock_error_s
from greenband.control.policy.memory import GroupMemory
from greenband.control.policy.states import ControllerState
from greenband.control.status.model import ControllerStatus, GroupStatus, Lamps, Move, OverrideStatus, PeriodStatus
from greenband.site.model import Site
from greenband.site.overrides import Override
from greenband.site.schedule import Span
from greenband.timing.bands import as_timed
from greenband.timing.plan import Plan
from greenband.timing.problem import Problem
from greenband.timing.rings import describe


def advice_of(group: GroupMemory) -> Plan | None:
    return group.decision.advice if isinstance(group.decision, Rest) else None


def group_status(situation: Situation, group: GroupMemory) -> GroupStatus:
    current, advice, problem = group.record.current, advice_of(group), situation.problem
    commands = current is not None and current.commands
    commanded = [member for member in situation.members if member.commanded]
    whole = current is not None and not current.strays(situation.members)
    offer = group.decision.offer if isinstance(group.decision, Rest) else None
    return GroupStatus(
        id=situation.brief.group,
        reason=group.decision.reason,
        commanded_at=_local(current.at_s, situation.site) if current and commands else None,
        in_step=commands and whole and bool(commanded) and all(member.in_step for member in commanded),
        failure=group.failure,
        state=group.state.value,
        seen_on_street=_seen(situation, current) if current and current.targets else None,
        awaiting=offer.id if offer else None,
        moves=tuple(moves(problem, advice)) if problem and advice else (),
    )


def _seen(situation: Situation, current: Deployment) -> bool:
    """Every signal that the plan commands runs its part, and has had its greens seen in their place."""
    planned = [member for member in situation.members if member.id in current.targets]
    return all(
        member.state == ControllerState.IN_STEP and member.seen and current.obeyed_by(member) for member in planned
    )


def moves(problem: Problem, plan: Plan) -> Iterator[Move]:
    running = as_timed(problem).settings
    for key, new in plan.timing().settings.items():
        if (old := running[key]) != new:
            sequences = {"sequence_now": describe(old.rings), "sequence": describe(new.rings)}
            yield Move(signal=key, offset_now_s=old.offset_s, offset_s=new.offset_s, **sequences)


def controller_status(member: Member, situation: Situation) -> ControllerStatus:
    site, status, database = situation.site, member.reading.status, member.reading.database
    pattern = database.tables.patterns.get(status.running) if database and status else None
    error_s = clock_error_s(status, site.zone) if status else None
    return ControllerStatus(
        id=member.id,
        name=site.signals[member.id].name,
        group=situation.brief.group,
        state=member.state.value,
        detail=member.obstacle.text if member.obstacle else "; ".join(control_faults(member.reading)) or None,
        commanded=member.commanded or None,
        running=status.running if status else None,
        base_pattern=member.base,
        offset_s=pattern.offset_s if pattern and pattern.cycle_s else None,
        clock_error_s=None if error_s is None else round(error_s),
        lamps=_lamps(member),
        green_error_s=member.memory.misplaced.error_s if member.memory.misplaced else _green_error_s(member),
        make=database.tables.make or None if database else None,
    )


def _lamps(member: Member) -> Lamps:
    if member.memory.misplaced:
        return "misplaced"
    return "seen" if member.seen else "not shown" if member.reading.blind else "not yet seen"


def _green_error_s(member: Member) -> int | None:
    return round(member.reading.sighting.verdict.error_s) if member.reading.sighting else None


def period_status(span: Span, following: Span | None, site: Site) -> PeriodStatus:
    return PeriodStatus(
        id=span.period and span.period.id,
        forced=span.forced,
        next_id=following and following.period and following.period.id,
        next_at=following and _local(following.start_s, site),
    )


def override_status(entry: Override, site: Site, utc_s: float) -> OverrideStatus:
    start_s, end_s = entry.span_s(site.zone)
    start, until = _local(start_s, site), _local(end_s, site)
    return OverrideStatus(what=entry.describe(), reason=entry.reason, start=start, until=until, active=start_s <= utc_s)


def _local(utc_s: float, site: Site) -> datetime | None:
    return datetime.fromtimestamp(round(utc_s), site.zone) if math.isfinite(utc_s) else None
