from datetime import UTC, date, datetime

import numpy as np
import pytest

from greenband.counts.typical import Counts, Volume, When, busiest_hour

MONDAY = date(2025, 3, 3)
NAN = float("nan")


def quarter(hours):
    return int(hours * 4)


def counts(vehicles, first=MONDAY, at_hours=0, minutes=15):
    start_s = int(datetime(first.year, first.month, first.day, tzinfo=UTC).timestamp() + at_hours * 3600)
    arrays = {key: np.array(values, dtype=float).ravel() for key, values in vehicles.items()}
    length = len(next(iter(arrays.values())))
    return Counts(start_s + 60 * minutes * np.arange(length), 60 * minutes, arrays)


def days(how_many):
    """100 a quarter hour by day and 5 at night, with 200 from 07:15 and 300 from 16:45, each for an hour."""
    day = np.full(96, 5.0)
    day[quarter(6) : quarter(22)] = 100
    day[quarter(7.25) : quarter(8.25)] = 200
    day[quarter(16.75) : quarter(17.75)] = 300
    return np.tile(day, (how_many, 1))


def one(signal_counts, *texts, **keys):
    typical = busiest_hour({"7": signal_counts}, When.from_texts(*(texts or (None, None)), **keys))
    return typical.signals.get("7"), " ".join(typical.remarks)


@pytest.mark.parametrize(
    ("hours", "found", "vph"),
    [(None, "16:45-17:45", 1200), ("6-9", "07:15-08:15", 800), ("07:30-09:00", "07:30-08:30", 700)],
)
def test_the_busiest_hour_is_found_among_the_hours_wanted(hours, found, vph):
    hour, remarks = one(counts({"T": days(3)}), "mon-fri", hours)
    assert (hour.hours, hour.volumes, remarks) == (found, {"T": Volume(vph, 3, 180)}, "")


def test_weekends_do_not_dilute_weekdays_but_can_be_asked_for():
    vehicles = days(3) * [[1], [0.5], [0.5]]
    friday_on = counts({"T": vehicles}, date(2025, 3, 7))
    hour, remarks = one(friday_on)
    assert (hour.volumes["T"].vph, hour.days) == (1200, (date(2025, 3, 7),))
    assert "Weekends are left out" in remarks
    assert one(friday_on, "sat,sun", None)[0].volumes["T"] == Volume(600, 2, 120)


def test_a_few_minutes_of_monday_do_not_displace_a_weekend():
    assert one(counts({"T": days(3).ravel()[:194]}, date(2025, 3, 8)))[0].volumes["T"].vph == 1200


def test_hours_may_cross_midnight_into_the_weekend():
    vehicles = days(2)
    vehicles[0, -2:] = vehicles[1, :2] = 50
    hour, _ = one(counts({"T": vehicles}, date(2025, 3, 7)), "fri", "22:00-02:00")
    assert (hour.hours, hour.volumes["T"].vph) == ("23:30-00:30", 200)


def test_a_holiday_is_left_out_and_named():
    hour, remarks = one(counts({"T": days(2) * [[0.9], [1]]}), holiday_on={MONDAY: "Founders' Day"}.get)
    assert (hour.volumes["T"].vph, hour.only_holidays) == (1200, False)
    assert remarks == """Mon 2025-03-03, Founders' Day, is left out as a holiday (signal "7")."""


def test_a_holiday_that_is_all_there_is_says_so():
    hour, remarks = one(counts({"T": days(1)}), holiday_on={MONDAY: "holiday"}.get)
    assert hour.only_holidays
    assert "only holidays were counted" in remarks


@pytest.mark.parametrize(
    ("slots", "factor", "said"),
    [
        (slice(None), 0.5, "Tue 2025-03-04 is left out: it had about 50% of the usual traffic ("),
        (slice(quarter(17), quarter(18)), 0.3, "30% of the usual traffic in the hour from 17:00"),
        (slice(quarter(16), quarter(18)), 0, "Daytime rows of zeros on Tue 2025-03-04"),
    ],
)
@pytest.mark.parametrize("how_many", [2, 5])
def test_an_odd_day_is_left_out_and_named(slots, factor, said, how_many):
    vehicles = days(how_many)
    vehicles[1, slots] *= factor
    hour, remarks = one(counts({"T": vehicles}))
    assert (hour.volumes["T"].vph, len(hour.days)) == (1200, how_many - 1)
    assert said in remarks


def test_ordinary_variation_makes_no_day_odd():
    random = np.random.default_rng(1)
    means = days(28) * random.uniform(0.88, 1.12, (28, 1))
    hour, remarks = one(counts({"T": random.poisson(means), "L": random.poisson(means / 50)}), "mon-fri", None)
    assert (hour.hours, len(hour.days), remarks) == ("16:45-17:45", 20, "")
    assert hour.volumes["T"].vph == pytest.approx(1200, rel=0.05)


