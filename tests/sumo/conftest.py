from contextlib import chdir, redirect_stdout
from io import StringIO
from threading import Lock

import pytest

from greenband.files.errors import FailureError
from greenband.sumo import live
from greenband.sumo.install import sumo_home
from greenband.sumo.outputs import Periods
from greenband.sumo.scenario import Scenario
from greenband.synchro.importer import import_utdf
from support.outside import tool

BRIEF = Periods(warm_up_s=90, measured_s=180, follow_s=0, drain_s=600)


@pytest.fixture(autouse=True)
def libsumo_in_this_process(monkeypatch):
    """A child takes longer to load libsumo than to run a small town. A process holds one simulation at a time."""
    turn = Lock()

    def run_here(_module, folder):
        with turn, chdir(folder), redirect_stdout(StringIO()):  # libsumo prints warnings as it loads
            live.main()

    monkeypatch.setattr("greenband.sumo.scenario.call_module", run_here)


@pytest.fixture
def needs_sumo():
    try:
        program = sumo_home() / "bin" / "sumo"
    except FailureError:
        program = "eclipse-sumo"
    tool(str(program))


@pytest.fixture
def town_file(tmp_path):
    def saved(town, **how):
        path = tmp_path / "town.csv"
        path.write_text(town.text(**how), encoding="utf-8")
        return path

    return saved


@pytest.fixture
def group(town_file):
    """The network and the largest problem of a made-up town."""

    def read(town, **how):
        imported = import_utdf(town_file(town, **how))
        return imported.network, imported.problems[0]

    return read


@pytest.fixture
def build(needs_sumo, group, tmp_path):
    return lambda town, periods=BRIEF, **how: Scenario(*group(town, **how), tmp_path, periods)
