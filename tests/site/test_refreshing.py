"""Bringing a site up to date from new Synchro and problem files."""

import json
import shutil
import tomllib

import pytest

from greenband.files.toml_text import TomlEditor
from greenband.site.editing import Traffic, undo_traffic, write_traffic
from greenband.site.load import read_overrides, read_site
from support.commands import greenband
from support.networks import network, signal, street
from support.outside import ROOT

HOURS = {"am": ("mon-fri", "6-10"), "pm": ("mon-fri", "15-19")}


@pytest.fixture
def site(tmp_path):
    """The demo town, whose files are still to show signal 5."""
    for name in HOURS:
        shutil.copy(ROOT / "config" / f"demo-{name}.csv", tmp_path / f"{name}.csv")
    plans = [word for name, hours in HOURS.items() for word in (tmp_path / f"{name}.csv", *hours)]
    greenband("combine", tmp_path / "site", *plans, "--exclude", 5, "--exclude", 10, "--max-stop-lines", 5)
    return tmp_path / "site"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def with_signal_5(site, *more, status=0):
    plans = [word for name, hours in HOURS.items() for word in (site.parent / f"{name}.csv", *hours)]
    return greenband("combine", site, *plans, "--refresh", "--forget", "--exclude", 10, *more, status=status)


def test_the_files_and_options_are_remembered_and_a_refresh_with_nothing_new_changes_nothing(site):
    edit(site / "site.toml", "port = 16100", 'host = "192.0.2.1"  # by the bakery')
    before = contents(site)
    said = greenband("combine", site, "--refresh").stdout
    assert "with exclude 5, 10; max_stop_lines 5." in said and "is up to date" in said
    assert contents(site) == before
    said = greenband("combine", site, "--refresh", "--exclude", 8, "--max-stop-lines", 6).stdout
    assert "with exclude 5, 10, 8." in said
    assert read_site(site / "site.toml").signals.keys().isdisjoint({"5", "8", "10"})


def test_a_new_signal_arrives_and_every_edit_and_calibrated_value_stays(site):
    path, problem = site / "site.toml", site / "imported" / "am-90s.json"
    edit(path, "port = 16100", 'host = "192.0.2.1"  # by the bakery')
    edit(path, 'id = "am"', 'id = "AM peak"')
    edit(path, "pattern = 1\n", "pattern = 7\n")
    edit(path, '.json"]\n', '.json"]\n\n[[period.street]]\narterial = "Harbor Ave 1-4"\nweight = 3\n')
    (site / "overrides.toml").write_text('[[override]]\narterial = "Harbor Ave 1-4"  # works\nspeed_kmh = 30\n')
    data = json.loads(problem.read_text())
    harbor = next(each for each in data["arterials"] if each["id"] == "Harbor Ave 1-4")
    harbor["inbound"]["speeds_kmh"][-1] = 33
    problem.write_text(json.dumps(data))
    write_traffic(path, [], {"AM peak": Traffic("counts.csv", {"2 EB": {"T": 777}}, {"2 EB": 41})})

    assert 'Added: signal "5".' in with_signal_5(site).stdout
    refreshed = read_site(path)
    morning = refreshed.periods[0]
    assert (morning.id, morning.pattern, len(refreshed.periods)) == ("AM peak", 7, 2)
    assert (morning.volumes_vph, round(morning.speeds_kmh["2 EB"])) == ({"2 EB": {"T": 777}}, 41)
    assert refreshed.arterials_in(morning)["Harbor Ave 1-5"].inbound.speeds_kmh[-1] == 33
    assert morning.streets[0].arterial == read_overrides(path, refreshed)[0].arterial == "Harbor Ave 1-5"
    assert (refreshed.signals["1"].host, refreshed.signals["1"].port) == ("192.0.2.1", None)
    assert "# by the bakery" in path.read_text()
    assert json.loads((site / "site.toml.history/refresh-001/imported/am-90s.json").read_text()) == data
    undo_traffic(path)
    assert (read_site(path).periods[0].volumes_vph, "5" in read_site(path).signals) == ({}, True)


