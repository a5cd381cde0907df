"""The Purdue diagram and the gain from a shift, on made-up arrivals."""

import re
from dataclasses import replace

import numpy as np
import pytest

from greenband.events.comparing import DAY_S, BeforeAfter, compare
from greenband.events.measuring import Condition, Cycles, PhaseMeasures, SignalMeasures
from greenband.report.measured.page import measured_page
from greenband.report.measured.purdue import HEIGHT, MOST_DOTS, WIDTH, side_by_side
from greenband.report.measured.shifts import shifts_of

MONDAY_S = 20_458 * DAY_S  # 5 January 2026


def approach(arrival_s, pattern=1, condition=Condition.NORMAL):
    """A row of arrivals for each cycle of 100 s, which is green from 50 s to 96 s. The first starts at midnight."""
    count, each_cycle = arrival_s.shape

    def each(value, kind):
        return np.full(count, value).astype(kind)

    arrival_s = np.floor(arrival_s * 10) / 10
    on_green = ((arrival_s >= 50) & (arrival_s < 96)).sum(axis=1)
    lengths = (each(length_s, np.float32) for length_s in (50, 46, 4))
    kinds = each(pattern, np.int16), each(0, np.uint8), each(condition, np.uint8)
    counts = each(each_cycle, np.int32), each(on_green, np.int32)
    cycles = Cycles(
        MONDAY_S + 100.0 * np.arange(count),
        *lengths,
        *kinds,
        *counts,
        each(0, np.uint8),
        counts[0],
        each(12.5 * each_cycle, np.float32),
    )
    which = np.repeat(np.arange(count, dtype=np.int32), each_cycle)
    return PhaseMeasures(cycles, (1,), which, arrival_s.ravel().astype(np.float32), arrival_s.size, on_green.sum())


def alike(cycles, *arrivals_s):
    return np.tile(np.array(arrivals_s, float), (cycles, 1))


@pytest.mark.parametrize(
    ("arrivals_s", "best"),
    [
        ((38, 45, 60, 70), (-12, 50)),
        ((37.9, 45, 60, 70), (-13, 50)),
        ((70, 80, 96, 99.9), (4, 50)),
        ((70, 80, 90, 5), (10, 25)),
        ((50, 60, 70, 95.9), None),
    ],
)
def test_the_least_shift_that_catches_the_platoon_is_found(arrivals_s, best):
    assert [each.best for each in shifts_of(approach(alike(40, *arrivals_s)))] == [best]


def test_each_pattern_has_its_own_shift_from_its_normal_cycles():
    arrivals_s = np.concatenate([alike(40, 40, 60, 70), alike(40, 70, 80, 5), alike(100, 20, 21, 22)])
    patterns, conditions = np.repeat([1, 2, 254, 1], [40, 40, 40, 60]), np.repeat([0, Condition.TRANSITION], [120, 60])
    found = shifts_of(approach(arrivals_s, patterns, conditions))
    assert [(each.pattern, each.cycles, each.best and each.best.later_s) for each in found] == [
        (1, 40, -10),
        (2, 40, 10),
        (254, 40, None),
    ]


def test_random_arrivals_seldom_suggest_a_shift_though_one_always_looks_better():
    random = np.random.default_rng(3)
    samples = [random.uniform(0, 100, (40, 4)) for _ in range(200)]
    shares = np.array([[((each - 50 - shift_s) % 100 < 46).mean() for shift_s in range(100)] for each in samples])
    assert (shares.max(axis=1) - shares[:, 0]).mean() > 0.05
    assert sum(shifts_of(approach(each))[0].best is not None for each in samples) <= 10


def test_a_few_arrivals_suggest_no_shift():
    assert not shifts_of(approach(alike(40, 30, 31)))[0].tried


def test_a_dot_is_drawn_at_its_time_of_day_and_its_time_in_the_cycle():
    (diagram,) = side_by_side(
        [approach(alike(6, 60), condition=[0, 0, 0, Condition.PREEMPTION, 0, Condition.TRANSITION])]
    )
    assert [tick.label for tick in diagram.cycle_ticks][-1] == "120"
    assert diagram.dots.startswith(f"M{WIDTH // 10} {HEIGHT // 2}h0")
    assert diagram.greens.startswith("M0 128h170V44h-170z")
    assert diagram.yellows.startswith("M0 44h170V37h-170z")
    assert diagram.odd == {"transition": "M850.0 0h170.0", "preemption": "M510.0 0h170.0"}
    assert diagram.time_ticks[1] == (pytest.approx(WIDTH / 10), "00:01")


def test_a_cycle_across_a_gap_does_not_stretch_the_axis():
    phase = approach(alike(5, 60), condition=[0, 0, 0, 0, Condition.BROKEN])
    phase.cycles.red_s[-1] = 45_000
    (diagram,) = side_by_side([phase])
    assert (diagram.cycle_ticks[-1].label, diagram.time_ticks[-1].label) == ("120", "00:08")


def test_before_is_drawn_beside_after_and_each_has_its_own_shift():
    signals = [SignalMeasures("A", {2: approach(np.vstack([alike(864, 38, 60), alike(864, 50, 95)]))}, 0, 0, ())]
    page = measured_page(signals, compare(signals, {"A": BeforeAfter.around(MONDAY_S + DAY_S)}))
    assert "changed at 2026-01-06 00:00" in page and "1 day before (2026-01-05) and 1 day after (2026-01-06)" in page
    assert re.findall(r"Time of day on (\w+)", page) == ["Monday", "Tuesday"]
    assert re.search(r"<th>Before</th>.*>50.0%<.*12 s earlier.*\n.*<th>After</th>.*>100.0%<.*No shift", page)


def test_a_long_log_is_drawn_as_its_last_full_weekday_with_fewer_dots():
    week = approach(np.random.default_rng(4).uniform(0, 100, (7 * 864 + 100, 20)))
    page = measured_page([SignalMeasures("A", {2: week}, 0, 0, ())], None)
    assert "Friday 2026-01-09" in page and "One of 8 days" in page
    assert "2,880 of the day's 17,280 arrivals" in page
    assert len(re.findall(r"M\d+ \d+h0", page)) == 2880 <= MOST_DOTS
    assert len(page) < 100_000


def test_the_page_leads_with_the_comparison_and_keeps_names_as_text():
    counted = approach(alike(2 * 864, 38, 45, 60, 70))
    phases = {2: counted, 4: replace(counted, detectors=()), 6: approach(np.zeros((3, 0)))}
    signals = [SignalMeasures("<b>A", phases, 0, 0, ["Detector <i>9 is stuck."]), SignalMeasures("B", {}, 0, 0, ())]
    page = measured_page(signals, compare(signals, {"<b>A": BeforeAfter.around(MONDAY_S + DAY_S)}))
    assert page.index("too little data to tell") < page.index('class="purdue"')
    assert page.count('class="purdue"') == 3
    assert "A green 12 s earlier would have gained about 50.0 points." in page
    assert "Estimated delay a vehicle in the whole log: phase 2, 12.5 s" in page
    assert "nothing to draw" in page
    assert "&lt;i&gt;9 is stuck" in page and "<b>" not in page and "<i>" not in page
