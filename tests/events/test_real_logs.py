"""Logs from real controllers, against figures that other programs gave."""

import csv
from datetime import UTC, datetime

import pytest

from greenband.events.measuring import measure_logs
from support.outside import shared


def test_arrivals_equal_atspms_bin_for_bin():
    folder = shared("logs/oregon")
    signals = measure_logs(sorted(folder.glob("events-*")), folder / "detectors.csv")
    ours = {
        (f"{datetime.fromtimestamp(each.start_s, UTC):%F %T}", signal.id, str(number)): (
            each.arrivals,
            each.arrivals_on_green,
        )
        for signal in signals
        for number, phase in signal.phases.items()
        for each in phase.bins
    }
    with (folder / "atspm-arrivals-on-green.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    assert ours == {tuple(key): (int(count), round(int(count) * float(share))) for *key, count, share in rows}
    assert not any(signal.faults for signal in signals)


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
