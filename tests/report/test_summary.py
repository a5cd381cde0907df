"""What the report opens with."""

import re
from html import unescape

import pytest

from greenband.report.changes import changes_of
from greenband.report.page import report_page
from greenband.report.retiming import Retiming
from greenband.report.summary import traffic_of
from greenband.report.units import METRES
from greenband.synchro.importer import import_utdf
from greenband.timing.plan import Stage
from greenband.traffic.forecasts import Forecaster
from greenband.traffic.movements import losses
from report.drawings import panels, svgs, texts
from report.samples import advised, page, pair, retimed
from support.networks import network, signal, street, with_traffic
from synchro.towns import corridor

FOR_DELAY = (Stage(name="delay", outcome="converged", time_s=1),)


def forecast(data, offsets_s, **changes):
    retiming = retimed(data, offsets_s)
    return Retiming(retiming.problem, Forecaster(retiming.problem).added_to(retiming.plan).model_copy(update=changes))


def section(html, tag, name):
    found = re.search(rf'<{tag} class="[a-z ]*{name}">.*?</{tag}>', html, re.DOTALL)[0]
    return " ".join(unescape(re.sub("<.*?>", " ", found)).split())


def opening(html):
    return section(html, "section", "summary")


def lopsided():
    """B's offset of 20 s suits the inbound traffic, and one of 40 s would suit the heavier outbound."""
    data = with_traffic(pair(speed_kmh=27), (1000, 200))
    data["signals"][1]["offset_s"] = 20
    return data


def test_the_movements_add_up_to_the_forecast(tmp_path):
    (tmp_path / "town.csv").write_text(corridor().text())
    (problem,) = import_utdf(tmp_path / "town.csv").problems
    data = problem.model_dump()
    data["approaches"][0]["turns"][0]["lanes"] = 0
    for retiming in (forecast(data, {"2": 40}), advised()):
        for view, whole in ((retiming.before, retiming.plan.traffic_before), (retiming.after, retiming.plan.traffic)):
            parts = losses(view.problem, view.timing).values()
            vehicles_ph = 3600 * whole.delay_veh_h / whole.delay_s
            assert sum(part.delay_veh_h for part in parts) == pytest.approx(whole.delay_veh_h, abs=0.001)
            assert sum(part.stops_ph for part in parts) == pytest.approx(whole.stops * vehicles_ph, rel=0.002)


def test_the_opening_says_who_gains_and_who_loses():
    retiming = forecast(lopsided(), {"B": 40})
    plan, text = retiming.plan, opening(page(retiming))
    assert f"delay saved each hour {plan.traffic_before.delay_veh_h - plan.traffic.delay_veh_h:.1f} of" in text
    assert f"{plan.delay_gain_percent}% less delay" in text
    trips = section(page(retiming), "table", "trips")
    assert re.search(r"outbound, 300 m \S+ \S+ \d+ s faster Main St , inbound, 300 m \S+ \S+ \d+ s slower", trips)
    assert "The trip takes longer in 1 of 2 street directions: Main St, inbound" in text
    assert "A inbound, through" in text
    assert "B outbound, through" not in text
    assert "at 1 of 2 signals : 1 gets a new offset. Cycle lengths and splits stay" in text


def test_a_trip_is_the_drive_and_the_delay_after_the_first_signal():
    retiming = forecast(lopsided(), {"B": 40})
    delay_s = losses(retiming.problem, retiming.after.timing)["B outbound", "T"].delay_s
    assert traffic_of(retiming).trips[0].time_s.after == round(40 + delay_s)


def test_a_plan_that_adds_delay_does_not_claim_to_save_it():
    data = lopsided()
    data["signals"][1]["offset_s"] = 40
    text = opening(page(forecast(data, {"B": 20})))
    assert "delay added each hour" in text
    assert "delay saved" not in text


def test_groups_are_added_up_and_one_without_volumes_is_named():
    retiming = forecast(lopsided(), {"B": 40})
    text = opening(report_page("x", [retiming, retiming, retimed(pair() | {"name": "Old Town"})], METRES))
    assert f" of {2 * retiming.plan.traffic_before.delay_veh_h:.1f} " in text
    assert "no traffic volumes for Old Town," in text


def test_without_volumes_the_bands_lead():
    text = opening(page(retimed(pair(), {"B": 30})))
    assert text.startswith("What the plan gains The green band gets wider in 2 of 2")
    assert "cannot be predicted" in text
    assert "Nothing. Every signal keeps" in opening(page(retimed(pair())))


def test_talk_of_the_search_comes_last_and_other_notes_do_not():
    notes = ("The paper's method found no plan (step 1: m: budget spent).", 'Too short at "Search St".')
    html = page(forecast(lopsided(), {"B": 40}, notes=notes))
    assert html.index("Too short at") < html.index('class="sheet"') < html.index("found no plan")
    assert html.index('class="sheet"') < html.index("Method")


