"""SNMP's usual carrier: a UDP socket to one controller."""

import asyncio
import socket
from collections.abc import Callable

from greenband_drivers.channel import Answer
from greenband_drivers.network import connect

_LARGEST_DATAGRAM = 65_535


class UdpChannel:
    def __init__(self, host: str, port: int) -> None:
        self.where = f"{host} port {port}"
        self._address = host, port
        self._socket: socket.socket | None = None

    async def ask(self, request: bytes, answer_in: Callable[[bytes], Answer | None], timeout_s: float) -> Answer:
        loop = asyncio.get_running_loop()
        async with asyncio.timeout(timeout_s):
            # Connected, so that the kernel drops datagrams from anyone else.
            link = self._socket = self._socket or await connect(*self._address, socket.SOCK_DGRAM)
            try:
                link.send(request)
                while (answer := answer_in(await loop.sock_recv(link, _LARGEST_DATAGRAM))) is None:
                    await asyncio.sleep(0)  # a flood of strangers must not hold up the loop, or the time-out
            except OSError:
                self.close()
                raise
        return answer

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None
