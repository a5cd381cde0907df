"""The daemon's loop: poll, have the policy go over the groups, report, answer, and sleep. It decides nothing.

Each event goes to the policy's `step`. The outcome is put in the journal, and only then are its jobs started.
"""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace

from greenband.control.clock import Clock, Tasks
from greenband.control.commands import Queue
from greenband.control.field.network import Network
from greenband.control.journal import Journal
from greenband.control.policy.controllers import Now
from greenband.control.policy.events import Event, Polled
from greenband.control.policy.snapshot import Snapshot
from greenband.control.policy.state import RunKind, State
from greenband.control.policy.step import next_poll_s, step
from greenband.control.saving import Store
from greenband.control.searches import Searches, Solver, solve_in_thread
from greenband.control.state_folder import StateFolder
from greenband.control.status.alarms import Alarm, AlarmKind
from greenband.control.status.learning import LearningStatus
from greenband.control.status.model import DaemonStatus
from greenband.control.status.publishing import Details, Pass, Publisher
from greenband.control.status.systemd import Systemd
from greenband.control.timetable import Timetable
from greenband.files.errors import InputError
from greenband.site.learning import LearntTraffic
from greenband.site.load import Config, load_config
from greenband.site.model import Site

_STOP_PATIENCE_S = 60  # for a write in progress
_MOST_PASSES_ONCE = 40

TrafficSource = Callable[[Site], Mapping[str | None, LearntTraffic]]
"""Gives each period's learnt traffic."""


