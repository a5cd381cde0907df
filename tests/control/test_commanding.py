"""The rules for writing, with the daemon run once."""

import re

import pytest

from greenband_simulator import LinkFaults, Quirks
from support.town import SPARES, high_street, in_virtual_time, town
from support.wiring import PROTOCOLS


def commands(place):
    return [write for write in place.writes if write[2] == "systemPatternControl"]


@pytest.mark.parametrize("protocols", [*zip(PROTOCOLS), PROTOCOLS], ids="+".join)
@in_virtual_time
async def test_a_better_plan_is_commanded_and_pattern_1_is_untouched(tmp_path, protocols):
    async with town(tmp_path, protocols=protocols, baud=9600) as place:
        before = [controller.pattern(1) for controller in place]
        status = await place.once()
        assert place.plan.score > place.plan.score_before + 20
        assert place.on_plan()
        assert any(place.running(name).sequence != place[name].pattern(1).sequence for name in "ACD")
        assert [controller.pattern(1) for controller in place] == before
        assert [place.running(name).splits_s for name in "ABCD"] == [pattern.splits_s for pattern in before]
        assert not status.alarms


@in_virtual_time
async def test_only_spares_are_written_and_all_staging_precedes_any_command(tmp_path):
    async with town(tmp_path) as place:
        await place.once()
        tables = [write for write in place.writes if write[3]]
        assert {index[0] for _, _, _, index, _ in tables} <= set(SPARES)
        assert {write[2] for write in place.writes if not write[3]} == {"dbCreateTransaction", "systemPatternControl"}
        assert place.writes[-4:] == commands(place)


@in_virtual_time
async def test_observe_mode_advises_and_sends_no_set(tmp_path):
    async with town(tmp_path, control=False) as place:
        place.override('signal = "B"\noffset_s = 7')
        place.start()
        await place.wait(4000)
        (advice,) = place.status.advice
        assert advice.score > advice.score_before
        assert advice.signals[1].offset_s == 7
        assert not place.status.plans
        assert place.writes == []


@in_virtual_time
async def test_a_split_changed_in_a_controller_changes_the_next_plan(tmp_path):
    async with town(tmp_path) as place:
        await place.once()
        first, first_spare = place.plan, place["B"].running_pattern
        place["B"].edit_pattern(1, splits_s={2: 22, 6: 22, 4: 68, 8: 68})
        place.writes.clear()
        await place.once()
        assert place.on_plan()
        assert place.running("B").splits_s[2] == 22
        assert (
            max(band.band_s for band in place.plan.bands().values())
            <= 17
            < min(b.band_s for b in first.bands().values())
        )
        assert all(index[:1] != (first_spare,) for _, _, item, index, _ in place.written("B") if item != "sequenceData")


@in_virtual_time
async def test_a_second_run_only_renews_the_lease(tmp_path):
    async with town(tmp_path) as place:
        await place.once()
        await place.wait(600)
        spares = {name: controller.commanded_pattern for name, controller in place.controllers.items()}
        place.writes.clear()
        await place.once()
        assert {(name, item, value) for _, name, item, _, value in place.writes} == {
            (name, "systemPatternControl", spare) for name, spare in spares.items()
        }


@in_virtual_time
async def test_a_gain_below_the_minimum_is_not_pushed(tmp_path):
    async with town(tmp_path, settings={"min_gain_s": 500}) as place:
        await place.once()
        assert place.writes == []
        assert "no gain is worth a change" in place.reason


@in_virtual_time
async def test_an_unreachable_controller_is_named_and_nothing_is_written(tmp_path):
    async with town(tmp_path) as place:
        place["C"].link.cut()
        await place.once()
        assert 'signal "C" is unreachable' in place.reason
        assert place.writes == []


UNFIT = {
    "unitBackupTime of 0": lambda c: c.edit("unitBackupTime", value=0),
    "its own schedule calls it": lambda c: (c.add_pattern(16), c.add_schedule_entry("23:00", 16)),
    "database transaction open": lambda c: c.open_transaction(),
    "phase 2 has a split of 48 s but needs 55 s": lambda c: c.edit("phaseMinimumGreen", 2, value=50),
    "its splits need 102 s of a 90 s cycle": lambda c: c.edit_pattern(1, splits_s={2: 60}),
    "timebaseAscPatternSync": lambda c: c.edit("timebaseAscPatternSync", value=181),
}


@pytest.mark.parametrize("cause", UNFIT)
@in_virtual_time
async def test_an_unfit_controller_is_named_and_nothing_is_written(tmp_path, cause):
    async with town(tmp_path) as place:
        UNFIT[cause](place["B"])
        await place.once()
        assert place.state("B").state == "unfit"
        assert cause in place.state("B").detail
        assert place.writes == []


@in_virtual_time
async def test_swapped_addresses_are_caught_by_the_phases(tmp_path):
    async with town(tmp_path) as place:
        first, second = re.findall(r"^port = .*(?=\ndrop)", place.config_path.read_text(), re.MULTILINE)[:2]
        for old, new in ((first, "port = X"), (second, first), ("port = X", second)):
            place.edit_site(f"{old}\ndrop", f"{new}\ndrop")
        await place.once()
        assert "does not have phase 1 enabled" in place.state("A").detail
        assert "serves phase 1" in place.state("B").detail
        assert place.writes == []


