"""`greenband approve`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from greenband.cli.asking import carry_out, raise_troubles, require_group
from greenband.cli.options import GroupOption, LastConfigOption, StateOption
from greenband.cli.output import say
from greenband.cli.status import print_moves
from greenband.control.state_folder import StateFolder
from greenband.control.status import DaemonStatus, read_status
from greenband.files.errors import FailureError

if TYPE_CHECKING:
    from greenband.control.policy.groups.offers import Offer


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
    config: LastConfigOption = None,
) -> None:
    """In approve mode, command the plans that wait in `greenband status`, exactly as they are shown there.

    An approval also holds whenever its period comes round again, for as long as nothing that the plan was made for
    has changed. A plan that `greenband preview` has shown can be approved ahead of its period.

    \b
    Examples:
      greenband approve --state-dir /var/lib/greenband
      greenband approve --state-dir /var/lib/greenband --plan 3f9a1c
      greenband approve --state-dir /var/lib/greenband --period "PM peak"
    """
    from greenband.control.store.requests import offers_text, parse_offers

    folder = StateFolder(state_dir)
    before = read_status(folder)
    if period is not None:
        plans = [*(plans or ()), *_previewed(folder, period, group)]
    if not plans:
        require_group(before, group)
    if before.mode != "approve":
        raise FailureError(f'Nothing waits for approval: the site is in {before.mode} mode, not mode = "approve".')
    waiting = {each.awaiting: each for each in before.groups if each.awaiting and group in ("", each.id)}
    if not (plans or waiting):
        reasons = (f"{each.id}: {each.reason}" for each in before.groups if group in ("", each.id))
        raise FailureError("\n".join(["No plan waits for approval.", *reasons]))
    offers = _find(folder, plans or list(waiting), group)
    text = offers_text([*parse_offers(folder.read(folder.approve) or ""), *offers])
    for offer in offers:
        say(f"{offer.group}: approving plan {offer.id}.", "")
        print_moves(waiting[offer.id].moves if offer.id in waiting else ())
    if not (before.running or any(offer.id in waiting for offer in offers)):
        folder.ask(folder.approve, text)
        say("The daemon will take that up when it is started.")
        return
    after = carry_out(folder, config, folder.approve, text, lambda now: not now.busy, group)
    _report(folder, offers, [offer for offer in offers if offer.id in waiting], after)


def _previewed(folder: StateFolder, period: str, group: str) -> list[str]:
    from greenband.control.store.requests import parse_offers

    shown = parse_offers(folder.read(folder.previewed) or "")
    latest = {offer.group: offer.id for offer in shown if offer.period == period and group in ("", offer.group)}
    if not latest:
        raise FailureError(f'No plan for "{period}" has been shown yet. Look at it first: greenband preview --period')
    return list(latest.values())


def _find(folder: StateFolder, ids: Sequence[str], group: str) -> list["Offer"]:
    from greenband.control.store.remembering import on_record
    from greenband.control.store.requests import parse_offers

    every = (*parse_offers(folder.read(folder.previewed) or ""), *on_record(folder.path).offers)
    known = {offer.id: offer for offer in every if group in ("", offer.group)}
    if unknown := [each for each in ids if each not in known]:
        advice = "Another may have taken its place: look at `greenband status` or `greenband preview` again."
        raise FailureError(f'Nothing was approved, because there is no plan "{unknown[0]}". {advice}')
    return [known[each] for each in dict.fromkeys(ids)]


def _report(folder: StateFolder, offers: Sequence["Offer"], due: Sequence["Offer"], after: DaemonStatus) -> None:
    from greenband.control.store.remembering import on_record

    raise_troubles(after)
    approved = {offer.id for offer in on_record(folder.path).offers if offer.approved}
    if lost := [offer.id for offer in offers if offer.id not in approved]:
        raise FailureError(f"The approval of plan {lost[0]} is not on record. See `greenband history`.")
    groups = [each for each in after.groups if any(offer.group == each.id for offer in due)]
    say(*(f"{each.id}: {each.reason}" for each in groups))
    if overtaken := [each for each in groups if each.awaiting]:
        raise FailureError(
            f'Group "{overtaken[0].id}" has changed since that plan was made, so it was not commanded. '
            "Look at the new one in `greenband status`."
        )
    if len(due) < len(offers):
        say("A plan for another period is commanded when that comes, unless what it was made for has changed.")
