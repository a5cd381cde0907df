"""What the console shows."""

import gzip
import re

import pytest

from greenband.control.policy.controllers import ControllerState
from greenband.control.status.alarms import AlarmKind
from greenband.report.drawing.marks import BY_STATE
from greenband.site.load import load_config
from greenband.web import console, pages, verdict
from greenband.web.review import proposed, review, review_in_child
from greenband.web.streets import Streets
from learning.counted import LEARNING, TABLE
from report.drawings import check_band, classed, panels, svgs
from report.samples import hostile, side_streets
from support.commands import greenband
from support.networks import grid, with_traffic
from support.outside import ROOT
from support.town import SETTLED_S, high_street, in_virtual_time
from web.visiting import links, named_street, watched, words


def headline(place):
    """The first line of the first page, which the tab's title must repeat."""
    page = place.visitor.page()
    first = words(re.search("<h1>(.*)</h1>", page)[1])
    assert words(page.partition("<body>")[2]).startswith(first)
    assert words(re.search("<title>(.*)</title>", page)[1]).removeprefix("⚠ ").startswith(first)
    return first


def check_panel(panel, plan, key):
    for heading, flow in panel.flows.items():
        check_band(panel, flow, flow.bands, getattr(getattr(plan.arterials[0], heading), key), plan.cycle_s)


def reviewed(place, plan_id):
    snapshot = place.monitor.console.snapshot
    assert place.monitor.console.reviewing(snapshot, snapshot.waiting[plan_id]).ended.wait(60)
    return place.visitor.page("plan", id=plan_id)


@in_virtual_time
async def test_the_first_line_tells_of_trouble_at_once_and_of_its_end(tmp_path):
    async with watched(tmp_path) as place:
        starting = place.visitor.get()
        assert (starting.status_code, "console.js" in starting.text) == (503, True)
        assert "Greenband is starting" in starting.text
        await place.until_in_step()
        assert headline(place) == "All is well"
        assert f"Plan {place.status.groups[0].plan}, since 08:00" in place.visitor.reads()

        place["B"].flash()
        await place.wait(31)
        began = f"{place.state('B').since:%H:%M}"
        assert (place.status.alarms, headline(place)) == ((), "High St & Elm St (B) is in flash")
        assert f"Since {began}, not yet an alarm. Greenband writes nothing to it." in place.visitor.reads()
        assert "signal?id=B" in links(place.visitor.page().partition('id="groups"')[0])

        await place.wait(330)
        assert len(place.status.alarms) >= 1
        assert place.visitor.reads().count("(B) is in flash. Since") == 1
        assert f"Since {began}. Greenband writes nothing to it." in place.visitor.reads("signal", id="B")
        place["B"].end_flash()
        await place.wait(61)
        assert headline(place) == "All is well"


@in_virtual_time
async def test_many_with_one_cause_are_one_entry_and_a_signal_left_out_is_no_fault(tmp_path):
    async with watched(tmp_path, grid(2, 10), control=False) as place:
        excluded, preempted, *flashing = place.controllers
        place.override(f'signal = "{excluded}"\nexclude = true\nreason = "school event"')
        await place.wait(1)
        assert headline(place) == "All is well"
        assert 'class="trouble"' not in place.visitor.page("search")
        assert all(text in place.visitor.reads() for text in ("1 on its own", "school event"))

        for key in flashing:
            place[key].flash()
        place[preempted].preempt()
        await place.wait(31)
        assert headline(place) == f"18 signals are in flash. Signal {preempted} is in preemption"
        troubles = place.visitor.page().partition('id="troubles"')[2].partition("</section>")[0]
        assert (troubles.count("trouble-entry"), len(links(troubles))) == (2, 4 + 19)


def test_every_kind_of_alarm_has_a_heading_and_every_state_a_mark_that_needs_no_colour():
    def is_light(fill):
        return fill == "#fff" or sum(bytes.fromhex(fill[1:])) > 2 * 255

    assert set(AlarmKind) <= {*verdict._AT_SIGNALS, *verdict._ELSEWHERE}
    assert len({(BY_STATE[state].path, is_light(BY_STATE[state].fill)) for state in ControllerState}) == len(BY_STATE)


