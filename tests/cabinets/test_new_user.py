"""The commands that a new user gives, against simulated controllers. Their long watches pass in virtual time."""

import asyncio
import csv
import itertools
import re
import time
from contextlib import contextmanager
from unittest.mock import patch

import pytest

from greenband.control.clock import Clock
from greenband.events.detectors import Use, read_detectors
from greenband.site.group_settings import InForce, group_settings
from greenband.site.load import read_site
from greenband.timing.links import route_approaches
from greenband_simulator import Entry, Quirks, build_controllers
from support import virtual_time
from support.commands import greenband, greenband_json
from support.networks import network, signal, street
from support.wiring import in_memory

MONDAY_MORNING_S = 1_938_153_600
PLACES_M = {"1": 0, "2": 380, "3": 900, "4": 1240, "5": 1650}
DATA = network(
    [signal(key, 38, 60, offset_s=17 * int(key) % 60) for key in PLACES_M], [street("Main St", PLACES_M, [400] * 4)]
)


def controllers_at(now, **options):
    """They run pattern 1 until noon, and then pattern 2."""
    controllers = build_controllers(DATA, now=now, time_zone="UTC", **options)
    for controller in controllers.values():
        controller.add_pattern(2, cycle_s=70)
        controller.set_schedule([Entry(at="00:00", pattern=1), Entry(at="12:00", pattern=2)])
    return controllers


class Street:
    def __init__(self, folder, **options):
        self.folder, self.site, self.elapsed_s = folder, folder / "site", 0.0
        self._loop = None
        self.controllers = controllers_at(self.now, **options)

    def now(self):
        return MONDAY_MORNING_S + self.elapsed_s + (self._loop.time() if self._loop else 0)

    def run(self, work):
        async def timed():
            self._loop = asyncio.get_running_loop()
            try:
                return await work
            finally:
                self.elapsed_s, self._loop = self.elapsed_s + self._loop.time(), None

        return virtual_time.run(timed())

    def discover(self, *flags, signals="12345", status=0):
        rows, behind = ["street,signal,address,distance_m,speed_kmh"], None
        for key in signals:
            link = f"{PLACES_M[key] - PLACES_M[behind]},50" if behind else ","
            rows.append(f"Main St,{key},127.0.0.1:{self.addresses[key].port},{link}")
            behind = key
        (path := self.folder / "streets.csv").write_text("\n".join(rows))
        return greenband("discover", path, self.site, "--time-zone", "UTC", *flags, status=status)

    def calibrate(self):
        rows = ["DATE,TIME,INTID,NBL,NBT,NBR,SBL,SBT,SBR,EBL,EBT,EBR,WBL,WBT,WBR"]
        for key in PLACES_M:
            for hour, (east, west) in {7: (220, 110), 16: (120, 230)}.items():
                sides, main = "8,30,8,8,30,8", f"8,{east},8,8,{west},8"
                rows += [f"6/3/2031,{hour:02}{minute:02},{key},{sides},{main}" for minute in range(0, 60, 15)]
        (path := self.folder / "counts.csv").write_text("\n".join(rows))
        return greenband("calibrate", path, "--config", self.site, "--write")

    def edit(self, old, new):
        text = (path := self.site / "site.toml").read_text()
        assert old in text
        path.write_text(text.replace(old, new, 1))

    def read(self):
        return read_site(self.site / "site.toml")


@contextmanager
def main_street(folder, **options):
    place = Street(folder, **options)
    clock = patch("greenband.control.clock.Clock", lambda: Clock(place.now))
    with in_memory(place.controllers) as place.addresses, clock, patch("asyncio.run", place.run):
        yield place


@pytest.mark.long
def test_five_addresses_and_a_count_sheet_become_a_site_with_a_delay_based_plan(tmp_path):
    with main_street(tmp_path) as place:
        place.discover()
    place.calibrate()
    assert "CHECK" not in greenband("check", "--config", place.site).stdout
    controllers = controllers_at(time.time)
    with in_memory(controllers):
        greenband("run", "--config", place.site, "--state-dir", tmp_path / "state", "--once")
    (plan,) = greenband_json("status", "--state-dir", tmp_path / "state")["advice"]
    assert [each["id"] for each in plan["signals"]] == list(PLACES_M)
    assert plan["traffic"]["delay_s"] < plan["traffic_before"]["delay_s"]
    assert [each.commanded_pattern for each in controllers.values()] == [0] * 5


def test_a_wrong_community_is_told_in_seconds_and_the_site_can_be_completed_later(tmp_path):
    with main_street(tmp_path, quirks={"3": Quirks(community="secret")}) as place:
        told = place.discover(signals="123", status=1).stderr
        assert 'Signal "3" is unreachable' in told and "wrong community" in told and "--partial" in told
        assert place.elapsed_s < 15
        assert not (place.site / "site.toml").exists()

        told = place.discover("--partial", signals="123", status=1).stderr
        assert "Watching the lamps of 2 signals. This takes about 3 minutes, and at most 8 minutes." in told
        assert [period.pattern for period in place.read().periods] == [1, 2]

        (tmp_path / "community").write_text("secret")
        place.edit('id = "3"\n', f'id = "3"\ncommunity_file = "{tmp_path / "community"}"\n')
        assert "lamps of 1 signal." in place.discover("--refresh", signals="123").stderr

        place.controllers["1"].link.cut()
        assert "nothing was written" in place.discover("--refresh", "--partial", signals="123", status=1).stderr
    third = place.read().signals["3"]
    assert (len(third.other_references) < 2, third.spares) == (True, {13, 14, 15, 16})
    assert "GUESS" not in (place.site / "site.toml").read_text()


