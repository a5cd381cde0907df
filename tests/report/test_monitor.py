"""The daemon's pages, served beside the real control loop.

Requests are made from the loop's own thread, which shows that the server needs nothing from it.
"""

import json
import re
import socket
import subprocess
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from greenband.cli import operate
from greenband.commissioning.starter import starter_files
from greenband.control.daemon import Daemon
from greenband.control.policy.controllers import ControllerState
from greenband.files.errors import FailureError, InputError
from greenband.files.words import printable
from greenband.report.drawing.marks import BY_STATE
from greenband.site.load import load_config
from greenband.web import snapshot, status_page
from greenband.web.monitor import monitored
from report.clients import FLAWLESS, chromium, get, laid_out
from report.drawings import check_band, classed, dots, panels, svgs
from report.samples import HOSTILE, hostile, long_names, pair, side_streets
from support.networks import problem_of
from support.outside import ROOT, tool
from support.town import SETTLED_S, in_virtual_time, town

ALERTS = "config/alerts.yml"


@asynccontextmanager
async def watched(folder, data=None, port=0, **site):
    async with town(folder, data, **site) as place:
        place.edit_site("[web]\n", f"[web]\nport = {port}\n")
        place.start()
        with monitored(place.daemon, load_config(place.config_path).site.web, place.folder.path) as monitor:
            place.monitor = monitor
            place.get = lambda path: get(port_of(monitor), path)
            yield place


def port_of(monitor):
    return int(monitor.url.rstrip("/").rpartition(":")[2])


def samples(place):
    families = text_string_to_metric_families(place.get("/metrics")[1])
    return {
        (s.name, *(s.labels[key] for key in sorted(s.labels))): s.value for family in families for s in family.samples
    }


def check_panel(panel, plan, key):
    for heading, flow in panel.flows.items():
        check_band(panel, flow, flow.bands, getattr(getattr(plan.arterials[0], heading), key), plan.cycle_s)


@in_virtual_time
async def test_the_pages_show_the_plan_in_force(tmp_path):
    async with watched(tmp_path) as place:
        assert place.get("/healthz") == (503, "The daemon is starting.\n")
        place.override('signal = "B"\noffset_s = 42\nreason = "school event"')
        await place.wait(2 * SETTLED_S)
        assert place.get("/healthz") == (200, "ok\n")
        assert place.get("/site.toml")[0] == 404
        assert json.loads(place.get("/status.json")[1]) == place.status.model_dump(mode="json")

        _, html = place.get("/")
        assert html.count(">in step</td>") == 4
        assert all(text in html for text in ("Plan in force", "school event", place.journal("decided")[-2].text[:20]))
        (panel,) = panels(svgs(html)[0])
        check_panel(panel, place.plan, "band_s")

        found = samples(place)
        assert found["greenband_controller_state", "test", "A", "in step"] == 1
        assert found["greenband_score_seconds", "test", "commanded"] == place.plan.score
        band = place.plan.arterials[0].inbound
        assert found["greenband_band_seconds", "High St", "inbound", "test", "commanded"] == band.band_s
        assert [found["greenband_group_in_step", "test"], found["greenband_overrides",]] == [1, 1]

        served = {name for name, *_ in found if name.startswith("greenband_")}
        named = [set(re.findall(r"greenband_[a-z_]+", (ROOT / n).read_text())) for n in (ALERTS, "docs/monitoring.md")]
        assert set() < named[0] <= served == named[1]


@in_virtual_time
async def test_advice_is_drawn_beside_the_running_timing_and_only_once(tmp_path, monkeypatch):
    async with watched(tmp_path, control=False) as place:
        await place.wait(100)
        _, html = place.get("/")
        assert "Advised, not commanded" in html
        for panel, key in zip(panels(svgs(html)[0]), ("band_before_s", "band_s"), strict=True):
            check_panel(panel, place.status.advice[0], key)
        assert samples(place)["greenband_score_seconds", "test", "own"] == place.status.advice[0].score_before

        await place.wait(SETTLED_S)
        html = place.get("/")[1]
        assert "Green as observed" in html

        monkeypatch.delattr(status_page, "diagrams")
        await place.wait(100)
        status, later = place.get("/")
        assert (status, len(svgs(later))) == (200, 1)
        assert later != html


@in_virtual_time
async def test_bands_that_may_end_early_are_listed_for_the_plan_in_force(tmp_path):
    data = side_streets(2)
    data["signals"][1]["offset_s"] = 30
    async with watched(tmp_path, data) as place:
        await place.wait(2 * SETTLED_S)
        _, html = place.get("/")
        assert "Plan in force" in html
        assert html.count("2 bands run on a phase that is not coordinated") == 1
        assert html.count("outbound</b>: phase 4 at &#34;B&#34;</li>") == 2


