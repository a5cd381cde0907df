"""Which approach each stop line of a street is reached on."""

import pytest

from greenband.synchro.importer import import_utdf
from greenband.timing.approaches import Approach
from greenband.timing.links import route_approaches, unlike_lengths, with_link_speeds
from greenband.timing.problem import Arterial
from support.networks import street
from support.outside import shared


def approach(name, phase, to=None, turn="T", distance_m=300):
    turns = [{"id": turn, "volume_vph": 500, "phases": [phase], "to": to}]
    return Approach(id=name, signal=name[0], distance_m=distance_m, speed_kmh=36, turns=turns)


def chain(names, phase):
    return [approach(name, phase, to) for name, to in zip(names, [*names[1:], None], strict=True)]


def matched(signals, approaches, phases=(2, 6)):
    main = Arterial(**street("Main", signals, [300] * (len(signals) - 1), phases=phases))
    return [[each and each.id for each in found] for found in route_approaches([main], approaches).values()]


EAST, WEST = ["A EB", "B EB", "C EB"], ["C WB", "B WB", "A WB"]


@pytest.mark.parametrize("phases", [(2, 6), (6, 2)])
def test_links_find_the_approaches_even_where_the_street_has_the_wrong_phases(phases):
    sides = [approach("A NB", 8, "B EB", "R"), approach("B NB", 8, "C EB", "R"), approach("C SB", 4, "B WB", "R")]
    assert matched("ABC", [*sides, *chain(EAST, 2), *chain(WEST, 6)], phases) == [EAST, WEST]


@pytest.mark.parametrize("signals", ["ABBC", "BBC", "ABB", "BBBC"])
def test_a_controller_with_several_stop_lines_on_one_phase_is_followed_each_way(signals):
    east = [f"{signal}{stop} EB" for stop, signal in enumerate(signals)]
    west = [name.replace("EB", "WB") for name in reversed(east)]
    assert matched(signals, [*chain(west, 2), *chain(east, 2)], (2, 2)) == [east, west]


def test_a_street_may_begin_with_a_turn():
    approaches = [*chain(EAST, 2), approach("A NB", 8, "B EB", "R")]
    main = street("Main", "ABC", [300, 300], phases=(2,))
    main["outbound"]["phases"][0] = 8
    assert route_approaches([Arterial(**main)], approaches)["Main", "outbound"][0].id == "A NB"


def test_approaches_that_are_not_linked_are_known_by_their_phases_or_not_at_all():
    assert matched("ABC", [*(approach(n, 2) for n in EAST), *(approach(n, 6) for n in WEST)]) == [EAST, WEST]
    assert matched("ABC", [approach(name, 2) for name in EAST + WEST], (2, 2)) == [[None] * 3] * 2


def test_the_opposite_approach_never_stands_in_for_a_missing_one():
    assert matched("ABC", chain(WEST, 2), (2, 2)) == [[None] * 3, WEST]


def test_speeds_go_on_the_links_that_end_at_their_approaches():
    main = Arterial(**street("Main", "ABC", [300, 300], speed_tolerance_kmh=10))
    approaches = [*chain(EAST, 2), *chain(WEST, 6)]
    (found,) = with_link_speeds([main], approaches, {"A EB": 99, "C EB": 50, "B WB": 45})
    assert (found.outbound.speeds_kmh, found.inbound.speeds_kmh, found.speed_tolerance_kmh) == ((36, 50), (45, 36), 10)
    (crawling,) = with_link_speeds([main], approaches, {"B EB": 8})
    assert Arterial.model_validate(crawling.model_dump()).outbound.speeds_kmh == (8, 36)


def test_every_link_between_real_interchanges_is_matched_to_an_approach_of_its_length():
    for problem in import_utdf(shared("utdf/i10-interchanges.csv")).problems:
        found = route_approaches(problem.arterials, problem.approaches)
        for route in problem.routes():
            lengths_m = [each.distance_m for each in found[route.key][1:]]
            assert not any(map(unlike_lengths, lengths_m, route.direction.distances_m))
