"""The nightly work, in a child process: take in the logs, judge the detectors, learn, and check the plans."""

import os
import pickle
import sqlite3
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime

from greenband.control.state_folder import StateFolder
from greenband.control.status.learning import FailedDetector, PlanCheck
from greenband.control.status.runs import RunInterval, read_run_intervals
from greenband.events.detectors import DetectorTable, Use, read_detectors
from greenband.files.errors import InputError
from greenband.files.text import write_text
from greenband.learning import health
from greenband.learning.calibrating import Observations, counted_quarters, learn_period
from greenband.learning.checking import check_plans
from greenband.learning.learnt import (
    Learnt,
    LearntPeriod,
    LearntSignal,
    NightJob,
    learnt_path,
    period_traffic,
    read_learnt,
)
from greenband.learning.logs import LogFolder, summarise_new_days
from greenband.learning.store import (
    COUNTS_FILE,
    DAY_S,
    LOGS_FILE,
    LOGS_SHARE,
    QUARTER_HOUR_S,
    Store,
    day_number,
    open_store,
    wall_time,
)
from greenband.site.group_settings import digest_of

_HEALTH_DAYS = 36  # five of each day of the week
_SILENT_DAYS = 4  # with nothing from any signal, which is longer than a long weekend


def work(job: NightJob) -> str | None:
    """Leaves what it has learnt in the state folder, or else returns the fault."""
    try:
        _work(job)
    except (InputError, OSError, sqlite3.Error) as error:
        return " ".join(str(error).splitlines())
    return None


def _work(job: NightJob) -> None:
    folder = StateFolder(job.state_path)
    table = read_detectors(job.site_folder / job.learning.detectors)
    with (
        open_store(folder.path / COUNTS_FILE) as counts,
        open_store(folder.path / LOGS_FILE) as logs,
    ):
        learnt = _Night(job, table, counts, logs, read_learnt(folder)).learnt()
    write_text(learnt_path(folder), learnt.model_dump_json())


