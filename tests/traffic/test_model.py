"""The traffic model against cases that can be worked by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from greenband.timing.bands import Setting, Timing, as_timed
from greenband.traffic import network as constants
from greenband.traffic import profiles
from greenband.traffic.flow import flow
from greenband.traffic.forecasts import Forecaster
from greenband.traffic.network import TrafficNetwork
from support.networks import grid, network, problem_of, signal, street, with_traffic


def steady(data):
    problem = problem_of(data)
    return flow(TrafficNetwork(problem), as_timed(problem))


def lone(*turns, **more):
    """One approach to a signal that gives phase 2 a green of 40 s in 100."""
    approach = {"id": "in", "signal": "A", "distance_m": 100, "speed_kmh": 36, "turns": list(turns)}
    return steady(network([signal("A", 45, 100) | more], [], 100) | {"approaches": [approach]})


def through(volume_vph, **more):
    return {"id": "T", "volume_vph": volume_vph, "phases": [2]} | more


@pytest.mark.parametrize("offset_s", [0, 37.4])
@pytest.mark.parametrize("volume_vph", [100, 450, 700])
def test_even_arrivals_give_websters_uniform_delay_and_stops(volume_vph, offset_s):
    found, load = lone(through(volume_vph), offset_s=offset_s), volume_vph / 1800
    vehicles = volume_vph / 36  # a green that ends inside a step serves all who arrive in it, hence the wider margin
    assert found.waiting.sum() / vehicles == pytest.approx(
        100 * 0.6**2 / (2 * (1 - load)), abs=0.6 if offset_s % 1 else 0.1
    )
    assert found.stops.sum() / vehicles == pytest.approx(0.6 / (1 - load), abs=0.04)
    assert found.forecast().arrivals_on_green == pytest.approx(0.4)


def test_an_overloaded_approach_has_half_a_red_of_queueing_plus_the_overflow():
    found = lone(through(1080))
    assert found.waiting.sum() / found.arrivals.sum() == pytest.approx(30, rel=0.01)
    assert profiles.overflow_delay_s(np.array([1080.0]), np.array([720.0]), 100) == pytest.approx(300 + 7.3, abs=0.1)
    assert found.forecast().delay_s > 307


def test_permitted_flow_shared_lanes_and_turns_on_red_set_the_capacity():
    left = {"id": "L", "volume_vph": 50, "phases": [4], "permitted_phases": [2], "permitted_vph": 360}
    right = {"id": "R", "volume_vph": 80, "phases": [2], "turns_on_red": True}
    found = lone(left, through(300, lanes=2), right)
    assert found.service.capacity.sum(-1) == pytest.approx([50 * 0.5 + 50 * 0.1, 40, 40 * 0.5 + 60 * 0.1])
    shared = lone(through(300, lanes=2), right | {"lanes": 0})
    assert (shared.service.capacity.sum(), shared.arrivals.sum()) == pytest.approx((40, 380 / 36))
    assert lone({"id": "R", "volume_vph": 300}).waiting.sum() == pytest.approx(0)


@pytest.mark.parametrize("travel_s", [7.3, 60, 135])
def test_dispersion_is_robertsons_recurrence_and_keeps_the_mean_travel_time(travel_s):
    steps, factor = 1000, 0.35
    response = np.fft.irfft(profiles.dispersion(travel_s, factor, steps), steps)
    assert (response.sum(), response @ np.arange(steps)) == pytest.approx((1, travel_s), abs=1e-3)
    smoothing, first = 1 / (1 + factor * travel_s / (1 + factor)), int(travel_s / (1 + factor))
    assert response[:first] == pytest.approx(0, abs=1e-9)
    assert response[first + 2 : first + 20] == pytest.approx((1 - smoothing) * response[first + 1 : first + 19])


@pytest.mark.parametrize(("offset_s", "delay_s"), [(20, 0), (50, 30)])
def test_an_undispersed_platoon_sails_through_or_waits_out_the_difference(monkeypatch, offset_s, delay_s):
    monkeypatch.setattr(constants, "DISPERSION", 0)
    monkeypatch.setattr(constants, "LAUNCH_S", 0)
    monkeypatch.setattr(constants, "CRUISING_SHARE", 1)
    monkeypatch.setattr(constants, "SPEED_UNCERTAINTY", 0)
    data = network([signal("A"), signal("B", offset_s=offset_s)], [street("Main", "AB", [200], phases=(2,))])
    found = steady(with_traffic(data, (1495, 0), side_vph=0))  # so the platoon fills the green
    assert found.waiting[1].sum() / found.arrivals[1].sum() == pytest.approx(delay_s, abs=0.1)


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(0.1, 2)), min_size=5, max_size=40))
def test_the_queue_is_what_stepping_through_many_cycles_gives(steps):
    arrivals, capacity = np.array(steps).T
    arrivals = profiles.servable(arrivals, capacity)
    waiting, expected = 0, []
    for arriving, leaving in [*zip(arrivals, capacity, strict=True)] * 3:
        expected.append(waiting := max(waiting + arriving - leaving, 0))
    assert profiles.queue(arrivals, capacity) == pytest.approx(expected[-len(steps) :], abs=1e-9)


@given(st.integers(0, 1000), st.integers(1, 99))
def test_vehicles_are_conserved_and_a_common_shift_changes_nothing(seed, shift_s):
    problem = problem_of(with_traffic(grid(1, 4, seed), (600, 300)))
    model = TrafficNetwork(problem)
    found = flow(model, as_timed(problem))
    assert found.arrivals.sum(-1) == pytest.approx(model.volumes_vph / 36)
    shifted = Timing({s.id: Setting((s.offset_s + shift_s) % 100, s.rings) for s in problem.signals})
    assert flow(model, shifted).delay_veh_h == pytest.approx(found.delay_veh_h, rel=1e-5)


def test_a_transition_costs_more_the_further_signals_move():
    signals = [signal(name, offset_s=20 * index % 60) for index, name in enumerate("ABC")]
    problem = problem_of(with_traffic(network(signals, [street("Main", "ABC", [200, 200], phases=(2,))]), (900, 0)))
    forecaster = Forecaster(problem)

    def cost(shift_s, add_only="", subtract_only=""):
        timing = Timing({s.id: Setting((s.offset_s + shift_s) % 60, s.rings) for s in problem.signals})
        return forecaster.transition_veh_h(timing, add_only, subtract_only)

    assert 0 == cost(0) < cost(5) == pytest.approx(cost(30) / 6, rel=0.01)
    assert cost(-5) == pytest.approx(0, abs=1e-4)  # all shorten together, and the platoons keep their places
    assert cost(-5, "B") > cost(-5, "ABC") == pytest.approx(11 * cost(5), rel=0.01)
    assert cost(-5, "B", "B") == cost(-5) < cost(5) < cost(5, "B", "B")  # B goes the long way round to be later
