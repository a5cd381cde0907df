"""From a problem file to a controller's tables."""

import json
from random import Random

import pytest

from greenband_simulator import InputError, build_controllers
from greenband_simulator.inputs import read_json
from simulator.rig import SPLITS_S, START_S, problem, signal
from support.outside import referee, shared, shared_names


def assert_rounded_well(data, controller):
    held = controller.pattern(1)
    lengths_s = [
        {sum(held.splits_s[phase] for phase in order) for order in group if order}
        for group in zip(*data["rings"], strict=True)
    ]
    assert all(len(length_s) == 1 for length_s in lengths_s)
    assert sum(map(min, lengths_s)) == held.cycle_s
    assert (controller.running_pattern, controller.in_step) == (1, True)
    return max(abs(split_s - data["phases"][str(phase)]["split_s"]) for phase, split_s in held.splits_s.items())


@pytest.mark.long
@pytest.mark.parametrize("name", shared_names("problems/*.json"))
def test_every_signal_starts_in_step_with_greens_where_the_referee_puts_them(build, name):
    data = json.loads(shared(f"problems/{name}").read_text())
    rig = build(data, start_s=START_S + 17.25)
    phase_times, cycle_s = referee().phase_times, data["cycle_s"]
    seen = {}
    for given in data["signals"]:
        controller = rig.controllers[given["id"]]
        assert assert_rounded_well(given, controller) <= 1
        seen[given["id"]] = changes = [(rig.now_s, controller.lamps)]
        controller.on_lamps(lambda *change, changes=changes: changes.append(change))
    rig.wait(cycle_s)
    for given in data["signals"]:
        held = rig.controllers[given["id"]].pattern(1)
        for phase, split_s in held.splits_s.items():
            given["phases"][str(phase)]["split_s"] = split_s
        times = phase_times(given, given["rings"], held.offset_s)
        assert len(seen[given["id"]]) > 4
        for at_s, lamps in seen[given["id"]]:
            in_day_s = at_s % 86_400 + 0.01
            assert lamps.green == {
                p for p, (on_s, off_s, _) in times.items() if (in_day_s - on_s) % cycle_s < off_s - on_s
            }


def test_any_fractions_round_to_valid_splits(build):
    random = Random(1)
    for _ in range(100):
        first, second, barrier = (random.randint(*tenths) / 10 for tenths in ((51, 70), (51, 300), (400, 870)))
        third, fourth = random.randint(51, 70) / 10, random.randint(51, 70) / 10
        splits_s = {1: first, 2: barrier - first, 5: second, 6: barrier - second}
        splits_s |= {3: third, 4: 100 - barrier - third, 7: 100 - barrier - fourth, 8: fourth}
        data = signal(splits_s, offset_s=99.6)
        controller = build(problem(data)).controller
        assert assert_rounded_well(data, controller) < 2
        assert controller.pattern(1).offset_s == 0


def test_minimum_green_comes_from_the_file_or_fits_the_split(build):
    data = signal(SPLITS_S | {1: 6, 2: 49, 7: 12.4, 8: 32.6})
    data["phases"]["4"]["min_split_s"] = 22.5
    data["phases"]["7"]["min_split_s"] = 12.4
    rig = build(problem(data))
    assert rig.get(*(f"phaseMinimumGreen.{phase}" for phase in (1, 2, 4, 7))) == [1, 5, 18, 8]
    assert rig.get("splitTime.1.7", "coordPatternStatus") == [13, 1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_unknown_keys(tmp_path, encoding):
    path = tmp_path / "street.json"
    path.write_text(json.dumps(problem(signal(id="Peñasco", locked=True, later=1)), ensure_ascii=False), encoding)
    assert list(build_controllers(read_json(path), lambda: START_S, time_zone="UTC")) == ["Peñasco"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "should be a table of keys"),
        (problem() | {"format": 2}, "format: should be 1, not 2"),
        (problem() | {"signals": [3]}, "signals #1: should be a valid dictionary"),
        (problem(cycle_s=float("nan")), "cycle_s: should be a finite number"),
        (problem(cycle_s=300), "signal 'A': cycle_s: 300 s is over the 255 s"),
        (problem(cycle_s=90), "the splits total 100 s in a cycle of 90 s"),
        (problem(signal(cycle_s=100), cycle_s=150), "does not divide"),
        (problem(signal(), signal()), "signal 'A': id: another signal has the same one"),
        (problem(signal(offset_s=100)), "offset_s: 100 s is not less than the cycle"),
        (problem(signal(offset_reference="green")), "offset_reference: should be 'first_green_start'"),
        (problem(signal(coordinated_phases=[9])), "phase 9 is not in rings"),
        (problem(signal(rings=[[[1, 2]], [[5], [6]]])), "the same number of barrier groups"),
        (problem(signal(rings=[[[1, 1]]])), "phase 1 appears more than once"),
        (problem(signal(rings=[[[33]]])), "rings #1 #1 #1: should be less than or equal to 32, not 33"),
        (problem(signal(SPLITS_S | {9: 10})), "phase 9 must be in both rings and phases"),
        (problem(signal(SPLITS_S | {1: "15"})), "phases.1.split_s: should be a valid number, not '15'"),
        (problem(signal(SPLITS_S | {1: 5})), "phases.1.split_s: 5 s leaves no green"),
        (problem(signal(SPLITS_S | {1: 16})), "the rings take 55 s and 56 s to barrier 1"),
        (problem(signal({2: 5.5, 6: 5.5}, rings=[[[2, 6]]], offset_s=0), cycle_s=11), "no whole-second splits"),
    ],
)
def test_a_bad_problem_is_refused_with_place_and_cause(data, message):
    with pytest.raises(InputError) as raised:
        build_controllers(data, lambda: START_S)
    assert message in str(raised.value)
