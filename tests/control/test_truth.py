"""What the daemon says is what the street is doing."""

import json

import pytest

from greenband.commissioning.probe import probe_site
from greenband.site.load import load_config
from greenband.timing.bands import as_timed
from greenband.timing.plan import make_plan
from support.town import (
    LEASE_S,
    SETTLED_S,
    add_midday_pattern,
    in_virtual_time,
    period,
    street_bands,
    town,
)

CRASH = "The solver crashed."


def street_score(place, pattern=None):
    return pytest.approx(sum(street_bands(place, "ABCD", 90, pattern).values()), abs=0.011)


def lengthen_yellows(place):
    for controller in place:
        controller.edit("phaseYellowChange", 2, value=65)


UPSETS = {
    "longer yellows": lengthen_yellows,
    "an edited copy": lambda place: place["C"].edit_pattern(15, offset_s=(place.running("C").offset_s + 25) % 90),
    "manual control": lambda place: place["B"].manual(1),
    "a lease that ran out unheard": lambda place: (place.override("freeze = true"), place["C"].link.cut()),
}


@pytest.mark.parametrize("upset", UPSETS)
@in_virtual_time
async def test_the_bands_shown_are_those_of_the_tables_last_read(tmp_path, upset):
    async with town(tmp_path, settings={"min_gain_s": 15, "min_interval_s": 86_400}) as place:
        plan = await place.settle()
        UPSETS[upset](place)
        await place.wait(LEASE_S + 60 if "lease" in upset else 35)
        assert place.plan.signals == plan.signals
        assert street_score(place) == place.plan.score < plan.score
        assert place.plan.score == pytest.approx(sum(band.band_s for band in place.plan.bands().values()), abs=0.02)
        assert not any(character.isdigit() for character in place.reason.replace("86400", "").partition("(")[0])


@pytest.mark.parametrize("wait_s", [35, 2000])
@in_virtual_time
async def test_no_band_is_shown_through_a_signal_that_runs_free(tmp_path, wait_s):
    async with town(tmp_path, settings={"min_interval_s": 86_400}) as place:
        await place.settle()
        place["B"].manual("free")
        await place.wait(wait_s)
        assert [place.plan.score, *(band.band_s for band in place.plan.bands().values())] == [0, 0, 0]
        printed = place.command("status").stdout
    assert 'These signals are not running the plan: "B".' in printed
    assert " free " in printed
    assert "254" not in printed.partition("Signal   ")[2]


@in_virtual_time
async def test_before_is_the_agencys_own_timing_after_any_number_of_changes(tmp_path):
    async with town(tmp_path, settings={"min_interval_s": 86_400, "settle_s": 0}) as place:
        first = await place.settle()
        for offset_s in (20, 50):
            place.override(f'signal = "B"\noffset_s = {offset_s}', 'signal = "C"\noffset_s = 1')
            await place.wait(300)
            assert place.plan.score_before == first.score_before == street_score(place, pattern=1)
            before = [[band.band_before_s for band in plan.bands().values()] for plan in (first, place.plan)]
            assert before[0] == before[1]
        place.edit_site('mode = "control"', 'mode = "observe"')
        place.override()
        place.reload()
        await place.wait(60)
        assert place.status.advice[0].score_before == first.score_before


@pytest.mark.parametrize("change", ['arterial = "High St"\nspeed_kmh = 30', 'signal = "B"\noffset_s = 3'])
@in_virtual_time
async def test_a_rollback_after_a_change_of_settings_goes_back_one_plan_and_says_to_which(tmp_path, change):
    async with town(tmp_path) as place:
        first = await place.settle()
        commanded_at = place.status.groups[0].commanded_at
        place.override(change)
        await place.wait(400)
        place.override(change, f'signal = "A"\noffset_s = {place.plan.signals[0].offset_s:g}')  # which moves nothing
        await place.wait(100)
        assert place.plan.signals != first.signals
        place.rollback()
        await place.wait(5)
        assert place.on_plan(first)
        assert f"rolled back to the previous plan, first commanded at {commanded_at:%H:%M}" in place.reason
        await place.wait(3600)
        assert place.on_plan(first)
        place.resume()
        await place.wait(30)
        assert not place.on_plan(first)
        assert any("because the rollback has ended" in entry.text for entry in place.journal("decided"))


