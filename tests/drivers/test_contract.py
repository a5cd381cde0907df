"""What every driver must do, whatever carries it."""

import asyncio
from contextlib import AsyncExitStack, suppress
from dataclasses import replace

import pytest

from drivers.field import CYCLE, LAGGING, OFFSET, SHARED_PORTS, field, now_s, over, virtual
from greenband_drivers.driver import RefusedError, UnreachableError
from greenband_drivers.ntcip.driver import Dialect
from greenband_drivers.points import Item, Point
from greenband_drivers.reading import read_tables
from greenband_drivers.records import FLASH, FREE, PhaseRow
from greenband_drivers.writing import command, end_transaction, write_pattern, write_sequence
from greenband_simulator import LinkFaults, Quirks
from simulator.rig import SPLITS_S
from support.wiring import PROTOCOLS

STORM = LinkFaults(loss=0.15, duplicate=0.2, corrupt=0.1, delay_s=0.05, jitter_s=1.5)


@over()
@virtual
async def test_reading_gives_each_controllers_own_tables_and_writes_nothing(way):
    async with field(way, 3) as street:
        writes = []
        street.controller.on_set(writes.append)
        everyone = await asyncio.gather(*(read_tables(driver, [15]) for driver in street.drivers))
    tables = everyone[0]
    assert [each.patterns[1].offset_s for each in everyone] == [20, 21, 22]
    assert {number: pattern.cycle_s for number, pattern in tables.patterns.items()} == {1: 100, 15: 0}
    assert {phase: split.time_s for phase, split in tables.patterns[1].splits.items()} == SPLITS_S
    assert [phase for phase, split in tables.patterns[1].splits.items() if split.coordinated] == [2, 6]
    assert tables.phases[7] == PhaseRow(2, frozenset({3, 4}), 5, 4.0, 1.0, 0, False)
    assert tables.sequences[16] == (bytes([1, 2, 3, 4]), bytes([5, 6, 7, 8]))
    assert (tables.backup_s, tables.sync_minute, tables.actions[1], tables.split_numbers[16]) == (900, 0, 1, 16)
    assert writes == []


@over()
@virtual
async def test_status_follows_the_cabinet(way):
    async with field(way) as street:
        status = await street.status()
        assert (status.running, status.commanded, status.action, status.in_transaction) == (1, 0, 1, False)
        assert status.local_zero_s % 100 == 20
        assert status.asked_s - 1 <= status.clock_s <= status.answered_s <= now_s()
        street.controller.edit_pattern(1, offset_s=30)
        street.controller.preempt(5)
        later = await street.status()
        assert (later.preempted, later.fingerprint != status.fingerprint) == (True, True)
        street.controller.manual("free")
        assert ((later := await street.status()).manual, later.running) == (True, FREE)
        street.controller.flash()
        assert ((later := await street.status()).flashing, later.running) == (True, FLASH)


async def retime(street):
    pattern = await street.base_pattern(offset_s=77, sequence=16)
    await write_sequence(street.driver, 16, LAGGING)
    await write_pattern(street.driver, 15, 15, pattern)
    await command(street.driver, 15)
    held = street.controller.pattern(15)
    assert (held.cycle_s, held.offset_s, held.splits_s, held.sequence[0]) == (100, 77, SPLITS_S, (2, 1, 3, 4))
    assert (street.controller.running_pattern, street.controller.read("dbCreateTransaction")) == (15, 1)
    return pattern


@over()
@virtual
async def test_a_pattern_is_staged_commanded_and_lapses(way):
    async with field(way, quirks=Quirks(verify_s=2)) as street:
        pattern, writes = await retime(street), []
        street.controller.on_set(writes.append)
        await write_pattern(street.driver, 15, 15, pattern)
        assert writes == []
        await asyncio.sleep(800)
        await command(street.driver, 15)
        await asyncio.sleep(800)
        assert (await street.status()).running == 15
        await asyncio.sleep(101)
        assert (await street.status()).running == 1


