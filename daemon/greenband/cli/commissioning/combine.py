"""`greenband combine`."""

import shlex
from collections.abc import Sequence
from enum import StrEnum
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from greenband.cli.commissioning.setup import write_site
from greenband.cli.output import print_table, say
from greenband.cli.planning.sources import with_import_options
from greenband.files.errors import InputError
from greenband.files.words import counted, listed
from greenband.synchro.options import Options

if TYPE_CHECKING:
    from greenband.commissioning.combine import DayFile
    from greenband.files.hours import Hours
    from greenband.synchro.importer import Imported

_MOST_FILES = 13  # the simulator's sixteen sequence rows, less its own and two spares
_PLANS = "FILE.csv DAYS HOURS..."


class ModeChoice(StrEnum):
    OBSERVE = "observe"
    APPROVE = "approve"
    CONTROL = "control"


@with_import_options
def combine(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the site goes.")],
    plans: Annotated[list[str], typer.Argument(metavar=_PLANS, help="Each Synchro file, with its days and hours.")],
    options: Options,
    mode: Annotated[ModeChoice, typer.Option(help="What the daemon may do.")] = ModeChoice.OBSERVE,
    time_zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="That of the controllers' clocks.  [default: this machine's]")
    ] = None,
    base_port: Annotated[int, typer.Option(metavar="N", min=1, max=65535, help="As given to greenband-sim.")] = 16100,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
) -> None:
    """Make one site from a Synchro file for each time of day, and a simulator scenario with which to rehearse it.

    Days are as in mon-fri, sat,sun or daily. A file may be named more than once, with other hours.

    \b
    Example:
      greenband combine site am.csv mon-fri 06:00-09:30 pm.csv mon-fri 15:00-19:00
    """
    from greenband.commissioning import rehearsal
    from greenband.commissioning.combine import check_hours, differences, signals_of, site_files
    from greenband.commissioning.starter import local_zone
    from greenband.site.load import read_site
    from greenband.site.model import check_time_zone
    from greenband.synchro.importer import import_utdf

    hours = _hours_by_file(plans)
    imports = {path: import_utdf(path, options) for path in hours}
    files = [_day_file(path, each, hours[path], number) for number, (path, each) in enumerate(imports.items(), 1)]
    try:
        zone = check_time_zone(time_zone or local_zone())
        check_hours(files)
        _check_names(files)
    except ValueError as error:
        raise InputError("combine", str(error)) from None
    if base_port + len(signals_of(files)) > 65536:
        raise InputError("--base-port", f"leaves no room for {len(signals_of(files))} signals")
    name = _shared_words(files) or folder.absolute().name or "site"
    feet = all(not each.network.metric for each in imports.values())
    write_site(
        folder,
        site_files(name, files, mode.value, zone, base_port, feet) | rehearsal.rehearsal_files(files, zone),
        force,
    )
    read_site(folder / "site.toml")

    _print_periods(files)
    for file, imported in zip(files, imports.values(), strict=True):
        left_out = (f"Controller {controller} is left out: {reason}." for controller, reason in imported.left_out)
        if lines := [*left_out, *imported.notes]:
            say(f"{file.source}:", *(f"  {line}" for line in lines), "")
    if found := list(differences(files)):
        say("What differs between the files:", *(f"  {line}" for line in found), "")
    site, street, scenario = (shlex.quote(str(folder / each)) for each in ("", rehearsal.STREET, rehearsal.SCENARIO))
    say(
        f"Wrote {folder / 'site.toml'}, in {mode} mode. Its pattern numbers and addresses are the simulator's.",
        f"To rehearse it, start: greenband-sim {street} --scenario {scenario} --base-port {base_port}",
        f"and then:              greenband run --config {site} --state-dir {shlex.quote(str(folder / 'state'))} --once",
    )


def _hours_by_file(words: Sequence[str]) -> dict[Path, list["Hours"]]:
    from greenband.files.hours import parse_hours

    if len(words) % 3:
        raise InputError(_PLANS, "give three words for each file, as in: am.csv mon-fri 06:00-09:30")
    found: dict[Path, list[Hours]] = {}
    for name, days, hours in zip(words[::3], words[1::3], words[2::3], strict=True):
        try:
            found.setdefault(Path(name), []).append(parse_hours(days, hours))
        except ValueError as error:
            raise InputError(name, str(error)) from None
    if len(found) > _MOST_FILES:
        raise InputError(_PLANS, f"give at most {_MOST_FILES} different files")
    return found


def _day_file(path: Path, imported: "Imported", hours: Sequence["Hours"], pattern: int) -> "DayFile":
    from greenband.commissioning.combine import DayFile
    from greenband.synchro.importer import plain_stem

    if not imported.problems:
        raise InputError(path, f"{imported.notes[0]} Leave the file out: in its hours the signals keep their own plans")
    return DayFile(plain_stem(path), str(path), pattern, imported.problems, hours)


def _shared_words(files: Sequence["DayFile"]) -> str:
    """Those with which all their names begin."""
    columns = zip(*(each.name.split("-") for each in files), strict=False)
    return "-".join(words[0] for words in takewhile(lambda words: len(set(words)) == 1, columns))


def _check_names(files: Sequence["DayFile"]) -> None:
    """A period and its problem files are named after their Synchro file."""
    named: dict[str, str] = {}
    for file in files:
        for name in (file.name, *(problem.name for problem in file.problems)):
            if named.setdefault(name, file.source) != file.source:
                raise ValueError(f'{named[name]} and {file.source} would both be called "{name}"; rename one')


def _print_periods(files: Sequence["DayFile"]) -> None:
    from greenband.files.hours import clock

    rows = [
        (
            *(key, " ".join(hours.days), f"{clock(hours.start)}-{clock(hours.end)}", file.pattern),
            listed([f"{counted(len(each.signals), 'signal')} on {each.cycle_s:g} s" for each in file.problems]),
        )
        for file in files
        for key, hours in zip(file.period_ids, file.hours, strict=True)
    ]
    print_table(("Period", "Days", "Hours", ">Pattern", "Groups"), rows)
