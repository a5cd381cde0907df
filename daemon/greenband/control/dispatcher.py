"""Giving each event to the policy, putting its answer in the journal, and only then carrying out its orders."""

import asyncio
import math
from collections.abc import Mapping

from greenband.control.clock import Clock
from greenband.control.field.polling import Field
from greenband.control.field.writing import Writer
from greenband.control.journal import JournalError
from greenband.control.policy.draft import Now
from greenband.control.policy.events import Done, Event, Look, Recalled
from greenband.control.policy.groups.situation import Situation
from greenband.control.policy.memory import Memory
from greenband.control.policy.orders import Solve
from greenband.control.policy.step import next_poll_s, step
from greenband.control.searches import Searches, Solver
from greenband.control.store.history import History
from greenband.control.store.remembering import changed_values, parse
from greenband.control.tasks import Tasks
from greenband.site.load import Config


class Dispatcher:
    def __init__(
        self, config: Config, clock: Clock, history: History, solver: Solver, wake: asyncio.Event, once: bool
    ) -> None:
        self._clock, self._history, self._solver, self._wake = clock, history, solver, wake
        self._steady_zero_s = clock.utc_s() - clock.monotonic_s()
        self.memory = Memory(config.site, once)
        self._journalled: Memory | None = None  # what the journal holds; None until it has been read
        self.situations: Mapping[str, Situation] = {}  # as of the last look
        self._polled_s = -math.inf
        self._connect(config)
        self._recall()

    @property
    def now(self) -> Now:
        return Now(self._steady_zero_s + self._clock.monotonic_s(), self._clock.utc_s())

    @property
    def tasks(self) -> tuple[Tasks, ...]:
        return self.writer.tasks, self.searches.tasks, self.field.tasks

    @property
    def until_poll_s(self) -> float:
        due_s = min(self._polled_s + self.field.poll_s, next_poll_s(self.memory, self._polled_s))
        return due_s - self.now.steady_s

    async def poll(self) -> None:
        """Every controller if that is due, and otherwise those just written to."""
        if due := self.until_poll_s <= 0:
            self._polled_s = self.now.steady_s
        await self.field.poll(everything=due)

    async def reconnect(self, config: Config) -> None:
        """To another version of the site. Nothing may be being written."""
        old = self.field
        await self.close()
        self._connect(config)
        self.field.inherit(old)
        self._polled_s = -math.inf

    async def close(self) -> None:
        await self.writer.tasks.cancel()
        await self.searches.tasks.cancel()
        await self.field.close()

    def look(self, winding_down: bool, only_group: str | None) -> None:
        """A look that the journal cannot take is forgotten and made again, at last in the knowledge that it cannot."""
        for last_try in (False, False, True):
            self._mend_journal()
            unjournalled = last_try or bool(self._history.journal.fault)
            readings, solutions = self.field.readings(), self.searches.solutions
            event = Look(readings, solutions, self._polled_s, unjournalled, winding_down, only_group)
            if self.take(event, regardless=unjournalled):
                return

    def take(self, event: Event, regardless: bool = True) -> bool:
        """False if nothing came of the event, because the journal could not take its outcome."""
        outcome = step(self.memory, event, self.now)
        values = changed_values(self._journalled, outcome.memory) if self._journalled else {}
        if self._history.record(outcome.notes, values, regardless):
            self._journalled = self._journalled and outcome.memory
        elif not regardless:
            return False
        self.memory = outcome.memory
        for order in outcome.orders:
            if not isinstance(order, Solve):
                self.writer.start(order)
        if isinstance(event, Look):
            self.situations = outcome.situations
            self.searches.follow([order for order in outcome.orders if isinstance(order, Solve)])
        return True

    def _connect(self, config: Config) -> None:
        self.field = Field(config, self._clock, self._history, self._wake, watching=not self.memory.once)
        self.writer = Writer(self.field, Tasks(self._clock, self._wake), self._history, self._on_done)
        self.searches = Searches(config.site, self._solver, self._clock, self._wake)

    def _on_done(self, done: Done) -> None:
        self.take(done)
        self._wake.set()

    def _mend_journal(self) -> None:
        if self._history.journal.mend(self._clock.utc_s()):
            self._history.note("event", "", "The journal is being written again.")
            self._recall()

    def _recall(self) -> None:
        """Find out what the journal holds. The first time that this works, that is also taken up."""
        try:
            held = parse(self._history.journal.recall_all())
        except JournalError:
            return
        for key in held.unreadable:
            self._history.note("alarm", "", f"The journal's record of {key} cannot be read, so it is started afresh.")
        first, self._journalled = self._journalled is None, held.as_memory(self.memory.site)
        if first:
            self.take(Recalled(self._journalled))
