"""The watch against three real, actuated signals in Oregon, which share none of the simulator's assumptions."""

import pytest

from cabinets.real_lamps import CYCLES_S, Log


@pytest.fixture(scope="module", params=CYCLES_S)
def log(request):
    return Log(request.param)


def test_a_real_signal_is_seen_and_never_blamed(log):
    timing = log.timing(late_s=0)
    for start_s in log.starts_s()[::3]:
        assert {verdict.misplaced for _, verdict in log.verdicts(timing, start_s) if verdict} == {False}


@pytest.mark.parametrize("late_s", [-25, 25])
def test_a_real_signal_that_is_out_of_place_is_found_within_eight_cycles_in_step(log, late_s):
    timing = log.timing(late_s)
    for start_s in log.starts_s()[::3]:
        cycles, verdict = next(each for each in log.verdicts(timing, start_s) if each[1])
        assert (cycles <= 8, verdict.misplaced) == (True, True)
