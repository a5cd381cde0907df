"""`greenband discover`, `combine` and `init`: the three ways to make a site, or to refresh one."""

import os
import shlex
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from enum import StrEnum
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple
from zoneinfo import ZoneInfo

import typer

from greenband.cli.commissioning.probing import CyclesOption, progress_bar, run_to_the_end
from greenband.cli.output import complain, print_table, say
from greenband.cli.planning.sources import with_import_options
from greenband.cli.resources import allow_open_files
from greenband.files.errors import FailureError, InputError
from greenband.files.hours import Hours, clock, parse_hours
from greenband.files.problems import read_problem
from greenband.files.words import counted, listed, ranges
from greenband.synchro.options import Options
from greenband.timing.rings import describe

if TYPE_CHECKING:
    from greenband.commissioning.combine import DayFile
    from greenband.commissioning.discover import Draft, Learnt
    from greenband.commissioning.refreshing import Origin
    from greenband.synchro.importer import Imported

_MOST_FILES = 13  # the simulator's sixteen sequence rows, less its own and two spares
_PLANS = "FILE.csv DAYS HOURS..."
_LONGEST_NAME = 180  # which leaves room for a group's cycle after it
_SILENCE = (
    "A controller says nothing to a wrong community: give --community-file, or a community_file column. "
    "Some Econolite controllers listen on port 501."
)

FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="Where site.toml and overrides.toml go.")]
TimeZoneOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="That of the controllers' clocks.  [default: this machine's]")
]
BasePortOption = Annotated[int, typer.Option(metavar="N", min=1, max=65535, help="As given to greenband-sim.")]
RefreshOption = Annotated[
    bool, typer.Option("--refresh", help="Bring the site in DIR up to date, keeping your edits and its calibration.")
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace the site in DIR, and lose your edits.")]


class ModeChoice(StrEnum):
    OBSERVE = "observe"
    APPROVE = "approve"
    CONTROL = "control"


class ProtocolChoice(StrEnum):
    NTCIP = "ntcip"
    NTCIP_SERIAL = "ntcip-serial"
    MODBUS_TCP = "modbus-tcp"
    MODBUS_RTU = "modbus-rtu"


# What the three share


def _origin(folder: Path, command: str, refresh: bool, force: bool) -> "Origin | None":
    from greenband.commissioning.refreshing import read_origin

    if refresh and force:
        raise InputError("--force", "loses the edits that --refresh keeps; give one of them")
    return read_origin(folder, command) if refresh else None


def _settings(context: typer.Context, origin: "Origin | None", **values: Any) -> dict[str, Any]:
    """The values of these options. On a refresh, one that is not given is as it was the last time."""
    earlier = origin.arguments.get("settings", {}) if origin else {}
    return {key: value if _is_given(context, key) else earlier.get(key, value) for key, value in values.items()}


def _is_given(context: typer.Context, parameter: str) -> bool:
    source = context.get_parameter_source(parameter)
    return source is not None and source.name == "COMMANDLINE"


def _time_zone(given: str | None, folder: Path, refresh: bool) -> str:
    from greenband.commissioning.starter import local_zone
    from greenband.site.load import read_site
    from greenband.site.model import check_time_zone

    try:
        return check_time_zone(given or (read_site(folder / "site.toml").time_zone if refresh else local_zone()))
    except ValueError as error:
        raise InputError("--time-zone", str(error)) from None


def _save(folder: Path, command: str, files: dict[str, str], refresh: bool, force: bool, **arguments: Any) -> list[str]:
    """Returns what a refresh changed."""
    from greenband.commissioning.refreshing import Origin, refresh_site, save_site

    origin = Origin(command=command, arguments=arguments, files=files)
    if refresh:
        return refresh_site(folder, origin)
    save_site(folder, origin, force)
    return []


# From addresses


def discover(
    context: typer.Context,
    streets_file: Annotated[
        Path, typer.Argument(metavar="STREETS.csv", help="A row for each stop line, in outbound order.")
    ],
    folder: FolderArgument,
    community_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds the SNMP community, which is otherwise public.")
    ] = None,
    time_zone: TimeZoneOption = None,
    cycles: CyclesOption = 8,
    partial: Annotated[
        bool, typer.Option("--partial", help="Go on without controllers that do not answer, and guess their rings.")
    ] = False,
    refresh: RefreshOption = False,
    force: ForceOption = False,
) -> None:
    """Write an observing site from the controllers themselves, given their addresses and the distances between them.

    It reads their rings, spares, day plans and detectors, and watches their lamps for a few cycles to learn each
    offset reference. It writes nothing to a controller.

    \b
    The file's columns are street, signal, address, distance_m or distance_ft, and speed_kmh or speed_mph:
      street,signal,address,distance_ft,speed_mph
      Main St,A,192.0.2.11,,
      Main St,B,192.0.2.12:501,1300,35

    \b
    Examples:
      greenband discover streets.csv site
      greenband discover streets.csv site --refresh
    """
    from greenband.commissioning import discover as discovery
    from greenband.commissioning.refreshing import already_there, make_folder
    from greenband.commissioning.streets_file import read_streets
    from greenband.control.clock import Clock
    from greenband.files.documents import parse_toml, validate
    from greenband.site.model import Site

    streets, origin = read_streets(streets_file), _origin(folder, "discover", refresh, force)
    site_path, zone = folder / "site.toml", _time_zone(time_zone, folder, refresh)
    if site_path.exists() and not (refresh or force):
        raise already_there(site_path)
    make_folder(folder)
    settings = _settings(context, origin, community_file=community_file and str(community_file.absolute()))
    for keys in streets.signals.values():
        if settings["community_file"] and not keys.keys() & {"community_file", "community_credential"}:
            keys |= settings
    if streets.ignored:
        complain(f"{streets_file}: these columns are not used: {listed(streets.ignored)}")
    if refresh:
        config = discovery.known_addresses(streets.signals, site_path, origin.files["site.toml"] if origin else None)
    else:
        config = discovery.new_addresses(streets.signals, streets_file, zone)

    allow_open_files(len(streets.signals))
    complain(f"Reading {counted(len(streets.signals), 'controller')}.")
    with progress_bar() as progress:
        learnt = run_to_the_end(discovery.discover(config, Clock(), cycles, progress, partial))
    silent = [f'Signal "{key}" {each.failure}.' for key, each in learnt.items() if each.failure and not each.tables]
    # Without a signal that it has already, a refresh would lose that signal's part of the periods.
    can_go_on = len(silent) < len(learnt) and all(
        each.tables for each in learnt.values() if each.is_in_site and each.failure
    )
    if silent and not (partial and can_go_on):
        way_on = ["To go on with the others for now, give --partial."] if can_go_on else []
        outcome = f"{len(silent)} of {counted(len(learnt), 'controller')} could not be read, so nothing was written."
        raise FailureError("\n".join([outcome, *silent, _SILENCE, *way_on]))

    assumed, zone = zone, zone if time_zone or refresh else discovery.zone_of(learnt, zone, time.time())
    name = next(iter(streets.stops)) if len(streets.stops) == 1 else streets_file.stem
    name = config.site.name if refresh else name[:_LONGEST_NAME]
    draft = discovery.Draft(name, zone, streets, learnt, datetime.now(ZoneInfo(zone)).date())
    if zone != assumed:
        draft.doubts.append(
            f"The controllers' clocks do not keep {assumed} time. "
            f"In time_zone, name their zone in place of {zone}, which has no daylight saving."
        )
    files = draft.files()
    validate(Site, parse_toml(files["site.toml"], streets_file), streets_file)
    for engineers in () if refresh else ("overrides.toml", "detectors.csv"):
        if (folder / engineers).exists():
            files.pop(engineers, None)
    changes = _save(folder, "discover", files, refresh, force, settings=settings)
    _print_learnt(learnt)
    say(*draft.doubts, *(changes or _next_steps(folder, draft, len(learnt))))
    if silent:
        raise FailureError("\n".join(["The site is not complete.", *silent, "Give --refresh once they answer."]))


