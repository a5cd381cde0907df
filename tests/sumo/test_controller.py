"""The simulated controller that runs SUMO's lamps, against three things that share no logic with it."""

from bisect import bisect_right
from collections import Counter
from dataclasses import replace
from statistics import mean
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import pytest

from greenband.sumo.cabinets import Cabinet, controller_for, system_zero_s
from greenband.sumo.figures import summarise
from greenband.sumo.install import add, call, call_module, write
from greenband.sumo.lanes import carriageways_of
from greenband.sumo.layout import layout_of
from greenband.sumo.outputs import Periods, read_run
from greenband.sumo.programs import programs_of
from greenband.sumo.scenario import Scenario, Trial
from greenband.synchro.importer import import_utdf
from greenband.timing.bands import Setting, as_timed
from support.outside import shared, shared_names
from support.street import drive
from synchro.towns import corridor, with_actuation

pytestmark = pytest.mark.long


def unlike_the_program(program, setting):
    """The seconds of a cycle in which the controller's heads, under constant calls, are not the fixed-time ones."""
    now_s = system_zero_s(program.cycle_s)
    cabinet = Cabinet(program, controller_for(program, setting, lambda: now_s), {})
    intervals, cycle_s = program.intervals(setting.rings), int(program.cycle_s)
    zero_s = round(setting.offset_s - program.reference_s(setting.rings))
    for second in range(10, cycle_s + 10):  # an overlap that is wired in the middle of a clearance starts out red
        now_s = system_zero_s(cycle_s) + second
        expected = intervals[bisect_right([each.start_s for each in intervals], (second - zero_s) % cycle_s) - 1].lamps
        if cabinet.heads() != expected:
            yield program.signal.id, second, cabinet.heads(), expected


@pytest.mark.parametrize("name", shared_names("utdf/*.csv"))
def test_under_constant_calls_it_shows_the_fixed_time_program_in_every_second(name):
    imported = import_utdf(shared(f"utdf/{name}"))
    for problem in imported.problems:
        layout = layout_of(imported.network, problem)
        for program in programs_of(problem, layout, carriageways_of(layout)):
            signal = program.signal
            for rings in dict.fromkeys([signal.rings, signal.allowed_orders()[-1]]):
                assert list(unlike_the_program(program, Setting(signal.offset_s, rings))) == []
    assert imported.problems or "Nothing to coordinate" in imported.notes[0]


def test_a_pretimed_street_has_the_very_same_trips_under_either_control(build, monkeypatch):
    monkeypatch.setattr("greenband.sumo.scenario.call_module", call_module)  # a real child, as `evaluate` starts
    scenario = build(corridor(2))
    own, fixed = (
        scenario.run({"": as_timed(scenario.problem)}, [0], control=each)[""][0] for each in ("file", "fixed")
    )
    assert own.trips == fixed.trips


def test_its_mean_greens_lie_near_those_that_synchro_predicts(needs_sumo, tmp_path):
    imported = import_utdf(shared("utdf/apache-trail.csv"))
    scenario = Scenario(imported.network, imported.problems[0], tmp_path, Periods(240, 720, 0, 0))
    (run,) = scenario.run({"": as_timed(scenario.problem)}, [0])[""]
    errors_s, unactuated_s = [], []
    for (signal, phase), green_s in run.greens_s.items():
        row = imported.network.plans[int(signal)].phases[phase]
        errors_s.append(abs(green_s - row.mean_green_s))
        unactuated_s.append(abs(row.max_green_s - row.mean_green_s))
    assert mean(errors_s) < 4 < 8 < mean(unactuated_s)


