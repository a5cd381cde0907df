"""The site's alarm command. It runs in real time, so each test stops the daemon, which waits for it."""

import email
import email.policy
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from greenband.files.errors import InputError
from greenband.site.load import load_config
from support.outside import ROOT
from support.town import SETTLED_S, high_street, in_virtual_time, town

APPEND = "import sys; open('told', 'a').write(sys.stdin.read())"


def alarms(*command, timeout_s=30):
    return f"\n[alarms]\ncommand = {json.dumps(command)}\ntimeout_s = {timeout_s}\n"


@in_virtual_time
async def test_it_is_told_once_when_an_alarm_is_raised_and_once_when_it_is_cleared(tmp_path):
    data = high_street() | {"name": "$(touch owned); `touch owned`"}
    async with town(tmp_path, data, more=alarms(sys.executable, "-c", APPEND, "; touch owned")) as place:
        await place.settle()
        await place.wait_until("2031-06-02T08:11:40")
        place["D"].flash()
        await place.wait(400)
        await place.stop()
        place.start()
        await place.wait(SETTLED_S)
        place["D"].end_flash()
        await place.wait(60)
        await place.stop()
    raised, cleared = map(json.loads, (tmp_path / "told").read_text().splitlines())
    about = {"site": data["name"], "group": data["name"], "signal": "D", "text": 'Signal "D" is in flash.'}
    about |= {"kind": "left alone", "since": raised["since"]}
    assert raised["since"][:19] == raised["at"][:19]
    assert raised == about | {"event": "raised", "at": raised["at"]}
    assert cleared == about | {"event": "cleared", "at": cleared["at"]}
    assert "2031-06-02T08:16" < raised["at"] < "2031-06-02T08:18" < cleared["at"]
    assert not (tmp_path / "owned").exists()


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        (["/no/such/program"], "could not be run: /no/such/program: No such file or directory."),
        (["sh", "-c", "echo no relay >&2; exit 3"], "ended with status 3: no relay."),
        (["sh", "-c", "sleep 600 & echo $! > child; wait"], "had not ended after 0.5 s"),
    ],
)
@in_virtual_time
async def test_one_that_fails_or_hangs_is_noted_and_changes_nothing(tmp_path, command, complaint):
    async with town(tmp_path, more=alarms(*command, timeout_s=0.5)) as place:
        place.override('signal = "B"\noffset_s = 95')
        await place.settle()
        assert len(place.status.alarms) == 1
        await place.stop()
        (failure,) = place.journal("failed")
    assert complaint in failure.text
    if (tmp_path / "child").exists():
        stat = Path("/proc", (tmp_path / "child").read_text().strip(), "stat")
        assert not stat.exists() or stat.read_text().split()[2] in "ZX"


@in_virtual_time
async def test_the_loop_does_not_wait_for_it(tmp_path):
    os.mkfifo(tmp_path / "never")
    async with town(tmp_path, more=alarms("cat", "never", timeout_s=600)) as place:
        place.override('signal = "B"\noffset_s = 95')
        await place.settle()
        assert place.journal("failed") == []
        await place.stop_without_waiting_for_the_alarm_command()
        assert len(place.journal("failed")) == 1


@in_virtual_time
async def test_an_alarm_that_is_still_waiting_at_a_stop_is_sent_after_the_next_start(tmp_path):
    os.mkfifo(tmp_path / "never")
    async with town(tmp_path, more=alarms("sh", "-c", "cat never && cat >> told", timeout_s=600)) as place:
        place.override('signal = "B"\noffset_s = 95', 'signal = "C"\noffset_s = 96')
        place.start()
        await place.wait(30)
        await place.stop_without_waiting_for_the_alarm_command()
        (tmp_path / "never").unlink()
        (tmp_path / "never").touch()
        for _ in range(2):
            place.start()
            await place.wait(30)
            await place.stop()
        assert [json.loads(line)["text"] for line in (tmp_path / "told").read_text().splitlines()] == list(
            place.status.alarms
        )
        assert len(place.status.alarms) == 2


@in_virtual_time
async def test_only_the_end_of_its_standard_error_is_kept(tmp_path):
    """A file, even one in memory, would keep it all."""
    noisy = "head -c 300000 /dev/zero | tr '\\0' x >&2; test -p /dev/stderr && echo ' a pipe' >&2; exit 1"
    async with town(tmp_path, more=alarms("sh", "-c", noisy)) as place:
        place.override('signal = "B"\noffset_s = 95')
        await place.once()
        (failure,) = place.journal("failed")
    assert failure.text.endswith("xxx a pipe.")
    assert len(failure.text) < 400


@in_virtual_time
async def test_a_line_for_a_shell_is_refused(tmp_path):
    async with town(tmp_path, more='\n[alarms]\ncommand = "mail -s alarm me"\n') as place:
        with pytest.raises(InputError, match=r"alarms\.command: must be a list"):
            load_config(place.config_path)


def test_the_example_sends_an_e_mail():
    alarm = {"event": "raised", "site": "Köln\r\nBcc: x@example.org", "at": "then", "text": 'Signal "D" is in flash.'}
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        flags = ["--server", "127.0.0.1", "--port", str(server.getsockname()[1]), "--to", "signals@example.org"]
        with subprocess.Popen([sys.executable, ROOT / "config/mail-alarm.py", *flags], stdin=subprocess.PIPE) as mail:
            mail.stdin.write(json.dumps(alarm).encode())
            mail.stdin.close()
            recipients, message = receive_mail(server.accept()[0])
    assert mail.returncode == 0
    assert recipients == [b"<signals@example.org>"]
    assert message["Subject"] == 'ALARM at Köln Bcc: x@example.org: Signal "D" is in flash.'
    assert "was raised at then" in message.get_content()


def receive_mail(connection):
    recipients, text = [], b""
    with connection, connection.makefile("rb") as lines:
        connection.sendall(b"220 test\r\n")
        while (line := lines.readline().strip()).lower() != b"quit":
            if line.lower().startswith(b"rcpt to:"):
                recipients.append(line[8:])
            if line.lower() == b"data":
                connection.sendall(b"354 go on\r\n")
                text = b"".join(iter(lines.readline, b".\r\n"))
            connection.sendall(b"250 ok\r\n")
        connection.sendall(b"221 bye\r\n")
    return recipients, email.message_from_bytes(text, policy=email.policy.default)
