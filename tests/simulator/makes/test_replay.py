"""Controllers brought to life from a saved probe."""

import socket

import pytest

from greenband_drivers.ntcip.snmp import Kind, Message, Status, decode, encode
from greenband_simulator import InputError, Quirks
from greenband_simulator.objects.day_plans import pointer_to
from simulator.rig import oid
from support.launch import simulator

RING_OF = {1: 1, 2: 1, 4: 1, 6: 2, 8: 2}
CONCURRENT = {1: [6], 2: [6], 4: [8], 6: [1, 2], 8: [4]}
SPLITS_S = {1: 20, 2: 50, 4: 30, 6: 70, 8: 30}
TABLES = {
    **{"maxPhases": 10, "maxRings": 3, "maxPatterns": 4, "maxSplits": 3, "maxSequences": 3},
    **{"maxTimebaseAscActions": 200, "timebaseAscPattern.130": 2, "timebaseAscPattern.3": 254},
    **{"globalSetIDParameter": 4242, "coordCorrectionMode": 5, "moduleMake.1": list(b"Acme")},
    **{f"phaseRing.{phase}": RING_OF.get(phase, 0) for phase in range(1, 11)},
    **{f"phaseOptions.{phase}": int(phase in RING_OF) for phase in range(1, 11)},
    **{f"phaseConcurrency.{phase}": others for phase, others in CONCURRENT.items()},
    **{f"phaseYellowChange.{phase}": 35 for phase in RING_OF},
    **{f"phaseRedClear.{phase}": 15 for phase in RING_OF},
    **{f"patternCycleTime.{n}": cycle_s for n, cycle_s in enumerate([0, 100, 0, 600], start=1)},
    **{f"patternSplitNumber.{n}": table for n, table in enumerate([0, 3, 2, 3], start=1)},
    **{f"patternSequenceNumber.{n}": row for n, row in enumerate([0, 1, 0, 19], start=1)},
    **{f"splitTime.3.{phase}": split_s for phase, split_s in SPLITS_S.items()},
    **{"splitCoordPhase.3.2": 1, "splitCoordPhase.3.6": 1, "patternOffsetTime.2": 10, "splitTime.1.2": 0},
    **{"sequenceData.1.1": [1, 2, 3, 4, 0], "sequenceData.1.2": [6, 8], "sequenceData.1.3": []},
    **{"sequenceData.2.1": [2, 1, 4], "sequenceData.2.2": [6, 8], "sequenceData.3.1": [], "sequenceData.3.2": []},
}
DAY_PLANS = {
    **{"maxTimeBaseScheduleEntries": 2, "maxDayPlanEvents": 2},
    **{"timeBaseScheduleMonth.1": 0x1FFE, "timeBaseScheduleDate.1": 0xFFFFFFFE, "timeBaseScheduleDay.1": 0xFE},
    **{"timeBaseScheduleMonth.2": 1 << 1, "timeBaseScheduleDate.2": 1 << 7, "timeBaseScheduleDay.2": 0xFE},
    **{"timeBaseScheduleDayPlan.1": 12, "timeBaseScheduleDayPlan.2": 1},
    **{"dayPlanHour.12.1": 2, "dayPlanMinute.12.1": 30, "dayPlanActionNumberOID.12.1": 130},
    **{"dayPlanHour.12.2": 22, "dayPlanActionNumberOID.12.2": 3, "dayPlanActionNumberOID.1.1": 3},
}


def saved(values=(), **keys):
    controller = {
        "id": "A",
        "offset_reference": "last_green_start",
        "rings": [[[1, 2], [4]], [[6], [8]]],
        "values": TABLES | {"coordPatternStatus": 2, "laterObject.1": "?"} | dict(values),
        "missing": ["preemptState", "laterOptionalObject"],
        "later_key": 1,
    }
    return {"format": 1, "time_zone": "America/Phoenix", "controllers": [controller | keys]}


def test_the_tables_read_as_they_were_saved(build):
    rig = build(saved(DAY_PLANS, values_per_request=4, cycle_counts_up=True), time_zone=None)
    for key, value in (TABLES | DAY_PLANS).items():
        expected = bytes(value) if isinstance(value, list) else pointer_to(value) if "OID" in key else value
        assert rig.get(key) == expected, key
    assert rig.get("controllerStandardTimeZone", "coordCycleStatus") == [-25_200, 90]
    assert (rig.controller.store.has(oid("preemptState.1")), rig.controller.store.quirks.most_values) == (False, 4)


def test_it_follows_its_day_plans_and_their_dates(build):
    rig, seen = build(saved(DAY_PLANS), time_zone=None), []  # 03:00 on 6 January
    assert rig.steady_greens(2) == {(10, 45)}
    for step_h in (0, 19, 5, 23, 1):
        rig.controller.step_clock(step_h * 3600)
        seen.append(rig.get("coordPatternStatus", "timebaseAscActionStatus", "dayPlanStatus"))
    assert seen == [[2, 130, 12], [254, 3, 12], [254, 3, 1], [254, 3, 12], [2, 130, 12]]


