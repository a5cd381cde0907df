"""A trial that alternates the plan with the agency's timing, and the journal's record of which ran when."""

from datetime import date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from greenband.site.model import Site
from greenband.site.overrides import Override
from support.commands import greenband
from support.town import SLOW, high_street, in_virtual_time, period, short_street, town


def recorded_at(place, moment):
    """True for the plan, False for the agency's timing, and None if the journal does not say."""
    at_s = place.instant_s(moment)
    (on_plan,) = [r.on_plan for r in place.run_intervals() if r.start_s <= at_s < r.end_s] or [None]
    return on_plan


def through(onward):
    return {"id": "T", "volume_vph": 600, "phases": [2], "to": onward}


def test_a_fortnights_trial_gives_every_day_of_the_week_to_each_timing_once():
    zone = ZoneInfo("Pacific/Auckland")
    site = Site.model_construct(time_zone=zone.key)
    trial = Override.model_validate({"trial": True, "from": "2031-03-31", "until": "2031-04-13"})
    mornings = [datetime(2031, 3, 31, 8, tzinfo=zone) + timedelta(days) for days in range(-7, 21)]
    agencys = [morning for morning in mornings if trial.applies_at(morning.timestamp(), site)]
    assert sorted(morning.weekday() for morning in agencys) == list(range(7))
    assert agencys[0].date() == date(2031, 4, 1)


@pytest.mark.long
@in_virtual_time
async def test_an_approved_plan_takes_turns_with_the_agencys_at_local_midnight_as_the_clocks_change(tmp_path):
    night = {"start": "2031-03-08T23:00:00", "time_zone": "America/Denver"}
    async with town(tmp_path, short_street(), mode="approve", settings=SLOW, **night) as place:
        place.override("trial = true\nfrom = 2031-03-08\nuntil = 2031-03-10T01:00:00")
        place.start()
        await place.wait(600)
        approved = place.status.advice[0]
        place.approve()
        for moment, on_plan in {"08T23:59": True, "09T00:01": False, "09T23:59": False, "10T00:20": True}.items():
            await place.wait_until(f"2031-03-{moment}")
            assert place.on_plan(approved) if on_plan else place.on_own_plans() and "trial" in place.reason, moment
            assert place.status.alarms == ()
        await place.wait_until("2031-03-10T02:00")
        await place.stop()
    recent = [(reign.on_plan, reign.in_trial) for reign in place.run_intervals()[-4:]]
    assert recent == [(True, True), (False, True), (True, True), (True, False)]
    assert recorded_at(place, "2031-03-09T12:00") is False


@pytest.mark.long
@in_virtual_time
async def test_the_journal_says_nothing_of_a_transition_or_of_the_time_after_a_kill(tmp_path):
    async with town(tmp_path, start="2031-06-02T10:00:00", settings=SLOW) as place:
        place.start()
        while all(controller.in_step for controller in place):
            await place.wait(1)
        stepping_s = place.true_s()
        await place.wait_until("2031-06-02T11:00")
        await place.kill()
        await place.wait_until("2031-06-02T14:00")
        assert place.on_own_plans()
        await place.settle()
        await place.wait_until("2031-06-02T15:00")
        await place.stop()
    moments = ("01T12:00", "02T10:30", "02T11:01", "02T13:59", "02T14:59", "02T15:01")
    assert [recorded_at(place, f"2031-06-{moment}") for moment in moments] == [False, True, None, None, True, None]
    reigns = place.run_intervals()
    assert not any(reign.start_s <= stepping_s < reign.end_s for reign in reigns)
    assert all(earlier.end_s <= later.start_s for earlier, later in pairwise(reigns))


@in_virtual_time
async def test_a_journal_that_has_dropped_entries_does_not_vouch_for_the_past(tmp_path):
    async with town(tmp_path, mode="observe") as place:
        place.start()
        await place.wait(600)
        await place.stop()
    assert recorded_at(place, "2031-06-01T12:00") is False
    place.disk.drop_first_entry()
    assert recorded_at(place, "2031-06-01T12:00") is None


@in_virtual_time
async def test_a_plan_is_recorded_with_the_arrivals_on_green_that_were_predicted(tmp_path):
    approaches = [
        {"id": f"to {key}", "signal": key, "distance_m": length_m, "speed_kmh": 50, "turns": [through(onward)]}
        for key, length_m, onward in [("A", 300, "to B"), ("B", 380, "to C"), ("C", 520, "to D"), ("D", 340, None)]
    ]
    async with town(tmp_path, high_street() | {"approaches": approaches}) as place:
        plan = await place.settle()
        await place.stop()
    last = place.run_intervals()[-1]
    assert last.predicted == pytest.approx((plan.traffic_before.arrivals_on_green, plan.traffic.arrivals_on_green))
    assert last.predicted[0] < last.predicted[1]


@in_virtual_time
async def test_a_trial_of_the_mornings_group_leaves_its_signals_on_plan_in_the_evening(tmp_path):
    morning = period("am", "06:00", "09:00", 1, more='[[period.group]]\nid = "AM"\nsignals = ["A", "B", "C"]\n')
    async with town(tmp_path, start="2031-06-03T08:50:00", more=morning) as place:
        place.override('trial = true\ngroup = "AM"\nfrom = 2031-06-02\nuntil = 2031-06-03')
        place.start()
        await place.wait(60)
        assert place.on_own_plans()
        await place.wait_until("2031-06-03T09:01:00")
        assert (len(place.plan.signals), place.on_plan()) == (4, True)
    shown = greenband("schedule", "--config", place.config_path, "--from", "2031-06-02", "--days", 3).stdout
    in_trial = [line.partition("pattern 1")[2].strip() for line in shown.splitlines() if "pattern 1" in line]
    assert in_trial == ["AM: Greenband's plan", "AM: the agency's timing", ""]
    assert shown.count("AM:") == 2


@in_virtual_time
async def test_a_trial_hands_back_a_frozen_group_on_the_agencys_day(tmp_path):
    async with town(tmp_path, start="2031-06-02T23:40:00", settings=SLOW) as place:
        place.start()
        await place.wait(600)
        place.override("freeze = true", "trial = true\nfrom = 2031-06-02\nuntil = 2031-06-05")
        await place.wait_until("2031-06-02T23:59")
        assert place.on_plan()
        await place.wait_until("2031-06-03T00:03")
        assert place.on_own_plans()
