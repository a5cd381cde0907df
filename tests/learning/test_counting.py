"""Counts over NTCIP, from samples to the store."""

from datetime import date

from greenband.learning.counting import Tally
from greenband.learning.store import COUNTS_FILE, DAY_S, day_number, open_store
from greenband_drivers.counting import Count, DetectorFault, Sample
from learning.counted import LEARNING, LOOPS, TABLE
from support.town import in_virtual_time, town


def tallied(counts_by_minute, period_s=60):
    tally = Tally()
    for minute, count in counts_by_minute.items():
        tally.add(Sample(0, period_s, 0, (0, 0), None, {1: count}), 60 * minute)
    return {start_s: each[1] for start_s, each in tally.take_finished(DAY_S).items()}


def test_lost_samples_are_made_up_for_but_an_overflow_or_a_fault_spoils_the_quarter():
    whole = dict.fromkeys(range(1, 16), Count(10, 5.0))
    assert tallied(whole) == tallied({minute: whole[minute] for minute in range(1, 16, 2)}) == {0: 150}
    assert tallied({minute: whole[minute] for minute in range(1, 8)}) == {}
    assert tallied(whole | {3: Count(None, 50.0, overflowed=True)}) == {0: None}
    assert tallied(whole | {3: Count(None, None, fault=DetectorFault.OPEN_LOOP)}) == {0: "open loop"}
    assert tallied(dict.fromkeys(whole, Count(0, 100.0))) == {0: "stuck on"}


def test_a_long_sample_is_shared_among_its_quarters():
    assert tallied({30: Count(200, 5.0)}, period_s=1800) == {0: 100, 900: 100}


async def counting_town(place, minutes):
    for _ in range(minutes):
        await place.wait(60)
        for controller in place:
            controller.pass_vehicles(1, 7)


def with_loops(place):
    place.config_path.with_name("detectors.csv").write_text(TABLE)
    for controller in place:
        for channel, (_, phase) in LOOPS.items():
            controller.set_detector(channel, phase)


def stored(place, signal):
    with open_store(place.folder.path / COUNTS_FILE) as store:
        return list(store.quarters("counts", signal, day_number(date(2031, 6, 2)) * DAY_S, 2**40).values())


@in_virtual_time
async def test_the_daemon_stores_counts_without_a_write_and_tells_of_a_fault_before_the_night(tmp_path):
    async with town(tmp_path, mode="observe", more=LEARNING, start="2031-06-02T07:55:00") as place:
        with_loops(place)
        place["C"].fail_detector(2, "open")
        place["D"].edit("volumeOccupancyPeriod", value=0)
        place.start()
        await counting_town(place, 39)
        assert stored(place, "B") == [{1: 105, 2: 0, 3: 0, 4: 0}] * 2
        assert (place.writes, stored(place, "D")) == ([], [])
        assert place.status.learning.signals[3].why_no_counts == "has no volumeOccupancyPeriod set"
        assert [(each.kind, each.signal) for each in place.status.alarm_details] == [("detector failed", "C")]
        assert "channel 2 (open loop)" in place.status.alarms[0]


@in_virtual_time
async def test_on_a_slow_shared_line_counts_come_in_and_the_plan_stays_on_the_street(tmp_path):
    async with town(tmp_path, more=LEARNING, protocols=["ntcip-serial"], baud=9600) as place:
        with_loops(place)
        await place.settle()
        await counting_town(place, 28)
        assert (place.on_plan(), place.changes(), place.status.alarms) == (True, [], ())
        assert stored(place, "B")[-1][1] == 105
