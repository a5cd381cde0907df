"""An operator's request is answered once, truly, and is not lost."""

import errno
import json
import re
import sqlite3
from contextlib import closing, contextmanager
from datetime import datetime
from unittest.mock import patch

import pytest

from greenband.control.status.model import read_status
from greenband.files.errors import InputError
from support.commands import greenband
from support.town import LEASE_S, add_midday_pattern, in_virtual_time, period, town

HALVES = '[[group]]\nid = "West"\nsignals = ["A", "B"]\n[[group]]\nid = "East"\nsignals = ["C", "D"]\n'
EAGER = {"min_gain_s": 0, "min_gain_percent": 0, "min_interval_s": 0}


def commanded(place):
    return "".join(name for name, controller in place.controllers.items() if controller.commanded_pattern)


async def start(place):
    place.start()
    await place.wait(40)


@contextmanager
def no_room_for_files():
    full = OSError(errno.ENOSPC, "No space left on device")
    with (
        patch("greenband.control.state_folder.write_text", side_effect=full),
        patch("greenband.control.status.publishing.write_text", side_effect=full),
    ):
        yield


@pytest.mark.parametrize("stopped", [False, True])
@in_virtual_time
async def test_two_rollbacks_given_together_are_both_carried_out(tmp_path, stopped):
    async with town(tmp_path, more=HALVES, settings=EAGER) as place:
        await start(place)
        assert commanded(place) == "ABCD"
        if stopped:
            await place.stop()
        other = place.rollback("West")
        await place.request("rollback", "--group", "East")
        await place.wait(2)
        assert (commanded(place), place.answer(other).outcome) == ("", "done")


@in_virtual_time
async def test_a_release_reaches_only_what_it_names_and_ends_at_its_time(tmp_path):
    async with town(tmp_path, more=HALVES, settings=EAGER) as place:
        await start(place)
        said = await place.request("release", "--group", "East", "--until", "08:05", "--reason", "a crash")
        assert 'group "East"' in said.stdout and "2031-06-02 08:05" in said.stdout
        assert (commanded(place), place.status.released) == ("AB", False)
        assert [(hold.signals, hold.reason) for hold in place.status.holds] == [(("C", "D"), "a crash")]
        await place.restart()
        await place.wait_until("2031-06-02T08:04:59")
        assert commanded(place) == "AB"
        await place.wait(15)
        assert (commanded(place), place.status.holds) == ("ABCD", ())


@in_virtual_time
async def test_resume_ends_a_release_only_for_what_it_names(tmp_path):
    async with town(tmp_path, more=HALVES, settings=EAGER) as place:
        await start(place)
        assert "nothing changes" in (await place.request("resume")).stdout
        place.release(author="bo", reason="parade")
        await place.wait(5)
        assert "lasts longer" in (await place.request("release", "--signal", "C", "--until", "09:00")).stdout
        assert 'The release of group "West" has ended.' in (await place.request("resume", "--group", "West")).stdout
        await place.wait(30)
        assert commanded(place) == "AB"
        assert "bo asked to release every group. Reason: parade." in [entry.text for entry in place.journal("event")]


@in_virtual_time
async def test_with_no_daemon_running_a_release_or_a_resume_commands_nothing(tmp_path):
    async with town(tmp_path) as place:
        await place.once()
        await place.request("release", "--signal", "B")
        assert commanded(place) == "ACD"
        await place.wait(LEASE_S + 10)
        await place.request("resume", "--signal", "B")
        await place.request("release", "--signal", "C")
        assert commanded(place) == ""


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("release", "--group", "east"), 'did you mean "East"'),
        (("release", "--signal", "Z"), 'there is no signal "Z"'),
        (("release", "--signal", "A", "--group", "West"), "not both"),
        (("release", "--until", "2031-06-01T08:00"), "which has passed"),
        (("release", "--until", "teatime"), "must be a time"),
        (("rollback", "--group", "North"), "there is no group"),
    ],
)
@in_virtual_time
async def test_a_request_that_makes_no_sense_is_refused_and_does_not_stand(tmp_path, arguments, complaint):
    async with town(tmp_path, more=HALVES, settings=EAGER) as place:
        await place.once()
        assert complaint in (await place.request(*arguments, status=2)).stderr
        status = await place.once()
        assert (commanded(place), status.holds) == ("ABCD", ())


