"""The traffic model against SUMO, which shares nothing with it."""

from statistics import correlation

import pytest

from greenband.sumo.figures import summarise
from greenband.sumo.outputs import Periods
from greenband.timing.bands import Timing, as_timed
from greenband.traffic.forecasts import Forecaster
from synchro.towns import corridor


def test_predicted_delay_rises_and_falls_with_sumos_as_the_offsets_go_round_the_cycle(build):
    scenario = build(corridor(3), Periods(180, 540, 60, 600))
    problem = scenario.problem
    settings = list(as_timed(problem).settings.items())
    timings = {
        str(step_s): Timing({key: each._replace(offset_s=step_s * n % 90) for n, (key, each) in enumerate(settings)})
        for step_s in range(0, 90, 15)
    }
    simulated = [summarise(runs).all.delay_s.mean for runs in scenario.run(timings, [0]).values()]
    predicted = [Forecaster(problem).of(problem.cycle_s, timing).delay_s for timing in timings.values()]
    assert max(simulated) > 1.3 * min(simulated)
    assert correlation(simulated, predicted) > 0.9
    assert predicted == pytest.approx(simulated, rel=0.25)
