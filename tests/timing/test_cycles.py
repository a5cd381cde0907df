import pytest
from hypothesis import given
from hypothesis import strategies as st

from greenband.timing.cycles import CycleError, on_cycle, usable_cycles
from support.networks import grid, network, problem_of, signal


@given(st.integers(0, 1000), st.integers(40, 200))
def test_scaled_splits_are_valid_whole_and_never_below_their_minimums(seed, cycle_s):
    data = grid(1, 2, seed) | {"cycle_range_s": [40, 200]}
    data["signals"][0]["phases"]["4"]["min_split_s"] = 21.5
    problem = problem_of(data)
    if cycle_s in usable_cycles(problem):
        scaled = problem_of(on_cycle(problem, cycle_s).model_dump())
        assert scaled.signals[0].phases[4].split_s >= 21.5
        for old, new in zip(problem.signals, scaled.signals, strict=True):
            for number, phase in new.phases.items():
                assert (phase.yellow_s, phase.red_s) == (old.phases[number].yellow_s, old.phases[number].red_s)
                assert phase.split_s == int(phase.split_s) >= phase.clearance_s + 5
    else:
        assert cycle_s < 50


def test_splits_keep_their_proportions():
    problem = problem_of(network([signal("A", 40, lefts_s=(10, 0, 0, 0))], []))
    (scaled,) = on_cycle(problem, 90).signals
    assert {number: phase.split_s for number, phase in scaled.phases.items()} == {1: 15, 2: 45, 6: 60, 4: 30, 8: 30}


def test_a_half_cycle_allows_only_even_cycles():
    half = signal("B", 15, 30) | {"cycle_s": 30}
    problem = problem_of(network([signal("A"), half], []) | {"cycle_range_s": [59, 64]})
    assert usable_cycles(problem) == [60, 62, 64]
    assert on_cycle(problem, 64).signals[1].cycle_s == 32


@pytest.mark.parametrize(
    ("more", "cycles_s", "cause"),
    [
        ({"locked": True}, [70, 80], 'signal "A" is locked'),
        ({"pinned_offset_s": 55}, [40, 50], 'pinned offset of signal "A"'),
        ({}, [10, 19], 'minimum splits of signal "A" need 20 s'),
    ],
)
def test_what_rules_out_every_cycle_is_named(more, cycles_s, cause):
    with pytest.raises(CycleError, match=cause):
        usable_cycles(problem_of(network([signal("A", **more)], []) | {"cycle_range_s": cycles_s}))
