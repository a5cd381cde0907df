"""Keeping up with every controller of one version of the site."""

import asyncio
import contextlib
import math
from collections import defaultdict

from pydantic_core import to_jsonable_python

from greenband.control.clock import Clock
from greenband.control.field.lamps import Watcher
from greenband.control.field.station import Station, read_only_items
from greenband.control.policy.controllers.leases import poll_interval_s
from greenband.control.policy.controllers.members import Reading
from greenband.control.policy.tables.database import Database
from greenband.control.store.history import History
from greenband.control.tasks import Tasks
from greenband.site.load import Config
from greenband_drivers.switchboard import Switchboard

_PATIENCE_S = 10.0  # for a round of polls, after which the slow ones carry on in the background


class Field:
    def __init__(self, config: Config, clock: Clock, history: History, wake: asyncio.Event, watching: bool) -> None:
        self.site = site = config.site
        self._addresses, self._history, self._wake = config.addresses, history, wake
        self._switchboard = Switchboard()
        self.tasks = Tasks(clock, wake)
        self.stations = {
            key: Station(
                signal,
                self._switchboard.driver(config.addresses[key]),
                site,
                clock,
                self._record_tables,
                read_only_items(config.addresses[key]),
            )
            for key, signal in site.signals.items()
        }
        lines: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._watchers = {
            key: Watcher(station, site, clock, lines[station.signal.line], wake.set)
            for key, station in self.stations.items()
        }
        for watcher in self._watchers.values() if watching else ():
            self.tasks.start(watcher.run())
        self.busy: set[str] = set()  # being written to
        self.poll_s = site.control.poll_s
        self._polling: dict[str, asyncio.Task[None]] = {}
        self._reading: dict[str, asyncio.Task[None]] = {}

    async def close(self) -> None:
        await self.tasks.cancel()
        self._switchboard.close()

    def inherit(self, old: "Field") -> None:
        """After a reload, spare a slow line the minutes that it takes to read what is already known."""
        for key, station in self.stations.items():
            if old._addresses.get(key) == self._addresses[key]:
                station.inherit(old.stations[key])

    def readings(self) -> dict[str, Reading]:
        readings = {
            key: self.stations[key].reading(watcher.sighting, watcher.blind) for key, watcher in self._watchers.items()
        }
        self.poll_s = poll_interval_s(self.site, readings.values())
        return readings

    async def poll(self, everything: bool) -> None:
        """Poll every controller, or only those just written to. Wait a little, but never for one that was lost."""
        awaited = []
        for key, station in self.stations.items():
            if key not in self._polling and (everything or (station.unread and key not in self.busy)):
                self._polling[key] = self.tasks.start(self._poll(key, station, 0 if everything else math.inf))
                awaited += [] if station.error else [key]
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(_PATIENCE_S, self.poll_s)):
                for running in (self._polling, self._reading):
                    if tasks := [running[key] for key in awaited if key in running]:
                        await asyncio.wait(tasks)

    async def _poll(self, key: str, station: Station, max_age_s: float) -> None:
        was_lost = bool(station.error)
        try:
            await station.read_status(max_age_s)
            if key in self.busy or not station.answers:
                return
            if station.selection_due:
                await station.read_selection()
            if key not in self._reading and station.tables_due(self.site.control.refresh_s):
                self._reading[key] = self.tasks.start(self._read_tables(key, station))
            elif was_lost:
                self._wake.set()
        finally:
            del self._polling[key]

    async def _read_tables(self, key: str, station: Station) -> None:
        try:
            if await station.read_tables(self.site.control.refresh_s):
                if station.selection_due:
                    await station.read_selection()
                self._wake.set()
        finally:
            del self._reading[key]

    def _record_tables(self, database: Database) -> None:
        tables = database.tables
        in_use = {pattern.sequence for pattern in tables.patterns.values()} & tables.sequences.keys()
        detail = {
            "phases": tables.phases,
            "actuation": tables.actuation,
            "patterns": tables.patterns,
            "sequences": {row: [list(ring) for ring in tables.sequences[row]] for row in in_use},
            "backup_s": tables.backup_s,
        }
        self._history.note("read", database.signal.id, "Read its tables.", to_jsonable_python(detail))
