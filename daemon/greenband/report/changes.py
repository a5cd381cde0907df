"""Why a plan changes what it does: each swap's worth, the changes that matter most, and the choice of cycle."""

from collections.abc import Iterator
from typing import NamedTuple

from greenband.optimizer.delay.trade import CLEAR_GAIN_PERCENT, LEAST_MOVE_VEH_H, LEAST_SWAP_VEH_H
from greenband.report.retiming import Retiming, aims_at_delay
from greenband.report.streets import movement_name
from greenband.timing.problem import Problem
from greenband.timing.rings import Pair, reversed_pairs

_FEW = 5
_CANDIDATES = 20  # signals that are tried alone, since each takes a run of the traffic model
_FINALISTS = 4  # of those, that are tried again with each further change, as are its neighbours


class Swap(NamedTuple):
    signal: str  # by name and id
    words: str
    worth: float  # vehicle-hours an hour; or, with no volumes, seconds of the score
    pinned: bool


class FirstChange(NamedTuple):
    signal: str
    total_veh_h: float  # saved in each hour by this change and those before it, with the rest left as it is


class Changes(NamedTuple):
    swaps: list[Swap]  # the most valuable first
    by_delay: bool  # and not by the bands
    least_swap_veh_h: float | None  # that the search asked of each
    first: list[FirstChange] | None  # None where no part of the plan can be entered alone, or judged
    saved_veh_h: float  # by the whole plan


def changes_of(retiming: Retiming, most_first: int = _FEW) -> Changes:
    """It runs the traffic model about a hundred times, which takes several seconds for a city."""
    plan, before, after = retiming.plan, retiming.before, retiming.after
    by_delay = after.problem.has_volumes
    keeps_splits = all(after.signals[key].phases == signal.phases for key, signal in before.signals.items())
    changing = sum(after.timing.settings[key] != setting for key, setting in before.timing.settings.items())
    was, now = plan.traffic_before, plan.traffic
    return Changes(
        swaps=_swaps(retiming),
        by_delay=by_delay,
        least_swap_veh_h=LEAST_SWAP_VEH_H if by_delay and aims_at_delay(plan) else None,
        first=list(_first_changes(retiming, min(most_first, changing - 1)))
        if was and by_delay and keeps_splits and changing > 1
        else None,
        saved_veh_h=was.delay_veh_h - now.delay_veh_h if was and now else 0.0,
    )


def _swaps(retiming: Retiming) -> list[Swap]:
    from greenband.optimizer.delay.changes import swap_worths  # it loads numpy, which the terminal can do without

    problem, timing, signals = retiming.after.problem, retiming.after.timing, retiming.before.signals
    pairs = [
        (key, pair) for key, old in signals.items() for pair in reversed_pairs(old.rings, timing.settings[key].rings)
    ]
    swaps = [
        Swap(retiming.names.signal(key), _swap_words(problem, key, pair), worth, bool(signals[key].pinned_rings))
        for (key, pair), worth in zip(pairs, swap_worths(problem, timing, pairs), strict=True)
    ]
    return sorted(swaps, key=lambda swap: -swap.worth)


def _swap_words(problem: Problem, signal: str, pair: Pair) -> str:
    """As in `Eastbound left (phase 5) now lags`. The pair is in its old order."""
    for approach in (each for each in problem.approaches if each.signal == signal):
        for turn in (each for each in approach.turns if each.id == "L"):
            for phase, now in zip(pair, ("lags", "leads"), strict=True):
                if phase in turn.phases:
                    return f"{movement_name(approach, turn.id)} (phase {phase}) now {now}"
    return f"Phase {pair[1]} now runs before phase {pair[0]}"


def _first_changes(retiming: Retiming, most: int) -> Iterator[FirstChange]:
    """From the present timing, the signal that saves most takes its planned setting, and then the next."""
    from greenband.optimizer.delay.changes import Scales, edited
    from greenband.traffic.network import TrafficNetwork

    scales = Scales(TrafficNetwork(retiming.problem), retiming.before.timing)
    timing, planned = retiming.before.timing, retiming.after.timing.settings
    was, now = scales.delays_by_signal_veh_h(timing), scales.delays_by_signal_veh_h(retiming.after.timing)
    candidates = sorted(scales.moved(retiming.after.timing), key=lambda key: now[key] - was[key])[:_CANDIDATES]
    present_veh_h = reached_veh_h = scales.delay_veh_h(timing)
    for _ in range(most):
        if not candidates:
            return
        delays_veh_h = {key: scales.delay_veh_h(edited(timing, {key: planned[key]})) for key in candidates}
        best, *others = sorted(candidates, key=delays_veh_h.__getitem__)
        if reached_veh_h - delays_veh_h[best] < LEAST_MOVE_VEH_H:
            return
        timing, reached_veh_h = edited(timing, {best: planned[best]}), delays_veh_h[best]
        yield FirstChange(retiming.names.signal(best), present_veh_h - reached_veh_h)
        candidates = others[:_FINALISTS] + [key for key in others[_FINALISTS:] if key in scales.beside([best])]


def cycle_reason(retiming: Retiming) -> str | None:
    """Why the plan has the cycle that it has, where several were ranked by delay."""
    plan, present_s = retiming.plan, retiming.problem.cycle_s
    delays_s = {each.cycle_s: each.delay_s for each in plan.cycles}
    others = [cycle_s for cycle_s in delays_s if cycle_s != present_s]
    if not others or plan.cycle_s not in delays_s:
        if plan.cycles or not (retiming.problem.neighbours and any(signal.phases for signal in plan.signals)):
            return None
        return f"The cycle stays at {present_s:g} s, to keep step with the signals around the street."
    if present_s not in delays_s:
        return f"Of the cycles that are allowed, {plan.cycle_s:g} s has the least delay."
    other_s = plan.cycle_s if plan.cycle_s != present_s else min(others, key=delays_s.__getitem__)
    figures = f"{delays_s[other_s]:.1f} s of delay a vehicle, against {delays_s[present_s]:.1f} s"
    if plan.cycle_s != present_s:
        return f"A cycle of {other_s:g} s is advised. It gives {figures} for the best plan on {present_s:g} s."
    return (
        f"The cycle stays at {present_s:g} s. The best of the others, {other_s:g} s, gives {figures}, "
        f"and a new cycle must save at least {CLEAR_GAIN_PERCENT:g}%."
    )
