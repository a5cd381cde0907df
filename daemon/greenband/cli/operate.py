"""`greenband run`, and the commands that tell a daemon what to do: `reload`, `release`, `rollback` and `resume`."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from greenband.cli.options import ConfigOption, StateOption, site_file
from greenband.cli.output import say, start_logging
from greenband.cli.plans import print_bands
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import BROKEN_OVERRIDES, NO_JOURNAL, NOT_RELOADED, DaemonStatus, read_status
from greenband.files.errors import FailureError, InputError

if TYPE_CHECKING:
    from greenband.control.daemon import Daemon

_ANSWER_S = 90  # for a running daemon to carry out a request
_RELEASE_STANDS = "nothing was sent, but the release stands: start the service to carry it out, or wait out the lease"
_SPARE_FILES = 150  # for the journal, the solver's pipes and the status page's clients

LastConfigOption = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="DIR/site.toml",
        callback=site_file,
        help="Used if no daemon is running.  [default: the last one]",
    ),
]


def run(
    config: ConfigOption,
    state_dir: StateOption,
    once: Annotated[bool, typer.Option("--once", help="Read, optimise, command and exit.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Also log every read and write.")] = False,
) -> None:
    """Run the daemon. In observe mode it only reads and advises.

    Without --once it serves a status page and /metrics, at http://127.0.0.1:8642/ unless [web] says otherwise.
    SIGHUP reloads the site and its overrides. SIGTERM and Ctrl-C stop it, and leave any plan to its lease.

    \b
    Example:
      greenband run --config site/site.toml --state-dir state --once
    """
    start_logging(verbose)
    status = _run_daemon(config, StateFolder(state_dir), once)
    if once:
        for plan in (*status.plans, *status.advice):
            say(f"{plan.name}, {'commanded' if plan in status.plans else 'not commanded'}: score {plan.score:g}", "")
            print_bands(plan)
        _raise_troubles(status)


def reload(state_dir: StateOption) -> None:
    """Have the running daemon read its site and overrides again, and wait for the outcome.

    \b
    Example:
      greenband reload --state-dir /var/lib/greenband
    """
    folder = StateFolder(state_dir)
    if not read_status(folder).running:
        raise FailureError(f"{state_dir}: no daemon is running")
    status = _ask_daemon(folder, folder.reload, "", lambda _: True)
    if faults := [alarm for alarm in status.alarms if alarm.startswith((NOT_RELOADED, BROKEN_OVERRIDES))]:
        raise InputError(status.site, *faults)
    say(f"Reloaded, in {status.mode} mode.")


def release(state_dir: StateOption, config: LastConfigOption = None) -> None:
    """Hand every controller back to its own plans now, and keep it there until `greenband resume`.

    Works whether or not the daemon is running.

    \b
    Example:
      greenband release --state-dir /var/lib/greenband
    """
    folder = StateFolder(state_dir)
    try:
        status = _request(folder, config, folder.released, "", lambda now: now.release_is_done)
    except InputError as error:
        if not os.access(folder.released, os.F_OK):
            raise
        raise InputError(error.source, *error.faults, _RELEASE_STANDS) from None
    if held := [controller for controller in status.controllers if controller.commanded or controller.state == "lost"]:
        lines = (f'Signal "{c.id}" {c.detail or "cannot be written to in observe mode"}.' for c in held)
        raise FailureError(
            "\n".join([*lines, "Any command that these hold ends with its lease. The rest are released."])
        )
    say("Every controller is on its own plans. `greenband resume` lets Greenband command them again.")


def rollback(
    state_dir: StateOption,
    group: Annotated[str, typer.Option(metavar="ID", help="Only this group.  [default: all]", show_default=False)] = "",
    config: LastConfigOption = None,
) -> None:
    """Go back to the previous plan, and keep it until the base patterns change or `greenband resume`.

    Where the previous plan no longer fits the splits or the overrides, go back to the controllers' own plans.

    \b
    Example:
      greenband rollback --state-dir /var/lib/greenband
    """
    folder = StateFolder(state_dir)
    before = read_status(folder)
    if group and group not in (known := [each.id for each in before.groups]):
        raise InputError("--group", f'there is no group "{group}"; there is {", ".join(known)}')
    if before.mode == "observe" or before.released:
        why = "has been released" if before.released else "is in observe mode"
        raise FailureError(f"There is nothing to roll back: the site {why}.")
    status = _request(folder, config, folder.rollback, group, lambda now: not now.busy)
    say(*(f"{each.id}: {each.reason}" for each in status.groups if group in ("", each.id)))
    _raise_troubles(status)


def resume(state_dir: StateOption) -> None:
    """End a release or a rollback, and trust again any controller that was set aside.

    \b
    Example:
      greenband resume --state-dir /var/lib/greenband
    """
    folder = StateFolder(state_dir)
    running = read_status(folder).running
    folder.released.unlink(missing_ok=True)
    folder.ask(folder.resume)
    say("Greenband may command plans again." if running else "Greenband may command plans again once it is started.")


def _request(
    folder: StateFolder, config: Path | None, request: Path, text: str, done: Callable[[DaemonStatus], bool]
) -> DaemonStatus:
    """Leave a request for the running daemon and wait for it; or, with none running, be that daemon for one run."""
    if not (folder.path.is_dir() and folder.in_use):
        config = config or Path(read_status(folder).config)
        folder.path.mkdir(parents=True, exist_ok=True)
        folder.ask(request, text)
        try:
            return _run_daemon(config, folder, once=True, only_group=text or None)
        finally:
            folder.remove(folder.rollback)
    return _ask_daemon(folder, request, text, done)


def _ask_daemon(folder: StateFolder, request: Path, text: str, done: Callable[[DaemonStatus], bool]) -> DaemonStatus:
    deadline_s = time.monotonic() + _ANSWER_S
    folder.ask(request, text)
    while time.monotonic() < deadline_s:
        time.sleep(0.2)
        # The daemon removes a request only after writing a status that takes it into account.
        if (request == folder.released or not request.exists()) and done(status := read_status(folder)):
            return status
    raise FailureError(f"The daemon has not reported back in {_ANSWER_S} s. The request stands; see its log.")


def _run_daemon(config: Path, folder: StateFolder, once: bool, only_group: str | None = None) -> DaemonStatus:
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


def _raise_troubles(status: DaemonStatus) -> None:
    troubles = [f'Signal "{c.id}" {c.detail}.' for c in status.controllers if c.state in ("lost", "unfit")]
    troubles += [f'Group "{group.id}" is as it was. {group.failure}' for group in status.groups if group.failure]
    if status.mode == "control":
        troubles += [alarm for alarm in status.alarms if alarm.startswith(NO_JOURNAL)]
    if troubles:
        raise FailureError("\n".join(troubles))
