"""Whatever happens to a file, the result is an import or an InputError."""

import random
from pathlib import Path

from greenband.files.errors import InputError
from greenband.files.problems import parse_problem, problem_text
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
        try:
            (problem,) = load(town).problems
        except InputError:
            continue
        assert parse_problem(problem_text(problem), Path("town.json")) == problem
        imports += 1
    assert imports > 50
