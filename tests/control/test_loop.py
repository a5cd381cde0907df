"""The running daemon: leases, gain and interval, controllers that come and go, and going back."""

from itertools import pairwise

import pytest

from greenband_simulator import Quirks
from support.solving import quick_solver
from support.town import LEASE_S, SETTLED_S, in_virtual_time, short_street, town

SQUEEZE = {2: 30, 6: 30, 4: 60, 8: 60}

GREENS = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 1, 1, 4, 1, 4, 1)


@pytest.mark.long
@in_virtual_time
async def test_while_nothing_changes_only_the_lease_is_renewed_and_well_inside_its_time(tmp_path):
    async with town(tmp_path, short_street()) as place:
        await place.settle()
        await place.wait(3 * 3600)
        assert place.changes() == []
        times_s = [write[0] for write in place.written("A")]
        assert max(later - earlier for earlier, later in pairwise(times_s)) < LEASE_S / 2
        assert place.on_plan()


@in_virtual_time
async def test_a_luckier_search_alone_causes_no_push_even_after_a_restart(tmp_path):
    async def lucky_later(problem, request):
        poor = problem.model_copy(
            update={"signals": tuple(s.model_copy(update={"swappable": ()}) for s in problem.signals)}
        )
        return await quick_solver(problem if place.true_s() > lucky_s else poor, request)

    async with town(tmp_path, settings={"min_interval_s": 0, "refresh_s": 1000}) as place:
        place.solver, lucky_s = lucky_later, place.true_s() + 500
        first = await place.settle()
        await place.wait_until("2031-06-02T08:11:40")
        for _ in range(2):
            await place.wait(600)
            assert place.status.advice[0].score > 1.05 * first.score
            assert place.changes() == []
            await place.stop()
            place.start()
        place["A"].edit_pattern(1, offset_s=11)
        await place.wait(60)
        assert place.plan.score > 1.05 * first.score


@in_virtual_time
async def test_a_routine_poll_does_not_read_the_tables(tmp_path):
    async with town(tmp_path, protocols=["ntcip"]) as place:
        await place.settle()
        before, store, samples = place["A"].requests, place["A"].store, []
        store.mark_read = lambda oids: samples.extend(oid for oid in oids if oid == GREENS)
        await place.wait(600)
        assert place["A"].requests - before - 2 * len(place.written("A")) - len(samples) == 2 * 20
        assert 0 < len(samples) <= 24  # eight in every third cycle


@in_virtual_time
async def test_a_lease_shorter_than_the_poll_interval_is_kept(tmp_path):
    async with town(tmp_path) as place:
        place["C"].edit("unitBackupTime", value=8)
        await place.settle()
        for _ in range(100):
            await place.wait(1)
            assert place.on_plan()


@in_virtual_time
async def test_a_restart_inside_the_lease_disturbs_nothing(tmp_path):
    async with town(tmp_path) as place:
        plan = await place.settle()
        await place.stop()
        await place.wait(LEASE_S / 2)
        place.start()
        await place.wait(2 * LEASE_S)
        assert place.changes() == []
        assert place.plan == plan
        assert place.on_plan()


