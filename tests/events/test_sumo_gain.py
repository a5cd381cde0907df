"""The real `greenband measure`, on the simulator's logs."""

from importlib.util import find_spec

import pytest

from greenband_simulator import EventLog
from simulator.rig import Rig
from support.commands import greenband_json
from support.logged_days import LoggedStreet, weekday
from support.outside import tool
from support.sumo_truth import percent_on_green


def test_random_arrivals_meet_green_for_its_share_of_the_cycle(tmp_path):
    rig = Rig(scenario={"format": 1, "traffic": [{"phase": 2, "volume_vph": 600}]})
    log = EventLog(rig.controllers, tmp_path)
    rig.wait(3 * 3600)
    log.flush()
    [signal] = greenband_json("measure", log.events_path, "--detectors", log.detectors_path)["signals"]
    phase = signal["phases"]["2"]
    assert phase["mean_green_s"] == pytest.approx(35)
    assert phase["arrivals"] == log.events_path.read_text().count(",A,82,34\n")
    assert phase["arrivals_on_green"] / phase["arrivals"] == pytest.approx(0.35, abs=0.03)


@pytest.mark.long
def test_it_finds_the_gain_that_sumos_own_detectors_show(tmp_path):
    if not find_spec("libsumo"):
        tool("libsumo")
    street = LoggedStreet(tmp_path)
    before = [street.day(number, street.agency) for number in range(4)]
    after = [street.day(number, street.plan) for number in range(4, 8)]
    logs, change_at = [day.log for day in before + after], f"{weekday(4):%Y-%m-%d %H:%M}"
    found = greenband_json("measure", *logs, "--detectors", before[0].detectors, "--change-at", change_at)
    overall = found["comparison"]["overall"]
    true_before, true_after = (percent_on_green([day.truth for day in days]) for days in (before, after))
    assert overall["before_percent"] == pytest.approx(true_before, abs=1)
    assert overall["after_percent"] == pytest.approx(true_after, abs=1)
    low, high = overall["interval_points"]
    assert 0 < low < true_after - true_before < high
    assert (overall["verdict"], overall["days"]) == ("better", {"before": 4, "after": 4})
