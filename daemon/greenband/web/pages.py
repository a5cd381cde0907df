"""The pages that only show things."""

from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from functools import wraps
from http import HTTPStatus
from typing import NamedTuple
from zoneinfo import ZoneInfo

from flask import Blueprint, abort, redirect, request
from flask.typing import ResponseReturnValue

from greenband.control.journal import MAIN_KINDS, Entry, read_entries
from greenband.control.lamps.judging import windows_of
from greenband.control.policy.controllers import ControllerState
from greenband.control.policy.tables import pattern_name
from greenband.control.status.model import SEEN, ControllerStatus
from greenband.files.errors import InputError
from greenband.files.streets import finds
from greenband.report.drawing.marks import BY_STATE, Mark
from greenband.report.month import Month, summarise_month
from greenband.report.notes import Notes
from greenband.site.group_settings import UNGROUPED, signals_by_group
from greenband.timing.problem import Signal
from greenband.timing.rings import describe
from greenband.web.snapshot import Snapshot
from greenband.web.streets import NamedStreet
from greenband.web.visit import Visit, current_visit, link

_RECENT_ENTRIES, _ENTRIES_A_PAGE = 12, 100
_MOST_STREETS_DRAWN = 6  # on a plan's page. A larger plan links to its streets' pages
_MEANINGS: dict[str, str] = {
    ControllerState.IN_STEP: "It runs Greenband's plan.",
    ControllerState.IN_TRANSITION: "It has Greenband's plan, and is moving to its new offset.",
    ControllerState.OWN_PLAN: "It runs the agency's own plan, and is ready to take one of Greenband's.",
    ControllerState.ON_ITS_OWN: "This is by design, and is not a fault.",
}

pages = Blueprint("pages", __name__)


def _once_a_pass(make: Callable[[Visit], ResponseReturnValue]) -> Callable[[], ResponseReturnValue]:
    """An open page asks again every few seconds, but only a pass or a stalled loop can change it."""

    @wraps(make)
    def answer() -> ResponseReturnValue:
        visit = current_visit()
        inputs = visit.snapshot, visit.snapshot.ailment()
        return visit.console.answers.get((request.full_path, visit.door, visit.user), inputs, lambda: make(visit))

    return answer


@pages.get("/")
@_once_a_pass
def overview(visit: Visit) -> str:
    snapshot = visit.snapshot
    signals = sorted(snapshot.status.controllers, key=lambda each: each.in_trouble)  # so that trouble is drawn on top
    return visit.page(
        "overview.html.j2",
        dots={each.id: (BY_STATE[each.state], f"{snapshot.name(each.id)}: {each.state}") for each in signals},
        map_key=list(_map_key(signals)),
    )


def _map_key(signals: list[ControllerStatus]) -> Iterator[tuple[Mark, str]]:
    for state, mark in BY_STATE.items():
        if count := sum(each.state == state for each in signals):
            yield mark, f"{count} {state}"


@pages.get("/search")
@_once_a_pass
def search(visit: Visit) -> ResponseReturnValue:
    """With nothing typed, it lists every street and signal."""
    query = request.args.get("q", "").strip()
    streets = [each for each in visit.streets.all if finds(query, each.name)]
    signals = [each for each in visit.snapshot.status.controllers if finds(query, f"{each.id} {each.name or ''}")]
    if query and len(signals) == 1 and not streets:
        return redirect(link("signal", id=signals[0].id))
    signals.sort(key=lambda each: (each.id != query, visit.snapshot.name(each.id).casefold()))
    return visit.page("search.html.j2", query=query, streets=streets, signals=signals)


@pages.get("/group")
@_once_a_pass
def group(visit: Visit) -> str:
    name = request.args.get("id", "")
    if not (found := visit.snapshot.groups.get(name)):
        abort(HTTPStatus.NOT_FOUND, f'No group "{name}" is in force in this period.')
    signals = [each for each in visit.snapshot.status.controllers if each.group == name]
    return visit.page(
        "group.html.j2",
        group=found,
        signals=sorted(signals, key=lambda each: not each.in_trouble),
        streets=visit.streets.through([each.id for each in signals]),
        seen=SEEN,
        can_be_named=name != UNGROUPED,
        recent=_recent(visit, name),
    )


@pages.get("/street")
@_once_a_pass
def street(visit: Visit) -> str:
    name, snapshot = request.args.get("name", ""), visit.snapshot
    if not (found := visit.streets.named(name)):
        abort(HTTPStatus.NOT_FOUND, f'The site has no street "{name}".')
    signals = [snapshot.signals[key] for key in found.signals if key in snapshot.signals]
    groups = dict.fromkeys(each.group for each in signals)
    drawings = {name: visit.console.drawing(snapshot, found, name) for name in groups}
    return visit.page("street.html.j2", street=found, signals=signals, drawings=drawings)


class _Timing(NamedTuple):
    """One column of a signal's timing."""

    title: str
    pattern: str
    signal: Signal | None  # None unless it is coordinated

    @property
    def sequence(self) -> str:
        return describe(self.signal.rings) if self.signal else ""


