"""What must hold under any calls, pattern changes and preemptions."""

from itertools import pairwise
from random import Random

import pytest

from simulator.rig import START_S, Rig, problem, signal
from support.networks import actuated

SHAPES = [
    {},
    {"rings": [[[2, 1], [4, 3]], [[5, 6], [7, 8]]], "offset_reference": "first_green_end"},
    {"rings": [[[1, 2], [3, 4]], [[6, 5], [8, 7]]], "coordinated_phases": [4]},
    {"rings": [[[1, 2], [3], [4]], [[5, 6], [], []]], "splits_s": {1: 15, 2: 40, 3: 20, 4: 25, 5: 20, 6: 35}},
    {"rings": [[[2, 3, 4]]], "coordinated_phases": [2], "splits_s": {2: 50, 3: 20, 4: 30}},
]
BUSY_S = 2000


def stirred(seed):
    """A controller that has had random calls and trouble for BUSY_S, and its phases."""
    chance = Random(seed)
    data = signal(**SHAPES[seed % len(SHAPES)], crossings={"4": {"walk_s": 7, "dont_walk_s": chance.choice([9, 30])}})
    phases = list(map(int, data["phases"]))
    settings = {
        f"p{n}": {"dual_entry": chance.random() < 0.3, "recall": chance.choice(["none"] * 5 + ["minimum"])}
        for n in phases
    }
    rig = Rig(problem(actuated(data, chance.choice(["fixed", "floating"]), **settings)))
    controller = rig.controller
    controller.give_traffic()
    for number in (1, 2, 3):
        controller.edit("overlapIncludedPhases", number, value=bytes(chance.sample(phases, 2)))
    controller.add_pattern(2, cycle_s=120, offset_s=chance.randrange(120))
    troubles = [
        lambda: rig.set({"systemPatternControl": chance.choice([1, 2, 254])}),
        lambda: controller.preempt(chance.uniform(1, 30)),
        lambda: controller.press_button(4),
    ]
    while rig.now_s < START_S + BUSY_S:
        rig.wait(chance.expovariate(1 / 4))
        if chance.random() < 0.03:
            chance.choice(troubles)()
        controller.detect(chance.choice(phases), chance.random() < 0.25)
    rig.set({"systemPatternControl": 1})
    return rig, phases


@pytest.mark.parametrize("seed", range(40))
def test_the_lamps_are_safe_and_left_in_peace_it_serves_every_call_and_gets_in_step(seed):
    rig, phases = stirred(seed)
    controller = rig.controller
    for phase in phases:
        controller.detect(phase, True)
    rig.wait(700)
    controller.monitor.check()
    assert controller.in_step
    pretimed = Rig(problem(signal(**SHAPES[seed % len(SHAPES)])))
    assert all(rig.steady_greens(phase) == pretimed.steady_greens(phase) for phase in phases)

    for number in (1, 2, 3):
        own = set(controller.read("overlapIncludedPhases", number))
        allowed = own.union(*map(controller.cabinet.compatible, own))
        yellow_from_s = None
        for (_, before), (at_s, lamps) in pairwise(rig.changes):
            if number in lamps.green_overlaps | lamps.yellow_overlaps:
                assert lamps.green <= allowed
            if number in before.green_overlaps - lamps.green_overlaps:
                yellow_from_s = at_s
            if yellow_from_s and number not in lamps.yellow_overlaps:
                assert at_s - yellow_from_s > 3.99 or number in lamps.green_overlaps
                yellow_from_s = None


@pytest.mark.parametrize("seed", range(10))
def test_under_random_calls_it_stays_in_step_and_every_call_is_served_by_the_next_cycle(seed):
    chance, data = Random(seed), signal(**SHAPES[seed % len(SHAPES)])
    rig, waiting = Rig(problem(actuated(data))), {}
    controller = rig.controller
    controller.give_traffic()
    for _ in range(1500):
        rig.wait(1)
        if chance.random() < 0.04:
            waiting.setdefault(chance.choice(list(controller.cabinet.phases)), rig.now_s)
        waiting = {phase: since_s for phase, since_s in waiting.items() if phase not in controller.lamps.green}
        for phase in controller.cabinet.phases:
            controller.detect(phase, phase in waiting)
        assert controller.in_step
        assert rig.now_s - min(waiting.values(), default=rig.now_s) <= 160  # one may just miss an early return
