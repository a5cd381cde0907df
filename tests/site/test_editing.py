"""Writing calibrated traffic into a site, and undoing it."""

import codecs
import json
import os
import tomllib
from difflib import ndiff

import pytest

from greenband.commissioning.starter import starter_files
from greenband.files.errors import InputError
from greenband.files.toml_text import TomlEditor
from greenband.site import editing
from greenband.site.editing import NewApproach, Traffic, undo_traffic, write_traffic
from greenband.site.group_settings import InForce, group_settings
from greenband.site.load import read_site
from support.commands import greenband
from support.networks import network, problem_of, signal, street, with_traffic
from support.outside import ROOT

BY_HAND = """\
format = 1  # mine
name = "Calle Peña"
time_zone = "UTC"

[[signal]]
id = "A"
host = "127.0.0.1"
offset_reference = "first_green_start"
rings = [[[2], [4]], [[6], [8]]]

# the morning = [busy]
[[period]]
  id = "AM"   # asked for by the council
  pattern = 1

# Replaced in May.
[[signal]]
id = "B"
host = "127.0.0.2"
offset_reference = "first_green_start"
rings = [[[2], [4]], [[6], [8]]]

[[period]]
id = 'PM'
pattern = 2

[[arterial]]
id = "Main"
signals = ["A", "B"]
outbound = { phases = [2, 2], distances_m = [300], speeds_kmh = [36] }
inbound.phases = [6, 6]
inbound.distances_m = [300]
inbound.speeds_kmh = [
  36,  # uphill
]
# the end
"""
PAIR = with_traffic(network([signal("A"), signal("B")], [street("Main", "AB", [300])]))
NEW = [NewApproach(each, [f"{each.id} is taken to have two lanes."]) for each in problem_of(PAIR).approaches]
SEEN = Traffic("counts.csv", {"B outbound": {"T": 1234}}, {"B outbound": 45, "A inbound": 27}, {"B": {4: 12}})


@pytest.fixture
def path(tmp_path):
    (tmp_path / "site.toml").write_text(BY_HAND)
    return tmp_path / "site.toml"


def planned_on(path, period_id, approach_id="B outbound"):
    """The approach, its signal and the first street, as the daemon would plan on them."""
    site = read_site(path)
    group = next(
        iter(
            group_settings(site, InForce(next((each for each in site.periods if each.id == period_id), None))).values()
        )
    )
    approach = next(each for each in group.approaches if each.id == approach_id)
    return approach, group.signals[approach.signal], group.arterials[0]


def assert_has_what_was_seen(path, period_id):
    approach, at_signal, main = planned_on(path, period_id)
    assert (approach.volume_vph, at_signal.pedestrian_calls_ph) == (1234, {4: 12})
    speeds_kmh = (approach.speed_kmh, *main.outbound.speeds_kmh, *main.inbound.speeds_kmh)
    assert speeds_kmh == pytest.approx((45, 45, 27), abs=0.01)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def lost_lines(before, path):
    return [line[2:] for line in ndiff(before.splitlines(), path.read_text().splitlines()) if line.startswith("- ")]


def test_a_period_gets_its_traffic_and_no_line_of_the_site_is_lost(path):
    copy = write_traffic(path, NEW, {"AM": SEEN})
    assert_has_what_was_seen(path, "AM")
    assert planned_on(path, "PM")[0].volume_vph == 900
    assert read_site(path).approaches == problem_of(PAIR).approaches
    assert (copy.read_text(), lost_lines(BY_HAND, path)) == (BY_HAND, [])
    assert '# B inbound is taken to have two lanes.\n[[approach]]\nid = "B inbound"\n' in path.read_text()
    assert '# Replaced in May.\n[[signal]]\nid = "B"' in path.read_text()


def test_the_sites_own_traffic_is_changed_in_place(path):
    write_traffic(path, NEW, {None: SEEN})
    assert_has_what_was_seen(path, None)
    assert "  27,  # uphill\n" in path.read_text()


@pytest.mark.parametrize("period_id", ["AM", None])
def test_a_second_calibration_keeps_corrections_and_the_same_one_changes_nothing(path, period_id):
    write_traffic(path, NEW, {period_id: SEEN})
    assert write_traffic(path, NEW, {period_id: SEEN}) is None
    path.write_text(path.read_text().replace("lanes = 2", "lanes = 3"))
    write_traffic(path, NEW, {period_id: Traffic("june.csv", {"B outbound": {"T": 50}})})
    approach, *_ = planned_on(path, period_id)
    assert (approach.volume_vph, approach.turns[0].lanes, approach.speed_kmh) == (50, 3, 45)
    (label,) = [line for line in path.read_text().splitlines() if line.startswith("# Volumes")]
    assert label.endswith("june.csv")


