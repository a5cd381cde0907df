"""The daemon following a time-of-day schedule: its own, or the controllers'."""

import pytest

from support.town import LEASE_S, SLOW, add_midday_pattern, in_virtual_time, period, short_street, town

DAY = (
    period("early", "05:00", "09:00", 1)
    + period("midday", "09:00", "22:00", 2)
    + period("night", "22:00", "05:00", "free")
)
BEFORE_MIDDAY = "2031-06-02T08:40:00"


def switches(place, name):
    """The times at which a controller was commanded to something new."""
    return [write[0] for write in place.changes() if write[1:3] == (name, "systemPatternControl")]


@pytest.mark.long
@pytest.mark.parametrize("own_schedule_agrees", [False, True])
@in_virtual_time
async def test_a_period_starts_on_time_with_one_transition(tmp_path, own_schedule_agrees):
    async with town(tmp_path, start=BEFORE_MIDDAY, more=DAY, settings=SLOW) as place:
        add_midday_pattern(place)
        for controller in place if own_schedule_agrees else ():
            controller.add_schedule_entry("09:00", 2)
        await place.settle()
        await place.wait_until("2031-06-02T08:59:59")
        assert place.running("A").cycle_s == 90
        staged = len(place.changes())
        await place.wait_until("2031-06-02T10:00:00")
        assert [write[2] for write in place.changes()[staged:]] == ["systemPatternControl"] * 4
        for name in "ABCD":
            assert switches(place, name) == [pytest.approx(place.instant_s("2031-06-02T09:00:00"), abs=1)]
        assert place.plan.cycle_s == 120
        assert place.on_plan()


@pytest.mark.long
@in_virtual_time
async def test_free_running_lasts_over_midnight_and_a_restart(tmp_path):
    async with town(tmp_path, short_street(), start="2031-06-02T21:40:00", more=DAY, settings=SLOW) as place:
        add_midday_pattern(place)
        await place.settle()
        await place.wait_until("2031-06-03T01:00:00")
        assert {controller.running_pattern for controller in place} == {254}
        await place.restart()
        await place.wait_until("2031-06-03T04:59:59")
        assert {controller.running_pattern for controller in place} == {254}
        await place.wait(2)
        assert place.plan.cycle_s == 90
        assert place.on_plan()
        assert len(switches(place, "A")) == 2


@in_virtual_time
async def test_a_restart_across_a_period_start_catches_up(tmp_path):
    async with town(tmp_path, start="2031-06-02T08:30:00", more=DAY) as place:
        add_midday_pattern(place)
        await place.settle()
        await place.wait_until("2031-06-02T08:57:00")
        await place.kill()
        await place.wait(300)
        place.start()
        await place.wait(30)
        assert place.plan.cycle_s == 120
        assert place.on_plan()


@in_virtual_time
async def test_with_no_schedule_the_controllers_own_choice_is_followed_from_under_a_spare(tmp_path):
    async with town(tmp_path) as place:
        add_midday_pattern(place)
        for controller in place:
            for at, pattern in (("08:30", 2), ("09:00", "free"), ("09:30", 1)):
                controller.add_schedule_entry(at, pattern)
        await place.settle()
        await place.wait_until("2031-06-02T08:30:45")
        assert place.plan.cycle_s == 120
        assert place.on_plan()
        assert len(switches(place, "A")) == 1
        await place.wait_until("2031-06-02T09:00:35")
        assert place.on_own_plans()
        assert not place.status.alarms
        await place.wait_until("2031-06-02T09:30:45")
        assert place.plan.cycle_s == 90
        assert place.on_plan()


@in_virtual_time
async def test_a_flash_that_the_controllers_own_schedule_calls_is_not_overridden(tmp_path):
    async with town(tmp_path, more=DAY) as place:
        add_midday_pattern(place)
        place["B"].add_schedule_entry("08:30", "flash")
        await place.settle()
        await place.wait_until("2031-06-02T08:32:00")
        assert place["B"].running_pattern == 255
        assert not place.status.alarms


@in_virtual_time
async def test_a_period_has_its_own_weights_speeds_and_groups(tmp_path):
    own = '[[period.street]]\narterial = "High St"\ndirection = "inbound"\nweight = 0\nspeed_kmh = 50\n'
    own += '[[period.group]]\nid = "short"\nsignals = ["A", "B", "C"]\n'
    async with town(tmp_path, more=period("am", "08:15", "08:45", 1, more=own)) as place:
        await place.settle()
        await place.wait_until("2031-06-02T08:15:02")
        assert place.plan.name == "short"
        assert place.on_plan()
        assert place["D"].commanded_pattern == 0
        assert place.plan.score == place.plan.arterials[0].outbound.band_s == 31
        await place.wait_until("2031-06-02T08:45:30")
        assert len(place.plan.signals) == 4
        assert place.on_plan()


