import json

import pytest
from hypothesis import given

from greenband.files import text
from greenband.files.errors import InputError
from greenband.files.problems import problem_text, read_problem
from support.hypotheses import small_networks
from support.networks import demo, problem_of


@given(small_networks())
def test_a_problem_survives_being_written(data):
    problem = problem_of(data)
    assert problem_of(json.loads(problem_text(problem))) == problem


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    data = demo() | {"name": "Cañón"}
    (path := tmp_path / "p.json").write_text(json.dumps(data, indent=1, ensure_ascii=False), encoding, newline="\r\n")
    assert read_problem(path) == problem_of(data)


def put(*place, value):
    def change(data):
        for step in place[:-1]:
            data = data[step]
        data[place[-1]] = value

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("format", value=2), "format: this release reads format 1, not 2"),
        (lambda data: data.pop("cycle_s"), "cycle_s: is missing"),
        (put("cycle_s", value=100), 'signal "H1": the splits add up to 90 s, but the cycle is 100 s'),
        (put("cycle_s", value=float("nan")), "cycle_s: must be a finite number"),
        (put("signals", 1, "ofset_s", value=1), 'signals "H2": ofset_s: unknown key; did you mean "offset_s"?'),
        (put("signals", 1, "offset_s", value="9"), 'signals "H2": offset_s: must be a number, not "9"'),
        (put("signals", 1, "offset_s", value=True), "offset_s: must be a number, not true"),
        (put("signals", 1, "offset_s", value=90), 'signal "H2": offset_s 90 must be less than the cycle of 90 s'),
        (put("signals", 1, "id", value="H1"), 'two signals have the id "H1"'),
        (put("signals", 1, "cycle_s", value=40), "cycle_s 40 does not divide the group's cycle of 90 s"),
        (put("signals", 1, "offset_reference", value="green"), "offset_reference: must be 'first_green_start', "),
        (put("signals", 1, "swappable", value=[[2, 4]]), "swappable [2, 4] is not a two-phase group"),
        (put("signals", 1, "coordinated_phases", value=[3]), "coordinated_phases names phase 3"),
        (put("signals", 1, "rings", value=[[[2], [4]], [[6]]]), "the same number of barrier groups"),
        (put("signals", 1, "phases", "2", "split_s", value=50), "do not reach barrier 1 together"),
        (put("signals", 1, "phases", "2", "split_s", value=5), 'signals "H2": phases.2: split_s 5 leaves no green'),
        (put("signals", 1, value=7), "signals entry 2: must be a table of keys and values, not 7"),
        (put("arterials", 0, "signals", 1, value="X"), 'arterial "Harbor Ave": signals names "X", which is not a'),
        (put("arterials", 0, "inbound", "phases", 0, value=9), 'inbound.phases names phase 9 at signal "H5"'),
        (put("arterials", 0, "inbound", "speeds_kmh", 2, value=0), "inbound.speeds_kmh entry 3: must be greater"),
        (put("arterials", 0, "inbound", "distances_m", value=[1]), "distances_m has 1 entries; 5 signals need 4"),
        (put("arterials", 0, "inbound", "speeds_mph", value=[1]), '"speeds_kmh"? It is in km/h: multiply mph by'),
        (put("arterials", 0, "inbound", "distances_ft", value=[1]), '"distances_m"? It is in metres'),
        (put("arterials", 3, "target_ratio", value=1), 'arterials "Ferry St": target_ratio needs both'),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, change, message):
    data = demo()
    change(data)
    (path := tmp_path / "p.json").write_text(json.dumps(data))
    with pytest.raises(InputError) as raised:
        read_problem(path)
    assert str(raised.value).startswith(f"{path}: ")
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{\n "format": 1,\n "name" "x"}', "line 3, column 9: not valid JSON"),
        (b'{"format": 1, "format": 1}', 'the key "format" is given twice'),
        (b"[" * 100_000, "nested too deep"),
        (b"[" * 40 + b"]" * 40, "nested too deep"),
        (b"[]", "must be a table of keys and values"),
        (b"", "is empty"),
        (b'{"format": 1,\n}', "no comma may follow the last entry"),
        (b'{\n// mine\n"format": 1}', "line 2, column 1: not valid JSON: JSON cannot hold comments"),
        ("{\u201cformat\u201d: 1}".encode(), "must be straight"),
        (b"[Network]\nNetwork Settings\n", "is a UTDF file; `greenband import`"),
        (b'[{"format": 1, "score": 3}]', "holds a plan, not a problem"),
        (b"PK\x03\x04\x00\x00", "is not a text file, but a workbook"),
        ('{\n"name": "Cañón'.encode() + b'\xf1"}', "line 2: this is not utf-8 text"),
    ],
    ids=range(13),
)
def test_a_file_that_is_no_problem_is_refused(tmp_path, content, message):
    (path := tmp_path / "p.json").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_problem(path)


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "p.json").open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 20 MB"):
        read_problem(path)


def test_a_write_that_fails_leaves_the_old_file_whole(tmp_path):
    (path := tmp_path / "p.json").write_text("old")
    with pytest.raises(UnicodeEncodeError):
        text.write_text(path, "new \ud800")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("p.json", "old")]


def test_whole_numbers_may_have_a_decimal_point(tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps(json.loads(json.dumps(demo()), parse_int=float)))
    assert read_problem(path) == problem_of(demo())


def test_a_write_that_fails_names_the_file_and_not_its_draft(tmp_path):
    with pytest.raises(FileNotFoundError) as raised:
        text.write_text(path := tmp_path / "absent" / "p.json", "new")
    assert raised.value.filename == str(path)
