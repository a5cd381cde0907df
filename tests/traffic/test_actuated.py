"""The model's actuated greens: against cases that can be worked by hand, and against the simulated controller."""

import numpy as np
import pytest

from greenband.timing.bands import Setting, Timing, as_timed
from greenband.timing.rings import swapped
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork
from greenband.traffic.service import Greens
from simulator.rig import Rig
from support.networks import actuated, counted, network, problem_of, signal, street, with_traffic

LEFTS = [(1, 2), (5, 6)]


def junction(**more):
    """Lefts have 15 s of split. Throughs 2 and 6 are green from 15 s to 50 s, and 4 and 8 from 70 s to 95 s."""
    return signal("A", 55, 100, lefts_s=(15, 15, 15, 15), **more)


def greens(data, volumes_vph, swaps=()):
    """Each phase's mean start and end of green."""
    problem = problem_of(network([data], [], 100) | {"approaches": counted("A", volumes_vph)})
    (own,) = problem.signals
    (times,) = Greens(own, swapped(own.rings, swaps), 100, TrafficNetwork(problem).queues).by_kind([2], 1)
    return {phase: pytest.approx(events[:2], abs=0.01) for phase, events in times.items()}, times


def test_phases_on_minimum_recall_give_the_rest_back_to_the_coordinated_phases():
    found, _ = greens(actuated(junction(), recall="minimum", min_green_s=6), {2: 500})
    assert (found[3], found[4], found[1]) == ((55, 61), (65, 71), (-24, -18))
    assert (found[2], found[6]) == ((-14, 50), (-14, 50))


def test_a_lagging_left_starts_at_a_fixed_time_and_is_held_to_the_barrier_by_the_other_ring():
    found, _ = greens(actuated(junction(), recall="minimum", min_green_s=6), {2: 500}, swaps=[(1, 2)])
    assert (found[2], found[1], found[6]) == ((-24, 35), (40, 51), (-14, 50))


def test_phases_that_nobody_calls_are_skipped():
    found, _ = greens(actuated(junction(), p4={"recall": "minimum"}), {2: 500})
    assert (found[4], found[2]) == ((55, 60), (-35, 50))


@pytest.mark.parametrize(
    ("force_offs", "maximum", "end_s"), [("fixed", {}, 95), ("floating", {}, 80), ("fixed", {"max_green_s": 30}, 85)]
)
def test_a_busy_phase_takes_what_the_one_before_it_left_only_under_fixed_force_offs(force_offs, maximum, end_s):
    found, _ = greens(actuated(junction(), force_offs, p4=maximum), {4: 1700})
    assert found[4] == (55, end_s)


def test_dual_entry_and_a_pedestrian_recall_hold_the_barrier():
    long_minimum = {"dual_entry": True, "min_green_s": 12}
    assert greens(actuated(junction(), p4={"recall": "minimum"}, p8=long_minimum), {2: 1})[0][4] == (55, 67)
    crossing = junction(crossings={"4": {"walk_s": 7, "dont_walk_s": 15}})
    assert greens(actuated(crossing, p4={"recall": "pedestrian"}), {2: 1})[0][2] == (-18, 50)


def test_pedestrians_take_their_crossing_in_the_cycles_in_which_one_comes():
    crossing = junction(crossings={"4": {"walk_s": 7, "dont_walk_s": 15, "calls_ph": 18}})
    assert greens(actuated(crossing), {2: 1})[1][2].green_start == pytest.approx(-45 + 27 * (1 - np.exp(-0.5)), abs=0.3)


@pytest.mark.parametrize("force_offs", ["fixed", "floating"])
def test_on_maximum_recall_an_actuated_street_is_a_pretimed_one(force_offs):
    signals = [signal(name, 36, lefts_s=(9, 12, 10, 0), offset_s=at_s) for name, at_s in (("A", 7), ("B", 31))]
    delays = []
    for each in (signals, [actuated(data, force_offs, recall="maximum") for data in signals]):
        problem = problem_of(with_traffic(network(each, [street("Main", "AB", [333])])))
        delays.append(flow(TrafficNetwork(problem), as_timed(problem)).delay_veh_h)
    assert delays[1] == pytest.approx(delays[0])


@pytest.mark.long
@pytest.mark.parametrize("swaps", [(), LEFTS[:1], LEFTS])
@pytest.mark.parametrize("force_offs", ["fixed", "floating"])
def test_the_coordinated_greens_are_near_those_of_the_simulated_controller(force_offs, swaps):
    volumes_vph = {1: 90, 3: 60, 4: 220, 5: 40, 7: 30, 8: 150}
    data = actuated(junction(), force_offs, extension_s=2, p4={"dual_entry": True}, p8={"dual_entry": True})
    _, predicted = greens(data, volumes_vph, swaps)
    rings = [[list(group) for group in ring] for ring in swapped(data["rings"], swaps)]
    traffic = [{"phase": phase, "volume_vph": vph} for phase, vph in volumes_vph.items()]
    rig = Rig(network([data | {"rings": rings}], [], 100), scenario={"format": 1, "traffic": traffic})
    rig.wait(200 * 100)
    for phase in (2, 6):
        simulated_s = sum(length_s for _, length_s in rig.greens(phase)) / 200
        assert simulated_s > 35 + 15  # far more than its split gives
        assert predicted[phase].green_end - predicted[phase].green_start == pytest.approx(simulated_s, abs=4)


def test_a_thin_platoon_gains_nothing_from_a_green_that_only_sometimes_comes_early():
    """Most cycles would still show it red. A green that faded in, as their mean does, would let it all through."""
    first = signal("A", 12, 100)
    second = actuated(signal("B", 30, 100, crossings={"4": {"walk_s": 10, "dont_walk_s": 50, "calls_ph": 40}}))
    data = with_traffic(network([first, second], [street("Main", "AB", [50], phases=(2,))], 100), (60, 0), side_vph=0)
    problem = problem_of(data)
    rings = problem.signals[0].rings
    found = flow(TrafficNetwork(problem), Timing({"A": Setting(40, rings), "B": Setting(0, rings)}))
    at_second = found.network.approach_of == 1
    wait_s = found.waiting[at_second].sum() / found.arrivals[at_second].sum()
    assert wait_s == pytest.approx((1 - np.exp(-40 / 36)) * 45, rel=0.2)
