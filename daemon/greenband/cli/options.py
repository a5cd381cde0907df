"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer


def site_file(path: Path | None) -> Path | None:
    return path / "site.toml" if path and path.is_dir() else path


ConfigOption = Annotated[
    Path, typer.Option("--config", metavar="DIR/site.toml", callback=site_file, help="The site file, or its folder.")
]
StateOption = Annotated[
    Path,
    typer.Option("--state-dir", metavar="DIR", envvar="STATE_DIRECTORY", help="The folder of the daemon's own files."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
