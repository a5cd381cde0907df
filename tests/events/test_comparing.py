"""Before and after, on made-up cycles whose true change is known."""

import math
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from greenband.events.change import Verdict
from greenband.events.comparing import (
    DAY_S,
    Approach,
    BeforeAfter,
    Interval,
    QuarterHour,
    compare,
    compare_quarter_hours,
    quarter_hours,
)
from greenband.events.measuring import Condition, Cycles, PhaseMeasures, SignalMeasures, Split
from greenband.files.holidays import parse_holidays

MONDAY_S = 20_458 * DAY_S  # 5 January 2026
WEEKDAYS = [day for day in range(140) if day % 7 < 5]


def at(day, hour=0):
    return MONDAY_S + day * DAY_S + hour * 3600


def starts(days, hours=(7, 8)):
    return np.concatenate([np.arange(at(day, hours[0]), at(day, hours[1]), 300.0) for day in days])


def phase(start_s, arrivals, on_green, condition=Condition.NORMAL, detectors=(1,), split=Split.UNKNOWN, delay_s=0):
    def each(value, kind):
        return np.full(len(start_s), value).astype(kind)

    lengths = (each(length_s, np.float32) for length_s in (50, 46, 4))
    kinds = each(1, np.int16), each(0, np.uint8), each(condition, np.uint8)
    counts = each(arrivals, np.int32), each(on_green, np.int32), each(split, np.uint8)
    delays = each(arrivals if np.any(delay_s) else 0, np.int32), each(arrivals * delay_s, np.float32)
    cycles = Cycles(start_s, *lengths, *kinds, *counts, *delays)
    return PhaseMeasures(cycles, detectors, np.zeros(0, np.int32), np.zeros(0, np.float32), 0, 0)


def signal(name, **phases):
    return SignalMeasures(name, {int(key[1:]): value for key, value in phases.items()}, 0, 0, ())


def around(change_s, *phases):
    measures = [signal(str(name), p2=each) for name, each in enumerate(phases)]
    return compare(measures, {each.id: BeforeAfter.around(change_s) for each in measures}).arrivals_on_green


