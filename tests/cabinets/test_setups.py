"""Ordinary ways to set a controller up, and the habits of real makes."""

from datetime import date
from importlib.resources import files

import pytest

from cabinets.streets import MOST_S, alarms_about, green_errors_s, probed
from greenband.site.periods import Calendar
from greenband_drivers.modbus import wire
from greenband_simulator import Entry, Quirks
from greenband_simulator.serving import registers
from support.town import LEASE_S, MAKES, SETTLED_S, SPARES, add_midday_pattern, in_virtual_time, period, town

ALL_DAY = period("day", "00:00", "00:00", 1)


def with_quirks(tmp_path, **quirks):
    return town(tmp_path, simulator={"quirks": {"B": Quirks(**quirks)}})


async def is_on_the_street(place):
    return max((await green_errors_s(place)).values()) < 0.1


@in_virtual_time
async def test_a_street_of_three_makes_is_probed_commanded_and_seen(tmp_path):
    async with town(tmp_path, makes=MAKES) as place:
        findings = await probed(place)
        assert [each.obstacles for each in findings.values()] == [()] * 4
        assert [each.make.split()[0] for each in findings.values()] == ["Econolite", "Naztec", "Q-Free", "Econolite"]
        assert "timing plan" in findings["A"].match_by_hand
        assert "offset reference, at the beginning or the end" in findings["B"].match_by_hand
        assert "no list for this make" in findings["C"].match_by_hand
        await place.settle()
        assert await is_on_the_street(place)
        await place.wait(3600)
        assert (place.status.groups[0].seen_on_street, place.journal("alarm"), place.changes()) == (True, [], [])


@pytest.mark.long
@pytest.mark.parametrize("called", [3, 0])
@in_virtual_time
async def test_a_pattern_of_cycle_0_and_an_action_of_pattern_0_are_free_running(tmp_path, called):
    async with town(tmp_path, more=period("late", "08:40", "09:00", 1)) as place:
        place["B"].add_schedule_entry("08:20", called)
        await place.settle()
        await place.wait_until("2031-06-02T08:20:45")
        assert (place["B"].commanded_pattern, place["B"].running_pattern) == (0, 254)
        await place.wait_until("2031-06-02T08:40:15")
        assert place["B"].running_pattern in SPARES
        assert place.journal("alarm") == []


@pytest.mark.parametrize("protocol", ["ntcip", "modbus-tcp"])
@in_virtual_time
async def test_after_backup_mode_the_sync_reference_is_put_right(tmp_path, protocol):
    async with town(tmp_path, protocols=[protocol], settings={"min_interval_s": 0}) as place:
        await place.settle()
        await place.kill()
        await place.wait(LEASE_S + 25)
        assert place["B"].read("systemSyncControl") == 0
        place["B"].forget_writes(2, only="systemSyncControl")
        await place.settle()
        assert await is_on_the_street(place)


@in_virtual_time
async def test_another_systems_sync_reference_is_named_and_not_fought(tmp_path):
    async with town(tmp_path) as place:
        await place.settle()
        place["B"].other_system_sets("systemSyncControl", value=round(place.true_s() - 25) % 90)
        await place.wait(70)
        assert "from a moment 25 s late, as when another system sets its sync reference" in alarms_about(place, "B")[0]
        assert (place["B"].commanded_pattern, place.status.groups[0].seen_on_street) == (0, False)
        assert [write[2:] for write in place.changes() if write[1] == "B"] == [("systemPatternControl", (), 0)]


@pytest.mark.parametrize("missing", [(), ("maxDayPlanEvents",)])
@in_virtual_time
async def test_system_zero_is_measured_where_it_follows_the_day_plan(tmp_path, missing):
    async with town(tmp_path, simulator={"quirks": Quirks(missing=missing)}) as place:
        for name, controller in place.controllers.items():
            controller.edit("timebaseAscPatternSync", value=65535)
            controller.add_schedule_entry("06:02" if name == "B" else "06:01", 1)
            controller.start_in_step()
        place.start()
        await place.wait(SETTLED_S)
        (alarm,) = place.status.alarms
        assert 'Signal "B" counts its cycle from a moment 30 s early, against the rest of its group' in alarm
        assert (place["B"].commanded_pattern, place.on_plan(but="B")) == (0, True)
        assert {each.lamps for each in place.status.controllers} == {"seen"}


@in_virtual_time
async def test_a_clock_that_is_a_second_slow_raises_nothing_at_a_change_of_pattern(tmp_path):
    async with town(tmp_path, control=False) as place:
        add_midday_pattern(place)
        for controller in place:
            controller.edit("timebaseAscPatternSync", value=65535)
            controller.add_schedule_entry("08:14", 2)
        place["B"].step_clock(-1)
        place.start()
        await place.wait(1500)
        assert place.journal("alarm") == []


