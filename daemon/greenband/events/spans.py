"""Stretches of time, in milliseconds."""

from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from greenband.events.codes import Flags, Integers

Span = tuple[int, int]


def merged(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return joined


def touched(starts_ms: Integers, ends_ms: Integers, spans: Iterable[Span]) -> Flags:
    """Which of these stretches meet any of the spans, if only for an instant."""
    edges = np.array(merged(spans), np.int64).reshape(-1, 2)
    return np.searchsorted(edges[:, 0], ends_ms, "right") > np.searchsorted(edges[:, 1], starts_ms, "left")


def covered_ms(starts_ms: Integers, ends_ms: Integers, rows_ms: Integers) -> Integers:
    """How much of each stretch is covered by rows of a start and an end, which may overlap each other."""
    from_ms, to_ms = np.vstack([[-1, -1], rows_ms[np.argsort(rows_ms[:, 0], kind="stable")]]).T
    to_ms = np.maximum.accumulate(to_ms)
    from_ms = np.maximum(from_ms, np.append(-1, to_ms[:-1]))
    sums_ms = np.cumsum(to_ms - from_ms)

    def up_to(times_ms: Integers) -> Integers:
        row = np.searchsorted(from_ms, times_ms, "right") - 1
        return np.asarray(sums_ms[row] - np.maximum(to_ms[row] - times_ms, 0))

    return up_to(ends_ms) - up_to(starts_ms)


def moment(wall_ms: int) -> datetime:
    return datetime.fromtimestamp(wall_ms // 1000, UTC).replace(tzinfo=None)


def length(ms: int) -> str:
    if ms < 120_000:
        return f"{ms / 1000:.0f} s"
    return f"{ms / 60_000:.0f} min" if ms < 7_200_000 else f"{ms / 3_600_000:.1f} h"
