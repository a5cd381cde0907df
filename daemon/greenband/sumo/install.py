"""Finding SUMO's programs, writing their input and running them."""

import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from greenband.files.errors import FailureError

_MISSING = (
    "SUMO is not installed. In Greenband's folder and environment, run: pip install '.[sumo]'\n"
    "Or set SUMO_HOME to the folder of an installation of your own."
)
_LINES_SHOWN = 5


def sumo_home() -> Path:
    """The folder of the eclipse-sumo package, or else the one that SUMO_HOME names."""
    try:
        return Path(str(metadata.distribution("eclipse-sumo").locate_file("sumo")))
    except metadata.PackageNotFoundError:
        home = os.environ.get("SUMO_HOME")
        if home and Path(home, "bin", "sumo").is_file():
            return Path(home).absolute()
        raise FailureError(_MISSING) from None


def call(program: str, folder: Path, *arguments: object) -> None:
    """Run one of SUMO's programs or Python tools. Schemas are not checked, since that may fetch them."""
    home = sumo_home()
    if program.endswith(".py"):
        command = [sys.executable, str(home / "tools" / program)]
    else:
        command = [str(home / "bin" / program), "--xml-validation", "never", "--xml-validation.net", "never"]
    done = subprocess.run(
        [*command, *map(str, arguments)],
        cwd=folder,
        env={**os.environ, "SUMO_HOME": str(home)},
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
