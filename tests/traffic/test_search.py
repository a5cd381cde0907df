"""The parts of the search for less delay, each against the exact measure that it stands in for."""

from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from greenband.optimizer.delay.band_curves import MISSING, SCORE, THIN, VALUE, BandCurves
from greenband.optimizer.delay.links import LinkDelays
from greenband.optimizer.delay.state import Signals
from greenband.optimizer.delay.trade import thinness
from greenband.optimizer.delay.walk import Cuts
from greenband.timing.bands import Timing, as_timed, measure
from greenband.timing.merit import breaches, merit, obeying_pins
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork
from support.hypotheses import small_networks
from support.networks import actuated, grid, network, problem_of, signal, street, with_traffic
from support.solving import solved


def parts(data):
    problem = problem_of(data)
    model, signals = TrafficNetwork(problem), Signals(problem)
    delays, bands = LinkDelays(model, signals), BandCurves(problem, signals, as_timed(problem))
    return model, signals, delays, Cuts(signals, delays, bands, Random(0)).sweep()


def shifted(signals, state, members, shift_s):
    return Timing(signals.settings_of(state._replace(offsets_s=signals.shifted_s(state.offsets_s, shift_s * members))))


def corridor(seed):
    data = with_traffic(grid(1, 5, seed))
    return data | {"signals": [actuated(each) for each in data["signals"]]}


@pytest.mark.parametrize("seed", range(3))
def test_once_it_has_learnt_a_timing_each_move_has_the_full_models_slope(seed):
    """That includes what a move does to the signals beyond its own links."""
    model, signals, delays, sweep = parts(corridor(seed))
    state = signals.state_of(as_timed(model.problem))
    delays.learn(flow(model, as_timed(model.problem)), state, trust=1)
    quick, exact = [], []
    for moves in sweep:
        for members, curve_s in zip(moves.members, delays.curves_s(moves, state), strict=True):
            later, earlier = (flow(model, shifted(signals, state, members, s)).delays_s.sum() for s in (1, -1))
            quick.append(curve_s[1] - curve_s[-1])
            exact.append(later - earlier)
    assert quick == pytest.approx(exact, abs=0.25 * np.abs(exact).max())


def test_the_moves_of_a_batch_share_no_link_or_street_and_never_shift_a_fixed_signal():
    data = with_traffic(grid(4, 4))
    data["signals"][5]["locked"] = True
    _, signals, _, sweep = parts(data)
    for moves in sweep:
        assert len(set(moves.links)) == len(moves.links)
        assert len(set(moves.streets)) == len(moves.streets)
        assert not moves.members[:, 5].any()
    alone = {int(members.argmax()) for moves in sweep for members in moves.members if members.sum() == 1}
    assert alone == set(np.flatnonzero(signals.movable))
    assert max(len(moves.members) for moves in sweep) > 1


@settings(max_examples=40)
@given(small_networks(most=4), st.sampled_from([None, 0.5, 2]))
def test_band_curves_agree_with_measuring_each_shift(data, ratio):
    data["arterials"] = [data["arterials"][0] | ({"target_ratio": ratio} if "inbound" in data["arterials"][0] else {})]
    data["arterials"][0]["outbound"]["min_band_s"] = 4
    problem = problem_of(data)
    signals, start = Signals(problem), obeying_pins(problem)
    state, members = signals.state_of(start), np.array([key == "B" for key in signals.ids])
    (curves,) = BandCurves(problem, signals, start).curves(np.array([0]), members[None], state)
    for shift_s in range(0, 40, 3) if signals.movable[members].all() else [0]:
        timing = shifted(signals, state, members, shift_s)
        found, thin = merit(problem, timing), sum(thinness(problem, measure(problem, timing)).values())
        expected = [-found.minimums_s, found.value_s, found.score_s, thin]
        assert curves[[MISSING, VALUE, SCORE, THIN], shift_s] == pytest.approx(expected, abs=0.011)


@pytest.mark.long
@settings(max_examples=12)
@given(small_networks(most=4), st.booleans())
def test_with_no_floor_a_plan_for_an_actuated_street_is_legal_and_predicted_no_worse(data, retime):
    main = data["arterials"][0]
    names = list(dict.fromkeys(main["signals"]))
    data["arterials"][0] = street("Main", names, main["outbound"]["distances_m"][: len(names) - 1])
    problem = problem_of(with_traffic(data, (500, 300)) | {"signals": [actuated(each) for each in data["signals"]]})
    plan = solved(problem, work=15_000, retime=retime)
    assert plan.fault is None
    assert retime or breaches(problem, plan.timing()) == []
    if not any(each.pinned_offset_s is not None or each.pinned_rings for each in problem.signals):
        assert plan.traffic.delay_veh_h <= plan.traffic_before.delay_veh_h


@pytest.mark.long
def test_a_minimum_band_is_kept_however_much_delay_it_costs():
    main = street("Main", "AB", [200])
    data = with_traffic(network([signal("A", 35, 80), signal("B", 35, 80)], [main], 80), (1100, 20))
    free = solved(data)
    main["inbound"]["min_band_s"] = 25
    held = solved(data)
    assert free.arterials[0].inbound.band_s < 5 < 25 <= held.arterials[0].inbound.band_s
    assert held.traffic.delay_s > free.traffic.delay_s


def test_band_that_costs_no_delay_is_kept():
    """The cross street has no counts, so only the worth of band can time it."""
    signals = [signal(name, offset_s=17 * index) for index, name in enumerate("ABC")]
    streets = [street("Main", "AB", [200], phases=(2,)), street("Cross", "BC", [130], phases=(4,))]
    plan = solved(with_traffic(network(signals, streets), (900, 0)), with_model=False)
    assert plan.arterials[1].outbound.band_s >= 24
