"""SUMO's vehicles and simulated controllers, stepped together through libsumo.

libsumo holds one simulation in a process, so each run is a child: this module, started in a folder that holds a job.
"""

import json
import pickle
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from greenband.sumo.cabinets import Cabinet, controller_for, system_zero_s
from greenband.sumo.lanes import carriageways_of
from greenband.sumo.layout import layout_of
from greenband.sumo.loops import Channel
from greenband.sumo.outputs import GREENS, Periods
from greenband.sumo.programs import programs_of
from greenband.synchro.network import Network
from greenband.timing.bands import Timing
from greenband.timing.problem import Problem

JOB = "job.pickle"


class Job(NamedTuple):
    network: Network
    problem: Problem
    timing: Timing
    channels: Mapping[str, Mapping[int, Channel]]  # of each signal that a controller runs
    periods: Periods
    seed: int
    arguments: Sequence[str]  # SUMO's


class Street:
    """A running simulation. The controllers' clocks must be moved on by a second after each step, and not before."""

    def __init__(self, arguments: Sequence[str], cabinets: Sequence[Cabinet]) -> None:
        import libsumo

        self._sumo, self._cabinets = libsumo, cabinets
        self._shown: dict[Cabinet, str] = {}
        libsumo.start(["sumo", *arguments])

    def step(self, now_s: float, counting: bool = False) -> None:
        """Run the second that starts at `now_s`, by the controllers' clocks."""
        sumo = self._sumo
        for cabinet in self._cabinets:
            if (heads := cabinet.heads(counting)) != self._shown.get(cabinet):
                self._shown[cabinet] = heads
                sumo.trafficlight.setRedYellowGreenState(cabinet.controller.id, heads)
        sumo.simulationStep()
        for cabinet in self._cabinets:
            cabinet.sense(now_s + 1, sumo.inductionloop.getTimeSinceDetection)

    @property
    def vehicles(self) -> int:
        """On the road, or waiting to enter it."""
        return int(self._sumo.vehicle.getIDCount()) + len(self._sumo.simulation.getPendingVehicles())

    @property
    def empty(self) -> bool:
        """No vehicle is on the road, or yet to come."""
        return not self._sumo.simulation.getMinExpectedNumber()

    def close(self) -> None:
        """SUMO writes its last output now."""
        self._sumo.close()


def main() -> None:
    job: Job = pickle.loads(Path(JOB).read_bytes())
    layout, periods, elapsed_s = layout_of(job.network, job.problem), job.periods, 0
    cabinets, zero_s = [], system_zero_s(job.problem.cycle_s)
    for program in programs_of(job.problem, layout, carriageways_of(layout)):
        if (key := program.signal.id) in job.channels:
            controller = controller_for(program, job.timing.settings[key], lambda: zero_s + elapsed_s)
            cabinets.append(Cabinet(program, controller, job.channels[key]))
            cabinets[-1].open_to_traffic(job.seed, periods.end_s)
    street = Street(job.arguments, cabinets)
    while elapsed_s < periods.end_s and (elapsed_s < periods.demand_s or not street.empty):
        street.step(zero_s + elapsed_s, counting=periods.measures(elapsed_s))
        elapsed_s += 1
    street.close()
    for cabinet in cabinets:
        cabinet.controller.monitor.check()
    Path(GREENS).write_text(json.dumps({each.controller.id: _mean_greens_s(each, periods) for each in cabinets}))


def _mean_greens_s(cabinet: Cabinet, periods: Periods) -> dict[int, float]:
    """Over the cycles in which a phase was served. A coordinated phase that rests through one is served in it."""
    cycles, coordinated = periods.measured_s / cabinet.program.cycle_s, cabinet.program.signal.coordinated_phases
    return {
        phase: green_s / (cycles if phase in coordinated else max(cabinet.greens[phase], 1))
        for phase, green_s in cabinet.green_s.items()
    }


if __name__ == "__main__":
    main()
