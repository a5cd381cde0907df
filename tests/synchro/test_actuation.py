"""Actuation, crossings, detectors, bays and shared lanes, from the file to the problem."""

import pytest

from greenband.timing.actuation import ActuatedPhase, Crossing
from greenband.traffic.queues import queues_of
from synchro.towns import corridor, with_actuation

ALL = [f"D{phase}" for phase in range(1, 9)]


def first(imported):
    return imported.problems[0].signals[0]


def turns(imported, name="1 NB"):
    return {turn.id: turn for each in imported.problems[0].approaches if each.id == name for turn in each.turns}


def test_an_actuated_signal_keeps_its_settings_and_a_pretimed_one_has_none(load):
    town = with_actuation(corridor(), 2.5)
    town.set("Phases", 1, "Recall", D2=3, D4=1, D6=4, D8=2)
    town.set("Phases", 1, "DualEntry", D4=1, D8=0)
    town.set("Phases", 1, "MinGreen", D3=30)
    for record, value in (("Walk", 7), ("DontWalk", 12), ("PedCalls", 9)):
        town.set("Phases", 1, record, D4=value)
    town.set("Timeplans", 2, "Control Type", 0)
    own, pretimed, _ = load(town).problems[0].signals
    assert own.actuation.phases[4] == ActuatedPhase(extension_s=2.5, recall="minimum", dual_entry=True)
    assert [own.actuation.phases[n].recall for n in (1, 2, 6, 8)] == ["none", "maximum", "pedestrian", "pedestrian"]
    assert own.actuation.phases[3].min_green_s == 7  # all the green that its split has
    assert own.crossings == {4: Crossing(walk_s=7, dont_walk_s=12, calls_ph=9)}
    assert pretimed.actuation is None


def test_a_file_that_gives_no_actuation_is_taken_as_whole_splits_and_says_so(load):
    imported = load(corridor())
    assert first(imported).actuation is None
    assert "no VehExt" in imported.notes[-1]


@pytest.mark.parametrize(
    ("floating", "force_offs", "maximums"), [([], "fixed", {}), (ALL, "floating", {}), (["D4"], "fixed", {4: 23})]
)
def test_inhibit_max_gives_the_force_offs(load, floating, force_offs, maximums):
    town = with_actuation(corridor())
    town.set("Phases", 1, "InhibitMax", **{column: int(column not in floating) for column in ALL})
    actuation = first(load(town)).actuation
    assert actuation.force_offs == force_offs
    assert {n: each.max_green_s for n, each in actuation.phases.items() if each.max_green_s} == maximums


def test_detectors_call_what_the_file_says_but_no_turn_is_left_without_a_green(load):
    town = with_actuation(corridor())
    town.set("Phases", 1, "Recall", D4=1)
    town.set("Lanes", 1, "numDetects", NBT=2, NBL=0, SBT=0)
    for record, value in (("DetectPos1", -10), ("DetectSize1", 30), ("DetectPos2", 94), ("DetectSize2", 6)):
        town.set("Lanes", 1, record, NBT=value)
    town.set("Lanes", 1, "DetectPhase1", NBT=8)
    town.set("Lanes", 1, "DetectPhase2", NBT=4)
    imported = load(town)
    assert (turns(imported)["T"].calls, turns(imported)["T"].detector_m) == ((8, 4), 30.5)
    assert turns(imported)["L"].calls is None  # its own phase
    assert turns(imported, "1 SB")["T"].calls == ()


@pytest.mark.parametrize(
    ("cells", "calls", "detector_m"),
    [
        ({"numDetects": 1, "DetectSize1": 50}, None, 15.2),
        ({"DetectPhase1": 4}, (4,), 10),
        ({"numDetects": 1, "DetectPhase1": 8}, None, 10),
        ({"numDetects": 1, "DetectSize1": 50, "DetectPhase1": 0}, (), 10),
    ],
)
def test_a_detector_that_is_half_described_keeps_what_is_given(load, cells, calls, detector_m):
    town = with_actuation(corridor())
    town.set("Phases", 1, "Recall", D8=1)
    for record, value in cells.items():
        town.set("Lanes", 1, record, NBT=value)
    through = turns(load(town))["T"]
    assert (through.calls, through.detector_m) == (calls, detector_m)


@pytest.mark.parametrize(
    ("cells", "remark"),
    [
        ({"VehExt": 30}, "VehExt is over 25.5 s"),
        ({"VehExt": ""}, "A phase has no VehExt, and is given 3 s"),
        ({"MinGreen": 50}, "MinGreen is longer"),
        ({"Walk": 70, "DontWalk": 120}, "Walk and DontWalk are longer than the cycle"),
        ({"Walk": 7}, "A phase has only one of Walk and DontWalk"),
    ],
)
def test_a_setting_that_cannot_be_taken_as_it_stands_is_named_once(load, cells, remark):
    town = with_actuation(corridor())
    usual = load(town).notes
    for record, value in cells.items():
        town.set("Phases", 2, record, D4=value, D8=value)
    (note,) = set(load(town).notes) - set(usual)
    assert note.startswith(remark)
    assert note.endswith(" at 2.")


@pytest.mark.parametrize(("storage_lanes", "bay_m"), [(1, None), (2, 45.7)])
def test_a_turn_has_a_bay_only_if_all_its_lanes_are_short(load, storage_lanes, bay_m):
    town = corridor()
    for record, value in (("Lanes", 2), ("Storage", 150), ("StLanes", storage_lanes)):
        town.set("Lanes", 1, record, NBL=value)
    assert turns(load(town))["L"].bay_m == bay_m


@pytest.mark.parametrize(
    ("flows", "loads_vph"),
    [
        ({"NBL": 450, "NBT": 330}, [405, 295]),
        ({}, [350, 350]),
        ({"NBL": 150, "NBT": 110}, [350, 350]),  # from before the volume was edited
        ({"NBL": 0, "NBT": 0}, [350, 350]),
    ],
)
def test_a_turn_with_a_shared_lane_is_loaded_as_lane_group_flow_has_it_or_else_evenly(load, flows, loads_vph):
    town = corridor()
    for record, left, through in (("Lanes", 1, 1), ("SatFlow", 1700, 1700), ("Volume", 680, 20), ("PHF", 0.9, 0.9)):
        town.set("Lanes", 1, record, NBL=left, NBT=through)
    town.set("Lanes", 1, "Shared", NBT=1)
    town.set("Lanes", 1, "Lane Group Flow", NBR="", **flows)
    approach = next(each for each in load(town).problems[0].approaches if each.id == "1 NB")
    assert [queue.volume_vph for queue in queues_of(0, approach)] == pytest.approx(loads_vph, abs=1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "least_queues"),
    [("tempe.csv", 50), ("i10-interchanges.csv", 20), ("us60-half-cycles.csv", 8), ("bullhead.csv", 8)],
)
def test_the_lanes_of_real_networks_are_loaded_as_synchro_has_them(real, name, least_queues):
    imported, errors = real(name), []
    for approach in (each for problem in imported.problems for each in problem.approaches):
        node, heading = approach.id.split()
        groups = {g.turn: g for g in imported.network.nodes[int(node)].lane_groups if g.heading == heading}
        for queue in queues_of(0, approach) if any(turn.shares_with for turn in approach.turns) else ():
            own = groups[queue.owner.id]
            errors.append(abs(queue.volume_vph - own.group_flow_vph * own.peak_hour_factor))
    assert len(errors) >= least_queues
    assert max(errors) < 5
