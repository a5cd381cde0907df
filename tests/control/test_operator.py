"""Overrides and release, against the running daemon."""

import pytest

from greenband.files.errors import InputError
from support.town import SLOW, in_virtual_time, period, town

RELUCTANT = {"min_interval_s": 86_400, "min_gain_percent": 30}
AT_ONCE_S = 15  # to notice the file and spend the solver's budget
PIN = 'signal = "B"\noffset_s = 42\nreason = "school event"'


@in_virtual_time
async def test_a_pin_takes_effect_at_once_and_lapses_by_itself(tmp_path):
    async with town(tmp_path, settings=RELUCTANT) as place:
        free = await place.settle()
        place.override(
            PIN + "\nuntil = 2031-06-02T09:00:00", 'signal = "C"\noffset_s = 43\nuntil = 2031-06-02T09:00:00'
        )
        await place.wait(AT_ONCE_S)
        assert (place.running("B").offset_s, place.running("C").offset_s) == (42, 43)
        assert place.on_plan()
        assert place.plan.score < free.score
        assert (place.status.overrides[0].reason, place.status.overrides[0].active) == ("school event", True)
        await place.wait_until("2031-06-02T09:00:15")
        assert place.plan.score == pytest.approx(free.score, abs=1)
        assert place.on_plan()
        assert place.status.overrides == ()


@in_virtual_time
async def test_an_override_waits_for_its_start(tmp_path):
    async with town(tmp_path, settings=SLOW) as place:
        await place.settle()
        place.override(PIN + "\nfrom = 2031-06-02T09:00:00")
        await place.wait_until("2031-06-02T08:59:59")
        assert place.changes() == []
        await place.wait(AT_ONCE_S)
        assert place.running("B").offset_s == 42


@in_virtual_time
async def test_a_hangup_reads_the_file_without_waiting_to_notice_it(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place.override("hand_back = true")
        place.reload()
        await place.wait(0.1)
        assert place.on_own_plans()


@in_virtual_time
async def test_a_change_of_speed_or_weight_is_obeyed_whatever_the_gain(tmp_path):
    async with town(tmp_path, settings={"min_gain_s": 500}) as place:
        place.start()
        await place.wait(100)
        place.override(
            'arterial = "High St"\nspeed_kmh = 54', 'arterial = "High St"\ndirection = "outbound"\nweight = 0'
        )
        await place.wait(AT_ONCE_S)
        assert place.on_plan()
        assert place.plan.score == place.plan.arterials[0].inbound.band_s == pytest.approx(31)
        (arterial,) = place.journal("decided")[-2].detail["problem"]["arterials"]
        assert arterial["inbound"]["speeds_kmh"] == [54] * 3


@in_virtual_time
async def test_an_excluded_signal_is_handed_back_and_planned_around(tmp_path):
    async with town(tmp_path, settings=RELUCTANT | SLOW) as place:
        await place.settle()
        place.override('signal = "B"\nexclude = true')
        await place.wait(3)
        assert place["B"].running_pattern == 1
        await place.wait(AT_ONCE_S)
        assert place.plan.signals[1].offset_s == 5
        place.writes.clear()
        await place.wait(3600)
        assert place.on_plan(but="B")
        assert place.written("B") == []
        assert not place.status.alarms


@in_virtual_time
async def test_a_pin_that_cannot_be_obeyed_raises_an_alarm(tmp_path):
    async with town(tmp_path) as place:
        place.override('signal = "B"\noffset_s = 95')
        await place.settle()
        assert place.status.alarms == ('The pinned offset of signal "B" is not obeyed: its cycle is 90 s.',)


@in_virtual_time
async def test_a_forced_period_runs_until_its_end(tmp_path):
    async with town(tmp_path, more='[[period]]\nid = "match day"\npattern = 2\n', settings=SLOW) as place:
        for controller in place:
            controller.add_pattern(2, cycle_s=120)
        await place.settle()
        place.override('period = "match day"\nuntil = 2031-06-02T09:00:00')
        await place.wait(AT_ONCE_S)
        assert (place.plan.cycle_s, place.status.period.id, place.status.period.forced) == (120, "match day", True)
        assert place.on_plan()
        await place.wait_until("2031-06-02T09:00:15")
        assert place.plan.cycle_s == 90
        assert place.on_plan()


@in_virtual_time
async def test_a_frozen_plan_outlasts_an_edit_a_period_and_a_reboot(tmp_path):
    async with town(tmp_path, more=period("later", "08:30", "12:00", "free")) as place:
        plan = await place.settle()
        place.override("freeze = true")
        await place.wait(5)
        place["B"].edit_pattern(1, splits_s={2: 30, 6: 30, 4: 60, 8: 60})
        await place.wait_until("2031-06-02T08:40:00")
        place["A"].reboot()
        await place.wait(1800)
        assert place.on_plan(plan)
        assert place.changes() == []
        assert place.reason.startswith('An override freezes the plan, although period "later" is in force. Remove')
        place.override()
        await place.wait(3)
        assert {controller.running_pattern for controller in place} == {254}


@in_virtual_time
async def test_handing_back_is_immediate_and_ends_with_the_override(tmp_path):
    async with town(tmp_path, settings=RELUCTANT | SLOW) as place:
        await place.settle()
        place.override("hand_back = true")
        await place.wait(3)
        assert place.on_own_plans()
        assert place.status.plans == ()
        place.writes.clear()
        await place.wait(3600)
        assert place.writes == []
        place.override()
        await place.wait(AT_ONCE_S)
        assert place.on_plan()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[[override]]\nsignal = "B"\nofset_s = 3\n', 'ofset_s: unknown key; did you mean "offset_s"?'),
        ('[[override]]\nsignal = "B"\noffs', "not valid TOML"),
        ('[[override]]\nsignal = "B"\n', "say what to do with the signal"),
    ],
)
@in_virtual_time
async def test_a_broken_file_leaves_the_last_good_one_in_force_across_a_restart(tmp_path, text, complaint):
    async with town(tmp_path) as place:
        place.override(PIN)
        await place.settle()
        place.save_overrides(text)
        for _ in range(2):
            await place.wait(100)
            assert complaint in place.status.alarms[0]
            assert place.status.overrides[0].reason == "school event"
            await place.restart()
        assert place.changes() == []
        place.override(PIN)
        await place.wait(5)
        assert not place.status.alarms


