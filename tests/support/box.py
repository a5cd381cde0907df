"""The box that Greenband runs on: the real daemon, its disk, and what an operator can do there.

This is the only file of the scenarios that knows the daemon's insides. They speak through it, in the operator's terms.
"""

import asyncio
import math
import sqlite3
from contextlib import closing, contextmanager, suppress
from unittest.mock import patch

from greenband.cli.asking import raise_troubles
from greenband.control import journal
from greenband.control.daemon import Daemon
from greenband.control.journal import Journal, read_entries
from greenband.control.policy.groups.deployment import Record
from greenband.control.state_folder import StateFolder
from greenband.control.status import hook
from greenband.control.store.reigns import read_reigns
from greenband.control.store.remembering import on_record
from greenband.control.store.requests import offers_text
from greenband.site.load import load_config
from support.commands import greenband
from support.solving import quick_solver

_QUICK_LOOK_S, _QUICK_LOOKS_FOR_S = 1, 8
_BALLAST = "INSERT INTO entry (at_s, kind, subject, text) VALUES (0, 'read', '', ?)"


class Disk:
    """What the journal is kept on. SQLite itself finds the fault."""

    def __init__(self, folder):
        self.journal_path = folder.path / journal.FILE_NAME
        self.full, self._connection = False, None

    @contextmanager
    def mounted(self):
        connect = journal._connect

        def watched(path):
            connection = connect(path)
            connection.execute("PRAGMA synchronous = OFF")  # no test cuts the power
            if path == self.journal_path:
                self._connection = connection
                if self.full:
                    self.fill()
            return connection

        with patch.object(journal, "_connect", watched), patch("os.fsync"):
            yield

    def fill(self):
        self.full = True
        self._connection.execute("PRAGMA max_page_count = 1")
        for size in (200_000, 20_000, 2000, 200, 0):
            with suppress(sqlite3.OperationalError):
                while True:
                    with self._connection:
                        self._connection.execute(_BALLAST, ["x" * size])

    def clear(self):
        self.full = False

    def corrupt(self):
        """Overwrite all but the first page of the journal, under the running daemon."""
        self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        with self.journal_path.open("r+b") as file:
            file.seek(4096)
            file.write(b"\xff" * (self.journal_path.stat().st_size - 4096))
        self._connection.execute("PRAGMA shrink_memory")

    def drop_first_entry(self):
        """As the journal does when it reaches its limit."""
        with closing(sqlite3.connect(self.journal_path)) as database, database:
            database.execute("DELETE FROM entry WHERE id = 1")


class Box:
    """The daemon looks at its files only every `look_s`, except just after the operator has done something here."""

    def __init__(self, folder, clock, look_s=60):
        self.config_path, self.overrides_path = folder / "site.toml", folder / "overrides.toml"
        self.folder, self.clock, self.look_s = StateFolder(folder / "state"), clock, look_s
        self.disk, self.solver = Disk(self.folder), quick_solver
        self.daemon = self.task = self.status = self._slow_down = None
        self.watchers = []  # each is called with every status

    # Running the daemon.

    def start(self):
        self.task = asyncio.create_task(self._new_daemon().run())

    async def once(self):
        return await self._new_daemon().run_once()

    async def once_or_fail(self):
        """As `greenband run --once`: raises FailureError where that would exit 1."""
        raise_troubles(await self.once())

    async def stop(self):
        self.daemon.stop()
        task, self.task = self.task, None
        await task

    async def kill(self):
        task, self.task = self.task, None
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    async def restart(self):
        await self.kill()
        self.start()

    def reload(self):
        self.daemon.reload()

    async def wait(self, seconds):
        await asyncio.sleep(seconds)
        if self.task and self.task.done():
            self.task.result()

    def _new_daemon(self):
        self.daemon = Daemon(load_config(self.config_path), self.folder, self.clock, self.solver, self.look_s)
        self.daemon.listeners.append(self._see_status)
        return self.daemon

    def _see_status(self, status, _details):
        self.status = status
        for watcher in self.watchers:
            watcher(status)

    def _look_quickly(self):
        if daemon := self.daemon:
            daemon._look_s, daemon._look_due_s = min(_QUICK_LOOK_S, self.look_s), -math.inf
            daemon._wake.set()
            if self._slow_down:
                self._slow_down.cancel()
            loop = asyncio.get_running_loop()
            self._slow_down = loop.call_later(_QUICK_LOOKS_FOR_S, setattr, daemon, "_look_s", self.look_s)

    # What an operator does. A request is left for the daemon, and none of these waits for its answer.

    def edit_site(self, old, new):
        text = self.config_path.read_text()
        assert old in text
        self.config_path.write_text(text.replace(old, new))

    def override(self, *entries):
        self.save_overrides("# overrides\n" + "".join(f"[[override]]\n{entry}\n" for entry in entries))

    def save_overrides(self, text, encoding="utf-8"):
        """None removes the file."""
        if text is None:
            self.overrides_path.unlink()
        else:
            self.overrides_path.write_bytes(text.encode(encoding))
        self._look_quickly()

    def release(self):
        self._ask(self.folder.released)

    def resume(self):
        self.folder.released.unlink(missing_ok=True)
        self._ask(self.folder.resume)

    def rollback(self, group=""):
        self._ask(self.folder.rollback, group)

    def restore(self, signal):
        self._ask(self.folder.restore, signal)

    def approve(self, *plan_ids):
        """These plans, or else all that the status shows to be waiting."""
        plan_ids = plan_ids or [group.awaiting for group in self.status.groups if group.awaiting]
        offers = [offer for offer in on_record(self.folder.path).offers if offer.id in plan_ids]
        assert offers, self.reason
        self._ask(self.folder.approve, offers_text(offers))

    def command(self, name, *arguments, status=0):
        """A real command. Time stands still while it runs, so it must be one that does not wait for the daemon."""
        done = greenband(name, "--state-dir", self.folder.path, *arguments, status=status)
        self._look_quickly()
        return done

    async def until_requests_are_taken(self):
        while self.folder.has_request:
            await self.wait(0.1)

    def _ask(self, request, text=""):
        self.folder.ask(request, text)
        self._look_quickly()

    # What an operator can find out.

    @property
    def plan(self):
        (plan,) = self.status.plans
        return plan

    @property
    def reason(self):
        return self.status.groups[0].reason

    def state(self, name):
        return next(controller for controller in self.status.controllers if controller.id == name)

    @property
    def release_is_reported_done(self):
        """Whether `greenband release` would stop waiting now."""
        return self.status.release_is_done

    def journal(self, *kinds):
        return read_entries(self.folder.path, limit=10**6, kinds=kinds)

    def run_intervals(self):
        """Whose timing ran when, as `greenband measure` learns it from the journal."""
        return read_reigns(self.folder.path)

    def stored_plan(self, group):
        """The plan in force, with the problem that it was made for, as a restart would find it."""
        with closing(Journal(self.folder.path, 100, 0)) as opened:
            return Record.model_validate(opened.recall(f"group {group}")).current

    # Moments that cannot be reached from outside.

    def just_before_writing(self, act):
        """Call `act` between the journal's record of a write and the write itself."""
        opened = self.daemon._history.journal
        record = opened.record

        def record_and_act(entries, memory):
            record(entries, memory)
            if any(entry.kind == "writing" for entry in entries):
                act()

        opened.record = record_and_act

    async def stop_without_waiting_for_the_alarm_command(self):
        with patch.object(hook, "_CLOSING_S", 0):
            await self.stop()
