"""Learning's part in the daemon: it saves the counts, starts the nightly work, and passes on what that finds.

Nothing that goes wrong here stops the daemon. It raises an alarm, and the traffic that was last learnt stays in use.
"""

import asyncio
import logging
import pickle
import shlex
import sqlite3
import sys
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterator
from contextlib import asynccontextmanager, suppress
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from greenband.control.daemon import Daemon
from greenband.control.field.connection import Connection
from greenband.control.field.network import Network
from greenband.control.policy.controllers import ControllerState
from greenband.control.status.alarms import Alarm, AlarmKind
from greenband.control.status.learning import DetectorsStatus, FailedDetector, LearningStatus, TrafficStatus
from greenband.control.status.model import DaemonStatus
from greenband.control.status.publishing import Details
from greenband.files.words import counted, ranges
from greenband.learning.counting import Line, Tally
from greenband.learning.learnt import (
    Learnt,
    LearntPeriod,
    NightJob,
    learnt_traffic,
    read_learnt,
)
from greenband.learning.store import COUNTS_FILE, COUNTS_SHARE, DAY_S, open_store, wall_s, wall_time
from greenband.site.group_settings import digest_of
from greenband.site.learning import FEWEST_DAYS, Learning, LearntTraffic
from greenband.site.model import Site

NIGHT = (sys.executable, "-P", "-m", "greenband.learning.night")

_NIGHTLY_WORK = "The nightly work"
_ROUND_S = 60
_FIRST_WAIT_S = 120  # after starting, so that the controllers' detectors have been read
_RETRY_S, _LONGEST_NIGHT_S = 3600, 6 * 3600
_SPREAD_S = 45  # over which the lines start, so that they do not all ask at once

Night = Callable[[NightJob], Awaitable[str | None]]
"""Does the nightly work, and returns its fault if it fails."""

_log = logging.getLogger(__name__)


async def night_in_child(job: NightJob) -> str | None:
    pipe = asyncio.subprocess.PIPE
    child = await asyncio.create_subprocess_exec(*NIGHT, stdin=pipe, stdout=asyncio.subprocess.DEVNULL, stderr=pipe)
    try:
        _, said = await asyncio.wait_for(child.communicate(pickle.dumps(job)), _LONGEST_NIGHT_S)
    except TimeoutError:
        return f"it took over {_LONGEST_NIGHT_S // 3600} hours"
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()
    lines = said.decode(errors="replace").strip().splitlines()
    return (lines[-1] if lines else f"it ended with status {child.returncode}") if child.returncode else None


@asynccontextmanager
async def learning(daemon: Daemon, night: Night = night_in_child) -> AsyncIterator[None]:
    """Every run of the daemon plans with what has been learnt. Only a continuous one learns more."""
    learner = _Learner(daemon, night)
    daemon.listeners.append(learner.after_pass)
    try:
        yield
    finally:
        daemon.listeners.remove(learner.after_pass)
        await learner.close()


