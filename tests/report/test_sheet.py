"""The timing sheet as CSV."""

import csv
import io

import pytest

from greenband.report.sheet import sheet_csv
from report.samples import hostile, page, pair, retimed
from support.networks import actuated


def rows(retiming):
    return list(csv.DictReader(io.StringIO(sheet_csv([retiming]).decode("utf-8-sig"))))


def test_it_says_what_to_enter_and_what_changes():
    data = pair()
    data["signals"][1] |= {"locked": True, "offset_s": 12.5}
    first, second = rows(retimed(data, {"A": 7}, {"A": (((2, 1), (4,)), ((5, 6), (8,)))}))
    assert first == {
        **{"Group": "test", "Signal": "A", "Name": "", "Changes": "Offset; 2 now before 1"},
        **{"Cycle was s": "60", "Cycle s": "60", "Offset reference": "Start of first green, 2+6"},
        **{"Offset was s": "0", "Offset s": "7", "Sequence was": "1 2 | 4 / 5 6 | 8", "Sequence": "2 1 | 4 / 5 6 | 8"},
        **{f"Split {n} s": s for n, s in {1: "10", 2: "20", 4: "30", 5: "8", 6: "22", 8: "30"}.items()},
    }
    assert (second["Changes"], second["Offset s"], second["Split 1 s"]) == ("None: locked", "12.5", "")


def test_a_new_cycle_brings_its_splits():
    _, row = rows(retimed(pair() | {"cycle_range_s": [60, 80]}, cycle_s=80))
    assert [row[key] for key in ("Changes", "Cycle was s", "Cycle s", "Split 2 s")] == [
        "Cycle and splits",
        "60",
        "80",
        "40",
    ]


def test_splits_are_a_change_on_the_same_cycle_and_keep_the_released_columns_in_place():
    first, second = rows(retimed(pair(), splits_s={"B": {2: 36, 6: 36, 4: 24, 8: 24}}))
    assert (first["Changes"], second["Changes"]) == ("None", "Splits")
    assert [second[key] for key in ("Cycle s", "Split 2 was s", "Split 2 s", "Split 1 was s")] == ["60", "30", "36", ""]
    assert list(second)[:17] == list(rows(retimed(pair()))[0])


def test_a_maximum_green_that_moves_with_its_split_is_given():
    data = pair()
    data["signals"][1] = actuated(data["signals"][1], p4={"max_green_s": 22})
    retiming = retimed(data, splits_s={"B": {2: 36, 6: 36, 4: 24, 8: 24}})
    first, second = rows(retiming)
    assert (second["Changes"], second["Max green 4 s"], first["Max green 4 s"]) == ("Splits; maximum greens", "16", "")
    assert "Max green 8 s" not in second
    assert "Maximum greens move with their splits:" in page(retiming)
    assert "<i>4: 22→</i>16" in page(retiming)


def test_excel_can_tell_the_encoding_and_finds_one_line_a_signal():
    data = sheet_csv([retimed(hostile())])
    assert data.startswith(b"\xef\xbb\xbfGroup,")
    assert data.count(b"\n") == data.count(b"\r\n") == 3
    assert b"\x1b" not in data


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *((name, f"'{name}") for name in ("=1+1", "+1", "-A1", "@SUM(A1)", " =A1", "\uff1dA1", '"=A1', "#N/A")),
        *((name, f"'{name}") for name in ("007", "1-2", "3/4", "1E5", "May 5", "12:30", "TRUE", "1" * 16, "1.10")),
        *((name, name) for name in ("17", "5th Ave", "Cañón Rd & I-10", "May St", 'The "Y", north')),
        ("Main;=1+1", "Main;'=1+1"),
        ("\t=1+1", "\\t=1+1"),
    ],
)
def test_names_stay_text(name, cell):
    data = pair()
    data["signals"][0]["name"] = name
    assert rows(retimed(data))[0]["Name"] == cell
