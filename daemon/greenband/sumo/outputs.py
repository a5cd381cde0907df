"""Reading what one run of SUMO wrote."""

import json
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from greenband.sumo.demand import Vehicle
from greenband.sumo.lanes import Carriageway
from greenband.sumo.layout import MovementKey, Road

TRIPS, ROUTES, STATISTICS, GREENS = "trips.xml", "driven.xml", "statistics.xml", "greens.json"


class Periods(NamedTuple):
    """The parts of a run, in order. The vehicles measured are those that are due to enter in the second."""

    warm_up_s: float = 300
    measured_s: float = 900
    follow_s: float = 120  # more traffic enters, so that the last measured vehicles do not have the road to themselves
    drain_s: float = 1800  # at most: a run ends once the network is empty

    @property
    def demand_s(self) -> float:
        return self.warm_up_s + self.measured_s + self.follow_s

    @property
    def end_s(self) -> float:
        return self.demand_s + self.drain_s

    def measures(self, moment_s: float) -> bool:
        return 0 <= moment_s - self.warm_up_s < self.measured_s


class Trip(NamedTuple):
    """One measured vehicle. If it never entered or never finished, its delay runs to the end of the run."""

    delay_s: float  # time lost on the road, and waiting to enter it
    stops: int
    through: bool
    entered: bool
    finished: bool


@dataclass(frozen=True)
class Run:
    """One timing on one seed."""

    trips: tuple[Trip, ...]
    teleports: int  # of any vehicle, measured or not
    served_vph: Mapping[MovementKey, float]  # over the stop line, in the measured period
    delay_s: Mapping[MovementKey, float]  # the mean for those vehicles, from the stop line before
    greens_s: Mapping[tuple[str, int], float]  # the mean for each signal and phase that a controller ran


def read_run(
    folder: Path, vehicles: Sequence[Vehicle], carriageways: Mapping[Road, Carriageway], periods: Periods
) -> Run:
    teleports = ElementTree.parse(folder / STATISTICS).find("teleports")
    served, lost_s = _crossings(folder, vehicles, carriageways, periods)
    return Run(
        _trips(folder, vehicles, periods),
        0 if teleports is None else int(teleports.attrib["total"]),
        {key: count * 3600 / periods.measured_s for key, count in served.items()},
        {key: lost_s[key] / count for key, count in served.items()},
        _greens_s(folder / GREENS),
    )


def _greens_s(path: Path) -> dict[tuple[str, int], float]:
    told: dict[str, dict[str, float]] = json.loads(path.read_text()) if path.exists() else {}
    return {(signal, int(phase)): green_s for signal, phases in told.items() for phase, green_s in phases.items()}


def _trips(folder: Path, vehicles: Sequence[Vehicle], periods: Periods) -> tuple[Trip, ...]:
    """Every vehicle of the demand is looked up, so that none can drop out of the mean."""
    told = {int(each.attrib["id"]): each.attrib for each in ElementTree.parse(folder / TRIPS).iter("tripinfo")}
    trips = []
    for number, vehicle in enumerate(vehicles):
        if not periods.measures(vehicle.depart_s):
            continue
        if info := told.get(number):
            delay_s = float(info["timeLoss"]) + float(info["departDelay"])
            trips.append(Trip(delay_s, int(info["waitingCount"]), vehicle.through, True, float(info["arrival"]) >= 0))
        else:
            trips.append(Trip(periods.end_s - vehicle.depart_s, 1, vehicle.through, False, False))
    return tuple(trips)


def _crossings(
    folder: Path, vehicles: Sequence[Vehicle], carriageways: Mapping[Road, Carriageway], periods: Periods
) -> tuple[Counter[MovementKey], dict[MovementKey, float]]:
    """How many vehicles made each movement, and the time they took on its road beyond that of driving it freely."""
    served: Counter[MovementKey] = Counter()
    lost_s: defaultdict[MovementKey, float] = defaultdict(float)
    for element in ElementTree.parse(folder / ROUTES).iter("vehicle"):
        vehicle = vehicles[int(element.attrib["id"])]
        exits_s = [float(text) for route in element.iter("route") for text in route.get("exitTimes", "").split()]
        edge, since_s = -1, float(vehicle.depart_s)
        for index, movement in enumerate(vehicle.movements):
            road, stretches = movement.road, carriageways[movement.road].stretches
            edge += len(stretches)
            if edge >= len(exits_s) or exits_s[edge] < 0:
                break
            driven_m = road.length_m - (stretches[0].length_m / 2 if index == 0 and road.start is not None else 0)
            if periods.measures(exits_s[edge]):
                served[movement.key] += 1
                lost_s[movement.key] += exits_s[edge] - since_s - driven_m * 3.6 / road.speed_kmh / vehicle.speed_factor
            since_s = exits_s[edge]
    return served, lost_s
