"""The wrong file, a folder for a file, and other slips of a first day."""

import json

import pytest

from support.commands import greenband, greenband_json, quick_site
from support.launch import simulator
from support.town import high_street


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The folder of a site that has been observed once."""
    folder = tmp_path_factory.mktemp("slips")
    with simulator(folder, high_street()) as (_, port):
        greenband("run", *quick_site(folder, folder / "street.json", port, budget_s=1), "--once")
    return folder


def test_h_is_help():
    assert "Example" in greenband("check", "-h").stdout


@pytest.mark.long
def test_config_may_be_the_sites_folder(site):
    assert "site.toml is valid" in greenband("check", "--config", site / "site").stdout


def test_solve_says_what_it_was_given_instead_of_a_problem(site):
    assert "history --export" in greenband("solve", site / "site" / "site.toml", status=2).stderr
    assert "holds a plan" in greenband("solve", site / "state" / "status.json", status=2).stderr


def test_an_empty_history_says_so(site):
    assert "--all adds" in greenband("history", "--state-dir", site / "state", "--about", "Z").stdout


def test_an_export_says_where_it_went_or_why_not(site):
    history = ("history", "--state-dir", site / "state")
    entry = [each for each in greenband_json(*history) if each["kind"] == "decided" and each["detail"]][-1]
    export = (*history, "--export", entry["id"], "--out")
    assert "then.json: cannot be written" in greenband(*export, site / "absent" / "then.json", status=2).stderr
    assert "Wrote" in greenband(*export, site / "then.json").stderr
    assert json.loads((site / "then.json").read_text())["format"] == 1


def test_rollback_says_why_there_is_nothing_to_do(site):
    assert "the site is in observe mode." in greenband("rollback", "--state-dir", site / "state", status=1).stderr
