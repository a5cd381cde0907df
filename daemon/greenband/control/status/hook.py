"""Running the site's alarm command, one alarm at a time, on a thread that the loop never waits for."""

import json
import os
import signal
import subprocess
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from greenband.site.model import Alarms

_MOST_WAITING = 1000
_CLOSING_S = 10  # that a daemon that is ending gives to the alarms still waiting
_QUOTED_BYTES = 300
_SYSTEMD_ONLY = ("NOTIFY_SOCKET", "WATCHDOG_PID", "WATCHDOG_USEC")


class Hook:
    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "alarm-command")
        self._waiting: deque[Future[str | None]] = deque()
        self._dropped = 0
        self._closed = threading.Event()

    def send(self, settings: Alarms, folder: Path, message: Mapping[str, object]) -> None:
        if len(self._waiting) < _MOST_WAITING:
            self._waiting.append(self._thread.submit(self._run, settings, folder, json.dumps(message) + "\n"))
        else:
            self._dropped += 1

    def take_failures(self) -> Iterator[str]:
        """Each follows "The alarm command"."""
        while self._waiting and self._waiting[0].done():
            if failure := self._waiting.popleft().result():
                yield failure
        if self._dropped:
            dropped, self._dropped = self._dropped, 0
            yield f"is too far behind, and was not told of {dropped} more"

    def close(self) -> None:
        wait(self._waiting, _CLOSING_S)
        self._closed.set()
        self._thread.shutdown()

    def _run(self, settings: Alarms, folder: Path, text: str) -> str | None:
        """Files in memory stand in for pipes: they cannot block, and work on a full disk."""
        if self._closed.is_set():
            return "was not run, because the daemon was ending"
        environment = {key: value for key, value in os.environ.items() if key not in _SYSTEMD_ONLY}
        try:
            with _in_memory("") as errors, _in_memory(text) as message:
                process = subprocess.Popen(
                    settings.command,
                    cwd=folder,
                    env=environment,
                    stdin=message,
                    stdout=subprocess.DEVNULL,
                    stderr=errors,
                    start_new_session=True,
                )
                if not self._ended(process, settings.timeout_s):
                    return f"had not ended after {settings.timeout_s:g} s or by the daemon's end, and was killed"
                errors.seek(max(errors.seek(0, os.SEEK_END) - _QUOTED_BYTES, 0))
                said = " ".join(errors.read().decode(errors="replace").split())
        except OSError as error:
            return f"could not be run: {settings.command[0]}: {error.strerror}"
        return f"ended with status {process.returncode}: {said}".removesuffix(": ") if process.returncode else None

    def _ended(self, process: "subprocess.Popen[bytes]", timeout_s: float) -> bool:
        """False if it had to be killed, along with whatever it started."""
        left_s = timeout_s
        while left_s > 0 and not self._closed.is_set():
            with suppress(subprocess.TimeoutExpired):
                process.wait(min(left_s, 0.5))
                return True
            left_s -= 0.5
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        return False


def _in_memory(text: str) -> BinaryIO:
    file = os.fdopen(os.memfd_create("greenband-alarm"), "w+b", buffering=0)
    file.write(text.encode())
    file.seek(0)
    return file
