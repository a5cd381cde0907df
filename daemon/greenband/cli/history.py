"""`greenband history`."""

import re
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer
from pydantic_core import to_jsonable_python

from greenband.cli.options import JsonOption, StateOption
from greenband.cli.output import complain, print_json, print_table, say
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import read_status
from greenband.files.documents import validate
from greenband.files.errors import InputError
from greenband.files.problems import problem_text
from greenband.files.text import write_text
from greenband.files.words import listed
from greenband.timing.problem import Problem

if TYPE_CHECKING:
    from greenband.report.month import MonthSummary

_USUAL_LIMIT, _NO_LIMIT = 40, 10**9
_UNITS = {"m": "minutes", "h": "hours", "d": "days"}


def history(
    state_dir: StateOption,
    limit: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=_NO_LIMIT, help="How many of the latest entries: 40, or all --since."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="From 2031-06-02, 2031-06-02T18:00, the last 18:00, or 30m, 12h or 7d ago."),
    ] = None,
    subject: Annotated[
        str | None, typer.Option("--about", metavar="ID", help="Only what names this signal or group.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Also every read, write and read-back.")] = False,
    summary: Annotated[
        str | None, typer.Option(metavar="MONTH", help="Sum up a month, such as 2031-06, for a manager.")
    ] = None,
    export: Annotated[
        int | None, typer.Option(metavar="ENTRY", min=1, max=10**18, help="Print this decision's problem file.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the --export here, or the --summary as a web page.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Show the journal: what was decided and why, and with --all what was read, written and verified.

    Times are the site's.

    \b
    Examples:
      greenband history --state-dir state --about 17 --since 12h --all
      greenband history --state-dir state --summary 2031-06 --out june.html
      greenband history --state-dir state --export 212 --out then.json && greenband solve then.json
    """
    if summary is not None:
        if any((limit, since, subject, everything, export)):
            raise InputError("--summary", "is of a whole month, and goes only with --out or --json")
        _summarise(state_dir, summary, out, json)
    elif export is not None:
        _export(state_dir, export, out)
    elif out:
        raise InputError("--out", "needs --export or --summary")
    else:
        _list(state_dir, limit or (_USUAL_LIMIT if since is None else _NO_LIMIT), since, subject, everything, json)


def _list(state_dir: Path, limit: int, since: str | None, subject: str | None, everything: bool, json: bool) -> None:
    from greenband.control.journal import MAIN_KINDS, read_entries

    try:
        zone = read_status(StateFolder(state_dir)).zone
    except InputError:
        zone = None
    since_s = None if since is None else since_moment(since, datetime.now(UTC), zone).timestamp()
    kinds = () if everything else MAIN_KINDS
    entries = read_entries(state_dir, limit=limit, kinds=kinds, subject=subject, since_s=since_s, details=json)
    timed = [(datetime.fromtimestamp(entry.at_s, zone).astimezone(zone), entry) for entry in entries]
    about = (f' about "{subject}"' if subject else "") + (" in that time" if since else "")
    if json:
        keys = ("id", "kind", "subject", "text", "detail")
        print_json([{"at": at.isoformat()} | {key: getattr(entry, key) for key in keys} for at, entry in timed])
    elif entries:
        rows = [(e.id, f"{at:%Y-%m-%d %H:%M:%S}", e.kind, e.subject, e.text) for at, e in timed]
        print_table((">Entry", "Time", "Kind", "About", "What"), rows)
    elif everything:
        say(f"The journal has nothing{about}.")
    else:
        say(f"The journal has no decisions or alarms{about}. --all adds the reads and writes.")


def since_moment(text: str, now: datetime, zone: ZoneInfo | None) -> datetime:
    """With no zone, times are the machine's."""
    text, local_now = text.strip(), now.astimezone(zone).replace(tzinfo=None)
    if ago := re.fullmatch(r"(\d{1,5}) ?([mhd])", text):
        return now - timedelta(**{_UNITS[ago[2]]: int(ago[1])})
    with suppress(ValueError):
        today = datetime.combine(local_now, datetime.strptime(text, "%H:%M").time())  # noqa: DTZ007
        return (today - timedelta(days=today > local_now)).replace(tzinfo=zone)
    with suppress(ValueError):
        if 1970 <= (moment := datetime.fromisoformat(text)).year < 9000:
            return moment.replace(tzinfo=moment.tzinfo or zone)
    raise InputError("--since", f'must be a date, a time or an age, such as 2031-06-02, 18:00 or 12h, not "{text}"')


def _summarise(state_dir: Path, text: str, out: Path | None, json: bool) -> None:
    from greenband.report.month import Month, summarise_month
    from greenband.report.rendering import render

    try:
        month = Month.parse(text)
    except ValueError as error:
        raise InputError("--summary", str(error)) from None
    summary = summarise_month(state_dir, read_status(StateFolder(state_dir)), month)
    if out:
        _write_new(out, render("month.html.j2", month=summary))
    if json:
        print_json(to_jsonable_python(asdict(summary) | {"month": str(month)}))
    elif not out:
        _print_summary(summary)


def _print_summary(summary: "MonthSummary") -> None:
    say(f"{summary.site}: Greenband in {summary.month.name}", *summary.gaps, "")
    saved = ">Vehicle-hours saved, predicted", ">Measured"
    print_table(
        ("Group", ">Hours on plan", ">On the agency's", ">Changes", ">Hand-backs", *saved),
        [
            (
                each.group,
                f"{each.on_plan_h:,.1f}",
                f"{each.on_own_plans_h:,.1f}",
                each.changes,
                each.hand_backs,
                f"{each.saved_veh_h:,.0f}" if each.predicted_h else "no prediction",
                each.measured.figure if each.measured else None,
            )
            for each in (summary.groups if len(summary.groups) == 1 else (*summary.groups, summary.total))
        ],
    )
    if summary.total.measured:
        say(summary.total.measured.text, "")
    measured = [
        f"{each.group}, plan {each.plan}, as measured: {each.verdict}; {each.text}." for each in summary.measured
    ]
    say(*measured or ["Nothing was measured on the street."], "")
    if summary.alarms:
        print_table(("Alarm", ">Times", "Where"), [(a.kind, a.times, listed(a.places)) for a in summary.alarms])
    if summary.requests:
        rows = [
            (f"{d.at:%Y-%m-%d %H:%M}", d.author, d.what + " (refused)" * d.refused, d.reason) for d in summary.requests
        ]
        print_table(("When", "Who", "Asked to", "Reason"), rows)


def _export(state_dir: Path, entry_id: int, out: Path | None) -> None:
    from greenband.control.journal import read_entries

    entries = read_entries(state_dir, limit=1, kinds=["decided"], entry_id=entry_id)
    if not (entries and entries[0].detail):
        advice = 'choose a "decided" entry from `greenband history`'
        raise InputError(
            "--export", f"entry {entry_id} is not a decision about a problem, or is no longer kept; {advice}"
        )
    text = problem_text(validate(Problem, entries[0].detail["problem"], f"journal entry {entry_id}"))
    if out is None:
        typer.echo(text, nl=False)
    else:
        _write_new(out, text)


def _write_new(out: Path, text: str) -> None:
    if out.exists():
        raise InputError(out, "already exists; choose another name")
    try:
        write_text(out, text)
    except OSError as error:
        raise InputError(out, f"cannot be written: {error.strerror}") from None
    complain(f"Wrote {out}")
