"""A controller's rows as a signal."""

import pytest

from greenband.timing.greens import system_times
from synchro.towns import corridor, two_phase

LEAD_LAG = [[[(2, 35), (1, 15)], [(4, 40)]], [[(5, 12), (6, 38)], []]]


def second(imported):
    return imported.problems[0].signals[1]


@pytest.mark.parametrize(
    ("to", "reference", "offset"),
    [(0, "last_green_start", 2), (1, "first_green_end", 20), (2, "first_red_end", 25), (3, "first_green_start", 80)],
)
def test_references_count_from_the_barrier_and_not_by_the_clock(load, to, reference, offset):
    town = corridor()
    town.signal(2, LEAD_LAG, zero=80, to=to)
    imported = load(town)
    signal = second(imported)
    assert (signal.offset_reference, signal.offset_s, signal.coordinated_phases) == (reference, offset, (2, 6))
    assert signal.rings == (((2, 1), (4,)), ((5, 6), ()))
    assert not any("Offset" in note for note in imported.notes)


def test_the_offset_decides_between_first_and_last_red(load):
    town = corridor()
    town.signal(2, LEAD_LAG, zero=80, to=2)
    town.set("Timeplans", 2, "Offset", 40)
    assert (second(load(town)).offset_reference, second(load(town)).offset_s) == ("last_red_end", 40)


@pytest.mark.parametrize(
    ("record", "value", "said"),
    [
        ("Offset", 77, "disagrees with the Start rows"),
        ("Referenced To", 4, "restated"),
        ("Reference Phase", 0, "restated"),
        ("Reference Phase", 1216, "restated"),
    ],
)
def test_the_start_rows_rule_where_the_offset_does_not_fit(load, record, value, said):
    town = corridor()
    town.set("Timeplans", 2, record, value)
    imported = load(town)
    signal = second(imported)
    assert system_times(signal, signal.rings, signal.offset_s)[2][:2] == (35, 65)
    assert said in imported.notes[0]


def test_the_yield_row_rules_over_yellow_and_red(load):
    town = corridor()
    town.set("Phases", 2, "Yield", D2=63)
    imported = load(town)
    phase = second(imported).phases[2]
    assert (phase.split_s, phase.yellow_s, phase.red_s) == (35, 3.5, 3.5)
    assert "disagree with the Yield rows" in imported.notes[0]


def test_a_tenth_of_rounding_does_not_break_a_barrier(load):
    town = corridor()
    town.set("Phases", 2, "Start", D7=70.1)
    assert second(load(town)).phases[7].split_s == 15


def test_minimum_splits(load):
    town = corridor()
    town.set("Phases", 2, "MinSplit", D1=40, D2="", D3="")
    town.set("Phases", 2, "MinGreen", D3="", D4=20)
    phases = second(load(town)).phases
    assert [phases[number].min_split_s for number in (1, 2, 3, 4, 5)] == [15, 10, None, 25, 11]


def test_missing_brp_means_the_standard_rings(load):
    town = corridor()
    del town.cells["Phases"][2]["BRP"]
    assert load(town).problems == load(corridor()).problems


@pytest.mark.parametrize(
    ("section", "record", "cells", "reason"),
    [
        ("Timeplans", "Control Type", {"DATA": 1}, "actuated and uncoordinated"),
        ("Timeplans", "Cycle Length", {"DATA": 3}, "cycle of 3 s is not between"),
        ("Timeplans", "Cycle Length", {"DATA": ""}, "no Cycle Length"),
        ("Phases", "Start", {f"D{phase}": "" for phase in range(1, 9)}, "no phase has a Start"),
        ("Phases", "Start", {"D5": 33}, "phases 1 and 5 do not start together"),
        ("Phases", "End", {"D1": 43}, "phase 1 ends at 43 s"),
        ("Phases", "BRP", {"D1": 112}, "phases 1 and 2 have the same BRP"),
        ("Phases", "Yield", {"D1": 30}, "phase 1 has no green"),
        ("Phases", "Yield", {"D1": 60}, "Yield of phase 1 is not between"),
        ("Phases", "Yellow", {"D1": ""}, "phase 1 has no Yellow"),
    ],
)
def test_one_bad_controller_is_left_out_and_the_rest_go_on(load, section, record, cells, reason):
    town = corridor()
    town.set(section, 3, record, **cells)
    imported = load(town)
    assert [signal.id for signal in imported.problems[0].signals] == ["1", "2"]
    [(controller, said)] = imported.left_out
    assert controller == "3"
    assert reason in said


def test_signals_without_a_plan_or_without_phases_in_lanes_are_listed(load):
    town = corridor(4)
    del town.cells["Timeplans"][3], town.cells["Lanes"][4]["Phase1"]
    assert load(town).left_out == (
        ("3", "it has no plan in [Timeplans]"),
        ("4", "[Lanes] gives none of its movements a phase"),
    )


def test_fractional_and_half_cycles(load):
    town = corridor()
    for node, cycle in ((1, 125), (2, 62.5), (3, 125)):
        town.signal(node, **two_phase(cycle))
    [problem] = load(town).problems
    assert (problem.cycle_s, [signal.cycle_s for signal in problem.signals]) == (125, [None, 62.5, None])


@pytest.mark.parametrize("keep", [False, True])
def test_locks_are_kept_only_on_request(load, keep):
    town = corridor()
    town.set("Timeplans", 1, "Master", 1)
    town.set("Timeplans", 2, "Lock Timings", 1)
    imported = load(town, keep_locks=keep)
    assert [signal.locked for signal in imported.problems[0].signals] == [keep, keep, False]
    assert imported.notes[1].startswith("Lock Timings locks" if keep else "Lock Timings is ignored")
