"""Streets, sections, groups and weights."""

import math

import pytest

from greenband.files.errors import InputError
from greenband.timing.bands import as_timed, measure
from synchro.towns import PROTECTED, Town, corridor, streets, two_phase, unsignalise


def only_street(imported):
    [problem] = imported.problems
    [street] = problem.arterials
    return street


def test_a_plain_street(load):
    town = corridor()
    town.set("Links", 1, "Speed", WB=40)
    street = only_street(load(town))
    assert (street.id, street.signals, street.target_ratio) == ("Main St 1-3", ("1", "2", "3"), 0.667)
    assert (street.outbound.phases, street.inbound.phases) == (((2,),) * 3, ((6,),) * 3)
    assert (street.outbound.distances_m, street.inbound.speeds_kmh) == ((402.3, 402.3), (48.28, 64.37))
    assert (street.outbound.weight, street.inbound.weight) == (1.2, 0.8)


def test_a_street_is_followed_through_a_bend_and_a_change_of_heading(load):
    town = Town()
    for node, place in {
        900: (-500, 0),
        1: (0, 0),
        2: (1880, 880),
        901: (2880, 1880),
        11: (0, 500),
        12: (1380, 1380),
    }.items():
        town.node(node, *place)
    town.node(50, 1000, 0, kind=2)
    for first, second, speed in ((900, 1, 30), (1, 50, 30), (50, 2, 45), (2, 901, 45), (11, 1, 25), (12, 2, 25)):
        town.road(first, second, speed=speed)
    town.signal(1)
    town.signal(2, protected={"NET": 4, "SWT": 8})
    street = only_street(load(town))
    assert (street.outbound.phases, street.inbound.phases) == (((2,), (4,)), ((8,), (6,)))
    seconds = (1000 / 30 + 1245 / 45) * 3600 / 5280
    assert next(street.routes()).arrivals_s()[1] == pytest.approx(seconds, abs=0.02)


@pytest.mark.parametrize(("lanes", "order", "phase"), [((2, 0), [1, 2, 3], 2), ((0, 2), [3, 2, 1], 6)])
def test_a_one_way_street_has_one_direction(load, lanes, order, phase):
    imported = load(corridor(lanes=lanes))
    street = only_street(imported)
    assert streets(imported) == [order]
    assert (street.outbound.phases[0], street.inbound, street.target_ratio) == ((phase,), None, None)


def test_a_street_is_cut_where_it_becomes_one_way(load):
    town = corridor(4)
    town.road(3, 4, lanes=(2, 0))
    imported = load(town)
    assert streets(imported) == [[1, 2, 3], [3, 4]]
    assert [street.inbound is None for street in imported.problems[0].arterials] == [False, True]


def test_the_stem_of_a_t_carries_its_busiest_turn(load):
    town = corridor(2)
    town.road(2, 901, lanes=(0, 0))
    town.signal(2, protected=PROTECTED | {"EBR": 2})
    town.set("Lanes", 2, "Volume", EBL=400, NBL=300)
    street = only_street(load(town))
    assert (street.outbound.phases[-1], street.inbound.phases[0]) == ((5,), (3,))


@pytest.mark.parametrize(
    ("kind", "signs", "expected"),
    [
        (3, {"NBT": 1, "SBT": 1, "EBT": 0}, [[1, 2, 4, 5]]),
        (3, {"EBT": 1, "WBT": 1}, [[1, 2], [4, 5]]),
        (4, {"EBT": ""}, [[1, 2], [4, 5]]),
    ],
)
def test_side_road_stops_are_passed_and_stops_on_the_street_break_it(load, kind, signs, expected):
    town = corridor(5)
    unsignalise(town, 3, kind)
    town.set("Lanes", 3, "SignControl", **signs)
    assert streets(load(town)) == expected


def test_an_uncoordinated_signal_breaks_the_street_but_not_the_group(load):
    town = corridor(5)
    town.set("Timeplans", 3, "Control Type", 2)
    imported = load(town)
    assert (streets(imported), len(imported.problems)) == ([[1, 2], [4, 5]], 1)


def test_a_long_gap_breaks_the_street(load):
    town = corridor(2, spacing=7000)
    assert "signal 2 is 2134 m away" in load(town).left_out[0].reason
    assert streets(load(town, max_gap_m=2200)) == [[1, 2]]


def test_sections_are_even_and_share_their_end_signals(load):
    town = corridor(7, spacing=1980)  # half a cycle apart, which suits both directions
    assert streets(load(town)) == [[1, 2, 3, 4], [4, 5, 6, 7]]
    assert streets(load(town, max_stop_lines=3)) == [[1, 2, 3], [3, 4, 5], [5, 6, 7]]
    assert streets(load(town, max_stop_lines=7)) == [[1, 2, 3, 4, 5, 6, 7]]