@pytest.mark.parametrize(("stages", "count"), [(FOR_DELAY, 1), ((), 0)])
def test_a_band_that_was_traded_for_delay_says_so_in_the_table_and_the_diagram(stages, count):
    html = page(forecast(lopsided(), {"B": 40}, stages=stages))
    assert html.count('<td>Inbound<br><span class="given-up">') == html.count('class="given-up"') == count
    before, after = (texts(panel.element, "band-label") for panel in panels(svgs(html)[0]))
    assert [label[0] for label in after if "for less delay" in label] == ["↓"] * count
    assert "delay" not in "".join(before)


LAGGING = {"A": (((2, 1), (4,)), ((5, 6), (8,)))}


def test_the_opening_has_the_new_cycle_and_a_yellow_trap_reminder_only_where_they_apply():
    assert "The cycle goes from 60 s to 80 s." in opening(page(advised()))
    assert "yellow trap" in opening(page(retimed(pair(), rings=LAGGING)))
    assert not re.search("yellow trap|The cycle goes", opening(page(retimed(pair(), {"B": 30}))))


@pytest.mark.parametrize(("offset_s", "words"), [(10, "about 2 minutes."), (50, "about 1 minute, or 6 if the")])
def test_the_transition_is_as_long_as_the_slowest_signals(offset_s, words):
    """At 12 s a cycle: 10 s later takes one cycle of 70 s, 10 s earlier one of 50 s, and 50 s later five, or 350 s."""
    assert f"The transition takes {words}" in opening(page(retimed(pair(), {"B": offset_s})))


def test_a_movement_over_capacity_is_on_the_first_screen_and_in_the_table_with_its_load():
    """B's main street has 25 s of each 60 s."""
    retiming = forecast(with_traffic(pair(), (3000, 200)), {"B": 30})
    html, loss = page(retiming), losses(retiming.problem, retiming.after.timing)["B outbound", "T"]
    assert loss.volume_over_capacity > 1
    assert "The model cannot judge the congestion at 2 movements" in opening(html)
    row = (
        rf"B outbound, through 3,000 \S+ → {loss.volume_over_capacity:.2f} .*? → {loss.queue_m:,.0f} 300 link Over cap"
    )
    assert re.search(row, section(html.partition('-movements">Movements</h3>')[2], "table", "movements"))
    assert "cannot judge" not in page(forecast(with_traffic(pair(), (300, 200)), {"B": 30}))


def test_every_split_that_is_too_short_for_its_crossing_is_listed():
    keys = [f"S{number}" for number in range(12)]
    signals = [signal(key, crossings={"4": {"walk_s": 7, "dont_walk_s": 20}}) for key in keys]
    listed = section(page(retimed(network(signals, [street("Main", keys, [200] * 11)]))), "ul", "short-splits")
    assert listed.count("phase 4 has 30 s of 32 s") == 12


def test_a_swap_is_worth_the_delay_that_it_saves_and_never_more():
    data = with_traffic(pair())
    swapped = retimed(data, {"B": 30}, LAGGING)
    plan = Forecaster(swapped.problem).added_to(swapped.plan)
    (swap,) = changes_of(Retiming(swapped.problem, plan)).swaps
    unswapped_veh_h = [forecast(data, {"A": a_s, "B": 30}).plan.traffic.delay_veh_h for a_s in range(60)]
    assert min(unswapped_veh_h) - 0.002 <= plan.traffic.delay_veh_h + swap.worth <= unswapped_veh_h[0] + 0.002
    assert "Phase 2 now runs before phase 1" in section(page(swapped), "table", "swaps")


def test_the_most_valuable_changes_save_what_they_are_said_to_when_made_alone():
    data = with_traffic(network([signal(key) for key in "ABCD"], [street("Main", "ABCD", [300, 300, 300])]))
    offsets_s = {"B": 33, "C": 6, "D": 39}
    first = changes_of(forecast(data, offsets_s)).first
    assert first
    for count, change in enumerate(first, 1):
        plan = forecast(data, {each.signal: offsets_s[each.signal] for each in first[:count]}).plan
        assert change.total_veh_h == pytest.approx(
            plan.traffic_before.delay_veh_h - plan.traffic.delay_veh_h, abs=0.002
        )
    assert first[0].signal == min(offsets_s, key=lambda k: forecast(data, {k: offsets_s[k]}).plan.traffic.delay_veh_h)


def test_the_reason_for_a_cycle_has_the_figures_of_the_table():
    new = advised(cycles=((60, 30.0), (80, 24.5)))
    assert "80 s is advised. It gives 24.5 s of delay a vehicle, against 30.0 s for the best plan on 60 s" in page(new)
    kept = forecast(lopsided(), {"B": 40}, cycles=advised(cycles=((60, 25.0), (70, 26.0), (80, 24.5))).plan.cycles)
    assert "stays at 60 s. The best of the others, 80 s, gives 24.5 s of delay a vehicle, against 25.0 s" in page(kept)
