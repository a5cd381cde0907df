"""The daemon as systemd runs it, and the units that tell systemd how."""

import asyncio
import os
import queue
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import pytest

from support.commands import GREENBAND, greenband, greenband_json, quick_site
from support.launch import simulator
from support.outside import ROOT, tool
from support.town import high_street, in_virtual_time, town

UNITS = {"greenband.service": "greenband.service", "greenband@.service": "greenband@north.service"}


@pytest.fixture
def systemd(monkeypatch):
    """A socket that stands where systemd's would."""
    name = f"greenband-test-{os.getpid()}"
    with closing(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)) as listener:
        listener.bind("\0" + name)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + name)
        monkeypatch.setenv("WATCHDOG_USEC", "60000000")
        yield listener


@pytest.fixture
def told(systemd):
    """What systemd is told. It is read at once, as systemd does, since the kernel may queue only ten messages."""
    messages = queue.SimpleQueue()

    def listen():
        while message := systemd.recv(4096):
            messages.put(message.decode())

    (listener := threading.Thread(target=listen)).start()
    yield messages
    systemd.shutdown(socket.SHUT_RD)
    listener.join()


def expect(messages, pattern):
    deadline_s = time.monotonic() + 120
    while not re.search(pattern, messages.get(timeout=max(deadline_s - time.monotonic(), 0))):
        pass


@pytest.mark.parametrize("unit", UNITS)
def test_a_unit_verifies_silently_and_is_little_exposed(tmp_path, unit):
    installed = (ROOT / "systemd" / unit).read_text().replace("/opt/greenband/bin", str(Path(sys.executable).parent))
    (tmp_path / unit).write_text(installed)
    analyze, path = tool("systemd-analyze"), tmp_path / UNITS[unit]
    verified = subprocess.run([analyze, "verify", path], capture_output=True, text=True, check=False)
    assert (verified.returncode, verified.stdout, verified.stderr) == (0, "", "")
    scored = subprocess.check_output([analyze, "security", "--offline=true", path], text=True)
    assert float(re.search(r"Overall exposure level for \S+: (\d+\.\d)", scored)[1]) <= 2.0


@pytest.mark.parametrize("unit", UNITS)
def test_a_unit_leaves_proc_stat_for_the_process_metrics(unit):
    """systemd.exec(5): ProcSubset=pid hides all of /proc but the processes. prometheus_client needs /proc/stat."""
    assert not re.search(r"^ProcSubset=pid", (ROOT / "systemd" / unit).read_text(), re.MULTILINE)


@pytest.mark.parametrize(
    ("machine", "bits", "refused"),
    [("armv7l", 32, True), ("aarch64", 32, True), ("aarch64", 64, False), ("x86_64", 64, False)],
)
def test_the_installer_asks_for_a_64_bit_system_before_it_does_anything(tmp_path, machine, bits, refused):
    for name, script in (("uname", f"echo {machine}"), ("getconf", f"echo {bits}"), ("python", "exit 7")):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.defpath}", "PYTHON": "python", "DESTDIR": str(tmp_path / "root")}
    ran = subprocess.run([ROOT / "systemd" / "install"], env=environment, capture_output=True, text=True, check=False)
    assert (ran.returncode, "needs 64-bit Linux" in ran.stderr) == (1 if refused else 7, refused)


def test_the_template_is_the_plain_unit_but_for_its_paths():
    plain, template = ((ROOT / "systemd" / unit).read_text().splitlines()[1:] for unit in UNITS)
    assert [re.sub(r" for %i|-%i|%i/", "", line) for line in template] == plain


@pytest.mark.long
def test_start_reload_release_and_stop(tmp_path, told):
    with simulator(tmp_path, high_street()) as (_, port):
        site = quick_site(tmp_path, tmp_path / "street.json", port, "--control")
        environment = os.environ | {"JOURNAL_STREAM": "1:2"}
        with subprocess.Popen([*GREENBAND, "run", *site], stderr=subprocess.PIPE, text=True, env=environment) as daemon:
            try:
                expect(told, "^READY=1")
                expect(told, "^STATUS=The plan is commanded")
                expect(told, "^WATCHDOG=1")
                assert "another Greenband daemon" in greenband("run", *site, "--once", status=1).stderr
                assert greenband_json("status", *site[2:])["running"]

                good = site[1].read_text()
                site[1].write_text(good.replace("poll_s", "pol_s"))
                assert 'did you mean "poll_s"' in greenband("reload", *site[2:], status=2).stderr
                site[1].write_text(good)
                expect(told, r"^RELOADING=1\nMONOTONIC_USEC=\d+$")
                expect(told, "^READY=1")
                daemon.send_signal(signal.SIGHUP)
                expect(told, "^RELOADING=1")
                expect(told, "^READY=1")
                assert "ALARM" not in greenband("status", *site[2:]).stdout

                greenband("release", *site[2:])
                assert [finding["running"] for finding in greenband_json("probe", *site[:2])] == [1] * 4
                daemon.terminate()
                log = daemon.stderr.read()
            finally:
                daemon.terminate()
    assert daemon.returncode == 0
    assert all(re.match(r"<[3-6]>\S", line) for line in log.splitlines())
    assert "<3>The site file was not reloaded" in log
    assert not greenband_json("status", *site[2:])["running"]


@in_virtual_time
async def test_the_watchdog_is_fed_only_while_work_progresses(tmp_path, systemd):
    async def never(problem, request):
        await asyncio.Event().wait()

    fed_s = []
    loop = asyncio.get_running_loop()
    loop.add_reader(systemd, lambda: systemd.recv(4096) == b"WATCHDOG=1" and fed_s.append(loop.time()))
    async with town(tmp_path, look_s=5) as place:
        place.solver = never
        place.start()
        await place.wait(600)
    assert 100 < fed_s[-1] < 140


@pytest.mark.long
def test_a_release_that_cannot_read_the_services_credential_stands_until_the_service_starts(tmp_path):
    with simulator(tmp_path, high_street()) as (_, port):
        site = quick_site(tmp_path, tmp_path / "street.json", port, "--control")
        site[1].write_text(site[1].read_text().replace("[defaults]\n", '[defaults]\ncommunity_credential = "snmp"\n'))
        (tmp_path / "snmp").write_text("public")
        as_service = os.environ | {"CREDENTIALS_DIRECTORY": str(tmp_path)}
        greenband("run", *site, "--once", env=as_service)
        assert greenband_json("status", *site[2:])["plans"]
        assert "the release stands" in greenband("release", *site[2:], status=2).stderr
        greenband("run", *site, "--once", env=as_service)
        assert [each["running"] for each in greenband_json("status", *site[2:])["controllers"]] == [1] * 4


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
@in_virtual_time
async def test_what_root_leaves_in_the_state_folder_goes_to_its_owner_but_no_linked_file_does(tmp_path):
    async with town(tmp_path) as place:
        state, service = place.folder.path, (4321, 4322)
        state.mkdir()
        os.chown(state, *service)
        for name in ("soft", "hard"):
            (tmp_path / name).write_text("root's own")
        (state / "soft").symlink_to(tmp_path / "soft")
        (state / f".status.json.{os.getpid()}.tmp").symlink_to(tmp_path / "soft")
        (state / "hard").hardlink_to(tmp_path / "hard")
        await place.once()
        place.rollback("test")
        given = {path.name for path in state.iterdir() if (path.stat().st_uid, path.stat().st_gid) == service}
        assert given == {path.name for path in state.iterdir()} - {"soft", "hard"} >= {"journal.sqlite", "intent.json"}
        assert (tmp_path / "soft").read_text() == "root's own"
