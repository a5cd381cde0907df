"""One diagram for a whole street."""

import pytest

from greenband.report.streets import streets_of
from report.drawings import RULER_S, check_page, classed, panels, svgs, texts
from report.samples import page, retimed
from support.networks import network, problem_of, signal, street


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
        (street("Main Street B-C", "BC", [300]), ["Main St A-C"]),
        (street("Bay Rd", "BC", [300]), ["Main St / Bay Rd A-C"]),
        (street("Side St", "BC", [300], phases=(4, 8)), ["Main St A-B", "Side St"]),
        (street("One Way", "BC", [300], phases=(2,)), ["Main St A-B", "One Way"]),
        (street("Back", "BA", [300]), ["Main St A-B", "Back"]),
        (street("Main St C-D", "CD", [300]), ["Main St A-B", "Main St C-D"]),
    ],
)
def test_only_a_section_that_carries_the_same_traffic_on_is_joined(second, names):
    problem = problem_of(town(street("Main St A-B", "AB", [300]), second))
    assert [each.name for each in streets_of(problem.arterials)] == names