@pytest.mark.long
@pytest.mark.parametrize("poll_s", [30, 45])  # at half a cycle apart, two readings cannot tell the direction
@in_virtual_time
async def test_a_cycle_counter_that_counts_up_is_understood(tmp_path, poll_s):
    async with town(tmp_path, simulator={"quirks": Quirks(cycle_counts_up=True)}, settings={"poll_s": poll_s}) as place:
        place.start()
        await place.wait(poll_s + 5)
        assert "in transition" in {each.state for each in place.status.controllers}
        await place.wait(3600)
        assert ({each.state for each in place.status.controllers}, place.journal("alarm")) == ({"in step"}, [])


@pytest.mark.long
@pytest.mark.parametrize(
    ("make", "hidden", "told", "within_s"),
    [
        ("econolite-asc3", {"timing_plan": 2}, "timing plan 2 in place of 1", 35),
        ("naztec-v61", {"timing_plan": 2}, "yellow of phase 2 3 s in place of 4 s", 130),
        ("naztec-v61", {"offset_reference": "first_green_end"}, "the lamps fit first_green_end", MOST_S + 90),
    ],
)
@in_virtual_time
async def test_a_spare_that_selects_other_settings_is_handed_back_and_not_tried_again(
    tmp_path, make, hidden, told, within_s
):
    async with town(tmp_path, makes=[make, None, None, None]) as place:
        place["A"].add_timing_plan(2, yellow_s={2: 3})
        for spare in SPARES:
            place["A"].set_hidden(spare, **hidden)
        place.start()
        await place.wait(within_s)
        assert told in alarms_about(place, "A")[0]
        assert place["A"].commanded_pattern == 0
        place.writes.clear()
        await place.wait(2 * 3600)
        assert (place.written("A"), bool(alarms_about(place, "A"))) == ([], True)


@in_virtual_time
async def test_each_period_can_have_spares_of_its_own(tmp_path):
    async with town(tmp_path, more=period("midday", "08:20", "22:00", 2)) as place:
        add_midday_pattern(place)
        place.edit_site("spare_sequences =", "spares_by_pattern = { 2 = [11, 12] }\nspare_sequences =")
        await place.settle()
        await place.wait_until("2031-06-02T08:20:15")
        assert [(each.running_pattern, each.pattern(11).cycle_s, each.pattern(16).cycle_s) for each in place] == [
            (11, 120, 0)
        ] * 4


@pytest.mark.parametrize("control", ["Hold", "PhaseOmit", "ForceOff"])
@in_virtual_time
async def test_the_lease_is_not_renewed_under_a_dead_systems_hold(tmp_path, control):
    async with town(tmp_path) as place:
        await place.settle()
        place["B"].other_system_sets(f"phaseControlGroup{control}", 1, value=2)
        await place.wait(LEASE_S - 60)
        assert "is under another system's" in alarms_about(place, "B")[0]
        await place.wait(70)
        assert place["B"].read(f"phaseControlGroup{control}", 1) == 0
        await place.wait(SETTLED_S)
        assert place.on_plan()


@in_virtual_time
async def test_with_sequence_0_a_signal_gets_offsets_on_the_order_seen_to_run(tmp_path):
    async with town(
        tmp_path, simulator={"quirks": {"A": Quirks(sequence_zero=True)}}, settings={"min_interval_s": 0}
    ) as place:
        place["A"].edit_sequence(2, [[2, 1, 4], [5, 6, 8]])
        place["A"].select_sequence(2)
        place["A"].start_in_step()
        place.start()
        await place.wait(3 * SETTLED_S)
        assert (
            place.plan.signals[0].rings[0][0],
            place["A"].read("patternSequenceNumber", place["A"].running_pattern),
        ) == ((2, 1), 0)
        assert (await is_on_the_street(place), place.journal("alarm")) == (True, [])
        await place.kill()
        place.writes.clear()
        place.start()
        await place.wait(SETTLED_S)
        assert place.changes() == []


@in_virtual_time
async def test_a_controller_that_follows_a_master_is_left_alone(tmp_path):
    async with town(tmp_path) as place:
        add_midday_pattern(place)
        place["B"].follow_master(2)
        place.start()
        await place.wait(SETTLED_S)
        assert (place.written("B"), place["B"].running_pattern) == ([], 2)
        assert "master's interconnect" in alarms_about(place, "B")[0]


def zero_split(controller):
    controller.edit_pattern(2, splits_s={4: 0})


