"""From a spreadsheet of addresses to an observing site."""

import json
import tomllib
from datetime import date

import pytest

from cabinets.streets import CYCLE_S, actuated_street, pair, traffic
from greenband.commissioning.discover import Draft, discover, new_addresses, periods_of, zone_of
from greenband.commissioning.observing import ProgressBar
from greenband.commissioning.streets_file import read_streets
from greenband.files.errors import InputError
from greenband.site.editing import NewApproach, Traffic, write_traffic
from greenband.site.load import load_config, read_site
from greenband.timing.references import REFERENCES
from greenband_drivers.day_plans import DayPlans, Event, Row
from greenband_drivers.records import Pattern, Tables
from greenband_simulator import Entry, LinkFaults, Quirks
from support.commands import greenband, greenband_json
from support.launch import simulator
from support.networks import network, problem_of, signal, street, with_traffic
from support.outside import shared
from support.town import MAKES, SETTLED_S, in_virtual_time, town

HEADINGS = "street,signal,address,distance_m,speed_kmh"
MONDAY = date(2031, 6, 2)


async def discovered(place, rows=None):
    """Replaces the town's site with the one that is learnt from its addresses. Returns that, and the doubts."""
    known, path = read_site(place.config_path).signals, place.config_path.with_name("streets.csv")
    lines = [f"{HEADINGS},protocol,drop,community_file"]
    for number, (key, each) in enumerate(known.items()):
        address = each.device if each.is_serial else f"{each.host}:{each.port}"
        link = f"{300 + number},50" if number else ","
        lines.append(f"High St,{key},{address},{link},{each.protocol},{each.drop},{each.community_file or ''}")
    path.write_text("\n".join(lines))
    streets = read_streets(path)
    learnt = await discover(new_addresses(streets.signals, path, "UTC"), place.clock, 8, ProgressBar(), True)
    draft = Draft("town", zone_of(learnt, "UTC", place.true_s()), streets, learnt, MONDAY)
    for name, text in draft.files().items():
        place.config_path.with_name(name).write_text(text)
    assert place.writes == []
    return load_config(place.config_path).site, draft.doubts


@in_virtual_time
async def test_a_discovered_site_shares_its_band_and_can_be_given_traffic(tmp_path):
    data = network([signal("A"), signal("B")], [street("High St", "AB", [301], 50)])
    async with town(tmp_path, data) as place:
        site, _ = await discovered(place)
    assert site.arterials[0].target_ratio == 1
    approaches = problem_of(with_traffic(data)).approaches
    write_traffic(place.config_path, [NewApproach(each) for each in approaches], {None: Traffic("counts.csv")})
    assert read_site(place.config_path).approaches == approaches


def fits(site, key):
    return {site.signals[key].offset_reference, *site.signals[key].other_references}


@pytest.mark.parametrize("reference", REFERENCES)
@in_virtual_time
async def test_every_reference_is_learnt_in_three_cycles_whatever_the_clock_says(tmp_path, reference):
    data = pair(reference)
    data["signals"][1]["rings"][0][0].reverse()  # so that no two references fall together
    async with town(tmp_path, data) as place:
        place["B"].step_clock(3.6)
        place["B"].start_in_step()
        began_s = place.true_s()
        site, _ = await discovered(place)
        assert (fits(site, "B"), site.signals["B"].rings) == ({reference}, (((2, 1), (4,)), ((5, 6), (8,))))
        assert place.true_s() - began_s < 3.1 * CYCLE_S


@pytest.mark.long
@pytest.mark.parametrize("protocols", [["ntcip"], ["ntcip-serial", "modbus-tcp", "modbus-rtu"]])
@in_virtual_time
async def test_the_site_observes_with_no_alarm_and_says_what_it_could_not_tell_apart(tmp_path, protocols):
    data = actuated_street()
    scenario = {"format": 1, "traffic": traffic(data, 150)}
    async with town(
        tmp_path, data, protocols=protocols, makes=MAKES, baud=9600, simulator={"scenario": scenario}
    ) as place:
        place["D"].link.faults = LinkFaults(loss=0.03, delay_s=0.05)
        site, doubts = await discovered(place)
        for each in data["signals"]:
            assert each["offset_reference"] in fits(site, each["id"])
            assert len(fits(site, each["id"])) <= 2
            assert json.loads(json.dumps(site.signals[each["id"]].rings)) == each["rings"]
        assert (site.mode, {each.swappable for each in site.signals.values()}) == ("observe", {()})
        assert any(
            '"B"' in each and "first_green_end and last_green_end cannot be told apart" in each for each in doubts
        )
        place.start()
        await place.wait(2 * SETTLED_S)
        assert (place.status.alarms, {each.lamps for each in place.status.controllers}) == ((), {"seen"})


