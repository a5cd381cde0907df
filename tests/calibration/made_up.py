"""A made-up street, driven vehicle by vehicle and logged as its controllers would. It shares no code with the daemon.

Signals A, B and C lie west to east. Phases 2 (EB) and 6 (WB) are green for 46 s of 90, and 4 (SB) and 8 (NB) for 34 s.
"""

import random
from collections import Counter, defaultdict
from datetime import datetime, timedelta
from functools import cache
from itertools import count

from greenband.calibration.calibrate import Sources, calibrate
from greenband.calibration.network import Network
from greenband.calibration.records import record_of
from greenband.counts.typical import When
from greenband.events.detectors import read_detectors
from greenband.events.signal_log import read_signal_logs
from greenband.timing.problem import Problem

CYCLE_S, LINK_M, SETBACK_M, POSTED_KMH = 90, 500, 100, 60
OFFSETS_S = {"A": 0, "B": 30, "C": 65}
PHASES = {"EB": 2, "WB": 6, "SB": 4, "NB": 8}
TRUE_KMH = {"B EB": 48, "A WB": 48, "C EB": 55, "B WB": 55}
ENTERING_VPH = {"EB": 800, "WB": 500, "NB": 150, "SB": 90}
LANES = {"EB": ("T", "TR"), "WB": ("T", "TR"), "NB": ("L", "TR"), "SB": ("L", "TR")}
EXITS = {"EB": {"T": "EB", "R": "SB"}, "WB": {"T": "WB", "R": "NB"}, "NB": {"L": "WB", "T": "NB", "R": "EB"}}
EXITS["SB"] = {"L": "EB", "T": "SB", "R": "WB"}
NEXT = {("A", "EB"): "B", ("B", "EB"): "C", ("C", "WB"): "B", ("B", "WB"): "A"}
START = datetime.fromisoformat("2025-03-11 07:00")
_WARM_UP_S = 270


def channel(direction, lane, function="Stopbar Count"):
    return 1 + 2 * list(PHASES).index(direction) + lane + {"Stopbar Count": 0, "Advance": 10, "Presence": 20}[function]


def table_rows(*functions):
    """Advance detectors are on the street alone, and presence zones on the side streets."""
    return [
        [signal, channel(direction, lane, function), PHASES[direction], function, direction, turns, setback_m]
        for signal in OFFSETS_S
        for direction, lanes in LANES.items()
        for lane, turns in enumerate(lanes)
        for function in functions
        for setback_m in [SETBACK_M if function == "Advance" else 0]
        if function == "Stopbar Count" or (function == "Advance") == (direction in ("EB", "WB"))
    ]


def _green(signal, phase):
    """When it starts in the cycle, and how long it is."""
    return (OFFSETS_S[signal], 46) if phase in (2, 6) else (OFFSETS_S[signal] + 51, 34)


@cache
def driven(seed=1):
    """An hour's events, as (signal, seconds, code, parameter), and the vehicles that made each turn."""
    chance, events, made = random.Random(seed), [], Counter()
    arriving = defaultdict(list)
    for signal, direction in [("A", "EB"), ("C", "WB"), *((s, d) for s in OFFSETS_S for d in ("NB", "SB"))]:
        at_s = -_WARM_UP_S
        while (at_s := at_s + chance.expovariate(ENTERING_VPH[direction] / 3600)) < 3600:
            arriving[signal, direction].append((at_s, 15.0))
    side_streets = [(signal, direction) for signal in OFFSETS_S for direction in ("NB", "SB")]
    for signal, direction in [*side_streets, *((s, "EB") for s in "ABC"), *((s, "WB") for s in "CBA")]:
        start_s, green_s = _green(signal, PHASES[direction])
        free_s, zones = [-1e9, -1e9], [[], []]
        for at_s, speed_ms in sorted(arriving[signal, direction]):
            turn = chance.choices(list(EXITS[direction]), (9, 1) if direction in ("EB", "WB") else (3, 4, 3))[0]
            lane = chance.choice([number for number, turns in enumerate(LANES[direction]) if turn in turns])
            leaves_s = max(at_s, free_s[lane])
            if not 2 <= (since_s := (leaves_s - start_s) % CYCLE_S) <= green_s + 2:
                leaves_s += (2 - since_s) % CYCLE_S
            free_s[lane] = leaves_s + 2
            made[f"{signal} {direction}", turn] += 0 <= leaves_s < 3600
            for function, on_s in (("Stopbar Count", leaves_s), ("Advance", at_s - SETBACK_M / speed_ms)):
                number = channel(direction, lane, function)
                events += [(signal, on_s, 82, number), (signal, on_s + 0.3, 81, number)]
            if zones[lane] and zones[lane][-1][1] >= at_s - 1:
                zones[lane][-1][1] = leaves_s + 0.5
            else:
                zones[lane].append([at_s - 1, leaves_s + 0.5])
            if onward := NEXT.get((signal, way := EXITS[direction][turn])):
                own_ms = 0.9 * TRUE_KMH[f"{onward} {way}"] / 3.6 * chance.gauss(1, 0.07)
                arriving[onward, way].append((leaves_s + LINK_M / own_ms, own_ms))
        for lane, spans in enumerate(zones):
            number = channel(direction, lane, "Presence")
            events += [
                (signal, at_s, code, number) for span in spans for at_s, code in zip(span, (82, 81), strict=True)
            ]
    for signal in OFFSETS_S:
        for phase in PHASES.values():
            start_s, green_s = _green(signal, phase)
            for at_s in range(start_s - 2 * CYCLE_S, 3600, CYCLE_S):
                lamps = ((0, 1), (green_s, 8), (green_s + 4, 10))
                events += [(signal, at_s + after_s, code, phase) for after_s, code in lamps]
    return sorted(each for each in events if 0 <= each[1] < 3600), dict(made)


