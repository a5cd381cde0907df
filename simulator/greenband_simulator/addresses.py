"""Where `greenband-sim` can be reached. Whatever writes a site for it takes the addresses from here."""

from pathlib import Path

HOST = "127.0.0.1"
MOST_OWN_HOSTS = 254


def own_host(k: int) -> str:
    """Where controller k, counting from 0, is when each is on its make's usual port."""
    return f"127.0.1.{k + 1}"


def serial_device(base_port: int) -> Path:
    """The link to the pseudo-terminal. It ignores TMPDIR, which two commands may not agree on."""
    return Path(f"/tmp/greenband-sim-{base_port}.tty")
