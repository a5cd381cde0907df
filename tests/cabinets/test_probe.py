"""`probe` beyond reading: watching the lamps, the trial write, and saving a controller for the simulator."""

import asyncio
import json

import pytest

from cabinets.streets import actuated_street, probed, tell_site, traffic
from greenband_simulator import Quirks, build_controllers
from support.commands import greenband, quick_site
from support.launch import simulator
from support.networks import network, street
from support.town import MAKES, SPARES, high_street, in_virtual_time, period, town
from support.wiring import PROTOCOLS


def one_of_each_make():
    return network(high_street()["signals"][:3], [street("High St", "ABC", [380, 520])], cycle_s=90)


def record_lamps(place):
    seen = {name: [] for name in place.controllers}
    for name, controller in place.controllers.items():
        controller.on_lamps(lambda at_s, lamps, name=name: seen[name].append((round(at_s % 90, 2), lamps)))
    return seen


@in_virtual_time
async def test_watching_checks_each_offset_reference_and_writes_nothing(tmp_path):
    async with town(tmp_path) as place:
        tell_site(place, "B", "offset_reference", '"first_red_end"')
        findings = await probed(place, watch=True)
        assert findings["B"].obstacles == (
            "ends its coordinated green 5 s late for first_red_end: the lamps fit first_green_end or last_green_end",
        )
        assert (findings["C"].references_seen, findings["C"].obstacles, place.writes) == (("last_green_start",), (), [])


@pytest.mark.long
@pytest.mark.parametrize("protocol", PROTOCOLS)
@in_virtual_time
async def test_a_trial_moves_no_lamp_leaves_nothing_behind_and_what_it_passes_is_controlled(tmp_path, protocol):
    async with town(tmp_path, one_of_each_make(), protocols=[protocol], makes=MAKES, control=False) as place:
        before, lamps = [each.tables() for each in place], record_lamps(place)
        await place.wait(91)
        assert all(each.lamps for each in place)
        usual = {name: set(changes) for name, changes in lamps.items()}
        findings = await probed(place, trial=True)
        assert [(each.obstacles, each.trial_passed) for each in findings.values()] == [((), True)] * 3
        assert {write[1] for write in place.writes if write[2:] == ("systemPatternControl", (), 15)} == set("ABC")
        assert ([each.tables() for each in place], place.on_own_plans()) == (before, True)
        assert {name: set(changes) for name, changes in lamps.items()} == usual
        place.edit_site('mode = "observe"', 'mode = "control"')
        await place.settle()


@pytest.mark.long
@pytest.mark.parametrize(
    ("quirks", "hidden", "told"),
    [
        ({"write_community": "private"}, {}, "write community"),
        ({"ignores_commands": True}, {}, "stored the command for pattern 15, but did not obey it"),
        ({}, {"offset_reference": "first_yellow_end"}, "ended the green of phase 2 4 s early on the copy"),
        ({"reports_timing_plan": True}, {"timing_plan": 2}, "The spare has other clearance times"),
        ({"transactions_only": True}, {}, None),
    ],
)
@in_virtual_time
async def test_a_trial_shows_what_reading_cannot(tmp_path, quirks, hidden, told):
    data = network(high_street()["signals"][:2], [street("High St", "AB", [380])], cycle_s=90)
    async with town(tmp_path, data, protocols=["ntcip"], simulator={"quirks": {"B": Quirks(**quirks)}}) as place:
        place["B"].add_timing_plan(2, yellow_s={2: 3, 6: 3})
        place["B"].set_hidden(15, **hidden)
        assert (await probed(place))["B"].obstacles == ()
        obstacles = (await probed(place, trial=True, cycles=12))["B"].obstacles
        assert told in obstacles[0] if told else obstacles == ()
        assert (place.on_own_plans(), place["B"].pattern(15).cycle_s) == (True, 0)


@in_virtual_time
async def test_a_trial_passes_actuated_signals_and_keeps_a_short_lease_alive(tmp_path):
    data = actuated_street()
    async with town(tmp_path, data, simulator={"scenario": {"format": 1, "traffic": traffic(data, 150)}}) as place:
        place["A"].edit("unitBackupTime", value=60)
        assert [each.obstacles for each in (await probed(place, trial=True)).values()] == [()] * 4


@in_virtual_time
async def test_a_trial_touches_neither_someones_spare_nor_a_commanded_controller(tmp_path):
    async with town(tmp_path) as place:
        for spare in SPARES:
            place["A"].add_pattern(spare, cycle_s=110)
        place["B"].add_pattern(15)
        place["B"].other_system_sets("systemPatternControl", value=15)
        findings = await probed(place, trial=True)
        assert "someone's timing" in findings["A"].obstacles[0]
        assert "under a command already" in findings["B"].obstacles[0]
        assert place.written("A") + place.written("B") == []


