"""The forms that logs and detector tables come in, and the faults in them."""

import gzip
import struct
import zlib
from datetime import UTC, datetime

import pytest

from greenband.events.measuring import measure_logs
from greenband.events.reading import delimited, logs
from greenband.files.errors import FailureError, InputError

TABLE = "DeviceId,Phase,Parameter,Function\n7,2,3,Advance\n7,2,4,Presence\n8,2,4,Advance\n"
EVENTS = ((2, 1, 2), (15, 82, 3), (20, 82, 4), (95, 8, 2), (99, 82, 3))  # tenths of a second, code, parameter
HEADINGS = "SignalID,Timestamp,EventCode,EventParam\n"
ROW = "7,2024-05-13 15:00:0{s},{c},{p}"


def text(row=ROW, top=HEADINGS, end="\n"):
    return top + "".join(row.format(s=tenths / 10, c=code, p=parameter) + end for tenths, code, parameter in EVENTS)


def maxtime(top=""):
    events = text('<Event ID="1" TimeStamp="5-13-2024 15:00:0{s}" EventTypeID="{c}" Parameter="{p}"/>', "")
    description = "<Description><IntersectionNumber>7</IntersectionNumber></Description>"
    return f"{top}<EventResponses>{description}\n{events}</EventResponses>"


def econolite(name="7"):
    lines = (
        "Version #:,3",
        "x.dat",
        f"Intersection #:,{name}",
        "IP Address:,",
        "MAC Address:,",
        "",
        "Phases in use:,2",
    )
    header = "".join(f"5-13-2024 14:59:50.0,{line}\n" for line in lines).encode()
    return header + b"".join(struct.pack(">BBH", code, parameter, 100 + tenths) for tenths, code, parameter in EVENTS)


