"""Writing a plan back."""

import json
import random
import re

import pytest

from greenband.files.errors import InputError
from greenband.synchro.export import CycleSplits, export_utdf
from greenband.synchro.importer import import_utdf
from greenband.timing.bands import Setting, Timing, as_timed
from greenband.timing.cycles import advisable_cycles, least_split_s, on_cycle, with_splits
from greenband.timing.plan import make_plan
from support.outside import referee, shared, shared_names
from synchro.forms import CLEAN, SAVED
from synchro.towns import EIGHT_PHASE, corridor, two_phase

LEADING = (((1, 2), (3, 4)), ((5, 6), (7, 8)))
LAGGING = (((2, 1), (3, 4)), ((5, 6), (7, 8)))
LONGER = [[[(2, 48), (1, 14)], [(3, 16), (4, 32)]], [[(5, 20), (6, 42)], [(7, 11), (8, 37)]]]
LONGER_S = {phase: split for ring in LONGER for group in ring for phase, split in group}


@pytest.mark.parametrize(("to", "offset"), [(0, 82), (1, 10), (2, 15), (3, 70), (4, 10)])
def test_the_export_is_the_file_that_would_have_been_written_for_the_new_timing(save, to, offset):
    old, new = corridor(), corridor()
    old.signal(2, zero=20, to=to)
    new.signal(2, [[EIGHT_PHASE[0][0][::-1], EIGHT_PHASE[0][1]], EIGHT_PHASE[1]], zero=70, to=to)
    assert export_utdf(save(old), {"2": Setting(offset, LAGGING)}).decode() == new.text()


@pytest.mark.parametrize("form", SAVED)
def test_the_way_the_file_was_saved_is_kept(save, load, form):
    plan = {"2": Setting(71, LAGGING)}
    expected = SAVED[form](export_utdf(save(CLEAN), plan).decode())
    exported = export_utdf(save(SAVED[form](CLEAN)), plan)
    assert exported == (expected if isinstance(expected, bytes) else expected.encode())
    assert as_timed(load(exported).problems[0]).settings["2"] == plan["2"]


def test_an_unchanged_signal_is_not_touched_even_if_its_offset_row_is_wrong(save):
    text = CLEAN.replace("Offset,2,32.0", "Offset,2,5")
    assert export_utdf(save(text), {"2": Setting(32, LEADING)}).decode() == text


def test_rows_that_the_file_leaves_empty_stay_empty(save):
    text = re.sub(r"\n((Local)?Yield(170)?,2),[^\n]*,[^\n]*", r"\n\1,,,,,,,,", CLEAN)
    assert export_utdf(save(text), {"2": Setting(0, LAGGING)}).decode().count(",2,,,,,,,,\n") == 4


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"9": Setting(0, LEADING)}, 'no controller "9"'),
        ({"2": Setting(90, LEADING)}, "offset of 90 s is not inside its cycle"),
        ({"2": Setting(0, LEADING[:1])}, "controller 2 cannot take the plan"),
        ({"3": Setting(0, LAGGING)}, "controller 3 has no BRP"),
    ],
)
def test_a_plan_that_does_not_fit_the_file_is_refused(save, plan, message):
    with pytest.raises(InputError, match=message):
        export_utdf(save(re.sub(r"BRP,3,.*\n", "", CLEAN)), plan)


@pytest.mark.parametrize(("to", "offset"), [(0, 90), (1, 3), (2, 8), (3, 70), (4, 3)])
def test_new_splits_give_the_file_that_would_have_been_written_for_them(save, to, offset):
    old, new = corridor(), corridor()
    old.signal(2, zero=20, to=to)
    new.signal(2, LONGER, zero=70, to=to)
    assert (
        export_utdf(save(old), {"2": Setting(offset, LAGGING)}, {"2": CycleSplits(110, LONGER_S)}).decode()
        == new.text()
    )


@pytest.mark.parametrize("form", SAVED)
def test_new_splits_keep_the_way_the_file_was_saved(save, form):
    plan = {"2": Setting(71, LAGGING)}, {"2": CycleSplits(110, LONGER_S)}
    expected = SAVED[form](export_utdf(save(CLEAN), *plan).decode())
    exported = export_utdf(save(SAVED[form](CLEAN)), *plan)
    assert exported == (expected if isinstance(expected, bytes) else expected.encode())


@pytest.mark.parametrize(("control", "act_green"), [(0, "61,,19"), (3, "57.5,,12")])
def test_the_rows_that_follow_from_a_split(save, control, act_green):
    """Phase 2 flashes don't walk for over half of the old cycle. Phase 4's maximum is short of its green."""
    town = corridor()
    town.signal(2, zero=0, **two_phase(80))
    town.set("Timeplans", 2, "Control Type", control)
    for record, cells in {"MaxGreen": (43, 25), "ActGreen": (57.5, 12), "Yield170": (1, 75)}.items():
        town.set("Phases", 2, record, D2=cells[0], D4=cells[1])
    text = export_utdf(save(town), {"2": Setting(0, (((2,), (4,)),))}, {"2": CycleSplits(90, {2: 66, 4: 24})}).decode()
    for row in ("MaxGreen,2,,61,,17,", f"ActGreen,2,,{act_green},", "Yield170,2,,19,,85,"):
        assert f"\n{row}" in text