@pytest.mark.long
@over()
@pytest.mark.parametrize("seed", range(2))
@virtual
async def test_retiming_over_a_link_that_loses_and_damages(way, seed):
    async with field(way, seed=seed, retries=40) as street:
        street.controller.link.faults = LinkFaults(loss=0.3, corrupt=0.1, delay_s=0.1)
        await retime(street)


@pytest.mark.long
@over()
@pytest.mark.parametrize("seed", range(2))
@virtual
async def test_no_answer_is_wrong_or_stale_in_a_storm(way, seed):
    """The same few registers are asked for over and over, and changed between times."""
    async with field(way, 2, seed=seed, retries=3) as street:

        async def watch(controller, driver):
            controller.link.faults, answers = STORM, 0
            for step in range(60):
                controller.edit_pattern(2, cycle_s=100 + step, offset_s=step)
                item = (Item.CYCLE, Item.OFFSET, Item.OFFSET)[step % 3]
                with suppress(UnreachableError):
                    assert await driver.read([Point(item, (2,))]) == {Point(item, (2,)): controller.read(item, 2)}
                    answers += 1
            return answers

        assert min(await asyncio.gather(*map(watch, street.controllers, street.drivers))) > 20


@over()
@pytest.mark.parametrize("late_s", [1.5, 40])
@virtual
async def test_a_late_reply_is_not_the_next_answer(way, late_s):
    async with field(way, retries=0) as street:
        link = street.controller.link
        assert await street.driver.read([OFFSET]) == {OFFSET: 20}
        link.faults = LinkFaults(delay_s=late_s)
        with pytest.raises(UnreachableError):
            await street.driver.read([CYCLE])
        link.faults, answers = LinkFaults(delay_s=0.3), []
        until_s = now_s() + 2 * late_s + 5
        while now_s() < until_s:
            with suppress(UnreachableError):
                answers.append(await street.driver.read([OFFSET]))
        assert len(answers) > 2
        assert answers == [{OFFSET: 20}] * len(answers)


@over()
@virtual
async def test_a_silent_controller_is_unreachable_and_then_recovers(way):
    async with field(way, dialect=Dialect(b"s3cret"), quirks=Quirks(community="s3cret")) as street:
        await command(street.driver, 1)
        street.controller.reboot(60)
        asked = []
        for _ in range(2):
            before = street.controller.requests
            with pytest.raises(UnreachableError, match=r"no answer from .*: timed out") as raised:
                await street.status()
            asked.append(street.controller.requests - before)
        assert asked == [11, 2]
        assert "s3cret" not in f"{raised.value} {street.addresses!r}"
        await asyncio.sleep(60)
        assert (await street.status()).commanded == 0


@over("ntcip-serial", "modbus-rtu", *SHARED_PORTS)
@virtual
async def test_unplugged_in_mid_request_and_plugged_back(way):
    async with field(way, 2) as street:
        await street.status()
        street.controller.link.faults = LinkFaults(delay_s=0.2)
        asyncio.get_running_loop().call_later(0.1, street.line.unplug)
        for k in range(2):
            with pytest.raises(UnreachableError):
                await street.status(k)
        street.line.replug()
        assert [(await street.status(k)).local_zero_s % 100 for k in range(2)] == [20, 21]


@over()
@virtual
async def test_refusals(way):
    async with field(way) as street:
        driver, controller, pattern = street.driver, street.controller, await street.base_pattern()
        before = controller.tables()
        with pytest.raises(RefusedError, match="refused to set systemPatternControl"):
            await command(driver, 256)
        with pytest.raises(RefusedError, match="patternSplitNumber"):
            await driver.write({Point(Item.SPLIT_NUMBER, (15,)): 1})
        with pytest.raises(RefusedError, match="rejected sequence 16: SEQ 16 RING SEQ FAULT"):
            await write_sequence(driver, 16, (bytes([1, 3, 2, 4]), LAGGING[1]))
        controller.open_transaction()
        for write in (lambda: write_pattern(driver, 15, 15, pattern), lambda: write_sequence(driver, 16, LAGGING)):
            with pytest.raises(RefusedError, match="someone else has a database transaction open"):
                await write()
        assert (await street.status()).in_transaction
        await end_transaction(driver)
        assert (controller.tables(), controller.read("dbCreateTransaction")) == (before, 1)


