"""Who is in command: the system, the schedule, the front panel and the cabinet. And what the time is."""

from datetime import UTC, datetime

import pytest

from greenband_drivers.ntcip.snmp import Counter, Status
from greenband_simulator import Entry
from simulator.rig import START_S, oid

SYSTEM, STANDBY, BACKUP, MANUAL, TIMEBASE = 2, 3, 4, 5, 6


def test_factory_settings(rig):
    assert rig.get("maxPatterns", "maxSplits", "maxSequences", "maxPhases", "unitBackupTime") == [16, 16, 16, 16, 900]
    assert rig.get("unitControlStatus", "unitFlashStatus", "coordCorrectionMode") == [TIMEBASE, 2, 3]
    assert rig.get("timebaseAscActionStatus", "timebaseAscPattern.1", "timebaseAscPattern.2") == [1, 1, 0]
    assert rig.get("phaseYellowChange.2", "phaseRing.6", "phaseConcurrency.3") == [40, 2, bytes([7, 8])]
    for n in range(2, 17):
        assert rig.get(f"patternCycleTime.{n}", f"patternSplitNumber.{n}", f"patternSequenceNumber.{n}") == [0, n, 1]
        assert rig.get(f"sequenceData.{n}.2") == bytes([5, 6, 7, 8])


def test_the_command_lapses_and_the_tables_stay(rig):
    rig.command(offset_s=50)
    rig.wait(899)
    rig.set({"patternOffsetTime.3": 9, "globalTime": Counter(rig.now_s)})  # neither these nor reading renews it
    assert rig.get("coordPatternStatus", "unitControlStatus") == [2, SYSTEM]
    rig.wait(1)
    assert rig.get("coordPatternStatus", "systemPatternControl", "unitControlStatus") == [1, 0, BACKUP]
    assert rig.get("patternOffsetTime.2") == 50


@pytest.mark.parametrize("keep_alive", [{"systemPatternControl": 2}, {"systemSyncControl": 255}])
def test_a_control_object_restarts_the_backup_timer(rig, keep_alive):
    rig.command()
    rig.wait(800)
    rig.set(keep_alive)
    rig.wait(899)
    assert rig.controller.running_pattern == 2
    rig.wait(1)
    assert rig.controller.running_pattern == 1


def test_a_backup_time_of_zero_never_lapses(rig):
    rig.controller.edit("unitBackupTime", value=0)
    rig.command()
    rig.wait(70_000)
    assert rig.controller.commanded_pattern == 2


def test_manual_beats_the_system_which_beats_the_schedule(rig):
    rig.command()
    rig.controller.manual("free", duration_s=60)
    assert rig.get("coordPatternStatus", "unitControlStatus", "coordOperationalMode") == [254, MANUAL, 254]
    rig.wait(60)
    assert rig.get("coordPatternStatus", "unitControlStatus") == [2, SYSTEM]
    rig.set({"systemPatternControl": 0})
    assert rig.get("coordPatternStatus", "unitControlStatus") == [1, STANDBY]


def test_a_second_manual_selection_outlasts_the_first(rig):
    rig.controller.manual("flash", duration_s=60)
    rig.controller.manual("free")
    rig.wait(100)
    assert rig.controller.running_pattern == 254


def test_the_schedule_stays_visible_under_a_command(rig):
    rig.controller.add_pattern(3, cycle_s=120)
    rig.controller.add_schedule_entry("10:05", 3, ["mon"])
    rig.command(15)
    rig.wait(300)
    assert rig.get("timebaseAscActionStatus", "timebaseAscPattern.2", "coordPatternStatus") == [2, 3, 15]
    rig.wait(600)
    assert rig.controller.running_pattern == 3
    rig.wait(86_400)
    assert rig.controller.running_pattern == 1


