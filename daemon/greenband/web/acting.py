"""The pages that ask the daemon for something: a confirmation with a reason, and then the answer."""

import re
import secrets
import threading
from datetime import date, datetime, time, timedelta
from http import HTTPStatus

from flask import Blueprint, abort, redirect, request
from flask.typing import ResponseReturnValue

from greenband.control import commands
from greenband.control.commands import Action, Approve, Release, Resume, RollBack
from greenband.control.journal import LOGGER
from greenband.site.group_settings import signals_by_group
from greenband.web.console import Latest
from greenband.web.visit import Door, Visit, current_visit, link

LONGEST_REASON = 500
_MOST_FORMS = 200  # that are remembered as sent

acting = Blueprint("acting", __name__)
_sent_forms, _sending = Latest(_MOST_FORMS), threading.Lock()


class _SlipError(Exception):
    """Something in the form is to be put right."""


@acting.route("/<any(approve, release, resume, rollback):verb>", methods=["GET", "POST"])
def act(verb: str) -> ResponseReturnValue:
    visit = current_visit()
    author = _operator(visit, verb)
    if request.method != "POST":
        return _confirmation(visit, _action(visit, verb))
    try:
        with _sending:  # a second click must not become a second rollback
            form = author, request.full_path, request.form.get("form") or secrets.token_hex()
            request_id = _sent_forms.get(form, sorted(request.form.items()), lambda: _submit(visit, verb, author))
    except _SlipError as slip:
        return _confirmation(visit, _action(visit, verb), str(slip)), HTTPStatus.BAD_REQUEST
    return redirect(link("answer", id=request_id), HTTPStatus.SEE_OTHER)


@acting.get("/answer")
def answer() -> str:
    visit, request_id = current_visit(), request.args.get("id", "")
    is_queued = commands.is_queued(visit.console.folder, request_id)  # first, since it is answered before it leaves
    found = commands.answer_to(visit.console.folder, request_id)
    if not (found or is_queued):
        abort(HTTPStatus.NOT_FOUND, "The answer to this request is no longer kept. The history has what came of it.")
    return visit.page("answer.html.j2", answer=found)


def _operator(visit: Visit, verb: str) -> str:
    if visit.door is not Door.PROXY:
        abort(HTTPStatus.FORBIDDEN, "This address is read-only. To act, open the console through its log-in.")
    if not visit.user:
        abort(HTTPStatus.FORBIDDEN, "The proxy did not say who you are, so you may look but not act.")
    if not visit.may_act:
        if request.method == "POST":
            LOGGER.warning("The console refused to %s for %s, who is not an operator.", verb, visit.user)
        text = f"You are {visit.user}, and may look but not act. The site file lists the operators under [web]."
        abort(HTTPStatus.FORBIDDEN, text)
    return visit.user


def _action(visit: Visit, verb: str) -> Action:
    """The address names what is acted on, so a form acts on just what its page showed."""
    snapshot = visit.snapshot
    plan, group, signal = (request.args.get(key) for key in ("plan", "group", "signal"))
    if verb == "approve":
        if plan is None or plan not in snapshot.waiting:
            text = f"Plan {plan or ''} no longer waits for approval, so it cannot be approved from this page."
            abort(HTTPStatus.CONFLICT, text)
        return Approve((plan,))
    if group is not None and group not in signals_by_group(snapshot.site):
        abort(HTTPStatus.NOT_FOUND, f'The site has no group "{group}".')
    if signal is not None and signal not in snapshot.site.signals:
        abort(HTTPStatus.NOT_FOUND, f'The site has no signal "{signal}".')
    if signal and (group or verb == "rollback"):
        abort(HTTPStatus.BAD_REQUEST, "Name a group or a signal, and for a rollback only a group.")
    return RollBack(group) if verb == "rollback" else (Release if verb == "release" else Resume)(group, signal)


def _confirmation(visit: Visit, action: Action, slip: str = "") -> str:
    group, signal = getattr(action, "group", None), getattr(action, "signal", None)
    site = visit.snapshot.site
    return visit.page(
        "confirm.html.j2",
        action=action,
        group=group,
        signal=signal,
        signals=[signal] if signal else signals_by_group(site)[group] if group else site.signals,
        typed=request.form,
        form=secrets.token_hex(8),
        longest_reason=LONGEST_REASON,
        slip=slip,
    )


def _submit(visit: Visit, verb: str, author: str) -> str:
    action, reason = _action(visit, verb), " ".join(request.form.get("reason", "").split())
    if not reason:
        raise _SlipError("Give a reason. It goes in the history, for whoever comes next.")
    if len(reason) > LONGEST_REASON:
        raise _SlipError(f"The reason is too long. It may have {LONGEST_REASON} characters.")
    if isinstance(action, Release):
        action = Release(action.group, action.signal, _until(visit))
    return commands.submit(visit.console.folder, action, author, reason).id


def _until(visit: Visit) -> datetime | time | None:
    """As on the command line: a time alone is the next such, and a date alone includes that day."""
    day, clock = (request.form.get(key, "").strip() for key in ("until_date", "until_time"))
    try:
        at = time.fromisoformat(re.sub(r"^(?=\d:)", "0", clock)).replace(tzinfo=None) if clock else None
        if not day:
            return at
        until = datetime.combine(date.fromisoformat(day), at or time()) + timedelta(days=at is None)
    except (ValueError, OverflowError):
        raise _SlipError("Give the end as a time such as 18:00, with or without a date such as 2031-06-02.") from None
    now = visit.snapshot.status.updated_at.replace(tzinfo=None)
    if until <= now or until.year >= 9000:
        raise _SlipError(f"The release must end in the future, and it is now {now:%Y-%m-%d %H:%M} at the signals.")
    return until
