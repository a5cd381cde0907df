import csv
import io
import re
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from greenband.counts.sheets import is_count_sheet, read_count_sheets
from greenband.counts.typical import busiest_hour
from greenband.files.errors import InputError

SYNCHRO = """Turning Movement Count,
15 Minute Counts,
DATE,TIME,INTID,NBL,NBT,SBT,EBR,NET,WBL2
3/24/2025,="0700",12,1,10,20,*,3,4,
3/24/2025,="0715",12,2,11,*,*,3,4,
3/24/2025,="0730",12,0,12,22,*,3,4,
"""
VENDOR = """Smith & Jones Engineering
Location:,Main St & Oak Ave
Site Code:,00000012,,Printed:,4/20/2025
Start Date:,3/24/2025

,Main St,,,,,Oak Ave,,,,,
,From North,,,,,From East,,,,,
Start Time,Right,Thru,U-Turn,Peds,App. Total,Right,Thru,Left,Peds,App. Total,Int. Total
04:00 PM,1,10,0,2,13,3,20,5,1,29,42
04:15 PM,2,11,1,0,14,4,21,6,0,31,45
Total,3,21,1,2,27,7,41,11,1,60,87
*** BREAK ***
Rain at times
05:00 PM,3,12,0,0,15,5,22,7,0,34,49
Grand Total,6,33,1,2,42,12,63,18,1,94,136
Apprch %,14.3,78.6,2.4,4.8,,12.8,67,19.1,1.1,,
Trucks,0,1,0,0,1,0,0,0,0,0,1

,Main St,,,,,Oak Ave,,,,,
,From North,,,,,From East,,,,,
Start Time,Right,Thru,U-Turn,Peds,App. Total,Right,Thru,Left,Peds,App. Total,Int. Total
Peak Hour for Entire Intersection Begins at 04:15 PM
04:15 PM,2,11,1,0,14,4,21,6,0,31,45
PHF,.5,.9,.25,0,.9,.9,.9,.9,0,.9,.9
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="counts.csv", encoding="utf-8"):
    Path(name).write_text(text, encoding)
    return Path(name)


def workbook(tabs, name="counts.xlsx"):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in tabs.items():
        sheet = book.create_sheet(title)
        for row in csv.reader(io.StringIO(rows)) if isinstance(rows, str) else rows:
            sheet.append([int(cell) if str(cell).isdigit() else cell or None for cell in row])
    book.save(name)
    return Path(name)


def read(source, day_first=False):
    (found,) = read_count_sheets([saved(source) if isinstance(source, str) else source], day_first)
    return found


def numbers(counts):
    return {"".join(key): [None if np.isnan(n) else n for n in values] for key, values in counts.vehicles.items()}


def starts(found, form="%H:%M"):
    return [datetime.fromtimestamp(start, UTC).strftime(form) for start in found.counts.starts_s.tolist()]


def timed(*times, heading="Time", title=""):
    return f"{title}\n{heading},NBL,NBT\n" + "".join(f'"{at}",{n},{n}\n' for n, at in enumerate(times, 1))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_synchros_table_is_read_and_missing_is_not_zero(encoding, delimiter):
    path = saved(SYNCHRO.replace(",", delimiter), encoding=encoding)
    found = read(path)
    assert is_count_sheet(path)
    assert (found.id, found.counts.interval_s, found.remarks) == ("12", 900, ())
    assert starts(found, "%F %R") == ["2025-03-24 07:00", "2025-03-24 07:15", "2025-03-24 07:30"]
    assert numbers(found.counts) == {
        "NBL": [1, 2, 0],
        "NBT": [10, 11, 12],
        "SBT": [20, None, 22],
        "NET": [3, 3, 3],
        "WBL2": [4, 4, 4],
    }
    assert ("NE", "T") in found.counts.vehicles


def test_one_table_may_hold_many_intersections():
    path = saved("60 Minute Counts \nDATE,TIME,INTID,NBL,NBT \n1/1/2025,1700,1,5,6\n1/1/2025,1700,2,7,8\n")
    found = {each.id: busiest_hour({"": each.counts}).signals[""] for each in read_count_sheets([path])}
    assert {id_: (hour.hours, hour.volumes["NB", "T"].vph) for id_, hour in found.items()} == {
        "1": ("17:00-18:00", 6),
        "2": ("17:00-18:00", 8),
    }


@pytest.mark.parametrize("save", [saved, lambda text: workbook({"Sheet1": text})])
def test_a_vendors_sheet_is_read_without_its_totals(save):
    found = read(save(VENDOR))
    assert (found.id.lstrip("0"), found.streets, found.remarks) == ("12", {"SB": "Main St", "WB": "Oak Ave"}, ())
    assert found.names == ("Main St & Oak Ave",)
    assert starts(found, "%F %R") == ["2025-03-24 16:00", "2025-03-24 16:15", "2025-03-24 17:00"]
    assert numbers(found.counts) == {
        "SBR": [1, 2, 3],
        "SBT": [10, 11, 12],
        "SBU": [0, 1, 0],
        "WBR": [3, 4, 5],
        "WBT": [20, 21, 22],
        "WBL": [5, 6, 7],
    }
    assert numbers(found.pedestrians) == {"N": [2, 0, 0], "E": [1, 0, 0]}


@pytest.mark.parametrize(
    "header",
    [
        "Time,SBL,SBT,EBL,EBT",
        "Time,SB Left,SB Thru,EB Left,EB Thru",
        "Time,Southbound Left Turn,Southbound Through,E/B LT,E/B TH",
        "time,n_appr_cars_l,n_appr_cars_t,w_appr_cars_l,w_appr_cars_t",
        ",Southbound,,Eastbound,\nTime,Left,Thru,Left,Thru",
        "Time,SOUTH BOUND,,EAST BOUND,\n,L,T,L,T",
        ",,Southbound,,Eastbound\nTime,Left,Thru,Left,Thru",
        ",SB,SB,EB,EB\n\nTime,LT,ST,LT,ST",
        ",Southbound,,Eastbound,\nAll day,\nWeather: dry\nTime,Left,Thru,Left,Thru",
        ",North Leg,,West Approach,\nTime,Left,Straight,Left,Straight",
        "Leg,North,,West,\nStart Time,Left,Thru,Left,Thru",
        "Leg,North,,West,\nDirection,Southbound,,Eastbound,\nStart Time,Left,Thru,Left,Thru",
        ",SOUTHBOUND,,EASTBOUND,\nLanes,1,2,1,2\n,SL,ST,EL,ET",
    ],
)
def test_headers_of_all_kinds_mean_the_same(header):
    found = read(f"{header}\n7:00,1,2,3,4\n7:15,5,6,7,8\n")
    assert numbers(found.counts) == {"SBL": [1, 5], "SBT": [2, 6], "EBL": [3, 7], "EBT": [4, 8]}
    assert (found.streets, found.remarks) == ({}, ())


@pytest.mark.parametrize(
    "header",
    [
        ",I-10 WB Ramp,,North Ave,\n,Southbound,,Eastbound,",
        ",Southbound,,Eastbound,\n,I-10 WB Ramp,,North Ave,",
        ',"I-10 WB Ramp\nFrom North",,North Ave (EB),',
    ],
)
def test_a_direction_in_a_streets_name_is_not_the_approachs(header):
    found = read(f"{header}\nTime,Thru,Right,Left,Thru\n7:00,1,2,3,4\n")
    assert found.streets == {"SB": "I-10 WB Ramp", "EB": "North Ave"}
    assert numbers(found.counts) == {"SBT": [1], "SBR": [2], "EBL": [3], "EBT": [4]}


@pytest.mark.parametrize(
    ("text", "expected", "minutes"),
    [
        (timed("0", "15", "30"), "00:00 00:15 00:30", 15),
        (timed("700", "705"), "07:00 07:05", 5),
        (timed("11:00 AM", "12:00 PM", "1 p.m."), "11:00 12:00 13:00", 60),
        (timed("12:00 AM", "12:15:00 am"), "00:00 00:15", 15),
        (timed("4:00 PM", "4:15", "4:30"), "16:00 16:15 16:30", 15),
        (timed("8:30", "8:45", "4:00", "4:15"), "08:30 08:45 16:00 16:15", 15),
        (timed("12:45", "1:00"), "12:45 13:00", 15),
        (timed("4:00", "4:15", title="PM Peak"), "16:00 16:15", 15),
        (timed("7:00", "6:45", "6:30"), "06:30 06:45 07:00", 15),
        (timed("11:45-12:00 PM", "12:00 - 12:15 PM"), "11:45 12:00", 15),
        (timed("7:00-7:14", "7:15 to 7:29", "7:00-8:00"), "07:00 07:15", 15),
        (timed("7:15", "7:30", heading="Period End"), "07:00 07:15", 15),
        (timed("7", "8", heading="Hour"), "07:00 08:00", 60),
        (timed("0.291667", "0.302083"), "07:00 07:15", 15),
        (timed("2025-03-24T07:00:00-05:00", "2025-03-24T07:15:00-05:00"), "07:00 07:15", 15),
        (timed("7:00", "17:00", title="15 Minute Counts"), "07:00 17:00", 15),
    ],
)
def test_times_of_all_kinds(text, expected, minutes):
    found = read(text)
    assert (" ".join(starts(found)), found.counts.interval_s) == (expected, 60 * minutes)


def test_a_count_runs_past_midnight_into_the_next_day():
    assert starts(read(timed("23:45", "0:00", title="Date: 2025-03-24")), "%d %R") == ["24 23:45", "25 00:00"]


@pytest.mark.parametrize(
    "day",
    ["3/24/25", "24/03/2025", "24.3.2025", "2025-03-24", "20250324", "24-Mar-25", "Monday, March 24, 2025", "45740"],
)
def test_dates_of_all_kinds(day):
    in_title = read(timed("7:00", "7:15", title=f'Date,"{day}"'))
    in_column = read(f'Date,Time,NBL,NBT\n"{day}",7:00,1,2\n,7:15,1,2\n')
    assert starts(in_title, "%F") == starts(in_column, "%F") == ["2025-03-24"] * 2


def test_a_date_that_reads_two_ways_is_pointed_out():
    text = SYNCHRO.replace("3/24", "3/4")
    assert "3/4/2025 is read as 4 March 2025" in read(text).remarks[0]
    assert (starts(read(text, True), "%F")[0], read(text, True).remarks) == ("2025-04-03", ())


def test_a_sheet_may_have_no_date():
    assert starts(read(timed("7:00", "7:15", title="Printed 3/24/2025")), "%F") == ["1970-01-01"] * 2


def test_the_hour_that_comes_twice_in_autumn_is_taken_once():
    found = read(timed("1:30 AM", "1:45 AM", "1:30 AM", "2:00 AM", title="Date: 2025-11-02"))
    assert numbers(found.counts)["NBL"] == [1, 2, 4]


@pytest.mark.parametrize(
    "times",
    [
        [time(6, 14, 59, 870000), time(6, 30)],
        [timedelta(hours=6.25), timedelta(hours=6.5)],
        [datetime.fromisoformat("2025-03-24 06:14:59.87"), datetime.fromisoformat("2025-03-24 06:30")],
        [6.25 / 24, 6.5 / 24],
    ],
)
def test_excels_own_dates_and_times(times):
    rows = [["Date", "Time", "NBL", "NBT"], *([date(2025, 3, 24), at, 1, 2.0] for at in times)]
    assert starts(read(workbook({"Sheet1": rows})), "%F %R") == ["2025-03-24 06:15", "2025-03-24 06:30"]


def both(count, turns="Left,Thru"):
    return f",Northbound,\nTime,{turns}\n7:00,{count},{count}\n7:15,{count},{count}\n"


def test_classes_on_their_own_tabs_are_added_but_not_bicycles():
    tabs = {
        "Summary": "Study Name,Main St at Oak Ave\nStart Time,2025-03-24 07:00\nEnd Time,2025-03-25 07:00",
        "Lights": both(100),
        "Single-Unit Trucks": both(10),
        "Buses": both(1),
        "Bicycles on Road": both(7),
        "Pedestrians": both(2, "Peds CW,Peds CCW"),
        "Bicycles on Crosswalk": both(9, "Peds CW,Peds CCW"),
    }
    found = read(workbook(tabs))
    assert (found.label, starts(found, "%F")[0]) == ("Main St at Oak Ave", "2025-03-24")
    assert (numbers(found.counts)["NBT"], numbers(found.pedestrians)) == ([111, 111], {"S": [4, 4]})
    assert found.remarks == ("counts.xlsx: the vehicles are the sum of buses, lights, single-unit trucks.",)


@pytest.mark.parametrize("total", ["Totals", "All Vehicles", "Cars & Trucks", "Total Volume Class Breakdown"])
def test_a_tab_of_totals_is_not_added_to_its_parts(total):
    found = read(workbook({"Cars": both(100), "Trucks": both(10), total: both(110)}))
    assert numbers(found.counts)["NBT"] == [110, 110]


@pytest.mark.parametrize(
    "text",
    [
        "Groups Printed- Cars\n" + both(100) + "Groups Printed- Trucks\n" + both(10),
        "Time,Class,NBL,NBT\n7:00,Car,100,100\n7:00,Truck,10,10\n7:15,Car,100,100\n7:15,Truck,10,10\n",
        ",Northbound,,,\n,Left,,Thru,\nTime,Light,Heavy,Light,Heavy\n7:00,100,10,100,10\n7:15,100,10,100,10\n",
        ",Cars,,Trucks,\nTime,NBL,NBT,NBL,NBT\n7:00,100,100,10,10\n7:15,100,100,10,10\n",
    ],
)
def test_classes_within_one_tab_are_added(text):
    assert numbers(read(text).counts) == {"NBL": [110, 110], "NBT": [110, 110]}


def test_trucks_alone_are_no_count_of_traffic():
    found = read(workbook({"Trucks": both(10)}))
    assert numbers(found.counts)["NBT"] == [None, None]
    assert "alone are not used" in found.remarks[0]


def test_each_tab_may_be_an_intersection_or_a_period():
    pm = both(5).replace("7:", "17:")
    found = read_count_sheets([workbook({"Main & Oak AM": both(1), "Main & Elm": both(2), "Main & Oak PM": pm})])
    assert {each.label: numbers(each.counts)["NBT"] for each in found} == {
        "Main & Oak": [1, 1, 5, 5],
        "Main & Elm": [2, 2],
    }


def test_files_of_one_intersection_are_joined_whatever_their_intervals():
    hourly = saved("60 Minute Counts\nDATE,TIME,INTID,NBL,NBT\n3/24/2025,700,12,40,80\n", "hourly.csv")
    (found,) = read_count_sheets([hourly, saved(SYNCHRO), saved(SYNCHRO, "copy.csv")])
    assert (len(found.sources), numbers(found.counts)["NBT"]) == (3, [10, 11, 12, 20])


def test_a_site_code_that_a_whole_job_shares_joins_nothing():
    assert len(read_count_sheets([saved(VENDOR), saved(VENDOR.replace("Oak", "Elm"), "elm.csv")])) == 2


def test_a_streets_name_is_not_taken_for_a_total_or_a_weekday():
    assert read("Intersection,Time,NBL,NBT\nMain & Total Way,7:00,1,2\n").label == "Main & Total Way"
    assert read(saved(both(1), "Monroe & Sunset Tue 2025-03-25.csv")).label == "Monroe & Sunset"


def test_a_lone_row_has_the_interval_of_the_others():
    path = saved("INTID,Time,NBL,NBT\n1,7:00,1,1\n1.0,7:15,1,1\n2,7:00,1,1\n")
    assert [(each.id, each.counts.interval_s) for each in read_count_sheets([path])] == [("1", 900), ("2", 900)]


def test_a_table_of_rolling_hours_is_passed_over():
    text = timed("7:00", "7:15", "7:30", "7:45", "8:00") + "Hourly\nTime,NBL,NBT\n7:00,10,10\n7:15,14,14\n"
    assert numbers(read(text).counts)["NBT"] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (VENDOR.replace("34,49", "34,94"), "row 14, column L: the total is not the sum of the turns in 1 row"),
        (SYNCHRO.replace("NBT", "NBY"), 'row 3, column E: the column "nby" is not read'),
        (SYNCHRO.replace('="0715"', ""), "row 5: 1 row with numbers but no time"),
        (SYNCHRO.replace("22,*,3,4,", "2"), "row 6: cells are lacking"),
        (both(1, "Right,RTOR"), 'the columns "right" and "rtor" are added together'),
        (timed("4:00", "4:15"), "taken for the early morning"),
        (timed("8:45", "4:00", "4:15"), "row 4: times with no AM or PM are taken for the afternoon"),
        (timed("17:00"), "each row is taken for an hour"),
    ],
)
def test_what_is_assumed_or_not_read_is_said(text, said):
    assert said in " ".join(read(text).remarks)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "is empty"),
        ("a,b\n1,2\n", "has no row of headings"),
        ("Intersection,NBL,NBT\nMain & Oak,1,2\n", "row 1: no row under this header has both a time"),
        ("[Network]\n[Lanes]\nRECORDNAME,INTID,NBL,NBT\n", "is a Synchro model"),
        (SYNCHRO.replace(",11,", ",1l,"), 'row 5, column E: "1l" is no count'),
        (SYNCHRO.replace(",11,", ",-3,"), 'row 5, column E: "-3" is no count'),
        (SYNCHRO.replace(",11,", ",1.234,"), "row 5, column E: .* may be thousands"),
        (SYNCHRO.replace(",11,", ",9999,"), "row 5, column E: 9999 in 15 minutes is past the limit"),
        (SYNCHRO.replace(",11,", ",1,1,"), "row 5, column J: a number has no heading"),
        (SYNCHRO.replace(",11,", ',"11,'), "row 5"),
        (SYNCHRO.replace('15",12', '15",#REF!'), 'row 5, column C: "#REF!" is no id'),
        (SYNCHRO.replace("0715", "0775"), 'row 5, column B: "0775" is no time'),
        (SYNCHRO.replace("0715", "0700"), "row 5, column B: 07:00 on 2025-03-24 is also in row 4"),
        (SYNCHRO.replace("0715", "0705"), "row 5, column B: .* lies within the 15 minutes of row 4"),
        (SYNCHRO.replace("15 Min", "60 Min"), "said to be of 60 minutes, but the rows are 15"),
        (SYNCHRO.replace("3/24", "2/30"), 'row 4, column A: "2/30/2025" is no date'),
        (SYNCHRO.replace("3/24", "24/3", 1), "column A: .* in another order"),
        (SYNCHRO.replace("SBT", "NBT"), "row 3, column F: NB t is also in column E"),
        (both(1).replace("Northbound", "North"), 'row 2, column B: .* write "From North" or "Northbound"'),
        (both(1).replace("Northbound", "Main St"), 'row 2, column B: "Left" has no direction'),
        (",From North,\n" + both(1), "is headed both NB and SB"),
    ],
)
def test_bad_input_is_refused_with_its_place(text, said):
    with pytest.raises(InputError, match=f"^counts.csv: .*{said}"):
        read(text)


def test_years_of_counts_are_refused():
    with pytest.raises(InputError, match="past the limit of 800 days"):
        read(timed(*(f"{date(2020, 1, 1) + timedelta(day)} 07:00" for day in range(801))))


def test_tabs_that_contradict_each_other_are_both_named():
    with pytest.raises(InputError, match=r'tab "Sheet2", row 3, column B: .* 07:00 differs .* tab "Sheet1", row 3'):
        read(workbook({"Sheet1": both(1), "Sheet2": both(2)}))


def altered(change):
    """A workbook with its one tab's XML changed."""
    with zipfile.ZipFile(workbook({"Sheet1": both(1)})) as old, zipfile.ZipFile("odd.xlsx", "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "worksheets" in name else old.read(name))
    return Path("odd.xlsx")


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda xml: xml + b" " * 50_000_000, "unpacks to more than the limit"),
        (lambda xml: xml[:-200], "is damaged"),
        (lambda xml: b'<!DOCTYPE x [<!ENTITY a "b">]>' + xml, "is damaged"),
        (lambda xml: xml.replace(b'<row r="4"', b'<row r="2000000000"'), "more than the limit of 5,000,000 cells"),
    ],
)
def test_a_swollen_or_damaged_workbook_is_refused(change, said):
    with pytest.raises(InputError, match=said):
        read(altered(change))


def test_a_workbook_that_states_a_wrong_size_is_read_whole():
    path = altered(lambda xml: re.sub(rb'dimension ref="[^"]*"', b'dimension ref="A1:A1"', xml))
    assert numbers(read(path).counts)["NBT"] == [1, 1]


def test_an_old_workbook_is_told_how_to_be_saved():
    Path("old.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    assert is_count_sheet(Path("old.xls"))
    with pytest.raises(InputError, match=r"save it as \.xlsx"):
        read(Path("old.xls"))


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"SignalID,Timestamp,EventCode,EventParam\n7,2025-03-24 07:00:00.0,82,3\n",
        b"signal,channel,phase,approach,turn\nA,1,2,NB,L\nA,2,2,NBT,T\n",
        b"PK\x03\x04 a zip of logs",
        bytes(range(256)) * 100,
        b"Version #:,3\n" + b"\x01\x02\nR\x00,\x00T\n\x08\x04" * 50,
    ],
)
def test_logs_and_detector_tables_are_no_count_sheets(data):
    Path("other.csv").write_bytes(data)
    assert not is_count_sheet(Path("other.csv"))