def test_a_file_with_another_name_and_cycle_takes_over_the_period_that_has_its_hours(site):
    path = site / "site.toml"
    path.write_text(path.read_text() + '\n[[period]]\nid = "Fair"\npattern = 1\nproblems = ["imported/am-90s.json"]\n')
    write_traffic(path, [], {"am": Traffic("counts.csv", {"2 EB": {"T": 777}, "6 EB": {"T": 55}})})
    (site / "overrides.toml").write_text('[[override]]\nfreeze = true\ngroup = "am-90s"\n')
    shutil.copy(site.parent / "pm.csv", new := site.parent / "spring.csv")  # in which signal 6 is not coordinated
    said = greenband("combine", site, "--refresh", new, *HOURS["am"]).stdout
    morning, evening, fair = (refreshed := read_site(path)).periods
    assert (morning.id, evening.id) == ("am", "pm")
    assert morning.problems == fair.problems == ("imported/spring-110s.json",)
    assert morning.volumes_vph == {"2 EB": {"T": 777}} and 'no longer there: "6 EB"' in said
    assert read_overrides(path, refreshed)[0].group == "spring-110s"
    assert not (site / "imported" / "am-90s.json").exists()


def test_a_refresh_that_would_break_the_site_changes_nothing(site):
    (site / "overrides.toml").write_text('[[override]]\nsignal = "8"\nexclude = true\n')
    before = contents(site)
    assert 'there is no signal "8"' in greenband("combine", site, "--refresh", "--exclude", 8, status=2).stderr
    assert contents(site) == before


def test_a_site_from_an_earlier_release_keeps_its_addresses_and_spares(site):
    (site / "origin.json").unlink()
    edit(site / "site.toml", "port = 16100", 'host = "192.0.2.1"')
    edit(site / "site.toml", "spares_by_pattern = { 2 = [13, 14] }\n", "")
    assert "no record of them" in greenband("combine", site, "--refresh", status=2).stderr
    with_signal_5(site)
    signals = read_site(site / "site.toml").signals
    assert (signals["1"].port, signals["5"].spares) == (None, {15, 16})
    simulated = [each["id"] for each in json.loads((site / "rehearsal" / "street.json").read_text())["signals"]]
    assert [signals[key].port for key in simulated[1:]] == list(range(16101, 16109))


def test_a_refresh_never_lets_more_lefts_swap_and_names_a_value_that_both_have_changed(tmp_path):
    def init(signals, distances_m, *flags):
        data = network(signals, [street("High St", [each["id"] for each in signals], distances_m)])
        (tmp_path / "problem.json").write_text(json.dumps(data))
        return greenband("init", tmp_path / "problem.json", tmp_path / "site", *flags).stdout

    lefts, path = (10, 10, 0, 0), tmp_path / "site" / "site.toml"
    init([signal("A", lefts_s=lefts, swappable=[[1, 2]]), signal("B")], [300], "--control")
    edit(path, "outbound.distances_m = [300]", "outbound.distances_m = [310]")
    edit(path, "outbound.phases = [2, 2]", "outbound.phases = [2, 4]")
    said = init([signal("Z"), signal("A", lefts_s=lefts), signal("B")], [200, 320], "--refresh")
    site = read_site(path)
    (high,) = site.arterials
    assert (site.mode, site.signals["A"].swappable) == ("control", ((1, 2),)) and "could now swap [5, 6]" in said
    assert (high.outbound.distances_m, high.inbound.distances_m) == ((200, 310), (320, 200))
    assert high.outbound.phases == ((2,), (2,), (4,))
    assert 'the new file has another: outbound.distances_m of arterial "High St"' in said


def test_check_names_a_signal_that_is_on_no_street(site):
    assert "CHECK Signal" not in greenband("check", "--config", site).stdout
    new = '\n[[signal]]\nid = "77"\nport = 1\noffset_reference = "first_green_start"\nrings = [[[2], [4]]]\n'
    (site / "site.toml").write_text((site / "site.toml").read_text() + new)
    assert 'CHECK Signal "77" is on no street' in greenband("check", "--config", site).stdout


def test_keys_and_tables_are_removed_from_any_layout_and_other_comments_stay():
    toml = TomlEditor(
        "# All of them\n\n# One\n[[a]]\nid = 1\n[a.inner]\nx = 1\n\n[[a]]  # two\nid = 2\nb.c = 1\nb.d = 2\n"
        "e = [\n  { f = 1, g = 2, h = 3 },  # first\n  { f = 2 },\n]\n"
    )
    toml.remove([("a", 0), ("a", 1, "b"), ("a", 1, "e", 0, "g"), ("a", 1, "e", 0, "h"), ("a", 1, "e", 1)])
    assert tomllib.loads(toml.text) == toml.data == {"a": [{"id": 2, "e": [{"f": 1}]}]}
    assert [word in toml.text for word in ("All of them", "One", "two", "first")] == [True, False, True, True]
