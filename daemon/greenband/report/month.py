"""A month of the journal, summed up for a manager."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from greenband.control.journal import Entry, EntryKind, each_entry
from greenband.control.status.learning import PlanCheck, Saving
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
class MeasuredSaving:
    """Of the hours on those plans whose saving was measured."""

    hours: float
    saved_veh_h: float
    margin_veh_h: float  # the sum of the plans' own, since they share the days that they were compared with
    predicted_veh_h: float | None  # for the same hours. None if any of them has no prediction
    traffic_share: float | None  # how much of the traffic was measured

    @property
    def figure(self) -> str:
        return f"{self.saved_veh_h:z,.0f} ± {math.ceil(self.margin_veh_h):,}"

    @property
    def text(self) -> str:
        said = f"The measured saving is of {self.hours:,.1f} hours on plan"
        if self.predicted_veh_h is not None:
            said += f", for which {self.predicted_veh_h:z,.0f} vehicle-hours were predicted"
        share = "" if self.traffic_share is None else f", which carry about {self.traffic_share:.0%} of the traffic"
        return f"{said}. It covers the phases with advance detectors{share}."


@dataclass
class GroupMonth:
    group: str
    on_plan_h: float = 0
    on_own_plans_h: float = 0
    changes: int = 0
    hand_backs: int = 0
    predicted_h: float = 0  # of those on a plan, the hours for which its saving was predicted
    saved_veh_h: float = 0
    measured: MeasuredSaving | None = None


@dataclass(frozen=True)
class AlarmCount:
    kind: str
    times: int
    places: list[str]  # the most frequent first


@dataclass(frozen=True)
class OperatorRequest:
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
    requests: list[OperatorRequest]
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
    plans = {(run.group, run.plan) for run in runs}
    checks = [each for each in read_checks(folder) if (each.group, each.plan) in plans]
    groups = _groups(runs, checks, _commands(entries("verified"), group_of), start_s, end_s)
    return MonthSummary(
        site=status.site,
        month=month,
        gaps=list(_gaps(next(each_entry(folder), None), status, start_s, end_s)),
        groups=groups,
        total=_total(groups),
        alarms=_alarm_counts(entries("alarm"), names),
        requests=[_request(each, zone, names) for each in entries("event") if "request" in (each.detail or ())],
        measured=checks,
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
    runs: Sequence[RunInterval],
    checks: Sequence[PlanCheck],
    commands: Iterator[tuple[str, bool]],
    start_s: float,
    end_s: float,
) -> list[GroupMonth]:
    found: dict[str, GroupMonth] = {}
    savings = {(each.group, each.plan): each.saving for each in checks if each.saving}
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
        if run.plan and (saving := savings.get((run.group, run.plan))):
            group.measured = _sum([group.measured, _measured(run, saving, hours)])
    for name, handed_back in commands:
        group = found.setdefault(name, GroupMonth(name))
        group.hand_backs += handed_back
        group.changes += not handed_back
    return [group for name, group in sorted(found.items()) if name != UNGROUPED or group.changes or group.hand_backs]


def _measured(run: RunInterval, saving: Saving, hours: float) -> MeasuredSaving:
    predicted_veh_h = None if run.saving_veh_h is None else hours * run.saving_veh_h
    return MeasuredSaving(
        hours, hours * saving.veh_h, hours * saving.margin_veh_h, predicted_veh_h, saving.traffic_share
    )


def _sum(savings: Sequence[MeasuredSaving | None]) -> MeasuredSaving | None:
    """The share of the traffic is the mean over the hours."""
    parts = [each for each in savings if each and each.hours]
    if not parts:
        return None
    hours = sum(each.hours for each in parts)
    predictions = [each.predicted_veh_h for each in parts if each.predicted_veh_h is not None]
    shares = [each.traffic_share * each.hours / hours for each in parts if each.traffic_share is not None]
    return MeasuredSaving(
        hours=hours,
        saved_veh_h=sum(each.saved_veh_h for each in parts),
        margin_veh_h=sum(each.margin_veh_h for each in parts),
        predicted_veh_h=sum(predictions) if len(predictions) == len(parts) else None,
        traffic_share=sum(shares) if len(shares) == len(parts) else None,
    )


def _total(groups: Sequence[GroupMonth]) -> GroupMonth:
    figures = [key for key in GroupMonth.__annotations__ if key not in ("group", "measured")]
    sums = {key: sum(getattr(each, key) for each in groups) for key in figures}
    return GroupMonth("All groups", **sums, measured=_sum([each.measured for each in groups]))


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


def _request(entry: Entry, zone: ZoneInfo, names: Mapping[str, str]) -> OperatorRequest:
    facts, name = entry.detail, names.get(entry.subject)
    what = facts.get("asked", facts["action"])
    return OperatorRequest(
        at=datetime.fromtimestamp(round(entry.at_s), zone),
        author=facts["author"] or "An operator",
        what=what.replace(f'signal "{entry.subject}"', name) if name else what,
        reason=facts["reason"],
        refused=facts.get("refused", False),
    )
