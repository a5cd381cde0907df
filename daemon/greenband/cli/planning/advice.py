"""Advice for a site that only the engineer can act on: a period's cycle and splits, and one order for the whole day."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from greenband.cli.output import print_table, say
from greenband.control.policy.state import Saved
from greenband.control.preview import problems_for
from greenband.control.searches import request_for
from greenband.files.errors import InputError
from greenband.files.toml_text import value_text
from greenband.optimizer.one_order import PeriodPlan, one_order, with_orders
from greenband.optimizer.solver import solve
from greenband.report.retiming import Retiming
from greenband.site.group_settings import InForce
from greenband.site.learning import LearntTraffic
from greenband.site.model import Site, require_known
from greenband.site.overrides import Override
from greenband.site.schedule import Schedule
from greenband.timing.plan import Plan
from greenband.timing.problem import Problem

_WEEK_S = 7 * 86_400
_LEAST_HOURS = 0.1  # a week, for a period that does not come round in the next one


def retimed(site: Site, problem: Problem) -> Retiming:
    """As `solve --retime` would have it. A signal that the site locks keeps its splits, and so the cycle."""
    if not problem.has_volumes:
        raise InputError("--retime", f'goes by predicted delay, and there are no volumes for "{problem.name}"')
    signals = tuple(
        each.model_copy(update={"locked": True}) if site.signals[each.id].locked else each for each in problem.signals
    )
    problem = problem.model_copy(update={"signals": signals})
    request = replace(request_for(site, seed=1), method="auto", objective="delay", retime=True)
    return Retiming(problem, solve(problem, request))


def advise_one_order(
    site: Site,
    saved: Saved,
    overrides: Sequence[Override],
    learnt: Mapping[str | None, LearntTraffic],
    wanted: Sequence[str],
) -> None:
    """Print the pins that give these signals one order all day, and what that costs in each period."""
    signals = set(site.signals) if "all" in wanted and "all" not in site.signals else set(wanted)
    try:
        for key in sorted(signals):
            require_known("", key, site.signals, "signal")
    except ValueError as error:
        raise InputError("--one-order", str(error)) from None
    if not site.periods:
        raise InputError("--one-order", "compares the periods of the site, and it has none")

    request, standing = (
        request_for(site, seed=1),
        tuple(entry for entry in overrides if not (entry.start or entry.until)),
    )
    hours = _hours_a_week(site)
    day = {
        (period.id, group): PeriodPlan(problem, solve(problem, request), max(hours[period.id], _LEAST_HOURS))
        for period in site.periods
        for group, problem in problems_for(site, saved, InForce(period, standing, learnt.get(period.id))).items()
    }
    if not (orders := one_order(list(day.values()), signals)):
        say("There is no order to choose: these signals have no swappable pair, or are locked or pinned already.")
        return
    rows = []
    for (period_id, group), (problem, free, _) in day.items():
        pinned, settings = with_orders(problem, orders), free.timing().settings
        is_obeyed = all(settings[signal.id].rings in signal.allowed_orders() for signal in pinned.signals)
        rows.append((period_id, group, _outcome(free), _outcome(free if is_obeyed else solve(pinned, request))))
    print_table(("Period", "Group", ">With any order", ">With one order"), rows)
    say("To run one order all day, add these to overrides.toml. Nothing has been changed yet.", "")
    for key, pairs in orders.items():
        sequence = [list(pair) for pair in pairs]
        say("[[override]]", f"signal = {value_text(key)}", f"sequence = {sequence}", 'reason = "one order all day"', "")


def _hours_a_week(site: Site) -> dict[str, float]:
    hours, now_s = {period.id: 0.0 for period in site.periods}, time.time()
    for span in Schedule(site).spans(now_s, now_s + _WEEK_S):
        if span.period:
            hours[span.period.id] += (span.end_s - span.start_s) / 3600
    return hours


def _outcome(plan: Plan) -> str:
    return f"{plan.traffic.delay_s:.1f} s of delay" if plan.traffic else f"a score of {plan.score:.1f}"
