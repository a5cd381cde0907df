"""Files that are mistyped, or that describe a street unlike the usual one."""

import pytest

from greenband.files.errors import InputError
from support.commands import greenband
from synchro.towns import PROTECTED, Town, corridor, streets

RIGHT_ARROWS = {column.replace("L", "R"): phase for column, phase in PROTECTED.items()}


def noted(imported, words):
    return [note for note in imported.notes if words in note]


def swappable(imported):
    return {pair for signal in imported.problems[0].signals for pair in signal.swappable}


def test_each_volume_far_over_capacity_is_named_and_one_a_little_over_is_not(load):
    town = corridor()
    town.set("Lanes", 1, "Volume", EBT=1400)  # for 1,200
    assert not noted(load(town), "far more than")
    town.set("Lanes", 2, "Volume", EBT=9000, NBL=700)
    (note,) = noted(load(town), "far more than")
    assert note.endswith("2 EBT (9,000 veh/h for 1,200); 2 NBL (700 veh/h for 140).")


def test_a_turn_with_a_choice_of_lanes_is_named_only_if_all_of_them_are_too_few(load):
    town = corridor()
    town.set("Lanes", 1, "Shared", NBT=1)
    town.set("Lanes", 1, "Volume", NBL=500)
    town.set("Lanes", 1, "Lane Group Flow", NBL=400, NBT=200)  # its own lane serves 140
    assert not noted(load(town), "far more than")
    town.set("Lanes", 1, "Volume", NBL=5000)
    assert noted(load(town), ": 1 NBL+T (5,100 veh/h for 940).")


@pytest.mark.parametrize(
    ("record", "value", "named"), [("Allow RTOR", 0, True), ("Allow RTOR", 1, False), ("SatFlowPerm", 1500, False)]
)
def test_turns_on_red_and_permitted_flows_count_as_capacity(load, record, value, named):
    town = signalled(PROTECTED, {"NBR": 8})
    town.set("Lanes", 1, "Volume", NBR=400)
    town.set("Lanes", 1, record, NBR=value)
    assert bool(noted(load(town), "1 NBR (400 veh/h")) == named