@pages.get("/signal")
@_once_a_pass
def signal(visit: Visit) -> str:
    key, snapshot = request.args.get("id", ""), visit.snapshot
    if not (found := snapshot.signals.get(key)):
        abort(HTTPStatus.NOT_FOUND, f'The site has no signal "{key}".')
    reading = snapshot.controllers[key].reading
    observed = reading.observed
    due = reading.database.timing_or_none(observed.pattern) if observed and reading.database else None
    return visit.page(
        "signal.html.j2",
        signal=found,
        meaning=_MEANINGS.get(found.state),
        streets=visit.streets.through([key]),
        timings=list(_timings(snapshot, found)),
        observed=observed,
        due=due,
        due_greens=windows_of(due) if due else {},
        recent=_recent(visit, key),
    )


def _timings(snapshot: Snapshot, signal: ControllerStatus) -> Iterator[_Timing]:
    database = snapshot.controllers[signal.id].reading.database
    if database is None:
        return
    running = "Running when last heard" if signal.state == ControllerState.LOST else "Running now"
    for title, number in ((running, signal.running), ("The agency's own", signal.base_pattern)):
        yield _Timing(title, pattern_name(number) if number else "not known", database.timing_or_none(number))
    if advised := snapshot.shown(signal.group, "advised"):
        title = "Waits for approval" if snapshot.groups[signal.group].awaiting else "Advised"
        for each in (each for each in advised.problem.signals if each.id == signal.id):
            yield _Timing(title, "", each.model_copy(update={"cycle_s": advised.problem.cycle_of(each)}))


@pages.get("/plan")
def plan() -> str:
    visit, plan_id = current_visit(), request.args.get("id", "")
    snapshot = visit.snapshot
    if not (pending := snapshot.waiting.get(plan_id)):
        approval = next((each for each in snapshot.status.approvals if each.plan == plan_id), None)
        return visit.page("plan_gone.html.j2", plan_id=plan_id, approval=approval)
    streets: list[NamedStreet] = visit.streets.through(list(pending.signals))
    drawn = streets if len(streets) <= _MOST_STREETS_DRAWN else []
    return visit.page(
        "plan.html.j2",
        pending=pending,
        group=snapshot.groups[pending.group],
        notes=Notes.of(pending.plan.notes if pending.plan else ()).on_the_plan,
        reviewing=visit.console.reviewing(snapshot, pending),
        streets=streets,
        figures=[each for street in drawn for each in visit.console.drawing(snapshot, street, pending.group).figures],
    )


class _Line(NamedTuple):
    """A journal entry."""

    at: datetime
    entry: Entry


@pages.get("/history")
@_once_a_pass
def history(visit: Visit) -> str:
    site, asked = visit.snapshot.site, request.args
    group, signal, groups = asked.get("group", ""), asked.get("signal", ""), signals_by_group(site)
    entries = read_entries(
        visit.console.folder.path,
        limit=_ENTRIES_A_PAGE + 1,
        kinds=() if asked.get("all") else MAIN_KINDS,
        subject=signal or group or None,
        members=() if signal else groups.get(group, ()),
        since_s=_midnight_s(asked.get("from", ""), site.zone),
        until_s=_midnight_s(asked.get("to", ""), site.zone, days_on=1),
        before_id=min(abs(asked.get("before", 0, int)), 2**62) or None,
        details=False,
    )
    lines = _lines(visit, entries[-_ENTRIES_A_PAGE:])
    kept = {key: asked.get(key, "") for key in ("from", "to", "group", "signal", "all")}
    older = link("history", **kept, before=lines[-1].entry.id) if len(entries) > _ENTRIES_A_PAGE else None
    signals = sorted(site.signals, key=lambda key: visit.snapshot.name(key).casefold())
    return visit.page("history.html.j2", asked=kept, groups=list(groups), signals=signals, lines=lines, older=older)


def _midnight_s(text: str, zone: ZoneInfo, days_on: int = 0) -> float | None:
    if not text:
        return None
    try:
        day = date.fromisoformat(text.strip()) + timedelta(days=days_on)
    except (ValueError, OverflowError):
        abort(HTTPStatus.BAD_REQUEST, f'"{text}" is not a date, such as 2031-06-02.')
    return datetime.combine(day, time(), zone).timestamp()


def _recent(visit: Visit, subject: str) -> list[_Line] | str:
    """Or why the journal cannot be read, which must not take the rest of a page with it."""
    folder, kinds = visit.console.folder.path, (*MAIN_KINDS, "verified")
    try:
        entries = read_entries(folder, limit=_RECENT_ENTRIES, kinds=kinds, subject=subject, details=False)
    except InputError as error:
        return str(error)
    return _lines(visit, entries)


def _lines(visit: Visit, entries: list[Entry]) -> list[_Line]:
    """The newest first."""
    return [_Line(datetime.fromtimestamp(each.at_s, visit.snapshot.site.zone), each) for each in reversed(entries)]


@pages.get("/summary")
@_once_a_pass
def summary(visit: Visit) -> str:
    status = visit.snapshot.status
    try:
        month = Month.parse(request.args.get("month") or f"{status.updated_at:%Y-%m}")
    except ValueError as error:
        abort(HTTPStatus.BAD_REQUEST, f"The month {error}.")
    return visit.page("summary_page.html.j2", month=summarise_month(visit.console.folder.path, status, month))
