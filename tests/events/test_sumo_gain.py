"""The real `greenband measure`, on the simulator's logs."""

from importlib.util import find_spec
from statistics import fmean

import pytest

from greenband_simulator import EventLog
from simulator.rig import Rig
from support.commands import greenband_json
from support.logged_days import LoggedStreet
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
def test_arrivals_on_green_and_delay_are_near_sumos_own_under_two_timings(tmp_path):
    if not find_spec("libsumo"):
        tool("libsumo")
    street = LoggedStreet(tmp_path)
    for day in (street.day(0, street.agency), street.day(1, street.plan)):
        signals = greenband_json("measure", day.log, "--detectors", day.detectors)["signals"]
        phases = [phase for signal in signals for phase in signal["phases"].values() if phase["detectors"]]
        arrivals = [phase["arrivals"] for phase in phases]
        on_green = sum(phase["arrivals_on_green"] for phase in phases)
        # SUMO moves in whole seconds, which matters when a platoon meets the edge of a green.
        assert 100 * on_green / sum(arrivals) == pytest.approx(percent_on_green([day.truth]), abs=3)
        assert fmean([phase["delay_s"] for phase in phases], arrivals) == pytest.approx(day.delay_s, rel=0.15)
