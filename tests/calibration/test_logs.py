"""Volumes, speeds and pedestrian calls from event logs, with the detectors that cabinets have, and their faults."""

import json
import math
import random
from dataclasses import replace
from datetime import datetime
from statistics import median

import numpy as np
import pytest

from calibration.made_up import TRUE_KMH, calibrated, channel, driven, logged, problem, table_rows, write_log
from greenband.calibration.calibrate import Sources
from greenband.calibration.network import Basis, TurnKey
from greenband.calibration.records import SignalRecord, record_of
from greenband.calibration.review import link_fits, wanted_detectors
from greenband.events.detectors import Use, read_detectors
from greenband.events.signal_log import read_signal_logs
from support.commands import greenband, greenband_json
from support.outside import shared

EVENTS, TRUE_VPH = driven()


@pytest.fixture(scope="module")
def every_detector(tmp_path_factory):
    return logged(tmp_path_factory.mktemp("log"), rows=table_rows("Stopbar Count", "Advance", "Presence"))


def with_detectors(sources, change):
    records = sources.records.items()
    return Sources(records={key: replace(each, detectors=change(key, each.detectors)) for key, each in records})


def only(sources, *uses):
    return with_detectors(sources, lambda _, detectors: [each for each in detectors if each.use in uses])


def approach_vph(found, approach):
    return sum(value.new for key, value in found.volumes_vph.items() if key.approach == approach)


def true_vph(approach):
    return sum(vph for (each, _), vph in TRUE_VPH.items() if each == approach)


def test_a_turn_with_its_own_loop_is_counted_and_turns_that_share_a_lane_are_inferred(every_detector):
    found = calibrated(every_detector)
    for key, value in found.volumes_vph.items():
        assert value.basis == (Basis.COUNTED if key.turn == "L" else Basis.INFERRED)
        assert value.old == pytest.approx(1.4 * TRUE_VPH[key])
        assert value.new == pytest.approx(TRUE_VPH[key], abs=1 if key.turn == "L" else 3 + 0.1 * TRUE_VPH[key])
    assert not found.warnings


@pytest.mark.parametrize("uses", [(Use.ADVANCE, Use.STOP_BAR_COUNT), (Use.ADVANCE,), (Use.STOP_BAR_COUNT,)])
def test_each_links_speed_is_found_from_either_kind_of_count(every_detector, uses):
    found = calibrated(only(every_detector, *uses))
    assert {key: value.new for key, value in found.speeds_kmh.items()} == pytest.approx(TRUE_KMH, rel=0.05)
    street = found.after.applied_to(problem()).arterials[0]
    assert street.outbound.speeds_kmh == (found.speeds_kmh["B EB"].new, found.speeds_kmh["C EB"].new)
    assert street.inbound.speeds_kmh == (found.speeds_kmh["B WB"].new, found.speeds_kmh["A WB"].new)


def test_advance_detectors_give_the_streets_totals_and_leave_the_side_streets_as_they_were(every_detector):
    found = calibrated(only(every_detector, Use.ADVANCE))
    assert approach_vph(found, "B EB") == pytest.approx(true_vph("B EB"), rel=0.05)
    assert found.volumes_vph["B EB", "T"].basis == Basis.INFERRED
    assert found.volumes_vph["B NB", "T"][:3] == (1.4 * TRUE_VPH["B NB", "T"],) * 2 + (Basis.KEPT,)


def test_presence_zones_give_rough_side_street_volumes_and_never_a_count_or_a_speed(every_detector):
    found = calibrated(only(every_detector, Use.STOP_BAR_PRESENCE), problem(growth=2.5))
    assert Basis.COUNTED not in {value.basis for value in found.volumes_vph.values()}
    assert approach_vph(found, "B NB") == pytest.approx(true_vph("B NB"), rel=0.3)
    assert {value.basis for value in found.speeds_kmh.values()} == {Basis.KEPT}
    assert {each.approach for each in wanted_detectors(found)[:2]} <= {"A EB", "B EB", "C EB"}


def test_counts_with_no_log_give_volumes(every_detector):
    records = {key: SignalRecord(each.detectors, each.counts) for key, each in every_detector.records.items()}
    found = calibrated(Sources(records=records))
    assert approach_vph(found, "C WB") == pytest.approx(true_vph("C WB"), rel=0.03)
    assert found.speeds_kmh["B EB"].basis == Basis.KEPT


def test_a_table_with_only_phases_gives_each_approachs_total(every_detector):
    def bare(_, detectors):
        return [replace(each, direction=None, movement=(), setback_m=None) for each in detectors]

    found = calibrated(with_detectors(every_detector, bare))
    for approach in ("B EB", "B WB", "B NB"):
        assert approach_vph(found, approach) == pytest.approx(true_vph(approach), rel=0.05)


