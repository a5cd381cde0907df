"""`greenband init`, `check`, `schedule` and `schema`: making a site and looking it over, without touching the field."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from greenband.cli.commissioning.streets import check_traffic, show_streets
from greenband.cli.options import ConfigOption
from greenband.cli.output import print_table, say
from greenband.files.errors import InputError
from greenband.files.problems import read_problem
from greenband.files.text import write_text
from greenband.files.words import counted
from greenband.site.model import Site
from greenband.site.overrides import Override
from greenband.site.schedule import Span

if TYPE_CHECKING:
    from greenband.site.model import Site
    from greenband.site.overrides import Override
    from greenband.site.schedule import Span


class ProtocolChoice(StrEnum):
    NTCIP = "ntcip"
    NTCIP_SERIAL = "ntcip-serial"
    MODBUS_TCP = "modbus-tcp"
    MODBUS_RTU = "modbus-rtu"


class FileKind(StrEnum):
    SITE = "site"
    OVERRIDES = "overrides"
    PROBLEM = "problem"


def init(
    problem_file: Annotated[Path, typer.Argument(metavar="PROBLEM.json", help="A problem file, as `import` writes.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where site.toml and overrides.toml go.")],
    protocol: Annotated[ProtocolChoice, typer.Option(help="How the controllers are reached.")] = ProtocolChoice.NTCIP,
    base_port: Annotated[int, typer.Option(metavar="N", min=1, max=65535, help="As given to greenband-sim.")] = 16100,
    control: Annotated[bool, typer.Option("--control", help="Command plans, instead of only observing.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
) -> None:
    """Write a commented site, addressed to the simulator. Then edit in the real addresses.

    \b
    Example:
      greenband init problems/main-st.json site
    """
    from greenband.commissioning.starter import local_zone, starter_files
    from greenband.files.documents import parse_toml, validate
    from greenband.site.model import Site
    from greenband_simulator.addresses import serial_device

    problem = read_problem(problem_file)
    files = starter_files(
        problem,
        protocol=protocol.value,
        ports={signal.id: base_port + number for number, signal in enumerate(problem.signals)},
        device=str(serial_device(base_port)),
        control=control,
        time_zone=local_zone(),
    )
    validate(Site, parse_toml(files["site.toml"], problem_file), f"{problem_file} with these options")
    write_site(folder, files, force)
    say(
        f"Wrote {folder / 'site.toml'} and {folder / 'overrides.toml'}: "
        f"{counted(len(problem.signals), 'signal')} in {'control' if control else 'observe'} mode.",
        f"To try it, start: greenband-sim {problem_file} --protocol {protocol} --base-port {base_port}",
        f"and then:         greenband run --config {folder / 'site.toml'} --state-dir {folder / 'state'} --once",
    )


def write_site(folder: Path, files: Mapping[str, str], force: bool) -> None:
    for name, text in files.items():
        if not force and (path := folder / name).exists() and path.read_bytes() != text.encode():
            raise already_there(path)
    for name, text in files.items():
        make_folder((folder / name).parent)
        write_text(folder / name, text)


def already_there(path: Path) -> InputError:
    return InputError(path, "already exists, and may hold your edits; choose another folder, or give --force")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(folder, f"cannot be made: {error.strerror}") from None


def check(config: ConfigOption) -> None:
    """Check a site, its traffic and its overrides, and show each street as it was understood. Touches no controller.

    \b
    Example:
      greenband check --config site/site.toml
    """
    from greenband.site.load import load_config, read_overrides

    site = load_config(config, credentials_needed=False).site
    overrides = read_overrides(config, site)
    streets = show_streets(site)
    check_traffic(site, config)
    sizes = {"signal": site.signals, "arterial": streets, "period": site.periods, "override": overrides}
    say(
        f"{config} is valid: {', '.join(counted(len(items), noun) for noun, items in sizes.items())}; {site.mode} mode."
    )
    if site.calendar.subdivision and not site.calendar.subdivision_holidays:
        say(f"Only national holidays count: subdivision_holidays = true adds those of {site.calendar.subdivision}.")
    for number, entry in enumerate(overrides, start=1):
        if entry.span_s(site.zone)[1] <= time.time():
            say(f"Override {number} ({entry.describe()}) has ended, and can be deleted.")


def schedule(
    config: ConfigOption,
    start: Annotated[
        datetime | None, typer.Option("--from", formats=["%Y-%m-%d"], metavar="DATE", help="[default: today]")
    ] = None,
    days: Annotated[int, typer.Option(metavar="N", min=1, max=370, help="How many days to show.")] = 7,
) -> None:
    """Show which period is in force through the coming week, with holidays, forced periods and trials.

    \b
    Example:
      greenband schedule --config site/site.toml --from 2031-11-24
    """
    from greenband.site.load import read_overrides, read_site
    from greenband.site.schedule import Schedule

    site = read_site(config)
    overrides = read_overrides(config, site)
    periods, trials = Schedule(site, overrides), [entry for entry in overrides if entry.trial]
    first = (start or datetime.now(site.zone)).date()
    if not 1970 < first.year < 9000:
        raise InputError("--from", f"must be a date after 1970, not {first}")
    rows = []
    for day in (first + timedelta(count) for count in range(days)):
        label = " ".join(filter(None, (f"{day:%a %Y-%m-%d}", site.calendar.holiday_on(day))))
        for span in periods.day(day):
            period, (begins, ends) = span.period, (datetime.fromtimestamp(at_s, site.zone) for at_s in span[:2])
            runs = (
                "the controllers' own choice" if not period else "free" if period.free else f"pattern {period.pattern}"
            )
            name = period and period.id + (" (forced)" if span.forced else "")
            row = label, f"{begins:%H:%M %Z}", "24:00" if ends.date() > day else f"{ends:%H:%M}", name, runs
            rows.append((*row, "; ".join(_trial_timings(site, span, trials))))
            label = ""
    headings = ("Day", "From", "To", "Period", "Runs", "In the trial")[: 6 if any(row[5] for row in rows) else 5]
    print_table(headings, (row[: len(headings)] for row in rows))


def _trial_timings(site: "Site", span: "Span", trials: Sequence["Override"]) -> Iterator[str]:
    """Whose timing each trial has its group run, in a span that lies within one day."""
    for trial in trials:
        start_s, end_s = trial.span_s(site.zone)
        in_force = trial.group in (None, *(group.id for group in site.groups_in(span.period)))
        if in_force and start_s < span.end_s and span.start_s < end_s:
            agencys = trial.applies_at(max(start_s, span.start_s), site.zone)
            whose = "the agency's timing" if agencys else "Greenband's plan"
            yield f"{trial.group}: {whose}" if trial.group else whose


def schema(kind: Annotated[FileKind, typer.Argument(help="Which kind of file.")]) -> None:
    """Print a JSON Schema, with which an editor can complete and check a file as it is typed.

    \b
    Example:
      greenband schema site > site.schema.json
    """
    from greenband.site.model import Site
    from greenband.site.overrides import Overrides
    from greenband.site.units import with_both_units
    from greenband.timing.problem import Problem

    model = Site if kind == FileKind.SITE else Overrides if kind == FileKind.OVERRIDES else Problem
    found = model.model_json_schema()
    found = found if kind == FileKind.PROBLEM else with_both_units(found)
    if kind == FileKind.SITE:
        found["$defs"]["SiteSignal"]["required"] = ["id"]  # a period's problem files may give the rest
    typer.echo(json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema"} | found, indent=1))
