"""Having the daemon do something: the one that is running, or else this process for one run."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from greenband.control.policy.states import GroupState
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import NO_JOURNAL, DaemonStatus, read_status
from greenband.files.errors import FailureError, InputError

if TYPE_CHECKING:
    from greenband.control.daemon import Daemon

_ANSWER_S = 90  # for a running daemon to carry out a request
_SPARE_FILES = 150  # for the journal, the solver's pipes and the status page's clients


def require_group(status: DaemonStatus, group: str) -> None:
    if group and group not in (known := [each.id for each in status.groups]):
        raise InputError("--group", f'there is no group "{group}"; there is {", ".join(known)}')


def carry_out(
    folder: StateFolder,
    config: Path | None,
    request: Path,
    text: str,
    done: Callable[[DaemonStatus], bool],
    group: str = "",
) -> DaemonStatus:
    """Leave a request for the running daemon and wait for it; or, with none running, be that daemon for one run."""
    if not (folder.path.is_dir() and folder.in_use):
        config = config or Path(read_status(folder).config)
        folder.path.mkdir(parents=True, exist_ok=True)
        folder.ask(request, text)
        try:
            return run_daemon(config, folder, once=True, only_group=group or None)
        finally:
            folder.remove(folder.rollback)
    return ask_daemon(folder, request, text, done)


def ask_daemon(folder: StateFolder, request: Path, text: str, done: Callable[[DaemonStatus], bool]) -> DaemonStatus:
    deadline_s = time.monotonic() + _ANSWER_S
    folder.ask(request, text)
    while time.monotonic() < deadline_s:
        time.sleep(0.2)
        # The daemon removes a request only after writing a status that takes it into account.
        if (request == folder.released or not request.exists()) and done(status := read_status(folder)):
            return status
    raise FailureError(f"The daemon has not reported back in {_ANSWER_S} s. The request stands; see its log.")


def run_daemon(config: Path, folder: StateFolder, once: bool, only_group: str | None = None) -> DaemonStatus:
    import asyncio

    from greenband.control.daemon import Daemon
    from greenband.site.load import load_config

    loaded = load_config(config)
    allow_open_files(len(loaded.addresses))
    daemon = Daemon(loaded, folder)
    if once:
        return asyncio.run(_with_signals(daemon, once, only_group))
    from greenband.web.monitor import monitored

    with monitored(daemon, loaded.site.web, folder.path):
        return asyncio.run(_with_signals(daemon, once, only_group))


async def _with_signals(daemon: "Daemon", once: bool, only_group: str | None) -> DaemonStatus:
    import asyncio
    import signal

    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGHUP, daemon.reload)
    loop.add_signal_handler(signal.SIGTERM, daemon.stop)
    loop.add_signal_handler(signal.SIGINT, daemon.stop)
    return await (daemon.run_once(only_group) if once else daemon.run())


def allow_open_files(controllers: int) -> None:
    """Each controller on the network has a socket of its own."""
    import resource

    count = controllers + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count and soft != hard:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))


def raise_troubles(status: DaemonStatus) -> None:
    troubles = [f'Signal "{c.id}" {c.detail}.' for c in status.controllers if c.state in ("lost", "unfit")]
    troubles += [f'Group "{group.id}" is as it was. {group.failure}' for group in status.groups if group.failure]
    troubles += [f'Group "{group.id}": {group.reason}' for group in status.groups if group.state == GroupState.AT_LIMIT]
    if status.mode != "observe":
        troubles += [alarm for alarm in status.alarms if alarm.startswith(NO_JOURNAL)]
    if troubles:
        raise FailureError("\n".join(troubles))
