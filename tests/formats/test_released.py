"""Files as each released format had them. They must always open: add a folder for a new format, and edit no old one."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from greenband.control.journal import read_entries
from greenband.control.saving import read_saved
from greenband.control.state_folder import StateFolder
from greenband.site.load import load_config, read_overrides
from support.commands import greenband
from support.town import in_virtual_time, town

every_format = pytest.mark.parametrize(
    "files", sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda path: path.name
)


def restore_journal(files, folder):
    folder.mkdir(exist_ok=True)
    with closing(sqlite3.connect(folder / "journal.sqlite")) as database:
        database.executescript((files / "journal.sql").read_text())


@every_format
def test_a_site_and_its_overrides_open(files):
    site = load_config(files / "site.toml").site
    assert (len(site.signals), len(site.approaches), len(site.periods)) == (4, 8, 2)
    assert [entry.offset_s for entry in read_overrides(files / "site.toml", site)] == [42, None]


@every_format
def test_a_plan_still_fits_its_problem(files, tmp_path):
    greenband("export", files / "plan.json", "--from", files / "problem.json", "--sheet", tmp_path / "sheet.csv")
    assert len((tmp_path / "sheet.csv").read_text().splitlines()) > 4


@every_format
def test_a_journals_history_and_plans_open(files, tmp_path):
    restore_journal(files, tmp_path)
    assert read_saved(StateFolder(tmp_path)).groups["test"].history.active.targets["B"].offset_s == 42
    (decision,) = read_entries(tmp_path, limit=9, kinds=["decided"])
    assert (
        len(json.loads(greenband("history", "--state-dir", tmp_path, "--export", decision.id).stdout)["signals"]) == 4
    )


@every_format
@in_virtual_time
async def test_an_upgrade_inside_the_lease_keeps_the_plan_on_record(files, tmp_path):
    async with town(tmp_path, json.loads((files / "problem.json").read_text())) as place:
        ports = iter(re.findall(r"^port = \d+$", place.config_path.read_text(), re.M))
        place.config_path.write_text(
            re.sub(r"(?m)^port = \d+$", lambda _: next(ports), (files / "site.toml").read_text())
        )
        shutil.copy(files / "overrides.toml", tmp_path)
        restore_journal(files, place.folder.path)
        (decision,) = read_entries(place.folder.path, limit=9, kinds=["decided"])
        for planned in decision.detail["plan"]["signals"]:
            controller = place[planned["id"]]
            controller.edit_sequence(15, [[phase for group in ring for phase in group] for ring in planned["rings"]])
            controller.add_pattern(15, offset_s=int(planned["offset_s"]), sequence_number=15)
            controller.store.set(b"public", [((1, 3, 6, 1, 4, 1, 1206, 4, 2, 1, 4, 14, 0), 15)])
        await place.settle()
        assert [entry.id for entry in place.journal("decided") if entry.text.startswith("Commanding")] == [decision.id]