@pytest.fixture
def measure(tmp_path):
    def run(*contents, table=TABLE, name="log{}.csv", **options):
        paths = [tmp_path / name.format("abc"[number]) for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        (tmp_path / "table.csv").write_text(table)
        return measure_logs(paths, tmp_path / "table.csv", **options)

    return run


@pytest.fixture(params=["by line", "in bulk"])
def either_way(request, monkeypatch):
    if request.param == "in bulk":
        pytest.importorskip("pyarrow")
        monkeypatch.setattr(delimited, "_SMALL_BLOCK", 0)


def start(signal):
    return datetime.fromtimestamp(signal.start_s, UTC).isoformat()[:21]


def check(signals, signal_id="7"):
    (signal,) = signals
    phase = signal.phases[2]
    assert (signal.id, start(signal), signal.events) == (signal_id, "2024-05-13T15:00:00.2", 5)
    assert (phase.arrivals, phase.arrivals_on_green, phase.mean_green_s) == (2, 1, 9.3)


FORMS = {
    "plain": text(),
    "other names": text("{p};x;{c};5/13/2024 15:0:{s};7", "Event Parameter;Note;Event Code;Timestamp;Signal Id\n"),
    "afternoon": text("7,5/13/24 3:00:0{s} PM,{c},{p}"),
    "day first": text('"7","13.05.2024 15:00:0{s}","{c}","{p}"'),
    "named month": text("7.0, 13-May-2024 15:00:0{s}000, {c}.0, {p}"),
    "offset": text("7,2024-05-13T15:00:0{s}-07:00,{c},{p}"),
    "date apart": text("7\t2024/05/13\t15:00:0{s}\t{c}\t{p}", "Signal\tDate\tTime\tCode\tParameter\n"),
    "no headings": text(top=""),
    "title and blank rows": text(top=f"Export\n\n{HEADINGS}", end="\r\n,,,\r\n"),
    "translated": text("5-13-2024 15:00:0{s},{c},{p}", econolite()[:-20].decode()),
    "joined": text() + text(),
    "utf-16": text().encode("utf-16"),
    "windows": text(top=f"Allée\n{HEADINGS}").encode("cp1252"),
    "gzip in two members": gzip.compress(text()[:70].encode()) + gzip.compress(text()[70:].encode()),
    "maxtime": gzip.compress(maxtime().encode()),
    "dat": econolite(),
    "datZ": zlib.compress(econolite()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same(measure, either_way, form):
    check(measure(FORMS[form]))


def test_lines_are_joined_and_counted_across_pieces(measure, either_way, monkeypatch):
    monkeypatch.setattr(logs, "_PIECE_BYTES", 77)
    check(measure(text(end="\r\n")))
    with pytest.raises(InputError, match="line 7: the event code"):
        measure(text(end="\r\n") + "7,2024-05-13 15:00:10.0,on,3")


def test_signals_that_share_a_file_have_their_own_detectors(measure, either_way):
    signals = measure(text(f"8{ROW[1:]}\n{ROW}"))
    assert [(each.id, each.phases[2].arrivals) for each in signals] == [("7", 2), ("8", 1)]


def test_midnight_and_noon(measure):
    (signal,) = measure("7,5/13/2024 12:00:00.1 AM,1,2\n7,5/13/2024 12:00:00.1 PM,8,2\n")
    assert (start(signal), signal.end_s - signal.start_s) == ("2024-05-13T00:00:00.1", 43_200)


def test_naming_the_signal_of_a_file_that_does_not(measure):
    siemens = text("05-13-2024 15:00:0{s},{c},{p}", "192.0.2.9,,\n")
    check(measure(siemens, signal="7"))
    check(measure(siemens, name="signal-7.csv"))
    check(measure(econolite("192.0.2.9"), signal="7"))
    assert measure(siemens)[0].id == "192.0.2.9"
    with pytest.raises(InputError, match="--signal"):
        measure(siemens.partition("\n")[2])


@pytest.mark.parametrize(
    ("dates", "day_first", "expected", "doubt"),
    [
        (["1/2/2024"], False, "2024-01-02", True),
        (["1/2/2024"], True, "2024-02-01", False),
        (["1/2/2024", "13/2/2024"], False, "2024-02-01", False),
        (["1/2/2024", "1/13/2024"], False, "2024-01-02", False),
        (["1/2/2024", "3/2/2024"], False, "2024-02-01", True),
    ],
)
def test_the_order_of_day_and_month(measure, dates, day_first, expected, doubt):
    files = [text(ROW.replace("2024-05-13", date)) for date in dates]
    for contents in (files, ["".join(files)]):
        (signal,) = measure(*contents, day_first=day_first)
        assert start(signal)[:10] == expected
        assert any("day or the month" in remark for remark in signal.remarks) == doubt


def test_a_table_of_one_signal_with_lists_of_types(measure):
    check(measure(text(), table="approach,phase,channel,types\nNB,2,3,AC AS\nNB,2,4,AS\nNB,,9,AC\n"))


BAD = {
    "is empty": "",
    "holds no events": HEADINGS,
    "line 1: there is no column for the code": "SignalID,Timestamp,EventParam\n7,2024-05-13 15:00:00,1\n",
    "line 7: it should have 4 columns, but has 2": text() + "7,2024-05",
    'line 7: the time "2024-05-13 15:01" is not a date and a time with seconds': text() + "7,2024-05-13 15:01,1,2",
    "line 7: .* a date that does not exist": text() + "7,2024-02-30 15:01:00,1,2",
    'line 7: the parameter "2.5" is not a whole number': text() + "7,2024-05-13 15:01:00,1,2.5",
    "line 7: the signal .* is empty": text() + ",2024-05-13 15:01:00,1,2",
    "line 2: .* in the other order": "7,5/13/2024 15:01:00,1,2\n7,13/5/2024 15:01:00,1,2",
    "line 1: it is over 100000 characters": "x" * 200_000,
    "byte 50: the compressed data is cut short": gzip.compress(text().encode())[:50],
    "the compressed data is damaged": gzip.compress(text().encode())[:-8] + bytes(8),
    "unpacks to over 200 times": gzip.compress(text().encode() + (b" " * 9999 + b"\n") * 1200),
    "neither text nor an Econolite log": bytes(range(256)),
    "Parquet": b"PAR1",
    "line 1: it has a DOCTYPE": maxtime('<!DOCTYPE a [<!ENTITY b "c">]>'),
    "line 7: the XML is damaged or cut short": maxtime()[:-5],
    "nested over 20 deep": "<a>" * 30,
    "line 2: an Event has no Parameter": maxtime().replace("Parameter", "P"),
    r"byte \d+: the last event is cut short": econolite()[:-1],
    "the header does not end": econolite()[:100],
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_log_is_refused_with_its_place_and_cause(measure, either_way, message):
    with pytest.raises(InputError, match=f"loga.csv: .*{message}"):
        measure(BAD[message])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("Phase,Function\n", "line 1: there is no column for the channel"),
        (TABLE + "7,2,x,\n", 'line 5: the channel "x"'),
    ],
)
def test_a_bad_table_is_refused(measure, table, message):
    with pytest.raises(InputError, match=f"table.csv: {message}"):
        measure(text(), table=table)


def test_only_large_logs_need_pyarrow(measure, monkeypatch):
    monkeypatch.setattr(delimited, "find_spec", lambda name: None)
    monkeypatch.setattr(logs, "MOST_EVENTS_WITHOUT_PYARROW", 5)
    check(measure(text()))
    with pytest.raises(FailureError, match=r"pip install '\.\[measure\]'"):
        measure(text(), text())


def header(number, gap=","):
    lines = ("Version #:,3", "x.dat", f"Intersection #:,{number}", "IP Address:,", "Phases in use:,2,4")
    return "".join(f"5-13-2024 14:59:50.0{gap}{line}\n" for line in lines)


TRANSLATED_ROW = "5/13/2024 15:00:0{s},{c},{p}"
XML_ROW = "<Event><Signal>7</Signal><Time>2024-05-13T15:00:0{s}</Time><Code>{c}</Code><Param>{p}</Param></Event>"
OTHER_FORMS = {
    **{f"{n} blank lines after a header": text(TRANSLATED_ROW, header(7) + "\n" * n) for n in (0, 1, 2, 3, 4, 40)},
    "blank lines from Windows": text(TRANSLATED_ROW, header(7) + "\n\n").replace("\n", "\r\n"),
    "headings after a header": text(TRANSLATED_ROW, header(7) + "\nTimestamp,Event Type,Parameter\n"),
    "headings before a header": text(TRANSLATED_ROW, "Timestamp,Event Type,Parameter\n" + header(7, gap=",,")),
    "joined files": text(TRANSLATED_ROW, header(7)) + header(7).replace("14:59", "15:14"),
    "seconds since 1970": text("7,171561240{s},{c},{p}"),
    "milliseconds since 1970": text("7,171561240{s}00,{c},{p}").replace(".", ""),
    "tenths since 1970 without headings": text("7,171561240{s},{c},{p}", "").replace(".", ""),
    "XML attributes": text('<r Signal="7" Time="2024-05-13 15:00:0{s}" Code="{c}" Param="{p}"/>', "<a>") + "</a>",
    "XML elements": text(XML_ROW, "<a>") + "</a>",
}


@pytest.mark.parametrize("form", OTHER_FORMS)
def test_translated_files_and_exports(measure, either_way, form):
    check(measure(OTHER_FORMS[form]))


def test_digits_that_spell_a_date_are_not_taken_for_a_count_since_1970(measure):
    with pytest.raises(InputError, match="is not a date and a time"):
        measure(text("7,2024051315000{s},{c},{p}").replace(".", ""))


def test_a_file_without_events_is_named(measure):
    (signal,) = measure(text(), "<settings><cycle>90</cycle></settings>", header(7) + "\n\n")
    assert "These files hold no events of a kind that is read: logb.csv, logc.csv." in signal.remarks


@pytest.mark.parametrize("table", [TABLE, "Phase,Channel,Function\n2,3,Advance\n"])
@pytest.mark.parametrize(
    "content", [econolite("0"), text(TRANSLATED_ROW, header("000")).encode(), maxtime().replace(">7<", ">0<").encode()]
)
def test_an_intersection_number_of_0_gives_way_to_the_folder(tmp_path, content, table):
    for name in "78":
        (tmp_path / name).mkdir()
        (tmp_path / name / "log.dat").write_bytes(content)
    (tmp_path / "table.csv").write_text(table)
    signals = measure_logs([tmp_path], tmp_path / "table.csv")
    assert [(each.id, each.events) for each in signals] == [("7", 5), ("8", 5)]


def test_the_tables_only_signal_is_never_two_controllers(measure):
    table, one, other = "Signal,Phase,Channel,Function\n7,2,3,Advance\n", econolite("192.0.2.1"), econolite("192.0.2.2")
    assert [each.id for each in measure(one, one, table=table)] == ["7"]
    assert [each.id for each in measure(one, other, table=table)] == ["192.0.2.1", "192.0.2.2"]


def test_a_log_is_found_in_a_folder_1500_deep(tmp_path):
    folders = [tmp_path / ("a/" * depth) for depth in range(1, 1501)]
    for folder in folders:
        folder.mkdir()
    try:
        (folders[-1] / "log.csv").write_text(text())
        assert logs.log_files([tmp_path]) == [folders[-1] / "log.csv"]
    finally:  # pytest's own clearing up would recurse too deeply
        (folders[-1] / "log.csv").unlink()
        for folder in reversed(folders):
            folder.rmdir()
