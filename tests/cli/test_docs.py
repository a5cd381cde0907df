"""The README and the manual, run and followed as they are printed."""

import asyncio
import importlib
import re
import shlex
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from typer.main import get_command

from greenband.cli.main import app
from greenband.control.clock import Clock
from greenband.files.problems import read_problem
from greenband.synchro.importer import import_utdf
from greenband_simulator import build_controllers
from support import virtual_time
from support.commands import greenband, greenband_json
from support.networks import demo
from support.outside import ROOT
from support.wiring import in_memory

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SYNCHRO_PART = "## From two Synchro files"
PATIENT_SLEEP = (
    "sleep() { until grep -q ^ready printed; do command sleep 0.1; done; }"  # on a busy machine 3 s is too few
)
SHORT_SEARCHES = """
greenband() {
    case $1 in
        solve) command greenband "$@" --work 0.3 ;;
        combine) command greenband "$@" && printf '[solver]\\nbudget_s = 2\\ncores = 1\\n' >>"$2/site.toml" ;;
        *) command greenband "$@" ;;
    esac
}
"""


def blocks(page, language, after=""):
    text = (ROOT / page).read_text()
    return re.findall(rf"^```{language}\n(.*?)^```", text[text.index(after) :], re.M | re.S)


@pytest.fixture
def checkout(tmp_path):
    (tmp_path / "config").symlink_to(ROOT / "config")
    (tmp_path / ".venv").symlink_to(Path(sys.executable).parents[1])
    return tmp_path


@pytest.mark.long
def test_the_tutorial_on_synchro_files_runs_as_printed(checkout):
    page = "docs/tutorial.md"
    opening = ["set -e", "trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT", PATIENT_SLEEP, SHORT_SEARCHES]
    script = "\n".join([*opening, blocks(page, "sh")[0], *blocks(page, "sh", after=SYNCHRO_PART)])
    with (checkout / "printed").open("w") as printed:
        done = subprocess.run(["bash", "-c", script], cwd=checkout, stdout=printed, stderr=printed, timeout=500)
    assert done.returncode == 0, (checkout / "printed").read_text()[-3000:]
    entries = greenband_json("history", "--state-dir", checkout / "town" / "state", "--limit", 500)
    assert {entry["subject"] for entry in entries if "as approved" in entry["text"]} == {"demo-am-90s", "demo-pm-110s"}
    assert (checkout / "am.html").exists() and (checkout / "pm.html").exists()


def commands_in(text):
    """The arguments of each line that runs `greenband`."""
    lines = re.findall(r"^(?:sudo (?:-u greenband )?)?greenband (.*?)(?: [>&].*)?$", text, re.M)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.long
def test_the_readme_leads_from_addresses_and_counts_to_an_approved_plan(checkout, monkeypatch):
    """`discover` watches in virtual time, and `run --once` stands in for the daemon and for its reload."""
    monkeypatch.chdir(checkout)
    discover, calibrate, run, reload, status, approve = commands_in("".join(blocks("README.md", "sh")))
    tutorial = commands_in((ROOT / "docs" / "tutorial.md").read_text())
    assert all(each in tutorial for each in (discover, calibrate, run, reload, status, approve))

    def virtual_s():
        with suppress(RuntimeError):
            return 1_938_153_600 + asyncio.get_running_loop().time()
        return 1_938_153_600

    with in_memory(build_controllers(demo(), now=virtual_s), first_port=16_100), monkeypatch.context() as patched:
        patched.setattr("greenband.control.clock.Clock", lambda: Clock(virtual_s))
        patched.setattr("asyncio.run", virtual_time.run)
        greenband(*discover)
    greenband(*calibrate)
    site = checkout / "site" / "site.toml"
    site.write_text(site.read_text().replace('mode = "observe"', 'mode = "approve"'))
    controllers = build_controllers(demo(), now=time.time)
    with in_memory(controllers, first_port=16_100):
        greenband(*run, "--once")
        assert "of delay" in greenband(*status).stdout
        greenband(*approve)
    assert [controllers[f"H{number}"].commanded_pattern for number in range(1, 6)] == [15] * 5


def test_every_command_in_the_manual_has_the_flags_that_it_is_given():
    known = get_command(app).commands
    given = [(page.name, *each) for page in PAGES for each in commands_in(page.read_text())]
    assert len(given) > 40
    for page, name, *arguments in given:
        flags = {flag for parameter in known[name].params for flag in parameter.opts}
        assert {each for each in arguments if each.startswith("--")} <= flags, f"{page}: {name}"


def test_every_public_python_name_exists_and_the_example_runs(checkout):
    rows = re.findall(r"^\| `([\w.]+)` \| (.*?) \|", (ROOT / "docs" / "python.md").read_text(), re.M)
    assert len(rows) > 10
    for module, names in rows:
        assert all(hasattr(importlib.import_module(module), name) for name in re.findall(r"`(\w+)`", names)), module
    subprocess.run([sys.executable, "-c", *blocks("docs/python.md", "python")], cwd=checkout, check=True)
    assert (
        import_utdf(checkout / "retimed.csv").problems[0].signals
        != import_utdf(ROOT / "config/demo-am.csv").problems[0].signals
    )


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_leads_somewhere_and_every_page_is_listed():
    for page in PAGES:
        assert "../shared" not in page.read_text(), page.name
        for target, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists() and (not anchor or anchor in anchors(path)), f"{page.name}: {target}#{anchor}"
    assert [page.name for page in PAGES[1:] if str(page.relative_to(ROOT)) not in PAGES[0].read_text()] == []


def test_no_two_pages_have_the_same_title():
    titles = [page.read_text().splitlines()[0] for page in PAGES]
    assert len(set(titles)) == len(titles)


def test_the_walk_through_the_code_names_files_that_exist():
    paths = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "developers" / "code.md").read_text())
    assert len(paths) > 20
    folders = [ROOT / each for each in ("daemon/greenband/control", "daemon/greenband", "drivers/greenband_drivers")]
    assert [path for path in paths if not any((folder / path).exists() for folder in folders)] == []


def test_the_example_site_is_valid_and_holds_what_the_demo_files_import_as():
    assert "10 signals" in greenband("check", "--config", ROOT / "config").stdout
    for name in ("demo-am", "demo-pm"):
        (problem,) = import_utdf(ROOT / "config" / f"{name}.csv").problems
        assert read_problem(ROOT / "config" / "imported" / f"{problem.name}.json") == problem
