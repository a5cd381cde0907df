"""Comparing each plan with what ran before it, as `greenband measure` does, and saying whether it is better."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date

from greenband.calibration.periods import network_of, when_in_force
from greenband.control.status.learning import PlanCheck, ShareChange, Verdict
from greenband.control.status.runs import RunInterval
from greenband.counts.typical import When
from greenband.events import change
from greenband.events.comparing import Approach, Comparison, QuarterHour, compare_quarter_hours
from greenband.files.words import counted
from greenband.learning.store import DAY_S, QUARTER_HOUR_S, SUMMARY_DAYS, Store, day_number, wall_s, wall_time
from greenband.site.model import Site
from greenband.site.periods import Period

MOST_DAYS_AFTER = 10  # then the verdict is final
_LONGEST_DAYS = SUMMARY_DAYS // 2  # and so it is after so many days of the calendar
_OWN_TIMING = ""  # in place of a plan's id


def check_plans(
    site: Site,
    period: Period | None,
    runs: Sequence[RunInterval],
    logs: Store,
    earlier: Sequence[PlanCheck],
    today: date,
    days_before: int,
) -> Iterator[PlanCheck]:
    """For each plan that was the last to run at some time of the period's day."""
    when, network, period_id = when_in_force(site, period), network_of(site, period), period.id if period else None
    final = {(each.group, each.plan): each for each in earlier if each.period == period_id and _stands(each, today)}
    for group in site.groups_in(period):
        own_runs = [each for each in runs if each.group == group.id]
        ran = _plans_by_quarter(own_runs, site, when, today)
        in_trial = _plans_by_quarter(
            [each for each in own_runs if each.in_trial and not each.on_plan], site, when, today
        )
        latest = {start_s % DAY_S: plan for start_s, plan in ran.items() if start_s not in in_trial}
        main_street = {Approach(key, phase) for key in group.signals for phase in network.street_phases(key)}
        for plan in sorted(set(latest.values()) - {_OWN_TIMING}):
            if (group.id, plan) in final:
                yield final[group.id, plan]
                continue
            before, after = _sides(ran, plan, days_before)
            was, now = (_measures(logs, group.signals, each) for each in (before, after))
            found = compare_quarter_hours(was, now, main_street)
            check = judged(found, group.id, period_id, plan, wall_time(after[0]).date())
            is_undecided = check.verdict == "too early to tell" and _is_final(check, today)
            yield check.model_copy(update={"verdict": "cannot tell"}) if is_undecided else check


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
        for quarter_s in range(
            int(start_s // QUARTER_HOUR_S) * QUARTER_HOUR_S, min(int(end_s), last_s), QUARTER_HOUR_S
        ):
            seconds = min(end_s, quarter_s + QUARTER_HOUR_S) - max(start_s, quarter_s)
            covered_s[quarter_s, run.plan or _OWN_TIMING] += seconds

    def is_wanted(start_s: int) -> bool:
        start, end = wall_time(start_s), wall_time(start_s + QUARTER_HOUR_S - 1)
        return when.includes(start) and when.includes(end) and not when.holiday_on(start.date())

    whole = (key for key, seconds in sorted(covered_s.items()) if seconds >= QUARTER_HOUR_S - 1)
    return {start_s: plan for start_s, plan in whole if is_wanted(start_s)}


def _sides(ran: Mapping[int, str], plan: str, days_before: int) -> tuple[list[int], list[int]]:
    """The plan's first days, and the last days before it: those whose traffic it was made for."""
    after = [start_s for start_s, each in ran.items() if each == plan]
    before = [start_s for start_s in ran if start_s < after[0]]
    first_days = sorted({start_s // DAY_S for start_s in after})[:MOST_DAYS_AFTER]
    last_days = sorted({start_s // DAY_S for start_s in before})[-days_before:]
    return [x for x in before if x // DAY_S in last_days], [x for x in after if x // DAY_S in first_days]


def _measures(logs: Store, signals: Collection[str], starts_s: Sequence[int]) -> dict[Approach, list[QuarterHour]]:
    found, wanted = defaultdict(list), set(starts_s)
    for signal in signals if starts_s else ():
        for start_s, by_phase in logs.quarters("measures", signal, starts_s[0], starts_s[-1] + 1).items():
            for phase, figures in by_phase.items() if start_s in wanted else ():
                found[Approach(signal, phase)].append(QuarterHour(start_s, *figures))
    return found


def judged(found: Comparison, group: str, period: str | None, plan: str, since: date) -> PlanCheck:
    outcomes = found.arrivals_on_green, found.split_failures
    on_green, failures = (each.overall.allowing_for_looks() if each.overall else None for each in outcomes)
    verdict, days = _verdict([each for each in (on_green, failures) if each]), list(map(len, found.days))
    figures = [
        f"{what} went from {each.before_percent:.1f}% to {each.after_percent:.1f}%"
        + (f" (± {each.ci95_points:.1f} points)" if each.ci95_points and each.ci95_points < 100 else "")
        for what, each in (("arrivals on green", on_green), ("the side streets' split failures", failures))
        if each
    ]
    text = f"{' and '.join(figures)}, over {counted(days[0], 'day')} before it and {days[1]} with it"
    return PlanCheck(
        group=group,
        period=period,
        plan=plan,
        since=since,
        verdict=verdict,
        days_before=days[0],
        days_after=days[1],
        arrivals_on_green=_share_change(on_green),
        split_failures=_share_change(failures),
        text=text if figures else "there are not yet event logs of like times both before it and with it",
    )


def _verdict(changes: Sequence[change.Change]) -> Verdict:
    """A plan is worse if either figure is, beyond doubt and by more than a little."""
    verdicts = {each.verdict for each in changes}
    if any(each.verdict == change.Verdict.WORSE and abs(each.points) >= change.SMALL_POINTS for each in changes):
        return "worse"
    if change.Verdict.BETTER in verdicts:
        return "better"
    return "too early to tell" if not verdicts or change.Verdict.TOO_LITTLE_DATA in verdicts else "little change"


def _share_change(found: change.Change | None) -> ShareChange | None:
    if found is None:
        return None
    return ShareChange(
        before_percent=round(found.before_percent, 1),
        after_percent=round(found.after_percent, 1),
        margin_points=found.ci95_points and round(found.ci95_points, 1),
    )
