"""A real corridor whose traffic is hidden: the truth, two wrong models of it, and an hour of its controllers' logs.

DRAW is a number that fixes everything random: the roads' speeds, the old model's errors, and the vehicles logged.
EACH_WAY=1 draws a speed for each direction of a road, where otherwise the two share one.
RECORDINGS names a folder in which the recordings of one draw are kept for next time.
"""

import csv
import gzip
import json
import os
from collections import defaultdict
from contextlib import chdir
from datetime import UTC, datetime
from functools import cache, partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.data import utdf_file
from greenband.files.problems import problem_text
from greenband.sumo.cabinets import Cabinet, controller_for
from greenband.sumo.install import NO_SCHEMAS, write
from greenband.sumo.live import Street
from greenband.sumo.loops import Channel, loops_file, placed_in
from greenband.sumo.outputs import Periods, read_run
from greenband.sumo.scenario import Trial, open_scenario
from greenband.synchro.importer import import_utdf
from greenband.synchro.network import Loop
from greenband.timing.bands import as_timed

DRAW = int(os.environ.get("DRAW", "2"))
EACH_WAY = bool(os.environ.get("EACH_WAY"))
CORRIDORS = {  # the controllers that are kept. Of a long corridor it is a stretch, since SUMO must run it so often
    "sedona": None,
    "apache-trail": None,
    "grand-ave": {34, 33, 31, 27, 26, 28, 46, 21},
    "bullhead": {8, 60, 56, 11, 51, 48, 14},
    "i10-interchanges": {12, 11, 9, 8, 13, 15, 16, 18},
}

SPEED_SHARES = (0.72, 1.0)  # of the file's speed
TOO_HIGH, TOO_LOW, VOLUME_SPREAD = 1.35, 0.65, 0.3  # of the old model
ONE_WAY = {"NB", "NE", "EB", "SE"}

LOG_STARTS_S = datetime(2025, 3, 11, 7, tzinfo=UTC).timestamp()
HOUR = Periods(warm_up_s=300, measured_s=3600, follow_s=0, drain_s=0)
FIRST_SEED = 1000  # of the vehicles logged, well clear of those that judge a plan
DETECTOR_OFF, DETECTOR_ON = 81, 82
EVENT_COLUMNS = ("SignalID", "Timestamp", "EventCode", "EventParam")
DETECTOR_COLUMNS = ("Signal", "Channel", "Phase", "Function", "Direction", "Movement", "Setback_m")

COUNT, ADVANCE, PRESENCE = "Stopbar Count", "Advance", "Presence"
LOOP_M, ZONE_M, SETBACK_M = 1.8, 15.0, 110
CLEAR_M = 30  # an advance loop on a short road lies this far past its start
LETTERS = {"U": "L", "L2": "L", "L": "L", "T": "T", "R": "R", "R2": "R"}


class Detector(NamedTuple):
    """Its row in the table, after the signal and the channel; and its loops in SUMO."""

    phase: int
    function: str
    direction: str
    movement: str
    setback_m: int
    loops: tuple


@cache
def _temporary():
    return TemporaryDirectory(prefix="greenband-recordings-")


def recordings_folder():
    return Path(os.environ.get("RECORDINGS") or _temporary().name).absolute()


def record(name, controllers, folder):
    """Write a corridor's files into a folder, unless it has them. The last to be written is truth.json."""
    if (folder / "truth.json").exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    chance = Random(f"{name} {DRAW}")
    path, rows = folder / f"{name}.csv", list(with_controllers(read_rows(utdf_file(name)), controllers))
    write_rows(path, rows)
    posted = import_utdf(path).problems[0]
    write_rows(path, with_slower_roads(rows, chance))
    true = import_utdf(path)
    problem = true.problems[0]
    assert problem.signals == posted.signals
    models = {"true": problem, "stale": stale(posted, chance), "bare": bare(posted)}
    for key, model in models.items():
        (folder / f"{key}.json").write_text(problem_text(model))

    with open_scenario(true.network, problem) as scenario:
        scenario.periods = HOUR
        detectors, seed = detectors_of(scenario), FIRST_SEED + DRAW
        events, run = log_traffic(scenario, detectors, as_timed(problem), seed, scenario.vehicles(seed))
    write_events(folder / "events.csv.gz", events)
    write_detectors(folder / "detectors.csv", detectors)
    (folder / "truth.json").write_text(json.dumps(_truth(problem, run) | {"draw": DRAW}, indent=1))