def test_a_movement_that_was_dead_on_most_days_takes_the_others():
    hour, remarks = one(counts({"T": days(5), "L": days(5) * [[0.2], [0], [0], [0], [0.2]]}), None, "16-18")
    assert hour.volumes == {"T": Volume(1200, 5, 300), "L": Volume(240, 2, 120)}
    assert "Zeros in a busy movement on Tue 2025-03-04, Wed" in remarks


def test_zeros_at_night_are_true():
    hour, remarks = one(counts({"T": [0, 0, 0, 4]}, at_hours=2))
    assert (hour.volumes["T"].vph, remarks) == (4, "")


def test_missing_is_not_zero_and_does_not_move_the_hour():
    through, left = days(1), days(1) / 10
    through[0, quarter(17)] = left[0, quarter(17)] = through[0, quarter(17.25)] = NAN
    hour, _ = one(counts({"T": through, "L": left, "R": days(1) * NAN}))
    assert hour.hours == "16:45-17:45"
    assert hour.volumes == {"T": Volume(1200, 1, 30), "L": Volume(120, 1, 45), "R": Volume(None, 0, 0)}


def test_a_short_window_is_scaled():
    hour, remarks = one(counts({"T": days(1)}), None, "07:00-07:30")
    assert (hour.hours, hour.volumes["T"]) == ("07:00-07:30", Volume(600, 1, 30))
    assert "scaled to an hour" in remarks


def test_hourly_counts_serve_hours_that_they_straddle():
    hourly = counts({"T": [500, 400, 900]}, at_hours=7, minutes=60)
    assert one(hourly, None, "07:00-09:30")[0].hours == "07:00-08:00"
    assert one(hourly, None, "07:20-08:20")[0].volumes["T"].vph == 500


@pytest.mark.parametrize("vehicles", [{"T": days(1)}, {"T": []}, {"T": days(7) * NAN}, {"T": days(7) * 0}])
def test_hours_that_were_not_counted_give_nothing(vehicles):
    hour, remarks = one(counts(vehicles), "sat", "7-9")
    assert hour is None
    assert "Nothing was counted" in remarks


def test_signals_share_one_hour_unless_counted_at_other_times():
    typical = busiest_hour(
        {
            "big": counts({"T": days(1)}),
            "small": counts({"T": [30] * 9 + [10] * 15}, at_hours=16, minutes=5),
            "morning": counts({"T": [10, 20, 20, 20, 20]}, at_hours=9),
        }
    )
    assert {signal: (hour.hours, hour.volumes["T"].vph) for signal, hour in typical.signals.items()} == {
        "big": ("16:45-17:45", 1200),
        "small": ("16:45-17:45", 120),
        "morning": ("09:15-10:15", 80),
    }
    assert typical.remarks == (
        """The others' busiest hour was not counted, so 09:15-10:15 is used (signal "morning").""",
    )


def test_a_count_with_no_date_serves_the_days_typed_but_not_a_weekend_period():
    undated = counts({"T": days(1)}, date(1970, 1, 1))
    hour, remarks = one(undated, "sat", "7-9", holiday_on=lambda _: "New Year's Day")
    assert (hour.volumes["T"].vph, hour.days, hour.only_holidays) == (800, (), False)
    assert "no date" in remarks
    assert not busiest_hour({"7": undated}, When(lambda at: at.weekday() >= 5)).signals


def test_days_of_counts_with_no_movement_give_nothing():
    assert one(Counts(counts({"T": days(3)}).starts_s, 900, {}))[0] is None


@pytest.mark.parametrize("minutes", [5, 10, 15, 20, 30, 60])
@pytest.mark.parametrize("seed", range(3))
def test_one_days_hour_is_that_of_the_largest_plain_sum(minutes, seed):
    vehicles = np.random.default_rng(seed).integers(50, 500, (2, 240 // minutes))
    width = 60 // minutes
    sums = [vehicles[:, first : first + width].sum(axis=1) for first in range(vehicles.shape[1] - width + 1)]
    best = max(range(len(sums)), key=lambda first: sums[first].sum())
    hour, _ = one(counts({"T": vehicles[0], "L": vehicles[1]}, at_hours=15, minutes=minutes))
    assert hour.start_minute == 15 * 60 + best * minutes
    assert [hour.volumes[key].vph for key in "TL"] == pytest.approx(sums[best])


def test_the_hour_is_busiest_for_the_corridor_and_not_for_the_signal_counted_longest():
    long, short = np.full(12, 100.0), np.full(8, 100.0)
    long[8:] = 150
    typical = busiest_hour({"a": counts({"T": long}, at_hours=15), "b": counts({"T": short}, at_hours=15)})
    assert typical.signals["a"].hours == typical.signals["b"].hours
