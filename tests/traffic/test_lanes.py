"""Shared lanes, short bays and overloaded movements."""

import json

import pytest

from greenband.timing.approaches import Approach
from greenband.timing.bands import Setting, Timing, as_timed
from greenband.timing.rings import swapped
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork
from greenband.traffic.queues import queues_of
from support.commands import greenband, greenband_json
from support.networks import network, problem_of, signal, with_traffic
from support.town import high_street, in_virtual_time, town


def approach(*turns):
    return {"id": "in", "signal": "A", "distance_m": 300, "speed_kmh": 50, "turns": list(turns)}


def turn(name, volume_vph, **more):
    return {"id": name, "volume_vph": volume_vph} | more


@pytest.mark.parametrize(
    ("turns", "loads_vph"),
    [
        ([turn("L", 700, shares_with="T"), turn("T", 20)], [360, 360]),
        ([turn("L", 700, shares_with="T", shared_share=0.25), turn("T", 20)], [525, 195]),
        ([turn("L", 100, shares_with="T"), turn("T", 400)], [100, 400]),
        ([turn("L", 900, shares_with="T"), turn("T", 0, lanes=2)], [450, 450]),
        ([turn("L", 500, shares_with="T"), turn("T", 0), turn("R", 400, shares_with="T")], [300, 300, 300]),
        ([turn("U", 30, lanes=0, shares_with="L"), turn("L", 100), turn("T", 400), turn("R", 5, lanes=0)], [130, 405]),
    ],
)
def test_a_turn_uses_the_lane_beside_it_as_it_says_or_until_the_lanes_are_even(turns, loads_vph):
    queues = queues_of(0, Approach.model_validate(approach(*turns)))
    assert [queue.volume_vph for queue in queues] == pytest.approx(loads_vph, abs=0.5)


def delays_s(turns, swaps=()):
    """For each queue, at a signal whose phase 5 is a left beside through phase 2."""
    problem = problem_of(
        network([signal("A", 55, 100, lefts_s=(18, 18, 0, 0))], [], 100) | {"approaches": [approach(*turns)]}
    )
    found = flow(TrafficNetwork(problem), Timing({"A": Setting(0, swapped(problem.signals[0].rings, swaps))}))
    return found.delays_s / found.network.volumes_vph * 36


def test_a_shared_lane_has_the_delay_of_the_same_lanes_unshared():
    shared = delays_s([turn("L", 900, shares_with="T", phases=[2]), turn("T", 10, phases=[2])])
    assert shared == pytest.approx(delays_s([turn("L", 455, phases=[2]), turn("T", 455, phases=[2])]))


def test_a_through_queue_keeps_lefts_out_of_a_short_bay_and_costs_them_a_leading_arrow_but_not_a_lagging_one():
    def left_s(bay_m, swaps):
        return delays_s([turn("L", 60, phases=[5], bay_m=bay_m), turn("T", 400, phases=[2])], swaps)[0]

    assert left_s(20, ()) > left_s(200, ()) + 20
    assert left_s(20, [(5, 6)]) == pytest.approx(left_s(200, [(5, 6)]), abs=1)


def test_a_full_bay_holds_up_a_lone_through_lane_more_than_one_of_several():
    def added_s(lanes):
        through = turn("T", 300 * lanes, lanes=lanes, phases=[2])
        short, long = (delays_s([turn("L", 200, phases=[5], bay_m=m), through], [(5, 6)])[1] for m in (15, 200))
        return short - long

    assert added_s(1) > 3 * added_s(3) > 0


def mistyped():
    data = with_traffic(high_street())
    data["approaches"][1]["turns"][0] |= {"volume_vph": 15_000, "to": None}
    return data


@pytest.mark.long
def test_delay_that_no_plan_can_change_is_left_out_of_the_gain(tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps(mistyped()))
    plan = greenband_json("solve", path, "--work", 0.3)
    before, after = plan["traffic_before"], plan["traffic"]
    assert after["delay_veh_h"] > 0.999 * before["delay_veh_h"]
    assert plan["delay_gain_percent"] > 5
    assert "over capacity either way" in greenband("solve", path, "--work", 0.3).stdout
    sound = problem_of(with_traffic(high_street()))
    assert flow(TrafficNetwork(sound), as_timed(sound)).forecast().overload_veh_h == 0


@in_virtual_time
async def test_a_mistyped_count_does_not_keep_the_daemon_from_a_real_gain(tmp_path):
    async with town(tmp_path, mistyped()) as place:
        await place.once()
        assert place.writes