@pytest.mark.parametrize("left_on", [False, True])
def test_a_dead_or_stuck_loop_is_named_and_its_lane_is_taken_to_be_like_its_neighbour(tmp_path, left_on):
    broken = ("B", channel("EB", 0)), ("B", channel("NB", 0))
    events = [each for each in EVENTS if each[2] < 81 or (each[0], each[3]) not in broken]
    events += [(signal, 1, 82, number) for signal, number in broken if left_on]
    found = calibrated(logged(tmp_path, events, table_rows("Stopbar Count")))
    assert found.warnings == [
        f'Signal "B", channels 1, 7: {"stuck" if left_on else "silent"}, so its counts were not used.'
    ]
    assert approach_vph(found, "B EB") == pytest.approx(true_vph("B EB"), rel=0.2)
    assert found.volumes_vph["B NB", "L"].basis != Basis.COUNTED
    assert found.volumes_vph["B NB", "L"].new > 0.7 * TRUE_VPH["B NB", "L"]


def test_a_channel_that_is_wired_to_another_phases_lane_is_named_and_not_counted(tmp_path):
    one, other = channel("EB", 0), channel("NB", 0)
    swapped = {one: other, other: one}
    events = [(s, at, code, swapped.get(n, n) if s == "B" and code > 80 else n) for s, at, code, n in EVENTS]
    found = calibrated(logged(tmp_path, events))
    assert 'Signal "B", channels 1, 7: vehicles leave it on red' in found.warnings[0]
    assert found.volumes_vph["B NB", "L"].new < 2 * TRUE_VPH["B NB", "L"]


def test_a_long_zone_that_is_listed_as_a_count_loop_is_not_taken_for_a_count(tmp_path):
    rows = [[*row[:3], "Stopbar Count", *row[4:]] for row in table_rows("Presence")]
    rows = [row for row in rows if row[4] == "NB"]
    rows += [
        ["A", channel("EB", n, "Presence"), 2, "Stopbar Count", "EB", turns, 0] for n, turns in enumerate(["T", "TR"])
    ]
    found = calibrated(logged(tmp_path, rows=rows))
    assert any(
        warning.startswith('Signal "A", channels 21-22') and "presence zone" in warning for warning in found.warnings
    )
    assert approach_vph(found, "A EB") == pytest.approx(true_vph("A EB"), rel=0.25)


def test_advance_detectors_that_count_far_more_than_the_stop_bar_are_named(tmp_path):
    doubled = [(s, at_s + 0.5, code, n) for s, at_s, code, n in EVENTS if s == "B" and code > 80 and n in (11, 12)]
    found = calibrated(logged(tmp_path, EVENTS + doubled))
    assert found.warnings[0].startswith('Signal "B", channels 11-12: 1')
    assert approach_vph(found, "B EB") == pytest.approx(true_vph("B EB"), rel=0.03)


def test_swapped_directions_are_pointed_out(every_detector):
    def swap(signal, detectors):
        other = {"EB": "WB", "WB": "EB"} if signal == "B" else {}
        return [replace(each, direction=other.get(each.direction, each.direction)) for each in detectors]

    warnings = calibrated(with_detectors(every_detector, swap)).warnings
    assert any('towards "B EB"' in each and '"B WB" has' in each and "swapped" in each for each in warnings)


def test_arrivals_that_have_nothing_to_do_with_the_signal_behind_give_no_speed(tmp_path):
    chance = random.Random(5)
    events = [each for each in EVENTS if each[2] < 81]
    for signal, number, *_ in table_rows("Advance"):
        for at_s in (chance.uniform(0, 3599) for _ in range(350)):
            events += [(signal, at_s, 82, number), (signal, at_s + 0.3, 81, number)]
    found = calibrated(logged(tmp_path, events, table_rows("Advance")))
    assert {value[1:3] for value in found.speeds_kmh.values()} == {(60, Basis.KEPT)}


def test_a_link_whose_queue_covers_its_advance_detectors_takes_the_other_directions_speed(tmp_path):
    number = channel("EB", 0, "Advance")
    events = [
        each for each in EVENTS if not (each[0] == "B" and each[2] > 80 and each[3] == number and each[1] % 90 < 46)
    ]
    events += [
        ("B", at_s + after_s, code, number) for at_s in range(1, 3600, 90) for after_s, code in ((0, 82), (44, 81))
    ]
    assert calibrated(logged(tmp_path, events)).speeds_kmh["B EB"].reason == "the other direction"


def test_a_wrong_clock_is_not_taken_for_a_speed(tmp_path):
    events = [(signal, at_s + 9 * (signal == "C"), *rest) for signal, at_s, *rest in EVENTS]
    found = calibrated(logged(tmp_path, events))
    assert [found.speeds_kmh[key].basis for key in ("B EB", "C EB", "B WB")] == [Basis.INFERRED, Basis.KEPT, Basis.KEPT]
    assert "clocks" in found.warnings[0]


