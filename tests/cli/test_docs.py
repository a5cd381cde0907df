"""The README and the manual, run and followed as they are printed."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

from greenband.files.problems import read_problem
from greenband.synchro.importer import import_utdf
from support.commands import greenband, greenband_json
from support.outside import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PATIENT_SLEEP = (
    "sleep() { until grep -q ^ready printed; do command sleep 0.1; done; }"  # on a busy machine 3 s is too few
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


@pytest.fixture
def checkout(tmp_path):
    (tmp_path / "config").symlink_to(ROOT / "config")
    (tmp_path / ".venv").symlink_to(Path(sys.executable).parents[1])
    return tmp_path


def follow(page, folder):
    script = "\n".join(
        ["set -e", "trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT", PATIENT_SLEEP, *blocks(page, "sh")]
    )
    with (folder / "printed").open("w") as printed:
        done = subprocess.run(["bash", "-c", script], cwd=folder, stdout=printed, stderr=subprocess.STDOUT, timeout=500)
    assert done.returncode == 0, (folder / "printed").read_text()[-3000:]
    return greenband_json("history", "--state-dir", folder / "town" / "state", "--limit", 500)


@pytest.mark.long
def test_the_commands_of_the_readme_and_then_the_tutorial_run_as_printed(checkout):
    """One test, since both use the simulator's usual ports."""
    assert any("as approved" in entry["text"] for entry in follow("README.md", checkout))
    (checkout / "town").rename(checkout / "first")
    approved = {entry["subject"] for entry in follow("docs/tutorial.md", checkout) if "as approved" in entry["text"]}
    assert approved == {"demo-am-90s", "demo-pm-110s"}
    assert (checkout / "am.html").exists() and (checkout / "pm.html").exists()


@pytest.mark.long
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


def test_the_walk_through_the_code_names_files_that_exist():
    paths = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "code.md").read_text())
    assert len(paths) > 20
    folders = [ROOT / each for each in ("daemon/greenband/control", "daemon/greenband", "drivers/greenband_drivers")]
    assert [path for path in paths if not any((folder / path).exists() for folder in folders)] == []


def test_the_example_site_is_valid_and_holds_what_the_demo_files_import_as():
    assert "10 signals" in greenband("check", "--config", ROOT / "config").stdout
    for name in ("demo-am", "demo-pm"):
        (problem,) = import_utdf(ROOT / "config" / f"{name}.csv").problems
        assert read_problem(ROOT / "config" / "imported" / f"{problem.name}.json") == problem
