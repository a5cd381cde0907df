"""Every method against exhaustive search, on networks small enough to allow it."""

import json
from itertools import product

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from greenband.files.problems import problem_text
from greenband.timing.bands import Setting, Timing, as_timed, measure, score
from greenband.timing.merit import breaches, merit, obeying_pins
from support.hypotheses import small_networks
from support.networks import problem_of
from support.outside import referee
from support.solving import solved

METHODS = ("auto", "three-step", "two-step", "simultaneous")
MOST_TIMINGS = 7000
TICKS_S = 0.2  # annealing places each edge of a band to a tenth of a second


def every_timing(problem):
    """With nothing fixed, all offsets may shift together, so the first signal's is held."""
    anchored = any(signal.fixed_offset_s is not None for signal in problem.signals)
    choices = []
    for signal in problem.signals:
        offsets_s = range(round(problem.cycle_of(signal)) if anchored or choices else 1)
        offsets_s = offsets_s if signal.fixed_offset_s is None else [signal.fixed_offset_s]
        choices.append([Setting(*each) for each in product(offsets_s, signal.allowed_orders())])
    count = 1
    for each in choices:
        count *= len(each)
    assume(count <= MOST_TIMINGS)
    ids = [signal.id for signal in problem.signals]
    return (Timing(dict(zip(ids, chosen, strict=True))) for chosen in product(*choices))


@pytest.mark.long
@settings(max_examples=20)
@given(small_networks())
def test_auto_finds_the_best_plan_there_is(data):
    problem = problem_of(data)
    best = max(score(problem, measure(problem, timing)) for timing in every_timing(problem))
    plan = solved(problem, work=30_000)
    assert best - TICKS_S <= plan.score <= best + 0.01
    assert not plan.optimal or plan.score == pytest.approx(best, abs=0.011)


@pytest.mark.long
@settings(max_examples=12)
@given(small_networks(), st.sampled_from([0.5, 1, 2]), st.integers(0, 9), st.integers(0, 4))
def test_auto_finds_the_best_plan_under_a_ratio_a_minimum_and_a_queue(data, ratio, least_s, queue_s):
    main = data["arterials"][0]
    main |= {"target_ratio": ratio} if "inbound" in main else {}
    main["outbound"] |= {"min_band_s": least_s, "queue_clearance_s": [0] + [queue_s] * (len(main["signals"]) - 1)}
    problem = problem_of(data)
    best = max(merit(problem, timing) for timing in every_timing(problem))
    plan = solved(problem, work=30_000)
    if best.minimums_s == 0:
        assert (plan.unmet, plan.conflict) == ((), ())
        assert merit(problem, plan.timing()).value_s >= best.value_s - 5 * TICKS_S
    else:
        assert plan.unmet


@pytest.mark.long
@settings(max_examples=20)
@given(small_networks())
def test_the_models_optimum_bounds_every_plan_that_has_all_its_bands(data):
    for arterial in data["arterials"]:  # the model knows only the longest of a movement's separate greens
        phases = arterial["outbound"]["phases"]
        phases[:] = [each if each == [1, 2] else min(each) if isinstance(each, list) else each for each in phases]
    problem = problem_of(data)
    measured = (measure(problem, timing) for timing in every_timing(problem))
    whole = [score(problem, each) for each in measured if all(found.band.width_s for found in each.values())]
    plan = solved(problem, "simultaneous", work=30_000)
    if plan.model_score is None:
        assert whole == []
    else:
        assert plan.optimal
        assert plan.model_score >= max(whole, default=0) - 1e-3
        assert plan.score >= plan.model_score - sum(route.direction.weight for route in problem.routes())


@pytest.mark.long
@settings(max_examples=30)
@given(small_networks(most=5), st.sampled_from(METHODS))
def test_every_plan_is_legal_true_and_no_worse_than_the_field(data, method):
    problem = problem_of(data)
    plan = solved(problem, method, work=10_000)
    assert breaches(problem, plan.timing()) == []
    assert referee().faults(json.loads(problem_text(problem)), plan.model_dump(mode="json")) == []
    assert merit(problem, plan.timing()) >= merit(problem, obeying_pins(problem))
    assert plan.score_before == round(score(problem, measure(problem, as_timed(problem))), 2)
