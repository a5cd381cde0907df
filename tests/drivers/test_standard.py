"""What NTCIP 1202 v03 adds, and the schedule of NTCIP 1201. Each expected value is the MIB's, by the clause named."""

import asyncio
from datetime import date

import pytest

from drivers.field import Canned, field, now_s, virtual
from greenband_drivers.day_plans import Event, read_day_plans
from greenband_drivers.driver import RefusedError
from greenband_drivers.ntcip.objects import oid_of
from greenband_drivers.points import Item, Point
from greenband_drivers.reading import read_status, read_tables
from greenband_drivers.values import Values
from greenband_drivers.writing import command
from greenband_simulator import Quirks
from greenband_simulator.objects.catalogue import BY_NAME

V03 = Quirks(v03=True)
COMMAND = "systemPatternControl"


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("phaseMaximum3", "1.2.1.24"),
        ("vehicleDetectorOptions", "2.2.1.2"),
        ("vehicleDetectorCallPhase", "2.2.1.4"),
        ("maxVehicleDetectors", "2.1"),
        ("volumeOccupancySequence", "2.5.1"),
        ("volumeOccupancyPeriod", "2.5.2"),
        ("detectorVolume", "2.5.4.1.1"),
        ("detectorOccupancy", "2.5.4.1.2"),
        ("volumeOccupancyPeriodV3", "2.5.5"),
        ("detectorSampleTime", "2.5.6"),
        ("unitUserDefinedBackupTime", "3.19"),
        ("maxUserDefinedBackupTimeContent", "3.20"),
        ("unitUserDefinedBackupTimeContentOID", "3.21.1.2"),
        ("patternCoordSyncPoint", "4.7.1.6"),
        ("patternOptions", "4.7.1.7"),
        ("splitOptions", "4.9.1.6"),
        ("unitCoordSyncPoint", "4.16"),
    ],
)
def test_identifiers(name, path):
    wanted = tuple(map(int, f"1.3.6.1.4.1.1206.4.2.1.{path}".split(".")))
    assert oid_of(Point(Item(name)))[:-1] == BY_NAME[name].oid == wanted


@pytest.mark.parametrize(
    ("time_s", "restarted_by", "lease_s", "fault"),
    [
        (0, [], 900, None),
        (300, [COMMAND], 300, None),
        (300, ["phaseControlGroupHold.1", COMMAND, "systemSyncControl"], 300, None),
        (300, [], 0, "Add systemPatternControl.0"),
        (300, ["systemSyncControl"], 0, "Add systemPatternControl.0"),
        (300, [COMMAND, "globalTime"], 0, "any write to 1.3.6.1.4.1.1206.4.2.6.3.1.0 restarts"),
        (16777216, [COMMAND], 0, "would run a stale plan for that long"),
    ],
)
@virtual
async def test_the_user_defined_backup_time_replaces_the_old_one(time_s, restarted_by, lease_s, fault):
    """5.4.3, 5.4.19 and 5.4.21.2."""
    async with field("ntcip", quirks=V03) as street:
        street.controller.set_user_backup(time_s, restarted_by)
        tables = await read_tables(street.driver, [])
    assert tables.backup_s == lease_s
    assert fault in tables.lease_fault if fault else tables.lease_fault is None


@pytest.mark.parametrize(("quirks", "lease_s"), [(V03, 0), (None, 900)])
@virtual
async def test_only_an_older_controller_may_refuse_the_newer_timer_with_an_odd_error(quirks, lease_s):
    async with field("ntcip", quirks=quirks) as street:

        class Refusing:
            async def read(self, points):
                if Point(Item.USER_BACKUP_TIME) in points:
                    raise RefusedError("it refused to give unitUserDefinedBackupTime: genErr")
                return await street.driver.read(points)

        assert (await read_tables(Refusing(), [1])).backup_s == lease_s


@virtual
async def test_a_list_that_cannot_be_read_is_no_lease():
    quirks = Quirks(v03=True, missing={"unitUserDefinedBackupTimeContentOID"})
    async with field("ntcip", quirks=quirks) as street:
        street.controller.set_user_backup(300, [COMMAND])
        assert "does not say which writes restart it" in (await read_tables(street.driver, [])).lease_fault