def test_a_gap_in_the_log_lowers_no_count_and_a_signal_with_no_detectors_still_gives_its_greens(tmp_path):
    events = [each for each in EVENTS if not (each[0] == "B" and 1000 < each[1] < 1300)]
    found = calibrated(logged(tmp_path, events, [row for row in table_rows("Advance") if row[0] == "B"]))
    assert approach_vph(found, "B EB") == pytest.approx(true_vph("B EB"), rel=0.05)
    assert found.speeds_kmh["B EB"].new == pytest.approx(TRUE_KMH["B EB"], rel=0.06)


def test_the_hour_that_daylight_saving_repeats_is_not_counted_twice(tmp_path):
    events, start = [each for each in EVENTS if each[0] == "A"], datetime.fromisoformat("2025-11-02 01:00")
    log, table = write_log(tmp_path, events, start=start)
    again, _ = write_log(tmp_path, [each for each in driven(seed=2)[0] if each[0] == "A"], start=start)
    log.write_text(log.read_text() + "\n" + again.read_text().split("\n", 1)[1])
    [record] = map(record_of, read_signal_logs([log], read_detectors(table)))
    assert np.sum(record.counts.vehicles[channel("NB", 0)]) == pytest.approx(TRUE_VPH["A NB", "L"], abs=2)


def test_a_phase_that_is_mostly_skipped_has_little_traffic(tmp_path):
    def skipped(signal, at_s, code, phase):
        return signal == "B" and code < 81 and phase in (4, 8) and (at_s - 75) // 90 % 5

    events = [each for each in EVENTS if not skipped(*each)]
    found = calibrated(logged(tmp_path, events, table_rows("Advance")))
    assert found.volumes_vph["B NB", "T"].reason.startswith("real greens")
    assert approach_vph(found, "B NB") < 0.4 * true_vph("B NB")


def test_pedestrian_calls_allow_for_those_that_fall_in_one_cycle(tmp_path):
    """Calls at 27.7 an hour, or ln 2 a cycle, leave half the cycles without one."""
    old = problem(crossings={phase: {"walk_s": 7, "dont_walk_s": 15, "calls_ph": 5} for phase in (4, 8)})
    calls = [("A", at_s, 45, 4) for at_s in range(20, 3600, 180)]
    found = calibrated(logged(tmp_path, EVENTS + calls), old)
    assert found.pedestrian_calls_ph["A", 4].new == pytest.approx(40 * math.log(2), rel=0.03)
    signals = found.after.applied_to(old).signals
    assert [each.crossings[8].calls_ph for each in signals] == [0, 5, 5]  # B and C log no pedestrians at all


def test_the_model_fits_every_link_better_afterwards(every_detector):
    fits = list(link_fits(calibrated(every_detector)))
    assert {fit.approach for fit in fits} == set(TRUE_KMH)
    for fit in fits:
        assert fit.misplaced_share(fit.after_vph) < min(0.2, fit.misplaced_share(fit.before_vph))
        assert fit.measured_vph.mean() == pytest.approx(true_vph(fit.approach), rel=0.05)


@pytest.mark.parametrize("corridor", ["sedona", pytest.param("apache-trail", marks=pytest.mark.long)])
def test_an_hour_of_sumo_under_another_controller_is_learnt(corridor):
    folder = shared(f"logs/simulated/{corridor}")
    truth = json.loads((folder / "truth.json").read_text())
    files = (folder, "--detectors", folder / "detectors.csv", "--problem", folder / "stale.json")
    [period] = greenband_json("calibrate", *files)["periods"]
    pairs = [
        (each["new"], truth["volumes_vph"][each["approach"]].get(each["turn"], 0)) for each in period["volumes_vph"]
    ]
    assert np.mean([2 * (new - true) ** 2 <= 25 * (new + true) for new, true in pairs]) >= 0.93
    errors = [
        [abs(each[key] / truth["speeds_kmh"][each["approach"]] - 1) for key in ("old", "new")]
        for each in period["speeds_kmh"]
    ]
    assert median(new for _, new in errors) <= 0.05
    assert max(new - old for old, new in errors) <= 0.05


@pytest.mark.long
def test_real_logs_with_a_plain_table_give_the_street_what_its_advance_detectors_counted(tmp_path):
    """atspm counts 5,327 arrivals on phase 2 of signal 227 in these three hours."""
    folder = shared("logs/oregon")
    text = problem(approaches=False).model_dump_json(exclude_none=True)
    (tmp_path / "in.json").write_text(text.replace('"A"', '"227"').replace('"B"', '"452"'))
    logs = [folder / f"events-{signal}.csv.gz" for signal in (227, 452)]
    files = (*logs, "--detectors", folder / "detectors.csv", "--problem", tmp_path / "in.json", "--outbound", "EB")
    [period] = json.loads(greenband("calibrate", *files, "--json").stdout)["periods"]
    volumes = {TurnKey(each["approach"], each["turn"]): each for each in period["volumes_vph"]}
    assert volumes["227 EB", "T"]["basis"] == "inferred"
    assert sum(each["new"] for key, each in volumes.items() if key.approach == "227 EB") == pytest.approx(1776, rel=0.2)
