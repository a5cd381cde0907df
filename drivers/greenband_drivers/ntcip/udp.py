"""SNMP's usual carrier: a UDP socket to one controller."""

import asyncio
import ipaddress
import socket
from collections.abc import Callable

from greenband_drivers.channel import Answer

_LARGEST_DATAGRAM = 65_535


class UdpChannel:
    def __init__(self, host: str, port: int) -> None:
        self.where = f"{host} port {port}"
        self._address = host, port
        self._socket: socket.socket | None = None

    async def ask(self, request: bytes, answer_in: Callable[[bytes], Answer | None], timeout_s: float) -> Answer:
        loop = asyncio.get_running_loop()
        async with asyncio.timeout(timeout_s):
            link = self._socket = self._socket or await self._connect()
            try:
                link.send(request)
                while (answer := answer_in(await loop.sock_recv(link, _LARGEST_DATAGRAM))) is None:
                    await asyncio.sleep(0)  # a flood of strangers must not hold up the loop, or the time-out
            except OSError:
                self.close()
                raise
        return answer

    async def _connect(self) -> socket.socket:
        """Connected, so that the kernel drops datagrams from anyone else."""
        host, port = self._address
        try:
            ipaddress.ip_address(host)
        except ValueError:
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        else:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)  # no look-up, so no need for a thread
        family, kind, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        link = socket.socket(family, kind)
        try:
            link.setblocking(False)
            link.connect(address)
        except OSError:
            link.close()
            raise
        return link

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None