def write_events(path, events, start_s=LOG_STARTS_S):
    rows = ((signal, _stamp(start_s, tenths), code, parameter) for tenths, signal, code, parameter in events)
    write_rows(path, [EVENT_COLUMNS, *rows])


def write_detectors(path, detectors):
    rows = ((key, n, *each[:-1]) for key, wired in detectors.items() for n, each in enumerate(wired, start=1))
    write_rows(path, [DETECTOR_COLUMNS, *rows])


def write_rows(path, rows):
    with (gzip.open if path.suffix == ".gz" else open)(path, "wt", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def read_rows(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig", errors="replace") as file:
        return list(csv.reader(file))


def in_sections(rows):
    section = None
    for row in filter(None, rows):
        section = row[0] if row[0].startswith("[") else section
        yield section, list(row)


def with_controllers(rows, kept):
    """The rows of a Synchro file, without the timing of any other controller. None keeps them all."""
    for section, row in in_sections(rows):
        is_timing = section in ("[Timeplans]", "[Phases]") and len(row) > 1 and row[1].isdigit()
        if not (kept and is_timing) or int(row[1]) in kept:
            yield row


def with_slower_roads(rows, chance):
    """The rows of a Synchro file, with a share of the speed drawn for each road."""
    shares, origins = defaultdict(partial(chance.uniform, *SPEED_SHARES)), {}
    for section, row in in_sections(rows):
        if section == "[Links]" and row[0] == "Up ID":
            origins[row[1]] = row
        elif section == "[Links]" and row[0] in ("Speed", "Time"):
            for column in (column for column in range(2, len(row)) if row[column].strip()):
                ends = row[1], origins[row[1]][column]
                share = shares[ends if EACH_WAY else frozenset(ends)]
                row[column] = f"{float(row[column].lstrip('*')) * (share if row[0] == 'Speed' else 1 / share):.3f}"
        yield row


def stale(posted, chance):
    """Volumes too high one way and too low the other, and each of them out by chance besides."""
    one_way, other_way = chance.sample((TOO_HIGH, TOO_LOW), 2)

    def aged(approach):
        bias = one_way if approach.id.split()[1] in ONE_WAY else other_way
        volumes_vph = (turn.volume_vph * bias * chance.lognormvariate(0, VOLUME_SPREAD) for turn in approach.turns)
        turns = zip(approach.turns, volumes_vph, strict=True)
        return approach.model_copy(
            update={"turns": tuple(turn.model_copy(update={"volume_vph": round(vph, 1)}) for turn, vph in turns)}
        )

    return posted.model_copy(update={"approaches": tuple(map(aged, posted.approaches))})


def bare(posted):
    """Nothing that came from the volumes is left: neither the approaches, nor the weights of the directions."""

    def unweighted(arterial):
        ways = {route.heading: route.direction.model_copy(update={"weight": 1.0}) for route in arterial.routes()}
        return arterial.model_copy(update=ways | {"target_ratio": None})

    return posted.model_copy(update={"approaches": (), "arterials": tuple(map(unweighted, posted.arterials))})


def detectors_of(scenario):
    """By signal, in the order of their channels."""
    return {program.signal.id: list(_detectors(scenario, program)) for program in scenario.programs}


def _detectors(scenario, program):
    """A count loop in each lane, an advance loop on coordinated throughs, and a zone on side streets and lefts."""
    coordinated = set(program.signal.coordinated_phases)
    for road in dict.fromkeys(head.movement.road for head in program.heads):
        way = scenario.carriageways[road]
        heads = [head for head in program.heads if head.movement.road is road]
        heads.sort(key=lambda head: (not head.phases, not head.movement.group.is_through))
        on_main_street = any(head.movement.group.is_through and coordinated & set(head.phases) for head in heads)
        setback_m = min(SETBACK_M, int(sum(scenario.lengths_m[part.id] for part in way.stretches)) - CLEAR_M)
        for lane in way.stretches[-1].lanes:
            users = [head for head in heads if lane in way.used[head.movement]]
            phases = next((head.protected or head.permitted for head in (*users, *heads) if head.phases), None)
            if not (users and phases):
                continue
            phase = min(phases, key=lambda number: (number not in coordinated, number))
            turns = "".join(sorted({LETTERS[head.movement.group.turn] for head in users}, key="LTR".index))
            wanted = [(COUNT, turns, Loop(0, LOOP_M))]
            if "T" in turns and phase in coordinated and setback_m >= CLEAR_M:
                wanted.append((ADVANCE, "T", Loop(setback_m, LOOP_M)))
            if turns == "L" or not on_main_street:
                wanted.append((PRESENCE, turns, Loop(0, ZONE_M)))
            for function, movement, loop in wanted:
                if loops := tuple(placed_in(way, [lane], [loop], scenario.lengths_m)):
                    yield Detector(phase, function, users[0].movement.group.heading, movement, loop.setback_m, loops)


def log_traffic(scenario, detectors, timing, seed, vehicles):
    """The events of the scenario's measured time, and what SUMO says of it."""
    folder, periods = scenario.folder, scenario.periods
    arguments = scenario.prepare(folder, Trial(timing), seed, vehicles)
    wired = [Channel(each.loops, locking=False) for signal in detectors.values() for each in signal]
    loops = loops_file([*wired, *(each for signal in scenario.channels.values() for each in signal.values())])
    for loop in loops:
        loop.set("period", "30")  # or SUMO searches every vehicle since the start, each time that it is asked
    write(loops, folder / "loops.xml")
    with chdir(folder):
        events, stays = _drive(scenario, arguments, timing, seed, {loop.id for each in wired for loop in each.loops})
    for signal, wired in detectors.items():
        for channel, detector in enumerate(wired, start=1):
            for on, off in _occupied([stay for loop in detector.loops for stay in stays[loop.id].values()]):
                events += [(on, signal, DETECTOR_ON, channel), (off, signal, DETECTOR_OFF, channel)]
    events = sorted((event for event in events if 0 <= event[0] < periods.measured_s * 10), key=lambda e: e[0])
    return events, read_run(folder, vehicles, scenario.carriageways, periods)


def _drive(scenario, arguments, timing, seed, loop_ids):
    """The controllers' own events, and each vehicle's stay on each loop. Times are tenths from the start of the log."""
    import libsumo

    warm_up_s, demand_s = scenario.periods.warm_up_s, scenario.periods.demand_s
    start_s, second = LOG_STARTS_S - warm_up_s, 0
    events, stays, cabinets = [], defaultdict(dict), []

    def keep(signal, event):
        if event.code not in (DETECTOR_ON, DETECTOR_OFF):  # those are of the wiring that actuates it
            events.append((round((event.local_s - LOG_STARTS_S) * 10), signal, event.code, event.parameter))

    for program in scenario.programs:
        key = program.signal.id
        controller = controller_for(program, timing.settings[key], lambda: start_s + second)
        cabinets.append(Cabinet(program, controller, scenario.channels[key]))
        cabinets[-1].open_to_traffic(seed, demand_s)
    street = Street([*NO_SCHEMAS, *arguments], cabinets)
    try:
        while second < demand_s:
            if second == warm_up_s:
                for cabinet in cabinets:
                    cabinet.controller.on_events(partial(keep, cabinet.controller.id))
            street.step(start_s + second)
            second += 1
            for loop in loop_ids:
                for vehicle, _, on_s, off_s, _ in libsumo.inductionloop.getVehicleData(loop):
                    until_s = second if off_s < 0 else off_s
                    stays[loop][vehicle, on_s] = int((on_s - warm_up_s) * 10), int((until_s - warm_up_s) * 10)
    finally:
        street.close()
    return events, stays


def _occupied(stays):
    """A detector is on while any vehicle is over it, and for a tenth of a second at least."""
    merged = []
    for on, off in sorted(stays):
        if merged and on <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], off)
        else:
            merged.append([on, max(off, on + 1)])
    return merged


def _stamp(start_s, tenths):
    return f"{datetime.fromtimestamp(start_s + tenths // 10, UTC):%Y-%m-%d %H:%M:%S}.{tenths % 10}00"


def _truth(problem, run):
    """The vehicles that made each turn in the hour, and the speed of each road that comes from another signal."""
    volumes_vph = {
        approach.id: {
            turn.id: round(run.served_vph.get((int(approach.id.split()[0]), approach.id.split()[1], turn.id), 0))
            for turn in approach.turns
            if turn.volume_vph
        }
        for approach in problem.approaches
    }
    fed = {turn.to for approach in problem.approaches for turn in approach.turns}
    speeds_kmh = {approach.id: approach.speed_kmh for approach in problem.approaches if approach.id in fed}
    return {"volumes_vph": volumes_vph, "speeds_kmh": speeds_kmh}
