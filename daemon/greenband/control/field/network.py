"""All the controllers of one version of the site: polling them, and carrying out the policy's jobs at them."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress

from pydantic_core import to_jsonable_python

from greenband.control.clock import Clock, Tasks
from greenband.control.field.connection import Connection, failure_text, read_only_items
from greenband.control.field.sampling import LampSampler
from greenband.control.journal import Journal
from greenband.control.policy.controllers import Reading, why_no_writes
from greenband.control.policy.events import CloseTransaction, Done, Job, Renew, WriteJob
from greenband.control.policy.state import GroupState, Write
from greenband.control.policy.tables import Database
from greenband.control.policy.writes import RENEWALS_A_LEASE
from greenband.site.load import Config
from greenband_drivers.driver import DriverError
from greenband_drivers.switchboard import Switchboard
from greenband_drivers.writing import PlainWriteRefusedError

_PATIENCE_S = 10.0  # for a round of polls, after which the slow ones carry on in the background
_SHORTEST_POLL_S = 0.5
_FRESH_S = 5.0  # a status older than this is read again before anything is written
_UNWATCHED_TABLES_S = 60  # without a fingerprint, tables older than this are read again before staging
_LONGEST_WRITING_S = 1800  # beyond this it has hung


class Network:
    def __init__(
        self,
        config: Config,
        clock: Clock,
        journal: Journal,
        wake: asyncio.Event,
        on_done: Callable[[Done], object],
        watching: bool,
    ) -> None:
        self.site = site = config.site
        self._addresses, self._journal, self._wake, self._on_done = config.addresses, journal, wake, on_done
        self._switchboard = Switchboard()
        self.tasks, self.writes = Tasks(clock, wake), Tasks(clock, wake)  # a daemon that stops waits for the writes
        self.connections: dict[str, Connection] = {}
        self._samplers: dict[str, LampSampler] = {}
        lines: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        for key, signal in site.signals.items():
            driver, read_only = self._switchboard.driver(config.addresses[key]), read_only_items(config.addresses[key])
            self.connections[key] = connection = Connection(signal, driver, site, clock, self._record_tables, read_only)
            self._samplers[key] = LampSampler(connection, site, clock, lines[signal.line], wake.set)
            if watching:
                self.tasks.start(self._samplers[key].run())
        self._busy: set[str] = set()  # being written to
        self._polling: dict[str, asyncio.Task[None]] = {}
        self._reading: dict[str, asyncio.Task[None]] = {}

    async def close(self) -> None:
        await self.writes.cancel()
        await self.tasks.cancel()
        self._switchboard.close()

    def inherit(self, old: "Network") -> None:
        """After a reload, spare a slow line the minutes that it takes to read what is already known."""
        for key, connection in self.connections.items():
            if old._addresses.get(key) == self._addresses[key]:
                connection.inherit(old.connections[key])

    def readings(self) -> dict[str, Reading]:
        return {key: self.connections[key].reading(each.observed, each.blind) for key, each in self._samplers.items()}

    @property
    def poll_s(self) -> float:
        """The configured interval, or less where a lease is short."""
        leases_s = (each.tables.backup_s for each in self.connections.values() if each.tables and self.site.writes)
        shortest_s = min(filter(None, leases_s), default=math.inf)
        return min(self.site.control.poll_s, max(shortest_s / RENEWALS_A_LEASE, _SHORTEST_POLL_S))

    async def poll(self, everything: bool) -> None:
        """Poll every controller, or only those just written to. Wait a little, but never for one that was lost."""
        awaited = []
        for key, connection in self.connections.items():
            if key not in self._polling and (everything or (connection.unread and key not in self._busy)):
                self._polling[key] = self.tasks.start(self._poll(key, connection, 0 if everything else math.inf))
                awaited += [] if connection.error else [key]
        with suppress(TimeoutError):
            async with asyncio.timeout(min(_PATIENCE_S, self.poll_s)):
                for running in (self._polling, self._reading):
                    if tasks := [running[key] for key in awaited if key in running]:
                        await asyncio.wait(tasks)

    async def _poll(self, key: str, connection: Connection, max_age_s: float) -> None:
        was_lost = bool(connection.error)
        try:
            await connection.read_status(max_age_s)
            if key in self._busy or not connection.answers:
                return
            if connection.selection_due:
                await connection.read_selection()
            if key not in self._reading and connection.tables_due(self.site.control.refresh_s):
                self._reading[key] = self.tasks.start(self._read_tables(key, connection))
            elif was_lost:
                self._wake.set()
        finally:
            del self._polling[key]

    async def _read_tables(self, key: str, connection: Connection) -> None:
        try:
            if await connection.read_tables(self.site.control.refresh_s):
                if connection.selection_due:
                    await connection.read_selection()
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
        self._journal.note("read", database.signal.id, "Read its tables.", to_jsonable_python(detail))

    # The policy's jobs.

    def start(self, job: Job) -> None:
        if isinstance(job, WriteJob):
            self.writes.start(self._write(job), _LONGEST_WRITING_S)
        else:
            self.connections[job.signal].has_job = True
            self.tasks.start(self._tend(self.connections[job.signal], job))

    async def _write(self, job: WriteJob) -> None:
        write, connections, errors = job.writing.write, self.connections, {}
        if job.writing.state == GroupState.CHECKING:
            await asyncio.gather(*(self._check(key, write) for key in sorted(write.signals)))
        elif job.writing.state == GroupState.STAGING:
            errors = await self._each({key: connections[key].stage(each) for key, each in write.stagings.items()})
        else:  # a command that fails is given once more
            errors = await self._each({key: connections[key].command(each) for key, each in write.commands.items()})
            errors = await self._each({key: connections[key].command(write.commands[key]) for key in errors})
        failures = {key: failure_text(error) for key, error in errors.items()}
        left_open = frozenset(key for key in errors if connections[key].may_hold_transaction)
        refused = frozenset(key for key, error in errors.items() if isinstance(error, PlainWriteRefusedError))
        self._on_done(Done(job.group, failures, left_open, refused))
        self._wake.set()

    async def _check(self, key: str, write: Write) -> None:
        """Read the controller again, unless that has only just been done."""
        connection = self.connections[key]
        await connection.read_status(_FRESH_S)
        if key in write.stagings and connection.status and connection.status.fingerprint is None:
            await connection.read_tables(_UNWATCHED_TABLES_S)

    async def _each(self, work: Mapping[str, Awaitable[None]]) -> dict[str, DriverError]:
        """Do the work at all the controllers at once. Returns the errors."""
        self._busy.update(work)
        outcomes = dict(zip(work, await asyncio.gather(*work.values(), return_exceptions=True), strict=True))
        self._busy.difference_update(work)
        for outcome in outcomes.values():
            if not isinstance(outcome, DriverError | None):
                raise outcome
        return {key: outcome for key, outcome in outcomes.items() if isinstance(outcome, DriverError)}

    async def _tend(self, connection: Connection, job: Renew | CloseTransaction) -> None:
        try:
            if isinstance(job, CloseTransaction):
                await connection.end_transaction()
            await connection.read_status(_FRESH_S)
            if isinstance(job, Renew) and connection.status and not why_no_writes(connection.status, self.site):
                await connection.renew(job.command)
        except DriverError as error:
            failure = "Its lease was not renewed" if isinstance(job, Renew) else "Its transaction was not closed"
            self._journal.note("failed", job.signal, f"{failure}: it {failure_text(error)}.")
        finally:
            connection.has_job = False