def _print_learnt(learnt: Mapping[str, "Learnt"]) -> None:
    rows = [
        (
            key,
            each.tables and each.tables.make,
            describe(each.rings) if each.tables else "not read",
            listed(each.coordinated),
            " or ".join(each.references) if each.reference_is_learnt else "not learnt",
            ranges(each.spares),
        )
        for key, each in learnt.items()
    ]
    print_table(("Signal", "Make", "Rings", "Coordinated", "Offset reference", "Spares"), rows)


def _next_steps(folder: Path, draft: "Draft", signal_count: int) -> list[str]:
    config, state = (shlex.quote(str(folder / name)) for name in ("site.toml", "state"))
    detectors = (
        f"{folder / 'detectors.csv'} lists {counted(len(draft.detector_rows), 'detector')}. "
        "Check each Function, which is a guess, and fill in Direction and Movement."
    )
    return [
        "A controller does not say which way its phases face. Check each street's outbound and inbound phases.",
        "Every left keeps its lead or lag. To let one change, list it in its signal's `swappable`.",
        *(() if draft.periods else ("With no periods, Greenband follows the controllers' own schedules.",)),
        *((detectors,) if draft.detector_rows else ()),
        "",
        f"Wrote {folder / 'site.toml'}: "
        f"{counted(signal_count, 'signal')} and {counted(len(draft.periods), 'period')}, in observe mode.",
        f"To give it traffic:     greenband calibrate COUNTS.xlsx --config {config} --write",
        f"To watch the street:    greenband run --config {config} --state-dir {state}",
        f"Before it may command:  greenband probe --config {config} --trial",
        "                        (this writes a copy of the running pattern to each controller's spare)",
    ]


