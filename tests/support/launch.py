"""Starting the real `greenband-sim`."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from random import Random

import pytest


@contextmanager
def simulator(folder, data, *arguments, **options):
    """Yields the process, whose `ready` is its first line, and its base port, trying elsewhere if a port is taken."""
    path = folder / "street.json"
    path.write_text(json.dumps(data))
    random = Random(os.getpid())
    for _ in range(10):
        port = random.randrange(20_000, 31_000)
        command = [sys.executable, "-m", "greenband_simulator", path, "--base-port", str(port), *arguments]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options) as process:
            try:
                process.ready = process.stdout.readline()
                if "ready" in process.ready:
                    yield process, port
                    return
                assert "already in use" in process.stderr.read()
            finally:
                process.terminate()  # and not kill, so that it removes its serial device
    pytest.fail("found no free ports")
