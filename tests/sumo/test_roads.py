"""Roads, lanes and demand."""

from collections import Counter
from xml.etree import ElementTree

import pytest

from greenband.sumo.demand import demand_of
from greenband.sumo.figures import summarise
from greenband.sumo.lanes import across, along, carriageways_of
from greenband.sumo.layout import layout_of
from greenband.sumo.netfile import NET
from greenband.sumo.outputs import Periods
from greenband.sumo.scenario import Scenario
from greenband.synchro.importer import import_utdf
from greenband.synchro.options import Options
from greenband.timing.bands import as_timed
from synchro.towns import PROTECTED, corridor, unsignalise

FOOT = 0.3048


def movements(layout):
    return {(each.node, each.group.heading + each.group.turn): each for each in layout.movements()}


def with_bend_and_side_road():
    town = corridor(4)
    unsignalise(town, 2)
    town.set("Lanes", 2, "SignControl", NBT=1, SBT=1)
    unsignalise(town, 3, kind=2)
    del town.cells["Lanes"][3]
    for row in town.cells["Links"][3].values():
        del row["NB"], row["SB"]
    return town


def test_a_bend_is_part_of_its_road_and_a_side_road_is_a_junction(group):
    layout = layout_of(*group(with_bend_and_side_road()))
    road = movements(layout)[4, "EBT"].road
    assert (road.start, road.length_m) == (2, pytest.approx(2640 * FOOT))
    assert (set(layout.positions_m), layout.signals) == ({1, 2, 4}, {1: "1", 4: "4"})


@pytest.mark.parametrize("without", [(), ("Nodes",)])
def test_stop_lines_are_as_far_apart_as_the_file_says(build, without):
    town = corridor(2)
    town.set("Links", 2, "Distance", EB=2000)
    town.set("Lanes", 2, "Storage", EBL=200)
    scenario = build(town, without=without)
    net = ElementTree.parse(scenario.folder / NET)
    lanes = {lane.get("id"): lane for lane in net.iter("lane")}
    vias = [
        net.find(f"connection[@from='{edge}'][@dir='s'][@toLane='0']").get("via") for edge in ("900to1.0", "1to2.0")
    ]
    driven = [lanes[name] for name in (*vias, "1to2.0_0", "1to2.1_0")]
    assert sum(float(lane.get("length")) for lane in driven) == pytest.approx(2000 * FOOT, abs=1)
    assert {lane.get("speed") for lane in driven} == {"13.41"}


def test_pockets_open_where_their_storage_begins(group):
    town = corridor(2)
    town.set("Lanes", 2, "Lanes", EBL=2, EBR=1)
    town.set("Lanes", 2, "Storage", EBL=300, EBR=100)
    town.set("Lanes", 2, "StLanes", EBL=1, EBR=1)
    layout = layout_of(*group(town))
    way = carriageways_of(layout)[movements(layout)[2, "EBT"].road]
    assert [part.lanes for part in way.stretches] == [(1, 2, 3), (1, 2, 3, 4), (0, 1, 2, 3, 4)]
    assert [round(part.length_m) for part in way.stretches] == [303, 61, 38]
    assert [(each.lane, each.onto_lane) for each in along(way)][:4] == [(0, 0), (1, 1), (2, 2), (2, 3)]


def test_turns_share_the_lanes_that_the_file_says(group):
    town = corridor(2)
    town.set("Lanes", 2, "Shared", EBT=3)
    town.set("Lanes", 2, "Volume", EBR=50, WBR=50)
    layout = layout_of(*group(town))
    ways, turns = carriageways_of(layout), movements(layout)
    used = {key: ways[turns[2, key].road].used[turns[2, key]] for key in ("EBR", "EBT", "EBL", "WBR", "WBL")}
    assert used == {"EBR": [0], "EBT": [0, 1], "EBL": [1, 2], "WBR": [0], "WBL": [2]}


