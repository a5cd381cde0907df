"""The whole loop: SUMO's traffic, simulated controllers, and the real daemon over NTCIP, under a virtual clock."""

import asyncio
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from greenband.sumo.cabinets import Cabinet, programmed
from greenband.sumo.install import NO_SCHEMAS
from greenband.sumo.live import Street
from greenband.sumo.scenario import Trial
from support import virtual_time
from support.town import town


class Driven(NamedTuple):
    vehicles: list  # on the road or waiting to enter it, in each second
    plan: object  # that the daemon commanded
    commanded_s: int | None
    in_step_s: int | None  # when the last controller got into step on it


def drive(scenario, timing, seed, daemon_from_s=None, solver=None, transition="shortway"):
    """Start the street on a timing, and run it for as long as the scenario has traffic."""
    with TemporaryDirectory(dir=scenario.folder) as folder, chdir(folder):
        return virtual_time.run(_drive(scenario, Path(folder), timing, seed, daemon_from_s, solver, transition))


async def _drive(scenario, folder, timing, seed, daemon_from_s, solver, transition):
    signals = [programmed(program, timing.settings[program.signal.id]) for program in scenario.programs]
    data = scenario.problem.model_dump(mode="json") | {"signals": signals}
    settings = {"payback_s": 10**6}  # so that what it costs can be measured, whatever the daemon expects
    async with town(
        folder, data, protocols=["ntcip"], simulator={"transition": transition}, settings=settings
    ) as place:
        place.solver = solver or place.solver
        cabinets = [
            Cabinet(each, place[each.signal.id], scenario.channels[each.signal.id]) for each in scenario.programs
        ]
        for cabinet in cabinets:
            cabinet.open_to_traffic(seed, scenario.periods.demand_s)
        arguments = scenario.prepare(folder, Trial(timing), seed, scenario.vehicles(seed))
        street, start_s = Street([*NO_SCHEMAS, *arguments], cabinets), place.true_s()
        vehicles, commanded_s, in_step_s = [], None, None
        try:
            for second in range(int(scenario.periods.demand_s)):
                if second == daemon_from_s:
                    place.start()
                if commanded_s is None and not place.on_own_plans():
                    commanded_s = second
                elif commanded_s and in_step_s is None and all(controller.in_step for controller in place):
                    in_step_s = second
                street.step(start_s + second)
                vehicles.append(street.vehicles)
                await asyncio.sleep(start_s + second + 1 - place.true_s())
        finally:
            street.close()
        assert commanded_s is None or place.on_plan()
        return Driven(vehicles, commanded_s and place.plan, commanded_s, in_step_s)