@in_virtual_time
async def test_a_release_that_misses_a_controller_fails_and_says_that_it_stands(tmp_path):
    async with town(tmp_path) as place:
        await start(place)
        place["C"].link.cut(200)
        said = (await place.request("release", status=1)).stderr
        assert 'Signal "C"' in said and "The request stands" in said
        await place.wait(260)
        assert commanded(place) == ""


@in_virtual_time
async def test_a_release_during_a_single_run_is_obeyed_before_its_search_ends(tmp_path):
    async with town(tmp_path, look_s=0.5) as place:
        solve, answers = place.solver, []

        async def released_meanwhile(problem, request):
            released = place.release()
            try:
                return await solve(problem, request)
            finally:
                answers.append(place.answer(released))

        place.solver = released_meanwhile
        await place.once()
        assert place.writes == []
        assert [answer.outcome for answer in answers] == ["done"]


def change_journal(place, old, new):
    data = place.disk.journal_path.read_bytes()
    assert old in data
    place.disk.journal_path.write_bytes(data.replace(old, new, 1))


def claim_newer_release(place):
    with closing(sqlite3.connect(place.disk.journal_path)) as database:
        database.execute("PRAGMA user_version = 99")


def cut_status_of_earlier_release(place):
    place.folder.status.write_text(place.folder.status.read_text()[:400])
    place.folder.site_path.unlink()


SCHEMA_DAMAGE = {
    "a byte that is not text": lambda place: change_journal(place, b"CREATE TABLE entry", b"CREATE T\xffBLE entry"),
    "a renamed column": lambda place: change_journal(place, b"subject TEXT", b"sub\xffect TEXT"),
}
DAMAGE = SCHEMA_DAMAGE | {
    "a journal of another version": claim_newer_release,
    "an empty status": lambda place: place.folder.status.write_text(""),
    "a cut status": cut_status_of_earlier_release,
}


@pytest.mark.parametrize("damage", DAMAGE)
@in_virtual_time
async def test_a_release_depends_on_neither_the_journal_nor_the_status(tmp_path, damage):
    async with town(tmp_path) as place:
        await place.once()
        DAMAGE[damage](place)
        await place.request("release")
        assert commanded(place) == ""


@pytest.mark.parametrize("damage", SCHEMA_DAMAGE)
@in_virtual_time
async def test_a_journal_with_a_bad_schema_is_named_by_history_and_set_aside_by_the_daemon(tmp_path, damage):
    async with town(tmp_path) as place:
        await place.once()
        DAMAGE[damage](place)
        assert "journal.sqlite: cannot be read" in place.command("history", status=2).stderr
        status = await place.once()
        assert ([alarm.kind for alarm in status.alarm_details], place.on_plan()) == (["journal damaged"], True)


@in_virtual_time
async def test_a_rollback_outlasts_a_trials_days_and_periods(tmp_path):
    day = period("am", "06:00", "09:00", 1) + period("rest", "09:00", "06:00", 2)
    async with town(tmp_path, more=day, settings={"poll_s": 120}) as place:
        add_midday_pattern(place)
        place.override("trial = true\nfrom = 2031-06-02\nuntil = 2031-06-09")
        await start(place)
        await place.request("rollback")
        for moment, expected in {"02T09:10": "ABCD", "03T08:00": "", "04T05:00": "ABCD", "04T08:00": ""}.items():
            await place.stop()
            await place.skip_until(f"2031-06-{moment}")
            await start(place)
            assert commanded(place) == expected, moment
        assert "rolled back" in place.reason


