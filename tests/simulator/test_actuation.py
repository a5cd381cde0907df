"""The actuated controller, against cases worked by hand.

The bench junction starts its cycle at 0. On whole splits its greens are: 1, 0-10; 2, 15-50; 3, 55-65; 4, 70-95;
5, 0-15; 6, 20-50; 7, 55-62; and 8, 67-95. Every phase has 5 s of minimum green and 5 s of clearance.
"""

from statistics import mean

import pytest

from greenband_simulator import InputError
from simulator.rig import SPLITS_S, START_S, Rig, problem, signal
from support.networks import actuated

LAGGING_1 = {"rings": [[[2, 1], [3, 4]], [[5, 6], [7, 8]]], "offset_s": 0}
SHORT, LONG = {"walk_s": 7, "dont_walk_s": 13}, {"walk_s": 10, "dont_walk_s": 25}
RING_2 = {phase: SPLITS_S[phase] for phase in (5, 6, 7, 8)}
CROSSING = {"crossings": {"4": SHORT}}


class Bench(Rig):
    """It has traffic from 20 s on, when 2 and 6 are green."""

    def __init__(self, keys=None, force_offs="fixed", **settings):
        data = actuated(signal(**{"offset_s": 15} | (keys or {})), force_offs, extension_s=2, **settings)
        super().__init__(problem(data), START_S + 20)
        self.controller.give_traffic()

    def call(self, phase, from_s, to_s):
        self.controller.at(START_S + from_s, lambda: self.controller.detect(phase, True))
        self.controller.at(START_S + to_s, lambda: self.controller.detect(phase, False))
        return self

    def press(self, phase, at_s):
        self.controller.at(START_S + at_s, lambda: self.controller.press_button(phase))
        return self

    def until(self, at_s):
        self.wait(START_S + at_s - self.now_s)
        return self

    def lit(self, until_s=149):
        """Each green that started, as its phase, its start, and its end if it has had one."""
        self.until(until_s).controller.monitor.check()
        found = []
        for (_, before), (at_s, lamps) in zip(self.changes, self.changes[1:], strict=False):
            found += [[phase, round(at_s - START_S, 1)] for phase in sorted(lamps.green - before.green)]
            for green in (green for green in found if green[0] not in lamps.green and len(green) == 2):
                green.append(round(at_s - START_S, 1))
        return [tuple(green) for green in found]


def test_with_no_call_the_coordinated_phases_rest_and_stay_in_step():
    bench = Bench()
    for at_s in range(21, 350, 7):
        assert bench.until(at_s).controller.in_step
        assert bench.controller.lamps.green == {2, 6}


@pytest.mark.parametrize(("leaves_s", "end_s"), [(56, 60), (64.5, 66.5), (200, 95)])
def test_a_called_phase_has_its_minimum_then_gaps_out_or_is_forced_off_and_the_main_street_returns(leaves_s, end_s):
    assert Bench().call(4, 30, leaves_s).lit() == [(4, 55, end_s), (2, end_s + 5), (6, end_s + 5)]


def test_each_vehicle_within_the_passage_time_extends_the_green():
    assert Bench().call(4, 30, 59).call(4, 60.5, 61).call(4, 63.5, 64).lit()[0] == (4, 55, 63)


@pytest.mark.parametrize(
    ("force_offs", "maximum", "end_s"), [("fixed", {}, 95), ("floating", {}, 90), ("fixed", {"max_green_s": 12}, 77)]
)
def test_time_that_a_left_leaves_goes_to_the_next_phase_only_under_fixed_force_offs(force_offs, maximum, end_s):
    bench = Bench(force_offs=force_offs, p4=maximum).call(3, 30, 56).call(4, 30, 120)
    assert bench.lit()[:2] == [(3, 55, 60), (4, 65, end_s)]


def test_both_rings_must_gap_out_together_to_cross_the_barrier():
    bench = Bench().call(4, 30, 56).call(8, 30, 68).call(4, 69, 72)
    assert bench.lit()[:2] == [(4, 55, 74), (8, 55, 74)]


