"""One group's network and demand, built once, on which any number of timings can be run."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from greenband.files.errors import InputError
from greenband.optimizer.solver import allowed_cores
from greenband.sumo.demand import Vehicle, demand_of, routes
from greenband.sumo.install import call, write
from greenband.sumo.lanes import carriageways_of
from greenband.sumo.layout import Movement, layout_of
from greenband.sumo.netfile import NET, NetBuilder
from greenband.sumo.outputs import ROUTES, STATISTICS, TRIPS, Periods, Run, read_run
from greenband.sumo.programs import logics, programs_of
from greenband.synchro.network import Network
from greenband.timing.bands import Timing, as_timed
from greenband.timing.problem import Problem

USUAL = Periods()
_STUCK_S = 300  # longer than any cycle: SUMO then lifts a vehicle that heads a queue over the obstacle
_MOST_VPH = 20_000  # of one movement; far more than any road carries


class Scenario:
    def __init__(self, network: Network, problem: Problem, folder: Path, periods: Periods = USUAL) -> None:
        """Builds SUMO's network in `folder`. The measured period is lengthened to a whole number of cycles."""
        self.problem, self.folder = problem, folder.absolute()
        self.periods = periods._replace(measured_s=math.ceil(periods.measured_s / problem.cycle_s) * problem.cycle_s)
        self.layout = layout_of(network, problem)
        self._check_volumes()
        self.carriageways = carriageways_of(self.layout)
        self.programs = programs_of(problem, self.layout, self.carriageways)
        self.capacities_vph = {key: vph for each in self.programs for key, vph in each.capacities_vph().items()}
        self.demand = demand_of(self.layout, self.capacities_vph)
        self._lengths_m = NetBuilder(self.layout, self.carriageways, self.programs).build(folder, as_timed(problem))

    def _check_volumes(self) -> None:
        busiest = max(self.layout.movements(), key=lambda movement: movement.volume_vph, default=None)
        if busiest is None or not busiest.volume_vph:
            raise InputError(self.problem.name, "[Lanes] gives none of its signals a Volume, so there is no traffic")
        if busiest.volume_vph > _MOST_VPH:
            node, heading, turn = busiest.key
            fault = f"a Volume of {busiest.volume_vph:g} vehicles an hour is more than the {_MOST_VPH} allowed"
            raise InputError(self.problem.name, f"[Lanes], node {node}, {heading}{turn}: {fault}")

    def overloaded(self) -> list[tuple[Movement, float]]:
        """The movements whose volume in the file is more than their greens can serve, each with that capacity."""
        return [(movement, vph) for movement, vph in self.capacities_vph.items() if movement.volume_vph > vph]

    def vehicles(self, seed: int) -> list[Vehicle]:
        return self.demand.vehicles(seed, self.periods.demand_s)

    def run(
        self, timings: Mapping[str, Timing], seeds: Iterable[int], cores: int | None = None
    ) -> dict[str, list[Run]]:
        """Each timing on each seed, in the order given. All timings of a seed read the same route file."""
        demands = [(seed, self.vehicles(seed)) for seed in seeds]
        for seed, vehicles in demands:
            write(routes(vehicles, self.carriageways, self._lengths_m), self._route_file(seed))
        pool = ThreadPoolExecutor(cores or allowed_cores())
        try:
            started = {
                name: [pool.submit(self._run_once, timing, *demand) for demand in demands]
                for name, timing in timings.items()
            }
            return {name: [future.result() for future in futures] for name, futures in started.items()}
        finally:
            pool.shutdown(cancel_futures=True)

    def _route_file(self, seed: int) -> Path:
        return self.folder / f"seed-{seed}.rou.xml"

    def _run_once(self, timing: Timing, seed: int, vehicles: Sequence[Vehicle]) -> Run:
        with TemporaryDirectory(dir=self.folder) as name:
            folder = Path(name)
            write(logics(self.programs, "timing", timing), folder / "timing.xml")
            call(
                "sumo",
                folder,
                *("-n", f"../{NET}", "-r", f"../{self._route_file(seed).name}", "-a", "timing.xml"),
                *("--seed", seed, "--end", self.periods.end_s, "--time-to-teleport", _STUCK_S),
                *("--tripinfo-output", TRIPS, "--tripinfo-output.write-unfinished", "--statistic-output", STATISTICS),
                *("--vehroute-output", ROUTES, "--vehroute-output.exit-times", "--vehroute-output.write-unfinished"),
                *("--xml-validation.routes", "never", "--no-step-log", "--no-warnings"),
            )
            return read_run(folder, vehicles, self.carriageways, self.periods)


@contextmanager
def open_scenario(network: Network, problem: Problem, periods: Periods = USUAL) -> Iterator[Scenario]:
    """A scenario in a folder that is removed afterwards."""
    with TemporaryDirectory(prefix="greenband-sumo-") as folder:
        yield Scenario(network, problem, Path(folder), periods)
