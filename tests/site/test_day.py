"""A whole day from Synchro files, rehearsed on the scenario that comes with it."""

import json
import tomllib
from datetime import date
from functools import partial

import pytest

from greenband.commissioning.probe import probe_site
from greenband.files.hours import parse_hours
from greenband.site.group_settings import InForce, group_settings
from greenband.site.load import load_config, read_site
from greenband.site.schedule import Schedule
from greenband.synchro.importer import import_utdf
from greenband_drivers.switchboard import Address
from support.commands import greenband
from support.outside import ROOT, shared
from support.town import Town, high_street, in_virtual_time, site_text
from support.wiring import in_memory

AM, PM = ROOT / "config" / "demo-am.csv", ROOT / "config" / "demo-pm.csv"


def combined(folder, morning, evening, *more):
    plans = (morning, "mon-fri", "06:00-06:40", evening, "daily", "06:40-07:20")
    return greenband("combine", folder, *plans, "--mode", "control", "--time-zone", "UTC", *more).stdout


@pytest.mark.long
@pytest.mark.parametrize("town", ["demo", "grand-ave"])
@in_virtual_time
async def test_each_period_is_planned_on_its_own_files_timing_and_seen_on_the_street(tmp_path, town):
    files = (AM, PM) if town == "demo" else (shared("utdf/grand-ave-am.csv"), shared("utdf/grand-ave.csv"))
    combined(tmp_path, *files)
    street, scenario = (tmp_path / "rehearsal" / name for name in ("street.json", "scenario.toml"))
    data, scenario = json.loads(street.read_text()), tomllib.loads(scenario.read_text())
    place = Town(tmp_path, data, "2031-06-02T05:50:00", "UTC", 30, scenario=scenario)
    with in_memory(place.controllers, first_port=16_100) as addresses, place.disk.mounted():
        findings = await probe_site(load_config(place.config_path), list(addresses), place.clock)
        assert [each.obstacles for each in findings] == [()] * len(addresses)
        place.start()
        for file, until in zip(files, ("06:28", "07:08"), strict=True):
            await place.wait_until(f"2031-06-02T{until}:00")
            (problem,) = import_utdf(file).problems
            assert (place.plan.cycle_s, place.on_plan(), place.status.groups[-1].seen_on_street) == (
                problem.cycle_s,
                True,
                True,
            )
            assert {name for name in addresses if place[name].running_pattern != 254} == {
                each.id for each in problem.signals
            }
            spares = ({15, 16}, {13, 14})[files.index(file)]
            assert {place[each.id].running_pattern for each in problem.signals} <= spares
            assert [each.id for each in place.plan.arterials] == [each.id for each in problem.arterials]
            assert place.plan.traffic.delay_s < place.plan.traffic_before.delay_s
            if town == "demo":
                for each in problem.signals:
                    assert place.running(each.id).splits_s == {n: p.split_s for n, p in each.phases.items()}
                    assert place[each.id].pattern(files.index(file) + 1).offset_s == each.offset_s
        await place.wait_until("2031-06-02T07:21:00")
        assert (place.on_own_plans(), place.journal("alarm")) == (True, [])
        await place.stop()


def test_differences_are_named_and_the_site_is_short(tmp_path):
    told = combined(tmp_path, shared("utdf/grand-ave-am.csv"), shared("utdf/grand-ave.csv"))
    assert 'Signal "11" has different phasing: 1 2 | 3 4 / 5 6 | 7 8 in' in told
    assert "left to their own plans in its hours: 17." in told
    assert len((tmp_path / "site.toml").read_text().splitlines()) < 150
    site = read_site(tmp_path / "site.toml")
    assert (site.signals["11"].swappable, bool(site.signals["9"].swappable)) == ((), True)
    morning, midday = (
        {a.id: a for a in next(iter(group_settings(site, InForce(each)).values())).approaches if a.signal == "11"}
        for each in site.periods
    )
    phases = partial(map, lambda approach: [turn.phases for turn in approach.turns])
    assert list(phases(midday.values())) == list(phases(map(morning.get, midday)))
    assert [each.volume_vph for each in midday.values()] != [morning[key].volume_vph for key in midday]


