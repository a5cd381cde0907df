"""Options that several commands take."""

import math
from pathlib import Path
from typing import Annotated

import typer

from greenband.files.errors import InputError
from greenband.files.holidays import HolidayOn, no_holidays, parse_holidays
from greenband.optimizer.solver import Request

_LONGEST_BUDGET_S = 86_400


def site_file(path: Path | None) -> Path | None:
    return path / "site.toml" if path and path.is_dir() else path


def holidays_of(option: str | None) -> HolidayOn:
    try:
        return no_holidays if option is None else parse_holidays(option)
    except ValueError as error:
        raise InputError("--holidays", str(error)) from None


HolidaysOption = Annotated[
    str | None,
    typer.Option("--holidays", metavar="COUNTRY", help="Leave out the public holidays of a place such as US or US-AZ."),
]
ConfigOption = Annotated[
    Path, typer.Option("--config", metavar="DIR/site.toml", callback=site_file, help="The site file, or its folder.")
]
StateOption = Annotated[
    Path,
    typer.Option("--state-dir", metavar="DIR", envvar="STATE_DIRECTORY", help="The folder of the daemon's own files."),
]
LastConfigOption = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="DIR/site.toml",
        callback=site_file,
        help="Used if no daemon is running.  [default: the last one]",
    ),
]
GroupOption = Annotated[str, typer.Option(metavar="ID", help="Only this group.  [default: all]", show_default=False)]
SignalOption = Annotated[str, typer.Option(metavar="ID", help="Only this signal.", show_default=False)]
ReasonOption = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the journal.", show_default=False)]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]


def search_request(budget: float | None, work: float | None, seed: int) -> Request:
    """From --budget, --work and --seed."""
    if budget is not None and work is not None:
        raise InputError("--work", "give either --work or --budget, not both")
    if budget is not None and not 0 < budget <= _LONGEST_BUDGET_S:
        raise InputError("--budget", f"must be more than 0 and at most {_LONGEST_BUDGET_S} seconds, not {budget:g}")
    if work is not None and not 0 < work < math.inf:
        raise InputError("--work", f"must be more than 0, not {work:g}")
    return Request(budget_s=budget or Request.budget_s, work=work, seed=seed)