def test_a_street_is_cut_where_no_timing_gives_both_directions_a_band(load):
    # A quarter of a cycle apart, neighbours want lags 45 s apart. Greens of 30 s and 33 s leave 43 s of play.
    def fixed_lefts(lanes):
        town = corridor(3, spacing=990, lanes=lanes)
        for node in (1, 2, 3):
            town.signal(node, permitted={"EBL": 2, "WBL": 6})  # a lagging left would be a yellow trap
        return town

    assert streets(load(fixed_lefts((2, 2)))) == [[1, 2], [2, 3]]
    assert streets(load(fixed_lefts((2, 0)))) == [[1, 2, 3]]
    for keep_sequences in (False, True):  # lagging a left adds play, whether or not this plan may use it
        assert streets(load(corridor(3, spacing=990), keep_sequences=keep_sequences)) == [[1, 2, 3]]


def test_one_controller_at_two_nodes_appears_twice_and_a_stale_plan_is_listed(load):
    town = corridor(spacing=300)
    town.set("Timeplans", 3, "Node 1", 2)
    town.set("Lanes", 2, "Phase2", EBT=3)
    imported = load(town)
    assert streets(imported) == [[1, 3, 3]]
    assert only_street(imported).outbound.phases == ((2,), (2, 3), (2,))
    assert imported.left_out == (("2", "its plan is stale: controller 3 runs this node"),)
    assert streets(load(town, max_stop_lines=2)) == [[1, 3]]


def test_a_through_that_is_never_stopped_does_not_narrow_the_band(load):
    town = corridor(2)
    town.set("Lanes", 2, "Phase1", EBT=-1)
    [problem] = load(town).problems
    assert measure(problem, as_timed(problem))["Main St 1-2", "outbound"].band.width_s == pytest.approx(30)


def test_a_permitted_or_shared_through_takes_the_phase_it_moves_on(load):
    town = corridor()
    town.set("Lanes", 1, "PermPhase1", EBT=2)
    for node in (1, 2):
        town.set("Lanes", node, "Phase1", EBT="")
    town.set("Lanes", 2, "Lanes", EBT=0)
    assert only_street(load(town)).outbound.phases == ((2,), (5,), (2,))


def test_a_ring_road_ends_where_it_began(load):
    town = Town()
    for node in range(1, 9):
        angle = (node + 0.5) * math.pi / 4
        town.node(node, round(2587 * math.cos(angle)), round(2587 * math.sin(angle)))
    for node in range(1, 9):
        town.road(node, node % 8 + 1)
    for node in range(1, 9):
        town.signal(node, protected={f"{heading}T": 2 for heading in town.cells["Links"][node]["Up ID"]})
    [ring] = streets(load(town, max_stop_lines=20))
    assert (ring[0], sorted(ring[1:])) == (ring[-1], list(range(1, 9)))


def test_weights_fall_back_on_lanes_and_the_ratio_is_clamped(load):
    town = corridor()
    for node in (1, 2, 3):
        town.set("Lanes", node, "Volume", WBT=0)
        town.set("Lanes", node, "Lanes", WBT=1)
    imported = load(town)
    street = only_street(imported)
    assert (street.outbound.weight, street.inbound.weight, street.target_ratio) == (1.33, 0.67, 1)
    assert "weighted by their lanes" in imported.notes[-1]
    town.set("Lanes", 2, "Volume", WBT=9000)
    assert only_street(load(town)).target_ratio == 3


@pytest.fixture
def two_cycles():
    town = corridor(5)
    for node in (3, 4, 5):
        town.signal(node, **two_phase(100))
    return town


def test_groups_come_largest_first(load, two_cycles):
    assert [problem.name for problem in load(two_cycles).problems] == ["town-100s", "town-90s"]


def test_networks_that_no_road_joins_are_separate_groups(load):
    town = corridor(4)
    del town.cells["Links"][3]["Up ID"]["EB"], town.cells["Links"][2]["Up ID"]["WB"]
    assert [problem.name for problem in load(town).problems] == ["town-90s-1", "town-90s-3"]


@pytest.mark.parametrize("label", ["town-90s", "2"])
def test_choosing_a_group(load, two_cycles, label):
    imported = load(two_cycles, groups=(label,))
    assert streets(imported) == [[1, 2]]
    assert imported.left_out[0] == ("3", "it is in none of the chosen groups")


def test_choosing_streets_and_controllers(load):
    town = corridor(4)
    town.road(3, 4, "Old Mill Rd")
    imported = load(town, streets=("old  MILL",))
    assert only_street(imported).id == "Old Mill Rd 3-4"
    assert imported.left_out[0] == ("1", "it is on none of the chosen streets")
    assert streets(load(town, exclude=(1,))) == [[2, 3, 4]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"streets": ("Elm",)}, r'--street "Elm".*\(Main St\)'),
        ({"groups": ("9",)}, r'--group "9".*\(town-90s\)'),
        ({"exclude": (9,)}, "--exclude 9"),
        ({"max_stop_lines": 1}, "at least 2"),
        ({"max_gap_m": math.nan}, "must be above 0"),
    ],
)
def test_a_choice_that_matches_nothing_is_refused(load, options, message):
    with pytest.raises(InputError, match=message):
        load(corridor(), **options)
