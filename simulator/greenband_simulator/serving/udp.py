"""NTCIP over UDP: one loopback port for each controller."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, cast

from greenband_simulator.addresses import HOST, MOST_OWN_HOSTS, own_host
from greenband_simulator.controller import Controller
from greenband_simulator.inputs import InputError
from greenband_simulator.link import truncate
from greenband_simulator.serving.agent import answer
from greenband_simulator.serving.listening import allow_open_files, check_monitors, listening


class _Port(asyncio.DatagramProtocol):
    def __init__(self, controller: Controller, replies: asyncio.DatagramTransport | None) -> None:
        self._controller, self._replies = controller, replies

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        def send(reply: bytes) -> None:
            if not self._transport.is_closing():
                (self._replies or self._transport).sendto(reply, addr)

        def arrive(request: bytes) -> None:
            if not self._transport.is_closing() and (reply := answer(self._controller.store, request)):
                self._controller.link.carry(reply, send, truncate)

        self._controller.link.carry(data, arrive, truncate)


@asynccontextmanager
async def serve(
    controllers: Mapping[str, Controller], base_port: int | None = None, *, usual_ports: bool = False
) -> AsyncIterator[dict[str, int]]:
    """Listen at `base_port` + k for the k-th controller, or on any free ports, and yield each signal's port.

    With `usual_ports` it is at 127.0.1.(k + 1) instead, on its make's own port.
    Leaving the block raises ConflictError if any controller's conflict monitor has tripped.
    """
    if usual_ports and len(controllers) > MOST_OWN_HOSTS:
        raise InputError(f"the usual ports have addresses for {MOST_OWN_HOSTS} signals, not {len(controllers)}")
    allow_open_files(sum(1 + each.store.quirks.replies_from_another_port for each in controllers.values()))
    transports: list[asyncio.DatagramTransport] = []

    async def bind(signal_id: str, protocol: Callable[[], asyncio.DatagramProtocol], host: str, port: int) -> int:
        with listening(f"signal {signal_id!r}", port, host):
            transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(protocol, (host, port))
        transports.append(transport)
        return cast(int, transport.get_extra_info("sockname")[1])

    try:
        ports = {}
        for k, (signal_id, controller) in enumerate(controllers.items()):
            host, port = HOST, 0 if base_port is None else base_port + k
            if usual_ports:
                host, port = own_host(k), controller.store.quirks.usual_port
            replies = None
            if controller.store.quirks.replies_from_another_port:
                await bind(signal_id, asyncio.DatagramProtocol, host, 0)
                replies = transports[-1]
            ports[signal_id] = await bind(signal_id, partial(_Port, controller, replies), host, port)
        yield ports
    finally:
        for transport in transports:
            transport.abort()
        await asyncio.sleep(0)  # the sockets close on the loop's next turn
    check_monitors(controllers)
