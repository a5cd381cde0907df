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
    {"rings": [[[2], [4]], [[6], [8]]], "splits_s": {2: 60, 4: 40, 6: 60, 8: 40}},
]
OVERLAPS = (1, 2, 3)
LONGEST_CYCLE_S = 120


class Stirred(Rig):
    """A controller with random settings, whose vehicles and pedestrians wait until they are served."""

    def __init__(self, seed):
        self.chance = chance = Random(seed)
        self.shape = SHAPES[seed % len(SHAPES)]
        crossings = {n: {"walk_s": 7, "dont_walk_s": chance.choice([9, 30])} for n in ("2", "4")}
        data = signal(**self.shape, crossings=crossings)
        for phase in data["phases"].values():
            phase["red_s"] = chance.choice([0, 1, 2.5])
        self.pretimed, self.phases = Rig(problem(data)), list(map(int, data["phases"]))
        settings = {
            f"p{n}": {"dual_entry": chance.random() < 0.3, "recall": chance.choice(["none"] * 5 + ["minimum"])}
            for n in self.phases
        }
        super().__init__(problem(actuated(data, chance.choice(["fixed", "floating"]), **settings)))
        self.controller.give_traffic()
        for number in OVERLAPS:
            self.controller.edit("overlapIncludedPhases", number, value=bytes(chance.sample(self.phases, 2)))
        self.controller.add_pattern(2, cycle_s=LONGEST_CYCLE_S, offset_s=chance.randrange(LONGEST_CYCLE_S))
        self.vehicles, self.pedestrians = {}, {}  # since when they have waited, by phase
        self.preempted_until_s = 0

    def trouble(self):
        chance, controller = self.chance, self.controller
        if (luck := chance.random()) < 0.004:
            self.set({"systemPatternControl": chance.choice([1, 2, 254])})
        elif luck < 0.007:
            phase, duration_s = chance.choice([2, *self.phases]), chance.uniform(1, 30)
            controller.preempt(duration_s, [phase, *controller.cabinet.compatible(phase)[-1:]])
            self.preempted_until_s = self.now_s + duration_s
        elif luck < 0.015:
            controller.press_button(phase := chance.choice([2, 4]))
            self.pedestrians.setdefault(phase, self.now_s)

    def second(self, calls_a_second):
        """Returns the longest wait, counted from the end of any preemption."""
        chance, controller = self.chance, self.controller
        self.wait(1)
        if chance.random() < calls_a_second:
            controller.detect(phase := chance.choice(self.phases), True)
            self.vehicles.setdefault(phase, self.now_s)
        for phase in controller.lamps.green & self.vehicles.keys():
            self.vehicles[phase] = self.now_s
            if chance.random() < 0.2:
                controller.detect(phase, False)
                del self.vehicles[phase]
        if self.pedestrians:
            walks = self.get("phaseStatusGroupWalks.1")
            self.pedestrians = {phase: at_s for phase, at_s in self.pedestrians.items() if not walks >> phase - 1 & 1}
        since_s = min([*self.vehicles.values(), *self.pedestrians.values()], default=self.now_s)
        return self.now_s - max(since_s, self.preempted_until_s)


def check_overlap(rig, number):
    controller = rig.controller
    beside = [{own, *controller.cabinet.compatible(own)} for own in controller.read("overlapIncludedPhases", number)]
    yellow_from_s = None
    for (_, before), (at_s, lamps) in pairwise(rig.changes):
        if number in lamps.green_overlaps | lamps.yellow_overlaps:
            assert any(lamps.green <= allowed for allowed in beside)
        if number in before.green_overlaps - lamps.green_overlaps:
            yellow_from_s = at_s
        if yellow_from_s and number not in lamps.yellow_overlaps:
            assert at_s - yellow_from_s > 3.99 or number in lamps.green_overlaps
            yellow_from_s = None


@pytest.mark.long
@pytest.mark.parametrize("seed", range(36))
def test_in_trouble_the_lamps_are_safe_and_every_call_is_served_and_left_in_peace_it_gets_in_step(seed):
    rig = Stirred(seed)
    controller, calls_a_second = rig.controller, rig.chance.choice([0.005, 0.03, 0.3])
    for _ in range(2000):
        rig.trouble()
        assert rig.second(calls_a_second) <= 2 * LONGEST_CYCLE_S

    rig.set({"systemPatternControl": 1, "systemSyncControl": 255})
    for _ in range(700):
        assert rig.second(0) <= 2 * LONGEST_CYCLE_S
    assert controller.in_step

    for phase in rig.phases:
        controller.detect(phase, True)
    rig.wait(200)
    assert all(rig.steady_greens(phase) == rig.pretimed.steady_greens(phase) for phase in rig.phases)
    controller.monitor.check()
    for number in OVERLAPS:
        check_overlap(rig, number)


@pytest.mark.parametrize("seed", range(12))
def test_under_random_calls_it_stays_in_step_and_no_coordinated_green_is_cut_into(seed):
    rig = Stirred(seed)
    controller, pretimed = rig.controller, rig.pretimed
    while rig.now_s < START_S + 1500:
        assert rig.second(0.04) <= 200
        assert controller.in_step
        pretimed.wait(1)
        assert pretimed.controller.lamps.green & controller.cabinet.coordinated_phases <= controller.lamps.green
