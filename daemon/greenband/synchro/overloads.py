"""Counts that no green could serve, which are more often mistyped than true."""

from collections.abc import Iterable, Iterator

from greenband.timing.problem import Problem, Signal
from greenband.traffic.queues import Queue, queues_of

_FAR_OVER = 1.5  # times capacity. A little over is usual in a peak hour, and actuation can make up for it


def overload_notes(problems: Iterable[Problem]) -> list[str]:
    found = sorted((entry for problem in problems for entry in _overloads(problem)), reverse=True)
    named = "; ".join(text for _, text in found)
    return [f"These volumes are far more than their greens can serve, so check them: {named}."] if found else []


def _overloads(problem: Problem) -> Iterator[tuple[float, str]]:
    signals = {signal.id: signal for signal in problem.signals}
    for index, approach in enumerate(problem.approaches):
        signal = signals[approach.signal]
        for queue in queues_of(index, approach):
            capacity_vph = _capacity_vph(queue, signal, problem.cycle_of(signal))
            if (load := queue.volume_vph / capacity_vph) >= _FAR_OVER:
                turns = "+".join(turn.id for turn, volume_vph in queue.users if volume_vph)
                yield load, f"{approach.id}{turns} ({queue.volume_vph:,.0f} veh/h for {capacity_vph:,.0f})"


def _capacity_vph(queue: Queue, signal: Signal, cycle_s: float) -> float:
    """On whole splits."""
    protected, moving = (
        min(sum(signal.phases[n].split_s - signal.phases[n].clearance_s for n in set(phases)) / cycle_s, 1)
        for phases in (queue.owner.phases, queue.phases)
    )
    if not queue.phases:
        return queue.saturation_vph
    return (
        queue.saturation_vph * protected + queue.permitted_vph * (moving - protected) + queue.on_red_vph * (1 - moving)
    )
