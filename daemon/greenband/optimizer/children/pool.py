"""Child processes that can be killed at any moment, with their reports gathered in one queue."""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from queue import Empty, SimpleQueue

from greenband.optimizer.job import Job, Ready, Report

WORKER = (sys.executable, "-P", "-m", "greenband.optimizer.children.worker")


@dataclass(frozen=True)
class Ended:
    status: int  # negative for a signal


class Children:
    def __init__(self, command: Sequence[str]) -> None:
        self._command = command
        self._queue: SimpleQueue[Ready | Report | Ended] = SimpleQueue()
        self._started: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self.running = 0

    @property
    def started(self) -> int:
        return len(self._started)

    def start(self, job: Job) -> None:
        # In a session of its own, a child is spared the Ctrl-C that is meant for us.
        process = subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # numpy would start a thread for each core, in each child
        )
        thread = threading.Thread(target=self._converse, args=(process, job), daemon=True)
        self._started.append((process, thread))
        self.running += 1
        thread.start()

    def next(self, timeout_s: float) -> Ready | Report | Ended | None:
        try:
            message = self._queue.get(timeout=max(timeout_s, 0))
        except Empty:
            return None
        self.running -= isinstance(message, Ended)
        return message

    def close(self) -> None:
        for process, _ in self._started:
            process.kill()
        for _, thread in self._started:
            thread.join()

    def _converse(self, process: subprocess.Popen[bytes], job: Job) -> None:
        assert process.stdin and process.stdout
        # A child that dies can leave any scrap of a pickle behind, and unpickling that can raise anything.
        with contextlib.suppress(Exception), process.stdout:
            with process.stdin:
                pickle.dump(job, process.stdin)
            while True:
                self._queue.put(pickle.load(process.stdout))
        self._queue.put(Ended(process.wait()))
