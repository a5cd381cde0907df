"""`greenband import`."""

import pytest
import typer
from typer.testing import CliRunner

from greenband.cli.planning.import_ import import_
from greenband.files.errors import InputError
from greenband.files.problems import read_problem
from synchro.towns import corridor, two_phase


@pytest.fixture
def out(tmp_path):
    return tmp_path / "new" / "problems"


@pytest.fixture
def run(out):
    app = typer.Typer()
    app.command()(import_)

    def invoke(path, *flags):
        result = CliRunner().invoke(app, [str(path), "--out", str(out), *flags], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    return invoke


def test_it_writes_the_problem_and_says_what_it_left_out(run, save, out):
    town = corridor(5)
    town.set("Timeplans", 5, "Control Type", 1)
    output = run(save(town), "--max-stop-lines", "2", "--exclude", "1", "--units", "US", "--keep-sequences")
    assert [street.id for street in read_problem(out / "town-90s.json").arterials] == ["Main St 2-3", "Main St 3-4"]
    assert "town-90s.json: 90 s cycle, 3 signals, 2 arterials" in output
    assert "5: it runs actuated and uncoordinated" in output


def test_nothing_to_coordinate_writes_nothing(run, save, out):
    town = corridor(2)
    town.signal(2, **two_phase(100))
    assert run(save(town)).startswith("Nothing to coordinate: all 2 controllers run different cycles (90 s, 100 s).")
    assert not out.exists()


def test_an_edited_file_is_replaced_only_by_force_and_nothing_is_half_written(run, save, out):
    town = corridor(4)
    for node in (3, 4):
        town.signal(node, **two_phase(100))
    path, edited, other = save(town), out / "town-100s.json", out / "town-90s.json"
    assert run(path) == run(path)
    other.unlink()
    edited.write_text("mine")
    with pytest.raises(InputError, match=r"town-100s\.json exists and differs.*--force"):
        run(path)
    assert (edited.read_text(), other.exists()) == ("mine", False)
    run(path, "--force")
    assert read_problem(edited).cycle_s == 100


def test_names_stay_text_and_never_reach_a_file_name(run, save, out):
    name = "../[red]\x1b[2J" + "x" * 300
    output = run(save(corridor().text().replace("Main St", name), "..Été: PM*.csv"))
    assert [path.name for path in out.iterdir()] == ["ete-pm-90s.json"]
    assert r"../[red]\x1b[2J" in output


def test_an_out_that_is_a_file_is_refused(run, save, out):
    out.parent.mkdir()
    out.write_text("")
    with pytest.raises(InputError, match="must be a folder"):
        run(save(corridor()))
