"""The event log, against the lamps and against times worked out by hand."""

import csv
import json
import re
from collections import Counter
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from greenband_simulator import EventLog
from greenband_simulator.cli import app
from simulator.rig import SPLITS_S, START_S, Rig, problem, signal
from support.launch import simulator
from support.networks import actuated

GAP_OUT, MAX_OUT, FORCE_OFF = ENDINGS = 4, 5, 6
FREE, IN_STEP, ADD, SUBTRACT, DWELL = range(5)
BY_MAXIMUM_1, MAXIMUMS_INHIBITED = 2, 4
BUSY = {
    "format": 1,
    "traffic": [{"phase": phase, "volume_vph": 900 if phase in (2, 6) else 150} for phase in SPLITS_S],
    "fault": [
        {"kind": "preempt", "every_s": 900, "duration_s": 30},
        {"kind": "manual", "every_s": 1500, "duration_s": 200},
        {"kind": "reboot", "every_s": 3000},
    ],
}


class Logged(Rig):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.events = []
        self.controller.on_events(self.events.append)

    def logged(self, *codes, of=None):
        """With times counted from START_S."""
        chosen = (each for each in self.events if each.code in codes and of in (None, each.parameter))
        return [(round(local_s - START_S, 1), code, parameter) for local_s, code, parameter in chosen]

    def endings(self, phase):
        return {code for _, code, _ in self.logged(*ENDINGS, of=phase)}

    def states(self):
        return [state for _, _, state in self.logged(150)]


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_one_service_of_a_phase():
    rig = Logged()
    rig.wait(100)
    green = [(20, 0), (20, 1), (55, FORCE_OFF), (55, 7)]
    assert [each[:2] for each in rig.logged(*range(12), of=2)] == [*green, (55, 8), (59, 9), (59, 10), (60, 11)]


def test_a_red_clearance_that_is_not_served_is_not_logged():
    rig = Logged()
    rig.controller.edit("phaseRedClear", 2, value=0)
    rig.wait(100)
    assert [code for _, code, _ in rig.logged(8, 9, 10, 11, of=2)] == [8, 9]


def test_it_shows_every_change_of_the_lamps_and_changes_none():
    data = problem(actuated(signal()))
    rig, unlogged = Logged(data, scenario=BUSY), Rig(data, scenario=BUSY)
    rig.wait(7200)
    unlogged.wait(7200)
    assert rig.changes == unlogged.changes
    expected = []
    for (_, before), (at_s, now) in zip(rig.changes, rig.changes[1:], strict=False):
        changed = {1: now.green - before.green, 7: before.green - now.green}
        changed |= {8: now.yellow - before.yellow, 9: before.yellow - now.yellow}
        tenths = round((at_s - START_S) * 1000) // 100
        expected += [(tenths / 10, code, phase) for code, phases in changed.items() for phase in phases]
    assert sorted(rig.logged(1, 7, 8, 9)) == sorted(expected)
    assert len(rig.logged(*ENDINGS)) == len(rig.logged(7)) > 300
    assert rig.events == sorted(rig.events, key=lambda each: each.local_s)


@pytest.mark.parametrize("force_offs", ["fixed", "floating"])
def test_how_greens_end_in_coordination(force_offs):
    rig = Logged(problem(actuated(signal(), force_offs, p3={"recall": "minimum"}, p4={"max_green_s": 10})))
    rig.controller.edit("coordMaximumMode", value=MAXIMUMS_INHIBITED)
    rig.controller.detect(4, True)
    rig.wait(100)
    rig.events.clear()
    rig.wait(300)
    assert [rig.endings(phase) for phase in (2, 3, 4)] == [{FORCE_OFF}, {GAP_OUT}, {FORCE_OFF}]
    rig.controller.edit("coordMaximumMode", value=BY_MAXIMUM_1)
    rig.wait(100)
    rig.events.clear()
    rig.wait(300)
    assert rig.endings(4) == {MAX_OUT}


def test_running_free_a_green_that_is_extended_maxes_out():
    rig = Logged(problem(actuated(signal(), p2={"recall": "minimum"})))
    rig.controller.detect(4, True)
    rig.controller.manual("free")
    rig.wait(100)
    assert (rig.logged(131)[-1], rig.states()) == ((0, 131, 254), [IN_STEP, FREE])
    rig.events.clear()
    rig.wait(300)
    assert (rig.endings(2), rig.endings(4)) == ({GAP_OUT}, {MAX_OUT})


