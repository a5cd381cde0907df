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


class DelayChange(Model):
    """Of a vehicle at a signal, on the phases that have advance detectors."""

    before_s: float
    after_s: float
    margin_s: float | None  # as for a share


class Saving(Model):
    """The delay that a plan was measured to save in each hour, against the agency's own timing."""

    veh_h: float
    margin_veh_h: float  # half the width of its 95% interval
    traffic_share: float | None  # of the group's traffic, how much those phases carry. None without volumes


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
    delay: DelayChange | None = None
    saving: Saving | None = None

    @property
    def sentences(self) -> str:
        said = f"Plan {self.plan} as measured: {self.verdict}. {self.text.capitalize()}."
        if self.saving:
            figure = f"{self.saving.veh_h:z.1f} ± {self.saving.margin_veh_h:.1f}"
            said += f" Against the agency's timing, it saves {figure} vehicle-hours an hour."
        return said


class LearningStatus(Model):
    learnt_at: AwareDatetime | None
    next_at: AwareDatetime
    fault: str | None
    notes: tuple[str, ...]
    periods: tuple[TrafficStatus, ...]
    signals: tuple[DetectorsStatus, ...]
    checks: tuple[PlanCheck, ...]