@pytest.mark.parametrize(
    "change",
    [
        ('name = "test"', 'name = "renamed"'),
        ("pattern = 1\n", "pattern = 1\n[period.pedestrian_calls_ph]\nA = { 4 = 30 }\n"),
        ("distances_m = [380", "distances_m = [390"),
    ],
)
@in_virtual_time
async def test_no_change_of_the_site_ends_a_rollback(tmp_path, change):
    async with town(tmp_path, more=period("all", "00:00", "24:00", 1)) as place:
        await start(place)
        first = place.plan
        place.override('signal = "B"\noffset_s = 3', 'signal = "C"\noffset_s = 50')
        await place.wait(40)
        await place.request("rollback")
        place.edit_site(*change)
        place.reload()
        await place.wait(60)
        assert (place.on_plan(first), place.status.groups[0].state != "solving") == (True, True)
        assert "rolled back" in place.reason


@pytest.mark.parametrize(
    ("emptied", "kinds"),
    [
        (["journal.sqlite"], ["journal emptied"]),
        (["intent.json"], []),
        (["journal.sqlite", "intent.json"], ["intent lost", "journal emptied"]),
    ],
)
@in_virtual_time
async def test_a_rollback_outlasts_the_loss_of_its_record(tmp_path, emptied, kinds):
    async with town(tmp_path) as place:
        await place.once()
        await place.request("rollback")
        for name in emptied:
            (place.folder.path / name).write_bytes(b"")
        await start(place)
        assert (commanded(place), [alarm.kind for alarm in place.status.alarm_details]) == ("", kinds)
        await place.request("resume")
        await place.wait(30)
        assert commanded(place) == "ABCD"


@in_virtual_time
async def test_a_rollback_on_a_full_disk_outlasts_a_restart(tmp_path):
    async with town(tmp_path, more=HALVES, settings=EAGER) as place:
        await start(place)
        place.disk.fill()
        with no_room_for_files():
            await place.request("rollback", "--group", "East")
            await place.kill()
        place.disk.clear()
        await start(place)
        await place.wait(60)
        assert commanded(place) == "AB"


@in_virtual_time
async def test_a_request_whose_file_is_damaged_is_taken_for_stop_or_else_refused(tmp_path):
    async with town(tmp_path, more=HALVES, settings=EAGER) as place:
        await place.once()
        release, resume = place.release("East", until=datetime(2031, 6, 3)), place.resume()  # noqa: DTZ001
        for path in place.folder.path.glob("*.request"):
            path.write_text(path.read_text()[:30])
        await place.once()
        assert (commanded(place), place.answer(release).outcome, place.answer(resume).outcome) == (
            "",
            "done",
            "refused",
        )


@in_virtual_time
async def test_a_status_that_cannot_be_written_claims_no_plan(tmp_path):
    async with town(tmp_path) as place:
        await start(place)
        with no_room_for_files():
            place.override("hand_back = true")
            await place.wait(10)
            shown = json.loads(place.command("status", "--json").stdout)
            assert (commanded(place), shown["plans"], shown["groups"][0]["in_step"]) == ("", [], False)
            assert "cannot write its status" in shown["alarms"][0] and "cannot write" in place.status.alarms[0]
        await place.wait(70)
        assert json.loads(place.command("status", "--json").stdout)["alarms"] == []


@in_virtual_time
async def test_with_no_daemon_running_an_approval_leaves_another_groups_plan_waiting(tmp_path):
    async with town(tmp_path, more=HALVES, mode="approve", settings=EAGER) as place:
        west = (await place.once()).groups[1].awaiting
        await place.request("approve", "--group", "East")
        assert (commanded(place), [group.awaiting for group in place.status.groups]) == ("CD", [None, west])
        await place.request("approve")
        assert commanded(place) == "ABCD"


