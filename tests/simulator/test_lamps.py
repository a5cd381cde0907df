"""The lamps follow the tables."""

import pytest

from simulator.rig import SPLITS_S, problem, signal


def test_each_phase_is_green_for_its_split_less_its_clearance(rig):
    starts_s = {1: 5, 2: 20, 3: 60, 4: 75, 5: 5, 6: 25, 7: 60, 8: 72}
    for phase, start_s in starts_s.items():
        assert rig.steady_greens(phase) == {(start_s, SPLITS_S[phase] - 5)}


def test_the_status_groups_show_green_then_yellow_then_red(rig):
    seen = []
    for wait_s in (54.9, 0.1, 4, 1):
        rig.wait(wait_s)
        seen.append(rig.get("phaseStatusGroupGreens.1", "phaseStatusGroupYellows.1", "phaseStatusGroupReds.1"))
    assert seen == [[0x22, 0, 0xDD], [0, 0x22, 0xDD], [0, 0, 0xFF], [0x44, 0, 0xBB]]
    assert rig.get("phaseStatusGroupReds.2") == 0


@pytest.mark.parametrize(
    ("reference", "zero_s", "swapped_zero_s"),
    [
        ("first_green_start", 15, 0),
        ("last_green_start", 20, 20),
        ("first_green_end", 48, 35),
        ("last_green_end", 50, 48),
        ("first_yellow_end", 53, 39),
        ("last_yellow_end", 54, 53),
        ("first_red_end", 55, 40),
        ("last_red_end", 55, 55),
    ],
)
def test_the_reference_event_falls_at_the_offset_and_a_swap_can_move_it(build, reference, zero_s, swapped_zero_s):
    data = signal(offset_reference=reference)
    data["phases"]["6"] |= {"yellow_s": 5, "red_s": 2}
    rig = build(problem(data))
    assert rig.steady_greens(5) == {((20 - zero_s) % 100, 15)}  # phase 5 starts at the first barrier
    rig.controller.edit_sequence(2, [[2, 1, 3, 4], [5, 6, 7, 8]])
    rig.command(sequence_number=2)
    rig.wait_until_in_step()
    assert rig.steady_greens(2) == {((20 - swapped_zero_s) % 100, 35)}


def test_a_half_cycle_runs_twice(build):
    half = signal({2: 30, 4: 20}, rings=[[[2], [4]]], coordinated_phases=[2], cycle_s=50)
    rig = build(problem(half))
    assert rig.get("patternCycleTime.1") == 50
    assert rig.steady_greens(2) == {(20, 25), (70, 25)}


def test_four_rings_and_phase_32(build):
    rings = [[[2], [4]], [[6], [8]], [[], [17]], [[32], []]]
    rig = build(problem(signal({2: 60, 6: 60, 32: 60, 4: 40, 8: 40, 17: 40}, rings=rings)))
    assert rig.get("maxRings", "maxPhases", "maxPhaseGroups") == [4, 32, 4]
    rig.wait(30)
    assert rig.controller.lamps.green == {2, 6, 32}
    assert rig.get("phaseStatusGroupGreens.4") == 0x80
    assert rig.steady_greens(17) == {(80, 35)}


def test_groups_with_no_ring_in_common_run_in_the_order_of_the_file(build):
    rig = build(problem(signal({2: 50, 6: 50, 8: 30, 3: 20}, rings=[[[2], [], [3]], [[6], [8], []]])))
    assert (rig.steady_greens(8), rig.steady_greens(3)) == ({(70, 25)}, {(0, 15)})


def test_a_phase_followed_by_itself_rests_in_green_until_something_else_is_wanted(build):
    rig = build(problem(signal({1: 30, 2: 70, 6: 100}, rings=[[[1, 2]], [[6]]])))
    rig.command(offset_s=60)
    rig.wait(400)
    assert all(6 in lamps.green for _, lamps in rig.changes)
    assert rig.steady_greens(1) == {(60, 25)}
    rig.controller.flash()
    rig.wait(15)
    assert rig.controller.lamps.green == set()


def test_a_phase_alone_in_its_ring_still_clears_for_the_next_group(build):
    rig = build(problem(signal({2: 60, 6: 60, 4: 40}, rings=[[[2], [4]], [[6], []]])))
    assert rig.steady_greens(6) == {(20, 55)}


def test_time_left_over_goes_to_the_coordinated_phases(rig):
    rig.command(splits_s=SPLITS_S | {4: 20, 8: 23, 5: 12})
    rig.wait_until_in_step()
    assert rig.steady_greens(6) == {(20, 48)}
    assert rig.steady_greens(2) == {(23, 45)}
    assert rig.steady_greens(4) == {(88, 15)}


def test_an_omitted_phase_is_not_served(rig):
    rig.controller.edit_pattern(omitted_phases=[1, 3, 4, 7, 8])
    rig.wait_until_in_step()
    assert rig.steady_greens(1) == rig.steady_greens(4) == set()
    assert rig.steady_greens(6) == {(40, 75)}
    assert 2 in rig.controller.lamps.green


@pytest.mark.parametrize(
    ("changes", "free_status"),
    [
        ({"patternOffsetTime.1": 100}, 8),
        ({"splitTime.1.3": 9}, 8),
        ({"patternCycleTime.1": 39}, 8),
        ({"phaseWalk.4": 7, "phasePedestrianClear.4": 19, "splitMode.1.4": 5}, 8),
        ({"splitTime.1.8": 34}, 9),
        ({"splitCoordPhase.1.2": 0, "splitCoordPhase.1.6": 0}, 7),
        ({"systemPatternControl": 17}, 7),
    ],
)
def test_bad_timing_is_accepted_and_sends_it_free(rig, changes, free_status):
    assert rig.set(changes) == (0, 0)
    assert rig.get("coordPatternStatus", "localFreeStatus", "unitAlarmStatus1") == [254, free_status, 1 << 6]
    assert rig.get("shortAlarmStatus") & 1 << 3
    assert (rig.controller.in_step, rig.controller.offset_error_s) == (False, None)


def test_an_actuated_crossing_need_not_fit_the_split(rig):
    rig.set({"phaseWalk.4": 7, "phasePedestrianClear.4": 30})
    assert rig.get("coordPatternStatus", "localFreeStatus") == [1, 2]


def test_a_cycle_of_zero_runs_free_with_the_splits_as_maximums(rig):
    rig.set({"patternCycleTime.1": 0, "splitTime.1.3": 25})
    assert rig.get("coordPatternStatus", "localFreeStatus") == [254, 6]
    rig.wait(100)
    assert {length_s for _, length_s in rig.steady_greens(3)} == {20}


def test_commanded_free_serves_every_phase(rig):
    rig.set({"systemPatternControl": 254})
    assert rig.get("coordPatternStatus", "localFreeStatus", "coordCycleStatus") == [254, 3, 0]
    rig.wait(400)
    for phase in SPLITS_S:
        assert {length_s for _, length_s in rig.greens(phase)[1:]} == {15}


def test_a_controller_looked_at_rarely_shows_the_same_lamps(build):
    often, rarely = build(), build()
    for rig in (often, rarely):
        rig.set({"unitBackupTime": 700})
        rig.command(offset_s=77)
    for _ in range(3000):
        often.wait(1)
    rarely.wait(3000)
    assert len(often.changes) > 400
    assert often.changes == rarely.changes
