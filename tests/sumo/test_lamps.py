"""The lamps that SUMO itself reports, against times worked out here from the splits."""

from collections import defaultdict
from xml.etree import ElementTree

import pytest

from greenband.sumo.coordinator import coordinated
from greenband.sumo.install import add, call, write
from greenband.sumo.netfile import NET
from greenband.sumo.programs import logics
from greenband.sumo.scenario import Scenario
from greenband.timing.bands import Setting, Timing, as_timed
from greenband.timing.problem import Phase
from synchro.towns import PROTECTED, corridor, two_phase

CYCLE = 90
SWAPPED = (((2, 1), (3, 4)), ((5, 6), (7, 8)))
SPANS = {1: (35, 50), 2: (0, 35), 3: (50, 62), 4: (62, 90), 5: (0, 12), 6: (12, 50), 7: (50, 65), 8: (65, 90)}
REFERENCES = {  # where each falls when SWAPPED runs, with 4 s of yellow and 1 s of red
    "first_green_start": 0,
    "last_green_start": 12,
    "first_green_end": 30,
    "last_green_end": 45,
    "first_yellow_end": 34,
    "last_yellow_end": 49,
    "first_red_end": 35,
    "last_red_end": 50,
}


def shown(scenario, timing):
    """For each movement, its lamp in every second of two cycles. SUMO's network says which lamp is whose."""
    folder, additional = scenario.folder, logics(scenario.programs, "timing", timing)
    add(additional, "timedEvent", type="SaveTLSStates", dest="lamps.xml")
    write(additional, folder / "watched.xml")
    call("sumo", folder, "-n", NET, "-a", "watched.xml", "--end", 2 * CYCLE)
    states = defaultdict(dict)
    for state in ElementTree.parse(folder / "lamps.xml").iter("tlsState"):
        states[state.get("id")][float(state.get("time"))] = state.get("state")
    wired = defaultdict(set)
    for each in ElementTree.parse(folder / NET).iterfind("connection[@tl]"):
        wired[each.get("from"), each.get("to")].add((each.get("tl"), int(each.get("linkIndex"))))
    lamps = {}
    for movement in scenario.layout.movements():
        before, after = (scenario.carriageways[road].stretches for road in (movement.road, movement.onto))
        [(signal, index)] = wired[before[-1].id, after[0].id]
        node, heading, turn = movement.key
        lamps[node, heading + turn] = "".join(states[signal][second][index] for second in range(2 * CYCLE))
    return lamps


def expected(start, end, cycle=CYCLE, green="G", red="r"):
    """The lamps of a split that runs between two system times."""
    one = (green * (end - start - 5) + "yyyy").ljust(cycle, red)
    return "".join(one[(second - start) % cycle] for second in range(2 * CYCLE))


def test_every_offset_reference_with_a_swap(needs_sumo, group, tmp_path):
    network, problem = group(corridor(len(REFERENCES)))
    signals = []
    for signal, reference in zip(problem.signals, REFERENCES, strict=True):
        phases = {n: Phase(split_s=phase.split_s, yellow_s=4, red_s=1) for n, phase in signal.phases.items()}
        signals.append(signal.model_copy(update={"offset_reference": reference, "phases": phases}))
    scenario = Scenario(network, problem.model_copy(update={"signals": tuple(signals)}), tmp_path)
    lamps = shown(scenario, Timing({signal.id: Setting(11 * int(signal.id), SWAPPED) for signal in signals}))
    for signal in signals:
        zero = 11 * int(signal.id) - REFERENCES[signal.offset_reference]
        for column, phase in PROTECTED.items():
            start, end = SPANS[phase]
            assert lamps[int(signal.id), column] == expected(zero + start, zero + end), (signal.id, column)


@pytest.mark.long
@pytest.mark.parametrize("referenced_to", range(4))
def test_as_timed_follows_the_start_rows(build, referenced_to):
    town = corridor(2)
    town.signal(2, zero=71, to=referenced_to)
    scenario = build(town)
    lamps = shown(scenario, as_timed(scenario.problem))
    assert lamps[2, "EBT"] == expected(71 + 15, 71 + 50)
    assert lamps[2, "NBL"] == expected(71 + 50, 71 + 62)


def test_a_half_cycle_runs_twice(build):
    town = corridor(3)
    town.signal(2, **two_phase(45))
    scenario = build(town)
    settings = dict(as_timed(scenario.problem).settings)
    lamps = shown(scenario, Timing(settings | {"2": settings["2"]._replace(offset_s=31)}))
    assert lamps[2, "EBT"] == expected(31, 58, cycle=45)
    assert lamps[2, "NBT"] == expected(58, 76, cycle=45)


def test_one_controller_moves_both_its_nodes(build):
    town = corridor(3)
    town.set("Timeplans", 1, "Node 1", 2)
    del town.cells["Timeplans"][2], town.cells["Phases"][2]
    town.junction(2, PROTECTED | {"EBT": [1, 2]})
    scenario = build(town)
    timing = coordinated(scenario)
    zero = int(timing.settings["1"].offset_s) - 12
    lamps = shown(scenario, timing)
    assert set(timing.settings) == {"1", "3"}
    assert lamps[1, "EBT"] == expected(zero + 15, zero + 50)
    assert lamps[2, "EBT"] == expected(zero, zero + 50)  # green through the clearance between its two phases


def test_permitted_turns_give_way_and_rights_may_turn_on_red(build):
    town = corridor(2)
    town.signal(1, protected={**PROTECTED, "NBL": []}, permitted={"EBL": 2, "NBL": 8, "EBR": 2}, zero=0)
    town.set("Lanes", 1, "Allow RTOR", EBR=1, EBL=1)
    town.set("Lanes", 1, "Volume", WBR=40)
    scenario = build(town)
    lamps = shown(scenario, as_timed(scenario.problem))
    assert lamps[1, "NBL"] == expected(65, 90, green="g")
    assert lamps[1, "EBL"][:CYCLE] == "G" * 7 + "y" * 4 + "r" * 4 + "g" * 30 + "y" * 4 + "r" * 41
    assert lamps[1, "EBR"] == expected(15, 50, red="s")
    assert lamps[1, "WBR"] == lamps[1, "WBT"] == expected(12, 50)


def test_tenths_of_a_second_give_every_timing_the_same_green(build):
    town = corridor(2)
    town.signal(1, [[[(1, 15.4), (2, 34.9)], [(3, 12.3), (4, 27.4)]], [[(5, 12.5), (6, 37.8)], [(7, 15), (8, 24.7)]]])
    scenario = build(town)
    settings = as_timed(scenario.problem).settings
    before, after = (
        shown(scenario, Timing({**settings, "1": each})) for each in (settings["1"], Setting(7.6, SWAPPED))
    )
    assert before != after
    assert {key: sorted(lamps) for key, lamps in before.items()} == {key: sorted(lamps) for key, lamps in after.items()}


def test_the_coordinator_opens_each_green_as_the_platoon_arrives(build):
    town = corridor(3, lanes=(2, 0))
    scenario = build(town)
    lamps = shown(scenario, coordinated(scenario))
    opens = [lamps[node, "EBT"].index("rG") for node in (1, 2, 3)]
    # 30 s from stop line to stop line; the tool leaves out the junction, and assumes 80% of the speed limit
    assert all(33 <= (opens[k + 1] - opens[k]) % CYCLE <= 38 for k in range(2))
