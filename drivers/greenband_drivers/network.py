"""Opening a socket to a host, without a thread unless its name has to be looked up."""

import asyncio
import ipaddress
import socket


async def connect(host: str, port: int, kind: socket.SocketKind) -> socket.socket:
    """A connected socket that never blocks, over IPv4 where there is a choice. Raises OSError."""
    loop = asyncio.get_running_loop()
    try:
        ipaddress.ip_address(host)
    except ValueError:
        try:
            found = await loop.getaddrinfo(host, port, type=kind)
        except UnicodeError:
            raise ConnectionError("that is not a host name") from None
    else:
        found = socket.getaddrinfo(host, port, type=kind)
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    link = socket.socket(family, kind)
    try:
        link.setblocking(False)
        await loop.sock_connect(link, address)
    except BaseException:
        link.close()
        raise
    return link