@in_virtual_time
async def test_a_signal_and_its_street_show_what_the_controllers_run(tmp_path):
    async with watched(tmp_path) as place:
        await place.wait(2 * SETTLED_S)
        running, own = place.running("B"), place["B"].pattern(1)
        text = place.visitor.reads("signal", id="B")
        assert running.offset_s != own.offset_s
        assert f"Offset, s {running.offset_s:g} {own.offset_s:g} " in text
        assert f"Pattern {place['B'].running_pattern} 1 " in text
        assert f"Last heard {place.state('B').heard_at:%H:%M:%S}" in text
        assert re.search(r"Ends 2 \d+ to \d+ \d+ to \d+ (on time|1 s)", text)
        assert "Commanding pattern" in place.visitor.reads("history", signal="C", all=1)

        street = place.visitor.page("street", name="high street")
        (panel,) = panels(svgs(street)[0])
        check_panel(panel, place.plan, "band_s")
        assert classed(svgs(street)[0], "observed")

        def found(query):
            answer = place.visitor.get("search", q=query)
            return [answer.location] if answer.location else [x for x in links(answer.text) if "?" in x]

        for query in ("Oak Ave & High St", "high street and oak av.", "OAK AVENUE", "A"):
            assert found(query) == ["signal?id=A"]
        assert found("fourth @ high") == ["signal?id=D"]
        assert (len(found("high")), found("Main St")) == (5, [])


@in_virtual_time
async def test_bands_that_may_end_early_are_listed_for_the_plan_in_force(tmp_path):
    data = side_streets(2)
    data["signals"][1]["offset_s"] = 30
    async with watched(tmp_path, data) as place:
        await place.until_in_step()
        text = place.visitor.reads("street", name=data["arterials"][0]["id"])
        assert "1 band runs on a phase that is not coordinated" in text
        assert text.count('phase 4 at "B"') == 1


@pytest.mark.long
@in_virtual_time
async def test_advice_is_drawn_beside_the_running_timing_and_only_once(tmp_path, monkeypatch):
    async with watched(tmp_path, control=False) as place:
        await place.wait(SETTLED_S)
        page = place.visitor.page("street", name="High St")
        for panel, key in zip(panels(svgs(page)[0]), ("band_before_s", "band_s"), strict=True):
            check_panel(panel, place.status.advice[0], key)
        monkeypatch.delattr(console, "draw")
        await place.wait(100)
        later = place.visitor.page("street", name="High St")
        assert (later != page, len(svgs(later))) == (True, 1)


@pytest.mark.parametrize("counted", [True, False])
@in_virtual_time
async def test_a_waiting_plan_shows_its_gain_its_losers_each_change_and_the_diagram(tmp_path, counted):
    data = named_street(with_traffic(high_street()) if counted else None)
    async with watched(tmp_path, data, mode="approve") as place:
        await place.wait(40)
        (group,), (plan,) = place.status.groups, place.status.advice
        assert headline(place) == "1 plan waits for approval"
        assert f"plan?id={group.awaiting}" in links(place.visitor.page())
        page = reviewed(place, group.awaiting)
        text = words(page)
        assert ("Who is worse off" in text, len(panels(svgs(page)[0]))) == (True, 2)
        for move in group.moves:
            assert f"({move.signal}) {move.offset_now_s:g} → {move.offset_s:g} " in text
        if counted:
            saved = plan.traffic_before.delay_veh_h - plan.traffic.delay_veh_h
            assert f"delay saved each hour {saved:.1f} of" in text
        assert ("Weighted band gained" in text) != counted
        assert "does not wait for approval" in place.visitor.reads("plan", id="000000")


@pytest.mark.long
@in_virtual_time
async def test_a_child_gives_the_same_review_and_a_failed_one_is_owned_up_to(tmp_path):
    async with watched(tmp_path, with_traffic(high_street()), mode="approve") as place:
        await place.wait(40)
        snapshot = place.monitor.console.snapshot
        (pending,) = snapshot.waiting.values()
        proposal = proposed(snapshot.readings[pending.group], pending)
        assert review_in_child(proposal) == review(proposal)
        place.monitor.console.reviewer = lambda _: 1 / 0
        assert "could not be worked out" in reviewed(place, pending.id)


