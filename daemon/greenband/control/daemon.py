"""The daemon's loop: poll, have the policy go over the groups, report, answer, and sleep. It decides nothing."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace

from greenband.control.clock import Clock
from greenband.control.dispatcher import Dispatcher
from greenband.control.field.network import Network
from greenband.control.journal import History, Journal
from greenband.control.policy.state import RunKind
from greenband.control.searches import Solver, solve_in_thread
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
        self._check_due_s = -math.inf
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
        return self._dispatcher.network if self._dispatcher.state.run == "continuous" else None

    async def run(self) -> DaemonStatus:
        async with self._started("continuous") as dispatcher:
            self._systemd.ready()
            while not self._stopping:
                if not self._reloading and self.folder.reload.exists():
                    self.reload()
                reloaded = self._reloading and not dispatcher.state.writing
                if reloaded:
                    await self._reload()
                await dispatcher.poll()
                self._pass()
                if reloaded:
                    self.folder.remove(self.folder.reload)
                    self._systemd.ready()
                await self._sleep()
            self._systemd.stopping()
            with suppress(TimeoutError):
                await asyncio.wait_for(dispatcher.writer.tasks.finish(), _STOP_PATIENCE_S)
            self._history.note("event", "", "Stopped. Any plan stays in force until its lease ends.")
            return self._publish(running=False)

    async def run_once(self, only_group: str | None = None) -> DaemonStatus:
        """Pass after pass until there is nothing more to do, short of waiting for transitions."""
        return await self._run_briefly("once", only_group)

    async def run_requests(self) -> DaemonStatus:
        """Carry out and answer the requests that wait, and command nothing that they do not ask for."""
        return await self._run_briefly("requests only", None)

    async def _run_briefly(self, run: RunKind, only_group: str | None) -> DaemonStatus:
        site = self.config.site
        at_once = site.control.model_copy(update={"settle_s": 0, "ahead_s": 0})
        self.config = replace(self.config, site=site.model_copy(update={"control": at_once}))
        async with self._started(run) as dispatcher:
            for _ in range(_MOST_PASSES_ONCE):
                await dispatcher.poll()
                await dispatcher.network.tasks.finish()
                self._pass(only_group)
                await dispatcher.writer.tasks.finish()
                while not (await dispatcher.searches.tasks.finish(self._check_s) or dispatcher.queue.has_news):
                    pass  # a search may take minutes, and a release must not wait for it
                await dispatcher.network.tasks.finish()
                if self._stopping or not (self._wake.is_set() or dispatcher.queue.has_news):
                    break
            return self._publish(running=False)

    @asynccontextmanager
    async def _started(self, run: RunKind) -> AsyncIterator[Dispatcher]:
        config, site, folder, clock = self.config, self.config.site, self.folder, self.clock
        with folder.locked():
            self._timetable = Timetable(config, folder)
            journal = Journal(folder.path, site.control.journal_mb, clock.utc_s(), refuse_newer=run != "requests only")
            with closing(journal):
                self._history = history = History(journal, clock)
                self._dispatcher = Dispatcher(config, folder, clock, history, self._solver, self._wake, run)
                folder.note_site(config.path)
                history.note("event", "", f'Started on site "{site.name}" in {site.mode} mode.')
                with closing(Publisher(folder, history, self._systemd, self._dispatcher.now)) as self._publisher:
                    try:
                        yield self._dispatcher
                    finally:
                        await self._dispatcher.close()

    def _pass(self, only_group: str | None = None) -> None:
        self._wake.clear()
        dispatcher = self._dispatcher
        for tasks in dispatcher.tasks:
            tasks.check()
        if self._traffic_is_new:
            self._timetable.use_traffic(self._traffic_source(self.config.site))
            self._traffic_is_new = False
        if scheduled := self._timetable.news(self.clock.utc_s()):
            dispatcher.take(scheduled)
        dispatcher.go_over_groups(self._stopping or self._reloading, only_group)
        self._publish(running=True)
        dispatcher.answer_requests()

    async def _sleep(self) -> None:
        """The watchdog is fed only here, so only while passes keep ending and nothing in the background has hung."""
        clock, dispatcher = self.clock, self._dispatcher
        poll_due_s = clock.monotonic_s() + dispatcher.until_poll_s
        while True:
            if not any(tasks.hung for tasks in dispatcher.tasks):
                self._systemd.alive()
            now_s = clock.monotonic_s()
            left_s = min(poll_due_s - now_s, self._timetable.next_change_s - clock.utc_s())
            if now_s >= self._check_due_s:
                self._check_due_s = now_s + self._check_s
                if self._timetable.check_overrides() or dispatcher.queue.has_news or self.folder.reload.exists():
                    return
            reload_is_due = self._reloading and not dispatcher.state.writing
            if left_s <= 0 or self._wake.is_set() or self._stopping or reload_is_due:
                return
            await clock.wait(self._wake, min(left_s, self._check_due_s - now_s) + 1e-3)

    async def _reload(self) -> None:
        """Build and check the new configuration, then swap it in; or keep the old."""
        self._reloading = False
        try:
            config = load_config(self.config.path)
            timetable = Timetable(config, self.folder)
        except InputError as error:
            self.extra_alarms["reload"] = Alarm(AlarmKind.NOT_RELOADED, str(error))
        else:
            if config != self.config:
                self.config, self._history.journal.limit_mb = config, config.site.control.journal_mb
                await self._dispatcher.reconnect(config)
            self._timetable, self._traffic_is_new = timetable, True
            self.extra_alarms.pop("reload", None)
            but = ", but the overrides file is broken" if timetable.overrides.fault else ""
            self._history.note("event", "", f"Reloaded, in {config.site.mode} mode{but}.")

    def _publish(self, running: bool) -> DaemonStatus:
        dispatcher, alarms = self._dispatcher, list(self.extra_alarms.values())
        alarms += [Alarm(AlarmKind.SOLVER, fault, group) for group, fault in dispatcher.searches.faults]
        state, snapshots, path = dispatcher.state, dispatcher.snapshots, self.config.path
        seen = Pass(state, snapshots, dispatcher.now, self._timetable, path, self.learning, alarms)
        status, timings = self._publisher.publish(seen, running)
        details = Details(state.site, timings, snapshots, any(tasks.hung for tasks in dispatcher.tasks))
        for listener in self.listeners:
            listener(status, details)
        return status
