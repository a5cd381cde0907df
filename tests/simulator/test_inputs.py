"""Files as people and their scripts save them."""

import json

import pytest

from greenband_simulator import build_controllers
from greenband_simulator.cabinet import cabinets
from greenband_simulator.inputs import InputError, read_json, read_toml
from simulator.rig import problem, signal


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_line_end_will_do(tmp_path, line_end):
    (path := tmp_path / "s.toml").write_text("format = 1\nseed = 7\n", newline=line_end)
    assert read_toml(path) == {"format": 1, "seed": 7}


def test_an_unknown_encoding_is_named(tmp_path):
    (path := tmp_path / "s.toml").write_bytes(b"# \x8d\x81\nformat = 1")
    with pytest.raises(InputError, match="save it as UTF-8"):
        read_toml(path)


def test_whole_numbers_may_have_a_decimal_point(tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps(json.loads(json.dumps(problem()), parse_int=float)))
    assert cabinets(read_json(path)) == cabinets(problem())


def test_a_signals_id_may_be_a_bare_number():
    scenario = {"format": 1, "link": {"signals": [7], "loss": 0.5}}
    controllers = build_controllers(problem(signal(id=7), signal(id="8")), scenario=scenario)
    assert {name: each.link.faults.loss for name, each in controllers.items()} == {"7": 0.5, "8": 0}


@pytest.mark.parametrize("part", ["k", '"k.k"'])
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(tmp_path, part):
    (path := tmp_path / "s.toml").write_text(".".join([part] * 100_000) + " = 1")
    with pytest.raises(InputError, match="nested too deep"):
        read_toml(path)