def test_a_late_call_is_served_at_once_if_its_minimum_still_fits_and_otherwise_in_the_next_cycle():
    assert Bench().call(4, 85, 91).lit()[0] == (4, 90, 95)
    assert Bench().call(4, 86, 156).lit(199)[0] == (4, 155, 160)


def test_once_the_main_street_is_back_a_call_waits_for_the_next_cycle():
    assert Bench().call(4, 30, 56).call(4, 66, 156).lit(164)[3:] == [(4, 155, 160)]


def test_a_call_in_an_idle_ring_is_served_beside_the_other():
    assert Bench().call(4, 30, 80).call(8, 62, 63).lit()[:2] == [(4, 55, 82), (8, 62, 82)]


def test_dual_entry_brings_on_a_phase_that_nobody_called():
    assert Bench(p8={"dual_entry": True}).call(4, 30, 56).lit()[:2] == [(4, 55, 60), (8, 55, 60)]


def test_a_leading_left_starts_early_and_the_through_beside_it_earlier_than_its_own():
    assert Bench().call(4, 30, 56).call(1, 30, 66).lit()[1:] == [(1, 65, 70), (6, 65), (2, 75)]


def test_a_lagging_left_starts_at_its_fixed_time_and_is_held_to_the_barrier():
    assert Bench(LAGGING_1).call(1, 30, 41).lit(99) == [(1, 40, 50), (2, 55)]


def test_a_coordinated_phase_keeps_the_time_of_a_lagging_left_that_nobody_calls():
    bench = Bench(LAGGING_1).call(4, 30, 56).until(49.9)
    assert bench.controller.lamps.green == {2, 6}


def test_a_barrier_group_that_nobody_calls_is_skipped():
    keys = {"rings": [[[2], [3], [4]], [[6], [], []]], "splits_s": {2: 55, 3: 15, 4: 30, 6: 55}, "offset_s": 0}
    assert Bench(keys).call(4, 30, 56).lit() == [(4, 55, 60), (2, 65), (6, 65)]


def test_a_left_called_alone_is_served_while_the_through_beside_it_stays_green():
    assert Bench().call(1, 30, 56).lit() == [(1, 55, 60), (2, 65)]


@pytest.mark.parametrize(("mode", "end_s"), [(2, 70), (3, 67), (4, 95)])
def test_the_maximum_mode_chooses_the_first_maximum_the_second_or_neither(mode, end_s):
    bench = Bench(p4={"max_green_s": 12}).call(4, 30, 200)
    bench.controller.edit("coordMaximumMode", value=mode)
    assert bench.lit()[0] == (4, 55, end_s)


@pytest.mark.parametrize(("name", "index", "value"), [("splitMode", (1, 4), 6), ("phaseOptions", (4,), 0b1001)])
def test_maximum_and_pedestrian_recall_together_give_the_walk_and_the_whole_split(name, index, value):
    bench = Bench(CROSSING)
    bench.controller.edit(name, *index, value=value)
    bench.controller.call_to_non_actuated()
    assert bench.until(56).get("phaseStatusGroupWalks.1") == 0b1000
    assert bench.lit()[0] == (4, 55, 95)


@pytest.mark.parametrize(("recall", "mode", "end_s"), [("minimum", 3, 60), ("pedestrian", 5, 75), ("maximum", 4, 95)])
def test_a_recall_may_be_the_phases_or_the_patterns(recall, mode, end_s):
    by_pattern = Bench(CROSSING)
    by_pattern.controller.edit("splitMode", 1, 4, value=mode)
    assert Bench(CROSSING, p4={"recall": recall}).lit()[0] == by_pattern.lit()[0] == (4, 55, end_s)


def test_a_vehicle_that_leaves_takes_its_call_with_it_unless_the_phase_locks_it():
    assert Bench().call(4, 30, 33).lit() == []
    locking = Bench()
    locking.controller.edit("phaseOptions", 4, value=1)
    assert locking.call(4, 30, 33).lit()[0] == (4, 55, 60)


