"""An approval is of offsets and sequences, and outlasts whatever leaves those legal and good."""

import re
from contextlib import asynccontextmanager

import pytest

from greenband.control.preview import problems_for
from greenband.control.saving import read_saved
from greenband.site.group_settings import InForce
from greenband.site.learning import Daily, LearntTraffic
from greenband.site.load import read_site
from support.networks import network, signal, street
from support.town import LEASE_S, add_midday_pattern, high_street, in_virtual_time, period, town

TWO_PERIODS = period("am", "06:00", "08:20", 1) + period("midday", "08:20", "06:00", 2)
LINKS = [("A", 300, "to B"), ("B", 380, "to C"), ("C", 520, "to D"), ("D", 340, None)]


@asynccontextmanager
async def approved(tmp_path, data=None, **options):
    async with town(tmp_path, data, mode="approve", **options) as place:
        add_midday_pattern(place)
        place.edit_site("budget_s = 10", "budget_s = 0.3")
        place.start()
        await place.wait(20)
        await place.request("approve")
        await place.until_in_step()
        place.writes.clear()
        yield place


def kinds(place):
    return [alarm.kind for alarm in place.status.alarm_details]


@pytest.mark.parametrize("by_approval", [True, False])
@in_virtual_time
async def test_two_seconds_moved_between_phases_are_carried_into_that_signals_spare(tmp_path, by_approval):
    async with approved(tmp_path) if by_approval else town(tmp_path) as place:
        if not by_approval:
            await place.settle()
            place.edit_site('mode = "control"', 'mode = "approve"')
            place.reload()
        plan, (before,) = place.plan, place.status.groups
        place["B"].edit_pattern(1, splits_s={2: 46, 6: 46, 4: 44, 8: 44})
        await place.wait(200)
        (after,) = place.status.groups
        assert (place.on_plan(plan), place.running("B").splits_s[4]) == (True, 44)
        assert {write[1] for write in place.changes()} == {"B"}
        assert (after.plan, after.commanded_at, after.awaiting) == (before.plan, before.commanded_at, None)
        assert place.status.alarms == ()


@pytest.mark.parametrize("how", ["lost", "lost at a restart", "released"])
@in_virtual_time
async def test_a_signal_drops_out_alone_and_rejoins_without_another_approval(tmp_path, how):
    async with approved(tmp_path) as place:
        plan = place.plan
        place.release(signal="B") if how == "released" else place["B"].link.cut()
        if "restart" in how:
            await place.restart()
        await place.wait(LEASE_S + 60)
        assert (place.on_plan(plan, but="B"), place["B"].commanded_pattern) == (True, 0)
        place.resume(signal="B") if how == "released" else place["B"].link.restore()
        await place.wait(70)
        assert (place.on_plan(plan), {write[1] for write in place.changes()}) == (True, {"B"})
        await place.request("rollback")
        assert place.on_own_plans()


@in_virtual_time
async def test_an_approved_period_starts_with_a_signal_excluded(tmp_path):
    async with approved(tmp_path, more=TWO_PERIODS) as place:
        place.command("preview", "--period", "midday")
        await place.request("approve", "--period", "midday")
        assert [(each.period, each.lapse) for each in place.status.approvals] == [("am", None), ("midday", None)]
        assert re.search(r"Approved plan.*am.*midday", place.command("status").stdout, re.DOTALL)
        place.override('signal = "B"\nexclude = true')
        await place.wait_until("2031-06-02T08:20:05")
        assert (place.plan.cycle_s, place.on_plan(but="B"), place["B"].commanded_pattern) == (120, True, 0)


@in_virtual_time
async def test_a_lapse_keeps_its_cause_through_a_restart_and_the_next_period(tmp_path):
    async with approved(tmp_path, more=TWO_PERIODS) as place:
        place["B"].add_pattern(1, cycle_s=100)
        await place.wait(100)
        (alarm,) = [each for each in place.status.alarm_details if each.kind == "approval lapsed"]
        assert 'pattern 1 of signal "B" now has a cycle of 100 s' in alarm.text and 'period "am"' in alarm.text
        assert (place.on_own_plans(), alarm.group) == (True, "test")
        await place.restart()
        await place.wait_until("2031-06-02T08:21:00")
        assert place.status.alarm_details == (alarm,)
        assert "is forgotten" in (await place.request("resume")).stdout
        assert place.status.alarms == ()


