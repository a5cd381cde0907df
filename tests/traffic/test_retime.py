"""Advice on the cycle and the splits."""

import json

import pytest

from greenband.optimizer.job import Aim, Found
from greenband.optimizer.tally import Tally
from greenband.timing.cycles import CycleError, advisable_cycles, with_splits
from greenband.timing.plan import Forecast, as_planned
from support.commands import greenband, greenband_json
from support.networks import actuated, counted, network, problem_of, signal, street, with_traffic
from support.solving import solved

CROSSING = {"4": {"walk_s": 7, "dont_walk_s": 18}}


def quiet_street(cycle_s=120, **more):
    """Half the cycle goes to side streets that carry little."""
    signals = [signal(name, cycle_s // 2, cycle_s, **more) for name in "ABC"]
    return with_traffic(network(signals, [street("Main", "ABC", [300, 300])], cycle_s), (700, 600), side_vph=60)


def splits_s(plan, phase):
    return [each.phases[phase].split_s for each in plan.signals]


@pytest.mark.long
def test_a_quiet_street_is_advised_a_shorter_cycle_and_gives_the_main_street_more_of_it():
    offsets, plan = solved(quiet_street()), solved(quiet_street(), work=150_000, retime=True)
    assert plan.cycle_s < 90
    assert min(splits_s(plan, 2)) > 0.6 * plan.cycle_s
    assert plan.traffic.delay_s < 0.7 * offsets.traffic.delay_s
    assert min(each.delay_s for each in plan.cycles) == pytest.approx(plan.traffic.delay_s, rel=0.03)
    assert len(plan.cycles) > 5
    assert (offsets.cycle_s, offsets.cycles, offsets.signals[0].phases) == (120, (), None)


def test_a_street_near_capacity_is_advised_a_longer_cycle():
    signals = [signal(name, 24, 48) for name in "AB"]
    data = with_traffic(network(signals, [street("Main", "AB", [300])], 48), (1500, 1500), side_vph=700)
    assert solved(data, work=100_000, retime=True).cycle_s == 60


def test_splits_follow_the_traffic_as_websters_do():
    data = network([signal("A", 30, 100), signal("B", 30, 100)], [street("Main", "AB", [300])], 100)
    data |= {"cycle_range_s": [100, 100], "approaches": counted("A", {2: 800, 4: 400})}
    plan = solved(data, retime=True)
    assert plan.signals[0].phases[2].split_s - 5 == pytest.approx(60, abs=3)
    assert plan.signals[1].phases == problem_of(data).signals[1].phases  # it has no counts


@pytest.mark.long
def test_no_split_goes_below_its_minimum_or_its_crossing():
    data = quiet_street(crossings=CROSSING)
    data["signals"][0]["phases"]["8"]["min_split_s"] = 41.5
    plan = solved(data, work=100_000, retime=True)
    assert splits_s(plan, 4) == [42, 30, 30]
    assert as_planned(problem_of(data), plan).cycle_s == plan.cycle_s


@pytest.mark.long
def test_an_actuated_side_street_is_left_more_split_than_a_pretimed_one_since_it_gives_back_what_it_does_not_use():
    data = quiet_street() | {"cycle_range_s": [120, 120]}
    pretimed = solved(data, retime=True)
    plan = solved(data | {"signals": [actuated(each) for each in data["signals"]]}, retime=True)
    assert min(splits_s(plan, 4)) > max(splits_s(pretimed, 4))


def test_a_split_already_too_short_for_its_crossing_is_not_cut_and_is_named():
    plan = solved(quiet_street(56, crossings=CROSSING), retime=True)
    assert min(splits_s(plan, 4)) == 28
    assert any('too short for their crossings, and have not been cut: phase 4 at "A"' in note for note in plan.notes)


@pytest.mark.long
def test_a_phase_with_no_counted_traffic_keeps_its_share():
    data = quiet_street(lefts_s=(20, 0, 0, 0)) | {"cycle_range_s": [120, 120]}
    assert splits_s(solved(data, retime=True), 1) == [20, 20, 20]


@pytest.mark.long
def test_a_locked_signal_keeps_the_cycle_and_its_own_splits():
    data = quiet_street()
    data["signals"][1]["locked"] = True
    plan = solved(data, retime=True)
    assert plan.cycle_s == 120
    assert splits_s(plan, 2)[1] == 60 < splits_s(plan, 2)[0]


def test_the_cycles_tried_suit_a_half_cycle_and_the_longest_minimums():
    data = quiet_street(crossings=CROSSING)
    data["signals"][1] = signal("B", 25, 60, crossings=CROSSING) | {"cycle_s": 60}
    assert sorted(advisable_cycles(problem_of(data))) == list(range(80, 151, 10))


@pytest.mark.parametrize(
    ("splits", "cause"),
    [({2: 91, 6: 91, 4: 29, 8: 29}, "too short for phase 4"), ({2: 70, 6: 60, 4: 60, 8: 60}, "barrier 1 together")],
)
def test_splits_that_cannot_be_run_are_refused(splits, cause):
    with pytest.raises(CycleError, match=f'signal "B".*{cause}'):
        with_splits(problem_of(quiet_street(crossings=CROSSING)), 120, {"B": splits})


@pytest.mark.long
def test_a_cycle_range_is_ranked_by_delay_where_delay_is_the_objective():
    """Signals 60 s apart give full bands both ways on a 120 s cycle, but everyone else waits longer."""
    signals = [signal(name, 50, 100) for name in "AB"]
    data = with_traffic(network(signals, [street("Main", "AB", [600])], 100), (200, 200), side_vph=200)
    data["cycle_range_s"] = [80, 120]
    widest, plan = (solved(data, work=100_000, objective=objective) for objective in ("bandwidth", "delay"))
    assert (widest.cycle_s, widest.cycles) == (120, ())
    assert plan.cycle_s < 100
    assert plan.traffic.delay_s < widest.traffic.delay_s


@pytest.mark.long
def test_the_command_gives_every_signal_its_phases_and_refuses_what_has_no_delay_to_go_by(tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps(quiet_street()))
    plan = greenband_json("solve", path, "--retime", "--work", 0.3)
    assert {each["phases"]["2"]["split_s"] + each["phases"]["4"]["split_s"] for each in plan["signals"]} == {
        plan["cycle_s"]
    }
    assert "--objective delay" in greenband("solve", path, "--retime", "--objective", "bandwidth", status=2).stderr
    path.write_text(json.dumps(quiet_street() | {"approaches": []}))
    assert "there are no volumes for test" in greenband("solve", path, "--retime", status=2).stderr


@pytest.mark.parametrize(("delay_veh_h", "advised_s"), [(10.1, 120), (9.8, 120), (9.6, 100)])
def test_a_new_cycle_is_advised_only_for_a_clear_gain_in_delay_whatever_its_bands(delay_veh_h, advised_s):
    problem = problem_of(quiet_street() | {"cycle_range_s": [100, 120]})
    tally = Tally(problem, [120, 100], "auto", Aim())
    for cycle_s, claimed_veh_h in ((120, 10.0), (100, delay_veh_h)):
        timing = solved(quiet_street() | {"cycle_range_s": [cycle_s, cycle_s]}, work=2000).timing()
        forecast = Forecast(delay_s=claimed_veh_h, stops=1, arrivals_on_green=0.5, delay_veh_h=claimed_veh_h)
        tally.add(Found("delay", cycle_s, timing, None, forecast))
    assert tally.plan(deadline_s=0).cycle_s == advised_s