@pytest.mark.parametrize(("options", "leaves_s", "calls"), [(1, 94.5, 0b1000), (1, 92, 0), (0b100001, 94.5, 0)])
def test_a_locking_phase_is_called_back_if_its_force_off_cuts_a_passage_short(options, leaves_s, calls):
    bench = Bench().call(4, 30, leaves_s)
    bench.controller.edit("phaseOptions", 4, value=options)
    assert bench.until(110).get("phaseStatusGroupVehCalls.1") == calls


def test_a_pedestrian_gets_the_walk_and_the_whole_crossing_once():
    bench = Bench(CROSSING).press(4, 30).press(3, 30)
    assert bench.until(31).get("phaseStatusGroupPedCalls.1") == 0b1000
    assert bench.until(61).get("phaseStatusGroupWalks.1", "phaseStatusGroupPedCalls.1") == [0b1000, 0]
    assert bench.until(63).get("phaseStatusGroupWalks.1") == 0
    assert bench.lit(300) == [(4, 55, 75), (2, 80), (6, 80)]


def test_a_crossing_longer_than_its_split_throws_the_signal_out_of_step_for_a_while():
    bench = Bench({"crossings": {"4": LONG}}).call(3, 30, 70).press(4, 30)
    assert bench.lit(111)[1] == (4, 70, 105)
    assert not bench.controller.in_step
    assert bench.wait_until_in_step() < 200


def test_the_other_ring_waits_in_green_for_a_crossing_that_overruns():
    bench = Bench({"crossings": {"4": LONG}}).call(3, 30, 70).press(4, 30).call(8, 30, 200)
    assert bench.lit(109) == [(3, 55, 65), (8, 55, 105), (4, 70, 105)]


def test_a_walk_that_a_late_start_leaves_no_time_for_is_put_off_only_once():
    bench = Bench({"crossings": {"3": LONG, "4": LONG}}).press(3, 30).press(4, 30).press(3, 130)
    assert [green for green in bench.lit(240) if green[0] == 4] == [(4, 95, 100), (4, 195, 230)]


def test_an_overlap_stays_green_into_its_next_phase_and_clears_if_that_is_skipped():
    def overlap_at(bench, times_s):
        bench.controller.edit("overlapIncludedPhases", 2, value=bytes([2, 3]))
        names = [f"overlapStatusGroup{colour}.1" for colour in ("Greens", "Yellows", "Reds")]
        return "".join("GYR"[bench.until(at_s).get(*names).index(0b10)] for at_s in times_s)

    assert overlap_at(Bench().call(3, 30, 56).call(4, 30, 66), (49, 52, 54.5, 57, 62, 64.5)) == "GGGGYR"
    assert overlap_at(Bench().call(4, 30, 56), (49, 52, 54.5, 57)) == "GYRR"


def test_running_free_it_rests_until_called_and_then_gives_no_more_than_the_maximum():
    bench = Bench().call(4, 200, 400).call(2, 210, 400)
    bench.controller.manual("free")
    assert bench.lit(232) == [(4, 205, 225), (2, 230)]


def free(keys=None):
    """Running free, with maximums of 15 s. A call on 4 takes it out of the pattern's last cycle; 2 is back at 65 s."""
    bench = Bench(keys).call(4, 30, 56).call(2, 58, 66)
    bench.controller.manual("free")
    return bench


def test_running_free_a_maximum_counts_from_the_first_call_that_has_to_wait():
    assert free().call(2, 67, 400).call(4, 200, 400).lit(221)[1:] == [(2, 65, 215), (4, 220)]


def test_running_free_a_phase_gets_its_own_maximum_however_long_the_other_ring_could_take():
    bench = free({"rings": [[[1, 2], [4]], [[5, 6], [7, 8]]], "splits_s": {1: 15, 2: 40, 4: 45} | RING_2})
    assert bench.call(4, 200, 400).call(2, 206, 400).lit(230)[2] == (4, 205, 221)


@pytest.mark.parametrize(("leaves_s", "walk_s"), [(68, 300), (400, 315)])
def test_running_free_a_pedestrian_beside_a_resting_green_gets_the_walk(leaves_s, walk_s):
    bench = free({"crossings": {"2": SHORT}}).call(2, 67, leaves_s).press(2, 300)
    assert [bench.until(walk_s + after_s).get("phaseStatusGroupWalks.1") for after_s in (-1, 1, 8)] == [0, 0b10, 0]