def long_crossing(controller):
    controller.edit("phasePedestrianClear", 4, value=60)
    controller.edit("phaseOptions", 4, value=1 | 1 << 8)


@pytest.mark.parametrize(
    ("quirks", "set_up", "told"),
    [
        ({}, zero_split, "phase 4 has a split of 0 s but is not omitted"),
        ({}, long_crossing, "but needs 65 s"),
        ({"splits_in_percent": True}, None, "so they seem to be in percent"),
        ({"profile": "naztec-v61"}, None, "At the controller, give each spare a table of its own, such as 32"),
        ({"pattern_table_type": 3}, None, "patternTableType is offset3 or offset5"),
    ],
)
@in_virtual_time
async def test_what_cannot_be_controlled_is_named_before_any_write(tmp_path, quirks, set_up, told):
    midday = period("midday", "07:00", "22:00", 2)
    async with town(tmp_path, simulator={"quirks": {"B": Quirks(**quirks)}}, more=midday) as place:
        add_midday_pattern(place)
        if set_up:
            set_up(place["B"])
        assert told in " ".join((await probed(place))["B"].obstacles)
        place.start()
        await place.wait(SETTLED_S)
        assert (place.written("B"), len(alarms_about(place, "B")) > 0) == ([], True)


@pytest.mark.parametrize("once", [True, False])
@in_virtual_time
async def test_a_controller_that_takes_patterns_only_in_a_transaction_is_commanded(tmp_path, once):
    async with with_quirks(tmp_path, transactions_only=True) as place:
        await (place.once() if once else place.settle())
        assert (place.on_plan(), place["B"].read("dbCreateTransaction"), place.journal("alarm")) == (True, 1, [])


@in_virtual_time
async def test_a_register_map_with_read_only_sequences_gets_offsets_only(tmp_path):
    async with town(tmp_path, protocols=["modbus-tcp"]) as place:
        text = files("greenband_drivers.modbus").joinpath("default_map.toml").read_text()
        (tmp_path / "map.toml").write_text(
            text.replace("[32, 8], octets = 16", "[32, 8], octets = 16, read_only = true")
        )
        place.edit_site("spare_sequences =", 'register_map = "map.toml"\nspare_sequences =')
        await place.once()
        assert (place.on_plan(), {each.pattern(15).sequence_number for each in place}) == (True, {1})


@in_virtual_time
async def test_bad_timing_that_no_day_plan_calls_blocks_nothing_and_a_scheduled_spare_does(tmp_path):
    async with town(tmp_path) as place:
        place["B"].edit("timebaseAscPattern", 10, value=4)
        place["B"].edit_pattern(4, cycle_s=50)
        place["C"].add_schedule_entry("03:00", 15, ["sun"])
        findings = await probed(place)
    assert findings["B"].obstacles == ()
    assert findings["C"].obstacles == ("cannot lend pattern 15 as a spare: its own schedule calls it",)


@pytest.mark.long
@pytest.mark.parametrize("dies_at", ["08:29:00", "08:31:00", "08:44:00"])
@in_virtual_time
async def test_a_scheduled_flash_starts_on_time_whenever_the_daemon_dies(tmp_path, dies_at):
    async with town(tmp_path, more=ALL_DAY) as place:
        place["B"].set_schedule([Entry(at="05:00", pattern=1), Entry(at="08:45", pattern="flash")])
        await place.settle()
        await place.wait_until(f"2031-06-02T{dies_at}")
        await place.kill()
        await place.wait_until("2031-06-02T08:45:01")
        assert (place["B"].running_pattern, place.journal("alarm")) == (255, [])


def test_a_states_own_holidays_count_only_if_asked_for():
    texas, san_jacinto = {"country": "US", "subdivision": "TX"}, date(2031, 4, 21)
    assert Calendar(**texas).holiday_on(san_jacinto) is None
    assert Calendar(**texas).holiday_on(date(2031, 7, 4)) == "Independence Day"
    assert Calendar(**texas, subdivision_holidays=True).holiday_on(san_jacinto) == "San Jacinto Day"


@pytest.mark.long
@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu"])
@in_virtual_time
async def test_modbus_devices_that_ignore_the_registers_from_800_are_retimed(tmp_path, monkeypatch, protocol):
    def ignoring(register_map, store, payload, answer=registers.answer):
        return None if 800 <= wire.decode_request(payload).address < 1000 else answer(register_map, store, payload)

    monkeypatch.setattr(registers, "answer", ignoring)
    async with town(tmp_path, protocols=[protocol]) as place:
        place.start()
        await place.wait(LEASE_S + SETTLED_S)
        assert (place.on_plan(), place.status.alarms) == (True, ())
        assert {each.lamps for each in place.status.controllers} == {"not shown"}
