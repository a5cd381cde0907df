"""`greenband run`, and the commands that tell a daemon what to do: `reload`, `release`, `rollback` and `resume`."""

import time
from contextlib import suppress
from datetime import datetime, timedelta
from datetime import time as time_of_day
from typing import Annotated

import typer

from greenband.cli.asking import ANSWER_S, carry_out, raise_troubles, run_daemon
from greenband.cli.options import ConfigOption, GroupOption, LastConfigOption, ReasonOption, SignalOption, StateOption
from greenband.cli.output import say, start_logging
from greenband.cli.status import print_plans
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import read_status
from greenband.files.errors import FailureError, InputError


def run(
    config: ConfigOption,
    state_dir: StateOption,
    once: Annotated[bool, typer.Option("--once", help="Read, optimise, command and exit.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Also log every read and write.")] = False,
) -> None:
    """Run the daemon. In observe mode it only reads and advises.

    Without --once it serves the console and /metrics, at http://127.0.0.1:8642/ unless [web] says otherwise.
    SIGHUP reloads the site and its overrides. SIGTERM and Ctrl-C stop it, and leave any plan to its lease.

    \b
    Example:
      greenband run --config site/site.toml --state-dir state --once
    """
    start_logging(verbose)
    status = run_daemon(
        config, StateFolder(state_dir), lambda daemon: daemon.run_once() if once else daemon.run(), not once
    )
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
    folder.write(folder.reload)
    deadline_s = time.monotonic() + ANSWER_S
    while folder.reload.exists():  # the daemon removes it after writing a status that takes it into account
        if time.monotonic() > deadline_s:
            raise FailureError(f"The daemon has not reported back in {ANSWER_S} s. The request stands; see its log.")
        time.sleep(0.2)
    status = read_status(folder)
    if faults := [alarm.text for alarm in status.alarm_details if alarm.kind in ("not reloaded", "overrides broken")]:
        raise InputError(status.site, *faults)
    say(f"Reloaded, in {status.mode} mode.")


def release(
    state_dir: StateOption,
    group: GroupOption = "",
    signal: SignalOption = "",
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="End by itself at the next 18:00, or at a time such as 2031-06-02T18:00."),
    ] = None,
    reason: ReasonOption = "",
    config: LastConfigOption = None,
) -> None:
    """Hand controllers back to their own plans now, and keep them there until `greenband resume`.

    Works whether or not the daemon is running. Times are the site's.

    \b
    Examples:
      greenband release --state-dir /var/lib/greenband
      greenband release --state-dir /var/lib/greenband --signal 17 --until 18:00 --reason "crash at Main St"
    """
    from greenband.control.commands import Release

    action = Release(group or None, signal or None, None if until is None else _moment(until))
    carry_out(StateFolder(state_dir), config, action, reason)


def _moment(text: str) -> datetime | time_of_day:
    with suppress(ValueError):
        return datetime.strptime(text, "%H:%M").time()  # noqa: DTZ007
    with suppress(ValueError):
        if 1970 < (moment := datetime.fromisoformat(text)).year < 9000:
            return moment + timedelta(days=len(text) <= 10)  # as in overrides.toml, a bare date includes that day
    raise InputError("--until", f'must be a time, such as 18:00 or 2031-06-02T18:00, not "{text}"')


def rollback(
    state_dir: StateOption, group: GroupOption = "", reason: ReasonOption = "", config: LastConfigOption = None
) -> None:
    """Go back one plan. The group gets no new plan on its present base patterns until `greenband resume`.

    Where the previous plan is no longer a copy of the base patterns, go back to the controllers' own plans.

    \b
    Example:
      greenband rollback --state-dir /var/lib/greenband --group East --reason "queues at the ramp"
    """
    from greenband.control.commands import RollBack

    carry_out(StateFolder(state_dir), config, RollBack(group or None), reason)


def resume(
    state_dir: StateOption,
    group: GroupOption = "",
    signal: SignalOption = "",
    reason: ReasonOption = "",
    config: LastConfigOption = None,
) -> None:
    """End a release or a rollback, and trust again any controller that was locked out or contested.

    A technician's edit of a spare is then discarded.

    \b
    Examples:
      greenband resume --state-dir /var/lib/greenband
      greenband resume --state-dir /var/lib/greenband --signal 17
    """
    from greenband.control.commands import Resume

    carry_out(StateFolder(state_dir), config, Resume(group or None, signal or None), reason)