@in_virtual_time
async def test_an_approval_that_fails_on_the_site_file_is_not_taken_up_later(tmp_path):
    async with town(tmp_path, mode="approve") as place:
        await place.once()
        place.edit_site("[control]", "[contrl]")
        assert "does not stand" in (await place.request("approve", status=2)).stderr
        with pytest.raises(InputError):
            await place.once()
        place.edit_site("[contrl]", "[control]")
        await place.once()
        assert place.writes == []


def test_a_request_to_a_folder_that_no_daemon_has_used_leaves_nothing_there(tmp_path):
    assert "no daemon has run" in greenband("release", "--state-dir", tmp_path / "typo", status=2).stderr
    assert list(tmp_path.iterdir()) == []


@in_virtual_time
async def test_resume_says_which_edit_it_discards(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place["B"].edit_pattern(15, splits_s={2: 44, 6: 44, 4: 46, 8: 46})
        await place.wait(35)
        said = (await place.request("resume", "--signal", "B")).stdout
        assert "discards the edit" in said and "split of phase 2 from 48 s to 44 s" in said


@in_virtual_time
async def test_hand_backs_count_towards_the_limit_on_moves(tmp_path):
    async with town(tmp_path) as place:
        await start(place)
        for request in (place.release, place.resume) * 5:
            request()
            await place.wait(30)
        moves = [write[4] for write in place.changes() if write[1:3] == ("B", "systemPatternControl")]
        assert moves == [15, 0] * 3
        assert [alarm.kind for alarm in place.status.alarm_details] == ["at its limit"]


@in_virtual_time
async def test_the_end_of_a_release_moves_no_signal_for_a_gain_that_is_not_worth_it(tmp_path):
    async with town(tmp_path, settings={"min_gain_s": 500}) as place:
        place.start()
        await place.wait(20)
        await place.request("release")
        await place.request("resume")
        await place.wait(60)
        assert (place.changes(), place.status.groups[0].state) == ([], "on its own plans")


@pytest.mark.parametrize("override", ["freeze = true", "hand_back = true"])
@in_virtual_time
async def test_the_answer_to_a_rollback_tells_of_it_whatever_else_holds_the_group(tmp_path, override):
    async with town(tmp_path) as place:
        place.override(override)
        place.start()
        await place.wait(20)
        assert re.search("rolled back.*until `greenband resume`", (await place.request("rollback")).stdout)


@pytest.mark.parametrize(("killed", "known_for_s"), [(False, 900), (True, 1200)])
@in_virtual_time
async def test_the_status_of_a_stopped_daemon_shows_no_plan_once_the_leases_have_run_out(tmp_path, killed, known_for_s):
    def shown(after_s):
        with patch("time.time", lambda: place.status.updated_at.timestamp() + after_s):
            status = read_status(place.folder)
        return len(status.plans), status.groups[0].in_step, {each.running for each in status.controllers}

    async with town(tmp_path) as place:
        await place.settle()
        await (place.kill() if killed else place.stop())
        assert (shown(800), shown(known_for_s + 1)) == ((1, True, {15}), (0, False, {None}))


@in_virtual_time
async def test_a_single_run_hands_an_excluded_signal_back_although_another_is_lost(tmp_path):
    async with town(tmp_path) as place:
        await place.once()
        place.override('signal = "B"\nexclude = true')
        place["D"].link.cut()
        place.writes.clear()
        await place.once()
        assert (commanded(place), {write[1] for write in place.changes()}) == ("ACD", {"B"})


@in_virtual_time
async def test_a_cut_status_is_named_with_what_to_do(tmp_path):
    async with town(tmp_path) as place:
        await place.once()
        place.folder.status.write_text("{")
        assert "the daemon writes it afresh" in place.command("status", status=2).stderr


@in_virtual_time
async def test_an_approve_that_comes_before_the_plan_is_told_to_wait_for_the_search(tmp_path):
    async with town(tmp_path, mode="approve") as place:
        place.start()
        await place.wait(2)
        assert "when the search has ended" in (await place.request("approve", status=1)).stderr
