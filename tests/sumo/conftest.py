import pytest

from greenband.files.errors import FailureError
from greenband.sumo.install import sumo_home
from greenband.sumo.outputs import Periods
from greenband.sumo.scenario import Scenario
from greenband.synchro.importer import import_utdf
from support.libsumo_here import libsumo_in_this_process
from support.outside import tool

BRIEF = Periods(warm_up_s=90, measured_s=180, follow_s=0, drain_s=600)


@pytest.fixture(autouse=True)
def no_child_for_libsumo():
    with libsumo_in_this_process():
        yield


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
