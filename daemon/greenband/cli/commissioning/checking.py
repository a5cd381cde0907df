"""`greenband check`, `schedule` and `schema`: looking a site over, without touching a controller."""

import json
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from enum import StrEnum
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from greenband.cli.options import ConfigOption
from greenband.cli.output import print_table, say
from greenband.files.errors import InputError
from greenband.files.words import counted, listed
from greenband.report.units import FEET, METRES, Units
from greenband.site.model import Site
from greenband.site.overrides import Override
from greenband.site.schedule import Span
from greenband.timing.clipping import clipped
from greenband.timing.links import unlike_lengths
from greenband.timing.problem import Arterial, Direction, travel_s

if TYPE_CHECKING:
    from greenband.site.model import Site
    from greenband.site.overrides import Override
    from greenband.site.schedule import Span


class FileKind(StrEnum):
    SITE = "site"
    OVERRIDES = "overrides"
    PROBLEM = "problem"


def check(config: ConfigOption) -> None:
    """Check a site, its traffic and its overrides, and show each street as it was understood. Touches no controller.

    \b
    Example:
      greenband check --config site/site.toml
    """
    from greenband.site.load import load_config, read_overrides

    site = load_config(config, credentials_needed=False).site
    overrides = read_overrides(config, site)
    streets = _show_streets(site)
    _check_signals(site)
    _check_traffic(site, config)
    _check_learning(site, config)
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
            agencys = trial.applies_at(max(start_s, span.start_s), site)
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


def _show_streets(site: "Site") -> list[Arterial]:
    """Both directions of a link are on one row, so that a slip in their order shows. Returns the streets shown."""
    units = FEET if site.web.units == "feet" else METRES
    shown: list[Arterial] = []
    for where, arterials in (("", site.arterials), *((f' in "{each.id}"', each.arterials) for each in site.periods)):
        for arterial in (each for each in arterials if each not in shown):
            shown.append(arterial)
            say(f"{arterial.id}{where}: outbound from {arterial.signals[0]} to {arterial.signals[-1]}")
            print_table(("Link", "Outbound", "Reaches phase", "Inbound", "Reaches phase"), _rows(arterial, units))
            for doubt in _doubts(arterial, units):
                say(f'CHECK "{arterial.id}": {doubt}', "")
    return shown


def _check_signals(site: "Site") -> None:
    """Name those that no plan would ever move."""
    grouped: set[str] = set()
    planned: set[str] = set()
    for period in tuple(period for period in site.periods if not period.free) or (None,):
        for group in site.groups_in(period):
            streets = (part for each in site.arterials_in(period).values() for part in clipped(each, group.signals))
            grouped.update(group.signals)
            planned.update(key for street in streets for key in street.signals)
    on_street = {key for each in (None, *site.periods) for s in site.arterials_in(each).values() for key in s.signals}
    for keys, fault, advice in (
        (
            site.signals.keys() - on_street,
            "on no street",
            "Add it to your streets or Synchro files, and give --refresh",
        ),
        (on_street - grouped, "in no group", "To have it planned, add it to a group"),
        (on_street & grouped - planned, "in a group with none of its neighbours", "To have it planned, join them"),
    ):
        for key in (key for key in site.signals if key in keys):
            say(f'CHECK Signal "{key}" is {fault}, so no band passes through it. {advice}.', "")


def _check_learning(site: "Site", site_path: Path) -> None:
    from greenband.events.detectors import read_detectors

    if not (learning := site.learning_in_use):
        return
    table = read_detectors(site_path.parent / learning.detectors)
    if unlisted := [f'"{key}"' for key in site.signals if not table.in_use(key)[0]]:
        say(f"CHECK The detector table has no rows for these signals, so nothing counts them: {listed(unlisted)}.", "")
    if learning.logs and not (site_path.parent / learning.logs).is_dir():
        say(f"CHECK There is no folder {site_path.parent / learning.logs}, in which the event logs are expected.", "")


def _check_traffic(site: "Site", site_path: Path) -> None:
    """Print the warnings, and raise the errors. A fault that several periods share is told once."""
    from greenband.site.group_settings import InForce, group_settings
    from greenband.traffic.faults import TrafficFault, traffic_faults, unprotected_directions

    periods = tuple(period for period in site.periods if not period.free) or (None,)
    rings = {signal.id: signal.rings for signal in site.listed_signals}
    found_in: defaultdict[TrafficFault, list[str]] = defaultdict(list)
    for period in periods:
        for group in group_settings(site, InForce(period)).values():
            streets, approaches = group.arterials, group.approaches
            for fault in traffic_faults(streets, approaches, rings) + unprotected_directions(streets, approaches):
                found_in[fault].append(f'"{period.id}"' if period else "")
    errors = []
    for fault, names in found_in.items():
        text = fault.text if len(names) == len(periods) else f"In {listed(names)}: {fault.text}"
        if fault.is_error:
            errors.append(text)
        else:
            say(f"CHECK {text}", "")
    if errors:
        raise InputError(site_path, *errors)


def _rows(arterial: Arterial, units: Units) -> Iterator[tuple[str, ...]]:
    last = len(arterial.signals) - 2
    for index, (one, other) in enumerate(pairwise(arterial.signals)):
        outbound, inbound = (
            _cells(arterial.outbound, index, other, units),
            _cells(arterial.inbound, last - index, one, units),
        )
        yield f"{one} - {other}", *outbound, *inbound


def _cells(direction: Direction | None, link: int, signal: str, units: Units) -> tuple[str, str]:
    if direction is None:
        return "one-way", ""
    distance_m, speed_kmh = direction.distances_m[link], direction.speeds_kmh[link]
    drive = f"{units.distance(distance_m)} at {units.speeds([speed_kmh])}, {travel_s(distance_m, speed_kmh):.0f} s"
    return drive, f"{'+'.join(map(str, direction.phases[link + 1]))} at {signal}"


def _doubts(arterial: Arterial, units: Units) -> Iterator[str]:
    if not (arterial.outbound and arterial.inbound):
        return
    out_m, in_m = arterial.outbound.distances_m, arterial.inbound.distances_m
    links = zip(pairwise(arterial.signals), out_m, reversed(in_m), strict=True)
    unlike = [(ends, a, b) for ends, a, b in links if unlike_lengths(a, b)]
    if unlike and not any(map(unlike_lengths, out_m, in_m)):
        yield (
            "its inbound distances seem to be in outbound order. Every inbound list runs in inbound driving order, "
            f"from {arterial.signals[-1]} back to {arterial.signals[0]}, and that goes for its phases and speeds too."
        )
    else:
        for (one, other), a, b in unlike:
            yield f"between {one} and {other} it is {units.distance(a)} outbound, but {units.distance(b)} inbound."
