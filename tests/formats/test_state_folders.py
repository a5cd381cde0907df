"""State folders that the releases dc33989 and 5f37363 made, on the high street of `support.town`.

Each has the journal with all but its last entries dropped, the status, any request that was waiting, and in street.json
what the spares held and the controllers were commanded to.
"""

import json
import shutil
import sqlite3
import zlib
from contextlib import asynccontextmanager, closing
from pathlib import Path

import pytest

from greenband.site.load import read_site
from support.town import LEASE_S, in_virtual_time, town

FOLDERS = Path(__file__).parent / "state"
COMMAND = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 1, 4, 14, 0)
PINS = 'signal = "B"\noffset_s = 3', 'signal = "C"\noffset_s = 50'


@asynccontextmanager
async def upgraded(tmp_path, name):
    files = FOLDERS / name
    status = json.loads((files / "status.json").read_text())
    async with town(tmp_path, start=status["updated_at"], mode=status["mode"]) as place:
        shutil.copytree(files, place.folder.path, ignore=shutil.ignore_patterns("*.sql", "street.json"))
        place.folder.status.write_text(json.dumps(status | {"config": str(place.config_path)}))
        with closing(sqlite3.connect(place.folder.path / "journal.sqlite")) as database, database:
            database.executescript((files / "journal.sql").read_text())
            move_to_todays_addresses(database, read_site(place.config_path))
        for key, held in json.loads((files / "street.json").read_text()).items():
            for number, spare in held["spares"].items():
                place[key].edit_sequence(spare["sequence_number"], spare.pop("sequence"))
                place[key].add_pattern(int(number), **spare)
            place[key].store.set(b"public", [(COMMAND, held["commanded"])])
        place.override(*PINS * ("roll" in name))
        place.writes.clear()
        yield place


def move_to_todays_addresses(database, site):
    for key, blob in database.execute("SELECT key, value FROM memory WHERE key LIKE 'signal %'").fetchall():
        value = json.loads(zlib.decompress(blob)) | {"place": site.signals[key.removeprefix("signal ")].place}
        database.execute("UPDATE memory SET value = ? WHERE key = ?", (zlib.compress(json.dumps(value).encode()), key))


@pytest.mark.parametrize("name", sorted(path.name for path in FOLDERS.iterdir()))
@in_virtual_time
async def test_the_commands_read_it_before_any_daemon_has(tmp_path, name):
    async with upgraded(tmp_path, name) as place:
        assert "STOPPED" in place.command("status").stdout
        assert "Stopped." in place.command("history").stdout
        assert json.loads(place.command("spares", "--json").stdout) == []


@pytest.mark.parametrize("name", ["dc33989-rolled-back", "5f37363-rolled-back"])
@in_virtual_time
async def test_a_rollback_stands_on_the_plan_that_it_went_back_to(tmp_path, name):
    async with upgraded(tmp_path, name) as place:
        place.start()
        await place.wait(LEASE_S + 60)
        assert (place.changes(), place.status.alarms) == ([], ())
        assert place.on_own_plans() if name.startswith("dc33989") else place.on_plan()  # as each release left it
        assert [hold.kind for hold in place.status.holds] == ["rollback"]
        place.resume()
        await place.wait(30)
        assert place.running("B").offset_s == 3


@in_virtual_time
async def test_a_release_stands_until_resume(tmp_path):
    async with upgraded(tmp_path, "dc33989-released") as place:
        place.start()
        await place.wait(100)
        assert (place.writes, place.status.released, place.folder.released.exists()) == ([], True, True)
        await place.request("resume")
        await place.restart()
        await place.wait(30)
        assert (place.on_plan(), place.folder.released.exists()) == (True, False)


@in_virtual_time
async def test_a_rollback_that_was_waiting_is_carried_out(tmp_path):
    async with upgraded(tmp_path, "5f37363-rollback-waiting") as place:
        place.start()
        await place.wait(60)
        assert {controller.commanded_pattern for controller in place} == {15}
        assert (place.on_plan(), place.folder.rollback.exists()) == (True, False)


@pytest.mark.parametrize("name", ["5f37363-approved", "5f37363-approval-waiting"])
@in_virtual_time
async def test_an_approval_stands(tmp_path, name):
    async with upgraded(tmp_path, name) as place:
        place.start()
        await place.wait(60)
        assert bool(place.changes()) == name.endswith("waiting")
        plan = place.plan
        await place.stop()
        await place.wait(LEASE_S + 60)
        place.start()
        await place.wait(60)
        assert (place.on_plan(plan), place.status.alarms) == (True, ())
        assert [(each.patterns, each.lapse) for each in place.status.approvals] == [((1,), None)]


@in_virtual_time
async def test_a_technicians_edit_still_stays_and_its_alarm_is_not_raised_again(tmp_path):
    async with upgraded(tmp_path, "5f37363-edited") as place:
        raised = len(place.journal("alarm"))
        place.start()
        await place.wait(100)
        assert (place.state("C").state, place["C"].commanded_pattern, place.changes()) == ("contested", 15, [])
        assert (len(place.status.alarms), len(place.journal("alarm"))) == (1, raised)
