"""A read-only HTTP server on threads of its own, with a bound on all that a client can make it hold.

One thread runs the connections and another makes the answers, so the control loop waits for neither. A connection
carries one request. When there are too many the oldest is dropped, so that stuck clients cannot shut out the rest.
"""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http import HTTPStatus
from ipaddress import ip_address
from typing import NamedTuple
from urllib.parse import urlsplit

import h11

MOST_CONNECTIONS = 32
_MOST_REQUEST_BYTES = 16_384
_ACCEPT_AGAIN_S = 1.0
_HEADERS = (
    ("Connection", "close"),
    ("Cache-Control", "no-store"),
    ("X-Content-Type-Options", "nosniff"),
    ("X-Frame-Options", "DENY"),
    ("Allow", "GET, HEAD"),
)


class Answer(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes


def plain(status: HTTPStatus, text: str) -> Answer:
    return Answer(status, "text/plain; charset=utf-8", f"{text}\n".encode())


class Server:
    def __init__(
        self, host: str, port: int, answer: Callable[[str], Answer], request_s: float = 5, answer_s: float = 60
    ) -> None:
        """Start serving. `answer` is given each path, one at a time. Raises OSError if the address cannot be had."""
        address = ip_address(host)
        family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
        self._listener = socket.create_server((host, port), family=family)
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self._on_loopback, self._answer = address.is_loopback, answer
        self._request_s, self._answer_s = request_s, answer_s
        self._worker = ThreadPoolExecutor(1, "web-answers")
        self._turn = asyncio.Lock()  # waiting here and not in the worker's queue, a dropped client leaves nothing
        self._loop = asyncio.SelectorEventLoop()
        self._accepting = self._loop.create_task(self._accept())
        self._thread = threading.Thread(target=self._run, name="web", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Free the port and drop every client. This does not wait for an answer that is being made."""
        self._loop.call_soon_threadsafe(self._accepting.cancel)
        self._thread.join()

    def _run(self) -> None:
        with self._listener, asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(asyncio.wait([self._accepting]))
        self._worker.shutdown(wait=False, cancel_futures=True)

    async def _accept(self) -> None:
        visits: list[asyncio.Task[None]] = []
        while True:
            try:
                client, _ = await self._loop.sock_accept(self._listener)
            except OSError:  # such as too many open files
                await asyncio.sleep(_ACCEPT_AGAIN_S)
                continue
            visits = [visit for visit in visits if not visit.done()]
            if len(visits) >= MOST_CONNECTIONS:
                visits.pop(0).cancel()
            visits.append(asyncio.create_task(self._visit(client)))
            await asyncio.sleep(0)

    async def _visit(self, client: socket.socket) -> None:
        with client, suppress(OSError):  # which includes a time-out
            connection = h11.Connection(h11.SERVER, _MOST_REQUEST_BYTES)
            try:
                async with asyncio.timeout(self._request_s):
                    request = await self._request(client, connection)
            except h11.RemoteProtocolError as error:
                with_body, answer = True, plain(HTTPStatus(error.error_status_hint), "The request cannot be read.")
            else:
                with_body, answer = request.method != b"HEAD", self._refusal(request) or await self._made(request)
            headers = [*_HEADERS, ("Content-Type", answer.content_type), ("Content-Length", str(len(answer.body)))]
            head = h11.Response(status_code=answer.status, reason=answer.status.phrase, headers=headers)
            async with asyncio.timeout(self._answer_s):
                await self._loop.sock_sendall(client, connection.send(head))
                if with_body:
                    await self._loop.sock_sendall(client, answer.body)

    async def _request(self, client: socket.socket, connection: h11.Connection) -> h11.Request:
        while (event := connection.next_event()) is h11.NEED_DATA:
            connection.receive_data(await self._loop.sock_recv(client, _MOST_REQUEST_BYTES))
        if not isinstance(event, h11.Request):
            raise ConnectionAbortedError
        return event

    def _refusal(self, request: h11.Request) -> Answer | None:
        host = dict(request.headers).get(b"host", b"localhost").decode("latin-1")
        if self._on_loopback and not _names_loopback(host):
            return plain(HTTPStatus.MISDIRECTED_REQUEST, "This page answers only to localhost and loopback addresses.")
        if request.method not in (b"GET", b"HEAD"):
            return plain(HTTPStatus.METHOD_NOT_ALLOWED, "This page is read-only.")
        return None

    async def _made(self, request: h11.Request) -> Answer:
        path = request.target.decode("latin-1").partition("?")[0]
        try:
            async with self._turn:
                return await self._loop.run_in_executor(self._worker, self._answer, path)
        except Exception:
            logging.getLogger("greenband").warning("The status page could not answer.", exc_info=True)
            return plain(HTTPStatus.INTERNAL_SERVER_ERROR, "The answer could not be made. See the daemon's log.")


def _names_loopback(host: str) -> bool:
    """Another site's page can reach loopback by pointing its own name there, but its requests still bear that name."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name.removesuffix(".") == "localhost" or ip_address(name).is_loopback
    except ValueError:
        return False