@in_virtual_time
async def test_every_link_leads_to_a_page_on_which_names_stay_text(tmp_path, socket_path):
    async with watched(tmp_path, hostile(), socket=socket_path, mode="approve") as place:
        await place.wait(40)
        reviewed(place, place.status.groups[0].awaiting)
        place.release(signal="B", author="<script>eve", reason="<img src=x>")
        ana = place.logged_in("ana")
        for has_released in (False, True):
            await place.wait(5 * has_released)
            seen, waiting = set(), ["./"]
            while waiting:
                seen.add(address := waiting.pop())
                answer = ana.get(address)
                assert answer.status_code == 200, address
                assert answer.headers["X-Frame-Options"] == "DENY"
                assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]
                if answer.mimetype == "text/html":
                    assert (answer.text.count("<script"), answer.text.count("<img")) == (1, 0), address
                    assert not re.search("[\x00-\x09\x0b-\x1f\u202e]", answer.text), address
                    waiting += {x for x in links(answer.text) if "month=" not in x} - seen - set(waiting)
            kinds = {address.partition("?")[0] for address in seen}
            assert kinds > {"street", "signal", "group", "history", "summary", "release", "resume", "rollback"}
        plain, packed = ana.get(), ana.get("", {"Accept-Encoding": "gzip"})
        assert gzip.decompress(packed.data) == plain.data


@in_virtual_time
async def test_history_goes_by_date_group_and_signal_and_in_pages(tmp_path, monkeypatch):
    more = '\n[[group]]\nid = "west"\nsignals = ["A", "B"]\n[[group]]\nid = "east"\nsignals = ["C", "D"]\n'
    async with watched(tmp_path, start="2031-06-02T23:58", time_zone="America/Phoenix", more=more) as place:
        await place.wait(10)
        place.release(signal="A", reason="before midnight")
        await place.wait(200)
        place.release(signal="D", reason="after midnight")
        await place.wait(10)

        def reasons(**query):
            return re.findall(r"Reason: (\w+) midnight", place.visitor.reads("history", **query))

        assert reasons() == ["after", "before"]
        assert reasons(to="2031-06-02") == reasons(group="west") == reasons(signal="A") == ["before"]
        assert reasons(**{"from": "2031-06-03"}) == reasons(group="east") == ["after"]
        assert reasons(signal="B") == reasons(to="0001-01-01") == []
        for path, query in (("history", {"to": "June"}), ("summary", {"month": "2031-13"})):
            assert place.visitor.get(path, **query).status_code == 400

        monkeypatch.setattr(pages, "_ENTRIES_A_PAGE", 5)
        rows, older = 0, ["history?to=2032-01-01"]
        while older:
            page = place.visitor.page(older[0])
            rows, older = rows + page.count('<td class="prose">'), [x for x in links(page) if "before=" in x]
        assert rows == len(place.journal("decided", "failed", "alarm", "event")) > 10

        place.disk.journal_path.unlink()
        assert "holds no journal" in place.visitor.reads("signal", id="A")
        assert "holds no journal" in words(place.visitor.get("history", all=1).text)


@pytest.mark.long
@in_virtual_time
async def test_a_site_that_learns_shows_its_traffic_and_detectors(tmp_path):
    def write_table(place):
        place.config_path.with_name("detectors.csv").write_text(TABLE)

    async with watched(tmp_path, more=LEARNING, before=write_table, control=False) as place:
        await place.wait(200)
        assert place.status.learning.periods[0].summary in place.visitor.reads()
        channels = ", ".join(map(str, place.status.learning.signals[0].channels))
        assert f"lists channels {channels}." in place.visitor.reads("signal", id="A")


def test_a_site_made_by_combine_has_its_streets_on_the_map_at_any_hour(tmp_path):
    am, pm = (ROOT / "config" / name for name in ("demo-am.csv", "demo-pm.csv"))
    greenband("combine", tmp_path / "town", am, "daily", "06:00-12:00", pm, "daily", "12:00-19:00")
    site = load_config(tmp_path / "town" / "site.toml").site
    assert not site.arterials
    for period_id in (None, site.periods[1].id):
        streets = Streets(site, period_id)
        assert len(streets.maps.wide.roads) == len(streets.all) > 1
        assert {key for street in streets.all for key in street.signals} == set(site.signals)
