"""Two ordinary things at once: a fault, a period or an operator, in the middle of something else."""

import re
from itertools import groupby

import pytest

from greenband.files.errors import FailureError
from greenband_simulator import Quirks
from support.town import LEASE_S, SPARES, add_midday_pattern, in_virtual_time, period, town

MIDDAY = period("midday", "08:20", "22:00", 2)


def commands(place, name):
    return [write[4] for write in place.changes() if write[1:3] == (name, "systemPatternControl")]


def count_passes(place, most):
    passes = []

    def count(status):
        passes.append(status)
        assert len(passes) < most, status.groups[0].reason

    place.watchers.append(count)


@pytest.mark.parametrize("excluded", [False, True])
@in_virtual_time
async def test_a_controller_that_cannot_be_handed_back_neither_shakes_nor_holds_up_its_group(tmp_path, excluded):
    async with town(tmp_path, more=MIDDAY, settings={"ahead_s": 0}) as place:
        add_midday_pattern(place)
        await place.settle()
        await place.wait_until("2031-06-02T08:19:50")
        place["B"].forget_writes(10**6)
        if excluded:
            place.override('signal = "B"\nexclude = true')
        await place.wait(200)
        assert len(commands(place, "A")) == 1
        assert place.running("A").cycle_s == 120
        assert place.status.alarms[0].startswith('Signal "B" is locked out')
        await place.wait(LEASE_S)
        assert place["B"].commanded_pattern == 0


@pytest.mark.parametrize("moment", ["solving", "staging"])
@in_virtual_time
async def test_a_transaction_that_someone_opens_just_before_staging_is_left_open(tmp_path, moment):
    async with town(tmp_path) as place:
        place.start()
        await place.wait(5)

        def open_transactions():
            for controller in place:
                controller.open_transaction()

        open_transactions() if moment == "solving" else place.just_before_writing(open_transactions)
        await place.wait(100)
        assert place.writes == []


@in_virtual_time
async def test_new_spares_take_over_without_the_lease_running_out(tmp_path):
    async with town(tmp_path) as place:
        plan = await place.settle()
        place.edit_site("[15, 16]", "[13, 14]")
        place.reload()
        await place.wait(100)
        assert [controller.commanded_pattern for controller in place] == [13] * 4
        assert place.plan == plan
        assert place.journal("failed") == []


@in_virtual_time
async def test_a_pattern_that_no_signal_can_coordinate_does_not_spin_the_loop(tmp_path):
    async with town(tmp_path, more=period("works", "00:00", "24:00", 2)) as place:
        for controller in place:
            controller.add_pattern(2)
            controller.edit_pattern(2, omitted_phases=[6])
        place.start()
        count_passes(place, most=50)
        await place.wait(300)
        assert [controller.running_pattern for controller in place] == [15] * 4