def test_an_entry_lasts_until_the_next_even_over_the_end_of_the_week(rig):
    rig.controller.set_schedule(
        [Entry(at="22:00", pattern="free", weekdays=["fri"]), Entry(at="11:00", pattern=1, weekdays=["mon"])]
    )
    assert rig.get("coordPatternStatus", "localFreeStatus") == [254, 3]
    rig.wait(3600)
    assert rig.controller.running_pattern == 1


def test_the_fingerprint_follows_the_database_alone(rig):
    seen = [rig.get("globalSetIDParameter")]
    rig.set({"systemPatternControl": 1, "globalTime": Counter(START_S + 5), "patternOffsetTime.1": 20})
    assert rig.get("globalSetIDParameter") == seen[0]
    for change in (
        lambda: rig.set({"splitTime.9.2": 30}),
        lambda: rig.controller.edit_pattern(offset_s=3),
        lambda: rig.controller.add_schedule_entry("06:00", 1),
    ):
        change()
        seen.append(rig.get("globalSetIDParameter"))
    assert len(set(seen)) == 4


def test_local_time_and_the_schedule_follow_daylight_saving(build):
    rig = build(start_s=datetime(2031, 3, 9, 6, 59, 59, tzinfo=UTC).timestamp(), time_zone="America/New_York")
    rig.controller.add_schedule_entry("02:30", "free")  # a time that this day skips
    assert rig.get("controllerLocalTime") - rig.get("globalTime") == rig.get("controllerStandardTimeZone") == -18_000
    assert rig.controller.running_pattern == 1
    rig.wait(1)
    assert rig.get("controllerLocalTime") - rig.get("globalTime") == rig.get("globalLocalTimeDifferential") == -14_400
    assert rig.get("controllerStandardTimeZone", "coordPatternStatus") == [-18_000, 254]
    rig.set({"globalDaylightSaving": 2})
    assert rig.get("globalLocalTimeDifferential", "coordPatternStatus") == [-18_000, 1]


def test_clock_error_goes_straight_into_the_offset(rig):
    rig.controller.step_clock(7)
    assert (rig.get("globalTime"), rig.controller.offset_error_s) == (START_S + 7, 7)
    rig.wait_until_in_step()
    assert rig.steady_greens(2) == {(13, 35)}
    rig.set({"globalTime": Counter(rig.now_s)})
    assert rig.controller.clock_error_s == 0


def test_a_drifting_controller_thinks_it_is_in_step(build):
    rig = build(transition="add-only")
    rig.controller.drift_clock(500)
    for _ in range(100):
        rig.wait(100)
        assert rig.controller.in_step
    assert rig.controller.clock_error_s == pytest.approx(5, abs=0.002)
    assert rig.greens(2)[-1][0] % 100 == pytest.approx(15, abs=0.1)


def test_the_lamps_carry_on_when_true_time_is_set_back(rig):
    rig.wait(-3630)
    assert rig.get("globalTime") == rig.now_s
    assert 0 < rig.wait_until_in_step() < 400


@pytest.mark.parametrize(("cabinet", "flash_status"), [(True, 4), (False, 3)])
def test_flash(rig, cabinet, flash_status):
    rig.controller.flash(300) if cabinet else rig.set({"systemPatternControl": 255})
    assert rig.get("coordPatternStatus", "unitFlashStatus", "shortAlarmStatus") == [255, flash_status, 2 * cabinet]
    rig.wait(299)
    assert rig.changes[-1][0] < START_S + 10
    assert rig.get("phaseStatusGroupReds.1") == 0xFF
    rig.wait(1) if cabinet else rig.set({"systemPatternControl": 0})
    assert rig.get("coordPatternStatus", "unitFlashStatus") == [1, 2]
    rig.wait_until_in_step()
    assert rig.steady_greens(2) == {(20, 35)}