@pytest.mark.long
@in_virtual_time
async def test_the_rings_and_references_of_a_real_town_are_learnt(tmp_path):
    data = json.loads(shared("problems/i10-interchanges.json").read_text())
    async with town(tmp_path, data) as place:
        site, _ = await discovered(place)
        for each in data["signals"]:
            assert each["offset_reference"] in fits(site, each["id"]) != set(REFERENCES)
        place.start()
        await place.wait(SETTLED_S)
        assert {each.lamps for each in place.status.controllers} == {"seen"}


@in_virtual_time
async def test_spares_are_empty_and_the_day_plans_become_periods(tmp_path):
    weekdays = ("mon", "tue", "wed", "thu", "fri")
    async with town(tmp_path) as place:
        for name, controller in place.controllers.items():
            evening = 3 if name == "C" else 2
            controller.add_pattern(evening, cycle_s=120)
            entries = [Entry(at="06:00", pattern=1), Entry(at="15:30", pattern=evening, weekdays=weekdays)]
            controller.set_schedule([*entries, Entry(at="22:00", pattern="free")])
        place["A"].add_pattern(16)
        place["A"].edit_pattern(14, splits_s={2: 30})
        site, _ = await discovered(place)
    assert [site.signals[key].spare_patterns for key in "AB"] == [(13, 15), (15, 16)]
    assert [site.signals[key].spares_by_pattern for key in "ABC"] == [{2: (11, 12)}, {2: (13, 14)}, {3: (13, 14)}]
    assert [(each.id, each.pattern, each.patterns) for each in site.periods] == [
        ("Daily 00:00-06:00", None, {}),
        ("Mon-Fri 06:00-15:30", 1, {}),
        ("Mon-Fri 15:30-22:00", 2, {"C": 3}),
        ("Daily 22:00-24:00", None, {}),
        ("Sat-Sun 06:00-22:00", 1, {}),
    ]


def test_a_holiday_plan_is_listed_by_date_and_a_signal_that_runs_free_is_left_out():
    def controller(holiday_pattern):
        rows = (Row(0x1FFE, 0xFE, 0xFFFFFFFE, 1), Row(1 << 7, 0xFE, 1 << 4, 2))
        plans = DayPlans(rows, {1: (Event(0, 1),), 2: (Event(0, 2),)})
        patterns = {number: Pattern(cycle_s, 0, 1, {}) for number, cycle_s in {1: 90, 2: 70}.items()}
        return Tables(1, 900, 0, False, {}, {}, {}, patterns, {}, {1: 1, 2: holiday_pattern}, day_plans=plans)

    _, holiday = periods_of("town", {"A": controller(2), "B": controller(2), "C": controller(254)}, MONDAY)
    assert (holiday["dates"], holiday["pattern"]) == ([date(2031, 7, 4)], 2)
    assert holiday["group"] == [{"id": "town 70 s", "signals": ["A", "B"]}]


