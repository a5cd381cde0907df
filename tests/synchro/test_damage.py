"""An odd value costs that value or its controller. Whatever else happens gives an import or an InputError."""

import random
import re
from pathlib import Path

import pytest

from greenband.files.errors import InputError
from greenband.files.problems import parse_problem, problem_text
from greenband.synchro.export import CycleSplits, export_utdf
from greenband.timing.bands import Setting
from synchro.towns import corridor, with_actuation

CELLS = [
    "",
    "0",
    "1",
    "2",
    "3",
    "-1",
    "0.01",
    "9",
    "90",
    "255",
    "901",
    "99999",
    "1e9",
    "*0.1",
    "x",
    '"',
    "111",
    "[Lanes]",
]


@pytest.mark.long
def test_damaged_files_never_crash(load):
    chance, outcomes = random.Random(1), set()
    clean = [line.split(",") for line in corridor(2).text().split("\n")]
    for _ in range(300):
        rows = [row.copy() for row in clean]
        for _ in range(chance.randint(1, 4)):
            row = chance.choice(rows)
            if chance.random() < 0.2:
                rows.remove(row)
            else:
                row[chance.randrange(len(row))] = chance.choice(CELLS)
        try:
            outcomes.add(len(load("\n".join(map(",".join, rows))).problems))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {0, 1, "refused"}


@pytest.mark.long
def test_odd_actuation_and_lane_cells_never_give_a_problem_file_that_cannot_be_read(load):
    records = {
        "Phases": "VehExt MinGreen MaxGreen Recall DualEntry InhibitMax Walk DontWalk PedCalls",
        "Lanes": "Lanes Shared Storage StLanes Volume PHF Growth SatFlow SatFlowPerm LaneGroupFlow "
        "numDetects DetectPos1 DetectSize1 DetectPhase1",
    }
    columns = {"Phases": ["D2", "D3", "D8"], "Lanes": ["NBL", "NBT", "NBR"]}
    chance, imports = random.Random(1), 0
    for _ in range(200):
        town = with_actuation(corridor(2))
        for section in chance.choices(list(records), weights=[1, 3], k=8):
            value = chance.choice(["", 0, 0, 1, 1, 1, 1, 2, 3, 0.001, 900])
            town.set(section, 1, chance.choice(records[section].split()), **{chance.choice(columns[section]): value})
        for problem in load(town).problems:
            assert parse_problem(problem_text(problem), Path("town.json")) == problem
            imports += 1
    assert imports > 50


