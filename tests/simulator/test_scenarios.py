"""Scenario files."""

import re
import tomllib

import pytest

from greenband_simulator import InputError, LinkFaults
from simulator.rig import START_S, problem, signal
from support.outside import ROOT

TWO = problem(signal(), signal(id="B"))


def scenario(text):
    return tomllib.loads(f"format = 1\n{text}")


@pytest.mark.parametrize(
    ("fault", "name", "values"),
    [
        ('kind = "flash", duration_s = 30', "unitFlashStatus", [2, 4, 2]),
        ('kind = "preempt", duration_s = 30, phases = [3]', "preemptState.1", [2, 4, 2]),
        ('kind = "manual", duration_s = 30, pattern = "flash"', "coordOperationalMode", [0, 255, 0]),
        ('kind = "reboot"', "coordPatternStatus", [1, 255, 1]),
        ('kind = "open_transaction", duration_s = 30', "dbCreateTransaction", [1, 2, 1]),
        ('kind = "edit", splits_s = {1 = 12, 2 = 43}', "splitTime.1.2", [40, 43, 43]),
        ('kind = "clock_step", step_s = 5, duration_s = 30', "coordSyncStatus", [9, 15, 40]),
        ('kind = "clock_drift", ppm = 100000', "coordSyncStatus", [9, 10, 43]),
    ],
)
def test_a_fault_strikes_on_time_and_only_its_signals(build, fault, name, values):
    rig = build(TWO, scenario=scenario(f'fault = [{{{fault}, at_s = 10, signals = ["A"]}}]'))
    seen = []
    for wait_s in (9, 1, 30):
        rig.wait(wait_s)
        seen.append(rig.get(name))
        assert rig.controllers["B"].in_step
    assert seen == values


def test_a_fault_with_no_time_has_struck_before_the_clock_moves(build):
    rig = build(start_s=START_S + 0.0007, scenario=scenario('fault = [{kind = "flash"}]'))
    assert rig.controller.running_pattern == 255


def test_outages_and_forgotten_writes(build):
    rig = build(scenario=scenario('fault = [{kind = "outage", at_s = 5, duration_s = 10}, {kind = "forget_writes"}]'))
    rig.set({"systemPatternControl": 1})
    assert rig.controller.commanded_pattern == 0
    seen = []
    for wait_s in (4, 10, 1):
        rig.now_s += wait_s
        seen.append(rig.controller.link.down)
    assert seen == [False, True, False]


def test_random_faults_depend_on_the_seed_and_not_on_polling(build):
    def lamps(seed, polls):
        rig = build(scenario=scenario('[[fault]]\nkind = "preempt"\nevery_s = 600\nduration_s = 40'), seed=seed)
        for _ in range(polls):
            rig.wait(6000 / polls)
        return rig.changes

    assert lamps(1, 1) == lamps(1, 200) != lamps(2, 1)


def test_later_tables_override_earlier_ones_key_by_key(build):
    text = 'link = [{loss = 0.1, delay_s = 2}, {signals = ["B"], loss = 0.5}]\n[quirks]\nmissing = ["preemptState"]'
    a, b = build(TWO, scenario=scenario(text)).controllers.values()
    assert (a.link.faults, b.link.faults) == (LinkFaults(loss=0.1, delay_s=2), LinkFaults(loss=0.5, delay_s=2))
    assert b.store.quirks.missing == {"preemptState"}


@pytest.mark.long
def test_the_manuals_example_starts_in_step_on_its_schedule_and_runs_for_a_day(build):
    first, more = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/developers/simulator.md").read_text(), re.DOTALL)
    text = first.replace("format = 1\n", "format = 1\nseed = 7\n") + more.removeprefix("seed = 7")
    rig = build(TWO, start_s=START_S + 4 * 3600, time_zone=None, scenario=tomllib.loads(text))  # 07:00 in Phoenix
    assert (rig.controller.running_pattern, rig.controller.in_step) == (2, True)
    assert rig.get("patternCycleTime.2", "coordCorrectionMode", "controllerStandardTimeZone") == [120, 4, -25_200]
    seen = set()
    for _ in range(48):
        rig.wait(1800)
        seen.add(rig.controller.running_pattern)
    assert seen >= {1, 2, 254}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sead = 1", "sead: unknown key"),
        ('time_zone = "Mars/Olympus"', "time_zone: 'Mars/Olympus' is not known"),
        (
            'transition = "quick"',
            "transition: should be 'dwell', 'shortway', 'add-only' or 'subtract-only', not 'quick'",
        ),
        ("[link]\nloss = 30", "link #1.loss: should be less than or equal to 1, not 30"),
        ("[link]\ndelay_s = nan", "link #1.delay_s: "),
        ('[quirks]\nmissing = ["preemptStat"]', "the nearest is 'preemptState'"),
        ('fault = [{kind = "gremlin"}]', "fault #1: kind should be one of 'outage', "),
        ("fault = [{at_s = 1}]", "fault #1: kind is missing"),
        ('fault = [{kind = "flash", ppm = 1}]', "fault #1.flash.ppm: unknown key"),
        ('fault = [{kind = "flash", signals = ["Z"]}]', "fault #1.signals: the problem has no signal 'Z'"),
        ('fault = [{kind = "preempt", phases = [2, 4]}]', "fault #1, signal 'A': phases [2, 4] cannot be green"),
        ('fault = [{kind = "edit"}]', "needs cycle_s, offset_s, splits_s or sequence_number"),
        ('fault = [{kind = "edit", splits_s = {9 = 5}}]', "the signal has no phase 9"),
        ("pattern = [{number = 2, cycle_s = 20}]", "pattern #1, signal 'A': a cycle of 20 s is too short"),
        ("pattern = [{number = 2, splits_s = {40 = 5}}]", "splitTime.2.40 cannot be set to 5"),
        ("sequence = [{number = 2, rings = [[1, 2]]}]", "sequence #1, signal 'A': SEQ 02 RING 1 PHS OMITTED"),
        ("schedule = [{at = 6, pattern = 1}]", "schedule #1.at: should be a local time of day"),
        ('schedule = [{at = "06:00", pattern = "off"}]', "schedule #1.pattern: should be a pattern number"),
        ('schedule = [{at = "06:00", pattern = 1, weekdays = ["mo"]}]', "schedule #1.weekdays #1: should be 'mon'"),
    ],
)
def test_a_bad_scenario_is_refused_with_place_and_cause(build, text, message):
    with pytest.raises(InputError) as raised:
        build(time_zone=None, scenario=scenario(text))
    assert message in str(raised.value)
