"""Every change in a plan earns its place."""

import pytest

from greenband.optimizer.delay.changes import Change, Pruning, Scales, edited
from greenband.optimizer.delay.trade import LEAST_MOVE_VEH_H, LEAST_SWAP_VEH_H, Floor, Prices
from greenband.optimizer.effort import Effort
from greenband.synchro.importer import import_utdf
from greenband.synchro.options import Options
from greenband.timing.bands import Setting, Timing, as_timed, measure
from greenband.timing.rings import reversed_pairs, swapped
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork
from support.commands import greenband_json
from support.networks import grid, network, problem_of, signal, street, with_traffic
from support.outside import shared
from support.solving import solved

pytestmark = pytest.mark.long


def test_undoing_any_one_change_of_a_real_plan_costs_its_least_amount():
    (problem,) = import_utdf(shared("utdf/grand-ave.csv")).problems
    plan, model = solved(problem, work=150_000, with_model=False), TrafficNetwork(problem)
    timing = plan.timing()
    costs_veh_h = [
        flow(model, edited(timing, {old.id: Setting(new.offset_s, swapped(new.rings, [pair]))})).delay_veh_h
        - plan.traffic.delay_veh_h
        for old, new in zip(problem.signals, plan.signals, strict=True)
        for pair in reversed_pairs(old.rings, new.rings)
    ]
    assert len(costs_veh_h) > 5
    assert min(costs_veh_h) > 0.9 * LEAST_SWAP_VEH_H


def test_a_street_with_hardly_any_traffic_keeps_its_sequences_though_swaps_would_widen_its_bands():
    data = with_traffic(grid(1, 5, seed=4), (20, 20), side_vph=5)
    rings = [each.rings for each in problem_of(data).signals]
    assert [each.rings for each in solved(data, objective="bandwidth").signals] != rings
    assert [each.rings for each in solved(data).signals] == rings


def test_a_street_that_is_all_but_right_is_left_alone_and_one_wrong_signal_is_moved_alone():
    data = with_traffic(network([signal(name) for name in "ABCD"], [street("Main", "ABCD", [200, 350, 200])]))
    for each, planned in zip(data["signals"], solved(data, work=100_000).signals, strict=True):
        each["offset_s"] = planned.offset_s
    right = [each["offset_s"] for each in data["signals"]]
    assert [each.offset_s for each in solved(data, seed=1).signals] == right
    data["signals"][3]["offset_s"] = (right[3] + 25) % 60
    assert [each.offset_s for each in solved(data, seed=1).signals][:3] == right[:3]


def pruned(problem, timing, floor, effort=None):
    pruning = Pruning(TrafficNetwork(problem), timing, floor, Prices(0, 0, LEAST_SWAP_VEH_H), keeps_cycle=True)
    return pruning.run(effort or Effort.of_work(1)), pruning.timing


def test_signals_that_only_move_together_are_all_put_back():
    problem = problem_of(with_traffic(network([signal(name) for name in "ABC"], [street("Main", "ABC", [40, 40])])))
    together = Timing({each.id: Setting(20, each.rings) for each in problem.signals})
    scales = Scales(TrafficNetwork(problem), as_timed(problem))
    alone = [scales.worth(together, Change((key,)), scales.delay_veh_h(together)) for key in "ABC"]
    assert min(worth.veh_h for worth in alone) > LEAST_MOVE_VEH_H
    assert pruned(problem, together, Floor(0)) == (0, as_timed(problem))


def test_a_change_that_saves_nothing_stays_if_a_minimum_band_needs_it():
    main = street("Main", "AB", [300], phases=(2,))
    main["outbound"]["min_band_s"] = 20
    problem = problem_of(with_traffic(network([signal("A"), signal("B")], [main]), (1, 0), side_vph=1))
    timing = edited(as_timed(problem), {"B": Setting(30, problem.signals[1].rings)})
    assert measure(problem, timing)["Main", "outbound"].band.width_s >= 20
    assert pruned(problem, timing, Floor(0))[1] == timing
    assert pruned(problem, timing, Floor(-20))[1] == as_timed(problem)


def test_changes_that_there_was_no_time_for_are_counted():
    problem = problem_of(with_traffic(grid(1, 3, seed=4)))
    timing = Timing({each.id: Setting(each.offset_s, swapped(each.rings, each.swappable)) for each in problem.signals})
    swaps = sum(len(each.swappable) for each in problem.signals)
    assert swaps
    assert pruned(problem, timing, Floor(0), Effort.of_work(0)) == (
        swaps + sum(bool(each.swappable) for each in problem.signals),
        timing,
    )


def test_main_street_swaps_leave_the_side_streets_alone_and_no_option_changes_the_files_bands():
    path = shared("utdf/grand-ave.csv")
    choices = (Options(), Options(main_street_swaps=True), Options(keep_sequences=True), Options(keep_locks=True))
    free, main, kept, locked = (import_utdf(path, options).problems[0] for options in choices)
    assert free.arterials == main.arterials == kept.arterials == locked.arterials
    assert not any(each.swappable for each in kept.signals)
    for every, some in zip(free.signals, main.signals, strict=True):
        assert some.swappable == tuple(pair for pair in every.swappable if set(pair) & set(every.coordinated_phases))
    assert 0 < sum(len(each.swappable) for each in main.signals) < sum(len(each.swappable) for each in free.signals)


def test_what_one_street_is_said_to_save_is_what_the_city_saves():
    path = shared("utdf/tempe.csv")
    (plan,) = greenband_json("solve", path, "--street", "Southern", "--work", 2)
    (alone,) = import_utdf(path, Options(streets=("Southern",))).problems
    assert [each["id"] for each in plan["signals"]] == [each.id for each in alone.signals]
    city = import_utdf(path).problems[0]
    settings = {
        s["id"]: Setting(s["offset_s"], tuple(tuple(map(tuple, r)) for r in s["rings"])) for s in plan["signals"]
    }
    model = TrafficNetwork(city)
    before, after = (flow(model, edited(as_timed(city), edit)).delay_veh_h for edit in ({}, settings))
    claimed_veh_h = plan["traffic_before"]["delay_veh_h"] - plan["traffic"]["delay_veh_h"]
    assert before - after == pytest.approx(claimed_veh_h, abs=1.5)
    assert claimed_veh_h > 1.5