@pytest.mark.parametrize(
    ("splits", "message"),
    [
        ({"2": CycleSplits(100, LONGER_S)}, "controller 2 .* add up to 110 s, but the cycle is 100 s"),
        ({"2": CycleSplits(110, LONGER_S | {1: 15})}, "do not reach barrier 1 together"),
        ({"2": CycleSplits(110, LONGER_S | {1: 5, 2: 57})}, "phase 1 has no green"),
        ({"2": CycleSplits(110, {2: 110})}, r"splits for phases \[2\]"),
        ({"2": CycleSplits(0, LONGER_S)}, "a cycle of 0 s is not between"),
        ({"3": CycleSplits(110, LONGER_S)}, '"3" is given splits, but no offset'),
    ],
)
def test_splits_that_the_controller_cannot_run_are_refused(save, splits, message):
    with pytest.raises(InputError, match=message):
        export_utdf(save(CLEAN), {"2": Setting(0, LEADING)}, splits)


def shuffled(problem, chance):
    """The problem on its longest advisable cycle, with time moved within each pair of phases, and a random timing."""
    cycle_s, splits = max(advisable_cycles(problem)), {}
    for was, signal in zip(problem.signals, on_cycle(problem, cycle_s).signals, strict=True):
        splits_s = splits[signal.id] = {number: phase.split_s for number, phase in signal.phases.items()}
        for first, second in (group for ring in signal.rings for group in ring if len(group) == 2):
            moved_s = chance.randrange(max(int(splits_s[first] - least_split_s(was, first)), 1))
            splits_s |= {first: splits_s[first] - moved_s, second: splits_s[second] + moved_s}
    after = with_splits(problem, cycle_s, splits)
    settings = {
        signal.id: Setting(chance.randrange(int(after.cycle_of(signal))), chance.choice(signal.allowed_orders()))
        for signal in after.signals
    }
    return after, Timing(settings)


def written_and_read(source, before, save):
    """Re-time the largest group, and check that the copy imports as the plan. Gives the plan and the new problem."""
    problem = before.problems[0]
    after, timing = shuffled(problem, random.Random(source.name))
    splits = {
        signal.id: CycleSplits(after.cycle_of(signal), {n: phase.split_s for n, phase in signal.phases.items()})
        for signal in after.signals
    }
    again = import_utdf(save(export_utdf(source, timing.settings, splits), "copy.csv"))
    found = next(each for each in again.problems if each.signals[0].id == problem.signals[0].id)
    assert found.cycle_s == after.cycle_s
    assert as_timed(found) == timing
    for ours, theirs in zip(after.signals, found.signals, strict=True):
        assert found.cycle_of(theirs) == after.cycle_of(ours)
        for number, phase in ours.phases.items():
            assert phase.model_dump(exclude={"min_split_s"}) == theirs.phases[number].model_dump(
                exclude={"min_split_s"}
            )
    assert [key for key, _ in again.left_out] == [key for key, _ in before.left_out]
    # Swaps change the count of lefts that may swap, and streets are cut into other sections.
    assert {
        note for note in again.notes if not note.startswith(("Lefts may", "Directions with", "These volumes"))
    } <= set(before.notes)
    return make_plan(problem, timing, "auto", after), found.model_copy(update={"arterials": problem.arterials})


def test_a_half_cycle_and_a_controller_with_two_nodes_import_as_planned(save):
    town = corridor(4)
    town.signal(4, **two_phase(45))
    town.set("Timeplans", 1, "Node 1", 2)
    town.set("Timeplans", 1, "Node 2", 0)
    del town.cells["Timeplans"][2], town.cells["Phases"][2]
    source = save(town)
    _, found = written_and_read(source, import_utdf(source), save)
    assert {signal.id: found.cycle_of(signal) for signal in found.signals} == {"1": 110, "3": 110, "4": 55}


@pytest.mark.long
@pytest.mark.parametrize("name", [n for n in shared_names("utdf/*.csv") if not re.search("mixed|uncoordinated", n)])
def test_a_real_file_imports_as_planned_and_the_referee_finds_the_bands(real, name, save):
    plan, found = written_and_read(shared(f"utdf/{name}"), real(name), save)
    measured = referee().bands(json.loads(found.model_dump_json(exclude_none=True)))
    assert measured == pytest.approx({key: band.band_s for key, band in plan.bands().items()}, abs=0.01)
