"""Whatever happens to the box, the street ends on one whole plan."""

import asyncio
import errno
import itertools
import sqlite3
import sys
from contextlib import closing, suppress
from pathlib import Path

import pytest

from greenband.files.errors import FailureError, InputError
from greenband.optimizer import solver
from greenband.optimizer.solver import Request, solve
from support.box import Box
from support.town import LEASE_S, SETTLED_S, in_virtual_time, period, town

PINS = ('signal = "A"\noffset_s = 1\nsequence = [[2, 1], [6, 5]]', 'signal = "C"\noffset_s = 2')


async def kill_after(place, count):
    """Kill the daemon as its `count`th write lands, and let no later one through. False if it made fewer."""
    landed, killed = itertools.count(1), asyncio.Event()

    def after_write(_):
        if next(landed) == count:
            for controller in place:
                controller.link.cut()
            place.task.cancel()
            killed.set()

    for controller in place:
        controller.on_set(after_write, after=True)
    with suppress(TimeoutError):
        await asyncio.wait_for(killed.wait(), 60)
    await place.kill()
    await place.wait(1)
    for controller in place:
        controller.link.restore()
        controller.store.after_set.clear()
    return killed.is_set()


@pytest.mark.long
@pytest.mark.parametrize("restarted", [True, False], ids=["restarted", "left dead"])
@pytest.mark.parametrize("had_plan", [False, True], ids=["first push", "later push"])
@in_virtual_time
async def test_a_kill_after_each_single_write_ends_on_one_whole_plan(tmp_path, had_plan, restarted):
    for count in itertools.count(1):
        (folder := tmp_path / str(count)).mkdir()
        async with town(folder) as place:
            own = [controller.pattern(1) for controller in place]
            if had_plan:
                await place.settle()
            else:
                place.start()
            place.override(*PINS)
            if not await kill_after(place, count):
                break
            if restarted:
                place.start()
                await place.wait(60)
                assert place.on_plan(), count
                assert (place.running("A").offset_s, place.running("C").offset_s) == (1, 2)
                assert all(controller.read("dbCreateTransaction") == 1 for controller in place)
                assert not place.status.alarms
            else:
                for controller in place:  # so that the leases run out sooner
                    controller.edit("unitBackupTime", value=30)
                await place.wait(30)
                assert [controller.running_pattern for controller in place] == [1] * 4
            assert [controller.pattern(1) for controller in place] == own
    assert count > 12


@in_virtual_time
async def test_every_write_is_in_the_journal_before_it_reaches_the_controller(tmp_path):
    async with town(tmp_path) as place:
        unannounced = []

        def check(name, write):
            entries = place.journal("writing")
            staged = {k: v for e in entries if e.subject == name and e.detail for k, v in e.detail.items()}
            for item, index, value in write.named:
                if item == "systemPatternControl":
                    known = any((e.subject, e.text) == (name, f"Commanding pattern {value}.") for e in entries)
                elif item == "dbCreateTransaction":
                    known = any(key.startswith("sequenceData") for key in staged)
                else:
                    wanted = list(value) if isinstance(value, bytes) else value
                    known = staged.get(".".join([item, *map(str, index)])) == wanted
                if not known:
                    unannounced.append((name, item))

        for name, controller in place.controllers.items():
            controller.on_set(lambda write, name=name: check(name, write))
        await place.once()
        assert len(place.writes) > 50
        assert unannounced == []
        assert {"read", "decided", "writing", "verified"} <= {entry.kind for entry in place.journal()}


@in_virtual_time
async def test_a_full_disk_hands_the_street_back_with_an_alarm_until_there_is_room(tmp_path):
    async with town(tmp_path, settings={"min_interval_s": 600}) as place:
        await place.settle()
        place.disk.fill()
        place.override(*PINS)
        await place.wait(60)
        assert place.on_own_plans()
        assert "The journal cannot be written (database or disk is full)" in place.status.alarms[0]
        assert {write[2:] for write in place.changes()} <= {("systemPatternControl", (), 0)}
        place.writes.clear()
        await place.wait(3600)
        assert place.writes == []
        place.disk.clear()
        await place.wait(60)
        assert not place.status.alarms
        assert place.on_plan()


