"""`greenband calibrate` on count sheets: problems, sites, drafted approaches, the report, and bad input."""

import json

import pytest

from calibration.made_up import PHASES, problem, sheet_text, sheet_volumes, table_rows, write_log
from greenband.files.problems import problem_text, read_problem
from greenband.optimizer.solver import Request
from greenband.site.load import read_site
from greenband.timing.approaches import served
from support.commands import greenband, greenband_json
from support.outside import ROOT

SITE = """# Kept by hand.
format = 1
name = "Main"
time_zone = "America/Phoenix"

[calendar]
country = "US"
{signals}
[[arterial]]
id = "Main St"
signals = ["A", "B", "C"]
outbound = {{ phases = [2, 2, 2], distances_m = [500, 500], speeds_kmh = [60, 60] }}  # posted
inbound = {{ phases = [6, 6, 6], distances_m = [500, 500], speeds_kmh = [60, 60] }}

[[period]]
id = "am"
days = ["mon", "tue", "wed", "thu", "fri"]
start = "06:00"
end = "09:00"
pattern = 1

[[period]]
id = "pm"
days = ["mon", "tue", "wed", "thu", "fri"]
start = "15:00"
end = "19:00"
pattern = 2

[[period]]
id = "weekend"
days = ["sat", "sun"]
start = "09:00"
end = "18:00"
pattern = 3
"""
SIGNAL = """
[[signal]]
id = "{0}"
host = "127.0.0.1"
port = {1}
offset_reference = "first_green_start"
rings = [[[2], [4]], [[6], [8]]]
"""


@pytest.fixture
def site(tmp_path):
    signals = "".join(SIGNAL.format(key, port) for port, key in enumerate("ABC", 20_000))
    (tmp_path / "site.toml").write_text(SITE.format(signals=signals))
    return tmp_path / "site.toml"


def run(folder, old, *flags, sheet=None, status=0):
    """Returns what was printed, and the new problem."""
    (folder / "counts.csv").write_text(sheet or sheet_text())
    (folder / "in.json").write_text(problem_text(old))
    files = ("--problem", folder / "in.json", "--out", folder / "out.json")
    done = greenband("calibrate", folder / "counts.csv", *files, *flags, status=status)
    return done.stdout + done.stderr, read_problem(folder / "out.json") if (folder / "out.json").exists() else None


def volumes(approaches):
    return {(each.id, turn.id): turn.volume_vph for each in approaches for turn in each.turns}


def layout(new):
    return {
        (each.id, turn.id): (turn.lanes, turn.phases, turn.permitted_phases, turn.to)
        for each in new.approaches
        for turn in each.turns
    }


def test_a_sheet_changes_the_volumes_and_nothing_else(tmp_path):
    text, new = run(tmp_path, old := problem())
    assert volumes(new.approaches) == sheet_volumes()
    assert (new.signals, new.arterials, layout(new)) == (old.signals, old.arterials, layout(old))
    assert 'Counts were matched by id to 3 signals: "A", "B", "C".' in text
    assert "07:00-08:00 on 2025-03-11. Volumes: 30 counted." in text


def test_a_missing_count_is_not_zero_and_nor_is_a_busy_turn_that_is_all_zeros(tmp_path):
    counted = sheet_volumes() | {("A NB", "T"): 0}
    del counted["B SB", "T"]
    text, new = run(tmp_path, old := problem(growth=2), sheet=sheet_text(volumes=counted))
    for key in (("A NB", "T"), ("B SB", "T")):
        assert volumes(new.approaches)[key] > 0.35 * volumes(old.approaches)[key]
    assert "only zeros for A NB T" in text


def test_a_counted_turn_that_the_model_lacks_is_named(tmp_path):
    text, _ = run(tmp_path, problem(), sheet=sheet_text(volumes=sheet_volumes() | {("B EB", "L"): 80}))
    assert 'Signal "B": the sheet counts EBL (80 an hour), which no approach has' in text


def test_a_holiday_alone_does_not_replace_the_old_volumes(tmp_path):
    text, new = run(tmp_path, old := problem(), "--holidays", "US", sheet=sheet_text(days=["12/25/2025"]))
    assert "Christmas Day" in text
    assert volumes(new.approaches)["B NB", "L"] == pytest.approx(volumes(old.approaches)["B NB", "L"])


def test_drafted_approaches_are_those_that_an_engineer_would_write(tmp_path):
    text, new = run(tmp_path, problem(approaches=False))
    assert volumes(new.approaches) == sheet_volumes()
    permitted_lefts = {key: (1, (), each[1], each[3]) for key, each in layout(problem()).items() if key[1] == "L"}
    assert layout(new) == layout(problem()) | permitted_lefts
    assert "The left turn is taken to have no arrow" in text