def write_log(folder, events=None, rows=None, start=START):
    """Returns the log and the detector table."""
    events = driven()[0] if events is None else sorted(events)
    rows = table_rows("Stopbar Count", "Advance") if rows is None else rows
    lines = (
        f"{signal},{(start + timedelta(seconds=at_s)).isoformat(' ', 'milliseconds')},{code},{parameter}"
        for signal, at_s, code, parameter in events
    )
    log = next(path for number in count() if not (path := folder / f"events-{number}.csv").exists())
    log.write_text("\n".join(["SignalID,Timestamp,EventCode,EventParam", *lines]))
    headings = "Signal,Channel,Phase,Function,Direction,Movement,Setback_m"
    (folder / "detectors.csv").write_text("\n".join([headings, *(",".join(map(str, row)) for row in rows)]))
    return log, folder / "detectors.csv"


def logged(folder, events=None, rows=None):
    log, table = write_log(folder, events, rows)
    return Sources(records={each.id: record_of(each) for each in read_signal_logs([log], read_detectors(table))})


def problem(growth=1.4, approaches=True, **signal_keys):
    """The old model has the posted speed, and each true volume times `growth`."""

    def approach(signal, direction):
        turns = [
            {"id": turn, "volume_vph": growth * driven()[1][f"{signal} {direction}", turn]}
            | ({"lanes": 0} if turn == "R" else {"phases": [PHASES[direction]]})
            | ({"lanes": 2} if turn == "T" and direction in ("EB", "WB") else {})
            | ({"to": f"{NEXT[signal, way]} {way}"} if (signal, way) in NEXT else {})
            for turn, way in EXITS[direction].items()
        ]
        road = {"distance_m": LINK_M, "speed_kmh": POSTED_KMH}
        return {"id": f"{signal} {direction}", "signal": signal, "turns": turns} | road

    timing = {
        "offset_reference": "first_green_start",
        "coordinated_phases": [2, 6],
        "rings": [[[2], [4]], [[6], [8]]],
        "phases": {p: {"split_s": 51 if p in (2, 6) else 39, "yellow_s": 4, "red_s": 1} for p in PHASES.values()},
    }
    links = {"distances_m": [LINK_M] * 2, "speeds_kmh": [POSTED_KMH] * 2}
    street = {"outbound": {"phases": [2] * 3} | links, "inbound": {"phases": [6] * 3} | links}
    return Problem.model_validate(
        {
            "format": 1,
            "name": "made up",
            "cycle_s": CYCLE_S,
            "signals": [{"id": key, "offset_s": at_s} | timing | signal_keys for key, at_s in OFFSETS_S.items()],
            "arterials": [{"id": "Main St", "signals": list(OFFSETS_S)} | street],
            "approaches": [approach(signal, direction) for signal in OFFSETS_S for direction in PHASES if approaches],
        }
    )


def calibrated(sources, old=None):
    return calibrate(Network.of(old or problem()), sources, When())


def sheet_text(days=("3/11/2025",), volumes=None, hours=(7,)):
    """Synchro's volume table, with the same vehicles in each hour. A quarter of each volume is a whole number."""
    volumes = volumes or sheet_volumes()
    columns = [(direction, turn) for direction in PHASES for turn in "LTR"]
    rows = (
        [day, f"{hour:02}{minute:02}", signal]
        + [str(volumes[key] // 4) if (key := (f"{signal} {way}", turn)) in volumes else "*" for way, turn in columns]
        for signal in OFFSETS_S
        for day in days
        for hour in hours
        for minute in (0, 15, 30, 45)
    )
    headings = ["DATE", "TIME", "INTID", *("".join(column) for column in columns)]
    return "Turning Movement Count\n15 Minute Counts\n" + "\n".join(",".join(row) for row in [headings, *rows])


def sheet_volumes():
    return {key: 4 * round(vehicles / 4) for key, vehicles in driven()[1].items()}
