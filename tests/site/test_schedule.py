import tomllib
from datetime import date, datetime

import pytest

from greenband.site.model import Site
from greenband.site.overrides import Override
from greenband.site.schedule import Schedule
from support.commands import greenband
from support.town import period

SITE = """
format = 1
name = "test"
time_zone = "America/New_York"
[[signal]]
id = "A"
host = "127.0.0.1"
offset_reference = "first_green_start"
rings = [[[2], [4]]]
"""
WEEKDAYS = '"Mon", "tuesday", "wed", "thu", "fri"'


def day(text, when, overrides=()):
    site = Site.model_validate(tomllib.loads(SITE + text))
    spans = Schedule(site, [Override.model_validate(each) for each in overrides]).day(date.fromisoformat(when))
    return [f"{datetime.fromtimestamp(s.start_s, site.zone):%H:%M} {s.period.id if s.period else '-'}" for s in spans]


def test_between_periods_the_controllers_choose():
    schedule = period("am", "6:30", "09:00", 2, WEEKDAYS)
    assert day(schedule, "2031-06-03") == ["00:00 -", "06:30 am", "09:00 -"]
    assert day(schedule, "2031-06-07") == ["00:00 -"]


def test_a_period_over_midnight_belongs_to_the_day_it_starts():
    schedule = period("late", "22:00", "02:00", 3, '"fri"')
    assert [day(schedule, f"2031-06-0{n}") for n in (6, 7)] == [["00:00 -", "22:00 late"], ["00:00 late", "02:00 -"]]


@pytest.mark.parametrize("step", [1, -1])
def test_of_two_overlapping_periods_the_one_that_started_later_wins_whatever_their_order(step):
    entries = [
        period("day", "06:00", "20:00", 1),
        period("peak", "06:00", "09:00", 2),
        period("eve", "19:00", "24:00", 3),
    ]
    assert day("".join(entries[::step]), "2031-06-03") == ["00:00 -", "06:00 peak", "09:00 day", "19:00 eve"]


def test_a_public_holiday_runs_as_a_sunday_unless_some_period_is_for_holidays():
    calendar = '[calendar]\ncountry = "US"\nsubdivision = "AZ"\nholidays = [2031-06-04]\nworking_days = [2031-06-19]\n'
    schedule = calendar + period("work", "07:00", "09:00", 1, WEEKDAYS) + period("rest", "10:00", "12:00", 2, '"sun"')
    assert [day(schedule, when)[1] for when in ("2031-07-04", "2031-06-04", "2031-06-19")] == [
        "10:00 rest",
        "10:00 rest",
        "07:00 work",
    ]
    assert day(schedule + period("flags", "11:00", "13:00", 3, '"holiday"'), "2031-07-04")[1:] == [
        "11:00 flags",
        "13:00 -",
    ]


def test_a_special_date_overlays_the_usual_day_and_a_forced_period_overlays_that():
    match = '[[period]]\nid = "match"\ndates = [2031-06-03]\nstart = 12:00:00\nend = 18:00:00\npattern = 5\n'
    schedule = match + period("pm", "15:00", "19:00", 2)
    assert day(schedule, "2031-06-03") == ["00:00 -", "12:00 match", "18:00 pm", "19:00 -"]
    forced = {"period": "pm", "from": "2031-06-03T13:00", "until": "2031-06-03T14:00"}
    assert day(schedule, "2031-06-03", [forced])[1:4] == ["12:00 match", "13:00 pm", "14:00 match"]


def test_a_period_inside_the_skipped_hour_is_skipped_and_one_in_the_repeated_hour_runs_once():
    assert day(period("gone", "02:10", "02:50", 1), "2031-03-09") == ["00:00 -"]
    assert day(period("cut", "01:00", "02:30", 1), "2031-03-09") == ["00:00 -", "01:00 cut", "03:00 -"]
    assert day(period("once", "01:10", "01:50", 1), "2031-11-02") == ["00:00 -", "01:10 once", "01:50 -"]


def test_the_command_shows_the_week(tmp_path):
    (path := tmp_path / "site.toml").write_text(
        SITE + '[calendar]\ncountry = "US"\n' + period("am", "06:30", "09:00", 2, WEEKDAYS)
    )
    printed = greenband("schedule", "--config", path, "--from", "2031-06-30").stdout
    assert printed.count("pattern 2") == 4
    assert "Fri 2031-07-04 Independence Day" in printed
