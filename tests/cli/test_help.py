"""What a new user reads first."""

import re

from typer.main import get_command

from greenband.cli.main import app
from support.commands import greenband


def test_the_version_is_later_than_that_of_the_earlier_releases():
    name, number = greenband("--version").stdout.split()
    assert name == "greenband"
    assert tuple(map(int, number.split("."))) > (0, 1, 0)


def test_every_command_is_listed_once_under_a_job_with_its_whole_summary():
    shown = greenband("--help").stdout
    for name, command in get_command(app).commands.items():
        summary = command.help.split("\n\n")[0]
        assert "".join(shown.split()).count("".join([name, *summary.split()])) == 1
    assert "Commands:" not in shown


def test_the_examples_follow_the_usual_road_with_real_flags():
    examples = re.findall(r"^ +greenband (\w+)(.*)", greenband("--help").stdout, re.MULTILINE)
    assert [name for name, _ in examples[:6]] == ["discover", "calibrate", "run", "reload", "status", "approve"]
    commands = get_command(app).commands
    for name, rest in examples:
        assert set(re.findall(r"--[\w-]+", rest)) <= {flag for each in commands[name].params for flag in each.opts}
