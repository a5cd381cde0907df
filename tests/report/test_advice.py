"""A plan that advises a cycle and splits: on the page, in the terminal, and saved for `export`."""

import json
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from greenband.cli.main import app
from greenband.cli.plans import print_plan
from greenband.files.errors import InputError
from greenband.report.retiming import Retiming
from greenband.synchro.importer import import_utdf
from greenband.timing.notes import early_ends
from report.drawings import check_page, classed, svgs
from report.samples import advised, page, pair, retimed, side_streets
from support.commands import greenband
from support.networks import actuated, with_traffic
from synchro.towns import corridor

CROSSING = {"4": {"walk_s": 7, "dont_walk_s": 16}}  # with the clearance, 28 s


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(retiming):
    return retiming.plan.model_dump(mode="json")


def exported(plan, data, *flags):
    """The report, and what was said on standard error."""
    Path("plan.json").write_text(json.dumps(plan))
    Path("file.json").write_text(json.dumps(data))
    line = ["export", "plan.json", "--from", "file.json", "--report", "out.html", *flags]
    said = CliRunner().invoke(app, line, catch_exceptions=False).stderr
    return Path("out.html").read_text(), said


def read_off(chart, kind, key, position):
    """The value at a position, by the labels of one axis."""
    (a, low), *_, (b, high) = ((float(tick.get(key)), float(tick.text)) for tick in classed(chart, f"{kind}-tick"))
    return low + (float(position) - a) * (high - low) / (b - a)


def figures_of(chart, x, y):
    return pytest.approx((read_off(chart, "cycle", "x", x), read_off(chart, "delay", "y", y)), abs=0.02)


def test_the_report_draws_the_advised_splits_and_calls_them_advice():
    retiming = advised()
    html = page(retiming)
    check_page(html, [retiming.plan])
    assert "B outbound: phase 2, green 51.0 s of 80 s" in html
    assert "<i>2: </i><i>30→</i>56" in html
    assert "The cycle and splits are advice, to be entered by hand." in html
    assert f"<dd>{abs(retiming.plan.delay_gain_percent):.1f}% <span>" in html


def test_splits_alone_are_advice_too_and_offsets_alone_are_not():
    assert "The splits are advice" in page(retimed(pair(), splits_s={"B": {2: 36, 6: 36, 4: 24, 8: 24}}))
    assert not re.search("are advice|Delay by cycle", page(retimed(pair(), {"B": 30})))


def test_the_chart_and_its_table_give_the_delay_on_each_cycle():
    retiming = advised()
    html, present_s = page(retiming), retiming.plan.traffic_before.delay_s
    (chart,) = svgs(html, "cycles")
    points = [figures_of(chart, each.get("cx"), each.get("cy")) for each in classed(chart, "tried")]
    assert points == [(70, 31.26), (80, 24.5), (90, 28)]
    (mark,) = classed(chart, "advised")[0]
    assert figures_of(chart, mark.get("cx"), mark.get("cy")) == (80, 24.5)
    _, diamond = classed(chart, "present")[0]
    assert figures_of(chart, *re.match(r"M([\d.]+) ([\d.]+)", diamond.get("d")).groups()) == (60, present_s)

    table = re.search(r'class="by-cycle".*?<tbody>(.*?)</tbody>', html, re.DOTALL)[1]
    cells = re.sub("<.*?>", " ", table).split()
    assert " ".join(cells) == f"70 31.3 80 24.5 Advised 90 28.0 60 {present_s:.1f} Present timing"
    assert "only a brief search" in html


def test_one_cycle_with_no_volumes_can_still_be_drawn():
    plan = saved(retimed(pair())) | {"cycles": [{"cycle_s": 60, "delay_s": 0}]}
    (chart,) = svgs(exported(plan, pair())[0], "cycles")
    assert [len(classed(chart, kind)) for kind in ("tried", "advised", "present")] == [1, 1, 0]


def test_the_terminal_shows_delay_by_cycle_and_both_sets_of_splits(capsys):
    retiming = advised()
    print_plan(retiming)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    present = f"60 {retiming.plan.traffic_before.delay_s:.1f} present timing"
    assert {"70 31.3", "80 24.5 advised", present, "Signal Splits s Cycle 1 2 4 5 6 8"} <= set(lines)
    assert lines[lines.index("B was 60 30 30 30 30") + 1] == "plan 80 56 24 56 24"


def test_export_gives_the_report_that_solve_would():
    html, _ = exported(saved(advised()), with_traffic(pair()))
    assert html.partition("</header>")[2] == page(advised()).partition("</header>")[2]


def test_the_chart_stays_as_saved_when_the_volumes_have_changed():
    html, _ = exported(saved(advised()), with_traffic(pair(), (1200, 900)))
    assert f"Present timing, {advised().plan.traffic_before.delay_s:.1f} s" in html
    assert "were saved with the plan" in html


