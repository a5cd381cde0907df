"""`greenband preview`."""

import shlex
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from greenband.cli.options import GroupOption, JsonOption, StateOption
from greenband.cli.output import complain, print_json, say
from greenband.cli.planning.deliverables import Deliverables, ReportOption, ReportUnits, SheetOption, UnitsOption
from greenband.cli.planning.sources import Source
from greenband.cli.plans import print_bands, print_plan, print_warnings
from greenband.cli.status import print_moves
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import DaemonStatus, read_status
from greenband.files.errors import InputError
from greenband.report.retiming import Retiming
from greenband.report.units import Units
from greenband.timing.plan import Plan

if TYPE_CHECKING:
    from greenband.control.policy.snapshot import Snapshot
    from greenband.control.policy.state import PendingPlan
    from greenband.site.group_settings import InForce
    from greenband.site.model import Site
    from greenband.site.overrides import Override

_TIME_ONLY = 1900  # the year that a time without a date is given
_WEEK_S = 7 * 86_400


def preview(
    state_dir: StateOption,
    at: Annotated[
        datetime | None,
        typer.Option(
            metavar="TIME",
            formats=["%H:%M", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M"],
            help="The next 16:00, or a date and time such as 2031-06-02T16:00.  [default: now]",
        ),
    ] = None,
    period: Annotated[str | None, typer.Option(metavar="ID", help="This period of the site's schedule.")] = None,
    pattern: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=253, help="This pattern of the controllers' own schedules.")
    ] = None,
    group: GroupOption = "",
    retime: Annotated[bool, typer.Option("--retime", help="Also advise the cycle and the splits.")] = False,
    one_order: Annotated[
        list[str] | None,
        typer.Option(metavar="SIGNAL", help="Instead, advise one order of phases all day here, or at all. Repeatable."),
    ] = None,
    report: ReportOption = None,
    sheet: SheetOption = None,
    units: UnitsOption = None,
    json: JsonOption = False,
) -> None:
    """Show the plan for any period, from the timing that the daemon last read. Touches no controller.

    It takes every controller to be available, and compares the plan with the agency's own timing.

    \b
    Examples:
      greenband preview --state-dir /var/lib/greenband --at 16:00 --report pm.html
      greenband preview --state-dir /var/lib/greenband --period am --retime --sheet advice.csv
    """
    from greenband.cli.planning.advice import advise_one_order, retimed
    from greenband.control.preview import preview_groups, previewed_plan
    from greenband.control.saving import read_saved
    from greenband.control.searches import request_for
    from greenband.learning.learnt import learnt_traffic, read_learnt
    from greenband.optimizer.solver import solve
    from greenband.site.load import read_overrides, read_site
    from greenband.site.model import require_known

    folder = StateFolder(state_dir)
    status = read_status(folder)
    site = read_site(site_path := Path(status.config))
    overrides, saved = read_overrides(site_path, site), read_saved(folder, site)
    learnt = learnt_traffic(site, read_learnt(folder, site))
    if one_order:
        if any((at, period, pattern, group, retime, report, sheet, json)):
            raise InputError("--one-order", "looks at the whole day, and goes with no option but --state-dir")
        advise_one_order(site, saved, overrides, learnt, one_order)
        return
    in_force, patterns = _asked_about(site, overrides, status, at, period, pattern)
    in_force = in_force._replace(learnt=learnt.get(in_force.period.id if in_force.period else None))
    snapshots = preview_groups(site, saved, in_force, patterns)
    known = (*status.advice, *status.plans) if (at, period, pattern) == (None, None, None) else ()
    try:
        require_known("", group or None, [each.name for each in snapshots], "group")
    except ValueError as error:
        raise InputError("--group", str(error)) from None
    deliverables, source = (
        Deliverables(report, sheet, None, units or ReportUnits(site.web.units)),
        Source(site_path, (), None),
    )
    deliverables.check(source)
    tell = complain if json else say
    retimings, approvable, show = [], [], print_plan if retime else _print
    for snapshot in (each for each in snapshots if group in ("", each.name)):
        if retime:  # the daemon cannot run such a plan, so it is not put up for approval
            retiming = retimed(site, snapshot.problem) if snapshot.problem else None
            plan = retiming.plan if retiming else None
        else:
            plan = previewed_plan(snapshot, known, lambda problem: solve(problem, request_for(site, seed=1)))
            retiming = _retiming(snapshot, plan) if plan and snapshot.problem else None
        for line in _remarks(snapshot, plan):
            tell(line)
        retimings += [retiming] if retiming else []
        if retiming and not json:
            show(retiming, deliverables.units_for(source))
        approvable += [] if retime else _for_approval(snapshot, plan, site, state_dir, tell)
    _keep(folder, approvable)
    if json:
        print_json([each.plan.model_dump(mode="json") for each in retimings])
    if deliverables.paths and not retimings:
        raise InputError("preview", "there is no plan to write")
    deliverables.write(source, retimings)