@in_virtual_time
async def test_a_broken_file_with_no_good_one_known_stops_the_start(tmp_path):
    async with town(tmp_path) as place:
        place.override("hand_bak = true")
        with pytest.raises(InputError, match="hand_back"):
            await place.once()
        assert place.writes == []


@pytest.mark.parametrize("meanwhile", ["emptied", "removed"])
@in_virtual_time
async def test_a_file_caught_in_the_middle_of_a_save_is_not_obeyed(tmp_path, meanwhile):
    async with town(tmp_path) as place:
        place.override("hand_back = true")
        place.start()
        await place.wait(60)
        place.save_overrides("" if meanwhile == "emptied" else None)
        await place.wait(3)
        place.save_overrides("[[override]]\r\nhand_back = true\r\nreason = 'café'\r\n", "utf-16")
        await place.wait(60)
        assert place.writes == []
        assert place.status.overrides[0].reason == "café"


@in_virtual_time
async def test_a_release_lasts_through_a_restart_until_resume(tmp_path):
    async with town(tmp_path, settings=RELUCTANT | SLOW) as place:
        await place.settle()
        place.release()
        await place.wait(2)
        assert place.on_own_plans()
        await place.restart()
        await place.wait(3600)
        assert place.on_own_plans()
        place.resume()
        await place.wait(AT_ONCE_S)
        assert place.on_plan()


@in_virtual_time
async def test_a_freeze_says_what_it_holds_and_what_it_holds_up(tmp_path):
    async with town(tmp_path) as place:
        plan = await place.settle()
        place.override("freeze = true", PIN)
        await place.wait(AT_ONCE_S)
        assert place.on_plan(plan)
        assert "other overrides wait until it ends" in place.reason
        await place.stop()
        await place.wait(1000)
        place.start()
        await place.wait(AT_ONCE_S)
        assert place.reason == "An override freezes the group, which is on its controllers' own plans."


@pytest.mark.parametrize(("group", "at"), [("short", "08:15"), ("test", "08:45")])
@in_virtual_time
async def test_freezing_a_group_that_is_not_in_force_keeps_what_its_signals_run(tmp_path, group, at):
    short = '[[period.group]]\nid = "short"\nsignals = ["A", "B", "C"]\n'
    async with town(tmp_path, more=period("am", "08:30", "09:00", 2, more=short)) as place:
        for controller in place:
            controller.add_pattern(2, cycle_s=120)
        await place.settle()
        await place.wait_until(f"2031-06-02T{at}:00")
        plan = place.plan
        place.override(f'freeze = true\ngroup = "{group}"')
        await place.wait(1500)
        place["B"].reboot()
        await place.wait(100)
        assert place.plan == plan
        assert place.on_plan()
