"""Measuring a made-up signal whose right answers are plain, with each kind of dirt put into its log."""

import random
from datetime import datetime, timedelta

import numpy as np
import pytest

from greenband.events.detectors import read_detectors
from greenband.events.measuring import Condition, Ending, Split, measure_logs
from greenband.events.signal_log import read_signal_logs

TUESDAY, FALL, SPRING = datetime.fromisoformat("2025-06-17 12:00"), "2025-11-02 00:00", "2025-03-09 01:00"
HOUR = 3600
TABLE = "Phase,Channel,Function\n2,1,Advance\n2,2,Advance\n2,3,Presence\n"


def street(hours=1, cycle_s=100, vehicles_at=lambda start_s: 4):
    """Phase 2 is green from 50 to 90 s. Each channel sees one vehicle on red, and the rest on green."""
    chance, events = random.Random(1), []
    for start_s in range(0, int(hours * HOUR), cycle_s):
        lamps = ((0, 10), (50, 1), (90, 6), (90, 8), (94, 9))
        events += [(start_s + at_s, code, 2) for at_s, code in lamps if (start_s, at_s) != (0, 0)]
        events += [(start_s + at_s, 43, 4) for at_s in range(0, cycle_s, 20)]
        for channel in (1, 2, 3):
            for from_s in (10, 52, 62, 72)[: vehicles_at(start_s)]:
                on_s = start_s + from_s + chance.randrange(80) / 10
                events += [(on_s, 82, channel), (on_s + 0.5, 81, channel)]
    return sorted(events)


def without(events, start_s, end_s, channel=None):
    return [
        x for x in events if not (start_s <= x[0] < end_s and (not channel or x[1:] in ((81, channel), (82, channel))))
    ]


def stepped(events, at_s, by_s):
    return [(time_s + by_s * (time_s >= at_s), *rest) for time_s, *rest in events]


@pytest.fixture
def measure(tmp_path):
    def run(*files, start=TUESDAY):
        start = datetime.fromisoformat(str(start))
        paths = [tmp_path / f"{number}.csv" for number in range(len(files))]
        for path, events in zip(paths, files, strict=True):
            stamps = ((start + timedelta(seconds=x[0])).isoformat(" ", "milliseconds") for x in events)
            path.write_text("".join(f"{stamp},{x[1]},{x[2]}\n" for stamp, x in zip(stamps, events, strict=True)))
        (tmp_path / "table.csv").write_text(TABLE)
        (signal,) = measure_logs(paths, tmp_path / "table.csv")
        return signal

    return run


def figures(signal):
    phase = signal.phases[2]
    return phase.arrivals, phase.arrivals_on_green, pytest.approx(phase.mean_green_s)


def cycles_in(signal, condition):
    return int(np.count_nonzero(signal.phases[2].cycles.condition == condition))


def said(signal):
    return " ".join(signal.remarks)


def test_a_clean_log(measure):
    signal = measure(street())
    phase, cycles = signal.phases[2], signal.phases[2].cycles
    assert figures(signal) == (288, 216, 40)
    assert (signal.remarks, phase.detectors, phase.greens) == ([], (1, 2), 36)
    rows = zip(cycles.red_s, cycles.green_s, cycles.yellow_s, cycles.arrivals, cycles.arrivals_on_green, strict=True)
    assert list(rows) == [(56, 40, 4, 8, 6)] * 35
    assert set(cycles.ending) == {Ending.FORCE_OFF}
    assert cycles.start_s[0] % 86_400 == 12 * HOUR + 94
    assert np.count_nonzero(phase.arrival_s >= 56) == 35 * 6


def test_an_arrival_at_the_start_of_green_is_on_it_and_one_at_the_start_of_yellow_is_not(measure):
    assert figures(measure([(0, 82, 1), (5, 82, 1), (5, 1, 2), (9, 82, 1), (9, 8, 2)])) == (3, 1, 4)


def test_the_last_reason_in_a_green_is_how_it_ended(measure):
    events = [x for x in street(0.1) if x[1] != 6] + [(160, 4, 2), (190, 5, 2), (290, 4, 2)]
    assert list(measure(sorted(events)).phases[2].cycles.ending) == [Ending.MAX_OUT, Ending.GAP_OUT, Ending.UNKNOWN]


@pytest.mark.parametrize("lost", [(1050, 1, 2), (1090, 8, 2)])
def test_a_missing_lamp_breaks_one_cycle(measure, lost):
    signal = measure([x for x in street() if x != lost])
    assert (cycles_in(signal, Condition.BROKEN), signal.phases[2].mean_green_s) == (1, 40)


