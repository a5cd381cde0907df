"""Approve mode, and looking ahead to another period."""

import csv
import json
import re
from functools import partial

import pytest

from greenband.timing.plan import Plan
from support.commands import greenband, greenband_json, quick_site
from support.launch import simulator
from support.solving import quick_solver
from support.town import SLOW, add_midday_pattern, high_street, in_virtual_time, period
from support.town import town as any_town

town = partial(any_town, mode="approve")
TWO_PERIODS = period("am", "06:00", "09:00", 1) + period("midday", "09:00", "06:00", 2)


async def approve(place):
    """Returns the plan that the status showed."""
    shown = place.status.advice
    place.approve()
    await place.wait(10)
    return shown[0] if shown else None


def fickle(place):
    """A solver whose every answer is as good as the last, and another plan."""
    solves = []

    async def solver(problem, request):
        solves.append(plan := await quick_solver(problem, request))
        shifted = (s.model_copy(update={"offset_s": (s.offset_s + len(solves)) % plan.cycle_s}) for s in plan.signals)
        return plan.model_copy(update={"signals": tuple(shifted)})

    place.solver = solver


@in_virtual_time
async def test_nothing_is_written_until_that_very_plan_is_approved(tmp_path):
    async with town(tmp_path, settings={"refresh_s": 100}) as place:
        fickle(place)
        place.start()
        await place.wait(60)
        (shown,), (group,) = place.status.advice, place.status.groups
        assert (group.state, place.status.plans, place.status.alarms) == ("awaiting approval", (), ())
        assert {m.signal: m.offset_s for m in group.moves} == {s.id: s.offset_s for s in shown.signals}
        await place.wait(600)
        await place.restart()
        await place.wait(600)
        assert place.writes == []
        await approve(place)
        assert place.on_plan(shown)
        assert place.status.advice == ()


@in_virtual_time
async def test_the_plan_that_observe_mode_advised_can_be_approved_as_soon_as_the_mode_is_changed(tmp_path):
    async with town(tmp_path, mode="observe") as place:
        fickle(place)
        place.start()
        await place.wait(60)
        (advised,) = place.status.advice
        place.edit_site('mode = "observe"', 'mode = "approve"')
        place.reload()
        await place.wait(0.1)
        await approve(place)
        assert place.on_plan(advised)


@pytest.mark.long
@in_virtual_time
async def test_an_approval_holds_on_later_days_until_it_is_no_longer_legal(tmp_path):
    async with town(tmp_path, start="2031-06-02T08:40:00", more=TWO_PERIODS, settings=SLOW) as place:
        fickle(place)
        add_midday_pattern(place)
        place.start()
        await place.wait(60)
        am = await approve(place)
        await place.wait_until("2031-06-02T08:59:59")
        assert place.on_plan(am)
        assert not any(controller.pattern(16).cycle_s for controller in place)
        await place.wait(15)
        assert place.on_own_plans()
        midday = await approve(place)
        await place.wait(60)
        assert (midday.cycle_s, place.on_plan(midday)) == (120, True)

        await place.stop()
        await place.skip_until("2031-06-03T08:40:00")
        place.start()
        await place.wait(30)
        assert place.on_plan(am)
        await place.wait_until("2031-06-03T09:00:02")
        assert place.on_plan(midday)

        await place.stop()
        for controller in place:
            controller.add_pattern(1, cycle_s=100)
        await place.skip_until("2031-06-04T08:40:00")
        place.start()
        await place.wait(300)
        assert (place.on_own_plans(), place.status.groups[0].state) == (True, "awaiting approval")
        await place.wait_until("2031-06-04T09:00:02")
        assert place.on_plan(midday)


@in_virtual_time
async def test_an_approval_that_comes_after_the_cycle_changed_commands_nothing(tmp_path):
    async with town(tmp_path) as place:
        place.start()
        await place.wait(60)
        shown = place.status.groups[0].awaiting
        for controller in place:
            controller.add_pattern(1, cycle_s=100)
        place.approve(shown)
        await place.wait(300)
        assert place.writes == []
        assert place.status.groups[0].awaiting not in (None, shown)


