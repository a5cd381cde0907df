"""`greenband calibrate`: its arguments. `calibrating.py` does the work."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from greenband.cli.options import HolidaysOption, JsonOption, holidays_of, site_file
from greenband.cli.output import say
from greenband.files.errors import InputError


def calibrate(
    sources: Annotated[
        list[Path] | None,
        typer.Argument(metavar="SOURCE...", help="Count sheets, event logs, or their folders.", show_default=False),
    ] = None,
    problem: Annotated[Path | None, typer.Option(metavar="IN.json", help="The problem to calibrate.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="OUT.json", help="Where to write the new problem.")] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="DIR/site.toml", callback=site_file, help="Calibrate every period of a site.")
    ] = None,
    write: Annotated[bool, typer.Option("--write", help="Put the new traffic into the site file.")] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Take the last --write out of the site file again.")] = False,
    detectors: Annotated[
        Path | None, typer.Option(metavar="TABLE.csv", help="Which channel serves which phase, and how.")
    ] = None,
    days: Annotated[str | None, typer.Option(metavar="mon-fri", help="Use only these days.")] = None,
    hours: Annotated[str | None, typer.Option(metavar="07:00-09:00", help="Use only these hours.")] = None,
    holidays: HolidaysOption = None,
    match: Annotated[
        list[str] | None, typer.Option(metavar="SHEET=SIGNAL", help="Say which signal a count sheet is for.")
    ] = None,
    signal: Annotated[
        str | None, typer.Option(metavar="ID", help="The signal of any event log that has no column for it.")
    ] = None,
    day_first: Annotated[
        bool, typer.Option("--day-first", help="Read 01/02/2025 as 1 February, unless its file proves otherwise.")
    ] = False,
    outbound: Annotated[
        list[str] | None, typer.Option(metavar="STREET=EB", help="Say which way a street runs from its first signal.")
    ] = None,
    driving_side: Annotated[
        Literal["right", "left"], typer.Option(help="The side of the road that traffic keeps to.")
    ] = "right",
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write a report that shows the fit.")] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Take the timing for a site's report from the daemon's folder.")
    ] = None,
    json: JsonOption = False,
) -> None:
    """Learn volumes and speeds from count sheets and event logs.

    \b
    Examples:
      greenband calibrate counts.csv --problem old.json --out new.json --hours 07:00-09:00
      greenband calibrate logs --detectors detectors.csv --config site --report fit.html
      greenband calibrate counts.xlsx --config site --write
      greenband calibrate --config site --undo
    """
    from greenband.cli import calibrating
    from greenband.counts.typical import When
    from greenband.site.editing import undo_traffic

    if (problem is None) == (config is None):
        raise InputError("calibrate", "give either --problem IN.json with --out OUT.json, or --config SITE")
    if problem and (write or undo):
        raise InputError("--write" if write else "--undo", "is for a site. A problem is written to --out")
    if config and out:
        raise InputError("--out", "is for a problem. A site is changed with --write")
    if config and undo:
        if sources or write:
            raise InputError("--undo", "takes no sources, and no --write")
        copy = undo_traffic(config)
        say(f"Took the last calibration out of {config}. The file as it was is kept as {copy}.")
        return
    if not sources:
        raise InputError("calibrate", "give at least one count sheet, event log or folder")
    try:
        when = When.from_texts(days, hours, holidays_of(holidays))
    except ValueError as error:
        raise InputError(" and ".join(["--days"] * bool(days) + ["--hours"] * bool(hours)), str(error)) from None
    request = calibrating.Request(
        sources=sources,
        detectors=detectors,
        when=when,
        matches=match or (),
        signal=signal,
        day_first=day_first,
        outbound=outbound or (),
        drives_on_left=driving_side == "left",
        report=report,
        json=json,
    )
    if problem:
        calibrating.calibrate_problem(request, problem, out)
    elif config:
        calibrating.calibrate_site(request, config, write, state_dir)
