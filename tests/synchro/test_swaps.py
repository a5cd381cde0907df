"""Which pairs may swap. Phases 2 and 6 are the eastbound and westbound throughs; 5 and 1 are their lefts."""

import pytest

from synchro.towns import EIGHT_PHASE, PROTECTED, corridor

MAIN, SIDE = [(1, 2), (5, 6)], [(3, 4), (7, 8)]
SIDE_RINGS = [ring[1] for ring in EIGHT_PHASE]


def main_rings(first, second):
    return [[first, SIDE_RINGS[0]], [second, SIDE_RINGS[1]]]


def but(*columns):
    return {column: phase for column, phase in PROTECTED.items() if column not in columns}


@pytest.fixture
def swappable(load):
    def at_second_signal(town=None, **phasing):
        if town is None:
            town = corridor(2)
            town.signal(2, **phasing)
        return list(load(town).problems[0].signals[1].swappable)

    return at_second_signal


CASES = {
    "protected lefts": ({}, [(1, 2), (3, 4), (5, 6), (7, 8)]),
    "protected-permissive both ways": ({"permitted": {"EBL": 2, "WBL": 6}}, SIDE),
    "only the left whose oncoming left is protected may lag": ({"permitted": {"EBL": 2}}, [(3, 4), (5, 6), (7, 8)]),
    "a flashing arrow is not taken on trust": ({"permitted": {"EBL": 6, "WBL": 2}}, SIDE),
    "a permissive U-turn": ({"permitted": {"EBU": 2}}, [(3, 4), (5, 6), (7, 8)]),
    "a protected U-turn": ({"protected": PROTECTED | {"EBU": 5}}, sorted(MAIN + SIDE)),
    "a permissive left opposite an arrow": (
        {"rings": main_rings([(1, 15), (2, 35)], [(6, 50)]), "protected": but("EBL"), "permitted": {"EBL": 2}},
        SIDE,
    ),
    "an uncounted left from the through lane": (
        {"rings": main_rings([(1, 15), (2, 35)], [(6, 50)]), "protected": but("EBL")},
        SIDE,
    ),
    "a left coded as protected on its through phase": (
        {"rings": main_rings([(1, 15), (2, 35)], [(6, 50)]), "protected": PROTECTED | {"EBL": 2}},
        SIDE,
    ),
    "a lagging left already beside a permissive one": (
        {"rings": main_rings([(2, 35), (1, 15)], [(6, 38), (5, 12)]), "permitted": {"EBL": 2}},
        SIDE,
    ),
    "lefts that the file keeps apart": ({"rings": main_rings([(2, 35), (1, 15)], [(5, 12), (6, 38)])}, SIDE),
    "an oncoming through that is never stopped": (
        {
            "rings": [[[(1, 15), (2, 35)], [(4, 40)]]],
            "protected": {"WBL": 1, "EBT": 2, "WBT": -1, "NBT": 4, "SBT": 4},
            "reference": 2,
        },
        [],
    ),
    "one ring, where both throughs end together": (
        {
            "rings": [[[(1, 15), (2, 35)], [(4, 40)]]],
            "protected": {"EBL": 1, "WBL": 1, "EBT": 2, "WBT": 2, "NBT": 4, "SBT": 4},
            "permitted": {"EBL": 2, "WBL": 2},
            "reference": 2,
        },
        [(1, 2)],
    ),
    "split phasing": (
        {
            "rings": [EIGHT_PHASE[0], [EIGHT_PHASE[1][0], []]],
            "protected": PROTECTED | {"NBL": 3, "NBT": 3, "SBL": 4, "SBT": 4},
        },
        MAIN,
    ),
    "a through overlap": ({"protected": PROTECTED | {"EBT": [2, 3]}}, [(5, 6)]),
    "a right-turn overlap": ({"protected": PROTECTED | {"NBR": 1}, "permitted": {"NBR": 8}}, sorted(MAIN + SIDE)),
    "a leading pedestrian interval in the other ring": (
        {"rings": main_rings([(9, 7), (2, 43)], [(5, 12), (6, 38)]), "protected": but("WBL")},
        SIDE,
    ),
    "a leading pedestrian interval behind its own barrier": (
        {"rings": [[[(9, 7)], [(2, 30), (1, 13)], SIDE_RINGS[0]], [[], [(6, 30), (5, 13)], SIDE_RINGS[1]]]},
        SIDE,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_phasing(swappable, case):
    phasing, expected = CASES[case]
    assert swappable(**phasing) == expected


def test_a_permissive_left_may_lag_at_a_t_where_nobody_turns_against_it(swappable):
    town = corridor(2)
    town.road(2002, 2, lanes=(1, 0))  # the north leg becomes one-way in, so there is no eastbound left
    town.signal(2, main_rings([(1, 15), (2, 35)], [(6, 50)]), but("EBL"), {"WBL": 6})
    assert (1, 2) in swappable(town)


def test_a_phase_held_for_a_train_fixes_its_barrier_and_the_next(swappable):
    town = corridor(2)
    town.set("Lanes", 2, "Phase1", HOLD=4)
    assert swappable(town) == []


def test_a_controller_of_several_nodes_keeps_its_sequence(swappable):
    town = corridor(3)
    town.set("Timeplans", 2, "Node 1", 3)
    assert swappable(town) == []


def test_sequences_can_all_be_kept(load):
    assert [signal.swappable for signal in load(corridor(2), keep_sequences=True).problems[0].signals] == [(), ()]
