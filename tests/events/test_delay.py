"""Delays worked by hand. Each cycle is red from 0 s, green from 50 s, and ends its yellow at 100 s."""

import numpy as np
import pytest

from greenband.events.delay import Advance, delays


def of(*lanes_s, setback_m=150, cycles=1, red_s=50):
    """The vehicles and their delay in each cycle. From 150 m, the stop bar is 10 s away."""
    red_ms = 1_000_000 + 1000 * (red_s + 50) * np.arange(cycles)
    lanes = [Advance(1_000_000 + np.round(1000 * np.array(each)).astype(np.int64), setback_m) for each in lanes_s]
    found = delays(lanes, red_ms, red_ms + 1000 * red_s, red_ms + 1000 * (red_s + 50))
    return list(zip(found.vehicles.tolist(), found.delay_s.tolist(), strict=True))


@pytest.mark.parametrize(
    ("passes_s", "delay_s"),
    [
        ([10], 32),  # it stops at 20 s, and the queue starts to move at 52 s
        ([45], 0),  # it passes on red, and reaches the stop bar on green
        ([10, 20, 30], 32 + 24 + 16),  # they leave at 52, 54 and 56 s
        ([10, 20, 30, 45, 70], 72 + 3 + 0),  # one that comes on green joins the queue, and leaves at 58 s
        ([87.9], 0),  # the first part of the yellow is used
    ],
)
def test_vehicles_leave_in_turn_once_the_green_has_begun(passes_s, delay_s):
    assert of(passes_s) == [(len(passes_s), delay_s)]


def test_two_lanes_clear_a_queue_twice_as_fast():
    assert of([10, 30], [20]) == [(3, 32 + 23 + 14)]


def test_one_that_comes_at_the_end_of_the_yellow_waits_for_the_next_green():
    assert of([-30, 88, 195], cycles=2) == [(0, 0), (1, 54)]


def test_a_detector_with_no_setback_is_taken_to_be_5_s_away():
    assert of([10], setback_m=None) == [(1, 37)]


def test_a_channel_whose_vehicles_come_too_close_for_one_lane_counts_for_two():
    passes_s = 0.8 * np.arange(11)  # they stop at 14 s on average, and leave a second apart, at 57 s on average
    assert of(passes_s) == [(11, 11 * 43)]


def test_more_vehicles_than_a_green_could_serve_leave_no_queue_for_the_next():
    passes_s = [*range(-12, 80, 2), 150]  # 46 stop at 43 s on average, and share 46 s of green
    (vehicles, delay_s), later = of(passes_s, cycles=2)
    assert (vehicles, delay_s, later) == (46, 46 * (74.5 - 43), (1, 0))


def test_a_phase_that_is_skipped_for_long_has_no_delay():
    assert (of([10], red_s=300), of([10], red_s=301)) == ([(1, 282)], [(0, 0)])


def test_no_detector_and_no_cycle():
    assert (of(), of([10], cycles=0)) == ([(0, 0)], [])
