"""Comparing each plan with what ran before it, as `greenband measure` does, and saying whether it is better."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from greenband.calibration.network import Network
from greenband.calibration.periods import network_of, when_in_force
from greenband.control.status.learning import DelayChange, PlanCheck, Saving, ShareChange, Verdict
from greenband.control.status.runs import RunInterval
from greenband.counts.typical import When
from greenband.events import change
from greenband.events.change import Change
from greenband.events.comparing import Approach, Comparison, QuarterHour, compare_quarter_hours
from greenband.files.words import counted
from greenband.learning.store import DAY_S, QUARTER_HOUR_S, SUMMARY_DAYS, Store, day_number, wall_s, wall_time
from greenband.site.learning import LearntTraffic
from greenband.site.model import Site
from greenband.site.periods import Period
from greenband.traffic.confidence import t_99, t_999

MOST_DAYS_AFTER = 10  # then the verdict is final
_LONGEST_DAYS = SUMMARY_DAYS // 2  # and so it is after so many days of the calendar
_LATE_LOGS_DAYS = 7  # after a trial, for which its saving is still worked out afresh
_OWN_TIMING = ""  # in place of a plan's id
_WIDEST_SHOWN = 100  # a margin of so many points or seconds says nothing
_HOUR_S = 3600


def check_plans(
    site: Site,
    period: Period | None,
    traffic: LearntTraffic,
    runs: Sequence[RunInterval],
    logs: Store,
    earlier: Sequence[PlanCheck],
    today: date,
    days_before: int,
) -> Iterator[PlanCheck]:
    """For each plan that was the last to run at some time of the period's day.

    Its verdict is against what ran just before it. Its saving is against the agency's timing, from any trial.
    """
    when, network, period_id = when_in_force(site, period), network_of(site, period), period.id if period else None
    network = replace(network, approaches=traffic.approaches(network.approaches))
    final = {(each.group, each.plan): each for each in earlier if each.period == period_id and _stands(each, today)}
    for group in site.groups_in(period):
        own_runs = [each for each in runs if each.group == group.id]
        ran = _plans_by_quarter(own_runs, site, when, today)
        in_trial = _plans_by_quarter([each for each in own_runs if each.in_trial], site, when, today)
        latest = {start_s % DAY_S: plan for start_s, plan in ran.items() if in_trial.get(start_s) != _OWN_TIMING}
        logged = _Logged(network, group.signals, logs)
        for plan in sorted(set(latest.values()) - {_OWN_TIMING}):
            check = final.get((group.id, plan))
            if check is None:
                before, after = _sides(ran, plan, days_before)
                check = judged(logged.compared(before, after), group.id, period_id, plan, wall_time(after[0]).date())
                if check.verdict == "too early to tell" and _is_final(check, today):
                    check = check.model_copy(update={"verdict": "cannot tell"})
                saving = logged.saving(_last_on_own_timing(ran, after[-1], days_before), after)
                check = check.model_copy(update={"saving": saving})
            if in_trial and (today - wall_time(max(in_trial)).date()).days <= _LATE_LOGS_DAYS:
                saving = logged.saving(_on(in_trial, _OWN_TIMING), _on(in_trial, plan))
                check = check.model_copy(update={"saving": saving or check.saving})
            yield check


def _stands(check: PlanCheck, today: date) -> bool:
    return check.verdict != "too early to tell" and _is_final(check, today)


def _is_final(check: PlanCheck, today: date) -> bool:
    is_over = check.days_after >= MOST_DAYS_AFTER or (today - check.since).days > _LONGEST_DAYS
    return is_over or check.verdict == "worse"


def _plans_by_quarter(runs: Sequence[RunInterval], site: Site, when: When, today: date) -> dict[int, str]:
    """In order, the period's quarters of an hour through which one timing ran, on whole days that are no holidays."""
    last_s = day_number(today) * DAY_S
    first_s = last_s - SUMMARY_DAYS * DAY_S
    covered_s: defaultdict[tuple[int, str], float] = defaultdict(float)
    for run in (each for each in runs if each.plan or not each.on_plan):  # an earlier release did not name its plans
        start_s, end_s = (wall_s(max(at_s, first_s - DAY_S), site.zone) for at_s in (run.start_s, run.end_s))
        first_quarter_s = int(start_s // QUARTER_HOUR_S) * QUARTER_HOUR_S
        for quarter_s in range(first_quarter_s, min(int(end_s), last_s), QUARTER_HOUR_S):
            seconds = min(end_s, quarter_s + QUARTER_HOUR_S) - max(start_s, quarter_s)
            covered_s[quarter_s, run.plan or _OWN_TIMING] += seconds

    def is_wanted(start_s: int) -> bool:
        start, end = wall_time(start_s), wall_time(start_s + QUARTER_HOUR_S - 1)
        return when.includes(start) and when.includes(end) and not when.holiday_on(start.date())

    whole = (key for key, seconds in sorted(covered_s.items()) if seconds >= QUARTER_HOUR_S - 1)
    return {start_s: plan for start_s, plan in whole if is_wanted(start_s)}


def _on(ran: Mapping[int, str], plan: str) -> list[int]:
    return [start_s for start_s, each in ran.items() if each == plan]


def _sides(ran: Mapping[int, str], plan: str, days_before: int) -> tuple[list[int], list[int]]:
    """The plan's first days, and the last days before it: those whose traffic it was made for."""
    after = _on(ran, plan)
    before = [start_s for start_s in ran if start_s < after[0]]
    first_days = sorted({start_s // DAY_S for start_s in after})[:MOST_DAYS_AFTER]
    last_days = sorted({start_s // DAY_S for start_s in before})[-days_before:]
    return [x for x in before if x // DAY_S in last_days], [x for x in after if x // DAY_S in first_days]


def _last_on_own_timing(ran: Mapping[int, str], until_s: int, days: int) -> list[int]:
    """At each time of day, the last few quarters of an hour on the agency's own timing."""
    by_time_of_day = defaultdict(list)
    for start_s in _on(ran, _OWN_TIMING):
        if start_s < until_s:
            by_time_of_day[start_s % DAY_S].append(start_s)
    return sorted(start_s for starts_s in by_time_of_day.values() for start_s in starts_s[-days:])


@dataclass(frozen=True)
class _Logged:
    """What the logs show of one group. Its methods take the starts of quarters of an hour, in order."""

    network: Network
    signals: Collection[str]
    logs: Store

    def compared(self, before: Sequence[int], after: Sequence[int]) -> Comparison:
        main_street = {Approach(key, phase) for key in self.signals for phase in self.network.street_phases(key)}
        return compare_quarter_hours(self._measures(before), self._measures(after), main_street)

    def saving(self, on_own_timing: Sequence[int], on_plan: Sequence[int]) -> Saving | None:
        """The change in a vehicle's delay, times the vehicles in an hour of the plan."""
        with_plan = self._measures(on_plan)
        delay = compare_quarter_hours(self._measures(on_own_timing), with_plan).delay
        quarters = [each for key in delay.approaches for each in with_plan[key] if each.vehicles]
        if not (quarters and delay.overall and delay.overall.margin):
            return None
        hours = len({each.start_s for each in quarters}) * QUARTER_HOUR_S / _HOUR_S
        volume_vph = sum(each.vehicles for each in quarters) / hours
        return Saving(
            veh_h=round(-delay.overall.difference * volume_vph / _HOUR_S, 2),
            margin_veh_h=round(delay.overall.margin * volume_vph / _HOUR_S, 2),
            traffic_share=self._traffic_share(delay.approaches),
        )

    def _measures(self, starts_s: Sequence[int]) -> dict[Approach, list[QuarterHour]]:
        if not starts_s:
            return {}
        found = defaultdict(list)
        for signal in self.signals:
            stored = self.logs.quarters("measures", signal, starts_s[0], starts_s[-1] + 1)
            for start_s in starts_s:
                for phase, figures in stored.get(start_s, {}).items():
                    found[Approach(signal, phase)].append(QuarterHour(start_s, *figures))
        return found

    def _traffic_share(self, measured: Collection[Approach]) -> float | None:
        total_vph = measured_vph = 0.0
        for approach in (each for each in self.network.approaches if each.signal in self.signals):
            for turn in approach.turns:
                total_vph += turn.volume_vph
                if any(Approach(approach.signal, phase) in measured for phase in turn.phases):
                    measured_vph += turn.volume_vph
        return round(measured_vph / total_vph, 2) if measured_vph else None


def judged(found: Comparison, group: str, period: str | None, plan: str, since: date) -> PlanCheck:
    """One figure that is looked at on ten nights needs 99% each time (Pocock, 1977).

    Delay gets that. The other two need 99.9%, so that all three together raise few false alarms.
    """
    delay, on_green, failures = (
        outcome.overall and outcome.overall.at_confidence(t_of)
        for outcome, t_of in ((found.delay, t_99), (found.arrivals_on_green, t_999), (found.split_failures, t_999))
    )
    days_before, days_after = map(len, found.days)
    figures = [
        *_phrase("the delay at a signal", delay, " s", "s"),
        *_phrase("arrivals on green", on_green, "%", "points"),
        *_phrase("the side streets' split failures", failures, "%", "points"),
    ]
    text = "there are not yet event logs of like times both before it and with it"
    if figures:
        text = f"{', '.join(figures)}, over {counted(days_before, 'day')} before it and {days_after} with it"
    return PlanCheck(
        group=group,
        period=period,
        plan=plan,
        since=since,
        verdict=_verdict(delay, on_green, failures),
        days_before=days_before,
        days_after=days_after,
        delay=_delay_change(delay),
        arrivals_on_green=_share_change(on_green),
        split_failures=_share_change(failures),
        text=text,
    )


def _phrase(what: str, found: Change | None, sign: str, unit: str) -> Iterator[str]:
    if found:
        margin = f" (± {found.margin:.1f} {unit})" if found.margin and found.margin < _WIDEST_SHOWN else ""
        yield f"{what} went from {found.before:.1f}{sign} to {found.after:.1f}{sign}{margin}"


def _verdict(delay: Change | None, on_green: Change | None, failures: Change | None) -> Verdict:
    """A plan is worse if any figure is, beyond doubt and by more than a little.

    Plans are made for the least delay, so arrivals on green count only if the delay of those vehicles moved with them.
    """
    if delay and on_green and delay.is_improvement != on_green.is_improvement:
        on_green = None
    changes = [each for each in (delay, on_green, failures) if each]
    verdicts = {each.verdict for each in changes}
    if any(each.verdict == change.Verdict.WORSE and abs(each.difference) >= each.small for each in changes):
        return "worse"
    if change.Verdict.BETTER in verdicts:
        return "better"
    return "too early to tell" if not verdicts or change.Verdict.TOO_LITTLE_DATA in verdicts else "little change"


def _delay_change(found: Change | None) -> DelayChange | None:
    if found is None:
        return None
    margin_s = found.margin and round(found.margin, 2)
    return DelayChange(before_s=round(found.before, 2), after_s=round(found.after, 2), margin_s=margin_s)


def _share_change(found: Change | None) -> ShareChange | None:
    if found is None:
        return None
    margin = found.margin and round(found.margin, 1)
    return ShareChange(before_percent=round(found.before, 1), after_percent=round(found.after, 1), margin_points=margin)
