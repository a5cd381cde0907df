"""Greens that are not where the tables and the site put them are named, and those that are never raise an alarm."""

import re

import pytest

from cabinets.streets import CYCLE_S, MOST_S, actuated_street, alarms_about, pair, tell_site, traffic
from greenband_simulator import LinkFaults, Quirks
from support.town import SETTLED_S, high_street, in_virtual_time, town
from support.wiring import PROTOCOLS


def error_s(alarm):
    seconds, way = re.search(r"ends its coordinated green (\d+) s (late|early)", alarm).groups()
    return int(seconds) * (1 if way == "late" else -1)


@pytest.mark.parametrize(
    ("really", "site_says", "late_s"),
    [
        ("first_green_end", "first_green_start", -39),
        ("first_green_start", "last_green_start", 8),
        ("first_yellow_end", "first_green_end", -4),
        ("first_green_end", "last_red_end", 5),
    ],
)
@in_virtual_time
async def test_a_wrong_offset_reference_is_named_with_its_error_and_the_right_one(tmp_path, really, site_says, late_s):
    async with town(tmp_path, pair(really), control=False) as place:
        tell_site(place, "B", "offset_reference", f'"{site_says}"')
        place.start()
        await place.wait(MOST_S)
        (alarm,) = place.status.alarms
        assert alarm.startswith('Signal "B"')
        assert error_s(alarm) == pytest.approx(late_s, abs=1)
        assert really in alarm.partition("its offset reference: the lamps fit")[2].partition(", not")[0]
        assert [each.lamps for each in place.status.controllers] == ["seen", "misplaced"]
        assert place.writes == []


@pytest.mark.long
@pytest.mark.parametrize(
    ("protocol", "baud"), [*((each, None) for each in PROTOCOLS[2:]), ("ntcip-serial", 1200), ("modbus-rtu", 1200)]
)
@in_virtual_time
async def test_every_protocol_is_watched_even_on_a_slow_shared_line(tmp_path, protocol, baud):
    async with town(
        tmp_path, control=False, protocols=[protocol], baud=baud, settings={"poll_s": 120 if baud else 30}
    ) as place:
        tell_site(place, "D", "offset_reference", '"first_green_end"')
        place.start()
        await place.wait(4 * MOST_S if baud else MOST_S)
        assert [each.lamps for each in place.status.controllers] == ["seen", "seen", "seen", "misplaced"]
        assert error_s(*place.status.alarms) == pytest.approx(33, abs=2)


@pytest.mark.parametrize("cause", ["clock", "sync reference", "sequence"])
@in_virtual_time
async def test_each_other_cause_is_told_apart_when_it_comes_and_cleared_when_it_goes(tmp_path, cause):
    quirks = Quirks(missing={"controllerLocalTime"}, sequence_zero=False)
    async with town(tmp_path, pair("first_green_start"), control=False, simulator={"quirks": quirks}) as place:
        cabinet = place["B"]
        start, end, late_s = {
            "clock": (lambda: cabinet.step_clock(20), lambda: cabinet.step_clock(-20), -20),
            "sync reference": (
                lambda: cabinet.edit("controllerStandardTimeZone", value=25),
                lambda: cabinet.edit("controllerStandardTimeZone", value=0),
                -25,
            ),
            "sequence": (lambda: lag_behind_its_tables(cabinet), lambda: lag_behind_its_tables(cabinet, False), None),
        }[cause]
        place.start()
        await place.wait(400)
        assert place.status.alarms == ()
        start()
        await place.wait(MOST_S)
        (alarm,) = (each for each in alarms_about(place, "B") if "likely cause" in each)
        assert f"The likely cause is its {cause}" in alarm
        assert late_s is None or error_s(alarm) == pytest.approx(late_s, abs=1)
        end()
        await place.wait(2 * MOST_S)
        assert (place.status.alarms, place.state("B").lamps) == ((), "seen")


def lag_behind_its_tables(cabinet, lagging=True):
    """It runs phase 1 last, as an input can make it, while every reading of its sequence row says otherwise."""
    store, told = cabinet.store, type(cabinet.store).peek
    store.peek = lambda oids: [b"\1\2\4" if value == b"\2\1\4" else value for value in told(store, oids)]
    cabinet.edit_sequence(1, [[2, 1, 4] if lagging else [1, 2, 4], [5, 6, 8]])


