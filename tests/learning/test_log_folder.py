"""Event logs that come into a folder in every untidy way."""

import os
from datetime import UTC, datetime, time
from unittest.mock import patch

import pytest

from greenband.control.status.runs import RunInterval
from greenband.learning import logs, night
from greenband.learning.checking import check_plans
from greenband.learning.store import DAY_S, LOGS_FILE, day_number, open_store
from greenband.site.learning import LearntTraffic
from greenband.timing.approaches import Approach
from learning.counted import LOG_HEADINGS, MONDAY, TABLE, Nights, logged_hour, working_day


class Folder(Nights):
    def __init__(self, folder):
        super().__init__(folder, 'logs = "logs"\n')
        self.table.write_text(TABLE + "B,5,2,Advance,EB,T\n")
        self.logs = folder / "logs"
        self.logs.mkdir()

    def put(self, name, lines, headings=LOG_HEADINGS, at=None):
        (self.logs / name).write_text(headings + "".join(lines))
        at_s = at or datetime.combine(MONDAY, time(9), UTC).timestamp()
        os.utime(self.logs / name, (at_s, at_s))

    def counted(self, day=MONDAY):
        with open_store(self.folder.path / LOGS_FILE) as store:
            quarters = store.quarters("counts", "B", day_number(day) * DAY_S, (day_number(day) + 1) * DAY_S)
        return [round(each[1]) for each in quarters.values()]


def test_files_that_overlap_repeat_or_come_late_count_each_vehicle_once_and_are_read_once(tmp_path):
    place, lines = Folder(tmp_path), logged_hour(MONDAY)
    half = len(lines) // 2
    place.put("second.csv", lines[half - 20 :])
    place.put("second again.csv", lines[half - 20 :])
    place.night(working_day(1))
    assert place.counted() == [150, 150]
    place.put("first.csv", lines[: half + 200])
    with patch.object(logs, "read_logs", wraps=logs.read_logs) as reading:
        place.night(working_day(3))
        place.night(working_day(4))
    assert [call.args[0][0].name for call in reading.call_args_list] == ["first.csv"]
    assert (place.counted(), len(list(place.logs.iterdir()))) == ([150] * 4, 3)


