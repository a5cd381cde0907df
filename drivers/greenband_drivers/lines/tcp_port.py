"""A TCP connection to a terminal server, a Modbus gateway or a controller."""

import socket

from greenband_drivers.network import connect


class TcpPort:
    stale_after_s = 20.0  # a firewall that has forgotten the connection does not say so

    def __init__(self, host: str, port: int) -> None:
        self.where = f"{host} port {port}"
        self._address = host, port
        self._socket: socket.socket | None = None

    async def open(self) -> int:
        self._socket = await connect(*self._address, socket.SOCK_STREAM)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._socket.fileno()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None
