"""All of a site's controllers: polling them, keeping their leases, and telling each group how its members are."""

import asyncio
import contextlib
import math
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic_core import to_jsonable_python

from greenband.control.clock import Clock
from greenband.control.conduct import Conduct
from greenband.control.field.station import Station, failure_text
from greenband.control.journal import JournalError
from greenband.control.policy.members import Member, assess, left_alone
from greenband.control.policy.tables.database import Database
from greenband.control.store.history import Log
from greenband.control.tasks import Tasks
from greenband.site.briefs import Brief
from greenband.site.load import Config
from greenband_drivers.driver import DriverError
from greenband_drivers.records import FREE
from greenband_drivers.switchboard import Switchboard

FRESH_S = 5.0  # a status older than this is read again before anything is written
_PATIENCE_S = 10.0  # for a round of polls, after which the slow ones carry on in the background
_RENEWALS_A_LEASE = 4
_SHORTEST_POLL_S = 0.5
_CLAIMS = "claims"


class Field:
    def __init__(self, config: Config, clock: Clock, log: Log, wake: asyncio.Event) -> None:
        self.site = site = config.site
        self._addresses, self._clock, self._log, self._wake = config.addresses, clock, log, wake
        self._switchboard = Switchboard()
        self.tasks = Tasks(clock, wake)
        self.stations = {
            key: Station(signal, self._switchboard.driver(config.addresses[key]), site, clock, self._record_tables)
            for key, signal in site.signals.items()
        }
        self.conduct = {key: Conduct() for key in site.signals}
        self.busy: set[str] = set()  # being written to
        self._polling: dict[str, asyncio.Task[None]] = {}
        self._reading: dict[str, asyncio.Task[None]] = {}
        self._renewing: set[str] = set()
        self._extra_polls_s: set[float] = set()
        for key, claim in (log.journal.recall(_CLAIMS) or {}).items():
            if station := self.stations.get(key):
                station.claims, station.may_hold_transaction = set(claim["commands"]), claim["transaction"]

    async def close(self) -> None:
        await self.tasks.cancel()
        self._switchboard.close()

    def inherit(self, old: "Field") -> None:
        """After a reload, spare a slow line the minutes that it takes to read what is already known."""
        for key, station in self.stations.items():
            if old._addresses.get(key) == self._addresses[key]:
                station.inherit(old.stations[key])
        gone = [key for key, station in old.stations.items() if station.ours and key not in self.stations]
        self._log.notes(
            "event", [(key, "It has left the site, and keeps our plan until its lease ends.", None) for key in gone]
        )

    def claims(self) -> dict[str, Any]:
        """For the journal: by this a restarted daemon tells its own commands and transactions from other people's."""
        held = {
            key: station for key, station in self.stations.items() if station.claims or station.may_hold_transaction
        }
        return {
            _CLAIMS: {k: {"commands": sorted(s.claims), "transaction": s.may_hold_transaction} for k, s in held.items()}
        }

    @property
    def poll_s(self) -> float:
        """The configured interval, or less where a lease is short."""
        leases_s = (station.database.tables.backup_s for station in self.stations.values() if station.database)
        shortest_s = min(filter(None, leases_s), default=math.inf) if self.site.mode == "control" else math.inf
        return min(self.site.control.poll_s, max(shortest_s / _RENEWALS_A_LEASE, _SHORTEST_POLL_S))

    def poll_again(self, at_s: float) -> None:
        """The first pass from then on begins with a poll of every controller."""
        self._extra_polls_s.add(at_s)

    async def poll(self, everything: bool) -> None:
        """Poll every controller, or only those just written to. Wait a little, but never for one that was lost."""
        due_s = {at_s for at_s in self._extra_polls_s if at_s <= self._clock.monotonic_s()}
        self._extra_polls_s -= due_s
        everything |= bool(due_s)
        awaited = []
        for key, station in self.stations.items():
            if key not in self._polling and (everything or (station.unread and key not in self.busy)):
                self._polling[key] = self.tasks.start(self._poll(key, station, 0 if everything else math.inf))
                awaited += [] if station.reading().error else [key]
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(_PATIENCE_S, self.poll_s)):
                for running in (self._polling, self._reading):
                    if tasks := [running[key] for key in awaited if key in running]:
                        await asyncio.wait(tasks)

    def members(self, brief: Brief, ahead: bool = False) -> list[Member]:
        """How a group's controllers stand. `ahead` asks about a coming period, and so starts no timers."""
        now_s = self._clock.monotonic_s()
        readings = {
            key: self.stations[key].reading(self.conduct[key].benched(now_s), self.conduct[key].stuck)
            for key in brief.signals
        }
        members = []
        for member in assess(brief, readings, self.site):
            conduct = self.conduct[member.id]
            if not ahead and member.id not in self.busy:
                conduct.observe(member, now_s)
            members.append(conduct.timed(member, now_s, self.site.control))
        return members

    def renew(self, group: str, members: Iterable[Member]) -> None:
        """Renew a group's leases together once any is due, so that they also end together."""
        held = [
            m for m in members if m.commanded and m.writable and (m.ready or m.paused) and m.id not in self._renewing
        ]
        held = [m for m in held if not (m.reading.database and m.reading.database.control_faults)]
        held = [m for m in held if m.commanded in (FREE, *self.site.signals[m.id].spare_patterns)]
        poll_s = self.poll_s
        if any(self._lease_is_due(member, poll_s) for member in held):
            self._renewing.update(member.id for member in held)
            self.tasks.start(self._renew(group, held))

    def _lease_is_due(self, member: Member, poll_s: float) -> bool:
        database = member.reading.database
        every_s = database.tables.backup_s / _RENEWALS_A_LEASE if database else poll_s
        return self._clock.monotonic_s() - self.stations[member.id].renewed_s >= every_s - poll_s / 2

    async def _renew(self, group: str, members: Sequence[Member]) -> None:
        async def renew(member: Member) -> None:
            station = self.stations[member.id]
            try:
                await station.read_status(FRESH_S)
                if not left_alone(station.reading(), self.site):
                    await station.renew(member.commanded)
            except DriverError as error:
                self._log.note("failed", member.id, f"Its lease was not renewed: it {failure_text(error)}.")
            finally:
                self._renewing.discard(member.id)

        try:
            self._log.ahead_of_writing([(group, "Renewing the lease.", {m.id: m.commanded for m in members})])
        except JournalError:
            self._renewing.difference_update(member.id for member in members)
            self._wake.set()
        else:
            await asyncio.gather(*map(renew, members))

    async def _poll(self, key: str, station: Station, max_age_s: float) -> None:
        was_lost = bool(station.reading().error)
        try:
            await station.read_status(max_age_s)
            if station.dropped:
                station.dropped = False
                self.conduct[key].drop(self._clock.monotonic_s())
            if key in self.busy or station.status is None or not station.answers:
                return
            station.claims &= {station.status.commanded}
            if station.may_hold_transaction:
                await self._tidy_transaction(key, station)
            if key not in self._reading and station.tables_due(self.site.control.refresh_s):
                self._reading[key] = self.tasks.start(self._read_tables(key, station))
            elif was_lost:
                self._wake.set()
        finally:
            del self._polling[key]

    async def _read_tables(self, key: str, station: Station) -> None:
        try:
            if await station.read_tables(self.site.control.refresh_s):
                self._wake.set()
        finally:
            del self._reading[key]

    async def _tidy_transaction(self, key: str, station: Station) -> None:
        """A transaction has no time-out, so one that we left open would block the agency's own edits for ever."""
        if station.status and not station.status.in_transaction:
            station.may_hold_transaction = False
            self._log.notes("event", [], self.claims())
        elif self.site.mode == "control" and not left_alone(station.reading(), self.site):
            self._log.note("writing", key, "Closing the database transaction that was left open.")
            try:
                await station.end_transaction()
            except DriverError as error:
                self._log.note("failed", key, f"Its transaction was not closed: it {failure_text(error)}.")
            await station.read_status()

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
        self._log.note("read", database.signal.id, "Read its tables.", to_jsonable_python(detail))
