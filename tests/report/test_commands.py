"""`solve` and `export`, and the files that they write."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from greenband.cli.main import app
from greenband.files.errors import InputError
from greenband.optimizer import solver
from greenband.synchro.importer import import_utdf
from greenband.timing.bands import as_timed
from greenband.timing.plan import Plan
from report.drawings import check_page, svgs
from report.samples import pair, retimed
from support.networks import street
from support.town import SETTLED_S, high_street, in_virtual_time, town
from synchro.towns import corridor, two_phase

LAGGING = {"A": (((2, 1), (4,)), ((5, 6), (8,)))}


@pytest.fixture(autouse=True)
def solved(tmp_path, monkeypatch):
    """The problems given to a stand-in solver, which moves each signal to a new offset."""
    problems = []

    def solve(problem, *_):
        problems.append(problem)
        return retimed(problem.model_dump(), {each.id: 30 * n % 90 for n, each in enumerate(problem.signals)}).plan

    monkeypatch.setattr(solver, "solve", solve)
    monkeypatch.chdir(tmp_path)
    two_groups = corridor(5)
    for node in (4, 5):
        two_groups.signal(node, **two_phase(100))
    Path("town.csv").write_text(two_groups.text())
    save("pair.json", pair())
    save("plan.json", retimed(pair(), {"B": 30}, LAGGING).plan.model_dump(mode="json"))
    return problems


def save(name, data):
    Path(name).write_text(json.dumps(data))


def run(line):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def test_solve_writes_all_three_for_every_group_and_export_writes_the_same():
    printed = run("solve town.csv --json --report a.html --sheet a.csv --utdf new.csv").stdout
    plans = [Plan.model_validate(each) for each in json.loads(printed)]
    assert len(plans) == 2
    check_page(Path("a.html").read_text(), plans)
    assert [as_timed(each) for each in import_utdf(Path("new.csv")).problems] == [plan.timing() for plan in plans]
    assert len(Path("a.csv").read_text().splitlines()) == 6

    Path("plans.json").write_text(printed)
    run("export plans.json --from town.csv --report b.html --sheet b.csv --utdf again.csv")
    check_page(Path("b.html").read_text(), plans)
    assert Path("b.csv").read_bytes() == Path("a.csv").read_bytes()
    assert Path("again.csv").read_bytes() == Path("new.csv").read_bytes()
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize(
    ("arguments", "distance"),
    [
        ("town.csv", "1,320 ft"),
        ("town.csv --units metres", "402 m"),
        ("town.csv --file-units metric", "1,320 m"),
        ("pair.json", "300 m"),
        ("pair.json --units FEET", "984 ft"),
    ],
)
def test_units_are_the_files_own_unless_given(arguments, distance):
    run(f"solve {arguments} --report out.html")
    assert f">{distance}</text>" in Path("out.html").read_text()


def test_solve_takes_the_options_of_import(solved):
    run("solve town.csv --street main --group 1 --exclude 5 --max-stop-lines 2 --keep-sequences")
    (problem,) = solved
    assert [each.signals for each in problem.arterials] == [("1", "2"), ("2", "3")]
    assert not any(each.swappable for each in problem.signals)


def test_a_file_with_nothing_to_coordinate_gets_a_report_that_says_why():
    Path("one.csv").write_text(corridor(1).text())
    run("solve one.csv --report out.html")
    assert "Nothing to coordinate: only one controller" in Path("out.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("pair.json --report missing/out.html", "missing/out.html: cannot be written"),
        ("pair.json --report .", "ordinary file"),
        ("pair.json --report pipe", "ordinary file"),
        ("pair.json --report " + "x" * 300, "cannot be written"),
        ("town.csv --utdf ./town.csv", "would overwrite the input"),
        ("town.csv --sheet link.csv", "would overwrite the input"),
        ("town.csv --sheet out.csv --utdf out.csv", "both --sheet and --utdf"),
        ("pair.json --utdf out.csv", "needs a UTDF file"),
        ("pair.json --street Main", "--street is for UTDF files"),
    ],
)
def test_what_cannot_be_written_is_refused_before_solving(solved, arguments, message):
    Path("link.csv").symlink_to("town.csv")
    os.mkfifo("pipe")
    with pytest.raises(InputError, match=message):
        run(f"solve {arguments}")
    assert not solved


def test_a_saved_plan_keeps_its_cycle_and_speeds():
    data = pair(speed_tolerance_kmh=5) | {"cycle_range_s": [60, 80]}
    plan = retimed(data, {"B": 30}, speeds_kmh={("Main St", "inbound"): (40.0,)}, cycle_s=80).plan
    save("pair.json", data)
    save("plan.json", plan.model_dump(mode="json"))
    run("export plan.json --from pair.json --report out.html")
    check_page(Path("out.html").read_text(), [plan])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda plan: plan.update(cycle_s=70), "its cycle is 70 s, and the file's 60 s"),
        (lambda plan: plan.update(signals=[]), "it has no signals"),
        (lambda plan: plan["signals"][0].update(id="Z"), "no coordinated group of the file: Z"),
        (lambda plan: plan["signals"][0].update(id="B"), 'signal "B" twice'),
        (lambda plan: plan["signals"][0].update(offset_s=60), "not inside its cycle"),
        (lambda plan: plan["signals"][0].update(rings=[[[2], [4]]]), r"runs 2 \| 4 in the plan"),
        (lambda plan: plan["signals"][0].update(phases={}), "the splits do not follow"),
        (lambda plan: plan["arterials"][0]["inbound"].update(speeds_kmh=[0]), "speeds do not fit"),
        (lambda plan: plan.pop("method"), "holds no plan"),
    ],
)
def test_a_plan_that_the_file_cannot_run_is_refused_even_by_force(edit, message):
    plan = json.loads(Path("plan.json").read_text())
    edit(plan)
    save("plan.json", plan)
    with pytest.raises(InputError, match=message):
        run("export plan.json --from pair.json --sheet out.csv --force")
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda data: data["signals"][0].update(swappable=[]), "that sequence is not allowed"),
        (lambda data: data["signals"][1].update(locked=True), "its offset must stay 0 s"),
        (lambda data: data["arterials"][0]["outbound"].update(distances_m=[500]), "15.0 s in the plan, and 5.0 s"),
        (lambda data: data["arterials"][0].update(id="Other St"), "none of its arterials is in the file"),
    ],
)
def test_a_plan_made_for_another_version_of_the_file_needs_force(edit, message):
    data = pair()
    edit(data)
    save("pair.json", data)
    with pytest.raises(InputError, match=message):
        run("export plan.json --from pair.json --report out.html")
    assert message in run("export plan.json --from pair.json --report out.html --force").stderr
    assert message in Path("out.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan.json", "give at least one of"),
        ("plan.json --report plan.json", "would overwrite the input"),
        ("twice.json --report out.html", 'signal "A" is in two plans'),
    ],
)
def test_export_checks_its_arguments(arguments, message):
    save("twice.json", [json.loads(Path("plan.json").read_text())] * 2)
    with pytest.raises(InputError, match=message):
        run(f"export {arguments} --from pair.json")


@in_virtual_time
async def test_the_daemons_plan_is_exported_although_it_covers_only_part_of_the_file(tmp_path):
    data = high_street()
    save("street.json", data)
    data["signals"].pop()
    data["arterials"] = [street("High St (A to C)", "ABC", [380, 520])]
    async with town(tmp_path, data) as place:
        place.start()
        await place.wait(SETTLED_S)
        Path("now.json").write_text(run(f"status --state-dir {place.folder.path} --json").stdout)
    run("export now.json --from street.json --report out.html")
    check_page(Path("out.html").read_text(), [place.plan])
    assert len(svgs(Path("out.html").read_text())) == 1

    save("now.json", json.loads(Path("now.json").read_text()) | {"plans": []})
    with pytest.raises(InputError, match="commanding no plan"):
        run("export now.json --from street.json --report out.html")


@pytest.mark.parametrize(("module", "heavy"), [("cli.main", {"jinja2", "flask"}), ("web.monitor", {"numpy", "pyomo"})])
def test_the_command_and_the_console_start_without_the_heavy_libraries(module, heavy):
    code = f"import sys, greenband.{module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {*heavy, "prometheus_client", "greenband.synchro.importer"}.isdisjoint(loaded)
