"""The part of the status that tells of learning: the traffic, the detectors, and what the plans were seen to do."""

from datetime import date
from typing import Literal

from pydantic import AwareDatetime

from greenband.timing.fields import Model

Source = Literal["site file", "counts", "event logs", "counts and event logs"]
Verdict = Literal["better", "worse", "little change", "too early to tell", "cannot tell"]  # the last is final


class TrafficStatus(Model):
    """The traffic that one period is planned for."""

    id: str | None  # None at a site with no periods
    source: Source
    days: tuple[date, ...]  # the like days that it rests on
    age_days: int | None  # since the last of them; None while the site's own traffic is used
    summary: str
    warnings: tuple[str, ...] = ()


class FailedDetector(Model):
    signal: str
    channel: int
    fault: str
    since: AwareDatetime
    on_recall: int | None = None  # the phase that is modelled as if on maximum recall because of it


class DetectorsStatus(Model):
    """Of one signal."""

    id: str
    channels: tuple[int, ...]  # that the detector table lists
    failed: tuple[FailedDetector, ...]
    counted_until: AwareDatetime | None  # over NTCIP, since the daemon started
    logged_until: AwareDatetime | None
    why_no_counts: str | None
    skipped_samples: int  # since the daemon started, as is the next
    overflows: int


class ShareChange(Model):
    before_percent: float
    after_percent: float
    margin_points: float | None  # half the width of the change's interval, which allows for nightly looks


class PlanCheck(Model):
    group: str
    period: str | None
    plan: str
    since: date
    verdict: Verdict
    days_before: int
    days_after: int
    arrivals_on_green: ShareChange | None
    split_failures: ShareChange | None  # of the side streets
    text: str  # follows the plan's name


class LearningStatus(Model):
    learnt_at: AwareDatetime | None
    next_at: AwareDatetime
    fault: str | None
    notes: tuple[str, ...]
    periods: tuple[TrafficStatus, ...]
    signals: tuple[DetectorsStatus, ...]
    checks: tuple[PlanCheck, ...]
