"""A speed on one link, at hours of its own."""

from datetime import datetime
from pathlib import Path

import pytest

from greenband.files.errors import InputError
from greenband.site.group_settings import InForce, group_settings
from greenband.site.load import parse_site
from greenband.site.overrides import applying_at, parse_overrides
from greenband_drivers.switchboard import Address
from support.networks import with_traffic
from support.town import add_midday_pattern, high_street, in_virtual_time, period, site_text, town

SCHOOL = """
between = ["C", "B"]
speed_kmh = 20
days = ["mon", "tue", "wed", "thu", "fri"]
hours = ["08:30-09:30", "14:30-15:15"]
"""
ZONE = f"\n[[speed_zone]]{SCHOOL}"


def site_of(data, more):
    addresses = {name: Address(port=port) for port, name in enumerate("ABCD", start=1)}
    return parse_site(site_text(data, addresses, time_zone="America/Chicago", more=more), Path("site.toml"))


def settings_at(moment, site, overrides=""):
    utc_s = datetime.fromisoformat(moment).replace(tzinfo=site.zone).timestamp()
    entries = applying_at(utc_s, site, parse_overrides(overrides, Path("overrides.toml"), site))
    (settings,) = group_settings(site, InForce(next(iter(site.periods), None), entries)).values()
    return settings


@pytest.mark.parametrize("in_overrides", [False, True])
@pytest.mark.parametrize(
    ("moment", "speed_kmh"),
    [
        ("2031-06-02T08:29", 36),
        ("2031-06-02T08:30", 20),
        ("2031-06-02T09:30", 36),
        ("2031-06-02T15:00", 20),
        ("2031-06-07T09:00", 36),  # a Saturday
        ("2031-07-04T09:00", 36),  # a holiday
    ],
)
def test_a_zone_slows_one_link_both_ways_in_its_hours(in_overrides, moment, speed_kmh):
    site = site_of(high_street(), '\n[calendar]\ncountry = "US"\n' + ZONE * (not in_overrides))
    (street,) = settings_at(moment, site, f"[[override]]{SCHOOL}" * in_overrides).arterials
    assert street.outbound.speeds_kmh == street.inbound.speeds_kmh == (36, speed_kmh, 36)


def test_a_zone_wins_over_calibrated_speeds_and_over_a_speed_for_the_whole_street():
    calibrated = period("Day", "06:00", "20:00", 1, more='speeds_kmh = { "C outbound" = 55, "D outbound" = 56 }\n')
    site = site_of(with_traffic(high_street()), calibrated + ZONE)
    settings = settings_at("2031-06-02T09:00", site)
    speeds_kmh = {each.id: each.speed_kmh for each in settings.approaches}
    assert settings.arterials[0].outbound.speeds_kmh == (36, 20, 56)
    assert [speeds_kmh[key] for key in ("C outbound", "B inbound", "D outbound", "C inbound")] == [20, 20, 56, 36]
    works = settings_at("2031-06-02T09:00", site, '[[override]]\narterial = "High St"\nspeed_kmh = 30')
    assert works.arterials[0].outbound.speeds_kmh == (30, 20, 30)


def test_a_zone_in_mph_can_cover_one_direction_of_several_links_past_midnight():
    entry = 'arterial = "High St"\ndirection = "inbound"\nbetween = ["A", "C"]\nspeed_mph = 10\n'
    entry += 'days = ["fri"]\nhours = "22:00-02:00"'
    (street,) = settings_at("2031-06-07T01:00", site_of(high_street(), ""), f"[[override]]\n{entry}").arterials
    assert (street.outbound.speeds_kmh, street.inbound.speeds_kmh) == ((36, 36, 36), (36, 16.09344, 16.09344))


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ('"C", "B"', '"C", "E"', 'there is no signal "E"'),
        ('"C", "B"', '"C", "C"', 'no street runs from signal "C" to "C"'),
        ("08:30-09:30", "8am-9am", "should be hours on the 24-hour clock"),
        ("speed_kmh = 20", "", "speed_kmh"),
    ],
)
def test_a_mistake_is_named_in_either_file(old, new, told):
    with pytest.raises(InputError, match=told):
        site_of(high_street(), ZONE.replace(old, new))
    with pytest.raises(InputError, match=told):
        settings_at("2031-06-02T09:00", site_of(high_street(), ""), f"[[override]]{SCHOOL.replace(old, new)}")


def offsets(place):
    return [place.running(name).offset_s for name in "ABCD"]


@pytest.mark.long
@in_virtual_time
async def test_a_zones_plan_is_approved_once_beside_the_usual_one_and_each_runs_in_its_hours(tmp_path):
    async with town(
        tmp_path,
        start="2031-06-02T08:15:00",
        mode="approve",
        more=ZONE.replace("09:30", "08:50").replace("14:30", "09:05"),
    ) as place:
        place.start()
        running = {}
        for moment in ("08:17", "08:35"):
            await place.wait_until(f"2031-06-02T{moment}:00")
            place.approve()
            await place.wait(600)
            running[moment] = offsets(place)
        assert running["08:17"] != running["08:35"]
        for moment, like in (("09:00", "08:17"), ("09:15", "08:35")):
            await place.wait_until(f"2031-06-02T{moment}:00")
            assert offsets(place) == running[like]


@in_virtual_time
async def test_two_periods_that_share_two_spares_keep_one_each(tmp_path):
    periods = period("AM", "07:00", "08:12", 1) + period("PM", "08:25", "12:00", 2)
    periods += period("Between", "08:12", "08:25", "free")
    async with town(tmp_path, more=periods) as place:
        add_midday_pattern(place)
        await place.settle()
        morning = [each.running_pattern for each in place]
        await place.wait_until("2031-06-02T08:30:00")
        assert [{first, each.running_pattern} for first, each in zip(morning, place, strict=True)] == [{15, 16}] * 4
