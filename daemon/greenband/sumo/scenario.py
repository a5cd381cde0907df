"""One group's network and demand, built once, on which any number of timings can be run."""

import math
import os
import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, NamedTuple

from greenband.files.errors import InputError
from greenband.optimizer.solver import allowed_cores
from greenband.sumo import live
from greenband.sumo.cabinets import Cabinet, controller_for, system_zero_s
from greenband.sumo.demand import Vehicle, demand_of, routes
from greenband.sumo.install import NO_SCHEMAS, call, call_module, require_libsumo, write
from greenband.sumo.lanes import carriageways_of
from greenband.sumo.layout import Movement, layout_of
from greenband.sumo.loops import Channel, channels_of, loops_file
from greenband.sumo.netfile import NET, NetBuilder
from greenband.sumo.outputs import ROUTES, STATISTICS, TRIPS, Periods, Run, read_run
from greenband.sumo.programs import logics, programs_of
from greenband.synchro.network import Network
from greenband.timing.bands import Timing, as_timed
from greenband.timing.problem import Problem

USUAL = Periods()
_STUCK_S = 300  # longer than any cycle: SUMO then lifts a vehicle that heads a queue over the obstacle
_MOST_VPH = 20_000  # of one movement; far more than any road carries
_LOOPS = "loops.xml"
_GOLDEN = (math.sqrt(5) - 1) / 2  # however many of its multiples are taken, they spread evenly round a cycle

Control = Literal["file", "fixed"]
"""Simulated controllers, each pretimed or actuated as the file says; or SUMO's own programs, on whole splits."""


class Trial(NamedTuple):
    """A timing, with what else differs from the scenario."""

    timing: Timing
    problem: Problem | None = None  # with other cycles or splits
    speed_factor: float = 1.0  # of every driver's desired speed


class Scenario:
    def __init__(self, network: Network, problem: Problem, folder: Path, periods: Periods = USUAL) -> None:
        """Builds SUMO's network in `folder`. The measured period is lengthened to a whole number of cycles."""
        self.network, self.problem, self.folder = network, problem, folder.absolute()
        self.periods = periods._replace(measured_s=math.ceil(periods.measured_s / problem.cycle_s) * problem.cycle_s)
        self.layout = layout_of(network, problem)
        self._check_volumes()
        self.carriageways = carriageways_of(self.layout)
        self.programs = programs_of(problem, self.layout, self.carriageways)
        self.capacities_vph = {key: vph for each in self.programs for key, vph in each.capacities_vph().items()}
        self.demand = demand_of(self.layout, self.capacities_vph)
        self.lengths_m = NetBuilder(self.layout, self.carriageways, self.programs).build(folder, as_timed(problem))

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

    @cached_property
    def channels(self) -> dict[str, dict[int, Channel]]:
        """The detectors of each signal whose timing a controller can hold. Any other keeps its fixed-time program."""
        found, settings = {}, as_timed(self.problem).settings
        for program in self.programs:
            key = program.signal.id
            channels = channels_of(self.network, program, self.carriageways, self.lengths_m)
            with suppress(ValueError):
                Cabinet(
                    program,
                    controller_for(program, settings[key], lambda: system_zero_s(self.problem.cycle_s)),
                    channels,
                )
                found[key] = channels
        return found

    def run(
        self,
        timings: Mapping[str, Timing | Trial],
        seeds: Iterable[int],
        cores: int | None = None,
        control: Control = "file",
    ) -> dict[str, list[Run]]:
        """Each timing on each seed, in the order given. All timings of a seed get the same vehicles."""
        if control == "file":
            require_libsumo()
        trials = {name: each if isinstance(each, Trial) else Trial(each) for name, each in timings.items()}
        demands = [(seed, self.vehicles(seed)) for seed in seeds]
        pool = ThreadPoolExecutor(cores or allowed_cores())
        try:
            started = {
                name: [pool.submit(self._run_once, trial, control, *demand) for demand in demands]
                for name, trial in trials.items()
            }
            return {name: [future.result() for future in futures] for name, futures in started.items()}
        finally:
            pool.shutdown(cancel_futures=True)

    def prepare(self, folder: Path, trial: Trial, seed: int, vehicles: Sequence[Vehicle]) -> list[str]:
        """Write the input of one run into a folder, and return SUMO's arguments for it."""
        programs = programs_of(trial.problem, self.layout, self.carriageways) if trial.problem else self.programs
        write(logics(programs, "timing", trial.timing), folder / "timing.xml")
        write(loops_file([each for signal in self.channels.values() for each in signal.values()]), folder / _LOOPS)
        write(routes(vehicles, self.carriageways, self.lengths_m), folder / "routes.xml")
        arguments = (
            *("-n", os.path.relpath(self.folder / NET, folder), "-r", "routes.xml", "-a", f"timing.xml,{_LOOPS}"),
            *("--seed", seed, "--end", self.periods.end_s, "--time-to-teleport", _STUCK_S),
            *("--tripinfo-output", TRIPS, "--tripinfo-output.write-unfinished", "--statistic-output", STATISTICS),
            *("--vehroute-output", ROUTES, "--vehroute-output.exit-times", "--vehroute-output.write-unfinished"),
            *("--xml-validation.routes", "never", "--no-step-log", "--no-warnings"),
        )
        return list(map(str, arguments))

    def _run_once(self, trial: Trial, control: Control, seed: int, vehicles: Sequence[Vehicle]) -> Run:
        vehicles = [each._replace(speed_factor=each.speed_factor * trial.speed_factor) for each in vehicles]
        trial = trial._replace(timing=started_for(seed, trial.problem or self.problem, trial.timing))
        with TemporaryDirectory(dir=self.folder) as name:
            folder = Path(name)
            arguments = self.prepare(folder, trial, seed, vehicles)
            if control == "fixed":
                call("sumo", folder, *arguments)
            else:
                problem, arguments = trial.problem or self.problem, [*NO_SCHEMAS, *arguments]
                job = live.Job(self.network, problem, trial.timing, self.channels, self.periods, seed, arguments)
                (folder / live.JOB).write_bytes(pickle.dumps(job))
                call_module(live.__name__, folder)
            return read_run(folder, vehicles, self.carriageways, self.periods)


def started_for(seed: int, problem: Problem, timing: Timing) -> Timing:
    """The same timing, with the run starting at another moment of the cycle for each seed.

    An overloaded approach never makes up for a first green that came before its traffic did. If every seed started
    alike, shifting all the offsets together would seem to change the delay.
    """
    shift_s = int(seed * _GOLDEN % 1 * problem.cycle_s)
    settings = {}
    for signal in problem.signals:
        setting = timing.settings[signal.id]
        settings[signal.id] = setting._replace(offset_s=(setting.offset_s + shift_s) % problem.cycle_of(signal))
    return Timing(settings, timing.speeds_kmh)


@contextmanager
def open_scenario(network: Network, problem: Problem, periods: Periods = USUAL) -> Iterator[Scenario]:
    """A scenario in a folder that is removed afterwards."""
    with TemporaryDirectory(prefix="greenband-sumo-") as folder:
        yield Scenario(network, problem, Path(folder), periods)
