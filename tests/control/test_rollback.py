"""Going back to the previous plan because the operator asks, whatever else is going on."""

import asyncio

import pytest

from support.town import LEASE_S, SETTLED_S, SLOW, in_virtual_time, period, town

EAGER = {"min_interval_s": 0, "settle_s": 0}
AT_ONCE_S = 15  # to notice the request and spend the solver's budget


async def two_plans(place):
    """Run one plan without D, and then another with it."""
    place["D"].flash()
    place.start()
    await place.until_in_step(but="D")
    first = place.plan
    place["D"].end_flash()
    await place.wait(30 + AT_ONCE_S)
    await place.until_in_step()
    assert place.plan != first
    return first


@in_virtual_time
async def test_a_rollback_restores_the_previous_plan_and_holds_it_until_resume(tmp_path):
    async with town(tmp_path, settings=EAGER | SLOW) as place:
        first = await two_plans(place)
        second = place.plan
        place.rollback()
        await place.wait(2)
        assert place.on_plan(first)
        assert place["D"].commanded_pattern == 0
        await place.wait(7200)
        assert place.on_plan(first)
        place.resume()
        await place.wait(AT_ONCE_S)
        assert place.on_plan(second)


@in_virtual_time
async def test_a_plan_that_was_made_around_an_edited_spare_is_not_gone_back_to_once_the_edit_is_gone(tmp_path):
    async with town(tmp_path, settings=EAGER) as place:
        await place.settle()
        first, spare = place.plan, place["B"].commanded_pattern
        place["B"].edit("patternOffsetTime", spare, value=(place["B"].pattern(spare).offset_s + 40) % 90)
        await place.wait(2 * SETTLED_S)
        around_the_edit = place.plan
        place.resume()
        await place.wait(SETTLED_S)
        assert first != around_the_edit != place.plan
        place.rollback()
        await place.wait(AT_ONCE_S)
        assert [each.commanded_pattern for each in place] == [0] * 4
        assert any('"B" has left the timing that the plan was made around' in each.text for each in place.journal())


@in_virtual_time
async def test_a_rollback_of_the_first_plan_returns_to_the_controllers_own(tmp_path):
    async with town(tmp_path, settings={"min_interval_s": 0} | SLOW) as place:
        await place.settle()
        place.rollback()
        await place.wait(7200)
        assert place.on_own_plans()
        assert "rolled back" in place.reason


@in_virtual_time
async def test_a_second_rollback_does_not_bring_back_the_plan_that_the_first_took_away(tmp_path):
    async with town(tmp_path, settings=EAGER) as place:
        await two_plans(place)
        for _ in range(3):
            place.rollback()
            await place.wait(200)
            assert place["D"].commanded_pattern == 0
        assert place.on_own_plans()


@in_virtual_time
async def test_a_rollback_outlasts_its_lease(tmp_path):
    async with town(tmp_path, settings=EAGER) as place:
        await two_plans(place)
        place.rollback()
        await place.wait(200)
        await place.stop()
        await place.wait(LEASE_S + 100)
        place.start()
        await place.wait(200)
        assert place.on_own_plans()
        assert "rolled back" in place.reason
        place.resume()
        await place.wait(30)
        assert place.on_plan()


@in_virtual_time
async def test_a_rollback_outlasts_trouble_at_the_one_signal_with_another_base_pattern(tmp_path):
    async with town(
        tmp_path, settings=EAGER, more=period("all", "00:00", "24:00", 1, more="patterns = { D = 3 }")
    ) as place:
        place["D"].add_pattern(3)
        await place.settle()
        place.rollback()
        await place.wait(60)
        place["D"].flash()
        await place.wait(200)
        assert place.on_own_plans()


