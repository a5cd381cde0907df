"""Event logs that come into a folder in every untidy way."""

import os
from datetime import UTC, datetime, time, timedelta
from unittest.mock import patch

import pytest

from greenband.control.status.runs import RunInterval
from greenband.learning import logs, night
from greenband.learning.store import DAY_S, LOGS_FILE, day_number, open_store
from learning.counted import MONDAY, TABLE, Nights, working_day

HEADINGS = "SignalID,Timestamp,EventCode,EventParam\n"


def rows(day, on_green=6, signal="B"):
    """An hour of 60 s cycles. In each, ten vehicles cross loops 1 and 5."""
    start, events = datetime.combine(day, time(7)), []
    for cycle_s in range(0, 3601, 60):
        events += [(cycle_s + at_s, code, 2) for at_s, code in ((0, 1), (30, 8), (34, 10))]
        for number in range(10):
            arrives_s = cycle_s + 2 * number + (1 if number < on_green else 38)
            events += [(arrives_s, 82, 5), (arrives_s + 0.3, 81, 5)]
            events += [(cycle_s + 2 * number + 2, 82, 1), (cycle_s + 2 * number + 2.3, 81, 1)]
    return [f"{signal},{start + timedelta(seconds=at_s):%F %T.%f},{code},{n}\n" for at_s, code, n in sorted(events)]


class Folder(Nights):
    def __init__(self, folder):
        super().__init__(folder, 'logs = "logs"\n')
        self.table.write_text(TABLE + "B,5,2,Advance,EB,T\n")
        self.logs = folder / "logs"
        self.logs.mkdir()

    def put(self, name, lines, headings=HEADINGS, at=None):
        (self.logs / name).write_text(headings + "".join(lines))
        at_s = at or datetime.combine(MONDAY, time(9), UTC).timestamp()
        os.utime(self.logs / name, (at_s, at_s))

    def counted(self, day=MONDAY):
        with open_store(self.folder.path / LOGS_FILE) as store:
            quarters = store.quarters("counts", "B", day_number(day) * DAY_S, (day_number(day) + 1) * DAY_S)
        return [round(each[1]) for each in quarters.values()]


def test_files_that_overlap_repeat_or_come_late_count_each_vehicle_once_and_are_read_once(tmp_path):
    place, lines = Folder(tmp_path), rows(MONDAY)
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
    place, lines = Folder(tmp_path), rows(MONDAY)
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
    place.put("good.csv", rows(MONDAY) + rows(MONDAY, signal="77"))
    unread, strangers = place.night(working_day(1)).notes
    assert ("1 log could not be read" in unread, "bad.csv" in unread, '"77"' in strangers) == (True, True, True)
    assert place.counted() == [150] * 4
    place.logs.rename(tmp_path / "elsewhere")
    assert "logs: cannot be read" in place.night(working_day(2)).faults[0]


def test_a_log_that_names_no_signal_goes_by_its_folder(tmp_path):
    place = Folder(tmp_path)
    (place.logs / "B").mkdir()
    place.put("B/monday.csv", [line.removeprefix("B,") for line in rows(MONDAY)], HEADINGS.removeprefix("SignalID,"))
    assert (place.night(working_day(1)).notes, place.counted()) == ((), [150] * 4)


def test_a_transition_is_left_out_of_the_counts(tmp_path):
    place = Folder(tmp_path)
    place.put("log.csv", sorted([*rows(MONDAY), f"B,{MONDAY} 07:15:00.0,150,2\n", f"B,{MONDAY} 07:29:00.0,150,1\n"]))
    place.night(working_day(1))
    assert len(place.counted()) == 3


@pytest.mark.parametrize(("on_green", "verdict"), [(2, "worse"), (9, "better")])
def test_a_plan_is_compared_with_what_ran_before_it(tmp_path, on_green, verdict):
    place, runs = Folder(tmp_path), []
    for number in range(8):
        day, is_after = working_day(number), number >= 4
        start_s = datetime.combine(day, time(7), UTC).timestamp()
        runs.append(
            RunInterval("test", tuple("ABCD"), start_s, start_s + 3600, is_after, plan="abc" if is_after else None)
        )
        place.put(f"{day}.csv", rows(day, on_green if is_after else 6) + rows(day, signal="C"))
    with patch.object(night, "read_run_intervals", lambda _: runs):
        assert [each.verdict for each in place.night(working_day(5)).checks] == ["too early to tell"]
        learnt = place.night(working_day(8))
    (check,) = learnt.checks
    assert (check.plan, check.verdict, check.days_before, check.days_after) == ("abc", verdict, 4, 4)
    assert f"arrivals on green went from 60.0% to {10 * on_green}.0%" in check.text
    assert (learnt.period("am").source, place.vph("B EB")) == ("event logs", 600)


def test_a_check_that_its_days_never_settle_does_not_say_too_early_for_ever(tmp_path):
    place, start_s = Folder(tmp_path), datetime.combine(MONDAY, time(7), UTC).timestamp()
    runs = [RunInterval("test", tuple("ABCD"), start_s, start_s + 3600, True, plan="abc")]
    with patch.object(night, "read_run_intervals", lambda _: runs):
        verdicts = [place.night(working_day(number)).checks[0].verdict for number in (20, 30)]
    assert verdicts == ["too early to tell", "cannot tell"]