@pytest.mark.long
@pytest.mark.parametrize("at_command", [15, 0])
@in_virtual_time
async def test_an_interrupted_trial_is_still_undone_at_every_make(tmp_path, at_command):
    async with town(tmp_path, one_of_each_make(), protocols=["ntcip", "ntcip-serial"], baud=9600, makes=MAKES) as place:
        trial = asyncio.create_task(probed(place, trial=True))
        interrupting = ("systemPatternControl", (), at_command)
        place["B"].on_set(lambda write: interrupting in write.named and not trial.cancelling() and trial.cancel())
        with pytest.raises(asyncio.CancelledError):
            await trial
        assert (place.on_own_plans(), {each.pattern(15).cycle_s for each in place}) == (True, {0})


@in_virtual_time
async def test_a_trial_gives_way_to_an_exclusion_a_flash_a_schedule_and_another_system(tmp_path):
    async with town(tmp_path) as place:
        place.override('signal = "A"\nexclude = true')
        place["B"].add_schedule_entry("08:10", "flash")
        place["C"].add_pattern(2, cycle_s=120)
        place["C"].add_schedule_entry("08:04", 2)
        place["D"].add_pattern(16, cycle_s=120)
        trial = asyncio.create_task(probed(place, trial=True))
        await place.wait_until("2031-06-02T08:03:30")
        assert [each.commanded_pattern for each in place] == [0, 0, 15, 15]
        place["D"].other_system_sets("systemPatternControl", value=16)
        await place.wait_until("2031-06-02T08:04:15")
        assert place["C"].running_pattern == 2
        findings = await trial
        assert (place.written("A") + place.written("B"), place["D"].commanded_pattern) == ([], 16)
    assert "was not tried, since it is excluded" in findings["A"].notes
    for name, told in zip(
        "BCD", ("due to flash at 08:10", "change in its own schedule", "another system"), strict=True
    ):
        assert told in findings[name].obstacles[0]


@in_virtual_time
async def test_a_saved_controller_is_replayed_as_it_answered_and_can_be_controlled(tmp_path):
    recordings, again = [], []
    async with town(tmp_path, makes=MAKES) as place:
        for controller in place:
            controller.add_pattern(3, cycle_s=120)
            controller.add_schedule_entry("15:00", 3, ["mon", "fri"])
        await probed(place, recordings=recordings)
    saved = json.loads(
        json.dumps({"format": 1, "time_zone": "UTC", "controllers": sorted(recordings, key=lambda c: c["id"])})
    )
    assert not any(secret in json.dumps(saved) for secret in ("administrator", "private", "127.0.0.1"))
    async with town(tmp_path, replaying=saved) as place:
        await probed(place, recordings=again)
        live = (
            "coordCycleStatus",
            "coordSyncStatus",
            "controllerLocalTime",
            "shortAlarmStatus",
            "phaseStatusGroupGreens.1",
        )
        for first, second in zip(saved["controllers"], sorted(again, key=lambda c: c["id"]), strict=True):
            assert {k: v for k, v in second["values"].items() if k not in live} == {
                k: v for k, v in first["values"].items() if k not in live
            }
            assert second["missing"] == first["missing"]
        await place.settle()


def test_the_command_saves_a_file_that_the_simulator_takes(tmp_path):
    path = tmp_path / "saved.json"
    with simulator(tmp_path, high_street()) as (_, port):
        site = quick_site(tmp_path, tmp_path / "street.json", port)
        assert (
            "MATCH BY HAND at A, B, C, D (Greenband simulator" in greenband("probe", *site[:2], "--save", path).stdout
        )
        assert "already exists" in greenband("probe", *site[:2], "--save", path, status=2).stderr
    assert [each.pattern(1).offset_s for each in build_controllers(json.loads(path.read_text())).values()] == [
        10,
        5,
        80,
        30,
    ]


@in_virtual_time
async def test_probe_says_which_controllers_count_and_a_replay_counts_too(tmp_path):
    async with town(tmp_path) as place:
        place["A"].add_advance_detector(2)
        place["B"].add_advance_detector(2)
        place["B"].edit("volumeOccupancyPeriod", value=0)
        findings = await probed(place, recordings=(recordings := []))
    assert [(each.counting_detectors, each.count_period_s, each.why_no_counts) for each in findings.values()][:3] == [
        ((34,), 60, None),
        ((), None, "has no volumeOccupancyPeriod set"),
        ((), None, "has no detector with its volume option on"),
    ]
    replayed = build_controllers(json.loads(json.dumps({"format": 1, "controllers": recordings})))
    assert replayed["A"].read("activeVolumeOccupancyDetectors") == 1


@in_virtual_time
async def test_probe_names_each_difference_from_the_controllers_schedules(tmp_path):
    quirks = {"D": Quirks(missing={"maxDayPlanEvents"})}
    async with town(tmp_path, more=period("Day", "06:00", "19:00", 1), simulator={"quirks": quirks}) as place:
        place["A"].add_schedule_entry("00:00", "free", dates=["12-25"])
        findings = await probed(place)
    assert findings["A"].schedule_differences == (
        'Period "Day" asks for pattern 1, but signal "A" calls free running at 06:00-19:00 on 2031-12-25. '
        "That is a special day, so the controller's own plan runs.",
    )
    assert (findings["A"].obstacles, findings["B"].schedule_differences) == ((), ())
    assert "the periods were not compared" in findings["D"].notes[-1]