@in_virtual_time
async def test_a_pin_on_a_preempted_signal_does_not_spin_the_loop(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place["B"].preempt(200)
        await place.wait(40)
        count_passes(place, most=50)
        pins = {
            "A": (10, "[[1, 2], [5, 6]]"),
            "B": (5, ""),
            "C": (80, "[[1, 2], [5, 6]]"),
            "D": (30, "[[1, 2], [5, 6]]"),
        }
        place.override(*(f'signal = "{k}"\noffset_s = {s}\n' + (o and f"sequence = {o}") for k, (s, o) in pins.items()))
        await place.wait(300)
        assert [place.running(name).offset_s for name in "ABCD"] == [10, 5, 80, 30]


@in_virtual_time
async def test_time_spent_on_its_own_does_not_count_as_trouble(tmp_path):
    async with town(tmp_path) as place:
        place["B"].add_schedule_entry("08:01", "free")
        place.start()
        await place.wait(600)
        place["B"].preempt(100)
        await place.wait(200)
        assert place.journal("alarm") == []


@in_virtual_time
async def test_a_signal_in_no_group_need_not_hold_the_periods_pattern(tmp_path):
    more = '[[group]]\nid = "west"\nsignals = ["A", "B", "C"]\n' + period("all", "00:00", "24:00", 2)
    async with town(tmp_path, more=more) as place:
        add_midday_pattern(place, but="D")
        status = await place.once()
        assert status.alarms == ()
        assert place.state("D").state == "on its own"


@pytest.mark.parametrize("names", ["B", "ABCD"])
@in_virtual_time
async def test_a_system_that_keeps_cancelling_our_command_is_not_fought(tmp_path, names):
    async with town(tmp_path) as place:
        await place.settle()
        for _ in range(20):
            for name in names:
                place[name].store.set(b"public", [((1, 3, 6, 1, 4, 1, 1206, 4, 2, 1, 4, 14, 0), 0)])
            await place.wait(70)
        assert sum(command in SPARES for command in commands(place, "B")) <= 3
        assert any("keeps losing its command" in alarm for alarm in place.status.alarms)


@in_virtual_time
async def test_a_frozen_plan_outlasts_a_period_with_other_groups_and_a_restart(tmp_path):
    short = '[[period.group]]\nid = "short"\nsignals = ["A", "B", "C"]\n'
    async with town(tmp_path, more=period("am", "08:20", "09:30", 1, more=short)) as place:
        plan = await place.settle()
        place.override("freeze = true")
        await place.wait_until("2031-06-02T08:25:00")
        await place.restart()
        await place.wait(300)
        assert place.plan == plan
        assert place.on_plan()
        place.override()
        await place.wait(30)
        assert place.plan.name == "short"


@in_virtual_time
async def test_a_release_is_not_reported_done_before_the_controllers_have_been_read(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place.edit_site("[control]\n", "[control]\njournal_mb = 50\n")
        request = place.release()
        place.reload()
        while not place.answer(request):
            await place.wait(0.001)
        assert (place.answer(request).outcome, place.on_own_plans()) == ("done", True)


@in_virtual_time
async def test_a_single_run_fails_if_it_cannot_write_the_journal(tmp_path):
    async with town(tmp_path) as place:
        (place.folder.path / "journal.sqlite").mkdir(parents=True)
        with pytest.raises(FailureError, match="journal cannot be written"):
            await place.once_or_fail()


@pytest.mark.parametrize("had_plan", [False, True])
@in_virtual_time
async def test_a_controller_that_refuses_its_command_sends_its_group_there_and_back_only_once(tmp_path, had_plan):
    async with town(tmp_path) as place:
        await place.settle() if had_plan else place.start()
        place["C"].forget_writes(10**6, only="systemPatternControl")
        place.override('signal = "A"\noffset_s = 1', 'signal = "C"\noffset_s = 2')
        await place.wait(100)
        sent = [before := 15 * had_plan, *(w[4] for w in place.written("A") if w[2] == "systemPatternControl")]
        assert [command for command, _ in groupby(sent)] == [before, 15 + had_plan, before, 15 + had_plan]
        assert place.running("A").offset_s == 1


@in_virtual_time
async def test_an_override_is_obeyed_whatever_the_gain_even_if_the_first_push_fails(tmp_path):
    async with town(tmp_path, settings={"min_gain_s": 500}) as place:
        place.override('arterial = "High St"\nspeed_kmh = 54')
        place["C"].forget_writes(2, only="systemPatternControl")
        place.start()
        await place.wait(100)
        assert len(place.journal("failed")) == 1
        assert place.on_plan()


@in_virtual_time
async def test_a_plan_that_outlasts_an_override_is_not_called_a_new_one(tmp_path):
    async with town(tmp_path) as place:
        plan = await place.settle()
        place.override(f'signal = "B"\noffset_s = {plan.signals[1].offset_s:g}')
        await place.wait(100)
        assert place.changes() == []
        reasons = [entry.text for entry in place.journal("decided")]
        assert sum(reason.startswith("Commanding") for reason in reasons) == 1
        assert any(reason.startswith("Keeping the plan in force") for reason in reasons)


@pytest.mark.parametrize("fingerprint", [True, False])
@in_virtual_time
async def test_a_reload_reads_again_only_the_tables_that_may_have_changed(tmp_path, fingerprint):
    quirks = Quirks() if fingerprint else Quirks(missing=frozenset({"globalSetIDParameter"}))
    async with town(tmp_path, protocols=["ntcip"], simulator={"quirks": quirks}) as place:
        await place.settle()
        before = [controller.requests for controller in place]
        place["B"].edit_pattern(1, splits_s={2: 46, 6: 46, 4: 44, 8: 44})
        place.edit_site("[control]\n", "[control]\njournal_mb = 50\n")
        place.reload()
        await place.wait(2)
        read_in_full = [controller.requests > count + 15 for controller, count in zip(place, before, strict=True)]
        assert read_in_full == [not fingerprint, True, not fingerprint, not fingerprint]
        await place.wait(60)
        assert place.running("B").splits_s[2] == 46
        assert place.on_plan()


@in_virtual_time
async def test_a_reload_trusts_no_tables_that_were_read_at_another_address(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        for controller in place:
            controller._unit.database.revision = 1  # two controllers may well have the same fingerprint
        await place.wait(60)
        one, other, *_ = re.findall(r"port = \d+\n", place.config_path.read_text())
        for old, new in ((one, "swap\n"), (other, one), ("swap\n", other)):
            place.edit_site(old, new)
        place.reload()
        await place.wait(2)
        assert [place.state(name).state for name in "ABCD"] == ["unfit", "unfit", "in step", "in step"]


@in_virtual_time
async def test_a_controller_taken_over_while_a_doubtful_one_is_commanded_gets_no_command(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place["C"].forget_writes(2, only="systemPatternControl")
        place.override('signal = "A"\noffset_s = 1', 'signal = "C"\noffset_s = 2')
        tries_s = []

        def meanwhile(write):
            if write.named == [("systemPatternControl", (), 16)]:
                tries_s.append(write.at_s)
                if len(tries_s) == 3:
                    place["C"].link.cut(9)
                    place["A"].manual("free", 600)

        place["C"].on_set(meanwhile, after=True)
        await place.wait(100)
        assert [write for write in place.written("A") if write[0] >= tries_s[2]] == []


@pytest.mark.parametrize("group", ["test", "short"])
@in_virtual_time
async def test_a_group_that_is_handed_back_stays_so_under_other_groupings(tmp_path, group):
    short = '[[period.group]]\nid = "short"\nsignals = ["A", "B", "C"]\n'
    async with town(tmp_path, more=period("am", "08:20", "08:45", 1, more=short)) as place:
        place.override(f'hand_back = true\ngroup = "{group}"')
        place.start()
        await place.wait_until("2031-06-02T08:50:00")
        assert {write[1] for write in place.writes} <= ({"D"} if group == "short" else set())
        place.override()
        await place.wait(30)
        assert place.on_plan()