def test_a_signal_that_alone_lacks_approaches_is_linked_to_its_neighbours_both_ways(tmp_path):
    old = problem()
    others = served(old.approaches, {each.id: each.rings for each in old.signals if each.id != "B"})
    text, new = run(tmp_path, old.model_copy(update={"approaches": others}))
    leads_to = {key: layout(new)[key, "T"][3] for key in ("A EB", "B EB", "C WB", "B WB")}
    assert leads_to == {"A EB": "B EB", "B EB": "C EB", "C WB": "B WB", "B WB": "A WB"}
    assert "Traffic is not sent on" not in text


@pytest.mark.parametrize("known_by", ["map", "table", "flag", "flows"])
def test_which_way_the_street_runs_is_found(tmp_path, known_by):
    """Here the street is listed from east to west, so that a guess of eastbound is wrong."""
    old = problem(approaches=False)
    [street] = old.arterials
    turned_round = {"signals": street.signals[::-1], "outbound": street.inbound, "inbound": street.outbound}
    places = [{"x_m": 500.0 * n, "y_m": 40.0 * n} if known_by == "map" else {} for n in range(3)]
    signals = tuple(each.model_copy(update=place) for each, place in zip(old.signals, places, strict=True))
    old = old.model_copy(update={"arterials": (street.model_copy(update=turned_round),), "signals": signals})
    flags = {"flag": ("--outbound", "Main St=wb"), "table": ("--detectors", write_log(tmp_path, [])[1])}
    text, new = run(tmp_path, old, *flags.get(known_by, ()))
    assert layout(new)["A EB", "T"] == (2, (2,), (), "B EB")
    assert ('"Main St" is taken to run WB from signal "C" to "A"' in text) == (known_by == "flows")


def test_protected_lefts_are_found_in_the_rings(tmp_path):
    splits_s = {1: 12, 2: 39, 5: 12, 6: 39, 3: 12, 4: 27, 7: 12, 8: 27}
    phases = {phase: {"split_s": split_s, "yellow_s": 3, "red_s": 1} for phase, split_s in splits_s.items()}
    old = problem(approaches=False, rings=[[[1, 2], [3, 4]], [[5, 6], [7, 8]]], phases=phases)
    lefts = {(f"{signal} {direction}", "L"): 40 for signal in "ABC" for direction in ("EB", "WB")}
    _, new = run(tmp_path, old, "--outbound", "EB", sheet=sheet_text(volumes=sheet_volumes() | lefts))
    found = {direction: layout(new)[f"B {direction}", "L"][1:3] for direction in PHASES}
    assert found == {"EB": ((5,), (2,)), "WB": ((1,), (6,)), "SB": ((7,), (4,)), "NB": ((3,), (8,))}


def test_a_table_with_only_phases_gives_the_lanes_of_each_phase(tmp_path):
    phases = {p: {"split_s": 12 if p in (1, 5) else 39, "yellow_s": 3, "red_s": 1} for p in (1, 2, 4, 5, 6, 8)}
    old = problem(approaches=False, rings=[[[1, 2], [4]], [[5, 6], [8]]], phases=phases)
    rows = "".join(f"B,{phase},{channel},Presence\n" for channel, phase in enumerate([2, 2, 2, 5, 5], 1))
    (table := tmp_path / "table.csv").write_text("Signal,Phase,Channel,Function\n" + rows)
    _, new = run(tmp_path, old, "--detectors", table, "--outbound", "EB")
    assert (layout(new)["B EB", "T"][0], layout(new)["B EB", "L"][:3]) == (3, (2, (5,), ()))


def test_where_traffic_keeps_left_it_is_the_right_turn_that_yields(tmp_path):
    _, new = run(tmp_path, problem(approaches=False), "--driving-side", "left")
    assert (layout(new)["B NB", "R"], layout(new)["B NB", "L"]) == ((1, (), (8,), "C EB"), (0, (), (), "A WB"))
    assert not any(turn.turns_on_red for each in new.approaches for turn in each.turns)


