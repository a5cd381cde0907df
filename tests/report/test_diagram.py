"""Time-space diagrams tell the truth."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from greenband.report.drawing.lamps import inferred_lefts
from greenband.report.page import report_page
from greenband.report.units import FEET
from greenband.synchro.importer import import_utdf
from greenband.timing.rings import orders
from report.drawings import RULER_S, bar_ys, check_band, check_page, classed, panels, svgs, texts
from report.samples import page, pair, retimed
from support.networks import demo, grid, network, problem_of, signal, street
from support.outside import shared
from synchro.towns import PROTECTED, corridor


def drawn(retiming):
    """The Before and After panels of the first street, once every band on the page has been checked."""
    html = page(retiming)
    check_page(html, [retiming.plan])
    return panels(svgs(html)[0])


def near(*spans):
    return [pytest.approx(span, abs=RULER_S) for span in spans]


def test_lamps_and_bands_are_where_the_timing_puts_them():
    before, after = drawn(retimed(pair(), {"B": 30}, {"A": (((2, 1), (4,)), ((5, 6), (8,)))}))
    at_a = before.flows["outbound"].bars[0]  # phase 6 turns green at 0, and 2 follows it by 2 s
    assert at_a["green"] == near((2, 17), (62, 77))
    assert at_a["yellow"] == near((17, 21), (77, 81))
    assert at_a["left"] == near((52, 56), (112, 116))
    assert before.flows["inbound"].bars[1]["left"] == near((52, 58), (112, 118))
    assert after.flows["inbound"].bars[1]["left"] == near((20, 26), (80, 86))
    assert near((0, 15), (30, 45)) in [[stop[:2] for stop in band] for band in after.flows["outbound"].bands]
    assert after.flows["outbound"].caption == "↑ Outbound: 15.0 s (25%) at 36 km/h"
    assert texts(after.element, "offset") == ["0", "30"]


def test_distance_is_to_scale_but_for_links_too_short_for_their_bars_which_are_marked():
    data = network([signal(key) for key in "ABCDE"], [street("Main St", "ABCDE", [20, 500, 1500, 30])])
    (svg,) = svgs(page(retimed(data)))
    short, middling, long, _ = (a - b for a, b in pairwise(panels(svg)[0].flows["outbound"].bar_ys))
    assert long / middling == pytest.approx(3, abs=0.01)
    assert short > 30
    assert len(classed(svg, "stretched")) == 2


def test_a_section_too_long_for_a_page_is_cut_and_its_band_runs_on():
    keys = [f"S{number}" for number in range(21)]
    data = network([signal(key) for key in keys], [street("Main St", keys, [300] * 20)])
    parts = svgs(page(retimed(data, {key: 30 * (number % 2) for number, key in enumerate(keys)})))
    assert [len(classed(svg, "stop")) for svg in parts] == [7, 8, 8]
    for after in (panels(svg)[1] for svg in parts):
        for flow in after.flows.values():
            check_band(after, flow, flow.bands, 25, 60)


@pytest.mark.long
def test_in_a_city_nothing_covers_a_bar_each_offset_is_on_its_line_and_every_diagram_fits_a_page():
    imported = import_utdf(shared("utdf/tempe.csv"))
    retiming = retimed(imported.problems[0].model_dump() | {"approaches": []})
    for svg in svgs(report_page("tempe", [retiming], FEET, imported)):
        assert float(svg.get("viewBox").split()[3]) < 770  # 182 mm, at the 255 mm of a Letter page's width
        for panel in classed(svg, "panel"):
            lines = [float(each.get("y")) - 4 for each in classed(panel, "offset")]
            bars = [y for way in classed(panel, "bars") for y in bar_ys(way)]
            assert all(min(abs(y - line) for line in lines) < 4 for y in bars)
            assert all(a - b > 26 for a, b in pairwise(lines))
            labels = [float(each.get("y")) - 4 for each in classed(panel, "band-label")]
            assert all(abs(label - line) > 7 + 12 for label in labels for line in lines)


def test_feet_and_miles_an_hour():
    (svg,) = svgs(page(retimed(pair(speed_kmh=56.33)), FEET))
    assert texts(svg, "distance") == ["984 ft"]
    assert all(caption.endswith("at 35 mph") for caption in texts(svg, "caption"))


def test_a_half_cycle_turns_green_twice():
    data = pair()
    data["signals"][1] = signal("B", 18, 30) | {"cycle_s": 30}
    before, _ = drawn(retimed(data))
    assert before.flows["outbound"].bars[1]["green"] == near((0, 13), (30, 43), (60, 73), (90, 103))


@pytest.mark.parametrize(
    ("phases", "greens", "yellows"),
    [
        ([1, 2], [(0, 17), (52, 77), (112, 120)], [(17, 21), (77, 81)]),
        ([4, 1], [(22, 58), (82, 118)], [(0, 1), (58, 61), (118, 120)]),
        ([1, 2, 4], [(0, 120)], []),
    ],
)
def test_green_runs_on_through_the_clearance_between_a_movements_phases(phases, greens, yellows):
    data = pair()
    data["arterials"][0]["outbound"]["phases"][0] = phases
    bar = drawn(retimed(data, {"B": 30}))[0].flows["outbound"].bars[0]
    assert (bar["green"], bar["yellow"]) == (near(*greens), near(*yellows))


def test_a_controller_at_two_stop_lines_shows_each_its_own_phases():
    data = pair()
    data["arterials"] = [street("Ramp Rd", "AAB", [100, 300])]
    data["arterials"][0]["outbound"]["phases"] = [2, 4, 2]
    first, second, _ = drawn(retimed(data))[0].flows["outbound"].bars
    assert (first["green"][:1], second["green"][:1]) == (near((2, 17)), near((22, 47)))
    assert not first["left"]


@pytest.mark.parametrize(("kept", "dropped", "climb"), [("outbound", "inbound", 1), ("inbound", "outbound", -1)])
def test_a_one_way_street_has_one_band(kept, dropped, climb):
    data = pair()
    del data["arterials"][0][dropped]
    ((start, end), *_) = drawn(retimed(data, {"B": 30}))[1].flows[kept].bands
    assert (start[2] - end[2]) * climb > 0


def test_bands_follow_the_plans_speeds_and_each_directions_own_distances():
    data = network([signal(key) for key in "ABC"], [street("Main St", "ABC", [300, 300], speed_tolerance_kmh=12)])
    data["arterials"][0]["inbound"]["distances_m"] = [350, 300]
    _, after = drawn(retimed(data, {"B": 30}, speeds_kmh={("Main St", "outbound"): (45.0, 30.0)}))
    for heading, travel_s in (("outbound", [24, 36]), ("inbound", [35, 30])):
        band = after.flows[heading].bands[0]
        assert [b[0] - a[0] for a, b in pairwise(band)] == pytest.approx(travel_s, abs=RULER_S)
    assert after.flows["outbound"].caption.endswith("at 30\N{EN DASH}45 km/h")
    assert texts(after.element, "speed") == ["↑45 km/h", "↑30 km/h"]


def test_the_band_behind_the_queues_starts_after_them():
    data = pair()
    data["arterials"][0]["outbound"]["queue_clearance_s"] = [0, 6]
    _, after = drawn(retimed(data, {"B": 30}))
    flow = after.flows["outbound"]
    assert flow.bars[1]["queue"] == near((30, 36), (90, 96))
    check_band(after, flow, flow.clear_bands, 11, 60)
    assert near((36, 47))[0] in [band[1][:2] for band in flow.clear_bands]
    assert flow.caption.endswith("11.0 s behind queues")


def test_a_new_cycle_is_drawn_with_its_own_splits_on_the_same_scale():
    before, after = drawn(retimed(pair() | {"cycle_range_s": [60, 80]}, {"B": 30}, cycle_s=80))
    assert before.until_s == after.until_s
    assert after.flows["outbound"].bars[1]["green"] == near((30, 65), (110, 145))


@settings(max_examples=15)
@given(st.randoms(use_true_random=False), st.integers(0, 99))
def test_every_band_lies_inside_the_drawn_greens(random, seed):
    data = grid(2, 3, seed, one_way=0.3)
    signals = problem_of(data).signals
    rings = {each.id: random.choice(orders(each.rings, each.swappable)) for each in signals}
    drawn(retimed(data, {each.id: random.randrange(100) for each in signals}, rings))


@pytest.mark.parametrize("name", ["us60-half-cycles.csv", "i10-interchanges.csv", "grand-ave.csv"])
def test_bands_lie_inside_the_greens_of_real_files(name):
    imported = import_utdf(shared(f"utdf/{name}"))
    retimings = [retimed(problem.model_dump()) for problem in imported.problems]
    check_page(report_page(name, retimings, FEET, imported), [each.plan for each in retimings])


def test_lefts_are_inferred_from_the_rings():
    lefts = inferred_lefts(problem_of(demo()))
    assert lefts["Harbor Ave", "outbound"] == ((5,), (), (5,), (), (5,))
    assert lefts["Quarry Rd", "inbound"] == ((), (), (3,))
    assert ("Ferry St", "outbound") not in lefts


@pytest.mark.parametrize(
    ("rings", "swappable", "left"),
    [
        ([[[2], [4]], [[5, 6], [8]]], [], (5,)),
        ([[[2], [4]], [[9, 6], [8]]], [[9, 6]], (9,)),
        ([[[2], [4]], [[9, 6], [8]]], [], ()),  # it may as well be for walkers
        ([[[2], [4]], [[8], [5, 6]]], [], ()),  # the two directions take turns
    ],
)
def test_a_left_is_marked_only_where_there_is_little_doubt(rings, swappable, left):
    data = pair()
    splits_s = {phase: 30 / len(group) for ring in rings for group in ring for phase in group}
    phases = {phase: {"split_s": split_s, "yellow_s": 3, "red_s": 1} for phase, split_s in splits_s.items()}
    data["signals"][0] |= {"rings": rings, "swappable": swappable, "phases": phases}
    assert inferred_lefts(problem_of(data))["Main St", "outbound"][0] == left


def test_a_utdf_file_gives_the_real_lefts_and_headings(tmp_path):
    town = corridor(2)
    town.signal(2, protected={key: phase for key, phase in PROTECTED.items() if key != "EBL"})
    (tmp_path / "town.csv").write_text(town.text())
    imported = import_utdf(tmp_path / "town.csv")
    html = report_page("town.csv", [retimed(imported.problems[0].model_dump())], FEET, imported)
    flows = panels(svgs(html)[0])[0].flows
    assert [bool(bar["left"]) for bar in flows["outbound"].bars] == [True, False]
    assert "Eastbound" in flows["outbound"].caption
    assert "Westbound" in flows["inbound"].caption
    assert "inferred" not in html
    assert "inferred" in page(retimed(pair()))