# From Synchro files


class _Plan(NamedTuple):
    path: Path
    hours: Hours

    def words(self, folder: Path) -> list[str]:
        """As on a command line given in this folder."""
        span = f"{clock(self.hours.start)}-{clock(self.hours.end)}"
        return [os.path.relpath(self.path.resolve(), folder.resolve()), ",".join(self.hours.days), span]


@with_import_options
def combine(
    context: typer.Context,
    folder: FolderArgument,
    options: Options,
    plans: Annotated[
        list[str] | None, typer.Argument(metavar=_PLANS, help="Each Synchro file, with its days and hours.")
    ] = None,
    mode: Annotated[ModeChoice, typer.Option(help="What the daemon may do.")] = ModeChoice.OBSERVE,
    time_zone: TimeZoneOption = None,
    base_port: BasePortOption = 16100,
    refresh: RefreshOption = False,
    forget: Annotated[
        bool, typer.Option("--forget", help="With --refresh, use only the files and import options given now.")
    ] = False,
    force: ForceOption = False,
) -> None:
    """Make one site from a Synchro file for each time of day, with a simulator scenario to rehearse it.

    Days are as in mon-fri, sat,sun or daily. A file may be named more than once, with other hours.
    --refresh reads the same files again, with the same options, and adds any that you give.

    \b
    Examples:
      greenband combine site am.csv mon-fri 06:00-09:30 pm.csv mon-fri 15:00-19:00
      greenband combine site --refresh
    """
    from greenband.commissioning.combine import SCENARIO, STREET, differences, signals_of, site_files
    from greenband.site.load import read_site
    from greenband.synchro.importer import import_utdf

    origin = _origin(folder, "combine", refresh, force)
    earlier = origin.arguments if origin and not forget else {}
    day = _with_earlier_plans(_plans(plans or ()), _plans(earlier.get("plans", ()), folder.resolve()))
    if not day:
        why = ", since this site has no record of them" if refresh and not origin else ""
        raise InputError(_PLANS, f"give each Synchro file with its days and hours{why}")
    options = _with_earlier_options(options, earlier.get("options", {}), context)
    settings = _settings(context, origin, mode=mode.value, base_port=base_port)

    imports = {path: import_utdf(path, options) for path in dict.fromkeys(plan.path for plan in day)}
    files = _day_files(day, imports)
    if settings["base_port"] + len(signals_of(files)) > 65536:
        raise InputError("--base-port", f"leaves no room for {len(signals_of(files))} signals")
    name = _shared_words(files) or folder.absolute().name or "site"
    feet = all(not each.network.metric for each in imports.values())
    zone = _time_zone(time_zone, folder, refresh)
    in_site = list(read_site(folder / "site.toml").signals) if refresh else []
    texts = site_files(name, files, time_zone=zone, feet=feet, in_site=in_site, **settings)
    chosen = {key: value for key, value in asdict(options).items() if value != getattr(Options, key)}
    words = [word for plan in day for word in plan.words(folder)]
    changes = _save(folder, "combine", texts, refresh, force, plans=words, options=chosen, settings=settings)
    read_site(folder / "site.toml")

    if not refresh:
        _print_periods(files)
    for file, imported in zip(files, imports.values(), strict=True):
        left_out = (f"Controller {controller} is left out: {reason}." for controller, reason in imported.left_out)
        if lines := [*left_out, *imported.notes]:
            say(f"{file.source}:", *(f"  {line}" for line in lines), "")
    if found := list(differences(files)):
        say("What differs between the files:", *(f"  {line}" for line in found), "")
    if refresh:
        told = "; ".join(f"{key} {listed(each) if isinstance(each, tuple) else each}" for key, each in chosen.items())
        say(f"Read {listed(list(imports))}{told and f', with {told}'}.", *changes)
        return
    config, street, scenario, state = (shlex.quote(str(folder / each)) for each in ("", STREET, SCENARIO, "state"))
    say(
        f"Wrote {folder / 'site.toml'}, in {mode} mode. Its pattern numbers and addresses are the simulator's.",
        f"To rehearse it, start: greenband-sim {street} --scenario {scenario} --base-port {base_port}",
        f"and then:              greenband run --config {config} --state-dir {state} --once",
    )


def _plans(words: Sequence[str], folder: Path | None = None) -> list[_Plan]:
    if len(words) % 3:
        raise InputError(_PLANS, "give three words for each file, as in: am.csv mon-fri 06:00-09:30")
    plans = []
    for name, days, hours in zip(words[::3], words[1::3], words[2::3], strict=True):
        try:
            plans.append(_Plan((folder / name).resolve() if folder else Path(name), parse_hours(days, hours)))
        except ValueError as error:
            raise InputError(name, str(error)) from None
    return plans


