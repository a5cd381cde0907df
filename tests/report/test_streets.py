"""One diagram for a whole street."""

import re

import pytest

from greenband.report.streets import Names
from greenband.synchro.importer import import_utdf
from report.drawings import RULER_S, check_page, classed, panels, svgs, texts
from report.samples import page, retimed
from support.commands import greenband
from support.networks import network, problem_of, signal, street
from synchro.towns import corridor


def town(*streets):
    return network([signal(key) | {"name": f"Main St & {key} Rd & MAIN STREET"} for key in "ABCDE"], list(streets))


def test_sections_are_drawn_as_one_street_with_each_links_own_band():
    data = town(street("Main St C-E", "CDE", [300, 200]), street("Main St A-C", "ABC", [300, 100]))
    retiming = retimed(data, {"B": 30, "C": 50, "D": 20, "E": 40})
    html = page(retiming)
    check_page(html, [retiming.plan])
    (svg,) = svgs(html)
    assert [[each.text for each in stop[2:]] for stop in classed(svg, "stop")] == [[x, f"{x} Rd"] for x in "ABCDE"]
    _, after = panels(svg)
    assert texts(after.element, "link-band") == ["↑25 ↓25 s", "↑15 ↓0 s", "↑25 ↓25 s", "↑25 ↓5 s"]
    assert texts(after.element, "end-to-end") == ["End to end: ↑ 15.0 s, ↓ no band"]
    for heading, expected in (("outbound", {(25, 30), (15, 10), (25, 20)}), ("inbound", {(25, 30), (5, 20)})):
        drawn = {(round(back - front), round(end[0] - front)) for (front, back, _), end in after.links[heading]}
        assert drawn == expected
    assert all((start[2] < end[2]) for start, end in after.links["inbound"])
    assert pytest.approx(40, abs=RULER_S) in [start[0] for start, _ in after.links["outbound"]]


@pytest.mark.parametrize(
    ("second", "names"),
    [
        (street("Main Street B-C", "BC", [300]), ["Main St, A Rd to C Rd"]),
        (street("Bay Rd", "BC", [300]), ["Main St / Bay Rd, A Rd to C Rd"]),
        (street("Side St", "BC", [300], phases=(4, 8)), ["Main St, A Rd to B Rd", "Side St, B to C"]),
        (street("One Way", "BC", [300], phases=(2,)), ["Main St, A Rd to B Rd", "One Way, B to C"]),
        (street("Back", "BA", [300]), ["Main St, A Rd to B Rd", "Back, B to A"]),
        (street("Main St C-D", "CD", [300]), ["Main St, A Rd to B Rd", "Main St, C Rd to D Rd"]),
    ],
)
def test_only_a_section_that_carries_the_same_traffic_on_is_joined(second, names):
    known = Names(problem_of(town(street("Main St A-B", "AB", [300]), second)), {})
    assert [known.street(each) for each in known.streets] == names


def test_a_direction_is_named_by_the_compass_wherever_anything_shows_it(tmp_path):
    (tmp_path / "town.csv").write_text(corridor().text())
    (problem,) = import_utdf(tmp_path / "town.csv").problems
    unplaced = tuple(each.model_copy(update={"x_m": None}) for each in problem.signals)

    def directions(**update):
        names = Names(problem.model_copy(update=update), {})
        return [names.direction(route.key) for route in problem.routes()]

    assert directions(approaches=()) == directions(signals=unplaced) == ["Eastbound", "Westbound"]
    assert directions(approaches=(), signals=unplaced) == ["Outbound", "Inbound"]


def test_the_terminal_names_streets_so_too_and_shows_the_stages_only_when_asked(tmp_path):
    (tmp_path / "town.csv").write_text(corridor().text())
    plain, staged = (
        greenband("solve", tmp_path / "town.csv", "--work", 0.1, *more).stdout for more in ((), ["--stages"])
    )
    assert "eastbound" in plain
    assert not re.search("outbound|inbound|annealing", plain)
    assert "annealing" in staged


def test_an_index_leads_to_each_street_whose_sheet_follows_its_diagram_in_street_order():
    html = page(retimed(town(street("Oak", "DBA", [300, 300]), street("Elm", "BC", [300], phases=(4, 8)))))
    index = re.findall(r'<li><a href="#([\w-]+)">(\w+)', html)
    parts = re.findall(r'<section class="street" id="([\w-]+)">.*?diagram of (\w+)(.*?)</section>', html, re.DOTALL)
    assert index == [part[:2] for part in parts]
    sheets = [(name, "".join(re.findall(r'class="signal"><b>(\w)', rest))) for _, name, rest in parts]
    assert sheets == [("Elm", "BC"), ("Oak", "DBA")]
    assert "<b>E</b>" in html.partition("on none of these streets")[2]