LEFT_ALONE = {
    "is in flash": lambda c: c.flash(),
    "is in preemption": lambda c: c.preempt(),
    "is under manual control": lambda c: c.manual(1),
    "has a clock more than 5 s from ours": lambda c: c.step_clock(-9),
    "own schedule calling for free running": lambda c: c.add_schedule_entry("07:00", "free"),
}


@pytest.mark.parametrize("cause", LEFT_ALONE)
@in_virtual_time
async def test_a_controller_that_must_be_left_alone_gets_no_write(tmp_path, cause):
    async with town(tmp_path) as place:
        LEFT_ALONE[cause](place["D"])
        await place.wait(30)
        await place.once()
        assert cause in place.state("D").detail
        assert place.written("D") == []
        assert place.on_plan(but="D")


@pytest.mark.parametrize("item", ["splitTime", "patternCycleTime", "sequenceData"])
@in_virtual_time
async def test_a_write_that_is_not_kept_stops_every_command(tmp_path, item):
    async with town(tmp_path) as place:
        for controller in place:
            controller.forget_writes(100, only=item)
        await place.once()
        assert "did not keep" in place.status.groups[0].failure
        assert commands(place) == []


@pytest.mark.parametrize("had_plan", [False, True])
@pytest.mark.parametrize("fault", ["refuses", "goes silent"])
@in_virtual_time
async def test_a_command_that_fails_part_way_is_taken_back(tmp_path, fault, had_plan):
    async with town(tmp_path) as place:
        if had_plan:
            await place.once()
            await place.wait(400)
        before = [controller.commanded_pattern for controller in place]
        place.override('signal = "A"\noffset_s = 1', 'signal = "C"\noffset_s = 2')

        def sabotage(write):
            if write.named[0][0] == "systemPatternControl" and write.named[0][2] != before[2]:
                place["C"].forget_writes(1)
                if fault == "goes silent":
                    place["C"].link.cut()

        place["C"].on_set(sabotage)
        await place.once()
        assert any(name == "A" and value != before[0] for _, name, _, _, value in commands(place))
        assert [controller.commanded_pattern for controller in place] == before
        assert 'Signal "C"' in place.status.groups[0].failure


@in_virtual_time
async def test_a_row_that_already_holds_the_order_is_used_without_a_transaction(tmp_path):
    async with town(tmp_path) as place:
        for name in "ACD":
            for row, (one, two) in enumerate([([2, 1], [5, 6]), ([1, 2], [6, 5]), ([2, 1], [6, 5])], start=2):
                place[name].edit_sequence(row, [[*one, 4], [*two, 8]])
        await place.once()
        assert place.on_plan()
        assert {place.running(name).sequence_number for name in "ACD"} & {2, 3, 4}
        assert not [write for write in place.writes if write[2] in ("dbCreateTransaction", "sequenceData")]


@pytest.mark.parametrize("why", ["none declared", "used by the agency", "not swappable"])
@in_virtual_time
async def test_with_no_row_to_use_the_order_is_fixed(tmp_path, why):
    async with town(tmp_path) as place:
        if why == "none declared":
            place.edit_site("spare_sequences = [15, 16]", "")
        elif why == "not swappable":
            place.edit_site("swappable = [[1, 2], [5, 6]]", "")
        else:
            for controller in place:
                controller.add_pattern(5, sequence_number=15)
        await place.once()
        assert place.on_plan()
        assert all(place.running(name).sequence == place[name].pattern(1).sequence for name in "ABCD")
        assert not [write for write in place.writes if write[2] == "sequenceData"]


@in_virtual_time
async def test_a_locked_signal_keeps_its_offset_and_order(tmp_path):
    data = high_street()
    data["signals"][2]["locked"] = True
    async with town(tmp_path, data) as place:
        await place.once()
        assert place.on_plan()
        assert (place.running("C").offset_s, place.running("C").sequence) == (80, place["C"].pattern(1).sequence)


@in_virtual_time
async def test_a_signal_on_another_cycle_stays_on_its_own_plan(tmp_path):
    async with town(tmp_path) as place:
        place["D"].add_pattern(1, cycle_s=100)
        status = await place.once()
        assert [signal.id for signal in place.plan.signals] == ["A", "B", "C"]
        assert place.written("D") == []
        assert "its cycle of 100 s does not fit their 90 s" in status.alarms[0]


@pytest.mark.parametrize(
    "quirks",
    [
        Quirks(most_values=1, unknown_enums=True),
        Quirks(v03=True, change_at_local_zero=True, verify_s=3),
        Quirks(missing=frozenset({"globalSetIDParameter", "controllerLocalTime", "phaseWalk", "coordSyncStatus"})),
    ],
)
@in_virtual_time
async def test_makes_that_differ_still_get_their_plan(tmp_path, quirks):
    async with town(tmp_path, protocols=["ntcip"], simulator={"quirks": quirks}) as place:
        await place.settle()
        assert not place.status.alarms
        assert place.status.groups[0].in_step


@in_virtual_time
async def test_the_group_is_retimed_with_a_third_of_packets_lost(tmp_path):
    async with town(tmp_path, protocols=["ntcip"], simulator={"seed": 1}) as place:
        for controller in place:
            controller.link.faults = LinkFaults(loss=0.3, duplicate=0.1, corrupt=0.05)
        place.start()
        await place.wait(1500)
        assert place.on_plan()
        assert all(controller.read("dbCreateTransaction") == 1 for controller in place)
