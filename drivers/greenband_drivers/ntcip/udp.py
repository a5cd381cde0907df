"""SNMP's usual carrier: a UDP socket to one controller."""

import asyncio
import math
import socket
from collections.abc import Callable
from typing import Any

from greenband_drivers.channel import Answer
from greenband_drivers.network import discard_errors, open_datagrams

_LARGEST_DATAGRAM = 65_535
_STALE_AFTER_S = 300  # of silence, after which the host's name is looked up again


class UdpChannel:
    """The socket is watched for as long as it is open: to start and stop for each request cost more than the rest."""

    def __init__(self, host: str, port: int, any_reply_port: bool = False) -> None:
        self.where = f"{host} port {port}"
        self._address, self._any_reply_port = (host, port), any_reply_port
        self._peer: Any = None
        self._other_port: int | None = None  # from which an answer came, and was dropped
        self._open: tuple[asyncio.AbstractEventLoop, socket.socket] | None = None
        self._listener: Callable[[tuple[bytes, int] | OSError], None] | None = None
        self._mute_since_loop_s = math.inf

    async def ask(self, request: bytes, answer_in: Callable[[bytes], Answer | None], timeout_s: float) -> Answer:
        loop = asyncio.get_running_loop()
        if loop.time() - self._mute_since_loop_s >= _STALE_AFTER_S:
            self.close()
        self._mute_since_loop_s = min(self._mute_since_loop_s, loop.time())
        link = self._open[1] if self._open else await self._connect(timeout_s)
        answer: asyncio.Future[Answer | OSError] = loop.create_future()

        def listen(news: tuple[bytes, int] | OSError) -> None:
            if answer.done():
                return
            if isinstance(news, OSError):
                answer.set_result(news)
            elif (outcome := answer_in(news[0])) is not None:
                if news[1] == self._peer[1] or self._any_reply_port:
                    answer.set_result(outcome)
                else:
                    self._other_port = news[1]

        self._listener, timer = listen, loop.call_later(timeout_s, listen, TimeoutError())
        try:
            link.sendto(request, self._peer)
        except OSError as error:
            self._fail(error)
        try:
            outcome = await answer
        finally:
            self._listener = None
            timer.cancel()
        if isinstance(outcome, TimeoutError) and self._other_port is not None:
            ports = f"from port {self._other_port} and not from port {self._peer[1]}"
            raise ConnectionError(f"it replies {ports}; set any_reply_port = true to accept that")
        if isinstance(outcome, OSError):
            raise outcome
        self._mute_since_loop_s, self._other_port = math.inf, None
        return outcome

    def close(self) -> None:
        self._mute_since_loop_s, self._other_port = math.inf, None
        if self._open:
            (loop, link), self._open = self._open, None
            loop.remove_reader(link.fileno())
            link.close()

    async def _connect(self, timeout_s: float) -> socket.socket:
        loop = asyncio.get_running_loop()
        async with asyncio.timeout(timeout_s):
            link, self._peer = await open_datagrams(*self._address)
        self._open = loop, link
        loop.add_reader(link.fileno(), self._receive, link)
        return link

    def _receive(self, link: socket.socket) -> None:
        try:
            data, sender = link.recvfrom(_LARGEST_DATAGRAM)
        except ConnectionRefusedError as error:
            self._fail(error)
        except OSError:  # a router's complaint may soon pass, and must not use up the retries at once
            discard_errors(link)
        else:
            if self._listener and sender[0] == self._peer[0]:
                self._listener((data, sender[1]))

    def _fail(self, error: OSError) -> None:
        self.close()
        if self._listener:
            self._listener(error)
