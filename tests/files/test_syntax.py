"""What is said of the slips that people make when they type TOML."""

from pathlib import Path

import pytest

from greenband.files.documents import parse_toml
from greenband.files.errors import InputError


def fault(line):
    with pytest.raises(InputError) as raised:
        parse_toml(f'reason = "\u201cfair\u201d"\n{line}\n', Path("a.toml"))
    return str(raised.value)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("signal = H3", "text must be in quotes"),
        ("days = [mon, tue]", "text must be in quotes"),
        ("host = 192.0.2.7", "text must be in quotes"),
        ("freeze = True", "true or false, in small letters"),
        ("start = 06:30", "put the time in quotes"),
        ("until = 2031-06-01 18:00  # fair", "put the time in quotes"),
        ("until = 6/1/2031", "as in 2031-06-01"),
        ('device = "C:\\Users"', "single quotes"),
        ("weight = 1,5", "a decimal with a point"),
        ("offset_s = 05", "cannot start with 0"),
        ("offset_s = 42 s", "the number alone"),
        ("offset_s =\u00a042", "no-break"),
        ('reason = "again"', "given twice"),
        ("[[override]", "Expected"),
    ],
)
def test_a_slip_is_named_with_its_line(line, advice):
    assert fault(line).startswith("a.toml: line 2, column ")
    assert advice in fault(line)


def test_a_value_is_never_repeated():
    assert "hunter2" not in fault("community = hunter2")
