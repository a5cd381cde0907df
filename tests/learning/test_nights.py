"""What the nightly work makes of counts."""

import asyncio
from datetime import timedelta

import pytest

from greenband.files.errors import InputError
from greenband.learning.learner import night_in_child
from greenband.learning.learnt import learnt_traffic, read_learnt
from greenband.learning.night import work
from greenband.learning.store import COUNTS_FILE, DAY_S, SUMMARY_DAYS, Wired, open_store
from greenband.site.group_settings import InForce, group_settings
from learning.counted import MONDAY, REVERSED, TABLE, USUAL, Nights, count_day, working_day


def test_it_takes_three_days_and_then_drafts_approaches_with_the_counted_volumes(tmp_path):
    nights = Nights(tmp_path)
    before = nights.path.read_bytes()
    assert (nights.count(2).period("am").source, nights.traffic.drafted) == ("site file", ())
    learnt = nights.count(1).period("am")
    assert (learnt.source, learnt.days) == ("counts", tuple(map(working_day, range(3))))
    assert [nights.vph(f"B {way}") for way in ("EB", "WB", "NB", "SB")] == [640, 240, 120, 100]
    assert nights.path.read_bytes() == before


def test_an_odd_day_changes_nothing_and_a_lasting_shift_is_told_and_then_learnt(tmp_path):
    nights = Nights(tmp_path)
    nights.count(5)
    assert (nights.count(1, REVERSED).period("am").drifts, nights.vph("B EB")) == ({}, 640)
    drift = nights.count(1, REVERSED).period("am").drifts["test"]
    assert '-62% and -62% in the volumes of "High St", outbound' in drift
    assert (nights.count(1, REVERSED).period("am").drifts, nights.vph("B EB")) == ({}, 240)
    assert nights.traffic.volumes_vph["B EB", "T"].by_day == (640, 640, 240, 240, 240)


def test_holidays_weekends_and_the_unfinished_day_are_no_like_days(tmp_path):
    nights = Nights(tmp_path, f"[calendar]\nholidays = [{working_day(1)}]\n")
    count_day(nights.folder, MONDAY + timedelta(5), REVERSED)
    count_day(nights.folder, working_day(6), REVERSED)
    assert nights.count(6).period("am").days == tuple(map(working_day, (0, 2, 3, 4, 5)))


@pytest.mark.parametrize(("figure", "fault", "recall"), [(0, "silent", None), ("open loop", "open loop", 8)])
def test_a_failed_detector_is_named_and_its_last_volume_is_kept_until_it_is_repaired(tmp_path, figure, fault, recall):
    nights = Nights(tmp_path)
    with open_store(nights.folder.path / COUNTS_FILE) as store:
        store.set_wiring("B", {3: Wired(8, True)})
    nights.count(3)
    (failed,) = nights.count(6, B={3: figure}).failed
    assert (failed.signal, failed.channel, failed.fault, failed.on_recall) == ("B", 3, fault, recall)
    assert (failed.since.date(), nights.vph("B NB")) == (working_day(3), 120)
    assert (nights.count(1, B={3: 50}).failed, nights.vph("B NB")) == ((), 200)


def test_a_signal_needs_three_days_of_its_own_and_a_group_needs_half_its_signals(tmp_path):
    nights = Nights(tmp_path)
    learnt = nights.count(3, A=None, B=None, C=None).period("am")
    assert (learnt.values, "most of its signals have neither" in learnt.warnings[0]) == ((), True)
    nights.count(2, A=None, B=None)
    learnt = nights.count(1, A=None).period("am")
    assert {each.place.signal for each in learnt.values if each.basis == "counted"} == {"C", "D"}


def test_a_quiet_lane_is_not_taken_for_a_dead_detector(tmp_path):
    nights = Nights(tmp_path)
    assert nights.count(2, B={3: 0}).failed == ()
    nights.count(2, B={3: 1})
    assert nights.count(3, B={3: 0}).failed == ()


