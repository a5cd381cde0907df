"""One phase's greens, and the arrivals on them."""

from collections.abc import Sequence

import numpy as np

from greenband.events.codes import MINUTE_MS, Code, Events, Flags, Integers
from greenband.events.conditions import Conditions
from greenband.events.health import Health
from greenband.events.records import Bin, Condition, Cycles, Ending, PhaseMeasures
from greenband.events.spans import touched
from greenband.events.timeline import Timeline

_BIN_MS = 15 * MINUTE_MS
_NEVER_MS = 1 << 60


def measure_phase(phase: int, line: Timeline, conditions: Conditions, detectors: Sequence[Health]) -> PhaseMeasures:
    counted = [each for each in detectors if each.usable]
    arrivals_ms = np.sort(np.concatenate([np.empty(0, np.int64), *(each.arrivals_ms for each in counted)]))
    lamps_ms, lamps, _ = line.events.of(Code.GREEN, Code.YELLOW, Code.RED_CLEARANCE, parameter=phase)
    on_green = np.append(False, lamps == Code.GREEN)[np.searchsorted(lamps_ms, arrivals_ms, "right")]

    edges_ms, whole_green, whole_cycle = _services(line.events, phase)
    timed = whole_green & ~touched(edges_ms[1], edges_ms[2], line.breaks)
    greens_ms = (edges_ms[2] - edges_ms[1])[timed]
    kept = (edges_ms[0] >= 0) & (edges_ms[3] < _NEVER_MS)
    start_ms, green_ms, yellow_ms, end_ms = edges_ms[:, kept]

    condition = np.full(len(start_ms), Condition.NORMAL, np.uint8)
    pattern = conditions.pattern_at(green_ms)
    changed = conditions.pattern_at(start_ms) != conditions.pattern_at(end_ms)
    condition[changed | touched(start_ms, end_ms, conditions.transitions)] = Condition.TRANSITION
    condition[touched(start_ms, end_ms, conditions.preemptions)] = Condition.PREEMPTION
    faults = [span for each in counted for _, span in each.faults]
    condition[~whole_cycle[kept] | touched(start_ms, end_ms, [*line.breaks, *faults])] = Condition.BROKEN

    cycle = np.searchsorted(start_ms, arrivals_ms, "right") - 1
    inside = arrivals_ms < np.append(end_ms, 0)[cycle]
    cycles = Cycles(
        start_s=line.wall_ms(start_ms) / 1000,
        red_s=((green_ms - start_ms) / 1000).astype(np.float32),
        green_s=((yellow_ms - green_ms) / 1000).astype(np.float32),
        yellow_s=((end_ms - yellow_ms) / 1000).astype(np.float32),
        pattern=pattern.astype(np.int16),
        ending=_endings(line.events, phase, green_ms, yellow_ms).astype(np.uint8),
        condition=condition,
        arrivals=np.bincount(cycle[inside], minlength=len(start_ms)).astype(np.int32),
        arrivals_on_green=np.bincount(cycle[inside & on_green], minlength=len(start_ms)).astype(np.int32),
    )
    return PhaseMeasures(
        cycles,
        detectors=tuple(each.channel for each in counted),
        arrival_cycle=cycle[inside].astype(np.int32),
        arrival_s=((arrivals_ms[inside] - start_ms[cycle[inside]]) / 1000).astype(np.float32),
        arrivals=len(arrivals_ms),
        arrivals_on_green=int(on_green.sum()),
        greens=len(greens_ms),
        mean_green_s=float(greens_ms.mean() / 1000) if len(greens_ms) else None,
        bins=_bins(line.wall_ms(arrivals_ms), on_green),
    )


def _services(events: Events, phase: int) -> tuple[Integers, Flags, Flags]:
    """Rows for the starts of red, green and yellow and the end of yellow; which greens are whole; which cycles are."""
    green_ms = events.times_ms(Code.GREEN, parameter=phase)
    yellows_ms = events.times_ms(Code.YELLOW, parameter=phase)
    if not len(yellows_ms):
        yellows_ms = events.times_ms(Code.GREEN_END, parameter=phase)
    reds_ms = events.times_ms(Code.YELLOW_END, Code.RED_CLEARANCE, parameter=phase)
    if not len(reds_ms):
        reds_ms = yellows_ms
    next_ms = np.append(green_ms, _NEVER_MS)[1:]
    first_yellow = np.searchsorted(yellows_ms, green_ms)
    yellows = np.searchsorted(yellows_ms, next_ms) - first_yellow
    red_ms = np.append(reds_ms, _NEVER_MS)[np.searchsorted(reds_ms, green_ms, "right")]
    end_ms = np.minimum(red_ms, next_ms)
    yellow_ms = np.append(yellows_ms, _NEVER_MS)[first_yellow]
    whole_green = (yellows > 0) & (yellow_ms <= end_ms)
    first_red_ms = np.append(-1, reds_ms)[np.searchsorted(reds_ms, green_ms[:1], "right")]
    start_ms = np.append(first_red_ms, end_ms[:-1])
    # A red is in doubt if its start was not logged, or if it holds a second yellow, whose green was not logged.
    closed = (red_ms <= next_ms) & (yellows <= 1)
    whole_cycle = whole_green & (red_ms <= next_ms) & np.append(True, closed)[:-1]
    return np.array([start_ms, green_ms, np.minimum(yellow_ms, end_ms), end_ms]), whole_green, whole_cycle


def _endings(events: Events, phase: int, green_ms: Integers, yellow_ms: Integers) -> Integers:
    """The last reason logged in each green."""
    times_ms, codes, _ = events.of(Code.GAP_OUT, Code.MAX_OUT, Code.FORCE_OFF, parameter=phase)
    last = np.searchsorted(times_ms, yellow_ms, "right")
    return np.where(np.append(-1, times_ms)[last] >= green_ms, np.append(0, codes)[last], Ending.UNKNOWN)


def _bins(wall_ms: Integers, on_green: Flags) -> list[Bin]:
    quarters, which, arrivals = np.unique(wall_ms // _BIN_MS, return_inverse=True, return_counts=True)
    columns = (quarters * _BIN_MS // 1000, arrivals, np.bincount(which[on_green], minlength=len(quarters)))
    return [Bin(*row) for row in zip(*(x.tolist() for x in columns), strict=True)]
