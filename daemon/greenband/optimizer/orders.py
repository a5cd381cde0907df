"""What each phase order of each signal means for the movements that carry a band."""

from collections import defaultdict
from dataclasses import dataclass

from greenband.timing.fields import Rings
from greenband.timing.greens import Green, barrier_times, movement_greens, reference_s
from greenband.timing.problem import Problem

Movement = tuple[int, ...]


@dataclass(frozen=True)
class Order:
    """One allowed sequence of one signal. Times are in barrier time."""

    rings: Rings
    reference_s: float
    greens: dict[Movement, list[Green]]


def orders_by_signal(problem: Problem) -> dict[str, list[Order]]:
    """Every allowed order of every signal, with the present one first where it is allowed."""
    movements: dict[str, set[Movement]] = defaultdict(set)
    for route in problem.routes():
        for signal_id, movement in zip(route.signals, route.direction.phases, strict=True):
            movements[signal_id].add(movement)

    found: dict[str, list[Order]] = {}
    for signal in problem.signals:
        found[signal.id] = []
        for rings in signal.allowed_orders():
            times = barrier_times(signal, rings)
            greens = {m: movement_greens(times, m, problem.cycle_of(signal)) for m in sorted(movements[signal.id])}
            found[signal.id].append(Order(rings, reference_s(signal, times), greens))
    return found
