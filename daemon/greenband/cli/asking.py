"""Having the daemon do something: the one that is running, or else this process, for as long as it takes."""

import getpass
import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from greenband.cli.output import say
from greenband.control.state_folder import FolderInUseError, StateFolder
from greenband.control.status.model import DaemonStatus
from greenband.files.errors import FailureError, InputError

if TYPE_CHECKING:
    from greenband.control.commands import Action, Answer, Request
    from greenband.control.daemon import Daemon

ANSWER_S = 90  # for a running daemon to carry out a request
_RELEASE_STANDS = "nothing was sent, but the release stands: start the service to carry it out, or wait out the lease"
_DOES_NOT_STAND = "nothing was done, and the request does not stand"


def carry_out(folder: StateFolder, config: Path | None, action: "Action", reason: str) -> None:
    """Print the answer to a request. This returns only if it was carried out, and will outlast a restart."""
    answer = ask(folder, config, action, reason)
    say(*answer.lines)


def ask(folder: StateFolder, config: Path | None, action: "Action", reason: str) -> "Answer":
    """Raises InputError or FailureError, saying whether the request stands, unless it was carried out."""
    from greenband.control.commands import submit

    if not (
        config or folder.in_use or folder.last_site() or any(folder.path.glob("journal.*")) or folder.status.exists()
    ):
        raise InputError(folder.path, "holds no status: no daemon has run with this --state-dir")
    folder.path.mkdir(parents=True, exist_ok=True)
    answer = _await_answer(folder, config, submit(folder, action, _author(), reason))
    if answer is None:
        raise FailureError(
            "The daemon has not reported back. The request stands, and will be carried out; see its log."
        )
    if answer.outcome == "invalid":
        raise InputError(action.kind, *answer.lines)
    if answer.outcome == "refused":
        raise FailureError("\n".join(answer.lines))
    if answer.outcome == "standing":
        raise FailureError("\n".join([*answer.lines, "The request stands, and outlasts a restart."]))
    return answer


def _await_answer(folder: StateFolder, config: Path | None, request: "Request") -> "Answer | None":
    """Whoever holds the folder may end without having seen the request, as another command does."""
    from greenband.control.commands import answer_to, wait_for, withdraw

    while not (answer := wait_for(folder, request.id, ANSWER_S)) and not folder.in_use:
        with suppress(FolderInUseError):
            try:
                if not (site_path := config or folder.last_site()):
                    raise InputError(folder.path, "does not say where the site file is; give --config")
                run_daemon(site_path, folder, lambda daemon: daemon.run_requests())
            except InputError as error:
                if answer := answer_to(folder, request.id):
                    return answer
                if request.action.kind == "release":
                    raise InputError(error.source, *error.faults, _RELEASE_STANDS) from None
                withdraw(folder, request.id)
                raise InputError(error.source, *error.faults, _DOES_NOT_STAND) from None
            return answer_to(folder, request.id)
    return answer


def _author() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"


def run_daemon(
    config: Path, folder: StateFolder, run: "Callable[[Daemon], Awaitable[DaemonStatus]]", serve_pages: bool = False
) -> DaemonStatus:
    import asyncio
    import signal

    from greenband.cli.resources import allow_open_files, share_one_heap
    from greenband.control.daemon import Daemon
    from greenband.learning.learner import learning
    from greenband.site.load import load_config

    async def with_signals() -> DaemonStatus:
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, daemon.reload)
        loop.add_signal_handler(signal.SIGTERM, daemon.stop)
        loop.add_signal_handler(signal.SIGINT, daemon.stop)
        async with learning(daemon):
            return await run(daemon)

    loaded = load_config(config)
    allow_open_files(len(loaded.addresses))
    daemon, trim_heap = Daemon(loaded, folder), share_one_heap()
    daemon.listeners.append(lambda _status, _details: trim_heap())
    if not serve_pages:
        return asyncio.run(with_signals())
    from greenband.web.monitor import monitored

    with monitored(daemon, loaded.site.web, folder.path):
        return asyncio.run(with_signals())


def raise_troubles(status: DaemonStatus) -> None:
    """For a single run, which fails if it could not do all that it was there to do."""
    troubles = [f'Signal "{c.id}" {c.detail}.' for c in status.controllers if c.state in ("lost", "unfit")]
    troubles += [f'Group "{group.id}" is as it was. {group.failure}' for group in status.groups if group.failure]
    troubles += [f'Group "{group.id}": {group.reason}' for group in status.groups if group.state == "at its limit"]
    if status.mode != "observe":
        troubles += [
            alarm.text for alarm in status.alarm_details if alarm.kind in ("journal unwritable", "intent lost")
        ]
    if troubles:
        raise FailureError("\n".join(troubles))
