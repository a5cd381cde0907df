import tempfile
from pathlib import Path

import pytest


@pytest.fixture
def socket_path():
    """pytest's own folders can be too deep for the path of a socket."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "console.sock")