ORDERS = {
    "newest first": lambda x: [x[::-1]],
    "shuffled": lambda x: [random.Random(0).sample(x, len(x))],
    "by code": lambda x: [sorted(x, key=lambda event: event[1])],
    "files backwards": lambda x: [x[500:], x[:500]],
    "a block misplaced": lambda x: [x[:300] + x[600:] + x[300:600]],
    "a row misplaced": lambda x: [[*x[:300], *x[301:303], x[300], *x[303:]]],
    "lamps and detectors apart": lambda x: [[e for e in x if e[1] < 80], [e for e in x if e[1] > 80]],
}


@pytest.mark.parametrize("order", ORDERS)
def test_the_order_of_rows_is_not_taken_for_a_step_of_the_clock(measure, order):
    signal = measure(*ORDERS[order](street()))
    assert (figures(signal), signal.remarks) == ((288, 216, 40), [])


@pytest.mark.parametrize(
    "repeat", [lambda x: [x[:700], x[500:]], lambda x: [x[:700] + x[500:]], lambda x: [sorted(x + x[500:700])]]
)
def test_repeated_rows_count_once(measure, repeat):
    signal = measure(*repeat(street()))
    assert figures(signal) == (288, 216, 40)
    assert [remark.endswith("counted once: 200.") for remark in signal.remarks] == [True]


def test_a_gap_is_not_a_long_green_nor_a_silent_detector(measure):
    signal = measure(without(street(2), 1085, 3085))
    assert figures(signal) == (52 * 8, 52 * 6, 40)
    assert "1 gap" in said(signal)
    assert (cycles_in(signal, Condition.BROKEN), signal.faults) == (1, [])


@pytest.mark.parametrize("by_s", [-30, -600])
def test_a_clock_that_steps_back(measure, by_s):
    signal = measure(stepped(street(), 1870, by_s))
    assert figures(signal) == (288, 216, 40)
    assert "stepped back" in said(signal)
    assert cycles_in(signal, Condition.BROKEN) == 1


def test_a_clock_that_is_ahead_for_a_while(measure):
    signal = measure([(t + 2 * HOUR * (1000 <= t < 1600), *x) for t, *x in street(3)])
    assert figures(signal) == (864, 648, 40)
    assert "stepped back" in said(signal)


def test_a_small_step_that_the_controller_logs(measure):
    signal = measure(sorted([*stepped(street(), 1885, 5), (1890, 181, 5)]))
    assert (figures(signal), cycles_in(signal, Condition.BROKEN)) == ((288, 216, 40), 1)


