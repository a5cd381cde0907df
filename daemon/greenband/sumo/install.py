"""Finding SUMO's programs, writing their input and running them."""

import os
import subprocess
import sys
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from greenband.files.errors import FailureError

_MISSING = (
    "SUMO is not installed. In Greenband's folder and environment, run: pip install '.[sumo]'\n"
    "Or set SUMO_HOME to the folder of an installation of your own."
)
_NO_LIBSUMO = (
    "libsumo is not installed. In Greenband's folder and environment, run: pip install '.[sumo]'\n"
    "Or give --control fixed, which runs every phase for its whole split and does not need it."
)
_LINES_SHOWN = 5
NO_SCHEMAS = ("--xml-validation", "never", "--xml-validation.net", "never")  # checking them may fetch them


def sumo_home() -> Path:
    """The folder of the eclipse-sumo package, or else the one that SUMO_HOME names."""
    try:
        return Path(str(metadata.distribution("eclipse-sumo").locate_file("sumo")))
    except metadata.PackageNotFoundError:
        home = os.environ.get("SUMO_HOME")
        if home and Path(home, "bin", "sumo").is_file():
            return Path(home).absolute()
        raise FailureError(_MISSING) from None


def require_libsumo() -> None:
    if find_spec("libsumo") is None:
        raise FailureError(_NO_LIBSUMO)


def call(program: str, folder: Path, *arguments: object) -> None:
    """Run one of SUMO's programs or Python tools."""
    home = sumo_home()
    if program.endswith(".py"):
        _run(program, folder, sys.executable, home / "tools" / program, *arguments)
    else:
        _run(program, folder, home / "bin" / program, *NO_SCHEMAS, *arguments)


def call_module(module: str, folder: Path) -> None:
    """Run one of our modules that drives libsumo."""
    _run("libsumo", folder, sys.executable, "-P", "-m", module)


def _run(program: str, folder: Path, *command: object) -> None:
    done = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env={**os.environ, "SUMO_HOME": str(sumo_home())},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        said = [line for line in done.stderr.splitlines() if not line.startswith("Warning")][-_LINES_SHOWN:]
        raise FailureError("\n".join([f"SUMO's {program} failed with status {done.returncode}.", *said]))


def add(parent: Element, tag: str, **attributes: object) -> Element:
    """A new child. An underscore that ends an attribute's name is dropped, and so is an attribute that is None."""
    texts = {name.rstrip("_"): str(value) for name, value in attributes.items() if value is not None}
    return ElementTree.SubElement(parent, tag, texts)


def write(root: Element, path: Path) -> None:
    ElementTree.indent(root)  # SUMO's Python tools read a line at a time
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