@in_virtual_time
async def test_a_rollback_is_not_lost_behind_an_exclusion(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place.override('signal = "B"\nexclude = true')
        place.reload()
        place.rollback()
        await place.wait(60)
        assert place.on_own_plans()


@pytest.mark.parametrize("upset", ["reload", "kill"])
@in_virtual_time
async def test_a_rollback_that_waits_for_a_slow_line_is_not_lost(tmp_path, upset):
    async with town(tmp_path, protocols=("ntcip-serial",), baud=2400) as place:
        await place.settle()
        place["B"].edit_pattern(1, offset_s=6)
        while place.state("B").state != "reading":
            await place.wait(1)
        place.rollback()
        await place.until_requests_are_taken()
        if upset == "reload":
            place.edit_site("[control]\n", "[control]\njournal_mb = 50\n")
            place.reload()
        else:
            await place.restart()
        await place.wait(SETTLED_S)
        assert place.on_own_plans()
        assert not place.status.busy


@in_virtual_time
async def test_a_rollback_with_no_daemon_running_is_not_stopped_by_a_lost_controller(tmp_path):
    async with town(tmp_path) as place:
        await place.once()
        place["D"].link.cut()
        place.rollback()
        await place.once()
        assert [place[name].commanded_pattern for name in "ABC"] == [0, 0, 0]


@in_virtual_time
async def test_a_rollback_that_is_killed_half_way_is_finished_and_not_made_twice(tmp_path):
    async with town(tmp_path, settings=EAGER) as place:
        first = await two_plans(place)
        place["A"].on_set(lambda _: place.task.cancel(), after=True)
        place.rollback()
        await asyncio.wait([place.task])
        place["A"].store.after_set.clear()
        place.start()
        await place.wait(SETTLED_S)
        assert place.on_plan(first)
        assert "rolled back" in place.reason


@pytest.mark.parametrize("asked", ["before", "meanwhile"])
@in_virtual_time
async def test_a_full_disk_does_not_bring_back_a_plan_that_was_rolled_back(tmp_path, asked):
    async with town(tmp_path, settings=EAGER) as place:
        await two_plans(place)
        if asked == "before":
            place.rollback()
            await place.wait(600)
        place.disk.fill()
        await place.wait(600)
        if asked == "meanwhile":
            place.rollback()
            await place.wait(5)
        assert not place.status.busy
        place.disk.clear()
        await place.wait(600)
        assert place.on_own_plans()
        assert "rolled back" in place.reason


@in_virtual_time
async def test_a_rollback_that_finds_the_journal_damaged_is_carried_out(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place.disk.corrupt()
        place.rollback()
        await place.wait(1000)
        assert place.on_own_plans()
        assert "rolled back" in place.reason


@in_virtual_time
async def test_a_rollback_stands_if_the_previous_plan_does_not_get_in_step(tmp_path):
    cycle_status = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 1, 4, 12, 0)
    async with town(tmp_path, settings=EAGER) as place:
        await two_plans(place)
        peek = place["B"].store.peek
        place["B"].store.peek = lambda oids: [
            value + 30 if oid == cycle_status else value for oid, value in zip(oids, peek(oids), strict=True)
        ]
        await place.wait(35)  # for a poll to see it
        place.rollback()
        await place.wait(1000)
        place["B"].store.peek = peek
        await place.wait(4500)
        assert any("did not get in step" in entry.text for entry in place.journal("decided"))
        assert place.on_own_plans()


@pytest.mark.parametrize("asked", ["before", "meanwhile"])
@pytest.mark.parametrize("unheard", ["D", "ABCD"])
@in_virtual_time
async def test_a_rollback_stands_while_controllers_go_unheard_after_a_restart(tmp_path, unheard, asked):
    async with town(tmp_path, settings=EAGER) as place:
        place["D"].add_pattern(3)
        place["D"].add_schedule_entry("07:00", 3)
        await place.settle()
        if asked == "before":
            place.rollback()
            await place.wait(60)
        await place.stop()
        for name in unheard:
            place[name].link.cut(120)
        place.start()
        await place.wait(30)
        if asked == "meanwhile":
            place.rollback()
        await place.wait(1000)
        assert place.on_own_plans()


@in_virtual_time
async def test_a_rollback_ends_when_other_base_patterns_are_called(tmp_path):
    async with town(tmp_path, settings=EAGER) as place:
        for controller in place:
            controller.add_pattern(2, cycle_s=120)
            controller.add_schedule_entry("08:30", 2)
        await place.settle()
        place.rollback()
        await place.wait_until("2031-06-02T08:29:00")
        assert place.on_own_plans()
        await place.wait(200)
        assert place.plan.cycle_s == 120
        assert place.on_plan()


@in_virtual_time
async def test_resume_ends_a_rollback_that_is_still_being_written(tmp_path):
    async with town(tmp_path, protocols=("ntcip-serial",), baud=2400, look_s=0.5, settings=EAGER) as place:
        await place.settle()
        place.rollback()
        await place.until_requests_are_taken()
        assert place.status.busy
        place.resume()
        await place.wait(SETTLED_S)
        assert place.on_plan()


@pytest.mark.parametrize("upset", ["reload", "restart"])
@in_virtual_time
async def test_a_rollback_stands_through_a_reload_or_a_restart_on_a_full_disk(tmp_path, upset):
    async with town(tmp_path, settings=EAGER) as place:
        await two_plans(place)
        place.rollback()
        await place.wait(600)
        place.disk.fill()
        await place.wait(600)
        if upset == "reload":
            place.edit_site("[control]\n", "[control]\njournal_mb = 50\n")
            place.reload()
        else:
            await place.restart()
        await place.wait(100)
        place.disk.clear()
        await place.wait(600)
        assert place.on_own_plans()
        assert "rolled back" in place.reason
