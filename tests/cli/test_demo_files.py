"""The demo town's two Synchro files, which the README's commands use."""

import pytest

from greenband.synchro.importer import import_utdf
from greenband.timing.bands import as_timed
from support.commands import greenband_json
from support.networks import demo, problem_of
from support.outside import ROOT

MORNING, EVENING = (ROOT / "config" / f"demo-{period}.csv" for period in ("am", "pm"))


def test_the_morning_is_the_demo_town():
    (morning,) = import_utdf(MORNING).problems

    def layout(problem):
        return [(s.name, s.x_m, s.y_m, s.rings, {n: p.split_s for n, p in s.phases.items()}) for s in problem.signals]

    assert layout(morning) == layout(problem_of(demo()))


def test_the_evening_has_a_longer_cycle_a_free_signal_and_a_lagging_left():
    (morning,), (evening,) = import_utdf(MORNING).problems, import_utdf(EVENING).problems
    before, after = as_timed(morning).settings, as_timed(evening).settings
    assert (morning.cycle_s, evening.cycle_s) == (90, 110)
    assert before.keys() - after.keys() == {"6"}
    assert [key for key in after if after[key].rings != before[key].rings] == ["5"]


@pytest.mark.long
@pytest.mark.parametrize("path", [MORNING, EVENING], ids=["am", "pm"])
def test_a_file_has_no_warning_and_can_be_retimed_and_written_back(path, tmp_path):
    assert [note for note in import_utdf(path).notes if not note.startswith("Lefts may change")] == []
    (plan,) = greenband_json("solve", path, "--retime", "--work", 0.3, "--utdf", tmp_path / "new.csv")
    assert plan["traffic_before"]["overload_veh_h"] == 0
    assert plan["delay_gain_percent"] > 5
    (written,) = import_utdf(tmp_path / "new.csv").problems
    assert [each.offset_s for each in written.signals] == [each["offset_s"] for each in plan["signals"]]
