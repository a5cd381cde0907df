"""Delay as the objective, in the optimiser and in the daemon."""

import json
from itertools import pairwise, product

import pytest
from hypothesis import given, settings

from greenband.files.errors import InputError
from greenband.files.problems import problem_text
from greenband.optimizer.delay import trade
from greenband.site.group_settings import InForce, group_settings
from greenband.site.load import read_site
from greenband.synchro.importer import import_utdf
from greenband.timing.bands import Setting, Timing, as_timed
from greenband.timing.merit import breaches, merit
from greenband.timing.rings import swapped
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork
from support.commands import greenband, greenband_json
from support.hypotheses import small_networks
from support.networks import grid, network, problem_of, signal, street, with_traffic
from support.outside import referee, shared
from support.solving import solved
from support.town import high_street, in_virtual_time, period, town
from synchro.towns import corridor

pytestmark = pytest.mark.long


def moved(timing, name, shift_s, cycle_s, swap=()):
    offset_s, rings = timing.settings[name]
    return Timing({**timing.settings, name: Setting((offset_s + shift_s) % cycle_s, swapped(rings, swap))})


@pytest.mark.parametrize("distances_m", [(150, 320), (480, 210), (270, 390)])
def test_with_all_band_to_trade_it_finds_the_least_delay_there_is(monkeypatch, distances_m):
    monkeypatch.setattr(trade, "BAND_WORTH", 0)
    signals = [
        signal("A", 19, 30, (6, 0, 0, 0), offset_s=21, swappable=[]),
        signal("B", 17, 30, offset_s=4, reference="first_green_end"),
        signal("C", 20, 30, (0, 6, 0, 0), offset_s=18, swappable=[]),
    ]
    problem = problem_of(with_traffic(network(signals, [street("Main", "ABC", distances_m, 50)], 30)))
    model, start = TrafficNetwork(problem), as_timed(problem)
    timings = (moved(moved(start, "B", b_s, 30), "C", c_s, 30) for b_s, c_s in product(range(30), repeat=2))
    start_score_s = merit(problem, start).score_s
    least = min(flow(model, each).delay_veh_h for each in timings if merit(problem, each).score_s > start_score_s)
    assert solved(problem, work=40_000, band_share=1).traffic.delay_veh_h <= 1.003 * least


@pytest.mark.parametrize("share", [0, 0.1, 0.3])
def test_no_more_than_the_share_of_band_is_traded(share):
    data = with_traffic(grid(1, 6, seed=4))
    widest, plan = solved(data, objective="bandwidth"), solved(data, work=100_000, band_share=share)
    assert plan.score >= (1 - share) * widest.score - 0.02
    assert plan.traffic.delay_s < widest.traffic.delay_s < widest.traffic_before.delay_s
    assert plan.stages[-1].name == "delay"


@pytest.mark.parametrize(("inbound_vph", "kept"), [(700, True), (20, False)])
def test_a_street_with_a_ratio_gives_up_a_direction_only_for_a_large_gain(inbound_vph, kept):
    """Signals a quarter of a cycle apart suit one direction or the other."""
    main = street("Main", "AB", [200])
    data = with_traffic(network([signal("A", 35, 80), signal("B", 35, 80)], [main], 80), (1100, inbound_vph))
    assert solved(data, band_share=1).arterials[0].inbound.band_s < 3
    main["target_ratio"] = 2
    plan = solved(data, band_share=1)
    assert (plan.arterials[0].inbound.band_s >= 3) == kept
    assert any("gives up its band" in note for note in plan.notes) != kept


def test_sections_that_no_band_ties_are_joined():
    whole = with_traffic(
        network([signal(name) for name in "ABCD"], [street("Main", "ABCD", [200, 350, 200], phases=(2,))])
    )
    sections = [street("West", "AB", [200], phases=(2,)), street("East", "CD", [200], phases=(2,))]
    plan = solved(whole | {"arterials": sections}, band_share=0)
    assert (plan.signals[2].offset_s - plan.signals[1].offset_s) % 60 == pytest.approx(35, abs=5)


@settings(max_examples=25)
@given(small_networks(most=4))
def test_a_plan_for_delay_is_legal_true_and_predicted_no_worse(data):
    main = data["arterials"][0]
    main["signals"], count = list(dict.fromkeys(main["signals"])), len(set(main["signals"]))
    data["arterials"][0] = street("Main", main["signals"], main["outbound"]["distances_m"][: count - 1])
    problem = problem_of(with_traffic(data, (500, 300)))
    plan = solved(problem, work=15_000, band_share=0.3)
    assert breaches(problem, plan.timing()) == []
    assert referee().faults(json.loads(problem_text(problem)), plan.model_dump(mode="json")) == []
    if not any(each.pinned_offset_s is not None or each.pinned_rings for each in problem.signals):
        assert plan.traffic.delay_veh_h <= plan.traffic_before.delay_veh_h
        assert plan.score >= plan.score_before


def test_without_volumes_the_objective_changes_nothing(tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps(high_street()))
    delay, bandwidth = (greenband_json("solve", path, "--work", 0.3, "--objective", o) for o in ("delay", "bandwidth"))
    assert (delay["signals"], delay["traffic"]) == (bandwidth["signals"], None)


