"""Running waitress on threads of its own, with a bound on all that a client can make it hold.

Waitress reads each request whole and buffers each answer, so a slow client never holds one of its workers. Left to
itself, though, it stops accepting when it is full, and a client that sends a byte now and then can stay for ever.
So here a connection carries one request and has a deadline, and when there are too many the oldest is dropped.
"""

import errno
import logging
import os
import socket
import threading
import time
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any, cast
from wsgiref.types import WSGIApplication

from waitress import wasyncore
from waitress.channel import HTTPChannel
from waitress.server import BaseWSGIServer, create_server
from waitress.task import WSGITask

MOST_CONNECTIONS = 32
_MOST_REQUEST_BYTES = 16_384
_WORKERS, _LONGEST_ANSWER_S = 2, 600

logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it would warn of every request that has to wait


class _LastAnswer(WSGITask):
    def build_response_header(self) -> bytes:
        self.request.headers["CONNECTION"] = "close"  # type: ignore[attr-defined]
        return super().build_response_header()


class _Connection(HTTPChannel):
    task_class = _LastAnswer

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.opened_s = time.monotonic()

    @property
    def has_asked(self) -> bool:
        return bool(self.requests or self.close_when_flushed)


class Server:
    def __init__(self, listener: socket.socket, app: WSGIApplication, request_s: float = 5, answer_s: float = 60):
        """Start serving. `request_s` is the time that a client has to ask, and `answer_s` to take the answer too."""
        self._request_s, self._answer_s = request_s, answer_s
        self._sockets: dict[int, Any] = {}
        waitress = create_server(
            app,
            map=self._sockets,
            sockets=[listener],
            threads=_WORKERS,
            max_request_header_size=_MOST_REQUEST_BYTES,
            max_request_body_size=_MOST_REQUEST_BYTES,
            log_socket_errors=False,
            ident="Greenband",
        )
        self._waitress = cast(BaseWSGIServer, waitress)
        self._waitress.channel_class = _Connection
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="web", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Free the address and drop every client. This does not wait for an answer that is being made."""
        self._closing = True
        self._waitress.pull_trigger()
        self._thread.join()
        for connection in self._connections():
            connection.handle_close()
        wasyncore.dispatcher.close(self._waitress)
        threading.Thread(target=self._end_workers, name="web", daemon=True).start()

    def _end_workers(self) -> None:
        """A worker writes to the trigger's pipe when it is done, so that is closed last."""
        self._waitress.task_dispatcher.shutdown(timeout=_LONGEST_ANSWER_S)
        cast(wasyncore.dispatcher, self._waitress.trigger).close()

    def _run(self) -> None:
        while not self._closing:
            wasyncore.loop(min(self._request_s, 1), use_poll=True, map=self._sockets, count=1)  # accepts at most one
            self._drop_slow_clients()

    def _connections(self) -> list[_Connection]:
        """Oldest first."""
        return [each for each in self._sockets.values() if isinstance(each, _Connection)]

    def _drop_slow_clients(self) -> None:
        now_s = time.monotonic()
        for connection in self._connections():
            if now_s - connection.opened_s > (self._answer_s if connection.has_asked else self._request_s):
                connection.handle_close()
        earlier = self._connections()[:-1]
        if len(earlier) >= MOST_CONNECTIONS:
            waiting_for_client = [each for each in earlier if not each.requests]
            (waiting_for_client or earlier)[0].handle_close()


def tcp_listener(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ip_address(host).version == 6 else socket.AF_INET
    return socket.create_server((host, port), family=family)


def unix_listener(path: Path) -> socket.socket:
    """Only its owner and its group can open it. Nobody can until it listens, so it is never open to others."""
    if path.is_socket():
        _remove_if_abandoned(path)
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(os.fspath(path))
        path.chmod(0o660)
        listener.listen()
    except OSError:
        listener.close()
        raise
    return listener


def _remove_if_abandoned(path: Path) -> None:
    """A daemon that was killed leaves its socket behind. One that still answers is another site's."""
    with socket.socket(socket.AF_UNIX) as probe, suppress(ConnectionRefusedError):
        probe.settimeout(1)
        probe.connect(os.fspath(path))
        raise OSError(errno.EADDRINUSE, os.strerror(errno.EADDRINUSE))
    path.unlink()