def test_a_lane_with_nowhere_to_go_ends_after_the_junction(group):
    town = corridor(2)
    town.set("Lanes", 1, "Lanes", EBT=3)
    town.set("Lanes", 2, "Storage", EBL=200)
    layout = layout_of(*group(town))
    ways, through = carriageways_of(layout), movements(layout)[1, "EBT"]
    assert [len(part.lanes) for part in ways[through.onto].stretches] == [3, 2, 3]
    assert [(each.lane, each.onto_lane) for each in across(through, ways)] == [(0, 0), (1, 1), (2, 2)]


def test_turns_add_up_to_the_volumes_even_where_they_do_not_balance(group):
    town = corridor(3)
    town.set("Lanes", 2, "Volume", EBT=1400, WBT=300)
    town.set("Lanes", 2, "Growth", NBT=300)
    layout = layout_of(*group(town))
    hours = 10
    made = Counter(turn for each in demand_of(layout, {}).vehicles(1, hours * 3600) for turn in each.movements)
    assert movements(layout)[2, "NBT"].volume_vph == 300
    for movement in layout.movements():
        assert made[movement] / hours == pytest.approx(movement.volume_vph, rel=0.03, abs=10), movement.key


def test_an_uncounted_signal_passes_on_no_more_than_it_can_serve(group):
    town = corridor(3)
    town.cells["Lanes"][2]["Volume"].clear()
    layout = layout_of(*group(town))
    turns = movements(layout)
    flows = demand_of(layout, {turns[2, "EBT"]: 600}).flows_vph
    assert [flows[turns[2, key]] for key in ("EBT", "WBT", "EBL", "NBT")] == [510, 700, 0, 0]


def test_through_traffic_goes_straight_over_three_stop_lines(group):
    vehicles = demand_of(layout_of(*group(corridor(4))), {}).vehicles(0, 600)
    assert {each.through for each in vehicles} == {True, False}
    for each in vehicles:
        assert each.through == ("TTT" in "".join(movement.group.turn for movement in each.movements))


def test_names_stay_text(build):
    name = "A&B <edge id='x'/> é\x01"
    town = corridor(2)
    town.set("Links", 2, "Name", EB=name)
    edges = ElementTree.parse(build(town).folder / NET).iter("edge")
    assert {edge.get("id"): edge.get("name") for edge in edges}["1to2.0"] == name.replace("\x01", "\\x01")


@pytest.mark.long
def test_traffic_crosses_a_junction_with_stop_signs(build):

    scenario = build(with_bend_and_side_road())
    figures = summarise(scenario.run({"file": as_timed(scenario.problem)}, [0])["file"])
    assert (figures.not_entered, figures.unfinished, figures.teleports) == (0, 0, 0)
    assert figures.approach_delay_s[2, "NB"] > figures.approach_delay_s[2, "EB"]


@pytest.mark.long
def test_a_street_that_keeps_left_runs_as_the_mirror_image_of_one_that_keeps_right(needs_sumo, town_file, tmp_path):
    delays_s = []
    for side, crossing in (("right", "L"), ("left", "R")):
        town = corridor(2)
        for node in (1, 2):
            throughs = {column: phase for column, phase in PROTECTED.items() if column.endswith("T")}
            town.signal(node, protected=throughs, permitted={f"EB{crossing}": 2, f"WB{crossing}": 6})
            town.set("Lanes", node, "Volume", EBT=1100, WBT=200)
        imported = import_utdf(town_file(town), Options(driving_side=side))
        (folder := tmp_path / side).mkdir()
        scenario = Scenario(imported.network, imported.problems[0], folder, Periods(90, 540, 0, 600))
        figures = summarise(scenario.run({"": as_timed(scenario.problem)}, [0])[""])
        assert figures.teleports == 0
        delays_s.append([figures.movements[2, "WB", turn].delay_s for turn in (crossing, "T")])
    assert delays_s[1] == pytest.approx(delays_s[0], rel=0.25)
    assert delays_s[1][0] > 1.3 * delays_s[1][1]  # the right waits for gaps