def nema_logic(program, extension_s):
    """SUMO's own controller for an eight-phase signal, with its own detectors at the stop lines."""
    signal = program.signal
    root = Element("additional")
    logic = add(root, "tlLogic", id=signal.id, type="NEMA", programID="nema", offset=signal.offset_s)
    keys = {"detector-length": 10, "detector-length-leftTurnLane": 10, "total-cycle-length": int(program.cycle_s)}
    keys |= {"ring1": "1,2,3,4", "ring2": "5,6,7,8", "barrierPhases": "4,8", "coordinatePhases": "2,6"}
    keys |= {
        "coordinate-mode": "true",
        "minRecall": "2,6",
        "maxRecall": "",
        "fixForceOff": "true",
        "controllerType": "TS2",
    }
    for key, value in keys.items():
        add(logic, "param", key=key, value=value)
    for number, phase in signal.phases.items():
        state = "".join("G" if number in head.phases else "r" for head in program.heads)
        times = {"minDur": 5, "maxDur": phase.split_s - phase.clearance_s, "yellow": phase.yellow_s, "red": phase.red_s}
        add(logic, "phase", name=number, duration=99, vehext=extension_s, state=state, **times)
    return root


def under_nema(scenario, seed):
    """The run, with the mean greens of the first signal, counted as ours are."""
    (folder := scenario.folder / f"nema-{seed}").mkdir()
    vehicles = scenario.vehicles(seed)
    arguments = scenario.prepare(folder, Trial(as_timed(scenario.problem)), seed, vehicles)
    root = Element("additional")
    root.extend(logic for program in scenario.programs for logic in nema_logic(program, 2))
    add(root, "timedEvent", type="SaveTLSStates", source="1", dest="lamps.xml")
    write(root, folder / "timing.xml")
    call("sumo", folder, *arguments)
    program, green_s, greens, before = scenario.programs[0], Counter(), Counter(), set()
    for state in ElementTree.parse(folder / "lamps.xml").iter("tlsState"):
        green = {head.phases[0] for head, lamp in zip(program.heads, state.get("state"), strict=True) if lamp == "G"}
        if scenario.periods.measures(float(state.get("time"))):
            green_s.update(green)
            greens.update(green - before)
        before = green
    for phase in program.signal.coordinated_phases:
        greens[phase] = scenario.periods.measured_s / program.cycle_s
    run = read_run(folder, vehicles, scenario.carriageways, scenario.periods)
    return replace(run, greens_s={("1", phase): green_s[phase] / greens[phase] for phase in green_s})


def test_on_simple_junctions_it_agrees_with_sumos_own_nema_controller(build):
    town = with_actuation(corridor(2))
    for node in (1, 2):
        town.set("Lanes", node, "Volume", EBL=60, WBL=60, NBL=50, SBL=50, NBT=200, SBT=200)
        town.set("Phases", node, "DualEntry", D2=1, D4=1, D6=1, D8=1)
    scenario, seeds = build(town, Periods(180, 1800, 0, 300)), (0, 1)
    ours = summarise(scenario.run({"": as_timed(scenario.problem)}, seeds)[""])
    theirs = summarise([under_nema(scenario, seed) for seed in seeds])
    pretimed = summarise(scenario.run({"": as_timed(scenario.problem)}, seeds[:1], control="fixed")[""])
    near_delay = pytest.approx(theirs.all.delay_s.mean, rel=0.07)
    assert ours.all.delay_s.mean == near_delay
    assert pretimed.all.delay_s.mean != near_delay
    phases = scenario.programs[0].signal.phases
    near_greens = pytest.approx({number: theirs.greens_s["1", number] for number in phases}, abs=3)
    assert {number: ours.greens_s["1", number] for number in phases} == near_greens
    assert {number: phase.split_s - phase.clearance_s for number, phase in phases.items()} != near_greens


def test_the_daemon_retimes_controllers_that_carry_sumos_traffic_and_the_street_empties_faster(build):
    town = with_actuation(corridor(3, spacing=900, lanes=(2, 2)))
    for node in (1, 2, 3):
        town.signal(node, zero=45 * node)
        town.set("Lanes", node, "Volume", EBL=40, WBL=40, NBL=40, SBL=40, NBT=350, SBT=350)
    scenario = build(with_actuation(town), Periods(100, 1350, 0, 0))
    left, retimed = (drive(scenario, as_timed(scenario.problem), 0, from_s) for from_s in (None, 100))
    assert retimed.vehicles[: retimed.commanded_s] == left.vehicles[: retimed.commanded_s]
    assert retimed.in_step_s < retimed.commanded_s + 500
    assert sum(retimed.vehicles[retimed.in_step_s :]) < 0.96 * sum(left.vehicles[retimed.in_step_s :])
