"""Reading actuation: what it costs, and controllers and register maps that do not have it."""

import tomllib
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from pathlib import Path

import pytest

from drivers.field import now_s, over, virtual
from greenband_drivers.driver import RefusedError
from greenband_drivers.modbus.registers import RegisterMap, default_map
from greenband_drivers.ntcip.objects import oid_of
from greenband_drivers.points import Item, Point
from greenband_drivers.reading import read_tables
from greenband_drivers.records import ActuationRow, ActuationTable
from greenband_drivers.switchboard import Switchboard
from greenband_drivers.writing import command, write_pattern
from greenband_simulator import Quirks, build_controllers
from simulator.rig import problem, signal
from support.wiring import PROTOCOLS, wired

RELEASED_MAP = RegisterMap.model_validate(tomllib.loads(Path(__file__).with_name("released_map.toml").read_text()))
ADDED = {Item.PASSAGE, Item.MAXIMUM_1, Item.MAXIMUM_2, Item.FORCE_MODE, Item.MAXIMUM_MODE}
ACTUATED = {"phases": {"4": {"extension_s": 2.5}}}
CAPPED = {"phases": {"4": {"extension_s": 2.5, "max_green_s": 20}}}
UNSAID = ActuationTable(lacking=(Item.PASSAGE,))


@asynccontextmanager
async def cabinet(protocol, actuation, missing=(), device_map=None, our_map=None):
    data = problem(signal(id="A") | {"actuation": actuation})
    controllers = build_controllers(data, now_s, time_zone="UTC", quirks=Quirks(missing=frozenset(missing)))
    async with wired(controllers, protocol, register_map=device_map) as addresses:
        with closing(Switchboard()) as switchboard:
            yield controllers["A"], switchboard.driver(replace(addresses["A"], register_map=our_map))


async def requests_of_a_later_reading(controller, driver):
    await read_tables(driver, [])
    before = controller.requests
    await read_tables(driver, [])
    return controller.requests - before


@pytest.mark.parametrize(
    ("point", "path"),
    [
        (Point(Item.PASSAGE, (7,)), "1.2.1.5.7"),
        (Point(Item.MAXIMUM_1, (7,)), "1.2.1.6.7"),
        (Point(Item.MAXIMUM_2, (7,)), "1.2.1.7.7"),
        (Point(Item.MAXIMUM_MODE), "4.3.0"),
        (Point(Item.FORCE_MODE), "4.4.0"),
    ],
)
def test_the_identifiers_are_those_of_ntcip_1202(point, path):
    assert ".".join(map(str, oid_of(point))) == f"1.3.6.1.4.1.1206.4.2.1.{path}"


@over(*PROTOCOLS)
@virtual
async def test_only_a_maximum_costs_a_request(way):
    counts = []
    for actuation in (None, ACTUATED, CAPPED):
        async with cabinet(way, actuation) as (controller, driver):
            counts.append(await requests_of_a_later_reading(controller, driver))
    assert [count - counts[0] for count in counts] == [0, 0, 1]


@over("ntcip", "modbus-rtu")
@pytest.mark.parametrize(("mode", "maximum_s"), [(1, None), (2, 33), (3, 20), (4, None)])
@virtual
async def test_the_maximum_is_the_one_that_the_mode_names(way, mode, maximum_s):
    async with cabinet(way, CAPPED) as (controller, driver):
        controller.edit("phaseMaximum1", 4, value=33)
        controller.edit("coordMaximumMode", value=mode)
        assert (await read_tables(driver, [])).actuation.phases[4] == ActuationRow(2.5, maximum_s)


@pytest.mark.parametrize(("bit", "max_recall"), [(3, False), (4, False), (7, True), (9, False)])
@virtual
async def test_the_non_actuated_bits_and_soft_recall_are_no_recall(bit, max_recall):
    """NTCIP 1202, 5.2.2.21: bits 3 and 4 only make a phase respond to an input."""
    async with cabinet("ntcip", ACTUATED) as (controller, driver):
        controller.edit("phaseOptions", 8, value=1 | 1 << bit)
        tables = await read_tables(driver, [])
    assert (tables.actuation.phases[8], tables.phases[8].always_walks) == (
        ActuationRow(0, max_recall=max_recall),
        False,
    )


@over("ntcip", "modbus-rtu")
@pytest.mark.parametrize(
    ("item", "row"),
    [
        (Item.PHASE_OPTIONS, None),
        (Item.PASSAGE, None),
        (Item.FORCE_MODE, ActuationRow(2.5, 20)),
        (Item.MAXIMUM_MODE, ActuationRow(2.5)),
        (Item.MAXIMUM_2, ActuationRow(2.5)),
    ],
)
@virtual
async def test_a_missing_object_is_named_and_the_rest_are_read(way, item, row):
    async with cabinet(way, CAPPED, missing=[item.value]) as (_, driver):
        found = (await read_tables(driver, [])).actuation
    assert (found.lacking, found.phases.get(4)) == ((item,), row)


def test_the_default_map_keeps_every_released_address():
    current = default_map()
    assert {item: place for item, place in current.items.items() if item in RELEASED_MAP.items} == RELEASED_MAP.items
    assert (current.rows, current.landmarks) == (RELEASED_MAP.rows, RELEASED_MAP.landmarks)


@over("modbus-tcp", "modbus-rtu")
@pytest.mark.parametrize("our_map", [RELEASED_MAP, None], ids=["stored map", "default map"])
@virtual
async def test_a_device_built_to_the_released_map_is_still_retimed(way, our_map):
    async with cabinet(way, None) as (controller, driver):
        usual = await requests_of_a_later_reading(controller, driver)
    async with cabinet(way, CAPPED, device_map=RELEASED_MAP, our_map=our_map) as (controller, driver):
        assert await requests_of_a_later_reading(controller, driver) <= usual
        tables = await read_tables(driver, [1])
        await write_pattern(driver, 15, 15, replace(tables.patterns[1], offset_s=77))
        await command(driver, 15)
        assert (tables.actuation, controller.pattern(controller.running_pattern).offset_s) == (UNSAID, 77)


def give_zeros(points):
    return dict.fromkeys(points, 0)


def refuse(points):
    raise RefusedError(f"it refused to give {points[0]}: device failure")


@pytest.mark.parametrize("answer", [give_zeros, refuse])
@virtual
async def test_a_device_that_mishandles_unknown_addresses_is_still_read(answer):
    async with cabinet("modbus-tcp", CAPPED) as (_, driver):

        class Careless:
            async def read(self, points):
                unknown = [point for point in points if point.item in ADDED]
                return answer(unknown) if unknown else await driver.read(points)

        tables = await read_tables(Careless(), [1])
    assert (tables.actuation, tables.patterns[1].cycle_s) == (UNSAID, 100)
