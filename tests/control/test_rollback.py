"""Going back to the previous plan because the operator asks, whatever else is going on."""

import asyncio
from functools import partial

import pytest

from support.town import LEASE_S, SETTLED_S, in_virtual_time, period
from support.town import town as any_town

town = partial(any_town, look_s=1)
EAGER = {"min_interval_s": 0, "settle_s": 0}
AT_ONCE_S = 15  # to notice the request and spend the solver's budget


async def two_plans(place):
    """Run one plan without D, and then another with it."""
    place["D"].flash()
    place.start()
    await place.wait(SETTLED_S)
    first = place.plan
    place["D"].end_flash()
    await place.wait(SETTLED_S)
    assert place.plan != first
    return first


@in_virtual_time
async def test_a_rollback_restores_the_previous_plan_and_holds_it_until_resume(tmp_path):
    async with town(tmp_path, settings=EAGER) as place:
        first = await two_plans(place)
        second = place.plan
        place.folder.ask(place.folder.rollback)
        await place.wait(2)
        assert place.on_plan(first)
        assert place["D"].commanded_pattern == 0
        await place.wait(7200)
        assert place.on_plan(first)
        place.folder.ask(place.folder.resume)
        await place.wait(AT_ONCE_S)
        assert place.on_plan(second)


@in_virtual_time
async def test_a_rollback_of_the_first_plan_returns_to_the_controllers_own(tmp_path):
    async with town(tmp_path, settings={"min_interval_s": 0}) as place:
        await place.settle()
        place.folder.ask(place.folder.rollback)
        await place.wait(7200)
        assert place.on_own_plans()
        assert "rolled back" in place.reason


@in_virtual_time
async def test_a_second_rollback_does_not_bring_back_the_plan_that_the_first_took_away(tmp_path):
    async with town(tmp_path, settings=EAGER) as place:
        await two_plans(place)
        for _ in range(3):
            place.folder.ask(place.folder.rollback)
            await place.wait(200)
            assert place["D"].commanded_pattern == 0
        assert place.on_own_plans()


@in_virtual_time
async def test_a_rollback_outlasts_its_lease(tmp_path):
    async with town(tmp_path, settings=EAGER) as place:
        await two_plans(place)
        place.folder.ask(place.folder.rollback)
        await place.wait(200)
        await place.stop()
        await place.wait(LEASE_S + 100)
        place.start()
        await place.wait(200)
        assert place.on_own_plans()
        assert "rolled back" in place.reason
        place.folder.ask(place.folder.resume)
        await place.wait(30)
        assert place.on_plan()


@in_virtual_time
async def test_a_rollback_outlasts_trouble_at_the_one_signal_with_another_base_pattern(tmp_path):
    async with town(
        tmp_path, settings=EAGER, more=period("all", "00:00", "24:00", 1, more="patterns = { D = 3 }")
    ) as place:
        place["D"].add_pattern(3)
        await place.settle()
        place.folder.ask(place.folder.rollback)
        await place.wait(60)
        place["D"].flash()
        await place.wait(200)
        assert place.on_own_plans()


@in_virtual_time
async def test_a_rollback_is_not_lost_behind_an_exclusion(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place.override('signal = "B"\nexclude = true')
        place.daemon.reload()
        place.folder.ask(place.folder.rollback)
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
        place.folder.ask(place.folder.rollback)
        while place.folder.rollback.exists():
            await place.wait(0.1)
        if upset == "reload":
            place.edit_site("[control]\n", "[control]\njournal_mb = 50\n")
            place.daemon.reload()
        else:
            await place.kill()
            place.start()
        await place.wait(SETTLED_S)
        assert place.on_own_plans()
        assert not place.status.busy


@in_virtual_time
async def test_a_rollback_with_no_daemon_running_is_not_stopped_by_a_lost_controller(tmp_path):
    async with town(tmp_path) as place:
        await place.once()
        place["D"].link.cut()
        place.folder.ask(place.folder.rollback)
        await place.once()
        assert [place[name].commanded_pattern for name in "ABC"] == [0, 0, 0]


@in_virtual_time
async def test_a_rollback_that_is_killed_half_way_is_finished_and_not_made_twice(tmp_path):
    async with town(tmp_path, settings=EAGER) as place:
        first = await two_plans(place)
        place["A"].on_set(lambda _: place.task.cancel(), after=True)
        place.folder.ask(place.folder.rollback)
        await asyncio.wait([place.task])
        place["A"].store.after_set.clear()
        place.start()
        await place.wait(SETTLED_S)
        assert place.on_plan(first)
        assert "rolled back" in place.reason
