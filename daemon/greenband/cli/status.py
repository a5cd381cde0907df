"""`greenband status`."""

import shutil
import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from greenband.cli.options import JsonOption, StateOption
from greenband.cli.output import pattern_cell, print_json, print_table, say
from greenband.cli.plans import print_bands
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import HEARTBEAT_S, OFF_PLAN, SEEN, DaemonStatus, GroupStatus, Move, read_status
from greenband.files.words import listed

_FULL_BYTES = 2_000_000


def status(
    state_dir: StateOption,
    traffic: Annotated[bool, typer.Option("--traffic", help="Show every learnt value, and the detectors.")] = False,
    json: JsonOption = False,
) -> None:
    """Show what the daemon is doing and why; or, if it is stopped, what it last did.

    \b
    Example:
      greenband status --state-dir /var/lib/greenband
    """
    found = read_status(StateFolder(state_dir))
    if found.running and time.time() - found.updated_at.timestamp() > 2 * HEARTBEAT_S:
        found = found.with_alarm("status old", "The daemon is running, but this status is old. See its log.")
    if shutil.disk_usage(state_dir).free < _FULL_BYTES:
        text = f"The disk that holds {state_dir} is full: the journal and this status cannot be written."
        found = found.with_alarm("disk full", text)
    if traffic:
        from greenband.cli.learnt import print_traffic

        print_traffic(StateFolder(state_dir), Path(found.config), found.learning, json)
    elif json:
        print_json(found.model_dump(mode="json"))
    else:
        _print_status(found)


def _print_status(found: DaemonStatus) -> None:
    period = found.period
    own, state = "the controllers' own choice", "running" if found.running else "STOPPED"
    following = f"; from {period.next_at:%a %H:%M}, {period.next_id or own}" if period.next_at else ""
    since = {alarm.text: f" (since {_when(alarm.since)})" for alarm in found.alarm_details}
    say(
        f"{found.site}: {state}, in {found.mode} mode, as of {_when(found.updated_at)}",
        f"Period: {period.id or own}{' (forced)' * period.forced}{following}",
        *(["A commanded plan ends by itself when its lease does."] if found.plans and not found.running else []),
        *(f"ALARM: {alarm}{since.get(alarm, '')}" for alarm in found.alarms),
        *(f"Schedule: {text}" for text in found.schedule_differences),
        "",
        *(line for group in found.groups for line in _group_lines(group)),
        "",
    )
    print_plans(found, advised="advised")
    if found.learning:
        from greenband.cli.learnt import print_learning

        print_learning(found.learning)
    _print_requests(found)
    print_table(
        ("Signal", "Name", "State", ">Base", ">Running", ">Offset s", ">Clock s", "Lamps", "Heard", "Detail"),
        [
            (
                c.id,
                c.name,
                c.state,
                *map(pattern_cell, (c.base_pattern, c.running)),
                c.offset_s,
                c.clock_error_s,
                c.lamps,
                c.heard_at and f"{c.heard_at:%H:%M:%S}",
                c.detail,
            )
            for c in found.controllers
        ],
    )


def _group_lines(group: GroupStatus) -> Iterator[str]:
    yield f"{group.id}{f' ({group.state})' if group.state else ''}: {group.reason}"
    if group.plan:
        yield f"  Plan {group.plan} has been commanded since {_when(group.commanded_at)}."
    if group.heard_at:
        yield f"  Its oldest reading is from {_when(group.heard_at)}."


def _print_requests(found: DaemonStatus) -> None:
    """What operators have asked for that still stands."""
    if found.holds:
        holds = [(h.kind, h.what, _when(h.since), _when(h.until) or "resume", h.author, h.reason) for h in found.holds]
        print_table(("Hold", "Of", "Since", "Until", "By", "Reason"), holds)
    if found.approvals:
        approvals = [
            (a.plan, a.group, a.period or f"pattern {listed(a.patterns)}", _when(a.since), a.author, a.lapse)
            for a in found.approvals
        ]
        print_table(("Approved plan", "Group", "Period", "Since", "By", "Lapsed because"), approvals)
    if found.overrides:
        rows = [
            (o.what, "now" if o.active else o.waiting or _when(o.start), _when(o.until), o.reason)
            for o in found.overrides
        ]
        print_table(("Override", "From", "Until", "Reason"), rows)


def print_plans(found: DaemonStatus, advised: str) -> None:
    from greenband.control.policy.proposal import describe_gain

    groups = {group.id: group for group in found.groups}
    for label, plans in (("commanded", found.plans), (advised, found.advice)):
        for plan in plans:
            say(f"{plan.name}, {label}: the plan {describe_gain(plan)} on the agency's own timing.")
            if plans is found.plans and (seen := groups[plan.name].seen_on_street) is not None:
                say(SEEN[seen])
            say(*(note for note in plan.notes if note.startswith(OFF_PLAN)), "")
            print_bands(plan, before="Agency's")
            if plans is found.advice:
                print_moves(groups[plan.name].moves)
    for group in found.groups:
        if group.awaiting:
            say(f"{group.id}: plan {group.awaiting} waits for `greenband approve --plan {group.awaiting}`.", "")


def print_moves(moves: Sequence[Move]) -> None:
    rows = [
        (
            m.signal,
            f"{m.offset_now_s:g}",
            f"{m.offset_s:g}",
            m.sequence_now,
            "the same" if m.sequence == m.sequence_now else m.sequence,
        )
        for m in moves
    ]
    if rows:
        print_table(("Would move", ">From offset s", ">To offset s", "From sequence", "To sequence"), rows)


def _when(moment: datetime | None) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S}" if moment else ""
