"""Files as people save them, and files that are wrong."""

import re

import pytest

from greenband.files.errors import InputError
from greenband.files.numbers import parse_number
from greenband.synchro.network import NodeKind
from greenband.synchro.reading import sheet
from synchro.forms import CLEAN, SAVED
from synchro.towns import corridor, streets, unsignalise


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_gives_the_same_problem(load, form):
    assert SAVED[form](CLEAN) != CLEAN
    clean = load(CLEAN).problems
    assert clean[0].signals[1].name == "Main St & Cañón Rd"
    assert (clean[0].signals[1].x_m, clean[0].signals[1].y_m) == (804.7, 0)
    if form == "no [Nodes]":
        unplaced = tuple(signal.model_copy(update={"x_m": None, "y_m": None}) for signal in clean[0].signals)
        clean = (clean[0].model_copy(update={"signals": unplaced}),)
    assert load(SAVED[form](CLEAN)).problems == clean


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("*45.4", ".", 45.4),
        ("1,310", ".", 1310),
        ("1.310", ",", 1310),
        ("1 310,5", ",", 1310.5),
        ("3,5", ",", 3.5),
        ("0,925", ".", 0.925),
        ("nan", ".", None),
        ("1_0", ".", None),
        ("3.5.1", ".", None),
    ],
)
def test_numbers(text, mark, value):
    assert parse_number(text, mark) == value


def test_the_network_keeps_what_a_traffic_model_needs(load):
    network = load(CLEAN).network
    node = network.nodes[2]
    through = next(lanes for lanes in node.groups_from(1) if lanes.is_through)
    assert (through.destination, through.lanes, through.volume_vph, through.saturation_vph) == (3, 2, 900, 3600)
    assert (node.kind, node.position_m) == (NodeKind.SIGNAL, pytest.approx((804.672, 0)))
    assert network.links[1, 2].speed_kmh == pytest.approx(48.28032)


@pytest.mark.parametrize("without", [(), ("Network",)])
def test_metric_units_are_read_or_worked_out(load, without):
    imported = load(corridor(spacing=400, speed=50, metric=1).text(without))
    outbound = imported.problems[0].arterials[0].outbound
    assert (outbound.distances_m, outbound.speeds_kmh) == ((400, 400), (50, 50))
    assert any("metres and km/h" in note for note in imported.notes) == bool(without)


def test_units_that_cannot_be_worked_out_must_be_given(load):
    text = re.sub(r"\nTime,.*", "", corridor().text(without=["Network"]))
    with pytest.raises(InputError, match=r"no Metric row.*--units"):
        load(text)
    assert load(text, units="us").problems == load(corridor()).problems


def test_the_vistro_dialect(load):
    town = corridor()
    town.signal(1, zero=0)
    clean = load(town).problems
    for records in town.cells["Links"].values():
        records["Time"] = {key: round(feet / 30, 1) for key, feet in records["Distance"].items()}
    for node, records in town.cells["Phases"].items():
        for record in ("Yield", "Yield170", "LocalYield", "LocalYield170"):
            records[record] = {"D32": ""}
        records["End"] = {key: "90" if end == "0" else end for key, end in records["End"].items()}
        for record in ("Lock Timings", "Master", "Yield", "Node 2", "Node 7"):
            town.set("Timeplans", node, record, "")
    assert load(town).problems == clean


def test_lanes_stand_in_for_missing_links(load):
    imported = load(corridor().text(without=["Links"]))
    assert imported.problems[0].arterials[0].outbound == load(corridor()).problems[0].arterials[0].outbound
    assert "no [Links]" in imported.notes[0]


@pytest.mark.parametrize(("time", "speed", "said"), [("*36", 40.23, "are used"), ("*5", 48.28, "are ignored")])
def test_an_overridden_travel_time_is_used_unless_absurd(load, time, speed, said):
    town = corridor()
    town.set("Links", 2, "Time", EB=time)
    imported = load(town)
    assert imported.problems[0].arterials[0].outbound.speeds_kmh == (speed, 48.28)
    assert re.search(f"{said}.*: 1 to 2", imported.notes[0])


def test_a_missing_distance_is_measured_and_a_missing_speed_breaks_the_street(load):
    town = corridor()
    town.set("Links", 2, "Distance", EB="")
    town.set("Links", 2, "Speed", WB="")
    town.set("Links", 3, "Speed", EB="0")
    imported = load(town)
    assert streets(imported) == [[1, 2]]
    assert imported.problems[0].arterials[0].outbound.distances_m == (402.3,)
    assert "no usable Distance or Speed" in imported.left_out[0].reason


def test_a_file_with_no_signals_has_nothing_to_coordinate(load):
    town = corridor(1)
    unsignalise(town, 1)
    assert load(town.text(["Timeplans", "Phases"])).notes == (
        "Nothing to coordinate: the file has no signal controller.",
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RECORDNAME,INTID,DATA\n", "", r"\[Timeplans\] has no header row"),
        ("RECORDNAME,INTID,DATA", "RECORDNAME,NODE,DATA", "has no INTID column"),
        ("D1,D2", "D1,D1", "two columns named D1"),
        ("Metric,0", "Metric,1", "says metres and km/h, but the link times fit feet and mph"),
        ("[Phases]", "[Other]", r"no rows in \[Phases\]"),
        ("\nStart,", "\nBegin,", "no Start rows"),
        (CLEAN, "a,b\n1,2\n", "is not a combined UTDF file"),
        (CLEAN, "\n", "is empty"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_is_named(load, old, new, message):
    assert old in CLEAN
    with pytest.raises(InputError, match=message):
        load(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("limit", "value", "what"),
    [
        ("MAX_LINES", 50, "lines"),
        ("MAX_NODES", 5, "nodes"),
        ("MAX_SIGNALS", 2, "controllers"),
        ("MAX_COLUMNS", 9, "columns"),
    ],
)
def test_limits(load, monkeypatch, limit, value, what):
    monkeypatch.setattr(sheet, limit, value)
    with pytest.raises(InputError, match=f"limit of {value} {what}"):
        load(CLEAN)


def test_a_mistyped_column_is_reported(load):
    notes = load(CLEAN.replace("SB,WB\n", "SB,West\n")).notes
    assert notes[0] == "[Links] has columns that are not part of UTDF, and are not read: WEST."
