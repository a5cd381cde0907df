"""Whether the minimum bands can all be had, and if not, which constraints are to blame."""

from collections.abc import Callable, Collection
from typing import Any

from greenband.optimizer.effort import Effort
from greenband.optimizer.milp.paper import run_method
from greenband.optimizer.orders import orders_by_signal
from greenband.timing.bands import Timing
from greenband.timing.problem import Arterial, Problem, Route, Signal


def find_conflict(problem: Problem, effort: Effort, on_timing: Callable[[Timing], object]) -> list[str]:
    """Constraints proven not to hold together; or nothing, passing on a timing that meets them if one was found.

    Each constraint is left out in turn, and stays out if the rest still cannot hold.
    """
    routes = [route for route in problem.routes() if route.direction.min_band_s]
    passed = {signal_id for route in routes for signal_id in route.signals}
    blamed = [_minimum(route) for route in routes]
    blamed += [_queues(route) for route in routes if any(route.queues_s)]
    blamed += [name for signal in problem.signals if signal.id in passed for name in _pins(signal).values()]

    reduced = _with_only(problem, blamed)
    if not run_method("simultaneous", reduced, effort, on_timing).infeasible or _has_split_greens(reduced):
        return []
    for name in reversed(blamed.copy()):
        rest = _with_only(problem, [other for other in blamed if other != name])
        if rest.arterials and run_method("simultaneous", rest, effort, lambda _: None).infeasible:
            blamed.remove(name)
    return blamed


def _minimum(route: Route) -> str:
    return f'the minimum band of {route.direction.min_band_s:g} s on "{route.arterial}" {route.heading}'


def _queues(route: Route) -> str:
    return f'the queue clearance on "{route.arterial}" {route.heading}'


def _pins(signal: Signal) -> dict[str, str]:
    names = {
        "locked": f'the lock on signal "{signal.id}"' if signal.locked else "",
        "pinned_offset_s": "" if signal.pinned_offset_s is None else f'the pinned offset of signal "{signal.id}"',
        "pinned_rings": f'the pinned sequence of signal "{signal.id}"' if signal.pinned_rings else "",
    }
    return {key: name for key, name in names.items() if name}


def _with_only(problem: Problem, names: Collection[str]) -> Problem:
    """The problem with just these constraints, no band that has no minimum, and nothing to maximise."""
    signals = tuple(
        signal.model_copy(update={key: None for key, name in _pins(signal).items() if name not in names})
        for signal in problem.signals
    )
    arterials: list[Arterial] = []
    for arterial in problem.arterials:
        kept: dict[str, Any] = {}
        for route in arterial.routes():
            if _minimum(route) in names:
                queues_s = route.direction.queue_clearance_s if _queues(route) in names else None
                kept[route.heading] = route.direction.model_copy(update={"weight": 0.0, "queue_clearance_s": queues_s})
        if kept:
            arterials.append(
                arterial.model_copy(update={"outbound": None, "inbound": None, "target_ratio": None} | kept)
            )
    return problem.model_copy(update={"signals": signals, "arterials": tuple(arterials)})


def _has_split_greens(problem: Problem) -> bool:
    """The model knows only the longest green of a movement that has several, so it then proves nothing."""
    orders = (order for found in orders_by_signal(problem).values() for order in found)
    return any(len(greens) > 1 for order in orders for greens in order.greens.values())
