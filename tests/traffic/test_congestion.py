"""Lefts that wait for gaps, bays that cost capacity, full links, and what is said of them."""

import numpy as np
import pytest

from greenband.optimizer.solver import Request, solve
from greenband.timing.bands import as_timed
from greenband.traffic.flow import flow
from greenband.traffic.gaps import gap_flow
from greenband.traffic.margins import MarginsAhead
from greenband.traffic.movements import congestion_note, losses
from greenband.traffic.network import TrafficNetwork
from support.networks import network, problem_of, signal, street


def approach(name, *turns, distance_m=300):
    return {"id": name, "signal": name[0], "distance_m": distance_m, "speed_kmh": 50, "turns": list(turns)}


def through(volume_vph, phase=2, **more):
    return {"id": "T", "volume_vph": volume_vph, "phases": [phase]} | more


def left(volume_vph, name="L", **more):
    return {"id": name, "volume_vph": volume_vph, "permitted_phases": [2], "permitted_vph": 360} | more


def problem(*approaches, offset_s=0, streets=()):
    """Signals A and B give phases 2 and 6 a green of 40 s in 100, and phase 4 one of 50 s."""
    signals = [signal("A", 45, 100), signal("B", 45, 100, offset_s=offset_s)]
    return problem_of(network(signals, list(streets), 100) | {"approaches": list(approaches)})


def forecast(*approaches, **how):
    made = problem(*approaches, **how)
    return losses(made, as_timed(made))


def capacity_vph(loss):
    return loss.volume_vph / loss.volume_over_capacity


def test_the_flow_through_gaps_is_what_counting_the_gaps_of_a_random_stream_gives():
    gaps_s = np.random.default_rng(0).exponential(6, 100_000)
    turned = np.maximum(np.floor((gaps_s - 5.5) / 2.5) + 1, 0)
    assert gap_flow(np.array(1 / 6), 5.5, 2.5) == pytest.approx(turned.sum() / gaps_s.sum(), rel=0.01)


def test_a_permitted_left_has_the_gaps_after_the_oncoming_queue_and_one_turn_as_the_green_ends():
    def left_vph(oncoming_vph):
        return capacity_vph(
            forecast(approach("A EB", left(50)), approach("A WB", through(oncoming_vph, 6)))["A EB", "L"]
        )

    free_s = 40 - 60 * 360 / (1800 - 360)
    assert left_vph(360) == pytest.approx(36 * (free_s * 0.1 * np.exp(-0.55) / (1 - np.exp(-0.25)) + 1), rel=0.03)
    assert left_vph(900) == pytest.approx(36, rel=0.15)


@pytest.mark.parametrize("names", [("A in", "A out"), ("A EB", "A NB"), ("A EB", "A2 WB")])
def test_a_left_whose_oncoming_traffic_is_not_known_keeps_the_flow_that_it_is_given(names):
    found = forecast(approach(names[0], left(50)), approach(names[1], through(900, 6)))
    assert capacity_vph(found[names[0], "L"]) == pytest.approx(0.4 * 360)


def test_a_junction_where_traffic_keeps_left_is_the_mirror_image():
    def delays_s(crossing, kerb, cross_street):
        on_red = {"id": kerb, "volume_vph": 200, "phases": [2], "turns_on_red": True}
        found = forecast(
            approach("A EB", left(80, crossing), on_red),
            approach("A WB", through(500, 6)),
            approach(f"A {cross_street}", through(800, 4)),
        )
        return found["A EB", crossing].delay_s, found["A EB", kerb].delay_s

    assert delays_s("R", "L", "NB") == pytest.approx(delays_s("L", "R", "SB"))
    assert delays_s("L", "R", "SB")[1] > delays_s("L", "R", "NB")[1] + 5  # only traffic from the left is in the way


def opposed(offset_s, left_vph=90):
    """B sends a platoon against a left at A, which it reaches about 34 s later."""
    return problem(
        approach("A EB", left(left_vph, bay_m=25), through(1100, lanes=2)),
        approach("A WB", through(1000, 6, lanes=2), distance_m=400),
        approach("B WB", through(1000, 6, lanes=2, to="A WB")),
        offset_s=offset_s,
        streets=[street("Main", "AB", [400])],
    )


