"""The ways in which controllers differ, one at a time, and the settings that NTCIP does not show."""

import asyncio
import socket

import pytest

from greenband_drivers.ntcip.snmp import Kind, Message, Status, decode, encode
from greenband_simulator import InputError, Quirks, RefusedError, serve
from simulator.rig import SPLITS_S, oid

OK = (Status.noError, 0)


def test_one_community_reads_and_another_writes(build):
    rig = build(quirks=Quirks(write_community="private"))
    assert rig.controller.store.hears(b"public") and rig.controller.store.hears(b"private")
    assert rig.set({"systemPatternControl": 254}) == (Status.noSuchName, 1)
    assert (rig.set({"systemPatternControl": 254}, b"private"), rig.controller.running_pattern) == (OK, 254)


def test_the_cycle_counter_can_count_up(build):
    rig, seen = build(quirks=Quirks(cycle_counts_up=True)), []
    for wait_s in (19, 1, 2.5):
        rig.wait(wait_s)
        seen.append(rig.get("coordCycleStatus"))
    assert seen == [99, 0, 2]


@pytest.mark.parametrize("name", ["patternOffsetTime.2", "splitTime.2.1"])
def test_timing_can_need_a_transaction(build, name):
    rig = build(quirks=Quirks(transactions_only=True))
    assert rig.set({"unitBackupTime": 5, name: 7}) == (Status.genErr, 2)
    for values in ({"dbCreateTransaction": 2}, {name: 7}, {"dbCreateTransaction": 3}, {"dbCreateTransaction": 1}):
        assert rig.set(values) == OK
    assert rig.get(name) == 7


def test_a_command_can_be_stored_and_not_obeyed(build):
    rig = build(quirks=Quirks(ignores_commands=True))
    rig.command()
    assert rig.get("systemPatternControl", "coordPatternStatus", "unitControlStatus") == [2, 1, 6]


def test_runs_of_three_patterns_share_a_cycle_and_a_split_table(build):
    rig = build(quirks=Quirks(pattern_table_type=3))
    rig.set({"patternCycleTime.5": 90, "patternOffsetTime.5": 9})
    assert rig.get("patternTableType", *(f"patternCycleTime.{n}" for n in range(3, 8))) == [3, 100, 90, 90, 90, 0]
    assert rig.get("patternSplitNumber.3", "patternSplitNumber.4", "patternOffsetTime.4") == [1, 2, 0]


def test_splits_in_percent_run_as_shares_of_the_cycle(build):
    rig = build(quirks=Quirks(splits_in_percent=True))
    rig.command(cycle_s=120, offset_s=0)
    assert {phase: rig.get(f"splitTime.2.{phase}") for phase in (1, 2, 3, 4)} == {1: 15, 2: 40, 3: 15, 4: 30}
    assert rig.controller.pattern(2).splits_s[2] == 48
    rig.wait_until_in_step()
    assert {length_s for _, length_s in rig.steady_greens(2, 120)} == {43}


def test_sequence_0_runs_the_row_chosen_by_other_means(build):
    rig = build(quirks=Quirks(sequence_zero=True))
    rig.controller.edit_sequence(2, [[1, 2, 4, 3], [5, 6, 7, 8]])
    assert (rig.get("patternSequenceNumber.1"), rig.steady_greens(4)) == (0, {(75, 25)})
    rig.controller.select_sequence(2)
    rig.wait(100)
    assert (rig.get("patternSequenceNumber.1"), rig.steady_greens(4)) == (0, {(60, 25)})
    assert rig.set({"patternSequenceNumber.2": 0}) == OK
    assert build().set({"patternSequenceNumber.2": 0}) == (Status.badValue, 1)


