"""The calibration benchmark's own arithmetic, and the faults that it plants."""

from collections import Counter
from random import Random

import pytest

from benchmarks.calibrating import Figure
from benchmarks.detector_faults import CASES, Detectors
from benchmarks.recordings import ADVANCE, COUNT, DETECTOR_COLUMNS, EVENT_COLUMNS, write_rows

VEHICLES = 50


def test_the_share_of_a_gain_is_as_sure_as_the_difference_between_two_plans():
    truth = Figure([[-8, -12, -10], [-4, -20, -6]])
    always_half = Figure([[-4, -6, -5], [-2, -10, -3]]).percent_of(truth)
    assert (always_half.mean, always_half.ci95) == pytest.approx((50, 0))
    uneven = Figure([[-7, -13, -10], [-3, -21, -6]]).percent_of(truth)
    assert (uneven.mean, uneven.ci95) == pytest.approx((100, 2.776 * 10 / 6**0.5), rel=0.01)


def spoilt(case, folder):
    """Of twenty detectors: the table's phases, and how often each came on and went off."""
    channels = range(1, 21)
    rows = [(7, n, 2 + n % 2, ADVANCE if n <= 4 else COUNT, "EB", "T", 0) for n in channels]
    pulses = [
        (7, f"2025-03-11 07:{minute:02}:0{second}.000", code, n)
        for minute in range(VEHICLES)
        for second, code in enumerate((82, 81))
        for n in channels
    ]
    write_rows(folder / "detectors.csv", [DETECTOR_COLUMNS, *rows])
    write_rows(folder / "events.csv.gz", [EVENT_COLUMNS, *pulses])
    detectors = Detectors(folder, Random(0))
    CASES[case](detectors)
    ons, offs = (Counter(int(event[3]) for event in detectors.events if event[2] == code) for code in ("82", "81"))
    return {int(row["Channel"]): int(row["Phase"]) for row in detectors.table.values()}, ons, offs


def test_a_lesser_set_leaves_no_trace_of_the_other_detectors(tmp_path):
    phases, ons, _ = spoilt("advance", tmp_path)
    assert phases.keys() == ons.keys() == {1, 2, 3, 4}


def test_dead_detectors_stay_in_the_table(tmp_path):
    phases, ons, _ = spoilt("dead", tmp_path)
    assert (len(phases), list(ons.values())) == (20, [VEHICLES] * 18)


def test_stuck_detectors_come_on_and_never_go_off(tmp_path):
    _, ons, offs = spoilt("stuck", tmp_path)
    assert list((ons - offs).values()) == [1, 1]


@pytest.mark.parametrize("case", ["wrong-phase", "crossed"])
def test_a_tenth_of_the_channels_get_another_phase(case, tmp_path):
    phases, _, _ = spoilt(case, tmp_path)
    assert sum(phase != 2 + channel % 2 for channel, phase in phases.items()) == 2
