"""Changing pattern, and getting back into step."""

import pytest

from greenband_simulator import Quirks
from simulator.rig import MONDAY_S, SPLITS_S, problem, signal

TRANSITIONING, LOCAL_ZERO, COORD_ALARM = 1 << 5, 1 << 2, 1 << 4


def changes_in_green_s(rig):
    return {phase: [length_s - (SPLITS_S[phase] - 5) for _, length_s in rig.greens(phase)] for phase in SPLITS_S}


@pytest.mark.parametrize("mode", ["shortway", "add-only", "dwell"])
@pytest.mark.parametrize("offset_s", [0, 19, 21, 69, 70, 99])
def test_every_mode_ends_exactly_in_step(build, mode, offset_s):
    rig = build(transition=mode)
    rig.set({"unitBackupTime": 0})
    rig.wait(33.3)
    rig.command(offset_s=offset_s)
    for _ in range(700):
        assert rig.get("coordPatternStatus") == 2
        if not rig.get("unitAlarmStatus2") & TRANSITIONING:
            break
        rig.wait(1)
    assert rig.controller.offset_error_s == 0
    assert rig.steady_greens(2) == {(offset_s, 35)}
    assert (rig.get("coordSyncStatus") + rig.get("coordCycleStatus")) % 100 == offset_s


@pytest.mark.parametrize(
    ("mode", "offset_s", "added_s"), [("shortway", 10, -10), ("shortway", 50, 30), ("add-only", 19, 99)]
)
def test_which_way_a_transition_goes(build, mode, offset_s, added_s):
    rig = build(transition=mode)
    rig.command(offset_s=offset_s)
    rig.wait(800)
    changes_s = changes_in_green_s(rig)
    assert sum(sum(changes_s[phase]) for phase in (1, 2, 3, 4)) == pytest.approx(added_s)
    assert all(abs(change_s) <= 0.25 * SPLITS_S[phase] for phase in SPLITS_S for change_s in changes_s[phase])


def test_dwell_holds_only_the_coordinated_phases_and_only_once(build):
    rig = build(transition="dwell")
    rig.command(offset_s=10)
    rig.wait(500)
    held_s = {phase: [s for s in changes_s if s] for phase, changes_s in changes_in_green_s(rig).items()}
    assert held_s == {phase: [90] if phase in (2, 6) else [] for phase in SPLITS_S}


def test_shortway_goes_the_long_way_when_every_green_is_at_its_minimum(build):
    data = signal()
    for phase in data["phases"].values():
        phase["min_split_s"] = phase["split_s"]
    rig = build(problem(data))
    rig.command(offset_s=19)
    assert rig.wait_until_in_step() > 400
    assert min(min(changes_s) for changes_s in changes_in_green_s(rig).values()) >= 0


def test_the_offset_error_shrinks_steadily(rig):
    rig.command(offset_s=60)
    errors_s = []
    for _ in range(30):
        errors_s.append(rig.controller.offset_error_s)
        rig.wait(10)
    assert (errors_s[0], errors_s[-1]) == (-40, 0)
    assert errors_s == sorted(errors_s)


def test_a_pattern_with_the_same_timing_needs_no_transition(rig):
    rig.command()
    assert rig.get("coordPatternStatus", "unitAlarmStatus2") == [2, 0]


def test_a_new_cycle_length(rig):
    rig.command(cycle_s=120, offset_s=7)
    rig.wait_until_in_step()
    assert rig.steady_greens(2, cycle_s=120) == {(7, 43)}


def test_some_makes_change_pattern_only_at_local_zero(build):
    rig = build(quirks=Quirks(change_at_local_zero=True))
    rig.command(offset_s=50)
    rig.wait(19.9)
    assert rig.get("coordPatternStatus", "systemPatternControl", "unitAlarmStatus2") == [1, 2, 0]
    rig.wait(0.1)
    assert rig.get("coordPatternStatus", "unitAlarmStatus2") == [2, TRANSITIONING]


def test_the_coord_alarm_trips_after_three_cycles_out_of_step(build):
    rig = build(transition="add-only")
    rig.command(offset_s=19)
    rig.wait(299)
    assert not rig.get("shortAlarmStatus") & COORD_ALARM
    rig.wait(2)
    assert rig.get("shortAlarmStatus") & COORD_ALARM
    rig.wait_until_in_step()
    assert not rig.get("shortAlarmStatus") & COORD_ALARM


def test_the_counters_and_the_local_zero_bit(rig):
    rig.wait(19)
    assert rig.get("coordSyncStatus", "coordCycleStatus", "shortAlarmStatus") == [19, 1, 0]
    rig.wait(3)
    assert rig.get("coordSyncStatus", "coordCycleStatus", "shortAlarmStatus") == [22, 98, LOCAL_ZERO]
    assert rig.get("shortAlarmStatus") == 0


def test_pattern_sync_moves_system_zero(rig):
    rig.set({"timebaseAscPatternSync": 1})
    rig.wait_until_in_step()
    assert rig.steady_greens(2) == {(80, 35)}


def test_pattern_sync_can_follow_the_schedule(rig):
    rig.controller.add_schedule_entry("09:59:15", 1)
    rig.set({"timebaseAscPatternSync": 65535})
    assert rig.get("coordSyncStatus") == 45


def test_the_system_can_give_the_position_in_the_cycle(rig):
    rig.set({"systemPatternControl": 1, "systemSyncControl": 30})
    rig.wait_until_in_step()
    assert rig.steady_greens(2) == {(90, 35)}


def test_a_cycle_that_does_not_divide_the_day_has_a_transition_at_midnight(build):
    data = problem(signal(SPLITS_S | {2: 50, 6: 45}), cycle_s=110)
    rig = build(data, start_s=MONDAY_S - 1)
    assert rig.controller.in_step
    rig.wait(2)
    assert (rig.controller.in_step, rig.controller.offset_error_s) == (False, -50)
    assert rig.wait_until_in_step() < 400