@pytest.mark.long
@pytest.mark.parametrize(("side_vph", "left_vph", "lagging"), [(300, 100, False), (25, 0, True), (60, 20, True)])
@in_virtual_time
async def test_healthy_actuated_signals_raise_nothing_through_preemptions_and_a_bad_link(
    tmp_path, side_vph, left_vph, lagging
):
    data = actuated_street(crossings={"4": {"walk_s": 10, "dont_walk_s": 32}})
    for each in data["signals"] if lagging else ():
        each["rings"][0][0].reverse()
    faults = [{"kind": "preempt", "every_s": 1500, "duration_s": 20}]
    scenario = {"format": 1, "traffic": traffic(data, side_vph, left_vph), "fault": faults}
    async with town(tmp_path, data, protocols=["ntcip"], control=False, simulator={"scenario": scenario}) as place:
        place["A"].link.faults = LinkFaults(loss=0.1, delay_s=0.1, jitter_s=0.4)
        place.start()
        await place.wait(2 * 3600)
        assert place.journal("alarm") == []
        assert [each.lamps for each in place.status.controllers] == ["seen"] * 4


@pytest.mark.parametrize(("site_says", "late_s"), [("first_green_start", -43), ("first_red_end", 5)])
@in_virtual_time
async def test_an_actuated_signal_is_judged_by_its_ends_even_where_an_early_return_hides_its_start(
    tmp_path, site_says, late_s
):
    data = actuated_street()
    async with town(
        tmp_path, data, control=False, simulator={"scenario": {"format": 1, "traffic": traffic(data, 120)}}
    ) as place:
        tell_site(place, "B", "offset_reference", f'"{site_says}"')
        place.start()
        await place.wait(MOST_S)
        assert error_s(*place.status.alarms) == pytest.approx(late_s, abs=1)


@pytest.mark.long
@in_virtual_time
async def test_in_control_a_misplaced_signal_is_handed_back_planned_around_and_not_trusted_after_a_restart(tmp_path):
    async with town(tmp_path) as place:
        tell_site(place, "B", "offset_reference", '"first_green_start"')
        place.start()
        await place.wait(MOST_S)
        assert (place.state("B").state, place["B"].commanded_pattern) == ("misplaced", 0)
        await place.wait(3 * 3600)
        await place.kill()
        place.writes.clear()
        place.start()
        await place.wait(3600)
        assert (place.written("B"), len(alarms_about(place, "B")), place.on_plan(but="B")) == ([], 1, True)
        planned_around = next(each for each in place.plan.signals if each.id == "B")
        assert planned_around.offset_s == pytest.approx((5 - 43) % CYCLE_S, abs=1)  # where its green really starts

        tell_site(place, "B", "offset_reference", '"first_green_end"')
        place.reload()
        await place.wait(SETTLED_S)
        assert (place.on_plan(), place.status.alarms) == (True, ())


@in_virtual_time
async def test_a_plan_is_only_commanded_until_it_has_been_seen(tmp_path):
    async with town(tmp_path) as place:
        place.start()
        await place.wait(40)
        assert (place.on_plan(), place.status.groups[0].seen_on_street) == (True, False)
        await place.wait(SETTLED_S)
        assert place.status.groups[0].seen_on_street


@pytest.mark.parametrize("blind", ["missing", "zeros"])
@in_virtual_time
async def test_a_controller_that_shows_no_lamps_is_controlled_but_never_seen(tmp_path, blind):
    quirks = {"C": Quirks(missing={"phaseStatusGroupGreens"} if blind == "missing" else ())}
    async with town(tmp_path, high_street(), simulator={"quirks": quirks}) as place:
        store, greens = place["C"].store, (1, 3, 6, 1, 4, 1, 1206, 4, 2, 1, 1, 4, 1, 4, 1)
        store.peek = lambda oids: [
            0 if oid == greens else v for oid, v in zip(oids, type(store).peek(store, oids), strict=True)
        ]
        await place.settle()
        await place.wait(SETTLED_S)
        assert (place.state("C").lamps, place.status.groups[0].seen_on_street, place.status.alarms) == (
            "not shown",
            False,
            (),
        )


@in_virtual_time
async def test_no_swap_is_made_that_depends_on_which_reference_is_right(tmp_path):
    async with town(tmp_path) as place:
        await place.once()
        assert any(each.rings[0][0] == (2, 1) or each.rings[1][0] == (6, 5) for each in place.plan.signals)
    (tmp_path / "unsure").mkdir()
    async with town(tmp_path / "unsure") as place:
        for name in "ACD":
            tell_site(place, name, "other_references", '["first_green_start", "last_green_start"]')
        await place.once()
        assert [each.rings[0][0] + each.rings[1][0] for each in place.plan.signals if each.id != "B"] == [
            (1, 2, 5, 6)
        ] * 3


@in_virtual_time
async def test_actuated_coordination_is_allowed_for_where_the_site_says_so(tmp_path):
    data = actuated_street(offset_reference="first_yellow_end")
    async with town(tmp_path, data, control=False) as place:
        for name in "AB":  # so that each ends its green 4 s before the site has it
            tell_site(place, name, "offset_reference", '"first_green_end"')
        tell_site(place, "A", "early_yield_s", 6)
        place.start()
        await place.wait(MOST_S)
        assert [each.lamps for each in place.status.controllers] == ["not yet seen", "misplaced", "seen", "seen"]