@in_virtual_time
async def test_control_resumes_after_a_full_disk_though_nothing_else_has_changed(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place.disk.fill()
        await place.wait(600)
        assert place.on_own_plans()
        place.disk.clear()
        await place.wait(1800)
        assert place.on_plan()


@pytest.mark.parametrize("found_by", ["a renewal", "an override", "staging ahead"])
@in_virtual_time
async def test_damage_found_while_running_does_not_cost_the_street_its_plan(tmp_path, found_by):
    more = period("am", "08:21:45", "09:00", 1) if found_by == "staging ahead" else ""
    async with town(tmp_path, more=more) as place:
        await place.settle()
        if found_by == "an override":
            place.override("freeze = true")
        place.disk.corrupt()
        await place.wait(400)
        assert place.status.alarms[0].startswith("A damaged journal was set aside")
        assert place.changes() == []
        assert place.on_plan()


@in_virtual_time
async def test_a_damaged_journal_that_cannot_be_set_aside_hands_the_street_back(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    async with town(tmp_path) as place:
        await place.settle()
        monkeypatch.setattr(Path, "rename", refuse)
        place.override("freeze = true")
        place.disk.corrupt()
        await place.wait(10)
        assert place.on_own_plans()
        assert "Read-only file system" in place.status.alarms[0]


@pytest.mark.parametrize("damage", ["garbage", "torn", "deleted"])
@in_virtual_time
async def test_a_damaged_journal_is_set_aside_and_the_street_keeps_its_plan(tmp_path, damage):
    async with town(tmp_path) as place:
        plan = await place.settle()
        await place.stop()
        path = place.folder.path / "journal.sqlite"
        data = path.read_bytes()
        damaged = b"not a database" * 500 if damage == "garbage" else data[:4096] + b"\xff" * (len(data) - 4096)
        path.unlink() if damage == "deleted" else path.write_bytes(damaged)
        place.start()
        await place.wait(2 * LEASE_S)
        assert place.changes() == []
        assert place.plan.signals == plan.signals
        assert place.on_plan()
        if damage != "deleted":
            (kept,) = place.folder.path.glob("journal.sqlite.damaged-*[0-9]")
            assert kept.read_bytes() == damaged
            assert place.status.alarms == (f"A damaged journal was set aside; delete {kept} to clear this alarm.",)


@in_virtual_time
async def test_a_journal_from_a_newer_release_is_refused_and_kept(tmp_path):
    async with town(tmp_path) as place:
        await place.once()
        with closing(sqlite3.connect(place.folder.path / "journal.sqlite")) as database:
            database.execute("PRAGMA user_version = 99")
        with pytest.raises(InputError, match="newer release"):
            await place.once()
        assert [path.name for path in place.folder.path.glob("journal*")] == ["journal.sqlite"]


@in_virtual_time
async def test_a_hung_solver_raises_an_alarm_and_the_street_stays_safe(tmp_path, monkeypatch):
    monkeypatch.setattr(solver, "_LONGEST_START_S", 0.01)

    async def hung(problem, request):
        await asyncio.sleep(request.budget_s)
        return solve(
            problem, Request(budget_s=0.01, cores=1), worker=[sys.executable, "-c", "import signal; signal.pause()"]
        )

    async with town(tmp_path) as place:
        working, place.solver = place.solver, lambda *args: place.solving(*args)
        place.solving = working
        plan = await place.settle()
        place.solving = hung
        place["B"].edit_pattern(1, splits_s={2: 44, 6: 44, 4: 46, 8: 46})
        await place.wait(200)
        assert place.status.alarms[0].startswith("The search had no time: the solver had still not started")
        assert place.running("B").splits_s[2] == 44
        assert place.on_plan(plan)
        place.solving = working
        await place.wait(SETTLED_S)
        assert not place.status.alarms


@in_virtual_time
async def test_one_daemon_to_a_state_folder(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        with pytest.raises(FailureError, match="another Greenband daemon"):
            await Box(tmp_path, place.clock).once()
        await place.stop()
        assert not place.folder.in_use