def test_sizes(build):
    rig = build(quirks=Quirks(patterns=40, split_tables=20, actions=3, phases=12, rings=3))
    sizes = rig.get("maxPatterns", "maxSplits", "maxTimebaseAscActions", "maxPhases", "maxPhaseGroups", "maxRings")
    assert sizes == [40, 20, 3, 12, 2, 3]
    rig.command(40, split_number=20)
    assert rig.get("coordPatternStatus", "patternSplitNumber.39", "patternSplitNumber.20") == [40, 1, 20]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"quirks": {"phases": 4}}, "signal 'A': a controller of 4 phases cannot run phase 8"),
        ({"quirks": {"rings": 1}}, "signal 'A': the signal has 2 rings, and the controller only 1"),
        ({"quirks": {"profile": "acme"}}, "quirks #1.profile: should be 'econolite-asc3'"),
        ({"pattern": {"number": 17}}, "pattern #1, signal 'A': there is no pattern 17"),
        ({"pattern": {"number": 2, "split_number": 17}}, "patternSplitNumber.2 cannot be set to 17"),
        ({"fault": {"kind": "edit", "pattern": 17, "cycle_s": 9, "at_s": 9}}, "there is no pattern 17"),
        ({"fault": {"kind": "edit", "sequence_number": 0, "at_s": 9}}, "patternSequenceNumber.1 cannot be set to 0"),
        ({"timing_plan": {"number": 1}}, "timing_plan #1, signal 'A': timing plan 1 is the phase table"),
        ({"timing_plan": {"number": 2, "red_s": {"30": 1}}}, "phaseRedClear.30 cannot be set"),
        ({"hidden": {"pattern": 2, "offset_reference": "noon"}}, "hidden #1.offset_reference: should be"),
    ],
)
def test_what_the_controller_cannot_hold_is_refused_at_the_start(build, tables, message):
    with pytest.raises(InputError) as raised:
        build(scenario={"format": 1, **tables})
    assert message in str(raised.value)


def test_a_scenario_can_point_a_pattern_at_another_split_table(build):
    rig = build(scenario={"format": 1, "pattern": {"number": 2, "split_number": 7}})
    assert rig.get("patternSplitNumber.2", "splitTime.7.2", "splitTime.2.2") == [7, SPLITS_S[2], 0]


def test_a_pattern_can_have_an_offset_reference_of_its_own(rig):
    rig.controller.set_hidden(2, offset_reference="last_green_end")
    rig.command()
    rig.wait_until_in_step()
    assert rig.steady_greens(2) == {(85, 35)}


@pytest.mark.parametrize(("reports", "shown"), [(False, 55), (True, 40)])
def test_a_pattern_brings_its_timing_plan(build, reports, shown):
    plan = {"number": 2, "yellow_s": {"2": 5.5}, "red_s": {"2": 2}}
    tables = {"timing_plan": plan, "hidden": {"pattern": 2, "timing_plan": 2}, "pattern": {"number": 2}}
    rig = build(scenario={"format": 1, **tables}, quirks=Quirks(reports_timing_plan=reports))
    fingerprint = rig.get("globalSetIDParameter")
    rig.set({"systemPatternControl": 2})
    rig.wait(100)
    assert rig.steady_greens(2) == {(20, 32.5)}
    assert rig.get("phaseYellowChange.2", "phaseYellowChange.4", "globalSetIDParameter") == [shown, 40, fingerprint]
    if reports:
        assert rig.get("activeTimingPlan") == 2
    else:
        with pytest.raises(RefusedError):
            rig.get("activeTimingPlan")
    rig.set({"systemPatternControl": 0})
    rig.wait(100)
    assert (rig.get("phaseYellowChange.2"), rig.steady_greens(2)) == (40, {(20, 35)})


@pytest.mark.parametrize("elsewhere", [False, True])
def test_replies_can_come_from_another_port(build, elsewhere):
    rig = build(quirks=Quirks(replies_from_another_port=elsewhere))

    async def ask():
        async with serve(rig.controllers) as ports:
            with socket.socket(type=socket.SOCK_DGRAM) as client:
                client.setblocking(False)
                request = Message(b"public", Kind.GET, 1, ((oid("maxRings"), None),))
                client.sendto(encode(request), ("127.0.0.1", ports["A"]))
                reply, (_, port) = await asyncio.wait_for(asyncio.get_running_loop().sock_recvfrom(client, 999), 30)
                return decode(reply).bindings[0][1], port != ports["A"]

    assert asyncio.run(ask()) == (2, elsewhere)