def street(random, before, after, gain, scatter=(0.03, 0.03)):
    """Two signals that share each day's luck. Evenings and weekends are better, and later logs hold more evening."""
    days = [*before, *after]
    logged = [
        starts([day], (7, random.integers(10, 14)) if day in before else (random.integers(7, 10), 14)) for day in days
    ]
    luck = np.repeat([random.normal(0, scatter[day in after]) for day in days], [len(each) for each in logged])
    start_s, change_s = np.concatenate(logged), at(after[0])
    usual = 0.03 * (start_s % DAY_S / 3600 - 7) + 0.1 * ((start_s - MONDAY_S) // DAY_S % 7 >= 5)
    phases = []
    for base, volume in ((0.25, 30), (0.4, 12)):
        arrivals = random.poisson(volume, len(start_s))
        share = base + usual + luck + gain * (start_s >= change_s)
        phases.append(phase(start_s, arrivals, random.binomial(arrivals, share)))
    return change_s, *phases


def cycle_by_cycle(change_s, *phases):
    """The interval that takes every cycle as independent, though it does allow for the hour and the approach."""
    changes, variances = [], []
    for cycles in (each.cycles for each in phases):
        share, hour = cycles.arrivals_on_green / np.maximum(cycles.arrivals, 1), cycles.start_s % DAY_S // 3600
        was, now = (share[(hour == 9) & ((cycles.start_s >= change_s) == side)] for side in (False, True))
        changes.append(now.mean() - was.mean())
        variances.append(now.var(ddof=1) / len(now) + was.var(ddof=1) / len(was))
    return 100 * np.mean(changes), 196 * math.sqrt(sum(variances)) / len(phases)


@pytest.mark.long
@pytest.mark.parametrize(
    ("before", "after", "scatter"),
    [
        (WEEKDAYS[:3], WEEKDAYS[3:6], (0.03, 0.03)),
        (WEEKDAYS[:2], WEEKDAYS[2:12], (0.05, 0.02)),
        (range(10), range(10, 21), (0.03, 0.03)),
    ],
    ids=["three days a side", "a short and unsteady side", "with weekends"],
)
def test_the_interval_holds_the_true_gain_and_raises_few_false_alarms(before, after, scatter):
    random, runs = np.random.default_rng(1), 120
    held = [around(*street(random, before, after, 0.05, scatter)).overall for _ in range(runs)]
    alarms = [around(*street(random, before, after, 0, scatter)).verdict for _ in range(runs)]
    assert sum(abs(change.difference - 5) <= (change.margin or math.inf) for change in held) >= 0.91 * runs
    assert sum(change.margin is not None for change in held) >= 0.9 * runs
    assert np.mean([change.difference for change in held]) == pytest.approx(5, abs=0.8)
    assert sum(verdict in (Verdict.BETTER, Verdict.WORSE) for verdict in alarms) <= 0.08 * runs


def test_an_interval_made_cycle_by_cycle_fails_the_same_test():
    random = np.random.default_rng(1)
    found = [cycle_by_cycle(*street(random, WEEKDAYS[:3], WEEKDAYS[3:6], 0)) for _ in range(120)]
    assert sum(abs(points) > half for points, half in found) > 0.15 * 120


def test_two_weeks_a_side_find_a_real_gain():
    random = np.random.default_rng(2)
    found = [around(*street(random, WEEKDAYS[:10], WEEKDAYS[10:20], 0.06)).verdict for _ in range(30)]
    assert found.count(Verdict.BETTER) >= 27


def daily(shares_percent, days=WEEKDAYS):
    return phase(starts(days[: len(shares_percent)]), 1000, np.repeat(shares_percent, 12) * 10)


def test_with_even_days_it_is_the_textbook_interval():
    change = around(at(3), daily([50, 52, 54, 60, 62, 64])).overall
    assert (change.before, change.after) == pytest.approx((52, 62))
    assert change.margin == pytest.approx(2.776 * math.sqrt(4 / 3 + 4 / 3))
    assert (change.verdict, change.days, change.days_to_settle) == (Verdict.BETTER, (3, 3), (0, 0))
    assert around(at(3), daily([60, 62, 64, 50, 52, 54])).verdict is Verdict.WORSE


@pytest.mark.parametrize("shares", [[20, 80], [20, 80, 80, 80, 80]])
def test_one_day_on_a_side_never_shows_a_gain(shares):
    change = around(at(1), daily(shares)).overall
    assert (change.difference, change.margin) == (pytest.approx(60), None)
    assert change.verdict is Verdict.TOO_LITTLE_DATA
    assert change.days_to_settle == (1, len(shares) == 2)


def test_a_few_minutes_of_a_second_day_do_not_make_two_days():
    start_s = np.concatenate([starts([0]), [at(1, 7)], starts([2]), [at(3, 7)]])
    assert around(at(2), phase(start_s, 1000, np.where(start_s < at(2), 200, 800))).overall.margin is None


def test_the_days_that_it_asks_for_are_about_enough():
    first = around(at(WEEKDAYS[4]), daily([47, 53] * 2 + [50, 56] * 2)).overall
    assert first.verdict is Verdict.TOO_LITTLE_DATA
    days = 4 + first.days_to_settle[0]

    def verdict(pairs):
        return around(at(WEEKDAYS[2 * pairs]), daily([47, 53] * pairs + [50, 56] * pairs)).verdict

    assert (verdict(days // 3), verdict(math.ceil(days / 2))) == (Verdict.TOO_LITTLE_DATA, Verdict.BETTER)


def test_steady_days_show_that_little_changed():
    assert around(at(7), daily([50, 51, 50, 51, 50, 51, 50, 51, 50, 51])).verdict is Verdict.LITTLE_CHANGE


def test_a_handful_of_arrivals_that_agree_prove_nothing():
    few = phase(np.array([at(day, 7) for day in range(4)], float), 1, [0, 0, 1, 1])
    assert around(at(2), few).verdict is Verdict.TOO_LITTLE_DATA


@pytest.mark.parametrize("later", [starts([5, 6]), starts([2, 3], (8, 9))], ids=["a weekend", "another hour"])
def test_unlike_times_are_not_compared(later):
    found = around(at(2), phase(np.concatenate([starts([0, 1]), later]), 10, 5))
    assert (found.overall, found.too_few, found.verdict) == (None, {("0", 2): (0, 0)}, Verdict.TOO_LITTLE_DATA)


def test_only_normal_cycles_of_approaches_counted_in_both_sides_are_compared():
    start_s = starts(range(4))
    odd = (start_s >= at(2)) & (start_s % 900 == 0)
    phases = {
        "p2": phase(start_s, 10, np.where(odd, 0, 5), np.where(odd, Condition.TRANSITION, Condition.NORMAL)),
        "p4": phase(start_s, 10, 9, detectors=()),
        "p6": phase(start_s, 10, 9, np.where(start_s >= at(2), Condition.BROKEN, Condition.NORMAL)),
    }
    found = compare([signal("A", **phases), signal("B", p2=phases["p2"])], {"A": BeforeAfter.around(at(2))})
    outcome = found.arrivals_on_green
    assert (outcome.overall.before, outcome.overall.after) == pytest.approx((50, 50))
    assert (list(outcome.approaches), found.unmatched, found.ungrouped) == ([("A", 2)], [("A", 6)], ["B"])
    assert list(found.cycles[1].values()) == [16, 8, 0, 24]


def test_cycles_across_a_change_or_in_both_sides_or_in_neither_are_left_out():
    timings = BeforeAfter([Interval(at(1), at(2, 7) + 50), Interval(at(3), at(4))], [Interval(at(2, 7) + 50, at(5))])
    found = compare([signal("A", p2=daily([50] * 5))], {"A": timings})
    assert [side[Condition.NORMAL] for side in found.cycles] == [12, 11 + 12]


def test_predictions_are_weighted_by_the_arrivals_under_each_plan():
    after = [Interval(at(3), at(4), (0.5, 0.9)), Interval(at(1), at(3), (0.5, 0.6)), Interval(at(4), at(5))]
    found = compare([signal("A", p2=daily([50] * 5))], {"A": BeforeAfter([Interval(at(0), at(1))], after)})
    assert found.predicted == pytest.approx((50, 70, 0.75))


def test_the_quarter_hour_that_holds_the_change_gives_no_figure_however_busy():
    start_s = np.arange(at(0, 7), at(0, 9), 100.0)
    found = around(at(0, 8) + 400, phase(start_s, 1000, np.where(start_s < at(0, 8) + 400, 800, 200)))
    assert (found.overall, found.counted, found.at_like_times) == (None, (40_000, 32_000), (0, 0))


@pytest.mark.parametrize(("days", "each_cycle", "given"), [(1, 41, False), (1, 42, True), (2, 2, False), (2, 3, True)])
def test_few_arrivals_give_their_counts_and_no_figure(days, each_cycle, given):
    found = around(at(days), phase(starts(range(2 * days)), each_cycle, 1))
    assert (bool(found.overall), bool(found.approaches), bool(found.too_few)) == (given, given, not given)
    assert found.at_like_times == (12 * days * each_cycle,) * 2


def test_a_public_holiday_is_left_out_and_named():
    measures, timings = [signal("A", p2=daily([50] * 10 + [90] + [50] * 3))], {"A": BeforeAfter.around(at(14))}
    assert compare(measures, timings).arrivals_on_green.overall.difference == pytest.approx(10)
    found = compare(measures, timings, holiday_on=parse_holidays("us"))
    assert found.arrivals_on_green.overall.difference == pytest.approx(0)
    assert (list(found.holidays), len(found.days[1])) == ([date(2026, 1, 19)], 3)
    assert found.cycles[1][Condition.NORMAL] == 3 * 12


def test_more_split_failures_are_worse_and_the_main_street_cannot_hide_them():
    start_s = starts(WEEKDAYS[:10])

    def failing(when):
        splits = np.where(when & (start_s % 600 == 0), Split.FAILED, Split.CLEARED)
        return replace(phase(start_s, 0, 0, detectors=(), split=splits), presence_detectors=(5,))

    measures = replace(signal("A", p2=failing(start_s < at(7)), p4=failing(start_s > at(7))), main_street_phases=[2])
    found = compare([measures], {"A": BeforeAfter.around(at(7))}).split_failures
    assert (found.verdict, found.overall.difference, found.counted) == (Verdict.WORSE, pytest.approx(50), (60, 60))
    assert found.approaches["A", 2].verdict is Verdict.BETTER


def delay_change(delays_s, vehicles=(100,) * 6):
    cycles = phase(starts(WEEKDAYS[:6]), np.repeat(vehicles, 12), 0, delay_s=np.repeat(delays_s, 12))
    return compare([signal("A", p2=cycles)], {"A": BeforeAfter.around(at(3))}).delay.overall


def test_delay_is_of_a_vehicle_and_has_the_textbook_interval():
    change = delay_change([19, 20, 21, 23, 24, 25])
    assert (change.before, change.after, change.margin) == pytest.approx((20, 24, 2.776 * math.sqrt(2 / 3)))
    assert (change.verdict, delay_change([23, 24, 25, 19, 20, 21]).verdict) == (Verdict.WORSE, Verdict.BETTER)


@pytest.mark.parametrize(("vehicles", "verdict"), [(80, "worse"), (115, "worse"), (125, "too little data to tell")])
def test_a_rise_in_delay_that_more_traffic_could_explain_is_not_blamed_on_the_plan(vehicles, verdict):
    assert delay_change([19, 20, 21, 23, 24, 25], [100] * 3 + [vehicles] * 3).verdict == verdict


def test_quarter_hour_figures_are_all_that_a_comparison_needs():
    rows = quarter_hours(daily([50, 52, 54, 60, 62, 64]).cycles)
    assert rows[0] == QuarterHour(at(0, 7), 3000, 1500, 0, 0)
    found = compare_quarter_hours({Approach("A", 2): rows[:12]}, {Approach("A", 2): rows[12:]})
    assert (found.arrivals_on_green.overall.difference, found.split_failures.overall) == (pytest.approx(10), None)
    assert compare_quarter_hours({}, {}).arrivals_on_green.verdict is Verdict.TOO_LITTLE_DATA
