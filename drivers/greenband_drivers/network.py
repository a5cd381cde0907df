"""Opening a socket to a host, without a thread unless its name has to be looked up."""

import asyncio
import ipaddress
import socket
from contextlib import suppress
from typing import Any

_RECEIVE_ERRORS = {socket.AF_INET: (socket.IPPROTO_IP, 11), socket.AF_INET6: (socket.IPPROTO_IPV6, 25)}  # IP_RECVERR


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


async def open_datagrams(host: str, port: int) -> tuple[socket.socket, Any]:
    """A UDP socket that hears from any port, and the address to send to. Raises OSError.

    It is not connected, so Linux tells it of a closed port only if it asks for all errors. See `discard_errors`.
    """
    with await connect(host, port, socket.SOCK_DGRAM) as route:
        family, (own_host, _, *scope), peer = route.family, route.getsockname(), route.getpeername()
    link = socket.socket(family, socket.SOCK_DGRAM)
    try:
        link.setblocking(False)
        link.setsockopt(*_RECEIVE_ERRORS[family], 1)
        link.bind((own_host, 0, *scope))
    except BaseException:
        link.close()
        raise
    return link, peer


def discard_errors(link: socket.socket) -> None:
    """The socket counts as readable for as long as an error is queued on it."""
    with suppress(OSError):
        while True:
            link.recv(1, socket.MSG_ERRQUEUE)
