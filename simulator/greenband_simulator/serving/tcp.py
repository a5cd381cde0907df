"""Serving on TCP ports of 127.0.0.1: a port for each controller, or a terminal server or gateway for a whole line."""

import asyncio
import socket
from collections.abc import AsyncIterator, Mapping
from contextlib import ExitStack, asynccontextmanager, closing, suppress

from greenband_drivers.modbus.registers import RegisterMap
from greenband_simulator.addresses import HOST
from greenband_simulator.controller import Controller
from greenband_simulator.serving.bus import Bus, Send, StreamProtocol
from greenband_simulator.serving.listening import allow_open_files, check_monitors, listening

_READ_BYTES = 4096


class Server:
    """One listening port. Each reply goes back on the connection that asked."""

    def __init__(self, bus: Bus, port: int = 0) -> None:
        self.drops = bus.drops
        self._bus, self._loop = bus, asyncio.get_running_loop()
        self._connections: set[socket.socket] = set()
        self._plugged = True
        self._listener = socket.create_server((HOST, port))
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self._loop.add_reader(self._listener, self._accept)

    def unplug(self) -> None:
        """Break every connection, and each new one, until `replug`. The port stays ours."""
        self._plugged = False
        for connection in list(self._connections):
            self._hang_up(connection)

    def replug(self) -> None:
        self._plugged = True

    def close(self) -> None:
        self.unplug()
        self._loop.remove_reader(self._listener)
        self._listener.close()

    def _accept(self) -> None:
        try:
            connection, _ = self._listener.accept()
        except OSError:
            return
        if not self._plugged:
            connection.close()
            return
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._connections.add(connection)
        receive = self._bus.attach(lambda data: self._send(connection, data), lambda: self._hang_up(connection))
        self._loop.add_reader(connection, self._read, connection, receive)

    def _read(self, connection: socket.socket, receive: Send) -> None:
        data = b""
        with suppress(OSError):
            data = connection.recv(_READ_BYTES)
        if data:
            receive(data)
        else:
            self._hang_up(connection)

    def _send(self, connection: socket.socket, data: bytes) -> None:
        """A master that leaves a whole buffer of replies unread is cut off."""
        try:
            connection.sendall(data)
        except OSError:
            self._hang_up(connection)

    def _hang_up(self, connection: socket.socket) -> None:
        if connection in self._connections:
            self._connections.remove(connection)
            self._loop.remove_reader(connection)
            connection.close()


@asynccontextmanager
async def serve_modbus_tcp(
    controllers: Mapping[str, Controller], base_port: int | None = None, *, register_map: RegisterMap | None = None
) -> AsyncIterator[dict[str, int]]:
    """As `serve`, but for Modbus TCP. Each controller answers to any unit id."""
    allow_open_files(2 * len(controllers))
    ports = {}
    with ExitStack() as servers:
        for k, (signal_id, controller) in enumerate(controllers.items()):
            bus = Bus({signal_id: controller}, "modbus-tcp", register_map=register_map, any_drop=True)
            port = 0 if base_port is None else base_port + k
            with listening(f"signal {signal_id!r}", port):
                ports[signal_id] = servers.enter_context(closing(Server(bus, port))).port
        yield ports
    check_monitors(controllers)


@asynccontextmanager
async def serve_shared_port(
    controllers: Mapping[str, Controller],
    protocol: StreamProtocol,
    port: int = 0,
    *,
    baud: int | None = None,
    register_map: RegisterMap | None = None,
) -> AsyncIterator[Server]:
    """A terminal server for a serial protocol, or a gateway for Modbus TCP, with the k-th controller at drop k + 1."""
    bus = Bus(controllers, protocol, baud, register_map)
    with listening(protocol, port):
        server = Server(bus, port)
    with closing(server):
        yield server
    check_monitors(controllers)