def test_preemption_waits_for_minimum_green_then_dwells_then_recovers(rig):
    rig.wait(21)
    rig.controller.preempt(100)
    assert rig.get("preemptState.1", "preemptState.2") == [4, 2]
    rig.wait(99)
    assert rig.greens(2) == [(20, 5)]
    assert rig.controller.lamps.green == {4, 8}
    assert (rig.get("preemptState.1"), rig.get("shortAlarmStatus") & 1, rig.controller.in_step) == (6, 1, False)
    rig.wait(1)
    assert rig.get("preemptState.1") == 2
    rig.wait_until_in_step()
    assert rig.steady_greens(2) == {(20, 35)}


def test_a_preemption_cannot_hold_conflicting_phases(rig):
    with pytest.raises(ValueError, match=r"phases \[2, 8\] cannot be green together"):
        rig.controller.preempt(phases=[2, 8])


def test_a_reboot_keeps_the_tables_and_loses_the_rest(rig):
    rig.command(offset_s=50)
    rig.set({"dbCreateTransaction": 2})
    rig.controller.reboot(30)
    assert not rig.controller.store.hears(b"public")
    rig.wait(30)
    assert rig.controller.store.hears(b"public")
    assert rig.get("coordPatternStatus", "dbCreateTransaction", "patternOffsetTime.2") == [1, 1, 50]
    assert [rig.get("unitAlarmStatus2") & 1 for _ in range(2)] == [1, 0]


def test_a_write_can_be_acknowledged_and_not_kept(rig):
    rig.controller.forget_writes(1, only="patternOffsetTime")
    rig.set({"patternCycleTime.3": 90})
    assert rig.set({"patternOffsetTime.2": 5, "patternCycleTime.2": 80}) == (0, 0)
    assert rig.get("patternOffsetTime.2", "patternCycleTime.2", "patternCycleTime.3") == [0, 80, 90]
    rig.controller.forget_writes(1)
    for kept in (0, 1):
        rig.set({"systemPatternControl": 1})
        assert rig.controller.commanded_pattern == kept


def test_observers_see_each_write_before_and_after(rig):
    seen = []
    for after in (False, True):
        rig.controller.on_set(lambda write: seen.append((write, rig.controller.pattern(2).offset_s)), after)
    rig.set({"patternOffsetTime.2": 5})
    rig.set({"patternOffsetTime.2": 256})
    assert [(write.status, offset_s) for write, offset_s in seen] == [(None, 0), (0, 5), (None, 5), (3, 5)]
    assert (seen[0][0].at_s, seen[0][0].named) == (START_S, [("patternOffsetTime", (2,), 5)])


@pytest.mark.parametrize(
    ("name", "value", "status"),
    [
        ("patternSplitNumber.2", 3, Status.noSuchName),
        ("splitTime.17.1", 3, Status.noSuchName),
        ("patternSequenceNumber.2", 17, Status.badValue),
        ("patternCycleTime.2", b"90", Status.badValue),
        ("patternCycleTime.2", Counter(90), Status.badValue),
        ("patternCycleTime.2", None, Status.badValue),
        ("sequenceData.2.1", 5, Status.badValue),
        ("sequenceData.2.1", bytes([1, 2, 3, 40]), Status.badValue),
        ("sequenceData.2.1", bytes([2, 1, 3, 4]), Status.genErr),
    ],
)
def test_one_bad_value_fails_the_whole_set(rig, name, value, status):
    before = rig.controller.tables()
    assert rig.set({"patternOffsetTime.2": 5, "systemPatternControl": 2, name: value}) == (status, 3)
    assert (rig.controller.tables(), rig.controller.commanded_pattern) == (before, 0)


def test_two_patterns_can_be_made_to_share_a_split_table(rig):
    rig.controller.edit("patternSplitNumber", 2, value=1)
    assert rig.controller.pattern(2).splits_s == rig.controller.pattern(1).splits_s
    assert rig.controller.store.get_next([oid("patternSplitNumber.1")]) == [(oid("patternSplitNumber.2"), 1)]
