"""A small corridor in SUMO whose traffic differs from day to day, and can shift for good."""

from functools import cached_property
from pathlib import Path
from random import Random
from typing import NamedTuple

from benchmarks import recordings
from benchmarks.calibrating import SUMO_CODE, remembered
from benchmarks.data import utdf_file
from greenband.sumo.outputs import Periods, Run
from greenband.sumo.scenario import open_scenario
from greenband.synchro.importer import import_utdf

CORRIDORS = {"sedona": None, "apache-trail": {1, 2, 3, 4}, "grand-ave": {34, 33, 31, 27}}  # the controllers kept
DAY = Periods(warm_up_s=240, measured_s=1800, follow_s=0, drain_s=0)
DEMAND_SPREAD, SPEED_SPREAD = 0.06, 0.03  # of a whole day, over the chance in each vehicle
SHIFTED_VOLUMES, SHIFTED_SPEED = (1.2, 0.7), 0.8  # one way and the other; and every road


class Weather(NamedTuple):
    """How one day differs from the usual."""

    seed: int
    demand: float
    speed: float

    @classmethod
    def usual(cls, seed):
        chance = Random(seed)
        return cls(seed, chance.lognormvariate(0, DEMAND_SPREAD), chance.lognormvariate(0, SPEED_SPREAD))


class Logged(NamedTuple):
    """One day in SUMO."""

    events: list  # tenths of a second from its start, the signal, the code and the parameter
    run: Run  # what SUMO itself says of it


class Traffic:
    """One lasting state of a corridor, as a Synchro file that the daemon never sees."""

    def __init__(self, path: Path, rows):
        recordings.write_rows(path, rows)
        self.path, self._imported = path, import_utdf(path)
        self.problem = self._imported.problems[0]

    @cached_property
    def detectors(self):
        with open_scenario(self._imported.network, self.problem) as scenario:
            return recordings.detectors_of(scenario)

    def day(self, timing, weather):
        inputs = self.path.read_bytes(), DAY, sorted(timing.settings.items()), weather
        return Logged(*remembered(SUMO_CODE, inputs, lambda: self._log(timing, weather)))

    def _log(self, timing, weather):
        with open_scenario(self._imported.network, self.problem) as scenario:
            scenario.periods = DAY
            vehicles = [
                each._replace(
                    depart_s=int(each.depart_s / weather.demand), speed_factor=each.speed_factor * weather.speed
                )
                for each in scenario.demand.vehicles(weather.seed, DAY.demand_s * weather.demand)
            ]
            return recordings.log_traffic(scenario, recordings.detectors_of(scenario), timing, weather.seed, vehicles)


class Corridor:
    """`old` is the site's model of it. It has the posted speeds, and volumes that are far out."""

    def __init__(self, name):
        folder, chance = recordings.recordings_folder() / "drifting", Random(f"{name} {recordings.DRAW}")
        folder.mkdir(parents=True, exist_ok=True)
        rows = list(recordings.with_controllers(recordings.read_rows(utdf_file(name)), CORRIDORS[name]))
        posted = Traffic(folder / f"{name}-posted.csv", rows)
        rows = list(recordings.with_slower_roads(rows, chance))
        self.name, self.old = name, recordings.stale(posted.problem, chance)
        self.first = Traffic(folder / f"{name}-first.csv", rows)
        self.shifted = Traffic(folder / f"{name}-shifted.csv", _shifted(rows))


def _shifted(rows):
    headings = []
    for section, row in recordings.in_sections(rows):
        headings = row if row[0] == "RECORDNAME" else headings
        for column in (column for column in range(2, len(row)) if row[column].strip()):
            if (section, row[0]) == ("[Lanes]", "Volume"):
                share = SHIFTED_VOLUMES[headings[column][:2] not in recordings.ONE_WAY]
                row[column] = str(round(float(row[column]) * share))
            elif section == "[Links]" and row[0] in ("Speed", "Time"):
                row[column] = f"{float(row[column]) * (SHIFTED_SPEED if row[0] == 'Speed' else 1 / SHIFTED_SPEED):.3f}"
        yield row
