"""Keeping a daemon's two web servers in line with its site file, and supplied with the latest pass."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from pathlib import Path

from greenband.control.daemon import Daemon
from greenband.control.journal import LOGGER
from greenband.control.state_folder import StateFolder
from greenband.control.status.alarms import Alarm, AlarmKind
from greenband.control.status.model import DaemonStatus
from greenband.control.status.publishing import Details
from greenband.site.model import Web
from greenband.web.app import create_app, through
from greenband.web.console import Console
from greenband.web.server import Server, tcp_listener, unix_listener
from greenband.web.visit import Door


class Monitor:
    def __init__(self, alarms: dict[str, Alarm], state_folder: Path) -> None:
        self._alarms = alarms
        self.console = Console(StateFolder(state_folder))
        self.app = create_app(self.console)
        self._on_port: tuple[tuple[str, int], Server] | None = None  # with the address that it was asked for
        self._on_socket: tuple[Path, Server] | None = None
        self.url: str | None = None

    def after_pass(self, status: DaemonStatus, details: Details) -> None:
        self.console.take(status, details)
        self.follow(details.site.web)

    def follow(self, web: Web) -> None:
        """Listen where the site says. An address that cannot be had is an alarm, and is tried again next time."""
        self._follow_port((web.host, web.port) if web.enabled else None)
        self._follow_socket(Path(web.socket) if web.enabled and web.socket else None)

    def close(self) -> None:
        self._follow_port(None)
        self._follow_socket(None)

    def _follow_port(self, address: tuple[str, int] | None) -> None:
        if self._on_port and self._on_port[0] != address:
            self._on_port[1].close()
            self._on_port = self.url = None
        self._alarms.pop("web", None)
        if self._on_port or not address:
            return
        host, port = address
        shown_host = f"[{host}]" if ":" in host else host
        try:
            listener = tcp_listener(host, port)
        except OSError as error:
            place, advice = f"{shown_host}:{port}", "Set another host or port under [web]"
            self._alarms["web"] = _alarm("The console and metrics", place, error, advice)
            return
        self.url = f"http://{shown_host}:{listener.getsockname()[1]}/"
        door = Door.LOOPBACK if ip_address(host).is_loopback else Door.NETWORK
        self._on_port = address, Server(listener, through(door, self.app))
        LOGGER.info("The console is at %s", self.url)

    def _follow_socket(self, path: Path | None) -> None:
        if self._on_socket and not (self._on_socket[0] == path and os.access(path, os.F_OK)):
            self._on_socket[1].close()
            with suppress(OSError):
                self._on_socket[0].unlink()
            self._on_socket = None
        self._alarms.pop("web socket", None)
        if self._on_socket or not path:
            return
        try:
            self._on_socket = path, Server(unix_listener(path), through(Door.PROXY, self.app))
        except OSError as error:
            advice = "Check socket under [web], and that the service may write in its folder"
            self._alarms["web socket"] = _alarm("The proxy", str(path), error, advice)


def _alarm(what: str, place: str, error: OSError, advice: str) -> Alarm:
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
    return Alarm(AlarmKind.WEB, f"{what} cannot be served on {place}: {cause}. {advice}. The signals are not affected.")


@contextmanager
def monitored(daemon: Daemon, web: Web, state_folder: Path) -> Iterator[Monitor]:
    """Serve the daemon's pages, from before its first pass so that this can report a port that is taken."""
    monitor = Monitor(daemon.extra_alarms, state_folder)
    daemon.listeners.append(monitor.after_pass)
    try:
        monitor.follow(web)
        yield monitor
    finally:
        daemon.listeners.remove(monitor.after_pass)
        monitor.close()