@over()
@virtual
async def test_a_write_that_is_acknowledged_and_not_kept_is_caught(way):
    async with field(way) as street:
        driver, pattern = street.driver, await street.base_pattern()
        street.controller.forget_writes(only="patternOffsetTime")
        with pytest.raises(RefusedError, match=r"did not keep patternOffsetTime\.15"):
            await write_pattern(driver, 15, 15, pattern)
        street.controller.forget_writes(only="sequenceData")
        with pytest.raises(RefusedError, match="did not keep sequence 16"):
            await write_sequence(driver, 16, LAGGING)
        street.controller.forget_writes()
        with pytest.raises(RefusedError, match="holds 0"):
            await command(driver, 15)


@over(*PROTOCOLS)
@pytest.mark.parametrize("lost", range(4))
@pytest.mark.parametrize("outage_s", [0.5, 11])
@virtual
async def test_a_transaction_is_never_left_open_by_lost_replies(way, lost, outage_s):
    """Its writes are open, data, verify and commit. The short outage loses one reply, and the long one every retry."""
    async with field(way, quirks=Quirks(verify_s=1), baud=115_200) as street:
        controller, seen = street.controller, []

        def lose_reply(write):
            seen.append(write)
            if len(seen) == lost + 1:
                controller.link.cut(outage_s)

        controller.on_set(lose_reply, after=True)
        if outage_s < 1:
            await write_sequence(street.driver, 16, LAGGING)
            assert controller.read("sequenceData", 16, 1) == LAGGING[0]
        else:
            with pytest.raises(UnreachableError):
                await write_sequence(street.driver, 16, LAGGING)
        assert controller.read("dbCreateTransaction") == 1


@over(*PROTOCOLS)
@virtual
async def test_optional_objects_may_be_missing_and_enums_unknown(way):
    missing = {"unitFlashStatus", "controllerLocalTime", "globalSetIDParameter", "dbCreateTransaction", "phaseWalk"}
    async with field(way, quirks=Quirks(missing=missing | {"maxTimebaseAscActions"}, unknown_enums=True)) as street:
        status = await street.status()
        assert (status.fingerprint, status.in_transaction, status.clock_is_local) == (None, None, False)
        assert status.asked_s - 1 <= status.clock_s <= status.answered_s
        before = street.controller.requests
        await street.status()
        assert street.controller.requests - before <= 6
        await write_pattern(street.driver, 15, 15, await street.base_pattern())
        await end_transaction(street.driver)
        assert street.controller.read("splitMode", 15, 8) == 8


@over(*PROTOCOLS)
@virtual
async def test_a_missing_object_that_reading_needs_is_named(way):
    async with field(way, quirks=Quirks(missing={"splitMode"})) as street:
        with pytest.raises(RefusedError, match=r"refused to give splitMode\.1\.1"):
            await read_tables(street.driver, [])


@over(*PROTOCOLS)
@virtual
async def test_declared_absences_and_repeated_points(way):
    async with field(way, dialect=replace(Dialect(), missing=frozenset({Item.SHORT_ALARMS}))) as street:
        points = [OFFSET, Point(Item.SHORT_ALARMS), CYCLE, OFFSET]
        assert list((await street.driver.read(points)).items()) == [(OFFSET, 20), (CYCLE, 100)]


@virtual
async def test_one_site_mixes_all_four_and_a_dead_line_holds_up_no_other():
    async with AsyncExitStack() as stack:
        streets = [await stack.enter_async_context(field(protocol, 2)) for protocol in PROTOCOLS]
        for controller in streets[1].controllers:
            controller.link.cut()
        dead = asyncio.ensure_future(streets[1].status())
        await asyncio.gather(*(retime(street) for street in streets if street is not streets[1]))
        assert not dead.done()
        with pytest.raises(UnreachableError):
            await dead
