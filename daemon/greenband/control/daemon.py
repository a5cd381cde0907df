"""The daemon's loop: poll, take in what the operator wants, look, report, and sleep until something is due."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace

from greenband.control.clock import Clock
from greenband.control.dispatcher import Dispatcher
from greenband.control.journal import Journal
from greenband.control.searches import Solver, solve_in_thread
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import NOT_RELOADED, DaemonStatus
from greenband.control.status.publishing import Details, Publisher
from greenband.control.status.systemd import Systemd
from greenband.control.store.history import History
from greenband.control.store.requests import waiting_requests
from greenband.control.store.timetable import Timetable
from greenband.files.errors import InputError
from greenband.site.load import Config, load_config

_STOP_PATIENCE_S = 60  # for a write in progress
_MOST_PASSES_ONCE = 40


class Daemon:
    def __init__(
        self,
        config: Config,
        folder: StateFolder,
        clock: Clock | None = None,
        solver: Solver = solve_in_thread,
        look_s: float = 0.5,  # between looks at the overrides file and for requests
    ) -> None:
        self._config, self._folder, self._solver, self._look_s = config, folder, solver, look_s
        self._clock = clock or Clock()
        self._systemd = Systemd()
        self._wake = asyncio.Event()
        self._look_due_s = -math.inf
        self._stopping = self._reloading = False
        self.extra_alarms: dict[str, str] = {}  # by whatever raised them
        self.listeners: list[Callable[[DaemonStatus, Details], None]] = []  # told after every pass

    def stop(self) -> None:
        """End without touching the street: a restart inside the lease then disturbs nothing."""
        self._stopping = True
        self._wake.set()

    def reload(self) -> None:
        self._systemd.reloading()
        self._reloading = True
        self._wake.set()

    async def run(self) -> DaemonStatus:
        async with self._started(once=False) as dispatcher:
            self._systemd.ready()
            while not self._stopping:
                if not self._reloading and self._folder.reload.exists():
                    self.reload()
                reloaded = self._reloading and not dispatcher.memory.writing
                if reloaded:
                    await self._reload()
                await dispatcher.poll()
                self._pass()
                if reloaded:
                    self._folder.remove(self._folder.reload)
                    self._systemd.ready()
                await self._sleep()
            self._systemd.stopping()
            with suppress(TimeoutError):
                await asyncio.wait_for(dispatcher.writer.tasks.finish(), _STOP_PATIENCE_S)
            self._history.note("event", "", "Stopped. Any plan stays in force until its lease ends.")
            return self._publish(running=False)

    async def run_once(self, only_group: str | None = None) -> DaemonStatus:
        """Pass after pass until there is nothing more to do, short of waiting for transitions."""
        site = self._config.site
        at_once = site.control.model_copy(update={"settle_s": 0, "ahead_s": 0})
        self._config = replace(self._config, site=site.model_copy(update={"control": at_once}))
        async with self._started(once=True) as dispatcher:
            for _ in range(_MOST_PASSES_ONCE):
                await dispatcher.poll()
                await dispatcher.field.tasks.finish()
                self._pass(only_group)
                for tasks in dispatcher.tasks:
                    await tasks.finish()
                if self._stopping or not self._wake.is_set():
                    break
            return self._publish(running=False)

    @asynccontextmanager
    async def _started(self, once: bool) -> AsyncIterator[Dispatcher]:
        config, site, folder = self._config, self._config.site, self._folder
        with folder.locked():
            self._timetable = Timetable(config, folder)
            with closing(Journal(folder.path, site.control.journal_mb, self._clock.utc_s())) as journal:
                self._history = history = History(journal, self._clock)
                self._dispatcher = Dispatcher(config, self._clock, history, self._solver, self._wake, once)
                history.note("event", "", f'Started on site "{site.name}" in {site.mode} mode.')
                with closing(Publisher(folder, self._dispatcher, history, self._systemd)) as self._publisher:
                    try:
                        yield self._dispatcher
                    finally:
                        await self._dispatcher.close()

    def _pass(self, only_group: str | None = None) -> None:
        self._wake.clear()
        dispatcher, requests = self._dispatcher, waiting_requests(self._folder)
        for tasks in dispatcher.tasks:
            tasks.check()
        for event in filter(None, (self._timetable.news(self._clock.utc_s()), *requests.values())):
            dispatcher.take(event)
        dispatcher.look(self._stopping or self._reloading, only_group)
        self._publish(running=True)
        for path in requests:
            self._folder.remove(path)

    async def _sleep(self) -> None:
        """The watchdog is fed only here, so only while passes keep ending and nothing in the background has hung."""
        clock, dispatcher = self._clock, self._dispatcher
        poll_due_s = clock.monotonic_s() + dispatcher.until_poll_s
        while True:
            if not any(tasks.hung for tasks in dispatcher.tasks):
                self._systemd.alive()
            now_s = clock.monotonic_s()
            left_s = min(poll_due_s - now_s, self._timetable.next_change_s - clock.utc_s())
            if now_s >= self._look_due_s:
                self._look_due_s = now_s + self._look_s
                if self._timetable.look() or self._folder.has_request:
                    return
            reload_is_due = self._reloading and not dispatcher.memory.writing
            if left_s <= 0 or self._wake.is_set() or self._stopping or reload_is_due:
                return
            await clock.wait(self._wake, min(left_s, self._look_due_s - now_s) + 1e-3)

    async def _reload(self) -> None:
        """Build and check the new configuration, then swap it in; or keep the old."""
        self._reloading = False
        try:
            config = load_config(self._config.path)
            timetable = Timetable(config, self._folder)
        except InputError as error:
            self.extra_alarms["reload"] = f"{NOT_RELOADED} {error}"
        else:
            if config != self._config:
                self._config, self._history.journal.limit_mb = config, config.site.control.journal_mb
                await self._dispatcher.reconnect(config)
            self._timetable = timetable
            self.extra_alarms.pop("reload", None)
            but = ", but the overrides file is broken" if timetable.overrides.fault else ""
            self._history.note("event", "", f"Reloaded, in {config.site.mode} mode{but}.")

    def _publish(self, running: bool) -> DaemonStatus:
        alarms = list(self.extra_alarms.values())
        status, details = self._publisher.publish(self._config.path, self._timetable, alarms, running)
        for listener in self.listeners:
            listener(status, details)
        return status
