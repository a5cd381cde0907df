"""Greenband is not alone on the street: technicians, other central systems, and a second Greenband."""

import pytest

from support.box import Box
from support.commands import greenband, greenband_json
from support.town import LEASE_S, SETTLED_S, SLOW, SPARES, add_midday_pattern, in_virtual_time, period, town

MOST_MOVES = 6  # in half an hour, as the manual says
THEIRS = {"cycle_s": 110, "offset_s": 77, "sequence_number": 15}


def moves(place, name):
    return [write for write in place.changes() if write[1:3] == (name, "systemPatternControl") and write[4]]


def shift_running_pattern(controller):
    """As a technician would. Returns the offset before and after."""
    old_s = controller.pattern(controller.running_pattern).offset_s
    controller.edit_pattern(controller.running_pattern, offset_s=(old_s + 20) % 90)
    return old_s, (old_s + 20) % 90


@pytest.mark.long
@pytest.mark.parametrize("later_s", [0, 0.3, 7, 400])
@in_virtual_time
async def test_two_daemons_with_different_pins_do_not_fight(tmp_path, later_s):
    async with town(tmp_path, settings={"min_interval_s": 0, "poll_s": 5}) as place:
        (other := tmp_path / "other").mkdir()
        rival, alarms = Box(other, place.clock), []
        rival.config_path.write_text(place.config_path.read_text())
        rival.override('signal = "B"\noffset_s = 60')
        rival.watchers.append(lambda status: alarms.extend(status.alarms))
        place.override('signal = "B"\noffset_s = 20')
        place.start()
        await place.wait(later_s)
        rival.start()
        await place.wait(200)
        assert any('Signal "B"' in alarm for alarm in (*alarms, *place.status.alarms))
        await place.wait(400)
        await rival.kill()
        assert max(len(moves(place, name)) for name in "ABCD") <= 3


