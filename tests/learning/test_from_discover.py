"""From a list of addresses to advice by delay, with nothing typed but the distances and the detectors' movements."""

import asyncio
import csv

import pytest

from cabinets.test_new_user import main_street
from greenband.control.clock import Clock
from support.box import Box

DAY_S = 86_400
VEHICLES_A_MINUTE = {2: 13, 4: 2, 6: 5, 8: 2}  # by phase


async def morning(place, box, minutes):
    box.start()
    for _ in range(minutes):
        await box.wait(60)
        for controller in place.controllers.values():
            for phase, vehicles in VEHICLES_A_MINUTE.items():
                controller.pass_vehicles(20 + phase, vehicles)
    await box.stop()


async def night_in_flash(place):
    for controller in place.controllers.values():
        controller.flash(until_s := DAY_S - (place.now() - 8 * 3600) % DAY_S - 600)
    await asyncio.sleep(until_s + 420)


@pytest.mark.long
def test_three_mornings_of_counts_give_a_plan_by_delay_in_observe_mode(tmp_path):
    with main_street(tmp_path) as place:
        for controller in place.controllers.values():
            for phase in VEHICLES_A_MINUTE:
                controller.set_detector(20 + phase, phase)
        place.discover(signals="123")
        with (table := place.site / "detectors.csv").open() as file:
            rows = [row | {"Movement": "T"} for row in csv.DictReader(file)]
        table.write_text("\n".join(",".join(each) for each in (rows[0], *(row.values() for row in rows))))
        box = Box(place.site, Clock(place.now))

        async def days():
            for minutes in (21, 21, 21, 4):
                await night_in_flash(place)
                await morning(place, box, minutes)

        place.run(days())
        assert [each.commanded_pattern for each in place.controllers.values()] == [0] * 5
    (plan,), learnt = box.status.advice, [each.source for each in box.status.learning.periods]
    assert (plan.traffic.delay_s < plan.traffic_before.delay_s, "counts" in learnt, box.status.alarms) == (
        True,
        True,
        (),
    )
