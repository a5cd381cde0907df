"""Bands that may end early."""

import pytest

from greenband.timing.bands import as_timed
from greenband.timing.notes import early_ends
from support.networks import actuated, network, problem_of, signal, street
from support.solving import solved

ONLY_2 = {"coordinated_phases": [2]}
LAGGING_5 = {"rings": [[[2], [4]], [[6, 5], [8]]]}


@pytest.mark.parametrize(
    ("keys", "settings", "phase", "warned"),
    [
        ({}, {}, 2, False),
        ({}, {}, 4, True),
        ({}, None, 4, False),
        ({}, {"recall": "maximum"}, 4, False),
        ({}, {"recall": "maximum", "force_offs": "floating"}, 4, True),
        (ONLY_2, {"recall": "minimum"}, 6, False),
        (ONLY_2, {}, 6, True),
        (ONLY_2 | LAGGING_5, {"recall": "minimum"}, 6, True),
    ],
)
def test_a_band_is_named_if_a_phase_that_carries_it_can_gap_out(keys, settings, phase, warned):
    second = signal("B", lefts_s=(0, 10, 0, 0), offset_s=10) | keys
    signals = [signal("A"), second if settings is None else actuated(second, **settings)]
    problem = problem_of(network(signals, [street("Main", "AB", [100], phases=(phase,))]))
    expected = (
        f'"Main" outbound: the band runs on a phase that is not coordinated, and may end early: phase {phase} at "B".'
    )
    assert list(early_ends(problem, as_timed(problem))) == [expected] * warned


def test_a_plan_says_so():
    data = network([signal("A"), actuated(signal("B"))], [street("Cross", "AB", [100], phases=(4,))])
    assert any("may end early" in note for note in solved(data).notes)
