import subprocess
import sys

import pytest

from support.commands import greenband, greenband_json

EVENTS = ((0, 131, 3), (1, 10, 2), (5, 82, 1), (10, 1, 2), (12, 82, 1), (30, 4, 2), (30, 8, 2), (34, 10, 2))


@pytest.fixture
def arguments(tmp_path):
    (tmp_path / "log.csv").write_text("".join(f"2025-06-17 08:00:{s:02}.0,{code},{p}\n" for s, code, p in EVENTS))
    (tmp_path / "table.csv").write_text("Phase,Channel,Function,Setback_m\n2,1,Advance,30\n")
    return "measure", tmp_path, "--detectors", tmp_path / "table.csv", "--signal", "[b]Main"


def test_json_of_a_folder_with_a_comparison_and_a_report(arguments, tmp_path):
    document = greenband_json(*arguments, "--change-at", "2025-06-17 09:00", "--report", tmp_path / "out.html")
    (signal,) = document["signals"]
    phase = signal["phases"]["2"]
    assert (signal["id"], phase["arrivals"], phase["arrivals_on_green"], phase["mean_green_s"]) == ("[b]Main", 2, 1, 20)
    assert phase["delay_s"] == 2.5  # the first waits from 7 s until the queue moves at 12 s, and the second not at all
    assert phase["bins"] == [{"start": "2025-06-17T08:00:00", "arrivals": 2, "arrivals_on_green": 1}]
    assert [(each["pattern"], each["endings"]["gap_out"]) for each in phase["patterns"]] == [(3, 1)]
    assert document["comparison"]
    assert "[b]Main" in (tmp_path / "out.html").read_text()


def test_tables(arguments):
    rows = [" ".join(line.split()) for line in greenband(*arguments).stdout.splitlines()]
    assert rows[0].startswith('Signal "[b]Main"')
    assert {"2 1 20.0 2 1 50.0% 2.5 1 0 0", "2 3 1 20.0 2 1 50.0% 2.5 1 0 0"} <= set(rows)


def test_a_missing_log_is_bad_input(arguments):
    assert "absent.csv: cannot be read" in greenband(*arguments, "absent.csv", status=2).stderr


def test_the_report_never_replaces_a_log_that_was_found_in_a_folder(arguments, tmp_path):
    log = (tmp_path / "log.csv").read_text()
    assert "is one of the inputs" in greenband(*arguments, "--report", tmp_path / "log.csv", status=2).stderr
    assert (tmp_path / "log.csv").read_text() == log


def test_holidays(arguments, tmp_path):
    (tmp_path / "log.csv").write_text((tmp_path / "log.csv").read_text().replace("06-17", "07-04"))
    document = greenband_json(*arguments, "--change-at", "2025-07-05", "--holidays", "US")
    assert list(document["comparison"]["holidays"]) == ["2025-07-04"]
    assert 'no holidays are known for "Mars"' in greenband(*arguments, "--holidays", "Mars", status=2).stderr


def test_the_daemon_loads_neither_the_logs_code_nor_pyarrow():
    script = """
import importlib, pkgutil, sys
import greenband.cli.main, greenband.control, greenband.web
for package in (greenband.control, greenband.web):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
print(*sys.modules)
"""
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "greenband.control.status.model" in loaded
    assert not [name for name in loaded if name.startswith(("pyarrow", "greenband.events"))]
