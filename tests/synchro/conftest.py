from functools import cache

import pytest

from greenband.synchro.importer import import_utdf
from greenband.synchro.options import Options
from support.outside import shared


@pytest.fixture
def save(tmp_path):
    """Write UTDF text, bytes or a made-up town to a file."""

    def write(content, name="town.csv"):
        content = content if isinstance(content, str | bytes) else content.text()
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load(save):
    return lambda content, **options: import_utdf(save(content), Options(**options))


@pytest.fixture(scope="session")
def real():
    """Import one of the real files, once."""
    return cache(lambda name: import_utdf(shared(f"utdf/{name}")))
