"""`greenband measure`."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from greenband.cli.options import HolidaysOption, JsonOption, holidays_of
from greenband.cli.output import complain, print_json, say
from greenband.files.errors import InputError
from greenband.files.text import write_text


def measure(
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="CSV, XML or Econolite files, gzipped or not, or their folders."),
    ],
    detectors: Annotated[Path, typer.Option(metavar="TABLE.csv", help="Which channel serves which phase, and how.")],
    signal: Annotated[
        str | None, typer.Option(metavar="ID", help="The signal of any file that has no column for it.")
    ] = None,
    day_first: Annotated[
        bool, typer.Option("--day-first", help="Read 01/02/2025 as 1 February, unless its file proves otherwise.")
    ] = False,
    change_at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Compare before and after this time on the controllers' clocks.")
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Compare by which plan ran when, from this folder's journal.")
    ] = None,
    holidays: HolidaysOption = None,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Write a report with diagrams.")] = None,
    json: JsonOption = False,
) -> None:
    """Measure greens, arrivals on green, delay and split failures from controllers' event logs.

    \b
    Examples:
      greenband measure events.csv.gz --detectors detectors.csv
      greenband measure logs --detectors detectors.csv --change-at "2025-03-04 06:00" --holidays US
      greenband measure logs --detectors detectors.csv --state-dir state --report measured.html
    """
    from greenband.cli.measuring import comparing, figures
    from greenband.cli.measuring.progress import progress_bar
    from greenband.events.measuring import measure_logs
    from greenband.events.reading.logs import log_files
    from greenband.report.measured.page import measured_page

    change = None if change_at is None else _wall_time(change_at)
    if change and state_dir:
        raise InputError("--change-at", "give either --change-at or --state-dir, not both")
    if state_dir and not state_dir.is_dir():
        raise InputError(state_dir, "is not a folder")
    holiday_on, files = holidays_of(holidays), log_files(logs, [detectors])
    if report:
        _check_report(report, [*files, detectors], state_dir)
    with progress_bar() as progress:
        measures = measure_logs(files, detectors, progress, signal=signal, day_first=day_first)
    comparison = comparing.comparison_for(measures, change, state_dir, holiday_on)
    if report:
        write_text(report, measured_page(measures, comparison, holiday_on))
    if json:
        document = {"signals": [figures.signal_json(each) for each in measures]}
        print_json(document | {"comparison": comparing.comparison_json(comparison) if comparison else None})
    else:
        for each in measures:
            figures.print_signal(each)
        if comparison:
            comparing.print_comparison(comparison)
    if report:
        (complain if json else say)(f"Wrote {report}")


def _check_report(report: Path, inputs: Sequence[Path], state_dir: Path | None) -> None:
    if not report.parent.is_dir():
        raise InputError(report, "its folder does not exist")
    if not report.exists():
        return
    is_state = state_dir and report.suffix != ".html" and report.resolve().is_relative_to(state_dir.resolve())
    if is_state or any(path.exists() and report.samefile(path) for path in inputs):
        raise InputError(report, "is one of the inputs; give the report another name")


def _wall_time(text: str) -> datetime:
    try:
        time = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError("--change-at", f'"{text}" is not a time such as "2025-03-04 06:00"') from None
    if time.tzinfo:
        raise InputError("--change-at", "give the time as the controllers' clocks showed it, without a time zone")
    return time
