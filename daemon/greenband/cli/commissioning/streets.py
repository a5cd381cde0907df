"""What `check` says of a site's streets and their traffic."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from greenband.cli.output import print_table, say
from greenband.files.errors import InputError
from greenband.files.words import listed
from greenband.report.units import FEET, METRES, Units
from greenband.timing.links import unlike_lengths
from greenband.timing.problem import Arterial, Direction, travel_s

if TYPE_CHECKING:
    from greenband.site.model import Site


def show_streets(site: "Site") -> list[Arterial]:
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


def check_traffic(site: "Site", site_path: Path) -> None:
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
