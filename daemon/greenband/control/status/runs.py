"""Which timing each group ran when, kept in the journal so that `greenband measure` can compare them.

Only time that has passed is recorded, a stretch at a time. A daemon that is killed therefore claims nothing about
what came after, and time with no record is time of which nothing is known.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from greenband.control.journal import Journal, Note, each_entry
from greenband.control.policy.snapshot import Snapshot
from greenband.control.status.bands import Shown
from greenband.control.status.learning import PlanCheck
from greenband.site.overrides import Override

_LONGEST_STRETCH_S = 900
_CHECKS_KEY = "plan checks"  # in the journal


class RunInterval(NamedTuple):
    """What a whole group ran for a stretch of time."""

    group: str
    signals: tuple[str, ...]
    start_s: float  # since 1970
    end_s: float
    on_plan: bool  # if not, on the agency's own timing
    in_trial: bool = False
    predicted: tuple[float, float] | None = None  # the share of arrivals on green, on the agency's and on the plan
    plan: str | None = None  # its id
    saving_veh_h: float | None = None  # the delay that it is predicted to save in each hour


def running_now(
    snapshots: Mapping[str, Snapshot], timings: Mapping[str, Sequence[Shown]], trials: Sequence[Override], utc_s: float
) -> dict[str, RunInterval]:
    """The groups that are wholly on a plan, or wholly on the agency's own timing. One in between is on neither."""
    found = {}
    for name, snapshot in snapshots.items():
        active, signals = snapshot.active, tuple(each.id for each in snapshot.controllers)
        in_trial = any(trial.group in (None, name) for trial in trials)
        heard = [each.reading.status for each in snapshot.controllers if each.reading.status]
        planned = [each for each in snapshot.controllers if active and each.id in active.targets]
        if heard and not (active and active.commands) and not any(status.commanded for status in heard):
            found[name] = RunInterval(name, signals, utc_s, utc_s, False, in_trial)
        elif active and active.proven and planned and all(map(active.runs_at, planned)):
            on_green, saving_veh_h = _predictions(timings[name])
            found[name] = RunInterval(name, signals, utc_s, utc_s, True, in_trial, on_green, active.id, saving_veh_h)
    return found


def _predictions(timings: Sequence[Shown]) -> tuple[tuple[float, float] | None, float | None]:
    for shown in timings:
        if shown.kind == "commanded" and (after := shown.plan.traffic) and (before := shown.plan.traffic_before):
            saving_veh_h = round(before.delay_veh_h - after.delay_veh_h, 2)
            return (before.arrivals_on_green, after.arrivals_on_green), saving_veh_h
    return None, None


class RunRecorder:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._open: dict[str, RunInterval] = {}  # by group
        self._told_checks = [tuple(each) for each in journal.recall(_CHECKS_KEY).get(_CHECKS_KEY, ())]

    def follow(self, running: Mapping[str, RunInterval], utc_s: float) -> None:
        """Given what each group runs at this moment. Give none to end every stretch."""
        stretches, self._open = self._open, dict(running)
        for group, stretch in stretches.items():
            stretch, length_s = stretch._replace(end_s=utc_s), utc_s - stretch.start_s
            if group in running and _continues(stretch, running[group]) and 0 <= length_s < _LONGEST_STRETCH_S:
                self._open[group] = stretch
            elif length_s > 0:
                timing = "Greenband's plan" if stretch.on_plan else "its controllers' own plans"
                facts = {key: value for key, value in stretch._asdict().items() if key != "group"}
                self._journal.note("ran", group, f"The group ran {timing} for the last {length_s:.0f} s.", facts)

    def note_checks(self, checks: Sequence[PlanCheck]) -> None:
        """Journal what each plan was measured to do, whenever that is news. The status forgets a plan once it ends."""
        measured = (each for each in checks if each.arrivals_on_green or each.split_failures or each.saving)
        told = {each: (each.group, each.sentences) for each in measured}
        news = {each: said for each, said in told.items() if said not in self._told_checks}
        notes: list[Note] = [("event", *said, {"check": each.model_dump(mode="json")}) for each, said in news.items()]
        if notes and self._journal.record(notes, {_CHECKS_KEY: list(told.values())}, regardless=False):
            self._told_checks = list(told.values())


def read_checks(state_folder: Path) -> list[PlanCheck]:
    """The latest of each plan that has been measured."""
    details = (entry.detail for entry in each_entry(state_folder, "event"))
    checks = (PlanCheck.model_validate(each["check"]) for each in details if each and "check" in each)
    return list({(each.group, each.period, each.plan): each for each in checks}.values())


def recorded_intervals(state_folder: Path, since_s: float = -math.inf, until_s: float = math.inf) -> list[RunInterval]:
    """Those that reach into this time, which may start before it and end after it."""
    intervals: list[RunInterval] = []
    latest: dict[str, int] = {}  # each group's place in the list
    for entry in each_entry(state_folder, "ran", since_s, until_s + 2 * _LONGEST_STRETCH_S):
        facts = entry.detail
        predicted = facts["predicted"] and tuple(facts["predicted"])
        interval = RunInterval(entry.subject, **facts | {"signals": tuple(facts["signals"]), "predicted": predicted})
        place = latest.get(interval.group)
        if place is not None and _continues(intervals[place], interval):
            intervals[place] = intervals[place]._replace(end_s=interval.end_s)
        else:
            latest[interval.group] = len(intervals)
            intervals.append(interval)
    started = (each for each in intervals if each.start_s < until_s)
    return sorted(started, key=lambda interval: interval.start_s)


def _continues(earlier: RunInterval, later: RunInterval) -> bool:
    return earlier.end_s == later.start_s and earlier._replace(start_s=later.start_s, end_s=later.end_s) == later


def read_run_intervals(state_folder: Path) -> list[RunInterval]:
    """In order of their starts. Raises InputError if there is no journal to read.

    A group that a whole journal first finds on its own timing, before any write, is taken to have always run it.
    """
    intervals = recorded_intervals(state_folder)
    oldest, first_write = next(each_entry(state_folder), None), next(each_entry(state_folder, "writing"), None)
    if oldest is None or oldest.id != 1:
        return intervals
    untouched_until_s = first_write.at_s if first_write else math.inf
    past, known = [], set[str]()
    for interval in intervals:
        new = tuple(signal for signal in interval.signals if signal not in known)
        known.update(new)
        if new and not interval.on_plan and interval.start_s <= untouched_until_s:
            past.append(RunInterval(interval.group, new, -math.inf, interval.start_s, on_plan=False))
    return past + intervals
