"""A month of the journal, summed up for a manager."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from greenband.control.journal import Entry, EntryKind, each_entry, first_entry
from greenband.control.status.learning import PlanCheck
from greenband.control.status.model import DaemonStatus
from greenband.control.status.runs import RunInterval, read_checks, recorded_intervals
from greenband.site.group_settings import UNGROUPED

_TOOK_A_COMMAND, _HANDED_BACK = "Its command reads back as ", "its own plans."  # as every release has journalled them
_ONE_CHANGE_S = 1  # the read-backs of one group's command are journalled together


class Month(NamedTuple):
    first_day: date

    @classmethod
    def parse(cls, text: str) -> "Month":
        match = re.fullmatch(r"(\d{4})-(\d\d?)", text.strip())
        if not (match and 1970 < int(match[1]) < 9000 and 1 <= int(match[2]) <= 12):
            raise ValueError(f'must be a year and a month, such as 2031-06, not "{text}"')
        return cls(date(int(match[1]), int(match[2]), 1))

    def __str__(self) -> str:
        return f"{self.first_day:%Y-%m}"

    @property
    def name(self) -> str:
        return f"{self.first_day:%B %Y}"

    @property
    def next(self) -> "Month":
        return Month((self.first_day + timedelta(days=31)).replace(day=1))

    @property
    def previous(self) -> "Month":
        return Month((self.first_day - timedelta(days=1)).replace(day=1))

    def start_s(self, zone: ZoneInfo) -> float:
        return datetime.combine(self.first_day, time(), zone).timestamp()


@dataclass
class GroupMonth:
    group: str
    on_plan_h: float = 0
    on_own_plans_h: float = 0
    changes: int = 0
    hand_backs: int = 0
    predicted_h: float = 0  # of those on a plan, the hours for which its saving was predicted
    saved_veh_h: float = 0


@dataclass(frozen=True)
class AlarmCount:
    kind: str
    times: int
    places: list[str]  # the most frequent first


@dataclass(frozen=True)
class Deed:
    at: datetime
    author: str
    what: str
    reason: str
    refused: bool


@dataclass(frozen=True)
class MonthSummary:
    site: str
    month: Month
    gaps: list[str]  # why it covers less than the whole month
    groups: list[GroupMonth]
    total: GroupMonth
    alarms: list[AlarmCount]
    requests: list[Deed]
    measured: list[PlanCheck]


def summarise_month(folder: Path, status: DaemonStatus, month: Month) -> MonthSummary:
    """Raises InputError if there is no journal to read."""
    zone = status.zone
    start_s, end_s = month.start_s(zone), month.next.start_s(zone)

    def entries(kind: EntryKind) -> Iterator[Entry]:
        return each_entry(folder, kind, start_s, end_s)

    runs = recorded_intervals(folder, start_s, end_s)
    group_of = {key: run.group for run in runs for key in run.signals}
    group_of = {each.id: each.group for each in status.controllers} | group_of
    names = {each.id: f"{each.name} ({each.id})" for each in status.controllers if each.name}
    groups = _groups(runs, _commands(entries("verified"), group_of), start_s, end_s)
    plans = {(run.group, run.plan) for run in runs}
    return MonthSummary(
        site=status.site,
        month=month,
        gaps=list(_gaps(first_entry(folder), status, start_s, end_s)),
        groups=groups,
        total=_total(groups),
        alarms=_alarm_counts(entries("alarm"), names),
        requests=[_deed(each, zone, names) for each in entries("event") if "request" in (each.detail or ())],
        measured=[each for each in read_checks(folder) if (each.group, each.plan) in plans],
    )


def _gaps(oldest: Entry | None, status: DaemonStatus, start_s: float, end_s: float) -> Iterator[str]:
    if oldest and oldest.at_s > start_s:
        moment = f"{datetime.fromtimestamp(oldest.at_s, status.zone):%Y-%m-%d %H:%M}"
        dropped = " Older entries were dropped to keep it within journal_mb." if oldest.id != 1 else ""
        yield f"The journal starts at {moment}.{dropped}"
    if status.updated_at.timestamp() < end_s:
        lag = " The hours may be up to 15 minutes behind." if status.running else ""
        yield f"The record ends at {status.updated_at:%Y-%m-%d %H:%M}.{lag}"


def _commands(verified: Iterator[Entry], group_of: Mapping[str, str]) -> Iterator[tuple[str, bool]]:
    """Each time that some of a group's signals took a command: the group, and whether they were handed back."""
    last_s: dict[tuple[str, bool], float] = {}
    for entry in (each for each in verified if each.text.startswith(_TOOK_A_COMMAND)):
        key = group_of.get(entry.subject, UNGROUPED), entry.text.endswith(_HANDED_BACK)
        if key not in last_s or abs(entry.at_s - last_s[key]) > _ONE_CHANGE_S:
            yield key
        last_s[key] = entry.at_s


def _groups(
    runs: Sequence[RunInterval], commands: Iterator[tuple[str, bool]], start_s: float, end_s: float
) -> list[GroupMonth]:
    found: dict[str, GroupMonth] = {}
    for run in runs:
        group = found.setdefault(run.group, GroupMonth(run.group))
        hours = max(min(run.end_s, end_s) - max(run.start_s, start_s), 0) / 3600
        if not run.on_plan:
            group.on_own_plans_h += hours
            continue
        group.on_plan_h += hours
        if run.saving_veh_h is not None:
            group.predicted_h += hours
            group.saved_veh_h += hours * run.saving_veh_h
    for name, handed_back in commands:
        group = found.setdefault(name, GroupMonth(name))
        group.hand_backs += handed_back
        group.changes += not handed_back
    return [group for name, group in sorted(found.items()) if name != UNGROUPED or group.changes or group.hand_backs]


def _total(groups: Sequence[GroupMonth]) -> GroupMonth:
    figures = [key for key in GroupMonth.__annotations__ if key != "group"]
    return GroupMonth("All groups", **{key: sum(getattr(each, key) for each in groups) for key in figures})


def _alarm_counts(alarms: Iterator[Entry], names: Mapping[str, str]) -> list[AlarmCount]:
    """Earlier releases did not journal an alarm's kind."""
    places: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for entry in alarms:
        places[(entry.detail or {}).get("kind") or "other"][names.get(entry.subject, entry.subject)] += 1
    counts = [
        AlarmCount(kind, each.total(), [place for place, _ in each.most_common() if place])
        for kind, each in places.items()
    ]
    return sorted(counts, key=lambda each: -each.times)


def _deed(entry: Entry, zone: ZoneInfo, names: Mapping[str, str]) -> Deed:
    facts, name = entry.detail, names.get(entry.subject)
    what = facts.get("asked", facts["action"])
    return Deed(
        at=datetime.fromtimestamp(round(entry.at_s), zone),
        author=facts["author"] or "An operator",
        what=what.replace(f'signal "{entry.subject}"', name) if name else what,
        reason=facts["reason"],
        refused=facts.get("refused", False),
    )
