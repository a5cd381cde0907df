import json
import os
import pty
import signal
import subprocess

import pytest

from support.commands import GREENBAND, greenband, greenband_json
from support.networks import demo, grid
from support.outside import shared


@pytest.fixture
def problem(tmp_path):
    def write(data):
        (path := tmp_path / "problem.json").write_text(json.dumps(data))
        return path

    return write


def test_json_output_is_one_plan_with_the_promised_fields(problem):
    plan = greenband_json("solve", problem(demo()), "--method", "three-step", "--work", 5)
    assert (plan["format"], plan["name"], plan["cycle_s"], plan["method"]) == (1, "Harborside", 90, "three-step")
    assert plan["score_before"] < plan["score"] == pytest.approx(plan["model_score"], rel=0.03)
    assert all(type(each["offset_s"]) is int for each in plan["signals"])
    assert "inbound" not in plan["arterials"][3]


@pytest.mark.long
def test_a_utdf_file_gives_a_list_of_plans():
    plans = greenband_json("solve", shared("utdf/i10-interchanges.csv"), "--work", 0.5)
    assert [plan["cycle_s"] for plan in plans] == [120, 130]
    assert greenband_json("solve", shared("utdf/lake-havasu-uncoordinated.csv")) == []


def test_the_table_shows_names_as_text(problem):
    data = demo()
    data["arterials"][0]["id"] = "[bold]Harbor\x1b[2J"
    printed = greenband("solve", problem(data), "--work", 0.2).stdout
    assert "[bold]Harbor\\x1b[2J" in printed
    assert "\x1b" not in printed


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--budget", "0"], "--budget: must be more than 0"),
        (["--budget", "nan"], "--budget: must be more than 0"),
        (["--budget", "1", "--work", "1"], "not both"),
        (["--method", "four-step"], "three-step"),
    ],
)
def test_a_bad_setting_exits_with_2(problem, flags, message):
    assert message in greenband("solve", problem(demo()), *flags, status=2).stderr


def test_a_bad_file_exits_with_2_and_names_itself(problem, tmp_path):
    path = problem(demo() | {"cycle_range_s": [10, 20]})
    assert f"{path}: cycle_range_s: no cycle from 10 s to 20 s" in greenband("solve", path, status=2).stderr
    assert "none.json: cannot be read" in greenband("solve", tmp_path / "none.json", status=2).stderr


def test_constraints_in_conflict_are_named_beside_the_best_plan(problem):
    data = demo()
    for heading in ("outbound", "inbound"):
        data["arterials"][4][heading]["min_band_s"] = 22
    done = greenband("solve", problem(data), "--work", 1, "--json", status=2)
    assert 'cannot all hold: the minimum band of 22 s on "Quarry Rd" outbound and the minimum' in done.stderr
    assert json.loads(done.stdout)["unmet"]


@pytest.mark.long
def test_a_terminal_sees_progress_and_ctrl_c_keeps_the_best_plan(problem):
    ours, theirs = pty.openpty()
    command = [*GREENBAND, "solve", problem(grid(7, 7)), "--budget", "3600", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs) as process:
        os.close(theirs)
        while not (words := os.read(ours, 4096).decode().split("score ")[1:]) or float(words[-1].split()[0]) < 100:
            assert process.poll() is None
        process.send_signal(signal.SIGINT)
        plan = json.loads(process.stdout.read())
    os.close(ours)
    assert process.returncode == 0
    assert plan["score"] >= 99.9
    assert "interrupted" in plan["notes"][-1]