def test_the_table_and_the_report_show_predicted_delay_and_stops(tmp_path):
    (path := tmp_path / "p.json").write_text(json.dumps(with_traffic(high_street())))
    assert "Stops a vehicle" in greenband("solve", path, "--work", 0.5, "--report", tmp_path / "r.html").stdout
    assert "Predicted delay a vehicle" in (tmp_path / "r.html").read_text()


def test_import_keeps_every_turn_that_has_a_volume_and_follows_it_to_the_next_signal():
    imported = import_utdf(shared("utdf/grand-ave.csv"))
    (problem,) = imported.problems
    nodes = [imported.network.nodes[node] for s in problem.signals for node in imported.network.plans[int(s.id)].nodes]
    counted = {
        (f"{n.id} {g.heading}", g.turn): (g.volume_vph, g.lanes) for n in nodes for g in n.lane_groups if g.volume_vph
    }
    kept = {(a.id, t.id): (t.volume_vph, t.lanes) for a in problem.approaches for t in a.turns}
    assert kept.items() >= counted.items()
    model = TrafficNetwork(problem)
    links = {(tail, model.approaches[index].signal) for index, tail in model.upstream.items()}
    assert links >= {link for route in problem.routes() for link in pairwise(route.signals)}


def test_an_uncounted_approach_passes_on_what_it_is_sent(tmp_path):
    made = corridor(3)
    made.set("Lanes", 2, "Volume", EBL=0, EBT=0, EBR=0)
    (path := tmp_path / "town.csv").write_text(made.text())
    approaches = {approach.id: approach for approach in import_utdf(path).problems[0].approaches}
    sent_vph = sum(turn.volume_vph for each in approaches.values() for turn in each.turns if turn.to == "2 EB")
    (through,) = approaches["2 EB"].turns
    assert (through.volume_vph, through.to) == (min(sent_vph, approaches["3 EB"].volume_vph), "3 EB")
    assert through.volume_vph > 0


@in_virtual_time
async def test_the_daemon_commands_a_plan_that_cuts_predicted_delay(tmp_path):
    async with town(tmp_path, with_traffic(high_street())) as place:
        plan = await place.settle()
        assert plan.traffic.delay_s < 0.9 * plan.traffic_before.delay_s
        assert any("s of delay a vehicle" in entry.text for entry in place.journal("decided"))


@in_virtual_time
async def test_a_gain_that_would_not_repay_its_transition_is_not_pushed(tmp_path):
    async with town(tmp_path, with_traffic(high_street()), settings={"payback_s": 60}) as place:
        await place.once()
        assert place.writes == []


@pytest.mark.parametrize("transition", ["shortway", "add-only"])
@in_virtual_time
async def test_the_daemon_allows_for_how_the_controllers_reach_a_new_offset(tmp_path, transition):
    """B is 10 s late for the green wave. A controller that can only add time must go 50 s round the cycle instead."""
    signals = [signal(name, offset_s=offset_s) for name, offset_s in zip("ABCD", (0, 30, 40, 0), strict=True)]
    data = with_traffic(network(signals, [street("Main", "ABCD", [200, 200, 200], phases=(2,))]), (900, 0))
    async with town(tmp_path, data, simulator={"transition": transition}, settings={"payback_s": 120}) as place:
        await place.once()
        assert bool(place.writes) == (transition == "shortway")


@pytest.mark.parametrize("volumes_vph", [(1200, 10), (10, 1200)])
@in_virtual_time
async def test_wider_bands_are_pushed_only_if_they_are_predicted_no_worse(tmp_path, volumes_vph):
    """The field suits outbound traffic, and the weights ask for an inbound band."""
    signals = [signal(name, offset_s=15 * index) for index, name in enumerate("ABC")]
    data = with_traffic(network(signals, [street("Main", "ABC", [150, 150], weights=(0.1, 5))]), volumes_vph)
    async with town(tmp_path, data) as place:
        place.edit_site('objective = "delay"', 'objective = "bandwidth"')
        place.override('arterial = "Main"\ndirection = "inbound"\nweight = 6')
        await place.once()
        assert bool(place.writes) == (volumes_vph[1] > volumes_vph[0])


@in_virtual_time
async def test_a_period_takes_its_volumes_from_a_file_and_from_its_own_keys(tmp_path):
    own = 'volumes_from = "am.json"\nvolumes_vph = { "B inbound" = { T = 77 } }\n'
    async with town(tmp_path, with_traffic(high_street()), more=period("am", "06:00", "09:00", 1, more=own)) as place:
        with pytest.raises(InputError, match=r'period "am": volumes_from: .*cannot be read'):
            read_site(place.config_path)
        (tmp_path / "am.json").write_text(json.dumps(with_traffic(high_street(), (200, 1300))))
        site = read_site(place.config_path)
        usual, morning = (
            {a.id: a.volume_vph for a in next(iter(group_settings(site, InForce(each)).values())).approaches}
            for each in (None, *site.periods)
        )
        assert [(v["A outbound"], v["C inbound"], v["B inbound"]) for v in (usual, morning)] == [
            (900, 500, 500),
            (200, 1300, 77),
        ]
        place.edit_site("{ T = 77 }", "{ X = 77 }")
        with pytest.raises(InputError, match='there is no turn "X"'):
            read_site(place.config_path)