@in_virtual_time
async def test_a_command_that_replaces_ours_is_an_alarm_at_once_and_the_signal_rejoins_when_it_ends(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place["D"].store.set(b"public", [((1, 3, 6, 1, 4, 1, 1206, 4, 2, 1, 4, 14, 0), 254)])
        await place.wait(35)
        assert place.status.alarms == (
            'Signal "D" is commanded to free running by another system, in place of our command for pattern 15.',
        )
        await place.wait(LEASE_S + 1900)
        assert (place.status.alarms, len(place.plan.signals), place.on_plan()) == ((), 4, True)


@pytest.mark.long
@pytest.mark.parametrize("restarted", [False, True])
@in_virtual_time
async def test_no_cause_moves_a_controller_more_often_than_the_limit(tmp_path, restarted):
    async with town(tmp_path) as place:
        place.start()
        await place.wait(1)
        for offset_s in range(20):
            place.override(f'signal = "B"\noffset_s = {offset_s * 4}')
            place.resume()
            await place.wait(40)
            if restarted:
                await place.restart()
        await place.wait(40)
        assert (
            max(len(moves(place, name)) for name in "ABCD") == len(moves(place, "B")) == MOST_MOVES - 1
        )  # the last is kept for a hand-back
        assert place.status.groups[0].state == "at its limit"
        assert '"B"' in place.status.alarms[0]
        assert place.on_plan()
        await place.wait(1300)
        assert place.running("B").offset_s == 76


@in_virtual_time
async def test_at_the_limit_a_plan_that_is_out_of_date_is_handed_back_and_so_is_one_that_is_released(tmp_path):
    async with town(tmp_path, more=period("midday", "08:10", "22:00", 2)) as place:
        add_midday_pattern(place)
        place.start()
        for offset_s in range(MOST_MOVES):
            place.override(f'signal = "B"\noffset_s = {offset_s * 9}')
            await place.wait(40)
        await place.wait_until("2031-06-02T08:10:15")
        assert place.on_own_plans()
        await place.wait_until("2031-06-02T08:32:00")
        assert (place.plan.cycle_s, place.on_plan()) == (120, True)


@pytest.mark.long
@pytest.mark.parametrize("stopped", [False, True])
@in_virtual_time
async def test_a_technicians_edit_of_the_running_pattern_stays_until_resume(tmp_path, stopped):
    async with town(tmp_path) as place:
        await place.settle()
        if stopped:
            await place.stop()
        old_s, new_s = shift_running_pattern(place["C"])
        if stopped:
            place.start()
        await place.wait(35)
        (alarm,) = place.status.alarms
        assert f'Signal "C" was edited by someone else (pattern 15: offset from {old_s} s to {new_s} s)' in alarm
        await place.restart()
        await place.wait(3 * LEASE_S)
        assert (place["C"].running_pattern, place.running("C").offset_s) == (15, new_s)
        assert (place.state("C").state, place.status.alarms) == ("contested", (alarm,))
        assert [write for write in place.changes() if write[1] == "C"] == []
        place.resume()
        await place.wait(1900)
        assert place.on_plan()
        assert place.state("C").state == "in step"


@in_virtual_time
async def test_a_plan_that_was_made_around_an_edit_is_replaced_as_soon_as_the_edit_is_given_up(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        _, new_s = shift_running_pattern(place["C"])
        await place.wait(2400)
        assert next(each.offset_s for each in place.plan.signals if each.id == "C") == new_s
        place.writes.clear()
        place.resume()
        await place.wait(60)
        assert place.on_plan()
        assert len([write for write in place.changes() if write[1:3] == ("C", "systemPatternControl")]) <= 1


@pytest.mark.parametrize("ending", ["period", "release"])
@in_virtual_time
async def test_an_edited_copy_is_not_kept_running_past_its_period_or_a_release(tmp_path, ending):
    async with town(tmp_path, more=period("midday", "08:20", "22:00", 2)) as place:
        add_midday_pattern(place)
        await place.settle()
        _, new_s = shift_running_pattern(place["C"])
        await place.wait(100)
        if ending == "release":
            place.release()
        await place.wait_until("2031-06-02T08:20:30")
        assert place["C"].commanded_pattern == 0
        assert place["C"].pattern(15).offset_s == new_s
        assert place.running("A").cycle_s == (120 if ending == "period" else 90)


@pytest.mark.long
@pytest.mark.parametrize(("apart_s", "most_moves"), [(10, 1), (75, 2)])
@in_virtual_time
async def test_a_base_pattern_that_is_being_edited_is_left_to_settle(tmp_path, apart_s, most_moves):
    async with town(tmp_path, settings={"poll_s": 5}) as place:
        await place.settle()
        for green_s in range(46, 30, -2):
            place["B"].edit_pattern(1, splits_s={2: green_s, 6: green_s, 4: 90 - green_s, 8: 90 - green_s})
            await place.wait(apart_s)
        assert place.state("B").state == "being edited"
        await place.wait(300)
        assert place.running("B").splits_s[2] == 32
        assert len(moves(place, "B")) == most_moves
        assert place.journal("alarm") == []


@in_virtual_time
async def test_history_gives_the_old_and_new_values_of_an_edit(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place["B"].edit_pattern(1, splits_s={2: 30, 6: 30, 4: 60, 8: 60})
        place["A"].edit("phaseYellowChange", 2, value=55)
        await place.wait(100)
        about = {key: greenband_json("history", "--state-dir", place.folder.path, "--about", key) for key in "AB"}
    assert [entry["text"] for entry in about["A"] if "were edited" in entry["text"]] == [
        "Its settings were edited: yellow of phase 2 from 4 s to 5.5 s."
    ]
    edited = [entry for entry in about["B"] if "was edited" in entry["text"]]
    assert {entry["kind"] for entry in edited} == {"event", "decided"}
    assert all("split of phase 2 from 48 s to 30 s" in entry["text"] for entry in edited)


@in_virtual_time
async def test_timing_in_a_spare_is_kept_named_and_put_back(tmp_path):
    async with town(tmp_path, settings=SLOW) as place:
        place["C"].edit_sequence(15, [[4, 1, 2], [8, 5, 6]])
        for spare in SPARES:
            place["C"].add_pattern(spare, **THEIRS)
        theirs = [place["C"].pattern(spare) for spare in SPARES]
        await place.settle()
        for offset_s in (3, 40, 3):  # our own timing is overwritten too, and that is nobody's loss
            place.override(f'signal = "C"\noffset_s = {offset_s}')
            await place.wait(200)
        assert [alarm[:80] for alarm in place.status.alarms] == [
            f'Signal "C" held timing in spare pattern {spare} (a 110 s cycle at offset 77 s), which' for spare in SPARES
        ]
        state = "--state-dir", place.folder.path
        kept = greenband_json("spares", *state)
        assert [(each["pattern"], each["offset_s"], each["put_back"]) for each in kept] == [(15, 77, 0), (16, 77, 0)]
        assert "sequence 15 (4 1 2 / 8 5 6)" in greenband("spares", *state).stdout
        assert "no timing" in (await place.request("spares", "--restore", "A", status=2)).stderr

        place.restore("C")
        await place.wait(3600)
        assert [place["C"].pattern(spare) for spare in SPARES] == theirs
        assert (place["C"].commanded_pattern, place.status.alarms) == (0, ())
        assert [each["put_back"] for each in greenband_json("spares", *state)] == [True, True]
        assert place.on_plan(but="C")


@pytest.mark.parametrize("damage", ["emptied", "garbled"])
@in_virtual_time
async def test_after_a_lost_journal_only_someone_elses_timing_in_a_spare_is_an_alarm(tmp_path, damage):
    async with town(tmp_path) as place:
        await place.settle()
        place.release()
        await place.wait(10)
        await place.stop()
        place.disk.damage("journal", damage)
        for spare in SPARES:
            place["C"].add_pattern(spare, **THEIRS)
        place.override('signal = "B"\noffset_s = 60')
        place.resume()
        await place.settle()
        assert [each.signal for each in place.status.alarm_details if each.kind == "spare overwritten"] == ["C"]


@in_virtual_time
async def test_a_controller_that_comes_back_with_empty_spares_is_not_contested(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place["C"].reboot(20)
        place["C"].edit("patternCycleTime", 15, value=0)
        await place.wait(SETTLED_S)
        assert (place.on_plan(), place.status.alarms) == (True, ())