def test_export_takes_the_splits_to_the_utdf_file():
    Path("town.csv").write_text(corridor().text())
    (problem,) = import_utdf(Path("town.csv")).problems
    splits_s = {1: 11, 2: 49, 3: 12, 4: 28, 5: 20, 6: 40, 7: 15, 8: 25}
    plan = saved(retimed(problem.model_dump(), {"2": 95}, cycle_s=100, splits_s={"2": splits_s}))
    Path("plan.json").write_text(json.dumps(plan))
    greenband("export", "plan.json", "--from", "town.csv", "--utdf", "new.csv")
    (again,) = import_utdf(Path("new.csv")).problems
    assert (again.cycle_s, again.signals[1].offset_s) == (100, 95)
    assert {number: phase.split_s for number, phase in again.signals[1].phases.items()} == splits_s

    plan["signals"][1]["phases"]["1"]["split_s"] = 10
    Path("plan.json").write_text(json.dumps(plan))
    refusal = greenband("export", "plan.json", "--from", "town.csv", "--utdf", "new.csv", status=2).stderr
    assert re.search(r'plan\.json: .*"2".*split_s 10 is below min_split_s 11', refusal)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda _, b: b.update(crossings=CROSSING), '"B", phase 4: .* 24 s is below its pedestrian split of 28 s'),
        (lambda _, b: b["phases"]["8"].update(min_split_s=25), '"B", phase 8: .* below its minimum of 25 s'),
        (lambda _, b: b["phases"]["2"].update(yellow_s=4.5), '"B", phase 2: .* 4.5 s and 1 s in the file'),
        (lambda _, b: b["phases"]["2"].update(yellow_s=3, red_s=2), '"B", phase 2: yellow and all-red'),
        (lambda _, b: b.update(locked=True), '"B" is locked'),
        (lambda plan, _: plan["signals"][1]["phases"]["2"].update(split_s=57), '"B": the rings do not reach barrier 1'),
        (lambda plan, _: plan.update(cycle_s=85), '"A": the splits add up to 80 s, but the cycle is 85 s'),
        (lambda plan, _: plan.update(cycle_s=1e12), r"its cycle is 1e\+12 s"),
        (lambda plan, _: plan["signals"][1].update(cycle_s=40), '"B": its cycle is 40 s'),
        (lambda plan, _: plan["signals"][1].pop("phases"), "its cycle is 80 s, and the file's 60 s"),
        (lambda plan, _: plan["cycles"][1].update(delay_s=-1), r"cycles\[1\]"),
    ],
)
def test_splits_that_cannot_be_run_are_refused_even_by_force(edit, message):
    plan, data = saved(advised()), pair()
    edit(plan, data["signals"][1])
    with pytest.raises(InputError, match=message):
        exported(plan, data, "--force")
    assert not Path("out.html").exists()


@pytest.mark.parametrize(
    "limit", [lambda b: b | {"crossings": CROSSING}, lambda b: actuated(b, p4={"min_green_s": 23})]
)
def test_a_plan_scaled_before_crossings_were_known_exports_with_a_warning(limit):
    data = with_traffic(pair()) | {"cycle_range_s": [50, 60]}
    retiming = retimed(data, {"B": 30}, cycle_s=50)
    data["signals"][1] = limit(data["signals"][1])
    with pytest.raises(InputError, match="phase 4: the split of 25 s is below"):
        exported(saved(retiming), data)

    earlier = {key: value for key, value in saved(retiming).items() if key not in ("cycles", "delay_gain_percent")}
    html, said = exported(earlier, data)
    check_page(html, [retiming.plan])
    assert 'minimum greens: phase 4 at "B".' in said
    assert "too short for the file" in html

    for number, split_s in {"2": 26, "6": 26, "4": 24, "8": 24}.items():
        earlier["signals"][1]["phases"][number]["split_s"] = split_s
    with pytest.raises(InputError, match="phase 4: the split of 24 s is below"):
        exported(earlier, data, "--force")


@pytest.mark.parametrize("saved_as", [None, '"B"', '"Z"'])
def test_each_band_that_may_end_early_is_listed_once_under_one_sentence(saved_as):
    retiming = retimed(side_streets(40))
    notes = [note.replace('"B"', saved_as) for note in early_ends(retiming.problem, retiming.plan.timing()) if saved_as]
    html, _ = exported(saved(retiming) | {"notes": [*notes, "Another note."]}, side_streets(40))
    assert html.count("may end early") == html.count("40 bands run") == html.count("Another note.") == 1
    assert html.count("outbound</b>: phase 4 at &#34;B&#34;</li>") == 40


def test_the_terminal_gathers_them_too(capsys):
    retiming = retimed(side_streets(3))
    notes = tuple(early_ends(retiming.problem, retiming.plan.timing()))
    print_plan(Retiming(retiming.problem, retiming.plan.model_copy(update={"notes": notes})))
    printed = capsys.readouterr().out
    assert (printed.count("may end early"), printed.count('outbound: phase 4 at "B"\n')) == (1, 3)