def test_signals_are_added_and_taken_out_with_edits_and_calibration_kept(tmp_path):
    with main_street(tmp_path) as place:
        place.discover(signals="124")
        place.calibrate()
        place.edit("outbound.speeds_kmh = [50, 50]", "outbound.speeds_kmh = [44, 50]  # as driven")
        place.edit('mode = "observe"', 'mode = "approve"')
        before = place.read()
        said = place.discover("--refresh")
        assert 'Added: signal "3", signal "5".' in said.stdout and "lamps of 2 signals" in said.stderr
        site = place.read()
        assert (site.mode, site.arterials[0].outbound.speeds_kmh) == ("approve", (44, 50, 50, 50))
        assert site.arterials[0].inbound.distances_m == (410, 340, 520, 380)
        assert [each.volumes_vph for each in site.periods] == [each.volumes_vph for each in before.periods]
        assert "# as driven" in (place.site / "site.toml").read_text()
        assert "is up to date" in place.discover("--refresh").stdout
        place.calibrate()
        assert_linked(place, "12345")

        place.discover("--refresh", signals="1345")
        assert_linked(place, "1345")


def assert_linked(place, signals):
    """Each approach along the street is as long as its link, and is fed by the one before it."""
    greenband("check", "--config", place.site)
    site = place.read()
    (settings,) = group_settings(site, InForce(site.periods[0])).values()
    assert "".join(sorted(settings.signals)) == signals
    for along in route_approaches(settings.arterials, settings.approaches).values():
        for behind, ahead in itertools.pairwise(along):
            assert ahead.distance_m == abs(PLACES_M[ahead.signal] - PLACES_M[behind.signal])
            assert {turn.id: turn.to for turn in behind.turns}["T"] == ahead.id


def test_the_detector_table_is_drafted_and_keeps_the_engineers_movements(tmp_path):
    with main_street(tmp_path) as place:
        for controller in place.controllers.values():
            controller.add_advance_detector(2)
            controller.set_detector(20, 4)
            controller.set_detector(21, 8, calls=True)
        place.discover(signals="12")
        path = place.site / place.read().learning.detectors
        found = {each.channel: (each.phase, each.use, each.movement) for each in read_detectors(path).in_use("2")[0]}
        assert [found[channel] for channel in (34, 20, 21)] == [
            (2, Use.ADVANCE, ()),
            (4, Use.STOP_BAR_COUNT, ()),
            (8, Use.STOP_BAR_PRESENCE, ()),
        ]
        path.write_text(path.read_text().replace("2,34,2,Advance,,,", "2,34,2,Advance,EB,T,110"))
        place.discover("--refresh", signals="123")
    advance = [row for row in csv.reader(path.read_text().splitlines()) if row[1] == "34"]
    assert [(row[0], row[5]) for row in advance] == [("1", ""), ("2", "T"), ("3", "")]


def test_a_trial_gives_each_signal_a_line_to_file(tmp_path):
    with main_street(tmp_path, quirks={"2": Quirks(write_community="secret")}) as place:
        place.discover(signals="123")
        place.controllers["3"].manual("free")
        done = greenband("probe", "--config", place.site, "--trial", status=1)
    assert re.search(r"This takes about \d+ minutes, and at most \d+ minutes", done.stderr)
    passed, failed, not_made = (line for line in done.stdout.splitlines() if line.startswith("TRIAL"))
    assert passed.startswith('TRIAL PASSED    signal "1", 2031-06-02 08:')
    assert passed.endswith("pattern 1 in spare 15: written yes, obeyed yes, same lamps yes, restored yes.")
    assert failed.startswith("TRIAL FAILED") and "written NO, obeyed not tried" in failed
    assert not_made.startswith('TRIAL NOT MADE  signal "3"')


def test_a_card_says_which_patterns_are_greenbands_and_probe_offers_each_period_its_own(tmp_path):
    with main_street(tmp_path) as place:
        place.discover(signals="12")
        place.edit('id = "1"\n', 'id = "1"\nname = "Main & <b>Oak"\n')
        place.edit("spares_by_pattern = { 2 = [13, 14] }\n", "")
        said = greenband("probe", "--config", place.site, "--card", tmp_path / "cards.html").stdout
    assert said.count("It has room for: spares_by_pattern = { 2 = [13, 14] }") == 1
    _, first, second = (tmp_path / "cards.html").read_text().split("<article>")
    assert "Main &amp; &lt;b&gt;Oak" in first and "Patterns 15-16 are Greenband's" in first
    assert "Patterns 13-16 are Greenband's" in second and "<td>Daily 12:00-24:00<td>2<td>13 or 14" in second