def test_the_table_is_checked_against_the_controllers_and_an_edit_to_it_is_obeyed(tmp_path):
    nights = Nights(tmp_path)
    with open_store(nights.folder.path / COUNTS_FILE) as store:
        store.set_wiring("B", {1: Wired(0, True), 3: Wired(4, True), 9: Wired(2, True), 10: Wired(2, False)})
    assert nights.count(3).notes == (
        'Signal "B", channel 3: the detector table has phase 8, but the controller calls phase 4. '
        "The table was believed.",
        'Signal "B" counts on channels that the detector table lacks: 9.',
    )
    nights.table.write_text(TABLE.replace("B,3,8,Stopbar Count", "B,3,8,Other"))
    assert all(each.basis != "counted" for each in nights.night().period("am").values if each.place.approach == "B NB")


def test_values_can_be_fixed_or_turned_off_without_waiting_for_the_night(tmp_path):
    nights = Nights(tmp_path)
    nights.count(3)
    fix = "[[learning.fix]]\n"
    nights.add_to_site(
        f'{fix}approach = "B EB"\nturn = "T"\nvolume_vph = 111\nspeed_mph = 20\n{fix}signal = "C"\n'
        f'{fix}approach = "B XB"\n{fix}signal = "A"\npedestrian_calls_ph = {{ 4 = 9 }}\n'
    )
    site = nights.site
    (settings,) = group_settings(site, InForce(site.periods[0], learnt=nights.traffic)).values()
    (plain,) = group_settings(site, InForce(site.periods[0])).values()
    approaches = {each.id: each for each in settings.approaches}
    assert (approaches["B EB"].volume_vph, approaches["B WB"].volume_vph, "C EB" in approaches) == (111, 240, False)
    assert settings.arterials[0].outbound.speeds_kmh == pytest.approx((32.19, 36, 36), abs=0.01)
    assert settings.signals["A"].pedestrian_calls_ph == {4: 9}
    assert (settings.digest == plain.digest, settings.traffic_digest == plain.traffic_digest) == (True, False)
    assert nights.night().notes == ('Fix 3 does nothing, since there is no approach "B XB".',)

    nights.add_to_site(f'{fix}period = "am"\n')
    assert (nights.traffic.drafted, nights.traffic.volumes_vph) == ((), {})
    nights.add_to_site("enabled = false\n")
    assert learnt_traffic(nights.site, read_learnt(nights.folder)) == {}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('signal = "Z"', 'there is no signal "Z"'),
        ('period = "pm"', 'there is no period "pm"'),
        ('approach = "B EB"\nvolume_vph = 5', "volume_vph needs approach and turn"),
        ('signal = "B"\npedestrian_calls_ph = { 7 = 1 }', "has no phase 7"),
        ("", "give a period, a signal or an approach"),
    ],
)
def test_a_fix_that_can_mean_nothing_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        Nights(tmp_path, f"[[learning.fix]]\n{text}\n")


def test_a_damaged_store_starts_afresh_and_what_was_learnt_stands(tmp_path):
    nights = Nights(tmp_path)
    nights.count(3)
    (nights.folder.path / COUNTS_FILE).write_bytes(b"rubbish" * 1000)
    assert work(nights.job()) == "file is not a database"
    nights.count(2, REVERSED)
    assert nights.vph("B EB") == 640
    assert "No count or event log has come since 2031-06-06" in nights.night(working_day(8)).faults[0]


def test_the_store_stops_growing_at_its_age_and_at_its_size(tmp_path):
    def kept_days(most_mb):
        with open_store(path := tmp_path / f"{most_mb}.sqlite") as store:
            for day in range(2 * SUMMARY_DAYS):
                store.add_quarters("counts", "A", dict.fromkeys(range(day * DAY_S, (day + 1) * DAY_S, 3600), USUAL))
                store.add_events("A", day, bytes(4000))
                store.trim(day, most_mb)
            kept = len({at_s // DAY_S for at_s in store.counted_starts_s("A")}), len(store.days_with_new_events())
        assert path.stat().st_size <= most_mb * 1e6
        return kept

    assert kept_days(10) == (71, 23)
    summaries, events = kept_days(0.08)
    assert (10 < summaries < 71, events) == (True, 0)


def test_the_child_process_does_the_work_and_tells_its_fault(tmp_path):
    nights = Nights(tmp_path)
    for number in range(3):
        count_day(nights.folder, working_day(number))
    assert asyncio.run(night_in_child(nights.job(working_day(3)))) is None
    assert nights.vph("B EB") == 640
    nights.table.unlink()
    assert "detectors.csv" in work(nights.job())
