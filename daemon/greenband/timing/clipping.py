"""The parts of a street that remain when some of its signals are not coordinated."""

from collections.abc import Container
from itertools import groupby

from greenband.timing.problem import Arterial, Direction


def clipped(arterial: Arterial, present: Container[str]) -> list[Arterial]:
    """Each unbroken run of two or more signals that are present. A part is named after its ends."""
    count = len(arterial.signals)
    runs = [list(run) for kept, run in groupby(range(count), lambda i: arterial.signals[i] in present) if kept]
    if runs == [list(range(count))]:
        return [arterial]
    parts = []
    for run in runs:
        start, end = run[0], run[-1] + 1
        signals = arterial.signals[start:end]
        if len(set(signals)) > 1:
            update = {
                "id": f"{arterial.id[:120]} ({signals[0][:35]} to {signals[-1][:35]})",
                "signals": signals,
                "outbound": arterial.outbound and _part(arterial.outbound, start, end),
                "inbound": arterial.inbound and _part(arterial.inbound, count - end, count - start),
            }
            parts.append(arterial.model_copy(update=update))
    return parts


def _part(direction: Direction, start: int, end: int) -> Direction:
    return direction.model_copy(
        update={
            "phases": direction.phases[start:end],
            "distances_m": direction.distances_m[start : end - 1],
            "speeds_kmh": direction.speeds_kmh[start : end - 1],
            "queue_clearance_s": direction.queue_clearance_s and direction.queue_clearance_s[start:end],
        }
    )