@pytest.mark.parametrize(
    ("restarted_by", "renewed", "held_at_400_s", "held_at_2000_s"),
    [([COMMAND], True, 254, 0), ([COMMAND], False, 0, 0), ([], False, 254, 254), (["systemSyncControl"], True, 0, 0)],
    ids=["renewed", "lapses", "outlives the system", "lapses though renewed"],
)
@virtual
async def test_only_a_listed_write_restarts_the_simulated_timer(restarted_by, renewed, held_at_400_s, held_at_2000_s):
    async with field("ntcip", quirks=V03) as street:
        street.controller.set_user_backup(300, restarted_by)
        await street.driver.write({Point(Item.SYNC_COMMAND): 255})
        await command(street.driver, 254)
        await asyncio.sleep(200)
        if renewed:
            await command(street.driver, 254)
        await asyncio.sleep(200)
        assert street.controller.commanded_pattern == held_at_400_s
        await asyncio.sleep(1600)
        assert street.controller.commanded_pattern == held_at_2000_s


@pytest.mark.parametrize(
    ("of_pattern", "of_unit", "reference"),
    [
        (1, 2, None),
        (2, 1, None),
        (2, 2, "first_green_start"),
        (2, 3, "last_green_start"),
        (2, 4, "first_green_end"),
        (2, 5, "last_green_end"),
        (2, 6, "first_yellow_end"),
        (2, 7, "last_yellow_end"),
        (3, 7, "first_green_start"),
        (4, 2, "last_green_start"),
        (5, 2, "first_green_end"),
        (6, 2, "last_green_end"),
        (7, 2, "first_yellow_end"),
        (8, 2, "last_yellow_end"),
    ],
)
@virtual
async def test_the_stated_offset_reference(of_pattern, of_unit, reference):
    """5.5.7.6 and 5.5.16."""
    async with field("ntcip", quirks=V03) as street:
        street.controller.edit("patternCoordSyncPoint", 1, value=of_pattern)
        street.controller.edit("unitCoordSyncPoint", value=of_unit)
        assert (await read_tables(street.driver, [1])).stated_reference(1) == reference


@pytest.mark.parametrize(("remote", "control_status"), [(True, 9), (False, 10)])
@virtual
async def test_control_status_9_and_10_are_manual_control(remote, control_status):
    """5.4.5."""
    async with field("ntcip", quirks=V03) as street:
        street.controller.manual_control(60, remote)
        assert street.controller.read("unitControlStatus") == control_status
        assert (await read_status(street.driver, now_s, [2])).manual
        await asyncio.sleep(60)
        assert not (await read_status(street.driver, now_s, [2])).manual


@pytest.mark.parametrize(("mode", "ways"), [(3, (True, False)), (4, (False, False)), (5, (False, True))])
@virtual
async def test_correction_mode_5_only_subtracts(mode, ways):
    """5.5.2."""
    async with field("ntcip", quirks=V03) as street:
        street.controller.edit("coordCorrectionMode", value=mode)
        tables = await read_tables(street.driver, [])
    assert (tables.takes_short_way, tables.subtracts_only) == ways


@pytest.mark.parametrize(
    ("unit_mode", "pattern_options", "split_mode", "maximum_s"),
    [
        (2, 2, 2, 11),
        (5, 2, 2, 13),
        (4, 2, 2, None),
        (2, 3, 2, None),
        (4, 4, 2, 11),
        (4, 5, 2, 12),
        (2, 6, 4, 13),
        (2, 2, 8, None),
    ],
)
@virtual
async def test_a_phase_on_maximum_recall_is_held_to_the_maximum_in_force(
    unit_mode, pattern_options, split_mode, maximum_s
):
    """5.2.2.21 bit 7, 5.5.3, 5.5.7.7 and 5.5.9.4. The simulated lamps must agree."""
    async with field("ntcip", quirks=V03) as street:
        controller, changes = street.controller, []
        for number in (1, 2, 3):
            for phase in range(1, 9):
                controller.edit(f"phaseMaximum{number}", phase, value=10 + number if phase in (4, 8) else 255)
        controller.edit("coordMaximumMode", value=unit_mode)
        controller.edit("patternOptions", 1, value=pattern_options)
        controller.edit("splitMode", 1, 8, value=split_mode)
        controller.edit("splitMode", 1, 4, value=split_mode)
        tables = await read_tables(street.driver, [1])
        controller.on_lamps(lambda at_s, lamps: changes.append((at_s, 4 in lamps.green)))
        await asyncio.sleep(220)
        controller.present_s()
    actuation = tables.actuation
    assert (actuation.maximum_s(4, tables.patterns[1]) if actuation.phases else None) == maximum_s
    start_s = next(at_s for at_s, green in changes if green and at_s > changes[0][0] + 100)
    assert next(at_s for at_s, green in changes if at_s > start_s and not green) - start_s == (maximum_s or 25)


