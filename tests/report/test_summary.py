"""What the report opens with."""

import re
from html import unescape

import pytest

from greenband.report.page import report_page
from greenband.report.retiming import Retiming
from greenband.report.summary.effects import effects_of
from greenband.report.units import METRES
from greenband.synchro.importer import import_utdf
from greenband.timing.plan import Stage
from greenband.traffic.forecasts import Forecaster
from greenband.traffic.movements import losses
from report.drawings import panels, svgs, texts
from report.samples import advised, page, pair, retimed
from support.networks import with_traffic
from synchro.towns import corridor

FOR_DELAY = (Stage(name="delay", outcome="converged", time_s=1),)


def forecast(data, offsets_s, **changes):
    retiming = retimed(data, offsets_s)
    return Retiming(retiming.problem, Forecaster(retiming.problem).added_to(retiming.plan).model_copy(update=changes))


def opening(html):
    section = re.search(r'<section class="summary">.*?</section>', html, re.DOTALL)[0]
    return " ".join(unescape(re.sub("<.*?>", " ", section)).split())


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
    assert re.search(r"Main St outbound, 300 m \S+ \S+ \d+ s faster Main St inbound, 300 m \S+ \S+ \d+ s slower", text)
    assert "The trip takes longer on Main St inbound" in text
    assert "A inbound, through" in text
    assert "B outbound, through" not in text
    assert "at 1 of 2 signals: 1 gets a new offset. Cycle lengths and splits stay" in text


def test_a_trip_is_the_drive_and_the_delay_after_the_first_signal():
    retiming = forecast(lopsided(), {"B": 40})
    delay_s = losses(retiming.problem, retiming.after.timing)["B outbound", "T"].delay_s
    assert effects_of(retiming, {}).trips[0].time_s.after == round(40 + delay_s)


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
