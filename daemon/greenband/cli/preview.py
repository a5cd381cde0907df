"""`greenband preview`."""

import shlex
import time
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from greenband.cli.options import GroupOption, JsonOption, StateOption
from greenband.cli.output import complain, print_json, say
from greenband.cli.planning.deliverables import Deliverables, ReportOption, SheetOption, UnitsOption
from greenband.cli.planning.sources import Source
from greenband.cli.plans import print_bands
from greenband.cli.status import print_moves
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import DaemonStatus, read_status
from greenband.files.errors import InputError
from greenband.report.retiming import Retiming
from greenband.timing.plan import Plan

if TYPE_CHECKING:
    from greenband.control.policy.snapshot import Snapshot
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
      greenband preview --state-dir /var/lib/greenband --sheet advice.csv
    """
    from greenband.control.policy.approvals import pending_plan
    from greenband.control.preview import keep_previewed, preview_groups, previewed_plan
    from greenband.control.saving import read_saved
    from greenband.control.searches import request_for
    from greenband.optimizer.solver import solve
    from greenband.site.load import read_overrides, read_site
    from greenband.site.model import require_known

    folder = StateFolder(state_dir)
    status = read_status(folder)
    site = read_site(site_path := Path(status.config))
    in_force, patterns = _asked_about(site, read_overrides(site_path, site), status, at, period, pattern)
    snapshots = preview_groups(site, read_saved(folder, site), in_force, patterns)
    known = (*status.advice, *status.plans) if (at, period, pattern) == (None, None, None) else ()
    try:
        require_known("", group or None, [each.name for each in snapshots], "group")
    except ValueError as error:
        raise InputError("--group", str(error)) from None
    deliverables, source = Deliverables(report, sheet, None, units), Source(site_path, (), None)
    deliverables.check(source)
    tell = complain if json else say
    retimings, shown = [], []
    for snapshot in (each for each in snapshots if group in ("", each.name)):
        plan = previewed_plan(snapshot, known, lambda problem: solve(problem, request_for(site, seed=1)))
        for line in _remarks(snapshot, plan):
            tell(line)
        if plan and snapshot.problem:
            retimings.append(_retiming(snapshot, plan))
            if not json:
                _print(retimings[-1])
        if site.mode == "approve" and not snapshot.settings.handed_back and (plan or snapshot.settings.free):
            shown.append(pending_plan(snapshot, plan))
            approved = snapshot.approved
            if approved and snapshot.id_of(approved.plan) == shown[-1].id:
                tell(f"Plan {approved.id} is approved.")
            else:
                tell(
                    f"To approve it: greenband approve --state-dir {shlex.quote(str(state_dir))} --plan {shown[-1].id}"
                )
    try:
        if shown:
            keep_previewed(folder, shown)
    except OSError as error:
        complain(f"{folder.previewed} cannot be written ({error.strerror}), so this cannot be approved ahead.")
    if json:
        print_json([each.plan.model_dump(mode="json") for each in retimings])
    if deliverables.paths and not retimings:
        raise InputError("preview", "there is no plan to write")
    deliverables.write(source, retimings)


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
    return InForce(period, tuple(entry for entry in overrides if entry.applies_at(utc_s, site.zone))), patterns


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
    from greenband.control.status.bands import advised

    shown = advised(snapshot, plan)
    assert shown and snapshot.problem
    return Retiming(snapshot.problem, shown.plan)


def _print(retiming: Retiming) -> None:
    from greenband.control.policy.proposal import describe_gain
    from greenband.control.status.publishing import moves

    plan = retiming.plan
    say(f"The plan has a cycle of {plan.cycle_s:g} s, and {describe_gain(plan)} on the agency's own timing.", "")
    print_bands(plan, before="Agency's")
    print_moves(list(moves(retiming.problem, plan)))