@pytest.mark.parametrize("cuts", [[(0, None)], [(0, 2900), (2300, None)], [(0, 1300), (1300, 2500), (2500, None)]])
def test_both_hours_are_measured_when_daylight_saving_ends(measure, cuts):
    events = stepped(street(4), 2 * HOUR, -HOUR)
    files = [events[start:end] for start, end in cuts]
    signal = measure(*files, start=FALL)
    assert figures(signal) == (1152, 864, 40)
    assert "daylight saving" in said(signal)
    assert np.bincount(
        [each.start_s % 86_400 // HOUR for each in signal.phases[2].bins],
        [each.arrivals for each in signal.phases[2].bins],
    ).tolist() == [288, 576, 288]


def test_an_export_that_mixes_the_two_hours_has_that_hour_left_out(measure):
    signal = measure(sorted(stepped(street(4, cycle_s=110), 2 * HOUR + 0.1, -HOUR + 10)), start=FALL)
    cycles = signal.phases[2].cycles
    assert "came twice" in said(signal)
    assert set(cycles.condition[cycles.start_s % 86_400 // 1800 == 2]) == {Condition.BROKEN}


def test_the_skipped_hour_is_no_gap_when_daylight_saving_starts(measure):
    signal = measure(stepped(street(2), HOUR, HOUR), start=SPRING)
    assert figures(signal) == (576, 432, 40)
    assert "forward an hour" in signal.remarks[0]
    assert set(signal.phases[2].cycles.red_s) == {56}
    assert signal.phases[2].cycles.start_s[-1] % 86_400 // HOUR == 3


def test_transitions_preemptions_and_patterns(measure):
    extra = [(0, 131, 1), (1010, 131, 2), (1012, 150, 2), (1100, 150, 2), (1210, 150, 1), (1500, 131, 2)]
    extra += [(2010, 102, 1), (2012, 105, 1), (2020, 102, 2), (2030, 104, 2), (2080, 104, 1), (2110, 111, 1)]
    signal = measure(sorted(street() + extra))
    assert (signal.transitions, signal.preemptions) == (1, 1)
    assert (cycles_in(signal, Condition.TRANSITION), cycles_in(signal, Condition.PREEMPTION)) == (3, 2)
    assert signal.phases[2].cycles.pattern.tolist() == [1] * 9 + [2] * 26


FAULTS = {
    "silent": [],
    "stuck": [(HOUR, 82, 1), (2 * HOUR, 81, 1)],
    "implausible": [(HOUR + 60 + n / 2, 82 - n % 2, 1) for n in range(6960)],
}


@pytest.mark.parametrize("kind", FAULTS)
def test_a_faulty_detector_is_left_out_while_it_is_so(measure, kind):
    signal = measure(sorted(without(street(3), HOUR, 2 * HOUR, channel=1) + FAULTS[kind]))
    assert figures(signal) == (720, 540, 40)
    assert [(fault.channel, fault.kind) for fault in signal.faults] == [(1, kind)]
    assert "Detector 1" in said(signal)
    assert 36 <= cycles_in(signal, Condition.BROKEN) <= 38


def test_a_detector_that_pulses_every_second_is_implausible(measure):
    pulses = [(n / 2, 82 - n % 2, 1) for n in range(2 * HOUR - 20)]
    signal = measure(sorted(without(street(), 0, HOUR, channel=1) + pulses))
    assert (figures(signal), signal.phases[2].detectors) == ((144, 108, 40), (2,))


def test_a_dead_detector_does_not_take_its_neighbour_with_it(measure):
    signal = measure(without(street(), 0, HOUR, channel=1))
    assert (figures(signal), signal.phases[2].detectors) == ((144, 108, 40), (2,))
    assert cycles_in(signal, Condition.BROKEN) == 0


@pytest.mark.parametrize(("start", "faults"), [("2025-06-17 00:00", 0), ("2025-06-17 10:00", 2)])
def test_hours_without_a_vehicle_are_a_fault_by_day_only(measure, start, faults):
    signal = measure(street(5, vehicles_at=lambda start_s: 0 if HOUR <= start_s < 4 * HOUR else 4), start=start)
    assert len(signal.faults) == faults


def queue(green_full_s, red_full_s):
    """The zone is full from the start of each green, and again from the start of its yellow into the red."""
    spells = [(50, 82), (50 + green_full_s, 81), (90, 82), (94 + red_full_s, 81)]
    calls = [(start_s + at_s, code, 3) for start_s in range(0, HOUR, 100) for at_s, code in spells]
    return sorted([*without(street(), 0, HOUR, channel=3), *calls, (HOUR, 43, 4)])


@pytest.mark.parametrize(
    ("green_s", "red_s", "split"), [(32, 4, Split.FAILED), (31.9, 5, Split.CLEARED), (39, 3.9, Split.CLEARED)]
)
def test_a_split_fails_when_the_zone_is_four_fifths_full_in_green_and_early_red(measure, green_s, red_s, split):
    assert measure(queue(green_s, red_s)).phases[2].splits.tolist() == [split] * 36


def test_a_stuck_zone_shows_no_split_failures(measure):
    signal = measure(sorted([*without(street(2), HOUR, 2 * HOUR, channel=3), (HOUR, 82, 3)]))
    assert np.bincount(signal.phases[2].splits).tolist() == [36, 36]
    assert cycles_in(signal, Condition.BROKEN) == 0


def test_the_long_lulls_of_a_quiet_night_are_not_gaps(measure):
    chance, events, time_s = random.Random(2), [], 0
    for _ in range(60):
        events += [(time_s + at_s, 43, 4) for at_s in range(45)]
        time_s += 45 + round(chance.uniform(200, 600))
    assert "gap" not in said(measure(events, start="2025-06-17 00:00"))


def test_pedestrian_calls_and_reported_faults(tmp_path, measure):
    presses = [(10, 90, 2), (20, 90, 2), (50, 21, 2), (210, 90, 2), (250, 21, 2)]
    measure(sorted([*street(), *presses, (300, 88, 1), (330, 83, 1)]))
    (log,) = read_signal_logs([tmp_path / "0.csv"], read_detectors(tmp_path / "table.csv"))
    assert (log.pedestrian_calls_ms(2) % 3_600_000).tolist() == [10_000, 210_000]
    assert (np.array(log.health(1).reported) % 3_600_000).tolist() == [[300_000, 330_000]]