@in_virtual_time
async def test_a_plan_that_an_edit_makes_worse_than_the_agencys_own_is_handed_back(tmp_path):
    async with approved(tmp_path) as place:
        place.override('arterial = "High St"\nspeed_kmh = 33')
        await place.wait(30)
        assert (place.on_plan(), place.status.alarms) == (True, ())
        (better,) = place.status.advice
        for each in better.signals:
            place[each.id].edit_sequence(1, [[phase for group in ring for phase in group] for ring in each.rings])
            place[each.id].edit_pattern(1, offset_s=int(each.offset_s))
        await place.wait(100)
        assert (place.on_own_plans(), kinds(place)) == (True, ["approval lapsed"])
        assert re.search(r'"A" was edited \(.*offset from 10 s.*predicted to be worse than', place.status.alarms[0])


@in_virtual_time
async def test_an_approval_whose_period_is_renamed_lapses_with_an_alarm(tmp_path):
    async with approved(tmp_path, more=TWO_PERIODS) as place:
        await place.wait_until("2031-06-02T08:21:00")
        place.edit_site('id = "am"', 'id = "morning"')
        place.reload()
        await place.wait(10)
        (alarm,) = place.status.alarms
        assert 'for period "am" has lapsed: the site no longer has that group or that period' in alarm
        await place.request("resume")
        assert (place.status.alarms, place.status.approvals) == ((), ())


@in_virtual_time
async def test_a_rollback_never_goes_to_the_plan_that_it_gives_up(tmp_path):
    """Without its only signal that moves, the plan is the same as the agency's, and commands nothing."""
    pair = network(
        [signal("A", 50, 90, offset_s=30), signal("B", 50, 90, offset_s=35)], [street("St", "AB", [340])], 90
    )
    async with approved(tmp_path, pair) as place:
        (moved,) = (key for key in "AB" if place.running(key).offset_s != place[key].pattern(1).offset_s)
        await place.request("release", "--signal", moved)
        await place.wait(20)
        await place.request("rollback")
        await place.request("resume", "--signal", moved)
        await place.wait(60)
        assert place.on_own_plans()


@pytest.mark.parametrize("how", ["pinned", "locked"])
@in_virtual_time
async def test_the_plan_that_preview_shows_after_a_pin_obeys_it_and_the_old_one_is_refused(tmp_path, how):
    async with approved(tmp_path) as place:
        old, old_id = place.plan, place.status.groups[0].plan
        assert place.running("B").offset_s != 5
        if how == "pinned":
            place.override('signal = "B"\noffset_s = 5')
        else:
            place.edit_site('id = "B"\n', 'id = "B"\nlocked = true\n')
            place.reload()
        new_id = re.search(r"--plan (\w+)", place.command("preview").stdout)[1]
        await place.wait(20)
        assert (place.on_plan(old), kinds(place)) == (True, ["approval lapsed"])
        assert [(each.active, each.waiting) for each in place.status.overrides] == [(False, "waits for approval")] * (
            how == "pinned"
        )
        assert f'"B" is {how} at offset 5 s' in (await place.request("approve", "--plan", old_id, status=1)).stderr
        await place.request("approve", "--plan", new_id)
        assert (place.running("B").offset_s, place.status.alarms) == (5, ())
        assert all(each.active for each in place.status.overrides)


@in_virtual_time
async def test_a_plan_is_not_started_again_against_a_pin(tmp_path):
    async with town(tmp_path, mode="approve") as place:
        await place.once()
        await place.request("approve")
        await place.wait(LEASE_S + 60)
        place.override('signal = "B"\noffset_s = 5')
        status = await place.once()
        assert (place.on_own_plans(), status.groups[0].state) == (True, "awaiting approval")


def counted_street():
    approaches = [
        {"id": f"to {key}", "signal": key, "distance_m": length_m, "speed_kmh": 50}
        | {"turns": [{"id": "T", "volume_vph": 600, "phases": [2], "to": onward}]}
        for key, length_m, onward in LINKS
    ]
    return high_street() | {"approaches": approaches}


def at_speeds(*links_kmh):
    speeds_kmh = dict(zip(("to B", "to C", "to D"), map(Daily, links_kmh), strict=True))
    return lambda _site: {"all": LearntTraffic(speeds_kmh=speeds_kmh)}