class _Learner:
    def __init__(self, daemon: Daemon, night: Night) -> None:
        self._daemon, self._clock, self._night = daemon, daemon.clock, night
        self._tallies: defaultdict[str, Tally] = defaultdict(Tally)
        self._network: Network | None = None  # whose lines are being read
        self._status: DaemonStatus | None = None
        self._in_transition: set[str] = set()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._faults: dict[str, str] = {}  # by the work that failed
        self._alarm_keys: set[str] = set()
        self._last_try: tuple[str, datetime | None, float] = "", None, 0  # for which site and night, and when
        self._site_digest: tuple[Site, str] | None = None
        self._trimmed_day = 0
        self._saved_wiring: dict[str, object] = {}
        self._learnt = Learnt()
        daemon.use_traffic(self._read_traffic)

    @property
    def _site(self) -> Site:
        return self._daemon.config.site

    def _read_traffic(self, site: Site) -> dict[str | None, LearntTraffic]:
        """The values themselves are not kept a second time."""
        learnt = read_learnt(self._daemon.folder, site)
        periods = tuple(each.model_copy(update={"values": (), "drafted": ()}) for each in learnt.periods)
        self._learnt = learnt.model_copy(update={"periods": periods})
        self._publish()
        return learnt_traffic(site, learnt)

    def after_pass(self, status: DaemonStatus, _details: Details) -> None:
        holds_changed = self._status is None or self._status.holds != status.holds
        self._status = status
        self._in_transition = {each.id for each in status.controllers if each.state == ControllerState.IN_TRANSITION}
        if holds_changed:
            self._publish()
        settings = self._site.learning_in_use
        if settings and status.running and (network := self._daemon.network) and network is not self._network:
            self._network = network
            if settings.counts:
                self._start_lines(network)
            self._start("Learning", self._keep_up)

    async def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)

    def _is_running(self, name: str) -> bool:
        return name in self._tasks and not self._tasks[name].done()

    def _start(self, name: str, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        if not self._is_running(name):
            self._tasks[name] = asyncio.create_task(self._guarded(name, work))

    async def _guarded(self, name: str, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        try:
            await work()
        except Exception as error:
            _log.exception("%s has stopped", name)
            self._faults[name] = f"{name} has stopped ({error!r}). This is a fault in Greenband: please report it."
            self._publish()

    async def _keep_up(self) -> None:
        await asyncio.sleep(_FIRST_WAIT_S / self._clock.rate)
        while settings := self._site.learning_in_use:
            self._save_counts(settings)
            if not self._is_running(_NIGHTLY_WORK) and (job := self._night_due(settings)):
                self._start(_NIGHTLY_WORK, partial(self._do_night, job))
            self._publish()
            await asyncio.sleep(_ROUND_S / self._clock.rate)

    # Counts

    def _start_lines(self, network: Network) -> None:
        """As the network's own tasks, they end when it is closed."""
        lines: defaultdict[str, list[Connection]] = defaultdict(list)
        for connection in network.connections.values():
            lines[connection.signal.line].append(connection)
        for number, connections in enumerate(lines.values()):
            first_wait_s = _SPREAD_S * number / len(lines)
            line = Line(connections, self._tallies, self._clock, self._site.zone, self._is_disturbed, first_wait_s)
            network.tasks.start(self._guarded("Counting", line.run))

    def _is_disturbed(self, connection: Connection) -> bool:
        status = connection.status
        return not status or status.flashing or status.preempted or connection.signal.id in self._in_transition

    def _save_counts(self, settings: Learning) -> None:
        now_s = wall_s(self._clock.utc_s(), self._site.zone)
        quarters = {key: finished for key, each in self._tallies.items() if (finished := each.take_finished(now_s))}
        wiring = {key: each for key, each in self._tallies.items() if each.detectors != self._saved_wiring.get(key)}
        if not (quarters or wiring):
            return
        try:
            with open_store(self._daemon.folder.path / COUNTS_FILE, timeout_s=0.1) as store:
                for key, finished in quarters.items():
                    store.add_quarters("counts", key, finished)
                for key, tally in self._tallies.items():
                    store.set_wiring(key, tally.wiring)
                if self._trimmed_day != (today := int(now_s // DAY_S)):
                    store.trim(today, COUNTS_SHARE * settings.store_mb)
        except (OSError, sqlite3.Error) as error:
            self._faults["saving"] = f"The controllers' counts cannot be saved: {error}."
        else:
            self._faults.pop("saving", None)
            self._trimmed_day, self._saved_wiring = today, {key: each.detectors for key, each in self._tallies.items()}

    # The nightly work

    def _last_start(self, settings: Learning) -> datetime:
        """When the nightly work was last due."""
        now = datetime.fromtimestamp(self._clock.utc_s(), self._site.zone)
        return datetime.combine(now.date() - timedelta(now.time() < settings.at), settings.at, self._site.zone)

    def _night_due(self, settings: Learning) -> NightJob | None:
        """It is also done when the site or the detector table has changed, and every hour while it fails."""
        site, site_folder, made_at = self._site, self._daemon.config.path.absolute().parent, self._learnt.made_at
        if not (self._site_digest and self._site_digest[0] is site):
            self._site_digest = site, digest_of(site.model_dump(mode="json", exclude_defaults=True))
        table_ns = 0
        with suppress(OSError):
            table_ns = (site_folder / settings.detectors).stat().st_mtime_ns
        digest, start = digest_of(self._site_digest[1], table_ns), self._last_start(settings)
        is_tonights = made_at and start <= made_at < start + timedelta(1)
        if is_tonights and self._learnt.site == digest and "night" not in self._faults:
            return None
        if self._last_try[:2] == (digest, start) and self._clock.monotonic_s() - self._last_try[2] < _RETRY_S:
            return None
        self._last_try = digest, start, self._clock.monotonic_s()
        return NightJob(site, settings, site_folder, self._daemon.folder.path.absolute(), self._clock.utc_s(), digest)

    async def _do_night(self, job: NightJob) -> None:
        try:
            fault = await self._night(job)
        except OSError as error:
            fault = str(error)
        if fault:
            self._faults["night"] = f"The nightly work failed, and the traffic stays as it was: {fault}"
            self._publish()
        else:
            self._faults.pop("night", None)
            self._daemon.use_traffic(self._read_traffic)

    # The status and the alarms

    def _publish(self) -> None:
        settings = self._site.learning_in_use
        status = self._daemon.learning = self._learning_status(settings) if settings else None
        alarms = {f"learning {number}": each for number, each in enumerate(self._alarms(status) if status else ())}
        for key in self._alarm_keys:
            del self._daemon.extra_alarms[key]
        self._daemon.extra_alarms.update(alarms)
        self._alarm_keys = set(alarms)

    def _learning_status(self, settings: Learning) -> LearningStatus:
        learnt, periods = self._learnt, self._site.periods_with_traffic
        nightly: defaultdict[str, dict[int, FailedDetector]] = defaultdict(dict)
        for each in learnt.failed:
            nightly[each.signal][each.channel] = each
        return LearningStatus(
            learnt_at=learnt.made_at,
            next_at=self._last_start(settings) + timedelta(1),
            fault=" ".join([*self._faults.values(), *learnt.faults]) or None,
            notes=learnt.notes,
            periods=tuple(self._traffic_status(learnt.period(each.id if each else None)) for each in periods),
            signals=tuple(self._detectors_status(key, nightly[key]) for key in self._site.signals),
            checks=learnt.checks,
        )

    def _traffic_status(self, period: LearntPeriod) -> TrafficStatus:
        age_days = None
        if period.source == "site file":
            summary = f"From the site file. Learning needs {FEWEST_DAYS} like days, and has {len(period.days)}."
        else:
            age_days = (datetime.fromtimestamp(self._clock.utc_s(), self._site.zone).date() - period.days[-1]).days
            summary = f"Learnt from {period.source} of {len(period.days)} like days, "
            summary += f"the last {counted(age_days, 'day')} ago, on {period.days[-1]}."
        return TrafficStatus(
            id=period.id,
            source=period.source,
            days=period.days,
            age_days=age_days,
            summary=summary,
            warnings=period.warnings,
        )

    def _detectors_status(self, key: str, nightly: dict[int, FailedDetector]) -> DetectorsStatus:
        """A fault that the controller reports is shown without waiting for the night."""
        tally, learnt = self._tallies.get(key) or Tally(), self._learnt.signals.get(key)
        channels = learnt.channels if learnt else ()
        reported = {
            channel: FailedDetector(signal=key, channel=channel, fault=fault, since=self._local(since_s))
            for channel, fault, since_s in tally.lasting_faults()
            if channel in channels
        }
        return DetectorsStatus(
            id=key,
            channels=channels,
            failed=tuple(each for _, each in sorted((reported | nightly).items())),
            counted_until=self._local(tally.counted_until_s) if tally.counted_until_s else None,
            logged_until=learnt.logged_until if learnt else None,
            why_no_counts=tally.detectors.why_no_counts if tally.detectors else None,
            skipped_samples=tally.skipped_samples,
            overflows=tally.overflows,
        )

    def _alarms(self, status: LearningStatus) -> Iterator[Alarm]:
        if status.fault:
            yield Alarm(AlarmKind.LEARNING, status.fault)
        for check in (each for each in status.checks if each.verdict == "worse"):
            if not self._is_rolled_back(check.group, check.period):
                during = f' while period "{check.period}" is in force' if check.period else ""
                command = f"greenband rollback --group {shlex.quote(check.group)}"
                detail = f"plan {check.plan} is worse than what ran before: {check.text}. "
                detail += f"To go back, give `{command}`{during}"
                yield Alarm(AlarmKind.MEASURED_WORSE, detail, check.group)
        for period in self._learnt.periods:
            days = f'days running in period "{period.id}"' if period.id else "days running"
            for group, text in period.drifts.items():
                yield Alarm(AlarmKind.DRIFT, f"Two {days} differed from it by {text}", group)
        for signal in (each for each in status.signals if each.failed):
            faults = sorted({each.fault for each in signal.failed})
            channels = (ranges(each.channel for each in signal.failed if each.fault == fault) for fault in faults)
            detail = "; ".join(f"channel {numbers} ({fault})" for fault, numbers in zip(faults, channels, strict=True))
            yield Alarm(AlarmKind.DETECTOR_FAILED, detail, signal=signal.id)

    def _is_rolled_back(self, group: str, period_id: str | None) -> bool:
        """Since the night on which its plan was checked. The next night will find what runs instead."""
        period = next((each for each in self._site.periods if each.id == period_id), None)
        signals = {key for each in self._site.groups_in(period) if each.id == group for key in each.signals}
        holds = (each for each in (self._status.holds if self._status else ()) if each.kind == "rollback")
        made_at = self._learnt.made_at
        return any(made_at and each.since and each.since > made_at and signals & set(each.signals) for each in holds)

    def _local(self, at_s: float) -> datetime:
        return wall_time(at_s).replace(tzinfo=self._site.zone)
