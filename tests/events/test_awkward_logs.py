"""Made-up logs and detector tables that are easy to misread, against the values that they were made to have.

In each, six of a cycle's eight vehicles on channel 3 arrive in phase 2's green.
"""

from datetime import datetime

import pytest

from greenband.cli.measuring.comparing import comparison_for
from greenband.cli.measuring.figures import signal_json
from greenband.events.measuring import measure_logs
from support.outside import shared


def measured(logs, table="detectors.csv"):
    folder = shared("cases/logs")
    return measure_logs([folder / name for name in logs.split()], folder / table)


@pytest.mark.parametrize(
    ("logs", "table", "expected"),
    [
        ("base.csv", "detectors.csv", {"101 2": (60, 80)}),
        ("no-yellow-code.csv", "detectors.csv", {"101 2": (60, 80)}),
        ("flash.csv", "detectors.csv", {"101 2": (120, 160)}),
        ("gaps.csv", "detectors.csv", {"101 2": (150, 206)}),
        ("two-channels.csv", "table-overlap.csv", {"101 2": (60, 80), "101 overlap 2": (40, 50)}),
        ("two-channels.csv", "table-retired.csv", {"101 2": (60, 80), "101 4": (40, 50)}),
        ("two-channels.csv", "table-wording.csv", {"101 2": (70, 130)}),
        ("two-channels.csv", "table-permissive.csv", {"101 2": (60, 80), "101 4": (40, 50)}),
        ("two-controllers", "detectors.csv", {"101 2": (54, 72)}),
        ("two-controllers", "table-two-signals.csv", {"101 2": (54, 72), "102 2": (18, 72)}),
        ("base.csv database-export.xml", "detectors.csv", {"101 2": (84, 112)}),
        ("no-lamp-events.csv", "detectors.csv", {"101 2": (None, 80)}),
        ("epoch-tenths.csv", "detectors.csv", {"101 2": (60, 80)}),
        ("base.csv", "table-other-headings.csv", {"101 2": (60, 80)}),
    ],
)
def test_arrivals_on_green(logs, table, expected):
    assert expected == {
        f"{signal['id']} {prefix}{number}": (each["arrivals_on_green"], each["arrivals"])
        for signal in map(signal_json, measured(logs, table))
        for prefix, key in (("", "phases"), ("overlap ", "overlaps"))
        for number, each in signal[key].items()
        if each["detectors"]
    }


def test_flash_is_named_and_is_no_part_of_a_pattern():
    (signal,) = map(signal_json, measured("flash.csv"))
    phase = signal["phases"]["2"]
    assert "The signal was in flash for 30 min from 2025-05-13 08:15:00." in signal["remarks"]
    assert phase["arrivals_left_out"] == 180
    assert [each["arrivals_on_green"] / each["arrivals"] for each in phase["patterns"]] == [0.75]


def test_flash_before_a_change_invents_no_gain():
    found = comparison_for(measured("flash-before.csv"), datetime.fromisoformat("2025-05-19"), None)
    change = found.arrivals_on_green.overall
    assert (change.before, change.after) == pytest.approx((75, 75))


def test_gaps_that_come_close_together_are_all_found():
    (signal,) = measured("gaps-close.csv")
    assert signal.phases[2].mean_green_s == 40
    assert "has 5 gaps" in " ".join(signal.remarks)


def test_the_first_greens_ending_is_counted():
    phase = signal_json(measured("base.csv")[0])["phases"]["2"]
    assert (phase["greens"], phase["endings"]["force_off"]) == (10, 10)


def test_two_addresses_are_two_signals():
    assert [signal.id for signal in measured("two-controllers")] == ["101", "192.0.2.12"]
