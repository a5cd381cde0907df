"""`greenband approve`."""

import shlex
from typing import Annotated

import typer

from greenband.cli.asking import carry_out
from greenband.cli.options import GroupOption, LastConfigOption, ReasonOption, StateOption
from greenband.cli.output import say
from greenband.cli.status import print_moves
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import read_status
from greenband.files.errors import FailureError, InputError


def approve(
    state_dir: StateOption,
    group: GroupOption = "",
    plans: Annotated[
        list[str] | None,
        typer.Option("--plan", metavar="ID", help="Only this plan, as `status` or `preview` showed it. Repeatable."),
    ] = None,
    period: Annotated[
        str | None, typer.Option(metavar="ID", help="The plans that `preview` last showed for this period.")
    ] = None,
    reason: ReasonOption = "",
    config: LastConfigOption = None,
) -> None:
    """In approve mode, command the plans that wait in `greenband status`, exactly as they are shown there.

    An approval holds whenever its period comes round again, for as long as its offsets and sequences are legal and no
    worse than the agency's own. A plan that `greenband preview` has shown can be approved ahead of its period.

    \b
    Examples:
      greenband approve --state-dir /var/lib/greenband
      greenband approve --state-dir /var/lib/greenband --plan 3f9a1c
      greenband approve --state-dir /var/lib/greenband --period "PM peak"
    """
    from greenband.control.commands import Approve
    from greenband.control.preview import read_previewed

    folder = StateFolder(state_dir)
    status, previewed, ids = read_status(folder), read_previewed(folder), list(plans or ())
    groups = [each for each in status.groups if group in ("", each.id)]
    if period is not None:
        if not (shown := [each.id for each in previewed if each.period == period and group in ("", each.group)]):
            advice = f"Look at it first with `greenband preview --period {shlex.quote(period)}`."
            raise FailureError(f'Nothing was approved, because no plan for "{period}" has been shown yet. {advice}')
        ids += shown
    if not (ids or groups):
        raise InputError("--group", f'there is no group "{group}"; there is {", ".join(g.id for g in status.groups)}')
    if status.mode != "approve":
        raise FailureError(f'Nothing waits for approval: the site is in {status.mode} mode, not mode = "approve".')
    owners = {each.id: each.group for each in previewed} | {each.awaiting: each.id for each in status.groups}
    if strangers := [each for each in ids if group and owners.get(each, group) != group]:
        raise FailureError(f'Nothing was approved, because there is no plan "{strangers[0]}" in group "{group}".')
    waiting = {each.awaiting: each for each in groups if each.awaiting}
    if not (ids := ids or list(waiting)):
        searching = status.running and any(each.state == "solving" for each in groups)
        advice = " Look at `greenband status` again when the search has ended." if searching else ""
        raise FailureError(
            "\n".join([f"No plan waits for approval.{advice}", *(f"{g.id}: {g.reason}" for g in groups)])
        )
    for each in (waiting[plan_id] for plan_id in ids if plan_id in waiting):
        say(f"{each.id}: approving plan {each.awaiting}.", "")
        print_moves(each.moves)
    attached = tuple(each for each in previewed if each.id in ids)
    carry_out(folder, config, Approve(tuple(dict.fromkeys(ids)), attached), reason)
