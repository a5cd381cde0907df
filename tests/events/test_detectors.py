"""Detector tables, as people type them and as ATSPM exports them."""

import pytest

from greenband.events.detectors import Detector, Use, read_detectors


@pytest.fixture
def read(tmp_path):
    def run(*rows, top="Signal,Channel,Phase,Function,Direction,Movement,Setback_m"):
        (tmp_path / "table.csv").write_text("\n".join([top, *rows]), encoding="utf-8")
        return read_detectors(tmp_path / "table.csv").in_use("7")

    return run


@pytest.mark.parametrize(
    "row",
    [
        "7,11,6,Advance,EB,TR,110",
        "007,11.0,6,Advance Loop,Eastbound,Thru-Right,110 m",
        "7,\uff11\uff11,6,\uff21dv,E,T/R,\uff11\uff11\uff10",
    ],
)
def test_a_detector_has_its_direction_movement_and_setback(read, row):
    assert read(row) == ([Detector(6, 11, Use.ADVANCE, "EB", ("T", "R"), 110)], [])


@pytest.mark.parametrize("written", ['"1,022"', "1.022", "1 022", "'01022"])
def test_a_signal_is_found_as_a_spreadsheet_wrote_it_and_a_row_of_units_is_no_signal(tmp_path, written):
    (tmp_path / "table.csv").write_text(f"Signal,Channel,Phase,Function\n-,-,-,-\n{written},1,2,Advance\n")
    table = read_detectors(tmp_path / "table.csv")
    assert (len(table.signals), table.in_use("1022")[0]) == (1, [Detector(2, 1, Use.ADVANCE)])


def test_feet_are_known_by_the_heading_or_the_cell(read):
    by_heading = read("7,1,2,AC,400", top="Signal,Channel,Phase,Function,Setback_ft")
    assert by_heading == read("7,1,2,AC,,,400 ft")
    assert by_heading[0][0].setback_m == pytest.approx(121.92)


def test_a_value_that_is_not_understood_costs_only_itself_and_is_named(read):
    detectors, remarks = read("7,1,2,Advance,up,T,9 yd", "7,2,2,Advnace,EB,T,90")
    assert detectors == [Detector(2, 1, Use.ADVANCE, None, ("T",)), Detector(2, 2, Use.OTHER, "EB", ("T",), 90)]
    assert [remark.split('"')[1] for remark in remarks] == ["up", "9 yd", "Advnace"]