class Daemon:
    def __init__(
        self,
        config: Config,
        folder: StateFolder,
        clock: Clock | None = None,
        solver: Solver = solve_in_thread,
        look_s: float = 0.5,  # between checks of the overrides file and the queue of requests
    ) -> None:
        self.config, self.folder, self._solver, self._check_s = config, folder, solver, look_s
        self.clock = clock or Clock()
        self._systemd = Systemd()
        self._wake = asyncio.Event()
        self._check_due_s = self._polled_s = -math.inf
        self._snapshots: Mapping[str, Snapshot] = {}  # as of the last poll
        self._stopping = self._reloading = False
        self._traffic_source: TrafficSource = lambda site: {}
        self._traffic_is_new = False
        self.learning: LearningStatus | None = None
        self.extra_alarms: dict[str, Alarm] = {}  # each stands until whatever raised it removes it, by its own key
        self.listeners: list[Callable[[DaemonStatus, Details], None]] = []  # told after every pass

    def stop(self) -> None:
        """End without touching the street: a restart inside the lease then disturbs nothing."""
        self._stopping = True
        self._wake.set()

    def reload(self) -> None:
        self._systemd.reloading()
        self._reloading = True
        self._wake.set()

    def use_traffic(self, source: TrafficSource) -> None:
        """The source is asked at the next pass, and again after each reload."""
        self._traffic_source, self._traffic_is_new = source, True
        self._wake.set()

    @property
    def network(self) -> Network | None:
        """For reading the controllers in the background of a continuous run. A reload may replace it."""
        return self._network if self._state.run == "continuous" else None

    async def run(self) -> DaemonStatus:
        async with self._start_up("continuous"):
            self._systemd.ready()
            while not self._stopping:
                if not self._reloading and self.folder.reload.exists():
                    self.reload()
                if reloaded := self._reload_is_due:
                    await self._reload()
                await self._poll()
                self._pass()
                if reloaded:
                    self.folder.remove(self.folder.reload)
                    self._systemd.ready()
                await self._sleep()
            self._systemd.stopping()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._network.writes.finish(), _STOP_PATIENCE_S)
            self._journal.note("event", "", "Stopped. Any plan stays in force until its lease ends.")
            return self._publish(running=False)

    async def run_once(self, only_group: str | None = None) -> DaemonStatus:
        """Pass after pass until there is nothing more to do, short of waiting for transitions."""
        return await self._run_briefly("once", only_group)

    async def run_requests(self) -> DaemonStatus:
        """Carry out and answer the requests that wait, and command nothing that they do not ask for."""
        return await self._run_briefly("requests only")

    async def _run_briefly(self, run: RunKind, only_group: str | None = None) -> DaemonStatus:
        site = self.config.site
        at_once = site.control.model_copy(update={"settle_s": 0, "ahead_s": 0})
        self.config = replace(self.config, site=site.model_copy(update={"control": at_once}))
        async with self._start_up(run, only_group):
            for _ in range(_MOST_PASSES_ONCE):
                await self._poll()
                await self._network.tasks.finish()
                self._pass()
                await self._network.writes.finish()
                while not (await self._searches.tasks.finish(self._check_s) or self._queue.has_news):
                    pass  # a search may take minutes, and a release must not wait for it
                await self._network.tasks.finish()
                if self._stopping or not (self._wake.is_set() or self._queue.has_news):
                    break
            return self._publish(running=False)

    @asynccontextmanager
    async def _start_up(self, run: RunKind, only_group: str | None = None) -> AsyncIterator[None]:
        site, folder, clock = self.config.site, self.folder, self.clock
        self._steady_zero_s = clock.utc_s() - clock.monotonic_s()
        with folder.locked():
            self._timetable = Timetable(self.config, folder)
            self._journal = Journal(folder.path, site.control.journal_mb, clock.utc_s, run != "requests only")
            with closing(self._journal):
                self._queue, self._store = Queue(folder), Store(folder, self._journal)
                self._state = State(site=site, run=run, only_group=only_group, intent=self._store.intent)
                self._searches = Searches(site, self._solver, clock, self._wake)
                self._connect()
                self._take(self._store.recall(self._state, clock.utc_s()))
                folder.note_site(self.config.path)
                self._journal.note("event", "", f'Started on site "{site.name}" in {site.mode} mode.')
                with closing(Publisher(folder, self._journal, self._now)) as self._publisher:
                    try:
                        yield
                    finally:
                        await self._network.close()
                        await self._searches.tasks.cancel()

    @property
    def _now(self) -> Now:
        return Now(self._steady_zero_s + self.clock.monotonic_s(), self.clock.utc_s())

    @property
    def _tasks(self) -> tuple[Tasks, ...]:
        return self._network.writes, self._searches.tasks, self._network.tasks

    @property
    def _reload_is_due(self) -> bool:
        return self._reloading and not self._state.writing

    @property
    def _poll_due_s(self) -> float:
        return min(self._polled_s + self._network.poll_s, next_poll_s(self._state, self._polled_s, self._now))

    def _connect(self) -> None:
        watching = self._state.run == "continuous"
        self._network = Network(self.config, self.clock, self._journal, self._wake, self._take, watching)
        self._polled_s = -math.inf

    async def _poll(self) -> None:
        """Every controller if that is due, and otherwise those just written to."""
        if due := self._poll_due_s <= self._now.steady_s:
            self._polled_s = self._now.steady_s
        await self._network.poll(everything=due)

    def _pass(self) -> None:
        self._wake.clear()
        for tasks in self._tasks:
            tasks.check()
        if self._traffic_is_new:
            self._timetable.use_traffic(self._traffic_source(self.config.site))
            self._traffic_is_new = False
        if scheduled := self._timetable.news(self.clock.utc_s()):
            self._take(scheduled)
        self._go_over_groups()
        self._publish(running=True)  # first, so that whoever reads an answer finds a status that agrees
        self._queue.settle(self._state.answers, self._store.copy_intent())
        self._state.memo.end_pass()

    def _go_over_groups(self) -> None:
        """A step that the journal cannot take is forgotten and made again, at last in the knowledge that it cannot."""
        for last_try in (False, False, True):
            if self._journal.mend():
                self._journal.note("event", "", "The journal is being written again.")
                self._take(self._store.recall(self._state, self.clock.utc_s()))
            polled = Polled(
                self._network.readings(),
                self._searches.solutions,
                self._polled_s,
                self._network.poll_s,
                self._queue.waiting(self._store.intent),
                cannot_journal=last_try or bool(self._journal.fault),
                winding_down=self._stopping or self._reloading,
            )
            if self._take(polled, regardless=polled.cannot_journal):
                return

    def _take(self, event: Event, regardless: bool = True) -> bool:
        """False if nothing came of the event, because the journal could not take its outcome."""
        outcome, snapshots = step(self._state, event, self._now)
        if not (self._store.save(outcome.notes, outcome.state, regardless) or regardless):
            return False
        self._state = outcome.state
        for job in outcome.jobs:
            self._network.start(job)
        if isinstance(event, Polled):
            self._snapshots = snapshots
            self._searches.follow(outcome.searches)
        return True

    async def _sleep(self) -> None:
        """The watchdog is fed only here, so only while passes keep ending and nothing in the background has hung."""
        poll_due_s = self._poll_due_s
        while True:
            if not any(tasks.hung for tasks in self._tasks):
                self._systemd.alive()
            now_s, utc_s = self._now
            left_s = min(poll_due_s - now_s, self._timetable.next_change_s - utc_s)
            if now_s >= self._check_due_s:
                self._check_due_s = now_s + self._check_s
                if self._timetable.check_overrides() or self._queue.has_news or self.folder.reload.exists():
                    return
            if left_s <= 0 or self._wake.is_set() or self._stopping or self._reload_is_due:
                return
            await self.clock.wait(self._wake, min(left_s, self._check_due_s - now_s) + 1e-3)

    async def _reload(self) -> None:
        """Build and check the new configuration, then swap it in; or keep the old."""
        self._reloading = False
        try:
            config = load_config(self.config.path)
            self._timetable = Timetable(config, self.folder)
        except InputError as error:
            self.extra_alarms["reload"] = Alarm(AlarmKind.NOT_RELOADED, str(error))
            return
        if config != self.config:
            old, site = self._network, config.site
            self.config, self._searches.site, self._journal.limit_mb = config, site, site.control.journal_mb
            await old.close()
            self._connect()
            self._network.inherit(old)
        self._traffic_is_new = True
        self.extra_alarms.pop("reload", None)
        but = ", but the overrides file is broken" if self._timetable.fault else ""
        self._journal.note("event", "", f"Reloaded, in {config.site.mode} mode{but}.")

    def _publish(self, running: bool) -> DaemonStatus:
        alarms = list(self.extra_alarms.values())
        alarms += [Alarm(AlarmKind.SOLVER, fault, group) for group, fault in self._searches.faults]
        seen = Pass(self._state, self._snapshots, self._now, self._timetable, self.config.path, self.learning, alarms)
        status, timings = self._publisher.publish(seen, running)
        self._systemd.status(status.headline)
        details = Details(self._state.site, timings, self._snapshots, any(tasks.hung for tasks in self._tasks))
        for listener in self.listeners:
            listener(status, details)
        return status