@in_virtual_time
async def test_a_controller_in_preemption_at_a_period_start_joins_afterwards(tmp_path):
    async with town(tmp_path, start=BEFORE_MIDDAY, more=DAY) as place:
        add_midday_pattern(place)
        await place.settle()
        await place.wait_until("2031-06-02T08:59:40")
        place["B"].preempt(100)
        await place.wait(25)
        assert place.on_plan(but="B")
        assert place.running("B").cycle_s == 90
        await place.wait(120)
        assert place.on_plan()
        assert len(switches(place, "A")) == 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("day", "changes"),
    [
        ("2031-03-09", ["2031-03-09T03:00:00-04:00", "2031-03-09T04:00:00-04:00"]),  # 02:30 never comes
        ("2031-11-02", ["2031-11-02T01:30:00-04:00", "2031-11-02T04:00:00-05:00"]),  # 01:30 comes twice
    ],
)
@in_virtual_time
async def test_a_daylight_saving_change_starts_a_period_once(tmp_path, day, changes):
    start = "02:30" if "-03-" in day else "01:30"
    schedule = period("usual", "00:00", "24:00", 1) + period("odd", start, "04:00", 2)
    night = {"start": f"{day}T01:00:00", "time_zone": "America/New_York"}
    async with town(tmp_path, short_street(), more=schedule, settings=SLOW, **night) as place:
        add_midday_pattern(place)
        await place.settle()
        await place.wait_until(f"{day}T05:00:00")
        expected_s = [place.instant_s(text) for text in changes]
        assert switches(place, "A") == pytest.approx(expected_s, abs=1)


@pytest.mark.parametrize("step_s", [7200, -5 * 3600])
@in_virtual_time
async def test_when_our_clock_steps_wrong_no_period_is_believed_and_the_lease_runs_out(tmp_path, step_s):
    async with town(tmp_path, more=DAY) as place:
        add_midday_pattern(place)
        await place.settle()
        place.box_error_s = step_s
        await place.wait(LEASE_S + 60)
        assert place.changes() == []
        assert place.on_own_plans()
        assert "has a clock more than" in place.status.alarms[0]
        place.box_error_s = 0
        await place.wait(90)
        assert place.plan.cycle_s == 90
        assert place.on_plan()


@in_virtual_time
async def test_when_all_clocks_are_stepped_together_the_right_period_follows(tmp_path):
    async with town(tmp_path, more=DAY) as place:
        add_midday_pattern(place)
        await place.settle()
        place.box_error_s = 7200
        for controller in place:
            controller.step_clock(7200)
        await place.wait(60)
        assert place.plan.cycle_s == 120
        assert place.on_plan()


@in_virtual_time
async def test_a_step_of_our_clock_just_after_a_poll_is_not_believed_either(tmp_path):
    async with town(tmp_path, more=DAY, look_s=0.5) as place:
        await place.settle()
        requests = place["A"].requests
        while place["A"].requests == requests:
            await place.wait(1)
        place.box_error_s = 15 * 3600
        await place.wait(600)
        assert place.changes() == []


@in_virtual_time
async def test_a_small_step_back_does_not_start_a_period_twice(tmp_path):
    async with town(tmp_path, start=BEFORE_MIDDAY, more=DAY, look_s=0.5) as place:
        add_midday_pattern(place)
        await place.settle()
        await place.wait_until("2031-06-02T09:00:01")
        place.box_error_s = -3
        place.resume()  # or anything else that causes a pass
        await place.wait(300)
        assert len(switches(place, "A")) == 1


@pytest.mark.long
@pytest.mark.parametrize("before", ["their own choice", "free running", "a period"])
@in_virtual_time
async def test_controllers_that_switch_a_few_seconds_apart_get_one_transition(tmp_path, before):
    more = period("am", "08:30", "09:10", 3) if before == "a period" else ""
    earlier = "free" if before == "free running" else 1
    async with town(tmp_path, start="2031-06-02T08:00:01", more=more) as place:
        add_midday_pattern(place)
        for controller in place:
            controller.add_pattern(3, cycle_s=100)
            for at, pattern in (("08:10", 2), ("08:20", earlier), ("09:10", 2)):  # so the answer is remembered
                controller.add_schedule_entry(at, pattern)
        for name in "ABCD" if more else "B":
            place[name].step_clock(-3)
        await place.settle()
        await place.wait_until("2031-06-02T08:55:00")
        place.writes.clear()
        await place.wait_until("2031-06-02T09:11:00")
        assert [len(switches(place, name)) for name in "ABCD"] == [1] * 4
        assert (place.plan.cycle_s, len(place.plan.signals)) == (120, 4)
        assert place.on_plan()


@pytest.mark.long
@pytest.mark.parametrize("trouble", ["flash", "outage", "excluded"])
@pytest.mark.parametrize("more", [DAY, ""], ids=["periods", "no schedule"])
@in_virtual_time
async def test_a_signal_that_misses_a_change_of_pattern_does_not_wait_out_the_interval(tmp_path, more, trouble):
    async with town(tmp_path, start=BEFORE_MIDDAY, more=more) as place:
        add_midday_pattern(place)
        for controller in place:
            controller.add_schedule_entry("09:00", 2)
        await place.settle()
        await place.wait_until("2031-06-02T08:53:00")
        if trouble == "excluded":
            place.override('signal = "B"\nexclude = true')
        else:
            (place["B"].flash if trouble == "flash" else place["B"].link.cut)(480)
        await place.wait_until("2031-06-02T09:15:00")
        assert (place.plan.cycle_s, len(place.plan.signals)) == (120, 4)
        assert place.on_plan(but="B")
        assert place.running("B").offset_s == place.plan.signals[1].offset_s


@pytest.mark.long
@pytest.mark.parametrize("reloaded", [False, True])
@in_virtual_time
async def test_no_reading_of_tables_holds_up_a_period_on_a_slow_line(tmp_path, reloaded):
    async with town(tmp_path, start="2031-06-02T08:10:00", more=DAY, protocols=("ntcip-serial",), baud=1200) as place:
        add_midday_pattern(place)
        place.start()
        await place.wait_until("2031-06-02T08:58:00")
        if reloaded:
            place.edit_site('"22:00"', '"22:30"')
            place.reload()
        await place.wait_until("2031-06-02T09:01:30")
        assert {place.running(name).cycle_s for name in "ABCD"} == {120}