def test_resting_free_in_the_coordinated_phases_it_takes_up_a_pattern_without_waiting_for_a_call():
    bench = free().call(6, 58, 66).until(230)
    bench.controller.end_manual()
    assert bench.wait_until_in_step() < 300


@pytest.mark.parametrize("traffic", [True, False])
def test_the_side_street_is_served_again_after_a_preemption_that_held_the_coordinated_phases(build, traffic):
    two_phase = signal({2: 60, 4: 40, 6: 60, 8: 40}, rings=[[[2], [4]], [[6], [8]]], offset_s=0)
    rig = build(problem(actuated(two_phase)))
    if traffic:
        rig.controller.detect(4, True)
    rig.controller.preempt(20, [2, 6])
    rig.wait(500)
    assert rig.steady_greens(4) == {(60, 35)}


def test_settings_and_detectors_are_objects_and_with_no_traffic_every_detector_calls():
    bench = Bench(force_offs="floating").call(4, 30, 56).until(31)
    assert bench.get("phasePassage.4", "coordForceMode", "vehicleDetectorCallPhase.4") == [20, 2, 4]
    assert bench.get("vehicleDetectorStatusGroupActive.1", "phaseStatusGroupVehCalls.1") == [0b1000, 0b1000]
    idle = Rig(problem(actuated(signal())))
    assert idle.get("vehicleDetectorStatusGroupActive.1") == 0xFF
    assert all(idle.steady_greens(n) == Rig().steady_greens(n) for n in SPLITS_S)


def test_a_detector_can_be_wired_to_another_phase():
    bench = Bench()
    bench.controller.edit("vehicleDetectorCallPhase", 20, value=8)
    assert bench.call(20, 30, 56).lit()[0] == (8, 55, 60)
    with pytest.raises(ValueError, match="no detector 65"):
        bench.controller.detect(65, True)


def test_a_scenarios_traffic_calls_its_phase_in_about_the_share_of_cycles_that_chance_gives():
    rig = Rig(problem(actuated(signal())), scenario={"format": 1, "traffic": {"phase": 4, "volume_vph": 25}})
    rig.wait(400 * 100)
    assert len(rig.greens(4)) == pytest.approx(400 * 0.5, rel=0.15)
    assert rig.greens(8) == []


def with_traffic(*tables):
    return Rig(problem(actuated(signal(**CROSSING))), scenario={"format": 1, "traffic": list(tables)})


def test_a_scenarios_queue_leaves_at_two_seconds_a_vehicle_in_each_lane():
    def mean_green_s(lanes):
        rig = with_traffic({"phase": 4, "volume_vph": 900, "lanes": lanes})
        rig.wait(30 * 100)
        return mean(length_s for _, length_s in rig.greens(4)[5:])

    assert mean_green_s(1) == 40  # 25 vehicles a cycle would need 50 s
    assert 17 < mean_green_s(3) < 30  # they need 17 s, and the last few extend it


def test_a_scenarios_pedestrians_get_whole_crossings():
    rig = with_traffic({"phase": 4, "pedestrians_ph": 20})
    rig.wait(30 * 100)
    assert {length_s for _, length_s in rig.greens(4)} == {20}


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        ({"phase": 9}, "traffic #1, signal 'A': phase: the signal has no phase 9"),
        ({"volume_vph": 100}, "phase: is missing"),
        ({"phase": 4, "volume": 100}, "volume: unknown key"),
        ({"phase": 4, "volume_vph": -1}, "volume_vph: should be greater than or equal to 0"),
        ({"phase": 4, "volume_vph": float("nan")}, "volume_vph: should be"),
        ({"phase": 4, "pedestrians_ph": "many"}, "pedestrians_ph: should be a valid number"),
        ({"phase": 4, "lanes": 0}, "lanes: should be greater than or equal to 1"),
        ({"phase": 4, "signals": ["Z"]}, "the problem has no signal 'Z'"),
    ],
)
def test_bad_traffic_is_refused_with_its_place(table, fault):
    with pytest.raises(InputError, match=fault):
        with_traffic(table)
