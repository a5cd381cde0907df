"""The month's summary, in the console and from `greenband history`, and that command's --since."""

import json
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pytest

from greenband.cli.history import since_moment
from greenband.control.status.learning import LearningStatus, PlanCheck, Saving, ShareChange
from support.networks import with_traffic
from support.town import high_street, in_virtual_time
from web.visiting import named_street, watched, words


def summary(place, month):
    return json.loads(place.command("history", "--summary", month, "--json").stdout)


def measured(place, days_after):
    share = ShareChange(before_percent=60, after_percent=70, margin_points=2)
    check = PlanCheck(
        group="test",
        period=None,
        plan=place.status.groups[0].plan,
        since=date(2031, 6, 30),
        verdict="better",
        days_before=5,
        days_after=days_after,
        arrivals_on_green=share,
        split_failures=None,
        text=f"arrivals on green rose over {days_after} days",
        saving=Saving(veh_h=10 * days_after, margin_veh_h=4, traffic_share=0.6),
    )
    nothing = dict.fromkeys(("notes", "periods", "signals"), ())
    return LearningStatus(learnt_at=None, next_at=place.status.updated_at, fault=None, checks=(check,), **nothing)


@pytest.mark.long
@in_virtual_time
async def test_a_month_is_summed_up_between_the_sites_own_midnights(tmp_path):
    data, settings = named_street(with_traffic(high_street())), {"poll_s": 120, "settle_s": 60}
    async with watched(
        tmp_path, data, start="2031-06-30T23:00", time_zone="America/Phoenix", settings=settings
    ) as place:
        await place.until_in_step()
        in_step_s, plan = place.true_s(), place.plan
        for days_after in (3, 3, 4):
            place.daemon.learning = measured(place, days_after)
            await place.wait(121)
        place.daemon.learning = None
        await place.wait_until("2031-07-01T00:30")
        place["A"].flash(400)
        await place.wait_until("2031-07-01T00:50")
        place.release(reason="parade")
        await place.wait_until("2031-07-01T01:20")
        page = place.visitor.reads("summary", month="2031-07")
        await place.stop()
        june, july, may = (summary(place, month) for month in ("2031-06", "2031-07", "2031-5"))

        on_plan_h = (place.instant_s("2031-07-01T00:00") - in_step_s) / 3600
        assert june["total"]["on_plan_h"] == pytest.approx(on_plan_h, abs=0.04)
        hourly_veh_h = plan.traffic_before.delay_veh_h - plan.traffic.delay_veh_h
        assert june["total"]["saved_veh_h"] == pytest.approx(june["total"]["on_plan_h"] * hourly_veh_h, abs=0.01)
        hours, predicted = june["total"]["on_plan_h"], june["total"]["saved_veh_h"]
        assert june["total"]["measured"] == pytest.approx(
            {
                "hours": hours,
                "saved_veh_h": 40 * hours,
                "margin_veh_h": 4 * hours,
                "predicted_veh_h": predicted,
                "traffic_share": 0.6,
            }
        )
        assert (june["total"]["changes"], june["total"]["hand_backs"]) == (1, 0)
        assert june["alarms"] == june["requests"] == []
        assert [each["days_after"] for each in june["measured"]] == [4]
        assert sum("as measured" in entry.text for entry in place.journal("event")) == 2

        assert july["total"]["on_own_plans_h"] == pytest.approx(0.5, abs=0.01)
        assert (july["total"]["hand_backs"], july["measured"]) == (1, june["measured"])
        assert {"kind": "left alone", "times": 1, "places": ["High St & Oak Avenue (A)"]} in july["alarms"]
        assert (may["groups"], may["measured"], may["gaps"]) == ([], [], ["The journal starts at 2031-06-30 23:00."])

        place.command("history", "--summary", "2031-07", "--out", tmp_path / "july.html")
        printed = " ".join(place.command("history", "--summary", "2031-07").stdout.split())
        for text in (page, printed, words((tmp_path / "july.html").read_text())):
            assert "2031-07-01 00:50 ana release every group parade" in text
            assert f"{40 * july['total']['on_plan_h']:.0f} ± " in text and "about 60% of the traffic" in text
        assert "already exists" in place.command("history", "--summary=2031-07", "--out", tmp_path, status=2).stderr
        assert "such as 2031-06" in place.command("history", "--summary", "July", status=2).stderr

        since = json.loads(place.command("history", "--since", "2031-06-30T23:01", "--all", "--json").stdout)
        assert len(since) == sum(e.at_s >= place.instant_s("2031-06-30T23:01") for e in place.journal()) > 40
        assert 'not "soon"' in place.command("history", "--since", "soon", status=2).stderr


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("2031-06-01", "2031-06-01T07:00"),
        ("2031-06-01 18:00", "2031-06-02T01:00"),
        ("2031-06-01T18:00Z", "2031-06-01T18:00"),
        ("7:30", "2031-06-02T14:30"),
        ("18:00", "2031-06-02T01:00"),
        ("90m", "2031-06-02T13:30"),
        ("2d", "2031-05-31T15:00"),
    ],
)
def test_since_is_in_the_sites_time(text, utc):
    now = datetime(2031, 6, 2, 15, tzinfo=UTC)
    assert since_moment(text, now, ZoneInfo("America/Phoenix")) == datetime.fromisoformat(f"{utc}Z")