@pytest.mark.parametrize(
    "written",
    [
        'volumes_vph = { "A outbound" = { T = 7 } }  # mine',
        'volumes_vph = { "A outbound".T = 7, "B outbound".T = 1 }  # mine',
        "volumes_vph.'A outbound'.T = 7  # mine",
        '[period.volumes_vph]  # mine\n"A outbound" = { T = 7 }',
        '[period.volumes_vph."A outbound"]  # mine\nT = 7',
        '[period.volumes_vph."B outbound"]  # mine\n[period.volumes_vph."A outbound"]\nT = 7',
    ],
)
def test_volumes_typed_in_any_form_are_added_to(path, written):
    write_traffic(path, NEW, {None: Traffic("none")})
    edit(path, "pattern = 2\n", f"pattern = 2\n{written}\n")
    write_traffic(path, (), {"PM": SEEN})
    assert_has_what_was_seen(path, "PM")
    assert planned_on(path, "PM", "A outbound")[0].volume_vph == 7
    assert "  # mine\n" in path.read_text()


def test_a_site_in_feet_is_written_in_feet(path):
    path.write_text(BY_HAND.replace("speeds_kmh", "speeds_mph"))
    write_traffic(path, NEW, {"AM": SEEN})
    assert_has_what_was_seen(path, "AM")
    assert "distance_ft = 984.25\n" in path.read_text()
    assert "kmh" not in path.read_text()


@pytest.mark.parametrize(
    ("mark", "encoding", "newline"),
    [(codecs.BOM_UTF8, "utf-8", "\r\n"), (codecs.BOM_UTF16_BE, "utf-16-be", "\r\n"), (b"", "cp1252", "\r")],
)
def test_the_encoding_and_line_endings_stay(path, mark, encoding, newline):
    path.write_bytes(old := mark + BY_HAND.strip().replace("\n", newline).encode(encoding))
    write_traffic(path, [*NEW, NewApproach(NEW[0].approach.model_copy(update={"id": "北"}))], {"AM": SEEN})
    assert_has_what_was_seen(path, "AM")
    assert read_site(path).approaches[-1].id == "北"
    assert path.read_bytes().startswith(old[:80])
    assert not {"\r", "\n"} & set(path.read_bytes().decode(encoding).replace(newline, ""))
    undo_traffic(path)
    assert path.read_bytes() == old


def test_names_and_sources_stay_text(path):
    name = 'O\'Neil "St"\n[x] \\ \x7f\u2028 # 🚦'
    odd = NewApproach(NEW[0].approach.model_copy(update={"id": name}), ['a\nmode = "control"'])
    write_traffic(path, [*NEW, odd], {"AM": Traffic('b\rmode = "control"', {name: {"T": 5}})})
    assert planned_on(path, "AM", name)[0].volume_vph == 5
    assert read_site(path).mode == "observe"


@pytest.mark.parametrize("with_approaches", [True, False])
def test_a_site_from_init_is_calibrated(path, with_approaches):
    problem = problem_of(PAIR if with_approaches else PAIR | {"approaches": []})
    files = starter_files(problem, protocol="ntcip", ports={"A": 1, "B": 2}, device="", control=False, time_zone="UTC")
    path.write_text(files["site.toml"])
    write_traffic(path, NEW, {None: SEEN})
    assert_has_what_was_seen(path, None)
    assert [line for line in lost_lines(files["site.toml"], path) if line.startswith("#")] == []


def test_a_combined_site_keeps_its_problem_files_and_gets_the_approaches_they_lack(tmp_path):
    am, pm = ROOT / "config" / "demo-am.csv", ROOT / "config" / "demo-pm.csv"
    greenband("combine", tmp_path, am, "mon-fri", "06:00-09:00", pm, "daily", "15:00-18:00")
    before = read_site(path := tmp_path / "site.toml")
    period = before.periods[0]
    old = period.approaches[0]
    driveway = NewApproach(old.model_copy(update={"id": "driveway"}))
    traffic = Traffic("counts.csv", {old.id: {old.turns[0].id: 77}, "driveway": {old.turns[0].id: 9}})
    write_traffic(path, [driveway], {period.id: traffic})
    assert planned_on(path, period.id, old.id)[0].turns[0].volume_vph == 77
    assert planned_on(path, period.id, "driveway")[0].turns[0].volume_vph == 9
    assert read_site(path).periods[0].approaches == period.approaches
    assert read_site(path).periods[1] == before.periods[1]
    assert write_traffic(path, [driveway], {period.id: traffic}) is None


def test_counts_win_over_the_file_that_a_period_takes_its_volumes_from(path):
    path.with_name("am.json").write_text(json.dumps(with_traffic(PAIR, (100, 200))))
    write_traffic(path, NEW, {None: Traffic("none")})
    edit(path, "pattern = 2\n", 'pattern = 2\nvolumes_from = "am.json"\n')
    write_traffic(path, (), {"PM": SEEN})
    assert [planned_on(path, "PM", key)[0].volume_vph for key in ("A outbound", "B outbound")] == [100, 1234]


