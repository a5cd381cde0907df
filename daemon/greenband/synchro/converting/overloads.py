"""Counts that no green could serve, which are more often mistyped than true."""

from collections.abc import Iterable, Iterator

from greenband.timing.approaches import Turn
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
        queues = list(queues_of(index, approach))
        choices = {turn: _open_to(turn, queues) for turn in approach.turns if turn.volume_vph}
        named: set[Queue] = set()
        for lanes in sorted(dict.fromkeys(choices.values()), key=len):
            confined = [turn for turn, choice in choices.items() if choice <= lanes]
            volume_vph = sum(turn.volume_vph for turn in confined)
            capacity_vph = sum(_capacity_vph(queue, signal, problem.cycle_of(signal)) for queue in lanes)
            if volume_vph >= _FAR_OVER * capacity_vph and named.isdisjoint(lanes):
                named |= lanes
                movement = approach.id + "+".join(turn.id for turn in confined)
                yield volume_vph / capacity_vph, f"{movement} ({volume_vph:,.0f} veh/h for {capacity_vph:,.0f})"


def _open_to(turn: Turn, queues: Iterable[Queue]) -> frozenset[Queue]:
    """A turn with a choice of lanes is short of capacity only if all of them together are."""
    return frozenset(queue for queue in queues if turn in dict(queue.users))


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
