"""The box that Greenband runs on: the real daemon, its disk, and what an operator can do there.

This is the only file of the scenarios that knows the daemon's insides. They speak through it, in the operator's terms.
"""

import asyncio
import math
import queue
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from unittest.mock import patch

from greenband.cli import asking
from greenband.cli.asking import raise_troubles
from greenband.control import commands, journal
from greenband.control.daemon import Daemon
from greenband.control.journal import read_entries
from greenband.control.preview import read_previewed
from greenband.control.saving import read_saved
from greenband.control.state_folder import StateFolder
from greenband.control.status import alarms
from greenband.control.status.runs import read_run_intervals
from greenband.learning.learner import learning
from greenband.site.load import load_config
from support.commands import greenband
from support.solving import quick_solver

_QUICK_LOOK_S, _QUICK_LOOKS_FOR_S = 1, 8
_BALLAST = "INSERT INTO entry (at_s, kind, subject, text) VALUES (0, 'read', '', ?)"


class Disk:
    """What the journal is kept on. SQLite itself finds the fault."""

    def __init__(self, folder):
        self.journal_path = folder.path / journal.FILE_NAME
        self._paths = {"journal": self.journal_path, "intent": folder.intent, "status": folder.status}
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

        with patch.object(journal, "_connect", watched), patch("os.fsync", lambda _: None):
            yield

    def fill(self):
        self.full = True
        self._connection.execute("PRAGMA max_page_count = 1")
        for size in (200_000, 20_000, 2000, 200, 0):
            with suppress(sqlite3.DatabaseError):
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

    def damage(self, name, how):
        """With no daemon running, leave the "journal", "intent" or "status" emptied, removed, cut or garbled."""
        path = self._paths[name]
        if not path.exists():
            return
        held = path.read_bytes()
        left = {"emptied": b"", "cut": held[: len(held) // 2], "garbled": held.replace(b"CREATE", b"CRE\xc1TE")}
        path.unlink() if how == "removed" else path.write_bytes(left[how])

    def drop_first_entry(self):
        """As the journal does when it reaches its limit."""
        with closing(sqlite3.connect(self.journal_path)) as database, database:
            database.execute("DELETE FROM entry WHERE id = 1")


async def night_here(job):
    """The nightly work in the test's own process, where it takes no virtual time."""
    from greenband.learning.night import work

    return work(job)


class Box:
    """The daemon looks at its files only every `look_s`, except just after the operator has done something here."""

    def __init__(self, folder, clock, look_s=60):
        self.config_path, self.overrides_path = folder / "site.toml", folder / "overrides.toml"
        self.folder, self.clock, self.look_s = StateFolder(folder / "state"), clock, look_s
        self.disk, self.solver, self.night = Disk(self.folder), quick_solver, night_here
        self.daemon = self.task = self.status = self._slow_down = None
        self.watchers = []  # each is called with every status

    # Running the daemon.

    def start(self):
        self.task = asyncio.create_task(self._run(self._new_daemon().run))

    async def once(self):
        return await self._run(self._new_daemon().run_once)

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

    async def _run(self, run):
        async with learning(run.__self__, self.night):
            return await run()

    def _new_daemon(self, config_path=None):
        self.daemon = Daemon(
            load_config(config_path or self.config_path), self.folder, self.clock, self.solver, self.look_s
        )
        self.daemon.listeners.append(self._see_status)
        return self.daemon

    def _see_status(self, status, _details):
        self.status = status
        for watcher in self.watchers:
            watcher(status)

    def _look_quickly(self):
        if daemon := self.daemon:
            daemon._check_s, daemon._check_due_s = min(_QUICK_LOOK_S, self.look_s), -math.inf
            daemon._wake.set()
            if self._slow_down:
                self._slow_down.cancel()
            loop = asyncio.get_running_loop()
            self._slow_down = loop.call_later(_QUICK_LOOKS_FOR_S, setattr, daemon, "_check_s", self.look_s)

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

    def release(self, group=None, signal=None, until=None, **who):
        """Each of these five returns the request's id, for `answer`."""
        return self._ask(commands.Release(group, signal, until), **who)

    def resume(self, group=None, signal=None, **who):
        return self._ask(commands.Resume(group, signal), **who)

    def rollback(self, group=None, **who):
        return self._ask(commands.RollBack(group or None), **who)

    def restore(self, signal, **who):
        return self._ask(commands.Restore(signal), **who)

    def approve(self, *plan_ids, **who):
        """These plans, or else all that the status shows to be waiting."""
        plan_ids = plan_ids or tuple(group.awaiting for group in self.status.groups if group.awaiting)
        assert plan_ids, self.reason
        previewed = tuple(plan for plan in read_previewed(self.folder) if plan.id in plan_ids)
        return self._ask(commands.Approve(plan_ids, previewed), **who)

    def answer(self, request_id):
        """None until there is one. Its outcome is "done" where the command would exit 0."""
        return commands.answer_to(self.folder, request_id)

    async def carry_out_requests(self):
        """As a command does when no daemon is running."""
        return await self._run(self._new_daemon().run_requests)

    def command(self, name, *arguments, status=0):
        """A real command. Time stands still while it runs, so it must be one that does not wait for the daemon."""
        done = greenband(name, "--state-dir", self.folder.path, *arguments, status=status)
        self._look_quickly()
        return done

    async def request(self, name, *arguments, status=0):
        """A real command that waits for the daemon, or stands in for one. Time passes only while it does that."""
        jobs, results = queue.SimpleQueue(), queue.SimpleQueue()

        def on_the_loop(work):
            jobs.put(work)
            if isinstance(result := results.get(), Exception):
                raise result
            return result

        async def wait_for(folder, request_id, most_s):
            self._look_quickly()
            for _ in range(most_s * 10):
                if not folder.in_use or self.answer(request_id):
                    break
                await self.wait(0.1)
            return self.answer(request_id)

        async def run_daemon(config, _folder, run):
            return await run(self._new_daemon(config))

        with (
            patch.object(commands, "wait_for", lambda *given: on_the_loop(wait_for(*given))),
            patch.object(asking, "run_daemon", lambda *given: on_the_loop(run_daemon(*given))),
            ThreadPoolExecutor(1) as thread,
        ):
            done = thread.submit(greenband, name, "--state-dir", self.folder.path, *arguments, status=status)
            done.add_done_callback(lambda _: jobs.put(None))
            while work := jobs.get():
                results.put((await asyncio.gather(work, return_exceptions=True))[0])
        return done.result()

    async def until_requests_are_taken(self):
        while self.daemon._queue.has_news:
            await self.wait(0.1)

    def _ask(self, action, author="ana", reason=""):
        request = commands.submit(self.folder, action, author, reason)
        self._look_quickly()
        return request.id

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

    def journal(self, *kinds):
        return read_entries(self.folder.path, limit=10**6, kinds=kinds)

    def run_intervals(self):
        """Whose timing ran when, as `greenband measure` learns it from the journal."""
        return read_run_intervals(self.folder.path)

    def stored_plan(self, group):
        """The plan in force, as a restart would find it."""
        return read_saved(self.folder).groups[group].history.active

    # Moments that cannot be reached from outside.

    def just_before_writing(self, act):
        """Call `act` between the journal's record of a write and the write itself."""
        opened = self.daemon._journal
        record = opened.record

        def record_and_act(notes, *rest):
            recorded = record(notes, *rest)
            if recorded and any(kind == "writing" for kind, *_ in notes):
                act()
            return recorded

        opened.record = record_and_act

    async def stop_without_waiting_for_the_alarm_command(self):
        with patch.object(alarms, "_CLOSING_S", 0):
            await self.stop()