class _Night:
    def __init__(self, job: NightJob, table: DetectorTable, counts: Store, logs: Store, earlier: Learnt) -> None:
        self._job, self._site, self._table, self._counts, self._logs = job, job.site, table, counts, logs
        self._now = datetime.fromtimestamp(round(job.utc_s), job.site.zone)
        self._today, self._earlier = self._now.date(), earlier
        self._detectors = {key: table.in_use(key, self._today, self._today) for key in job.site.signals}
        self._layouts = self._layout_digests()
        self._edited = {key for key, each in earlier.signals.items() if each.layout != self._layouts.get(key)}
        self._notes: list[str] = []
        self._faults: list[str] = []

    def learnt(self) -> Learnt:
        site, learning = self._site, self._job.learning
        self._take_in_logs()
        failures = {key: self._failures(key) for key in site.signals}
        seen = Observations(self._table, self._counts, self._logs, failures, self._counted_starts_s())
        runs = self._runs()
        periods: list[LearntPeriod] = []
        checks: list[PlanCheck] = []
        for period in site.periods_with_traffic:
            earlier = self._still_true(self._earlier.period(period.id if period else None))
            periods.append(learn_period(site, learning, period, seen, earlier, self._today))
            traffic = period_traffic(site, period, periods[-1])
            checks += check_plans(
                site, period, traffic, runs, self._logs, self._earlier.checks, self._today, learning.days
            )
        return Learnt(
            made_at=self._now,
            site=self._job.digest,
            periods=tuple(periods),
            signals={key: self._signal(key) for key in site.signals},
            failed=tuple(each for key in site.signals for each in self._failed(key, failures[key])),
            checks=tuple(checks),
            notes=(*self._notes, *self._table_notes(), *self._unknown_fixes(periods)),
            faults=tuple(self._faults),
        )

    def _layout_digests(self) -> dict[str, str]:
        """If a signal's detectors or lanes are edited, what was learnt of it with the old ones is not carried over."""
        lanes: dict[str, set[str]] = {key: set() for key in self._site.signals}
        for period in self._site.periods_with_traffic:
            for each in self._site.approaches_in(period):
                lanes[each.signal].add(repr((each.id, each.distance_m, [(turn.id, turn.lanes) for turn in each.turns])))
        return {key: digest_of(repr(self._detectors[key][0]), sorted(lanes[key])) for key in lanes}

    def _still_true(self, earlier: LearntPeriod) -> LearntPeriod:
        values = tuple(each for each in earlier.values if each.place.signal not in self._edited)
        drafted = tuple(each for each in earlier.drafted if each.signal not in self._edited)
        return earlier.model_copy(update={"values": values, "drafted": drafted})

    def _take_in_logs(self) -> None:
        job, learning = self._job, self._job.learning
        for key in self._edited:
            self._logs.renew_events(key)
        if learning.logs:
            try:
                folder = LogFolder(self._site, self._logs, job.utc_s)
                self._notes += folder.read(job.site_folder / learning.logs, [job.site_folder / learning.detectors])
            except InputError as error:
                self._faults.append(f"The folder of event logs was not read. {error}")
        summarise_new_days(self._logs, self._table)
        self._logs.trim(day_number(self._today), LOGS_SHARE * learning.store_mb)
        self._logs.commit()

    def _counted_starts_s(self) -> set[int]:
        starts_s: set[int] = set()
        for key in self._site.signals:
            starts_s.update(self._counts.counted_starts_s(key), self._logs.counted_starts_s(key))
        last = wall_time(max(starts_s)).date() if starts_s else None
        if last and (self._today - last).days > _SILENT_DAYS:
            self._faults.append(f"No count or event log has come since {last}, so the traffic is no longer learnt.")
        return starts_s

    def _runs(self) -> list[RunInterval]:
        """Without a journal it is not known what ran when, and no plan can be checked."""
        with suppress(InputError):
            return read_run_intervals(self._job.state_path)
        return []

    def _channels(self, signal: str) -> tuple[int, ...]:
        return tuple(sorted({each.channel for each in self._detectors[signal][0] if each.use != Use.OTHER}))

    def _failures(self, signal: str) -> list[health.Failure]:
        to_s = (day_number(self._today) + 1) * DAY_S
        quarters = counted_quarters(self._counts, self._logs, signal, to_s - _HEALTH_DAYS * DAY_S, to_s)
        holiday_on = self._site.calendar.holiday_on
        return [each for channel in self._channels(signal) for each in health.failures(quarters, channel, holiday_on)]

    def _failed(self, signal: str, failures: Sequence[health.Failure]) -> Iterator[FailedDetector]:
        """A detector that sticks, or that its controller finds at fault, calls its phase for good."""
        for each in (each for each in failures if each.goes_on):
            phase = health.call_phase(each.channel, self._detectors[signal][0], self._counts.wiring(signal))
            yield FailedDetector(
                signal=signal,
                channel=each.channel,
                fault=each.fault,
                since=self._local(each.start_s),
                on_recall=None if each.fault == health.SILENT else phase,
            )

    def _signal(self, key: str) -> LearntSignal:
        last_s = max(self._logs.counted_starts_s(key), default=None)
        until = None if last_s is None else self._local(last_s + QUARTER_HOUR_S)
        return LearntSignal(channels=self._channels(key), layout=self._layouts[key], logged_until=until)

    def _table_notes(self) -> Iterator[str]:
        for key, (detectors, remarks) in self._detectors.items():
            yield from (f'Signal "{key}": {remark}' for remark in remarks)
            yield from health.table_faults(key, detectors, self._counts.wiring(key))

    def _unknown_fixes(self, periods: Sequence[LearntPeriod]) -> Iterator[str]:
        """The site can be checked only against its own approaches, and not against the drafted ones."""
        own = (each for period in (None, *self._site.periods) for each in self._site.approaches_in(period))
        approaches = (*own, *(each for period in periods for each in period.drafted))
        known = {(each.id, turn) for each in approaches for turn in (None, *(turn.id for turn in each.turns))}
        for number, fix in enumerate(self._job.learning.fixes, 1):
            if fix.approach and (fix.approach, fix.turn) not in known and any(each.values for each in periods):
                turn = f' with a turn "{fix.turn}"' if fix.turn else ""
                yield f'Fix {number} does nothing, since there is no approach "{fix.approach}"{turn}.'

    def _local(self, at_s: int) -> datetime:
        return wall_time(at_s).replace(tzinfo=self._site.zone)


def main() -> None:
    """The daemon sends the job on standard input, and takes the last line of standard error for the fault."""
    with suppress(OSError):
        os.nice(15)
    sys.exit(work(pickle.load(sys.stdin.buffer)))


if __name__ == "__main__":
    main()
