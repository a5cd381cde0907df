"""The commands as a user runs them, against the real `greenband-sim`."""

import asyncio
import itertools
import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from greenband.cli.asking import raise_troubles
from greenband.control.daemon import Daemon
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import read_status
from greenband.site.load import load_config
from greenband_simulator import build_controllers
from support.commands import GREENBAND, greenband, greenband_json, quick_site
from support.launch import simulator
from support.networks import network, signal, street
from support.outside import referee, shared, tool
from support.solving import solved
from support.town import high_street, runs_plan, site_text
from support.wiring import PROTOCOLS, wired

ASC = "1.3.6.1.4.1.1206.4.2.1"


def snmpget(folder, port, *oids):
    command = [tool("snmpget"), "-v1", "-c", "public", "-Oqvx", "-m", "", f"127.0.0.1:{port}"]
    environment = os.environ | {"SNMP_PERSISTENT_DIR": str(folder)}
    printed = subprocess.run(
        [*command, *(f"{ASC}.{oid}" for oid in oids)], capture_output=True, text=True, env=environment, check=True
    )
    return printed.stdout.splitlines()


@pytest.mark.long
@pytest.mark.parametrize("name", ["grand-ave", "tempe"])
def test_a_real_citys_signals_are_commanded_to_a_better_plan(tmp_path, name):
    greenband("import", shared(f"utdf/{name}.csv"), "--out", tmp_path / "problems")
    path = max((tmp_path / "problems").iterdir(), key=lambda each: each.stat().st_size)
    data = json.loads(path.read_text())
    as_timed = referee().score(data)
    with simulator(tmp_path, data) as (_, port):
        site = quick_site(tmp_path, path, port, "--control", budget_s=10)
        greenband("check", *site[:2])
        greenband("run", *site, "--once")
        (plan,) = greenband_json("status", *site[2:])["plans"]
        for index, (each, planned) in enumerate(zip(data["signals"], plan["signals"], strict=True)):
            oids = ("4.14.0", "4.7.1.3.15", "4.7.1.3.1", *(f"4.9.1.3.15.{phase}" for phase in each["phases"]))
            commanded, offset_s, own_offset_s, *splits_s = map(int, snmpget(tmp_path, port + index, *oids))
            assert (commanded, offset_s) == (15, planned["offset_s"])
            assert own_offset_s == pytest.approx(each["offset_s"], abs=0.5)
            for phase, split_s in zip(each["phases"].values(), splits_s, strict=True):
                phase["split_s"] = split_s
    assert referee().faults(data, plan) == []
    assert referee().score(data, plan) > 1.3 * as_timed
    assert plan["delay_gain_percent"] > 3


@pytest.mark.long
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_probe_run_rollback_and_release_over_each_protocol(tmp_path, protocol):
    with simulator(tmp_path, high_street(), "--protocol", protocol) as (_, port):
        site = quick_site(tmp_path, tmp_path / "street.json", port, "--protocol", protocol, "--control")

        def probed(key):
            return [finding[key] for finding in greenband_json("probe", *site[:2])]

        first, *_ = greenband_json("probe", *site[:2])
        assert (first["running"], first["splits_s"]["2"], first["usable_spares"]) == (1, 36, list(range(2, 17)))
        assert "commanded: the plan has" in greenband("run", *site, "--once").stdout
        (plan,) = greenband_json("status", *site[2:])["plans"]
        assert probed("offset_s") == [each["offset_s"] for each in plan["signals"]]
        greenband("rollback", *site[2:])
        assert probed("running") == [1] * 4
        greenband("resume", *site[2:])
        greenband("run", *site, "--once")
        assert set(probed("running")) <= {15, 16}
        greenband("release", *site[2:])
        greenband("run", *site, "--once")
        assert probed("running") == [1] * 4


@pytest.mark.long
def test_a_street_of_mixed_makes_is_probed_and_commanded(tmp_path):
    (scenario := tmp_path / "spares.toml").write_text("format = 1\n[[own_splits]]\npatterns = [15, 16]\n")
    with simulator(tmp_path, high_street(), "--profile", "mixed", "--scenario", scenario) as (_, port):
        site = quick_site(tmp_path, tmp_path / "street.json", port, "--control")
        text = site[1].read_text()
        for name, key, secret in (("A", "", "administrator"), ("C", "write_", "private"), ("D", "", "administrator")):
            site[1].with_name(secret).write_text(secret)
            text = text.replace(f'id = "{name}"', f'id = "{name}"\n{key}community_file = "{secret}"')
        site[1].write_text(text)
        assert "MATCH BY HAND at A, D (Econolite ASC/3" in greenband("probe", *site[:2]).stdout
        greenband("run", *site, "--once")
        assert [each["commanded"] for each in greenband_json("status", *site[2:])["controllers"]] == [15] * 4


