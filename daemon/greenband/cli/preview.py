"""`greenband preview`."""

import shlex
import time
from dataclasses import replace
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
from greenband.control.status import DaemonStatus, read_status
from greenband.files.errors import InputError
from greenband.report.retiming import Retiming
from greenband.timing.plan import Plan

if TYPE_CHECKING:
    from greenband.control.policy.events import Wishes
    from greenband.control.policy.groups.offers import Offer
    from greenband.control.policy.groups.situation import Situation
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
    from greenband.control.policy.groups.preview import previewed
    from greenband.control.store.remembering import on_record
    from greenband.site.load import read_overrides, read_site
    from greenband.site.model import require_known

    folder = StateFolder(state_dir)
    status = read_status(folder)
    site = read_site(site_path := Path(status.config))
    wishes = _wishes(site, read_overrides(site_path, site), status, at, period, pattern)
    situations = previewed(on_record(state_dir).as_memory(site), wishes, time.time())
    try:
        require_known("", group or None, [each.brief.group for each in situations], "group")
    except ValueError as error:
        raise InputError("--group", str(error)) from None
    deliverables, source = Deliverables(report, sheet, None, units), Source(site_path, (), None)
    deliverables.check(source)
    tell = complain if json else say
    retimings, offers = [], []
    for situation in (each for each in situations if group in ("", each.brief.group)):
        plan = _plan(situation, status if (at, period, pattern) == (None, None, None) else None)
        for line in _remarks(situation, plan):
            tell(line)
        if plan and situation.problem:
            retimings.append(_retiming(situation, plan))
            if not json:
                _print(retimings[-1])
        if site.mode == "approve" and not situation.brief.handed_back and (plan or situation.brief.free):
            offers.append(offer := situation.offer or situation.offer_of(plan))
            tell(
                f"Plan {offer.id} is approved."
                if offer.approved
                else f"To approve it: greenband approve --state-dir {shlex.quote(str(state_dir))} --plan {offer.id}"
            )
    _keep(folder, offers)
    if json:
        print_json([each.plan.model_dump(mode="json") for each in retimings])
    if deliverables.paths and not retimings:
        raise InputError("preview", "there is no plan to write")
    deliverables.write(source, retimings)


def _wishes(
    site: "Site",
    overrides: "tuple[Override, ...]",
    status: DaemonStatus,
    at: datetime | None,
    name: str | None,
    pattern: int | None,
) -> "Wishes":
    """The period asked about, with the overrides that will then be in force."""
    from greenband.control.policy.events import Wishes
    from greenband.site.model import require_known
    from greenband.site.periods import Period
    from greenband.site.schedule import Schedule

    if name and (at or pattern):
        raise InputError("--period", "does not go with --at or --pattern")
    schedule = Schedule(site, overrides)
    utc_s = _instant_s(at, site) if at else status.updated_at.timestamp()
    if name:
        periods = {each.id: each for each in site.periods}
        try:
            require_known("", name, periods, "period")
        except ValueError as error:
            raise InputError("--period", str(error)) from None
        period, now_s = periods[name], time.time()
        utc_s = next((span.start_s for span in schedule.spans(now_s, now_s + _WEEK_S) if span.period is period), now_s)
    elif pattern:
        period = Period(id=f"pattern {pattern}", pattern=pattern)
    elif scheduled := schedule.now_and_next(utc_s)[0].period:
        period = scheduled
    elif at:
        raise InputError("--at", "no period of the site covers that time, so the controllers choose; add --pattern N")
    else:
        called = {c.id: c.base_pattern for c in status.controllers if c.base_pattern}
        period = Period(id="now", pattern=1).model_copy(update={"patterns": called})
    return Wishes(period, tuple(entry for entry in overrides if entry.applies_at(utc_s, site.zone)))


def _instant_s(at: datetime, site: "Site") -> float:
    if at.year == _TIME_ONLY:
        now = datetime.now(site.zone)
        at = datetime.combine(now.date() + timedelta(at.time() < now.time()), at.time())
    if not 1970 < at.year < 9000:
        raise InputError("--at", f"must be a date after 1970, not {at:%Y-%m-%d}")
    return at.replace(tzinfo=site.zone).timestamp()


def _plan(situation: "Situation", status: DaemonStatus | None) -> Plan | None:
    """The one that was offered, or that this status advises or commands; or else a new one."""
    from greenband.control.policy.groups.proposal import Solution
    from greenband.control.searches import request_for
    from greenband.optimizer.solver import solve

    if (problem := situation.problem) is None or (situation.brief.handed_back and situation.site.writes):
        return None
    if situation.offer:
        return situation.offer.plan
    signals = [signal.id for signal in problem.signals]
    for plan in (*status.advice, *status.plans) if status else ():
        if (plan.name, plan.cycle_s, [each.id for each in plan.signals]) == (problem.name, problem.cycle_s, signals):
            return plan
    solution = Solution(solve(problem, request_for(situation.site, seed=1)))
    proposal = replace(situation, solutions={situation.basis: solution}).proposal()
    return proposal.plan if proposal else None


def _remarks(situation: "Situation", plan: Plan | None) -> list[str]:
    brief = situation.brief
    assert brief.period
    heading = (
        f'{brief.group}, in period "{brief.period.id}":'
        if brief.period in situation.site.periods
        else f"{brief.group}:"
    )
    lines = [f'Signal "{member.id}" {member.obstacle.text}.' for member in situation.members if member.obstacle]
    lines += situation.survey.remarks
    if brief.frozen:
        lines.append("An override freezes the group, so it keeps whatever it runs until that ends.")
    if brief.handed_back and plan is None:
        lines.append(f"The controllers run their own plans: {brief.handed_back}.")
    elif plan is None:
        lines.append("The signals run free." if brief.free else "There is nothing to coordinate.")
    return [heading, *lines]


def _retiming(situation: "Situation", plan: Plan) -> Retiming:
    from greenband.control.status.bands import advised

    shown = advised(situation, plan)
    assert shown and situation.problem
    return Retiming(situation.problem, shown.plan)


def _print(retiming: Retiming) -> None:
    from greenband.control.status.building import moves

    plan = retiming.plan
    say(
        f"Cycle {plan.cycle_s:g} s. Score {plan.score:g}, against {plan.score_before:g} on the agency's own timing.", ""
    )
    print_bands(plan, before="Agency's")
    print_moves(list(moves(retiming.problem, plan)))


def _keep(folder: StateFolder, offers: "list[Offer]") -> None:
    """So that `approve` finds the very plans that were shown."""
    from greenband.control.policy.groups.offers import filed
    from greenband.control.store.requests import offers_text, parse_offers

    if not offers:
        return
    kept = parse_offers(folder.read(folder.previewed) or "")
    for offer in offers:
        kept = filed(kept, offer)
    try:
        folder.ask(folder.previewed, offers_text(kept))
    except OSError as error:
        complain(f"{folder.previewed} cannot be written ({error.strerror}), so this cannot be approved ahead.")
