"""SNMP's usual carrier: a UDP socket to one controller."""

import asyncio
import math
import socket
from collections.abc import Callable

from greenband_drivers.channel import Answer
from greenband_drivers.network import connect

_LARGEST_DATAGRAM = 65_535
_STALE_AFTER_S = 300  # of silence, after which the host's name is looked up again


class UdpChannel:
    """The socket is watched for as long as it is open: to start and stop for each request cost more than the rest."""

    def __init__(self, host: str, port: int) -> None:
        self.where = f"{host} port {port}"
        self._address = host, port
        self._open: tuple[asyncio.AbstractEventLoop, socket.socket] | None = None
        self._listener: Callable[[bytes | OSError], None] | None = None
        self._mute_since_loop_s = math.inf

    async def ask(self, request: bytes, answer_in: Callable[[bytes], Answer | None], timeout_s: float) -> Answer:
        loop = asyncio.get_running_loop()
        if loop.time() - self._mute_since_loop_s >= _STALE_AFTER_S:
            self.close()
        self._mute_since_loop_s = min(self._mute_since_loop_s, loop.time())
        link = self._open[1] if self._open else await self._connect(timeout_s)
        answer: asyncio.Future[Answer | OSError] = loop.create_future()

        def listen(news: bytes | OSError) -> None:
            if not answer.done() and (outcome := news if isinstance(news, OSError) else answer_in(news)) is not None:
                answer.set_result(outcome)

        self._listener, timer = listen, loop.call_later(timeout_s, listen, TimeoutError())
        try:
            link.send(request)
        except OSError as error:
            self._fail(error)
        try:
            outcome = await answer
        finally:
            self._listener = None
            timer.cancel()
        if isinstance(outcome, OSError):
            raise outcome
        self._mute_since_loop_s = math.inf
        return outcome

    def close(self) -> None:
        self._mute_since_loop_s = math.inf
        if self._open:
            (loop, link), self._open = self._open, None
            loop.remove_reader(link.fileno())
            link.close()

    async def _connect(self, timeout_s: float) -> socket.socket:
        """Connected, so that the kernel drops datagrams from anyone else."""
        loop = asyncio.get_running_loop()
        async with asyncio.timeout(timeout_s):
            link = await connect(*self._address, socket.SOCK_DGRAM)
        self._open = loop, link
        loop.add_reader(link.fileno(), self._receive, link)
        return link

    def _receive(self, link: socket.socket) -> None:
        try:
            data = link.recv(_LARGEST_DATAGRAM)
        except BlockingIOError:
            return
        except OSError as error:
            self._fail(error)
            return
        if self._listener:
            self._listener(data)

    def _fail(self, error: OSError) -> None:
        self.close()
        if self._listener:
            self._listener(error)
