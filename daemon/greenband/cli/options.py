"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[Path, typer.Option("--config", metavar="DIR/site.toml", help="The site file.")]
StateOption = Annotated[
    Path,
    typer.Option("--state-dir", metavar="DIR", envvar="STATE_DIRECTORY", help="The folder of the daemon's own files."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
