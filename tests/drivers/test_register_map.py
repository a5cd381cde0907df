"""Register maps: what is refused, how values are held, and a controller with a map unlike the default."""

import re
import tomllib

import pytest

from drivers.field import LAGGING, OFFSET, PLC_MAP, PLC_MAP_FILE, field, over, virtual
from greenband_drivers.driver import RefusedError
from greenband_drivers.modbus.blocks import read_blocks
from greenband_drivers.modbus.places import Place
from greenband_drivers.modbus.registers import RegisterMap, default_map
from greenband_drivers.points import Item, Point
from greenband_drivers.reading import read_tables
from greenband_drivers.records import PhaseRow
from greenband_drivers.switchboard import Address
from greenband_drivers.writing import command, write_pattern, write_sequence
from greenband_simulator import Quirks
from simulator.rig import SPLITS_S

both = over("modbus-tcp", "modbus-rtu")


def edited(*lines, **top):
    """The small controller's map, with each line in place of the item's own. A bare name removes the item."""
    data = tomllib.loads(PLC_MAP_FILE.read_text()) | top
    for line in lines:
        data["items"].pop(line.split()[0], None)
        data["items"] |= tomllib.loads(line) if "=" in line else {}
    return RegisterMap.model_validate(data)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("unitBackupTime = {address = 25}", "patternCycleTime.16 and unitBackupTime overlap at holding register 25"),
        ("unitFlashStatus = {table = 'input', address = 1}", "globalTime and unitFlashStatus overlap at input"),
        ("splitTime = {address = 900, strides = [7, 1]}", "splitTime.1.8 and splitTime.2.1 overlap"),
        ("splitTime", "a controller cannot be read without splitTime"),
        ("splitTimes = {address = 5}", "no item is called 'splitTimes'; the nearest is 'splitTime'"),
        ("splitTime = {address = 900}", "needs one stride for split_tables and one for phases"),
        ("splitTime = {address = 65500, strides = [8, 1]}", "runs to address 65627, past 65535"),
        ("splitTime = {constant = 10}", "items.splitTime: cannot be a constant"),
        ("unitBackupTime = {address = 2, strides = [1]}", "has no rows, so takes no strides"),
        ("unitBackupTime = {address = 2, constant = 5}", "needs either an address or a constant"),
        ("unitBackupTime = {constant = 5, scale = 10}", "a constant takes no scale"),
        ("unitBackupTime = {constant = [5]}", "its constant is one number"),
        ("unitBackupTime = {address = 2, octets = 2}", "is a number, so takes no octets"),
        ("unitBackupTime = {address = 2, words = 2}", "more than registers_per_write"),
        ("unitBackupTime = {address = 2, scale = 0}", "greater than or equal to 0.001"),
        ("unitBackupTime = {adress = 2}", "Extra inputs are not permitted"),
        ("phaseRing = {constant = [1, 2]}", "lists 2 constants, but rows.phases is 8"),
        ("maxPhases = {constant = 16}", "is 16, but rows.phases is only 8"),
        ("globalTime = {address = 5}", "needs words = 2"),
        ("dbVerifyError = {address = 500}", "needs octets"),
        ("dbVerifyError = {address = 500, octets = 8, scale = 2}", "scale does not apply to a string of octets"),
        ("dbVerifyError = {address = 500, octets = 80}", "more than registers_per_read"),
        ("dbCreateTransaction = {address = 5}", "dbCreateTransaction needs dbVerifyStatus too"),
        ("timebaseAscPattern = {address = 500, strides = [1]}", "needs rows.actions"),
    ],
)
def test_a_bad_map_is_refused_in_words(line, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        edited(line)


def test_a_map_is_a_value():
    assert len({Address(register_map=each) for each in (edited(), PLC_MAP, default_map())}) == 2
    with pytest.raises(ValueError, match="format"):
        edited(format=2)


def test_the_default_map_lets_only_patterns_sequences_and_the_lease_be_written():
    assert set(filter(default_map().writable, Item)) == {
        *(Item.COMMAND, Item.CYCLE, Item.OFFSET, Item.SEQUENCE_NUMBER, Item.TRANSACTION, Item.SEQUENCE),
        *(Item.SPLIT, Item.SPLIT_MODE, Item.SPLIT_COORDINATED, Item.SYNC_COMMAND),
    }


@pytest.mark.parametrize(
    ("keys", "value", "registers"),
    [
        ({"scale": 10}, 42, [420]),
        ({"scale": 0.1}, 30, [3]),
        ({"words": 2}, 0x12345678, [0x1234, 0x5678]),
        ({"words": 2, "word_order": "low_first"}, 0x12345678, [0x5678, 0x1234]),
        ({"octets": 5}, b"\2\0\3", [0x0200, 0x0300, 0]),
        ({"octets": 3, "octets_per_register": 1}, b"\2\1", [2, 1, 0]),
    ],
)
def test_values_in_registers(keys, value, registers):
    place = Place(address=0, **keys)
    assert (place.pack(value, exactly=True), place.unpack(registers, exactly=True)) == (registers, value)


@pytest.mark.parametrize(("keys", "value"), [({}, 65536), ({}, -1), ({"scale": 0.1}, 35), ({"octets": 2}, b"abc")])
def test_a_value_that_does_not_fit(keys, value):
    with pytest.raises(ValueError, match=r"cannot hold|do not fit"):
        Place(address=0, **keys).pack(value, exactly=True)


def test_blocks_keep_the_order_asked_and_bridge_only_mapped_registers():
    def starts(register_map, *items, absent=()):
        return [[slot.start for slot in block] for block in read_blocks(register_map, list(map(Point, items)), absent)]

    assert starts(default_map(), Item.FINGERPRINT, Item.RUNNING) == [[0, 7]]
    assert starts(default_map(), Item.FINGERPRINT, Item.RUNNING, absent={Item.ACTION}) == [[7], [0]]
    assert starts(PLC_MAP, Item.BACKUP_TIME, Item.COMMAND, Item.RUNNING) == [[2], [0], [2]]


@both
@virtual
async def test_a_poll_is_two_requests_and_the_tables_a_dozen(way):
    async with field(way) as street:
        counts = []
        for reading in (street.status, street.status, street.base_pattern):
            await reading()
            counts.append(street.controller.requests)
        assert counts[1] - counts[0] == 2
        assert counts[2] - counts[1] <= 14


@both
@virtual
async def test_a_controller_with_another_map_is_retimed_within_its_sequences(way):
    async with field(way, register_map=PLC_MAP) as street:
        controller, driver = street.controller, street.driver
        controller.edit_sequence(2, LAGGING)
        status, tables = await street.status(), await read_tables(driver, [])
        assert (status.in_transaction, status.fingerprint, status.clock_is_local) == (None, None, False)
        assert status.asked_s - 1 <= status.clock_s <= status.answered_s
        assert (tables.sequences[2], tables.backup_s, tables.actions) == (LAGGING, 900, {})
        assert tables.phases[7] == PhaseRow(2, None, 5, 4.0, 1.0, 0, False)
        await write_pattern(driver, 15, 15, await street.base_pattern(offset_s=77, sequence=2))
        await command(driver, 15)
        held = controller.pattern(controller.running_pattern)
        assert (held.offset_s, held.splits_s, held.sequence[0]) == (77, SPLITS_S, (2, 1, 3, 4))
        before = controller.requests
        with pytest.raises(RefusedError, match="its register map has no dbCreateTransaction"):
            await write_sequence(driver, 2, LAGGING)
        with pytest.raises(RefusedError, match="makes unitBackupTime read-only"):
            await driver.write({OFFSET: 5, Point(Item.BACKUP_TIME): 0})
        assert controller.requests == before


@virtual
async def test_a_controller_larger_than_its_map_is_refused_rather_than_half_read():
    async with field("modbus-tcp", register_map=edited("maxPhases = {address = 5}")) as street:
        with pytest.raises(RefusedError, match=r"no room for phaseRing\.9: rows\.phases is 8"):
            await read_tables(street.driver, [])


@virtual
async def test_a_map_may_carry_the_columns_of_v03():
    register_map = edited("patternCoordSyncPoint = {address = 70, strides = [1]}")
    async with field("modbus-rtu", register_map=register_map, quirks=Quirks(v03=True)) as street:
        street.controller.edit("patternCoordSyncPoint", 1, value=5)
        await write_pattern(street.driver, 15, 15, await street.base_pattern())
        assert street.controller.read("patternCoordSyncPoint", 15) == 5