ALL_DAY = period("all", "00:00", "24:00", 1)
SUITS_THE_AGENCY = 32, 67, 31


@in_virtual_time
async def test_traffic_that_makes_the_plan_worse_than_the_agencys_ends_its_approval_and_is_named(tmp_path):
    async with approved(tmp_path, counted_street(), more=ALL_DAY) as place:
        plan = place.plan
        place["B"].edit_pattern(1, splits_s={2: 46, 6: 46, 4: 44, 8: 44})  # a recent edit, which is not the cause
        await place.wait(100)
        place.daemon.use_traffic(at_speeds(*SUITS_THE_AGENCY))
        await place.wait(60)
        (alarm,) = place.status.alarm_details
        assert (place.on_own_plans(), alarm.kind) == (True, "approval lapsed")
        assert "lapsed: the traffic's volumes or speeds changed, and the plan is now predicted" in alarm.text
        place.daemon.use_traffic(at_speeds(33, 66, 31))
        await place.wait(60)
        assert (place.on_own_plans(), place.status.alarm_details) == (True, (alarm,))
        place.daemon.use_traffic(at_speeds(50, 50, 50))
        await place.wait(60)
        assert (place.on_plan(plan), place.status.alarms) == (True, ())


@in_virtual_time
async def test_a_plan_that_is_worse_by_less_than_the_margin_stays_but_does_not_come_back(tmp_path):
    async def gain_at(share):
        """With speeds that are this share of the way to those that suit the agency's offsets."""
        place.daemon.use_traffic(at_speeds(*(50 + share * (kmh - 50) for kmh in SUITS_THE_AGENCY)))
        await place.wait(20)
        return place.plan.delay_gain_percent if place.status.plans else None

    async with approved(tmp_path, counted_street(), more=ALL_DAY) as place:
        assert -2 < await gain_at(0.22) < 0
        assert (place.changes(), place.status.alarms) == ([], ())
        assert [await gain_at(1), await gain_at(0.22)] == [None, None]
        assert await gain_at(0) > 0


@in_virtual_time
async def test_a_plan_that_runs_against_a_pin_is_still_judged_after_a_resume(tmp_path):
    async with approved(tmp_path, counted_street(), more=ALL_DAY) as place:
        place.override('signal = "B"\noffset_s = 6')
        await place.wait(20)
        await place.request("resume")
        assert (place.on_plan(), kinds(place)) == (True, ["approval lapsed"])
        place.daemon.use_traffic(at_speeds(*SUITS_THE_AGENCY))
        await place.wait(20)
        assert place.on_own_plans() and "worse than the agency's own" in place.status.alarms[0]


@in_virtual_time
async def test_new_traffic_brings_a_better_plan_to_wait_beside_the_approved_one_and_ends_no_rollback(tmp_path):
    async with approved(tmp_path, counted_street(), more=ALL_DAY) as place:
        plan = place.plan
        place.daemon.use_traffic(at_speeds(42, 42, 42))
        await place.wait(60)
        assert (place.on_plan(plan), place.changes(), place.status.alarms) == (True, [], ())
        assert place.status.groups[0].awaiting
        await place.request("rollback")
        place.daemon.use_traffic(at_speeds(60, 60, 60))
        await place.wait(60)
        assert (place.on_own_plans(), place.status.groups[0].state) == (True, "held")

        site = read_site(place.config_path)
        in_force = InForce(site.periods[0], learnt=at_speeds(33, 33, 33)(site)["all"])
        (problem,) = problems_for(site, read_saved(place.folder), in_force).values()
        assert [signal.offset_s for signal in problem.signals] == [10, 5, 80, 30]
        assert problem.arterials[0].outbound.speeds_kmh == (33, 33, 33)


@in_virtual_time
async def test_a_plan_that_was_approved_around_an_edited_spare_is_weighed_again_once_the_edit_is_gone(tmp_path):
    async with approved(tmp_path, settings={"min_interval_s": 0, "settle_s": 0}) as place:
        spare = place["B"].commanded_pattern
        place["B"].edit("patternOffsetTime", spare, value=(place["B"].pattern(spare).offset_s + 60) % 90)
        await place.wait(200)
        await place.request("approve")
        await place.wait(600)
        await place.request("resume")
        await place.wait(200)
        (approval,) = place.status.approvals
        assert approval.lapse.startswith('signal "B" has left the timing that the plan was made around')
        assert place.on_own_plans()