@pytest.mark.parametrize(
    ("values", "status"),
    [
        ({}, [2, 130, 6]),
        ({"timebaseAscPattern.130": 0}, [2, 0, 6]),
        ({"timebaseAscPattern.7": 3, "timebaseAscActionStatus": 7, "coordPatternStatus": 254}, [254, 7, 6]),
        ({"timebaseAscActionStatus": 3, "unitControlStatus": 7}, [2, 3, 7]),
    ],
)
def test_without_day_plans_it_runs_what_was_running(build, values, status):
    assert build(saved(values)).get("coordPatternStatus", "timebaseAscActionStatus", "unitControlStatus") == status


def test_it_takes_a_transaction_and_a_command_despite_its_odd_rows(build):
    rig = build(saved())
    timing = {f"splitTime.2.{phase}": split_s for phase, split_s in SPLITS_S.items()}
    timing |= {"splitCoordPhase.2.2": 1, "patternCycleTime.3": 100, "patternOffsetTime.3": 60}
    steps = [{"dbCreateTransaction": 2}, timing | {"patternSequenceNumber.3": 2}]
    for values in [*steps, {"dbCreateTransaction": 3}, {"dbCreateTransaction": 1}, {"systemPatternControl": 3}]:
        assert rig.set(values) == (Status.noError, 0)
    rig.wait_until_in_step()
    assert rig.steady_greens(1) == {(10, 15)}
    assert rig.set({"patternSequenceNumber.3": 0}) == (Status.noError, 0)


@pytest.mark.parametrize(("values", "pattern", "why"), [({}, 1, 6), ({}, 4, 7), ({"patternSequenceNumber.4": 3}, 4, 7)])
def test_a_pattern_that_points_at_nothing_it_can_run_goes_free(build, values, pattern, why):
    rig = build(saved(values | {"patternCycleTime.4": 100}))
    rig.set({"systemPatternControl": pattern})
    assert rig.get("coordPatternStatus", "localFreeStatus") == [254, why]


def test_the_files_rings_stand_in_for_missing_concurrency(build):
    data = saved(missing=["phaseConcurrency"])
    [controller] = data["controllers"]
    controller["values"] = {key: value for key, value in controller["values"].items() if "Concurrency" not in key}
    assert build(data).steady_greens(8) == {(60, 25)}


def test_quirks_and_the_panel_work_on_it(build):
    rig = build(saved(cycle_counts_up=True), quirks=Quirks(ignores_commands=True))
    rig.controller.add_pattern(3, cycle_s=120)
    rig.controller.add_schedule_entry("09:00", 3)
    rig.set({"systemPatternControl": 2})
    assert (rig.controller.running_pattern, rig.controller.store.quirks.cycle_counts_up) == (3, True)
    assert rig.controller.pattern(3).splits_s[2] == 60


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (saved({"phaseConcurrency.6": [2]}), "controller 'A': the simulator cannot run these rings"),
        (saved({"phaseRing.8": 4, "sequenceData.1.2": [6]}), "controller 'A': values: a phase is in ring 4"),
        (saved(rings=[[[1, 2], [4]], [[6]]]), "controller 'A': rings: every ring needs the same number"),
        (saved(rings=[[[1, 1]]]), "rings: phase 1 appears more than once"),
        (saved(rings=[[[11]]]), "rings: they do not fit maxPhases 10"),
        (saved({"splitTime.4.1": 9}), "values.splitTime.4.1: the controller has no such row"),
        (saved({"splitTime.1": 9}), "values.splitTime.1: should be named like splitTime.1.1"),
        (saved({"phaseRedClear.1": -1}), "values.phaseRedClear.1: should be a whole number from 0"),
        (saved({"maxPatterns": 10**6}), "values.maxPatterns: should be a whole number from 0 to 255"),
        (saved({"sequenceData.1.1": [300]}), "values.sequenceData.1.1: should be a list of bytes"),
        (saved() | {"time_zone": "Mars"}, "time_zone: 'Mars' is not known"),
        (saved() | {"format": 2}, "format: should be 1"),
        (saved() | {"controllers": saved()["controllers"] * 2}, "id: another controller has the same one"),
    ],
)
def test_a_file_that_cannot_be_replayed_is_refused_with_place_and_cause(build, data, message):
    with pytest.raises(InputError) as raised:
        build(data)
    assert message in str(raised.value)


def test_the_command_recognises_a_saved_probe(tmp_path):
    with simulator(tmp_path, saved()) as (_, port), socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(30)
        client.sendto(encode(Message(b"public", Kind.GET, 1, ((oid("moduleMake.1"), None),))), ("127.0.0.1", port))
        assert decode(client.recv(999)).bindings[0][1] == b"Acme"
