"""Streets for the tests that watch lamps."""

import math

from greenband.commissioning.probe import Options, probe_site
from greenband.site.load import load_config
from greenband.timing.greens import system_times
from support.networks import network, problem_of, signal, street
from support.town import high_street

CYCLE_S = 90
MOST_S = 8 * CYCLE_S


def actuated_street(**changes):
    """High Street with every side street and left turn on its detectors."""
    data = high_street()
    for each in data["signals"]:
        phases = {n: {"recall": "minimum" if n in ("2", "6") else "none", "extension_s": 2} for n in each["phases"]}
        each |= {"actuation": {"phases": phases}} | changes
    return data


def traffic(data, side_vph, left_vph=60):
    """A scenario's tables."""
    volumes_vph = {"1": left_vph, "5": left_vph, "4": side_vph, "8": side_vph}
    return [
        {"signals": [each["id"]], "phase": int(phase), "volume_vph": volume_vph, "pedestrians_ph": 15}
        for each in data["signals"]
        for phase, volume_vph in volumes_vph.items()
        if phase in each["phases"] and volume_vph
    ]


def pair(reference, lefts=(20, 12, 0, 0)):
    """B has this reference, and by default lefts of such lengths that its greens start at different moments."""
    return network(
        [signal("A", 50, CYCLE_S, offset_s=10), signal("B", 56, CYCLE_S, lefts, offset_s=35, reference=reference)],
        [street("High St", "AB", [380])],
        cycle_s=CYCLE_S,
    )


def tell_site(place, name, key, value):
    """Change or add one key of a signal in the site file."""
    before, heading, rest = place.config_path.read_text().partition(f'[[signal]]\nid = "{name}"\n')
    table, gap, after = rest.partition("\n\n")
    lines = [line for line in table.split("\n") if not line.startswith(f"{key} =")]
    place.config_path.write_text(before + heading + "\n".join([f"{key} = {value}", *lines]) + gap + after)


def alarms_about(place, name):
    return [alarm for alarm in place.status.alarms if f'"{name}"' in alarm]


async def probed(place, **options):
    """The findings, by signal."""
    findings = await probe_site(
        load_config(place.config_path), list(place.controllers), place.clock, Options(**options)
    )
    return {finding.id: finding for finding in findings}


async def green_errors_s(place):
    """How far from its place in the plan each signal ends the green of phase 2, by the simulator's own lamps."""
    problem, ends_s = problem_of(place.data), {}
    for name, controller in place.controllers.items():
        controller.on_lamps(
            lambda at_s, lamps, name=name: 2 in lamps.yellow and ends_s.setdefault(name, []).append(at_s)
        )
    await place.wait(3 * CYCLE_S)
    errors_s = {}
    for given, planned in zip(problem.signals, place.plan.signals, strict=True):
        assert place[given.id].lamps
        due_s = system_times(given, planned.rings, planned.offset_s)[2].green_end
        errors_s[given.id] = min(abs(math.remainder(at_s - due_s, CYCLE_S)) for at_s in ends_s[given.id])
    return errors_s