@in_virtual_time
async def test_after_a_stop_the_street_returns_to_its_own_plans_and_a_late_restart_takes_it_back(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        await place.stop()
        await place.wait(LEASE_S + 1)
        assert [controller.running_pattern for controller in place] == [1] * 4
        await place.settle()


@pytest.mark.parametrize("quirks", [Quirks(), Quirks(missing=frozenset({"globalSetIDParameter"}))])
@in_virtual_time
async def test_an_edited_split_reaches_the_street_whatever_the_gain_and_interval(tmp_path, quirks):
    settings = {"min_interval_s": 86_400, "refresh_s": 300}
    async with town(tmp_path, settings=settings, simulator={"quirks": quirks}) as place:
        await place.settle()
        place["B"].edit_pattern(1, splits_s=SQUEEZE)
        await place.wait(400 if quirks.missing else 60)
        assert place.running("B").splits_s == SQUEEZE
        assert place.on_plan()


@in_virtual_time
async def test_a_small_edit_moves_no_other_signal(tmp_path):
    async with town(tmp_path) as place:
        plan = await place.settle()
        place["A"].edit_pattern(1, splits_s={2: 37, 6: 39, 4: 39, 8: 39})
        await place.wait(60)
        assert place.running("A").splits_s[2] == 37
        assert place.plan.signals == plan.signals
        assert {write[1] for write in place.changes()} == {"A"}


@in_virtual_time
async def test_timing_that_is_invalid_half_way_through_an_edit_is_never_copied(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place["B"].edit_pattern(1, splits_s={4: 60})
        await place.wait(120)
        assert place.changes() == []
        assert place["B"].in_step
        place["B"].edit_pattern(1, splits_s=SQUEEZE)
        await place.wait(60)
        assert place.running("B").splits_s == SQUEEZE


@in_virtual_time
async def test_a_better_plan_waits_for_the_interval(tmp_path):
    async with town(tmp_path, settings={"min_interval_s": 3000, "settle_s": 60}) as place:
        place["D"].flash()
        place.start()
        await place.wait(SETTLED_S)
        assert len(place.plan.signals) == 3
        place["D"].end_flash()
        place.writes.clear()
        await place.wait(2000)
        assert "waits until 3000 s after the last change" in place.reason
        assert place.changes() == []
        await place.wait(500)
        assert len(place.plan.signals) == 4
        assert place.on_plan()


UPSETS = {
    "reboot": lambda c: c.reboot(40),
    "preemption": lambda c: c.preempt(200),
    "flash": lambda c: c.flash(200),
    "manual": lambda c: c.manual("free", 200),
    "outage": lambda c: c.link.cut(200),
}


@pytest.mark.parametrize("upset", UPSETS)
@in_virtual_time
async def test_after_a_passing_upset_it_rejoins_and_no_other_signal_moves(tmp_path, upset):
    async with town(tmp_path) as place:
        plan = await place.settle()
        UPSETS[upset](place["C"])
        await place.wait(190)
        if upset in ("preemption", "flash", "manual"):
            assert place.written("C") == []
        await place.wait(SETTLED_S)
        assert place.plan == plan
        assert place.on_plan()
        assert {write[1] for write in place.changes()} <= {"C"}
        assert not place.status.alarms


@in_virtual_time
async def test_the_group_plans_around_a_lost_controller_which_then_rejoins(tmp_path):
    async with town(tmp_path, settings={"min_interval_s": 600}) as place:
        whole = await place.settle()
        place["C"].link.cut()
        await place.wait(2 * LEASE_S)
        assert place.status.alarms[0].startswith('Signal "C" is unreachable')
        assert place["C"].running_pattern == 1
        assert place.on_plan(but="C")
        assert place.plan.signals[2].offset_s == 80
        assert place.plan.score > place.plan.score_before
        around = place.plan.score

        place["C"].link.restore()
        await place.wait(2 * LEASE_S)
        assert not place.status.alarms
        assert place.on_plan()
        assert around < place.plan.score == pytest.approx(whole.score, abs=1)


@in_virtual_time
async def test_the_neighbour_of_a_controller_never_seen_stays_where_it_is(tmp_path):
    async with town(tmp_path) as place:
        place["D"].link.cut()
        place.start()
        await place.wait(SETTLED_S)
        assert place.on_plan()
        assert place.running("C").offset_s == 80


@in_virtual_time
async def test_a_controller_that_another_system_commands_is_left_to_it(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place["D"].add_pattern(3, offset_s=44)
        place["D"].store.set(b"public", [((1, 3, 6, 1, 4, 1, 1206, 4, 2, 1, 4, 14, 0), 3)])
        place.writes.clear()
        await place.wait(600)
        assert "commanded to pattern 3 by another system" in place.status.alarms[0]
        assert place.written("D") == []


@in_virtual_time
async def test_a_lease_turned_off_behind_our_back_gets_the_controller_handed_back(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place["B"].edit("unitBackupTime", value=0)
        await place.wait(400)
        assert place["B"].commanded_pattern == 0
        assert "unitBackupTime of 0" in place.status.alarms[0]


@pytest.mark.parametrize("failure", ["went free", "did not get in step"])
@in_virtual_time
async def test_the_group_goes_back_when_a_controller_does_not_run_the_plan(tmp_path, failure):
    async with town(tmp_path) as place:

        def misreport(column, value):
            get = place["B"].store.peek
            oid = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 1, 4, column, 0)
            place["B"].store.peek = lambda oids: [
                value(true) if asked == oid and place["B"].commanded_pattern else true
                for asked, true in zip(oids, get(oids), strict=True)
            ]

        if failure == "went free":
            misreport(11, lambda _: 8)  # localFreeStatus: badCycleTime
        else:
            misreport(12, lambda true: true + 30)  # coordCycleStatus
        place.start()
        await place.wait(60 if failure == "went free" else 1000)
        decided = [entry.text for entry in place.journal("decided")]
        assert f'Going back to the controllers\' own plans, because signal "B" {failure}.' in decided
        assert place.on_own_plans()
        assert 'Signal "B" is locked out' in place.status.alarms[0]

        place.writes.clear()
        await place.wait(2400)
        assert place.on_plan(but="B")
        assert place.written("B") == []


@in_virtual_time
async def test_a_controller_that_never_keeps_a_write_does_not_hold_up_its_group(tmp_path):
    async with town(tmp_path) as place:
        place["B"].forget_writes(10**6)
        place.start()
        await place.wait(SETTLED_S)
        assert place.on_plan(but="B")
        assert "did not keep" in place.status.alarms[0]
        assert len({write[0] for write in place.written("B")}) == 3


@in_virtual_time
async def test_groups_are_planned_apart_and_a_signal_in_none_is_never_written(tmp_path):
    groups = '[[group]]\nid = "west"\nsignals = ["A", "B"]\n[[group]]\nid = "east"\nsignals = ["C"]\n'
    async with town(tmp_path, more=groups) as place:
        place["B"].edit_pattern(1, offset_s=50)
        await place.once()
        assert place.plan.name == "west"
        assert [arterial.id for arterial in place.plan.arterials] == ["High St (A to B)"]
        assert {write[1] for write in place.writes} == {"A", "B"}


@in_virtual_time
async def test_a_reload_takes_a_good_site_and_keeps_the_old_one_over_a_bad(tmp_path):
    async with town(tmp_path, control=False) as place:
        place.start()
        await place.wait(100)
        place.edit_site('mode = "observe"', 'mode = "contrl"')
        place.reload()
        await place.wait(100)
        assert "was not reloaded" in place.status.alarms[0]
        assert place.writes == []
        place.edit_site('mode = "contrl"', 'mode = "control"')
        place.reload()
        await place.wait(100)
        assert not place.status.alarms
        assert place.on_plan()
