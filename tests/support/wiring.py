"""Simulated controllers, wired to the drivers' addresses over any protocol.

async with wired(controllers, "modbus-rtu", baud=9600) as addresses:
    driver = switchboard.driver(addresses["A"])
    addresses.line.unplug()
"""

from contextlib import AsyncExitStack, asynccontextmanager

from greenband_drivers.switchboard import Address
from greenband_simulator import serve, serve_modbus_tcp, serve_serial, serve_shared_port
from greenband_simulator.addresses import HOST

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