def test_a_platoon_that_fills_the_green_starves_the_left_whose_bay_then_blocks_a_through_lane():
    on_green, on_red = (losses(each, as_timed(each)) for each in (opposed(70), opposed(20)))
    assert on_green["A WB", "T"].delay_s < on_red["A WB", "T"].delay_s
    assert on_green["A EB", "L"].volume_over_capacity > 1 > on_red["A EB", "L"].volume_over_capacity
    assert capacity_vph(on_green["A EB", "T"]) < 0.9 * capacity_vph(on_red["A EB", "T"])


def test_the_search_is_told_what_an_oncoming_vehicle_costs_the_left():
    def most_s(left_vph):
        made = opposed(70, left_vph)
        model = TrafficNetwork(made)
        return MarginsAhead(model).delays_s(flow(model, as_timed(made)))[2, 30:38].mean()

    assert most_s(90) > most_s(1) + 100


def test_the_plan_gives_a_starved_left_its_gaps():
    made = opposed(70)
    plan = solve(made, Request(work=0.3))
    assert losses(made, plan.timing())["A EB", "L"].volume_over_capacity < 1


def test_turning_traffic_leaves_holes_in_the_through_stream_behind_a_short_bay():
    def found(bay_m):
        right = {"id": "R", "volume_vph": 300, "phases": [2], "bay_m": bay_m}
        return forecast(approach("A EB", through(700), right))

    short, long = found(15), found(250)
    assert capacity_vph(long["A EB", "T"]) == pytest.approx(720)
    assert capacity_vph(short["A EB", "T"]) == pytest.approx(36 * (20 - 0.7 * 0.3 * (20 - 3)))
    assert short["A EB", "R"].delay_s > long["A EB", "R"].delay_s + 60  # it stands in the same queue


def in_a_row(volume_vph, distance_m, offset_s):
    first = approach("A EB", through(volume_vph, to="B EB"))
    return forecast(first, approach("B EB", through(volume_vph), distance_m=distance_m), offset_s=offset_s)


def test_a_green_that_faces_a_red_serves_only_what_the_link_holds():
    blocked = in_a_row(500, 80, offset_s=50)
    assert capacity_vph(blocked["A EB", "T"]) == pytest.approx(36 * 8)
    assert blocked["B EB", "T"].congestion == "reaches the junction behind"
    for free in (in_a_row(500, 80, offset_s=5), in_a_row(500, 300, offset_s=50)):
        assert capacity_vph(free["A EB", "T"]) == pytest.approx(720)
        assert congestion_note(free) is None


def test_traffic_that_an_overload_holds_back_does_not_overload_the_next_signal_too():
    found = in_a_row(1000, 500, offset_s=40)
    assert found["A EB", "T"].delay_s > 240 > 3 * found["B EB", "T"].delay_s


def test_a_queue_is_measured_to_its_back_and_against_its_storage():
    loss = forecast(approach("A EB", {"id": "L", "volume_vph": 360, "phases": [2], "bay_m": 40}))["A EB", "L"]
    vehicles = 0.1 * 60 / (1 - 0.2)
    assert loss.queue_m == pytest.approx(7.5 * (vehicles + 1.645 * vehicles**0.5), rel=0.03)
    assert (loss.storage_m, loss.in_bay, loss.congestion, loss.beyond_model) == (40, True, "overflows its bay", False)
    found = in_a_row(300, 200, offset_s=15)
    assert [loss.storage_m for loss in found.values()] == [None, 200]


def test_the_note_names_the_worst_movements_that_the_model_cannot_judge():
    note = congestion_note(forecast(*(approach(f"A {n}", through(720 + 72 * n)) for n in range(8))))
    assert "A 7 T is at 170% of its capacity; A 6 T" in note
    assert "A 3 T is at 130% of its capacity; and 2 more." in note


def test_a_left_with_a_mistyped_count_does_not_decide_the_offsets():
    overloads = [
        flow(TrafficNetwork(made), as_timed(made)).overload_s[0] for made in (opposed(70, 900), opposed(20, 900))
    ]
    assert overloads == pytest.approx([1800, 1800])
