"""The volume and occupancy report, by NTCIP 1202 clause 5.3.5, and detectors that fail."""

import pytest

from greenband_simulator import RefusedError
from greenband_simulator.objects.catalogue import BY_NAME
from simulator.rig import Rig, oid


@pytest.fixture
def rig():
    rig = Rig()
    rig.controller.set_detector(4, 4, calls=True)
    return rig


def row(rig):
    return rig.get("detectorVolume.4", "detectorOccupancy.4")


def test_only_a_detector_that_collects_has_a_row(rig):
    assert rig.get("activeVolumeOccupancyDetectors") == 1
    assert rig.controller.store.following([BY_NAME["detectorVolume"].oid]) == [oid("detectorVolume.4")]
    with pytest.raises(RefusedError):
        rig.get("detectorVolume.3")


def test_the_last_period_is_kept_and_reading_clears_nothing(rig):
    rig.controller.pass_vehicles(4, 300, occupied_s=30)
    assert row(rig) == [0, 0]
    rig.wait(60)
    assert row(rig) == row(rig) == [255, 100]
    rig.wait(256 * 60)
    assert (rig.get("volumeOccupancySequence"), row(rig)) == (1, [0, 0])


def test_a_new_period_discards_the_counts_so_far_and_zero_stops_sampling(rig):
    rig.controller.pass_vehicles(4, 3)
    rig.set({"volumeOccupancyPeriod": 20})
    rig.wait(20)
    assert (rig.get("volumeOccupancySequence"), row(rig)) == (1, [0, 0])
    rig.set({"volumeOccupancyPeriod": 0})
    rig.wait(600)
    assert rig.get("volumeOccupancySequence") == 1


@pytest.mark.parametrize(
    ("fault", "reported", "shown", "calls"),
    [
        ("stuck", True, [0, 210], True),
        ("silent", True, [0, 211], True),
        ("open", True, [0, 212], True),
        ("shorted", True, [0, 213], True),
        ("excessive_change", True, [0, 214], True),
        ("watchdog", True, [0, 216], True),
        ("erratic", True, [20, 217], True),
        ("stuck", False, [0, 200], True),
        ("silent", False, [0, 0], False),
    ],
)
def test_a_failed_detector(rig, fault, reported, shown, calls):
    rig.controller.give_traffic()
    rig.controller.edit("phaseOptions", 4, value=1 | 1 << 5)
    rig.controller.fail_detector(4, fault, reported=reported)
    rig.controller.pass_vehicles(4, 5)
    rig.wait(60)
    assert row(rig) == shown
    assert bool(rig.steady_greens(4)) == calls


def test_the_highest_fault_of_a_period_shows_until_a_period_without_one(rig):
    events = []
    rig.controller.on_events(events.append)
    rig.controller.fail_detector(4, "open", duration_s=5)
    rig.wait(10)
    rig.controller.fail_detector(4, "silent", duration_s=5)
    rig.wait(50)
    assert row(rig) == [0, 212]
    rig.controller.pass_vehicles(4, 2, occupied_s=3)
    rig.wait(60)
    assert row(rig) == [2, 10]
    assert [event.code for event in events if 83 <= event.code <= 88] == [86, 83, 84, 83]
