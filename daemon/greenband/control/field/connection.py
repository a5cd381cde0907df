"""The connection to one controller: its latest status and tables, and the writes made to it."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext, suppress
from dataclasses import replace

from greenband.control.clock import Clock
from greenband.control.field.fence import Fence
from greenband.control.lamps.clocks import Counters
from greenband.control.lamps.watch import ObservedGreens
from greenband.control.policy.controllers import Reading
from greenband.control.policy.staging import Staging
from greenband.control.policy.tables import Database
from greenband.site.controllers import SiteSignal
from greenband.site.model import Site
from greenband.timing.rings import phases_of
from greenband_drivers import reading, writing
from greenband_drivers.driver import Driver, DriverError, UnreachableError
from greenband_drivers.points import Item
from greenband_drivers.records import FREE, LOCAL_TIME_BASE, STANDBY, Selection, Status, Tables
from greenband_drivers.switchboard import Address

_RECHECK_S = 120  # after staging, in case someone else's edit fell among our own
_SLOW_READING_S = 30


class Connection:
    def __init__(
        self,
        signal: SiteSignal,
        driver: Driver,
        site: Site,
        clock: Clock,
        on_tables: Callable[[Database], None],
        read_only: frozenset[Item] = frozenset(),
    ) -> None:
        self.signal, self._read_only = signal, read_only
        self._clock, self._on_tables = clock, on_tables
        self._named = frozenset({*signal.spares, *site.possible_patterns(signal.id)})
        self.driver = Fence(driver, signal.spares, may_write=site.writes)  # others may read through it
        self._exchange = asyncio.Lock()  # a renewal must not overtake a new command, nor a poll see our own transaction
        self._table_reader = asyncio.Lock()
        self.status: Status | None = None
        self.counters = Counters(site.zone)
        self.on_status: list[Callable[[Status], None]] = []
        self._selection: tuple[int, Selection] | None = None  # and the pattern that was running
        self._status_error: str | None = None
        self._tables_error: str | None = None
        self._fingerprint: int | None = None  # at the last reading of the tables
        self._asked_for: set[int] = set()
        self._inherited: Tables | None = None
        self._status_read_s = self._tables_read_s = -math.inf
        self._recheck_s, self._ahead_s = math.inf, site.control.ahead_s
        self._slow = False  # reading its tables would hold up the start of the period that has been staged
        self._writes = self._writes_read = 0  # counts our changes to the tables; and how many the last reading saw
        self._commanded_s = -math.inf
        self.may_hold_transaction = False  # after staging that failed
        self.has_job = False  # its lease is being renewed, or our transaction closed

    @property
    def database(self) -> Database | None:
        return self.driver.database

    @property
    def in_use(self) -> bool:
        return self.has_job or self._exchange.locked() or self._table_reader.locked()

    @property
    def tables(self) -> Tables | None:
        return self.database.tables if self.database else None

    @property
    def stale(self) -> bool:
        if self.database is None or self.status is None or self._writes != self._writes_read:
            return True
        edited = self.status.fingerprint not in (None, self._fingerprint)
        return edited or not self._patterns_to_read() <= self._asked_for

    @property
    def answers(self) -> bool:
        return self._status_error is None

    @property
    def error(self) -> str | None:
        return self._status_error or (self._tables_error if self._tables_error and self.stale else None)

    @property
    def unread(self) -> bool:
        """It has changed, by our hand or another's, and nothing has gone wrong in finding out how."""
        return not self.error and (self.stale or self._status_read_s == -math.inf)

    def inherit(self, old: "Connection") -> None:
        """Its tables will stand for our first reading, if the controller's fingerprint shows that they still hold."""
        if old.database and not old.stale and old._fingerprint is not None:
            self._inherited = replace(old.database.tables, fingerprint=old._fingerprint)
            self._tables_read_s, self._recheck_s, self._slow = old._tables_read_s, old._recheck_s, old._slow

    def tables_due(self, max_age_s: float) -> bool:
        due_s = min(self._tables_read_s + max_age_s, self._recheck_s)
        return self.answers and (self.stale or self._clock.monotonic_s() >= due_s)

    def reading(self, observed: ObservedGreens | None = None, blind: bool = False) -> Reading:
        fresh, lease_age_s = self._status_read_s > -math.inf, self._clock.monotonic_s() - self._commanded_s
        selection = None if self.selection_due or not self._selection else self._selection[1]
        known = self.status, self.database, self.error, self.stale
        return Reading(*known, fresh, lease_age_s, self.has_job, self.counters.zero, selection, observed, blind)

    @property
    def selection_due(self) -> bool:
        running = self.status.running if self.status and self.database else FREE
        return running < FREE and not (self._selection and self._selection[0] == running)

    async def read_selection(self) -> None:
        """It is compared with what the base pattern selects, so a failure only means that nothing is compared."""
        assert self.status and self.database
        running = self.status.running
        with suppress(DriverError):
            self._selection = running, await reading.read_selection(self.driver, self.database.tables)

    async def read_greens(self) -> frozenset[int] | None:
        assert self.database
        return await reading.read_greens(self.driver, self.database.tables.phases)

    async def read_status(self, max_age_s: float = 0) -> None:
        async with self._exchange:
            if self._status_age_s() < max_age_s:
                return
            try:
                status = await reading.read_status(self.driver, self._clock.utc_s, phases_of(self.signal.rings))
            except DriverError as error:
                self._status_error = failure_text(error)
            else:
                self._status_error = None
                self._take(status)
            self._status_read_s = self._clock.monotonic_s()

    async def read_tables(self, max_age_s: float) -> bool:
        """Read the tables if they may have changed, or are older than this. True if they were read."""
        async with self._table_reader:
            if not self.tables_due(max_age_s):
                return False
            wanted = self._patterns_to_read()
            try:
                tables = await self._fetch_tables(wanted)
            except DriverError as error:
                self._tables_error = failure_text(error)
                return False
            if tables is None:
                return False
            self._tables_error, self._writes_read = None, self._writes
            self._asked_for, self._fingerprint = wanted | set(tables.patterns), tables.fingerprint
            if self.database is None or _content(self.database.tables) != _content(tables):
                self.driver.database = database = Database(self.signal, tables, self._read_only)
                self._selection = None
                self._on_tables(database)
            if self.status:  # so that an edit made since the last poll is not taken for yet another one
                self._take(replace(self.status, fingerprint=tables.fingerprint))
            return True

    async def stage(self, staging: Staging) -> None:
        async with self._exchange:
            was_stale, self._writes = self.stale, self._writes + 1
            self.may_hold_transaction = False
            if staging.row:
                async with self._transaction():
                    await writing.write_sequence(self.driver, staging.pattern.sequence, staging.row)
            async with self._transaction() if staging.in_transaction else nullcontext():
                await writing.write_pattern(
                    self.driver, staging.spare, staging.split_number, staging.pattern, staging.in_transaction
                )
            self._fingerprint = (await reading.Values(self.driver).read([Item.FINGERPRINT])).optional(Item.FINGERPRINT)
            self._writes += 1
            if self.database and self.status and not was_stale:
                # Reading everything again takes minutes on a slow line, so it is done later and nothing waits for it.
                self.driver.database = Database(self.signal, staging.applied_to(self.database.tables), self._read_only)
                self.status, self._writes_read = replace(self.status, fingerprint=self._fingerprint), self._writes
                self._recheck_s = self._clock.monotonic_s() + _RECHECK_S + (self._ahead_s if self._slow else 0)

    async def command(self, pattern: int) -> None:
        async with self._exchange:
            self._status_read_s = -math.inf
            if STANDBY < pattern < FREE and self.status and self.status.sync_command not in (None, LOCAL_TIME_BASE):
                await writing.follow_time_base(self.driver)
            await self._command(pattern)

    async def renew(self, pattern: int) -> None:
        """Repeat a command to restart the backup timer, unless it has been replaced meanwhile."""
        async with self._exchange:
            if self.status and self.status.commanded == pattern and not self._status_error:
                await self._command(pattern)

    async def end_transaction(self) -> None:
        async with self._exchange:
            self._status_read_s = -math.inf
            await writing.end_transaction(self.driver)

    def _take(self, status: Status) -> None:
        self.status = self.counters.interpret(status, self.tables)
        for listener in self.on_status:
            listener(self.status)

    @asynccontextmanager
    async def _transaction(self) -> AsyncIterator[None]:
        """No transaction is claimed unless we go on to open one, lest we later close someone else's."""
        await writing.require_no_transaction(self.driver)
        self.may_hold_transaction = True
        try:
            yield
        except DriverError:
            self._status_read_s = -math.inf
            raise
        self.may_hold_transaction = False

    async def _command(self, pattern: int) -> None:
        sent_s = self._clock.monotonic_s()
        try:
            await writing.command(self.driver, pattern)
        except UnreachableError as error:
            self._status_error = failure_text(error)  # what it is commanded to is now unknown
            raise
        self._commanded_s = sent_s
        if self.status:
            self.status = replace(self.status, commanded=pattern)

    def _status_age_s(self) -> float:
        """By both clocks: after ours has been stepped, the controller's must be compared with it again."""
        by_time_of_day_s = abs(self._clock.utc_s() - self.status.answered_s) if self.status and self.answers else 0
        return max(self._clock.monotonic_s() - self._status_read_s, by_time_of_day_s)

    async def _fetch_tables(self, wanted: set[int]) -> Tables | None:
        tables, self._inherited = self._inherited, None
        fingerprint = self.status and self.status.fingerprint
        if tables and tables.fingerprint == fingerprint and wanted <= tables.patterns.keys():
            return tables
        began_s, writes = self._clock.monotonic_s(), self._writes
        tables = await reading.read_tables(self.driver, wanted)
        if writes != self._writes:
            return None  # it may hold half of what we wrote meanwhile
        self._tables_read_s, self._recheck_s = self._clock.monotonic_s(), math.inf
        self._slow = self._tables_read_s - began_s > _SLOW_READING_S
        return tables

    def _patterns_to_read(self) -> set[int]:
        """The patterns whose timing matters."""
        status, actions = self.status, self.tables.actions if self.tables else {}
        in_use = (status.running, actions.get(status.action or 0, STANDBY)) if status else ()
        return {*self._named, *(number for number in in_use if STANDBY < number < FREE)}


def read_only_items(address: Address) -> frozenset[Item]:
    """What its register map has, but does not let be written."""
    layout = address.register_map
    return frozenset(item for item in layout.items if not layout.writable(item)) if layout else frozenset()


def failure_text(error: DriverError) -> str:
    return f"{'is unreachable' if isinstance(error, UnreachableError) else 'is at fault'}: {error}"


def _content(tables: Tables) -> dict[str, object]:
    return vars(tables) | {"fingerprint": None}