@pytest.mark.parametrize(
    ("section", "record", "column", "value"),
    [
        ("Phases", "MaxGreen", "D4", -4),
        ("Phases", "ActGreen", "D4", -4),
        ("Phases", "Recall", "D4", 9),
        ("Phases", "VehExt", "D4", "long"),
        ("Phases", "Walk", "D4", -7),
        ("Phases", "DontWalk", "D4", "7s"),
        ("Phases", "DualEntry", "D4", 2),
        ("Phases", "InhibitMax", "D4", 2),
        ("Phases", "PedCalls", "D4", "#REF!"),
        ("Lanes", "numDetects", "NBT", 1.5),
        ("Lanes", "DetectPhase1", "NBT", "two"),
        ("Lanes", "Shared", "NBT", 4),
        ("Lanes", "Allow RTOR", "NBT", 2),
        ("Lanes", "Lane Group Flow", "NBT", -1),
        ("Lanes", "Volume", "NBT", "n/a"),
        ("Links", "Distance", "EB", -1320),
    ],
)
def test_an_odd_value_is_named_and_read_as_a_blank(load, section, record, column, value):
    town = with_actuation(corridor())
    town.set(section, 2, record, **{column: ""})
    blank = load(town)
    town.set(section, 2, record, **{column: value})
    odd = load(town)
    assert (odd.problems, odd.left_out) == (blank.problems, ())
    (note,) = set(odd.notes) - set(blank.notes)
    assert re.match(rf"Not used: line \d+: \[{section}\] {record} of node 2, column {column}: .?{value}", note)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (r"(MaxGreen,2,.*)", r"\1,1,2,3,4,5,6,7,8", "MaxGreen of node 2: has more cells than the header"),
        (r"(MaxGreen,2,.*)", r"\1\nMaxGreen,2,1", "is given again on line"),
        (r"(MaxGreen,2,.*\n)", r"\1" * 20, "more than 10 times"),
        ("MaxGreen,2,", "MaxGreen,,", "column INTID: is empty"),
        ("\n2,0,2640", "\nB,0,2640", '"B" is not a number'),
    ],
)
def test_an_odd_row_is_named_and_costs_no_controller(load, old, new, cause):
    town = corridor()
    town.set("Phases", 2, "MaxGreen", **{f"D{phase}": 5 for phase in range(1, 9)})
    imported = load(re.sub(old, new, town.text()))
    assert [signal.id for signal in imported.problems[0].signals] == ["1", "2", "3"]
    assert [cause in note for note in imported.notes if "Not used" in note] == [True]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Cycle Length,3,90.0", "Cycle Length,3,9O", r'line \d+: \[Timeplans\] Cycle Length of node 3: "9O" is not a'),
        ("Control Type,3,3", "Control Type,3,2.5", "2.5 is not a whole number"),
        ("(Offset,3,.*)", r"\1,5", "more cells than the header"),
        ("(Offset,3,.*)", r"\1\nOffset,3,1", r"is given again on line \d+, and differs"),
        ("\nAllRed,3,", "\nAllRed,3,-", "AllRed of node 3, column D1"),
        ("\nAllRed,3,", "\nAllRed,three,", 'column INTID: "three" is not a number'),
        ("Up ID,3,2,", "Up ID,3,3,", "is the node itself"),
        (r"(\nPhase1,3,+)\d", r"\1?", "Phase1 of node 3"),
    ],
)
def test_an_odd_value_in_the_timing_or_phasing_costs_that_controller(load, old, new, cause):
    imported = load(re.sub(old, new, corridor().text()))
    assert [signal.id for signal in imported.problems[0].signals] == ["1", "2"]
    ((controller, reason),) = imported.left_out
    assert controller == "3"
    assert re.search(cause, reason)


@pytest.mark.parametrize("record", ["DetectPos", "DetectSize"])
@pytest.mark.parametrize("number", range(1, 6))
def test_an_odd_value_at_any_detector_of_a_lane_is_named(load, record, number):
    town = with_actuation(corridor())
    town.set("Lanes", 2, "numDetects", NBT=5)
    for each in range(1, 6):
        town.set("Lanes", 2, f"DetectSize{each}", NBT=6)
    town.set("Lanes", 2, f"{record}{number}", NBT="?")
    imported = load(town)
    assert imported.left_out == ()
    assert f"{record}{number} of node 2" in imported.notes[0]


def test_many_odd_values_make_few_notes(load):
    town = corridor()
    for node in (1, 2, 3):
        town.set("Phases", node, "Walk", **{f"D{phase}": "x" for phase in range(1, 9)})
    notes = [note for note in load(town).notes if "used" in note]
    assert len(notes) == 11
    assert re.fullmatch(r"More odd values are not used, on these lines: \d+, \d+\.", notes[-1])


@pytest.mark.parametrize("odd", [-4, "#REF!"])
def test_new_splits_put_an_odd_maximum_green_right(load, save, odd):
    town = corridor()
    town.set("Phases", 2, "MaxGreen", D2=odd)
    signal = load(town).problems[0].signals[1]
    splits = CycleSplits(180, {number: 2 * phase.split_s for number, phase in signal.phases.items()})
    copy = load(export_utdf(save(town), {"2": Setting(0, signal.rings)}, {"2": splits}))
    assert copy.network.plans[2].phases[2].max_green_s == splits.splits_s[2] - signal.phases[2].clearance_s