EVERY_MONTH, EVERY_WEEKDAY, EVERY_DATE = 0x1FFE, 0xFE, 0xFFFFFFFE
CHRISTMAS = date(2031, 12, 25)


async def day_plans(rows, events, size=8):
    """`rows` maps a number to its months, weekdays, dates and plan; `events` a plan to each hour and action."""
    named = {"maxTimeBaseScheduleEntries": size, "maxDayPlanEvents": 3}
    for number in range(1, min(size, 2000) + 1):
        columns = zip(("Month", "Day", "Date", "DayPlan"), rows.get(number, (0, 0, 0, 0)), strict=True)
        named |= {f"timeBaseSchedule{name}_{number}": value for name, value in columns}
    for plan, listed in events.items():
        for slot, (hour, action) in enumerate([*listed, (0, 0), (0, 0)], start=1):
            columns = {"Hour": hour, "Minute": 0, "ActionNumberOID": action}
            named |= {f"dayPlan{name}_{plan}_{slot}": value for name, value in columns.items()}
    return await read_day_plans(await Values(Canned(**named)).read((Item.MAX_SCHEDULE_ROWS, Item.MAX_EVENTS)))


@virtual
async def test_the_highest_event_of_a_minute_wins():
    """1201, 2.4.4.3.2."""
    plans = await day_plans({1: (EVERY_MONTH, EVERY_WEEKDAY, EVERY_DATE, 1)}, {1: [(0, 1), (6, 2), (6, 3)]})
    assert plans.whole_day(CHRISTMAS) == (Event(0, 1), Event(360, 3))


@virtual
async def test_a_schedule_has_more_than_255_rows_and_one_too_long_to_read_is_not_read_in_part():
    """1201, 2.4.3.1: up to 65,535."""
    rows = {1: (EVERY_MONTH, EVERY_WEEKDAY, EVERY_DATE, 1), 300: (1 << 12, EVERY_WEEKDAY, 1 << 25, 2)}
    events = {1: [(0, 1)], 2: [(0, 2)]}
    assert (await day_plans(rows, events, size=300)).whole_day(CHRISTMAS) == (Event(0, 2),)
    assert await day_plans(rows, events, size=65535) is None


@virtual
async def test_a_negative_mask_of_dates_is_as_specific_as_its_bits():
    """1201, 2.4.3.2: the fewest bits win. Every date, 0xFFFFFFFE, comes as -2 from an agent with signed integers."""
    rows = {1: (EVERY_MONTH, EVERY_WEEKDAY, -2, 1), 2: (EVERY_MONTH, EVERY_WEEKDAY, 3 << 24, 2)}
    plans = await day_plans(rows, {1: [(0, 1)], 2: [(0, 2)]})
    assert [plans.whole_day(date(2031, 12, day))[0].action for day in (23, 25, 31)] == [1, 2, 1]


@virtual
async def test_the_simulator_serves_a_special_day_and_signed_dates():
    async with field("ntcip", quirks=Quirks(signed_dates=True)) as street:
        controller = street.controller
        controller.add_schedule_entry("00:00", "free", dates=["01-07"])
        assert (controller.read("timeBaseScheduleDate", 1), controller.read("timeBaseScheduleDate", 2)) == (-2, 1 << 7)
        tables = await read_tables(street.driver, [])
        for day, pattern in ((6, 1), (7, 254), (8, 1)):
            (event,) = tables.day_plans.whole_day(date(2031, 1, day))
            assert tables.actions[event.action] == controller.running_pattern == pattern
            controller.step_clock(86_400)