def test_naming_a_file_twice_does_not_change_whose_phasing_the_site_takes(tmp_path):
    am, midday = shared("utdf/grand-ave-am.csv"), shared("utdf/grand-ave.csv")
    greenband("combine", tmp_path, am, "daily", "6-10", midday, "daily", "10-14", midday, "daily", "18-20")
    path, written = tmp_path / "site.toml", "rings = [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]\n"
    assert path.read_text().count(written) == 1
    path.write_text(path.read_text().replace(written, ""))
    assert read_site(path).signals["11"].rings == (((1, 2), (3, 4)), ((5, 6), (7, 8)))


def test_hours_inside_another_files_take_their_place_in_the_site_and_in_the_rehearsal(tmp_path):
    greenband("combine", tmp_path, PM, "mon-fri", "15-19", AM, "daily", "0-24", "--time-zone", "UTC")
    monday = Schedule(read_site(tmp_path / "site.toml")).day(date(2031, 6, 2))
    assert [(span.period.id, span.start_s % 86_400 / 3600) for span in monday] == [
        ("demo-am", 0),
        ("demo-pm", 15),
        ("demo-am", 19),
    ]
    rows = tomllib.loads((tmp_path / "rehearsal" / "scenario.toml").read_text())["schedule"]
    evening = {row["signals"][0]: row["pattern"] for row in rows if row["at"] == "15:00"}
    assert (evening["1"], evening["6"]) == (1, "free")


def test_the_site_wins_over_its_problem_files_and_a_signal_can_be_taken_out(tmp_path):
    combined(tmp_path, AM, PM)
    path = tmp_path / "site.toml"
    *rest, last = path.read_text().split("[[signal]]")
    path.write_text("[[signal]]".join(rest) + 'offset_reference = "last_red_end"\n')
    site, gone = read_site(path), tomllib.loads(last)["id"]
    assert site.listed_signals[-1].offset_reference == "last_red_end"
    assert all(gone not in street.signals for period in site.periods for street in period.arterials)
    next((tmp_path / "imported").iterdir()).unlink()
    assert "problems: " in greenband("check", "--config", tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ((AM, "mon-fri"), "give three words for each file"),
        ((AM, "workdays", "6-9"), '"workdays" should be days'),
        ((AM, "daily", "6am-9am"), "should be hours on the 24-hour clock"),
        ((AM, "fri", "22:00-07:00", PM, "sat,sun", "06:00-09:00"), "overlap"),
        ((AM, "daily", "0-24", PM, "fri", "22:00-02:00"), "overlap"),
    ],
)
def test_a_slip_on_the_command_line_is_named_and_nothing_is_written(tmp_path, words, told):
    assert told in greenband("combine", tmp_path / "site", *words, status=2).stderr
    assert not (tmp_path / "site").exists()


def test_days_run_round_the_week():
    assert parse_hours("Fri-Monday", "6-24:00") == (("mon", "fri", "sat", "sun"), 360, 1440)


def test_check_shows_each_link_and_catches_inbound_distances_in_outbound_order(tmp_path):
    text = site_text(high_street(), {name: Address(port=port) for port, name in enumerate("ABCD", start=1)})
    (path := tmp_path / "site.toml").write_text(text)
    shown = greenband("check", "--config", path).stdout
    assert "A - B 380 m at 36 km/h, 38 s 2 at B 380 m at 36 km/h, 38 s 6 at A" in " ".join(shown.split())
    assert 'CHECK "High St"' not in shown
    path.write_text(text.replace("[340, 520, 380]", "[380, 520, 340]"))
    assert "inbound distances seem to be in outbound order" in greenband("check", "--config", path).stdout
