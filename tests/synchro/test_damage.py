"""Whatever happens to a file, the result is an import or an InputError."""

import random

from greenband.files.errors import InputError
from synchro.towns import corridor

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
