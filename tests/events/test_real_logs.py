"""Logs from real controllers, against figures that other programs gave."""

import csv
from datetime import UTC, datetime

import pytest

from greenband.cli.measuring.comparing import comparison_for, comparison_json
from greenband.events.measuring import Split, measure_logs
from support.outside import shared


@pytest.fixture(scope="module")
def oregon():
    folder = shared("logs/oregon")
    return measure_logs(sorted(folder.glob("events-*")), folder / "detectors.csv")


def test_arrivals_equal_atspms_bin_for_bin(oregon):
    ours = {
        (f"{datetime.fromtimestamp(each.start_s, UTC):%F %T}", signal.id, str(number)): (
            each.arrivals,
            each.arrivals_on_green,
        )
        for signal in oregon
        for number, phase in signal.phases.items()
        for each in phase.bins
    }
    with shared("logs/oregon/atspm-arrivals-on-green.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    assert ours == {tuple(key): (int(count), round(int(count) * float(share))) for *key, count, share in rows}
    assert not any(signal.faults for signal in oregon)


def test_split_failures_equal_atspms(oregon):
    """The figures are those of atspm 2.6.1: by approach, with 5 s of red and both thresholds at 0.8."""
    assert {
        signal.id: {n: (each.splits == Split.FAILED).sum() for n, each in signal.phases.items() if each.splits.any()}
        for signal in oregon
    } == {
        "227": {1: 8, 2: 10, 5: 9, 6: 1},
        "452": {1: 2, 2: 0, 3: 13, 4: 10, 5: 1, 7: 2, 8: 3},
        "1136": {2: 0, 5: 0, 6: 4, 8: 1},
    }
    assert [signal.main_street_phases for signal in oregon] == [[2, 6]] * 3


@pytest.mark.parametrize("time", ["15:52", "16:30", "16:37"])
def test_one_afternoon_gives_counts_and_no_figure(oregon, time):
    found = comparison_json(comparison_for(oregon, datetime.fromisoformat(f"2024-05-13 {time}"), None))
    assert (found["overall"], found["approaches"], found["split_failures"]["overall"]) == (None, [], None)
    assert f"{found['counted']['before']:,} arrivals before and {found['counted']['after']:,} after" in found["text"][2]


def test_an_export_from_utah():
    (signal,) = measure_logs([shared("logs/utah/events-7115.csv.gz")], shared("logs/utah/detectors-7115.csv"))
    assert [(signal.phases[n].arrivals_on_green, signal.phases[n].arrivals) for n in (2, 6)] == [
        (441, 1094),
        (243, 398),
    ]


@pytest.mark.parametrize(
    ("name", "events"),
    [("econolite-1210.datZ", 275), ("econolite-4895.dat", 1914), ("maxtime-1015.xml.gz", 3001)],
)
def test_controllers_own_files(name, events):
    (signal,) = measure_logs([shared(f"logs/utah/{name}")], shared("logs/utah/detectors-7115.csv"))
    assert signal.events == events
    assert 20 < signal.phases[2].mean_green_s < 40