@pytest.mark.parametrize("what", ["release", "hand_back", "rollback", "new cycle", "exclude", "pin"])
@in_virtual_time
async def test_handing_back_never_waits_and_a_sound_plan_stays_while_another_does(tmp_path, what):
    async with town(tmp_path) as place:
        place.start()
        await place.wait(60)
        plan = await approve(place)
        await place.wait(600)
        if what == "new cycle":
            place["B"].add_pattern(1, cycle_s=100)
        elif what in ("release", "rollback"):
            place.release() if what == "release" else place.rollback()
        else:
            pins = {"exclude": 'signal = "B"\nexclude = true', "pin": 'signal = "B"\noffset_s = 1'}
            place.override(pins.get(what, "hand_back = true"))
        await place.wait(80)
        if what in ("exclude", "pin"):
            assert place.on_plan(plan, but="B")
            assert (place["B"].commanded_pattern == 0) == (what == "exclude")
            assert place.status.groups[0].awaiting
        else:
            assert place.on_own_plans()
        place.resume()
        await place.wait(60)
        if what in ("release", "rollback"):  # a rollback takes the plan's approval away, and a release does not
            assert place.on_plan(plan) == (what == "release")


@in_virtual_time
async def test_free_running_waits_for_approval_too(tmp_path):
    async with town(tmp_path, more=period("night", "00:00", "12:00", "free")) as place:
        place.start()
        await place.wait(60)
        assert (place.writes, "to command free running" in place.reason) == ([], True)
        await approve(place)
        assert {controller.running_pattern for controller in place} == {254}


@in_virtual_time
async def test_a_change_from_control_to_approve_mode_keeps_the_plan(tmp_path):
    async with town(tmp_path, mode="control") as place:
        await place.settle()
        place.edit_site('mode = "control"', 'mode = "approve"')
        place.reload()
        await place.wait(1000)
        assert (place.changes(), place.on_plan(), place.status.groups[0].state) == ([], True, "in step")


@in_virtual_time
async def test_a_period_is_previewed_from_what_was_read_and_can_be_approved_ahead(tmp_path):
    async with town(tmp_path, more=TWO_PERIODS) as place:
        place.edit_site("budget_s = 10", "budget_s = 0.5")
        add_midday_pattern(place)
        await place.once()
        requests, state = place["A"].requests, ("--state-dir", place.folder.path)
        shown = greenband("preview", *state, "--at", "16:00", "--json", "--sheet", tmp_path / "pm.csv")
        (plan,) = map(Plan.model_validate, json.loads(shown.stdout))
        assert (plan.cycle_s, place["A"].requests) == (120, requests)
        assert plan.score > plan.score_before
        assert len(list(csv.reader((tmp_path / "pm.csv").read_text().splitlines()))) > 4
        await place.request("approve", "--plan", re.search(r"--plan (\w+)", shown.stderr)[1])
        place.start()
        await place.wait_until("2031-06-02T08:59:00")
        assert place.on_own_plans()
        await place.wait_until("2031-06-02T09:00:02")
        assert place.on_plan(plan)
        assert "is approved" in greenband("preview", *state, "--period", "midday").stdout
        assert 'did you mean "midday"' in greenband("preview", *state, "--period", "miday", status=2).stderr


@pytest.mark.long
def test_the_commands_approve_and_export_the_plan_that_was_shown(tmp_path):
    with simulator(tmp_path, high_street()) as (_, port):
        site = quick_site(tmp_path, tmp_path / "street.json", port, budget_s=1)
        state = site[2:]
        greenband("run", *site, "--once")
        assert "observe mode" in greenband("approve", *state, status=1).stderr
        assert "add --pattern" in greenband("preview", *state, "--at", "16:00", status=2).stderr
        site[1].write_text(site[1].read_text().replace('mode = "observe"', 'mode = "approve"'))
        assert "Would move" in greenband("run", *site, "--once").stdout

        (tmp_path / "now.json").write_text(greenband("status", *state, "--json").stdout)
        (shown,) = json.loads((tmp_path / "now.json").read_text())["advice"]
        export = "export", tmp_path / "now.json", "--from", tmp_path / "street.json", "--sheet", tmp_path / "a.csv"
        assert "--advice exports" in greenband(*export, status=2).stderr
        greenband(*export, "--advice")
        greenband("preview", *state, "--sheet", tmp_path / "b.csv", "--report", tmp_path / "b.html")
        assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
        assert "<svg" in (tmp_path / "b.html").read_text()

        assert "no plan" in greenband("approve", *state, "--plan", "000000", status=1).stderr
        greenband("approve", *state, "--group", "test")
        assert greenband_json("status", *state)["plans"][0]["signals"] == shown["signals"]
        offsets_s = [finding["offset_s"] for finding in greenband_json("probe", *site[:2])]
        assert offsets_s == [each["offset_s"] for each in shown["signals"]]
        assert "No plan waits" in greenband("approve", *state, status=1).stderr
