"""`greenband run`, and the commands that tell a daemon what to do: `reload`, `release`, `rollback` and `resume`."""

import os
from typing import Annotated

import typer

from greenband.cli.asking import ask_daemon, carry_out, raise_troubles, require_group, run_daemon
from greenband.cli.options import ConfigOption, GroupOption, LastConfigOption, StateOption
from greenband.cli.output import say, start_logging
from greenband.cli.status import print_plans
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import BROKEN_OVERRIDES, NOT_RELOADED, read_status
from greenband.files.errors import FailureError, InputError

_RELEASE_STANDS = "nothing was sent, but the release stands: start the service to carry it out, or wait out the lease"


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
    status = run_daemon(config, StateFolder(state_dir), once)
    if once:
        print_plans(status, advised="not commanded")
        raise_troubles(status)


def reload(state_dir: StateOption) -> None:
    """Have the running daemon read its site and overrides again, and wait for the outcome.

    \b
    Example:
      greenband reload --state-dir /var/lib/greenband
    """
    folder = StateFolder(state_dir)
    if not read_status(folder).running:
        raise FailureError(f"{state_dir}: no daemon is running")
    status = ask_daemon(folder, folder.reload, "", lambda _: True)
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
        status = carry_out(folder, config, folder.released, "", lambda now: now.release_is_done)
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


def rollback(state_dir: StateOption, group: GroupOption = "", config: LastConfigOption = None) -> None:
    """Go back one plan, and stay there until `greenband resume`, or until the patterns or the settings change.

    Where the previous plan is no longer a copy of the base patterns, go back to the controllers' own plans.

    \b
    Example:
      greenband rollback --state-dir /var/lib/greenband
    """
    folder = StateFolder(state_dir)
    before = read_status(folder)
    require_group(before, group)
    if before.mode == "observe" or before.released:
        why = "has been released" if before.released else "is in observe mode"
        raise FailureError(f"There is nothing to roll back: the site {why}.")
    status = carry_out(folder, config, folder.rollback, group, lambda now: not now.busy, group)
    say(*(f"{each.id}: {each.reason}" for each in status.groups if group in ("", each.id)))
    raise_troubles(status)


def resume(state_dir: StateOption) -> None:
    """End a release or a rollback, and trust again any controller that was set aside or contested.

    \b
    Example:
      greenband resume --state-dir /var/lib/greenband
    """
    folder = StateFolder(state_dir)
    status = read_status(folder)
    folder.released.unlink(missing_ok=True)
    folder.ask(folder.resume)
    say(f"Any release or rollback ends{'' if status.running else ' when the daemon is started'}.")
    if status.mode == "observe":
        say("The site is in observe mode, so nothing is commanded.")
    for override in status.overrides:
        if override.active:
            say(f"This does not end an override, and one is in force: {override.what}.")
