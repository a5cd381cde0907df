import json

import pytest
from hypothesis import given

from greenband.files.problems import problem_text
from greenband.timing.bands import Setting, Timing, as_timed, measure, score
from greenband.timing.greens import system_times
from greenband.timing.rings import swapped
from support.hypotheses import small_networks
from support.networks import network, problem_of, signal, street
from support.outside import referee


def widths(data):
    problem = problem_of(data)
    return [round(found.band.width_s, 6) for found in measure(problem, as_timed(problem)).values()]


def test_a_band_is_the_overlap_of_the_greens_as_a_car_meets_them():
    # 25 s greens, 20 s apart by road. B's opens 24 s after A's, so 4 s are lost out and 16 s back.
    data = network([signal("A"), signal("B", offset_s=24)], [street("Main", "AB", [200], weights=(2, 1))])
    problem = problem_of(data)
    measured = measure(problem, as_timed(problem))
    assert measured["Main", "outbound"].band == pytest.approx((4, 21))
    assert measured["Main", "inbound"].band == pytest.approx((40, 9))
    assert score(problem, measured) == pytest.approx(51)


@pytest.mark.parametrize(
    ("reference", "leading_s", "lagging_s"),
    [
        ("first_green_start", 8, 0),
        ("last_green_start", 12, 8),
        ("first_green_end", 25, 13),
        ("last_green_end", 25, 25),
        ("first_yellow_end", 29, 17),
        ("last_yellow_end", 29, 29),
        ("first_red_end", 30, 18),
        ("last_red_end", 30, 30),
    ],
)
def test_the_offset_is_measured_to_its_reference_which_a_swap_can_move(reference, leading_s, lagging_s):
    (found,) = problem_of(network([signal("A", lefts_s=(12, 8, 0, 0), reference=reference)], [])).signals
    for rings, reference_s in ((found.rings, leading_s), (swapped(found.rings, [(1, 2)]), lagging_s)):
        assert system_times(found, rings, 50)[5].green_start == 50 - reference_s


@pytest.mark.parametrize(
    ("phases", "band_s"),
    [([1, 2], 25), ([4, 1], 36), ([1, 2, 4], 60), ([1, 6], 25), ([2, 5], 25), ([1, 8], 36)],
)
def test_green_runs_on_from_one_phase_into_the_next_and_round_the_cycle(phases, band_s):
    main = street("Main", "AA", [600], phases=(2,))
    main["outbound"]["phases"] = [phases, phases]
    assert widths(network([signal("A", lefts_s=(10, 10, 0, 0))], [main])) == [band_s]


def test_a_band_may_take_either_green_of_a_half_cycle():
    half = signal("B", 20, 30) | {"cycle_s": 30}
    for distance_m in (300, 600):
        assert widths(network([signal("A"), half], [street("Main", "AB", [distance_m], phases=(2,))])) == [15]


def test_a_queue_narrows_the_clear_band_but_not_the_band():
    main = street("Main", "AB", [600], phases=(2,))
    main["outbound"]["queue_clearance_s"] = [0, 7]
    problem = problem_of(network([signal("A"), signal("B")], [main]))
    (found,) = measure(problem, as_timed(problem)).values()
    assert (found.band.width_s, found.clear) == (pytest.approx(25), pytest.approx((7, 18)))


def test_a_band_is_measured_at_the_speeds_of_the_timing():
    problem = problem_of(network([signal("A"), signal("B")], [street("Main", "AB", [500], phases=(2,))]))
    settings = {each.id: Setting(0, each.rings) for each in problem.signals}
    (found,) = measure(problem, Timing(settings, {("Main", "outbound"): (30.0,)})).values()
    assert found.band.width_s == pytest.approx(25)


@pytest.mark.long
@given(small_networks(most=5))
def test_bands_agree_with_the_independent_measurer(data):
    written = json.loads(problem_text(problem_of(data)))
    assert widths(data) == pytest.approx(list(referee().bands(written).values()), abs=1e-4)
