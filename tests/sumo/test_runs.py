"""What a run measures, and the figures made from it."""

from itertools import pairwise

import pytest

from greenband.files.errors import FailureError
from greenband.sumo.figures import Estimate, counts, summarise
from greenband.sumo.install import call
from greenband.sumo.outputs import Periods
from greenband.sumo.scenario import started_for
from greenband.timing.bands import Timing, as_timed
from synchro.towns import corridor, unsignalise


def shifted(problem, offsets_s):
    settings = as_timed(problem).settings
    return Timing({key: settings[key]._replace(offset_s=at) for key, at in zip(settings, offsets_s, strict=True)})


@pytest.mark.long
def test_timings_meet_the_same_vehicles_and_a_green_wave_wins(build):
    scenario = build(corridor(3, lanes=(2, 0)))
    wave, against = shifted(scenario.problem, (0, 30, 60)), shifted(scenario.problem, (0, 75, 60))
    runs = scenario.run({"wave": wave, "again": wave, "against": against}, [0, 1])
    assert runs["wave"] == runs["again"]
    assert runs["wave"][0] != runs["wave"][1]
    for seed, pair in enumerate(zip(runs["wave"], runs["against"], strict=True)):
        due = [each.through for each in scenario.vehicles(seed) if 90 <= each.depart_s < 270]
        assert [[trip.through for trip in run.trips] for run in pair] == [due, due]
    good, bad = summarise(runs["wave"]), summarise(runs["against"])
    assert max((good.through.delay_s - bad.through.delay_s).by_seed) < -30
    assert good.through.stops.mean < bad.through.stops.mean
    assert good.approach_delay_s[2, "EB"] < bad.approach_delay_s[2, "EB"] - 15


@pytest.mark.long
def test_sumo_serves_the_volumes(build):
    town = corridor(2)
    town.set("Lanes", 2, "Volume", EBT=500, WBT=300)
    scenario = build(town, Periods(180, 900, 0, 600))
    figures = summarise(scenario.run({"file": as_timed(scenario.problem)}, range(2))["file"])
    found = counts(scenario.layout, figures)
    assert len(found) == 16
    assert max(count.geh for count in found) < 5
    assert scenario.overloaded() == []


@pytest.mark.long
def test_vehicles_that_never_enter_or_finish_are_counted(build):
    town = corridor(2)
    town.set("Lanes", 1, "Volume", NBL=3000)
    scenario = build(town, Periods(0, 270, 0, 30))
    [run] = scenario.run({"file": as_timed(scenario.problem)}, [0])["file"]
    figures, vehicles = summarise([run]), scenario.vehicles(0)
    assert figures.all.vehicles == len(vehicles)
    assert figures.not_entered > 50
    assert figures.unfinished > 20
    assert all(t.delay_s == 300 - v.depart_s for t, v in zip(run.trips, vehicles, strict=True) if not t.entered)
    finished = [trip.delay_s for trip in run.trips if trip.finished]
    assert figures.all.delay_s.mean > sum(finished) / len(finished)
    assert [(movement.key, vph) for movement, vph in scenario.overloaded()] == [((1, "NB", "L"), 140)]


def test_confidence_intervals():
    ours, theirs = Estimate((10, 12, 14, 16, 18)), Estimate((11, 13, 15, 17, 19))
    assert (ours.mean, ours.ci95) == (14, pytest.approx(3.926, abs=0.001))
    assert ((ours - theirs).mean, (ours - theirs).ci95) == (-1, 0)
    assert Estimate((10,)).ci95 is None


def test_a_failure_repeats_what_sumo_said(needs_sumo, tmp_path):
    with pytest.raises(FailureError, match=r"(?s)sumo failed with status 1.*absent\.xml"):
        call("sumo", tmp_path, "-n", "absent.xml")


def test_each_seed_starts_elsewhere_in_the_cycle_on_the_same_coordination(group):
    _, problem = group(corridor(3))
    offsets_s = [
        [setting.offset_s for setting in started_for(seed, problem, as_timed(problem)).settings.values()]
        for seed in range(5)
    ]
    assert len({((second - first) % 90, (third - first) % 90) for first, second, third in offsets_s}) == 1
    starts_s = sorted(first for first, _, _ in offsets_s)
    assert min(later - earlier for earlier, later in pairwise([*starts_s, starts_s[0] + 90])) > 10


def test_a_stop_sign_lets_through_most_of_what_the_highway_capacity_manual_says(build):
    town = corridor(3, lanes=(1, 1))
    unsignalise(town, 2)
    for node in (1, 2, 3):
        town.set("Lanes", node, "Volume", **dict.fromkeys(town.cells["Lanes"][node]["Volume"], 0) | {"EBT": 400})
    town.set("Lanes", 2, "SignControl", NBT=1, SBT=1)
    town.set("Lanes", 2, "Volume", NBR=900)
    scenario = build(town, Periods(90, 540, 0, 0))
    [run] = scenario.run({"file": as_timed(scenario.problem)}, [0], control="fixed")["file"]
    assert 0.7 < run.served_vph[2, "NB", "R"] / 655 < 1.2  # the manual's capacity against 400 vehicles an hour
