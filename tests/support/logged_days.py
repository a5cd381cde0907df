"""Mornings on a small made-up street: SUMO's traffic, and the event log of the simulated controllers that run it."""

from contextlib import chdir
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from random import Random
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import NamedTuple
from xml.etree.ElementTree import Element

from greenband.sumo.cabinets import Cabinet, controller_for
from greenband.sumo.install import NO_SCHEMAS, add, write
from greenband.sumo.live import Street
from greenband.sumo.netfile import NET
from greenband.sumo.outputs import Periods, read_run
from greenband.sumo.scenario import Scenario, Trial
from greenband.synchro.importer import import_utdf
from greenband.timing.bands import Timing, as_timed
from greenband_simulator import EventLog
from support.sumo_truth import Arrivals, arrivals_in, outputs_for
from synchro.towns import corridor, with_actuation

FIRST_MONDAY = datetime(2031, 1, 6, tzinfo=UTC)
LOG_FROM_S = 8 * 3600
PERIODS = Periods(warm_up_s=180, measured_s=900, follow_s=0, drain_s=0)
SETBACK_M = 120
DEMAND_LEVELS, SPEED_SPREAD = (0.6, 1.2), 0.04  # of a day
STALE_BY_S = {"1": 0, "2": 20, "3": 40}  # the agency's offsets, from the plan's


class AdvanceLoop(NamedTuple):
    signal: str
    phase: int
    lane: str


class Day(NamedTuple):
    midnight_s: float
    log: Path
    detectors: Path
    truth: Arrivals
    delay_s: float  # by SUMO, of a through vehicle at one of the main street's stop bars


def weekday(number):
    """The midnight that starts the working day of that number, counting from 0."""
    return FIRST_MONDAY + timedelta(weeks=number // 5, days=number % 5)


def _add_setbacks(path):
    """To a detector table. Only those of its advance detectors are used."""
    headings, *rows = path.read_text().splitlines()
    path.write_text("\n".join([f"{headings},Setback_m", *(f"{row},{SETBACK_M}" for row in rows)]))


class LoggedStreet:
    """Three actuated eight-phase signals on a 90 s cycle, with a loop in each through lane of the main street."""

    def __init__(self, folder):
        (folder / "town.csv").write_text(with_actuation(corridor(3)).text(), encoding="utf-8")
        imported = import_utdf(folder / "town.csv")
        self.scenario = scenario = Scenario(imported.network, imported.problems[0], folder, PERIODS)
        self.plan = as_timed(scenario.problem)
        self.agency = Timing(
            {
                key: setting._replace(offset_s=(setting.offset_s + STALE_BY_S[key]) % scenario.problem.cycle_s)
                for key, setting in self.plan.settings.items()
            }
        )
        self.loops = list(self._advance_loops())

    def _advance_loops(self):
        for program in self.scenario.programs:
            for movement, phases, _ in program.heads:
                if movement.group.is_through and phases[0] in program.signal.coordinated_phases:
                    way = self.scenario.carriageways[movement.road]
                    for lane in way.used[movement]:
                        yield AdvanceLoop(program.signal.id, phases[0], f"{way.stretches[-1].id}_{lane}")

    def day(self, number, timing):
        """Its number gives a day its date, its level of demand, its drivers' pace and its seed."""
        scenario, midnight_s, vehicles = self.scenario, weekday(number).timestamp(), self._vehicles(number)
        with TemporaryDirectory(dir=scenario.folder) as name, chdir(name):
            arguments = scenario.prepare(Path(name), Trial(timing), number, vehicles)
            write(self._additions(), Path("advance.xml"))
            arguments[arguments.index("-a") + 1] += ",advance.xml"
            log = self._drive(arguments, timing, number, midnight_s + LOG_FROM_S - PERIODS.warm_up_s)
            truth = arrivals_in(Path(name), scenario.folder / NET, PERIODS.warm_up_s, PERIODS.demand_s)
            run = read_run(Path(name), vehicles, scenario.carriageways, PERIODS)
        through = [key for key in run.served_vph if key[1:] in (("EB", "T"), ("WB", "T"))]
        delay_s = fmean([run.delay_s[key] for key in through], [run.served_vph[key] for key in through])
        _add_setbacks(log.detectors_path)
        return Day(midnight_s, log.events_path, log.detectors_path, truth, delay_s)

    def _vehicles(self, number):
        chance, demand = Random(f"day {number}"), self.scenario.demand
        level, pace = chance.uniform(*DEMAND_LEVELS), chance.gauss(1, SPEED_SPREAD)
        demand = replace(demand, flows_vph={movement: vph * level for movement, vph in demand.flows_vph.items()})
        vehicles = demand.vehicles(number, PERIODS.demand_s)
        return [each._replace(speed_factor=round(each.speed_factor * pace, 2)) for each in vehicles]

    def _additions(self):
        root = Element("additional")
        for loop in self.loops:
            add(root, "inductionLoop", id=loop.lane, lane=loop.lane, pos=-SETBACK_M, file="NUL")
        outputs_for(root, [loop.lane for loop in self.loops], SETBACK_M)
        return root

    def _drive(self, arguments, timing, number, start_s):
        import libsumo

        scenario, second, cabinets, controllers = self.scenario, 0, [], {}
        for program in scenario.programs:
            key = program.signal.id
            controllers[key] = controller_for(program, timing.settings[key], lambda: start_s + second)
            cabinets.append(Cabinet(program, controllers[key], scenario.channels[key]))
            cabinets[-1].open_to_traffic(number, PERIODS.demand_s)
        for loop in self.loops:
            controllers[loop.signal].add_advance_detector(loop.phase)
        street, counted = Street([*NO_SCHEMAS, *arguments], cabinets), set()
        try:
            while second < PERIODS.demand_s:
                if second == PERIODS.warm_up_s:
                    log = EventLog(controllers, scenario.folder / f"day-{number}")
                street.step(start_s + second)
                for signal, phase, lane in self.loops:
                    for vehicle, _, entered_s, *_ in libsumo.inductionloop.getVehicleData(lane):
                        if (lane, vehicle) not in counted:
                            counted.add((lane, vehicle))
                            controller = controllers[signal]
                            controller.at(start_s + entered_s, partial(controller.count_vehicle, phase))
                second += 1
        finally:
            street.close()
        log.flush()
        return log
