"""Made-up networks, as problem-file data."""

import json
from random import Random

from greenband.timing.problem import Problem
from support.outside import ROOT

REFERENCES = [
    f"{which}_{event}" for event in ("green_start", "green_end", "yellow_end", "red_end") for which in ("first", "last")
]


def demo():
    return json.loads((ROOT / "config" / "demo.json").read_text())


def problem_of(data):
    return Problem.model_validate(data)


def network(signals, arterials, cycle_s=60):
    return {"format": 1, "name": "test", "cycle_s": cycle_s, "signals": signals, "arterials": arterials}


def signal(name, main_s=30, cycle_s=60, lefts_s=(0, 0, 0, 0), offset_s=0, reference="first_green_start", **more):
    """Throughs 2 and 6, then 4 and 8; `lefts_s` gives swappable leading lefts 1, 5, 3 and 7 their splits."""
    rings, phases = [[], []], {}
    for index, (left, left_s) in enumerate(zip((1, 5, 3, 7), lefts_s, strict=True)):
        group_s = main_s if index < 2 else cycle_s - main_s
        rings[index % 2].append([left, left + 1] if left_s else [left + 1])
        phases[str(left + 1)] = {"split_s": group_s - left_s, "yellow_s": 4.0, "red_s": 1.0}
        if left_s:
            phases[str(left)] = {"split_s": left_s, "yellow_s": 3.0, "red_s": 1.0}
    return {
        "id": name,
        "offset_s": offset_s,
        "offset_reference": reference,
        "coordinated_phases": [2, 6],
        "rings": rings,
        "swappable": [group for ring in rings for group in ring if len(group) == 2],
        "phases": phases,
    } | more


def street(name, signals, distances_m, speed_kmh=36, phases=(2, 6), weights=(1, 1), **more):
    """At 36 km/h, ten metres take a second. With one phase it is one-way."""
    found = {"id": name, "signals": list(signals)}
    for heading, step, phase, weight in zip(("outbound", "inbound"), (1, -1), phases, weights, strict=False):
        found[heading] = {
            "phases": [phase] * len(signals),
            "distances_m": list(distances_m[::step]),
            "speeds_kmh": [speed_kmh] * len(distances_m),
            "weight": weight,
        }
    return found | more


def grid(rows, columns, seed=0, cycle_s=100, one_way=0.0):
    """Irregular blocks, with a protected left on about half of the approaches."""
    random = Random(seed)
    names = [[f"S{row * columns + column + 1}" for column in range(columns)] for row in range(rows)]
    signals = [
        signal(
            name,
            main_s=round(cycle_s * random.uniform(0.45, 0.6)),
            cycle_s=cycle_s,
            lefts_s=[random.randint(10, cycle_s // 6) * (random.random() < 0.5) for _ in range(4)],
            offset_s=random.randrange(cycle_s),
            reference=random.choice(REFERENCES[:4]),
        )
        for row in names
        for name in row
    ]
    streets = []
    for label, lines, phases in (("Row", names, (2, 6)), ("Column", list(zip(*names, strict=True)), (4, 8))):
        for number, line in enumerate(lines if len(lines[0]) > 1 else (), start=1):
            distances_m = [random.randrange(150, 550, 5) for _ in line[1:]]
            served = phases[: 1 if random.random() < one_way else 2]
            streets.append(street(f"{label} {number}", line, distances_m, random.choice((40, 50, 55)), served))
    return network(signals, streets, cycle_s)


def with_traffic(data, volumes_vph=(900, 500), side_vph=150):
    """Volumes along the first street, outbound and inbound, and on a side street at each signal that turns onto it."""
    main, approaches = data["arterials"][0], []
    for heading, step, volume_vph in zip(("outbound", "inbound"), (1, -1), volumes_vph, strict=True):
        names, direction = main["signals"][::step], main.get(heading)
        for index, name in enumerate(names if direction else ()):
            to = {"to": f"{names[index + 1]} {heading}"} if names[index + 1 :] else {}
            link = {"distance_m": direction["distances_m"][index - 1], "speed_kmh": direction["speeds_kmh"][index - 1]}
            turns = {
                heading: {"id": "T", "volume_vph": volume_vph, "lanes": 2, "phases": [direction["phases"][index]]},
                f"side {heading}": {"id": "R", "volume_vph": side_vph, "phases": [4 if step == 1 else 8]},
            }
            approaches += [
                {"id": f"{name} {key}", "signal": name, "turns": [t | to]} | link for key, t in turns.items()
            ]
    return data | {"approaches": approaches}


def actuated(data, force_offs="fixed", **settings):
    """The signal with every phase actuated. `settings` are for all, or as `p4={...}` for one."""
    common = {key: value for key, value in settings.items() if not isinstance(value, dict)}
    phases = {number: common | settings.get(f"p{number}", {}) for number in data["phases"]}
    return data | {"actuation": {"force_offs": force_offs, "phases": phases}}


def counted(name, volumes_vph):
    """At one signal, an approach of one lane for each phase that is given a volume."""
    turns = {phase: {"id": "T", "volume_vph": vph, "phases": [phase]} for phase, vph in volumes_vph.items()}
    link = {"signal": name, "distance_m": 200, "speed_kmh": 50}
    return [{"id": f"{name} {phase}", "turns": [turn]} | link for phase, turn in turns.items()]
