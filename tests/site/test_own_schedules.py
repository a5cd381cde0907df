"""The site's periods against the controllers' own schedules."""

from dataclasses import replace
from datetime import date, datetime

import pytest

from greenband.site.model import Site
from greenband.site.own_schedules import Comparison, Outcome, special_day_call
from greenband_drivers.day_plans import DayPlans, Event, Row
from greenband_drivers.records import Pattern, Tables

TODAY, CHRISTMAS = date(2031, 6, 2), date(2031, 12, 25)
MONTHS, WEEKDAYS, WEEKENDS, DATES = 0x1FFE, 0b01111100, 0b10000010, 0xFFFFFFFE
WEEK = (Row(MONTHS, WEEKDAYS, DATES, 1), Row(MONTHS, WEEKENDS, DATES, 2))
ON_CHRISTMAS, IN_JULY = Row(1 << 12, 0xFE, 1 << 25, 2), Row(1 << 7, WEEKDAYS, DATES, 3)
EVENTS = {
    1: (Event(0, 9), Event(360, 1), Event(540, 2), Event(900, 3), Event(1140, 9)),
    2: (Event(0, 9), Event(540, 2), Event(1140, 9)),
    3: (Event(0, 8), Event(360, 2)),
}
WORKDAYS = ["mon", "tue", "wed", "thu", "fri"]
AM = {"id": "AM", "days": WORKDAYS, "start": "06:00", "end": "09:00", "pattern": 1}
MIDDAY = {"id": "Midday", "days": WORKDAYS, "start": "09:00", "end": "15:00", "pattern": 2}


def tables(*more_rows):
    patterns = {number: Pattern(0 if number == 9 else 100, 0, 1, {}) for number in (1, 2, 3, 9)}
    actions = {1: 1, 2: 2, 3: 3, 8: 255, 9: 9}
    return Tables(1, 900, 0, False, {}, {}, {}, patterns, {}, actions, day_plans=DayPlans((*WEEK, *more_rows), EVENTS))


def site(*periods, **keys):
    common = {"offset_reference": "first_green_start", "rings": [[[2], [4]]], "host": "127.0.0.1"}
    signals = [{"id": name, "port": 1000 + k, **common} for k, name in enumerate("AB")]
    data = {"format": 1, "name": "test", "time_zone": "America/Chicago", "signal": signals, "period": periods}
    return Site.model_validate(data | keys)


def differences(site, controllers, today):
    return Comparison(site, today).differences(controllers)


def texts(site, a, b=None):
    return [each.text for each in differences(site, {"A": a, "B": b or a}, TODAY)]


def test_schedules_that_agree_have_no_difference_even_overnight_and_across_daylight_saving():
    night = {"id": "Night", "days": [*WORKDAYS, "sat", "sun"], "start": "19:00", "end": "06:00", "free": True}
    assert texts(site(AM, MIDDAY, night), tables()) == []


def test_a_period_on_the_wrong_pattern_is_named_once_for_all_its_signals():
    assert texts(site(AM, MIDDAY | {"pattern": 1}), tables()) == [
        'Period "Midday" asks for pattern 1, but signals "A", "B" call pattern 2 at 09:00-15:00 on Mon-Fri. '
        "The period runs. Correct it, or if that is meant, give it differs_on_purpose = true."
    ]


def test_only_the_hours_and_the_signals_that_differ_are_named():
    early = AM | {"start": "05:30", "end": "09:15", "patterns": {"B": 2}, "differs_on_purpose": True}
    found = differences(site(early), {"A": tables(), "B": tables()}, TODAY)
    assert {(each.signals, each.commanded, each.called, each.hours) for each in found} == {
        (("A",), 1, 254, ((330, 360),)),
        (("A",), 1, 2, ((540, 555),)),
        (("B",), 2, 254, ((330, 360),)),
        (("B",), 2, 1, ((360, 540),)),
    }
    assert {each.outcome for each in found} == {Outcome.AS_ASKED}


def test_a_signal_that_the_period_leaves_out_has_no_difference():
    wrong = MIDDAY | {"pattern": 1, "group": [{"id": "one", "signals": ["B"]}]}
    assert [each.signals for each in differences(site(wrong), {"A": tables(), "B": tables()}, TODAY)] == [("B",)]


def test_a_special_day_is_named_and_wins_only_while_it_calls_something_else():
    own, plain = tables(ON_CHRISTMAS), site(AM, MIDDAY)
    assert texts(plain, own, tables()) == [
        'Period "AM" asks for pattern 1, but signal "A" calls free running at 06:00-09:00 on 2031-12-25. '
        "That is a special day, so the controller's own plan runs."
    ]
    am, midday = plain.periods
    assert special_day_call(plain, am, "A", own, datetime.fromisoformat("2031-12-25 07:00")) == 254
    assert special_day_call(plain, midday, "A", own, datetime.fromisoformat("2031-12-25 10:00")) is None
    assert special_day_call(plain, midday, "A", own, datetime.fromisoformat("2031-12-24 07:00")) is None


@pytest.mark.parametrize(
    ("period", "calendar"),
    [
        (AM, {"working_days": [CHRISTMAS]}),
        (AM | {"days": ["holiday"]}, {"holidays": [CHRISTMAS]}),
        (AM | {"days": [], "dates": [CHRISTMAS]}, {}),
    ],
)
def test_the_site_wins_on_a_date_that_it_speaks_of(period, calendar):
    spoken, own = site(period, calendar=calendar), tables(ON_CHRISTMAS)
    assert [(each.days, each.outcome) for each in differences(spoken, {"A": own}, TODAY)] == [
        ((CHRISTMAS,), Outcome.AS_ASKED)
    ]
    assert special_day_call(spoken, spoken.periods[0], "A", own, datetime.fromisoformat("2031-12-25 07:00")) is None


def test_a_season_is_special_and_a_flash_always_runs():
    found = differences(site(AM | {"start": "05:00", "differs_on_purpose": True}), {"A": tables(IN_JULY)}, TODAY)
    assert [(each.called, each.outcome) for each in found] == [
        (254, Outcome.AS_ASKED),
        (255, Outcome.FLASH),
        (2, Outcome.SPECIAL_DAY),
    ]
    assert "on 23 days between 2031-07-01 and 2031-07-31." in found[2].text


def test_an_edited_schedule_is_compared_again():
    comparison = Comparison(site(AM), TODAY)
    assert comparison.differences({"A": tables()}) == []
    edited = replace(tables(), actions=tables().actions | {1: 3})
    assert [each.called for each in comparison.differences({"A": edited})] == [3]
