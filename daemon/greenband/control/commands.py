"""The operator's one way in: a queue of requests in the state folder, each of which is answered once.

The command line and the console call `submit`, and then `wait_for` or `answer_to`. The daemon uses `Queue`. A request
is a file, and stays until it has been answered and its effect is saved. Whatever happens to the daemon or its journal
in between, it is taken again. Where the disk is full a file can still be made if it is empty, so the names of these
files say all that must not be lost.
"""

import base64
import os
import re
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from greenband.control.policy.events import Action, Approve, Release, Request, Restore, Resume, RollBack
from greenband.control.policy.state import Answer, Intent
from greenband.control.saving import from_text, parse_plans, to_text
from greenband.control.state_folder import StateFolder
from greenband.files.errors import FailureError

__all__ = ["Action", "Answer", "Approve", "Queue", "Release", "Request", "Restore", "Resume", "RollBack"]
__all__ += ["answer_to", "is_queued", "submit", "wait_for", "withdraw"]

_MOST_ANSWERS = 100  # that are kept. The journal has every request
_LONGEST_NAME = 240
_REQUEST_NAME = re.compile(r"(?P<id>\d{20}-\w+)\.(?P<kind>\w+)(\.(?P<packed>[\w=-]+))?\.request")
_ANSWER_NAME = re.compile(r"(?P<id>[\w-]+)\.(?P<outcome>done|standing|refused|invalid)\.answer")
_STOPS: dict[str, Action] = {"release": Release(), "rollback": RollBack()}  # what a damaged one of these is taken for


def submit(folder: StateFolder, action: Action, author: str, reason: str = "") -> Request:
    """Put a request in the queue. Raises FailureError if it could not be, and then it does not stand."""
    newest = max((int(match["id"][:20]) for match in _files(folder, _REQUEST_NAME)), default=0)
    request = Request(f"{max(time.time_ns(), newest + 1):020}-{secrets.token_hex(3)}", action, author, reason)
    stem = f"{request.id}.{action.kind}"
    try:
        try:
            folder.write(folder.path / f"{stem}.request", to_text(request))
        except OSError:
            packed = base64.urlsafe_b64encode(to_text(Request("", action, author)).encode()).decode()
            if len(name := f"{stem}.{packed}.request") > _LONGEST_NAME and action.kind not in _STOPS:
                raise
            folder.write(folder.path / (name if len(name) <= _LONGEST_NAME else f"{stem}.request"))
    except OSError as error:
        raise FailureError(f"{folder.path}: cannot be written ({error.strerror}), so nothing was asked.") from None
    return request


def answer_to(folder: StateFolder, request_id: str) -> Answer | None:
    for match in _files(folder, _ANSWER_NAME, request_id):
        lines = from_text(tuple[str, ...], folder.read(folder.path / match[0]))
        return Answer(match["outcome"], lines or (f"The daemon's answer is: {match['outcome']}.",))  # type: ignore[arg-type]
    return None


def is_queued(folder: StateFolder, request_id: str) -> bool:
    return bool(_files(folder, _REQUEST_NAME, request_id))


def wait_for(folder: StateFolder, request_id: str, most_s: float = 90) -> Answer | None:
    """None if the time runs out or no daemon is running. The request then still stands."""
    deadline_s = time.monotonic() + most_s
    while folder.in_use and time.monotonic() < deadline_s and not answer_to(folder, request_id):
        time.sleep(0.1)
    return answer_to(folder, request_id)


def withdraw(folder: StateFolder, request_id: str) -> None:
    """For a request that no daemon has seen. Raises FailureError if one is running, since it may have."""
    with folder.locked():
        for match in _files(folder, _REQUEST_NAME, request_id):
            folder.remove(folder.path / match[0])


