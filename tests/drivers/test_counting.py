"""The volume and occupancy report. The codes are those of NTCIP 1202, clauses 5.3.2 and 5.3.5."""

import asyncio

import pytest

from drivers.field import Canned, field, now_s, over, virtual
from greenband_drivers.counting import BY_CYCLE, Count, Detector, DetectorFault, SampleReader, read_detectors
from greenband_drivers.driver import UnreachableError
from greenband_drivers.ntcip.driver import Dialect
from greenband_drivers.points import Item, Point
from greenband_simulator import Quirks
from simulator.rig import START_S


async def started(street, *detectors):
    """A reader that has seen the controller once, with these detectors counting for phase 2."""
    for detector in detectors:
        street.controller.set_detector(detector, 2)
    reader = SampleReader(street.driver, await read_detectors(street.driver), now_s)
    assert await reader.read() is None
    return reader


async def until(seconds):
    await asyncio.sleep(START_S + seconds - now_s())


def one_detector(options=0b11, **values):
    usual = {"volumeOccupancySequence": 255, "volumeOccupancyPeriod": 60, "detectorVolume_2": 0}
    return Canned(maxVehicleDetectors=2, vehicleDetectorOptions_1=1, vehicleDetectorOptions_2=options, **usual | values)


@pytest.mark.parametrize(
    ("options", "volume", "occupancy", "count"),
    [
        (0b11, 254, 200, Count(254, 100.0)),
        (0b11, 0, 1, Count(0, 0.5)),
        (0b11, 255, 80, Count(None, 40.0, overflowed=True)),
        (0b01, 9, 0, Count(9, None)),
        (0b10, 0, 50, Count(None, 25.0)),
        (0b01, 9, 210, Count(None, None, fault=DetectorFault.STUCK)),
        (0b11, 0, 211, Count(None, None, fault=DetectorFault.SILENT)),
        (0b11, 0, 212, Count(None, None, fault=DetectorFault.OPEN_LOOP)),
        (0b11, 0, 213, Count(None, None, fault=DetectorFault.SHORTED_LOOP)),
        (0b11, 0, 214, Count(None, None, fault=DetectorFault.EXCESSIVE_CHANGE)),
        (0b11, 0, 216, Count(None, None, fault=DetectorFault.WATCHDOG)),
        (0b11, 255, 217, Count(None, None, fault=DetectorFault.ERRATIC)),
        (0b11, 3, 201, Count(None, None, fault=DetectorFault.OTHER)),
    ],
)
@virtual
async def test_a_row_is_read_as_the_standard_codes_it_and_the_sequence_wraps(options, volume, occupancy, count):
    driver = one_detector(options, detectorVolume_2=volume, detectorOccupancy_2=occupancy)
    reader = SampleReader(driver, await read_detectors(driver), now_s)
    await reader.read()
    driver.values["volumeOccupancySequence"] = 0
    sample = await reader.read()
    assert (sample.counts, sample.skipped) == ({2: count}, 0)


@pytest.mark.parametrize(
    ("old", "new", "period_s"), [(30, 900, 30), (0, 900, 900), (0, 65535, BY_CYCLE), (0, 0, 0), (0, 3601, 0)]
)
@virtual
async def test_the_older_period_wins_unless_it_is_zero(old, new, period_s):
    detectors = await read_detectors(one_detector(volumeOccupancyPeriod=old, volumeOccupancyPeriodV3=new))
    assert detectors.period_s == period_s
    assert detectors.why_no_counts == (None if period_s else "has no volumeOccupancyPeriod set")


@over("ntcip", "ntcip-serial")
@virtual
async def test_each_sample_is_given_once_and_nothing_is_written(way):
    async with field(way) as street:
        controller, writes = street.controller, []
        controller.on_set(writes.append)
        controller.set_detector(4, 4, calls=True)
        reader = await started(street, 40)
        detectors = await read_detectors(street.driver)
        assert (detectors.counting, detectors.why_no_counts) == ([4, 40], None)
        assert (detectors.rows[3], detectors.rows[40]) == (Detector(3, False, False, True), Detector(2, True, True))
        controller.pass_vehicles(40, 17, occupied_s=6)
        controller.at(START_S + 45, lambda: controller.detect(4, True))
        controller.at(START_S + 66, lambda: controller.detect(4, False))
        await until(50)
        assert await reader.read() is None
        await until(70)
        sample = await reader.read()
        assert sample.counts == {4: Count(1, 25.0), 40: Count(17, 10.0)}
        assert (sample.period_s, sample.skipped, sample.ended_local_s) == (60, 0, None)
        assert sample.ended_s == pytest.approx((START_S + 50, START_S + 70), abs=1)
        assert await reader.read() is None
        await until(125)
        assert (await reader.read()).counts == {4: Count(0, 10.0), 40: Count(0, 0.0)}
        assert not writes