@pytest.mark.parametrize(
    ("transition", "offset_s", "state"), [("shortway", 35, ADD), ("shortway", 5, SUBTRACT), ("dwell", 5, DWELL)]
)
def test_a_new_pattern_and_its_transition(transition, offset_s, state):
    rig = Logged(transition=transition)
    rig.wait(30)
    rig.command(2, offset_s=offset_s)
    took_s = rig.wait_until_in_step()
    rig.wait(300)
    for at_s, pattern, offset in ((0, 1, 20), (30, 2, offset_s)):
        timing = {code: value for when_s, code, value in rig.logged(*range(131, 150)) if when_s == at_s}
        assert timing == {131: pattern, 132: 100, 133: offset} | {133 + phase: s for phase, s in SPLITS_S.items()}
    assert rig.states() == [IN_STEP, state, IN_STEP]
    assert rig.logged(150)[-1][0] == pytest.approx(30 + took_s, abs=1)


def test_a_preemption():
    rig = Logged()
    rig.wait(30)
    rig.controller.preempt(duration_s=45)
    rig.wait(600)
    assert rig.logged(*range(102, 112)) == [(30, 102, 1), (30, 105, 1), (75, 104, 1), (75, 111, 1)]
    assert rig.logged(*ENDINGS, of=2)[0] == (30, FORCE_OFF, 2)


def test_times_follow_the_controllers_own_clock():
    rig = Logged(time_zone="America/Phoenix")
    rig.wait(10.26)
    rig.controller.step_clock(-40)
    assert rig.logged(181) == [(-7 * 3600 - 29.8, 181, 40)]


def test_daylight_saving_is_a_clock_adjustment():
    rig = Logged(start_s=datetime(2031, 3, 9, 6, 50, tzinfo=UTC).timestamp(), time_zone="America/New_York")
    rig.wait(1200)
    three_s = datetime(2031, 3, 9, 3, tzinfo=UTC).timestamp()
    assert [each for each in rig.events if each.code == 181] == [(three_s, 181, 3600)]


def test_a_detector_is_logged_only_when_it_changes():
    rig = Logged()
    for occupied in (False, True, True, False):
        rig.wait(1)
        rig.controller.detect(4, occupied)
    assert rig.logged(81, 82) == [(2, 82, 4), (4, 81, 4)]


def test_vehicles_that_come_together_get_a_pulse_each_and_call_nothing():
    rig = Logged(problem(actuated(signal())))
    rig.controller.give_traffic()
    with pytest.raises(ValueError, match="phase 4 has no advance detector"):
        rig.controller.count_vehicle(4)
    rig.controller.add_advance_detector(4)
    rig.wait(100)
    rig.controller.count_vehicle(4)
    rig.controller.count_vehicle(4)
    rig.wait(300)
    assert rig.logged(81, 82) == [(100, 82, 36), (100.2, 81, 36), (100.3, 82, 36), (100.5, 81, 36)]
    assert rig.greens(4, since_s=START_S + 100) == []


def test_the_files_of_a_scenarios_traffic(tmp_path):
    traffic = [{"signals": ["B, east"], "phase": 2, "volume_vph": 900}]
    rig = Rig(problem(signal(), signal(id="B, east")), scenario={"format": 1, "traffic": traffic})
    log = EventLog(rig.controllers, tmp_path / "logs")
    for _ in range(2):
        rig.now_s += 3600
        log.flush()
    columns, *events = rows(log.events_path)
    assert columns == ["TimeStamp", "DeviceId", "EventId", "Parameter"]
    assert ["2031-01-06 10:00:20.0", "A", "1", "2"] in events
    assert Counter(tuple(row[1:]) for row in events)["B, east", "82", "34"] == pytest.approx(1800, rel=0.07)
    columns, *detectors = rows(log.detectors_path)
    assert columns == ["DeviceId", "Phase", "Parameter", "Function"]
    assert [row for row in detectors if row[3] != "Presence"] == [["B, east", "2", "34", "Advance"]]
    assert ["A", "4", "4", "Presence"] in detectors


def test_the_command_adds_to_its_log_each_time_it_runs(tmp_path):
    for _ in range(2):
        with simulator(tmp_path, problem(), "--event-log", tmp_path / "logs") as (process, _):
            process.terminate()
            assert process.wait() == 0
    _, *events = rows(tmp_path / "logs" / "events.csv")
    assert all(re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d", row[0]) for row in events)
    assert sum(row[1:] == ["A", "131", "1"] for row in events) >= 2


def test_a_log_that_can_no_longer_be_written_stops_the_command(tmp_path):
    with simulator(tmp_path, problem(), "--event-log", tmp_path / "logs") as (process, _):
        (tmp_path / "logs").rename(tmp_path / "moved")
        assert process.wait(timeout=60) == 1
        assert process.stderr.read().endswith("events.csv: cannot be written: No such file or directory\n")


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path):
    path = tmp_path / "street.json"
    path.write_text(json.dumps(problem()))
    result = CliRunner().invoke(app, [str(path), "--event-log", str(path)])
    assert result.exit_code == 2
    assert f"--event-log: {path}: cannot be written" in result.output
