"""Putting the status together after each pass, and passing it on: to its file, to systemd and to the alarm command."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from greenband.control.dispatcher import Dispatcher
from greenband.control.state_folder import StateFolder
from greenband.control.status import building
from greenband.control.status.alarms import Alarm, group_alarms
from greenband.control.status.announcing import Announcer
from greenband.control.status.bands import Bands, Shown
from greenband.control.status.model import BROKEN_OVERRIDES, HEARTBEAT_S, NO_JOURNAL, DaemonStatus
from greenband.control.status.regimes import regimes
from greenband.control.status.systemd import Systemd
from greenband.control.store.history import History
from greenband.control.store.reigns import ReignRecorder
from greenband.control.store.timetable import Timetable
from greenband.files.text import write_text
from greenband.site.model import Site


class Details(NamedTuple):
    """What the pages need besides the status."""

    site: Site
    timings: Mapping[str, tuple[Shown, ...]]  # by group
    hung: bool


class Publisher:
    def __init__(self, folder: StateFolder, dispatcher: Dispatcher, history: History, systemd: Systemd) -> None:
        self._path, self._dispatcher, self._journal, self._systemd = folder.status, dispatcher, history.journal, systemd
        self._announcer = Announcer(history, dispatcher.now.steady_s)
        self._bands = Bands()
        self._reigns = ReignRecorder(history)
        self._written: DaemonStatus | None = None

    def close(self) -> None:
        self._announcer.close()

    def publish(
        self, site_path: Path, timetable: Timetable, extra_alarms: Sequence[str], running: bool
    ) -> tuple[DaemonStatus, Details]:
        dispatcher = self._dispatcher
        memory, site, (steady_s, utc_s) = dispatcher.memory, dispatcher.memory.site, dispatcher.now
        groups = {name: (each, memory.groups[name]) for name, each in sorted(dispatcher.situations.items())}
        timings = self._bands.of({name: (each, building.advice_of(group)) for name, (each, group) in groups.items()})
        alarms = [Alarm(text) for text in (*extra_alarms, *self._own_alarms(timetable))]
        alarms += [alarm for name, pair in groups.items() for alarm in group_alarms(*pair, timings[name])]
        shown = [each for group in timings.values() for each in group]
        overrides = [entry for entry in timetable.overrides.entries if utc_s < entry.span_s(site.zone)[1]]
        status = DaemonStatus(
            format=1,
            site=site.name,
            config=str(site_path.absolute()),
            mode=site.mode,
            time_zone=site.time_zone,
            running=running,
            updated_at=datetime.fromtimestamp(round(utc_s, 3), site.zone),
            released=timetable.released,
            busy=memory.writing or any(group.record.roll_back for group in memory.groups.values()),
            period=building.period_status(*timetable.spans(utc_s), site),
            alarms=tuple(alarm.text for alarm in alarms),
            groups=tuple(building.group_status(*pair) for pair in groups.values()),
            controllers=tuple(building.controller_status(m, each) for each, _ in groups.values() for m in each.members),
            overrides=tuple(building.override_status(entry, site, utc_s) for entry in overrides),
            plans=tuple(each.plan for each in shown if each.kind == "commanded"),
            advice=tuple(each.plan for each in shown if each.kind == "advised"),
        )
        self._announcer.follow(alarms, site, site_path.parent, status, steady_s)
        trials = [entry for entry in overrides if entry.trial and entry.span_s(site.zone)[0] <= utc_s]
        self._reigns.follow(regimes(dispatcher.situations, timings, trials) if running else {}, utc_s)
        self._systemd.status(status.headline)
        self._write(status)
        return status, Details(site, timings, any(tasks.hung for tasks in dispatcher.tasks))

    def _own_alarms(self, timetable: Timetable) -> Iterator[str]:
        if self._journal.fault:
            yield f"{NO_JOURNAL} ({self._journal.fault}), so no plan is commanded until it can."
        for path in self._journal.set_aside:
            yield f"A damaged journal was set aside; delete {path} to clear this alarm."
        if timetable.overrides.fault:
            yield f"{BROKEN_OVERRIDES} {timetable.overrides.fault}"
        if fault := self._dispatcher.searches.fault:
            yield f"{fault} The best timing known is kept."

    def _write(self, status: DaemonStatus) -> None:
        old = self._written
        fresh = old and abs(status.updated_at.timestamp() - old.updated_at.timestamp()) < HEARTBEAT_S
        if not (old and fresh and status == old.model_copy(update={"updated_at": status.updated_at})):
            with suppress(OSError):  # a full disk raises the journal's alarm, and `status` notices an old file
                write_text(self._path, status.model_dump_json())
                self._written = status