class Queue:
    """The daemon's end."""

    def __init__(self, folder: StateFolder) -> None:
        self._folder = folder
        self._waiting: dict[Path, Request] = {}
        self._listed: set[Path] = set()

    @property
    def has_news(self) -> bool:
        return not self._listed.issuperset(self._paths())

    def waiting(self, saved: Intent) -> list[Request]:
        """Oldest first, given the intent as it was last saved."""
        folder, known = self._folder, self._waiting
        self._listed = set(paths := self._paths())
        answers = _files(folder, _ANSWER_NAME) if paths else ()
        refused = {match["id"] for match in answers if match["outcome"] in ("refused", "invalid")}
        self._waiting = {}
        for path in paths:
            with suppress(OSError):  # it was withdrawn, or cannot be read just now
                request = known[path] if path in known and _REQUEST_NAME.fullmatch(path.name) else self._read(path)
                if request is None or request.id in refused:
                    folder.remove(path)
                else:
                    self._waiting[path] = request
        # The daemon keeps `released` in step with the intent, so it is a request only if someone else has made it.
        others = (request for path, request in self._waiting.items() if path != folder.released)
        if saved.releases_all or any(request.id in saved.taken for request in others):
            self._waiting.pop(folder.released, None)
        return list(self._waiting.values())

    def settle(self, answers: Mapping[str, Answer | None], saved: Intent | None) -> None:
        """Give the answers, and remove the requests that need no keeping. `saved` is what both copies hold."""
        folder = self._folder
        for path, request in self._waiting.items():
            if answer := answers.get(request.id):
                with suppress(OSError):  # it is tried again after the next pass
                    self._give(request.id, answer)
                    if path != folder.released and (not answer.stands or (saved and request.id in saved.taken)):
                        folder.remove(path)

    def _paths(self) -> list[Path]:
        """Earlier releases kept one file for each kind. A rollback or a release outlasts a resume that is with it."""
        folder = self._folder
        older = (folder.resume, folder.approve, folder.rollback, folder.restore, folder.released)
        queued = (folder.path / match[0] for match in _files(folder, _REQUEST_NAME))
        return [*(path for path in older if os.access(path, os.F_OK)), *queued]

    def _read(self, path: Path) -> Request | None:
        if not (match := _REQUEST_NAME.fullmatch(path.name)):
            return self._read_older(path)
        path.stat()
        text = self._folder.read(path)
        if match["packed"]:
            with suppress(ValueError):
                text = base64.urlsafe_b64decode(match["packed"]).decode()
        if request := from_text(Request, text):
            return replace(request, id=match["id"])
        if stop := _STOPS.get(match["kind"]):
            return Request(match["id"], stop, reason="Its file could not be read, so it is taken to be for every group")
        self._give(match["id"], Answer("refused", ("The request's file could not be read. Ask again.",)))
        return None

    def _read_older(self, path: Path) -> Request:
        folder, text = self._folder, self._folder.read(path) or ""
        action: Action = Release() if path == folder.released else Resume()
        if path == folder.rollback:
            action = RollBack(text or None)
        elif path == folder.restore:
            action = Restore(text)
        elif path == folder.approve:
            plans = parse_plans(text)
            action = Approve(tuple(plan.id for plan in plans), plans)
        return Request(f"{path.stat().st_mtime_ns:020}-{action.kind}", action)

    def _give(self, request_id: str, answer: Answer) -> None:
        folder, given = self._folder, _files(self._folder, _ANSWER_NAME)
        if any(match["id"] == request_id for match in given):
            return
        path = folder.path / f"{request_id}.{answer.outcome}.answer"
        try:
            folder.write(path, to_text(answer.lines))
        except OSError:
            folder.write(path)
        queued = {request.id for request in self._waiting.values()}
        for match in (each for each in given[:-_MOST_ANSWERS] if each["id"] not in queued):
            folder.remove(folder.path / match[0])


def _files(folder: StateFolder, name: re.Pattern[str], request_id: str | None = None) -> list[re.Match[str]]:
    """Of one request, or of all, oldest first."""
    try:
        matches = map(name.fullmatch, sorted(os.listdir(folder.path)))  # noqa: PTH208
    except OSError:
        return []
    return [match for match in matches if match and request_id in (None, match["id"])]
