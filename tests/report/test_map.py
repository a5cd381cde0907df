"""The map and the schematic."""

from itertools import combinations, pairwise
from random import Random

import pytest

from greenband.report.drawing.network_map import layout as layout_of
from report.drawings import classed, dots, svgs
from report.samples import page, retimed
from support.networks import demo, grid, network, problem_of, signal, street


def layout(problem):
    return layout_of(problem.signals, problem.arterials)


def test_the_map_has_north_up_and_marks_what_changes():
    (svg,) = svgs(page(retimed(demo(), {"H5": 1})), "map")
    found = dots(svg)
    x, y = ({key: dot[axis] for key, dot in found.items()} for axis in "xy")
    assert (x["H5"] - x["H1"]) / (y["O1"] - y["H1"]) == pytest.approx(1890 / 520, rel=0.001)
    assert [key for key, dot in found.items() if dot["fill"] != "#fff"] == ["H5"]
    assert [arrow.get("transform").split()[-1] for arrow in classed(svg, "one-way")] == ["rotate(90)"] * 2
    assert "Schematic" not in "".join(svg.itertext())


def test_without_every_position_the_schematic_has_the_same_shape():
    data = demo()
    real = layout(problem_of(data)).places_m
    del data["signals"][3]["x_m"]
    places_m, schematic = layout(problem_of(data))
    assert schematic
    for a, b in combinations(real, 2):
        assert abs(places_m[a] - places_m[b]) == pytest.approx(abs(real[a] - real[b]))
    assert "Schematic" in page(retimed(data))


@pytest.mark.parametrize("seed", range(5))
def test_a_grid_does_not_fold_whichever_way_its_sections_run(seed):
    random, names = Random(seed), [[f"{row}{column}" for column in "abcde"] for row in range(5)]
    streets = [
        street(
            f"{phases} {line[0]} {start}", line[start : start + 3][:: random.choice((1, -1))], [200, 200], 36, phases
        )
        for lines, phases in ((names, (2, 6)), (list(zip(*names, strict=True)), (4,)))
        for line in lines
        for start in (0, 2)
    ]
    random.shuffle(streets)
    places_m = layout(problem_of(network([signal(name) for row in names for name in row], streets))).places_m
    assert min(abs(a - b) for a, b in combinations(places_m.values(), 2)) == pytest.approx(200)
    assert all(abs(places_m[a] - places_m[b]) == pytest.approx(200) for s in streets for a, b in pairwise(s["signals"]))


@pytest.mark.parametrize("seed", range(3))
def test_streets_stay_straight_where_the_blocks_do_not_add_up(seed):
    problem = problem_of(grid(6, 6, seed))
    places_m = layout(problem).places_m
    for arterial in problem.arterials:
        way = 1 if arterial.id.startswith("Row") else -1j
        links = [(places_m[b] - places_m[a]) / way for a, b in pairwise(arterial.signals)]
        assert all(link.real > 4 * abs(link.imag) for link in links)


@pytest.mark.parametrize(
    "streets",
    [
        [],
        [street("Ring", "ABCA", [200, 300, 250])],
        [street("Diamond", "AA", [90]), street("Elsewhere", "BC", [400])],
    ],
)
def test_odd_networks_get_a_place_for_every_signal(streets):
    data = network([signal(key, x_m=0, y_m=0) for key in "ABCD"], streets)
    (svg,) = svgs(page(retimed(data)), "map")
    _, _, width, height = map(float, svg.get("viewBox").split())
    places = {(dot["x"], dot["y"]) for dot in dots(svg).values()}
    assert len(places) == 4
    assert all(0 < x < width and 0 < y < height for x, y in places)
