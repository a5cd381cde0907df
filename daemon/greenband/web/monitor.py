"""Keeping a daemon's web server in line with its site file, and supplied with the latest pass."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from greenband.control.daemon import Daemon
from greenband.control.journal import LOGGER
from greenband.control.status.alarms import Alarm, AlarmKind
from greenband.control.status.model import DaemonStatus
from greenband.control.status.publishing import Details
from greenband.site.model import Web
from greenband.web.routes import Routes
from greenband.web.server import Server
from greenband.web.snapshot import Snapshot

_ALARM = "web"


class Monitor:
    def __init__(self, alarms: dict[str, Alarm], state_folder: Path) -> None:
        self._alarms = alarms
        self._routes = Routes(state_folder)
        self._server: Server | None = None
        self._address: tuple[str, int] | None = None  # that the server was asked for
        self.url: str | None = None

    def after_pass(self, status: DaemonStatus, details: Details) -> None:
        self._routes.snapshot = Snapshot(status, *details)
        self.follow(details.site.web)

    def follow(self, web: Web) -> None:
        """Listen where the site says. An address that cannot be had is an alarm, and is tried again next time."""
        address = (web.host, web.port) if web.enabled else None
        if self._server and address == self._address:
            return
        self.close()
        if address:
            host = f"[{web.host}]" if ":" in web.host else web.host
            try:
                self._server = Server(*address, self._routes.answer)
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
                self._alarms[_ALARM] = Alarm(
                    AlarmKind.WEB,
                    f"The status page and metrics cannot be served on {host}:{web.port}: {cause}. "
                    "Set another host or port under [web]. The signals are not affected.",
                )
                return
            self._address, self.url = address, f"http://{host}:{self._server.port}/"
            LOGGER.info("The status page is at %s", self.url)
        self._alarms.pop(_ALARM, None)

    def close(self) -> None:
        if self._server:
            self._server.close()
        self._server = self.url = None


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
