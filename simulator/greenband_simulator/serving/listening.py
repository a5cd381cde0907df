"""What every front end does about its addresses and, when it ends, about the conflict monitors."""

import os
import resource
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from greenband_simulator.addresses import HOST
from greenband_simulator.controller import Controller

_SPARE_FILES = 256
_FIRST_OPEN_PORT = 1024


class ListenError(OSError):
    """A controller's port cannot be had. The message names the port and the cause."""


@contextmanager
def listening(whose: str, port: int, host: str = HOST) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        if isinstance(error, PermissionError) and port < _FIRST_OPEN_PORT:
            cause = f"{cause}; a port below {_FIRST_OPEN_PORT} needs root or CAP_NET_BIND_SERVICE"
        raise ListenError(f"{whose}: cannot listen on {host}:{port}: {cause}") from None


def check_monitors(controllers: Mapping[str, Controller]) -> None:
    for controller in controllers.values():
        controller.monitor.check()


def allow_open_files(sockets: int) -> None:
    """Raise the soft limit, often 1,024, to fit these sockets and as many again for a client in the same process."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * sockets + _SPARE_FILES
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(ValueError, OSError):  # the socket that does not fit will say so
            ceiling = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (ceiling, hard))
