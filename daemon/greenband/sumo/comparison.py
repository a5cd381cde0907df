"""Several timings side by side, as the document that `evaluate` prints."""

from collections.abc import Mapping, Sequence
from typing import Any

from greenband.sumo.figures import GOOD_GEH, Estimate, Figures, Traffic, counts
from greenband.sumo.layout import MovementKey
from greenband.sumo.scenario import Control, Scenario
from greenband.timing.plan import Plan

AS_TIMED, TLS_COORDINATOR, PLAN, BANDWIDTH, RETIMED = "as_timed", "tls_coordinator", "plan", "bandwidth", "retimed"
_WORST_SHOWN = 5


def comparison(
    scenario: Scenario,
    figures: Mapping[str, Figures],
    plans: Mapping[str, Plan],
    seeds: Sequence[int],
    control: Control,
) -> dict[str, Any]:
    """`figures` must hold the file's timing and the plan. Differences are the plan less each of the others."""
    plan, signals = figures[PLAN], scenario.problem.signals
    held = scenario.channels if control == "file" else {}
    forecasts = {AS_TIMED: plans[PLAN].traffic_before} | {name: each.traffic for name, each in plans.items()}
    return {
        "format": 1,
        "name": scenario.problem.name,
        "signals": len(scenario.problem.signals),
        "control": control,
        "actuated": sum(signal.actuation is not None and signal.id in held for signal in signals),
        "fixed_time_signals": [signal.id for signal in signals if signal.actuation and signal.id not in held],
        "seeds": list(seeds),
        "warm_up_s": scenario.periods.warm_up_s,
        "measured_s": scenario.periods.measured_s,
        "vehicles": {"all": plan.all.vehicles, "through": plan.through.vehicles},
        "delay_s": {name: round(each.all.delay_s.mean, 2) for name, each in figures.items()},
        "predicted_delay_s": {name: forecast.delay_s for name, forecast in forecasts.items() if forecast},
        "timings": {name: _timing(scenario, each) for name, each in figures.items()},
        "plan_minus": {
            name: {"all": _difference(plan.all, each.all), "through": _difference(plan.through, each.through)}
            for name, each in figures.items()
            if name != PLAN
        },
        "overloaded": [
            {"movement": _label(movement.key), "volume_vph": round(movement.volume_vph), "capacity_vph": round(vph)}
            for movement, vph in scenario.overloaded()
        ],
    }


def _timing(scenario: Scenario, figures: Figures) -> dict[str, Any]:
    found = counts(scenario.layout, figures)
    return {
        "all": _traffic(figures.all),
        "through": _traffic(figures.through),
        "not_entered": figures.not_entered,
        "unfinished": figures.unfinished,
        "teleports": figures.teleports,
        "mean_green_s": _greens_s(figures),
        "counts": {
            "movements": len(found),
            "matched": sum(count.geh < GOOD_GEH for count in found),
            "served_share": round(sum(c.served_vph for c in found) / sum(c.volume_vph for c in found), 3),
            "worst": [
                {
                    "movement": _label(count.movement),
                    "volume_vph": round(count.volume_vph),
                    "served_vph": round(count.served_vph),
                    "geh": round(count.geh, 1),
                }
                for count in found[:_WORST_SHOWN]
            ],
        },
    }


def _greens_s(figures: Figures) -> dict[str, dict[int, float]]:
    by_signal: dict[str, dict[int, float]] = {}
    for (signal, phase), green_s in figures.greens_s.items():
        by_signal.setdefault(signal, {})[phase] = round(green_s, 1)
    return by_signal


def _traffic(traffic: Traffic) -> dict[str, Any] | None:
    return {"delay_s": _estimate(traffic.delay_s), "stops": _estimate(traffic.stops)} if traffic.vehicles else None


def _difference(ours: Traffic, theirs: Traffic) -> dict[str, Any] | None:
    return _traffic(Traffic(ours.vehicles, ours.delay_s - theirs.delay_s, ours.stops - theirs.stops))


def _estimate(estimate: Estimate) -> dict[str, Any]:
    return {
        "mean": round(estimate.mean, 3),
        "ci95": None if estimate.ci95 is None else round(estimate.ci95, 3),
        "by_seed": [round(value, 3) for value in estimate.by_seed],
    }


def _label(key: MovementKey) -> str:
    node, heading, turn = key
    return f"{node} {heading}{turn}"