@in_virtual_time
async def test_the_page_opens_with_a_map_of_the_states_and_holds_in_a_wide_font(tmp_path):
    async with watched(tmp_path, long_names()) as place:
        place.override('signal = "E"\nexclude = true')
        await place.wait(2 * SETTLED_S)
        _, html = place.get("/")
        states = {each.id: each.state for each in place.status.controllers}
    assert html.index('class="map"') < min(html.index("<dl"), html.index("<table"))
    assert len(set(states.values())) > 1
    shown = {key: (dot["shape"], dot["fill"]) for key, dot in dots(svgs(html, "map")[0]).items()}
    assert shown == {key: BY_STATE[state] for key, state in states.items()}
    assert "</svg>1 on its own: E</span>" in html
    assert classed(svgs(html)[0], "observed")
    for found in laid_out(tmp_path, html):
        assert found == FLAWLESS | {"drawn": 2, "title": found["title"]}


def test_every_state_can_be_told_from_the_others_without_colour():
    def is_light(fill):
        return fill == "#fff" or sum(bytes.fromhex(fill[1:])) > 2 * 255

    assert len({(BY_STATE[state].path, is_light(BY_STATE[state].fill)) for state in ControllerState}) == len(BY_STATE)


@in_virtual_time
async def test_health_fails_once_passes_stop(tmp_path, monkeypatch):
    async with watched(tmp_path) as place:
        await place.wait(60)
        assert "out of date" not in place.get("/")[1]
        with monkeypatch.context() as patch:
            patch.setattr(snapshot, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 91))
            status, text = place.get("/healthz")
            assert (status, "has not finished a pass" in text) == (503, True)
            assert "out of date" in place.get("/")[1]
        await place.stop()
        assert place.get("/healthz") == (503, "The daemon is stopping.\n")


@in_virtual_time
async def test_a_port_that_is_taken_is_an_alarm_and_no_more(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        async with watched(tmp_path, port=port) as place:
            await place.wait(SETTLED_S)
            assert place.on_plan()
            (alarm,) = place.status.alarms
            assert f"cannot be served on 127.0.0.1:{port}: Address already in use" in alarm
            assert [entry.text for entry in place.journal("alarm")] == [alarm]
            other.close()
            await place.wait(90)
            assert (place.status.alarms, get(port, "/healthz")[0]) == ((), 200)


@in_virtual_time
async def test_a_reload_changes_units_and_turns_the_pages_off_and_on(tmp_path):
    async with watched(tmp_path, control=False) as place:

        async def reload(old, new):
            place.edit_site(old, new)
            place.reload()
            await place.wait(100)

        port = port_of(place.monitor)
        await reload('units = "metres"', 'units = "feet"')
        assert "1,247 ft" in get(port)[1]
        await reload("enabled = true", "enabled = false")
        assert place.monitor.url is None
        socket.create_server(("127.0.0.1", port)).close()
        await reload("port = 0\nenabled = false", f"port = {port}")
        assert get(port, "/healthz")[0] == 200

        place.edit_site("[web]\n", '[web]\nhost = "office-pc"\n')
        with pytest.raises(InputError, match=r"web\.host: must be an IP address"):
            load_config(place.config_path)


@in_virtual_time
async def test_names_stay_text_in_the_metrics_and_in_a_browser(tmp_path):
    async with watched(tmp_path, hostile()) as place:
        await place.wait(SETTLED_S)
        name = printable(HOSTILE)
        assert samples(place)["greenband_controller_state", name, name, "in step"] == 1
        assert json.loads(place.get("/status.json")[1])["site"] == HOSTILE
        dom, complaints = chromium(tmp_path, place.monitor.url, "--dump-dom")
    assert not complaints
    assert "<script" not in dom
    assert "<img" not in dom
    assert dom.count('class="panel"') == 1
    assert "&lt;script&gt;document.title='owned'&lt;/script&gt;" in dom


@in_virtual_time
async def test_promtool_accepts_the_metrics_and_the_example_alerts(tmp_path):
    async with watched(tmp_path, hostile()) as place:
        await place.wait(SETTLED_S)
        _, text = place.get("/metrics")
    for arguments in (["metrics"], ["rules", ROOT / ALERTS]):
        done = subprocess.run([tool("promtool"), "check", *arguments], input=text, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(("once", "answers"), [(False, [503]), (True, [])])
def test_run_serves_the_pages_unless_it_runs_once(tmp_path, monkeypatch, once, answers):
    files = starter_files(
        problem_of(pair()), protocol="ntcip", ports={"A": 1, "B": 2}, device="", control=False, time_zone="UTC"
    )
    (tmp_path / "site.toml").write_text(files["site.toml"].replace("[web]\n", "[web]\nport = 0\n"))
    found = []

    async def ask_and_end(daemon, *_):
        found.extend(get(port_of(listener.__self__), "/healthz")[0] for listener in daemon.listeners)
        raise FailureError

    monkeypatch.setattr(operate, "start_logging", lambda _: None)
    monkeypatch.setattr(Daemon, "run", ask_and_end)
    monkeypatch.setattr(Daemon, "run_once", ask_and_end)
    with pytest.raises(FailureError):
        operate.run(tmp_path / "site.toml", tmp_path / "state", once)
    assert found == answers
