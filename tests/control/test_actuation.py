"""Actuation and crossings, from a problem file through the simulator to the problem that the daemon solves."""

import json
import math

import pytest

from greenband.commissioning.probe import probe_site
from greenband.files.problems import problem_text, read_problem
from greenband.site.load import load_config
from greenband.synchro.importer import import_utdf
from greenband_simulator import Quirks
from support.networks import problem_of
from support.outside import shared
from support.town import high_street, in_virtual_time, town
from support.wiring import PROTOCOLS

CROSSINGS = {"2": {"walk_s": 7, "dont_walk_s": 12}, "4": {"walk_s": 5, "dont_walk_s": 18, "calls_ph": 12.5}}


def actuated_street():
    """A has fixed force-offs and a maximum, B floating ones, C a phase that is not listed, and D is pretimed."""
    data = high_street()
    a, b, c, _ = data["signals"]
    a["actuation"] = {
        "phases": {
            "1": {"min_green_s": 4, "extension_s": 1.5, "max_green_s": 8},
            "2": {"min_green_s": 15, "recall": "maximum"},
            "4": {"min_green_s": 8, "extension_s": 2.2, "recall": "pedestrian", "dual_entry": True},
            "5": {"extension_s": 0},
            "6": {"min_green_s": 15, "recall": "minimum"},
            "8": {"dual_entry": True, "max_green_s": 30},
        }
    }
    b["actuation"] = {"force_offs": "floating", "phases": {number: {} for number in b["phases"]}}
    c["actuation"] = {"phases": {"1": {}, "4": {"recall": "minimum"}}}
    for signal in data["signals"]:
        signal["crossings"] = CROSSINGS
    return data


def settings(problem):
    return {signal.id: (signal.actuation, signal.crossings) for signal in problem.signals}


async def problem_solved(place):
    """The problem that one pass of the daemon hands to the solver."""
    problems, solver = [], place.solver

    async def watched(problem, request):
        problems.append(problem)
        return await solver(problem, request)

    place.solver = watched
    await place.once()
    return problems[0]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@in_virtual_time
async def test_the_daemon_finds_what_the_file_said(tmp_path, protocol):
    wanted = actuated_street()
    async with town(tmp_path, wanted, protocols=[protocol]) as place:
        for phase, mode, recall in ((2, 3, "minimum"), (4, 5, "pedestrian"), (6, 4, "maximum"), (8, 6, "maximum")):
            place["B"].edit("splitMode", 1, phase, value=mode)
            wanted["signals"][1]["actuation"]["phases"][str(phase)]["recall"] = recall
        assert settings(await problem_solved(place)) == settings(problem_of(wanted))


def as_held(signal):
    """A controller holds a maximum in whole seconds, and is pretimed if every phase is on maximum recall."""
    phases = signal.actuation.phases if signal.actuation else {}
    if all(phase.recall == "maximum" for phase in phases.values()):
        return None, signal.crossings
    whole = {
        number: phase.model_copy(update={"max_green_s": phase.max_green_s and math.ceil(phase.max_green_s)})
        for number, phase in phases.items()
    }
    return signal.actuation.model_copy(update={"phases": whole}), signal.crossings


@pytest.mark.long
@in_virtual_time
async def test_the_daemon_finds_what_a_real_file_said(tmp_path):
    city = max(import_utdf(shared("utdf/tempe.csv")).problems, key=lambda problem: len(problem.signals))
    data = json.loads(problem_text(city)) | {"arterials": [], "approaches": []}
    async with town(tmp_path, data, protocols=PROTOCOLS, control=False) as place:
        found = settings(await problem_solved(place))
    assert found == {signal.id: as_held(signal) for signal in city.signals}
    assert {actuation and actuation.force_offs for actuation, _ in found.values()} == {None, "fixed", "floating"}


@in_virtual_time
async def test_the_journal_and_an_export_keep_the_actuation(tmp_path):
    async with town(tmp_path, actuated_street()) as place:
        await place.once()
        (decision,) = (entry for entry in place.journal("decided") if entry.text.startswith("Commanding"))
        place.command("history", "--export", decision.id, "--out", tmp_path / "then.json")
        wanted = settings(problem_of(actuated_street()))
        assert settings(read_problem(tmp_path / "then.json")) == wanted
        assert "commanded" in place.command("status").stdout


@pytest.mark.parametrize(
    ("name", "item", "index", "value", "solves"),
    [
        ("A", "phasePassage", (4,), 40, 1),
        ("A", "phaseMaximum2", (8,), 25, 1),
        ("A", "phaseWalk", (2,), 9, 1),
        ("B", "coordForceMode", (), 3, 1),
        ("D", "phaseOptions", (4,), 1, 1),
        ("A", "phaseMaximum1", (8,), 25, 0),
        ("D", "phaseWalk", (2,), 9, 0),
    ],
)
@in_virtual_time
async def test_an_edit_is_solved_for_if_it_bears_on_the_greens(tmp_path, name, item, index, value, solves):
    async with town(tmp_path, actuated_street()) as place:
        problems, solver = [], place.solver
        place.solver = lambda problem, request: problems.append(problem) or solver(problem, request)
        await place.settle()
        problems.clear()
        place[name].edit(item, *index, value=value)
        await place.wait(120)
        assert len(problems) == solves


@pytest.mark.parametrize("crossings", [{}, CROSSINGS])
@in_virtual_time
async def test_pretimed_signals_keep_the_digests_of_the_first_release(tmp_path, crossings):
    """Otherwise an upgrade could cause a push. An excluded signal is digested whole."""
    data = high_street()
    for signal in data["signals"] if crossings else ():
        signal["crossings"] = crossings
    async with town(tmp_path, data) as place:
        place.override('signal = "D"\nexclude = true')
        await place.once()
        kept = place.stored_plan("test")
    assert {each.id for each in kept.plan.signals} - kept.targets.keys() == {"D"}
    assert (kept.origin.inputs, kept.settings, kept.targets["A"].stamp) == (
        "6660c9f2756c1072",
        "3f3e070f39a1bc3c",
        "36446f72761e1722",
    )


async def probed(place, names="ABCD"):
    return await probe_site(load_config(place.config_path), names, place.clock)


@in_virtual_time
async def test_probe_says_how_each_signal_is_taken(tmp_path):
    async with town(tmp_path, actuated_street()) as place:
        place["A"].edit("coordForceMode", value=1)
        place["B"].manual("free")
        for phase in (1, 4):
            place["C"].edit("splitMode", 1, phase, value=4)
        place.edit_site("{ 4 = 12.5 }", "{ 4 = 12.5, 8 = 3 }")
        findings = await probed(place)
    assert [finding.actuated for finding in findings] == [True, True, False, False]
    assert findings[0].notes[-2:] == (
        "has a coordForceMode of 1, whose meaning is unknown, so its force-offs are taken as fixed",
        "gives no walk for phase 8, so the site file's pedestrian_calls_ph for it is not used",
    )


@pytest.mark.parametrize("item", ["phasePassage", "phaseOptions"])
@in_virtual_time
async def test_a_controller_that_lacks_an_object_is_pretimed_and_probe_says_why(tmp_path, item):
    async with town(tmp_path, actuated_street(), simulator={"quirks": Quirks(missing={item})}) as place:
        (finding,) = await probed(place, "A")
        assert (finding.actuated, finding.obstacles) == (False, ())
        assert f"does not give {item}, so it is taken as pretimed" in finding.notes
        assert [signal.actuation for signal in (await problem_solved(place)).signals] == [None] * 4
