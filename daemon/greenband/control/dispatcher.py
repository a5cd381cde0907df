"""Giving each event to the policy, putting the outcome in the journal, and only then starting its jobs."""

import asyncio
import math
from collections.abc import Mapping
from dataclasses import replace

from greenband.control.clock import Clock, Tasks
from greenband.control.commands import Queue
from greenband.control.field.network import Network, Writer
from greenband.control.journal import History, JournalError
from greenband.control.policy.controllers import Now
from greenband.control.policy.events import Done, Event, Polled, Recalled, Solve
from greenband.control.policy.snapshot import Snapshot
from greenband.control.policy.state import Intent, RunKind, Saved, State
from greenband.control.policy.step import next_poll_s, step
from greenband.control.saving import IntentCopy, changed_values, our_keys, parse_saved, with_intent
from greenband.control.searches import Searches, Solver
from greenband.control.state_folder import StateFolder
from greenband.site.load import Config


class Dispatcher:
    def __init__(
        self,
        config: Config,
        folder: StateFolder,
        clock: Clock,
        history: History,
        solver: Solver,
        wake: asyncio.Event,
        run: RunKind,
    ) -> None:
        self._clock, self._history, self._solver, self._wake = clock, history, solver, wake
        self._steady_zero_s = clock.utc_s() - clock.monotonic_s()
        self.queue, self._copy = Queue(folder), IntentCopy(folder)
        self.state = State(site=config.site, run=run, intent=self._copy.intent or Intent())
        self.snapshots: Mapping[str, Snapshot] = {}  # as of the last poll
        self._journalled: Saved | None = None  # what the journal holds, once all of it has been written by this run
        self._found_keys: list[str] | None = None  # that it held before; None until it has been read
        self._polled_s = -math.inf
        self._connect(config)
        self._recall()

    @property
    def now(self) -> Now:
        return Now(self._steady_zero_s + self._clock.monotonic_s(), self._clock.utc_s())

    @property
    def tasks(self) -> tuple[Tasks, ...]:
        return self.writer.tasks, self.searches.tasks, self.network.tasks

    @property
    def until_poll_s(self) -> float:
        due_s = min(self._polled_s + self.network.poll_s, next_poll_s(self.state, self._polled_s, self.now))
        return due_s - self.now.steady_s

    async def poll(self) -> None:
        """Every controller if that is due, and otherwise those just written to."""
        if due := self.until_poll_s <= 0:
            self._polled_s = self.now.steady_s
        await self.network.poll(everything=due)

    async def reconnect(self, config: Config) -> None:
        """To another version of the site. Nothing may be being written."""
        old = self.network
        await self.close()
        self._connect(config)
        self.network.inherit(old)
        self._polled_s = -math.inf

    async def close(self) -> None:
        await self.writer.tasks.cancel()
        await self.searches.tasks.cancel()
        await self.network.close()

    def go_over_groups(self, winding_down: bool, only_group: str | None) -> None:
        """A step that the journal cannot take is forgotten and made again, at last in the knowledge that it cannot."""
        for last_try in (False, False, True):
            self._mend_journal()
            cannot_journal = last_try or bool(self._history.journal.fault)
            requests = self.queue.waiting(self._saved_intent)
            known = self.network.readings(), self.searches.solutions, self._polled_s
            if self.take(Polled(*known, requests, cannot_journal, winding_down, only_group), regardless=cannot_journal):
                return

    def answer_requests(self) -> None:
        """This comes after the status is published, so that whoever reads an answer finds a status that agrees."""
        saved = self._journalled.intent if self._journalled else None
        self.queue.settle(self.state.answers, saved if saved and self._copy.follow(saved) else None)

    def take(self, event: Event, regardless: bool = True) -> bool:
        """False if nothing came of the event, because the journal could not take its outcome."""
        outcome, values = step(self.state, event, self.now), {}
        if self._found_keys is not None:
            values = dict.fromkeys(() if self._journalled else self._found_keys)
            values |= changed_values(self._journalled, outcome.state)
        if self._history.record(outcome.notes, values, regardless):
            self._journalled = outcome.state if self._found_keys is not None else None
        elif not regardless:
            return False
        self.state = outcome.state
        for job in outcome.jobs:
            if not isinstance(job, Solve):
                self.writer.start(job)
        if isinstance(event, Polled):
            self.snapshots = outcome.snapshots
            self.searches.follow([job for job in outcome.jobs if isinstance(job, Solve)])
        return True

    @property
    def _saved_intent(self) -> Intent:
        return self._journalled.intent if self._journalled else self._copy.intent or Intent()

    def _connect(self, config: Config) -> None:
        watching = self.state.run == "continuous"
        self.network = Network(config, self._clock, self._history, self._wake, watching)
        self.writer = Writer(self.network, Tasks(self._clock, self._wake), self._history, self._on_done)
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
        journal, utc_s = self._history.journal, self._clock.utc_s()
        try:
            values = journal.recall_all()
        except JournalError:
            return
        saved: Saved = self.state
        if first := self._found_keys is None:
            parsed = parse_saved(values, self.state.site)
            for key in parsed.unreadable:
                self._history.note("alarm", "", f"The journal's record of {key} cannot be read, so it starts afresh.")
            saved = parsed.saved if self._copy.folder_is_new else with_intent(parsed, self._copy.intent, utc_s)
        self._found_keys, self._journalled = our_keys(values), None
        if not (self._found_keys or journal.set_aside or (first and self._copy.folder_is_new)):
            saved = replace(saved, journal_lost_s=utc_s)
        self.take(Recalled(saved))
