"""`greenband discover`."""

import time
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from greenband.cli.asking import allow_open_files
from greenband.cli.commissioning.setup import already_there, make_folder, write_site
from greenband.cli.commissioning.watching import CyclesOption, progress_bar, run_to_the_end
from greenband.cli.output import complain, print_table, say
from greenband.files.errors import FailureError, InputError
from greenband.files.words import counted, listed
from greenband.timing.rings import describe

if TYPE_CHECKING:
    from greenband.commissioning.discover import Learnt

_SILENCE = (
    "A controller says nothing to a wrong community: give --community-file, or a community_file column. "
    "Some Econolite controllers listen on port 501."
)
_LONGEST_NAME = 180  # which leaves room for a group's cycle after it


def discover(
    streets_file: Annotated[
        Path, typer.Argument(metavar="STREETS.csv", help="A row for each stop line, in outbound order.")
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where site.toml and overrides.toml go.")],
    community_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds the SNMP community, which is otherwise public.")
    ] = None,
    time_zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="That of the controllers' clocks.  [default: this machine's]")
    ] = None,
    cycles: CyclesOption = 8,
    force: Annotated[bool, typer.Option("--force", help="Replace a site that is already there.")] = False,
) -> None:
    """Write an observing site from the controllers themselves, given their addresses and the distances between them.

    It reads their rings, spares and day plans, and watches their lamps for a few cycles to learn each offset reference.
    It writes nothing to a controller.

    \b
    The file's columns are street, signal, address, distance_m or distance_ft, and speed_kmh or speed_mph:
      street,signal,address,distance_ft,speed_mph
      Main St,A,192.0.2.11,,
      Main St,B,192.0.2.12:501,1300,35

    \b
    Example:
      greenband discover streets.csv site
    """
    from greenband.commissioning.discover import discover as learn
    from greenband.commissioning.discover import zone_of
    from greenband.commissioning.discovered_site import Draft
    from greenband.commissioning.starter import local_zone
    from greenband.commissioning.streets_file import read_streets
    from greenband.control.clock import Clock
    from greenband.files.documents import parse_toml, validate
    from greenband.site.model import Site, check_time_zone

    streets = read_streets(streets_file)
    try:
        assumed = check_time_zone(time_zone or local_zone())
    except ValueError as error:
        raise InputError("--time-zone", str(error)) from None
    if (folder / "site.toml").exists() and not force:
        raise already_there(folder / "site.toml")
    make_folder(folder)
    for keys in streets.signals.values():
        if community_file and not keys.keys() & {"community_file", "community_credential"}:
            keys["community_file"] = str(community_file.absolute())
    if streets.ignored:
        complain(f"{streets_file}: these columns are not used: {listed(streets.ignored)}")
    allow_open_files(len(streets.signals))
    with progress_bar(streets.signals) as progress:
        learnt = run_to_the_end(learn(streets.signals, streets_file, assumed, Clock(), cycles, progress))
    if not any(each.tables for each in learnt.values()):
        causes = [f'Signal "{key}" {each.failure}.' for key, each in learnt.items()]
        raise FailureError("\n".join(["No controller could be read, so nothing was written.", *causes, _SILENCE]))

    zone = time_zone or zone_of(learnt, assumed, time.time())
    name = next(iter(streets.stops)) if len(streets.stops) == 1 else streets_file.stem
    draft = Draft(name[:_LONGEST_NAME], zone, streets, learnt, datetime.now(ZoneInfo(zone)).date())
    if zone != assumed:
        draft.doubts.append(
            f"The controllers' clocks do not keep {assumed} time. "
            f"In time_zone, name their zone in place of {zone}, which has no daylight saving."
        )
    files = draft.files()
    validate(Site, parse_toml(files["site.toml"], streets_file), streets_file)
    if (folder / "overrides.toml").exists():
        del files["overrides.toml"]
    write_site(folder, files, force)
    _print(learnt)
    say(
        *draft.doubts,
        "A controller does not say which way its phases face. Check each street's outbound and inbound phases.",
        "Every left keeps its lead or lag. To let one change, list it in its signal's `swappable`.",
        *(() if draft.periods else ("With no periods, Greenband follows the controllers' own schedules.",)),
        "",
        f"Wrote {folder / 'site.toml'}: "
        f"{counted(len(learnt), 'signal')} and {counted(len(draft.periods), 'period')}, in observe mode.",
        f"To watch the street:    greenband run --config {folder / 'site.toml'} --state-dir {folder / 'state'}",
        f"Before it may command:  greenband probe --config {folder / 'site.toml'} --trial",
        "                        (this writes a copy of the running pattern to each controller's spare)",
    )
    if unread := [f'"{key}"' for key, each in learnt.items() if not each.tables]:
        raise FailureError(f"The site is not complete: {listed(unread)} could not be read. {_SILENCE}")


def _print(learnt: Mapping[str, "Learnt"]) -> None:
    rows = [
        (
            key,
            each.tables and each.tables.make,
            describe(each.rings) if each.tables else "not read",
            listed(each.coordinated),
            " or ".join(each.references) if each.reference_is_learnt else "not learnt",
            listed(each.spares),
        )
        for key, each in learnt.items()
    ]
    print_table(("Signal", "Make", "Rings", "Coordinated", "Offset reference", "Spares"), rows)
