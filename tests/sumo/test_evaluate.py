"""`greenband evaluate`."""

from importlib import metadata

import pytest

from greenband.files.errors import FailureError
from greenband.sumo.install import sumo_home
from support.commands import greenband, greenband_json
from support.outside import ROOT
from synchro.towns import corridor

pytestmark = pytest.mark.long

QUICK = ("--work", 0.05, "--seeds", 2)


def quiet_town():
    town = corridor(2)
    for node in (1, 2):
        volumes = town.cells["Lanes"][node]["Volume"]
        volumes.update({column: volume // 4 for column, volume in volumes.items()})
    return town


def test_json(needs_sumo, town_file):
    document = greenband_json("evaluate", town_file(quiet_town()), *QUICK, "--bandwidth")
    delays = document["delay_s"]
    assert list(delays) == ["as_timed", "tls_coordinator", "plan", "bandwidth"]
    assert 10 < delays["plan"] < delays["as_timed"] < 100
    difference = document["plan_minus"]["as_timed"]["all"]["delay_s"]
    assert difference["mean"] == pytest.approx(delays["plan"] - delays["as_timed"], abs=0.02)
    assert len(difference["by_seed"]) == 2
    for timing in document["timings"].values():
        assert (timing["not_entered"], timing["unfinished"], timing["teleports"]) == (0, 0, 0)
        assert timing["counts"]["served_share"] == pytest.approx(1, abs=0.15)
        assert timing["through"]["stops"]["ci95"] > 0


def test_the_files_own_control_is_the_default_and_whole_splits_can_be_asked_for(needs_sumo, town_file):
    town = quiet_town()
    town.set("Phases", 1, "VehExt", **{f"D{phase}": 2 for phase in range(1, 9)})
    own = greenband_json("evaluate", town_file(town), "--work", 1, "--seeds", 2, "--retime")
    fixed = greenband_json("evaluate", town_file(town), *QUICK, "--control", "fixed")
    assert [(each["control"], each["actuated"]) for each in (own, fixed)] == [("file", 1), ("fixed", 0)]
    for key in ("delay_s", "predicted_delay_s"):
        assert own[key]["retimed"] < own[key]["plan"] < own[key]["as_timed"] < 0.95 * fixed[key]["as_timed"]
    greens_s = own["timings"]["as_timed"]["mean_green_s"]
    assert greens_s["1"]["2"] > 45 > greens_s["2"]["2"] == 30


def test_table(needs_sumo, town_file):
    town = quiet_town()
    town.set("Lanes", 1, "Volume", NBL=150)
    text = greenband("evaluate", town_file(town), *QUICK).stdout
    assert all(word in text for word in ("As timed", "tlsCoordinator", "Plan minus", "±", "1 NBL (150 for 140)"))
    assert "Bandwidth" not in text


@pytest.mark.parametrize(("volume", "cause"), [(0, "there is no traffic"), (30_000, "node 1, NBT: a Volume of 30000")])
def test_volumes_that_cannot_be_run(needs_sumo, town_file, volume, cause):
    town = corridor(2)
    for node in (1, 2):
        town.cells["Lanes"][node]["Volume"] = {"NBT": volume if node == 1 else 0}
    path = town_file(town)
    said = greenband("evaluate", path, status=2).stderr
    assert str(path) in said
    assert cause in said


def test_files_that_cannot_be_run(town_file):
    assert "needs a UTDF file" in greenband("evaluate", ROOT / "config" / "demo.json", status=2).stderr
    assert "no coordinated group" in greenband("evaluate", town_file(corridor(1)), status=2).stderr


def test_without_the_package(monkeypatch, tmp_path):
    def absent(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "distribution", absent)
    monkeypatch.setenv("SUMO_HOME", str(tmp_path))
    with pytest.raises(FailureError, match=r"pip install '\.\[sumo\]'"):
        sumo_home()
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "sumo").touch()
    assert sumo_home() == tmp_path