def _with_earlier_plans(given: Sequence[_Plan], earlier: Sequence[_Plan]) -> list[_Plan]:
    """A file that is given takes the place of an earlier one with the same hours or the same name."""
    by_hours, by_name = {plan.hours: plan.path for plan in given}, {plan.path.name: plan.path for plan in given}
    kept = [_Plan(by_hours.get(hours) or by_name.get(path.name, path), hours) for path, hours in earlier]
    return kept + [plan for plan in given if plan not in kept]


def _with_earlier_options(given: Options, earlier: Mapping[str, Any], context: typer.Context) -> Options:
    """A list grows. Any other option that is given takes the place of the earlier one."""
    values = asdict(given)
    for key in earlier.keys() & values.keys():
        if isinstance(values[key], tuple):
            values[key] = tuple(dict.fromkeys((*earlier[key], *values[key])))
        elif values[key] == getattr(Options, key) and not _is_given(context, key):
            values[key] = earlier[key]
    return Options(**values)


def _day_files(day: Sequence[_Plan], imports: Mapping[Path, "Imported"]) -> list["DayFile"]:
    from greenband.commissioning.combine import DayFile, check_files
    from greenband.synchro.importer import plain_stem

    if len(imports) > _MOST_FILES:
        raise InputError(_PLANS, f"give at most {_MOST_FILES} different files")
    files = []
    for pattern, (path, imported) in enumerate(imports.items(), start=1):
        if not imported.problems:
            advice = "Leave the file out: in its hours the signals keep their own plans"
            raise InputError(path, f"{imported.notes[0]} {advice}")
        hours = [plan.hours for plan in day if plan.path == path]
        files.append(DayFile(plain_stem(path), str(path), pattern, imported.problems, hours))
    try:
        check_files(files)
    except ValueError as error:
        raise InputError("combine", str(error)) from None
    return files


def _shared_words(files: Sequence["DayFile"]) -> str:
    """Those with which all their names begin."""
    columns = zip(*(each.name.split("-") for each in files), strict=False)
    return "-".join(words[0] for words in takewhile(lambda words: len(set(words)) == 1, columns))


def _print_periods(files: Sequence["DayFile"]) -> None:
    rows = [
        (
            *(key, " ".join(hours.days), f"{clock(hours.start)}-{clock(hours.end)}", file.pattern),
            listed([f"{counted(len(each.signals), 'signal')} on {each.cycle_s:g} s" for each in file.problems]),
        )
        for file in files
        for key, hours in zip(file.period_ids, file.hours, strict=True)
    ]
    print_table(("Period", "Days", "Hours", ">Pattern", "Groups"), rows)


# From a problem file


def init(
    context: typer.Context,
    problem_file: Annotated[Path, typer.Argument(metavar="PROBLEM.json", help="A problem file, as `import` writes.")],
    folder: FolderArgument,
    protocol: Annotated[ProtocolChoice, typer.Option(help="How the controllers are reached.")] = ProtocolChoice.NTCIP,
    base_port: BasePortOption = 16100,
    control: Annotated[bool, typer.Option("--control", help="Command plans, instead of only observing.")] = False,
    refresh: RefreshOption = False,
    force: ForceOption = False,
) -> None:
    """Write a commented site from a problem file, addressed to the simulator.

    Then edit in the real addresses.

    \b
    Example:
      greenband init problems/main-st.json site
    """
    from greenband.commissioning.starter import starter_files
    from greenband.files.documents import parse_toml, validate
    from greenband.site.model import Site
    from greenband_simulator.addresses import serial_device

    problem, origin = read_problem(problem_file), _origin(folder, "init", refresh, force)
    settings = _settings(context, origin, protocol=protocol.value, base_port=base_port, control=control)
    files = starter_files(
        problem,
        protocol=settings["protocol"],
        ports={signal.id: settings["base_port"] + number for number, signal in enumerate(problem.signals)},
        device=str(serial_device(settings["base_port"])),
        control=settings["control"],
        time_zone=_time_zone(None, folder, refresh),
    )
    validate(Site, parse_toml(files["site.toml"], problem_file), f"{problem_file} with these options")
    if changes := _save(folder, "init", files, refresh, force, settings=settings):
        say(*changes)
        return
    say(
        f"Wrote {folder / 'site.toml'} and {folder / 'overrides.toml'}: "
        f"{counted(len(problem.signals), 'signal')} in {'control' if control else 'observe'} mode.",
        f"To try it, start: greenband-sim {problem_file} --protocol {protocol} --base-port {base_port}",
        f"and then:         greenband run --config {folder / 'site.toml'} --state-dir {folder / 'state'} --once",
    )