@pytest.mark.parametrize(
    ("way", "quirks", "why"),
    [
        ("modbus-tcp", None, "gives no volume and occupancy report"),
        ("ntcip", Quirks(missing={"volumeOccupancySequence"}), "gives no volume and occupancy report"),
        ("ntcip", None, "has no detector with its volume option on"),
    ],
)
@virtual
async def test_a_controller_that_cannot_count_says_why_and_is_not_asked(way, quirks, why):
    async with field(way, quirks=quirks) as street:
        detectors = await read_detectors(street.driver)
        before = street.controller.requests
        assert await SampleReader(street.driver, detectors, now_s).read() is None
        assert (detectors.why_no_counts, detectors.counting, street.controller.requests) == (why, [], before)


@pytest.mark.parametrize("version", ["1", "2c"])
@virtual
async def test_one_missing_row_does_not_hide_the_others(version):
    async with field("ntcip", dialect=Dialect(version=version)) as street:
        street.controller.set_detector(11, 2)
        rows = [Point(Item.VOLUME, (detector,)) for detector in (10, 11, 12)]
        assert await street.driver.read(rows) == {rows[1]: 0}


@virtual
async def test_a_sample_is_read_in_parts_of_one_request_and_survives_an_outage():
    async with field("ntcip-serial", retries=0) as street:
        controller = street.controller
        reader = await started(street, *range(11, 27))
        for detector in range(11, 27):
            controller.pass_vehicles(detector, detector)
        await until(61)
        before = controller.requests
        assert [await reader.read(7), await reader.read(7), reader.part_read] == [None, None, True]
        controller.link.cut(5)
        with pytest.raises(UnreachableError):
            await reader.read(7)
        await until(75)
        assert await reader.read(7) is None
        sample = await reader.read(7)
        assert {number: count.vehicles for number, count in sample.counts.items()} == {n: n for n in range(11, 27)}
        assert (controller.requests - before, reader.part_read) == (4, False)


@virtual
async def test_rows_of_two_periods_are_never_mixed_and_lost_samples_are_counted():
    async with field("ntcip") as street:
        reader = await started(street, 11, 12)
        await until(185)
        await reader.read(1)
        await reader.read(1)
        street.controller.pass_vehicles(11, 5)
        await until(245)
        assert (await reader.read(1), reader.part_read) == (None, False)
        sample = await reader.read()
        assert (sample.sequence, sample.skipped, sample.counts[11].vehicles) == (4, 3, 5)


@pytest.mark.parametrize("upset", ["restart", "new period", "wrap"])
@virtual
async def test_a_sample_that_cannot_be_placed_is_dropped(upset):
    async with field("ntcip") as street:
        controller = street.controller
        controller.edit("volumeOccupancyPeriod", value=10)
        reader = await started(street, 11)
        await until(55)
        assert await reader.read()
        if upset == "restart":
            controller.reboot(1)
        elif upset == "new period":
            controller.edit("volumeOccupancyPeriod", value=5)
        await asyncio.sleep(2570 if upset == "wrap" else 7)
        assert await reader.read() is None
        await asyncio.sleep(5 if upset == "new period" else 10)
        assert (await reader.read()).skipped == (257 if upset == "wrap" else 1)


@virtual
async def test_v03_may_sample_by_the_cycle_and_says_when_each_ended():
    async with field("ntcip", quirks=Quirks(v03=True)) as street:
        street.controller.edit("volumeOccupancyPeriod", value=0)
        street.controller.edit("volumeOccupancyPeriodV3", value=65535)
        reader = await started(street, 11)
        samples = []
        for seconds in (130, 230):
            await until(seconds)
            samples.append(await reader.read())
        assert [(s.ended_local_s - START_S, s.period_s) for s in samples] == [(120, None), (220, 100)]
        street.controller.manual("free")
        await until(600)
        assert await reader.read() is None
