"""The optional fields, which every method must honour."""

from itertools import pairwise

import pytest

from greenband.timing.bands import measure
from greenband.timing.cycles import on_cycle
from support.networks import network, problem_of, signal, street
from support.solving import solved

every_method = pytest.mark.parametrize("method", ["auto", "three-step", "two-step", "simultaneous"])


def quarter_cycle(weights=(1, 1), **more):
    """Greens of 30 s, 20 s apart on an 80 s cycle: the two bands share 20 s, or one has 30 s and the other none."""
    return network(
        [signal("A", 35, 80), signal("B", 35, 80)], [street("Main", "AB", [200], weights=weights, **more)], 80
    )


def sharing(**more):
    """As above but 15 s apart, so that 30 + 0 and 15 + 15 score the same."""
    data = quarter_cycle(**more)
    data["arterials"] = [street("Main", "AB", [150], **more)]
    data["signals"][1]["offset_s"] = 15
    return data


def bands(plan):
    return [band.band_s for band in plan.bands().values()]


@every_method
def test_among_equal_scores_the_split_follows_the_weights(method):
    assert bands(solved(sharing(), method)) == [15, 15]


@every_method
@pytest.mark.parametrize(("ratio", "expected"), [(0.5, [20, 10]), (1, [15, 15]), (4, [6, 24])])
def test_a_target_ratio_shares_the_band(method, ratio, expected):
    assert bands(solved(sharing(target_ratio=ratio), method)) == expected


@every_method
def test_a_target_ratio_keeps_a_direction_that_the_score_would_give_up(method):
    assert bands(solved(quarter_cycle((3, 1), target_ratio=1 / 3), method)) == [15, 5]
    assert bands(solved(quarter_cycle((3, 1)))) == [30, 0]


@every_method
def test_a_minimum_band_is_not_given_up(method):
    data = quarter_cycle((3, 1))
    data["arterials"][0]["inbound"]["min_band_s"] = 7.5
    plan = solved(data, method)
    assert (bands(plan), plan.unmet) == ([12, 8], ())


@every_method
def test_a_band_stays_behind_the_queue(method):
    data = network([signal("A", 20), signal("B", 40)], [street("Main", "AB", [600], phases=(2,))])
    data["arterials"][0]["outbound"]["queue_clearance_s"] = [0, 18]
    plan = solved(data, method)
    (band,) = plan.bands().values()
    assert (band.band_s, band.clear_band_s) == (15, 15)
    assert 18 <= (plan.signals[0].offset_s - plan.signals[1].offset_s) % 60 <= 20


@every_method
def test_locks_and_pins_hold_and_the_rest_is_timed_around_them(method):
    lagging = [[[2, 1], [4]], [[6], [8]]]
    signals = [
        signal("A", offset_s=7.5, locked=True),
        signal("B", 40, lefts_s=(10, 0, 0, 0), pinned_rings=lagging),
        signal("C", offset_s=3, pinned_offset_s=48),
    ]
    plan = solved(network(signals, [street("Main", "ABC", [200, 200], phases=(2,))]), method)
    assert (plan.signals[0].offset_s, plan.signals[2].offset_s) == (7.5, 48)
    assert plan.model_dump(mode="json")["signals"][1]["rings"] == lagging
    assert bands(plan) == [24.5]


@pytest.mark.long
@every_method
@pytest.mark.parametrize("change_kmh", [None, 2])
def test_speeds_vary_within_their_tolerance_and_their_limit_of_change(method, change_kmh):
    signals = [signal(name) for name in "ABC"]
    fixed = solved(network(signals, [street("Main", "ABC", [270, 330])]), method)
    main = street("Main", "ABC", [270, 330], speed_tolerance_kmh=4, speed_change_kmh=change_kmh)
    plan = solved(network(signals, [main]), method)
    assert (plan.score >= 49.9) == (change_kmh is None)
    assert plan.score > fixed.score
    for band in plan.bands().values():
        speeds_kmh = band.speeds_kmh or (36, 36)
        assert all(abs(speed - 36) <= 4.02 for speed in speeds_kmh)
        assert all(abs(a - b) <= (change_kmh or 8) + 0.02 for a, b in pairwise(speeds_kmh))


@pytest.mark.long
@every_method
def test_a_cycle_range_finds_the_cycle_that_suits_the_spacing(method):
    data = network([signal(name) for name in "ABC"], [street("Main", "ABC", [380, 380])]) | {"cycle_range_s": [66, 84]}
    plan = solved(data, method, work=400_000)
    assert plan.cycle_s == 76
    assert [band.attainability for band in plan.bands().values()] == [1, 1]
    assert plan.signals[0].phases[2].split_s == 38
    measured = measure(on_cycle(problem_of(data), 76), plan.timing())
    assert bands(plan) == pytest.approx([found.band.width_s for found in measured.values()])


@every_method
def test_constraints_that_cannot_all_hold_are_named_and_no_others(method):
    signals = [signal("A", locked=True), signal("B"), signal("C", pinned_offset_s=10), signal("D", locked=True)]
    streets = [street("Main", "ABC", [200, 200]), street("Side", "BD", [300], phases=(4,))]
    streets[0]["outbound"]["min_band_s"] = streets[1]["outbound"]["min_band_s"] = 10
    plan = solved(network(signals, streets), method)
    assert plan.conflict == (
        'the minimum band of 10 s on "Main" outbound',
        'the lock on signal "A"',
        'the pinned offset of signal "C"',
    )
    assert plan.unmet == ('"Main" outbound has 0.0 s of its minimum band of 10 s',)


@every_method
def test_among_equal_plans_the_one_that_moves_least_is_chosen(method):
    signals = [
        signal(name, offset_s=(17 + 20 * index) % 60, lefts_s=(0, 0, 10, 10)) for index, name in enumerate("ABCDE")
    ]
    signals[2]["offset_s"] = 30
    plan = solved(network(signals, [street("Main", "ABCDE", [200] * 4, phases=(2,))]), method)
    assert [each.offset_s for each in plan.signals] == [17, 37, 57, 17, 37]
    assert {each.rings for each in plan.signals} == {(((2,), (3, 4)), ((6,), (7, 8)))}


def test_efficiency_and_attainability_are_the_band_over_the_cycle_and_the_shortest_green():
    (band, _) = solved(sharing()).bands().values()
    assert (band.efficiency, band.attainability) == (0.188, 0.5)
