"""What the tests use from outside the repository: the shared data folder and Debian's tools."""

import os
import runpy
import shutil
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"


def shared(relative):
    """The path of a file in the data folder beside the checkout. Skips the test where that folder is absent."""
    if not SHARED.is_dir():
        pytest.skip("needs the test networks in ../shared")
    return SHARED / relative


def shared_names(pattern):
    """Names to parametrise a test over; a placeholder where the folder is absent, so that the skip is seen."""
    return sorted(path.name for path in SHARED.glob(pattern)) or ["absent"]


@cache
def referee():
    """The independent band measurer. Importing it would leave bytecode in a folder that is not ours."""
    return SimpleNamespace(**runpy.run_path(str(shared("tools/measure_bands.py"))))


def tool(name):
    """The path of an outside program. Without it the test is skipped, except in CI, where it fails."""
    path = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {name}, which is not installed")
    return path
