"""NTCIP over UDP: one port on 127.0.0.1 for each controller."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, cast

from greenband_simulator.addresses import HOST
from greenband_simulator.controller import Controller
from greenband_simulator.faults.link import truncate
from greenband_simulator.serving.agent import answer
from greenband_simulator.serving.listening import allow_open_files, check_monitors, listening


class _Port(asyncio.DatagramProtocol):
    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, addr: Any) -> None:
        def send(reply: bytes) -> None:
            if not self._transport.is_closing():
                self._transport.sendto(reply, addr)

        def arrive(request: bytes) -> None:
            if not self._transport.is_closing() and (reply := answer(self._controller.store, request)):
                self._controller.link.carry(reply, send, truncate)

        self._controller.link.carry(data, arrive, truncate)


@asynccontextmanager
async def serve(controllers: Mapping[str, Controller], base_port: int | None = None) -> AsyncIterator[dict[str, int]]:
    """Listen at `base_port` + k for the k-th controller, or on any free ports, and yield each signal's port.

    Leaving the block raises ConflictError if any controller's conflict monitor has tripped.
    """
    allow_open_files(len(controllers))
    loop = asyncio.get_running_loop()
    transports: dict[str, asyncio.DatagramTransport] = {}
    try:
        for k, (signal_id, controller) in enumerate(controllers.items()):
            port = 0 if base_port is None else base_port + k
            with listening(f"signal {signal_id!r}", port):
                transports[signal_id], _ = await loop.create_datagram_endpoint(partial(_Port, controller), (HOST, port))
        yield {signal_id: transport.get_extra_info("sockname")[1] for signal_id, transport in transports.items()}
    finally:
        for transport in transports.values():
            transport.abort()
        await asyncio.sleep(0)  # the sockets close on the loop's next turn
    check_monitors(controllers)
