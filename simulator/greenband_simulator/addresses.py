"""Where `greenband-sim` can be reached. Whatever writes a site for it takes the addresses from here."""

from pathlib import Path

HOST = "127.0.0.1"


def serial_device(base_port: int) -> Path:
    """The link to the pseudo-terminal. It ignores TMPDIR, which two commands may not agree on."""
    return Path(f"/tmp/greenband-sim-{base_port}.tty")
