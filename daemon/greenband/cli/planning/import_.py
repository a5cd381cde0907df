"""`greenband import`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from greenband.synchro.options import Options


class UnitChoice(StrEnum):
    US = "us"
    METRIC = "metric"


class SideChoice(StrEnum):
    LEFT = "left"
    RIGHT = "right"


def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE.csv", help="A combined UTDF file from Synchro or Vistro.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the problem files.")],
    street: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Keep only streets whose name holds this. Repeatable.")
    ] = None,
    group: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Keep only this group, by name or by a member's INTID. Repeatable."),
    ] = None,
    exclude: Annotated[
        list[int] | None, typer.Option(metavar="INTID", help="Leave this controller out. Repeatable.")
    ] = None,
    max_stop_lines: Annotated[
        int, typer.Option(help="Cut a street into sections of at most this many stop lines.")
    ] = Options.max_stop_lines,
    max_gap_m: Annotated[
        float, typer.Option(help="Break a street where signals are more metres apart than this.")
    ] = Options.max_gap_m,
    keep_locks: Annotated[
        bool, typer.Option("--keep-locks", help="Lock the signals that the file marks Lock Timings or Master.")
    ] = False,
    keep_sequences: Annotated[
        bool, typer.Option("--keep-sequences", help="Let no left change between lead and lag.")
    ] = False,
    main_street_swaps: Annotated[
        bool, typer.Option("--main-street-swaps", help="Let no side street's left change between lead and lag.")
    ] = False,
    units: Annotated[
        UnitChoice | None, typer.Option(case_sensitive=False, help="The file's units, if it does not show them.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace problem files that differ.")] = False,
    driving_side: Annotated[
        SideChoice | None,
        typer.Option(
            case_sensitive=False, help="The side that traffic keeps to. It decides which turn can be trapped."
        ),
    ] = None,
) -> None:
    """Write a problem file for each coordinated group in a Synchro UTDF file.

    Lists every controller that was left out, and why.

    Example: greenband import city.csv --out problems --street "Main St"
    """
    from greenband.files.words import printable
    from greenband.synchro.importer import import_utdf
    from greenband.synchro.output import summary, write_problems

    options = Options(
        streets=tuple(street or ()),
        groups=tuple(group or ()),
        exclude=tuple(exclude or ()),
        max_stop_lines=max_stop_lines,
        max_gap_m=max_gap_m,
        keep_locks=keep_locks,
        keep_sequences=keep_sequences,
        main_street_swaps=main_street_swaps,
        units=units.value if units else None,
        driving_side=driving_side.value if driving_side else None,
    )
    imported = import_utdf(file, options)
    paths = write_problems(imported.problems, out, force=force)
    typer.echo("\n".join(map(printable, summary(imported, paths))))
    if (out.parent / "origin.json").exists():
        typer.echo("This folder is a site's. `greenband combine --refresh` keeps its options and your edits.")
    if street:
        typer.echo("These problems leave out the streets that cross. `solve FILE.csv --street` counts their delay too.")
