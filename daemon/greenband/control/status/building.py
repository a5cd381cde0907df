"""Gathering the daemon's state into its status, with the alarms that follow from it."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

from greenband.control.conductor import Conductor
from greenband.control.groups import GroupState
from greenband.control.policy.decisions import Hold
from greenband.control.policy.members import Kind, Member, clock_error_s, control_faults
from greenband.control.status.model import ControllerStatus, DaemonStatus, GroupStatus, OverrideStatus, PeriodStatus
from greenband.site.model import Site
from greenband.site.overrides import Override
from greenband.site.schedule import Span


def overview(
    conductor: Conductor,
    spans: tuple[Span, Span | None],
    overrides: Sequence[Override],
    alarms: Sequence[str],
    *,
    utc_s: float,
    released: bool,
    running: bool,
) -> DaemonStatus:
    """`alarms` are those of the daemon itself, to which the groups' are added."""
    site, (span, following) = conductor.site, spans
    groups = sorted(conductor.groups.values(), key=lambda group: group.name)
    commanded = [group.record.current for group in groups if group.record.current and group.record.current.targets]
    solver = [f"{conductor.planner.fault} The best timing known is kept."] if conductor.planner.fault else []
    return DaemonStatus(
        format=1,
        site=site.name,
        config=str(conductor.config.path.absolute()),
        mode=site.mode,
        time_zone=site.time_zone,
        running=running,
        updated_at=datetime.fromtimestamp(round(utc_s, 3), site.zone),
        released=released,
        busy=conductor.busy,
        period=PeriodStatus(
            id=span.period and span.period.id,
            forced=span.forced,
            next_id=following and following.period and following.period.id,
            next_at=following and _local(following.start_s, site),
        ),
        alarms=(*alarms, *solver, *(alarm for group in groups for alarm in _alarms(group))),
        groups=tuple(_group(group, site) for group in groups),
        controllers=tuple(_controller(member, group.name, site) for group in groups for member in group.members),
        overrides=tuple(_override(entry, site, utc_s) for entry in overrides if utc_s < entry.span_s(site.zone)[1]),
        plans=tuple(deployment.plan for deployment in commanded if deployment.plan),
        advice=tuple(g.decision.advice for g in groups if isinstance(g.decision, Hold) and g.decision.advice),
    )


def _local(utc_s: float, site: Site) -> datetime | None:
    return datetime.fromtimestamp(round(utc_s), site.zone) if math.isfinite(utc_s) else None


def _group(group: GroupState, site: Site) -> GroupStatus:
    current = group.record.current
    commands = current is not None and current.commands
    return GroupStatus(
        id=group.name,
        reason=group.decision.reason,
        commanded_at=_local(current.at_s, site) if current and commands else None,
        in_step=commands and all(member.in_step for member in group.members if member.commanded),
        failure=group.failure,
    )


def _controller(member: Member, group: str, site: Site) -> ControllerStatus:
    status, database = member.reading.status, member.reading.database
    if member.obstacle:
        state, detail = member.obstacle.kind.value, member.obstacle.text
    else:
        state = "own plan" if not member.commanded else "in step" if member.in_step else "in transition"
        detail = "; ".join(control_faults(member.reading))
    pattern = database.tables.patterns.get(status.running) if database and status else None
    error_s = clock_error_s(status, site) if status else None
    return ControllerStatus(
        id=member.id,
        name=site.signals[member.id].name,
        group=group,
        state=state,
        detail=detail or None,
        commanded=member.commanded or None,
        running=status.running if status else None,
        base_pattern=member.base,
        offset_s=pattern.offset_s if pattern and pattern.cycle_s else None,
        clock_error_s=None if error_s is None else round(error_s),
    )


def _override(entry: Override, site: Site, utc_s: float) -> OverrideStatus:
    start_s, end_s = entry.span_s(site.zone)
    start, until = _local(start_s, site), _local(end_s, site)
    return OverrideStatus(what=entry.describe(), reason=entry.reason, start=start, until=until, active=start_s <= utc_s)


def _alarms(group: GroupState) -> Iterator[str]:
    for member in group.members:
        obstacle = member.obstacle
        if obstacle and obstacle.kind != Kind.RESTING and (member.settled or obstacle.kind == Kind.UNFIT):
            yield f'Signal "{member.id}" {obstacle.text}.'
    if group.failure:
        yield f'Group "{group.name}" did not take a change. {group.failure}'
    if group.situation and not group.situation.brief.handed_back:
        yield from group.situation.remarks
    if group.record.current and group.record.current.plan:
        yield from (f"{unmet}." for unmet in group.record.current.plan.unmet)
