"""Running libsumo in this process, since a child takes longer to load it than to run a small town."""

from contextlib import chdir, redirect_stdout
from io import StringIO
from threading import Lock
from unittest.mock import patch

from greenband.sumo import live

_TURN = Lock()  # a process holds one simulation at a time


def libsumo_in_this_process():
    """A context manager."""
    return patch("greenband.sumo.scenario.call_module", _run_here)


def _run_here(_module, folder):
    with _TURN, chdir(folder), redirect_stdout(StringIO()):  # libsumo prints warnings as it loads
        live.main()
