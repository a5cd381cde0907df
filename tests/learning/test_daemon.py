"""What learnt traffic does to the street, in each mode."""

import asyncio
import json
from datetime import timedelta

import pytest

from greenband.control.policy.proposal import Question, Solution
from greenband.control.status.learning import PlanCheck
from greenband.learning.learnt import learnt_path, read_learnt
from greenband.learning.store import COUNTS_FILE
from greenband.site.learning import Daily, LearntTraffic
from greenband.site.model import Control
from greenband.timing.bands import as_timed
from learning.counted import LEARNING, MONDAY, TABLE, USUAL, count_day, working_day
from support.commands import greenband
from support.networks import network, problem_of, signal, street
from support.solving import solved
from support.town import high_street, in_virtual_time, period, town

PERIODS = period("am", "07:00", "12:00", 1) + period("rest", "12:00", "07:00", "free")
SETTINGS = {"poll_s": 60, "min_interval_s": 0}


def counted(place, days, vehicles=USUAL):
    place.config_path.with_name("detectors.csv").write_text(TABLE)
    for number in days:
        count_day(place.folder, working_day(number), vehicles)


async def learn(place):
    """Start the daemon with the period in force, and return its status once it has planned with the store's counts."""
    place.config_path.with_name("detectors.csv").touch()  # so that the nightly work is done again
    place.start()
    await place.wait(700)
    status = place.status
    await place.stop()
    return status


async def run_free_for_a_while(place):
    place.override('period = "rest"')
    place.start()
    await place.wait(150)
    await place.stop()
    place.override()


def street_town(tmp_path, **more):
    return town(tmp_path, start=f"{working_day(5)}T07:00", more=PERIODS + LEARNING, settings=SETTINGS, **more)


@in_virtual_time
async def test_a_site_with_no_traffic_reaches_advice_by_delay_and_shows_every_value(tmp_path):
    async with street_town(tmp_path, mode="observe") as place:
        counted(place, range(2, 5))
        status = await learn(place)
        (advice,), (traffic,) = status.advice, status.learning.periods
        assert (advice.delay_gain_percent > 1, place.writes, status.alarms) == (True, [], ())
        assert (traffic.id, traffic.source, traffic.age_days) == ("am", "counts", 3)
        assert "Learnt from counts of 3 like days, the last 3 days ago" in place.command("status").stdout
        place.config_path.with_name("detectors.csv").write_text(TABLE.replace("D,", "E,"))
        assert 'nothing counts them: "D".' in greenband("check", "--config", place.config_path).stdout
        assert "640 640 640" in place.command("status", "--traffic").stdout
        (shown,) = json.loads(place.command("status", "--traffic", "--json").stdout)
        assert {each["in_use"] for each in shown["values"] if each["approach"] == "B EB"} == {640}


@in_virtual_time
async def test_a_period_keeps_its_plan_through_noise_and_a_lost_store_and_follows_a_lasting_shift(tmp_path):
    async with street_town(tmp_path) as place:
        counted(place, range(5))
        first = (await learn(place)).groups[0].plan
        solver, place.solver = place.solver, lambda problem, request: shifted(solver, problem, request)
        await run_free_for_a_while(place)
        assert {each.running_pattern for each in place} == {254}
        counted(place, range(3), USUAL | {1: 150, 2: 66})
        assert (await learn(place)).groups[0].plan == first is not None
        counted(place, range(5), USUAL | {1: 10, 2: 250})
        second = (await learn(place)).groups[0].plan
        assert second not in (first, None)
        (place.folder.path / COUNTS_FILE).unlink()
        status = await learn(place)
        assert (status.learning.periods[0].source, status.alarms, status.groups[0].plan) == ("counts", (), second)


async def shifted(solver, problem, request):
    """As good a plan as the solver's, but another: all its offsets are a second later."""
    plan = await solver(problem, request)
    signals = tuple(each.model_copy(update={"offset_s": (each.offset_s + 1) % plan.cycle_s}) for each in plan.signals)
    return plan.model_copy(update={"signals": signals})


