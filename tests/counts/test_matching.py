import shlex

import pytest

from greenband.counts.matching import match_signals
from greenband.counts.sheets import read_count_sheets
from greenband.files.errors import InputError
from greenband.files.streets import cross_streets, finds, same_crossing

SIGNALS = {"1": "Main St & 7th Ave", "2": "Main St & 7th St", "3": "Main St/SR 5 & McDowell Road", "4": None}


@pytest.fixture
def sheet(tmp_path):
    def read(title, name="counts.csv", hour=7, count=1):
        (tmp_path / name).write_text(f"{title}\nTime,NBL,NBT\n{hour}:00,1,{count}\n{hour}:15,1,{count}\n")
        return read_count_sheets([tmp_path / name])

    return read


def matched(matching):
    return {signal: match.by for signal, match in matching.matches.items()}


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("Grand Avenue & N. First St.", "1ST STREET at GRAND AV", True),
        ("Grand @ Peña", "Pena Blvd / W Grand Ave", True),
        ("State Route 89A and St. Mary's Rd", "Hwy 89-A & Saint Marys Road", True),
        ("E St & Avenue B", "Ave B & E Street", True),
        ("Main & 7th St", "Main & 7th Ave", False),
        ("N Main & Oak", "S Main & Oak", False),
        ("Main & E St", "Main & F St", False),
        ("Main & I-10 EB", "Main & I-10 WB", False),
        ("Main/SR 5 & Oak", "Main/SR 5 & Elm", False),
        ("Main & Main", "Main & Oak", False),
    ],
)
def test_crossings_are_the_same_in_any_order_and_spelling(one, other, same):
    assert same_crossing(cross_streets(one), cross_streets(other)) == same


def test_a_search_finds_a_name_from_the_starts_of_its_words():
    queries = ["seventh avenue at main", "mai 7", "Avenu", "main rd", "8th"]
    assert [finds(query, "Main St & 7th Ave") for query in queries] == [True, True, True, False, False]


@pytest.mark.parametrize(
    ("title", "name", "expected"),
    [
        ("Site Code: 0004", "a.csv", {"4": "id"}),
        ("", "4.csv", {"4": "id"}),
        ("Site Code: 2\nLocation: Main & 7th", "a.csv", {"2": "id"}),
        ("Site Code: 991\nLocation: Seventh Avenue at Main Street", "a.csv", {"1": "cross streets"}),
        ("Turning Movement Count: Mc Dowell Rd @ Highway 5", "a.csv", {"3": "cross streets"}),
        ("N/S Street: 7th Street\nE/W Street: Main", "a.csv", {"2": "cross streets"}),
        ("", "Main_McDowell_PM_2025-03-24.csv", {"3": "cross streets"}),
    ],
)
def test_a_match_says_how_it_was_made(sheet, title, name, expected):
    matching = match_signals(sheet(title, name), SIGNALS)
    assert (matched(matching), matching.questions, matching.remarks) == (expected, (), ())


@pytest.mark.parametrize(
    ("title", "said"),
    [
        ("Main & 7th", "fits signals 1 (Main St & 7th Ave), 2 (Main St & 7th St) alike"),
        ("Site Code: 1\nMain & McDowell", "the id of signal 1 (Main St & 7th Ave), but the streets of signal 3"),
        ("Site Code: 1\nElm & Oak", "but other streets"),
        ("Main St & McDowel Rd", "not quite those of signal 3"),
    ],
)
def test_in_doubt_it_asks_and_the_answer_that_it_offers_works(sheet, title, said):
    counted = sheet(title)
    matching = match_signals(counted, SIGNALS)
    (question,) = matching.questions
    assert (matching.matches, said in question) == ({}, True)
    answer = shlex.split(question.rpartition("--match")[2].rstrip("."))
    assert list(matched(match_signals(counted, SIGNALS, answer)).values()) == ["--match"]


def test_a_count_of_another_place_is_only_remarked_on(sheet):
    matching = match_signals(sheet("Elm & Oak"), SIGNALS)
    assert (matching.matches, matching.questions) == ({}, ())
    assert '--match "Elm & Oak=SIGNAL"' in matching.remarks[0]


def test_counts_of_one_signal_are_joined_unless_they_contradict_each_other(sheet):
    morning = sheet("Site Code: 3", "a.csv")
    match = match_signals(morning + sheet("Main & McDowell", "b.csv", hour=17), SIGNALS).matches["3"]
    assert (match.by, len(match.intersection.counts.starts_s)) == ("id and cross streets", 4)
    rivals = morning + sheet("Main & McDowell", "b.csv", count=9)
    matching = match_signals(rivals, SIGNALS)
    assert (matching.matches, '--match "Main & McDowell="' in matching.questions[0]) == ({}, True)
    assert matched(match_signals(rivals, SIGNALS, ["b.csv="])) == {"3": "id"}


@pytest.mark.parametrize(
    ("chosen", "said"),
    [
        (["Elm"], "write it as SHEET=SIGNAL"),
        (["Elm & Oak=9"], 'no signal has the id "9"'),
        (["Pine=1"], 'no count is called "Pine"; there are "Elm & Oak"'),
        (["elm & oak=1", "counts.csv=2"], "another signal too"),
    ],
)
def test_a_wrong_answer_is_refused(sheet, chosen, said):
    with pytest.raises(InputError, match=said):
        match_signals(sheet("Elm & Oak"), SIGNALS, chosen)


def test_many_counts_of_other_places_share_one_remark(sheet):
    counted = [each for code in range(10, 30) for each in sheet(f"Site Code: {code}")]
    (remark,) = match_signals(counted, SIGNALS).remarks
    assert '"21" and 8 more' in remark
