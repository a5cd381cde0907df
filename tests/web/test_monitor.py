"""The routes for programs, and the addresses that they are served on, beside the real control loop.

Requests are made from the loop's own thread, which shows that the server needs nothing from it.
"""

import json
import re
import socket
import subprocess
import time
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from greenband.cli import operate
from greenband.commissioning.starter import starter_files
from greenband.control.daemon import Daemon
from greenband.files.errors import FailureError, InputError
from greenband.files.words import printable
from greenband.site.load import load_config
from greenband.site.model import Web
from greenband.web import snapshot
from greenband.web.monitor import Monitor
from greenband.web.visit import Door
from report.clients import get
from report.samples import HOSTILE, hostile, pair
from support.networks import problem_of
from support.outside import ROOT, tool
from support.town import SETTLED_S, in_virtual_time
from web.visiting import Visitor, port_of, watched

ALERTS = "config/alerts.yml"


def samples(place):
    families = text_string_to_metric_families(get(port_of(place.monitor), "/metrics")[1])
    return {
        (s.name, *(s.labels[key] for key in sorted(s.labels))): s.value for family in families for s in family.samples
    }


@in_virtual_time
async def test_the_status_and_the_metrics_show_the_plan_in_force(tmp_path):
    async with watched(tmp_path) as place:
        assert get(port_of(place.monitor), "/healthz") == (503, "The daemon is starting.\n")
        place.override('signal = "B"\noffset_s = 42\nreason = "school event"')
        await place.wait(2 * SETTLED_S)
        assert get(port_of(place.monitor), "/healthz") == (200, "ok\n")
        assert get(port_of(place.monitor), "/site.toml")[0] == 404
        assert json.loads(get(port_of(place.monitor), "/status.json")[1]) == place.status.model_dump(mode="json")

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
async def test_health_fails_once_passes_stop(tmp_path, monkeypatch):
    async with watched(tmp_path) as place:
        await place.wait(60)
        assert "out of date" not in get(port_of(place.monitor), "/")[1]
        with monkeypatch.context() as patch:
            patch.setattr(snapshot, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 91))
            status, text = get(port_of(place.monitor), "/healthz")
            assert (status, "has not finished a pass" in text) == (503, True)
            assert "out of date" in get(port_of(place.monitor), "/")[1]
        await place.stop()
        assert get(port_of(place.monitor), "/healthz") == (503, "The daemon is stopping.\n")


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
        assert "1,247 ft" in get(port, "/street?name=High+St")[1]
        await reload("enabled = true", "enabled = false")
        assert place.monitor.url is None
        socket.create_server(("127.0.0.1", port)).close()
        await reload("port = 0\nenabled = false", f"port = {port}")
        assert get(port, "/healthz")[0] == 200

        place.edit_site("[web]\n", '[web]\nhost = "office-pc"\n')
        with pytest.raises(InputError, match=r"web\.host: must be an IP address"):
            load_config(place.config_path)


@pytest.mark.long
@in_virtual_time
async def test_promtool_accepts_the_metrics_and_the_example_alerts(tmp_path):
    async with watched(tmp_path, hostile()) as place:
        await place.wait(SETTLED_S)
        _, text = get(port_of(place.monitor), "/metrics")
        name = printable(HOSTILE)
        assert samples(place)["greenband_controller_state", name, name, "in step"] == 1
        assert place.visitor.get("status.json").json["site"] == HOSTILE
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
        owners = (getattr(each, "__self__", None) for each in daemon.listeners)
        monitors = [each for each in owners if isinstance(each, Monitor)]
        found.extend(get(port_of(monitor), "/healthz")[0] for monitor in monitors)
        raise FailureError

    monkeypatch.setattr(operate, "start_logging", lambda _: None)
    monkeypatch.setattr(Daemon, "run", ask_and_end)
    monkeypatch.setattr(Daemon, "run_once", ask_and_end)
    with pytest.raises(FailureError):
        operate.run(tmp_path / "site.toml", tmp_path / "state", once)
    assert found == answers


@in_virtual_time
async def test_on_loopback_it_answers_to_no_other_name(tmp_path):
    async with watched(tmp_path, control=False) as place:
        await place.wait(1)
        port = port_of(place.monitor)
        for host in ("localhost", "LocalHost:9000", "127.0.0.1:1", "[::1]:80"):
            assert get(port, "/healthz", Host=host)[0] == 200
        for host in ("rebound.example", "localhost.example", "127.0.0.1.example:80", "[", ""):
            assert {get(port, path, Host=host)[0] for path in ("/", "/status.json", "/nowhere")} == {421}
        assert Visitor(place.monitor.app, Door.NETWORK).get("healthz", {"Host": "signals-box"}).status_code == 200


@in_virtual_time
async def test_the_socket_is_closed_to_others_and_comes_back_after_its_folder_does(tmp_path, socket_path):
    path = socket_path.parent / "run" / socket_path.name
    async with watched(tmp_path, socket=path, control=False) as place:
        await place.wait(40)
        (alarm,) = place.status.alarms
        assert f"cannot be served on {path}: No such file or directory" in alarm
        path.parent.mkdir()
        await place.wait(70)
        assert (place.status.alarms, oct(path.stat().st_mode)[-3:]) == ((), "660")
        path.unlink()
        await place.wait(40)
        assert path.is_socket()
    assert not path.exists()


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"operators": ["ana"]}, "operators needs socket"),
        ({"socket": "console.sock"}, "must be a whole path"),
        ({"socket": "/" + "x" * 107}, "at most 107 bytes"),
    ],
)
def test_settings_that_could_not_work_are_refused(keys, complaint):
    with pytest.raises(ValueError, match=complaint):
        Web.model_validate(keys)