@in_virtual_time
async def test_what_could_not_be_learnt_is_said(tmp_path):
    quirks = {"C": Quirks(missing={"phaseStatusGroupGreens"}), "D": Quirks(profile="naztec-v61")}
    async with town(tmp_path, time_zone="America/Phoenix", simulator={"quirks": quirks}) as place:
        place["A"].link.cut()
        place["B"].manual("free")
        site, doubts = await discovered(place)
    expected = [
        "rings and offset reference as a guess, because it is unreachable",
        "is not in coordination now",
        "does not give its phaseStatusGroupGreens",
        "give each spare a table of its own",
    ]
    for key, text in zip("ABCD", expected, strict=True):
        assert any(each.startswith(f'Signal "{key}"') and text in each for each in doubts), key
    assert [len(fits(site, key)) for key in "ABCD"] == [8, 8, 8, 1]
    assert (site.time_zone, site.periods) == ("Etc/GMT+7", ())


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("street,signal,adress,distance_m,speed_kmh", 'line 1: there is no column address; is it "adress"?'),
        (
            f"{HEADINGS}\nMain,A,192.0.2.1,,\nMain,B,192.0.2.2,,50",
            "line 3: distance_m must be a number from 1 to 50000",
        ),
        (
            f"{HEADINGS}\nMain,A,192.0.2.1,400,50\nMain,B,192.0.2.2,,",
            "line 2: distance_m must be empty in a street's first row",
        ),
        (f"{HEADINGS}\nMain,A,192.000.002.001,,", "line 2: address: must be four numbers"),
        (f"{HEADINGS}\nMain,A,,,", 'line 2: signal "A" has no address'),
        (
            f"{HEADINGS}\nMain,A,192.0.2.1,,\nElm,A,192.0.2.9,,",
            'line 3: signal "A" has host 192.0.2.9 here, but 192.0.2.1',
        ),
        (f"{HEADINGS}\nMain,A,192.0.2.1,,\nMain St,B,192.0.2.2,,", 'street "Main" has only one row'),
        (f"{HEADINGS}\nMain St,A,192.0.2.1,,\nMain st,B,192.0.2.2,9,9", 'yet has a distance; did you mean "Main St"?'),
        (f"{HEADINGS},community\nMain,A,192.0.2.1,,,hunter2", "line 1: community is a password"),
    ],
)
def test_a_mistake_in_the_streets_file_is_named(tmp_path, text, told):
    (path := tmp_path / "streets.csv").write_text(text)
    with pytest.raises(InputError) as raised:
        read_streets(path)
    assert told in str(raised.value)


def test_a_spreadsheets_own_habits_are_read(tmp_path):
    text = "Signals on Main\r\nStreet;Signal;Address;Distance (ft);Speed (mph);Notes\r\n"
    text += "Main;A;[::1]:501;;;\r\n;B;b.example;1.320,5;35;x\r\n;;;;;\r\n"
    (path := tmp_path / "streets.csv").write_bytes(text.encode("utf-16"))
    streets = read_streets(path)
    assert streets.signals == {"A": {"host": "::1", "port": 501}, "B": {"host": "b.example"}}
    assert (streets.stops["Main"][1][:3], streets.distance_unit, streets.ignored) == (
        ("B", 1320.5, 35),
        "ft",
        ["Notes"],
    )


@pytest.mark.long
def test_the_command_writes_a_site_in_feet_that_runs(tmp_path):
    signals = [signal(name, 7, 13, offset_s=3, reference="first_green_end") for name in "AB"]
    name = 'Main "St"\n[x]'
    with simulator(tmp_path, network(signals, [street("Main", "AB", [100])], cycle_s=13)) as (_, port):
        rows = "street,signal,address,distance_ft,speed_mph\n"
        rows += f'"Main ""St""\n[x]",A,127.0.0.1:{port},,\n,B,127.0.0.1:{port + 1},1000,30'
        (path := tmp_path / "streets.csv").write_text(rows)
        done = greenband("discover", path, tmp_path / "site")
        assert "100%" in done.stderr
        assert "already exists" in greenband("discover", path, tmp_path / "site", status=2).stderr
        assert [each["obstacles"] for each in greenband_json("probe", "--config", tmp_path / "site")] == [[], []]
    assert tomllib.loads((tmp_path / "site" / "site.toml").read_text())["arterial"][0]["inbound"]["distances_ft"] == [
        1000
    ]
    site = read_site(tmp_path / "site" / "site.toml")
    assert (site.name, site.signals["A"].offset_reference) == (name, "first_green_end")
    assert (site.arterials[0].outbound.distances_m, site.arterials[0].inbound.speeds_kmh) == ((304.8,), (48.28032,))


@in_virtual_time
async def test_a_stated_reference_is_taken_where_the_lamps_cannot_tell_and_doubted_where_they_disagree(tmp_path):
    """B's two coordinated greens end together. C runs free, and D does not do as it says."""
    data = network(
        [signal("B", reference="last_green_end"), signal("C", reference="first_yellow_end"), signal("D")],
        [street("High St", "BCD", [300, 300])],
    )
    async with town(tmp_path, data, simulator={"quirks": Quirks(v03=True)}) as place:
        place["C"].manual("free")
        place["D"].set_hidden(1, offset_reference="first_green_end")
        place["D"].start_in_step()
        site, doubts = await discovered(place)
    assert (fits(site, "B"), fits(site, "C")) == ({"last_green_end"}, {"first_yellow_end"})
    assert '"C" states its offset reference, but that was not checked' in doubts[0]
    assert '"D" states its offset reference as first_green_start, but its lamps fit' in doubts[1]