@pytest.mark.parametrize(("days_like_the_typical", "offered"), [(5, True), (4, True), (3, False)])
def test_a_plan_is_offered_only_if_it_is_better_day_by_day(days_like_the_typical, offered):
    """The running offsets suit 36 km/h. The typical speed is 18 km/h."""
    turn = {"id": "T", "volume_vph": 600, "phases": [2]}
    approaches = [
        {"id": "to A", "signal": "A", "distance_m": 200, "speed_kmh": 18, "turns": [turn | {"to": "to B"}]},
        {"id": "to B", "signal": "B", "distance_m": 200, "speed_kmh": 18, "turns": [turn]},
    ]
    data = network([signal("A"), signal("B", offset_s=20)], [street("S", "AB", [200], 18, phases=(2,))])
    problem = problem_of(data | {"approaches": approaches})
    by_day = [18] * days_like_the_typical + [36] * (5 - days_like_the_typical)
    learnt = LearntTraffic(5, speeds_kmh={"to B": Daily(18, by_day)})
    question = Question(
        problem,
        as_timed(problem),
        add_only=frozenset(),
        subtract_only=frozenset(),
        control=Control(),
        by_delay=True,
        whatever_the_gain=False,
        learnt=learnt,
    )
    assert Solution(solved(problem, work=5000, with_model=False)).proposal(question).worthwhile == offered


@in_virtual_time
async def test_a_worse_plan_raises_an_alarm_with_the_command_that_ends_it(tmp_path):
    async with town(tmp_path, more=LEARNING) as place:
        counted(place, ())
        await place.settle()
        figures = {"days_before": 5, "days_after": 3, "arrivals_on_green": None, "split_failures": None}
        check = PlanCheck(group="test", period=None, plan="abc", since=MONDAY, verdict="worse", text="so", **figures)
        learnt = read_learnt(place.folder).model_copy(update={"checks": (check,)})
        learnt_path(place.folder).write_text(learnt.model_dump_json())
        place.reload()
        await place.wait(10)
        assert place.status.alarms == (
            'In group "test", plan abc is worse than what ran before: so. '
            "To go back, give `greenband rollback --group test`.",
        )
        assert place.on_plan()
        place.rollback("test")
        await place.wait(90)
        assert (place.on_own_plans(), place.status.alarms) == (True, ())


@in_virtual_time
async def test_nightly_work_that_hangs_and_then_fails_costs_no_lease_and_is_tried_again(tmp_path):
    async with town(tmp_path, more=LEARNING + "counts = false\n", settings=SETTINGS) as place:
        tries = []

        async def night(_job):
            tries.append(place.true_s())
            await asyncio.sleep(1200 * (len(tries) == 1))
            return "no luck"

        place.night = night
        await place.settle()
        await place.wait(3900)
        assert (place.on_plan(), place.changes(), [round(b - a, -2) for a, b in [tries]]) == (True, [], [3600])
        assert [(each.kind, "no luck" in each.text) for each in place.status.alarm_details] == [("learning", True)]


@in_virtual_time
async def test_the_work_is_done_once_a_night_and_a_failed_detector_puts_its_phase_on_recall(tmp_path):
    data = high_street()
    data["signals"][1]["actuation"] = {"phases": {"4": {}, "8": {}}}
    async with town(tmp_path, data, mode="observe", start=f"{working_day(3)}T02:20", more=LEARNING) as place:
        counted(place, range(2))
        count_day(place.folder, working_day(2), only={"B": {8: "stuck on"}})
        place.config_path.with_name("detectors.csv").write_text(TABLE + "B,8,8,Presence,NB,T\n")
        night, jobs = place.night, []
        place.night = lambda job: jobs.append(job) or night(job)
        place.start()
        await place.wait(1200)
        assert len(jobs) == 2  # on first starting, and at 02:30
        assert place.status.learning.next_at - place.status.learning.learnt_at > timedelta(hours=23)
        problem = [each.detail for each in place.journal("decided") if each.detail][-1]["problem"]
        phases = problem["signals"][1]["actuation"]["phases"]
        assert [phases[number].get("recall") for number in "48"] == [None, "maximum"]
