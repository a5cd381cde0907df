"""All the controllers of one version of the site: polling them, and carrying out the policy's jobs at them."""

import asyncio
import contextlib
import math
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager

from pydantic_core import to_jsonable_python

from greenband.control.clock import Clock, Tasks
from greenband.control.field.connection import Connection, failure_text, read_only_items
from greenband.control.field.sampling import LampSampler
from greenband.control.journal import History
from greenband.control.policy.controllers import Reading, occupied
from greenband.control.policy.events import Check, CloseTransaction, Command, Done, FieldJob, Renew, Stage
from greenband.control.policy.tables import Database
from greenband.control.policy.writes import poll_interval_s
from greenband.site.load import Config
from greenband_drivers.driver import DriverError
from greenband_drivers.switchboard import Switchboard
from greenband_drivers.writing import PlainWriteRefusedError

_PATIENCE_S = 10.0  # for a round of polls, after which the slow ones carry on in the background
_FRESH_S = 5.0  # a status older than this is read again before anything is written
_UNWATCHED_TABLES_S = 60  # without a fingerprint, tables older than this are read again before staging
_COMMAND_ROUNDS = 2
_LONGEST_WRITING_S = 1800  # beyond this it has hung


class Network:
    def __init__(self, config: Config, clock: Clock, history: History, wake: asyncio.Event, watching: bool) -> None:
        self.site = site = config.site
        self._addresses, self._history, self._wake = config.addresses, history, wake
        self._switchboard = Switchboard()
        self.tasks = Tasks(clock, wake)
        self.connections = {
            key: Connection(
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
        self._samplers = {
            key: LampSampler(connection, site, clock, lines[connection.signal.line], wake.set)
            for key, connection in self.connections.items()
        }
        for sampler in self._samplers.values() if watching else ():
            self.tasks.start(sampler.run())
        self.busy: set[str] = set()  # being written to
        self.poll_s = site.control.poll_s
        self._polling: dict[str, asyncio.Task[None]] = {}
        self._reading: dict[str, asyncio.Task[None]] = {}

    async def close(self) -> None:
        await self.tasks.cancel()
        self._switchboard.close()

    def inherit(self, old: "Network") -> None:
        """After a reload, spare a slow line the minutes that it takes to read what is already known."""
        for key, connection in self.connections.items():
            if old._addresses.get(key) == self._addresses[key]:
                connection.inherit(old.connections[key])

    def readings(self) -> dict[str, Reading]:
        readings = {
            key: self.connections[key].reading(sampler.observed, sampler.blind)
            for key, sampler in self._samplers.items()
        }
        self.poll_s = poll_interval_s(self.site, readings.values())
        return readings

    async def poll(self, everything: bool) -> None:
        """Poll every controller, or only those just written to. Wait a little, but never for one that was lost."""
        awaited = []
        for key, connection in self.connections.items():
            if key not in self._polling and (everything or (connection.unread and key not in self.busy)):
                self._polling[key] = self.tasks.start(self._poll(key, connection, 0 if everything else math.inf))
                awaited += [] if connection.error else [key]
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(_PATIENCE_S, self.poll_s)):
                for running in (self._polling, self._reading):
                    if tasks := [running[key] for key in awaited if key in running]:
                        await asyncio.wait(tasks)

    async def _poll(self, key: str, connection: Connection, max_age_s: float) -> None:
        was_lost = bool(connection.error)
        try:
            await connection.read_status(max_age_s)
            if key in self.busy or not connection.answers:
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
        self._history.note("read", database.signal.id, "Read its tables.", to_jsonable_python(detail))


class Writer:
    def __init__(self, network: Network, tasks: Tasks, history: History, on_done: Callable[[Done], None]) -> None:
        self._network, self.tasks, self._history, self._on_done = network, tasks, history, on_done

    def start(self, job: FieldJob) -> None:
        match job:
            case Check():
                self.tasks.start(self._check(job), _LONGEST_WRITING_S)
            case Stage():
                self.tasks.start(self._stage(job), _LONGEST_WRITING_S)
            case Command():
                self.tasks.start(self._command(job), _LONGEST_WRITING_S)
            case Renew():
                for key, command in job.commands.items():
                    self._network.connections[key].on_errand = True
                    self._network.tasks.start(self._renew(self._network.connections[key], command))
            case CloseTransaction():
                self._network.connections[job.signal].on_errand = True
                self._network.tasks.start(self._close_transaction(self._network.connections[job.signal]))

    async def _check(self, job: Check) -> None:
        async def check(connection: Connection) -> None:
            await connection.read_status(_FRESH_S)
            if connection.signal.id in job.staging and connection.status and connection.status.fingerprint is None:
                await connection.read_tables(_UNWATCHED_TABLES_S)

        await asyncio.gather(*(check(self._network.connections[key]) for key in sorted(job.signals)))
        self._on_done(Done(job.group))

    async def _stage(self, job: Stage) -> None:
        connections = self._network.connections
        errors = await self._each({key: connections[key].stage(staging) for key, staging in job.stagings.items()})
        left_open = frozenset(key for key in errors if connections[key].may_hold_transaction)
        refused = frozenset(key for key, error in errors.items() if isinstance(error, PlainWriteRefusedError))
        self._on_done(Done(job.group, _texts(errors), left_open, refused))

    async def _command(self, job: Command) -> None:
        connections, failures = self._network.connections, dict.fromkeys(job.commands, "")
        for _ in range(_COMMAND_ROUNDS):
            failures = _texts(await self._each({key: connections[key].command(job.commands[key]) for key in failures}))
        self._on_done(Done(job.group, failures))

    async def _each(self, work: Mapping[str, Awaitable[None]]) -> dict[str, DriverError]:
        self._network.busy.update(work)
        outcomes = await asyncio.gather(*work.values(), return_exceptions=True)
        self._network.busy.difference_update(work)
        failures = {}
        for key, outcome in zip(work, outcomes, strict=True):
            if isinstance(outcome, DriverError):
                failures[key] = outcome
            elif outcome is not None:
                raise outcome
        return failures

    async def _renew(self, connection: Connection, command: int) -> None:
        with self._errand(connection, "Its lease was not renewed"):
            await connection.read_status(_FRESH_S)
            if connection.status and not occupied(connection.status, self._network.site):
                await connection.renew(command)

    async def _close_transaction(self, connection: Connection) -> None:
        with self._errand(connection, "Its transaction was not closed"):
            try:
                await connection.end_transaction()
            finally:
                await connection.read_status()

    @contextmanager
    def _errand(self, connection: Connection, failure: str) -> Iterator[None]:
        try:
            yield
        except DriverError as error:
            self._history.note("failed", connection.signal.id, f"{failure}: it {failure_text(error)}.")
        finally:
            connection.on_errand = False


def _texts(errors: Mapping[str, DriverError]) -> dict[str, str]:
    return {key: failure_text(error) for key, error in errors.items()}
