"""The daemon's loop: take in what the operator wants, poll, decide, report, and sleep until something is due."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace

from greenband.control.clock import Clock
from greenband.control.conductor import Conductor
from greenband.control.journal import Journal
from greenband.control.searches import Solver, solve_in_thread
from greenband.control.state_folder import StateFolder
from greenband.control.status.building import overview
from greenband.control.status.model import BROKEN_OVERRIDES, NO_JOURNAL, NOT_RELOADED, DaemonStatus
from greenband.control.status.publishing import Publisher
from greenband.control.status.systemd import Systemd
from greenband.control.store.history import Log
from greenband.control.store.timetable import Agenda
from greenband.files.errors import InputError
from greenband.site.load import Config, load_config

_STOP_PATIENCE_S = 60  # for a write in progress
_MOST_PASSES_ONCE = 25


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
        self._stopping = self._reloading = self._once = False
        self.extra_alarms: dict[str, str] = {}  # by whatever raised them
        self.listeners: list[Callable[[DaemonStatus, Conductor], None]] = []  # told after every pass

    def stop(self) -> None:
        """End without touching the street: a restart inside the lease then disturbs nothing."""
        self._stopping = True
        self._wake.set()

    def reload(self) -> None:
        self._systemd.reloading()
        self._reloading = True
        self._wake.set()

    async def run(self) -> DaemonStatus:
        async with self._started():
            self._systemd.ready()
            poll_due_s = -math.inf
            while not self._stopping:
                if not self._reloading and self._folder.reload.exists():
                    self.reload()
                if self._reloading:
                    await self._reload()
                polling = self._clock.monotonic_s() >= poll_due_s
                if polling:
                    poll_due_s = self._clock.monotonic_s() + self._conductor.field.poll_s
                await self._conductor.field.poll(everything=polling)
                self._pass()
                poll_due_s = min(poll_due_s, self._clock.monotonic_s() + self._conductor.field.poll_s)
                await self._sleep(poll_due_s)
            self._systemd.stopping()
            self._conductor.winding_down = True
            with suppress(TimeoutError):
                await asyncio.wait_for(self._conductor.writing.finish(), _STOP_PATIENCE_S)
            self._log.note("event", "", "Stopped. Any plan stays in force until its lease ends.")
            return self._publish(running=False)

    async def run_once(self, only_group: str | None = None) -> DaemonStatus:
        """Pass after pass until there is nothing more to do, short of waiting for transitions."""
        self._once = True
        site = self._config.site
        at_once = site.control.model_copy(update={"settle_s": 0, "ahead_s": 0})
        self._config = replace(self._config, site=site.model_copy(update={"control": at_once}))
        async with self._started():
            for number in range(_MOST_PASSES_ONCE):
                await self._conductor.field.poll(everything=number == 0)
                await self._conductor.field.tasks.finish()
                self._pass(only_group)
                for tasks in self._conductor.tasks:
                    await tasks.finish()
                if self._stopping or not self._wake.is_set():
                    break
            return self._publish(running=False)

    @asynccontextmanager
    async def _started(self) -> AsyncIterator[None]:
        site = self._config.site
        with self._folder.locked():
            self._agenda = Agenda(self._config, self._folder)
            with closing(Journal(self._folder.path, site.control.journal_mb, self._clock.utc_s())) as journal:
                self._log = Log(journal, self._clock)
                self._publisher = Publisher(self._folder.status, self._log, self._systemd)
                self._log.note("event", "", f'Started on site "{site.name}" in {site.mode} mode.')
                self._conductor = self._new_conductor()
                try:
                    yield
                finally:
                    await self._conductor.close()

    def _new_conductor(self) -> Conductor:
        return Conductor(self._config, self._clock, self._log, self._solver, self._wake, self._once)

    def _pass(self, only_group: str | None = None) -> None:
        self._wake.clear()
        conductor, utc_s = self._conductor, self._clock.utc_s()
        conductor.winding_down |= self._stopping
        for tasks in conductor.tasks:
            tasks.check()
        if self._log.journal.mend(utc_s):
            conductor.journal_mended()
        self._agenda.advance(utc_s, self._log)
        conductor.take_briefs(self._agenda.briefs)
        folder = self._folder
        requests = {path: text for path in (folder.resume, folder.rollback) if (text := folder.read(path)) is not None}
        if folder.resume in requests:
            conductor.resume()
        if folder.rollback in requests:
            conductor.roll_back([requests[folder.rollback]] if requests[folder.rollback] else conductor.groups)
        conductor.run_pass(self._agenda.coming, only_group)
        self._publish(running=True)
        for path in requests:
            folder.remove(path)

    async def _sleep(self, poll_due_s: float) -> None:
        """The watchdog is fed only here, so only while passes keep ending and nothing in the background has hung."""
        clock, conductor = self._clock, self._conductor
        while True:
            if not any(tasks.hung for tasks in conductor.tasks):
                self._systemd.alive()
            now_s = clock.monotonic_s()
            rests_s = [group.rest_until_s for group in conductor.groups.values() if group.rest_until_s]
            left_s = min(poll_due_s - now_s, self._agenda.next_change_s - clock.utc_s(), *(s - now_s for s in rests_s))
            if now_s >= self._look_due_s:
                self._look_due_s = now_s + self._look_s
                if self._agenda.look() or self._folder.has_request:
                    return
            if left_s <= 0 or self._wake.is_set() or self._stopping:
                return
            await clock.wait(self._wake, min(left_s, self._look_due_s - now_s) + 1e-3)

    async def _reload(self) -> None:
        """Build and check the new configuration, then swap it in between writes; or keep the old."""
        try:
            config = load_config(self._config.path)
            agenda = Agenda(config, self._folder)
        except InputError as error:
            self.extra_alarms["reload"] = f"{NOT_RELOADED} {error}"
        else:
            if config != self._config:
                self._conductor.winding_down = True
                if self._conductor.field.busy:
                    return
                await self._conductor.close()
                self._config, self._log.journal.limit_mb = config, config.site.control.journal_mb
                old, self._conductor = self._conductor, self._new_conductor()
                self._conductor.inherit(old)
                agenda.advance(self._clock.utc_s(), self._log)
                self._conductor.take_briefs(agenda.briefs)
            self._agenda = agenda
            self.extra_alarms.pop("reload", None)
            but = ", but the overrides file is broken" if agenda.overrides.fault else ""
            self._log.note("event", "", f"Reloaded, in {config.site.mode} mode{but}.")
        self._reloading = self._conductor.winding_down = False
        self._publish(running=True)
        self._folder.remove(self._folder.reload)
        self._systemd.ready()

    def _publish(self, running: bool) -> DaemonStatus:
        journal, agenda = self._log.journal, self._agenda
        alarms = list(self.extra_alarms.values())
        if journal.fault:
            alarms.append(f"{NO_JOURNAL} ({journal.fault}), so no plan is commanded until it can.")
        alarms += [f"A damaged journal was set aside; delete {path} to clear this alarm." for path in journal.set_aside]
        if agenda.overrides.fault:
            alarms.append(f"{BROKEN_OVERRIDES} {agenda.overrides.fault}")
        status = overview(
            self._conductor,
            agenda.spans(self._clock.utc_s()),
            agenda.overrides.entries,
            alarms,
            utc_s=self._clock.utc_s(),
            released=agenda.released,
            running=running,
        )
        self._publisher.publish(status)
        for listener in self.listeners:
            listener(status, self._conductor)
        return status