@pytest.mark.parametrize(
    ("traffic", "cause"),
    [
        ({"Noon": SEEN}, 'there is no period "Noon"'),
        ({"AM": Traffic("x", {"C": {"T": 1}})}, 'there is no approach "C"'),
        ({None: Traffic("x", {"A outbound": {"U": 1}})}, 'there is no turn "U"'),
        ({"AM": Traffic("x", {"A outbound": {"T": -1}})}, "would not be valid"),
        ({"AM": Traffic("x", speeds_kmh={"A outbound": float("nan")})}, "would not be valid"),
    ],
)
def test_traffic_that_does_not_fit_changes_nothing(path, traffic, cause):
    with pytest.raises(InputError, match=cause):
        write_traffic(path, NEW, traffic)
    assert (path.read_text(), list(path.parent.iterdir())) == (BY_HAND, [path])


@pytest.mark.parametrize("failing", [1, 2, 3])
def test_a_full_disk_at_any_step_changes_nothing(path, monkeypatch, failing):
    calls = []

    def fsync(descriptor):
        calls.append(descriptor)
        if len(calls) == failing:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match=r"was not changed: .*No space left"):
        write_traffic(path, NEW, {"AM": SEEN})
    assert (path.read_text(), [each for each in path.parent.rglob("*") if each.is_file()]) == (BY_HAND, [path])


def test_an_edit_saved_meanwhile_is_not_overwritten(path, monkeypatch):
    monkeypatch.setattr(editing, "copy_owner", lambda *_: edit(path, "# mine", "# yours"))
    with pytest.raises(InputError, match="saved by someone else"):
        write_traffic(path, NEW, {"AM": SEEN})
    assert path.read_text() == BY_HAND.replace("# mine", "# yours")


def test_a_link_stays_a_link_and_a_private_site_stays_private(path):
    path.chmod(0o640)
    (link := path.with_name("link.toml")).symlink_to(path)
    copy = write_traffic(link, NEW, {"AM": SEEN})
    assert link.is_symlink()
    assert [each.stat().st_mode & 0o777 for each in (path, copy)] == [0o640, 0o640]
    undo_traffic(path)
    assert link.read_text() == BY_HAND


def test_each_undo_takes_out_one_write(path):
    write_traffic(path, NEW, {"AM": SEEN})
    first = path.read_text()
    write_traffic(path, NEW, {"PM": SEEN})
    second = path.read_text()
    assert (undo_traffic(path).read_text(), path.read_text()) == (second, first)
    undo_traffic(path)
    assert path.read_text() == BY_HAND
    with pytest.raises(InputError, match="no calibration to undo"):
        undo_traffic(path)


def test_an_undo_keeps_later_edits(path):
    write_traffic(path, NEW, {"AM": SEEN})
    edit(path, "127.0.0.2", "127.0.0.3")
    edit(path, "# mine", "# ours")
    undo_traffic(path)
    assert path.read_text() == BY_HAND.replace("127.0.0.2", "127.0.0.3").replace("# mine", "# ours")


@pytest.mark.parametrize(("old", "new"), [("1234", "1200"), ('signal = "A"\n', 'signal = "A"\nextra = 1\n')])
def test_an_undo_that_would_lose_an_edit_names_the_copy_instead(path, old, new):
    write_traffic(path, NEW, {"AM": SEEN})
    edit(path, old, new)
    edited = path.read_text()
    with pytest.raises(InputError, match=r"edited since.*001-before\.toml"):
        undo_traffic(path)
    assert path.read_text() == edited


@pytest.mark.parametrize(
    "text",
    [
        "a = []",
        "a = [{ b = 1 }]  # mine\n",
        "a = [\n  { b = 1 },  # mine\n]\n",
        'c = """\n[[a]]\n"""\n[[a]]\nb = 1\n[a.d]\ne = "#["\n[f]\n',
        "# only a comment\n",
    ],
)
def test_a_table_is_added_to_a_list_in_any_form(text):
    editor, old = TomlEditor(text), tomllib.loads(text)
    editor.append(("a",), {"b": 2}, ["why"])
    assert tomllib.loads(editor.text) == old | {"a": [*old.get("a", ()), {"b": 2}]}
    assert "# why" in editor.text
    assert ("# mine" in editor.text) == ("# mine" in text)


def test_a_released_site_is_calibrated(path):
    path.write_text(old := (ROOT / "tests" / "formats" / "1" / "site.toml").read_text())
    period_id = read_site(path).periods[0].id
    write_traffic(path, (), {key: Traffic("x", {"B outbound": {"T": 3}}) for key in (None, period_id)})
    assert planned_on(path, period_id)[0].volume_vph == 3
    undo_traffic(path)
    assert path.read_text() == old
