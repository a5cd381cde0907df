"""Which timing ran when, from a time or from a real journal, and what is said of the result."""

import json
from datetime import UTC, datetime
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from greenband.cli.measuring import comparing
from greenband.cli.measuring.comparing import comparison_for, comparison_json, print_comparison
from greenband.control.journal import Journal
from greenband.events.measuring import Cycles, PhaseMeasures, SignalMeasures
from greenband.files.errors import InputError
from support.town import in_virtual_time, town

ZONE = ZoneInfo("America/Denver")  # its clocks go forward on 8 March 2026


def at(day, hour=0, zone=ZONE):
    return datetime(2026, 3, day, hour, tzinfo=zone).timestamp()


def logs(percent_by_day):
    """Signals A and B, with 12 cycles from 07:00 on each of these days of March."""
    start_s = np.concatenate([at(day, 7, UTC) + 300 * np.arange(12) for day in percent_by_day])
    ones, on_green = np.ones(len(start_s), int), 10 * np.repeat(list(percent_by_day.values()), 12)
    lengths_s, kinds = (50 * ones, 46 * ones, 4 * ones), (ones, 0 * ones, 0 * ones)
    delay_s = 20 * (1000 - on_green)
    cycles = Cycles(start_s, *lengths_s, *kinds, 1000 * ones, on_green, 0 * ones, 1000 * ones, delay_s)
    phase = PhaseMeasures(cycles, (1,), np.zeros(0, int), np.zeros(0), 0, 0)
    return [SignalMeasures(name, {2: phase, 6: phase}, 0, 0, ()) for name in "AB"]


@pytest.fixture
def state(tmp_path, monkeypatch):
    """Makes a state folder in which signal A ran from 07:00 to 08:00 on each day, on the plan or not."""
    monkeypatch.setattr(comparing, "read_status", lambda folder: SimpleNamespace(zone=ZONE))

    def make(on_plan_by_day, trial_days=(), predicted=None):
        journal = Journal(tmp_path, 10, lambda: facts["end_s"])
        for day, on_plan in on_plan_by_day.items():
            facts = {"signals": ["A"], "start_s": at(day, 7), "end_s": at(day, 8), "on_plan": on_plan}
            facts |= {"in_trial": day in trial_days, "predicted": predicted if on_plan else None}
            journal.note("ran", "Main", "", facts)
        journal.close()
        return tmp_path

    return make


def told(comparison):
    found = json.loads(json.dumps(comparison_json(comparison)))
    return found, " ".join(found["text"])


def test_a_time_is_on_the_controllers_clock(capsys):
    measures = logs({2: 50, 3: 51, 4: 52, 5: 60, 6: 61, 9: 62})
    print_comparison(comparison_for(measures, datetime.fromisoformat("2026-03-05 07:00"), None))
    text = capsys.readouterr().out
    assert text.startswith("Arrivals on green rose.") and "Delay fell." in text
    assert "9.8 s before (3 days, 144,000 vehicles) and 7.8 s after" in text
    assert "-2.0 s, with a 95% interval of -2.5 to -1.5" in text and "for the 4 phases with advance detectors" in text
    assert "changed at 2026-03-05 07:00" in text and "3 days after (2026-03-05 to 2026-03-09)" in text
    assert "51.0% of vehicles arrived on green before (3 days, 144,000 arrivals) and 61.0% after (3 days, " in text
    assert "+10.0 points, with a 95% interval of +7.7 to +12.3" in text
    assert "change of season" in text and "1 in 20" in text and "a time does not say which plan ran" in text
    assert comparison_for(measures, None, None) is None


def test_the_journal_is_read_in_the_sites_zone_and_unknown_days_are_left_out(state):
    folder = state({4: False, 5: True, 6: True, 10: True}, predicted=(0.4, 0.55))
    found, text = told(comparison_for(logs({2: 50, 3: 51, 4: 52, 5: 60, 6: 61, 9: 5, 10: 62}), None, folder))
    assert (found["basis"], found["verdict"], found["ungrouped"]) == ("journal", "better", ["B"])
    assert found["overall"]["change_points"] == pytest.approx(10)
    assert found["overall"]["arrivals"] == {"before": 72_000, "after": 72_000}
    delay = found["delay"]["overall"]
    assert [delay[key] for key in ("before_s", "after_s", "change_s")] == pytest.approx([9.8, 7.8, -2])
    assert (delay["interval_s"], delay["verdict"]) == (pytest.approx([-2.45, -1.55], abs=0.01), "better")
    assert "predicted a change of +15.0 points, from 40.0% to 55.0%" in text and "every movement" in text
    assert "change of season" in text and 'signals "B"' in text


def test_of_a_trial_only_its_own_days_count(state):
    folder = state({2: False, 3: True, 4: False, 5: True, 6: False, 9: True}, trial_days=range(3, 7))
    found, text = told(comparison_for(logs({2: 5, 3: 54, 4: 50, 5: 58, 6: 54, 9: 95}), None, folder))
    assert (found["basis"], found["overall"]["days"]) == ("trial", {"before": 2, "after": 2})
    assert found["overall"]["change_points"] == pytest.approx(4)
    assert "This was a trial" in text and "season" not in text and "the journal has none" in text
    assert "too little data to tell" in text and "about 4 more days on the agency's timing and 4 more" in text


def test_a_log_from_before_any_plan_says_what_is_missing(state):
    found, text = told(comparison_for(logs({2: 50, 3: 51}), None, state({4: False, 5: True})))
    assert (found["overall"], found["verdict"]) == (None, "too little data to tell")
    assert "48,000 arrivals on the agency's timing and 0 on the plan." in text


def test_a_folder_that_no_daemon_has_used_is_refused(tmp_path):
    with pytest.raises(InputError, match="no daemon has run"):
        comparison_for(logs({2: 50}), None, tmp_path)


@pytest.mark.long
@in_virtual_time
async def test_the_state_folder_of_a_running_daemon_says_which_hours_were_the_plans(tmp_path):
    async with town(tmp_path, start="2026-03-05T06:30:00", time_zone=ZONE.key) as place:
        await place.settle()
        await place.wait_until("2026-03-05T08:20:00")
        found, _ = told(comparison_for(logs({3: 50, 4: 52, 5: 60, 6: 5}), None, place.folder.path))
    assert found["overall"]["days"] == {"before": 2, "after": 1}
    assert found["overall"]["change_points"] == pytest.approx(9)
    assert found["verdict"] == "too little data to tell"
