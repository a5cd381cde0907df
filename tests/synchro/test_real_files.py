"""The real Arizona networks, checked against their own rows as read by the csv module."""

import csv
import json
import random
from collections import defaultdict
from functools import cache

import pytest

from greenband.files.problems import read_problem
from greenband.synchro.converting.signals import offset_agrees, signal_of
from greenband.synchro.export import export_utdf
from greenband.synchro.importer import import_utdf
from greenband.synchro.output import write_problems
from greenband.timing.bands import Setting, Timing, as_timed, measure
from greenband.timing.greens import system_times
from support.outside import referee, shared, shared_names

FILES = shared_names("utdf/*.csv")
NOTHING = {"bullhead-mixed-cycles.csv": "different cycles", "lake-havasu-uncoordinated.csv": "none is pretimed"}
COORDINATED = [name for name in FILES if name not in NOTHING]


@cache
def rows_of(name):
    rows = defaultdict(dict)
    with shared(f"utdf/{name}").open() as file:
        for cells in filter(any, csv.reader(file)):
            if cells[0].startswith("["):
                section = cells[0]
            elif cells[0] == "RECORDNAME":
                header = cells
            elif section in ("[Timeplans]", "[Phases]") and cells[1:2] > [""]:
                filled = {key: float(cell) for key, cell in zip(header[2:], cells[2:], strict=False) if cell}
                rows[section, cells[0]][cells[1]] = filled
    return rows


@pytest.mark.parametrize("name", FILES)
def test_every_green_is_where_the_start_and_yield_rows_say(real, name):
    rows, imported = rows_of(name), real(name)
    signals = {str(intid): signal_of(plan) for intid, plan in imported.network.plans.items()}
    signals |= {signal.id: signal for problem in imported.problems for signal in problem.signals}
    assert set(signals) == set(rows["[Timeplans]", "Cycle Length"])
    for intid, signal in signals.items():
        cycle = rows["[Timeplans]", "Cycle Length"][intid]["DATA"]
        signal.check_cycle(cycle)
        times = system_times(signal, signal.rings, signal.offset_s)
        for record, event in (("Start", "green_start"), ("Yield", "green_end"), ("End", "red_end")):
            row = rows["[Phases]", record][intid]
            assert {f"D{phase}" for phase in times} == set(row)
            for phase, events in times.items():
                error = (getattr(events, event) - row[f"D{phase}"] + cycle / 2) % cycle - cycle / 2
                assert abs(error) < 1e-6, (intid, record, phase)


@pytest.mark.parametrize("name", FILES)
def test_every_controller_is_in_one_group_or_left_out(real, name):
    imported = real(name)
    grouped = [signal.id for problem in imported.problems for signal in problem.signals]
    everyone = grouped + [controller for controller, _ in imported.left_out]
    assert sorted(everyone) == sorted(rows_of(name)["[Timeplans]", "Cycle Length"])


@pytest.mark.parametrize("name", COORDINATED)
def test_the_referee_measures_the_same_bands_in_the_written_files(real, name, tmp_path):
    for path in write_problems(real(name).problems, tmp_path):
        problem = read_problem(path)
        ours = {key: found.band.width_s for key, found in measure(problem, as_timed(problem)).items()}
        assert ours == pytest.approx(referee().bands(json.loads(path.read_text())), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "cycle", "signals", "halves"),
    [
        ("sedona.csv", 130, 6, 0),
        ("apache-trail.csv", 120, 9, 0),
        ("grand-ave.csv", 140, 18, 0),
        ("bullhead.csv", 130, 22, 0),
        ("i10-interchanges.csv", 120, 25, 0),
        ("us60-half-cycles.csv", 150, 17, 2),
        ("tempe.csv", 110, 185, 6),
    ],
)
def test_the_largest_group(real, name, cycle, signals, halves):
    problem = real(name).problems[0]
    assert (problem.cycle_s, len(problem.signals)) == (cycle, signals)
    assert sum(signal.cycle_s == cycle / 2 for signal in problem.signals) == halves
    assert not any(signal.locked for signal in problem.signals)


@pytest.mark.parametrize("name", NOTHING)
def test_nothing_to_coordinate(real, name):
    assert real(name).problems == ()
    assert NOTHING[name] in real(name).notes[0]


@pytest.mark.long
@pytest.mark.parametrize("name", COORDINATED)
def test_an_exported_plan_imports_with_the_same_bands(real, name, save):
    chance, problems, source = random.Random(name), real(name).problems, shared(f"utdf/{name}")
    plan = {
        signal.id: Setting(chance.randrange(int(problem.cycle_of(signal))), chance.choice(signal.allowed_orders()))
        for problem in problems
        for signal in problem.signals
    }
    exported = save(export_utdf(source, plan), name)
    again = import_utdf(exported)
    for before, after in zip(problems, again.problems, strict=True):
        assert as_timed(after).settings == {signal.id: plan[signal.id] for signal in before.signals}
        assert measure(after, as_timed(after)) == measure(before, Timing(plan))
        assert all(offset_agrees(again.network.plans[int(signal.id)], signal) for signal in after.signals)

    original = {key: setting for problem in problems for key, setting in as_timed(problem).settings.items()}
    assert export_utdf(exported, original) == source.read_bytes()