@pytest.mark.long
def test_a_past_decision_is_exported_and_solved_again(tmp_path):
    with simulator(tmp_path, high_street()) as (_, port):
        site = quick_site(tmp_path, tmp_path / "street.json", port)
        assert "not commanded" in greenband("run", *site, "--once").stdout
    (advice,) = greenband_json("status", *site[2:])["advice"]
    (entry,) = (each for each in greenband_json("history", *site[2:]) if "would command" in each["text"])
    assert "would command" in greenband("history", *site[2:]).stdout
    greenband("history", *site[2:], "--export", entry["id"], "--out", tmp_path / "then.json")
    again = greenband_json("solve", tmp_path / "then.json", "--work", 1)
    assert (again["score_before"], again["score"]) == (advice["score_before"], advice["score"])
    assert "not a decision" in greenband("history", *site[2:], "--export", 1, status=2).stderr


def test_an_unreachable_controller_is_named_and_no_secret_is_shown(tmp_path):
    with simulator(tmp_path, high_street()) as (_, port):
        site = quick_site(tmp_path, tmp_path / "street.json", port, "--control")
        (tmp_path / "site" / "secret.txt").write_text("hunter2\n")
        text = site[1].read_text().replace('id = "C"', 'id = "C"\ncommunity_file = "secret.txt"\nretries = 0')
        site[1].write_text(text)
        runs = [greenband("run", *site, "--once", "--verbose", status=1), greenband("probe", *site[:2], status=1)]
        assert 'Signal "C" is unreachable: no answer from 127.0.0.1' in runs[0].stderr
        assert 'STOPS CONTROL: signal "C" is unreachable' in runs[1].stdout
        assert snmpget(tmp_path, port, "4.14.0", "4.7.1.2.15") == ["0", "0"]
    runs += [
        greenband(command, *site[2:], "--json", *more) for command, more in (("status", []), ("history", ["--all"]))
    ]
    assert not any("hunter2" in done.stdout + done.stderr for done in runs)


@pytest.mark.long
def test_the_demo_learns_its_street_saves_delay_and_leaves_a_report(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    printed = greenband("demo").stdout
    assert "Every controller is in step" in printed
    rows = {line.split("  ")[0]: list(map(int, re.findall(r"  +(\d+)", line))) for line in printed.splitlines()}
    for name in ("Westbound, vehicles an hour", "Speed, km/h"):
        in_site_file, learnt, true = rows[name]
        assert learnt == pytest.approx(true, rel=0.06) != in_site_file
    before_s, after_s = rows["Every trip"]
    assert after_s < 0.8 * before_s
    assert "<svg" in Path(printed.split()[-1]).read_text()


@pytest.mark.long
@pytest.mark.parametrize("first", [1, 2, 3])
def test_the_real_process_killed_after_each_write_ends_on_one_whole_plan(tmp_path, first):
    """Three runs of this share the writes of one push between them."""
    data = network([signal("A", lefts_s=(10, 0, 0, 0)), signal("B")], [street("Main", "AB", [300], phases=(2,))])

    async def solver(problem, _request):
        return solved(problem)

    async def killed_then_restarted(folder, count):
        controllers = build_controllers(data, time_zone="UTC")
        async with wired(controllers, "ntcip") as addresses:
            (folder / "site.toml").write_text(site_text(data, addresses).replace("[solver]", "[solver]\ncores = 1"))
            (folder / "overrides.toml").write_text('[[override]]\nsignal = "A"\nsequence = [[2, 1]]\n')
            command = [*GREENBAND, "run", "--config", folder / "site.toml", "--state-dir", folder / "state", "--once"]
            process, landed = await asyncio.create_subprocess_exec(*command), itertools.count(1)
            for controller in controllers.values():
                controller.on_set(lambda _: next(landed) == count and process.kill(), after=True)
            if await process.wait() == 0:
                return False
            assert process.returncode == -9
            restarted = Daemon(load_config(folder / "site.toml"), StateFolder(folder / "state"), solver=solver)
            raise_troubles(await restarted.run_once())
            (plan,) = read_status(StateFolder(folder / "state")).plans
            assert all(runs_plan(controllers[each.id], each) for each in plan.signals)
            assert controllers["A"].read("dbCreateTransaction") == 1
        return True

    for count in itertools.count(first, 3):
        (folder := tmp_path / str(count)).mkdir()
        if not asyncio.run(killed_then_restarted(folder, count)):
            break
    assert count > 8