def _for_approval(
    snapshot: "Snapshot", plan: Plan | None, site: "Site", state_dir: Path, tell: Callable[[str], None]
) -> "list[PendingPlan]":
    """In approve mode, the plan as one that can be approved ahead of its time. It also says how."""
    from greenband.control.policy.approvals import pending_plan

    if site.mode != "approve" or snapshot.settings.handed_back or not (plan or snapshot.settings.free):
        return []
    pending, approved = pending_plan(snapshot, plan), snapshot.approved
    if approved and snapshot.identify(approved.plan).id == pending.id:
        tell(f"Plan {approved.id} is approved.")
    else:
        tell(f"To approve it: greenband approve --state-dir {shlex.quote(str(state_dir))} --plan {pending.id}")
    return [pending]


def _keep(folder: StateFolder, approvable: "list[PendingPlan]") -> None:
    from greenband.control.preview import keep_previewed

    try:
        if approvable:
            keep_previewed(folder, approvable)
    except OSError as error:
        complain(f"{folder.previewed} cannot be written ({error.strerror}), so this cannot be approved ahead.")


def _asked_about(
    site: "Site",
    overrides: "tuple[Override, ...]",
    status: DaemonStatus,
    at: datetime | None,
    name: str | None,
    pattern: int | None,
) -> "tuple[InForce, dict[str, int]]":
    """The period asked about, with the overrides that will then be in force. With no period, the base patterns."""
    from greenband.site.group_settings import InForce
    from greenband.site.model import require_known
    from greenband.site.overrides import applying_at
    from greenband.site.schedule import Schedule

    if name and (at or pattern):
        raise InputError("--period", "does not go with --at or --pattern")
    schedule = Schedule(site, overrides)
    utc_s = _instant_s(at, site) if at else status.updated_at.timestamp()
    period, patterns = None, {}
    if name:
        periods = {each.id: each for each in site.periods}
        try:
            require_known("", name, periods, "period")
        except ValueError as error:
            raise InputError("--period", str(error)) from None
        period, now_s = periods[name], time.time()
        utc_s = next((span.start_s for span in schedule.spans(now_s, now_s + _WEEK_S) if span.period is period), now_s)
    elif pattern:
        patterns = dict.fromkeys(site.signals, pattern)
    elif scheduled := schedule.now_and_next(utc_s)[0].period:
        period = scheduled
    elif at:
        raise InputError("--at", "no period of the site covers that time, so the controllers choose; add --pattern N")
    else:
        patterns = {each.id: each.base_pattern or 1 for each in status.controllers}
    return InForce(period, applying_at(utc_s, site, overrides)), patterns


def _instant_s(at: datetime, site: "Site") -> float:
    if at.year == _TIME_ONLY:
        now = datetime.now(site.zone)
        at = datetime.combine(now.date() + timedelta(at.time() < now.time()), at.time())
    if not 1970 < at.year < 9000:
        raise InputError("--at", f"must be a date after 1970, not {at:%Y-%m-%d}")
    return at.replace(tzinfo=site.zone).timestamp()


def _remarks(snapshot: "Snapshot", plan: Plan | None) -> list[str]:
    settings = snapshot.settings
    heading = f'{settings.group}, in period "{settings.period.id}":' if settings.period else f"{settings.group}:"
    lines = [
        f'Signal "{controller.id}" {controller.fault.text}.' for controller in snapshot.controllers if controller.fault
    ]
    lines += snapshot.solver_input.remarks
    if snapshot.rollback:
        lines.append("The group was rolled back, so it gets no new plan on these patterns until `greenband resume`.")
    if settings.frozen:
        lines.append("An override freezes the group, so it keeps whatever it runs until that ends.")
    if settings.handed_back and plan is None:
        lines.append(f"The controllers run their own plans: {settings.handed_back}.")
    elif plan is None:
        lines.append("The signals run free." if settings.free else "There is nothing to coordinate.")
    return [heading, *lines]


def _retiming(snapshot: "Snapshot", plan: Plan) -> Retiming:
    from greenband.control.status.bands import advised_timing
    from greenband.optimizer.tally import warnings_on

    shown = advised_timing(snapshot, plan)
    assert shown and snapshot.problem
    notes = dict.fromkeys((*warnings_on(snapshot.problem, plan.timing()), *shown.plan.notes))
    return Retiming(snapshot.problem, shown.plan.model_copy(update={"notes": tuple(notes)}))


def _print(retiming: Retiming, units: Units) -> None:
    from greenband.control.policy.proposal import describe_gain
    from greenband.control.status.publishing import moves

    plan = retiming.plan
    say(f"The plan has a cycle of {plan.cycle_s:g} s, and {describe_gain(plan)} on the agency's own timing.", "")
    print_bands(plan, "Agency's", retiming.names, units)
    print_moves(list(moves(retiming.problem, plan)))
    print_warnings(retiming)
