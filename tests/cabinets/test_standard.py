"""The daemon against controllers that use the corners of NTCIP 1201 and 1202, and against their own schedules."""

import pytest

from cabinets.streets import alarms_about, green_errors_s, probed, tell_site
from greenband_simulator import Quirks
from support.town import SETTLED_S, add_midday_pattern, in_virtual_time, period, town

V03 = {"quirks": Quirks(v03=True)}
COMMAND = "systemPatternControl"


@in_virtual_time
async def test_the_user_defined_timer_is_renewed_as_the_lease_and_ends_a_dead_daemons_command(tmp_path):
    async with town(tmp_path, simulator=V03) as place:
        for controller in place:
            controller.edit("unitBackupTime", value=0)
            controller.set_user_backup(60, [COMMAND])
        await place.settle()
        await place.wait(300)
        assert (place.on_plan(), place.changes()) == (True, [])
        await place.kill()
        await place.wait(61)
        assert place.on_own_plans()


@in_virtual_time
async def test_a_timer_that_no_command_restarts_gets_no_command_and_takes_back_one_that_it_has(tmp_path):
    async with town(tmp_path, simulator=V03) as place:
        await place.settle()
        place["B"].set_user_backup(300)
        assert "Add systemPatternControl.0" in (await probed(place))["B"].obstacles[0]
        await place.wait(SETTLED_S)
        assert place["B"].commanded_pattern == 0
        assert "unitUserDefinedBackupTime of 300 s" in alarms_about(place, "B")[0]


@in_virtual_time
async def test_a_pattern_that_an_unused_action_names_is_not_lent(tmp_path):
    async with town(tmp_path) as place:
        place["B"].edit("timebaseAscPattern", 9, value=15)
        finding = (await probed(place))["B"]
    assert "cannot lend pattern 15 as a spare: its action 9 names it" in finding.obstacles[0]
    assert 15 not in finding.usable_spares


@in_virtual_time
async def test_a_stated_reference_wins_over_the_sites_and_a_change_to_it_is_planned_for(tmp_path):
    async with town(tmp_path, simulator=V03) as place:
        tell_site(place, "B", "offset_reference", '"first_green_start"')
        assert "states its offset reference as first_green_end" in " ".join((await probed(place))["B"].notes)
        await place.settle()
        assert max((await green_errors_s(place)).values()) < 1
        bands = place.plan.score
        place["B"].edit("unitCoordSyncPoint", value=2)
        place.data["signals"][1]["offset_reference"] = "first_green_start"
        await place.wait(2 * SETTLED_S)
        assert max((await green_errors_s(place)).values()) < 1
        assert (place.plan.score, place.status.alarms) == (pytest.approx(bands), ())


@in_virtual_time
async def test_a_controller_under_manual_control_gets_no_write(tmp_path):
    async with town(tmp_path, simulator=V03) as place:
        place["B"].manual_control()
        place.start()
        await place.wait(SETTLED_S)
        assert (place.written("B"), alarms_about(place, "B")) == ([], ['Signal "B" is under manual control.'])


@pytest.mark.parametrize(("maximum_s", "actuated"), [(10, True), (200, False)])
@in_virtual_time
async def test_maximum_recall_is_pretimed_only_if_no_maximum_ends_a_green_early(tmp_path, maximum_s, actuated):
    async with town(tmp_path) as place:
        place["A"].edit("coordMaximumMode", value=3)
        place["A"].edit("phaseMaximum2", 4, value=maximum_s)
        assert (await probed(place))["A"].actuated == actuated


@in_virtual_time
async def test_a_phase_marked_non_actuated_with_a_long_crossing_does_not_make_its_signal_unfit(tmp_path):
    async with town(tmp_path) as place:
        place["B"].edit("phasePedestrianClear", 4, value=60)
        place["B"].edit("phaseOptions", 4, value=1 | 1 << 3)
        assert (await probed(place))["B"].obstacles == ()


@in_virtual_time
async def test_a_period_on_another_pattern_than_the_controllers_raises_one_alarm_until_it_is_meant(tmp_path):
    midday = period("Midday", "09:00", "15:00", 1).replace("differs_on_purpose = true", "differs_on_purpose = false")
    async with town(tmp_path, more=midday) as place:
        add_midday_pattern(place)
        for controller in place:
            controller.add_schedule_entry("09:00", 2)
        await place.once()
        assert [alarm.kind for alarm in place.status.alarm_details] == ["schedules differ"]
        told = 'Period "Midday" asks for pattern 1, but signals "A", "B", "C", "D" call pattern 2 at 09:00-15:00'
        assert told in " ".join(place.command("status").stdout.split())
        place.edit_site("differs_on_purpose = false", "differs_on_purpose = true")
        await place.once()
        assert (place.status.alarms, len(place.status.schedule_differences)) == ((), 1)


def keep_christmas(place, names="ABCD"):
    for name in names:
        place[name].add_schedule_entry("00:00", "free", dates=["12-25"])


@in_virtual_time
async def test_a_plan_gives_way_to_the_controllers_holiday(tmp_path):
    async with town(tmp_path, start="2031-12-24T23:45:00", more=period("Day", "00:00", "00:00", 1)) as place:
        keep_christmas(place)
        await place.settle()
        await place.wait_until("2031-12-25T00:01:00")
        assert [controller.running_pattern for controller in place] == [254] * 4
        assert "free running on a special day" in place.status.controllers[0].detail
        place.writes.clear()
        await place.wait(SETTLED_S)
        assert (place.writes, place.status.alarms) == ([], ())


@in_virtual_time
async def test_the_plan_returns_after_the_holiday(tmp_path):
    async with town(tmp_path, start="2031-12-25T23:55:00", more=period("Day", "00:00", "00:00", 1)) as place:
        keep_christmas(place)
        place.start()
        await place.wait(290)
        assert place.writes == []
        await place.until_in_step()
        assert place.on_plan()


@in_virtual_time
async def test_one_controllers_special_day_leaves_the_rest_of_its_group_on_a_plan(tmp_path):
    async with town(tmp_path, start="2031-12-25T08:00:00", more=period("Day", "06:00", "19:00", 1)) as place:
        keep_christmas(place, "D")
        place.start()
        await place.wait(SETTLED_S)
        assert (place.written("D"), place["D"].running_pattern, place.on_plan(but="D")) == ([], 254, True)


@pytest.mark.parametrize("said", ["calendar", "override"])
@in_virtual_time
async def test_the_period_runs_on_a_special_day_if_someone_has_said_so(tmp_path, said):
    calendar = "\n[calendar]\nworking_days = [2031-12-25]\n" * (said == "calendar")
    more = period("Day", "06:00", "19:00", 1) + calendar
    async with town(tmp_path, start="2031-12-25T08:00:00", more=more) as place:
        keep_christmas(place)
        if said == "override":
            place.override('period = "Day"\nuntil = 2031-12-26T00:00:00')
        await place.settle()
        assert place.status.alarms == ()
