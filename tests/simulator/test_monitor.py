"""The conflict monitor trips when it should, and nothing that can be done to a controller trips it."""

import asyncio
from random import Random

import pytest

from greenband_simulator import ConflictError, Quirks, serve
from greenband_simulator.cabinet import cabinets
from greenband_simulator.unit.monitor import ConflictMonitor
from greenband_simulator.unit.rings import Rings
from simulator.rig import SPLITS_S, Rig, problem, signal


def faults_seen(*changes):
    monitor = ConflictMonitor(cabinets(problem())[0], lambda phase: (4000, 1000))
    for at_s, *colours in changes:
        monitor.see(round(at_s * 1000), *(sum(1 << phase - 1 for phase in phases) for phases in colours))
    return list(monitor.faults)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ([(1, [2, 8], [])], "phase 8 started while phase 2, which conflicts, was showing"),
        ([(1, [2, 1], [])], "phase 1 started while phase 2"),
        ([(1, [2, 9], [])], "phase 9 started while phase 2"),
        ([(10, [], [2]), (12, [4], [2])], "phase 4 started while phase 2"),
        ([(10, [], [])], "the yellow of phase 2 was 4 s short"),
        ([(10, [], [2]), (13.9, [], [])], "the yellow of phase 2 was 0.1 s short"),
        ([(10, [], [2]), (11, [2], [])], "the yellow of phase 2 was 3 s short"),
        ([(10, [], [2]), (14, [], []), (14.5, [7], [])], "phase 7 cut the all-red of phase 2 short by 0.5 s"),
    ],
)
def test_it_trips(changes, fault):
    [seen] = faults_seen((0, [2], []), *changes)
    assert fault in seen


def test_it_passes_a_whole_clearance():
    assert faults_seen((0, [2], []), (10, [5], [2]), (14, [5], []), (15, [1, 5], [])) == []


def test_it_catches_rings_that_skip_the_all_red(monkeypatch):
    end_green = Rings._end_green

    def hasty(self, ring):
        end_green(self, ring)
        ring.red_ms = 0

    monkeypatch.setattr(Rings, "_end_green", hasty)
    rig = Rig()
    rig.wait(100)
    with pytest.raises(ConflictError, match=r"signal 'A'.* cut the all-red"):
        rig.controller.monitor.check()


def test_tables_that_disagree_with_the_junction_fail_whoever_serves_them():
    rig = Rig(problem(signal({2: 60, 4: 40}, rings=[[[2], []], [[], [4]]], coordinated_phases=[2])))

    async def miswire():
        async with serve(rig.controllers):
            rig.set({"dbCreateTransaction": 2})
            rig.set({"phaseConcurrency.2": bytes([4]), "phaseConcurrency.4": bytes([2]), "dbCreateTransaction": 3})
            rig.set({"dbCreateTransaction": 1})
            rig.now_s += 200

    with pytest.raises(ConflictError, match="which conflicts"):
        asyncio.run(miswire())


JUNCTIONS = [
    (SPLITS_S, [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]),
    ({1: 30, 2: 70, 6: 100}, [[[1, 2]], [[6]]]),
    ({1: 30, 2: 70, 5: 25, 6: 75}, [[[1, 2]], [[5, 6]]]),
    ({2: 44, 6: 50, 4: 6}, [[[2, 6], [4]]]),
    ({2: 50, 5: 15, 6: 35, 4: 30, 12: 20, 16: 20, 9: 50}, [[[2], [4], [12]], [[5, 6], [], [16]], [[9], [], []]]),
]


def meddle(rig, random):
    controller = rig.controller
    phase, pattern = random.choice(list(controller.cabinet.phases)), random.randint(1, 4)
    orders = [[p for group in ring for p in random.sample(group, len(group))] for ring in controller.cabinet.rings]
    timing = {"cycle_s": random.choice([90, 100, 120]), "offset_s": random.randrange(90)}
    random.choice(
        [
            lambda: rig.set({"systemPatternControl": random.choice([0, 1, 2, 3, 4, 17, 254, 255])}),
            lambda: rig.command(pattern, **timing, sequence_number=random.randint(1, 3)),
            lambda: rig.set({"systemSyncControl": random.choice([255, random.randrange(100)])}),
            lambda: rig.set({"coordCorrectionMode": random.randint(1, 4)}),
            lambda: rig.set({f"splitTime.{pattern}.{phase}": random.randrange(60)}),
            lambda: rig.set({f"splitMode.{pattern}.{phase}": random.choice([2, 7])}),
            lambda: rig.set({f"phaseYellowChange.{phase}": random.randrange(41)}),
            lambda: rig.set({f"phaseRedClear.{phase}": random.choice([0, 5, 10])}),
            lambda: controller.edit_sequence(random.randint(1, 3), orders),
            lambda: controller.preempt(random.uniform(0, 60), random.choice([None, [], [phase]])),
            lambda: controller.flash(random.uniform(0, 30)),
            lambda: controller.reboot(random.uniform(0, 30)),
            lambda: controller.manual(random.choice([1, 2, "free", "flash"]), random.uniform(0, 60)),
            lambda: controller.step_clock(random.uniform(-200, 200)),
            lambda: controller.drift_clock(random.uniform(-2000, 2000)),
        ]
    )()


@pytest.mark.long
@pytest.mark.parametrize("seed", range(60))
def test_any_meddling_is_safe_and_ends_in_step(build, seed):
    random = Random(seed)
    splits_s, rings = JUNCTIONS[seed % len(JUNCTIONS)]
    event = random.choice(["green_start", "green_end", "yellow_end", "red_end"])
    data = signal(splits_s, rings=rings, offset_reference=f"{random.choice(['first', 'last'])}_{event}")
    rig = build(problem(data), quirks=Quirks(change_at_local_zero=seed % 3 == 0))
    for _ in range(60):
        meddle(rig, random)
        rig.wait(random.choice([0, 0.1, 1, 4, random.uniform(0, 120)]))
        assert 0 <= rig.get("coordCycleStatus") <= 510
    rig.wait(60)
    rig.set({"unitBackupTime": 0})
    rig.command(9, offset_s=37)
    rig.wait(1000)
    for _ in range(20):
        rig.wait(7)
        assert (rig.controller.running_pattern, rig.controller.in_step) == (9, True)
        assert (rig.get("coordSyncStatus") + rig.get("coordCycleStatus")) % 100 == 37
    for phase in splits_s:
        least_s = 0.997 * rig.get(f"phaseMinimumGreen.{phase}")  # the clock may be running fast
        assert all(length_s >= least_s for _, length_s in rig.greens(phase))