@in_virtual_time
async def test_a_rollback_never_brings_back_an_order_that_the_site_no_longer_allows(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place.edit_site("swappable = [[1, 2], [5, 6]]", "")
        place.reload()
        await place.wait(400)
        place.rollback()
        await place.wait(5)
        assert place.on_own_plans()
        assert any("may no longer run its phases in the order" in entry.text for entry in place.journal("decided")[-4:])


@in_virtual_time
async def test_resume_gives_the_true_reason(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place.release()
        await place.wait(100)
        known = len(place.journal("decided"))
        await place.request("resume")
        await place.wait(30)
        reasons = [entry.text for entry in place.journal("decided")[known:] if "because" in entry.text]
        assert reasons
        assert all("because the group is no longer handed back" in reason for reason in reasons)
        place.override("hand_back = true")
        await place.wait(10)
        assert "one is in force: hand_back" in (await place.request("resume")).stdout


@in_virtual_time
async def test_a_freeze_is_mentioned_during_a_transition(tmp_path):
    async with town(tmp_path) as place:
        place.start()
        await place.wait(15)
        place.override("freeze = true")
        await place.wait(10)
        assert place.status.groups[0].state == "in transition"
        assert place.reason.endswith("to get in step. An override freezes the plan.")


async def stops_control(place):
    findings = await probe_site(load_config(place.config_path), "ABCD", place.clock)
    return {finding.id: finding.obstacles for finding in findings if finding.obstacles}


@in_virtual_time
async def test_probe_does_not_take_our_own_free_running_for_another_systems(tmp_path):
    async with town(tmp_path, more=period("night", "00:00", "12:00", "free")) as place:
        await place.once()
        assert {controller.commanded_pattern for controller in place} == {254}
        assert await stops_control(place) == {}


@pytest.mark.parametrize("why", ["in no group", "excluded", "preempted", None])
@in_virtual_time
async def test_probe_says_that_a_signal_stops_control_only_where_it_does(tmp_path, why):
    more = '[[group]]\nid = "west"\nsignals = ["A", "B", "C"]\n' * (why == "in no group")
    async with town(tmp_path, more=more) as place:
        place["D"].preempt(100) if why == "preempted" else place["D"].edit("unitBackupTime", value=0)
        place.override(*['signal = "D"\nexclude = true'] * (why == "excluded"))
        stopping = await stops_control(place)
        await place.once()
        assert list(stopping) == (["D"] if place.on_own_plans() else [])
        assert bool(stopping) == (why is None)


@in_virtual_time
async def test_a_status_of_the_first_release_still_opens(tmp_path):
    async with town(tmp_path) as place:
        place.start()
        await place.wait(SETTLED_S)
        await place.stop()
    data = json.loads((place.folder.path / "status.json").read_text())
    data["groups"] = [{key: data["groups"][0][key] for key in ("id", "reason", "commanded_at", "in_step", "failure")}]
    (place.folder.path / "status.json").write_text(json.dumps(data))
    assert "test: Keeping" in place.command("status").stdout


@in_virtual_time
async def test_with_every_controller_lost_and_the_lease_out_nothing_is_said_to_run(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        cut_s = place.true_s()
        for controller in place:
            controller.link.cut()
        await place.wait(400)
        (group,) = place.status.groups
        assert (group.in_step, group.state) == (False, "waiting")
        assert cut_s - 31 < group.heard_at.timestamp() < cut_s + 1
        await place.wait(LEASE_S)
        (group,) = place.status.groups
        assert (group.in_step, group.state, group.plan, place.status.plans) == (False, "on its own plans", None, ())
        assert {(each.running, each.commanded) for each in place.status.controllers} == {(None, None)}


@pytest.mark.parametrize("restarted", [False, True])
@in_virtual_time
async def test_a_signals_recovery_is_in_its_history(tmp_path, restarted):
    async with town(tmp_path) as place:
        place["B"].flash(100)
        place.start()
        await place.wait(60)
        assert (place.state("B").in_trouble, place.status.alarms) == (True, ())
        if restarted:
            await place.stop()
        await place.wait(100)
        if restarted:
            place.start()
        await place.wait(30)
        told = [entry.text for entry in place.journal("event") if entry.subject == "B"]
        assert told == ["It is in flash.", "It is available again."]


def failing_solver(place, fails):
    """Each search whose problem `fails` finds nothing, and says that the solver crashed."""
    solve = place.solver

    async def solver(problem, request):
        plan = await solve(problem, request)
        return (
            make_plan(problem, as_timed(problem), "auto").model_copy(update={"fault": CRASH})
            if fails(problem)
            else plan
        )

    place.solver = solver


@in_virtual_time
async def test_one_groups_good_search_leaves_anothers_alarm_standing(tmp_path):
    halves = '[[group]]\nid = "West"\nsignals = ["A", "B"]\n[[group]]\nid = "East"\nsignals = ["C", "D"]\n'
    async with town(tmp_path, more=halves) as place:
        failing_solver(place, lambda problem: problem.name == "West")
        place.start()
        await place.wait(60)
        assert [(alarm.kind, alarm.group) for alarm in place.status.alarm_details] == [("solver", "West")]


@in_virtual_time
async def test_a_failed_search_for_the_coming_period_is_tried_again_before_it_starts(tmp_path):
    async with town(tmp_path, more=period("midday", "08:12", "22:00", 2)) as place:
        add_midday_pattern(place)
        failing_solver(
            place, lambda problem: problem.cycle_s == 120 and place.true_s() < place.instant_s("2031-06-02T08:04")
        )
        place.start()
        await place.wait_until("2031-06-02T08:04:00")
        assert place.status.alarms[0].startswith(CRASH)
        await place.wait_until("2031-06-02T08:12:02")
        assert (place.status.alarms, place.plan.cycle_s) == ((), 120)
        assert place.plan.score > place.plan.score_before