def test_a_file_is_left_while_it_is_written_and_read_again_when_it_has_grown(tmp_path):
    place, lines = Folder(tmp_path), logged_hour(MONDAY)
    cut = [*lines[: len(lines) // 2], lines[len(lines) // 2][:14]]
    place.put("log.csv", cut, at=place.job(working_day(1)).utc_s - 5)
    place.night(working_day(1))
    assert place.counted() == []
    assert ("log.csv: line" in place.night(working_day(2)).notes[0], place.counted()) == (True, [])
    place.put("log.csv", cut[:-1])
    place.night(working_day(2))
    assert place.counted() == [150, 150]
    place.put("log.csv", lines)
    assert (place.night(working_day(3)).notes, place.counted()) == ((), [150] * 4)


def test_a_bad_file_a_stranger_and_a_missing_folder_are_told_and_cost_nothing_else(tmp_path):
    place = Folder(tmp_path)
    place.put("bad.csv", ["\0\1\2"])
    place.put("good.csv", logged_hour(MONDAY) + logged_hour(MONDAY, signal="77"))
    unread, strangers = place.night(working_day(1)).notes
    assert ("1 log could not be read" in unread, "bad.csv" in unread, '"77"' in strangers) == (True, True, True)
    assert place.counted() == [150] * 4
    place.logs.rename(tmp_path / "elsewhere")
    assert "logs: cannot be read" in place.night(working_day(2)).faults[0]


def test_a_log_that_names_no_signal_goes_by_its_folder(tmp_path):
    place = Folder(tmp_path)
    (place.logs / "B").mkdir()
    place.put(
        "B/monday.csv",
        [line.removeprefix("B,") for line in logged_hour(MONDAY)],
        LOG_HEADINGS.removeprefix("SignalID,"),
    )
    assert (place.night(working_day(1)).notes, place.counted()) == ((), [150] * 4)


def test_a_transition_is_left_out_of_the_counts(tmp_path):
    place = Folder(tmp_path)
    place.put(
        "log.csv", sorted([*logged_hour(MONDAY), f"B,{MONDAY} 07:15:00.0,150,2\n", f"B,{MONDAY} 07:29:00.0,150,1\n"])
    )
    place.night(working_day(1))
    assert len(place.counted()) == 3


def hour_on(number, plan, in_trial=False):
    start_s = datetime.combine(working_day(number), time(7), UTC).timestamp()
    return RunInterval("test", tuple("ABCD"), start_s, start_s + 3600, bool(plan), in_trial, plan=plan)


def test_a_plan_is_compared_with_what_ran_before_it(tmp_path):
    place, runs = Folder(tmp_path), [hour_on(number, "abc" if number >= 3 else None) for number in range(6)]
    for day, run in zip(map(working_day, range(6)), runs, strict=True):
        place.put(f"{day}.csv", logged_hour(day, 2 if run.on_plan else 6) + logged_hour(day, signal="C"))
    with patch.object(night, "read_run_intervals", lambda _: runs):
        learnt = place.night(working_day(6))
    (check,) = learnt.checks
    assert (check.plan, check.verdict, check.days_before, check.days_after) == ("abc", "worse", 3, 3)
    assert "arrivals on green went from 60.0% to 20.0%" in check.text
    assert check.delay.after_s > check.delay.before_s and check.saving.veh_h < 0
    assert (learnt.period("am").source, place.vph("B EB")) == ("event logs", 600)


def checked(folder, days, earlier=()):
    """Each day is its plan and the figures of each quarter of an hour, and may say that it was in a trial."""
    place = Nights(folder)
    runs = [hour_on(number, plan, *in_trial) for number, (plan, _, *in_trial) in enumerate(days)]
    turns = [{"id": "T", "volume_vph": 3000, "phases": [2]}, {"id": "L", "volume_vph": 1000, "phases": [5]}]
    traffic = LearntTraffic(drafted=[Approach(id="B EB", signal="B", distance_m=300, speed_kmh=50, turns=turns)])
    with open_store(place.folder.path / LOGS_FILE) as store:
        for run, (_, figures, *_) in zip(runs, days, strict=True):
            store.add_quarters("measures", "B", {int(run.start_s) + 900 * n: {2: figures} for n in range(4)})
        site, today = place.site, working_day(len(days))
        (check,) = check_plans(site, site.periods[0], traffic, runs, store, earlier, today, 5)
    return check


def quarter(delay_s, on_green=540):
    return [900, on_green, 0, 0, 900, round(900 * delay_s)]


@pytest.mark.parametrize(
    ("before", "after", "verdict"),
    [
        (quarter(20), [quarter(24)] * 3, "worse"),
        (quarter(20), [quarter(24)], "too early to tell"),
        (quarter(20), [quarter(16)] * 3, "better"),
        (quarter(20), [quarter(16, on_green=400)] * 3, "better"),
        (quarter(20), [quarter(20.1, on_green=400)] * 3, "worse"),
        (quarter(20), [quarter(20)] * 10, "little change"),
        ([900, 540, 0, 0], [quarter(16, on_green=400)] * 3, "worse"),  # as an earlier release stored it
    ],
)
def test_the_verdict_goes_by_delay_and_by_arrivals_on_green_unless_delay_went_the_other_way(
    tmp_path, before, after, verdict
):
    assert checked(tmp_path, [(None, before)] * 5 + [("abc", each) for each in after]).verdict == verdict


def test_the_verdict_is_against_the_last_plan_and_the_saving_against_the_agencys_timing(tmp_path):
    check = checked(tmp_path, [(None, quarter(20))] * 3 + [("abc", quarter(10))] * 5 + [("def", quarter(14))] * 3)
    assert (check.verdict, check.delay.before_s, check.delay.after_s) == ("worse", 10, 14)
    assert check.text.startswith("the delay at a signal went from 10.0 s to 14.0 s (± ")
    assert (check.saving.veh_h, check.saving.traffic_share) == (6, 0.75)  # 6 s each, for 3,600 vehicles an hour
    assert 0 < check.saving.margin_veh_h < 1


def test_a_trial_gives_a_saving_to_a_plan_whose_verdict_is_final(tmp_path_factory):
    days = [("abc", quarter(14))] * 30
    final = checked(tmp_path_factory.mktemp("first"), days)
    trial = [(None, quarter(20), True), ("abc", quarter(15), True)] * 2
    check = checked(tmp_path_factory.mktemp("later"), days + trial, [final])
    assert (final.saving, check.verdict, check.saving.veh_h) == (None, "cannot tell", 5)


def test_a_check_that_its_days_never_settle_does_not_say_too_early_for_ever(tmp_path):
    place, runs = Folder(tmp_path), [hour_on(0, "abc")]
    with patch.object(night, "read_run_intervals", lambda _: runs):
        verdicts = [place.night(working_day(number)).checks[0].verdict for number in (20, 30)]
    assert verdicts == ["too early to tell", "cannot tell"]