def bend_with_a_side_road(main_vph, signed=True):
    """The main road comes from the west and leaves to the north. A lane from the south runs straight into it."""
    town = Town()
    places = {1: (0, 0), 2: (600, 0), 3: (600, 600), 4: (600, -400), 5: (-500, 0), 6: (600, 1100)}
    for node, (x, y) in (places | {7: (0, 500), 8: (0, -500), 9: (100, 600), 10: (1100, 600)}).items():
        town.node(node, x, y, kind=3 if node == 2 else 1)
    for ends in ((5, 1), (1, 2), (2, 3), (3, 6), (4, 2), (7, 1), (8, 1), (9, 3), (10, 3)):
        town.road(*ends)
    town.signal(1)
    town.signal(3)
    town.junction(2)
    town.set("Lanes", 2, "Lanes", EBL=2, SBR=2, NBT=1, SBT=0)
    town.set("Lanes", 2, "Volume", EBL=main_vph, SBR=main_vph, NBT=main_vph // 20, SBT=0)
    town.set("Lanes", 2, "SignControl", NBT=int(signed))
    return town


@pytest.mark.parametrize(("main_vph", "signed"), [(600, True), (600, False), (0, True)])
def test_a_street_follows_the_main_road_where_that_turns_at_a_junction_with_no_signal(load, main_vph, signed):
    imported = load(bend_with_a_side_road(main_vph, signed))
    assert streets(imported) == [[1, 3]]
    assert imported.problems[0].arterials[0].inbound


def test_a_street_does_not_follow_a_lesser_turn(load):
    town = bend_with_a_side_road(600, signed=False)
    town.set("Lanes", 2, "Volume", NBT=900, SBT=900)
    assert streets(load(town)) == []


def test_a_street_that_one_long_distance_makes_one_way_is_named_with_both(load):
    town = corridor()
    town.set("Links", 2, "Distance", EB=13_200)
    (note,) = noted(load(town), "one-way")
    assert "From 2 to 1 is 402 m" in note
    assert "4023 m" in note
    assert not noted(load(corridor(lanes=(2, 0))), "one-way")


def test_two_distances_that_disagree_are_named_though_both_are_within_the_gap(load):
    town = corridor()
    town.set("Links", 2, "Distance", EB=132)
    assert noted(load(town), "From 1 to 2 is 40 m, but the way back is 402 m")


@pytest.mark.parametrize(
    ("maximums", "named"),
    [({"D2": 30, "D4": 23}, False), ({"D2": 36}, True), ({"D2": 25, "D6": 28}, True), ({"D2": 25, "D6": 33}, True)],
)
def test_a_maximum_green_that_the_start_rows_do_not_bear_out_is_named(load, maximums, named):
    town = corridor()
    town.set("Phases", 2, "MaxGreen", **maximums)
    assert (
        noted(load(town), "MaxGreen")
        == ["MaxGreen disagrees with the Start and Yield rows, which are followed, at 2."] * named
    )


@pytest.mark.parametrize(
    ("growth", "volume_vph", "named"), [(120, 1080, False), (1.2, 1080, True), (0, 900, True), (5, 45, True)]
)
def test_growth_that_is_no_likely_percentage_is_named(load, growth, volume_vph, named):
    town = corridor()
    town.set("Lanes", 1, "Growth", EBT=growth)
    imported = load(town)
    turns = next(each.turns for each in imported.problems[0].approaches if each.id == "1 EB")
    assert next(turn.volume_vph for turn in turns if turn.id == "T") == volume_vph
    assert bool(noted(imported, "Growth")) == named


@pytest.mark.parametrize(("name", "start"), [("town.csv", b"Salted__"), ("town.syn", b"\x07\x01")])
def test_a_synchro_project_is_told_from_a_utdf_file(save, name, start):
    said = greenband("solve", save(start + bytes(range(256)), name), status=2).stderr
    assert "write a combined UTDF file" in said


def test_columns_in_front_of_the_record_names_are_named_as_the_cause(load):
    with pytest.raises(InputError, match=r"line \d+: \[Lanes\] must have RECORDNAME as its first column"):
        load(corridor().text().replace("Lanes Data\nRECORDNAME,INTID", "Lanes Data\nINTID,RECORDNAME"))


def test_any_other_binary_file_is_not_told_to_be_saved_as_utf8(load):
    with pytest.raises(InputError, match="is not a text file"):
        load(bytes(range(1, 256)) * 4)


def signalled(protected, permitted=None):
    town = corridor()
    for node in (1, 2, 3):
        town.signal(node, protected=protected, permitted=permitted)
    return town


def test_where_traffic_keeps_left_it_is_the_rights_that_may_lead_or_lag(load):
    town = signalled(RIGHT_ARROWS)
    assert swappable(load(town)) == set()
    assert noted(load(town), "Give --driving-side")
    imported = load(town, driving_side="left")
    assert swappable(imported) == {(1, 2), (3, 4), (5, 6), (7, 8)}
    assert noted(imported, "Rights may change between lead and lag")
    assert not noted(imported, "--driving-side")


def test_with_lanes_for_both_turns_no_swap_may_trap_either_until_the_side_is_given(load):
    town = signalled(PROTECTED, {"EBR": 2, "WBR": 6, "NBR": 8, "SBR": 4})
    assert swappable(load(town)) == swappable(load(town, driving_side="left")) == set()
    assert len(swappable(load(town, driving_side="right"))) == 4
    assert noted(load(town), "no swap is allowed that could trap either turn")


def test_a_file_that_shows_the_other_side_is_named_even_if_nothing_may_swap(load):
    keeps_left, keeps_right = signalled(RIGHT_ARROWS), signalled(PROTECTED)
    assert noted(load(keeps_left, keep_sequences=True), "keeps left, but it is taken to keep right")
    assert noted(load(keeps_left, driving_side="right"), "keeps left, but it is taken to keep right")
    assert noted(load(keeps_right, driving_side="left"), "keeps right, but it is taken to keep left")
    assert not noted(load(keeps_right), "--driving-side")


def test_the_diagrams_arrows_are_those_of_the_turn_that_crosses_traffic(load):
    imported = load(signalled(RIGHT_ARROWS), driving_side="left")
    assert {each.bound: each.lefts for each in imported.approaches.values()} == {"EB": ((5,),) * 3, "WB": ((1,),) * 3}


def test_solve_takes_the_driving_side(save):
    path = save(signalled(RIGHT_ARROWS))
    said = greenband("solve", path, "--driving-side", "left", "--work", "1", "--objective", "bandwidth").stderr
    assert "Rights may change between lead and lag at 3 of 3" in said


def test_arrows_for_both_turns_trap_nobody_on_either_side(load):
    assert len(swappable(load(signalled(PROTECTED | RIGHT_ARROWS | {"EBR": 5})))) == 4


def test_only_the_turn_at_the_kerb_goes_on_red(load):
    town = signalled(PROTECTED | RIGHT_ARROWS)
    town.set("Lanes", 1, "Allow RTOR", EBL=1, EBT=1, EBR=1)
    for side in ("left", "right"):
        approach = next(each for each in load(town, driving_side=side).problems[0].approaches if each.id == "1 EB")
        assert [turn.id for turn in approach.turns if turn.turns_on_red] == [side[0].upper()]
