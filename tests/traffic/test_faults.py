"""Traffic that would give a confident wrong plan, and what `check` and `solve` say of it."""

import json

import pytest

from greenband.cli.commissioning.checking import check
from greenband.site.load import read_site
from greenband.synchro.importer import import_utdf
from greenband.timing.bands import as_timed
from greenband.timing.notes import one_way_bands
from greenband.traffic.faults import traffic_faults
from support.commands import greenband, greenband_json
from support.networks import network, problem_of, signal, street, with_traffic
from support.outside import shared


def corridor(**street_keys):
    return network([signal(name) for name in "ABC"], [street("Main", "ABC", [300, 400], **street_keys)])


def faults_of(problem):
    return traffic_faults(problem.arterials, problem.approaches, {each.id: each.rings for each in problem.signals})


def approach(data, name):
    return next(each for each in data["approaches"] if each["id"] == name)


def turn(data, name):
    return approach(data, name)["turns"][0]


def unlinked(data):
    for each in data["approaches"]:
        each["turns"][0].pop("to", None)
    return data


def site_of(folder, data, more=""):
    (folder / "problem.json").write_text(json.dumps(data))
    greenband("init", folder / "problem.json", folder)
    with (folder / "site.toml").open("a") as file:
        file.write(more)
    return folder / "site.toml"


@pytest.mark.parametrize("data", [corridor(), with_traffic(corridor()), with_traffic(corridor(phases=(2,)))])
def test_sound_traffic_has_no_faults(data):
    assert faults_of(problem_of(data)) == []


def test_approaches_that_feed_no_other_are_an_error():
    (fault,) = faults_of(problem_of(unlinked(with_traffic(corridor()))))
    links = ("A outbound", "B outbound"), ("B outbound", "C outbound"), ("C inbound", "B inbound")
    assert fault.is_error
    assert all(f'"{one}" to "{other}"' in fault.text for one, other in links)


@pytest.mark.parametrize(
    ("name", "keys", "is_error", "words"),
    [
        ("B outbound", {"to": None}, True, 'its `to`: "B outbound" to "C outbound".'),
        ("A outbound", {"phases": [4]}, True, '"Main" outbound at "A" has phase 2 but "A outbound" has 4.'),
        ("B inbound", {"phases": [2]}, True, '"Main" inbound at "B" has phase 6 but "B inbound" has 2.'),
        ("C outbound", {"phases": [6]}, True, '"Main" outbound at "C" has phase 2 but "C outbound" has 6.'),
        ("B outbound", {"phases": []}, False, 'never to stop: "B outbound".'),
        ("B outbound", {"volume_vph": 0}, False, 'the delay there: "Main" outbound at "B".'),
        ("C outbound", {"volume_vph": 90}, False, '"C outbound" has 90 veh/h but "B" sends it 1050.'),
        ("A side inbound", {"volume_vph": 2400}, False, 'hourly: "A side inbound" has 2400 veh/h.'),
    ],
)
def test_a_slip_in_one_turn_is_named(name, keys, is_error, words):
    data = with_traffic(corridor())
    turn(data, name).update(keys)
    fault, *others = faults_of(problem_of(data))
    assert all("do not add up" in each.text for each in others)
    assert (fault.is_error, fault.text[-len(words) :]) == (is_error, words)


def test_a_street_with_its_directions_phases_swapped_is_an_error():
    data = with_traffic(corridor()) | {"arterials": corridor(phases=(6, 2))["arterials"]}
    (fault,) = faults_of(problem_of(data))
    assert (fault.is_error, fault.text.count("has phase")) == (True, 6)


def test_a_length_in_the_wrong_unit_is_named():
    data = with_traffic(corridor())
    approach(data, "B outbound")["distance_m"] = 984
    (fault,) = faults_of(problem_of(data))
    assert 'has 300 m but "B outbound" has 984 m' in fault.text


def test_an_uncounted_direction_is_not_mistaken_for_the_other_on_the_same_phase():
    data = with_traffic(corridor(phases=(2, 2)))
    data["approaches"].remove(approach(data, "A outbound"))
    data["approaches"].remove(approach(data, "A side outbound"))
    (fault,) = faults_of(problem_of(data))
    assert (fault.is_error, fault.text.endswith('"Main" outbound at "A".')) == (False, True)


def test_a_street_that_really_is_never_stopped_is_no_fault():
    data = with_traffic(corridor())
    turn(data, "B outbound")["phases"], data["arterials"][0]["outbound"]["phases"][1] = [], [2, 4]
    assert faults_of(problem_of(data)) == []


@pytest.mark.parametrize("name", ["tempe", "i10-interchanges", "us60-half-cycles"])
def test_real_files_have_no_errors(name):
    problems = import_utdf(shared(f"utdf/{name}.csv")).problems
    assert any(problem.has_volumes for problem in problems)
    assert [fault for problem in problems for fault in faults_of(problem) if fault.is_error] == []


def test_check_fails_on_an_error_but_the_site_opens_and_its_plan_has_the_note(tmp_path):
    data = unlinked(with_traffic(corridor()))
    path, (fault,) = site_of(tmp_path, data), faults_of(problem_of(data))
    assert greenband("check", "--config", path, status=2).stderr == f"{path}: {fault.text}\n"
    assert read_site(path).approaches == problem_of(data).approaches
    assert fault.text in greenband_json("solve", tmp_path / "problem.json", "--work", "0.1", "--cores", "1")["notes"]


def test_check_warns_of_one_periods_volumes(tmp_path, capsys):
    periods = '[[period]]\nid = "AM"\npattern = 1\n[[period]]\nid = "PM"\npattern = 2\n'
    path = site_of(tmp_path, with_traffic(corridor()), periods + 'volumes_vph."A side inbound".R = 2400\n')
    check(path)
    said = capsys.readouterr().out
    assert [line[:26] for line in said.splitlines() if "CHECK" in line] == ['CHECK In "PM": Volumes are']
    assert "is valid" in said


@pytest.mark.parametrize(
    ("data", "warned"),
    [
        (corridor(), True),
        (corridor(target_ratio=1), False),
        (corridor(weights=(1, 0)), False),
        (corridor(phases=(2,)), False),
        (with_traffic(corridor()), False),
    ],
)
def test_check_warns_where_a_direction_may_get_no_band(tmp_path, capsys, data, warned):
    check(site_of(tmp_path, data))
    assert ("target_ratio = 1" in capsys.readouterr().out) == warned


def test_a_one_way_band_without_volumes_is_noted():
    data = network([signal("A"), signal("B", offset_s=15)], [street("Main", "AB", [150])])
    problem, counted = problem_of(data), problem_of(with_traffic(data))
    (note,) = one_way_bands(problem, as_timed(problem))
    assert '"Main" (25.0 s outbound, 0.0 s inbound)' in note
    assert list(one_way_bands(counted, as_timed(counted))) == []


@pytest.mark.parametrize("ratio", [None, 1])
def test_a_plan_either_shares_the_band_or_says_that_it_does_not(tmp_path, ratio):
    data = network([signal("A"), signal("B")], [street("Main", "AB", [150], target_ratio=ratio)])
    (tmp_path / "problem.json").write_text(json.dumps(data))
    plan = greenband_json("solve", tmp_path / "problem.json", "--work", "0.1", "--cores", "1")
    narrower_s = min(plan["arterials"][0][heading]["band_s"] for heading in ("outbound", "inbound"))
    assert (narrower_s, any("only one way" in note for note in plan["notes"])) == ((10, False) if ratio else (0, True))
