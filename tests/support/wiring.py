"""Simulated controllers, wired to the drivers' addresses over any protocol, or over none.

async with wired(controllers, "modbus-rtu", baud=9600) as addresses:
    driver = switchboard.driver(addresses["A"])
    addresses.line.unplug()
"""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from functools import cache
from unittest.mock import patch

from greenband_drivers.driver import Patience, RefusedError
from greenband_drivers.ntcip.objects import oid_of, pointer_value
from greenband_drivers.ntcip.snmp import oid_in
from greenband_drivers.points import OPTIONAL_ITEMS, POINTER_ITEMS
from greenband_drivers.switchboard import Address, Switchboard
from greenband_simulator import LinkFaults, serve, serve_modbus_tcp, serve_serial, serve_shared_port
from greenband_simulator import RefusedError as SetRefusedError
from greenband_simulator.addresses import HOST
from greenband_simulator.serving.listening import check_monitors

PROTOCOLS = ("ntcip", "ntcip-serial", "modbus-tcp", "modbus-rtu")


class Addresses(dict):
    """By signal id. Where they share a pseudo-terminal or a TCP port, `line` is that, to unplug and replug."""

    line = None


@asynccontextmanager
async def wired(controllers, protocol, *, shared_port=False, baud=None, register_map=None, **settings):
    """Serve the controllers at free addresses, and yield `{signal id: Address}`.

    `shared_port` puts them behind a terminal server or a Modbus gateway. `baud` paces a serial line, which is otherwise
    instant. Other keywords are fields of each Address.
    """
    settings |= {"protocol": protocol, "register_map": register_map} | ({"baud": baud} if baud else {})
    addresses = Addresses()
    async with AsyncExitStack() as stack:
        if shared_port:
            serving = serve_shared_port(controllers, protocol, baud=baud, register_map=register_map)
            addresses.line = await stack.enter_async_context(serving)
            settings |= {"host": HOST, "port": addresses.line.port}
        elif protocol in ("ntcip-serial", "modbus-rtu"):
            serving = serve_serial(controllers, protocol, baud=baud, register_map=register_map)
            addresses.line = await stack.enter_async_context(serving)
            settings |= {"device": str(addresses.line.device)}
        else:
            serving = (
                serve(controllers) if protocol == "ntcip" else serve_modbus_tcp(controllers, register_map=register_map)
            )
            ports = await stack.enter_async_context(serving)
            addresses.update({name: Address(host=HOST, port=port, **settings) for name, port in ports.items()})
        if addresses.line:
            addresses.update({name: Address(drop=drop, **settings) for name, drop in addresses.line.drops.items()})
        yield addresses


_oid_of = cache(oid_of)
_SOUND_LINK = vars(LinkFaults())


class MemoryDriver:
    """Reads and writes a simulated controller's objects directly. A request is one call, whatever its size.

    A cut link and a restart time out as they do over UDP. Any other fault of the link needs a real protocol.
    """

    def __init__(self, controller, address):
        self._controller, self._store, self._dialect = controller, controller.store, address.dialect
        self._patience, self._where = Patience(address.timeout_s, address.retries), f"{address.host}:{address.port}"

    async def read(self, points):
        await self._reach(self._dialect.community)
        oids = {}
        for point in points:
            if self._store.has(oid := _oid_of(point)):
                oids[point] = oid
            elif point.item not in OPTIONAL_ITEMS:
                raise RefusedError(f"it refused to give {point}: noSuchName")
        values = dict(zip(oids, self._store.get(list(oids.values())), strict=True))
        for point in [point for point in values if point.item in POINTER_ITEMS]:
            values[point] = pointer_value(point.item, oid_in(values[point]) or ())
        return values

    async def write(self, values):
        community = self._dialect.write_community or self._dialect.community
        await asyncio.sleep(0)  # so that other work goes on, and a kill can fall, before and after each write
        await self._reach(community)
        try:
            self._store.set(community, [(_oid_of(point), value) for point, value in values.items()])
        except SetRefusedError as refusal:
            point = list(values)[max(refusal.index - 1, 0)]
            raise RefusedError(f"it refused to set {point}: {refusal.status.name}") from None
        await asyncio.sleep(0)
        if self._controller.link.down:  # the reply is lost, and so the request is sent again
            await self.write(values)

    def close(self):
        pass

    async def _reach(self, community):
        async def attempt():
            if self._controller.link.down or not self._store.hears(community):
                await asyncio.sleep(self._patience.timeout_s)
                raise TimeoutError

        assert vars(self._controller.link.faults) == _SOUND_LINK, "a faulty link needs a real protocol"
        await self._patience.persist(attempt, self._where, "the address")


@contextmanager
def in_memory(controllers, first_port=50_001):
    """Yield `{signal id: Address}`. Meanwhile each switchboard in this process reaches those with no socket."""
    by_port = dict(enumerate(controllers.values(), start=first_port))
    with patch.object(Switchboard, "driver", lambda _, address: MemoryDriver(by_port[address.port], address)):
        yield {controller.id: Address(host=HOST, port=port) for port, controller in by_port.items()}
    check_monitors(controllers)
