"""The traffic model against SUMO, which shares nothing with it."""

from statistics import correlation

import pytest

from greenband.sumo.figures import summarise
from greenband.sumo.outputs import Periods
from greenband.timing.bands import Setting, Timing, as_timed
from greenband.traffic.flow import flow
from greenband.traffic.forecasts import Forecaster
from greenband.traffic.network import TrafficNetwork
from synchro.towns import corridor, two_phase, with_actuation

pytestmark = pytest.mark.long


@pytest.mark.parametrize(("control", "seeds", "spread"), [(lambda town: town, [0], 1.3), (with_actuation, [0, 1], 1.1)])
def test_predicted_delay_rises_and_falls_with_sumos_as_the_offsets_go_round_the_cycle(build, control, seeds, spread):
    scenario = build(control(corridor(3)), Periods(180, 540, 60, 600))
    problem = scenario.problem
    settings = list(as_timed(problem).settings.items())
    timings = {
        str(step_s): Timing({key: each._replace(offset_s=step_s * n % 90) for n, (key, each) in enumerate(settings)})
        for step_s in range(0, 90, 15)
    }
    simulated = [summarise(runs).all.delay_s.mean for runs in scenario.run(timings, seeds).values()]
    predicted = [Forecaster(problem).of(problem.cycle_s, timing).delay_s for timing in timings.values()]
    assert max(simulated) > spread * min(simulated)
    assert correlation(simulated, predicted) > 0.9
    assert predicted == pytest.approx(simulated, rel=0.25)


def test_a_short_bay_costs_a_leading_left_what_it_does_in_sumo(build):
    simulated, predicted = [], []
    for storage in (400, 75):
        town = with_actuation(corridor(2))
        town.set("Lanes", 2, "Storage", EBL=storage)
        town.set("Lanes", 2, "Volume", EBL=140)
        scenario = build(town, Periods(180, 900, 60, 600))
        timing = Timing({signal.id: Setting(0, signal.rings) for signal in scenario.problem.signals})
        simulated.append(summarise(scenario.run({"": timing}, [0, 1])[""]).movements[2, "EB", "L"].delay_s)
        model = TrafficNetwork(scenario.problem)
        (left,) = (i for i, q in enumerate(model.queues) if q.owner.bay_m)
        predicted.append(flow(model, timing).delays_s[model.queue_of == left].sum() / (140 / 40))
    assert simulated[1] - simulated[0] > 10
    assert predicted[1] - predicted[0] == pytest.approx(simulated[1] - simulated[0], rel=0.5)


def test_a_full_link_costs_what_it_does_in_sumo(build):
    town = corridor(2, spacing=280, lanes=(1, 0))
    for node in (1, 2):
        town.signal(node, **two_phase(90))
        town.set("Lanes", node, "Lanes", EBT=1)
        town.set("Lanes", node, "SatFlow", EBT=1800)
        town.set("Lanes", node, "Volume", EBT=750)
    scenario = build(town, Periods(300, 900, 0, 900))
    problem, (first, second) = scenario.problem, as_timed(scenario.problem).settings.values()
    timings = {
        name: Timing({"1": first._replace(offset_s=0), "2": second._replace(offset_s=offset_s)})
        for name, offset_s in (("wave", 5), ("blocked", 45))
    }
    runs = scenario.run(timings, [0, 1], control="fixed")
    simulated = [summarise(runs[name]).all.delay_s.mean for name in timings]
    assert simulated[1] > 5 * simulated[0]
    assert [Forecaster(problem).of(90, timing).delay_s for timing in timings.values()] == pytest.approx(
        simulated, rel=0.3
    )