def test_each_period_of_a_site_gets_its_own_hours_and_the_write_can_be_undone(tmp_path, site):
    evening = {key: 2 * vph for key, vph in sheet_volumes().items()}
    quiet = dict.fromkeys(evening, 4)
    (counts := tmp_path / "counts").mkdir()
    (counts / "am.csv").write_text(sheet_text(days=["7/2/2025", "7/3/2025"]))
    (counts / "pm.csv").write_text(sheet_text(volumes=evening, hours=[16]))
    (counts / "fourth.csv").write_text(sheet_text(days=["7/4/2025"], volumes=quiet))
    before = site.read_text()
    assert "Independence Day" in greenband("calibrate", counts, "--config", site).stdout
    assert site.read_text() == before

    greenband("calibrate", counts, "--config", site, "--write")
    assert [line for line in before.splitlines() if line not in site.read_text().splitlines()] == []
    assert "# The left turn is taken to have no arrow" in site.read_text()
    new = read_site(site)
    am, pm, weekend = (volumes(map(period.counted, new.approaches_in(period))) for period in new.periods)
    assert (am, pm, set(weekend.values())) == (sheet_volumes(), evening, {0})
    greenband("check", "--config", site)
    assert "already has these values" in greenband("calibrate", counts, "--config", site, "--write").stdout

    greenband("calibrate", "--config", site, "--undo")
    assert site.read_text() == before


def test_a_signal_that_runs_free_in_one_period_of_a_combined_site_is_calibrated_in_the_other_alone(tmp_path):
    morning, evening = (ROOT / "config" / f"demo-{period}.csv" for period in ("am", "pm"))
    greenband("combine", tmp_path / "town", morning, "daily", "00:00-12:00", evening, "daily", "12:00-24:00")
    counted = {(f"{signal} SB", "T"): 200 for signal in "AB"}
    sheet = sheet_text(volumes=counted, hours=(7, 16)).replace(",A,", ",2,").replace(",B,", ",6,")
    (tmp_path / "counts.csv").write_text(sheet)
    greenband("calibrate", tmp_path / "counts.csv", "--config", tmp_path / "town", "--write")
    am, pm = (period.volumes_vph for period in read_site(tmp_path / "town" / "site.toml").periods)
    assert (am["6 SB"]["T"], pm["2 SB"]["T"], "6 SB" in pm) == (200, 200, False)


def test_logs_give_a_site_its_approaches_and_its_periods_speeds(tmp_path, site):
    log, table = write_log(tmp_path, rows=table_rows("Stopbar Count", "Advance"))
    found = greenband_json("calibrate", log, "--detectors", table, "--config", site, "--write")
    assert ([period["id"] for period in found["periods"]], found["written"]) == (["am"], str(site))
    new = read_site(site)
    am, pm = (new.arterials_in(period)["Main St"].outbound.speeds_kmh for period in new.periods[:2])
    assert (am, pm) == (pytest.approx((48, 55), rel=0.05), (60, 60))


@pytest.mark.long
def test_the_report_draws_each_link_and_says_what_the_plan_gains_and_a_name_stays_text(tmp_path, monkeypatch):
    monkeypatch.setattr("greenband.cli.calibrating._SEARCH", Request(work=0.2))
    log, table = write_log(tmp_path)
    (tmp_path / "in.json").write_text(problem_text(problem().model_copy(update={"name": "<script>"})))
    greenband(
        "calibrate", log, "--detectors", table, "--problem", tmp_path / "in.json", "--report", tmp_path / "r.html"
    )
    page = (tmp_path / "r.html").read_text()
    assert [page.count(f'<path class="{name}"') for name in ("measured", "before", "after")] == [4, 4, 4]
    assert "a plan from the new values cuts delay by" in page
    assert "<script>" not in page


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--hours", "7 to 9"), "--hours"),
        (("--days", "sat-sun"), "nothing was counted in the days and hours wanted"),
        (("--outbound", "Side St=EB"), 'there is no street "Side St"'),
        (("--outbound", "east"), '"east" is not one of NB'),
        (("--write",), "is for a site"),
        (("--config", "site.toml"), "give either --problem"),
    ],
)
def test_bad_options_are_refused_with_their_cause(tmp_path, flags, cause):
    text, new = run(tmp_path, problem(), *flags, status=2)
    assert cause in text
    assert new is None


def test_no_output_replaces_a_source(tmp_path):
    text, _ = run(tmp_path, problem(), "--report", tmp_path / "counts.csv", status=2)
    assert "give it another name" in text
    assert (tmp_path / "counts.csv").read_text() == sheet_text()


def test_counts_of_other_signals_are_refused(tmp_path):
    sheet = sheet_text().replace(",A,", ",71,").replace(",B,", ",72,").replace(",C,", ",73,")
    assert "no count or log is of any of these signals: A, B, C" in run(tmp_path, problem(), sheet=sheet, status=2)[0]
    text, new = run(tmp_path, problem(), "--match", "71=A", "--json", sheet=sheet)
    assert json.loads(text.splitlines()[0])["periods"][0]["signals"] == [
        {"id": "A", "hours": "07:00-08:00", "days": ["2025-03-11"]}
    ]
    assert volumes(new.approaches)["A EB", "T"] == sheet_volumes()["A EB", "T"]
